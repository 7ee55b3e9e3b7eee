//! What a migration does, for a person to read.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use super::change::{FileChange, Rewrite};
use super::planner::rename_hints;
use super::survey::Group;
use crate::datadir::diff::{Flag, Kept, Origin, Pair, some_of};
use crate::datadir::folder::Folder;
use crate::value::Loc;

/// What a migration did, or in a dry run would do. It displays as the `migrate` command shows it.
#[derive(Clone, Debug, Default)]
pub struct MigrationPlan {
    pub(super) rewrites: Vec<(Rewrite, Vec<Loc>)>,
    pub(super) new_localities: Vec<Loc>,
    /// The tables that the specification adds, and where.
    pub(super) new_tables: BTreeMap<String, Vec<Loc>>,
    /// The tables that the specification no longer names, and where they stay.
    pub(super) kept_tables: BTreeMap<String, Vec<Loc>>,
    /// Flags with nothing left to do, as in a second run.
    pub(super) spent_flags: Vec<Flag>,
    /// What the user may not expect.
    pub(super) notes: BTreeSet<String>,
}

impl MigrationPlan {
    /// Whether the folder already matched the specification.
    pub fn is_empty(&self) -> bool {
        self.rewrites.is_empty() && self.new_localities.is_empty() && self.new_tables.is_empty()
    }

    pub(super) fn of(folder: &Folder, groups: &[Group], changes: &[FileChange], flags: &[Flag]) -> Self {
        let (mut plan, spec) = (Self::default(), folder.settings.spec);
        for (Group { layout, localities }, change) in groups.iter().zip(changes) {
            for rewrite in &change.rewrites {
                match plan.rewrites.iter_mut().find(|(known, _)| known.pair == rewrite.pair) {
                    Some((_, known)) => known.extend_from_slice(localities),
                    None => plan.rewrites.push((rewrite.clone(), localities.clone())),
                }
            }
            for table in change.created.iter().map(|(table, _)| &spec.tables[*table]) {
                plan.new_tables.entry(table.name.to_owned()).or_default().extend_from_slice(localities);
            }
            plan.notes.extend(rename_hints(spec, layout));
            for table in &layout.unnamed {
                plan.kept_tables.entry(table.name.clone()).or_default().extend_from_slice(localities);
            }
        }
        let spent = flags.iter().filter(|flag| !plan.rewrites.iter().any(|(rewrite, _)| rewrite.uses(flag)));
        plan.spent_flags = spent.cloned().collect();
        plan
    }
}

impl fmt::Display for Rewrite {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Pair { stored, wanted, .. } = &self.pair;
        writeln!(out, "  from   {stored}\n  to     {wanted}")?;
        if stored.name != wanted.name {
            writeln!(out, "  rename the table {} to {}", stored.name, wanted.name)?;
        }
        for (origin, (name, _)) in self.origins.iter().zip(&wanted.columns) {
            match origin {
                Origin::Default(value) => writeln!(out, "  add    {name} = {}", value.to_json())?,
                Origin::Now => writeln!(out, "  add    {name} = now()")?,
                Origin::Uuid => writeln!(out, "  add    {name} = uuid()")?,
                Origin::Auto => writeln!(out, "  add    {name} = auto")?,
                Origin::Kept(kept) => write_kept(out, &self.pair, kept, name)?,
            }
        }
        for old in self.dropped() {
            writeln!(out, "  drop   {}, with its values", stored.columns[old].0)?;
        }
        let (old_rules, new_rules) = (stored.all_rules(), wanted.all_rules());
        for (verb, rules, others) in [("drop", &old_rules, &new_rules), ("add ", &new_rules, &old_rules)] {
            for rule in rules.iter().filter(|rule| !others.contains(rule)) {
                writeln!(out, "  {verb}   the rule {}", rule.0)?;
            }
        }
        let is_in_order = self.kept().filter_map(|(_, kept)| kept.column).is_sorted();
        if is_in_order { Ok(()) } else { writeln!(out, "  reorder the columns") }
    }
}

impl fmt::Display for MigrationPlan {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (rewrite, localities) in &self.rewrites {
            write!(out, "change {} at {}\n{rewrite}", rewrite.pair.wanted.name, some_of(localities))?;
        }
        for (table, localities) in &self.new_tables {
            writeln!(out, "create {table} at {}", some_of(localities))?;
        }
        for locality in &self.new_localities {
            writeln!(out, "create the locality {locality}")?;
        }
        for (table, localities) in &self.kept_tables {
            writeln!(out, "keep {table} at {}, which this program does not name", some_of(localities))?;
        }
        for flag in &self.spent_flags {
            writeln!(out, "ignore {flag}, which has nothing left to change")?;
        }
        self.notes.iter().try_for_each(|note| writeln!(out, "note: {note}"))
    }
}

fn write_kept(out: &mut fmt::Formatter<'_>, pair: &Pair, kept: &Kept, name: &str) -> fmt::Result {
    if let Some(old_name) = kept.column.map(|old| &pair.stored.columns[old].0).filter(|old| *old != name) {
        writeln!(out, "  rename {old_name} to {name}")?;
    }
    let Some(cast) = &kept.cast else { return Ok(()) };
    match cast.from {
        None => write!(out, "  declare {name}, which keeps the values that the file has")?,
        Some(from) if cast.conversion.is_some() => {
            write!(out, "  convert {name} from {from} to {}", cast.to)?
        }
        Some(from) if from.is_optional() && !cast.to.is_optional() => {
            write!(out, "  require {name}, from {from} to {}", cast.to)?;
        }
        Some(from) => write!(out, "  widen  {name} from {from} to {}", cast.to)?,
    }
    match &cast.fill {
        Some(value) => writeln!(out, ", with {} for none", value.to_json()),
        None => writeln!(out),
    }
}
