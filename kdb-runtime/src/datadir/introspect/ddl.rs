//! Edits the statements that define a file's tables and triggers, and keeps the rest of their text.

use std::ops::Range;

use super::tokens::{Token, bracketed, items, span, tokens};
use crate::spec::identifier;

/// The words that end a column's type.
pub(crate) const CONSTRAINTS: [&str; 12] = [
    "CONSTRAINT",
    "PRIMARY",
    "NOT",
    "NULL",
    "UNIQUE",
    "CHECK",
    "DEFAULT",
    "COLLATE",
    "REFERENCES",
    "DEFERRABLE",
    "GENERATED",
    "AS",
];

/// A `CREATE` statement, with the changes that are to be made to it.
pub(crate) struct Definition<'s> {
    sql: &'s str,
    tokens: Vec<Token<'s>>,
    edits: Vec<(Range<usize>, String)>,
}

impl<'s> Definition<'s> {
    pub fn new(sql: &'s str) -> Self {
        Self { sql, tokens: tokens(sql), edits: Vec::new() }
    }

    /// The changed statement, or `None` if it stays as it is.
    pub fn edited(self) -> Option<String> {
        (!self.edits.is_empty()).then(|| splice(self.sql, self.edits))
    }

    /// Replaces each of `words` that stands after the tokens `before`.
    fn replace(&mut self, before: &[&str], words: &[&str], with: &str) {
        for window in self.tokens.windows(before.len() + 1) {
            let last = window[before.len()];
            if last.is_any(words) && window.iter().zip(before).all(|(token, word)| token.is(word)) {
                self.edits.push((last.span(), with.to_owned()));
            }
        }
    }

    /// Makes a table's constraints fail the statement that breaks them, and nothing else.
    pub fn abort_on_conflict(&mut self, is_declared: bool) {
        let silent: &[&str] = if is_declared { &["IGNORE", "REPLACE"] } else { &[] };
        self.replace(&["ON", "CONFLICT"], &[&["ROLLBACK", "FAIL"], silent].concat(), "ABORT");
        // A deferred one would fail the commit, which other steps share.
        self.replace(&["DEFERRABLE", "INITIALLY"], &["DEFERRED"], "IMMEDIATE");
    }

    /// The same for a trigger.
    pub fn abort_in_trigger(&mut self, is_on_declared: bool) {
        for before in [["RAISE", "("], ["INSERT", "OR"], ["UPDATE", "OR"]] {
            self.replace(&before, &["ROLLBACK", "FAIL"], "ABORT");
        }
        // SQLite stores `CREATE TRIGGER name` before the timing. After the write, IGNORE only ends the trigger.
        if is_on_declared && !self.tokens.get(3).is_some_and(|timing| timing.is("AFTER")) {
            self.replace(&["RAISE", "("], &["IGNORE"], "ABORT, 'a trigger of the file ignores this row'");
        }
    }

    /// The columns and constraints of a table, or the arguments of a virtual one.
    pub fn body(&self) -> &[Token<'s>] {
        let open = self.tokens.iter().position(|token| token.is("(")).unwrap_or(self.tokens.len());
        bracketed(&self.tokens[open..])
    }

    /// Gives a table's column another type.
    pub fn set_type(&mut self, column: usize, ty: &str) {
        let Some([name, rest @ ..]) = items(self.body()).nth(column) else { return };
        let length = rest.iter().take_while(|token| !token.is_any(&CONSTRAINTS)).count();
        let end = rest[..length].last().unwrap_or(name).span().end;
        self.edits.push((name.span().end..end, format!(" {ty} ")));
    }

    /// Makes a table's column NOT NULL.
    pub fn require(&mut self, column: usize) {
        let span = items(self.body()).nth(column).and_then(span);
        self.edits.extend(span.map(|Range { end, .. }| (end..end, " NOT NULL".to_owned())));
    }

    /// The collation of a table's column.
    pub fn collation(&self, column: usize) -> String {
        let (mut depth, mut collation) = (0, "BINARY".to_owned());
        for pair in items(self.body()).nth(column).unwrap_or_default().windows(2) {
            depth += pair[0].nesting();
            if depth == 0 && pair[0].is("COLLATE") {
                collation = pair[1].unquoted();
            }
        }
        collation
    }

    /// Puts a constraint that always holds in the place of a table's foreign key, so the commas can stay.
    pub fn remove_foreign_key(&mut self, key: usize) {
        let tokens = &self.tokens;
        let is = |at: usize, word: &str| tokens.get(at).is_some_and(|token| token.is(word));
        let Some(at) = (0..tokens.len()).filter(|at| is(*at, "REFERENCES")).nth(key) else { return };
        let is_its_head =
            |head: &usize| is(*head, "FOREIGN") && head + bracketed(&tokens[head + 2..]).len() + 4 == at;
        let start = (0..at).rev().find(is_its_head).unwrap_or(at);
        let mut end = at + 2;
        loop {
            end += match end {
                _ if is(end, "(") => bracketed(&tokens[end..]).len() + 2,
                _ if is(end, "ON") && (is(end + 2, "SET") || is(end + 2, "NO")) => 4,
                _ if is(end, "ON") => 3,
                _ if is(end, "MATCH") || is(end, "INITIALLY") => 2,
                _ if is(end, "DEFERRABLE") || is(end, "NOT") && is(end + 1, "DEFERRABLE") => 1,
                _ => break,
            };
        }
        self.edits.extend(tokens.get(start..end).and_then(span).map(|span| (span, "CHECK (1)".to_owned())));
    }

    /// For a key that is no longer the row id.
    pub fn remove_autoincrement(&mut self) {
        self.replace(&[], &["AUTOINCREMENT"], "");
    }

    /// Removes `WITHOUT ROWID`.
    pub fn give_row_ids(&mut self, is_strict: bool) {
        let Some(close) = self.tokens.iter().rfind(|token| token.is(")")) else { return };
        let options = if is_strict { " STRICT" } else { "" };
        self.edits.push((close.span().end..self.sql.len(), options.to_owned()));
    }

    /// The conditions of a table's CHECKs that name `column`.
    pub fn checks_on(&self, column: &str) -> Vec<&'s str> {
        let starts = self.tokens.iter().enumerate().filter(|(_, token)| token.is("CHECK"));
        let conditions = starts.map(|(at, _)| bracketed(&self.tokens[at + 1..]));
        conditions
            .filter(|condition| condition.iter().any(|token| token.names(column)))
            .filter_map(|condition| Some(&self.sql[span(condition)?]))
            .collect()
    }

    /// Where this names `table` as its content, if it is a full-text table that keeps no copy of that one's text.
    pub fn content(&self, table: &str) -> Option<Token<'s>> {
        let is_full_text = self.tokens.iter().any(|token| token.names("fts4") || token.names("fts5"));
        items(self.body()).find_map(|argument| match argument {
            [key, _, value] if is_full_text && key.is("content") && value.names(table) => Some(*value),
            _ => None,
        })
    }

    /// Where a full-text table names columns of its content.
    pub fn content_columns(&self) -> Vec<Token<'s>> {
        let column = |argument: &[Token<'s>]| match argument {
            [key, sign, value, ..] if sign.is("=") => {
                key.is_any(&["content_rowid", "notindexed", "languageid"]).then_some(*value)
            }
            _ => argument.first().copied(),
        };
        items(self.body()).filter_map(column).collect()
    }

    /// Whether this is a full-text table that indexes `column` of `table`, and keeps no copy of it.
    pub fn indexes_text_of(&self, table: &str, column: &str) -> bool {
        self.content(table).is_some() && self.content_columns().iter().any(|name| name.names(column))
    }
}

/// Replaces parts of a statement, which do not overlap.
pub(crate) fn splice(sql: &str, mut edits: Vec<(Range<usize>, String)>) -> String {
    let mut sql = sql.to_owned();
    edits.sort_by_key(|(span, _)| span.start);
    edits.into_iter().rev().for_each(|(span, text)| sql.replace_range(span, &text));
    sql
}

/// The statement that has a full-text table index its content anew.
pub(crate) fn rebuild_full_text(name: &str) -> String {
    format!("INSERT INTO {0} ({0}) VALUES ('rebuild')", identifier(name))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn edited(sql: &str, edit: impl FnOnce(&mut Definition<'_>)) -> Option<String> {
        let mut definition = Definition::new(sql);
        edit(&mut definition);
        definition.edited()
    }

    #[test]
    fn a_type_is_replaced_whatever_its_shape() {
        let sql = "CREATE TABLE \"a(\"(x, [y,]UNSIGNED BIG(1, 2) NOT NULL CHECK(x IN (1, 2)), z DEFAULT 1) WITHOUT ROWID, STRICT";
        let edit = |definition: &mut Definition<'_>| {
            (0..3).for_each(|column| definition.set_type(column, "TEXT"));
            definition.give_row_ids(true);
        };
        assert_eq!(
            edited(sql, edit).unwrap(),
            "CREATE TABLE \"a(\"(x TEXT , [y,] TEXT  NOT NULL CHECK(x IN (1, 2)), z TEXT  DEFAULT 1) STRICT"
        );
    }

    #[test]
    fn only_keywords_are_replaced() {
        let sql = "CREATE TABLE t(a UNIQUE on /**/ conflict ignore DEFAULT 'ON CONFLICT FAIL')";
        assert_eq!(edited(sql, |definition| definition.abort_on_conflict(false)), None);
        assert_eq!(
            edited(sql, |definition| definition.abort_on_conflict(true)).unwrap(),
            "CREATE TABLE t(a UNIQUE on /**/ conflict ABORT DEFAULT 'ON CONFLICT FAIL')"
        );
    }
}
