//! Changes one file: first the names, then the columns, then the catalogue.

pub(super) mod audit;
pub(super) mod definition;
mod fulltext;
pub(super) mod objects;
mod rename;
mod reshape;

use rusqlite::config::DbConfig;

use super::change::{FileChange, Rewrite};
use crate::datadir::adopt::tidy::REQUOTE;
use crate::datadir::diff::Pair;
use crate::error::{Error, Result};
use crate::store::Store;
use crate::store::catalogue::{adopted, indexes, tables};
use audit::Audit;
use objects::Object;
use rename::{Rename, renames};
use reshape::Reshape;

/// A transaction must be open. Reading the new catalogue, new tables and the runtime's indexes are left to the caller.
pub(super) fn to_file(store: &Store, change: &FileChange, audit: Option<&mut Audit>) -> Result<()> {
    // Otherwise dropping the old copy of a table would run the `ON DELETE CASCADE` of those that refer to it.
    store.enforce_foreign_keys(false)?;
    let renames: Vec<_> = change.rewrites.iter().flat_map(renames).collect();
    change_tables(store, change, &renames, audit).map_err(|error| {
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

fn change_tables(
    store: &Store,
    change: &FileChange,
    renames: &[Rename<'_>],
    mut audit: Option<&mut Audit>,
) -> Result<()> {
    let objects = objects::all(store)?;
    let mut reshapes = Vec::new();
    for rewrite in &change.rewrites {
        reshapes.push((Reshape::of(rewrite, &objects)?, unregister(store, rewrite)?));
    }
    // The runtime's own definitions quote every name, and no string.
    let is_ours =
        |object: &Object| object.sql.starts_with("CREATE TABLE \"") && object.sql.ends_with(") STRICT");
    if objects.iter().any(|object| object.sql.contains('"') && !is_ours(object)) {
        put_strings_in_single_quotes(store)?;
    }
    audit.as_mut().map(|audit| audit.before(store, change, renames)).transpose()?;
    for (table, _) in &change.replaced {
        tables::unrecord(store, table)?;
        let is_on_it =
            |object: &&Object| object.kind != "table" && object.table.eq_ignore_ascii_case(&table.sql_name);
        if let Some(object) = objects.iter().find(is_on_it) {
            return Err(object.refusal(format_args!("is on {}, which `--rename-table` replaces", table.name)));
        }
        store.script(&format!("DROP TABLE {}", table.identifier()))?;
    }
    if objects.iter().any(Object::has_queries) {
        rename::spell_out_names(store, &change.rewrites, renames)?;
    }
    rename::give_placeholders(store, renames)?;
    audit.as_mut().map(|audit| audit.under_placeholders(store, renames)).transpose()?;
    rename::give_new_names(store, renames)?;
    audit.as_mut().map(|audit| audit.renamed(store)).transpose()?;
    for (reshape, greatest_key) in &reshapes {
        let Pair { table, wanted, .. } = &reshape.rewrite.pair;
        let dropped = renames.iter().filter(|rename| rename.pair.table == *table && rename.new.is_none());
        let dropped: Vec<_> = dropped.map(|rename| rename.placeholder.as_str()).collect();
        reshape.run(store, &dropped, audit.is_some())?;
        match greatest_key {
            Some(greatest) => tables::record(store, wanted, *greatest)?,
            None => tables::list(store, wanted)?,
        }
    }
    Ok(())
}

/// Takes a table out of the catalogue, and drops those of the runtime's objects on it that the change outdates.
/// Gives the key from which `auto` goes on, or `None` if what remembers that can stay.
fn unregister(store: &Store, rewrite: &Rewrite) -> Result<Option<i64>> {
    let Pair { table, stored, wanted, .. } = &rewrite.pair;
    // An index is known by the names of its table and its columns.
    indexes::drop_own(store, &stored.sql_name, *table, |columns| {
        stored.name == wanted.name && columns.iter().all(|new| rewrite.is_untouched(*new))
    })?;
    let auto = wanted.auto_column().and_then(|new| rewrite.origins[new].kept());
    let is_same_auto = auto.is_some_and(|kept| kept.column.is_some() && kept.column == stored.auto_column());
    if is_same_auto && stored.sql_name == wanted.sql_name && stored.name == wanted.name {
        return tables::unlist(store, stored).map(|()| None);
    }
    let is_row_id =
        |name: &str| Ok(indexes::row_id_column(store, &stored.sql_name)?.is_some_and(|other| other == name));
    let goes_on = is_same_auto || auto.map_or(Ok::<_, Error>(false), |kept| is_row_id(&kept.sql_name))?;
    let greatest = if goes_on { adopted::greatest_counted(store, &stored.sql_name)? } else { 0 };
    tables::unrecord(store, stored).map(|_| Some(greatest))
}

/// The runtime reads no string in double quotes, and could not make such an index again. Another client may.
fn put_strings_in_single_quotes(store: &Store) -> Result<()> {
    let allow = |is_on| store.connection.set_db_config(DbConfig::SQLITE_DBCONFIG_DQS_DML, is_on);
    allow(true).map_err(|error| store.describe(error))?;
    let requoted = objects::with_writable_schema(store, || store.script(REQUOTE));
    allow(false).map_err(|error| store.describe(error)).and(requoted)
}
