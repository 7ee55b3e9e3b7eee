//! What the compiler tells the runtime about a specification, as data: tables, rules, and each action's SQL.

mod action;
mod externs;
mod net;
mod schema;
mod table;

pub use action::{Action, CopyLoop, Find, Source, Work};
pub use externs::{Extern, aggregate, scalar};
pub use net::{Locality, Spec};
pub(crate) use schema::{DefaultValue, RuleText, Schema, identifier, identifiers, literal};
pub use table::{Column, ColumnDefault, Rule, Table};
