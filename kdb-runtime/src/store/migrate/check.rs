//! Finds out, without writing, whether a file's rows will fit their new types and rules.

use super::mapping::Origin;
use super::plan::Rewrite;
use crate::error::{Error, ErrorKind, Result};
use crate::spec::Rule;
use crate::store::Store;
use crate::store::schema::{Schema, identifier};
use crate::value::{Base, Type, decimal};

impl Store {
    /// `due` has the tables that the file is about to be given, with their rows.
    pub(super) fn check_rows(&self, rewrites: &[&Rewrite], due: &[(usize, &str)]) -> Result<()> {
        let mut sources: Vec<_> = (0..self.spec.tables.len()).map(self.stored_rows()).collect();
        let mut is_changing = vec![false; sources.len()];
        for rewrite in rewrites {
            (0..rewrite.origins.len()).try_for_each(|column| self.check_widening(rewrite, column))?;
            sources[rewrite.table] =
                Some(self.rows_in(rewrite.table, &rewrite.stored.identifier(), rewrite.values_sql()?));
            is_changing[rewrite.table] = true;
        }
        for (table, rows) in due.iter().copied().filter(|(table, _)| !self.has(*table)) {
            let name = self.spec.tables[table].sql_name;
            if !rewrites.iter().any(|rewrite| rewrite.stored.sql_name.eq_ignore_ascii_case(name)) {
                self.check_name_is_free(name)?;
            }
            let copy = Schema { sql_name: format!("_kdb_due_{table}"), ..Schema::of(self.spec, table) };
            self.script(&copy.definition()?.replacen("CREATE", "CREATE TEMP", 1))?;
            self.insert_initial(&copy, rows)?;
            sources[table] = Some(self.rows_in(
                table,
                &copy.sql_name,
                copy.sql_columns.iter().map(|name| identifier(name)),
            ));
            is_changing[table] = true;
        }
        let is_due = |table: usize, rule: &Rule| {
            is_changing[table] || matches!(rule, Rule::Foreign { table, .. } if is_changing[*table])
        };
        match self.first_violation(&|table| sources[table].clone(), is_due)? {
            Some(violation) => Err(self.unfit(&violation.of_stored_row(self.spec))),
            None => Ok(()),
        }
    }

    /// A Decimal has a limit of digits, and a Real cannot hold every Int.
    fn check_widening(&self, rewrite: &Rewrite, column: usize) -> Result<()> {
        let Origin::Stored(old) = rewrite.origins[column] else { return Ok(()) };
        let (stored, (name, ty)) = (&rewrite.stored, &rewrite.wanted.columns[column]);
        if stored.columns[old].1.base() == ty.base() {
            return Ok(());
        }
        let (value, place) = (rewrite.value_sql(column)?, format!("{}.{name}", stored.name));
        let is_unfit = match (*ty, ty.base()) {
            // These fault in place of giving NULL.
            (Type::Mset(_), Base::Decimal(_)) => format!("kdb_store_decimals({value}) IS NULL"),
            (Type::Mset(_), _) => format!("{value} IS NULL"),
            (Type::One(_) | Type::Optional(_), Base::Decimal(places)) => {
                format!("abs({value}) >= 1e{}", decimal::MAX_STORED_DIGITS as i32 - i32::from(places))
            }
            (Type::One(_) | Type::Optional(_), _) => {
                format!("{value} <> {}", identifier(&stored.sql_columns[old]))
            }
        };
        let sql = format!("SELECT _rowid_ FROM {} WHERE {is_unfit} LIMIT 1", stored.identifier());
        match self.rows::<i64>(&sql, &()).map(|mut rows| rows.pop()) {
            Ok(None) => Ok(()),
            Ok(Some(row)) => {
                Err(self.unfit(&format!("in row {row}, {place} has too many digits for the type {ty}")))
            }
            Err(error) if error.kind() == ErrorKind::Fault => Err(self.unfit(&format!("{place}: {error}"))),
            Err(error) => Err(error),
        }
    }

    fn unfit(&self, problem: &str) -> Error {
        Error::refused(format!(
            "`{}`: {problem}\nThe migration has changed nothing. Correct such rows with the old program, and migrate again.",
            self.path.display()
        ))
    }
}
