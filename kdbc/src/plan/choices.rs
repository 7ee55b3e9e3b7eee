//! Finds, in an `atomic` block, which choices of rows each action's waiting can depend on.
//!
//! Each `take` and `read` has a bit; from the 64th on they share the last. A
//! bit spreads through variables, through the tables that the block writes, and
//! through the conditions under which a step is reached. The runtime tries other
//! rows only for the bits of the action that waited. What one `take` leaves for
//! another of the same table is the runtime's to work out.

use rustc_hash::FxHashMap;

use crate::check::tree::{Action, ActionKind, Field, Origin, Process, Query, TableId, Term, VariableId};
use crate::source::Span;

/// For the action at each span: its own bit, and those that it depends on.
pub(super) type Dependencies = FxHashMap<Span, (u64, u64)>;

pub(super) fn analyse(block: &Process, dependencies: &mut Dependencies) {
    Spread { dependencies, bits: FxHashMap::default(), choices: 0, growth: 0 }.process(block, 0);
}

/// Something that can vary with the rows that are chosen.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Carrier {
    Variable(VariableId),
    /// Whether a table exists.
    Existence(TableId),
    /// Its rows, apart from what was taken.
    Writes(TableId),
    Takes(TableId),
    /// Whether the block gets this far without `abort` or a failed `assert`.
    Survival,
}

struct Spread<'d> {
    dependencies: &'d mut Dependencies,
    bits: FxHashMap<Carrier, u64>,
    choices: u32,
    /// Counts the times that `bits` has grown.
    growth: usize,
}

impl Spread<'_> {
    /// `control` holds the bits that decide whether `process` is reached.
    fn process(&mut self, process: &Process, control: u64) {
        match process {
            Process::Nil | Process::Call(..) | Process::Atomic(_) => {}
            Process::Abort => self.add(Carrier::Survival, control),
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
            Process::Foreach(each) => {
                let keys = each.order.iter().fold(0, |bits, key| bits | self.of_term(&key.key));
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
            ActionKind::Eval(..) | ActionKind::Print(_) | ActionKind::Emit(_) => {}
            ActionKind::Assert(test) => self.add(Carrier::Survival, control | self.of_term(test)),
            ActionKind::Create(target) | ActionKind::Drop(target) => {
                self.waits_on(span, control | self.of(Carrier::Existence(target.table)));
                self.add(Carrier::Existence(target.table), control);
                self.add(Carrier::Writes(target.table), control);
            }
            ActionKind::Insert(target, row) => {
                self.waits_on(span, control | self.of(Carrier::Existence(target.table)));
                self.add(Carrier::Writes(target.table), control | self.of_terms(row));
            }
            ActionKind::Delete(rows) => self.rewrite(rows, span, control, 0),
            ActionKind::Update(rows, values) => {
                self.rewrite(rows, span, control, self.of_terms(values.iter().flatten()))
            }
            ActionKind::Select(rows, fields, result) => {
                let exprs = fields.iter().flat_map(Field::exprs);
                let bits = self.of_terms(exprs) | self.read(rows, span, control);
                self.add(Carrier::Variable(*result), bits);
            }
            ActionKind::Aggr(rows, results) => {
                let bits = self.read(rows, span, control);
                for (aggregator, variable) in results {
                    variable.inspect(|variable| {
                        self.add(Carrier::Variable(*variable), bits | self.of_terms(aggregator.exprs()))
                    });
                }
            }
            ActionKind::Take(rows) => self.choose(rows, span, control, true),
            ActionKind::Read(rows) => self.choose(rows, span, control, false),
        }
    }

    fn choose(&mut self, rows: &Query, span: Span, control: u64, removes: bool) {
        let own = &mut self.dependencies.entry(span).or_default().0;
        if *own == 0 {
            *own = 1 << self.choices.min(u64::BITS - 1);
            self.choices += 1;
        }
        let own = *own;
        for table in stored_tables(rows) {
            let contents = self.of(Carrier::Existence(table)) | self.of(Carrier::Writes(table));
            self.waits_on(span, control | contents | self.of_term(&rows.predicate));
            if removes {
                self.add(Carrier::Takes(table), own | control);
            }
        }
        for variable in rows.sources[0].columns.iter().filter_map(|(_, variable)| *variable) {
            self.add(Carrier::Variable(variable), own);
        }
    }

    fn rewrite(&mut self, rows: &Query, span: Span, control: u64, values: u64) {
        let bits = control | values | self.read(rows, span, control);
        stored_tables(rows).for_each(|table| self.add(Carrier::Writes(table), bits));
    }

    /// Notes what a query's waiting depends on, and gives what its rows depend on.
    fn read(&mut self, rows: &Query, span: Span, control: u64) -> u64 {
        self.waits_on(
            span,
            stored_tables(rows).fold(control, |bits, table| bits | self.of(Carrier::Existence(table))),
        );
        rows.sources.iter().fold(self.of_term(&rows.predicate), |bits, source| match source.origin {
            Origin::Stored(target) => {
                bits | self.of(Carrier::Writes(target.table)) | self.of(Carrier::Takes(target.table))
            }
            Origin::Variable(variable) => bits | self.of(Carrier::Variable(variable)),
            Origin::Literal(_) => bits,
        })
    }

    fn waits_on(&mut self, span: Span, bits: u64) {
        self.dependencies.entry(span).or_default().1 |= bits | self.of(Carrier::Survival);
    }

    fn add(&mut self, carrier: Carrier, bits: u64) {
        let known = self.bits.entry(carrier).or_default();
        self.growth += usize::from(bits & !*known != 0);
        *known |= bits;
    }

    fn of(&self, carrier: Carrier) -> u64 {
        self.bits.get(&carrier).copied().unwrap_or(0)
    }

    fn of_term(&self, term: &impl Term) -> u64 {
        term.variables().into_iter().fold(0, |bits, variable| bits | self.of(Carrier::Variable(variable)))
    }

    fn of_terms<'e, T: Term + 'e>(&self, terms: impl IntoIterator<Item = &'e T>) -> u64 {
        terms.into_iter().fold(0, |bits, term| bits | self.of_term(term))
    }
}

fn stored_tables(rows: &Query) -> impl Iterator<Item = TableId> {
    rows.sources.iter().filter_map(|source| Some(source.origin.stored()?.table))
}
