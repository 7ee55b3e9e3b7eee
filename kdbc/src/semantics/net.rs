//! A net, in the normal form of the paper's structural congruence.
//!
//! Name resolution has given each restricted locality a name of its own, which
//! does the work of RES. What remains is a set of tables and a multiset of
//! processes, so EQUIV and PAR come down to letting any one process step.

use super::data::table::Table;
use super::data::uuid::Seed;
use super::eval::expr::Scope;
use super::initial;
use super::program::Program;
use super::state::agent::{Agent, Env};
use super::state::halt::{Breach, Fault, Halt};
use super::state::slot::{Slot, Tables};
use super::step::write::require_storable;
use crate::resolve::tree::InitialTable;

#[derive(Default)]
pub struct Net {
    pub tables: Tables,
    /// In source order.
    pub agents: Vec<Agent>,
}

impl Net {
    /// The net as it is written. It is `ERR` already if a row does not fit its table, and a fault if one
    /// breaks a rule.
    pub fn initial(program: &Program<'_>) -> Result<Self, Halt> {
        let (mut tables, env, seed) = (Tables::new(), Env::default(), Seed::default());
        let slot = |written: &InitialTable| Slot {
            locality: program.locality(written.locality).clone(),
            table: written.table,
        };
        for written in &program.spec.tables {
            let declared = &program.spec.names[written.table];
            let scope = Scope::new(program, program.locality(written.locality), &env, seed);
            let mut table = Table::new(declared);
            for tuple in &written.rows {
                let row = scope.row(tuple, &declared.schema)?;
                require_storable(&row, tuple.span)?;
                table.add(declared, &row, 1);
            }
            tables.insert(slot(written), table);
        }
        if let Some(violation) = initial::violations(program).into_iter().next() {
            let breach = Breach {
                slot: slot(violation.table),
                rule: violation.rule,
                values: violation.values,
                is_of_both_kinds: false,
            };
            return Err(violation.halt.unwrap_or_else(|| Fault::Broken(Box::new(breach)).at(violation.span)));
        }
        let start = |(number, (locality, point))| {
            Agent::start(program, program.locality(locality), point, &env, seed.part(number))
        };
        Ok(Self { tables, agents: program.starts().enumerate().map(start).collect() })
    }
}
