//! The SQL functions on multisets, which are JSON text. Each is told the type of the elements.

use std::sync::Arc;

use rusqlite::functions::{Aggregate, Context};

use super::call::{Function, argument, has_null, raise};
use crate::error::{Error, Result};
use crate::value::scalar::decimal;
use crate::value::{Base, Cell, Mset, Stored, Type, Value, ops, unreadable};

type Bag = Mset<Value>;

pub(super) static FUNCTIONS: &[Function] = &[
    ("kdb_union", 3, |call| of_two(call, ops::union)?.map(|both| stored(&both))),
    ("kdb_except", 3, |call| of_two(call, ops::except).map(|rest| stored(&rest))),
    ("kdb_intersect", 3, |call| of_two(call, ops::intersect).map(|common| stored(&common))),
    ("kdb_subset", 3, |call| of_two(call, ops::subset).map(Stored::from)),
    ("kdb_subseteq", 3, |call| of_two(call, ops::subseteq).map(Stored::from)),
    ("kdb_size", 2, |call| Ok(ops::size(&*multiset(call, 0, argument(call, 1)?)?).into())),
    ("kdb_in", 3, |call| {
        let base = argument(call, 2)?;
        Ok(multiset(call, 1, base)?.holds(&element(call, 0, base)?).into())
    }),
    ("kdb_mset", -1, |call| {
        let base = if call.is_empty() { Base::Int } else { argument(call, 0)? };
        Ok(stored(&(1..call.len()).map(|index| element(call, index, base)).collect::<Result<_>>()?))
    }),
    ("kdb_widen", 3, |call| {
        let (narrow, to) = (multiset(call, 0, argument(call, 1)?)?, argument(call, 2)?);
        Ok(stored(&narrow.iter().map(|element| widen(element, to)).collect::<Result<_>>()?))
    }),
    ("kdb_store_decimals", 1, |call| store_decimals(argument(call, 0)?)),
];

fn of_two<T>(call: &Context<'_>, operation: fn(&Bag, &Bag) -> T) -> Result<T> {
    let base = argument(call, 2)?;
    Ok(operation(&*multiset(call, 0, base)?, &*multiset(call, 1, base)?))
}

fn element(call: &Context<'_>, index: usize, base: Base) -> Result<Value> {
    Value::from_sql(call.get_raw(index), Type::One(base))
}

/// SQLite keeps the parsed form of an argument for as long as it does not change.
fn multiset(call: &Context<'_>, index: usize, base: Base) -> Result<Arc<Bag>> {
    let parsed = call.get_or_create_aux(index as i32, |raw| {
        Value::elements_from_json(raw.as_str().unwrap_or_default(), base).map(Mset::__unsorted)
    });
    parsed.map_err(|_| unreadable(Type::Mset(base)))
}

fn stored(multiset: &Bag) -> Stored {
    Cell::Mset(&&**multiset).to_stored()
}

fn widen(number: &Value, to: Base) -> Result<Value> {
    let (count, places) = match *number {
        Value::Int(whole) => (whole, 0),
        Value::Decimal(number) => (decimal::count(number), number.scale() as u8),
        _ => return Ok(number.clone()),
    };
    match to {
        Base::Real => Ok(Value::Real(ops::decimal_to_real(count, places.into()))),
        Base::Decimal(more) if more >= places => ops::decimal_times(count, decimal::unit(more - places))
            .map(|count| Value::Decimal(decimal::from_count(count, more))),
        _ => Err(Error::fault(format!("{number} does not widen to the type {to}"))),
    }
}

/// Gives a multiset of Decimals back, unless one of them has too many digits to be stored.
fn store_decimals(json: &str) -> Result<Stored> {
    // Each element is written with all its places.
    let fraction = json.split_once('.').map_or("", |(_, rest)| rest);
    let places = ops::places(fraction.bytes().take_while(u8::is_ascii_digit).count() as i64).max(1);
    Value::from_json(json, Type::Mset(Base::Decimal(places)))?.to_column()
}

pub(super) struct Collect;

impl Aggregate<Vec<Value>, Stored> for Collect {
    fn init(&self, _: &mut Context<'_>) -> rusqlite::Result<Vec<Value>> {
        Ok(Vec::new())
    }

    fn step(&self, call: &mut Context<'_>, elements: &mut Vec<Value>) -> rusqlite::Result<()> {
        if !has_null(call) {
            elements.push(argument(call, 1).and_then(|base| element(call, 0, base)).map_err(raise)?);
        }
        Ok(())
    }

    fn finalize(&self, _: &mut Context<'_>, elements: Option<Vec<Value>>) -> rusqlite::Result<Stored> {
        Ok(stored(&Mset::of(elements.unwrap_or_default())))
    }
}
