//! Tells units, totals and notes from rows, by how they differ from the rows that are certain.

use super::profile::Profile;
use crate::formats::ReadOptions;
use crate::formats::source::{Kind, Record, Syntax};
use crate::formats::table::footer;
use crate::value::loose::evidence::Convention;
use crate::value::loose::words;

/// The rows that are certain.
pub(super) struct Observed<'o> {
    pub columns: &'o [(String, Profile)],
    pub rows: u64,
    pub options: &'o ReadOptions,
}

impl Observed<'_> {
    /// Whether a JSON array is words above values.
    pub fn are_named_by(&self, first: &Record) -> bool {
        let is_word =
            |field| first.kind(field) == Kind::Quoted && first.value(field).starts_with(char::is_alphabetic);
        (0..first.fields.len()).all(is_word) && first.filled().any(|field| self.is_widened_by(first, field))
    }

    /// A word in a column of numbers may be a value such as `unknown`, so units are in brackets, or alone in their row.
    pub fn have_units_in(&self, first: &Record) -> bool {
        let text = |field: &usize| first.value(*field).trim();
        let filled = first.filled().filter(|field| !words::is_missing(text(field)));
        let (typed, others): (Vec<_>, Vec<_>) =
            filled.partition(|field| self.profile(*field).is_some_and(Profile::is_typed));
        let is_unit =
            |field: &usize| self.is_widened_by(first, *field) && !text(field).starts_with(char::is_numeric);
        let is_bracketed = |field: &usize| text(field).starts_with(['(', '[']);
        let is_marked =
            typed.iter().all(is_bracketed) || others.iter().all(is_bracketed) && self.columns.len() > 1;
        !typed.is_empty() && typed.iter().all(is_unit) && is_marked
    }

    /// By its own text alone.
    pub fn may_be_footer(&self, record: &Record) -> bool {
        self.is_searched(record)
            && (footer::starts_with_total(record) || footer::is_note(record, self.columns.len()))
    }

    fn is_searched(&self, record: &Record) -> bool {
        !record.syntax.is_json() && self.options.skip_last.is_none()
    }

    /// A row with one word in it may be a row, so a note needs a further sign, such as an empty row above it.
    pub fn is_footer(&self, record: &Record, is_set_apart: bool) -> bool {
        const MIN_SENTENCE_WORDS: usize = 5;
        let is_short = record.syntax == Syntax::Csv && record.fields.len() < self.columns.len();
        let is_no_row = is_short || record.filled().any(|field| self.is_widened_by(record, field));
        let has_new_blank =
            (0..).zip(self.columns).any(|(field, (_, profile))| record.is_blank(field) && !profile.has_blank);
        if !self.may_be_footer(record) {
            let has_only_numbers =
                record.filled().all(|field| self.profile(field).is_some_and(Profile::is_number));
            self.is_searched(record)
                && has_new_blank
                && has_only_numbers
                && self.rows > 1
                && self.add_up_to(record)
        } else if footer::is_labelled_total(record) {
            is_no_row || has_new_blank || self.add_up_to(record)
        } else {
            let text = record.first_value();
            let is_prose = text.contains(": ") || text.split(' ').count() >= MIN_SENTENCE_WORDS;
            let is_code = !is_short && !is_set_apart && !text.trim().contains([' ', ':']);
            is_no_row && !is_code
                || has_new_blank && (is_set_apart || is_prose) && footer::is_note(record, self.columns.len())
        }
    }

    pub fn add_up_to(&self, record: &Record) -> bool {
        let number_and_sum = |field: usize, usual: Convention| {
            let (above, all) = (self.profile(field)?, self.with(record, field)?);
            let usual = all.marks.convention().unwrap_or(usual);
            let is_number =
                above.is_number() && all.is_number() && !words::is_missing(record.value(field).trim());
            is_number.then(|| (all.sum(usual) - above.sum(usual), above.sum(usual)))
        };
        let adds_up =
            |usual| footer::adds_up(record.filled().filter_map(|field| number_and_sum(field, usual)));
        adds_up(Convention::POINT) || adds_up(Convention::COMMA)
    }

    /// Whether a value would make a String of a column that is none.
    fn is_widened_by(&self, record: &Record, field: usize) -> bool {
        self.profile(field).is_some_and(Profile::is_typed)
            && self.with(record, field).is_some_and(|all| !all.is_typed())
    }

    fn profile(&self, field: usize) -> Option<&Profile> {
        self.columns.get(field).map(|(_, profile)| profile)
    }

    /// What a column would be with one more value.
    fn with(&self, record: &Record, field: usize) -> Option<Profile> {
        let mut profile = self.profile(field)?.clone();
        profile.observe(record, field, &self.options.notation);
        Some(profile)
    }
}
