//! Decides what happens to each group of files, or refuses the flags.

use super::change::{FileChange, Rewrite};
use super::survey::{Group, Intent, Layout};
use crate::datadir::diff::differences::rename_hint;
use crate::datadir::diff::{Differences, Flag, Pair};
use crate::datadir::folder::Folder;
use crate::datadir::journal::Journal;
use crate::error::{Error, Result};
use crate::spec::Spec;
use crate::value::quoted;

/// A change for each of `groups`.
pub(super) fn changes(folder: &Folder, groups: &[Group], journal: &Journal) -> Result<Vec<FileChange>> {
    let flags = &journal.flags[..];
    let (mut differences, mut open) = (Differences::new(folder.settings.spec), Vec::new());
    let mut changes = Vec::new();
    for Group { layout, localities } in groups {
        let (replaced, given) = (layout.replaced.clone(), layout.given.clone());
        let mut change = FileChange { replaced, given, ..FileChange::default() };
        for pair in &layout.pairs {
            if pair.stored == pair.wanted && (layout.is_done || !journal.swapped.contains(&pair.wanted.name))
            {
                change.unchanged.push(pair.table);
                continue;
            }
            let is_new = differences.note(pair, localities);
            match pair.origins(if layout.is_done { &[] } else { flags }) {
                Ok(origins) => {
                    change.rewrites.push(Rewrite { pair: pair.clone(), origins, now: journal.now })
                }
                Err(gaps) => open.extend(gaps.describe(pair).into_iter().filter(|_| is_new)),
            }
        }
        let is_missing = |table: usize| layout.pairs.iter().all(|pair| pair.table != table);
        change.created = layout.due.iter().copied().filter(|(table, _)| is_missing(*table)).collect();
        differences.hints.extend(rename_hints(folder.settings.spec, layout));
        changes.push(change);
    }
    for flag in flags {
        obstacle(flag, flags, groups).map_or(Ok(()), |problem| Err(Error::refused(problem).within(flag)))?;
    }
    if open.is_empty() {
        return Ok(changes);
    }
    let headline = format!("the migration needs flags, and has changed nothing: {}", open.join("; "));
    Err(differences.refusal(headline, folder.path(), flags))
}

/// The names of the tables whose columns are swapped though their schema stays.
/// Where a table differs at some localities, the others are taken to have had their swap.
pub(super) fn swapped(spec: &Spec, groups: &[Group], intent: &Intent<'_>) -> Vec<String> {
    let pairs = || groups.iter().flat_map(|group| &group.layout.pairs);
    let is_alike = |table: &&usize| pairs().all(|pair| pair.table != **table || pair.stored == pair.wanted);
    intent.swapped.iter().filter(is_alike).map(|table| spec.tables[*table].name.to_owned()).collect()
}

pub(super) fn rename_hints(spec: &Spec, layout: &Layout) -> Vec<String> {
    let missing = layout.due.iter().filter(|(table, _)| layout.pairs.iter().all(|pair| pair.table != *table));
    let hints =
        missing.flat_map(|(new, _)| layout.unnamed.iter().map(|old| rename_hint(old, &spec.tables[*new])));
    hints.flatten().collect()
}

/// Why a flag does not fit the stored tables, unless an earlier run may have used it up.
fn obstacle(flag: &Flag, flags: &[Flag], groups: &[Group]) -> Option<String> {
    let pairs = || groups.iter().flat_map(|group| &group.layout.pairs);
    if let Some((old, new)) = flag.renamed_table() {
        let unnamed = || groups.iter().flat_map(|group| &group.layout.unnamed);
        let mut tables = pairs().map(|pair| &pair.stored).chain(unnamed());
        let is_known =
            tables.any(|table| [old, new].iter().any(|name| table.name.eq_ignore_ascii_case(name)));
        let other = unnamed().next().filter(|_| !is_known)?;
        return Some(format!("no locality has a table {}; there is {}", quoted(old), other.name));
    }
    let versions: Vec<_> = pairs().filter(|pair| flag.on_table(&pair.wanted.name).is_some()).collect();
    let first = versions.first()?;
    let (column, treatment) = flag.on_table(&first.wanted.name)?;
    let may_have = |pair: &&Pair| pair.stored == pair.wanted || pair.stored.position(column).is_some();
    if treatment.is_about_stored() && !versions.iter().any(may_have) {
        return Some(format!("the stored table {} has no such column", first.stored));
    }
    versions.iter().filter(|pair| pair.stored != pair.wanted).find_map(|pair| pair.obstacle(flag, flags))
}
