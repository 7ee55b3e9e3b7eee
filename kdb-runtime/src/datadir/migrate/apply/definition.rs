//! Edits the `CREATE TABLE` of a table that the runtime did not define, and keeps all that the change leaves alone.

use std::ops::Range;

use crate::datadir::diff::Pair;
use crate::datadir::introspect::ddl::CONSTRAINTS;
use crate::datadir::introspect::tokens::{self, Token, bracketed, items};
use crate::datadir::introspect::{Definition, FileTable};
use crate::datadir::migrate::change::Rewrite;
use crate::error::{Error, Result};
use crate::spec::{Schema, literal};
use crate::value::{Class, Stored, quoted};

const TABLE_CONSTRAINTS: [&str; 5] = ["CONSTRAINT", "PRIMARY", "UNIQUE", "CHECK", "FOREIGN"];

pub(super) struct Edited {
    pub sql: String,
    /// Whether `ALTER TABLE` cannot make these edits.
    pub needs_rebuild: bool,
}

/// `table` has its new names, and `dropped` are those of the columns that go.
pub(super) fn edited(table: &FileTable, rewrite: &Rewrite, dropped: &[&str]) -> Result<Edited> {
    let Pair { stored, wanted, .. } = &rewrite.pair;
    let mut text = Edited { sql: table.sql.clone(), needs_rebuild: false };
    let position = |name: &str| {
        let (column, of) = (quoted(name), &stored.name);
        let lacks = format!("another client has removed the column {column} of {of}; add it again");
        table.position(name).ok_or_else(|| Error::refused(lacks))
    };
    for (new, kept) in rewrite.kept() {
        let (name, ty) = (&wanted.sql_columns[new], wanted.columns[new].1);
        let (at, from) = (position(name)?, kept.column.map(|old| stored.columns[old].1));
        let is_retyped = from != Some(ty)
            && (!table.keeps(at, ty) || from.is_some_and(|from| from.stored_class() != ty.stored_class()));
        if is_retyped {
            // A key of the type INTEGER would become the row id.
            let class = if ty.stored_class() == Class::Integer { "INT" } else { ty.stored_class().sql() };
            text.edit(|definition| definition.set_type(at, class));
            if table.row_id_column() == Some(at) {
                text.edit(|definition| definition.remove_autoincrement());
            }
            text.needs_rebuild = true;
        }
        let Some(old) = kept.column else { continue };
        let has_other_values = kept.cast.as_ref().is_some_and(|cast| cast.conversion.is_some());
        if has_other_values || stored.default_sql(old)? != wanted.default_sql(new)? {
            text.remove(table, |constraint| constraint.kind.is("DEFAULT") && constraint.is_on(&[name]));
            text.extend_column(at, wanted.default_sql(new)?.map(|default| format!(" DEFAULT {default}")));
            text.needs_rebuild = true;
        }
        match (stored.columns[old].1.is_optional(), ty.is_optional()) {
            (false, true) => {
                _ = text.remove(table, |constraint| constraint.kind.is("NOT") && constraint.is_on(&[name]))
            }
            (true, false) if !table.columns[at].is_not_null => text.edit(|definition| definition.require(at)),
            _ => {}
        }
    }
    let ended = ended_rules(rewrite);
    text.needs_rebuild |= text.remove(table, |constraint| {
        let is_unique = constraint.kind.is_any(&["PRIMARY", "UNIQUE"]);
        let is_on_dropped = !constraint.columns.is_empty()
            && constraint.columns.iter().all(|name| dropped.contains(&&**name));
        is_unique && ended.iter().any(|columns| constraint.is_on(columns))
            || is_on_dropped && (is_unique || !constraint.is_of_column)
    });
    // A dropped rule on several columns goes though only some of them do.
    let stands_for_rule = |constraint: &Constraint<'_>| {
        let old_name = |name: &String| {
            rewrite.dropped().zip(dropped).find(|(_, other)| *other == name).map(|(old, _)| old)
        };
        let old = |name: &String| {
            old_name(name)
                .or_else(|| rewrite.kept().find(|(new, _)| wanted.sql_columns[*new] == *name)?.1.column)
        };
        let columns = constraint.columns.iter().map(old).collect::<Option<Vec<_>>>().unwrap_or_default();
        constraint.kind.is_any(&["PRIMARY", "UNIQUE"])
            && constraint.columns.iter().any(|name| old_name(name).is_some())
            && unique_columns(stored).iter().any(|rule| is_same_set(rule, &columns))
    };
    text.needs_rebuild |= text.remove(table, stands_for_rule);
    for new in rewrite.added() {
        let last = columns(&text.sql).len() - 1;
        let column = wanted.column_sql(new, "", added_default(rewrite, new)?);
        text.extend_column(last, Some(format!(", {column}")));
    }
    dropped.iter().try_for_each(|name| text.remove_column(name, stored))?;
    Ok(text)
}

impl Edited {
    fn edit(&mut self, edit: impl FnOnce(&mut Definition<'_>)) {
        let mut definition = Definition::new(&self.sql);
        edit(&mut definition);
        self.sql = definition.edited().unwrap_or_else(|| self.sql.clone());
    }

    fn extend_column(&mut self, column: usize, text: Option<String>) {
        if let (Some(span), Some(text)) = (tokens::span(&columns(&self.sql)[column]), text) {
            self.sql.insert_str(span.end, &text);
        }
    }

    /// Says whether there were any.
    fn remove(&mut self, table: &FileTable, is_meant: impl Fn(&Constraint<'_>) -> bool) -> bool {
        let length = self.sql.len();
        while let Some(span) =
            constraints(&self.sql, table).into_iter().find(&is_meant).map(|found| found.span)
        {
            // A word may follow a bracket with no space.
            let is_joined = self.sql[span.end..].starts_with(|next: char| next.is_alphabetic());
            self.sql.replace_range(span, if is_joined { " " } else { "" });
        }
        self.sql.len() < length
    }

    fn remove_column(&mut self, name: &str, table: &Schema) -> Result<()> {
        let all = columns(&self.sql);
        let spans: Vec<_> = all.iter().filter_map(|column| tokens::span(column)).collect();
        let span = match all.iter().position(|column| column[0].names(name)) {
            Some(0) => spans.get(1).map(|next| spans[0].start..next.start),
            at => at.map(|at| spans[at - 1].end..spans[at].end),
        };
        self.sql.replace_range(span.unwrap_or_default(), "");
        let definition = Definition::new(&self.sql);
        let user = items(definition.body()).find(|item| item.iter().any(|token| token.names(name)));
        let Some(span) = user.and_then(tokens::span) else { return Ok(()) };
        Err(Error::refused(format!(
            "the column `{name}` of {} cannot be dropped, because its table has `{}`",
            table.name, &self.sql[span]
        )))
    }
}

/// Other clients' inserts do not name a new column, so a required one with no default keeps the stored rows' value as one.
pub(super) fn added_default(rewrite: &Rewrite, new: usize) -> Result<Option<String>> {
    let wanted = &rewrite.pair.wanted;
    let given =
        rewrite.constant(new)?.filter(|value| *value != Stored::Null && !wanted.columns[new].1.is_optional());
    Ok(wanted.default_sql(new)?.or(given.as_ref().map(literal)))
}

/// The columns of the key and of each `unique`.
fn unique_columns(table: &Schema) -> Vec<Vec<usize>> {
    let lists = table.rules.iter().filter_map(|rule| rule.0.strip_prefix("unique(")?.strip_suffix(')'));
    let uniques = lists.filter_map(|list| list.split(", ").map(|name| table.position(name)).collect());
    uniques.chain((!table.key.is_empty()).then(|| table.key.clone())).collect()
}

fn is_same_set(one: &[usize], other: &[usize]) -> bool {
    one.len() == other.len() && one.iter().all(|column| other.contains(column))
}

/// By their names in SQL, the kept columns that were unique together and need no longer be.
pub(crate) fn ended_rules(rewrite: &Rewrite) -> Vec<Vec<&String>> {
    let Pair { stored, wanted, .. } = &rewrite.pair;
    let successors =
        |rule: Vec<usize>| rule.iter().map(|old| rewrite.successor(*old)).collect::<Option<Vec<_>>>();
    // A primary key is no `unique` if it may hold NULL, which as a row id it would not store.
    let stays = |columns: &Vec<usize>| {
        let was_key =
            stored.key.iter().map(|old| rewrite.successor(*old)).eq(columns.iter().copied().map(Some));
        let admits_none = columns.iter().any(|new| wanted.columns[*new].1.is_optional());
        unique_columns(wanted).iter().any(|rule| is_same_set(rule, columns)) && !(was_key && admits_none)
    };
    let ended = unique_columns(stored).into_iter().filter_map(successors).filter(|columns| !stays(columns));
    ended.map(|columns| columns.iter().map(|new| &wanted.sql_columns[*new]).collect()).collect()
}

struct Constraint<'s> {
    /// Its first keyword, after any name.
    kind: Token<'s>,
    is_of_column: bool,
    columns: Vec<String>,
    /// With the comma before it, if that must go with it.
    span: Range<usize>,
}

impl Constraint<'_> {
    fn is_on(&self, columns: &[&String]) -> bool {
        self.columns.len() == columns.len()
            && columns.iter().all(|name| self.columns.iter().any(|own| own.eq_ignore_ascii_case(name)))
    }
}

/// The tokens of each column's definition.
fn columns(sql: &str) -> Vec<Vec<Token<'_>>> {
    let definition = Definition::new(sql);
    let is_column = |item: &&[Token<'_>]| item.first().is_some_and(|first| !first.is_any(&TABLE_CONSTRAINTS));
    items(definition.body()).take_while(is_column).map(<[_]>::to_vec).collect()
}

fn constraints<'s>(sql: &'s str, table: &FileTable) -> Vec<Constraint<'s>> {
    let (definition, mut all, mut end_of_last) = (Definition::new(sql), Vec::new(), 0);
    for item in items(definition.body()).filter(|item| !item.is_empty()) {
        let is_of_column = !item[0].is_any(&TABLE_CONSTRAINTS);
        let starts = starts(item, is_of_column);
        for (start, end) in starts.iter().copied().zip(starts.iter().copied().skip(1).chain([item.len()])) {
            let part = &item[start..end];
            let kind = *part.get(2).filter(|_| part[0].is("CONSTRAINT")).unwrap_or(&part[0]);
            let list = bracketed(&part[part.iter().position(|token| token.is("(")).unwrap_or(part.len())..]);
            let names = if is_of_column { &item[..1] } else { list };
            let columns = names.iter().filter_map(|name| table.position(&name.unquoted()));
            let from = match start {
                0 if starts.len() == 1 => end_of_last,
                0 => part[0].start,
                _ => item[start - 1].span().end,
            };
            let columns = columns.map(|column| table.columns[column].name.clone()).collect();
            all.push(Constraint { kind, is_of_column, columns, span: from..item[end - 1].span().end });
        }
        end_of_last = item[item.len() - 1].span().end;
    }
    all
}

/// Where each constraint of one item of a definition starts.
fn starts(item: &[Token<'_>], is_of_column: bool) -> Vec<usize> {
    let mut depth = 0;
    let is = |at: Option<usize>, words: &[&str]| {
        at.and_then(|at| item.get(at)).is_some_and(|token| token.is_any(words))
    };
    let is_start = |at: &usize| {
        depth += item[*at].nesting();
        let goes_on = is(at.checked_sub(1), &["SET", "NOT", "DEFAULT", "ALWAYS"])
            && !is(at.checked_sub(2), &["SET"])
            || is(at.checked_sub(2), &["CONSTRAINT"])
            || is(Some(*at), &["DEFERRABLE"])
            || is(Some(*at), &["NOT"]) && is(Some(at + 1), &["DEFERRABLE"]);
        depth == 0
            && !goes_on
            && item[*at].is_any(if is_of_column { &CONSTRAINTS } else { &TABLE_CONSTRAINTS })
    };
    (usize::from(is_of_column)..item.len()).filter(is_start).collect()
}
