//! Numbers with signs, brackets, currencies and marks between thousands. Only a Real passes through floating point.

use std::borrow::Cow;

use super::evidence::{Convention, Readings};
use super::notation::{Notation, THOUSANDS};
use crate::value::{Base, Datum, Real, Type, decimal};

const CURRENCY_SIGNS: [char; 15] =
    ['$', '£', '€', '¥', '₹', '₽', '₩', '₪', '₺', '₫', '₴', '₦', '₱', '฿', '￥'];
const CURRENCY_WORDS: [&str; 27] = [
    "US$", "CA$", "AU$", "NZ$", "HK$", "A$", "C$", "R$", "USD", "EUR", "GBP", "JPY", "CNY", "CHF", "CAD",
    "AUD", "INR", "BRL", "MXN", "SEK", "NOK", "DKK", "PLN", "CZK", "kr", "zł", "Kč",
];
const MINUS_SIGNS: [char; 4] = ['-', '\u{2212}', '\u{2013}', '\u{FF0D}'];

pub(crate) struct Number<'t> {
    /// Each is plain: perhaps a minus, digits, perhaps a point and digits, and perhaps an exponent.
    pub readings: Readings<Cow<'t, str>>,
    pub currency: Option<&'t str>,
    /// Whether its currency stands before it.
    is_prefixed: bool,
}

impl Number<'_> {
    /// Whether it is written like `$1,234`, which no country means as a fraction.
    pub fn is_english(&self) -> bool {
        self.is_prefixed && matches!(self.currency, Some("$" | "£" | "US$" | "¥" | "₹"))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum NumberError {
    NotANumber,
    Percentage,
    Unit,
    AgainstFlag,
}

impl NumberError {
    pub(super) fn describe(self, base: Base) -> String {
        let ty = Type::One(base).with_article();
        let expected = if base == Base::Int { "a whole number" } else { "a number" };
        match self {
            Self::NotANumber => format!("is not {ty}; write {expected}, or make the column a String"),
            Self::Percentage => format!(
                "is not {ty}: it has a percent sign; write the number that is meant, or make the column a String"
            ),
            Self::Unit => format!(
                "is not {ty}: it has a unit or other text after its digits; remove that, or make the column a String"
            ),
            Self::AgainstFlag => {
                "has another decimal mark than `--decimal-comma` or `--thousands` says; correct it, or leave the flag out"
                    .into()
            }
        }
    }
}

/// `text` has no spaces around it.
#[inline]
pub(crate) fn scan<'t>(text: &'t str, notation: &Notation) -> Result<Number<'t>, NumberError> {
    let mut number = match plain(text) {
        Some(readings) => Number { readings, currency: None, is_prefixed: false },
        None => decorated(text)?,
    };
    let is_ambiguous = matches!(number.readings, Readings::Either(_));
    let convention = match notation.thousands {
        _ if notation.decimal_comma => Convention::COMMA,
        Some('.') => Convention::COMMA,
        Some(',') => Convention::POINT,
        // Neither a point nor a comma separates thousands, so the one that is there starts a fraction.
        Some(_) if is_ambiguous && text.contains('.') => Convention::POINT,
        Some(_) if is_ambiguous => Convention::COMMA,
        _ => return Ok(number),
    };
    number.readings = Readings::Same(number.readings.under(convention).ok_or(NumberError::AgainstFlag)?);
    Ok(number)
}

/// The usual case, with no allocation: digits, and a fraction that could not be thousands.
#[inline]
fn plain(text: &str) -> Option<Readings<Cow<'_, str>>> {
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    let (whole, rest) = unsigned.split_at(unsigned.bytes().take_while(u8::is_ascii_digit).count());
    match rest.strip_prefix('.') {
        _ if whole.is_empty() => None,
        Some(fraction) if is_digits(fraction) && (fraction.len() != 3 || whole.len() > 3) => {
            Some(Readings::Only(Convention::POINT, text.into()))
        }
        _ => rest.is_empty().then(|| Readings::Same(text.into())),
    }
}

fn decorated(text: &str) -> Result<Number<'_>, NumberError> {
    let (mut body, mut signs, mut is_negative) = (text, 0, false);
    let (mut currency, mut is_prefixed) = (None, false);
    // A sign and a currency come in either order: `-$5`, `$-5`, `$(5)` and `(5 €)`.
    let is_digit = |end: Option<&u8>| end.is_some_and(u8::is_ascii_digit);
    while !(is_digit(body.as_bytes().first()) && is_digit(body.as_bytes().last())) {
        let bracketed = body.strip_prefix('(').and_then(|inner| inner.strip_suffix(')'));
        let negated = bracketed.or(body.strip_prefix(MINUS_SIGNS)).or(body.strip_suffix(MINUS_SIGNS));
        body = if let Some(rest) = negated.or(body.strip_prefix('+')).filter(|_| signs == 0) {
            (signs, is_negative) = (1, negated.is_some());
            rest.trim()
        } else if let Some((found, rest)) = split_currency(body).filter(|_| currency.is_none()) {
            (currency, is_prefixed) = (Some(found), body.starts_with(found));
            rest.trim()
        } else {
            break;
        };
    }
    let ascii: Cow<'_, str> =
        if body.is_ascii() { body.into() } else { body.chars().map(in_ascii).collect() };
    let (mantissa, exponent) =
        ascii.split_at(ascii.bytes().position(|byte| matches!(byte, b'e' | b'E')).unwrap_or(ascii.len()));
    let is_power = |power: &str| is_digits(power.strip_prefix(['-', '+']).unwrap_or(power));
    let meanings = [b'.', b','].map(|mark| {
        // Nobody separates thousands before an exponent.
        let (whole, fraction) = split_at_mark(mantissa, mark, exponent.is_empty())?;
        let mut plain = String::with_capacity(ascii.len() + 2);
        plain
            .extend(is_negative.then_some('-').into_iter().chain(whole.chars().filter(char::is_ascii_digit)));
        plain.extend([if fraction.is_empty() { "" } else { "." }, fraction, exponent]);
        exponent.get(1..).is_none_or(is_power).then_some(Cow::Owned(plain))
    });
    let readings = Readings::of(meanings).ok_or_else(|| diagnose(&ascii))?;
    Ok(Number { readings, currency, is_prefixed })
}

/// A currency at either end, and the rest.
fn split_currency(text: &str) -> Option<(&str, &str)> {
    let is_sign = |character: char| CURRENCY_SIGNS.contains(&character);
    let has_word = text.starts_with(char::is_alphabetic)
        || text.ends_with(|last: char| last.is_alphabetic() || last == '$');
    let word =
        |word: &&'static str| Some((*word, text.strip_prefix(word).or_else(|| text.strip_suffix(word))?));
    has_word.then(|| CURRENCY_WORDS.iter().find_map(word)).flatten().or_else(|| {
        let before = text.strip_prefix(is_sign).map(|rest| (&text[..text.len() - rest.len()], rest));
        before.or_else(|| text.strip_suffix(is_sign).map(|rest| (&text[rest.len()..], rest)))
    })
}

fn in_ascii(character: char) -> char {
    const FULL_WIDTH_OFFSET: u32 = '０' as u32 - '0' as u32;
    match character {
        '\u{A0}' | '\u{202F}' | '\u{2009}' => ' ',
        '\u{2019}' => '\'',
        '０'..='９' | '．' | '，' => {
            char::from_u32(character as u32 - FULL_WIDTH_OFFSET).unwrap_or(character)
        }
        _ => character,
    }
}

/// What stands before and after `mark`, if that can be the decimal mark of `text`.
fn split_at_mark(text: &str, mark: u8, may_be_grouped: bool) -> Option<(&str, &str)> {
    let (whole, fraction) = match text.bytes().position(|byte| byte == mark) {
        Some(at) if is_digits(&text[at + 1..]) => (if at == 0 { "0" } else { &text[..at] }, &text[at + 1..]),
        Some(_) => return None,
        None => (text, ""),
    };
    (is_digits(whole) || may_be_grouped && is_grouped(whole.as_bytes())).then_some((whole, fraction))
}

/// Whether `text` is digits in groups of three. In India, all but the last have two.
fn is_grouped(text: &[u8]) -> bool {
    let Some((leading, &[separator, a, b, c])) = text.split_last_chunk() else { return false };
    let has_groups_of = |size: usize| {
        leading.split(|byte| *byte == separator).enumerate().all(|(position, group)| {
            (if position == 0 { 1 } else { size }..=size).contains(&group.len())
                && group.iter().all(u8::is_ascii_digit)
        })
    };
    THOUSANDS.contains(&separator.into())
        && [a, b, c].iter().all(u8::is_ascii_digit)
        && !leading.starts_with(b"0")
        && (has_groups_of(3) || separator == b',' && has_groups_of(2))
}

fn diagnose(text: &str) -> NumberError {
    let rest = text.trim_start_matches(|part: char| part.is_ascii_digit() || THOUSANDS.contains(&part));
    match rest {
        _ if !text.starts_with(|first: char| first.is_ascii_digit()) => NumberError::NotANumber,
        "%" => NumberError::Percentage,
        _ if rest.starts_with(|first: char| first.is_alphabetic() || first == '°') => NumberError::Unit,
        _ => NumberError::NotANumber,
    }
}

#[inline]
fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The stored form of a plain number.
#[inline]
pub(super) fn convert<'t>(plain: &str, base: Base) -> Result<Datum<'t>, String> {
    match base {
        Base::Decimal(places) => {
            let count = decimal::parse(plain, places)?;
            decimal::to_column(count, places).map(Datum::Real).map_err(|_| {
                let max = decimal::MAX_STORED_DIGITS;
                format!(
                    "has more than the limit of {max} digits for a stored Decimal, with its {places} places"
                )
            })
        }
        Base::Real => Ok(Datum::Real(Real::parse(plain).ok_or("is too large for a Real")?.get())),
        _ => whole(plain).map(Datum::Int),
    }
}

fn whole(plain: &str) -> Result<i64, String> {
    if plain.contains(['e', 'E']) {
        return Err("has an exponent, so it may have lost digits; save the column as whole numbers".into());
    }
    let (whole, fraction) = plain.split_once('.').unwrap_or((plain, ""));
    if fraction.bytes().any(|digit| digit != b'0') {
        return Err("is not a whole number; round it, or make the column a Decimal".into());
    }
    whole.parse().map_err(|_| {
        "does not fit in an Int, which has 64 bits; correct it, or make the column a String".into()
    })
}

/// Whether `real` gives back the significant digits of the `text` that it was read from.
#[inline]
pub(crate) fn survives_in(real: f64, text: &str) -> bool {
    const MAX_REAL_DIGITS: usize = 767;
    if text.len() <= decimal::MAX_STORED_DIGITS as usize && real.is_normal() {
        return true;
    }
    let significant = |text: &str| {
        let has_exponent =
            |(_, power): &(&str, &str)| power.starts_with(|first: char| "+-0123456789".contains(first));
        let mantissa =
            text.rsplit_once(['e', 'E']).filter(has_exponent).map_or(text, |(mantissa, _)| mantissa);
        let digits: String = mantissa.chars().map(in_ascii).filter(char::is_ascii_digit).collect();
        digits.trim_matches('0').to_owned()
    };
    let digits = significant(text);
    digits.len() <= MAX_REAL_DIGITS
        && real.is_finite()
        && (significant(&format!("{real:e}")) == digits
            || significant(&format!("{real:.*e}", digits.len().saturating_sub(1))) == digits)
}
