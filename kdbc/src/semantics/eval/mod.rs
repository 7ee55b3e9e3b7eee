//! Gives values to expressions, and to the operators, functions and aggregators in them.

pub mod aggregate;
mod calendar;
pub mod expr;
mod functions;
pub mod number;
mod operators;
