//! The five transactions of TPC-C, against PostgreSQL at `SERIALIZABLE`.

mod copy;
mod inputs;
mod klaim;
mod peer;
mod rounds;

use crate::work::{Contender, Data, Target, Work};

pub static WORK: Work = Work {
    name: "tpcc",
    title: "TPC-C with 8 warehouses and 32 clients",
    unit: "transaction",
    data: &Data { name: "tpcc", prepare: klaim::prepare },
    contenders: &[
        Contender { name: "klaim", start: klaim::start },
        // The clients of a warehouse share a connection, so they never make each other start again.
        Contender { name: "postgres-8", start: |setup| peer::start(setup, inputs::WAREHOUSES as usize) },
        Contender { name: "postgres-32", start: |setup| peer::start(setup, inputs::CLIENTS) },
    ],
    targets: &[
        Target { ours: "klaim", peer: "postgres-8", ratio: 1.5 },
        Target { ours: "klaim", peer: "postgres-32", ratio: 1.5 },
    ],
};
