//! Gives a table that has its new names its new columns: with `ALTER TABLE` if that can do it, or else by a rebuild.

use super::objects::{self, Object, ROW_ID_NAMES, is_row_id_name};
use super::{definition, fulltext, rename};
use crate::datadir::diff::Pair;
use crate::datadir::introspect::FileTable;
use crate::datadir::introspect::dependents::Dependents;
use crate::datadir::migrate::change::Rewrite;
use crate::error::{Error, ErrorKind, Result};
use crate::spec::{Schema, identifier, literal};
use crate::store::Store;
use crate::store::catalogue::{adopted, indexes};
use crate::value::{Stored, quoted};

const OLD_TABLE: &str = "_kdb_migrating";

pub(super) struct Reshape<'r> {
    pub rewrite: &'r Rewrite,
    /// Whether it gets the definition that a new table would. Otherwise the one that it has is edited, which keeps
    /// its undeclared columns and constraints, the order of its columns, and its row ids.
    is_redefined: bool,
}

impl<'r> Reshape<'r> {
    /// `objects` are the file's, before any change.
    pub fn of(rewrite: &'r Rewrite, objects: &[Object]) -> Result<Self> {
        let Pair { stored, wanted, .. } = &rewrite.pair;
        let (table, definition) = (&stored.sql_name, stored.definition()?);
        let row_id = stored.row_id_column().and_then(|old| rewrite.successor(old));
        let renumbers = wanted.row_id_column().is_some_and(|new| Some(new) != row_id);
        let demands_value =
            |new: usize| wanted.defaults[new].is_none() && !wanted.columns[new].1.is_optional();
        let would_break = |object: &Object| {
            renumbers && (object.is_virtual() || ROW_ID_NAMES.iter().any(|name| object.mentions(name)))
                || !rewrite.keeps_order() && object.relies_on_order(objects)
                || rewrite.added().any(demands_value)
                    && !Object::inserts_into(&object.tokens(), table).is_empty()
        };
        let is_own = |object: &Object| object.is_table(table) && object.sql == definition;
        let mut users = objects.iter().filter(|object| object.has_queries() && object.mentions(table));
        let is_redefined = objects.iter().any(is_own) && !users.any(would_break);
        Ok(Self { rewrite, is_redefined })
    }

    /// `dropped` has the names of the columns that go. If `is_rehearsal`, it takes longer so as to name a row that fails.
    pub fn run(&self, store: &Store, dropped: &[&str], is_rehearsal: bool) -> Result<()> {
        let (rewrite, wanted) = (self.rewrite, &self.rewrite.pair.wanted);
        if self.is_redefined {
            let definition = wanted.definition()?;
            if !self.can_alter()? {
                return self.rebuild(store, &definition, &[], is_rehearsal);
            }
            self.alter(store, dropped)?;
            // SQLite puts a new NOT NULL last, and the runtime knows its own tables by their text.
            let objects = if rewrite.casts().next().is_some() { objects::all(store)? } else { Vec::new() };
            let table =
                objects.iter().find(|table| table.is_table(&wanted.sql_name) && table.sql != definition);
            return table
                .map_or(Ok(()), |table| objects::edit(store, table, vec![(0..table.sql.len(), definition)]));
        }
        adopted::mark(store)?;
        rewrite.added().try_for_each(|new| {
            rename::check_column_is_free(store, &wanted.sql_name, &wanted.sql_columns[new])
        })?;
        let table = FileTable::named(store, &wanted.sql_name)?;
        let edited = definition::edited(&table, rewrite, dropped)?;
        if !edited.needs_rebuild && self.can_fill_in_place()? {
            return self.alter(store, dropped);
        }
        let columns = table.stored_columns().map(|column| table.columns[column].name.as_str());
        let undeclared: Vec<_> =
            columns.filter(|name| !wanted.has_sql_column(name) && !dropped.contains(name)).collect();
        self.rebuild(store, &edited.sql, &undeclared, is_rehearsal)
    }

    fn can_alter(&self) -> Result<bool> {
        let Pair { stored, wanted, .. } = &self.rewrite.pair;
        for (new, kept) in self.rewrite.kept() {
            // A row from before an `ADD COLUMN` does not hold that column, so it would change with the default.
            if kept.column.map(|old| stored.default_sql(old)).transpose()? != Some(wanted.default_sql(new)?) {
                return Ok(false);
            }
        }
        Ok(self.rewrite.keeps_order() && self.rewrite.keeps_key() && self.can_fill_in_place()?)
    }

    /// Whether no stored value changes, and each added column's `DEFAULT` is what its rows are to hold.
    fn can_fill_in_place(&self) -> Result<bool> {
        for new in self.rewrite.added() {
            let default = self.default_sql(new)?.unwrap_or_else(|| literal(&Stored::Null));
            let name = &self.rewrite.pair.wanted.sql_columns[new];
            if is_row_id_name(name)
                || self.rewrite.constant(new)?.is_none_or(|value| literal(&value) != default)
            {
                return Ok(false);
            }
        }
        Ok(!self.rewrite.changes_values())
    }

    fn default_sql(&self, new: usize) -> Result<Option<String>> {
        if self.is_redefined {
            self.rewrite.pair.wanted.default_sql(new)
        } else {
            definition::added_default(self.rewrite, new)
        }
    }

    fn alter(&self, store: &Store, dropped: &[&str]) -> Result<()> {
        let wanted = &self.rewrite.pair.wanted;
        let in_place =
            |change: String| store.script(&format!("ALTER TABLE {} {change}", wanted.identifier()));
        for new in self.rewrite.added() {
            in_place(format!("ADD COLUMN {}", wanted.column_sql(new, "", self.default_sql(new)?)))?;
        }
        for name in dropped {
            rename::alter(store, &wanted.sql_name, &format!("DROP COLUMN {}", identifier(name)))?;
        }
        for (new, _, cast) in self.rewrite.casts() {
            if cast.from.is_some_and(|from| from.is_optional() != cast.to.is_optional()) {
                let verb = if cast.to.is_optional() { "DROP" } else { "SET" };
                in_place(format!("ALTER COLUMN {} {verb} NOT NULL", identifier(&wanted.sql_columns[new])))?;
            }
        }
        Ok(())
    }

    fn rebuild(
        &self,
        store: &Store,
        definition: &str,
        undeclared: &[&str],
        is_rehearsal: bool,
    ) -> Result<()> {
        let (rewrite, wanted) = (self.rewrite, &self.rewrite.pair.wanted);
        let (name, failed) = (wanted.identifier(), |error| store.describe(error));
        let dependents = Dependents::detach(&store.connection, &wanted.sql_name).map_err(failed)?;
        // The legacy rename leaves views and references alone, so they go on to mean the new table.
        store.script(&format!(
            "PRAGMA legacy_alter_table = ON; ALTER TABLE {name} RENAME TO {OLD_TABLE}; PRAGMA legacy_alter_table = OFF"
        ))?;
        store.script(definition)?;
        let row_id = indexes::row_id_column(store, &wanted.sql_name)?.is_none().then_some("_rowid_");
        let mut values: Vec<_> =
            row_id.into_iter().chain(undeclared.iter().copied()).map(identifier).collect();
        let columns = values.iter().cloned().chain([wanted.column_list()]).collect::<Vec<_>>().join(", ");
        for (new, column) in wanted.sql_columns.iter().enumerate() {
            values.push(rewrite.value_sql(store, new, column)?);
        }
        let make = |kind: &str| {
            dependents.definitions(kind).try_for_each(|(object, sql)| {
                let context = || format!("the {kind} {} cannot be made again", quoted(object));
                store.script(sql).map_err(|error| error.within(context()))
            })
        };
        is_rehearsal.then(|| make("index")).transpose()?;
        // `OR FAIL` spares SQLite a journal for the statement, and leaves the rows before one that fails.
        let copy = format!(
            "INSERT OR FAIL INTO {name} ({columns}) SELECT {} FROM {OLD_TABLE} ORDER BY _rowid_",
            values.join(", ")
        );
        store.script(&copy).map_err(|error| name_row(store, wanted, error))?;
        store.script(&format!("DROP TABLE {OLD_TABLE}"))?;
        (!is_rehearsal).then(|| make("index")).transpose()?;
        make("trigger")?;
        dependents.restore_sequence(&store.connection, definition).map_err(failed)?;
        if store.has_sql_table("sqlite_stat1")? {
            // The next commit then gathers them for the new indexes.
            store.execute("DELETE FROM sqlite_stat1 WHERE tbl = ?1 COLLATE NOCASE", &wanted.sql_name)?;
        }
        if rewrite.changes_values() { fulltext::index_text_again(store, &wanted.sql_name) } else { Ok(()) }
    }
}

/// Adds the row at which a copy stopped to the refusal of one of the file's own constraints.
fn name_row(store: &Store, table: &Schema, error: Error) -> Error {
    let sql = format!(
        "SELECT _rowid_ FROM {OLD_TABLE} ORDER BY 1 LIMIT 1 OFFSET (SELECT count(*) FROM {})",
        table.identifier()
    );
    let row = (error.kind() == ErrorKind::Failed).then(|| store.row::<i64>(&sql, &()).ok()?).flatten();
    let Some(row) = row else { return error };
    let (table, cause) = (&table.name, error.message());
    Error::refused(format!("row {row} of {table} would break a constraint of the file: {cause}"))
}
