//! Evaluates expressions, predicates and tuples. The paper's `err` is a [`Halt`].

use super::functions::{self, CallContext};
use super::{number, operators};
use crate::resolve::tree::{
    Column, Expr, ExprKind, ExternId, Operator, Pattern, RESOLVED, Schema, TableRef, Tuple, VariableId,
};
use crate::semantics::data::bag::Bag;
use crate::semantics::data::numeric::wider;
use crate::semantics::data::uuid::Seed;
use crate::semantics::data::value::{Locality, Row, Value, row_literal};
use crate::semantics::program::Program;
use crate::semantics::state::agent::{Binding, Env};
use crate::semantics::state::halt::{Cause, Halt, Monitor, Obstacle};
use crate::semantics::state::slot::Slot;
use crate::span::Span;
use crate::types::{Base, Type};

/// What the names in an expression stand for.
#[derive(Clone, Copy)]
pub struct Scope<'a> {
    pub program: &'a Program<'a>,
    here: &'a Locality,
    env: &'a Env,
    seed: Seed,
    template: &'a [Option<VariableId>],
    row: &'a [Value],
}

impl<'a> Scope<'a> {
    pub fn new(program: &'a Program<'a>, here: &'a Locality, env: &'a Env, seed: Seed) -> Self {
        Self { program, here, env, seed, template: &[], row: &[] }
    }

    /// The scope in which `template` is matched against `row`, which may be only the start of one.
    pub fn on(self, template: &'a [Option<VariableId>], row: &'a [Value]) -> Self {
        Self { template, row, ..self }
    }

    /// The value, widened if the operator around it asks for that.
    pub fn value(&self, expr: &Expr) -> Result<Value, Halt> {
        widen(self.own_value(expr)?, self.program.sorts.widened(expr), expr.span)
    }

    fn own_value(&self, expr: &Expr) -> Result<Value, Halt> {
        let span = expr.span;
        match &expr.kind {
            ExprKind::Int(number) => Ok(Value::Int(*number)),
            ExprKind::Decimal(count, places) => Ok(Value::Decimal(*count, *places)),
            ExprKind::Real(number) => {
                number::real(*number).map_err(|why| why.at(span, || number.to_string()))
            }
            ExprKind::String(text) => Ok(Value::String(text.as_str().into())),
            ExprKind::Id(name) => Ok(Value::Id(name.as_str().into())),
            ExprKind::Date(days) => Ok(Value::Date(*days)),
            ExprKind::Time(instant) => Ok(Value::Time(*instant)),
            ExprKind::Bytes(bytes) => Ok(Value::Bytes(bytes[..].into())),
            ExprKind::Truth(truth) => Ok(Value::Bool(*truth)),
            ExprKind::None => Ok(Value::None),
            ExprKind::Locality(id) => Ok(Value::Loc(self.program.locality(*id).clone())),
            ExprKind::Here => Ok(Value::Loc(self.here.clone())),
            ExprKind::Variable(variable) => self.variable(*variable, span),
            ExprKind::Multiset(elements) => multiset(self.values(elements)?, span),
            ExprKind::Call(function, arguments) => {
                let arguments = self.values(arguments)?;
                let around = CallContext { now: self.program.now, uuid: || self.seed.uuid(span) };
                functions::call(*function, &arguments, around)
                    .map_err(|why| why.at(span, || format!("{}{}", function.name(), row_literal(&arguments))))
            }
            ExprKind::Extern(function, arguments) => self.call_extern(*function, arguments, span),
            ExprKind::Negate(inner) => {
                let value = self.value(inner)?;
                operators::negate(&value).map_err(|why| why.at(span, || format!("-({})", value.literal())))
            }
            ExprKind::Not(inner) => Ok(Value::Bool(!self.holds(inner)?)),
            ExprKind::And(terms) => Ok(Value::Bool(!self.any_is(false, terms)?)),
            ExprKind::Or(terms) => Ok(Value::Bool(self.any_is(true, terms)?)),
            ExprKind::Binary(operator, left, right) => match self.value(left)? {
                left if *operator == Operator::Coalesce && !left.is_none() => Ok(left),
                left => apply(*operator, &left, &self.value(right)?, span),
            },
            ExprKind::If(parts) => self.value(&parts[if self.holds(&parts[0])? { 1 } else { 2 }]),
            ExprKind::Invalid => unreachable!("{RESOLVED}"),
        }
    }

    pub fn holds(&self, predicate: &Expr) -> Result<bool, Halt> {
        match self.own_value(predicate)? {
            Value::Bool(truth) => Ok(truth),
            other => Err(err(predicate.span, format!("{} is neither true nor false", other.literal()))),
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

    /// Whether a row equals the actual fields of its template. It goes column by column, as far as it must.
    pub fn passes(&self, fields: &[&Pattern], row: &[Value]) -> Result<bool, Halt> {
        for (field, cell) in fields.iter().zip(row) {
            if let Pattern::Actual(actual) = field
                && !self.equals(cell, actual)?
            {
                return Ok(false);
            }
        }
        Ok(true)
    }

    pub fn equals(&self, cell: &Value, actual: &Expr) -> Result<bool, Halt> {
        let wanted = self.value(actual)?;
        let cell = widen(cell.clone(), self.program.sorts.widened(actual), actual.span)?;
        if !cell.has_sort_of(&wanted) {
            let what = format!("{} cannot match {}", wanted.literal(), cell.literal());
            return Err(Monitor::Template.caught(actual.span, what));
        }
        Ok(cell == wanted)
    }

    /// An `extern fn` is not called if a parameter that needs a value gets `none`. Only then is its result known.
    fn call_extern(&self, function: ExternId, arguments: &[Expr], span: Span) -> Result<Value, Halt> {
        let (values, parameters) = (self.values(arguments)?, &self.program.spec.names[function].parameters);
        let is_missing = |(value, parameter): (&Value, &Column)| {
            value.is_none() && matches!(parameter.ty, Some(Type::One(_)))
        };
        if values.iter().zip(parameters).any(is_missing) {
            return Ok(Value::None);
        }
        well_sorted(values, parameters, Monitor::Arguments, span)?;
        Err(Halt { cause: Cause::Unknown(Obstacle::Extern(function)), span })
    }

    pub fn values(&self, exprs: &[Expr]) -> Result<Vec<Value>, Halt> {
        exprs.iter().map(|expr| self.value(expr)).collect()
    }

    pub fn row(&self, tuple: &Tuple, schema: &Schema) -> Result<Row, Halt> {
        well_sorted(self.values(&tuple.fields)?, &schema.columns, Monitor::Tuple, tuple.span)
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

    /// The number of columns and the rows of a variable that holds a table or a multiset.
    pub fn table(&self, variable: VariableId, span: Span) -> Result<(usize, Bag), Halt> {
        match self.env.get(variable) {
            Some(Binding::Table { columns, rows }) => Ok((*columns, rows.clone())),
            Some(Binding::Value(Value::Multiset(elements))) => {
                Ok((1, elements.iter().map(|element| (Row::from([element.clone()]), 1)).collect()))
            }
            _ => Err(err(span, format!("`{}` is not a table", self.program.spec.names[variable].name))),
        }
    }

    fn variable(&self, variable: VariableId, span: Span) -> Result<Value, Halt> {
        if let Some((_, value)) =
            self.template.iter().zip(self.row).find(|(field, _)| **field == Some(variable))
        {
            return Ok(value.clone());
        }
        match self.env.get(variable) {
            Some(Binding::Value(value)) => Ok(value.clone()),
            _ => Err(err(span, format!("`{}` is not a value", self.program.spec.names[variable].name))),
        }
    }
}

fn err(span: Span, what: impl Into<String>) -> Halt {
    Monitor::Evaluation.caught(span, what)
}

pub fn widen(value: Value, sort: Option<Base>, span: Span) -> Result<Value, Halt> {
    let Some(sort) = sort else { return Ok(value) };
    number::widen(&value, sort).map_err(|why| why.at(span, || format!("{} as a {sort}", value.literal())))
}

/// Widens each value for its column. Then comes the paper's judgement that the tuple is well sorted.
pub fn well_sorted(row: Vec<Value>, columns: &[Column], monitor: Monitor, span: Span) -> Result<Row, Halt> {
    let sort = |index: usize| columns.get(index)?.ty.map(Type::base);
    let widened = row.into_iter().enumerate().map(|(index, value)| widen(value, sort(index), span));
    let row: Row = widened.collect::<Result<Vec<_>, _>>()?.into();
    require_sorts(&row, columns, monitor, span).map(|()| row)
}

pub fn require_sorts(row: &[Value], columns: &[Column], monitor: Monitor, span: Span) -> Result<(), Halt> {
    let fits = |(value, column): (&Value, &Column)| column.ty.is_some_and(|sort| value.has_sort(sort));
    if row.len() == columns.len() && row.iter().zip(columns).all(fits) {
        return Ok(());
    }
    let sorts: Vec<_> = columns.iter().filter_map(|column| column.ty).map(|sort| sort.to_string()).collect();
    Err(monitor.caught(span, format!("{} does not have the sort ({})", row_literal(row), sorts.join(", "))))
}

fn multiset(elements: Vec<Value>, span: Span) -> Result<Value, Halt> {
    let sort = elements.iter().filter_map(Value::base).reduce(|one, other| wider(one, other).unwrap_or(one));
    let elements =
        elements.into_iter().map(|element| widen(element, sort, span)).collect::<Result<_, _>>()?;
    Value::multiset(elements)
        .ok_or_else(|| err(span, "a multiset holds scalars of one sort, and never `none`"))
}

fn apply(operator: Operator, left: &Value, right: &Value, span: Span) -> Result<Value, Halt> {
    operators::apply(operator, left, right)
        .map_err(|why| why.at(span, || format!("{} {} {}", left.literal(), operator.sign(), right.literal())))
}
