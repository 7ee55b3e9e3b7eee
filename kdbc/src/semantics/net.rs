//! A net, in the normal form of the paper's structural congruence.
//!
//! Name resolution has given each restricted locality a name of its own, which
//! does the work of RES. What remains is a set of tables and a multiset of
//! processes, so EQUIV and PAR come down to letting any one process step.

use std::collections::BTreeMap;

use super::agent::{Agent, Env};
use super::bag::Bag;
use super::eval::Scope;
use super::halt::Halt;
use super::program::Program;
use super::value::Locality;
use crate::resolve::tree::TableId;

/// Where a table can be: `T@l`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Slot {
    pub locality: Locality,
    pub table: TableId,
}

/// The tables that exist. As a map, it cannot hold one identifier twice at a locality.
pub type Tables = BTreeMap<Slot, Bag>;

/// The new contents of a slot. `None` drops the table.
pub type Write = (Slot, Option<Bag>);

#[derive(Default)]
pub struct Net {
    pub tables: Tables,
    /// In source order.
    pub agents: Vec<Agent>,
}

impl Net {
    /// The net as it is written. It is `ERR` already if a row does not fit its table.
    pub fn initial(program: &Program<'_>) -> Result<Self, Halt> {
        let (mut tables, env) = (Tables::new(), Env::default());
        for written in &program.spec.tables {
            let locality = program.locality(written.locality);
            let schema = &program.spec.names[written.table].schema;
            let rows = Scope::new(program, locality, &env).written_rows(&written.rows, schema)?;
            tables.insert(Slot { locality: locality.clone(), table: written.table }, rows);
        }
        let start = |(locality, point)| Agent::start(program, program.locality(locality), point, &env);
        Ok(Self { tables, agents: program.starts().map(start).collect() })
    }
}

/// Makes a write, and gives back what the slot held.
pub(super) fn write(tables: &mut Tables, (slot, rows): Write) -> Option<Bag> {
    match rows {
        Some(rows) => tables.insert(slot, rows),
        None => tables.remove(&slot),
    }
}
