//! Names, chosen to trouble Rust, SQL and whatever generated code calls its own things.

use super::{Generator, Holds, Variable};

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
];

/// Legal only for a column.
const KEYWORDS: &[&str] =
    &["self", "table", "in", "not", "and", "if", "true", "union", "except", "let", "pub"];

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
    pub(super) fn name(&mut self, named: Named, taken: &[String]) -> String {
        let pools: &[_] = match named {
            Named::Table => &[(1, UPPER)],
            Named::Column => &[(12, LOWER), (2, STEPS), (2, UPPER), (1, KEYWORDS)],
            Named::Procedure => &[(3, LOWER), (1, UPPER)],
            Named::Locality => &[(8, LOWER), (1, STEPS)],
        };
        let pool = self.weighted(pools);
        let mut name = self.pick(pool).to_owned();
        while taken.iter().any(|other| other.eq_ignore_ascii_case(&name)) {
            name = if self.chance(80) { self.pick(pool).to_owned() } else { name + "'" };
        }
        name
    }

    pub(super) fn id(&mut self) -> String {
        // Few enough that equal ones meet.
        self.pick(&["Red", "Red", "Self", "Ok", "T'", "NULL"]).to_owned()
    }

    /// Brings a new variable into scope.
    pub(super) fn bind(&mut self, holds: Holds) -> String {
        let name = self.name(Named::Locality, &self.names_in_use());
        self.scope.push(Variable { name: name.clone(), holds });
        name
    }

    /// Binds a variable with its column's name, if that is legal here.
    pub(super) fn bind_as(&mut self, name: &str, holds: Holds) -> bool {
        let is_legal = LOWER.contains(&name) && !self.names_in_use().iter().any(|other| other == name);
        if is_legal {
            self.scope.push(Variable { name: name.to_owned(), holds });
        }
        is_legal
    }

    fn names_in_use(&self) -> Vec<String> {
        self.scope.iter().map(|variable| &variable.name).chain(&self.reserved).cloned().collect()
    }
}
