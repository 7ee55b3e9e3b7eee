//! Tests of the whole product: `kdbc`, the programs that it builds, and their files.

mod agreement;
mod calling;
mod commands;
mod conformance;
mod data;
mod diagnostics;
mod docs;
mod including;
mod limits;
mod nodes;
mod outside;
mod processes;
mod rules;
mod service;
mod support;
mod transactions;
