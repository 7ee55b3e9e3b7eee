//! Makes existing databases localities of a running net.

use std::path::Path;
use std::sync::Arc;

use super::localities;
use crate::datadir::adopt::{Adopted, Staged, staged};
use crate::engine::locality::{Core, Locality, LocalityGuard};
use crate::error::{Error, Result};
use crate::executor::block_on;
use crate::store::stored_calls::Position;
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

/// Adopts every file, or if one is refused, none. It blocks, and no process waits while the copies are made.
pub(crate) fn adopt(core: &Core, adoptions: &[Adoption<'_>], on_copied: &dyn Fn()) -> Result<Vec<Adopted>> {
    let _in_flight = core.processes.activity.in_flight();
    let names: Vec<_> = adoptions.iter().map(|adoption| adoption.name.clone()).collect();
    block_on(check_adoptable(core, &names))?;
    let mut copies = Vec::new();
    for Adoption { name, file, label } in adoptions {
        let copy = Staged::new(&core.folder, file);
        copies.push(copy.map_err(|error| error.within(format_args!("cannot adopt {label} as `{name}`")))?);
        on_copied();
    }
    // Each once, and in one order, so that two adoptions cannot wait for each other.
    let mut files: Vec<_> =
        names.iter().filter(|name| is_declared(core, name)).map(|name| core.file_lock(name)).collect();
    files.sort_by_key(|lock| std::ptr::from_ref(*lock));
    files.dedup_by_key(|lock| std::ptr::from_ref(*lock));
    let _unread: Vec<_> = files.iter().map(|lock| lock.write()).collect();
    block_on(install(core, &names, copies))
}

/// Refuses a name that could not take a file now. It spares the work of a copy, and is no promise.
pub(crate) async fn check_adoptable(core: &Core, names: &[Loc]) -> Result<()> {
    core.check_open()?;
    for locality in to_replace(core, names)? {
        check_empty(&locality.name, &mut LocalityGuard::lock(core, &locality).await)?;
    }
    Ok(())
}

fn is_declared(core: &Core, name: &Loc) -> bool {
    core.folder.declared(name.as_str()).is_some() && !name.is_private()
}

/// Checks the names, and gives those localities among them that the net declares, in the order of their locks.
fn to_replace(core: &Core, names: &[Loc]) -> Result<Vec<Arc<Locality>>> {
    let (mut declared, new): (Vec<_>, Vec<_>) =
        names.iter().cloned().partition(|name| is_declared(core, name));
    localities::check_new_names(core, &new)?;
    declared.sort();
    if let Some([name, _]) = declared.windows(2).find(|pair| pair[0] == pair[1]) {
        return Err(Error::refused(format!("cannot adopt two files as `{name}`")));
    }
    Ok(declared.iter().map(|name| core.directory.get(name)).collect())
}

async fn install(core: &Core, names: &[Loc], copies: Vec<Staged>) -> Result<Vec<Adopted>> {
    let _alone = core.admin.lock().await;
    core.check_open()?;
    core.confirm_lease()?;
    let (replaced, mut guards) = (to_replace(core, names)?, Vec::new());
    for locality in &replaced {
        let mut guard = LocalityGuard::lock(core, locality).await;
        check_empty(&locality.name, &mut guard)?;
        guard.close()?;
        guards.push(guard);
    }
    let has_calls: Vec<_> = copies.iter().map(|copy| copy.has_stored_calls).collect();
    let adopted = copies.iter().map(|copy| copy.adopted.clone()).collect();
    let (old, new): (Vec<_>, Vec<_>) =
        names.iter().zip(copies).partition(|(name, _)| is_declared(core, name));
    old.iter().try_for_each(|(name, copy)| copy.succeed(&core.folder, name))?;

    // New names come first, since another node may still have claimed one.
    let mut made = Vec::new();
    let installed = new
        .into_iter()
        .try_for_each(|(name, copy)| copy.install(&core.folder, name).map(|()| made.push(name.clone())));
    localities::announce_added(core, &made).await.and(installed)?;
    let installed = old.into_iter().try_for_each(|(name, copy)| copy.install(&core.folder, name));
    let synced = core.folder.sync_names();
    guards.iter_mut().for_each(|guard| guard.set_exists(true));
    for (name, _) in names.iter().zip(has_calls).filter(|(_, has_calls)| *has_calls) {
        core.timetable.add(name, Position::FIRST);
    }
    installed.and(synced).map(|()| adopted)
}

/// It commits first, so the answer rests on no step that could yet be lost.
fn check_empty(name: &Loc, guard: &mut LocalityGuard<'_>) -> Result<()> {
    let problem = match guard.between_batches(|store| staged::table_with_rows(store))? {
        Some(None) => return Ok(()),
        Some(Some(table)) => format!("it has rows already, in `{table}`"),
        None => "it is not in this data folder; adopt the file at the node that hosts it".to_owned(),
    };
    Err(Error::refused(format!("cannot adopt a file as `{name}`: {problem}")))
}
