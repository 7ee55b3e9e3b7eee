//! Builds the declarations of tables: columns, types and rules.

use super::grammar::Rule;
use super::tree::{self, Column, Columns, RuleKind, TableDecl, Text};
use super::{Builder, Pair, Parts};
use crate::diagnostic::{Code, Diagnostic, did_you_mean, list};
use crate::limits;
use crate::span::Span;
use crate::types::{Base, MAX_PLACES, Type};

impl<'s> Builder<'s, '_> {
    pub(super) fn table_decl(&mut self, pair: Pair<'_>, doc: String) -> Option<TableDecl<'s>> {
        let mut parts = Parts::of(pair);
        let name = self.word(&parts.required());
        let (sql_name, columns) = (self.sql_name(&mut parts), self.table_columns(parts.required()));
        let rules = parts.filter_map(|rule| self.rule(rule)).collect();
        Some(TableDecl { doc, name, sql_name, columns: columns?, rules })
    }

    fn sql_name(&mut self, parts: &mut Parts<'_>) -> Option<Text> {
        self.text(&Parts::of(parts.optional(Rule::sql_name)?).required())
    }

    fn rule(&mut self, pair: Pair<'_>) -> Option<tree::Rule<'s>> {
        let span = self.span(&pair);
        let mut parts = Parts::of(pair.clone());
        let kind = match pair.as_rule() {
            Rule::check_rule => RuleKind::Check(self.template(parts.required()), self.expr(parts.required())),
            Rule::foreign_rule => {
                let mut columns: Vec<_> = parts.map(|word| self.word(&word)).collect();
                let table = columns.pop().expect("the grammar requires a table");
                RuleKind::Foreign(columns, table)
            }
            Rule::column_rule => {
                let kind = match parts.required().as_str() {
                    "key" => RuleKind::Key,
                    "unique" => RuleKind::Unique,
                    _ => RuleKind::Index,
                };
                kind(parts.map(|word| self.word(&word)).collect())
            }
            _ => {
                self.explain(Rule::table_rule, &pair);
                self.has_broken_schema = true;
                return None;
            }
        };
        Some(tree::Rule { kind, span })
    }

    /// Reads columns that may be broken.
    pub(super) fn table_columns(&mut self, pair: Pair<'_>) -> Option<Columns<'s>> {
        if pair.as_rule() == Rule::broken_columns {
            self.explain(Rule::columns, &pair);
            self.has_broken_schema = true;
            return None;
        }
        Some(self.declared_columns(pair))
    }

    /// Reads `(a: Int, b: Id)` or `Int * Id`.
    pub(super) fn columns(&mut self, pair: Pair<'_>) -> Columns<'s> {
        let columns = self.declared_columns(pair);
        self.plain(columns)
    }

    /// Refuses what only a table's declaration may say of its columns.
    pub(super) fn plain(&mut self, mut columns: Columns<'s>) -> Columns<'s> {
        for column in &mut columns.columns {
            let sql_name = column.sql_name.take().map(|name| (name.span, "`as`"));
            let default = column.default.take().map(|value| (value.span, "a default"));
            for (span, what) in sql_name.into_iter().chain(default) {
                let problem = Diagnostic::error(Code::Misplaced, format!("{what} cannot stand here"))
                    .primary(span, "not in a table's declaration")
                    .help("only a `table` at the top of the specification has names in SQL and defaults");
                self.report(problem);
            }
        }
        columns
    }

    fn declared_columns(&mut self, pair: Pair<'_>) -> Columns<'s> {
        let span = self.span(&pair);
        let mut columns: Vec<_> = pair.into_inner().map(|column| self.column(column)).collect();
        self.limit(columns.len(), limits::COLUMNS, span, "columns");
        if let Some(odd) = columns.iter().find(|column| column.name.is_some() != columns[0].name.is_some()) {
            let problem = Diagnostic::error(Code::Syntax, "some columns have names and some do not")
                .primary(odd.span, "unlike the first column")
                .help("name every column, as in `(item: String, count: Int)`, or none");
            self.report(problem);
            for column in &mut columns {
                (column.name, column.ty) = (None, None);
            }
        }
        Columns { columns, span }
    }

    /// Reads a type, with or without a name before it.
    pub(super) fn column(&mut self, pair: Pair<'_>) -> Column<'s> {
        let span = self.span(&pair);
        if pair.as_rule() == Rule::r#type {
            return Column { name: None, sql_name: None, ty: self.ty(pair), default: None, span };
        }
        let mut parts = Parts::of(pair);
        let name = parts.optional(Rule::word).or_else(|| parts.optional(Rule::name));
        Column {
            name: name.map(|name| self.word(&name)),
            sql_name: self.sql_name(&mut parts),
            ty: self.ty(parts.required()),
            default: parts.next().map(|value| self.expr(value)),
            span,
        }
    }

    fn ty(&mut self, pair: Pair<'_>) -> Option<Type> {
        let span = self.span(&pair);
        let mut parts = Parts::of(pair);
        let word = self.word(&parts.required());
        let places = parts.optional(Rule::number);
        let base = base(word, places.as_ref().map(Pair::as_str), span);
        let base = base.map_err(|problem| self.report(*problem)).ok()?;
        let marks: Vec<_> = parts.map(|mark| mark.as_rule()).collect();
        match marks[..] {
            [] => Some(Type::One(base)),
            [Rule::question_mark] => Some(Type::Optional(base)),
            [Rule::kw_mset] => Some(Type::Mset(base)),
            _ => {
                let problem =
                    Diagnostic::error(Code::UnknownType, "a multiset is never `none`, and holds none")
                        .primary(span, "not a type");
                self.report(problem.help(format!("write `{base} mset`, and `{{}}` for no values")));
                None
            }
        }
    }
}

fn base(word: tree::Word<'_>, places: Option<&str>, span: Span) -> Result<Base, Box<Diagnostic>> {
    let refuse = |message: String, span, help: String| {
        Err(Box::new(Diagnostic::error(Code::UnknownType, message).primary(span, "not a type").help(help)))
    };
    let names = Base::ALL.map(|base| base.description().name);
    let Some((base, name)) = Base::ALL.into_iter().zip(names).find(|(_, name)| *name == word.text) else {
        let all = || format!("the types are {}", list(Base::ALL.map(|base| format!("`{base}`")), "and"));
        let hint = did_you_mean(word.text, names).unwrap_or_else(all);
        return refuse(format!("there is no type `{}`", word.text), word.span, hint);
    };
    match (base.is_decimal(), places.map(str::parse)) {
        (false, None) => Ok(base),
        (false, Some(_)) => refuse(format!("`{name}` has no size"), span, format!("write `{name}`")),
        (true, Some(Ok(places @ 1..=MAX_PLACES))) => Ok(Base::Decimal(places)),
        (true, _) => refuse(
            format!("a Decimal has 1 to {MAX_PLACES} places"),
            span,
            "write `Decimal(2)` for two places, or `Int` for none".to_owned(),
        ),
    }
}
