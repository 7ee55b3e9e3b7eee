//! Checks a folder against the specification when a program starts.

use rustc_hash::FxHashMap;

use super::diff::Differences;
use super::folder::Folder;
use super::journal::Progress;
use crate::error::{Error, FileFault, Result};
use crate::store::Store;
use crate::store::catalogue::facts;
use crate::store::stored_calls;
use crate::value::Loc;

/// Lists the folder's localities, those that are out of service included.
/// Nothing changes unless every file is ours and has the specification's schemas.
pub(crate) fn prepare(folder: &Folder) -> Result<Vec<Loc>> {
    let stored = folder.all_localities()?;
    folder.missing(&stored)?;
    let (mut outdated, mut copies) = (Vec::new(), Copies::default());
    let migration = check_schemas(folder, &stored, |name, store| {
        outdated.extend(folder.is_outdated(name, store)?.then(|| name.clone()));
        copies.note(name, facts::identity(store)?).inspect(|warning| folder.outages.warn(warning));
        stored_calls::summary(store)?.inspect(|summary| folder.note_stored_calls(name, *summary));
        folder.admits_doubts.then(|| folder.note_doubt(name, store)).transpose()?;
        if store.is_read_only() { Err(store.report(store.read_only_error())) } else { Ok(()) }
    })?;
    migration.map_or(Ok(()), |migration| migration.close(folder))?;
    for name in &outdated {
        match folder.open(name).and_then(|mut store| folder.update(name, &mut store)) {
            Err(error) if error.file_fault().is_some() => _ = folder.keep_out(name, error),
            updated => updated?,
        }
    }
    folder.create_missing(stored)
}

/// Refuses the folder if a stored schema differs from the specification's, or a migration is unfinished.
/// `inspect` sees each locality that opens and whose schemas agree.
/// Gives what is left of a migration that is no obstacle.
pub(crate) fn check_schemas(
    folder: &Folder,
    localities: &[Loc],
    mut inspect: impl FnMut(&Loc, &Store) -> Result<()>,
) -> Result<Option<Progress>> {
    let (spec, migration) = (folder.settings.spec, Progress::of(folder)?);
    // One that has changed no file yet does not stop the old program.
    if let Some(migration) = migration.as_ref().filter(|migration| !migration.is_finished())
        && (migration.is_halfway() || migration.journal.is_of(spec))
    {
        return Err(migration.refusal(folder, ""));
    }
    let mut differences = Differences::new(spec);
    for name in localities {
        let inspected = folder.open(name).and_then(|store| {
            if differences.note_all(name, &store)? { Ok(()) } else { inspect(name, &store) }
        });
        inspected.or_else(|error| tolerate(folder, name, error))?;
    }
    differences.into_result(&folder.path).map(|()| migration)
}

/// A locality's trouble is its own. But a file that has never been one is a mistake, and refuses the folder.
fn tolerate(folder: &Folder, name: &Loc, error: Error) -> Result<()> {
    let Some(fault) = error.file_fault() else { return Err(error) };
    if fault >= FileFault::Foreign && folder.declared(name.as_str()).is_none() {
        let is_stray = folder.listed()?.map_or(fault == FileFault::Foreign, |listed| !listed.contains(name));
        if is_stray {
            return Err(error);
        }
    }
    Ok(())
}

/// Finds localities that are copies of one file.
#[derive(Default)]
pub(crate) struct Copies(FxHashMap<String, Loc>);

impl Copies {
    /// A warning, if an earlier locality has the same identity.
    pub fn note(&mut self, name: &Loc, identity: String) -> Option<String> {
        let first = self.0.entry(identity).or_insert_with(|| name.clone());
        (first != name).then(|| {
            format!(
                "`{first}.sqlite` and `{name}.sqlite` are copies of one file, so reports count their rows twice. \
                 If a backup has gone to the wrong name, restore the right one. Otherwise take the copy out with \
                 `remove-locality NAME --yes`, which keeps its file; for a real clone, then `adopt` that file"
            )
        })
    }
}
