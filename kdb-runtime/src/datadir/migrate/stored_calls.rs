//! Finds the stored calls whose procedures this program has changed, or no longer has.

use std::collections::BTreeMap;

use super::survey::Group;
use crate::datadir::diff::some_of;
use crate::datadir::folder::Folder;
use crate::datadir::parallel;
use crate::error::{Result, count};
use crate::store::stored_calls;
use crate::value::Loc;

/// Gives notes for the plan.
pub(super) fn notes(folder: &Folder, groups: &[Group]) -> Result<Vec<String>> {
    let holders: Vec<_> = groups
        .iter()
        .filter(|group| group.layout.has_stored_calls)
        .flat_map(|group| &group.localities)
        .collect();
    let counted =
        parallel::map(&holders, |name| stored_calls::count_by_signature(&folder.open_briefly(name)?))?;
    let mut by_signature = BTreeMap::<_, (usize, Vec<Loc>)>::new();
    for (name, counts) in holders.into_iter().zip(counted) {
        for (procedure, types, calls) in counts {
            let (total, localities) = by_signature.entry((procedure, types)).or_default();
            *total += calls as usize;
            localities.push(name.clone());
        }
    }
    let spec = folder.settings.spec;
    let notes = by_signature.into_iter().filter_map(|((procedure, types), (total, localities))| {
        let calls = format!("{} of `{procedure}` at {}", count(total, "stored call", "stored calls"), some_of(&localities));
        match spec.stored_procedure(&procedure, &types) {
            Ok(position) if spec.stored_procedures[position].types_json() == types => None,
            Ok(_) => Some(format!("{calls} will still run, although its parameters have changed")),
            Err(error) => Some(format!(
                "{calls} cannot run, since {}. Each is kept, and set aside when it is due; `scheduled` lists them",
                error.message()
            )),
        }
    });
    Ok(notes.collect())
}
