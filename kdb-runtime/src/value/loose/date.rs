//! Dates and times in the usual orders, with months as numbers or English names.

use std::borrow::Cow;

use jiff::{SignedDuration, civil};

use super::evidence::Readings;
use crate::value::scalar::calendar;
use crate::value::{Base, Date, Datum, Time};

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// A day, or an instant in UTC.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Moment {
    utc: civil::DateTime,
    /// Whether it was written with a time of day.
    pub has_time: bool,
    has_offset: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum DateError {
    NotADate,
    NoSuchDay,
    ShortYear,
    Number,
    TooFine,
    ZoneName,
    AgainstFormat,
}

impl DateError {
    pub(super) fn describe(self, base: Base) -> String {
        let cause = match self {
            Self::NotADate => {
                let example = base.describe().example;
                return format!("is not a {base}; write it like {example}, or give its `--date-format`");
            }
            Self::NoSuchDay => "the years 1 to 9999 have no such day or time; correct it",
            Self::ShortYear => {
                "its year has only two digits; write all four, or add a flag such as `--date-format %d/%m/%y`"
            }
            Self::Number => {
                "it is a number; add `--date-format excel` for a spreadsheet's day numbers, \
                 or `--date-format %s` for seconds since 1970"
            }
            Self::TooFine => "its fraction of a second is finer than microseconds; round it first",
            Self::ZoneName => {
                "the name of a time zone can have several meanings; write an offset such as -05:00"
            }
            Self::AgainstFormat => "it does not match `--date-format`; correct one of the two",
        };
        format!("is not a {base}: {cause}")
    }
}

impl Moment {
    pub(super) fn new(date: civil::Date, clock: Option<TimeOfDay>) -> Result<Self, DateError> {
        let TimeOfDay { time, offset } = clock.unwrap_or_default();
        let local = date.to_datetime(time);
        let utc = if offset.is_zero() { Some(local) } else { local.checked_sub(offset).ok() };
        let utc = utc.filter(|utc| utc.year() >= 1).ok_or(DateError::NoSuchDay)?;
        Ok(Self { utc, has_time: clock.is_some(), has_offset: !offset.is_zero() })
    }

    /// From a spreadsheet's count of days, to the nearest millisecond, which is as fine as it is.
    pub fn from_serial(days: f64, starts_in_1904: bool) -> Option<Self> {
        const MILLISECONDS_IN_A_DAY: f64 = 86_400_000.0;
        let epoch = match days {
            _ if starts_in_1904 => civil::date(1904, 1, 1),
            // Day 60 is 29 February 1900, which never was.
            1.0..60.0 => civil::date(1899, 12, 31),
            61.0.. => civil::date(1899, 12, 30),
            _ => return None,
        };
        let since = SignedDuration::from_millis((days * MILLISECONDS_IN_A_DAY).round() as i64);
        let utc = civil::DateTime::from(epoch).checked_add(since).ok().filter(|utc| utc.year() >= 1)?;
        Some(Self { utc, has_time: utc.time() != civil::Time::MIN, has_offset: false })
    }

    /// As a Time is stored, or as a Date is if it has no time of day.
    pub fn to_text(self) -> String {
        if self.has_time { Time(self.utc).to_sql() } else { Date(self.utc.date()).to_sql() }
    }

    pub(super) fn convert<'t>(self, base: Base) -> Result<Datum<'t>, String> {
        if base == Base::Date && (self.has_offset || self.utc.time() != civil::Time::MIN) {
            return Err("has a time of day, which a Date would lose; make the column a Time".into());
        }
        Ok(Datum::Text(Self { has_time: base == Base::Time, ..self }.to_text().into()))
    }
}

/// The stored form of a value that is already in it, or is a Time as an export writes it.
#[inline]
pub(super) fn in_stored_form(text: &str, base: Base) -> Option<Cow<'_, str>> {
    if base == Base::Date {
        return Date::parse(text.as_bytes()).map(|_| text.into());
    }
    let bare = text.strip_suffix('Z').unwrap_or(text);
    if bare.len() != "2024-02-29 13:00:00".len() || bare.as_bytes()[16] != b':' {
        return None;
    }
    Time::parse(bare.as_bytes())?;
    Some(if bare.as_bytes()[10] == b' ' { bare.into() } else { [&bare[..10], &bare[11..]].join(" ").into() })
}

/// Reads a text that no format describes.
pub(super) fn scan(text: &str) -> Result<Readings<Moment>, DateError> {
    let mut cursor = Cursor(text);
    let weekday = cursor.name(&WEEKDAYS);
    let days = days(&mut cursor).map_err(|error| match text.parse::<f64>() {
        Ok(number) if number.is_finite() => DateError::Number,
        _ => error,
    })?;
    let clock = TimeOfDay::parse(cursor.0)?;
    let meanings = days.map(|day| {
        let is_right =
            |day: &civil::Date| weekday.is_none_or(|named| day.weekday().to_monday_one_offset() == named);
        Moment::new(day.filter(is_right)?, clock).ok()
    });
    Readings::of(meanings).ok_or(DateError::NoSuchDay)
}

/// The day that is meant if the day comes before the month, and if it comes after.
fn days(cursor: &mut Cursor<'_>) -> Result<[Option<civil::Date>; 2], DateError> {
    use Part::{Digits, Month};
    let date = |year: &str, month: i8, day: &str| {
        civil::Date::new(year.parse().ok()?, month, day.parse().ok()?).ok()
    };
    let numeric = |year: &str, month: &str, day: &str| date(year, month.parse().ok()?, day);
    let first = cursor.part().ok_or(DateError::NotADate)?;
    if let Digits(all) = first
        && all.len() == "20240229".len()
    {
        return numeric(&all[..4], &all[4..6], &all[6..])
            .map(|day| [Some(day); 2])
            .ok_or(DateError::NotADate);
    }
    let parts = [first, cursor.part().ok_or(DateError::NotADate)?, cursor.part().ok_or(DateError::NotADate)?];
    let is_year = |digits: &str| digits.len() == 4;
    match parts.map(|part| if let Digits(digits) = part { digits.len() } else { 0 }) {
        [4, 0..=2, 1..=2] | [0..=2, 0..=2, 4] => {}
        [0..=2, 0..=2, 2] => return Err(DateError::ShortYear),
        _ => return Err(DateError::NotADate),
    }
    Ok(match parts {
        [Digits(year), Digits(month), Digits(day)] if is_year(year) => [numeric(year, month, day); 2],
        [Digits(one), Digits(other), Digits(year)] => [numeric(year, other, one), numeric(year, one, other)],
        [Digits(year), Month(month), Digits(day)] if is_year(year) => [date(year, month, day); 2],
        [Digits(day), Month(month), Digits(year)] | [Month(month), Digits(day), Digits(year)] => {
            [date(year, month, day); 2]
        }
        _ => return Err(DateError::NotADate),
    })
}

#[derive(Clone, Copy)]
enum Part<'t> {
    Digits(&'t str),
    Month(i8),
}

/// A time of day, with its offset from UTC.
#[derive(Clone, Copy, Default)]
pub(super) struct TimeOfDay {
    pub time: civil::Time,
    pub offset: SignedDuration,
}

impl TimeOfDay {
    /// Reads all that follows a date. `None` if nothing does.
    pub fn parse(text: &str) -> Result<Option<Self>, DateError> {
        if text.is_empty() {
            return Ok(None);
        }
        let mut cursor = Cursor(text.trim_start_matches([',', ' ', 'T', 't']));
        let hour =
            cursor.number(1..=2).filter(|_| cursor.0.len() + 1 < text.len()).ok_or(DateError::NotADate)?;
        let minute = cursor.after(":").and_then(|()| cursor.number(2..=2)).ok_or(DateError::NotADate)?;
        let (mut second, mut nanosecond) = (0, 0);
        if cursor.after(":").is_some() {
            second = cursor.number(2..=2).ok_or(DateError::NotADate)?;
            if cursor.after(".").or_else(|| cursor.after(",")).is_some() {
                let digits = cursor.digits().ok_or(DateError::NotADate)?.trim_end_matches('0');
                let padded = format!("{digits:0<9}");
                nanosecond = padded.parse().ok().filter(|_| digits.len() <= 6).ok_or(DateError::TooFine)?;
            }
        }
        cursor.0 = cursor.0.trim_start();
        let hour = match (cursor.after("am"), cursor.after("pm")) {
            (None, None) => hour,
            (Some(()), None) if (1..=12).contains(&hour) => hour % 12,
            (None, Some(())) if (1..=12).contains(&hour) => hour % 12 + 12,
            _ => return Err(DateError::NoSuchDay),
        };
        let time = civil::Time::new(hour, minute, second, nanosecond).map_err(|_| DateError::NoSuchDay)?;
        Ok(Some(Self { time, offset: offset(cursor.0.trim_start())? }))
    }
}

fn offset(text: &str) -> Result<SignedDuration, DateError> {
    let mut cursor = Cursor(text);
    _ = cursor.after("utc").or_else(|| cursor.after("gmt"));
    match cursor.0 {
        "" => Ok(SignedDuration::ZERO),
        rest => calendar::offset(rest.as_bytes()).ok_or_else(|| {
            if rest.bytes().all(|byte| byte.is_ascii_uppercase()) {
                DateError::ZoneName
            } else {
                DateError::NotADate
            }
        }),
    }
}

/// The text that is not yet read.
struct Cursor<'t>(&'t str);

impl<'t> Cursor<'t> {
    fn after(&mut self, word: &str) -> Option<()> {
        let (start, rest) = self.0.split_at_checked(word.len())?;
        start.eq_ignore_ascii_case(word).then(|| self.0 = rest)
    }

    fn digits(&mut self) -> Option<&'t str> {
        let digits;
        (digits, self.0) = self.0.split_at(self.0.bytes().take_while(u8::is_ascii_digit).count());
        (!digits.is_empty()).then_some(digits)
    }

    fn number(&mut self, lengths: std::ops::RangeInclusive<usize>) -> Option<i8> {
        self.digits().filter(|digits| lengths.contains(&digits.len()))?.parse().ok()
    }

    /// Reads at least three letters of one of `names`, and gives its number from 1.
    fn name(&mut self, names: &[&str]) -> Option<i8> {
        let (word, rest) = self.0.split_at(self.0.bytes().take_while(u8::is_ascii_alphabetic).count());
        let is_named =
            |name: &&str| name.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
        let position = (word.len() >= 3).then(|| names.iter().position(is_named))??;
        self.0 = rest.trim_start_matches(['.', ',', ' ']);
        Some(position as i8 + 1)
    }

    /// A year, a month or a day, with the separator before it.
    fn part(&mut self) -> Option<Part<'t>> {
        self.0 = self.0.strip_prefix(['-', '/', '.', ',']).unwrap_or(self.0).trim_start();
        let Some(digits) = self.digits() else { return self.name(&MONTHS).map(Part::Month) };
        if self.0.starts_with(char::is_alphabetic) {
            _ = ["st", "nd", "rd", "th", "年", "月", "日"].iter().find_map(|suffix| self.after(suffix));
        }
        Some(Part::Digits(digits))
    }
}
