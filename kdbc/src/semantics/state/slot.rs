//! Where tables are in a net.

use std::collections::BTreeMap;

use crate::resolve::tree::TableId;
use crate::semantics::data::table::Table;
use crate::semantics::data::value::Locality;

/// Where a table can be: `T@l`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Slot {
    pub locality: Locality,
    pub table: TableId,
}

impl Slot {
    /// Another table's place at the same locality.
    pub(crate) fn beside(&self, table: TableId) -> Self {
        Self { locality: self.locality.clone(), table }
    }
}

/// The tables that exist. As a map, it cannot hold one identifier twice at a locality.
pub type Tables = BTreeMap<Slot, Table>;

/// The new contents of a slot. `None` drops the table.
pub type Write = (Slot, Option<Table>);

/// Makes a write, and gives back what the slot held.
pub(crate) fn write(tables: &mut Tables, (slot, rows): Write) -> Option<Table> {
    match rows {
        Some(rows) => tables.insert(slot, rows),
        None => tables.remove(&slot),
    }
}
