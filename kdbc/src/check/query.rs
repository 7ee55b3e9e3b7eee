//! Types sources and templates.

use super::tree::{Cell, Holds, Origin, Query, Source, TableRef};
use super::{Binding, Checker, all};
use crate::diagnostic::{Code, Diagnostic, count};
use crate::limits;
use crate::resolve::tree::{self as resolved, Fields, Template, VariableId};
use crate::source::Span;
use crate::types::Type;

/// The columns of one source, and where they were given.
struct Shape {
    types: Vec<Option<Type>>,
    span: Span,
}

/// The columns of the joined row, if they are all known.
pub type JoinedRow<'a> = Option<&'a [(Cell, Option<Type>)]>;

impl Checker<'_, '_> {
    /// Checks a query, then `rest`: the other parts of its action that see the template.
    pub(super) fn query<T>(
        &mut self,
        query: &resolved::Query,
        action: Span,
        rest: impl FnOnce(&mut Self, JoinedRow<'_>) -> Option<T>,
    ) -> Option<(Query, T)> {
        let (origins, shapes): (Vec<_>, Vec<_>) =
            query.sources.iter().map(|source| self.source(source)).unzip();
        let binders = self.binders(&query.template, &shapes);
        let mut row = Vec::new();
        let mut bound = Vec::new();
        for (source, shape) in shapes.iter().enumerate() {
            for (column, ty) in shape.iter().flat_map(|shape| &shape.types).enumerate() {
                let cell = Cell { source, column };
                row.push((cell, *ty));
                if let Some((variable, ty)) = binders[source].and_then(|binders| binders[column]).zip(*ty) {
                    self.bindings[variable.index()] = Some(Binding::Cell(cell, ty));
                    bound.push((variable, ty));
                }
            }
        }

        let predicate = self.predicate(&query.predicate);
        let rest = rest(self, shapes.iter().all(Option::is_some).then_some(&row));
        for (variable, ty) in bound {
            self.bind(variable, Some(Holds::Value(ty)));
        }
        self.require_few_operands(action)?;

        let sources = origins.into_iter().zip(shapes).zip(binders).map(|((origin, shape), binders)| {
            let columns = shape?.types.into_iter().zip(binders?).map(|(ty, binder)| Some((ty?, *binder)));
            Some(Source { origin: origin?, columns: all(columns)? })
        });
        Some((Query { sources: all(sources)?, predicate: predicate? }, rest?))
    }

    /// Checks the count of the action that has just been typed.
    pub(super) fn require_few_operands(&mut self, action: Span) -> Option<()> {
        if self.operands > limits::OPERANDS {
            let message = format!("an action has more than the limit of {} operands", limits::OPERANDS);
            let problem =
                Diagnostic::error(Code::Limit, message).primary(action, "too large for one SQL statement");
            return self.fail(problem.help("`x in {a, b, ...}` counts all its constants as one"));
        }
        Some(())
    }

    fn source(&mut self, source: &resolved::Source) -> (Option<Origin>, Option<Shape>) {
        let shape = |schema: &resolved::Schema| {
            Some(Shape { types: schema.columns.iter().map(|column| column.ty).collect(), span: schema.span })
        };
        match source {
            resolved::Source::Invalid => (None, None),
            resolved::Source::Stored(target) => {
                (self.table_ref(target).map(Origin::Stored), shape(&self.names[target.table].schema))
            }
            resolved::Source::Literal(schema, rows) => {
                (self.constant_rows(rows, schema).map(Origin::Literal), shape(schema))
            }
            resolved::Source::Variable(id, span) => {
                (Some(Origin::Variable(*id)), self.shape_of_variable(*id, *span))
            }
        }
    }

    fn shape_of_variable(&mut self, id: VariableId, span: Span) -> Option<Shape> {
        let variable = &self.names[id];
        match self.bindings[id.index()].as_ref()? {
            Binding::Holds(Holds::Rows(types)) => {
                Some(Shape { types: types.iter().copied().map(Some).collect(), span: variable.span })
            }
            Binding::Holds(Holds::Value(ty)) | Binding::Cell(_, ty) => {
                let message = format!("`{}` is {}, not a table", variable.name, ty.with_article());
                let problem = Diagnostic::error(Code::TypeMismatch, message)
                    .primary(span, "has no rows")
                    .secondary(variable.span, "bound here");
                self.fail(
                    problem
                        .help("a source is `Table@place`, the result of a `select`, or `table (...) {...}`"),
                )
            }
        }
    }

    pub(super) fn table_ref(&mut self, target: &resolved::TableRef) -> Option<TableRef> {
        Some(TableRef { table: target.table, place: self.place(&target.place)? })
    }

    /// The part of the template that falls on each source, where it has the right length.
    fn binders<'t>(
        &mut self,
        template: &'t Template,
        shapes: &[Option<Shape>],
    ) -> Vec<Option<&'t [Option<VariableId>]>> {
        let unknown = vec![None; shapes.len()];
        match template {
            Template::Invalid => unknown,
            Template::PerSource(each) => each
                .iter()
                .zip(shapes)
                .map(|(fields, shape)| {
                    self.require_width(fields, &[shape.as_ref()?]).map(|()| &fields.fields[..])
                })
                .collect(),
            Template::Joined(fields) => {
                let shapes: Option<Vec<_>> = shapes.iter().map(Option::as_ref).collect();
                let Some(shapes) = shapes.filter(|shapes| self.require_width(fields, shapes).is_some())
                else {
                    return unknown;
                };
                let mut rest = &fields.fields[..];
                shapes.iter().map(|shape| rest.split_off(..shape.types.len())).collect()
            }
        }
    }

    fn require_width(&mut self, template: &Fields, shapes: &[&Shape]) -> Option<()> {
        let (fields, columns) = (template.fields.len(), shapes.iter().map(|shape| shape.types.len()).sum());
        if fields == columns {
            return Some(());
        }
        let message =
            format!("this template has {} for {}", count(fields, "field"), count(columns, "column"));
        let mut problem = Diagnostic::error(Code::FieldCount, message)
            .primary(template.span, if fields < columns { "too few" } else { "too many" });
        if let [only] = shapes {
            problem = problem.secondary(only.span, count(columns, "column"));
        }
        self.fail(problem.help("write `!name` or `_` for each column; named columns also allow `{!column}`"))
    }
}
