//! A specification with its generated code: the statics that the compiler writes.

use crate::engine::exec::output::RowSender;
use crate::engine::exec::{Atomic, BlockCode, Eval, Frame, Process};
use crate::error::{Result, Site};
use crate::spec::{Action, Column, Parameter, Spec};
use crate::value::Reader;

pub struct CompiledSpec {
    pub spec: Spec,
    /// The net's own processes.
    pub processes: &'static [Start],
    /// The `pub` procedures.
    pub procedures: &'static [Procedure],
    /// The code of each of the specification's stored procedures, which reads its arguments.
    pub stored_code: &'static [fn(&mut Reader<'_>) -> Result<BlockCode>],
    /// The actions outside blocks with a place. Nodes know an entry of these four lists by its position.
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
    /// Whether its body is one `atomic` block, perhaps with an `or`.
    pub is_one_block: bool,
    /// It reads a table argument as the number of rows, and then their values.
    pub start: fn(Process, RowSender, &mut Reader<'_>) -> Result<Frame>,
}
