//! The parameters of procedures.

use std::fmt;

use super::table::Column;
use crate::value::Type;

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
