//! Brings a data folder to the specification's schemas.
//!
//! Invariant: nothing is written until every file has been checked and its change rehearsed. Then each file
//! changes in one transaction, and the journal holds the folder to this migration until all have.

mod apply;
mod change;
mod check;
mod conversion;
mod plan;
mod planner;
mod rehearsal;
mod request;
mod stored_calls;
mod survey;
#[cfg(test)]
mod tests;

use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};

pub use plan::MigrationPlan;
pub use request::Migration;

use super::diff::{Flag, mapping};
use super::folder::Folder;
use super::journal::{self, Journal, Progress};
use super::parallel;
use crate::error::{Error, Result};
use crate::spec::{Schema, Spec};
use crate::store::catalogue::facts;
use crate::store::{Durability, Settings};
use crate::value::Loc;
use change::FileChange;
use check::files;
use survey::Intent;

/// Checks the whole folder, and then changes it unless this is a dry run.
/// `on_progress` hears how many of how many files have changed.
pub(crate) fn migrate(
    spec: &'static Spec,
    path: &Path,
    migration: &Migration,
    durability: Durability,
    on_progress: &(dyn Fn(usize, usize) + Sync),
) -> Result<MigrationPlan> {
    let settings = Settings::new(spec, Some(durability));
    let folder =
        &if migration.is_dry_run { Folder::existing(path, settings)? } else { Folder::lock(path, settings)? };
    let (flags, earlier) = (migration.flags(spec), Progress::of(folder)?);
    let resumed = earlier.as_ref().map(|earlier| earlier.resume(folder, &flags)).transpose()?.flatten();
    let (is_resumed, mut journal) =
        (resumed.is_some(), resumed.unwrap_or_else(|| Journal::new(spec, flags.clone())));
    let last = match earlier.as_ref().filter(|earlier| earlier.is_finished()) {
        Some(earlier) => Some(earlier.journal.clone()),
        None => Journal::last_finished(folder)?,
    };
    let is_applied = |flag: &Flag| last.as_ref().is_some_and(|last| last.has_applied(flag, spec));
    let stored = folder.all_localities()?;
    let new_localities: Vec<_> = folder.missing(&stored)?.iter().map(|new| Loc::written(new.name)).collect();
    let declared = spec.localities.iter().map(|locality| Loc::written(locality.name));
    let mut localities: Vec<_> = declared.chain(stored.iter().cloned()).collect();
    localities.sort();
    request::check(&flags, spec, &localities)?;

    let intent = intent(spec, &journal, &is_applied);
    let groups = survey::groups(folder, &stored, &intent)?;
    if !is_resumed {
        journal.swapped = planner::swapped(spec, &groups, &intent);
    }
    let mut changes = planner::changes(folder, &groups, &journal)?;
    let mut plan = MigrationPlan { new_localities, ..MigrationPlan::of(folder, &groups, &changes, &flags) };
    let notes = conversion::resolve_notation(folder, &groups, &mut changes, &mut journal, localities.into())?;
    plan.notes.extend(notes);
    let is_repeat = journal.is_repeatable && flags.iter().all(is_applied);
    if is_repeat && plan.is_empty() {
        let file = journal::FINISHED;
        plan.notes.insert(format!("the last migration had these flags; delete `{file}` to apply them again"));
    }
    plan.notes.extend(check::all_files(folder, &groups, &changes)?);
    plan.notes.extend(stored_calls::notes(folder, &groups)?);
    if migration.is_dry_run {
        return Ok(plan);
    }

    earlier.filter(|_| !is_resumed).map_or(Ok(()), |earlier| earlier.close(folder))?;
    let changing = files(&groups, &changes, |_, change| change.needs_migration());
    let is_journalled = !changing.is_empty() || journal.is_repeatable && !is_repeat;
    if is_journalled && !is_resumed {
        journal.localities = changing.iter().map(|(name, _)| (*name).clone()).collect();
        journal.write(folder)?;
    }
    let outdated =
        files(&groups, &changes, |group, change| group.layout.is_outdated || change.needs_migration());
    change_all(folder, &outdated, &journal, on_progress)?;
    if is_journalled {
        journal.finish(folder)?;
    }
    folder.create_missing(stored).map(|_| plan)
}

/// Flags that fit the tables which they leave are not applied twice in a row.
fn intent<'j>(spec: &Spec, journal: &'j Journal, is_applied: &dyn Fn(&Flag) -> bool) -> Intent<'j> {
    let flags = &journal.flags;
    let has_new =
        |is_meant: &dyn Fn(&Flag) -> bool| flags.iter().any(|flag| is_meant(flag) && !is_applied(flag));
    let renames_tables =
        !journal::reuses_table_name(spec, flags) || has_new(&|flag| flag.renamed_table().is_some());
    let is_swapped = |table: &usize| {
        let table = Schema::of(spec, *table);
        mapping::is_swap(&table, flags) && has_new(&|flag| flag.on_table(&table.name).is_some())
    };
    Intent {
        renames: if renames_tables { Intent::renames_in(spec, flags) } else { Vec::new() },
        swapped: (0..spec.tables.len()).filter(is_swapped).collect(),
        id: &journal.id,
    }
}

fn change_all(
    folder: &Folder,
    files: &[(&Loc, &FileChange)],
    journal: &Journal,
    on_progress: &(dyn Fn(usize, usize) + Sync),
) -> Result<()> {
    let done = AtomicUsize::new(0);
    let changed = parallel::map(files, |(name, change)| {
        let mut store = folder.open_briefly(name)?;
        store.start_log()?;
        store.transaction(|store| {
            if change.needs_migration() {
                apply::to_file(store, change, None)?;
                facts::set_last_migration(store, &journal.id)?;
            }
            store.reload_catalogue()?;
            folder.complete(name, store)
        })?;
        on_progress(done.fetch_add(1, Ordering::Relaxed) + 1, files.len());
        Ok(())
    });
    changed.map(drop).map_err(|error| {
        let advice = "No row is lost. Once that is put right, the same command finishes the migration.";
        Error::new(error.kind(), format!("{error}\n{advice}"))
    })
}
