//! The comparisons. Each file has one work, or the data that several share.

mod add_column;
mod branches;
mod case_study;
mod catalogue;
mod chinook;
pub mod http;
mod import;
mod point_read;
mod queue;
mod rebuild;
pub mod remote;
mod rows;
mod stored_calls;
mod tpcc;
mod tpch;
mod tpch_data;
mod transfers;
mod write_loop;

use crate::work::Work;

pub fn all() -> impl Iterator<Item = &'static Work> {
    let of_files = [&chinook::adopt::WORK, &import::PLAIN, &import::INDEXED, &add_column::WORK];
    SINGLE.into_iter().chain(&chinook::questions::ALL).chain(of_files)
}

static SINGLE: [&Work; 18] = [
    &point_read::WORK,
    &rows::WORK,
    &write_loop::WORK,
    &transfers::WORK,
    &branches::WORK,
    &tpcc::WORK,
    &tpch::Q1,
    &tpch::Q6,
    &tpch::Q12,
    &case_study::WORK,
    &queue::WORK,
    &stored_calls::WORK,
    &stored_calls::pending::WORK,
    &http::WORK,
    &rebuild::WORK,
    &remote::READ,
    &remote::WRITE,
    &remote::AGGREGATE,
];
