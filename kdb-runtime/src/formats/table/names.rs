//! Which column of a table a name in a file means.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::spec::Schema;

/// How near a name is to its column's. Less is nearer.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Distance {
    Exact,
    /// `In Stock` for `in_stock`.
    Spacing,
    /// `Name:` for `name`.
    Punctuation,
    /// `Weight (kg)` for `weight`.
    Unit,
}

pub(super) struct ColumnNames {
    /// By [`spelling`].
    exact: FxHashMap<String, usize>,
    /// By [`without_spacing`] and by [`without_punctuation`]; `None` where two columns have the same.
    loose: [FxHashMap<String, Option<usize>>; 2],
}

impl ColumnNames {
    pub fn of(schema: &Schema) -> Self {
        let mut names = Self { exact: FxHashMap::default(), loose: Default::default() };
        for (column, (name, _)) in schema.columns.iter().enumerate() {
            names.exact.insert(spelling(name), column);
            for (loose, key) in names.loose.iter_mut().zip([without_spacing(name), without_punctuation(name)])
            {
                loose.entry(key).and_modify(|only| *only = None).or_insert(Some(column));
            }
        }
        // Where a name in SQL is another column's name in the language, the language wins.
        for (column, name) in schema.sql_columns.iter().enumerate() {
            names.exact.entry(spelling(name)).or_insert(column);
            names.add_loosely(name, column);
        }
        names
    }

    pub fn rename(&mut self, name: &str, column: usize) {
        self.exact.insert(spelling(name), column);
        self.add_loosely(name, column);
    }

    fn add_loosely(&mut self, name: &str, column: usize) {
        for (loose, key) in self.loose.iter_mut().zip([without_spacing(name), without_punctuation(name)]) {
            loose.entry(key).or_insert(Some(column));
        }
    }

    pub fn find(&self, name: &str) -> Option<(usize, Distance)> {
        let loosely = |tier: usize, key: String| *self.loose[tier].get(&key).filter(|_| !key.is_empty())?;
        let at = |distance| move |column| (column, distance);
        (self.exact.get(&spelling(name)).copied().map(at(Distance::Exact)))
            .or_else(|| loosely(0, without_spacing(name)).map(at(Distance::Spacing)))
            .or_else(|| loosely(1, without_punctuation(name)).map(at(Distance::Punctuation)))
            .or_else(|| loosely(1, without_punctuation(without_unit(name)?)).map(at(Distance::Unit)))
    }
}

/// Gives each field of a header a name of its own: `column_3` if the third has none, and `a_2` for a second `a`.
pub(crate) fn distinct<'n>(header: impl Iterator<Item = &'n str>) -> Vec<String> {
    let header: Vec<_> = header.map(str::trim).collect();
    let written: FxHashSet<_> = header.iter().map(|name| spelling(name)).collect();
    // For each name, the number of its last use.
    let mut uses = FxHashMap::default();
    let name = |(field, name): (usize, &&str)| {
        let stem = if name.is_empty() { format!("column_{}", field + 1) } else { (*name).to_owned() };
        let number = uses.entry(spelling(&stem)).or_insert(0);
        loop {
            *number += 1;
            let candidate = if *number == 1 { stem.clone() } else { format!("{stem}_{number}") };
            if candidate == *name || !written.contains(&spelling(&candidate)) {
                return candidate;
            }
        }
    };
    header.iter().enumerate().map(name).collect()
}

/// A name without its letter case and the spaces around it.
pub(crate) fn spelling(name: &str) -> String {
    name.trim().to_lowercase()
}

/// What `In Stock`, `in-stock`, `inStock` and `in_stock` have in common.
fn without_spacing(name: &str) -> String {
    let is_spacing =
        |character: char| character.is_whitespace() || matches!(character, '_' | '-' | '.' | '\u{FEFF}');
    name.to_lowercase().replace(is_spacing, "")
}

/// A delimiter is no punctuation: a line that holds one may be several names.
fn without_punctuation(name: &str) -> String {
    name.to_lowercase()
        .replace(|character: char| !character.is_alphanumeric() && !",;|\t".contains(character), "")
}

/// What stands before the brackets that a name ends in.
fn without_unit(name: &str) -> Option<&str> {
    let (before, _) =
        name.trim_end_matches([' ', ':', '*']).strip_suffix([')', ']'])?.rsplit_once(['(', '['])?;
    Some(before)
}
