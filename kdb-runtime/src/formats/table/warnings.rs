//! What may be a slip and may as well be meant. The import goes on, and reports it.

use std::collections::BTreeMap;

use super::target::Target;
use crate::error::count;
use crate::formats::source::Record;
use crate::value::loose::evidence::Convention;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Warning {
    HeaderLeftOut,
    HeaderStored,
    Spaces,
    FormulaGuard,
    Rounded,
    EmptyRow,
    TotalsLeftOut,
    TotalsStored,
}

#[derive(Default)]
pub(super) struct Warnings {
    /// Each with the line on which it first applied.
    first: BTreeMap<Warning, String>,
    /// For each column, how many values were a spelling such as `N/A`.
    missing: BTreeMap<usize, usize>,
    first_missing: Option<String>,
    /// The columns that do not show their decimal mark, and the one that other columns do.
    assumed_marks: Vec<(usize, Option<Convention>)>,
}

impl Warnings {
    pub fn note(&mut self, warning: Warning, record: &Record) {
        self.first.entry(warning).or_insert_with(|| record.line());
    }

    pub fn note_missing(&mut self, record: &Record, field: usize) {
        self.first_missing.get_or_insert_with(|| record.cite(field));
    }

    #[inline]
    pub fn count_missing(&mut self, columns: &[usize]) {
        columns.iter().for_each(|column| *self.missing.entry(*column).or_default() += 1);
    }

    pub fn assume_mark(&mut self, column: usize, convention: Option<Convention>) {
        self.assumed_marks.push((column, convention));
    }

    pub fn into_notes(self, target: &Target<'_>) -> Vec<String> {
        let mut notes: Vec<_> =
            self.first.into_iter().map(|(warning, line)| warning.describe(&line)).collect();
        if let Some(first) = self.first_missing.filter(|_| !self.missing.is_empty()) {
            let each =
                self.missing.iter().map(|(column, number)| format!("{number} in `{}`", target.name(*column)));
            notes.push(format!(
                "{} read as missing ({}), first {first}",
                count(self.missing.values().sum(), "value was", "values were"),
                each.collect::<Vec<_>>().join(", ")
            ));
        }
        notes.extend(self.assumed_marks.into_iter().map(|(column, convention)| {
            let (mark, other) = convention
                .unwrap_or(Convention::POINT)
                .pick([("point", "--decimal-comma"), ("comma", "--thousands ,")]);
            let reason =
                if convention.is_some() { "as in the other columns" } else { "though no value proves it" };
            format!(
                "the decimal mark of `{}` was taken to be a {mark}, {reason}; `{other}` says otherwise",
                target.name(column)
            )
        }));
        notes
    }
}

impl Warning {
    fn describe(self, line: &str) -> String {
        match self {
            Self::HeaderLeftOut => {
                format!("{line} repeats the header, and was left out, as were any more like it")
            }
            Self::HeaderStored => format!("{line} repeats the header, and was stored as a row"),
            Self::Spaces => {
                format!("the spaces around Strings were kept, first on {line}; `--trim` removes them")
            }
            Self::FormulaGuard => format!(
                "the `'` that guards a formula was removed, first on {line}; `--no-formula-guard` keeps it"
            ),
            Self::Rounded => {
                format!("a number has more digits than a Real keeps, and was rounded, first on {line}")
            }
            Self::EmptyRow => format!("empty rows were stored as missing values, first on {line}"),
            Self::TotalsLeftOut => {
                format!(
                    "{line} holds the totals of the rows above it, and was left out; `--skip-last 0` keeps it"
                )
            }
            Self::TotalsStored => {
                format!("{line} looks like totals, and was stored as a row; `--skip-last 1` leaves it out")
            }
        }
    }
}
