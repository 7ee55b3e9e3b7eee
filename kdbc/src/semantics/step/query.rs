//! Joins sources, matches the template, applies the predicate and sorts: the premises that most rules share.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use super::turn::Turn;
use crate::diagnostic::count;
use crate::resolve::tree::{
    Field, Fields, Join, OrderKey, Pattern, Query, RESOLVED, Source, Template, VariableId,
};
use crate::semantics::data::bag::{Bag, Counted};
use crate::semantics::data::value::Value;
use crate::semantics::eval::expr::Scope;
use crate::semantics::program::fields;
use crate::semantics::state::halt::{Fault, Halt, MAX_ITEMS, Monitor, Stop};
use crate::span::Span;

/// The rows of a join that pass a predicate.
pub struct Matches {
    /// One field for each column of the joined row.
    pub template: Vec<Option<VariableId>>,
    pub rows: Vec<Counted>,
}

/// One source of a join, with its part of the template.
pub struct Part<'q> {
    pub join: Join,
    pub fields: Vec<&'q Pattern>,
    pub rows: Bag,
}

impl Turn<'_, '_> {
    pub fn matches(&self, query: &Query) -> Result<Matches, Stop> {
        let sources: Vec<_> =
            query.sources.iter().map(|(_, source)| self.source(source)).collect::<Result<_, _>>()?;
        let parts = parts(query, sources)?;
        let template: Vec<_> =
            parts.iter().flat_map(|part| &part.fields).map(|field| field.binder()).collect();
        let (mut rows, mut total) = (Vec::new(), 0_usize);
        let mut visit = |row: &[Value], copies| {
            if self.scope().on(&template, row).holds(&query.predicate)? {
                total = total.saturating_add(copies);
                if total > MAX_ITEMS {
                    return Err(Fault::TooLarge.at(query.predicate.span));
                }
                rows.push((row.into(), copies));
            }
            Ok(())
        };
        if !parts.iter().any(|part| part.join == Join::Inner && part.rows.is_empty()) {
            extend(self.scope(), &template, &mut Vec::new(), 1, &parts, &mut visit)?;
        }
        Ok(Matches { template, rows })
    }

    /// The number of columns, and the rows.
    pub fn source(&self, source: &Source) -> Result<(usize, Bag), Stop> {
        Ok(match source {
            Source::Stored(target) => {
                let (slot, table) = self.existing(target)?;
                (self.schema(&slot).columns.len(), table.rows.clone())
            }
            Source::Variable(variable, span) => self.scope().table(*variable, *span)?,
            Source::Literal(schema, rows) => (schema.columns.len(), self.scope().written_rows(rows, schema)?),
            Source::Invalid => unreachable!("{RESOLVED}"),
        })
    }
}

/// Visits each different joined row that begins with `start`, with the number of its copies. The depth is the
/// number of sources, which the front end limits.
fn extend(
    scope: Scope<'_>,
    template: &[Option<VariableId>],
    start: &mut Vec<Value>,
    copies: usize,
    parts: &[Part<'_>],
    visit: &mut impl FnMut(&[Value], usize) -> Result<(), Halt>,
) -> Result<(), Halt> {
    let Some((next, rest)) = parts.split_first() else { return visit(start, copies) };
    let (width, mut is_matched) = (start.len(), false);
    for (row, more) in next.rows.counted() {
        if !scope.on(template, start).passes(&next.fields, row)? {
            continue;
        }
        is_matched = true;
        if next.join == Join::Anti {
            break;
        }
        start.extend_from_slice(row);
        extend(scope, template, start, copies.saturating_mul(more), rest, visit)?;
        start.truncate(width);
    }
    if is_matched || next.join == Join::Inner {
        return Ok(());
    }
    start.resize(width + next.fields.len(), Value::None);
    extend(scope, template, start, copies, rest, visit)
}

impl Matches {
    /// The rows, under the values that they give to the fields that are not aggregators.
    pub fn groups(
        &self,
        scope: Scope<'_>,
        fields: &[Field],
    ) -> Result<BTreeMap<Vec<Value>, Vec<Counted>>, Halt> {
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for (row, copies) in &self.rows {
            let key = fields.iter().filter_map(|field| match field {
                Field::Value(value) => Some(scope.on(&self.template, row).value(value)),
                Field::Aggregate(_) => None,
            });
            groups.entry(key.collect::<Result<_, _>>()?).or_default().push((row.clone(), *copies));
        }
        Ok(groups)
    }

    /// The rows in order, with those that tie together.
    pub fn sorted(&self, scope: Scope<'_>, order: &[OrderKey]) -> Result<Vec<Vec<Counted>>, Halt> {
        let mut keyed = Vec::new();
        for counted in &self.rows {
            let key = |OrderKey { key, .. }: &OrderKey| match scope
                .on(&self.template, &counted.0)
                .value(key)?
            {
                Value::Multiset(_) => Err(Monitor::Evaluation.caught(key.span, "multisets have no order")),
                scalar => Ok(scalar),
            };
            keyed.push((order.iter().map(key).collect::<Result<Vec<_>, _>>()?, counted));
        }
        keyed.sort_by(|(left, _), (right, _)| {
            let keys = order.iter().zip(left.iter().zip(right));
            keys.map(
                |(order, (left, right))| if order.descending { right.cmp(left) } else { left.cmp(right) },
            )
            .fold(Ordering::Equal, Ordering::then)
        });
        let ties = keyed.chunk_by(|(left, _), (right, _)| left == right);
        Ok(ties.map(|tied| tied.iter().map(|(_, counted)| (*counted).clone()).collect()).collect())
    }
}

/// Shares the template among the sources, which come with their numbers of columns.
pub fn parts(query: &Query, sources: Vec<(usize, Bag)>) -> Result<Vec<Part<'_>>, Halt> {
    let fit = |template: &Fields, columns| require_fields(template.fields.len(), columns, template.span);
    let widths = sources.iter().map(|(columns, _)| *columns);
    match &query.template {
        Template::Joined(all) => fit(all, widths.sum())?,
        Template::PerSource(each) => {
            each.iter().zip(widths).try_for_each(|(one, columns)| fit(one, columns))?
        }
        Template::Invalid => unreachable!("{RESOLVED}"),
    }
    let mut fields = fields(&query.template);
    let part = |((join, _), (columns, rows)): (&(Join, _), _)| Part {
        join: *join,
        fields: fields.by_ref().take(columns).collect(),
        rows,
    };
    Ok(query.sources.iter().zip(sources).map(part).collect())
}

/// The monitor on templates. Any binder takes any sort, so only their number can be wrong.
pub fn require_fields(fields: usize, columns: usize, span: Span) -> Result<(), Halt> {
    if fields == columns {
        return Ok(());
    }
    let what = format!("{} cannot match {}", count(fields, "field"), count(columns, "column"));
    Err(Monitor::Template.caught(span, what))
}
