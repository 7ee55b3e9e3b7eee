//! What a migration does, for a person to read.

use std::collections::BTreeMap;
use std::fmt;

use super::mapping::Origin;
use super::request::{Fate, Flag};
use crate::store::catalogue::Schema;
use crate::store::difference::some_of;
use crate::value::Loc;

/// What a migration did, or in a dry run would do. It displays as the `migrate` command shows it.
#[derive(Clone, Debug, Default)]
pub struct MigrationPlan {
    pub(super) rewrites: Vec<Rewrite>,
    pub(super) new_localities: Vec<Loc>,
    /// The tables that the specification adds, and where.
    pub(super) new_tables: BTreeMap<String, Vec<Loc>>,
    /// The tables that the specification no longer names, and where they stay.
    pub(super) kept_tables: BTreeMap<String, Vec<Loc>>,
    /// Flags with nothing left to do, as in a second run.
    pub(super) spent_flags: Vec<Flag>,
}

#[derive(Clone, Debug)]
pub(super) struct Rewrite {
    /// Its position in the specification.
    pub table: usize,
    pub stored: Schema,
    pub wanted: Schema,
    pub origins: Vec<Origin>,
    pub localities: Vec<Loc>,
}

impl MigrationPlan {
    /// Whether the folder already matched the specification.
    pub fn is_empty(&self) -> bool {
        self.rewrites.is_empty() && self.new_localities.is_empty() && self.new_tables.is_empty()
    }
}

impl Rewrite {
    pub fn uses(&self, flag: &Flag) -> bool {
        let is_filled = |column: usize| matches!(self.origins[column], Origin::Default(_));
        flag.table.eq_ignore_ascii_case(&self.wanted.name)
            && match flag.fate {
                Fate::Default(_) => self.wanted.position(&flag.column).is_some_and(is_filled),
                Fate::Rename(_) | Fate::Drop => self.stored.position(&flag.column).is_some(),
            }
    }
}

impl fmt::Display for Rewrite {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "change {} at {}", self.wanted.name, some_of(&self.localities))?;
        writeln!(out, "  from   {}\n  to     {}", self.stored, self.wanted)?;
        let mut kept = Vec::new();
        for (origin, (name, ty)) in self.origins.iter().zip(&self.wanted.columns) {
            match origin {
                Origin::Default(value) => writeln!(out, "  add    {name} = {}", value.to_json())?,
                Origin::Uuid => writeln!(out, "  add    {name} = uuid()")?,
                Origin::Auto => writeln!(out, "  add    {name} = auto")?,
                Origin::Stored(old) => {
                    kept.push(*old);
                    let (old_name, old_type) = &self.stored.columns[*old];
                    if old_name != name {
                        writeln!(out, "  rename {old_name} to {name}")?;
                    }
                    if old_type != ty {
                        writeln!(out, "  widen  {name} from {old_type} to {ty}")?;
                    }
                }
            }
        }
        for (_, (name, _)) in self.stored.columns.iter().enumerate().filter(|(old, _)| !kept.contains(old)) {
            writeln!(out, "  drop   {name}, with its values")?;
        }
        let (old_rules, new_rules) = (self.stored.all_rules(), self.wanted.all_rules());
        for (verb, rules, others) in [("drop", &old_rules, &new_rules), ("add ", &new_rules, &old_rules)] {
            for rule in rules.iter().filter(|rule| !others.contains(rule)) {
                writeln!(out, "  {verb}   the rule {}", rule.0)?;
            }
        }
        if kept.is_sorted() { Ok(()) } else { writeln!(out, "  reorder the columns") }
    }
}

impl fmt::Display for MigrationPlan {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.rewrites.iter().try_for_each(|rewrite| rewrite.fmt(out))?;
        for (table, localities) in &self.new_tables {
            writeln!(out, "create {table} at {}", some_of(localities))?;
        }
        for locality in &self.new_localities {
            writeln!(out, "create the locality {locality}")?;
        }
        for (table, localities) in &self.kept_tables {
            writeln!(out, "keep {table} at {}, which this program does not name", some_of(localities))?;
        }
        self.spent_flags
            .iter()
            .try_for_each(|flag| writeln!(out, "ignore {flag}, which has nothing left to change"))
    }
}
