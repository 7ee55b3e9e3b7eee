//! Finds the views, triggers and foreign keys that a change breaks, in the copy on which it is rehearsed.

use std::collections::BTreeSet;

use rusqlite::functions::FunctionFlags;

use super::objects::{self, Object, is_row_id_name};
use super::rename::Rename;
use crate::datadir::introspect::{cause, schema};
use crate::datadir::migrate::change::{FileChange, Rewrite};
use crate::error::{Error, Result};
use crate::spec::identifier;
use crate::store::Store;
use crate::value::quoted;

/// Rows that refer to nothing: the id of each, if it has one, and the table that it refers to.
type Orphans = BTreeSet<(Option<i64>, String)>;

/// What worked before the change.
#[derive(Default)]
pub(crate) struct Audit {
    /// The kinds and names of the objects that did not.
    broken: Vec<(String, String)>,
    /// For each table whose foreign keys can be checked, the rows that break one.
    orphans: Vec<(String, Orphans)>,
    /// Each foreign key's table and columns, and the columns that it refers to.
    references: Vec<(String, String, String)>,
}

impl Audit {
    pub fn before(&mut self, copy: &Store, change: &FileChange, renames: &[Rename<'_>]) -> Result<()> {
        self.broken =
            broken_objects(copy)?.into_iter().map(|(object, _)| (object.kind, object.name)).collect();
        let objects = objects::all(copy)?;
        for rewrite in &change.rewrites {
            let table = &rewrite.pair.stored.sql_name;
            let own =
                renames.iter().filter(|rename| rename.pair.table == rewrite.pair.table && !rename.is_table);
            let added = rewrite.added().map(|new| rewrite.pair.wanted.sql_columns[new].as_str());
            let names: Vec<_> =
                own.flat_map(|rename| [Some(rename.old), rename.new]).flatten().chain(added).collect();
            for object in objects.iter().filter(|object| !object.is_table(table) && object.mentions(table)) {
                let problem = silent_change(object, &objects, rewrite, &names);
                problem.map_or(Ok(()), |problem| Err(object.refusal(problem)))?;
            }
        }
        Ok(())
    }

    pub fn under_placeholders(&self, copy: &Store, renames: &[Rename<'_>]) -> Result<()> {
        let objects = objects::all(copy)?;
        for rename in renames {
            let Rename { pair, old, placeholder, .. } = rename;
            let own_table = renames.iter().find(|other| other.is_table && other.pair.table == pair.table);
            let own_table = own_table.map_or(&pair.stored.sql_name, |rename| &rename.placeholder);
            for object in objects.iter().filter(|object| !object.is_table(own_table)) {
                if rename.new.is_none() && object.mentions(placeholder) {
                    let problem =
                        format!("uses the column `{old}` of {}, which is dropped", pair.stored.name);
                    return Err(object.refusal(problem));
                }
                let is_stale = object.mentions(old)
                    && object.mentions(&pair.stored.sql_name)
                    && !object.mentions(placeholder);
                if is_stale && self.was_broken(object) {
                    let problem = format!("does not compile, so `{old}` cannot be renamed in it");
                    return Err(object.refusal(problem));
                }
            }
        }
        if renames.is_empty() { Ok(()) } else { self.check_objects(copy) }
    }

    pub fn renamed(&mut self, copy: &Store) -> Result<()> {
        self.references = references(copy)?;
        let refers = |object: &Object| object.kind == "table" && object.has_word(&["REFERENCES"]);
        for table in objects::all(copy)?.into_iter().filter(refers) {
            self.orphans.extend(orphans(copy, &table.name).ok().map(|orphans| (table.name, orphans)));
        }
        Ok(())
    }

    pub fn after(&self, copy: &Store) -> Result<()> {
        self.check_objects(copy)?;
        let refuse = |table: &str, problem: String| {
            Err(Error::refused(format!("a foreign key of the table {} {problem}", quoted(table))))
        };
        for (table, before) in &self.orphans {
            let problem = match orphans(copy, table).as_ref().map(|after| after.difference(before).next()) {
                Ok(None) => continue,
                Ok(Some((row, parent))) => {
                    let row = row.map_or("a row".to_owned(), |row| format!("row {row}"));
                    format!("would no longer find what {row} refers to in {}", quoted(parent))
                }
                Err(error) => format!("needs a key that goes ({}); keep that as a `unique`", cause(error)),
            };
            return refuse(table, problem);
        }
        for (table, columns, target) in references(copy)? {
            let mut before = self.references.iter().filter(|old| old.0 == table && old.1 == columns);
            if before.clone().next().is_some() && before.all(|old| old.2 != target) {
                let problem = format!("names no columns, so it would refer to the new key {target}");
                return refuse(&table, problem);
            }
        }
        Ok(())
    }

    fn was_broken(&self, object: &Object) -> bool {
        self.broken.iter().any(|(kind, name)| *kind == object.kind && *name == object.name)
    }

    fn check_objects(&self, copy: &Store) -> Result<()> {
        match broken_objects(copy)?.iter().find(|(object, _)| !self.was_broken(object)) {
            Some((object, cause)) => Err(object.refusal(format_args!("would no longer work ({cause})"))),
            None => Ok(()),
        }
    }
}

/// How an object would still compile, and mean something else. `names` are those of the columns that come or go.
fn silent_change(object: &Object, all: &[Object], rewrite: &Rewrite, names: &[&str]) -> Option<String> {
    let table = &rewrite.pair.stored;
    if rewrite.dropped().next().is_some() && rewrite.added().next().is_some() && object.relies_on_order(all) {
        return Some(format!("takes the columns of {} by position, with `*`", table.name));
    }
    let is_joined = |name: &str| {
        let mut others = all.iter().filter(|other| other.kind != "index" && !other.is_table(&table.sql_name));
        others.any(|other| other.name != object.name && object.mentions(&other.name) && other.mentions(name))
    };
    let may_use_row_id = || object.has_queries() || object.has_word(&["REFERENCES"]);
    names.iter().find_map(|name| {
        if is_row_id_name(name) && object.mentions(name) && may_use_row_id() {
            return Some(format!("says `{name}`, which may mean a column of {} or its row id", table.name));
        }
        (object.has_word(&["NATURAL"]) && is_joined(name))
            .then(|| format!("has a natural join that `{name}` would change"))
    })
}

/// The views, triggers and virtual tables that do not compile, with the cause.
fn broken_objects(store: &Store) -> Result<Vec<(Object, String)>> {
    let (mut objects, mut broken) = (objects::all(store)?, Vec::new());
    objects.retain(Object::has_queries);
    // A write compiles all of its table's triggers, so each is tried alone. A view cannot be written without its own.
    let is_alone = |object: &Object| object.kind == "trigger" && !object.has_word(&["INSTEAD"]);
    let remove = |trigger: &Object| store.script(&format!("DROP TRIGGER {}", identifier(&trigger.name)));
    store.script("SAVEPOINT trying")?;
    objects.iter().filter(|object| is_alone(object)).try_for_each(remove)?;
    for object in objects {
        let tried = if is_alone(&object) {
            let made = store.connection.execute_batch(&object.sql);
            let is_made = made.is_ok();
            let tried = made.and_then(|()| compile(store, &object));
            is_made.then(|| remove(&object)).transpose()?;
            tried
        } else {
            compile(store, &object)
        };
        broken.extend(tried.err().map(|error| (object, cause(&error))));
    }
    store.script("ROLLBACK TO trying; RELEASE trying").map(|()| broken)
}

fn compile(store: &Store, object: &Object) -> rusqlite::Result<()> {
    let table = identifier(&object.table);
    let tokens = object.tokens();
    let event =
        tokens.iter().find(|token| object.kind == "trigger" && token.is_any(&["INSERT", "UPDATE", "DELETE"]));
    let sql = match event {
        Some(event) if event.is("INSERT") => format!("INSERT INTO {table} DEFAULT VALUES"),
        Some(event) if event.is("DELETE") => format!("DELETE FROM {table}"),
        Some(_) => {
            let set = |row: &rusqlite::Row<'_>| Ok(identifier(row.get_ref(0)?.as_str()?) + " = NULL");
            let columns = "SELECT name FROM pragma_table_info(?1)";
            let sets = schema::rows(&store.connection, columns, [&object.table], set)?;
            format!("UPDATE {table} SET {}", sets.join(", "))
        }
        None => format!("SELECT * FROM {table}"),
    };
    let mut stubs = BTreeSet::new();
    loop {
        let error = match store.connection.prepare(&sql) {
            // A full-text table looks for its content only when it is read.
            Ok(mut query) if object.is_virtual() => return query.exists([]).map(drop),
            Ok(_) => return Ok(()),
            Err(error) => error,
        };
        // A function that only another client has must not hide what else is wrong.
        let cause = cause(&error);
        let name = cause.strip_prefix("no such function: ");
        let Some(name) = name.filter(|name| stubs.insert(name.to_string())) else { return Err(error) };
        let missing = cause.clone();
        store.connection.create_scalar_function(name, -1, FunctionFlags::SQLITE_UTF8, move |_| {
            Err::<bool, _>(rusqlite::Error::UserFunctionError(missing.clone().into()))
        })?;
    }
}

fn orphans(store: &Store, table: &str) -> rusqlite::Result<Orphans> {
    let sql = format!("PRAGMA foreign_key_check({})", identifier(table));
    store.connection.prepare(&sql)?.query_map([], |row| Ok((row.get(1)?, row.get(2)?)))?.collect()
}

fn references(store: &Store) -> Result<Vec<(String, String, String)>> {
    let tables = schema::read(&store.connection).map_err(|error| store.describe(error))?;
    let keys = tables.iter().flat_map(|table| table.foreign_keys.iter().map(move |key| (table, key)));
    let described = keys.filter_map(|(table, key)| {
        let (parent, columns) = key.target(&tables)?;
        let target = format!("{}({})", tables[parent].name, tables[parent].names(&columns));
        Some((table.name.clone(), table.names(&key.columns), target))
    });
    Ok(described.collect())
}
