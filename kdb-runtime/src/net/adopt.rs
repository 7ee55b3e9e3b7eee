//! Makes existing databases localities of a running net.

use std::path::Path;
use std::sync::Arc;

use super::locality::{Locality, Room};
use super::{Core, block_on};
use crate::error::{Error, Result};
use crate::store::adopt::{Adopted, Staged};
use crate::value::Loc;

/// A database, and the locality that it is to be.
pub(crate) struct Adoption<'a> {
    pub name: Loc,
    pub file: &'a Path,
    /// What messages call the file.
    pub label: String,
}

impl<'a> Adoption<'a> {
    pub fn new(name: Loc, file: &'a Path) -> Self {
        Self { name, file, label: format!("`{}`", file.display()) }
    }
}

impl Core {
    /// Adopts every file, or if one is refused, none. It blocks, and no process waits while the copies are made.
    pub fn adopt(self: &Arc<Self>, adoptions: &[Adoption<'_>], on_copied: &dyn Fn()) -> Result<Vec<Adopted>> {
        let _in_flight = self.activity.in_flight();
        let names: Vec<_> = adoptions.iter().map(|adoption| adoption.name.clone()).collect();
        block_on(self.check_adoptable(&names))?;
        let mut copies = Vec::new();
        for Adoption { name, file, label } in adoptions {
            let copy = Staged::new(&self.folder, file);
            copies
                .push(copy.map_err(|error| error.within(format_args!("cannot adopt {label} as `{name}`")))?);
            on_copied();
        }
        // Each once, and in one order, so that two adoptions cannot wait for each other.
        let mut files: Vec<_> =
            names.iter().filter(|name| self.is_declared(name)).map(|name| self.file_lock(name)).collect();
        files.sort_by_key(|lock| std::ptr::from_ref(*lock));
        files.dedup_by_key(|lock| std::ptr::from_ref(*lock));
        let _unread: Vec<_> = files.iter().map(|lock| lock.write()).collect();
        block_on(self.install(&names, copies))
    }

    /// Refuses a name that could not take a file now. It spares the work of a copy, and is no promise.
    pub async fn check_adoptable(self: &Arc<Self>, names: &[Loc]) -> Result<()> {
        self.check_open()?;
        for locality in self.to_replace(names)? {
            self.check_empty(&locality, &mut *locality.gate.lock().await)?;
        }
        Ok(())
    }

    fn is_declared(&self, name: &Loc) -> bool {
        self.folder.declared(name.as_str()).is_some() && !name.is_private()
    }

    /// Checks the names, and gives those localities among them that the net declares, in the order of their locks.
    fn to_replace(&self, names: &[Loc]) -> Result<Vec<Arc<Locality>>> {
        let (mut declared, new): (Vec<_>, Vec<_>) =
            names.iter().cloned().partition(|name| self.is_declared(name));
        self.check_new_names(&new)?;
        declared.sort();
        if let Some([name, _]) = declared.windows(2).find(|pair| pair[0] == pair[1]) {
            return Err(Error::refused(format!("cannot adopt two files as `{name}`")));
        }
        Ok(declared.iter().map(|name| self.directory.get(name)).collect())
    }

    fn check_empty(self: &Arc<Self>, locality: &Arc<Locality>, room: &mut Room) -> Result<()> {
        self.check_open()?;
        // So the answer rests on no step that could yet be lost.
        locality.commit(room, self)?;
        let problem = match locality.store(room, self)?.map(|store| store.table_with_rows()).transpose()? {
            Some(None) => return Ok(()),
            Some(Some(table)) => format!("it has rows already, in `{table}`"),
            None => "it is not in this data folder; adopt the file at the node that hosts it".to_owned(),
        };
        Err(Error::refused(format!("cannot adopt a file as `{}`: {problem}", locality.name)))
    }

    async fn install(self: &Arc<Self>, names: &[Loc], copies: Vec<Staged>) -> Result<Vec<Adopted>> {
        let _alone = self.admin.lock().await;
        self.check_open()?;
        self.confirm_lease()?;
        let (replaced, mut rooms) = (self.to_replace(names)?, Vec::new());
        for locality in &replaced {
            let mut room = locality.gate.lock().await;
            self.check_empty(locality, &mut room)?;
            locality.close(&mut room, self)?;
            rooms.push(room);
        }
        let adopted = copies.iter().map(|copy| copy.adopted.clone()).collect();
        let (old, new): (Vec<_>, Vec<_>) =
            names.iter().zip(copies).partition(|(name, _)| self.is_declared(name));
        old.iter().try_for_each(|(name, copy)| copy.succeed(&self.folder, name))?;

        // New names come first, since another node may still have claimed one.
        let mut made = Vec::new();
        let installed = new
            .into_iter()
            .try_for_each(|(name, copy)| copy.install(&self.folder, name).map(|()| made.push(name.clone())));
        self.announce_added(&made).await.and(installed)?;
        let installed = old.into_iter().try_for_each(|(name, copy)| copy.install(&self.folder, name));
        let synced = self.folder.sync_names();
        for (locality, room) in replaced.iter().zip(&mut rooms) {
            locality.set_exists(room, self, true);
        }
        installed.and(synced).map(|()| adopted)
    }
}
