//! Holds the rows that a net starts with to the rules of their tables.

use std::collections::hash_map::Entry;

use rustc_hash::{FxHashMap, FxHashSet};

use super::data::table::{key_rule, projection};
use super::data::uuid::Seed;
use super::data::value::{Row, row_literal};
use super::eval::expr::Scope;
use super::program::Program;
use super::state::agent::Env;
use super::state::halt::{Cause, Halt};
use super::step::write::keeps_check;
use crate::diagnostic::{Code, Diagnostic};
use crate::resolve::tree::{InitialTable, LocalityId, Names, RuleKind, Spec, TableId};
use crate::span::Span;

/// A row of the net that breaks a rule.
pub struct Violation<'s> {
    pub table: &'s InitialTable,
    /// Its position among the table's rules.
    pub rule: usize,
    /// That of the row.
    pub span: Span,
    /// The row, for a `check`, and otherwise what it has in the rule's columns.
    pub values: Row,
    /// That of the row with which it clashes.
    earlier: Option<Span>,
    /// Why a `check` gives no answer.
    pub halt: Option<Halt>,
}

/// Whether any row of the net has a rule to keep.
pub fn has_rules_to_keep(spec: &Spec) -> bool {
    spec.tables.iter().any(|table| is_ruled(&spec.names, table))
}

fn is_ruled(names: &Names, table: &InitialTable) -> bool {
    !table.rows.is_empty()
        && names[table.table].rules.iter().any(|rule| !matches!(rule.kind, RuleKind::Index(_)))
}

/// The first row of each table of the net that breaks each rule. It passes over rows that are not well sorted.
pub fn violations<'s>(program: &Program<'s>) -> Vec<Violation<'s>> {
    let (names, env) = (&program.spec.names, Env::default());
    let evaluated = |table: &'s InitialTable| {
        let scope = Scope::new(program, program.locality(table.locality), &env, Seed::default());
        let row = |tuple| Some((scope.row(tuple, &names[table.table].schema).ok()?, tuple.span));
        (table, table.rows.iter().filter_map(row).collect::<Vec<_>>())
    };
    let tables: Vec<_> =
        program.spec.tables.iter().filter(|table| is_ruled(names, table)).map(evaluated).collect();

    let mut keys = FxHashSet::<(LocalityId, TableId, Row)>::default();
    for (table, rows) in tables.iter().filter(|(table, _)| !program.related(table.table).is_empty()) {
        let declared = &names[table.table];
        let key = |(row, _): &(Row, _)| projection(&declared.rules[key_rule(declared)?].kind, row);
        keys.extend(rows.iter().filter_map(key).map(|key| (table.locality, table.table, key)));
    }

    let mut found = Vec::new();
    for &(table, ref rows) in &tables {
        for (number, rule) in names[table.table].rules.iter().enumerate() {
            let mut seen = FxHashMap::default();
            found.extend(rows.iter().find_map(|&(ref row, span)| {
                let violation =
                    |values| Violation { table, rule: number, span, values, earlier: None, halt: None };
                match &rule.kind {
                    RuleKind::Key(_) | RuleKind::Unique(_) => {
                        match seen.entry(projection(&rule.kind, row)?) {
                            Entry::Occupied(first) => Some(Violation {
                                earlier: Some(*first.get()),
                                ..violation(Row::clone(first.key()))
                            }),
                            Entry::Vacant(first) => {
                                first.insert(span);
                                None
                            }
                        }
                    }
                    RuleKind::Foreign(_, parent) => {
                        let key = (table.locality, *parent, projection(&rule.kind, row)?);
                        (!keys.contains(&key)).then(|| violation(key.2))
                    }
                    RuleKind::Check(template, predicate) => {
                        match keeps_check(program, program.locality(table.locality), template, predicate, row)
                        {
                            Ok(true) | Err(Halt { cause: Cause::Unknown(_), .. }) => None,
                            other => Some(Violation { halt: other.err(), ..violation(row.clone()) }),
                        }
                    }
                    RuleKind::Index(_) => None,
                }
            }));
        }
    }
    found
}

impl Violation<'_> {
    pub fn diagnostic(&self, names: &Names) -> Diagnostic {
        let (declared, values) = (&names[self.table.table], row_literal(&self.values));
        let (table, rule) = (&declared.name, &declared.rules[self.rule]);
        let error = |message| Diagnostic::error(Code::BrokenRule, message);
        let named = |word, columns: &[usize]| {
            let columns: Vec<_> =
                columns.iter().map(|column| &*declared.schema.columns[*column].name).collect();
            format!("`{word}({})`", columns.join(", "))
        };
        let clash = |word, columns| {
            error(format!("two rows of `{table}` break its {}", named(word, columns)))
                .primary(self.span, format!("this row has {values} in those columns"))
                .secondary(self.earlier.unwrap_or(rule.span), "and so has this one")
                .help("change or remove one of the two")
        };
        match (&rule.kind, &self.halt) {
            (RuleKind::Key(columns), _) => clash("key", columns),
            (RuleKind::Unique(columns), _) => clash("unique", columns),
            (RuleKind::Foreign(columns, parent), _) => {
                let parent = format!("`{}@{}`", names[*parent].name, names[self.table.locality].name);
                error(format!("a row of `{table}` breaks its {}", named("foreign", columns)))
                    .primary(self.span, format!("no row of {parent} has the key {values}"))
                    .secondary(rule.span, "the rule")
                    .help(format!("give {parent} such a row, or change this one"))
            }
            (RuleKind::Check(..), None) => error(format!("a row of `{table}` breaks a `check`"))
                .primary(self.span, "this row does not pass")
                .secondary(rule.span, "the rule")
                .help("change the row, or the rule"),
            (RuleKind::Check(..), Some(halt)) => {
                error(format!("a `check` of `{table}` faults on one of its rows"))
                    .primary(self.span, "on this row")
                    .secondary(halt.span, "this cannot be computed")
                    .help("change the row, or guard that part of the rule with `and`, `or` or `if`")
            }
            (RuleKind::Index(_), _) => unreachable!("no row breaks an `index`"),
        }
    }
}
