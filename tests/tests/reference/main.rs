//! Tests of the reference semantics, and of the front end against it.
//!
//! `KDB_TEST_NETS` sets how many random nets each test takes, and `KDB_TEST_SEED` the first seed.

mod blocks;
mod cases;
mod fuzz;
mod generated;
mod latitude;
mod layout;
mod modules;
mod monitors;
mod queries;
mod rules;
mod search;
mod support;
mod tables;
mod two_phase_commit;
mod values;
