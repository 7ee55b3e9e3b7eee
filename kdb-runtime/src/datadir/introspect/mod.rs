//! Reads a SQLite database that another program defined: its schema, its statements and its values.

pub(super) mod ddl;
pub(super) mod dependents;
mod failure;
pub(crate) mod fit;
pub(crate) mod scan;
pub(crate) mod schema;
pub(crate) mod source;
pub(crate) mod tokens;

pub(crate) use ddl::Definition;
pub(crate) use failure::{Failure, cause};
pub(crate) use schema::{Affinity, FileTable, ForeignKey, Kind};
