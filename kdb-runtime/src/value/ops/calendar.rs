//! Dates and Times, in UTC.

use std::fmt::Display;

use jiff::{SignedDuration, Span, civil};

use crate::error::{Error, Result};
use crate::value::{Date, Time};

/// A Date, which counts as its midnight, or a Time.
pub trait Calendar: Copy + Display {
    fn to_civil(self) -> civil::DateTime;

    fn from_civil(time: civil::DateTime) -> Option<Self>;
}

impl Calendar for Date {
    #[inline]
    fn to_civil(self) -> civil::DateTime {
        self.0.into()
    }

    fn from_civil(time: civil::DateTime) -> Option<Self> {
        Self::new(time.date())
    }
}

impl Calendar for Time {
    #[inline]
    fn to_civil(self) -> civil::DateTime {
        self.0
    }

    fn from_civil(time: civil::DateTime) -> Option<Self> {
        Self::new(time)
    }
}

pub fn year(when: impl Calendar) -> i64 {
    when.to_civil().year().into()
}

pub fn month(when: impl Calendar) -> i64 {
    when.to_civil().month().into()
}

pub fn day(when: impl Calendar) -> i64 {
    when.to_civil().day().into()
}

/// Monday is 1.
pub fn weekday(when: impl Calendar) -> i64 {
    when.to_civil().weekday().to_monday_one_offset().into()
}

pub fn hour(time: Time) -> i64 {
    time.0.hour().into()
}

pub fn minute(time: Time) -> i64 {
    time.0.minute().into()
}

pub fn date_of(time: Time) -> Date {
    Date(time.0.date())
}

pub fn time_of(date: Date) -> Time {
    Time(date.to_civil())
}

pub fn add_days<C: Calendar>(start: C, days: i64) -> Result<C> {
    let end = Span::new().try_days(days).and_then(|span| start.to_civil().checked_add(span));
    end.ok().and_then(C::from_civil).ok_or_else(|| out_of_range("add_days", &start, days))
}

/// Stops at the month's last day.
pub fn add_months<C: Calendar>(start: C, months: i64) -> Result<C> {
    let end = Span::new().try_months(months).and_then(|span| start.to_civil().checked_add(span));
    end.ok().and_then(C::from_civil).ok_or_else(|| out_of_range("add_months", &start, months))
}

pub fn add_seconds(start: Time, seconds: i64) -> Result<Time> {
    let end = start.0.checked_add(SignedDuration::from_secs(seconds));
    end.ok().and_then(Time::new).ok_or_else(|| out_of_range("add_seconds", &start, seconds))
}

#[cold]
fn out_of_range(function: &str, start: &dyn Display, amount: i64) -> Error {
    Error::fault(format!("{function}({start}, {amount}) is outside the years 1 to 9999"))
}

/// Truncates toward zero.
pub fn days_between<C: Calendar>(from: C, to: C) -> i64 {
    seconds_between(from, to) / (24 * 60 * 60)
}

/// Truncates toward zero.
pub fn seconds_between<C: Calendar>(from: C, to: C) -> i64 {
    to.to_civil().duration_since(from.to_civil()).as_secs()
}
