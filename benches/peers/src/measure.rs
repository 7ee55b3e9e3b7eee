//! Runs the contenders of one work in turns, and compares their answers.

use std::fs::{self, File};
use std::path::Path;

use anyhow::{Result, ensure};

use crate::work::{Setup, Target, Work};
use crate::worker::Worker;

pub struct Measured {
    pub work: &'static Work,
    /// In the order of the work's contenders.
    pub records: Vec<Record>,
}

#[derive(Clone, Default)]
pub struct Record {
    /// For a unit of the work, in each round.
    pub seconds: Vec<f64>,
    pub peak_bytes: u64,
    pub wire_bytes: Option<usize>,
}

pub struct Spread {
    pub least: f64,
    pub median: f64,
    pub most: f64,
}

impl Spread {
    pub fn of(values: impl IntoIterator<Item = f64>) -> Self {
        let mut sorted: Vec<_> = values.into_iter().collect();
        sorted.sort_by(f64::total_cmp);
        let last = sorted.len() - 1;
        let median = sorted[last / 2].midpoint(sorted[last.div_ceil(2)]);
        Self { least: sorted[0], median, most: sorted[last] }
    }
}

impl Measured {
    /// Divides round by round, so that a slow spell of the machine falls on both sides.
    pub fn ratio(&self, target: &Target) -> Spread {
        let seconds = |name| {
            let position = self.work.contenders.iter().position(|contender| contender.name == name);
            &self.records[position.expect("a target names contenders of its work")].seconds
        };
        Spread::of(seconds(target.peer).iter().zip(seconds(target.ours)).map(|(peer, ours)| peer / ours))
    }
}

pub fn measure(work: &'static Work, root: &Path, scale: i64, rounds: u32) -> Result<Measured> {
    prepare(work, &Setup::new(root, work.data, scale))?;
    eprintln!("Running {}", work.name);
    let workers = work.contenders.iter().map(|contender| Worker::start(work, contender, root, scale));
    let mut workers = workers.collect::<Result<Vec<_>>>()?;
    let mut records = vec![Record::default(); workers.len()];
    for number in 0..=rounds as usize {
        let mut first = None;
        // Each round starts with another contender.
        for turn in (0..workers.len()).cycle().skip(number).take(workers.len()) {
            let (name, round) = (work.contenders[turn].name, workers[turn].round()?);
            let (first_name, answer) = *first.get_or_insert((name, round.answer));
            ensure!(round.answer == answer, "`{name}` and `{first_name}` give different answers");
            records[turn].peak_bytes = round.peak_bytes.unwrap_or_default();
            records[turn].wire_bytes = round.wire_bytes;
            records[turn].seconds.extend((number > 0).then_some(round.seconds));
        }
    }
    Ok(Measured { work, records })
}

fn prepare(work: &Work, setup: &Setup) -> Result<()> {
    let marker = setup.folder.join("prepared");
    if !marker.exists() {
        eprintln!("Preparing {}", work.data.name);
        _ = fs::remove_dir_all(&setup.folder);
        fs::create_dir_all(&setup.folder)?;
        (work.data.prepare)(setup)?;
        // Otherwise the first commits would wait for these files to reach the disk.
        nix::unistd::syncfs(File::create(marker)?)?;
    }
    Ok(())
}
