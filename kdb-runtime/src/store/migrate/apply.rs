//! Changes one file: first the names, then the columns, then the catalogue.

use rusqlite::config::DbConfig;

use super::audit::Audit;
use super::change::{FileChange, Rewrite};
use super::mapping::Pair;
use super::objects::Object;
use super::rename::{Rename, renames};
use super::reshape::Reshape;
use crate::error::{Error, Result};
use crate::store::Store;
use crate::store::adopt::tidy::REQUOTE;

/// A transaction must be open. Reading the new catalogue, new tables and the runtime's indexes are left to the caller.
pub(super) fn apply(store: &Store, change: &FileChange, audit: Option<&mut Audit>) -> Result<()> {
    // Otherwise dropping the old copy of a table would run the `ON DELETE CASCADE` of those that refer to it.
    store.enforce_own_keys(false)?;
    let renames: Vec<_> = change.rewrites.iter().flat_map(renames).collect();
    store.change_tables(change, &renames, audit).map_err(|error| {
        let named = |text: String, rename: &Rename<'_>| text.replace(&rename.placeholder, rename.old);
        Error::new(error.kind(), renames.iter().fold(error.message().to_owned(), named))
    })?;
    if let Some(given) = &change.given {
        store.script("DELETE FROM _kdb_given")?;
        given.iter().try_for_each(|name| {
            store.execute("INSERT OR IGNORE INTO _kdb_given VALUES (?1)", name).map(drop)
        })?;
    }
    Ok(())
}

impl Store {
    fn change_tables(
        &self,
        change: &FileChange,
        renames: &[Rename<'_>],
        mut audit: Option<&mut Audit>,
    ) -> Result<()> {
        let objects = self.objects()?;
        let mut reshapes = Vec::new();
        for rewrite in &change.rewrites {
            reshapes.push((Reshape::of(rewrite, &objects)?, self.take_out(rewrite)?));
        }
        // The runtime's own definitions quote every name, and no string.
        let is_ours = |object: &Object| {
            object.kind == "table"
                && object.sql.starts_with("CREATE TABLE \"")
                && object.sql.ends_with(") STRICT")
        };
        if objects.iter().any(|object| object.sql.contains('"') && !is_ours(object)) {
            self.put_strings_in_single_quotes()?;
        }
        audit.as_mut().map(|audit| audit.before(self, change, renames)).transpose()?;
        for (table, _) in &change.replaced {
            self.unrecord(table)?;
            let is_on_it = |object: &&Object| {
                object.kind != "table" && object.table.eq_ignore_ascii_case(&table.sql_name)
            };
            if let Some(object) = objects.iter().find(is_on_it) {
                return Err(
                    object.refusal(format_args!("is on {}, which `--rename-table` replaces", table.name))
                );
            }
            self.script(&format!("DROP TABLE {}", table.identifier()))?;
        }
        if objects.iter().any(Object::has_queries) {
            self.spell_out_names(&change.rewrites, renames)?;
        }
        self.give_placeholders(renames)?;
        audit.as_mut().map(|audit| audit.under_placeholders(self, renames)).transpose()?;
        self.give_new_names(renames)?;
        audit.as_mut().map(|audit| audit.renamed(self)).transpose()?;
        for (reshape, greatest_key) in &reshapes {
            let Pair { table, wanted, .. } = &reshape.rewrite.pair;
            let dropped = renames.iter().filter(|rename| rename.pair.table == *table && rename.new.is_none());
            reshape.run(
                self,
                &dropped.map(|rename| rename.placeholder.as_str()).collect::<Vec<_>>(),
                audit.is_some(),
            )?;
            match greatest_key {
                Some(greatest) => self.record(wanted, *greatest)?,
                None => self.list(wanted)?,
            }
        }
        Ok(())
    }

    /// Takes a table out of the catalogue, and drops those of the runtime's objects on it that the change outdates.
    /// Gives the key from which `auto` goes on, or `None` if what remembers that can stay.
    fn take_out(&self, rewrite: &Rewrite) -> Result<Option<i64>> {
        let Pair { table, stored, wanted, .. } = &rewrite.pair;
        // An index is known by the names of its table and its columns.
        self.drop_own_indexes(&stored.sql_name, *table, |columns| {
            stored.name == wanted.name && columns.iter().all(|new| rewrite.is_untouched(*new))
        })?;
        let auto = wanted.auto_column().and_then(|new| rewrite.origins[new].kept());
        let is_same_auto =
            auto.is_some_and(|kept| kept.column.is_some() && kept.column == stored.auto_column());
        if is_same_auto && stored.sql_name == wanted.sql_name && stored.name == wanted.name {
            return self.unlist(stored).map(|()| None);
        }
        let is_row_id =
            |name: &str| Ok(self.row_id_column(&stored.sql_name)?.is_some_and(|other| other == name));
        let goes_on = is_same_auto || auto.map_or(Ok::<_, Error>(false), |kept| is_row_id(&kept.sql_name))?;
        let greatest = if goes_on { self.greatest_counted(&stored.sql_name)? } else { 0 };
        self.unrecord(stored).map(|_| Some(greatest))
    }

    /// The runtime reads no string in double quotes, and could not make such an index again. Another client may.
    fn put_strings_in_single_quotes(&self) -> Result<()> {
        let allow = |is_on| self.connection.set_db_config(DbConfig::SQLITE_DBCONFIG_DQS_DML, is_on);
        allow(true).map_err(|error| self.describe(error))?;
        let requoted = self.with_writable_schema(|| self.script(REQUOTE));
        allow(false).map_err(|error| self.describe(error)).and(requoted)
    }
}
