//! What the compiler tells the runtime about a specification, as data: tables, rules, and each action's SQL.

mod action;
mod argument;
mod externs;
mod net;
mod parameter;
mod schema;
mod signature;
mod table;

pub use action::{Action, CopyLoop, Find, Source, Work};
pub(crate) use argument::Argument;
pub use externs::{Extern, aggregate, scalar};
pub use net::{Locality, Spec};
pub use parameter::{Parameter, ParameterType};
pub(crate) use schema::{DefaultValue, RuleText, Schema, identifier, identifiers, literal};
pub use signature::Signature;
pub use table::{Column, ColumnDefault, Rule, Table};
