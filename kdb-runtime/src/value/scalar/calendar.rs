//! Dates and Times, and their forms in text.
//!
//! They are read here and not by `jiff`, which takes more spellings than the language does.

use std::fmt;

use jiff::{SignedDuration, Timestamp, civil};

const EPOCH: civil::DateTime = civil::datetime(1970, 1, 1, 0, 0, 0, 0);

/// A day in the years 1 to 9999.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Date(pub(crate) civil::Date);

/// An instant of the years 1 to 9999 in UTC, in whole microseconds. A `Timestamp` cannot hold the last day.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Time(pub(crate) civil::DateTime);

impl Date {
    /// From the days since 1970-01-01.
    pub fn written(days: i32) -> Self {
        Self(EPOCH.date().saturating_add(SignedDuration::from_hours(i64::from(days) * 24)))
    }

    #[inline]
    pub(crate) fn new(date: civil::Date) -> Option<Self> {
        (date.year() >= 1).then_some(Self(date))
    }

    /// As it displays, with room for a time of day.
    pub(crate) fn to_sql(self) -> String {
        let mut text = String::with_capacity("2024-02-29 13:00:00".len());
        push_two_digits(&mut text, self.0.year() / 100);
        push_two_digits(&mut text, self.0.year() % 100);
        for number in [self.0.month(), self.0.day()] {
            text.push('-');
            push_two_digits(&mut text, number.into());
        }
        text
    }

    /// Reads exactly `YYYY-MM-DD`.
    #[inline]
    pub(crate) fn parse(text: &[u8]) -> Option<Self> {
        let &[y1, y2, y3, y4, b'-', m1, m2, b'-', d1, d2] = text else { return None };
        let year = i16::from(two_digits(y1, y2)?) * 100 + i16::from(two_digits(y3, y4)?);
        Self::new(civil::Date::new(year, two_digits(m1, m2)?, two_digits(d1, d2)?).ok()?)
    }
}

impl Time {
    pub(crate) const MIN: Self = Self(civil::datetime(1, 1, 1, 0, 0, 0, 0));

    /// From the microseconds since 1970.
    pub fn written(microseconds: i64) -> Self {
        Self(EPOCH.saturating_add(SignedDuration::from_micros(microseconds)))
    }

    /// Since 1970.
    pub(crate) fn microseconds(self) -> i64 {
        self.0.duration_since(EPOCH).as_micros() as i64
    }

    #[inline]
    pub(crate) fn new(time: civil::DateTime) -> Option<Self> {
        (time.year() >= 1).then_some(Self(time))
    }

    /// By the system's clock.
    pub(crate) fn now() -> Self {
        Self::written(Timestamp::now().as_microsecond())
    }

    /// The last whole microsecond that is not after `instant`.
    pub(crate) fn from_timestamp(instant: Timestamp) -> Option<Self> {
        Self::new(Self::written(i64::try_from(instant.as_nanosecond().div_euclid(1000)).ok()?).0)
    }

    /// Reads a Date, and perhaps after it a `T` or a space, `HH:MM`, seconds, their fraction and an offset.
    #[inline]
    pub(crate) fn parse(text: &[u8]) -> Option<Self> {
        let (date, rest) = text.split_at_checked(10)?;
        let Date(date) = Date::parse(date)?;
        let (hour, minute, rest) = match rest {
            [] => return Some(Self(date.into())),
            [b'T' | b't' | b' ', h1, h2, b':', m1, m2, rest @ ..] => {
                (two_digits(*h1, *h2)?, two_digits(*m1, *m2)?, rest)
            }
            _ => return None,
        };
        let (second, (nanosecond, rest)) = match rest {
            [b':', s1, s2, rest @ ..] => (two_digits(*s1, *s2)?, fraction(rest)?),
            _ => (0, (0, rest)),
        };
        let local = date.to_datetime(civil::Time::new(hour, minute, second, nanosecond).ok()?);
        if rest.is_empty() {
            return Some(Self(local));
        }
        Self::new(local.checked_sub(offset(rest.strip_prefix(b" ").unwrap_or(rest))?).ok()?)
    }

    /// As SQL holds it. SQLite's own functions write the same, and it sorts as text.
    pub(crate) fn to_sql(self) -> String {
        let mut text = Date(self.0.date()).to_sql();
        for (before, number) in [(' ', self.0.hour()), (':', self.0.minute()), (':', self.0.second())] {
            text.push(before);
            push_two_digits(&mut text, number.into());
        }
        match self.0.subsec_nanosecond() {
            0 => text,
            fraction => text + format!(".{fraction:09}").trim_end_matches('0'),
        }
    }
}

#[inline]
fn two_digits(tens: u8, ones: u8) -> Option<i8> {
    (tens.is_ascii_digit() && ones.is_ascii_digit()).then(|| ((tens - b'0') * 10 + (ones - b'0')) as i8)
}

#[inline]
fn push_two_digits(text: &mut String, number: i16) {
    text.extend([number / 10, number % 10].map(|digit| char::from(b'0' + digit as u8)));
}

/// The nanoseconds of the fraction that `text` may start with, and the text after it.
#[inline]
fn fraction(text: &[u8]) -> Option<(i32, &[u8])> {
    let Some(text) = text.strip_prefix(b".") else { return Some((0, text)) };
    let (digits, rest) = text.split_at(text.iter().take_while(|byte| byte.is_ascii_digit()).count());
    if !(1..=9).contains(&digits.len()) {
        return None;
    }
    let written = digits.iter().fold(0, |number, digit| number * 10 + i32::from(digit - b'0'));
    let nanoseconds = written * 10_i32.pow(9 - digits.len() as u32);
    (nanoseconds % 1000 == 0).then_some((nanoseconds, rest))
}

pub(crate) fn offset(text: &[u8]) -> Option<SignedDuration> {
    let (sign, hours, rest) = match text {
        [b'Z' | b'z'] => return Some(SignedDuration::ZERO),
        [b'+', h1, h2, rest @ ..] => (1, two_digits(*h1, *h2)?, rest),
        [b'-', h1, h2, rest @ ..] => (-1, two_digits(*h1, *h2)?, rest),
        _ => return None,
    };
    let minutes = match rest {
        [] => 0,
        [b':', m1, m2] | [m1, m2] => two_digits(*m1, *m2)?,
        _ => return None,
    };
    (hours < 24 && minutes < 60)
        .then(|| SignedDuration::from_mins(sign * (i64::from(hours) * 60 + i64::from(minutes))))
}

impl fmt::Display for Date {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}", self.0)
    }
}

impl fmt::Display for Time {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}Z", self.0)
    }
}
