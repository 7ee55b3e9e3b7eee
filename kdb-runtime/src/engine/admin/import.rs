//! Imports a file at a locality of a running net, here or at its host.

use std::io::Read;
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::engine::action::Change;
use crate::engine::locality::{Core, LocalityGuard};
use crate::error::{Error, Result};
use crate::store::Store;
use crate::store::load::{self, Load};
use crate::transfer::{ImportOptions, Imported, pipeline};
use crate::value::Loc;

/// Adds the rows of `source` to a table in one transaction, and wakes those that wait for them.
///
/// It holds the locality, and blocks the thread that polls it, until `source` ends.
/// So run it through [`Core::offload`], and spool a source that may stall.
pub(crate) async fn import(
    core: &Core,
    table: &str,
    at: &Loc,
    mut source: impl Read + Send,
    options: ImportOptions,
) -> Result<Imported> {
    if let Some(remote) = core.remote_for(&*core.public(at)?) {
        return remote.import(at, table.to_owned(), whole(&mut source)?, options).await;
    }
    import_here(core, table, at, &mut source, &options, &mut |_, _| Ok(())).await
}

/// `before_commit` sees the result, and can add to the transaction or fail it.
pub(crate) async fn import_here(
    core: &Core,
    table: &str,
    at: &Loc,
    source: &mut (dyn Read + Send),
    options: &ImportOptions,
    before_commit: &mut (dyn FnMut(&mut Store, &Imported) -> Result<()> + Send),
) -> Result<Imported> {
    let _in_flight = core.processes.activity.in_flight();
    let locality = core.public(at)?;
    core.confirm_lease()?;
    let mut guard = LocalityGuard::lock(core, &locality).await;
    let loaded = guard.between_batches(|store| {
        let fill = |mut load: Load<'_>| {
            let notes = pipeline::read(source, options, &mut load, core.now(), &|value| core.admit(value))?;
            let (store, rows) = load.finish()?;
            let imported = Imported { rows, notes };
            before_commit(store, &imported)?;
            core.before_commit(at, store).map(|()| (rows, imported))
        };
        let load = || load::run(store, table, at, options.mode, &core.folder.settings.stopping, fill);
        // It calls the application's reader.
        let loaded = catch_unwind(AssertUnwindSafe(load))
            .unwrap_or_else(|_| Err(Error::refused("its reader panicked")));
        loaded.as_ref().is_err_and(Error::is_outcome_unknown).then(|| core.counters.unknown_writes.add());
        Ok((loaded?, store.additions().can_write))
    })?;
    let (imported, can_write_others) =
        loaded.ok_or_else(|| Error::refused(format!("the locality `{at}` is not in this data folder")))?;
    core.counters.commits.add();
    let change = if can_write_others {
        Some(Change::Unknown)
    } else {
        core.spec().table_named(table).map(Change::Gained)
    };
    guard.wake_waiters(change.as_slice());
    drop(guard);
    // A commit counts only if no other node had taken the locality by then.
    let Some(remote) = core.remote() else { return Ok(imported) };
    remote.until_leased().await.map(|()| imported).map_err(|closed| {
        core.counters.unknown_writes.add();
        closed.within("the rows may or may not have been stored").with_unknown_outcome()
    })
}

/// Reads a file that must travel to another node.
pub(crate) fn whole(source: &mut dyn Read) -> Result<Vec<u8>> {
    const MAX_BYTES: u64 = 1 << 30;
    let mut file = Vec::new();
    match source.take(MAX_BYTES + 1).read_to_end(&mut file) {
        Ok(length) if length as u64 <= MAX_BYTES => Ok(file),
        Ok(_) => {
            Err(Error::refused("a file for another node's locality may have 1 GiB; import it at that node"))
        }
        Err(error) => Err(Error::refused(format!("cannot read the file: {error}"))),
    }
}
