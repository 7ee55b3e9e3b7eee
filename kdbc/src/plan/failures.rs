//! Finds the failures that a procedure can give its caller.

use std::collections::BTreeSet;

use super::tree::{Find, FunctionId, Plan, Statement, Step, Work, walk};
use crate::check::tree::{ColumnDefault, Names, ProcedureId, Rule, TableId};

impl Plan<'_> {
    /// Those of its `fail`s and of its tables' rules, through calls and blocks.
    /// What it spawns or schedules fails apart.
    pub fn failures(&self, procedure: ProcedureId) -> BTreeSet<&str> {
        let (mut failures, mut seen) = (BTreeSet::new(), BTreeSet::new());
        let mut reached = vec![FunctionId::of(procedure)];
        while let Some(function) = reached.pop() {
            if !seen.insert(function.index()) {
                continue;
            }
            walk(&self.functions[function.index()].body, &mut |statement| {
                failures.extend(statement.step().into_iter().flat_map(|step| broken_rules(self.names, step)));
                if let Statement::Fail(failure) = statement {
                    failures.insert(failure.name.as_str());
                }
                reached.extend(statement.callee());
            });
        }
        failures
    }
}

/// Whether some `foreign` names the key of `table`.
fn is_referenced(names: &Names, table: TableId) -> bool {
    names.tables.iter().any(|other| other.references().any(|(_, target)| target == table))
}

fn broken_rules(names: &Names, step: &Step<'_>) -> Vec<&'static str> {
    let (id, is_new_row) = match &step.work {
        Work::Insert(table, ..) | Work::Upsert { table, .. } => (*table, true),
        Work::Update(table, ..) => (*table, false),
        Work::Delete(table, ..) | Work::Drop(table, _) | Work::Find(Find { table, remove: Some(_), .. }) => {
            return Vec::from_iter(is_referenced(names, *table).then_some("Invalid"));
        }
        Work::Create(..) | Work::Query(..) | Work::Join(..) | Work::Find(_) | Work::Copy(_) => {
            return Vec::new();
        }
    };
    let is_written =
        |columns: &[usize]| is_new_row || columns.iter().any(|column| step.assigned.contains(column));
    let of_rule = |rule: &Rule| match rule {
        Rule::Key(key) => {
            let is_fresh = names[id].columns[key[0]].default == Some(ColumnDefault::Auto)
                && !step.assigned.contains(&key[0]);
            let can_clash = is_written(key) && !is_fresh && !matches!(step.work, Work::Upsert { .. });
            [
                can_clash.then_some("Duplicate"),
                (!is_new_row && is_written(key) && is_referenced(names, id)).then_some("Invalid"),
            ]
        }
        Rule::Unique(columns) => [is_written(columns).then_some("Duplicate"), None],
        Rule::Foreign(columns, _) => [is_written(columns).then_some("Invalid"), None],
        Rule::Check(test, _) => {
            let read: Vec<_> = test.cells().iter().map(|cell| cell.column).collect();
            [is_written(&read).then_some("Invalid"), None]
        }
        Rule::Index(_) => [None, None],
    };
    names[id].rules.iter().flat_map(of_rule).flatten().collect()
}
