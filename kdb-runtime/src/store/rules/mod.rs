//! Keeps the rules of tables, and tells what else a file does when it is written.
//!
//! A `key` and a `unique` are indexes. A `check` and a `foreign` are temporary triggers, since those
//! can be added to an adopted table, and leave the file fit for clients that lack the runtime's functions.

pub(super) mod failure;
#[cfg(test)]
mod tests;
pub(super) mod triggers;
pub(crate) mod violation;

use super::connection::Store;
use super::connection::errors::is_of_own_foreign_key;
use super::connection::schema_cache::Additions;
use crate::error::Result;
use crate::spec::Schema;

/// Starts a writing transaction, unless one is open, in which every rule is enforced.
#[inline]
pub(crate) fn begin_enforcing(store: &mut Store) -> Result<()> {
    store.begin()?;
    if store.schema_cache.is_current { Ok(()) } else { review_schema(store) }
}

fn review_schema(store: &mut Store) -> Result<()> {
    let version = store.row("PRAGMA schema_version", &())?;
    if version != store.schema_cache.version {
        store.schema_cache.version = None;
        store.schema_cache.additions = find_additions(store)?;
        store.schema_cache.is_linked = vec![false; store.spec.tables.len()];
        for (child, parent) in store.spec.references() {
            store.schema_cache.is_linked[child] = true;
            store.schema_cache.is_linked[parent] = true;
        }
        store.schema_cache.is_uncommitted = true;
        triggers::install(store)?;
        store.schema_cache.version = version;
    }
    store.schema_cache.is_current = true;
    Ok(())
}

/// It goes by words, which may also stand in a name or a comment. Finding too much costs only speed.
fn find_additions(store: &Store) -> Result<Additions> {
    let sql = "SELECT type, name, sql FROM sqlite_schema
               WHERE sql IS NOT NULL AND type <> 'view' AND substr(name, 1, 5) <> '_kdb_'";
    let mut found = Additions::default();
    for (kind, name, sql) in store.rows::<(String, String, String)>(sql, &())? {
        let declared = store.spec.table_stored_as(&name).filter(|table| kind == "table" && store.has(*table));
        if let Some(table) = declared
            && Schema::of(store.spec, table).definition()? == sql
        {
            continue;
        }
        let sql = sql.to_ascii_uppercase();
        let words: Vec<_> = sql.split(|letter: char| !letter.is_alphanumeric() && letter != '_').collect();
        let has = |word| words.contains(&word);
        let is_trigger = kind == "trigger";
        let can_index_refuse = || has("UNIQUE") || has("WHERE") || sql.matches('(').count() > 1;
        found.can_refuse |=
            is_trigger || declared.is_some() || has("REFERENCES") || kind == "index" && can_index_refuse();
        found.can_write |= is_trigger || has("CASCADE") || has("SET") || has("REPLACE");
        found.can_undo_all |= has("ROLLBACK") || has("DEFERRED");
    }
    Ok(found)
}

/// Keeps what `work` does to `table` only if every `foreign` holds after it.
pub(super) fn within_rules<T>(
    store: &mut Store,
    table: usize,
    mut work: impl FnMut(&mut Store) -> Result<T>,
) -> Result<T> {
    let name = store.spec.tables[table].name;
    let mut attempt = |store: &mut Store| {
        triggers::take_pending_checks(store);
        work(store).map(|value| triggers::check_references(store).map(|()| value))
    };
    let savepoint = store.savepoint()?;
    let result = attempt(store);
    if let Ok(Ok(value)) = result {
        return store.release(savepoint).map(|()| value);
    }
    store.undo(savepoint)?;
    let error = match result {
        Ok(judged) => return judged,
        Err(error) => error,
    };
    if is_of_own_foreign_key(&error) && store.spec.references().next().is_some() && store.in_transaction() {
        // SQLite does not say which key it is. If a declared rule is broken too, a trial without them names it.
        begin_enforcing(store)?;
        let savepoint = store.savepoint()?;
        let tried = store.script("PRAGMA defer_foreign_keys = ON").and_then(|()| attempt(store));
        store.undo(savepoint).and(store.script("PRAGMA defer_foreign_keys = OFF"))?;
        if let Ok(Err(named)) = tried {
            return Err(named);
        }
    }
    Err(failure::name_rule(store, name, error))
}
