//! Calls that are stored and then run exactly once: their speed against DBOS, and their memory.

mod callers;
mod dbos;
mod klaim;
pub mod pending;

use crate::work::{Contender, Data, Target, Work};

pub static WORK: Work = Work {
    name: "stored-calls",
    title: "32 callers that store calls",
    unit: "call",
    data: &Data { name: "stored-calls", prepare: |_| Ok(()) },
    contenders: &[
        Contender { name: "here", start: klaim::here },
        Contender { name: "elsewhere", start: klaim::elsewhere },
        Contender { name: "dbos", start: dbos::start },
    ],
    targets: &[
        Target { ours: "here", peer: "dbos", ratio: 5.0 },
        Target { ours: "elsewhere", peer: "dbos", ratio: 5.0 },
    ],
};
