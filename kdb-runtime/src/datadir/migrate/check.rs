//! Finds out, without writing to any file, whether each can take its change.

use rusqlite::types::ValueRef;

use super::change::{FileChange, Rewrite};
use super::rehearsal;
use super::survey::Group;
use crate::datadir::diff::Pair;
use crate::datadir::folder::Folder;
use crate::datadir::introspect::fit::shown;
use crate::datadir::parallel;
use crate::error::{Error, ErrorKind, Result};
use crate::spec::{Rule, RuleText, Schema, Spec, identifier};
use crate::store::Store;
use crate::store::catalogue::tables;
use crate::store::rules::violation;
use crate::value::Loc;

/// Gives notes for the plan.
pub(super) fn all_files(folder: &Folder, groups: &[Group], changes: &[FileChange]) -> Result<Vec<String>> {
    let spec = folder.settings.spec;
    let is_changing = |change: &FileChange| change.needs_migration() || !change.created.is_empty();
    let changing = groups.iter().zip(changes).filter(|(_, change)| is_changing(change));
    let rehearsed = parallel::map(&changing.collect::<Vec<_>>(), |(group, change)| {
        at(folder, &group.localities[0], |store| rehearsal::without_rows(store, change))
    })?;
    parallel::map(&files(groups, changes, |_, change| change.depends_on_rows(spec)), |(name, change)| {
        at(folder, name, |store| {
            check_rows(store, change)?;
            rehearsal::with_rows(store, change)
        })
    })?;
    Ok(rehearsed.concat())
}

/// Does `work` on a locality's file, and names the locality in what it refuses.
pub(super) fn at<T>(folder: &Folder, name: &Loc, work: impl FnOnce(&Store) -> Result<T>) -> Result<T> {
    work(&folder.open_briefly(name)?).map_err(|error| {
        if !matches!(error.kind(), ErrorKind::Refused | ErrorKind::Failed | ErrorKind::Fault) {
            return error;
        }
        Error::refused(format!(
            "at `{name}`, in `{}`: {}\nThis run has changed nothing. Put that right, with the old program or \
             with SQL, and migrate again.",
            folder.file(name).display(),
            error.message()
        ))
    })
}

impl FileChange {
    fn depends_on_rows(&self, spec: &Spec) -> bool {
        let has_due_rule =
            |table: usize| spec.tables[table].rules.iter().any(|rule| self.must_check(spec, table, rule));
        !self.replaced.is_empty()
            || self.rewrites.iter().any(|rewrite| rewrite.casts().any(|(.., cast)| cast.can_fail()))
            || (0..spec.tables.len()).any(has_due_rule)
    }

    fn rewrite_of(&self, table: usize) -> Option<&Rewrite> {
        self.rewrites.iter().find(|rewrite| rewrite.pair.table == table)
    }

    /// False if the rule held before, and of the same values.
    fn must_check(&self, spec: &Spec, table: usize, rule: &Rule) -> bool {
        let has_other_parent = || {
            let Rule::Foreign { table: parent, .. } = rule else { return false };
            self.rewrite_of(*parent).map_or(!self.unchanged.contains(parent), |rewrite| {
                let Pair { stored, wanted, .. } = &rewrite.pair;
                stored.name != wanted.name
                    || !rewrite.keeps_key()
                    || !wanted.key.iter().all(|new| rewrite.is_untouched(*new))
            })
        };
        let Some(rewrite) = self.rewrite_of(table) else {
            let is_filled = self.created.iter().any(|(created, rows)| *created == table && *rows != "[]");
            return is_filled
                || self.unchanged.contains(&table) && !self.rewrites.is_empty() && has_other_parent();
        };
        let stored = &rewrite.pair.stored;
        let has_same_values = match rule {
            Rule::Key(columns) | Rule::Unique(columns) | Rule::Foreign { columns, .. } => {
                columns.iter().all(|new| rewrite.is_untouched(*new))
            }
            // Its template may go by position.
            Rule::Check { .. } => (0..stored.columns.len())
                .all(|old| rewrite.successor(old) == Some(old) && rewrite.is_untouched(old)),
        };
        !has_same_values
            || !stored.all_rules().contains(&RuleText(spec.rule_text(table, rule)))
            || has_other_parent()
    }
}

fn check_rows(store: &Store, change: &FileChange) -> Result<()> {
    let mut sources = vec![None; store.spec.tables.len()];
    for table in &change.unchanged {
        sources[*table] = Some(all_rows_in(store, *table, &Schema::of(store.spec, *table)));
    }
    for rewrite in &change.rewrites {
        for (new, _, cast) in rewrite.casts().filter(|(.., cast)| cast.can_fail()) {
            each_value(store, rewrite, new, |value| cast.apply(value).map(drop))?;
        }
        let value = |new: usize| {
            rewrite.value_sql(store, new, rewrite.origins[new].kept().map_or("", |kept| &kept.sql_name))
        };
        let values = (0..rewrite.origins.len()).map(value).collect::<Result<Vec<_>>>()?;
        let Pair { table, stored, .. } = &rewrite.pair;
        sources[*table] = Some(violation::rows_in(store, *table, &stored.identifier(), values));
    }
    for (table, rows) in &change.created {
        let copy = temporary_table(store, &Schema::of(store.spec, *table), "due", rows)?;
        sources[*table] = Some(all_rows_in(store, *table, &copy));
    }
    change.replaced.iter().try_for_each(|(table, rows)| check_replaceable(store, table, rows))?;
    let is_due = |table, rule: &Rule| change.must_check(store.spec, table, rule);
    match violation::first(store, &|table| sources[table].clone(), is_due)? {
        Some(violation) => Err(Error::refused(violation.of_stored_row(store.spec))),
        None => Ok(()),
    }
}

fn all_rows_in(store: &Store, table: usize, place: &Schema) -> String {
    let columns = place.sql_columns.iter().map(|name| identifier(name));
    violation::rows_in(store, table, &place.identifier(), columns)
}

fn temporary_table(store: &Store, like: &Schema, purpose: &str, rows: &str) -> Result<Schema> {
    let copy = Schema { sql_name: format!("_kdb_{purpose} {}", like.name), ..like.clone() };
    store.script(&copy.definition()?.replacen("CREATE", "CREATE TEMP", 1))?;
    tables::insert_initial(store, &copy, rows).map(|()| copy)
}

/// The new program may have been started before the rename, and have created the table.
fn check_replaceable(store: &Store, table: &Schema, initial_rows: &str) -> Result<()> {
    let copy = temporary_table(store, table, "replaced", initial_rows)?;
    let counted = |place: &Schema| {
        let columns = place.column_list();
        format!("SELECT {columns}, count(*) FROM {} GROUP BY {columns}", place.identifier())
    };
    let has_own_rows = format!("SELECT EXISTS ({} EXCEPT {})", counted(table), counted(&copy));
    if store.row(&has_own_rows, &())? == Some(false) {
        return Ok(());
    }
    Err(Error::refused(format!(
        "`--rename-table` would replace the table {}, which has rows of its own; export and delete them first",
        table.name
    )))
}

/// Visits the stored values that a column of the new table keeps, and names the row of one that is refused.
pub(super) fn each_value(
    store: &Store,
    rewrite: &Rewrite,
    new: usize,
    mut visit: impl FnMut(ValueRef<'_>) -> Result<()> + Send,
) -> Result<()> {
    let (Pair { stored, wanted, .. }, mut refused) = (&rewrite.pair, None);
    let Some(kept) = rewrite.origins[new].kept() else { return Ok(()) };
    let sql =
        format!("SELECT _rowid_, {} FROM {} NOT INDEXED", identifier(&kept.sql_name), stored.identifier());
    let scanned = store.read(&sql, &(), &mut |cells| {
        let row: i64 = cells.read()?;
        visit(cells.raw()).inspect_err(|error| refused = Some((row, error.clone())))
    });
    let Some((row, error)) = refused else { return scanned };
    let (row, column) = (row_name(store, stored, row)?, &wanted.columns[new].0);
    Err(Error::refused(format!("{row}, column `{column}`: {}", error.message())))
}

/// `row 7 of Items (code = "a")`, by its row id and its key.
fn row_name(store: &Store, table: &Schema, row: i64) -> Result<String> {
    let mut key = Vec::new();
    for column in &table.key {
        let name = identifier(&table.sql_columns[*column]);
        let sql = format!("SELECT {name} FROM {} WHERE _rowid_ = ?1", table.identifier());
        store.read(&sql, &row, &mut |cells| {
            key.push(format!("{} = {}", table.columns[*column].0, shown(cells.raw())));
            Ok(())
        })?;
    }
    let key = if key.is_empty() { String::new() } else { format!(" ({})", key.join(", ")) };
    Ok(format!("row {row} of {}{key}", table.name))
}

/// The localities of the groups that `is_chosen` accepts, each with its change.
pub(super) fn files<'g>(
    groups: &'g [Group],
    changes: &'g [FileChange],
    is_chosen: impl Fn(&Group, &FileChange) -> bool,
) -> Vec<(&'g Loc, &'g FileChange)> {
    let chosen = groups.iter().zip(changes).filter(|(group, change)| is_chosen(group, change));
    chosen.flat_map(|(group, change)| group.localities.iter().map(move |name| (name, change))).collect()
}
