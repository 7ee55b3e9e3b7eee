//! Warns about what is legal and cannot be meant.
//!
//! A warning is given only when it is certain, so it runs on error-free trees.

use rustc_hash::FxHashSet;

use crate::diagnostic::{Code, Diagnostic};
use crate::resolve::tree::{
    ActionKind, ExprKind, Find, LocalityId, ProcedureId, Process, ProcessKind, Query, Select, Source, Spec,
    TableId, TableRef,
};

pub fn warn(spec: &Spec, diagnostics: &mut Vec<Diagnostic>) {
    let mut summary = Summary::default();
    for (locality, process) in &spec.processes {
        summary.process(process, Some(*locality));
    }
    let names = &spec.names;
    summary.called.extend(names.procedure_ids().filter(|&id| names[id].public));
    let mut reached = FxHashSet::default();
    while let Some(procedure) = summary.called.pop() {
        if reached.insert(procedure) {
            summary.process(&spec.bodies[procedure.index()], None);
        }
    }

    for unused in names.procedure_ids().filter(|id| !reached.contains(id)).map(|id| &names[id]) {
        let warning = Diagnostic::warning(
            Code::UnusedProcedure,
            format!("the procedure `{}` is never used", unused.name),
        )
        .primary(unused.span, "no process of the net reaches it");
        diagnostics.push(warning.help("call it, mark it `pub` to call it from outside, or remove it"));
    }

    summary.provided.extend(spec.tables.iter().map(|initial| (initial.table, Some(initial.locality))));
    let somewhere: FxHashSet<_> = summary.provided.iter().map(|(table, _)| *table).collect();
    for (target, locality) in summary.needed {
        let table = &names[target.table].name;
        let (message, hint) = match locality {
            _ if summary.provided.contains(&(target.table, None)) => continue,
            Some(_) if summary.provided.contains(&(target.table, locality)) => continue,
            Some(locality) => {
                let locality = &names[locality].name;
                let hint =
                    format!("add `table {table} {{}}` to `{locality}` in the net, or `create` it there");
                (format!("nothing ever puts `{table}` at `{locality}`"), hint)
            }
            None if somewhere.contains(&target.table) => continue,
            None => {
                let hint = format!("add `table {table} {{}}` to a locality in the net, or `create` it");
                (format!("nothing ever puts `{table}` at any locality"), hint)
            }
        };
        let warning = Diagnostic::warning(Code::WaitsForEver, message);
        diagnostics.push(warning.primary(target.span, "this action would wait for ever").help(hint));
    }
}

/// A locality of `None` is one that is not known until the program runs.
#[derive(Default)]
struct Summary<'t> {
    called: Vec<ProcedureId>,
    provided: FxHashSet<(TableId, Option<LocalityId>)>,
    needed: Vec<(&'t TableRef, Option<LocalityId>)>,
}

impl<'t> Summary<'t> {
    fn process(&mut self, process: &'t Process, here: Option<LocalityId>) {
        match &process.kind {
            ProcessKind::Nil | ProcessKind::Abort | ProcessKind::Fail(..) | ProcessKind::Invalid => {}
            ProcessKind::Prefix(actions, then) => {
                actions.iter().for_each(|action| self.action(&action.kind, here));
                self.process(then, here);
            }
            ProcessKind::Sequence(steps) => steps.iter().for_each(|step| self.process(step, here)),
            ProcessKind::Call(callee, _) => self.called.push(*callee),
            ProcessKind::Foreach(each) => {
                self.query(&each.rows, here);
                self.process(&each.body, here);
            }
            ProcessKind::If(branches, otherwise) => {
                branches.iter().for_each(|(_, branch)| self.process(branch, here));
                self.process(otherwise, here);
            }
            ProcessKind::IfFound(test) => {
                self.process(&test.found, here);
                self.process(&test.missing, here);
            }
            ProcessKind::Atomic(block) => {
                self.process(&block.body, here);
                self.process(&block.on_abort, here);
            }
        }
    }

    fn action(&mut self, action: &'t ActionKind, here: Option<LocalityId>) {
        match action {
            ActionKind::Insert(target, ..) | ActionKind::Upsert(target, _) | ActionKind::Drop(target) => {
                self.need(target, here)
            }
            ActionKind::Create(target) => {
                _ = self.provided.insert((target.table, locality(&target.place.kind, here)))
            }
            ActionKind::Delete(rows)
            | ActionKind::Update(rows, _)
            | ActionKind::Select(Select { rows, .. })
            | ActionKind::Aggr(rows, ..)
            | ActionKind::Find(Find { rows, .. }) => self.query(rows, here),
            ActionKind::Eval(spawned, place) => self.process(spawned, locality(&place.kind, here)),
            ActionKind::Schedule(schedule) => self.called.push(schedule.callee),
            ActionKind::Print(_)
            | ActionKind::Assert(_)
            | ActionKind::Emit(_)
            | ActionKind::Let(..)
            | ActionKind::Invalid => {}
        }
    }

    fn query(&mut self, query: &'t Query, here: Option<LocalityId>) {
        for (_, source) in &query.sources {
            if let Source::Stored(target) = source {
                self.need(target, here);
            }
        }
    }

    fn need(&mut self, target: &'t TableRef, here: Option<LocalityId>) {
        self.needed.push((target, locality(&target.place.kind, here)));
    }
}

fn locality(place: &ExprKind, here: Option<LocalityId>) -> Option<LocalityId> {
    match place {
        ExprKind::Locality(locality) => Some(*locality),
        ExprKind::Here => here,
        _ => None,
    }
}
