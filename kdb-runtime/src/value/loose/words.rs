//! The words for truth values, a missing value, a row of totals and a year, in any letter case.

const MISSING: [&str; 20] = [
    "", "na", "n/a", "n.a.", "n.a", "#n/a", "#na", "<na>", "nan", "nat", "null", "(null)", "\\n", "nil",
    "none", "-", "--", "–", "—", "?",
];

/// Each pair is true, then false.
pub(crate) const TRUTHS: [[&str; 2]; 6] =
    [["true", "false"], ["yes", "no"], ["t", "f"], ["y", "n"], ["on", "off"], ["1", "0"]];

const TOTALS: [&str; 14] = [
    "total",
    "totals",
    "sum",
    "grand total",
    "totaal",
    "totale",
    "totalt",
    "summe",
    "gesamt",
    "suma",
    "итого",
    "合計",
    "合计",
    "总计",
];

/// `text` has no spaces around it.
pub(crate) fn is_missing(text: &str) -> bool {
    MISSING.iter().any(|word| word.eq_ignore_ascii_case(text))
}

/// The place of a word's pair in [`TRUTHS`], and its meaning.
#[inline]
pub(crate) fn truth_word(text: &str) -> Option<(usize, bool)> {
    let position = TRUTHS.as_flattened().iter().position(|word| word.eq_ignore_ascii_case(text))?;
    Some((position / 2, position % 2 == 0))
}

/// Whether a text is the label of a row of totals, and nothing more.
pub(crate) fn is_total(text: &str) -> bool {
    const MAX_BYTES: usize = 16;
    let word = text.trim().trim_end_matches(':');
    word.len() <= MAX_BYTES
        && TOTALS.iter().any(|total| word.chars().flat_map(char::to_lowercase).eq(total.chars()))
}

/// A year is the one number that is often a column's name.
pub(crate) fn is_year(text: &str) -> bool {
    text.trim().parse().is_ok_and(|number: u16| (1800..=2100).contains(&number))
}
