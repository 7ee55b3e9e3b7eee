//! Finds, in an `atomic` block, which choices of rows each action's waiting can depend on.
//!
//! Each `take` and `read` has a bit; from the 64th on they share the last. A
//! bit spreads through variables, through the tables that the block writes, and
//! through the conditions under which a step is reached. The runtime tries other
//! rows only for the bits of the action that waited. What one `take` leaves for
//! another of the same table is the runtime's to work out.
//!
//! Tables of one name count as one wherever they are, and the bits of an action's
//! place are among its conditions. Calls are not followed: what is in one, or
//! after one, may depend on every choice.

use rustc_hash::FxHashMap;

use crate::check::tree::{
    Action, ActionKind, Expr, Field, Find, Names, Origin, Place, Process, Query, TableId, TableRef,
    VariableId,
};
use crate::span::Span;

/// For the action at each span: its own bit, and those that it depends on.
pub(super) type Dependencies = FxHashMap<Span, (u64, u64)>;

pub(super) const ALL_CHOICES: u64 = u64::MAX;

/// `block` is the body of an outermost block.
pub(super) fn analyse(names: &Names, block: &Process, dependencies: &mut Dependencies) {
    Dataflow { names, dependencies, bits: FxHashMap::default(), choices: 0, growth: 0 }.process(block, 0);
}

/// Something that can vary with the rows that are chosen.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Location {
    Variable(VariableId),
    /// Whether a table exists.
    Existence(TableId),
    /// Its rows, apart from what was taken.
    Writes(TableId),
    Takes(TableId),
    /// Which `take`s of it are reached, and where.
    Takers(TableId),
    /// Whether the block gets this far without `abort`, `fail`, a broken rule or a failed `assert`.
    Reachability,
}

struct Dataflow<'d> {
    names: &'d Names,
    dependencies: &'d mut Dependencies,
    bits: FxHashMap<Location, u64>,
    choices: u32,
    /// Counts the times that `bits` has grown.
    growth: usize,
}

impl Dataflow<'_> {
    /// `control` holds the bits that decide whether `process` is reached.
    fn process(&mut self, process: &Process, control: u64) {
        match process {
            Process::Nil => {}
            Process::Call(..) => self.add(Location::Reachability, ALL_CHOICES),
            Process::Atomic(inner) => {
                // What decides its `abort` stays in `Reachability`, so all later actions depend on that.
                self.process(&inner.body, control);
                self.process(&inner.on_abort, control | self.of(Location::Reachability));
            }
            Process::Abort | Process::Fail(_) => self.add(Location::Reachability, control),
            Process::Prefix(actions, then) => {
                actions.iter().for_each(|action| self.action(action, control));
                self.process(then, control);
            }
            Process::Sequence(steps) => steps.iter().for_each(|step| self.process(step, control)),
            Process::If(branches, otherwise) => {
                let control = branches.iter().fold(control, |control, branch| {
                    let control = control | self.of_term(&branch.test);
                    self.process(&branch.then, control);
                    control
                });
                self.process(otherwise, control);
            }
            Process::IfFound(test) => {
                let control = control | self.choose(&test.find, test.span, control);
                self.process(&test.found, control);
                self.process(&test.missing, control);
            }
            Process::Foreach(each) => {
                let limit = each.limit.iter().flat_map(|limit| limit.exprs());
                let keys = self.of_terms(each.order.iter().map(|key| &key.key).chain(limit));
                let control = control | keys | self.read(&each.rows, each.head, control);
                // One round of the loop can affect the next.
                let mut seen = None;
                while seen.replace(self.growth) != Some(self.growth) {
                    self.process(&each.body, control);
                }
            }
        }
    }

    fn action(&mut self, action: &Action, control: u64) {
        let span = action.span;
        match &action.kind {
            ActionKind::Eval(..) | ActionKind::Schedule(_) | ActionKind::Print(_) | ActionKind::Emit(_) => {}
            ActionKind::Assert(test) => self.add(Location::Reachability, control | self.of_term(test)),
            ActionKind::Let(variable, value) => self.add(Location::Variable(*variable), self.of_term(value)),
            ActionKind::Create(target) | ActionKind::Drop(target) => {
                let control = control | self.of_places([*target]);
                self.waits_on(span, control | self.of(Location::Existence(target.table)));
                self.add(Location::Existence(target.table), control);
                self.write(target.table, Location::Writes, control);
            }
            ActionKind::Insert(row, _) | ActionKind::Upsert(row) => {
                let (table, control) = (row.target.table, control | self.of_places([row.target]));
                self.waits_on(span, control | self.of(Location::Existence(table)));
                // An `auto` key, and what an `upsert` does, depend on the rows that are there.
                let known = if self.names[table].key().is_some() { self.contents(table) } else { 0 };
                let bits = control | known | self.of_terms(row.values.iter().flatten());
                self.write(table, Location::Writes, bits);
                if let ActionKind::Insert(_, binders) = &action.kind {
                    binders
                        .iter()
                        .flatten()
                        .for_each(|variable| self.add(Location::Variable(*variable), bits));
                }
            }
            ActionKind::Delete(rows) => self.rewrite(rows, span, control, 0),
            ActionKind::Update(rows, values) => {
                self.rewrite(rows, span, control, self.of_terms(values.iter().flatten()))
            }
            ActionKind::Select(select) => {
                let exprs = select.fields.iter().flat_map(Field::exprs);
                let bits = self.of_terms(exprs) | self.read(&select.rows, span, control);
                self.add(Location::Variable(select.result), bits);
            }
            ActionKind::Aggr(rows, results) => {
                let bits = self.read(rows, span, control);
                for (aggregator, variable) in results {
                    variable.inspect(|variable| {
                        self.add(Location::Variable(*variable), bits | self.of_terms(aggregator.exprs()))
                    });
                }
            }
            ActionKind::Find(find) => _ = self.choose(find, span, control),
        }
    }

    /// Gives what it depends on whether there is a row, and which.
    fn choose(&mut self, find: &Find, span: Span, control: u64) -> u64 {
        let own = &mut self.dependencies.entry(span).or_default().0;
        if *own == 0 {
            *own = 1 << self.choices.min(u64::BITS - 1);
            self.choices += 1;
        }
        let (own, rows) = (*own, &find.rows);
        let terms = self.of_terms(rows.tests().chain(find.order.iter().map(|key| &key.key)));
        let place = self.of_places(rows.stored());
        let (mut bits, control) = (own | terms | place, control | place);
        for table in stored_tables(rows) {
            if !find.order.is_empty() {
                // A `take` that did not happen here could have put another row first.
                self.waits_on(span, self.of(Location::Takers(table)));
            }
            self.waits_on(
                span,
                control | terms | self.of(Location::Existence(table)) | self.of(Location::Writes(table)),
            );
            bits |= self.contents(table);
            if find.removes {
                self.write(table, Location::Takes, own | control);
                self.add(Location::Takers(table), control);
            }
        }
        for variable in rows.sources[0].columns.iter().filter_map(|(_, variable)| *variable) {
            self.add(Location::Variable(variable), own);
        }
        bits
    }

    fn rewrite(&mut self, rows: &Query, span: Span, control: u64, values: u64) {
        let bits = control | values | self.read(rows, span, control);
        stored_tables(rows).for_each(|table| self.write(table, Location::Writes, bits));
    }

    /// Whether the write breaks a rule depends on it, and on the tables that the rules connect.
    fn write(&mut self, table: TableId, location: fn(TableId) -> Location, bits: u64) {
        let tables = self.names.tables.iter();
        let referring = tables
            .filter(|other| other.references().any(|(_, target)| target == table))
            .map(|other| other.id);
        let connected: Vec<_> =
            self.names[table].references().map(|(_, target)| target).chain(referring).collect();
        if self.names[table].has_constraints() {
            let contents =
                connected.into_iter().fold(self.contents(table), |bits, other| bits | self.contents(other));
            self.add(Location::Reachability, bits | contents);
        }
        self.add(location(table), bits);
    }

    fn contents(&self, table: TableId) -> u64 {
        self.of(Location::Existence(table))
            | self.of(Location::Writes(table))
            | self.of(Location::Takes(table))
    }

    /// Notes what a query's waiting depends on, and gives what its rows depend on.
    fn read(&mut self, rows: &Query, span: Span, control: u64) -> u64 {
        let places = self.of_places(rows.stored());
        self.waits_on(
            span,
            stored_tables(rows)
                .fold(control | places, |bits, table| bits | self.of(Location::Existence(table))),
        );
        rows.sources.iter().fold(places | self.of_terms(rows.tests()), |bits, source| match source.origin {
            Origin::Stored(target) => {
                bits | self.of(Location::Writes(target.table)) | self.of(Location::Takes(target.table))
            }
            Origin::Variable(variable) => bits | self.of(Location::Variable(variable)),
            Origin::Literal(_) => bits,
        })
    }

    fn waits_on(&mut self, span: Span, bits: u64) {
        self.dependencies.entry(span).or_default().1 |= bits | self.of(Location::Reachability);
    }

    fn add(&mut self, location: Location, bits: u64) {
        let known = self.bits.entry(location).or_default();
        self.growth += usize::from(bits & !*known != 0);
        *known |= bits;
    }

    fn of(&self, location: Location) -> u64 {
        self.bits.get(&location).copied().unwrap_or(0)
    }

    fn of_places(&self, targets: impl IntoIterator<Item = TableRef>) -> u64 {
        targets.into_iter().fold(0, |bits, target| match target.place {
            Place::Held(variable) => bits | self.of(Location::Variable(variable)),
            Place::Here | Place::Fixed(_) => bits,
        })
    }

    fn of_term(&self, term: &Expr) -> u64 {
        term.variables().into_iter().fold(0, |bits, variable| bits | self.of(Location::Variable(variable)))
    }

    fn of_terms<'e>(&self, terms: impl IntoIterator<Item = &'e Expr>) -> u64 {
        terms.into_iter().fold(0, |bits, term| bits | self.of_term(term))
    }
}

fn stored_tables(rows: &Query) -> impl Iterator<Item = TableId> {
    rows.stored().map(|target| target.table)
}
