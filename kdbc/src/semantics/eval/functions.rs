//! The built-in functions.

use jiff::civil::Date;

use super::calendar::{self, instant};
use super::number::{self, Rounding, exact, float, parts, real};
use crate::builtins::Builtin;
use crate::semantics::data::numeric::MAX_PLACES;
use crate::semantics::data::time::{DAY, HOUR, MINUTE, SECOND, civil, day_of};
use crate::semantics::data::value::Value;
use crate::semantics::state::halt::{Undefined, room_for};

type Outcome = Result<Value, Undefined>;

/// What `now()` and `uuid()` give at one place in one step.
pub struct CallContext<U> {
    pub now: i64,
    pub uuid: U,
}

pub fn call(function: Builtin, arguments: &[Value], around: CallContext<impl FnOnce() -> String>) -> Outcome {
    let on = Arguments(arguments);
    let calendar_part =
        |part: fn(Date) -> i64| on.apply(|[moment]| Ok(Value::Int(part(civil(day_of(instant(moment)?))))));
    let between = |unit| {
        on.apply(|[from, to]| {
            alike(from, to)?;
            Ok(Value::Int((instant(to)? - instant(from)?) / unit))
        })
    };
    let pick = |which: fn(Value, Value) -> Value| {
        on.apply(|[one, other]| {
            alike(one, other)?;
            if one.is_ordered() { Ok(which(one.clone(), other.clone())) } else { Err(Undefined::Sorts) }
        })
    };
    let whole = |rounding| on.apply(|[number]| number::round(number, 0, rounding));
    let parsed =
        |parse: fn(&str) -> Option<Value>| on.apply(|[s]| Ok(parse(text(s)?).unwrap_or(Value::None)));
    match function {
        Builtin::Size => match arguments {
            [Value::Multiset(elements)] => Ok(count(elements.len())),
            _ => Err(Undefined::Sorts),
        },
        Builtin::Length => on.apply(|[s]| match s {
            Value::Bytes(bytes) => Ok(count(bytes.len())),
            _ => Ok(count(text(s)?.chars().count())),
        }),
        Builtin::Lower => on.apply(|[s]| string(&text(s)?.to_lowercase())),
        Builtin::Upper => on.apply(|[s]| string(&text(s)?.to_uppercase())),
        Builtin::Trim => on.apply(|[s]| string(text(s)?.trim())),
        Builtin::Replace => on.apply(|[s, old, new]| replace(text(s)?, text(old)?, text(new)?)),
        Builtin::Contains => on.test(|s, part| s.contains(part)),
        Builtin::StartsWith => on.test(|s, part| s.starts_with(part)),
        Builtin::EndsWith => on.test(|s, part| s.ends_with(part)),
        Builtin::Find => on.apply(|[s, part]| {
            let s = text(s)?;
            Ok(s.find(text(part)?).map_or(Value::None, |byte| count(s[..byte].chars().count())))
        }),
        Builtin::Slice => on.apply(|[s, from, to]| {
            let position =
                |bound| int(bound).map(|bound| usize::try_from(bound.max(0)).unwrap_or(usize::MAX));
            string(&text(s)?.chars().take(position(to)?).skip(position(from)?).collect::<String>())
        }),
        Builtin::String => {
            on.apply(
                |[value]| {
                    if value.is_multiset() { Err(Undefined::Sorts) } else { string(&value.to_string()) }
                },
            )
        }
        Builtin::ParseInt => parsed(|s| s.parse().ok().map(Value::Int)),
        Builtin::ParseReal => parsed(|s| real(s.parse().ok()?).ok()),
        Builtin::ParseDate => parsed(|s| calendar::parse_date(s).map(Value::Date)),
        Builtin::ParseTime => parsed(|s| calendar::parse_time(s).map(Value::Time)),
        Builtin::Abs => on.apply(|[number]| match parts(number) {
            Some((count, places)) => exact(count.abs(), places),
            None => real(float(number)?.abs()),
        }),
        Builtin::Least => pick(Value::min),
        Builtin::Greatest => pick(Value::max),
        Builtin::Real => on.apply(|[number]| real(float(number)?)),
        Builtin::Sqrt => on.apply(|[number]| real(float(number)?.sqrt())),
        Builtin::Round if arguments.len() == 2 => on.apply(|[number, places]| {
            let places = u8::try_from(int(places)?).ok().filter(|places| (1..=MAX_PLACES).contains(places));
            number::round(number, places.ok_or(Undefined::Sorts)?, Rounding::Nearest)
        }),
        Builtin::Round => whole(Rounding::Nearest),
        Builtin::Floor => whole(Rounding::Down),
        Builtin::Ceil => whole(Rounding::Up),
        Builtin::Year => calendar_part(|day| day.year().into()),
        Builtin::Month => calendar_part(|day| day.month().into()),
        Builtin::Day => calendar_part(|day| day.day().into()),
        Builtin::Weekday => calendar_part(|day| day.weekday().to_monday_one_offset().into()),
        Builtin::Hour => on.apply(|[at]| Ok(Value::Int(time(at)?.rem_euclid(DAY) / HOUR))),
        Builtin::Minute => on.apply(|[at]| Ok(Value::Int(time(at)?.rem_euclid(HOUR) / MINUTE))),
        Builtin::Date => on.apply(|[at]| Ok(Value::Date(day_of(time(at)?)))),
        Builtin::Time => on.apply(|[day]| match day {
            Value::Date(_) => instant(day).map(Value::Time),
            _ => Err(Undefined::Sorts),
        }),
        Builtin::AddDays => on.apply(|[moment, days]| calendar::add(moment, int(days)?, DAY)),
        Builtin::AddMonths => on.apply(|[moment, months]| calendar::add_months(moment, int(months)?)),
        Builtin::AddSeconds => {
            on.apply(|[at, seconds]| time(at).and(calendar::add(at, int(seconds)?, SECOND)))
        }
        Builtin::DaysBetween => between(DAY),
        Builtin::SecondsBetween => between(SECOND),
        Builtin::Now => on.apply(|[]| Ok(Value::Time(around.now))),
        Builtin::Uuid => on.apply(|[]| string(&(around.uuid)())),
    }
}

#[derive(Clone, Copy)]
struct Arguments<'a>(&'a [Value]);

impl Arguments<'_> {
    /// Applies a function of `N` values, unless one of them is `none`.
    fn apply<const N: usize>(self, function: impl FnOnce(&[Value; N]) -> Outcome) -> Outcome {
        let arguments: &[Value; N] = self.0.try_into().map_err(|_| Undefined::Sorts)?;
        if arguments.iter().any(Value::is_none) { Ok(Value::None) } else { function(arguments) }
    }

    /// A test of two Strings, which `none` does not pass.
    fn test(self, test: fn(&str, &str) -> bool) -> Outcome {
        let result = self.apply(|[s, part]| Ok(Value::Bool(test(text(s)?, text(part)?))))?;
        Ok(Value::Bool(result == Value::Bool(true)))
    }
}

fn replace(s: &str, old: &str, new: &str) -> Outcome {
    if old.is_empty() {
        return string(s);
    }
    let found = s.matches(old).count();
    room_for((s.len() - found * old.len()).saturating_add(found.saturating_mul(new.len())))?;
    string(&s.replace(old, new))
}

fn alike(one: &Value, other: &Value) -> Result<(), Undefined> {
    if one.has_sort_of(other) { Ok(()) } else { Err(Undefined::Sorts) }
}

fn text(value: &Value) -> Result<&str, Undefined> {
    if let Value::String(text) = value { Ok(text) } else { Err(Undefined::Sorts) }
}

fn int(value: &Value) -> Result<i64, Undefined> {
    if let Value::Int(number) = value { Ok(*number) } else { Err(Undefined::Sorts) }
}

fn time(value: &Value) -> Result<i64, Undefined> {
    if let Value::Time(instant) = value { Ok(*instant) } else { Err(Undefined::Sorts) }
}

fn string(text: &str) -> Outcome {
    Ok(Value::String(text.into()))
}

fn count(items: usize) -> Value {
    Value::Int(items as i64)
}
