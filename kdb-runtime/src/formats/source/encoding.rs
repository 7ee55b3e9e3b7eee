//! Tells the encoding of a file that does not state it.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::{Error, Result};
use crate::value::quoted;

/// Signs of Windows-1252 that stand beside numbers and between words. Other code pages have letters there.
const SIGNS: &[u8] = b"\x80\x85\x89\x91\x92\x93\x94\x95\x96\x97\x99\xA0\xA2\xA3\xA5\xA7\xA9\xAB\xAE\xB0\xB1\xB2\xB3\xB5\xB7\xB9\xBB\xBC\xBD\xBE\xD7\xF7";
/// Those of them that may come right before a letter, as in `°C`.
const PREFIXES: &[u8] = b"\x91\x92\x93\x96\x97\xA0\xAB\xB0\xB5";

/// Chooses the encoding of a file from its first piece that is not ASCII. The error is the likeliest of several.
pub(super) fn guess(bytes: &[u8], is_last: bool) -> Result<&'static Encoding, &'static Encoding> {
    let has_utf8 = first_utf8_sequence(bytes).is_some();
    let invalid: usize = bytes.utf8_chunks().map(|chunk| chunk.invalid().len()).sum();
    if has_utf8 && invalid * 2 <= bytes.iter().filter(|byte| !byte.is_ascii()).count() {
        return Ok(UTF_8);
    }
    let letters = without_signs(bytes);
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&letters, is_last);
    // The domain of a Western European country makes Windows-1252 the one to beat.
    let likely = detector.guess(Some(b"fr"), Utf8Detection::Deny);
    // Only an encoding of several bytes has UTF-8 in it by chance. Otherwise the file has two encodings.
    if has_utf8 && likely.is_single_byte() {
        return Ok(UTF_8);
    }
    let read_as = |encoding: &'static Encoding| encoding.decode_without_bom_handling(&letters).0;
    if read_as(likely) == read_as(WINDOWS_1252) { Ok(WINDOWS_1252) } else { Err(likely) }
}

/// The detector weighs letters, so it takes many a `£` for Japanese.
fn without_signs(bytes: &[u8]) -> Vec<u8> {
    const MAX_SIGNS_IN_A_ROW: usize = 2;
    let (mut letters, mut end) = (Vec::with_capacity(bytes.len()), 0);
    for run in bytes.chunk_by(|one, next| one.is_ascii() == next.is_ascii()) {
        end += run.len();
        let starts_word = bytes.get(end).is_some_and(u8::is_ascii_alphabetic);
        let allowed = if starts_word { PREFIXES } else { SIGNS };
        let is_signs = run.len() <= MAX_SIGNS_IN_A_ROW && run.iter().all(|byte| allowed.contains(byte));
        letters.extend_from_slice(if is_signs { b" " } else { run });
    }
    letters
}

pub(super) fn named(label: &str) -> Result<&'static Encoding> {
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
        Error::refused(format!(
            "{} is not an encoding; some are utf-8, utf-16le, windows-1252, macintosh and shift_jis",
            quoted(label)
        ))
    })
}

/// Where the first character of several bytes is. Other encodings rarely have one by chance.
pub(super) fn first_utf8_sequence(bytes: &[u8]) -> Option<usize> {
    let mut start = 0;
    bytes.utf8_chunks().find_map(|chunk| {
        let found = chunk.valid().find(|character: char| !character.is_ascii()).map(|at| start + at);
        start += chunk.valid().len() + chunk.invalid().len();
        found
    })
}

/// UTF-16 shows in the first line as a zero in every other byte, or, if that line is in another script, in its line end.
pub(super) fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let mut lines = bytes.split(|byte| matches!(byte, b'\r' | b'\n'));
    // A plain header settles it, whatever NULs the rows hold.
    if lines.clone().next().is_some_and(|first| !first.is_empty() && first.is_ascii() && !first.contains(&0))
    {
        return None;
    }
    let line = lines.find(|line| line.len() > 1)?;
    let sample = &bytes[..bytes.len().min(line.len() + 4)];
    let zeros = |first: usize| sample.iter().skip(first).step_by(2).filter(|byte| **byte == 0).count();
    let is_mostly_zero = |first: usize| line.contains(&0) && zeros(first) * 4 > sample.len();
    let has_wide_line_end = |zero: usize| {
        let is_line_end = |unit: &[u8]| unit[zero] == 0 && matches!(unit[1 - zero], b'\r' | b'\n');
        std::str::from_utf8(line).is_err() && bytes.chunks_exact(2).take(line.len() + 1024).any(is_line_end)
    };
    let orders = [(1, UTF_16LE), (0, UTF_16BE)];
    let found = orders.iter().find(|(zero, _)| is_mostly_zero(*zero));
    found.or_else(|| orders.iter().find(|(zero, _)| has_wide_line_end(*zero))).map(|(_, encoding)| *encoding)
}
