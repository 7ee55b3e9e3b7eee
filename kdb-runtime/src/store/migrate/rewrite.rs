//! Gives one stored table a new schema.
//!
//! One of the runtime's own tables is copied. An adopted one is altered where it is, since
//! a copy would lose the columns and constraints that the specification does not declare.

use super::mapping::Origin;
use super::plan::Rewrite;
use crate::error::{Error, Result};
use crate::store::indexes::UNIQUE_PREFIX;
use crate::store::schema::{identifier, literal};
use crate::store::{Settings, Store};
use crate::value::{Type, quoted};

const OLD_TABLE: &str = "_kdb_migrating";

pub(super) enum Method {
    /// Then these statements make another client's indexes and triggers again.
    Copy(Vec<String>),
    Alter(Vec<String>),
}

impl Rewrite {
    /// What a column of the new table holds, as SQL on the old one.
    pub fn value_sql(&self, column: usize) -> Result<String> {
        Ok(match &self.origins[column] {
            Origin::Stored(old) => {
                let name = identifier(&self.stored.sql_columns[*old]);
                match (self.stored.columns[*old].1, self.wanted.columns[column].1) {
                    (from, to) if from.base() == to.base() => name,
                    (Type::Mset(from), to) => format!("kdb_widen({name}, '{from}', '{}')", to.base()),
                    // Decimals of any places, and Reals, are stored alike.
                    (Type::One(_) | Type::Optional(_), _) => format!("CAST({name} AS REAL)"),
                }
            }
            Origin::Default(value) => literal(&value.to_column()?),
            Origin::Uuid => "kdb_uuid()".to_owned(),
            Origin::Auto => "row_number() OVER (ORDER BY _rowid_)".to_owned(),
        })
    }

    /// The same for each column.
    pub fn values_sql(&self) -> Result<Vec<String>> {
        (0..self.origins.len()).map(|column| self.value_sql(column)).collect()
    }

    /// The column of the new table that keeps a stored one's values.
    fn successor(&self, old: usize) -> Option<usize> {
        self.origins.iter().position(|origin| matches!(origin, Origin::Stored(kept) if *kept == old))
    }

    fn renames_table(&self) -> bool {
        !self.stored.sql_name.eq_ignore_ascii_case(&self.wanted.sql_name)
    }

    /// The SQL names of stored columns that will be gone, or mean another column.
    fn lost_names(&self) -> impl Iterator<Item = &String> {
        self.stored.sql_columns.iter().enumerate().filter_map(|(old, name)| {
            let is_kept = self
                .successor(old)
                .is_some_and(|new| self.wanted.sql_columns[new].eq_ignore_ascii_case(name));
            (!is_kept).then_some(name)
        })
    }

    /// Whether only the catalogue and the rules change.
    fn leaves_table_alone(&self) -> Result<bool> {
        let is_same = |(column, (_, ty)): (usize, &(String, Type))| {
            self.successor(column) == Some(column)
                && (ty.scalar().is_some() || *ty == self.wanted.columns[column].1)
        };
        Ok(self.stored.definition()? == self.wanted.definition()?
            && self.stored.columns.iter().enumerate().all(is_same))
    }
}

impl Store {
    /// Refuses a change that would lose what the catalogue does not know of.
    pub(super) fn method(&self, rewrite: &Rewrite) -> Result<Method> {
        let table = &rewrite.stored;
        if rewrite.leaves_table_alone()? {
            return Ok(Method::Alter(Vec::new()));
        }
        if rewrite.renames_table() {
            self.check_name_is_free(&rewrite.wanted.sql_name)?;
        }
        let sql = "SELECT sql FROM sqlite_schema WHERE type = 'table' AND name = ?1 COLLATE NOCASE";
        if self.rows(sql, &table.sql_name)?.pop() == Some(table.definition()?) {
            return self.objects_to_keep(rewrite).map(Method::Copy);
        }
        if self.is_adopted()? {
            return self.alterations(rewrite).map(Method::Alter);
        }
        let problem = format!(
            "another program has changed the columns of {table}, or their constraints; undo that, and migrate again"
        );
        Err(Error::storage(&self.path, problem))
    }

    /// A transaction must be open, with foreign keys off. The table is left without the runtime's indexes.
    pub(super) fn rewrite(&self, rewrite: &Rewrite) -> Result<()> {
        let (Rewrite { stored, wanted, .. }, method) = (rewrite, self.method(rewrite)?);
        self.drop_indexes(&stored.sql_name)?;
        self.drop_objects("index", UNIQUE_PREFIX, &stored.sql_name)?;
        let greatest_key = self.unrecord(stored)?;
        let statements = match method {
            Method::Alter(statements) => statements,
            Method::Copy(kept) => {
                let (old, new) = (stored.identifier(), wanted.identifier());
                let copy = [
                    // The legacy rename leaves views and references alone, so they go on to mean the new table.
                    format!(
                        "PRAGMA legacy_alter_table = ON; ALTER TABLE {old} RENAME TO {OLD_TABLE}; \
                         PRAGMA legacy_alter_table = OFF"
                    ),
                    wanted.definition()?,
                    // `OR FAIL` spares SQLite a journal for the statement: any error undoes the whole transaction.
                    format!(
                        "INSERT OR FAIL INTO {new} SELECT {} FROM {OLD_TABLE} ORDER BY _rowid_",
                        rewrite.values_sql()?.join(", ")
                    ),
                    format!("DROP TABLE {OLD_TABLE}"),
                ];
                copy.into_iter().chain(kept).collect()
            }
        };
        statements.iter().try_for_each(|statement| self.script(statement))?;
        self.record(wanted, greatest_key)
    }

    /// The definitions of the indexes and triggers that go with the old table.
    fn objects_to_keep(&self, rewrite: &Rewrite) -> Result<Vec<String>> {
        let sql = "SELECT type, name, tbl_name, sql FROM sqlite_schema
                   WHERE sql IS NOT NULL AND substr(name, 1, 5) <> '_kdb_' ORDER BY _rowid_";
        let (table, mut kept) = (&rewrite.stored.sql_name, Vec::new());
        for (kind, name, owner, sql) in self.rows::<(String, String, String, String)>(sql, &())? {
            let is_on_table = owner.eq_ignore_ascii_case(table);
            let lost_name = match kind.as_str() {
                "table" if is_on_table || !mentions(&sql, "REFERENCES") => continue,
                _ if !is_on_table && (kind == "index" || !mentions(&sql, table)) => continue,
                _ if rewrite.renames_table() => Some(table),
                // A view holds no rows, and stops no write.
                "view" => None,
                _ => rewrite.lost_names().find(|column| mentions(&sql, column)),
            };
            if let Some(lost) = lost_name {
                let (name, lost) = (quoted(&name), quoted(lost));
                let problem = format!(
                    "its {kind} {name} uses the name {lost}, which the change to {} takes away; \
                     drop or change the {kind}, and migrate again",
                    rewrite.stored.name
                );
                return Err(Error::storage(&self.path, problem));
            }
            kept.extend(is_on_table.then_some(sql));
        }
        Ok(kept)
    }

    /// The `ALTER TABLE` statements for an adopted table. The order of its columns stays.
    fn alterations(&self, rewrite: &Rewrite) -> Result<Vec<String>> {
        let Rewrite { stored, wanted, origins, .. } = rewrite;
        let refuse = |cause: &str| {
            let table = &stored.name;
            let problem = format!(
                "the adopted table {table} cannot be changed so: {cause}; move the file out of the data \
                 folder, change it with SQL, and `adopt` it again"
            );
            Error::storage(&self.path, problem)
        };
        let row_id = self.row_id_column(&stored.sql_name)?.unwrap_or_default();
        let is_strict =
            self.rows::<bool>("SELECT strict FROM pragma_table_list(?1)", &stored.sql_name)? == [true];
        let dropped =
            stored.sql_columns.iter().enumerate().filter(|(old, _)| rewrite.successor(*old).is_none());
        let mut changes: Vec<_> =
            dropped.map(|(_, name)| format!("DROP COLUMN {}", identifier(name))).collect();
        let mut additions = Vec::new();
        for (column, (origin, (name, ty))) in origins.iter().zip(&wanted.columns).enumerate() {
            let new_name = identifier(&wanted.sql_columns[column]);
            match origin {
                Origin::Stored(old) => {
                    let (old_name, old_type) = (&stored.sql_columns[*old], stored.columns[*old].1);
                    let is_fixed = ty.scalar().is_none()
                        || row_id.eq_ignore_ascii_case(old_name)
                        || is_strict && old_type.stored_class() != ty.stored_class();
                    if old_type != *ty && is_fixed {
                        return Err(refuse(&format!(
                            "`{name}` cannot change from {old_type} to {ty} in place"
                        )));
                    }
                    if !old_name.eq_ignore_ascii_case(&wanted.sql_columns[column]) {
                        changes.push(format!("RENAME COLUMN {} TO {new_name}", identifier(old_name)));
                    }
                    if ty.is_optional() && !old_type.is_optional() {
                        changes.push(format!("ALTER COLUMN {new_name} DROP NOT NULL"));
                    }
                }
                Origin::Default(_) => additions.push(format!(
                    "ADD COLUMN {new_name} {}{} DEFAULT {}",
                    ty.stored_class().sql(),
                    if ty.is_optional() { "" } else { " NOT NULL" },
                    rewrite.value_sql(column)?
                )),
                Origin::Uuid | Origin::Auto => {
                    return Err(refuse(&format!("the new column `{name}` needs another value in each row")));
                }
            }
        }
        changes.extend(additions);
        changes.extend(rewrite.renames_table().then(|| format!("RENAME TO {}", wanted.identifier())));
        let statements: Vec<_> =
            changes.iter().map(|change| format!("ALTER TABLE {} {change}", stored.identifier())).collect();
        match self.rehearse(&statements)? {
            Some(obstacle) => Err(refuse(&obstacle)),
            None => Ok(statements),
        }
    }

    /// Runs `statements` on the same schema with no rows, and gives SQLite's reason if it refuses one.
    fn rehearse(&self, statements: &[String]) -> Result<Option<String>> {
        let empty =
            Self::scratch(&Settings { spec: self.spec, durability: None, stopping: Default::default() })?;
        let sql = "SELECT sql FROM sqlite_schema WHERE sql IS NOT NULL AND substr(name, 1, 5) <> '_kdb_' ORDER BY _rowid_";
        for definition in self.rows::<String>(sql, &())? {
            // SQLite's own tables, and those behind a full-text table, cannot be made this way and need not be.
            _ = empty.connection.execute(&definition, []);
        }
        let refusal = statements.iter().find_map(|statement| empty.connection.execute_batch(statement).err());
        Ok(refusal.map(|error| error.to_string()))
    }
}

/// Whether `name` stands in `sql` as a whole word, in any letter case.
fn mentions(sql: &str, name: &str) -> bool {
    let is_in_word = |letter: char| letter.is_alphanumeric() || letter == '_';
    let (sql, name) = (sql.to_ascii_lowercase(), name.to_ascii_lowercase());
    [name.replace('"', "\"\""), name].iter().any(|name| {
        sql.match_indices(name.as_str()).any(|(at, _)| {
            !sql[..at].ends_with(is_in_word) && !sql[at + name.len()..].starts_with(is_in_word)
        })
    })
}
