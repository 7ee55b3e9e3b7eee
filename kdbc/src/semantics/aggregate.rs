//! The aggregators: the paper's functions `f` from a multiset of rows to a value.

use super::RESOLVED;
use super::eval::{Scope, integer};
use super::halt::{Cause, Halt, Monitor, Obstacle};
use super::query::Counted;
use super::value::Value;
use crate::resolve::tree::{Aggregator, AggregatorKind, Expr, Summand, VariableId};
use crate::source::Span;

/// The rows that an aggregator is applied to.
#[derive(Clone, Copy)]
pub struct Group<'a> {
    pub scope: Scope<'a>,
    pub template: &'a [Option<VariableId>],
    pub rows: &'a [Counted],
}

impl Group<'_> {
    pub fn aggregate(&self, aggregator: &Aggregator) -> Result<Value, Halt> {
        let span = aggregator.span;
        let count: usize = self.rows.iter().map(|(_, copies)| copies).sum();
        let sum = |of| Ok(self.summands(of, span)?.into_iter().sum::<i128>());
        match &aggregator.kind {
            AggregatorKind::Count => Ok(Value::Int(count as i64)),
            AggregatorKind::Sum(of) => {
                let exact = sum(of)?;
                integer(exact, span, || format!("the sum {exact}"))
            }
            // The mean lies between two of the values, so it fits.
            AggregatorKind::Avg(of) => {
                Ok(Value::Int(sum(of)?.checked_div(count as i128).unwrap_or(0) as i64))
            }
            AggregatorKind::Collect(of) => {
                let each = self.values(of)?.into_iter().zip(self.rows);
                let elements = each.flat_map(|(value, (_, copies))| std::iter::repeat_n(value, *copies));
                Value::multiset(elements.collect()).ok_or_else(|| {
                    Monitor::Aggregator.caught(span, "`collect` takes single values of one sort")
                })
            }
            AggregatorKind::Min(of, otherwise) => self.extreme(Value::min, of, otherwise.as_ref()),
            AggregatorKind::Max(of, otherwise) => self.extreme(Value::max, of, otherwise.as_ref()),
            AggregatorKind::Extern(id, _) => Err(Halt { cause: Cause::Unknown(Obstacle::Extern(*id)), span }),
            AggregatorKind::Invalid => unreachable!("{RESOLVED}"),
        }
    }

    /// What each different row adds to a sum, all its copies together.
    pub fn summands(&self, of: &Summand, span: Span) -> Result<Vec<i128>, Halt> {
        let values = match of {
            Summand::Value(value) => self.values(value)?,
            Summand::Column(number) if (1..=self.template.len()).contains(number) => {
                self.rows.iter().map(|(row, _)| row[number - 1].clone()).collect()
            }
            Summand::Column(number) => {
                return Err(Monitor::Aggregator.caught(span, format!("the rows have no column {number}")));
            }
        };
        let summand = |(value, (_, copies)): (Value, &Counted)| match value {
            Value::Int(number) => Ok(i128::from(number) * *copies as i128),
            other => Err(Monitor::Aggregator.caught(span, format!("{} cannot be summed", other.literal()))),
        };
        values.into_iter().zip(self.rows).map(summand).collect()
    }

    fn extreme(
        &self,
        pick: fn(Value, Value) -> Value,
        of: &Expr,
        otherwise: Option<&Expr>,
    ) -> Result<Value, Halt> {
        let values = self.values(of)?;
        if let Some(other) = values.iter().find(|value| !matches!(value, Value::Int(_) | Value::String(_))) {
            return Err(Monitor::Aggregator.caught(of.span, format!("{} has no order", other.literal())));
        }
        match values.into_iter().reduce(pick) {
            Some(extreme) => Ok(extreme),
            None => self.scope.value(otherwise.expect("only a group lacks an `else`, and it has rows")),
        }
    }

    fn values(&self, of: &Expr) -> Result<Vec<Value>, Halt> {
        self.rows.iter().map(|(row, _)| self.scope.on(self.template, row).value(of)).collect()
    }
}
