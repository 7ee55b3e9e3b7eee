//! Compares a copy with the declared tables, and finds what must be rewritten.

use std::collections::BTreeMap;

use rusqlite::Connection;
use rusqlite::types::ValueRef;

use super::respell::Respelling;
use crate::datadir::introspect::fit::{Fit, fit, shown};
use crate::datadir::introspect::scan::{each_row, row_name};
use crate::datadir::introspect::{Failure, FileTable, Kind, schema};
use crate::spec::{self, Spec};
use crate::value::{Base, Class, Type};

/// What an adopted database held.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Adopted {
    /// How many of the declared tables it had.
    pub tables: usize,
    /// The rows of those tables.
    pub rows: u64,
    /// What was added to the copy, and what will not work in it.
    pub notes: Vec<String>,
}

/// What is to be done to one table of the file.
pub(super) struct Plan<'t> {
    pub respelling: Respelling<'t>,
    /// The type of each declared column. A table that is not declared has none.
    pub declared: BTreeMap<usize, Type>,
    /// The columns that would not keep their type's stored form, with the class of that form.
    pub retyped: BTreeMap<usize, Class>,
    /// Optional columns that the file lacks.
    pub added: Vec<&'static spec::Column>,
    pub needs_row_ids: bool,
}

/// Gives a plan for each of `tables`, or refuses the file.
pub(super) fn for_tables<'t>(
    copy: &Connection,
    tables: &'t [FileTable],
    spec: &'static Spec,
    adopted: &mut Adopted,
) -> Result<Vec<Plan<'t>>, Failure> {
    let mut plans: Vec<_> = tables.iter().map(Plan::new).collect();
    let mut lacking = Vec::new();
    for declared in spec.tables {
        match schema::position(tables, declared.sql_name) {
            Some(at) => plans[at].declare(declared, &mut adopted.notes)?,
            None => lacking.push(declared.sql_name),
        }
    }
    for name in &lacking {
        let sql = "SELECT 1 FROM sqlite_schema WHERE type = 'index' AND name = ?1 COLLATE NOCASE";
        if copy.prepare_cached(sql)?.exists([name])? {
            let problem = format!("`{name}` is declared as a table, and in the file it is an index");
            return Err(Failure::Refused(problem));
        }
    }
    if !lacking.is_empty() {
        adopted.notes.push(format!("not in the file, and so created empty: `{}`", lacking.join("`, `")));
    }
    if schema::position(tables, "_kdb_tables").is_none() {
        for FileTable { name, .. } in tables.iter().filter(|table| table.name.starts_with("_kdb_")) {
            adopted.notes.push(format!("`{name}` is left out: `_kdb` starts the runtime's names"));
        }
    }
    adopted.tables = spec.tables.len() - lacking.len();
    for plan in plans.iter_mut().filter(|plan| plan.is_declared()) {
        adopted.rows += plan.check_values(copy)?;
    }
    while follow_foreign_key(tables, &mut plans) {}
    for Plan { respelling, .. } in &plans {
        if let Some(conflict) = respelling.conflict(copy)? {
            let ty = respelling.types[&conflict.column];
            let problem = format!("as {}, its value {}", ty.with_article(), conflict.problem);
            return Err(refusal(respelling.table, conflict.column, &conflict.row, &problem));
        }
    }
    Ok(plans)
}

impl<'t> Plan<'t> {
    fn new(table: &'t FileTable) -> Self {
        let respelling = Respelling::none(table);
        let (declared, retyped) = Default::default();
        Self { respelling, declared, retyped, added: Vec::new(), needs_row_ids: false }
    }

    pub fn is_declared(&self) -> bool {
        !self.declared.is_empty()
    }

    fn declare(&mut self, declared: &'static spec::Table, notes: &mut Vec<String>) -> Result<(), Failure> {
        let table = self.respelling.table;
        let refuse = |problem: String| Err(Failure::Refused(format!("table `{}`: {problem}", table.name)));
        if let Some(obstacle) = table.obstacle() {
            return refuse(format!("{obstacle}, so it cannot be declared"));
        }
        for column in declared.columns {
            let name = column.sql_name;
            match table.position(name) {
                Some(at) if table.columns[at].is_generated => {
                    return refuse(format!(
                        "the column `{name}` is generated; leave it out of the declaration"
                    ));
                }
                Some(at) => {
                    self.declared.insert(at, column.ty);
                    if !table.keeps(at, column.ty) {
                        self.retyped.insert(at, column.ty.stored_class());
                    }
                }
                None if column.ty.is_optional() => self.added.push(column),
                None => return refuse(lacks(table, name)),
            }
        }
        if self.declared.is_empty() {
            return refuse(lacks(table, declared.columns[0].sql_name));
        }
        self.needs_row_ids = !table.has_row_ids;
        for name in self.added.iter().map(|column| column.sql_name) {
            notes.push(format!("`{}` has no column `{name}`, so it is added, with no values", table.name));
        }
        for at in table.stored_columns().filter(|at| !self.declared.contains_key(at)) {
            let column = &table.columns[at];
            if column.is_not_null && column.default.is_none() && table.row_id_column() != Some(at) {
                notes.push(format!(
                    "an insert into `{}` will fail: its column `{}` is NOT NULL, and is not declared",
                    table.name, column.name
                ));
            }
        }
        Ok(())
    }

    /// Notes the columns that need respelling, and gives the number of rows.
    fn check_values(&mut self, copy: &Connection) -> Result<u64, Failure> {
        let table = self.respelling.table;
        let (columns, types): (Vec<usize>, Vec<Type>) = self.declared.iter().unzip();
        let (mut rows, mut is_respelled) = (0, vec![false; columns.len()]);
        each_row(copy, table, &columns, |row| {
            rows += 1;
            for (at, ty) in types.iter().enumerate() {
                let value = row.get_ref(at)?;
                match fit(value, *ty) {
                    Fit::Exact => {}
                    Fit::Respelled(_) => is_respelled[at] = true,
                    Fit::Wrong => {
                        return Err(refusal(table, columns[at], &row_name(table, row), &misfit(value, *ty)));
                    }
                }
            }
            Ok(())
        })?;
        self.respelling.types =
            (0..columns.len()).filter(|at| is_respelled[*at]).map(|at| (columns[at], types[at])).collect();
        Ok(rows)
    }
}

fn lacks(table: &FileTable, column: &str) -> String {
    let names: Vec<_> = table.columns.iter().map(|column| column.name.as_str()).collect();
    format!("it has no column `{column}`; its columns are `{}`", names.join("`, `"))
}

#[cold]
fn refusal(table: &FileTable, column: usize, row: &str, problem: &str) -> Failure {
    let column = &table.columns[column].name;
    Failure::Refused(format!("table `{}`, column `{column}`, {row}: {problem}", table.name))
}

#[cold]
fn misfit(value: ValueRef<'_>, ty: Type) -> String {
    let hint = match (value, ty) {
        (ValueRef::Null, Type::One(base)) => format!("; declare the column as {}", Type::Optional(base)),
        (ValueRef::Integer(_) | ValueRef::Real(_), _) if matches!(ty.scalar(), Some(Base::Decimal(_))) => {
            "; it has more places, or more than 15 digits with them".to_owned()
        }
        _ => String::new(),
    };
    format!("{} is not {}{hint}", shown(value), ty.with_article())
}

/// Respells one more undeclared column that a foreign key ties to a respelled one, and says whether it found one.
fn follow_foreign_key(tables: &[FileTable], plans: &mut [Plan<'_>]) -> bool {
    for (one, other) in schema::links(tables).flat_map(|(child, parent)| [(child, parent), (parent, child)]) {
        let (ty, plan) = (plans[one.0].respelling.types.get(&one.1).copied(), &mut plans[other.0]);
        let is_free = !plan.declared.contains_key(&other.1) && !plan.respelling.types.contains_key(&other.1);
        let table = &tables[other.0];
        let is_writable = table.kind == Kind::Ordinary
            && !table.columns[other.1].is_generated
            && table.row_id_column() != Some(other.1);
        if let Some(ty) = ty.filter(|_| is_free && is_writable) {
            plan.respelling.types.insert(other.1, ty);
            return true;
        }
    }
    false
}
