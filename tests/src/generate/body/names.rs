//! Names, chosen to trouble Rust, SQL and whatever generated code calls its own things.

use super::{Generator, Variable};
use crate::generate::model::schema::{Holds, Schema};
use crate::generate::model::types::Type;

/// Legal for a variable, a locality, a column or a procedure.
const LOWER: &[&str] = &[
    "x",
    "x'",
    "x''",
    "x_",
    "y",
    "n",
    "a",
    "b",
    "c1",
    "c2",
    "t0",
    "v0",
    "process",
    "tx",
    "out",
    "row",
    "rows",
    "net",
    "here",
    "args",
    "result",
    "main",
    "run",
    "call",
    "blocking",
    "crate",
    "super",
    "type",
    "fn",
    "match",
    "async",
    "await",
    "loop",
    "move",
    "mut",
    "ref",
    "impl",
    "dyn",
    "gen",
    "try",
    "box",
    "yield",
    "std",
    "core",
    "i64",
    "str",
    "rowid",
    "oid",
    "from",
    "where",
    "order",
    "group",
    "by",
    "index",
    "values",
    "null",
    "set",
    "key",
    "value",
    "limit",
    "join",
    "on",
    "as",
    "is",
    "asc",
    "desc",
    "count",
    "sum",
    "size",
    "temp",
    "camelCase",
];

/// The same. Each also has a meaning of its own, which it keeps where a name cannot stand.
#[rustfmt::skip]
const BUILT_IN: &[&str] = &[
    "limit", "offset", "optional", "distinct", "key", "unique", "index", "check", "foreign", "auto", "include", "as",
    "shared", "upsert", "fail", "now", "uuid", "date", "time", "bytes", "length", "string", "real", "round", "least",
    "year", "contains", "schedule",
];

/// Legal for a variable, a locality or a column, but not for a procedure.
const STEPS: &[&str] = &["select", "insert", "update", "delete", "drop", "create", "print", "take", "read"];

/// Legal for a table, a column, a procedure or an Id.
const UPPER: &[&str] = &[
    "T",
    "T'",
    "U",
    "Self",
    "Ok",
    "Err",
    "Some",
    "None",
    "Option",
    "Result",
    "Vec",
    "Box",
    "String",
    "Int",
    "Net",
    "Row",
    "Error",
    "Loc",
    "Select",
    "Table",
    "Order",
    "Group",
    "Index",
    "Values",
    "NULL",
    "ROWID",
    "Main",
    "Temp",
    "Json_each",
    "KLD",
    "Bool",
    "Decimal",
    "Real",
    "Date",
    "Time",
    "Bytes",
];

/// Legal only for a column.
const KEYWORDS: &[&str] =
    &["self", "table", "in", "not", "and", "if", "true", "union", "except", "let", "pub", "none"];

#[derive(Clone, Copy)]
pub enum Named {
    Table,
    Column,
    Procedure,
    /// Or a variable.
    Locality,
}

impl Generator {
    /// A name that differs from all of `taken` in more than letter case.
    pub fn name(&mut self, named: Named, taken: &[String]) -> String {
        let pools: &[_] = match named {
            Named::Table => &[(1, UPPER)],
            Named::Column => &[(10, LOWER), (3, BUILT_IN), (2, STEPS), (2, UPPER), (1, KEYWORDS)],
            Named::Procedure => {
                &[(12, LOWER), (4, BUILT_IN), (1, &["fail", "upsert", "schedule"]), (4, UPPER)]
            }
            Named::Locality => &[(7, LOWER), (2, BUILT_IN), (1, STEPS)],
        };
        let pool = self.weighted(pools);
        let mut name = self.pick(pool).to_owned();
        while taken.iter().any(|other| other.eq_ignore_ascii_case(&name)) {
            name = if self.chance(80) { self.pick(pool).to_owned() } else { name + "'" };
        }
        name
    }

    /// Whether a procedure has this name, so that a step of that name is a call.
    pub fn declares(&self, name: &str) -> bool {
        self.procedure_names.iter().any(|declared| declared == name)
    }

    /// Brings a new variable into scope.
    pub fn bind(&mut self, holds: Holds) -> String {
        let name = self.name(Named::Locality, &self.names_in_use());
        self.scope.push(Variable { name: name.clone(), holds });
        name
    }

    /// Binds a variable with its column's name, if that is legal here.
    pub fn bind_as(&mut self, name: &str, holds: Holds) -> bool {
        let is_legal = (LOWER.contains(&name) || BUILT_IN.contains(&name))
            && !self.names_in_use().iter().any(|other| other == name);
        if is_legal {
            self.scope.push(Variable { name: name.to_owned(), holds });
        }
        is_legal
    }

    /// Binds a variable, with the column's name if that is legal here.
    pub fn bind_for(&mut self, schema: &Schema, column: usize, ty: Type) -> String {
        let namesake = schema.name(column).filter(|name| self.bind_as(name, Holds::Value(ty)));
        namesake.map_or_else(|| self.bind(Holds::Value(ty)), str::to_owned)
    }

    fn names_in_use(&self) -> Vec<String> {
        self.scope.iter().map(|variable| &variable.name).chain(&self.reserved).cloned().collect()
    }
}
