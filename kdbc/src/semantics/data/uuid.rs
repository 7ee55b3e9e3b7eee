//! Where `uuid()` gets its values.
//!
//! A counter in the net would make every order of two processes a state of its
//! own. So each frame has a seed, which it splits whenever it shares it, and a
//! UUID depends only on the way by which its own process came to make it.

use super::value::Value;
use crate::span::Span;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Seed(u64);

impl Seed {
    /// The seed of what comes after a use of this one.
    pub fn next(self) -> Self {
        self.mixed(0)
    }

    /// The seed of one of the processes that start here.
    pub fn part(self, number: usize) -> Self {
        self.mixed(1).mixed(number as u64)
    }

    /// The seed of a round of a loop. It is the same in any order of the rounds.
    pub fn round(self, row: &[Value]) -> Self {
        super::value::row_literal(row).bytes().fold(self.mixed(2), |seed, byte| seed.mixed(byte.into()))
    }

    /// A version 4 UUID for the call at `span`. One step makes each call at most once.
    pub fn uuid(self, span: Span) -> String {
        let bits = fastrand::Rng::with_seed(self.mixed(3).mixed(span.start() as u64).0).u128(..);
        let hex = format!("{:032x}", bits & !(0xf << 76 | 0x3 << 62) | 0x4 << 76 | 0x2 << 62);
        [&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-")
    }

    fn mixed(self, label: u64) -> Self {
        let scramble = |bits| fastrand::Rng::with_seed(bits).u64(..);
        Self(scramble(scramble(self.0) ^ label))
    }
}
