//! Constants as text: for SQL that can have no parameter, for a program's initial rows, and for `explain`.

use base64::Engine as _;
use jiff::SignedDuration;
use jiff::civil::DateTime;
use serde_json::Value as Json;

use crate::check::tree::{Constant, Names, unit};
use crate::syntax::literal::EPOCH;

fn after_epoch(duration: SignedDuration) -> DateTime {
    DateTime::from(EPOCH).saturating_add(duration)
}

pub(super) fn date(days: i32) -> String {
    after_epoch(SignedDuration::from_hours(24 * i64::from(days))).date().to_string()
}

/// Its fraction has no trailing zero.
pub(super) fn time(micros: i64, separator: char) -> String {
    let time = after_epoch(SignedDuration::from_micros(micros));
    format!("{}{separator}{}", time.date(), time.time())
}

pub(super) fn hexadecimal(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn decimal(count: i64, places: u8) -> String {
    let (sign, digits, unit) =
        (if count < 0 { "-" } else { "" }, count.unsigned_abs(), unit(places).unsigned_abs());
    format!("{sign}{}.{:02$}", digits / unit, digits % unit, usize::from(places))
}

pub fn json(names: &Names, constant: &Constant) -> Json {
    match constant {
        Constant::Int(number) => Json::from(*number),
        Constant::Decimal(count, places) => Json::from(decimal(*count, *places)),
        Constant::Real(bits) => Json::from(f64::from_bits(*bits)),
        Constant::Bool(truth) => Json::from(*truth),
        Constant::String(text) | Constant::Id(text) => Json::from(text.as_str()),
        Constant::Loc(locality) => Json::from(names[*locality].name.as_str()),
        Constant::Date(days) => Json::from(date(*days)),
        Constant::Time(micros) => Json::from(time(*micros, 'T') + "Z"),
        Constant::Bytes(bytes) => Json::from(base64::engine::general_purpose::STANDARD.encode(bytes)),
        Constant::None => Json::Null,
        Constant::Multiset(elements) => elements.iter().map(|element| json(names, element)).collect(),
    }
}

/// As a specification has it.
pub(super) fn written(names: &Names, constant: &Constant) -> String {
    match constant {
        Constant::Int(number) => number.to_string(),
        Constant::Decimal(count, places) => decimal(*count, *places),
        Constant::Real(bits) => format!("{:e}", f64::from_bits(*bits)),
        Constant::Bool(truth) => truth.to_string(),
        Constant::String(text) => format!("{text:?}"),
        Constant::Id(name) => name.clone(),
        Constant::Loc(locality) => names[*locality].name.clone(),
        Constant::Date(days) => format!("date(\"{}\")", date(*days)),
        Constant::Time(micros) => format!("time(\"{}\")", time(*micros, ' ')),
        Constant::Bytes(bytes) => format!("bytes(\"{}\")", hexadecimal(bytes)),
        Constant::None => "none".to_owned(),
        Constant::Multiset(elements) => {
            format!(
                "{{{}}}",
                elements.iter().map(|element| written(names, element)).collect::<Vec<_>>().join(", ")
            )
        }
    }
}
