//! Reads the text of written values. An error for a quoted one is the reason why it is not one.

use jiff::civil::{Date, Time};
use jiff::{SignedDuration, Unit};

use super::tree::ExprKind;
use crate::diagnostic::{Code, Diagnostic};
use crate::span::Span;
use crate::types::MAX_PLACES;

pub const EPOCH: Date = Date::constant(1970, 1, 1);

/// An Int, a Decimal if it has a point, or a Real if it has an exponent.
pub(super) fn number(text: &str, span: Span) -> Result<ExprKind<'static>, Box<Diagnostic>> {
    let text = text.replace('_', "");
    let refuse = |code, message: &str, help: String| {
        Box::new(Diagnostic::error(code, message).primary(span, "out of range").help(help))
    };
    if text.contains(['e', 'E']) {
        let real = text.parse::<f64>().ok().filter(|real| real.is_finite());
        let help = || format!("a Real is between {:e} and {:e}", f64::MIN, f64::MAX);
        // Adding zero makes `0` of `-0`.
        return real
            .map(|real| ExprKind::Real(real + 0.0))
            .ok_or_else(|| refuse(Code::Literal, "this number is too large for a Real", help()));
    }
    let Some((whole, fraction)) = text.split_once('.') else {
        let help = || format!("an Int is between {} and {}", i64::MIN, i64::MAX);
        return (text.parse().map(ExprKind::Int))
            .map_err(|_| refuse(Code::IntegerRange, "this integer does not fit in 64 bits", help()));
    };
    let places = u8::try_from(fraction.len()).ok().filter(|places| *places <= MAX_PLACES);
    let decimal = format!("{whole}{fraction}").parse().ok().zip(places);
    decimal.map(|(count, places)| ExprKind::Decimal(count, places)).ok_or_else(|| {
        let help = format!("a Decimal has room for {MAX_PLACES} digits; with `e0` at its end it is a Real");
        refuse(Code::Literal, "this number has too many digits for a Decimal", help)
    })
}

/// The value of the string literal at `span`, quotes included.
pub(super) fn string(text: &str, span: Span) -> Result<String, Box<Diagnostic>> {
    let end = span.end() - 1;
    let mut rest = &text[span.start() + 1..end];
    let mut value = String::with_capacity(rest.len());
    while let Some((plain, escaped)) = rest.split_once('\\') {
        value.push_str(plain);
        let Some((character, length)) = unescape(escaped) else {
            let at = end - escaped.len() - 1;
            let length = 1 + escaped.chars().next().map_or(0, char::len_utf8);
            let problem = Diagnostic::error(Code::Syntax, "this is not an escape that a string can hold")
                .primary(Span::new(at, at + length), "unknown or out of range")
                .help(r#"the escapes are `\"`, `\\`, `\n`, `\r`, `\t`, `\0` and `\u{1F600}`"#);
            return Err(Box::new(problem));
        };
        value.push(character);
        rest = &escaped[length..];
    }
    value.push_str(rest);
    Ok(value)
}

/// The character that the text after a backslash stands for, and that text's length.
fn unescape(escaped: &str) -> Option<(char, usize)> {
    let character = match escaped.chars().next()? {
        same @ ('"' | '\\') => same,
        'n' => '\n',
        'r' => '\r',
        't' => '\t',
        '0' => '\0',
        _ => {
            let (digits, _) = escaped.strip_prefix("u{")?.split_once('}')?;
            let is_hex = digits.len() <= 6 && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
            let number = u32::from_str_radix(digits, 16).ok().filter(|_| is_hex)?;
            return Some((char::from_u32(number)?, digits.len() + "u{}".len()));
        }
    };
    Some((character, 1))
}

pub fn bytes(text: &str) -> Result<Vec<u8>, String> {
    let (pairs, odd) = text.as_bytes().as_chunks();
    let digit = |byte: u8| char::from(byte).to_digit(16);
    let bytes: Option<_> =
        pairs.iter().map(|[high, low]| Some((digit(*high)? * 16 + digit(*low)?) as u8)).collect();
    bytes
        .filter(|_| odd.is_empty())
        .ok_or_else(|| "each byte is two hexadecimal digits, as in \"00ff\"".to_owned())
}

/// Days since 1970-01-01.
pub fn date(text: &str) -> Result<i32, String> {
    let mut rest = text;
    let parts = calendar_day(&mut rest).filter(|_| rest.is_empty());
    let date = existing_day(parts.ok_or("the form is \"2024-02-29\"")?)?;
    Ok(date.since((Unit::Day, EPOCH)).map_err(|error| error.to_string())?.get_days())
}

/// Microseconds since 1970-01-01 00:00 UTC. jiff's own parser takes more forms than the language has.
pub fn time(text: &str) -> Result<i64, String> {
    const FORM: &str = "the form is \"2024-02-29 13:00:00.25\", and may end in an offset such as +01:00";
    let mut rest = text;
    let date = existing_day(calendar_day(&mut rest).ok_or(FORM)?)?;
    let (clock, offset) =
        if rest.is_empty() { Some((Time::midnight(), 0)) } else { clock(rest) }.ok_or(FORM)?;
    if clock.nanosecond() != 0 {
        return Err("a Time counts microseconds, so its fraction has at most six digits".to_owned());
    }
    let utc = date.to_datetime(clock).checked_sub(SignedDuration::from_mins(offset));
    let utc = utc.ok().filter(|utc| utc.year() >= 1).ok_or("in UTC it is outside the years 1 to 9999")?;
    Ok(utc.duration_since(EPOCH.into()).as_micros() as i64)
}

fn existing_day([year, month, day]: [i32; 3]) -> Result<Date, String> {
    let first = Date::new(year as i16, month as i8, 1).map_err(|_| format!("there is no month {month}"))?;
    if year < 1 {
        return Err("the years go from 1 to 9999".to_owned());
    }
    let days = first.days_in_month();
    first.with().day(day as i8).build().map_err(|_| format!("that month has {days} days in {year}"))
}

fn calendar_day(rest: &mut &str) -> Option<[i32; 3]> {
    Some([digits(rest, "", 4)?, digits(rest, "-", 2)?, digits(rest, "-", 2)?])
}

/// The time of day, and the offset in minutes.
fn clock(text: &str) -> Option<(Time, i64)> {
    let mut rest = text.strip_prefix(['T', 't', ' '])?;
    let (hour, minute) = (digits(&mut rest, "", 2)?, digits(&mut rest, ":", 2)?);
    let second = digits(&mut rest, ":", 2);
    let mut nanoseconds = 0;
    if let Some(fraction) = second.and(rest.strip_prefix('.')) {
        let length = fraction.bytes().take_while(u8::is_ascii_digit).count().min(9);
        nanoseconds = digits(&mut rest, ".", length)? * 10_i32.pow(9 - length as u32);
    }
    let clock = Time::new(hour as i8, minute as i8, second.unwrap_or(0) as i8, nanoseconds).ok()?;
    let mut zone = rest.strip_prefix(' ').unwrap_or(rest);
    if rest.is_empty() || zone.eq_ignore_ascii_case("z") {
        return Some((clock, 0));
    }
    let (sign, direction) = if zone.starts_with('-') { ("-", -1) } else { ("+", 1) };
    let hours = digits(&mut zone, sign, 2)?;
    let minutes = digits(&mut zone, ":", 2).or_else(|| digits(&mut zone, "", 2)).unwrap_or(0);
    (zone.is_empty() && hours < 24 && minutes < 60)
        .then(|| (clock, i64::from(direction * (hours * 60 + minutes))))
}

/// Takes `prefix` and exactly `count` digits from the start of `rest`.
fn digits(rest: &mut &str, prefix: &str, count: usize) -> Option<i32> {
    let (number, after) = rest.strip_prefix(prefix)?.split_at_checked(count)?;
    let number = number.parse().ok().filter(|_| number.bytes().all(|byte| byte.is_ascii_digit()))?;
    *rest = after;
    Some(number)
}

#[cfg(test)]
mod tests {
    use super::{bytes, date, time};

    #[test]
    fn a_time_has_several_spellings() {
        let noon = Ok(43_200_000_000);
        for text in [
            "1970-01-01 12:00",
            "1970-01-01T12:00:00Z",
            "1970-01-01t13:30:00.000000000 +0130",
            "1970-01-01 07:00-05",
        ] {
            assert_eq!(time(text), noon, "{text}");
        }
        assert_eq!(time("1969-12-31 23:59:59.75"), Ok(-250_000));
        assert_eq!(time("1970-01-02"), Ok(86_400_000_000));
    }

    #[test]
    fn what_is_not_a_value_is_refused() {
        let times = [
            "24:00",
            "12:00:60",
            "12:00.5",
            "12:00:00.",
            "12:00:00.1234567",
            "12:00 ",
            "12:00+24",
            "12:00+01:",
        ];
        for clock in times {
            assert!(time(&format!("2024-01-01 {clock}")).is_err(), "{clock}");
        }
        assert!(time("0001-01-01 00:00+00:01").is_err() && time("9999-12-31 23:59-00:01").is_err());
        for text in
            ["0000-01-01", "2023-02-29", "2024-13-01", "2024-1-1", "+024-01-01", "2024-01-01 ", "2024-01-é"]
        {
            assert!(date(text).is_err(), "{text}");
        }
        assert!(bytes("0").is_err() && bytes("+f").is_err() && bytes("é").is_err());
    }
}
