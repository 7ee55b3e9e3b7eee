//! The parts of a running net: its processes, the places of its tables, and why a process stops.

pub mod agent;
pub mod halt;
pub mod slot;
