//! What flags say about how values are written.

use super::date::{self, DateError, Moment};
use super::date_format;
use super::evidence::Readings;
use crate::error::{Error, Result};

/// What may stand between thousands. A space stands for the no-break spaces too.
pub(super) const THOUSANDS: [char; 5] = ['.', ',', '\'', '_', ' '];

#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "nats", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Notation {
    pub decimal_comma: bool,
    pub thousands: Option<char>,
    pub date_format: Option<String>,
    /// Texts that mean a missing value in any column, beside the usual ones.
    pub nulls: Vec<String>,
}

impl Notation {
    /// Refuses flags that make no sense.
    pub fn check(&self) -> Result<()> {
        if self.thousands.is_some_and(|mark| !THOUSANDS.contains(&mark)) {
            return Err(Error::refused("`--thousands` takes one of . , ' _ and a space"));
        }
        if self.decimal_comma && self.thousands == Some(',') {
            return Err(Error::refused("`--decimal-comma` and `--thousands ,` give the comma two meanings"));
        }
        self.date_format.as_deref().map_or(Ok(()), date_format::check)
    }

    #[inline]
    pub fn is_null(&self, text: &str) -> bool {
        self.nulls.iter().any(|null| null == text || null == text.trim())
    }

    /// `text` has no spaces around it.
    pub fn scan_date(&self, text: &str) -> Result<Readings<Moment>, DateError> {
        let Some(format) = &self.date_format else { return date::scan(text) };
        if let Some(moment) = date_format::parse(format, text) {
            return moment.map(Readings::Same);
        }
        // Other columns of the file may be written in another way.
        let moment = match (date::scan(text), date_format::order(format)) {
            (Ok(readings), Some(order)) => readings.under(order),
            (Ok(Readings::Either(_)), None)
            | (Err(DateError::NotADate | DateError::ShortYear | DateError::Number), _) => None,
            (other, _) => return other,
        };
        moment.map(Readings::Same).ok_or(DateError::AgainstFormat)
    }
}
