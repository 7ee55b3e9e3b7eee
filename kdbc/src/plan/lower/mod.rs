//! Turns processes into functions of statements.
//!
//! A body is lowered from its end to its start. So by the time that a binder is
//! reached its uses are known, and a query fetches only the columns in use.

mod choices;
mod loops;
mod planner;
mod query;
mod write;

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::{FxHashMap, FxHashSet};

use super::index;
use super::optimisation::Optimisation;
use super::tree::{
    Binding, Branch, Enclosure, Function, FunctionId, IfFound, Loop, LoopRows, Pattern, Plan, Role, Setting,
    Statement, Step, Work, walk,
};
use super::uses::free_variables;
use crate::check::tree::{
    self as typed, ActionKind, Cell, Expr, ExprKind, Join, ProcedureId, Process, VariableId,
};
use crate::span::Span;
use choices::{ALL_CHOICES, Dependencies};
use planner::Planner;
use query::FindSetting;

/// About how many statements one function gets.
const FUNCTION_SIZE: usize = 48;

pub(super) fn lower<'t>(spec: &'t typed::Spec, without: &[Optimisation]) -> Plan<'t> {
    let names = &spec.names;
    let procedures = spec.bodies.iter().map(|(id, _)| Function {
        role: Role::Procedure(*id),
        setting: Setting { emits: names[*id].result.as_ref().map(|_| *id), enclosure: Enclosure::None },
        span: names[*id].span,
        parameters: names[*id].parameters.iter().map(|(variable, _)| *variable).collect(),
        body: Vec::new(),
    });
    let mut lowering = Lowering {
        planner: Planner { names, without },
        functions: procedures.collect(),
        used: FxHashSet::default(),
        dependencies: Dependencies::default(),
        spawned: FxHashMap::default(),
        called: Vec::new(),
        stored: BTreeSet::new(),
        setting: Setting::default(),
        span: Span::default(),
        repeats: false,
    };
    for (id, body) in &spec.bodies {
        let function = &lowering.functions[id.index()];
        (lowering.setting, lowering.span) = (function.setting, function.span);
        // One that is not `pub` may be the body of another's loop.
        lowering.repeats = !names[*id].public || loops::calls(body, *id);
        lowering.functions[id.index()].body = lowering.body(body);
    }
    lowering.repeats = false;
    let starts = spec.processes.iter().filter(|(_, process, _)| !matches!(process, Process::Nil));
    let starts = starts
        .map(|(at, process, span)| (*at, lowering.function(Role::Start, Setting::default(), *span, process)));
    let starts = starts.collect();
    let mut plan = Plan {
        names,
        starts,
        called: lowering.called_procedures(spec),
        stored: lowering.stored.into_iter().collect(),
        functions: lowering.functions,
        tables: &spec.tables,
        indexes: Vec::new(),
        analysed: BTreeSet::new(),
        shares_snapshots: lowering.planner.applies(Optimisation::SharedSnapshots),
    };
    plan.indexes = index::choose(&plan);
    if lowering.planner.applies(Optimisation::Statistics) {
        plan.analysed = index::analysed(&plan);
    }
    plan
}

struct Lowering<'t, 'w> {
    planner: Planner<'t, 'w>,
    functions: Vec<Function<'t>>,
    /// The variables that the statements lowered so far use.
    used: FxHashSet<VariableId>,
    dependencies: Dependencies,
    /// The function of the `eval` at each span. Both forms of a procedure share it.
    spawned: FxHashMap<Span, FunctionId>,
    /// The procedures that blocks call, and that may not be lowered for them yet.
    called: Vec<ProcedureId>,
    /// The procedures that a `schedule` names.
    stored: BTreeSet<ProcedureId>,
    /// Those of the function being lowered.
    setting: Setting,
    span: Span,
    /// Whether the code being lowered is likely to run many times in a row.
    repeats: bool,
}

impl<'t> Lowering<'t, '_> {
    fn function(&mut self, role: Role, setting: Setting, span: Span, process: &'t Process) -> FunctionId {
        let outer = (self.setting, self.span);
        (self.setting, self.span) = (setting, span);
        let body = self.body(process);
        let function = self.outline(role, body);
        (self.setting, self.span) = outer;
        function
    }

    /// Lowers each procedure that a block can reach a second time.
    fn called_procedures(&mut self, spec: &'t typed::Spec) -> BTreeMap<ProcedureId, FunctionId> {
        let mut functions = BTreeMap::new();
        while let Some(id) = self.called.pop() {
            functions.entry(id).or_insert_with(|| {
                let Function { setting, span, ref parameters, .. } = self.functions[id.index()];
                let (setting, parameters) =
                    (Setting { enclosure: Enclosure::Caller, ..setting }, parameters.clone());
                let function = self.function(Role::Called(id), setting, span, &spec.bodies[id.index()].1);
                self.functions[function.index()].parameters = parameters;
                function
            });
        }
        functions
    }

    fn outline(&mut self, role: Role, body: Vec<Statement<'t>>) -> FunctionId {
        let parameters = free_variables(&body, &self.functions);
        self.functions.push(Function { role, setting: self.setting, span: self.span, parameters, body });
        FunctionId(self.functions.len() - 1)
    }

    fn body(&mut self, process: &'t Process) -> Vec<Statement<'t>> {
        let mut body = Reversed::default();
        self.process(process, &mut body);
        body.finish()
    }

    /// Puts `process` in front of `body`.
    fn process(&mut self, process: &'t Process, body: &mut Reversed<'t>) {
        let statement = match process {
            Process::Nil => return,
            Process::Prefix(actions, then) => {
                self.process(then, body);
                for action in actions.iter().rev() {
                    let statement = self.action(action);
                    self.prepend(statement, body);
                }
                return;
            }
            Process::Sequence(steps) => {
                for step in steps.iter().rev() {
                    if body.statements.is_empty() || !binds_for_continuation(step) {
                        self.process(step, body);
                    } else {
                        let scope = Statement::Scope(self.body(step));
                        self.prepend(scope, body);
                    }
                }
                return;
            }
            Process::Call(callee, arguments, span) => {
                self.called.extend(self.setting.is_atomic().then_some(*callee));
                Statement::Call(*callee, arguments, *span)
            }
            Process::Foreach(each) => self.foreach(each),
            Process::If(branches, otherwise) => self.conditional(branches, otherwise),
            Process::IfFound(test) => {
                let (found, missing) = (self.body(&test.found), self.body(&test.missing));
                let (step, pattern) = self.find(&test.find, false, test.span);
                Statement::IfFound(Box::new(IfFound { step: self.in_context(step), pattern, found, missing }))
            }
            Process::Fail(failure) => Statement::Fail(failure),
            Process::Atomic(atomic) => self.atomic(atomic),
            Process::Abort => Statement::Abort,
        };
        self.prepend(statement, body);
    }

    fn atomic(&mut self, atomic: &'t typed::Atomic) -> Statement<'t> {
        let on_abort = self.body(&atomic.on_abort);
        let (mut setting, mut place) = (self.setting, None);
        if !setting.is_atomic() {
            choices::analyse(self.planner.names, &atomic.body, &mut self.dependencies);
            place = atomic.place;
            setting.enclosure = if place.is_some() { Enclosure::Placed } else { Enclosure::Anywhere };
        }
        let block = self.function(Role::Block, setting, atomic.span, &atomic.body);
        Statement::Atomic { block, place, on_abort }
    }

    fn prepend(&mut self, statement: Statement<'t>, body: &mut Reversed<'t>) {
        self.used.extend(statement.uses(&self.functions));
        if body.size >= FUNCTION_SIZE {
            let rest = self.outline(Role::Rest, std::mem::take(body).finish());
            body.push(Statement::Continue(rest));
        }
        body.push(statement);
    }

    fn conditional(&mut self, branches: &'t [typed::Branch], otherwise: &'t Process) -> Statement<'t> {
        let mut otherwise = self.body(otherwise);
        let mut later = Vec::new();
        let mut later_size = size(&otherwise);
        for branch in branches.iter().rev() {
            if later_size >= FUNCTION_SIZE && !later.is_empty() {
                later.reverse();
                let rest = Statement::If(std::mem::take(&mut later), otherwise);
                self.used.extend(rest.uses(&self.functions));
                (otherwise, later_size) =
                    (vec![Statement::Continue(self.outline(Role::Rest, vec![rest]))], 1);
            }
            let then = self.body(&branch.then);
            later_size += 1 + size(&then);
            later.push(Branch { test: &branch.test, span: branch.span, then });
        }
        later.reverse();
        Statement::If(later, otherwise)
    }

    fn foreach(&mut self, each: &'t typed::Foreach) -> Statement<'t> {
        if let Some((to, row, insert)) =
            loops::copied(self.planner, each).filter(|_| self.planner.applies(Optimisation::CopyLoops))
        {
            let mut step = self.in_context(self.planner.copy(each, to, row));
            step.depends_on |= self.dependencies.get(&insert).map_or(0, |(_, depends_on)| *depends_on);
            return Statement::Step(Box::new(step), Binding::Nothing);
        }
        if let Some((row, emit)) = loops::emitted(each)
            .filter(|_| !self.setting.is_atomic() && self.planner.applies(Optimisation::CopyLoops))
        {
            let mut step = self.planner.foreach(each, row);
            step.applied.push((Optimisation::CopyLoops, "its rows go to the caller all at once".to_owned()));
            return Statement::Step(Box::new(step), Binding::Emitted(emit));
        }
        let mut rounds = self.rounds(each);
        if !self.setting.is_atomic() && self.planner.applies(Optimisation::ReadAhead) {
            loops::read_ahead(&mut rounds);
        }
        Statement::Loop(Box::new(rounds))
    }

    fn rounds(&mut self, each: &'t typed::Foreach) -> Loop<'t> {
        let outer = std::mem::replace(&mut self.repeats, true);
        let body = self.body(&each.body);
        self.repeats = outer;
        let (rows, pattern) = match &each.rows.sources[..] {
            [only] if only.origin.stored().is_none() => (LoopRows::Memory(each), only.columns.clone()),
            _ => {
                let (cells, pattern) = self.cells_in_use(&each.rows);
                (LoopRows::Stored(Box::new(self.in_context(self.planner.foreach(each, cells)))), pattern)
            }
        };
        Loop { rows, pattern, body, reads_ahead: false }
    }

    fn is_used(&self, binder: Option<VariableId>) -> bool {
        binder.is_some_and(|variable| self.used.contains(&variable))
    }

    fn cells_in_use(&self, query: &typed::Query) -> (Vec<Expr>, Pattern) {
        let cells = query.sources.iter().enumerate().flat_map(|(source, written)| {
            let used = written.columns.iter().enumerate().filter(|(_, (_, binder))| self.is_used(*binder));
            used.map(move |(column, (ty, binder))| {
                let ty = ty.optional_if(written.join == Join::Left);
                (Expr { kind: ExprKind::Cell(Cell { source, column }), ty }, (ty, *binder))
            })
        });
        cells.unzip()
    }

    fn find(&self, find: &typed::Find, waits: bool, span: Span) -> (Step<'t>, Pattern) {
        let (cells, pattern) = self.cells_in_use(&find.rows);
        (
            self.planner.find(find, cells, FindSetting { waits, is_atomic: self.setting.is_atomic() }, span),
            pattern,
        )
    }

    fn action(&mut self, action: &'t typed::Action) -> Statement<'t> {
        let (planner, span) = (self.planner, action.span);
        let (step, binding) = match &action.kind {
            ActionKind::Print(values) => return Statement::Print(values, span),
            ActionKind::Assert(test) => return Statement::Assert(test, span),
            ActionKind::Emit(values) => return Statement::Emit(values, span),
            ActionKind::Eval(spawned, place) => {
                let known = self.spawned.get(&span).copied();
                let function =
                    known.unwrap_or_else(|| self.function(Role::Spawned, Setting::default(), span, spawned));
                self.spawned.insert(span, function);
                return Statement::Eval(function, *place, span);
            }
            ActionKind::Schedule(schedule) => {
                self.called.push(schedule.callee);
                self.stored.insert(schedule.callee);
                return Statement::Schedule(schedule, span);
            }
            ActionKind::Create(target) => (planner.create(*target, span), Binding::Nothing),
            ActionKind::Drop(target) => (planner.drop(*target, span), Binding::Nothing),
            ActionKind::Let(variable, value) => return Statement::Let(*variable, value, span),
            ActionKind::Insert(row, binders) => {
                let columns = planner.names[row.target.table].columns.iter().zip(binders).enumerate();
                let (returning, pattern): (Vec<_>, Pattern) = (columns
                    .filter(|(_, (_, binder))| self.is_used(**binder)))
                .map(|(position, (column, binder))| (position, (column.ty, *binder)))
                .unzip();
                let binding = if pattern.is_empty() { Binding::Nothing } else { Binding::Row(pattern) };
                (planner.insert(row, returning, self.repeats && !self.setting.is_atomic(), span), binding)
            }
            ActionKind::Upsert(row) => (planner.upsert(row, span), Binding::Nothing),
            ActionKind::Delete(rows) => (planner.delete(rows, span), Binding::Nothing),
            ActionKind::Update(rows, values) => (planner.update(rows, values, span), Binding::Nothing),
            ActionKind::Select(select) => (planner.select(select, span), Binding::Rows(select.result)),
            ActionKind::Aggr(rows, results) => {
                let pattern =
                    results.iter().map(|(aggregator, variable)| (aggregator.ty, *variable)).collect();
                (
                    planner.aggr(rows, results.iter().map(|(aggregator, _)| aggregator), span),
                    Binding::Row(pattern),
                )
            }
            ActionKind::Find(find) => {
                let (step, pattern) = self.find(find, true, span);
                (step, Binding::Row(pattern))
            }
        };
        Statement::Step(Box::new(self.in_context(step)), binding)
    }

    fn in_context(&self, step: Step<'t>) -> Step<'t> {
        let enclosure = self.setting.enclosure;
        let (choice, depends_on) = match enclosure {
            Enclosure::Caller => {
                (if matches!(step.work, Work::Find(_)) { ALL_CHOICES } else { 0 }, ALL_CHOICES)
            }
            Enclosure::None | Enclosure::Placed | Enclosure::Anywhere => {
                self.dependencies.get(&step.span).copied().unwrap_or_default()
            }
        };
        Step { enclosure, choice, depends_on, ..step }
    }
}

/// A body under construction, its last statement first.
#[derive(Default)]
struct Reversed<'t> {
    statements: Vec<Statement<'t>>,
    size: usize,
}

impl<'t> Reversed<'t> {
    fn push(&mut self, statement: Statement<'t>) {
        self.size += size(std::slice::from_ref(&statement));
        self.statements.push(statement);
    }

    fn finish(mut self) -> Vec<Statement<'t>> {
        self.statements.reverse();
        self.statements
    }
}

fn size(body: &[Statement<'_>]) -> usize {
    let mut statements = 0;
    walk(body, &mut |_| statements += 1);
    statements
}

/// Whether a process declares variables that would outlive it in a flat list of statements.
fn binds_for_continuation(process: &Process) -> bool {
    let binds = |action: &typed::Action| match &action.kind {
        ActionKind::Select(_) | ActionKind::Aggr(..) | ActionKind::Find(_) | ActionKind::Let(..) => true,
        ActionKind::Insert(_, binders) => !binders.is_empty(),
        ActionKind::Upsert(_)
        | ActionKind::Delete(_)
        | ActionKind::Update(..)
        | ActionKind::Create(_)
        | ActionKind::Drop(_)
        | ActionKind::Eval(..)
        | ActionKind::Schedule(_)
        | ActionKind::Print(_)
        | ActionKind::Assert(_)
        | ActionKind::Emit(_) => false,
    };
    match process {
        Process::Prefix(actions, then) => actions.iter().any(binds) || binds_for_continuation(then),
        Process::Sequence(steps) => steps.last().is_some_and(binds_for_continuation),
        Process::Nil
        | Process::Call(..)
        | Process::Foreach(_)
        | Process::If(..)
        | Process::IfFound(_)
        | Process::Atomic(_)
        | Process::Abort
        | Process::Fail(_) => false,
    }
}
