//! The comparisons. Each file has one work, or the data that several share.

mod add_column;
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
mod tpch;
mod tpch_data;
mod transfers;
mod write_loop;

use crate::work::Work;

pub fn all() -> impl Iterator<Item = &'static Work> {
<<<<<<< HEAD
    SINGLE.into_iter().chain(&chinook::questions::ALL).chain([
        &chinook::adopt::WORK,
        &import::PLAIN,
        &import::INDEXED,
    ])
=======
    SINGLE.into_iter().chain(&chinook::questions::ALL).chain([&chinook::adopt::WORK, &add_column::WORK])
>>>>>>> 2f08157 (Measure adding a column at 5,000 localities, and open small files faster)
}

static SINGLE: [&Work; 14] = [
    &point_read::WORK,
    &rows::WORK,
    &write_loop::WORK,
    &transfers::WORK,
    &tpch::Q1,
    &tpch::Q6,
    &tpch::Q12,
    &case_study::WORK,
    &queue::WORK,
    &http::WORK,
    &rebuild::WORK,
    &remote::READ,
    &remote::WRITE,
    &remote::AGGREGATE,
];
