//! Reads an Int as people write it. It never passes through floating point.

use crate::error::{Error, Result};
use crate::value::quoted;

/// What may stand between thousands. A space stands for the no-break spaces too.
pub(super) const THOUSANDS: [char; 5] = ['.', ',', '\'', '_', ' '];

/// Takes spaces around the number, a sign, and a fraction of zeros that cannot be a group of thousands.
#[inline]
pub(super) fn from_text(text: &str, thousands: Option<char>) -> Result<i64> {
    text.parse().or_else(|_| from_loose_text(text.trim(), thousands))
}

/// In JSON a point is always a decimal point.
pub(super) fn from_json_number(number: &str) -> Result<i64> {
    from_text(number, Some('_'))
}

fn from_loose_text(text: &str, thousands: Option<char>) -> Result<i64> {
    let refuse = |problem: &str| Err(Error::refused(format!("{} {problem}", quoted(text))));
    let plain = text.replace(['\u{A0}', '\u{202F}', '\u{2009}'], " ").replace('\u{2019}', "'");
    let (sign, unsigned) = match plain.strip_prefix(['-', '\u{2212}']) {
        Some(unsigned) => ("-", unsigned),
        None => ("", plain.strip_prefix('+').unwrap_or(&plain)),
    };
    if thousands.is_none()
        && let Some(mark) = THOUSANDS.into_iter().find(|mark| is_grouped(unsigned, *mark))
    {
        return refuse(&format!(
            "is ambiguous as an Int; write only its digits, or add `--thousands \"{mark}\"` if that separates thousands"
        ));
    }
    let is_point = |mark: char| matches!(mark, '.' | ',') && Some(mark) != thousands;
    let (whole, fraction) = unsigned.split_once(is_point).unwrap_or((unsigned, "0"));
    let digits = match thousands {
        Some(mark) if is_grouped(whole, mark) => whole.replace(mark, ""),
        _ => whole.to_owned(),
    };
    if !is_digits(&digits) || !is_digits(fraction) {
        return refuse(if text.contains(['e', 'E']) && text.parse::<f64>().is_ok() {
            "has an exponent, so it may have lost digits; save the column as whole numbers"
        } else {
            "is not an Int; write a whole number, or make the column a String"
        });
    }
    if fraction.bytes().any(|digit| digit != b'0') {
        return refuse("is not a whole number; round it, or store a smaller unit, such as cents");
    }
    format!("{sign}{digits}").parse().or_else(|_| {
        refuse("does not fit in an Int, which has 64 bits; correct it, or make the column a String")
    })
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether `text` is digits in groups of three, with `mark` between them.
fn is_grouped(text: &str, mark: char) -> bool {
    text.split_once(mark).is_some_and(|(first, others)| {
        is_digits(first)
            && first.len() <= 3
            && !first.starts_with('0')
            && others.split(mark).all(|group| group.len() == 3 && is_digits(group))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_can_mean_only_one_int_is_read() {
        let plain =
            [("007", 7), (" +5 ", 5), ("\u{2212}5", -5), ("12.0", 12), ("12,00", 12), ("1234.000", 1234)];
        let extreme = [("9007199254740993.0", (1 << 53) + 1), (" -9223372036854775808", i64::MIN)];
        for (text, number) in plain.into_iter().chain(extreme) {
            assert_eq!(from_text(text, None).unwrap(), number, "{text}");
        }
        let grouped =
            [("1.000", '.', 1000), ("1.000", ',', 1), ("-1\u{A0}234,0", ' ', -1234), ("12", '.', 12)];
        for (text, mark, number) in grouped {
            assert_eq!(from_text(text, Some(mark)).unwrap(), number, "{text}");
        }
    }

    #[test]
    fn the_rest_is_refused_with_its_reason() {
        let reasons = [
            ("ambiguous", &["1.000", "1.200", "1,200", "1 200", "12,345,678"][..]),
            ("not a whole number", &["2.5", "0.001", "1234.500"]),
            ("does not fit", &["9223372036854775808", "-9223372036854775809.0"]),
            ("exponent", &["1e5", "1.23E+15"]),
            ("not an Int", &["", "-", "+-1", "1.", ".0", "NaN", "0x10", "(5)", "5-", "1.0.0", "１２"]),
        ];
        for (reason, texts) in reasons {
            for text in texts {
                assert!(from_text(text, None).unwrap_err().message().contains(reason), "{text}");
            }
        }
        assert!(from_text("12.0", Some('.')).is_err() && from_text("1,20", Some(',')).is_err());
    }
}
