//! Tells the totals and the notes below a table from its rows.

use crate::formats::source::Record;
use crate::value::loose::words;

/// Whether its first value is a word such as `Total`, and nothing more.
pub(crate) fn is_labelled_total(record: &Record) -> bool {
    words::is_total(record.first_value())
}

/// Whether its first value starts with such a word, as `Total: 2 countries` and `Total Recall` do.
pub(crate) fn starts_with_total(record: &Record) -> bool {
    let first = record.first_value().trim();
    is_labelled_total(record) || first.split([' ', ':']).next().is_some_and(words::is_total)
}

/// Whether it is words in one field of several.
pub(crate) fn is_note(record: &Record, width: usize) -> bool {
    width > 1 && record.first_value().contains(char::is_alphabetic) && record.filled().count() == 1
}

/// Whether each of a row's numbers is the sum of those above it, as far as it shows cents.
pub(crate) fn adds_up(numbers_and_sums: impl Iterator<Item = (f64, f64)>) -> bool {
    let mut is_proved = false;
    for (number, sum) in numbers_and_sums {
        if (number - sum).abs() > (sum.abs() * 1e-9).max(0.0051) {
            return false;
        }
        is_proved |= number.abs() >= 0.01;
    }
    is_proved
}
