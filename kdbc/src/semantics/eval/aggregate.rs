//! The aggregators: the paper's functions `f` from a multiset of rows to a value.

use std::collections::BTreeSet;

use super::expr::{Scope, widen};
use super::number::{exact, float, float_sum, parts, real};
use crate::resolve::tree::{Aggregator, AggregatorKind, Expr, RESOLVED, Summand, VariableId};
use crate::semantics::data::bag::Counted;
use crate::semantics::data::numeric::places_of;
use crate::semantics::data::value::Value;
use crate::semantics::state::halt::{Cause, Halt, Monitor, Obstacle};
use crate::span::Span;
use crate::types::Base;

/// The rows that an aggregator is applied to.
#[derive(Clone, Copy)]
pub struct Group<'a> {
    pub scope: Scope<'a>,
    pub template: &'a [Option<VariableId>],
    pub rows: &'a [Counted],
}

/// The numbers of a sum, each with the number of its copies.
pub enum Summands {
    /// Counts, and their places.
    Exact(Vec<(i128, usize)>, u8),
    Real(Vec<(f64, usize)>),
}

impl Group<'_> {
    pub fn aggregate(&self, aggregator: &Aggregator) -> Result<Value, Halt> {
        let value = match (self.own_value(aggregator)?, &aggregator.otherwise) {
            (Value::None, Some(otherwise)) => self.scope.value(otherwise)?,
            (value, _) => value,
        };
        widen(value, self.scope.program.sorts.aggregated(aggregator).result, aggregator.span)
    }

    fn own_value(&self, aggregator: &Aggregator) -> Result<Value, Halt> {
        let span = aggregator.span;
        match &aggregator.kind {
            AggregatorKind::Count => Ok(Value::Int(count(self.rows))),
            AggregatorKind::CountValues(of) => Ok(Value::Int(count(&self.values(of)?))),
            AggregatorKind::CountDistinct(of) => {
                let different: BTreeSet<_> = self.values(of)?.into_iter().map(|(value, _)| value).collect();
                Ok(Value::Int(different.len() as i64))
            }
            AggregatorKind::Sum(of) => self.summands(aggregator, of)?.sum(span),
            AggregatorKind::Avg(of) => self.summands(aggregator, of)?.mean(span),
            AggregatorKind::Collect(of) => {
                let each = self.values(of)?.into_iter();
                Value::multiset(each.flat_map(|(value, copies)| std::iter::repeat_n(value, copies)).collect())
                    .ok_or_else(|| Monitor::Aggregator.caught(span, "`collect` takes scalars of one sort"))
            }
            AggregatorKind::Min(of) => self.extreme(Value::min, of),
            AggregatorKind::Max(of) => self.extreme(Value::max, of),
            AggregatorKind::Extern(id, _) => Err(Halt { cause: Cause::Unknown(Obstacle::Extern(*id)), span }),
            AggregatorKind::Invalid => unreachable!("{RESOLVED}"),
        }
    }

    pub fn summands(&self, aggregator: &Aggregator, of: &Summand) -> Result<Summands, Halt> {
        let caught = |what| Monitor::Aggregator.caught(aggregator.span, what);
        let values = match of {
            Summand::Value(value) => self.values(value)?,
            Summand::Column(number) if (1..=self.template.len()).contains(number) => {
                let cells = self.rows.iter().map(|(row, copies)| (row[number - 1].clone(), *copies));
                cells.filter(|(cell, _)| !cell.is_none()).collect()
            }
            Summand::Column(number) => return Err(caught(format!("the rows have no column {number}"))),
        };
        let sort = self.scope.program.sorts.aggregated(aggregator).operand.unwrap_or(Base::Int);
        let is_summable = |value: &Value| value.base() == Some(sort) && float(value).is_ok();
        if let Some((other, _)) = values.iter().find(|(value, _)| !is_summable(value)) {
            return Err(caught(format!("{} cannot be summed", other.literal())));
        }
        let each = values.iter();
        Ok(match places_of(sort) {
            Some(places) => Summands::Exact(
                each.filter_map(|(one, copies)| Some((parts(one)?.0, *copies))).collect(),
                places,
            ),
            None => {
                Summands::Real(each.filter_map(|(one, copies)| Some((float(one).ok()?, *copies))).collect())
            }
        })
    }

    fn extreme(&self, pick: fn(Value, Value) -> Value, of: &Expr) -> Result<Value, Halt> {
        let values = self.values(of)?;
        if let Some((other, _)) = values.iter().find(|(value, _)| !value.is_ordered()) {
            return Err(Monitor::Aggregator.caught(of.span, format!("{} has no order", other.literal())));
        }
        Ok(values.into_iter().map(|(value, _)| value).reduce(pick).unwrap_or(Value::None))
    }

    /// The value for each different row, with its copies, but never `none`.
    fn values(&self, of: &Expr) -> Result<Vec<(Value, usize)>, Halt> {
        let each =
            self.rows.iter().map(|(row, copies)| Ok((self.scope.on(self.template, row).value(of)?, *copies)));
        each.filter(|one| !matches!(one, Ok((Value::None, _)))).collect()
    }
}

impl Summands {
    fn sum(&self, span: Span) -> Result<Value, Halt> {
        let sum = match self {
            Self::Exact(counts, places) => exact(total(counts), *places),
            Self::Real(numbers) => real(float_sum(numbers)),
        };
        sum.map_err(|why| why.at(span, || "the sum".to_owned()))
    }

    fn mean(&self, span: Span) -> Result<Value, Halt> {
        let count = match self {
            // The mean lies between two of the values, so it fits.
            Self::Exact(ints, 0) => {
                return Ok(Value::Int(total(ints).checked_div(count(ints).into()).unwrap_or(0) as i64));
            }
            Self::Exact(counts, _) => count(counts),
            Self::Real(numbers) => count(numbers),
        };
        if count == 0 {
            return Ok(Value::None);
        }
        let mean = float(&self.sum(span)?).and_then(|sum| real(sum / count as f64));
        mean.map_err(|why| why.at(span, || "the mean".to_owned()))
    }
}

pub fn total<'c>(counts: impl IntoIterator<Item = &'c (i128, usize)>) -> i128 {
    counts.into_iter().map(|(count, copies)| count * *copies as i128).sum()
}

fn count<T>(counted: &[(T, usize)]) -> i64 {
    counted.iter().map(|(_, copies)| *copies as i64).sum()
}
