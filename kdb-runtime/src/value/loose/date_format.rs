//! The patterns of `--date-format`: those of `strftime`, those like `DD/MM/YYYY`, and `excel`.

use std::borrow::Cow;

use jiff::SignedDuration;
use jiff::fmt::strtime::BrokenDownTime;

use super::date::{DateError, Moment, TimeOfDay};
use super::evidence::Convention;
use crate::error::{Error, Result};
use crate::value::quoted;

const SERIAL: &str = "excel";

/// Longer ones first.
const PLACEHOLDERS: [(&str, &str); 8] = [
    ("yyyy", "%Y"),
    ("mmmm", "%B"),
    ("mmm", "%b"),
    ("yy", "%y"),
    ("mm", "%m"),
    ("dd", "%d"),
    ("m", "%m"),
    ("d", "%d"),
];

/// Refuses a format that could not give a whole date.
pub(super) fn check(format: &str) -> Result<()> {
    let sample = BrokenDownTime::from(jiff::Timestamp::UNIX_EPOCH);
    let written = sample.to_string(in_strftime(format).as_bytes());
    if format == SERIAL || written.is_ok_and(|written| matches!(parse(format, &written), Some(Ok(_)))) {
        return Ok(());
    }
    Err(Error::refused(format!(
        "`--date-format`: {} does not give a year, a month and a day; \
         write it like %d/%m/%Y, \"%b %d, %y %H:%M\" or DD.MM.YYYY, or give `excel`",
        quoted(format)
    )))
}

/// `None` if the text does not match. A time of day may follow a format that has none.
pub(super) fn parse(format: &str, text: &str) -> Option<Result<Moment, DateError>> {
    if format == SERIAL {
        let days = text.replace(',', ".").parse().ok().filter(|days: &f64| days.is_finite())?;
        return Some(Moment::from_serial(days, false).ok_or(DateError::NoSuchDay));
    }
    let (parts, length) = BrokenDownTime::parse_prefix(in_strftime(format).as_bytes(), text).ok()?;
    let rest = text.get(length..)?;
    let (date, clock) = if let Some(instant) = parts.timestamp().filter(|_| rest.is_empty()) {
        let utc = jiff::tz::Offset::UTC.to_datetime(instant);
        (utc.date(), Some(TimeOfDay { time: utc.time(), ..TimeOfDay::default() }))
    } else if parts.hour().is_some() && rest.is_empty() {
        let offset = SignedDuration::from_secs(parts.offset().map_or(0, |offset| offset.seconds().into()));
        (parts.to_date().ok()?, Some(TimeOfDay { time: parts.to_time().ok()?, offset }))
    } else {
        (parts.to_date().ok().filter(|_| parts.hour().is_none())?, TimeOfDay::parse(rest).ok()?)
    };
    // `%Y` also takes `20`, which nobody means as the year 20.
    if date.year() < 1000 && !text.contains(&format!("{:04}", date.year())) {
        return None;
    }
    let is_too_fine = clock.is_some_and(|clock| clock.time.nanosecond() != 0);
    Some(if is_too_fine { Err(DateError::TooFine) } else { Moment::new(date, clock) })
}

/// Which of the day and the month comes first, if both are numbers before the year.
pub(super) fn order(format: &str) -> Option<Convention> {
    let format = in_strftime(format).replace("%-", "%").replace("%e", "%d");
    let (day, month) = (format.find("%d")?, format.find("%m")?);
    let year = format.find("%Y").or_else(|| format.find("%y"))?;
    let order = if day < month { Convention::DAY_FIRST } else { Convention::MONTH_FIRST };
    (year > day.max(month)).then_some(order)
}

/// The formats that read `text` with the day first, and with the month first.
pub(crate) fn suggestions(text: &str) -> [String; 2] {
    let mark = text.chars().find(|mark| matches!(mark, '-' | '.' | '/')).unwrap_or('/');
    [format!("%d{mark}%m{mark}%Y"), format!("%m{mark}%d{mark}%Y")]
}

fn in_strftime(format: &str) -> Cow<'_, str> {
    if format.contains('%') {
        return format.into();
    }
    let lowercase = format.to_ascii_lowercase();
    let (mut rest, mut pattern) = (lowercase.as_str(), String::new());
    while let Some(next) = rest.chars().next() {
        let found = PLACEHOLDERS.iter().find(|(placeholder, _)| rest.starts_with(placeholder));
        let (length, part) =
            found.map_or((next.len_utf8(), &rest[..next.len_utf8()]), |(from, to)| (from.len(), *to));
        pattern.push_str(part);
        rest = &rest[length..];
    }
    pattern.into()
}
