//! Types sources and templates.

use super::checker::{Binding, Checker, all};
use super::inferred::Inferred;
use super::tree::{
    Cell, Expr, ExprKind, Function, Holds, Join, OrderKey, Origin, Query, Relation, Source, TableRef,
};
use crate::diagnostic::{Code, Diagnostic, count};
use crate::limits;
use crate::resolve::tree::{self as resolved, Pattern, Schema, Template, Tuple, VariableId};
use crate::span::Span;
use crate::types::Type;

/// The columns of one source, each with its type if that is known, and the places that give them.
pub(super) struct Shape {
    pub columns: Vec<(Option<Type>, Span)>,
    pub span: Span,
}

impl Shape {
    pub fn of(schema: &Schema) -> Self {
        Self {
            columns: schema.columns.iter().map(|column| (column.ty, column.span)).collect(),
            span: schema.span,
        }
    }
}

/// The cells of the joined row, if their types are all known. Those of a source with `not` are absent.
pub type JoinedRow<'a> = Option<&'a [Option<Expr>]>;

/// What a template makes of one source: its columns with their binders, and the tests of its actual fields.
type Matched = (Vec<(Type, Option<VariableId>)>, Vec<Expr>);

impl Checker<'_, '_> {
    /// Checks a query, then `rest`: the other parts of its action that see the template.
    pub(super) fn query<T>(
        &mut self,
        query: &resolved::Query,
        action: Span,
        rest: impl FnOnce(&mut Self, JoinedRow<'_>) -> Option<T>,
    ) -> Option<(Query, T)> {
        let (origins, shapes): (Vec<_>, Vec<_>) =
            query.sources.iter().map(|(_, source)| self.source(source)).unzip();
        let patterns = self.split_template(&query.template, &shapes);
        let joins = || query.sources.iter().map(|(join, _)| *join);
        let matched: Vec<_> = (joins().zip(&shapes).zip(&patterns).enumerate())
            .map(|(source, ((join, shape), patterns))| {
                self.match_source(source, join, shape.as_ref()?, (*patterns)?)
            })
            .collect();
        let row = joined_row(joins().zip(&shapes));

        let predicate = self.predicate(&query.predicate);
        let rest = self.assuming(&query.predicate, true, |this| rest(this, row.as_deref()));
        patterns.into_iter().flatten().for_each(|patterns| self.release(patterns));
        self.require_few_operands(action)?;

        let sources = origins.into_iter().zip(joins()).zip(matched).map(|((origin, join), matched)| {
            let (columns, matches) = matched?;
            Some(Source { origin: origin?, join, columns, matches })
        });
        Some((Query { sources: all(sources)?, predicate: predicate? }, rest?))
    }

    /// The tests of the actual fields of a `check`, and its predicate.
    pub(super) fn on_one_row(
        &mut self,
        schema: &Schema,
        template: &resolved::Fields,
        predicate: &resolved::Expr,
        rule: Span,
    ) -> Option<(Vec<Expr>, Expr)> {
        let shape = Shape::of(schema);
        self.require_width(template, &[&shape])?;
        self.operands = 0;
        let matched = self.match_source(0, Join::Inner, &shape, &template.fields);
        let predicate = self.predicate(predicate);
        self.release(&template.fields);
        self.require_few_operands(rule)?;
        Some((matched?.1, predicate?))
    }

    /// Binds the variables of one source's template to its cells.
    fn match_source(
        &mut self,
        source: usize,
        join: Join,
        shape: &Shape,
        patterns: &[Pattern],
    ) -> Option<Matched> {
        let mut matches = Vec::new();
        let columns =
            all(shape.columns.iter().zip(patterns).enumerate().map(|(column, ((ty, declared), pattern))| {
                let (cell, ty) = (Cell { source, column }, (*ty)?);
                match pattern {
                    Pattern::Any => {}
                    Pattern::Bind(variable) if join == Join::Left && ty.is_multiset() => {
                        let problem =
                            Diagnostic::error(Code::Join, "an `optional` source cannot bind a multiset")
                                .primary(
                                    self.names[*variable].span,
                                    "it would be `none` where no row matches",
                                );
                        return self
                            .fail(problem.help("bind the row's key here, and `read` the multiset by it"));
                    }
                    Pattern::Bind(variable) => {
                        self.bindings[variable.index()] =
                            Some(Binding::Cell(cell, ty.optional_if(join == Join::Left)));
                    }
                    Pattern::Actual(value) => {
                        let own = (Inferred::Known(Expr { kind: ExprKind::Cell(cell), ty }), *declared);
                        let value = self.operand(value)?;
                        let operands =
                            self.alike("a field of a template has the type of its column", own, value)?;
                        matches.push(Expr::test(Function::Compare(Relation::Equal), operands.into()));
                    }
                }
                Some((ty, pattern.binder()))
            }));
        Some((columns?, matches))
    }

    /// After its action, a template's variable holds the value that its cell had.
    fn release(&mut self, patterns: &[Pattern]) {
        for variable in patterns.iter().filter_map(Pattern::binder) {
            if let Some(Binding::Cell(_, ty)) = self.bindings[variable.index()] {
                self.bind(variable, Some(Holds::Value(ty)));
            }
        }
    }

    pub(super) fn order(&mut self, keys: &[resolved::OrderKey]) -> Option<Vec<OrderKey>> {
        all(keys.iter().map(|written| {
            let key = self.value(&written.key)?;
            if key.ty.is_multiset() {
                let problem = Diagnostic::error(Code::TypeMismatch, "multisets have no order")
                    .primary(written.key.span, format!("this is {}", key.ty.with_article()));
                return self.fail(problem.help("order by `size(...)`, or by another column"));
            }
            Some(OrderKey { key, descending: written.descending })
        }))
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

    pub(super) fn source(&mut self, source: &resolved::Source) -> (Option<Origin>, Option<Shape>) {
        match source {
            resolved::Source::Invalid => (None, None),
            resolved::Source::Stored(target) => (
                self.table_ref(target).map(Origin::Stored),
                Some(Shape::of(&self.names[target.table].schema)),
            ),
            resolved::Source::Literal(schema, rows) => {
                (self.constant_rows(rows, schema, false).map(Origin::Literal), Some(Shape::of(schema)))
            }
            resolved::Source::Variable(id, span) => {
                (Some(Origin::Variable(*id)), self.shape_of_variable(*id, *span))
            }
        }
    }

    fn shape_of_variable(&mut self, id: VariableId, span: Span) -> Option<Shape> {
        let variable = &self.names[id];
        let types = match self.bindings[id.index()].as_ref()? {
            Binding::Holds(Holds::Rows(types)) => types.clone(),
            Binding::Holds(Holds::Value(Type::Mset(element))) => vec![Type::One(*element)],
            Binding::Holds(Holds::Value(ty)) | Binding::Cell(_, ty) => {
                let message = format!("`{}` is {}, not a table", variable.name, ty.with_article());
                let problem = Diagnostic::error(Code::TypeMismatch, message)
                    .primary(span, "has no rows")
                    .secondary(variable.span, "bound here");
                return self.fail(problem.help(
                    "a source is `Table@place`, `table (...) {...}`, or a variable that holds rows or a multiset",
                ));
            }
        };
        Some(Shape { columns: types.into_iter().map(|ty| (Some(ty), span)).collect(), span: variable.span })
    }

    pub(super) fn table_ref(&mut self, target: &resolved::TableRef) -> Option<TableRef> {
        Some(TableRef { table: target.table, place: self.place(&target.place)? })
    }

    /// The part of the template that falls on each source, where it has the right length.
    fn split_template<'t>(
        &mut self,
        template: &'t Template,
        shapes: &[Option<Shape>],
    ) -> Vec<Option<&'t [Pattern]>> {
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
                shapes.iter().map(|shape| rest.split_off(..shape.columns.len())).collect()
            }
        }
    }

    pub(super) fn require_width<T>(&mut self, template: &Tuple<T>, shapes: &[&Shape]) -> Option<()> {
        let (fields, columns) = (template.fields.len(), shapes.iter().map(|shape| shape.columns.len()).sum());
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

fn joined_row<'s>(sources: impl Iterator<Item = (Join, &'s Option<Shape>)>) -> Option<Vec<Option<Expr>>> {
    let mut row = Vec::new();
    for (source, (join, shape)) in sources.enumerate() {
        for (column, (ty, _)) in shape.as_ref()?.columns.iter().enumerate() {
            let cell = Expr {
                kind: ExprKind::Cell(Cell { source, column }),
                ty: (*ty)?.optional_if(join == Join::Left),
            };
            row.push((join != Join::Anti).then_some(cell));
        }
    }
    Some(row)
}
