//! Random specifications. Each is a function of its seed alone.
//!
//! The generator writes text and uses nothing of the compiler's, so a net that
//! the checker refuses shows a fault in one of the two.

mod body;
#[cfg(test)]
mod coverage;
mod damage;
mod model;
mod spec;

use fastrand::Rng;

use body::Generator;
pub use damage::{broken_text, random_text};
use spec::specification;

/// A small well-typed net in which every run ends. Those of odd seeds have processes that race.
///
/// It is one file and has no `extern`, which the reference semantics could not run.
pub fn net(seed: u64) -> String {
    specification(&mut Generator::new(seed, None))
}

/// A net like that of `seed`, with one mutation: an operand of another type, a field too many, and so on. Its
/// names still resolve. Most are ill typed, though a mutation can be harmless, as in a `print`.
pub fn mutant(seed: u64) -> String {
    let mut original = Generator::new(seed, None);
    specification(&mut original);
    let mutation = Rng::with_seed(!seed).u32(..original.mutation_sites);
    specification(&mut Generator::new(seed, Some(mutation)))
}

/// The seeds for a test: `usual` of them from 0, unless `KDB_TEST_NETS` or `KDB_TEST_SEED` is set.
pub fn seeds(usual: u64) -> std::ops::Range<u64> {
    crate::seeds("KDB_TEST_NETS", usual)
}
