//! The words for truth values and for a missing value, in any letter case.

const MISSING: [&str; 20] = [
    "", "na", "n/a", "n.a.", "n.a", "#n/a", "#na", "<na>", "nan", "nat", "null", "(null)", "\\n", "nil",
    "none", "-", "--", "–", "—", "?",
];

/// Each pair is true, then false.
pub(crate) const TRUTHS: [[&str; 2]; 6] =
    [["true", "false"], ["yes", "no"], ["t", "f"], ["y", "n"], ["on", "off"], ["1", "0"]];

/// `text` has no spaces around it.
pub(crate) fn is_missing(text: &str) -> bool {
    MISSING.iter().any(|word| word.eq_ignore_ascii_case(text))
}

#[inline]
pub(crate) fn truth(text: &str) -> Option<bool> {
    truth_word(text).map(|(_, truth)| truth)
}

/// The place of a word's pair in [`TRUTHS`], and its meaning.
#[inline]
pub(crate) fn truth_word(text: &str) -> Option<(usize, bool)> {
    let position = TRUTHS.as_flattened().iter().position(|word| word.eq_ignore_ascii_case(text))?;
    Some((position / 2, position % 2 == 0))
}
