//! The indexes that the runtime makes: those that speed actions up, and those that are a rule.

use super::facts;
use crate::error::Result;
use crate::spec::{Rule, Table, identifier};
use crate::store::connection::Store;

/// These follow the program, and may be dropped at any time.
const PREFIX: &str = "_kdb_index ";
/// Only a migration drops these.
const UNIQUE_PREFIX: &str = "_kdb_unique ";

struct Index {
    table: &'static Table,
    columns: &'static [usize],
    is_unique: bool,
}

impl Index {
    /// Those that a table needs. The definition of one of the runtime's own tables has the key.
    fn all_of(table: &'static Table, with_key: bool) -> impl Iterator<Item = Self> {
        let unique = table.rules.iter().filter_map(move |rule| match rule {
            Rule::Key(columns) => with_key.then_some((*columns, true)),
            Rule::Unique(columns) => Some((*columns, true)),
            Rule::Foreign { .. } | Rule::Check { .. } => None,
        });
        let all = unique.chain(table.indexes.iter().map(|columns| (*columns, false)));
        all.map(move |(columns, is_unique)| Self { table, columns, is_unique })
    }

    fn name(&self) -> String {
        let prefix = if self.is_unique { UNIQUE_PREFIX } else { PREFIX };
        format!("{prefix}{}({})", self.table.name, self.table.names_of(self.columns))
    }

    fn sql_columns(&self) -> impl Iterator<Item = &'static str> {
        self.columns.iter().map(|column| self.table.columns[*column].sql_name)
    }

    fn definition(&self) -> String {
        // An adopted column may have another collation.
        let columns: Vec<_> =
            self.sql_columns().map(|name| format!("{} COLLATE BINARY", identifier(name))).collect();
        format!(
            "CREATE {}INDEX IF NOT EXISTS {} ON {} ({})",
            if self.is_unique { "UNIQUE " } else { "" },
            identifier(&self.name()),
            identifier(self.table.sql_name),
            columns.join(", ")
        )
    }

    fn is_served_by(&self, other: &Existing) -> bool {
        let is_same = |(ours, theirs): (&str, &Option<String>)| {
            theirs.as_ref().is_some_and(|theirs| theirs.eq_ignore_ascii_case(ours))
        };
        let has_the_rule = other.is_unique && other.columns.len() == self.columns.len();
        let finds_the_rows = other.is_unique || other.columns.len() >= self.columns.len();
        self.sql_columns().zip(&other.columns).all(is_same)
            && if self.is_unique { has_the_rule } else { finds_the_rows }
    }
}

/// An index of an adopted file's own, on all the rows of its table.
struct Existing {
    is_unique: bool,
    /// `None` for an expression, or a column in another collation.
    columns: Vec<Option<String>>,
}

/// Gives a table that the runtime has just defined its indexes.
pub(super) fn create(store: &Store, table: usize) -> Result<()> {
    Index::all_of(&store.spec.tables[table], false).try_for_each(|index| store.script(&index.definition()))
}

/// Drops the indexes on one table that are no rule, until [`update`].
pub(crate) fn drop_derived(store: &Store, sql_name: &str) -> Result<()> {
    drop_objects(store, "index", PREFIX, sql_name)
}

/// Drops the indexes or the triggers on one table whose names start with `prefix`.
pub(super) fn drop_objects(store: &Store, kind: &str, prefix: &str, sql_name: &str) -> Result<()> {
    let sql = "SELECT name FROM sqlite_schema
               WHERE type = ?1 AND substr(name, 1, length(?2)) = ?2 AND tbl_name = ?3 COLLATE NOCASE";
    let names: Vec<String> = store.rows(sql, &(kind, prefix, sql_name))?;
    names.iter().try_for_each(|name| store.script(&format!("DROP {kind} main.{}", identifier(name))))
}

/// Drops the runtime's indexes on a stored table, but for those that the specification's `table` has too
/// and whose columns `may_stay` accepts.
pub(crate) fn drop_own(
    store: &Store,
    sql_name: &str,
    table: usize,
    may_stay: impl Fn(&[usize]) -> bool,
) -> Result<()> {
    let sql = "SELECT name FROM sqlite_schema
               WHERE type = 'index' AND substr(name, 1, 5) = '_kdb_' AND tbl_name = ?1 COLLATE NOCASE";
    let mut names: Vec<String> = store.rows(sql, &sql_name)?;
    for index in Index::all_of(&store.spec.tables[table], true).filter(|index| may_stay(index.columns)) {
        names.retain(|name| *name != index.name());
    }
    names.iter().try_for_each(|name| store.script(&format!("DROP INDEX {}", identifier(name))))
}

pub(crate) fn update(store: &Store) -> Result<()> {
    changes(store)?.iter().try_for_each(|change| store.script(change))
}

/// The statements that leave the specification's tables with exactly its indexes.
pub(crate) fn changes(store: &Store) -> Result<Vec<String>> {
    let sql = "SELECT name FROM sqlite_schema WHERE type = 'index' AND substr(name, 1, 5) = '_kdb_'";
    let stored: Vec<String> = store.rows(sql, &())?;
    let is_adopted = facts::is_adopted(store)?;
    let mut wanted = Vec::new();
    for (_, table) in store.spec.tables.iter().enumerate().filter(|(table, _)| store.has(*table)) {
        let existing = if is_adopted { existing(store, table.sql_name)? } else { Vec::new() };
        let is_needed = |index: &Index| !existing.iter().any(|other| index.is_served_by(other));
        wanted.extend(Index::all_of(table, is_adopted).filter(is_needed).map(|index| (index.name(), index)));
    }
    let is_stale =
        |name: &&String| name.starts_with(PREFIX) && !wanted.iter().any(|(wanted, _)| wanted == *name);
    let drops = stored.iter().filter(is_stale).map(|name| format!("DROP INDEX {}", identifier(name)));
    let missing = wanted.iter().filter(|(name, _)| !stored.contains(name));
    Ok(drops.chain(missing.map(|(_, index)| index.definition())).collect())
}

fn existing(store: &Store, sql_name: &str) -> Result<Vec<Existing>> {
    let sql = "SELECT name, \"unique\" FROM pragma_index_list(?1)
               WHERE NOT partial AND substr(name, 1, 5) <> '_kdb_'";
    let columns = "SELECT CASE WHEN coll = 'BINARY' COLLATE NOCASE THEN name END
                   FROM pragma_index_xinfo(?1) WHERE key ORDER BY seqno";
    let row_id = row_id_column(store, sql_name)?;
    let mut all = Vec::from_iter(row_id.map(|name| Existing { is_unique: true, columns: vec![Some(name)] }));
    for (name, is_unique) in store.rows::<(String, bool)>(sql, &sql_name)? {
        all.push(Existing { is_unique, columns: store.rows(columns, &name)? });
    }
    Ok(all)
}

/// A table's `INTEGER PRIMARY KEY`, which is the one primary key without an index.
pub(crate) fn row_id_column(store: &Store, sql_name: &str) -> Result<Option<String>> {
    let sql = "SELECT name FROM pragma_table_info(?1)
               WHERE pk AND NOT EXISTS (SELECT 1 FROM pragma_index_list(?1) WHERE origin = 'pk')";
    store.row(sql, &sql_name)
}
