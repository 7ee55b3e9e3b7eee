//! `--convert`: reads a stored value into another type by way of its text, as an import would.
//!
//! A column is one column across all localities, so a value at one can settle how `03/04/2020` is read at another.

use std::collections::BTreeMap;
use std::sync::Arc;

use rusqlite::types::ValueRef;

use super::change::{FileChange, Rewrite};
use super::check::{self, files};
use super::survey::Group;
use crate::datadir::diff::cast::{Conversion, text_of};
use crate::datadir::diff::flag::notation;
use crate::datadir::diff::{Cast, Kept, Origin};
use crate::datadir::folder::Folder;
use crate::datadir::journal::Journal;
use crate::datadir::parallel;
use crate::error::{Result, count};
use crate::value::loose::{ColumnReader, Reading};
use crate::value::{Loc, quoted};

/// Reads each converted column at every locality, and tells its casts how it is written. Gives notes for the plan.
/// The journal keeps the examples, since a run that is cut short may have converted the rows that they are in.
pub(super) fn resolve_notation(
    folder: &Folder,
    groups: &[Group],
    changes: &mut [FileChange],
    journal: &mut Journal,
    localities: Arc<[Loc]>,
) -> Result<Vec<String>> {
    let notation = notation(&journal.flags);
    let converts = |rewrite: &Rewrite| rewrite.casts().any(|(.., cast)| cast.conversion.is_some());
    let converting = files(groups, changes, |_, change| change.rewrites.iter().any(converts));
    let found = parallel::map(&converting, |(name, change)| {
        check::at(folder, name, |store| {
            let mut found = Vec::new();
            for rewrite in &change.rewrites {
                for (new, _, cast) in rewrite.casts().filter(|(.., cast)| cast.conversion.is_some()) {
                    let (mut reader, mut findings) =
                        (ColumnReader::new(cast.to, &notation), Findings::default());
                    check::each_value(store, rewrite, new, |value| {
                        let text = (value != ValueRef::Null).then(|| text_of(value, cast)).transpose()?;
                        if let Some((text, _)) =
                            text.filter(|(text, is_number)| !is_number || notation.is_null(text))
                            && let Reading::Missing = observe(&mut reader, &text, &mut findings.examples)?
                            && !text.trim().is_empty()
                        {
                            findings.missing.0 += 1;
                            findings.missing.1.get_or_insert(text);
                        }
                        Ok(())
                    })?;
                    found.push((column_name(rewrite, new), cast.to, findings));
                }
            }
            Ok(found)
        })
    })?;
    let mut missing = BTreeMap::<_, (usize, String)>::new();
    for (column, ty, findings) in found.into_iter().flatten() {
        let (mut reader, examples) =
            (ColumnReader::new(ty, &notation), journal.examples.entry(column.clone()).or_default());
        examples.iter().for_each(|example| reader.observe(example));
        // Where localities disagree, the check of the rows names one that cannot be read.
        findings.examples.iter().for_each(|example| _ = observe(&mut reader, example, examples));
        if let (number, Some(first)) = findings.missing {
            missing.entry(column).or_insert((0, first)).0 += number;
        }
    }
    for rewrite in changes.iter_mut().flat_map(|change| &mut change.rewrites) {
        for new in 0..rewrite.origins.len() {
            let examples = journal.examples.get(&column_name(rewrite, new)).cloned().unwrap_or_default();
            if let Origin::Kept(Kept { cast: Some(Cast { conversion: Some(conversion), .. }), .. }) =
                &mut rewrite.origins[new]
            {
                *conversion =
                    Conversion { notation: notation.clone(), examples, localities: Arc::clone(&localities) };
            }
        }
    }
    let note = |(column, (number, first)): (String, (usize, String))| {
        let texts = count(number, "text that is", "texts that are");
        format!("{column} has {texts} read as missing, such as {}", quoted(&first))
    };
    Ok(missing.into_iter().map(note).collect())
}

/// What the texts of a column show.
#[derive(Default)]
struct Findings {
    examples: Vec<String>,
    /// How many stand for a missing value and are not blank, and the first of them.
    missing: (usize, Option<String>),
}

/// Reads a text, and adds it to `examples` if it shows how the column is written.
fn observe<'t>(
    reader: &mut ColumnReader<'_>,
    text: &'t str,
    examples: &mut Vec<String>,
) -> Result<Reading<'t>> {
    let known =
        |reader: &ColumnReader<'_>| (reader.evidence().is_settled(), reader.evidence().conflict().is_some());
    let (before, reading) = (known(reader), reader.scan(text));
    examples.extend((known(reader) != before).then(|| text.to_owned()));
    reading
}

fn column_name(rewrite: &Rewrite, new: usize) -> String {
    format!("{}.{}", rewrite.pair.wanted.name, rewrite.pair.wanted.columns[new].0)
}
