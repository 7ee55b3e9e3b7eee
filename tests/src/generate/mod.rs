//! Random specifications. Each is a function of its seed alone.
//!
//! The generator writes text and uses nothing of the compiler's, so a net that
//! the checker refuses shows a fault in one of the two.

mod action;
mod constants;
#[cfg(test)]
mod coverage;
mod damage;
mod expr;
mod finale;
mod layout;
mod loops;
mod names;
mod operations;
mod predicate;
mod process;
mod query;
mod race;
mod rules;
mod schema;
mod select;
mod tables;
mod template;
mod types;

use std::ops::RangeInclusive;

pub use damage::{broken_text, random_text};
use fastrand::Rng;
use schema::{Procedure, Schema, Table};
use types::{Base, Type};

/// A small well-typed net in which every run ends. Those of odd seeds have processes that race.
///
/// It is one file and has no `extern`, which the reference semantics could not run.
pub fn net(seed: u64) -> String {
    Generator::new(seed, None).specification()
}

/// A net like that of `seed`, with one slip: an operand of another type, a field too many, and so
/// on. Its names still resolve. Most are ill typed, though a slip can be harmless, as in a `print`.
pub fn mutant(seed: u64) -> String {
    let mut faithful = Generator::new(seed, None);
    faithful.specification();
    let slip = Rng::with_seed(!seed).u32(..faithful.chances_to_slip);
    Generator::new(seed, Some(slip)).specification()
}

/// The seeds for a test: `usual` of them from 0, unless `KDB_TEST_NETS` or `KDB_TEST_SEED` is set.
pub fn seeds(usual: u64) -> std::ops::Range<u64> {
    crate::seeds("KDB_TEST_NETS", usual)
}

struct Generator {
    rng: Rng,
    is_concurrent: bool,
    /// The types of its columns and parameters, some of them repeated.
    palette: Vec<Base>,
    /// The type whose values may be near the ends of its range. They make many runs fault early.
    extremes: Option<Base>,
    /// Whether it may use `now()`.
    has_clock: bool,
    /// Whether to write `∧` for `and`, and so on.
    uses_signs: bool,
    /// Those that the text being written can name.
    localities: Vec<String>,
    /// The names that no variable may take: every locality's, seen from here or not.
    reserved: Vec<String>,
    tables: Vec<Table>,
    /// Those that are written so far.
    procedures: Vec<Procedure>,
    procedure_names: Vec<String>,
    scope: Vec<Variable>,
    context: Context,
    /// How many more choices, between rows or orders, the net may hold. Each multiplies its states.
    choices_left: u32,
    /// Keys of the ledger's rows that have been used for a handshake.
    handshakes: u32,
    chances_to_slip: u32,
    slip: Option<u32>,
}

#[derive(Clone)]
struct Variable {
    name: String,
    holds: Holds,
}

#[derive(Clone, PartialEq)]
enum Holds {
    Value(Type),
    /// The result of a `select`, or a table that was passed.
    Rows(Schema),
}

/// What encloses the text being written.
#[derive(Clone, Default)]
struct Context {
    /// Processes around it.
    depth: u32,
    /// Whether it may run more than once, so that its choices multiply.
    repeats: bool,
    /// Whether it is in a loop that repeats. Inserts there could double a table again and again.
    compounds: bool,
    /// Whether other processes run beside it, so that each step multiplies the states.
    races: bool,
    /// Whether the run has done its work, so that a fault or a broken rule hides nothing.
    is_reckless: bool,
    /// Whether it is the test of a `take` or a `read` that waits.
    waits: bool,
    is_in_check: bool,
    /// The place of the `atomic` block.
    block: Option<String>,
    /// What the procedure emits.
    result: Option<Vec<Type>>,
}

impl Generator {
    fn new(seed: u64, slip: Option<u32>) -> Self {
        let mut rng = Rng::with_seed(seed);
        Self {
            is_concurrent: seed % 2 == 1,
            palette: Vec::new(),
            extremes: None,
            has_clock: rng.u32(..100) < 40,
            uses_signs: rng.u32(..100) < 15,
            rng,
            localities: Vec::new(),
            reserved: Vec::new(),
            tables: Vec::new(),
            procedures: Vec::new(),
            procedure_names: Vec::new(),
            scope: Vec::new(),
            context: Context::default(),
            choices_left: if seed % 2 == 1 { 1 } else { 2 },
            handshakes: 0,
            chances_to_slip: 0,
            slip,
        }
    }

    /// All draws are of 32 bits, so that a seed means the same net on every machine.
    fn number(&mut self, range: RangeInclusive<usize>) -> usize {
        self.rng.u32(*range.start() as u32..=*range.end() as u32) as usize
    }

    fn chance(&mut self, percent: usize) -> bool {
        self.number(1..=100) <= percent
    }

    fn pick<T: Clone>(&mut self, options: &[T]) -> T {
        options[self.number(0..=options.len() - 1)].clone()
    }

    fn pick_any<T: Clone>(&mut self, options: &[T]) -> Option<T> {
        (!options.is_empty()).then(|| self.pick(options))
    }

    fn weighted<T: Copy>(&mut self, options: &[(usize, T)]) -> T {
        self.weighted_any(options).expect("some option has a weight")
    }

    fn weighted_any<T: Copy>(&mut self, options: &[(usize, T)]) -> Option<T> {
        let total: usize = options.iter().map(|(weight, _)| weight).sum();
        let (ticket, mut sold) = (self.number(0..=total.checked_sub(1)?), 0);
        options.iter().find_map(|&(weight, option)| {
            sold += weight;
            (ticket < sold).then_some(option)
        })
    }

    fn several<T>(&mut self, count: RangeInclusive<usize>, mut one: impl FnMut(&mut Self) -> T) -> Vec<T> {
        (0..self.number(count)).map(|_| one(self)).collect()
    }

    fn shuffle<T>(&mut self, items: &mut [T]) {
        (1..items.len()).for_each(|last| items.swap(last, self.number(0..=last)));
    }

    /// Runs `inside` in another context. What it binds or narrows is forgotten afterwards.
    fn within<T>(&mut self, context: Context, inside: impl FnOnce(&mut Self) -> T) -> T {
        let (outer, variables) = (std::mem::replace(&mut self.context, context), self.scope.clone());
        let result = inside(self);
        self.scope = variables;
        self.context = outer;
        result
    }

    fn scoped<T>(&mut self, inside: impl FnOnce(&mut Self) -> T) -> T {
        self.within(self.context.clone(), inside)
    }

    /// Whether the net can afford one more choice here. If so, it is counted.
    fn may_choose(&mut self) -> bool {
        let may = self.choices_left > 0 && !self.context.repeats;
        self.choices_left -= u32::from(may);
        may
    }

    /// Whether this is where a mutant goes wrong.
    fn slips(&mut self) -> bool {
        self.chances_to_slip += 1;
        self.slip == Some(self.chances_to_slip - 1)
    }

    /// The list with commas, or by a slip with its last item gone or `extra` after it.
    fn counted_list(&mut self, mut items: Vec<String>, extra: &str) -> String {
        if self.slips() {
            if items.len() > 1 && self.chance(50) {
                items.pop();
            } else {
                items.push(extra.to_owned());
            }
        }
        items.join(", ")
    }
}
