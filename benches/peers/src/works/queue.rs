//! A queue with many waiting takers, against the same queue with few.

use anyhow::Result;

use crate::work::{Contender, Data, Round, Rounds, Setup, Target, Work, timed};

kdb_macros::klaim_db! { mod queue = "specs/queue.kdb"; }

pub static WORK: Work = Work {
    name: "queue",
    title: "A queue",
    unit: "job",
    data: &Data { name: "queue", prepare: |_| Ok(()) },
    contenders: &[
        Contender { name: "many-takers", start: |setup| with_takers(setup, 1000 * setup.scale) },
        Contender { name: "ten-takers", start: |setup| with_takers(setup, 10) },
    ],
    targets: &[Target { ours: "many-takers", peer: "ten-takers", ratio: 0.5 }],
};

const JOBS: i64 = 3000;

fn with_takers(setup: &Setup, takers: i64) -> Result<Rounds> {
    let net = queue::Net::open(setup.folder.join(format!("net-{}", std::process::id())))?;
    queue::blocking::hire(&net, takers)?;
    let jobs = JOBS * setup.scale;
    Ok(Box::new(move || {
        let (elapsed, rows) = timed(|| Ok(queue::blocking::work(&net, 0, jobs, 0)?))?;
        Ok(Round::new(elapsed, jobs, rows.iter().map(|row| row.total)))
    }))
}
