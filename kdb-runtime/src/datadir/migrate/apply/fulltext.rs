//! Full-text tables that index another table's text and keep no copy of it. `ALTER TABLE` does not know of them.

use super::objects::{self, Object};
use crate::datadir::introspect::Definition;
use crate::datadir::introspect::ddl::rebuild_full_text;
use crate::datadir::introspect::tokens::{Token, bracketed};
use crate::error::Result;
use crate::spec::identifier;
use crate::store::Store;

pub(super) fn rename_content_table(store: &Store, old: &str, new: &str) -> Result<()> {
    indexes_of(store, old)?.iter().try_for_each(|index| {
        let name = Definition::new(&index.sql).content(old);
        objects::edit(store, index, name.iter().map(|name| (name.span(), identifier(new))).collect())
    })
}

/// Such a table finds its text by the names of its own columns, so those change too.
pub(super) fn rename_content_column(store: &Store, table: &str, old: &str, new: &str) -> Result<()> {
    let renamed = |names: Vec<Token<'_>>| -> Vec<_> {
        names.iter().filter(|name| name.names(old)).map(|name| (name.span(), identifier(new))).collect()
    };
    for index in indexes_of(store, table)? {
        objects::edit(store, &index, renamed(Definition::new(&index.sql).content_columns()))?;
        for trigger in objects::all(store)?.iter().filter(|object| object.kind == "trigger") {
            objects::edit(store, trigger, renamed(written_columns(&trigger.tokens(), &index.name)))?;
        }
    }
    Ok(())
}

/// For when a table's values have changed.
pub(super) fn index_text_again(store: &Store, table: &str) -> Result<()> {
    indexes_of(store, table)?.iter().try_for_each(|index| {
        store.script(&rebuild_full_text(&index.name)).map_err(|error| error.within(index))
    })
}

fn indexes_of(store: &Store, table: &str) -> Result<Vec<Object>> {
    let mut objects = objects::all(store)?;
    objects.retain(|object| object.is_virtual() && Definition::new(&object.sql).content(table).is_some());
    Ok(objects)
}

/// The columns that a trigger's inserts into `table` list, and that its updates of it set.
fn written_columns<'s>(tokens: &[Token<'s>], table: &str) -> Vec<Token<'s>> {
    let mut columns = Vec::new();
    for at in Object::inserts_into(tokens, table).into_iter().filter(|at| tokens[*at].is("(")) {
        columns.extend(bracketed(&tokens[at..]));
    }
    for at in (1..tokens.len()).filter(|at| tokens[*at].is("SET") && tokens[at - 1].names(table)) {
        let statement = tokens[at..].windows(3).take_while(|window| !window[0].is(";"));
        let assignments = statement.filter(|window| window[0].is_any(&["SET", ","]) && window[2].is("="));
        columns.extend(assignments.map(|window| window[1]));
    }
    columns
}
