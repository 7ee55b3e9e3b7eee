//! Resolves sources and templates.

use super::process::{span_of, spelling};
use super::resolver::Resolver;
use super::scope::Meaning;
use super::tree::{
    ExprKind, Fields, Join, OrderKey, Pattern, Query, Schema, Source, TableId, TableRef, Template,
};
use crate::diagnostic::{Code, Diagnostic, count};
use crate::syntax::tree::{self as syntax, TemplateKind, Word};

impl<'s> Resolver<'s, '_> {
    /// Leaves the template's names in scope.
    pub(super) fn query(&mut self, query: &syntax::Query<'s>) -> Query {
        let sources: Vec<_> =
            query.sources.iter().map(|(join, source)| (*join, self.source(source))).collect();
        let template = self.template(&query.template, &sources).unwrap_or(Template::Invalid);
        Query { sources, template, predicate: self.expr(&query.predicate) }
    }

    pub(super) fn order(&mut self, keys: &[syntax::OrderKey<'s>]) -> Vec<OrderKey> {
        keys.iter().map(|key| OrderKey { key: self.expr(&key.key), descending: key.descending }).collect()
    }

    fn source(&mut self, source: &syntax::Source<'s>) -> Source {
        match source {
            syntax::Source::Stored(target) => self.table_ref(*target).map_or(Source::Invalid, Source::Stored),
            syntax::Source::Literal(columns, rows) => {
                Source::Literal(self.schema(columns), self.constant_rows(rows))
            }
            syntax::Source::Variable(name) => match self.look_up(*name, "result") {
                ExprKind::Variable(variable) => Source::Variable(variable, name.span),
                ExprKind::Locality(_) => {
                    let problem = Diagnostic::error(
                        Code::TypeMismatch,
                        format!("`{}` is a locality, not a table", name.text),
                    )
                    .primary(name.span, "has no rows");
                    self.report(problem.help(format!("name one of its tables, as in `Table@{}`", name.text)));
                    Source::Invalid
                }
                ExprKind::None => {
                    self.report(self.unknown_name(*name, "result"));
                    Source::Invalid
                }
                _ => Source::Invalid,
            },
        }
    }

    pub(super) fn table_ref(&mut self, target: syntax::TableRef<'s>) -> Option<TableRef> {
        let (table, place) = (self.table(target.table), self.place(target.place));
        let elsewhere = self.context.block_place.filter(|block| spelling(*block) != spelling(target.place));
        if let Some(block) = elsewhere.filter(|_| !matches!(place.kind, ExprKind::Invalid)) {
            let problem = Diagnostic::error(Code::Atomic, "an `atomic` block works at one locality")
                .primary(place.span, format!("not spelled `{}`", spelling(block)))
                .secondary(span_of(block), "the block's place")
                .help(format!(
                    "leave out the block's `@{}`, so that it may use tables anywhere",
                    spelling(block)
                ));
            self.report(problem);
        }
        Some(TableRef { table: table?, span: target.table.span.to(place.span), place })
    }

    fn template(&mut self, template: &syntax::Template<'s>, sources: &[(Join, Source)]) -> Option<Template> {
        let problem = match (&template.kind, sources) {
            (TemplateKind::Positional(patterns), _) => {
                return Some(Template::Joined(Fields {
                    fields: self.joined(patterns, sources),
                    span: template.span,
                }));
            }
            (TemplateKind::Named(_), [(_, only)]) => {
                return self.fields(template, only).map(Template::Joined);
            }
            (TemplateKind::PerSource(each), _) if each.len() == sources.len() => {
                let each = each.iter().zip(sources).map(|(one, (join, source))| {
                    self.refuse_binders(*join, binders(one));
                    self.fields(one, source)
                });
                return each.collect::<Vec<_>>().into_iter().collect::<Option<_>>().map(Template::PerSource);
            }
            (TemplateKind::PerSource(each), _) => {
                format!("{} for {}", count(each.len(), "template"), count(sources.len(), "source"))
            }
            (TemplateKind::Named(_), _) => {
                format!("one template by name for {}", count(sources.len(), "source"))
            }
        };
        let problem =
            Diagnostic::error(Code::FieldCount, problem).primary(template.span, "does not match the sources");
        self.report(problem.help("give each source its own template, as in `[{!a}, {!b}]`"));
        self.bind_all(template);
        None
    }

    /// One template by position for all the sources.
    fn joined(&mut self, mut patterns: &[syntax::Pattern<'s>], sources: &[(Join, Source)]) -> Vec<Pattern> {
        let width = |source: &Source| match source {
            Source::Invalid => 0,
            _ => self.schema_of(source).map_or(1, |schema| schema.columns.len()),
        };
        let mut parts: Vec<_> = sources.iter().map(|(join, source)| (*join, width(source))).collect();
        if parts.iter().map(|(_, width)| width).sum::<usize>() != patterns.len() {
            // The checker reports that. Until then each field sees all before it, so no error follows from it.
            parts = vec![(Join::Inner, 1); patterns.len()];
        }
        let mut fields = Vec::new();
        for (join, width) in parts {
            let own = patterns.split_off(..width).unwrap_or_default();
            self.refuse_binders(join, own.iter().filter_map(binder).collect());
            fields.extend(self.patterns(own));
        }
        fields
    }

    fn refuse_binders(&mut self, join: Join, binders: Vec<Word<'s>>) {
        if let (Join::Anti, Some(binder)) = (join, binders.first()) {
            let problem = Diagnostic::error(Code::Join, "the template of a source with `not` binds nothing")
                .primary(binder.span, "no row is there to bind")
                .help("write `_`, or a value that the missing row would have; `optional` binds a row if there is one");
            self.report(problem);
        }
    }

    /// `None` for a multiset, and for a source that is wrong.
    pub(super) fn schema_of<'a>(&'a self, source: &'a Source) -> Option<&'a Schema> {
        match source {
            Source::Stored(target) => Some(&self.names[target.table].schema),
            Source::Literal(schema, _) => Some(schema),
            Source::Variable(variable, _) => self.table_variables.get(variable),
            Source::Invalid => None,
        }
    }

    /// The template of one source.
    fn fields(&mut self, template: &syntax::Template<'s>, source: &Source) -> Option<Fields> {
        let schema = self.schema_of(source);
        if let (TemplateKind::Named(_), Source::Variable(variable, _)) = (&template.kind, source)
            && !schema.is_some_and(|schema| schema.named)
        {
            let variable = &self.names[*variable];
            let problem =
                Diagnostic::error(Code::UnnamedColumns, format!("`{}` has no column names", variable.name))
                    .primary(template.span, "goes by name")
                    .secondary(variable.span, "bound here");
            self.report(problem.help(match schema {
                Some(_) => "go by position, as in `(!a, _)`, or give the `select` a tuple by name, as in `{a, b: x + 1}`",
                None => "a multiset is a source of one column, which `!x` binds",
            }));
            self.bind_all(template);
            return None;
        }
        let schema = schema.filter(|_| matches!(template.kind, TemplateKind::Named(_))).cloned();
        self.fields_of(schema.as_ref(), template)
    }

    /// A template for one row of a table.
    pub(super) fn fields_of_table(
        &mut self,
        table: Option<TableId>,
        template: &syntax::Template<'s>,
    ) -> Option<Fields> {
        self.fields_of(table.map(|table| self.names[table].schema.clone()).as_ref(), template)
    }

    fn fields_of(&mut self, schema: Option<&Schema>, template: &syntax::Template<'s>) -> Option<Fields> {
        let span = template.span;
        let named = match &template.kind {
            TemplateKind::Positional(patterns) => {
                return Some(Fields { fields: self.patterns(patterns), span });
            }
            TemplateKind::Named(named) => named,
            TemplateKind::PerSource(_) => {
                let problem = Diagnostic::error(Code::FieldCount, "a list of templates for one row")
                    .primary(span, "there are no sources here");
                self.report(problem.help("leave out the square brackets"));
                self.bind_all(template);
                return None;
            }
        };
        let patterns = self.patterns(named.iter().map(|(_, pattern)| pattern));
        // `{!a, !a}` has been reported as a name bound twice.
        let mut seen = rustc_hash::FxHashSet::default();
        let distinct = named.iter().filter(|(column, pattern)| {
            binder(pattern).is_none_or(|name| seen.insert((column.text, name.text)))
        });
        let columns: Vec<_> = distinct.map(|(column, _)| *column).collect();
        let positions = Self::column_positions(schema?, &columns, span, self.diagnostics)?;
        let mut fields = vec![Pattern::Any; schema?.columns.len()];
        let is_whole = positions.len() == patterns.len();
        positions.into_iter().zip(patterns).for_each(|(position, pattern)| fields[position] = pattern);
        is_whole.then_some(Fields { fields, span })
    }

    /// The fields of one source. Its values do not see its own binders.
    pub(super) fn patterns<'p>(
        &mut self,
        written: impl IntoIterator<Item = &'p syntax::Pattern<'s>> + Clone,
    ) -> Vec<Pattern>
    where
        's: 'p,
    {
        self.scope.pending = written.clone().into_iter().filter_map(binder).collect();
        let values: Vec<_> = (written.clone().into_iter())
            .map(|pattern| match pattern {
                syntax::Pattern::Actual(value) => self.actual(value),
                syntax::Pattern::Any | syntax::Pattern::Bind(_) => Pattern::Any,
            })
            .collect();
        self.scope.pending.clear();
        let fields = written.into_iter().zip(values);
        fields
            .map(|(pattern, value)| binder(pattern).map_or(value, |name| Pattern::Bind(self.bind(name))))
            .collect()
    }

    fn actual(&mut self, written: &syntax::Expr<'s>) -> Pattern {
        let errors_before = self.diagnostics.len();
        let value = self.expr(written);
        if let (syntax::ExprKind::Name(text), Some(unknown)) =
            (&written.kind, self.diagnostics.get_mut(errors_before))
            && self.scope.pending.iter().all(|binder| binder.text != *text)
            && *text != "null"
        {
            let advice =
                format!("write `!{text}` to bind the column; without the `!`, it must equal a variable");
            unknown.secondary = None;
            let near = unknown.help.take().filter(|help| help.starts_with("did you mean"));
            unknown.help = Some(near.map_or(advice.clone(), |near| format!("{near} Or {advice}")));
            // It has no type, so its uses raise no further errors.
            let variable = self.new_variable(Word { text, span: written.span });
            self.scope.add(text, Meaning::Variable(variable));
            return Pattern::Any;
        }
        Pattern::Actual(value)
    }

    /// Binds the names of a template that is wrong, so that their uses raise no more errors.
    pub(super) fn bind_all(&mut self, template: &syntax::Template<'s>) {
        binders(template).into_iter().for_each(|name| _ = self.bind(name));
    }

    /// Resolves a part of an action that cannot see its template. `reason` is for one that tries.
    pub(super) fn outside_template<T>(
        &mut self,
        template: &syntax::Template<'s>,
        reason: &str,
        inside: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let errors_before = self.diagnostics.len();
        self.scope.pending = binders(template);
        let result = inside(self);
        self.scope.pending.clear();
        for error in &mut self.diagnostics[errors_before..] {
            if let Some(binder) = &mut error.secondary
                && template.span.range().contains(&binder.span.start())
            {
                (binder.text, error.help) = ("bound by the template".to_owned(), Some(reason.to_owned()));
            }
        }
        result
    }
}

fn binder<'s>(pattern: &syntax::Pattern<'s>) -> Option<Word<'s>> {
    if let syntax::Pattern::Bind(name) = pattern { Some(*name) } else { None }
}

fn binders<'s>(template: &syntax::Template<'s>) -> Vec<Word<'s>> {
    match &template.kind {
        TemplateKind::Positional(patterns) => patterns.iter().filter_map(binder).collect(),
        TemplateKind::Named(named) => named.iter().filter_map(|(_, pattern)| binder(pattern)).collect(),
        TemplateKind::PerSource(each) => each.iter().flat_map(binders).collect(),
    }
}
