//! Finds the localities that are out of service, and starts one afresh.

use std::path::PathBuf;
use std::sync::Arc;

use super::{Core, Locality, block_on};
use crate::error::{Error, Result};
use crate::store::folder::Likeness;
use crate::value::Loc;

impl Core {
    /// Looks at the open files and those that are out of service, and gives the latter with their causes.
    pub async fn out_of_service(self: Arc<Self>) -> Vec<(Loc, Error)> {
        // Whoever comes during a round gets what is known so far.
        if let Ok(_alone) = self.inspection.try_lock() {
            let out = self.folder.outages.list().into_iter().map(|(name, _)| self.directory.get(&name));
            out.chain(self.directory.with_open_files()).for_each(|locality| _ = self.inspect(&locality));
        }
        self.folder.outages.list()
    }

    /// A locality that is busy finds its trouble itself.
    fn inspect(self: &Arc<Self>, locality: &Arc<Locality>) -> Result<()> {
        let Ok(mut room) = locality.gate.try_lock() else { return Ok(()) };
        self.check_open()?;
        let is_out = || self.folder.outages.has(&locality.name);
        if room.store.as_ref().is_some_and(|store| store.must_reopen(true)) || is_out() {
            locality.close(&mut room, self)?;
            let store = locality.store(&mut room, self)?;
            store.filter(|_| is_out() && self.has_lease()).map(|store| store.try_writing()).transpose()?;
        }
        Ok(())
    }

    /// Gives a locality that is out of service a new file, and says where its old one is kept, if it had one. It blocks.
    pub fn start_afresh(self: &Arc<Self>, name: &Loc, like: Option<&Loc>) -> Result<Option<PathBuf>> {
        let refuse = |problem: &str| Err(Error::refused(format!("cannot start `{name}` afresh: {problem}")));
        if !self.directory.names().contains(name) {
            return Err(name.unknown());
        } else if self.folder.is_of_node() {
            return refuse(&format!("on a node, move its file away and start with `--take-over {name}`"));
        }
        let likeness = like.map_or_else(|| Ok(Likeness::default()), |like| block_on(self.likeness(like)))?;
        let _unread = self.file_lock(name).write();
        block_on(async {
            let (_alone, locality) = (self.admin.lock().await, self.directory.get(name));
            let mut room = locality.gate.lock().await;
            self.check_open()?;
            locality.close(&mut room, self)?;
            if self.folder.open(name).is_ok() {
                return refuse("its file opens, and would be given up with all its rows");
            }
            let kept = self.folder.set_aside(name)?;
            self.folder.sync_removal(name)?;
            self.folder.add(name, &likeness)?;
            let synced = self.folder.sync_names();
            locality.set_exists(&mut room, self, true);
            synced.map(|()| kept.exists().then_some(kept))
        })
    }
}
