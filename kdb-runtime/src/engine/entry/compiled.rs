//! A specification with its generated code: the statics that the compiler writes.

use std::fmt;

use crate::engine::exec::output::RowSender;
use crate::engine::exec::{Atomic, Eval, Frame, Process};
use crate::error::{Result, Site};
use crate::spec::{Action, Column, Spec};
use crate::value::{Reader, Type};

pub struct CompiledSpec {
    pub spec: Spec,
    /// The net's own processes.
    pub processes: &'static [Start],
    /// The `pub` procedures.
    pub procedures: &'static [Procedure],
    /// The actions outside `atomic` blocks. Nodes know an entry of these four lists by its position.
    pub actions: &'static [&'static Action],
    pub blocks: &'static [&'static Atomic],
    pub evals: &'static [&'static Eval],
    /// The places inside `atomic` blocks at which one can fault.
    pub sites: &'static [&'static Site],
}

pub struct Start {
    pub locality: usize,
    pub code: fn(Process) -> Frame,
}

pub struct Procedure {
    pub name: &'static str,
    pub doc: &'static str,
    pub parameters: &'static [Parameter],
    /// Empty if it emits nothing.
    pub result: &'static [Column],
    /// The names that its `fail`s and the rules of its tables can give.
    pub failures: &'static [&'static str],
    /// It reads a table argument as the number of rows, and then their values.
    pub start: fn(Process, RowSender, &mut Reader<'_>) -> Result<Frame>,
}

pub struct Parameter {
    pub name: &'static str,
    pub ty: ParameterType,
}

#[derive(Clone, Copy)]
pub enum ParameterType {
    Value(Type),
    Table(&'static [Column]),
}

impl fmt::Display for ParameterType {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Value(ty) => ty.fmt(out),
            Self::Table(columns) => {
                let columns: Vec<_> =
                    columns.iter().map(|column| format!("{}: {}", column.name, column.ty)).collect();
                write!(out, "table({})", columns.join(", "))
            }
        }
    }
}
