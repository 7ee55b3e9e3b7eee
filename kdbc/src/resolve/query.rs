//! Resolves sources and templates.

use super::Resolver;
use super::process::{span_of, spelling};
use super::tree::{ExprKind, Fields, Query, Source, TableRef, Template};
use crate::diagnostic::{Code, Diagnostic, count};
use crate::source::Span;
use crate::syntax::tree::{self as syntax, TemplateKind, Word};

impl<'s> Resolver<'s, '_> {
    /// Leaves the template's names in scope.
    pub(super) fn query(&mut self, query: &syntax::Query<'s>) -> Query {
        let sources: Vec<_> = query.sources.iter().map(|source| self.source(source)).collect();
        let template = self.template(&query.template, &sources).unwrap_or(Template::Invalid);
        Query { sources, template, predicate: self.expr(&query.predicate) }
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
                _ => Source::Invalid,
            },
        }
    }

    pub(super) fn table_ref(&mut self, target: syntax::TableRef<'s>) -> Option<TableRef> {
        let (table, place) = (self.table(target.table), self.place(target.place));
        let elsewhere = self.context.atomic.filter(|block| spelling(*block) != spelling(target.place));
        if let Some(block) = elsewhere.filter(|_| !matches!(place.kind, ExprKind::Invalid)) {
            let problem = Diagnostic::error(Code::Atomic, "an `atomic` block works at one locality")
                .primary(place.span, format!("not spelled `{}`", spelling(block)))
                .secondary(span_of(block), "the block's place")
                .help("reach another locality after the block, or through an `eval` inside it");
            self.report(problem);
        }
        Some(TableRef { table: table?, span: target.table.span.to(place.span), place })
    }

    fn template(&mut self, template: &syntax::Template<'s>, sources: &[Source]) -> Option<Template> {
        let problem = match (&template.kind, sources) {
            (TemplateKind::Positional(binders), _) => {
                return Some(Template::Joined(self.positional_fields(binders, template.span)));
            }
            (TemplateKind::Named(_), [only]) => return self.fields(template, only).map(Template::Joined),
            (TemplateKind::PerSource(each), _) if each.len() == sources.len() => {
                let each: Vec<_> =
                    each.iter().zip(sources).map(|(one, source)| self.fields(one, source)).collect();
                return each.into_iter().collect::<Option<_>>().map(Template::PerSource);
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

    /// The template of one source.
    fn fields(&mut self, template: &syntax::Template<'s>, source: &Source) -> Option<Fields> {
        let bindings = match &template.kind {
            TemplateKind::Positional(binders) => return Some(self.positional_fields(binders, template.span)),
            TemplateKind::Named(bindings) => bindings,
            TemplateKind::PerSource(_) => unreachable!("the grammar does not nest lists of templates"),
        };
        let variables: Vec<_> = bindings.iter().map(|(_, binder)| self.bind(*binder)).collect();
        let schema = match source {
            Source::Stored(target) => &self.names[target.table].schema,
            Source::Literal(schema, _) => schema,
            Source::Invalid => return None,
            Source::Variable(variable, _) => {
                let variable = &self.names[*variable];
                let problem = Diagnostic::error(
                    Code::UnnamedColumns,
                    format!("`{}` has no column names", variable.name),
                )
                .primary(template.span, "goes by name")
                .secondary(variable.span, "bound here");
                self.report(problem.help("the result of `select` goes by position, as in `(!a, _)`"));
                return None;
            }
        };
        // `{!a, !a}` has been reported as a name bound twice.
        let mut seen = rustc_hash::FxHashSet::default();
        let distinct = bindings.iter().filter(|(column, binder)| seen.insert((column.text, binder.text)));
        let columns: Vec<_> = distinct.map(|(column, _)| *column).collect();
        let positions = Self::column_positions(schema, &columns, template.span, self.diagnostics)?;
        let mut fields = vec![None; schema.columns.len()];
        for (position, variable) in positions.iter().zip(&variables) {
            fields[*position] = Some(*variable);
        }
        (positions.len() == variables.len()).then_some(Fields { fields, span: template.span })
    }

    pub(super) fn positional_fields(&mut self, binders: &[Option<Word<'s>>], span: Span) -> Fields {
        Fields { fields: binders.iter().map(|binder| binder.map(|name| self.bind(name))).collect(), span }
    }

    /// Binds the names of a template that is wrong, so that their uses raise no more errors.
    pub(super) fn bind_all(&mut self, template: &syntax::Template<'s>) {
        match &template.kind {
            TemplateKind::Positional(binders) => _ = self.positional_fields(binders, template.span),
            TemplateKind::Named(bindings) => bindings.iter().for_each(|(_, binder)| _ = self.bind(*binder)),
            TemplateKind::PerSource(each) => each.iter().for_each(|one| self.bind_all(one)),
        }
    }
}
