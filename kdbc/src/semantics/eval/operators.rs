//! The operators, on operands that have been widened.

use std::cmp::Ordering;

use super::number::{exact, parts, real};
use crate::resolve::tree::Operator;
use crate::semantics::data::value::Value;
use crate::semantics::state::halt::{Undefined, room_for};

pub fn negate(value: &Value) -> Result<Value, Undefined> {
    match (value, parts(value)) {
        (_, Some((count, places))) => exact(-count, places),
        (Value::Real(number), _) => real(-number.get()),
        (Value::None, _) => Ok(Value::None),
        _ => Err(Undefined::Sorts),
    }
}

pub fn apply(operator: Operator, left: &Value, right: &Value) -> Result<Value, Undefined> {
    let alike = || if left.has_sort_of(right) { Ok(()) } else { Err(Undefined::Sorts) };
    let has_none = left.is_none() || right.is_none();
    let order = |test: fn(Ordering) -> bool| {
        alike()?;
        if [left, right].iter().any(|operand| !operand.is_none() && !operand.is_ordered()) {
            return Err(Undefined::Sorts);
        }
        Ok(Value::Bool(!has_none && test(left.cmp(right))))
    };
    let numbers = |on_counts: fn(i128, i128) -> i128, on_floats: fn(f64, f64) -> f64| match (left, right) {
        _ if has_none => Ok(Value::None),
        (Value::Real(left), Value::Real(right)) => real(on_floats(left.get(), right.get())),
        _ => {
            let ((left, own), (right, other)) = parts(left).zip(parts(right)).ok_or(Undefined::Sorts)?;
            match operator {
                Operator::Multiply => exact(on_counts(left, right), own + other),
                Operator::Divide if own + other > 0 => Err(Undefined::Sorts),
                _ => alike().and_then(|()| exact(on_counts(left, right), own)),
            }
        }
    };
    let multisets = || match (left, right) {
        (Value::Multiset(first), Value::Multiset(second)) => alike().map(|()| (&**first, &**second)),
        _ => Err(Undefined::Sorts),
    };
    let multiset = |elements| Value::multiset(elements).ok_or(Undefined::Sorts);
    match operator {
        Operator::Equal => alike().map(|()| Value::Bool(left == right)),
        Operator::NotEqual => alike().map(|()| Value::Bool(left != right)),
        Operator::Less => order(Ordering::is_lt),
        Operator::LessOrEqual => order(Ordering::is_le),
        Operator::Greater => order(Ordering::is_gt),
        Operator::GreaterOrEqual => order(Ordering::is_ge),
        Operator::Add => numbers(|left, right| left + right, |left, right| left + right),
        Operator::Subtract => numbers(|left, right| left - right, |left, right| left - right),
        Operator::Multiply => numbers(|left, right| left * right, |left, right| left * right),
        Operator::Divide => {
            numbers(|left, right| left.checked_div(right).unwrap_or(0), |left, right| left / right)
        }
        Operator::Remainder => match (left, right) {
            (Value::Int(left), Value::Int(right)) => Ok(Value::Int(left.checked_rem(*right).unwrap_or(0))),
            _ => has_none.then_some(Value::None).ok_or(Undefined::Sorts),
        },
        Operator::Concatenate => match (left, right) {
            (Value::String(left), Value::String(right)) => {
                room_for(left.len() + right.len())?;
                Ok(Value::String([&**left, &**right].concat().into()))
            }
            _ => has_none.then_some(Value::None).ok_or(Undefined::Sorts),
        },
        Operator::In => match right {
            Value::Multiset(elements)
                if !left.is_multiset() && elements.first().is_none_or(|one| one.has_sort_of(left)) =>
            {
                Ok(Value::Bool(elements.binary_search(left).is_ok()))
            }
            _ => Err(Undefined::Sorts),
        },
        Operator::Subset => {
            multisets().map(|(part, whole)| Value::Bool(except(part, whole).is_empty() && part != whole))
        }
        Operator::SubsetOrEqual => {
            multisets().map(|(part, whole)| Value::Bool(except(part, whole).is_empty()))
        }
        Operator::Union => {
            let (first, second) = multisets()?;
            room_for(first.len() + second.len())?;
            multiset([first, second].concat())
        }
        Operator::Except => multisets().and_then(|(first, second)| multiset(except(first, second))),
        Operator::Intersect => {
            multisets().and_then(|(first, second)| multiset(except(first, &except(first, second))))
        }
        Operator::Coalesce => alike().map(|()| if left.is_none() { right } else { left }.clone()),
    }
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
