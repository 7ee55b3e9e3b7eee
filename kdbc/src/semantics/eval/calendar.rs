//! Reads Dates and Times, and does arithmetic on them. All is in UTC.

use jiff::civil::{Date, date};

use crate::semantics::data::time::{DAY, HOUR, MINUTE, SECOND, civil, day_of, midnight};
use crate::semantics::data::value::Value;
use crate::semantics::state::halt::Undefined;

/// 0001-01-01 to 9999-12-31.
const DAYS: std::ops::RangeInclusive<i128> = -719_162..=2_932_896;

/// A Time, or the midnight of a Date.
pub fn instant(value: &Value) -> Result<i64, Undefined> {
    match *value {
        Value::Date(days) => Ok(i64::from(days) * DAY),
        Value::Time(instant) => Ok(instant),
        _ => Err(Undefined::Sorts),
    }
}

fn within_the_years(instant: i128) -> Result<i64, Undefined> {
    if DAYS.contains(&instant.div_euclid(DAY.into())) { Ok(instant as i64) } else { Err(Undefined::Years) }
}

/// A Date or a Time, `count` of `unit` later.
pub fn add(value: &Value, count: i64, unit: i64) -> Result<Value, Undefined> {
    let later = within_the_years(i128::from(instant(value)?) + i128::from(count) * i128::from(unit))?;
    Ok(if let Value::Date(_) = value { Value::Date(day_of(later)) } else { Value::Time(later) })
}

pub fn add_months(value: &Value, months: i64) -> Result<Value, Undefined> {
    let from = civil(day_of(instant(value)?));
    let month = i128::from(from.year()) * 12 + i128::from(from.month() - 1) + i128::from(months);
    if !(1..=9999).contains(&(month / 12)) {
        return Err(Undefined::Years);
    }
    let first = date((month / 12) as i16, (month % 12) as i8 + 1, 1);
    let to = date(first.year(), first.month(), from.day().min(first.days_in_month()));
    add(value, midnight(to) - midnight(from), 1)
}

/// Exactly `YYYY-MM-DD`.
pub fn parse_date(text: &str) -> Option<i32> {
    let mut rest = Unread(text);
    rest.date().filter(|_| rest.0.is_empty()).map(day_of)
}

/// A date, and perhaps a time of day, which may have an offset.
pub fn parse_time(text: &str) -> Option<i64> {
    let mut rest = Unread(text);
    let mut instant = rest.date()?;
    if rest.skips("Tt ") {
        instant += rest.time_of_day()?;
        if !rest.0.is_empty() {
            rest.skips(" ");
            instant -= rest.offset()?;
        }
    }
    within_the_years(instant.into()).ok().filter(|_| rest.0.is_empty())
}

struct Unread<'t>(&'t str);

impl Unread<'_> {
    /// Goes past the next character if it is one of these.
    fn skips(&mut self, any_of: &str) -> bool {
        self.0.strip_prefix(|next| any_of.contains(next)).map(|rest| self.0 = rest).is_some()
    }

    fn number(&mut self, digits: usize, below: i64) -> Option<i64> {
        let (text, rest) = self.0.split_at_checked(digits)?;
        self.0 = rest;
        text.parse().ok().filter(|number| text.bytes().all(|byte| byte.is_ascii_digit()) && *number < below)
    }

    fn number_after(&mut self, sign: &str, below: i64) -> Option<i64> {
        if self.skips(sign) { self.number(2, below) } else { None }
    }

    fn date(&mut self) -> Option<i64> {
        let year = self.number(4, 10_000).filter(|year| *year > 0)?;
        let (month, day) = (self.number_after("-", 13)?, self.number_after("-", 32)?);
        Date::new(year as i16, month as i8, day as i8).ok().map(midnight)
    }

    fn time_of_day(&mut self) -> Option<i64> {
        let mut micros = self.number(2, 24)? * HOUR + self.number_after(":", 60)? * MINUTE;
        if self.skips(":") {
            micros += self.number(2, 60)? * SECOND;
            if self.skips(".") {
                let digits = self.0.bytes().take(9).take_while(u8::is_ascii_digit).count();
                let nanos = self.number(digits, i64::MAX)? * 10_i64.pow(9 - digits as u32);
                micros += (nanos % 1000 == 0).then_some(nanos / 1000)?;
            }
        }
        Some(micros)
    }

    fn offset(&mut self) -> Option<i64> {
        if self.skips("Zz") {
            return Some(0);
        }
        let sign = if self.skips("-") { -1 } else { self.skips("+").then_some(1)? };
        let hours = self.number(2, 24)?;
        let minutes = if self.skips(":") || !self.0.is_empty() { self.number(2, 60)? } else { 0 };
        Some(sign * (hours * HOUR + minutes * MINUTE))
    }
}
