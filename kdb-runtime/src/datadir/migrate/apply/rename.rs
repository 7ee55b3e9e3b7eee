//! Renames tables and columns, in every index, view, trigger and foreign key too.
//!
//! Each name goes by way of a placeholder, so names can be swapped. A column that is to be dropped stays under its
//! placeholder, which then shows exactly what uses it.

use super::fulltext;
use super::objects::{self, Object, is_row_id_name};
use crate::datadir::diff::Pair;
use crate::datadir::migrate::change::Rewrite;
use crate::error::{Error, Result};
use crate::spec::{identifier, identifiers};
use crate::store::Store;
use crate::store::catalogue::tables;
use crate::value::quoted;

/// One name in SQL that goes.
pub(crate) struct Rename<'r> {
    pub pair: &'r Pair,
    pub is_table: bool,
    pub old: &'r str,
    pub placeholder: String,
    /// `None` for a dropped column.
    pub new: Option<&'r str>,
}

/// Columns come before their table.
pub(super) fn renames(rewrite: &Rewrite) -> Vec<Rename<'_>> {
    let pair @ Pair { stored, wanted, table, .. } = &rewrite.pair;
    let kept = rewrite.kept().map(|(new, kept)| (false, &kept.sql_name, Some(&wanted.sql_columns[new])));
    let dropped = rewrite.dropped().map(|old| (false, &stored.sql_columns[old], None));
    let all = kept.chain(dropped).chain([(true, &stored.sql_name, Some(&wanted.sql_name))]);
    let changing = all.filter(|(_, old, new)| Some(*old) != *new).enumerate();
    changing
        .map(|(number, (is_table, old, new))| Rename {
            pair,
            is_table,
            old,
            placeholder: format!("_kdb renaming {table}.{number}."),
            new: new.map(String::as_str),
        })
        .collect()
}

/// Has views and triggers spell out the names that they leave to SQLite, where the change would alter those.
pub(super) fn spell_out_names(store: &Store, rewrites: &[Rewrite], renames: &[Rename<'_>]) -> Result<()> {
    for rewrite in rewrites.iter().filter(|rewrite| !rewrite.keeps_columns()) {
        let table = &rewrite.pair.stored.sql_name;
        for trigger in objects::all(store)?.iter().filter(|object| object.kind == "trigger") {
            let tokens = trigger.tokens();
            let mut edits = Vec::new();
            for next in Object::inserts_into(&tokens, table).into_iter().map(|at| tokens[at]) {
                if !next.is("(") {
                    edits.push((next.start..next.start, column_list(store, table)? + " "));
                }
            }
            objects::edit(store, trigger, edits)?;
        }
    }
    // SQLite renames a view's column with its table's, but not in the views and triggers that use the view.
    let objects = objects::all(store)?;
    let is_unlisted = |view: &&Object| view.kind == "view" && !view.has_column_list() && !view.selects_all();
    for view in objects.iter().filter(is_unlisted) {
        let is_affected = renames.iter().any(|rename| !rename.is_table && view.mentions(rename.old));
        if is_affected
            && view.is_used_among(&objects)
            && let Ok(list) = column_list(store, &view.name)
        {
            let end = view.tokens()[2].span().end;
            objects::edit(store, view, vec![(end..end, format!(" {list} "))])?;
        }
    }
    Ok(())
}

fn column_list(store: &Store, table: &str) -> Result<String> {
    Ok(format!("({})", identifiers(store.column_names(table)?.iter().map(String::as_str))))
}

pub(super) fn give_placeholders(store: &Store, renames: &[Rename<'_>]) -> Result<()> {
    renames.iter().try_for_each(|Rename { pair, is_table, old, placeholder, .. }| match is_table {
        true => rename_table(store, old, placeholder),
        false => rename_column(store, &pair.stored.sql_name, old, placeholder),
    })
}

pub(super) fn give_new_names(store: &Store, renames: &[Rename<'_>]) -> Result<()> {
    for Rename { pair, is_table, placeholder, new, .. } in renames.iter().rev() {
        let Some(new) = new else { continue };
        if *is_table {
            tables::check_name_is_free(store, new)?;
            rename_table(store, placeholder, new)?;
        } else {
            check_column_is_free(store, &pair.wanted.sql_name, new)?;
            rename_column(store, &pair.wanted.sql_name, placeholder, new)?;
        }
    }
    Ok(())
}

pub(super) fn check_column_is_free(store: &Store, table: &str, column: &str) -> Result<()> {
    let sql = "SELECT hidden > 1 FROM pragma_table_xinfo(?1) WHERE name = ?2 COLLATE NOCASE";
    let Some(is_generated) = store.row::<bool>(sql, &(table, column))? else { return Ok(()) };
    Err(Error::refused(format!(
        "the table {} already has {} column {}; choose another name in SQL with `as`",
        quoted(table),
        if is_generated { "a generated" } else { "an undeclared" },
        quoted(column)
    )))
}

fn rename_table(store: &Store, old: &str, new: &str) -> Result<()> {
    alter(store, old, &format!("RENAME TO {}", identifier(new)))?;
    fulltext::rename_content_table(store, old, new)
}

fn rename_column(store: &Store, table: &str, old: &str, new: &str) -> Result<()> {
    if !is_row_id_name(old) && !is_row_id_name(new) {
        alter(store, table, &format!("RENAME COLUMN {} TO {}", identifier(old), identifier(new)))?;
        return fulltext::rename_content_column(store, table, old, new);
    }
    // SQLite refuses these names, since it cannot tell them from the row id in a query. No query has one here.
    let sql = "SELECT type, name, tbl_name, sql FROM sqlite_schema WHERE sql IS NOT NULL";
    for (kind, name, owner, sql) in store.rows::<(String, String, String, String)>(sql, &())? {
        let object = Object { kind, name, table: owner, sql };
        if is_row_id_name(new) || object.table.eq_ignore_ascii_case(table) {
            let tokens = object.tokens();
            let uses =
                tokens.iter().skip(3).filter(|token| token.names(old) && !token.text.starts_with('\''));
            objects::edit(store, &object, uses.map(|token| (token.span(), identifier(new))).collect())?;
        }
    }
    let version: i64 = store.pragma("schema_version")?;
    store.script(&format!("PRAGMA schema_version = {}", version + 1))
}

/// An `ALTER TABLE` that a view or a trigger which was broken already does not stop. The rehearsal finds those that it breaks.
pub(super) fn alter(store: &Store, table: &str, change: &str) -> Result<()> {
    objects::with_writable_schema(store, || {
        store.script(&format!("ALTER TABLE {} {change}", identifier(table)))
    })
}
