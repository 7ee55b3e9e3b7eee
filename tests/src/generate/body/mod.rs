//! Writes the text of processes and of all that stands in them. Each file adds its constructs to [`Generator`].

mod action;
mod choice;
pub mod constants;
mod expr;
mod loops;
pub mod names;
mod predicate;
mod process;
mod query;
mod rules;
mod select;
mod stored_calls;
mod template;

use std::ops::RangeInclusive;

use fastrand::Rng;

use super::model::schema::{Holds, Procedure, Table};
use super::model::types::{Base, Type};

pub struct Generator {
    pub rng: Rng,
    pub is_concurrent: bool,
    /// The types of its columns and parameters, some of them repeated.
    pub bases: Vec<Base>,
    /// The type whose values may be near the ends of its range. They make many runs fault early.
    pub extremes: Option<Base>,
    /// Whether it may use `now()`.
    pub has_clock: bool,
    /// Whether to write `∧` for `and`, and so on.
    pub uses_signs: bool,
    /// Those that the text being written can name.
    pub localities: Vec<String>,
    /// The names that no variable may take: every locality's, seen from here or not.
    pub reserved: Vec<String>,
    pub tables: Vec<Table>,
    /// Those that are written so far.
    pub procedures: Vec<Procedure>,
    pub procedure_names: Vec<String>,
    /// A procedure that is only ever scheduled, and signals its end. It is not among the others.
    pub job: Option<Procedure>,
    pub scope: Vec<Variable>,
    pub context: Context,
    /// How many more choices, between rows or orders, the net may hold. Each multiplies its states.
    pub choices_left: u32,
    /// Keys of the ledger's rows that have been used for a handshake.
    pub handshakes: u32,
    pub mutation_sites: u32,
    pub mutation: Option<u32>,
}

#[derive(Clone)]
pub struct Variable {
    pub name: String,
    pub holds: Holds,
}

/// What encloses the text being written.
#[derive(Clone, Default)]
pub struct Context {
    /// Processes around it.
    pub depth: u32,
    /// Whether it may run more than once, so that its choices multiply.
    pub repeats: bool,
    /// Whether it is in a loop that repeats. Inserts there could double a table again and again.
    pub compounds: bool,
    /// Whether other processes run beside it, so that each step multiplies the states.
    pub races: bool,
    /// Whether the run has done its work, so that a fault or a broken rule hides nothing.
    pub may_fault: bool,
    /// Whether it is the test of a `take` or a `read` that waits.
    pub waits: bool,
    pub is_in_check: bool,
    /// Whether it may run inside an `atomic` block, if only through a call.
    pub is_atomic: bool,
    /// Whether a block is around it in its own text.
    pub may_abort: bool,
    /// The place of the innermost block, if it has one.
    pub block: Option<String>,
    /// What the procedure emits.
    pub result: Option<Vec<Type>>,
}

impl Context {
    /// That of the body of a block here.
    pub fn in_block(&self, place: Option<&str>) -> Self {
        Self { is_atomic: true, may_abort: true, block: place.map(str::to_owned), ..self.clone() }
    }
}

/// A block without its `or`.
pub fn block(body: &str, place: Option<&str>) -> String {
    format!("atomic({body}){}", place.map(|place| format!("@{place}")).unwrap_or_default())
}

impl Generator {
    pub fn new(seed: u64, mutation: Option<u32>) -> Self {
        let mut rng = Rng::with_seed(seed);
        Self {
            is_concurrent: seed % 2 == 1,
            bases: Vec::new(),
            extremes: None,
            has_clock: rng.u32(..100) < 40,
            uses_signs: rng.u32(..100) < 15,
            rng,
            localities: Vec::new(),
            reserved: Vec::new(),
            tables: Vec::new(),
            procedures: Vec::new(),
            procedure_names: Vec::new(),
            job: None,
            scope: Vec::new(),
            context: Context::default(),
            choices_left: if seed % 2 == 1 { 1 } else { 2 },
            handshakes: 0,
            mutation_sites: 0,
            mutation,
        }
    }

    /// All draws are of 32 bits, so that a seed means the same net on every machine.
    pub fn number(&mut self, range: RangeInclusive<usize>) -> usize {
        self.rng.u32(*range.start() as u32..=*range.end() as u32) as usize
    }

    pub fn chance(&mut self, percent: usize) -> bool {
        self.number(1..=100) <= percent
    }

    pub fn pick<T: Clone>(&mut self, options: &[T]) -> T {
        options[self.number(0..=options.len() - 1)].clone()
    }

    pub fn pick_any<T: Clone>(&mut self, options: &[T]) -> Option<T> {
        (!options.is_empty()).then(|| self.pick(options))
    }

    pub fn weighted<T: Copy>(&mut self, options: &[(usize, T)]) -> T {
        self.weighted_any(options).expect("some option has a weight")
    }

    pub fn weighted_any<T: Copy>(&mut self, options: &[(usize, T)]) -> Option<T> {
        let total: usize = options.iter().map(|(weight, _)| weight).sum();
        let (ticket, mut sold) = (self.number(0..=total.checked_sub(1)?), 0);
        options.iter().find_map(|&(weight, option)| {
            sold += weight;
            (ticket < sold).then_some(option)
        })
    }

    pub fn several<T>(
        &mut self,
        count: RangeInclusive<usize>,
        mut one: impl FnMut(&mut Self) -> T,
    ) -> Vec<T> {
        (0..self.number(count)).map(|_| one(self)).collect()
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        (1..items.len()).for_each(|last| items.swap(last, self.number(0..=last)));
    }

    /// Runs `inside` in another context. What it binds or narrows is forgotten afterwards.
    pub fn within<T>(&mut self, context: Context, inside: impl FnOnce(&mut Self) -> T) -> T {
        let (outer, variables) = (std::mem::replace(&mut self.context, context), self.scope.clone());
        let result = inside(self);
        self.scope = variables;
        self.context = outer;
        result
    }

    pub fn scoped<T>(&mut self, inside: impl FnOnce(&mut Self) -> T) -> T {
        self.within(self.context.clone(), inside)
    }

    /// Whether the net can afford one more choice here. If so, it is counted.
    pub fn may_choose(&mut self) -> bool {
        let may = self.choices_left > 0 && !self.context.repeats;
        self.choices_left -= u32::from(may);
        may
    }

    /// Whether this is where a mutant goes wrong.
    pub fn mutates(&mut self) -> bool {
        self.mutation_sites += 1;
        self.mutation == Some(self.mutation_sites - 1)
    }

    /// The list with commas, or in a mutant with its last item gone or `extra` after it.
    pub fn counted_list(&mut self, mut items: Vec<String>, extra: &str) -> String {
        if self.mutates() {
            if items.len() > 1 && self.chance(50) {
                items.pop();
            } else {
                items.push(extra.to_owned());
            }
        }
        items.join(", ")
    }
}
