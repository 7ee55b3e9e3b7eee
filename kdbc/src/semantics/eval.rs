//! Evaluates expressions, predicates and tuples. The paper's `err` is a [`Halt`].

use std::cmp::Ordering;

use super::RESOLVED;
use super::agent::{Binding, Env};
use super::bag::Bag;
use super::halt::{Fault, Halt, MOST_ITEMS, Monitor};
use super::net::Slot;
use super::program::Program;
use super::value::{Locality, Row, Value, is_well_sorted, row_literal};
use crate::resolve::tree::{Column, Expr, ExprKind, Operator, Schema, TableRef, Tuple, VariableId};
use crate::source::Span;

/// What the names in an expression stand for.
#[derive(Clone, Copy)]
pub struct Scope<'a> {
    pub program: &'a Program<'a>,
    here: &'a Locality,
    env: &'a Env,
    template: &'a [Option<VariableId>],
    row: &'a [Value],
}

impl<'a> Scope<'a> {
    pub fn new(program: &'a Program<'a>, here: &'a Locality, env: &'a Env) -> Self {
        Self { program, here, env, template: &[], row: &[] }
    }

    /// The scope in which `template` is matched against `row`.
    pub fn on(self, template: &'a [Option<VariableId>], row: &'a [Value]) -> Self {
        Self { template, row, ..self }
    }

    pub fn value(&self, expr: &Expr) -> Result<Value, Halt> {
        let span = expr.span;
        match &expr.kind {
            ExprKind::Int(number) => Ok(Value::Int(*number)),
            ExprKind::String(text) => Ok(Value::String(text.as_str().into())),
            ExprKind::Id(name) => Ok(Value::Id(name.as_str().into())),
            ExprKind::Locality(id) => Ok(Value::Loc(self.program.locality(*id).clone())),
            ExprKind::Here => Ok(Value::Loc(self.here.clone())),
            ExprKind::Variable(variable) => self.variable(*variable, span),
            ExprKind::Multiset(elements) => Value::multiset(self.values(elements)?)
                .ok_or_else(|| err(span, "a multiset holds single values of one sort")),
            ExprKind::Size(inner) => match self.value(inner)? {
                Value::Multiset(elements) => Ok(Value::Int(elements.len() as i64)),
                other => Err(err(span, format!("`size` does not apply to {}", other.literal()))),
            },
            ExprKind::Negate(inner) => match self.value(inner)? {
                Value::Int(number) => integer(-i128::from(number), span, || format!("-({number})")),
                other => Err(err(span, format!("`-` does not apply to {}", other.literal()))),
            },
            ExprKind::Binary(operator, left, right) => {
                apply(*operator, &self.value(left)?, &self.value(right)?, span)
            }
            ExprKind::Truth(_) | ExprKind::Not(_) | ExprKind::And(_) | ExprKind::Or(_) => {
                Err(err(span, NOT_A_VALUE))
            }
            ExprKind::Invalid => unreachable!("{RESOLVED}"),
        }
    }

    pub fn holds(&self, predicate: &Expr) -> Result<bool, Halt> {
        match &predicate.kind {
            ExprKind::Truth(truth) => Ok(*truth),
            ExprKind::Not(inner) => Ok(!self.holds(inner)?),
            ExprKind::And(terms) => Ok(!self.any_is(false, terms)?),
            ExprKind::Or(terms) => self.any_is(true, terms),
            ExprKind::Binary(operator, left, right) => {
                relate(*operator, &self.value(left)?, &self.value(right)?, predicate.span)
            }
            _ => Err(err(predicate.span, NOT_A_PREDICATE)),
        }
    }

    /// Goes from left to right, and stops once the answer is known.
    fn any_is(&self, truth: bool, terms: &[Expr]) -> Result<bool, Halt> {
        for term in terms {
            if self.holds(term)? == truth {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub fn values(&self, exprs: &[Expr]) -> Result<Vec<Value>, Halt> {
        exprs.iter().map(|expr| self.value(expr)).collect()
    }

    pub fn row(&self, tuple: &Tuple, schema: &Schema) -> Result<Row, Halt> {
        well_sorted(self.values(&tuple.fields)?, schema, tuple.span)
    }

    pub fn written_rows(&self, rows: &[Tuple], schema: &Schema) -> Result<Bag, Halt> {
        rows.iter().map(|tuple| Ok((self.row(tuple, schema)?, 1))).collect()
    }

    pub fn locality(&self, place: &Expr) -> Result<Locality, Halt> {
        match self.value(place)? {
            Value::Loc(locality) => Ok(locality),
            other => Err(err(place.span, format!("{} is not a locality", other.literal()))),
        }
    }

    pub fn slot(&self, target: &TableRef) -> Result<Slot, Halt> {
        Ok(Slot { locality: self.locality(&target.place)?, table: target.table })
    }

    /// The number of columns and the rows of a table variable.
    pub fn table(&self, variable: VariableId, span: Span) -> Result<(usize, Bag), Halt> {
        match self.env.get(variable) {
            Some(Binding::Table { columns, rows }) => Ok((*columns, rows.clone())),
            _ => Err(err(span, format!("`{}` is not a table", self.program.spec.names[variable].name))),
        }
    }

    fn variable(&self, variable: VariableId, span: Span) -> Result<Value, Halt> {
        if let Some(column) = self.template.iter().position(|field| *field == Some(variable)) {
            return Ok(self.row[column].clone());
        }
        match self.env.get(variable) {
            Some(Binding::Value(value)) => Ok(value.clone()),
            _ => Err(err(span, format!("`{}` is not a value", self.program.spec.names[variable].name))),
        }
    }
}

const NOT_A_VALUE: &str = "a predicate stands where a value is needed";
const NOT_A_PREDICATE: &str = "a value stands where a predicate is needed";

fn err(span: Span, what: impl Into<String>) -> Halt {
    Monitor::Evaluation.caught(span, what)
}

/// The monitor on every row that enters a table.
pub fn well_sorted(row: Vec<Value>, schema: &Schema, span: Span) -> Result<Row, Halt> {
    if is_well_sorted(&row, schema.columns.iter()) {
        return Ok(row.into());
    }
    Err(Monitor::Tuple.caught(span, misfit(&row, schema.columns.iter())))
}

pub fn misfit<'c>(row: &[Value], columns: impl Iterator<Item = &'c Column>) -> String {
    let sorts: Vec<_> = columns.filter_map(|column| column.ty).map(|sort| sort.to_string()).collect();
    format!("{} does not have the sort ({})", row_literal(row), sorts.join(", "))
}

/// Arithmetic is done in 128 bits, where it is exact, and then has to fit.
pub fn integer(exact: i128, span: Span, operation: impl FnOnce() -> String) -> Result<Value, Halt> {
    i64::try_from(exact).map(Value::Int).map_err(|_| Fault::Overflow(operation()).at(span))
}

fn apply(operator: Operator, left: &Value, right: &Value, span: Span) -> Result<Value, Halt> {
    let room_for = |items| if items <= MOST_ITEMS { Ok(()) } else { Err(Fault::TooLarge.at(span)) };
    let undefined = || undefined(operator, left, right, span);
    match (left, right) {
        (Value::Int(left), Value::Int(right)) => {
            let (left, right) = (i128::from(*left), i128::from(*right));
            let exact = match operator {
                Operator::Add => left + right,
                Operator::Subtract => left - right,
                Operator::Multiply => left * right,
                Operator::Divide => left.checked_div(right).unwrap_or(0),
                Operator::Remainder => left.checked_rem(right).unwrap_or(0),
                _ => return Err(undefined()),
            };
            integer(exact, span, || format!("{left} {} {right}", operator.sign()))
        }
        (Value::String(left), Value::String(right)) if operator == Operator::Concatenate => {
            room_for(left.len() + right.len())?;
            Ok(Value::String([&**left, &**right].concat().into()))
        }
        (Value::Multiset(first), Value::Multiset(second)) if left.has_sort_of(right) => {
            let elements = match operator {
                Operator::Union => {
                    room_for(first.len() + second.len())?;
                    [&**first, &**second].concat()
                }
                Operator::Except => except(first, second),
                Operator::Intersect => except(first, &except(first, second)),
                _ => return Err(undefined()),
            };
            Value::multiset(elements).ok_or_else(undefined)
        }
        _ => Err(undefined()),
    }
}

fn relate(operator: Operator, left: &Value, right: &Value, span: Span) -> Result<bool, Halt> {
    let order = |test: fn(Ordering) -> bool| match (left, right) {
        (Value::Int(_), Value::Int(_)) | (Value::String(_), Value::String(_)) => Some(test(left.cmp(right))),
        _ => None,
    };
    let truth = match (operator, left, right) {
        (Operator::Equal, ..) => left.has_sort_of(right).then(|| left == right),
        (Operator::NotEqual, ..) => left.has_sort_of(right).then(|| left != right),
        (Operator::Less, ..) => order(Ordering::is_lt),
        (Operator::LessOrEqual, ..) => order(Ordering::is_le),
        (Operator::Greater, ..) => order(Ordering::is_gt),
        (Operator::GreaterOrEqual, ..) => order(Ordering::is_ge),
        (Operator::In, _, Value::Multiset(elements)) => {
            let fits = left.base().is_some() && elements.first().is_none_or(|one| one.has_sort_of(left));
            fits.then(|| elements.binary_search(left).is_ok())
        }
        (Operator::Subset | Operator::SubsetOrEqual, Value::Multiset(part), Value::Multiset(whole)) => {
            let may_be_equal = operator == Operator::SubsetOrEqual;
            left.has_sort_of(right).then(|| except(part, whole).is_empty() && (may_be_equal || part != whole))
        }
        _ => None,
    };
    truth.ok_or_else(|| undefined(operator, left, right, span))
}

fn undefined(operator: Operator, left: &Value, right: &Value, span: Span) -> Halt {
    err(span, format!("`{} {} {}` has no meaning here", left.literal(), operator.sign(), right.literal()))
}

/// Multiset difference, of two ascending lists.
fn except(kept: &[Value], removed: &[Value]) -> Vec<Value> {
    let mut removed = removed.iter().peekable();
    let survives = |element: &&Value| {
        while removed.next_if(|other| other < element).is_some() {}
        removed.next_if_eq(element).is_none()
    };
    kept.iter().filter(survives).cloned().collect()
}
