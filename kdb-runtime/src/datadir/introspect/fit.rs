//! Whether a value of a file fits a type. `infer` and `adopt` both ask here, so they agree.
//!
//! A value fits if it is in the type's stored form, or can be put in it with nothing lost.

use rusqlite::types::ValueRef;

use crate::value::scalar::decimal;
use crate::value::{Base, Date, Id, Loc, Real, Stored, Time, Type, Value, quoted};

#[derive(Debug, PartialEq)]
pub(crate) enum Fit {
    /// It is in stored form.
    Exact,
    /// This is its stored form.
    Respelled(Stored),
    Wrong,
}

#[inline]
pub(crate) fn fit(value: ValueRef<'_>, ty: Type) -> Fit {
    let fit = match (ty, value) {
        (Type::Optional(_), ValueRef::Null) => Some(Fit::Exact),
        (Type::One(_) | Type::Mset(_), ValueRef::Null) => None,
        (Type::One(base) | Type::Optional(base), _) => scalar(value, base),
        (Type::Mset(_), _) => multiset(value, ty),
    };
    fit.unwrap_or(Fit::Wrong)
}

#[inline]
fn scalar(value: ValueRef<'_>, base: Base) -> Option<Fit> {
    match base {
        Base::Int => whole(value).map(|number| as_integer(value, number)),
        Base::Bool => {
            whole(value).filter(|number| matches!(number, 0 | 1)).map(|number| as_integer(value, number))
        }
        Base::Decimal(places) => exact_decimal(value, places),
        Base::Real => real(value),
        Base::String => string(value),
        Base::Id => Id::new(value.as_str().ok()?).check().ok().map(|()| Fit::Exact),
        Base::Loc => Loc::is_well_formed(value.as_str().ok()?).then_some(Fit::Exact),
        Base::Date => date(text(value)?),
        Base::Time => time(text(value)?),
        Base::Bytes => Some(match value {
            ValueRef::Blob(_) => Fit::Exact,
            ValueRef::Text(bytes) => Fit::Respelled(Stored::Blob(bytes.to_vec())),
            _ => Fit::Respelled(Stored::Blob(digits(value)?.into_bytes())),
        }),
    }
}

#[inline]
fn text(value: ValueRef<'_>) -> Option<&[u8]> {
    if let ValueRef::Text(text) = value { Some(text) } else { None }
}

/// A number as `print` writes it.
fn digits(value: ValueRef<'_>) -> Option<String> {
    match value {
        ValueRef::Integer(number) => Some(number.to_string()),
        ValueRef::Real(number) => Some(format!("{number:?}")),
        ValueRef::Null | ValueRef::Text(_) | ValueRef::Blob(_) => None,
    }
}

/// Text that may be a number. As one, `007` and `+49` would lose their first characters.
fn numeral(value: ValueRef<'_>) -> Option<&str> {
    let text = value.as_str().ok()?;
    match text.strip_prefix('-').unwrap_or(text).as_bytes() {
        [b'0', b'0'..=b'9', ..] => None,
        [b'0'..=b'9', ..] => Some(text),
        _ => None,
    }
}

#[inline]
fn whole(value: ValueRef<'_>) -> Option<i64> {
    match value {
        ValueRef::Integer(number) => Some(number),
        ValueRef::Real(number) => i64::try_from(number as i128).ok().filter(|_| number.fract() == 0.0),
        _ => numeral(value)?.parse().ok(),
    }
}

#[inline]
fn as_integer(value: ValueRef<'_>, number: i64) -> Fit {
    if matches!(value, ValueRef::Integer(_)) { Fit::Exact } else { Fit::Respelled(Stored::Integer(number)) }
}

#[inline]
fn exact_decimal(value: ValueRef<'_>, places: u8) -> Option<Fit> {
    let stored = |count| decimal::to_column(count, places).ok();
    match value {
        ValueRef::Integer(whole) => stored(whole.checked_mul(decimal::unit(places))?).map(|_| Fit::Exact),
        ValueRef::Real(number) => {
            (stored(decimal::from_column(number, places)?)? == number).then_some(Fit::Exact)
        }
        _ => Some(Fit::Respelled(Stored::Real(stored(decimal::parse(numeral(value)?, places).ok()?)?))),
    }
}

#[inline]
fn real(value: ValueRef<'_>) -> Option<Fit> {
    /// Any number of this many digits survives in a REAL.
    const DIGITS: usize = 15;
    match value {
        ValueRef::Real(number) => number.is_finite().then_some(Fit::Exact),
        ValueRef::Integer(whole) => (whole as f64 as i128 == i128::from(whole)).then_some(Fit::Exact),
        _ => {
            let text = numeral(value)?;
            let number = Real::parse(text)?;
            let is_short =
                !text.contains(['e', 'E']) && text.bytes().filter(u8::is_ascii_digit).count() <= DIGITS;
            (is_short || number.to_string() == text).then(|| Fit::Respelled(Stored::Real(number.get())))
        }
    }
}

#[inline]
fn string(value: ValueRef<'_>) -> Option<Fit> {
    let text = match value {
        ValueRef::Text(bytes) => {
            return (bytes.is_ascii() || str::from_utf8(bytes).is_ok()).then_some(Fit::Exact);
        }
        // Some drivers bind text as a blob. A control character marks a blob that only happens to be UTF-8.
        ValueRef::Blob(bytes) => {
            let is_binary = |character: char| character.is_control() && !character.is_whitespace();
            str::from_utf8(bytes).ok().filter(|text| !text.contains(is_binary))?.to_owned()
        }
        _ => digits(value)?,
    };
    Some(Fit::Respelled(Stored::Text(text)))
}

#[inline]
fn date(text: &[u8]) -> Option<Fit> {
    if Date::parse(text).is_some() {
        return Some(Fit::Exact);
    }
    let midnight = Time::parse(text)?.to_sql();
    Some(Fit::Respelled(Stored::Text(midnight.strip_suffix(" 00:00:00")?.to_owned())))
}

#[inline]
fn time(text: &[u8]) -> Option<Fit> {
    let time = Time::parse(text)?;
    // The shape tells, which spares writing every Time out to compare it.
    let is_exact = match &text[10..] {
        [b' ', _, _, _, _, _, b':', _, _] => true,
        [b' ', _, _, _, _, _, b':', _, _, b'.', fraction @ .., b'1'..=b'9'] => {
            fraction.iter().all(u8::is_ascii_digit)
        }
        _ => false,
    };
    Some(if is_exact { Fit::Exact } else { Fit::Respelled(Stored::Text(time.to_sql())) })
}

fn multiset(value: ValueRef<'_>, ty: Type) -> Option<Fit> {
    let json = value.as_str().ok()?;
    let multiset = Value::from_text(json, ty).ok()?;
    let Value::Mset(elements) = &multiset else { return None };
    for element in elements {
        scalar(ValueRef::from(&element.to_column().ok()?), ty.base())?;
    }
    let stored = multiset.to_json();
    Some(if stored == json { Fit::Exact } else { Fit::Respelled(Stored::Text(stored)) })
}

/// A value of a file as a message shows it.
pub(crate) fn shown(value: ValueRef<'_>) -> String {
    match value {
        ValueRef::Null => "NULL".to_owned(),
        ValueRef::Text(bytes) => {
            str::from_utf8(bytes).map_or_else(|_| "text that is not UTF-8".to_owned(), quoted)
        }
        ValueRef::Blob(bytes) => format!("a blob of {}", crate::error::count(bytes.len(), "byte", "bytes")),
        ValueRef::Integer(_) | ValueRef::Real(_) => digits(value).unwrap_or_default(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each case is a value in SQL, and its stored form in SQL if it fits.
    fn check(ty: &str, cases: &[(&str, Option<&str>)]) {
        let connection = rusqlite::Connection::open_in_memory().unwrap();
        let value = |sql: &str| -> Stored {
            connection.query_row(&format!("SELECT {sql}"), [], |row| row.get(0)).unwrap()
        };
        for (given, stored) in cases {
            let expected = match stored {
                None => Fit::Wrong,
                Some(stored) if stored == given => Fit::Exact,
                Some(stored) => Fit::Respelled(value(stored)),
            };
            assert_eq!(fit((&value(given)).into(), Type::parse(ty).unwrap()), expected, "{given} as {ty}");
        }
    }

    #[test]
    fn a_number_fits_only_if_nothing_is_lost() {
        check("Int", &[("2.0", Some("2")), ("'-12'", Some("-12"))]);
        check("Int", &[("2.5", None), ("'007'", None), ("''", None)]);
        check("Int", &[("9223372036854775808.0", None), ("9e999", None), ("NULL", None)]);
        check("Bool?", &[("1", Some("1")), ("NULL", Some("NULL")), ("2", None), ("'yes'", None)]);
        check("Decimal(2)", &[("1.99", Some("1.99")), ("7", Some("7")), ("'1.50'", Some("1.5"))]);
        check("Decimal(2)", &[("1.999", None), ("0.1 + 0.2", None), ("10000000000000", None)]);
        check("Real", &[("3", Some("3")), ("'0.10'", Some("0.1"))]);
        check("Real", &[("9007199254740993", None), ("9e999", None)]);
        check("Real", &[("'0.12345678901234567890'", None), ("9223372036854775807", None)]);
    }

    #[test]
    fn text_and_bytes_take_other_classes() {
        check("String", &[("7", Some("'7'")), ("1.0", Some("'1.0'")), ("x'c3a90a'", Some("'é\n'"))]);
        check("String", &[("x'0001'", None), ("x'ff'", None)]);
        assert_eq!(fit(ValueRef::Text(b"\xff"), Type::One(Base::String)), Fit::Wrong);
        check("Bytes", &[("x'ff'", Some("x'ff'")), ("'a'", Some("x'61'")), ("1", Some("x'31'"))]);
        check("Id", &[("'Red'", Some("'Red'")), ("'red'", None)]);
        check("Int mset", &[("'[2, 1]'", Some("'[1,2]'")), ("'[]'", Some("'[]'")), ("'[1.5]'", None)]);
        check("Id mset", &[("'[\"red\"]'", None)]);
    }

    #[test]
    fn dates_and_times_have_one_spelling() {
        check("Date", &[("'2024-02-29T00:00Z'", Some("'2024-02-29'")), ("'2024-02-29 00:00:01'", None)]);
        check("Date", &[("'2023-02-29'", None), ("20240229", None)]);
        for (given, stored) in [
            ("", "29 00:00:00"),
            (" 13:00:00", "29 13:00:00"),
            (" 13:00:00.25", "29 13:00:00.25"),
            (" 13:00:00.250", "29 13:00:00.25"),
            (" 13:00:00.5+01", "29 12:00:00.5"),
            (" 13:00+01", "29 12:00:00"),
            ("T00:30:00+01:00", "28 23:30:00"),
        ] {
            check("Time", &[(&format!("'2024-02-29{given}'"), Some(&format!("'2024-02-{stored}'")))]);
        }
    }
}
