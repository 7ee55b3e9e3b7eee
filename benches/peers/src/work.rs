//! What a comparison is made of: data, contenders and targets.

use std::hash::{DefaultHasher, Hash, Hasher as _};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::Result;
use serde::{Deserialize, Serialize};

/// One job, which every contender does.
pub struct Work {
    pub name: &'static str,
    pub title: &'static str,
    /// What a contender's time is given for.
    pub unit: &'static str,
    pub data: &'static Data,
    pub contenders: &'static [Contender],
    pub targets: &'static [Target],
}

/// Files that are made once, for all the works that name them.
pub struct Data {
    pub name: &'static str,
    pub prepare: fn(&Setup) -> Result<()>,
}

pub struct Contender {
    pub name: &'static str,
    /// Opens what it needs, which is not timed.
    pub start: fn(&Setup) -> Result<Rounds>,
}

/// Does the job once at each call.
pub type Rounds = Box<dyn FnMut() -> Result<Round>>;

/// The contender `ours` is to reach `ratio` times the speed of `peer`.
pub struct Target {
    pub ours: &'static str,
    pub peer: &'static str,
    pub ratio: f64,
}

#[derive(Clone)]
pub struct Setup {
    /// Holds the work's [`Data`].
    pub folder: PathBuf,
    pub scale: i64,
}

impl Setup {
    pub fn new(root: &Path, data: &Data, scale: i64) -> Self {
        Self { folder: root.join(format!("{}-{scale}", data.name)), scale }
    }
}

#[derive(Serialize, Deserialize)]
pub struct Round {
    /// For each unit of the work.
    pub seconds: f64,
    /// A digest, in which all contenders must agree.
    pub answer: u64,
    /// Given by a contender whose work is done by other processes.
    pub peak_bytes: Option<u64>,
    /// What one unit of the work sends between nodes.
    pub wire_bytes: Option<usize>,
}

impl Round {
    /// The order of the `answer`'s rows does not count.
    pub fn new(elapsed: Duration, units: i64, answer: impl IntoIterator<Item: Hash>) -> Self {
        let digests = answer.into_iter().map(|row| {
            let mut hasher = DefaultHasher::new();
            row.hash(&mut hasher);
            hasher.finish()
        });
        let seconds = elapsed.as_secs_f64() / units as f64;
        Self { seconds, answer: digests.fold(0, u64::wrapping_add), peak_bytes: None, wire_bytes: None }
    }
}

pub fn timed<T>(job: impl FnOnce() -> Result<T>) -> Result<(Duration, T)> {
    let start = Instant::now();
    job().map(|result| (start.elapsed(), result))
}

/// The `step`th of a sequence of numbers below `bound` that jumps about, and is the same in every run.
pub fn scattered(step: i64, bound: i64) -> i64 {
    ((step as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 33) as i64 % bound
}
