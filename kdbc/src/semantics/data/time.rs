//! How Dates and Times are held and written. All is in UTC.

use jiff::SignedDuration;
use jiff::civil::{Date, date};

/// In microseconds, as are the next three.
pub const SECOND: i64 = 1_000_000;
pub const MINUTE: i64 = 60 * SECOND;
pub const HOUR: i64 = 60 * MINUTE;
pub const DAY: i64 = 24 * HOUR;

const EPOCH: Date = date(1970, 1, 1);

/// The day that is `days` after 1970-01-01.
pub fn civil(days: i32) -> Date {
    EPOCH.saturating_add(SignedDuration::from_hours(24 * i64::from(days)))
}

pub fn midnight(day: Date) -> i64 {
    day.duration_since(EPOCH).as_secs() * SECOND
}

pub fn day_of(instant: i64) -> i32 {
    instant.div_euclid(DAY) as i32
}

pub fn time_text(instant: i64) -> String {
    let of_day = instant.rem_euclid(DAY);
    let (hour, minute, second) = (of_day / HOUR, of_day % HOUR / MINUTE, of_day % MINUTE / SECOND);
    let fraction = format!(".{:06}", of_day % SECOND);
    let fraction = fraction.trim_end_matches('0').trim_end_matches('.');
    format!("{}T{hour:02}:{minute:02}:{second:02}{fraction}Z", civil(day_of(instant)))
}
