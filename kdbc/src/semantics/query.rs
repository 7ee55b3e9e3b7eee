//! Joins sources, matches the template and applies the predicate: the premises that most rules share.

use std::collections::BTreeMap;

use super::RESOLVED;
use super::bag::Bag;
use super::eval::Scope;
use super::halt::{Fault, Halt, MOST_ITEMS, Monitor, Stop};
use super::step::Turn;
use super::value::{Row, Value};
use crate::diagnostic::count;
use crate::resolve::tree::{Field, Fields, Query, Source, Template, VariableId};

/// A row, and how many copies of it there are.
pub type Counted = (Row, usize);

/// The rows of a product that pass a predicate.
pub struct Matches {
    /// One field for each column of the joined row.
    pub template: Vec<Option<VariableId>>,
    pub rows: Vec<Counted>,
}

impl Turn<'_, '_> {
    pub fn matches(&self, query: &Query) -> Result<Matches, Stop> {
        let sources: Vec<_> =
            query.sources.iter().map(|source| self.source(source)).collect::<Result<_, _>>()?;
        let (widths, sources): (Vec<_>, Vec<_>) = sources.into_iter().unzip();
        let template = joined_template(&query.template, &widths)?;
        let (mut rows, mut total) = (Vec::new(), 0_usize);
        product(&sources, |row, copies| {
            if self.scope().on(&template, row).holds(&query.predicate)? {
                total = total.saturating_add(copies);
                if total > MOST_ITEMS {
                    return Err(Fault::TooLarge.at(query.predicate.span));
                }
                rows.push((row.into(), copies));
            }
            Ok(())
        })?;
        Ok(Matches { template, rows })
    }

    /// The number of columns, and the rows.
    pub fn source(&self, source: &Source) -> Result<(usize, Bag), Stop> {
        Ok(match source {
            Source::Stored(target) => {
                let (slot, rows) = self.existing(target)?;
                (self.schema(&slot).columns.len(), rows)
            }
            Source::Variable(variable, span) => self.scope().table(*variable, *span)?,
            Source::Literal(schema, rows) => (schema.columns.len(), self.scope().written_rows(rows, schema)?),
            Source::Invalid => unreachable!("{RESOLVED}"),
        })
    }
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
}

/// The monitor on templates. Any binder takes any sort, so only the number of fields can be wrong.
pub fn joined_template(template: &Template, widths: &[usize]) -> Result<Vec<Option<VariableId>>, Halt> {
    let fit = |template: &Fields, columns: usize| {
        if template.fields.len() == columns {
            return Ok(template.fields.clone());
        }
        let what =
            format!("{} cannot match {}", count(template.fields.len(), "field"), count(columns, "column"));
        Err(Monitor::Template.caught(template.span, what))
    };
    match template {
        Template::Joined(fields) => fit(fields, widths.iter().sum()),
        Template::PerSource(each) => {
            let parts = each.iter().zip(widths).map(|(fields, columns)| fit(fields, *columns));
            Ok(parts.collect::<Result<Vec<_>, _>>()?.concat())
        }
        Template::Invalid => unreachable!("{RESOLVED}"),
    }
}

/// Visits each different row of the flattened product, with the number of its copies.
pub fn product<E>(sources: &[Bag], mut visit: impl FnMut(&[Value], usize) -> Result<(), E>) -> Result<(), E> {
    // The depth is the number of sources, which the front end limits.
    fn extend<E>(
        start: &mut Vec<Value>,
        copies: usize,
        sources: &[Bag],
        visit: &mut impl FnMut(&[Value], usize) -> Result<(), E>,
    ) -> Result<(), E> {
        let Some((next, rest)) = sources.split_first() else { return visit(start, copies) };
        let width = start.len();
        next.counted().try_for_each(|(row, more)| {
            start.truncate(width);
            start.extend_from_slice(row);
            extend(start, copies.saturating_mul(more), rest, visit)
        })
    }
    if sources.iter().any(Bag::is_empty) { Ok(()) } else { extend(&mut Vec::new(), 1, sources, &mut visit) }
}
