//! The tables and localities of a whole specification. Each is known by its position here.

use super::externs::Extern;
use super::signature::Signature;
use super::table::{Rule, Table};
use crate::error::{Error, Result};

pub struct Spec {
    pub tables: &'static [Table],
    pub localities: &'static [Locality],
    pub externs: &'static [Extern],
    /// The procedures that `schedule` names.
    pub stored_procedures: &'static [Signature],
    /// How many different SQL statements the actions hold.
    pub statements: usize,
    /// The tables that SQLite's planner is to have statistics on.
    pub analysed: &'static [usize],
    /// Whether reads that follow each other closely may share a snapshot.
    pub shares_snapshots: bool,
    /// Whether it has an `atomic` block with no place or a `schedule`, whose commits must all be synced.
    pub has_blocks_anywhere: bool,
    /// The same for programs that can be nodes of one net.
    pub fingerprint: &'static str,
}

pub struct Locality {
    pub name: &'static str,
    /// The tables that it starts with, and their rows as a JSON array of arrays.
    pub tables: &'static [(usize, &'static str)],
}

impl Spec {
    #[cfg(test)]
    pub(crate) const EMPTY: Self = Self {
        tables: &[],
        localities: &[],
        externs: &[],
        stored_procedures: &[],
        statements: 0,
        analysed: &[],
        shares_snapshots: false,
        has_blocks_anywhere: false,
        fingerprint: "",
    };

    /// SQL names ignore case, so a stored table may be spelled differently.
    pub(crate) fn table_named(&self, name: &str) -> Option<usize> {
        self.tables.iter().position(|table| table.name.eq_ignore_ascii_case(name))
    }

    pub(crate) fn table_stored_as(&self, sql_name: &str) -> Option<usize> {
        self.tables.iter().position(|table| table.sql_name.eq_ignore_ascii_case(sql_name))
    }

    /// The position of the procedure that can run a call which was stored with these parameter types.
    pub(crate) fn stored_procedure(&self, name: &str, types: &str) -> Result<usize> {
        let gone = || Error::fault(format!("this program has no `schedule` of `{name}`"));
        let position = self.stored_procedures.iter().position(|known| known.name == name).ok_or_else(gone)?;
        self.stored_procedures[position].check_types(types).map(|()| position)
    }

    /// For each `foreign`, the table that has it and the one that it refers to.
    pub(crate) fn references(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        self.tables.iter().enumerate().flat_map(|(child, table)| {
            table.rules.iter().filter_map(move |rule| match rule {
                Rule::Foreign { table: parent, .. } => Some((child, *parent)),
                Rule::Key(_) | Rule::Unique(_) | Rule::Check { .. } => None,
            })
        })
    }

    /// A rule of `table`, as it is written.
    pub(crate) fn rule_text(&self, table: usize, rule: &Rule) -> String {
        let names = |columns| self.tables[table].names_of(columns);
        match *rule {
            Rule::Key(columns) => format!("key({})", names(columns)),
            Rule::Unique(columns) => format!("unique({})", names(columns)),
            Rule::Foreign { columns, table } => {
                format!("foreign({}) -> {}", names(columns), self.tables[table].name)
            }
            Rule::Check { text, .. } => text.to_owned(),
        }
    }
}
