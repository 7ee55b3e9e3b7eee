//! Finds the members of one JSON object or array in a text that may be cut anywhere.
//!
//! serde_json reads each value. Between values, comments and a comma after the last are passed over.

use std::ops::Range;

use serde::Deserialize as _;
use serde_json::value::RawValue;

use crate::value::json::cause;

/// What Python writes for the numbers that JSON lacks.
const NOT_FINITE: [&str; 3] = ["NaN", "Infinity", "-Infinity"];

pub(super) struct Scanner<'t> {
    pub text: &'t str,
    pub at: usize,
}

/// Why a scan stopped.
pub(super) enum Stop {
    /// The text ends too soon.
    Cut,
    Malformed(usize, String),
}

impl Scanner<'_> {
    /// Passes over white space and comments, and gives the next byte.
    #[inline]
    pub fn peek(&mut self) -> Result<u8, Stop> {
        loop {
            let rest = &self.text[self.at..];
            self.at += match rest.as_bytes() {
                [] | [b'/'] => return Err(Stop::Cut),
                [b' ' | b'\t' | b'\r' | b'\n', ..] => 1,
                [b'/', b'/', ..] => rest.find(['\r', '\n']).ok_or(Stop::Cut)?,
                [b'/', b'*', ..] => rest[2..].find("*/").ok_or(Stop::Cut)? + 4,
                [next, ..] if next.is_ascii() => return Ok(*next),
                // A byte order mark is where two files were joined.
                [next, ..] => {
                    match rest.chars().next().filter(|first| first.is_whitespace() || *first == '\u{FEFF}') {
                        Some(space) => space.len_utf8(),
                        None => return Ok(*next),
                    }
                }
            };
        }
    }

    #[inline]
    pub fn take(&mut self, expected: u8) -> Result<(), Stop> {
        if self.peek()? != expected {
            return Err(self.malformed(&format!("expected `{}`", char::from(expected))));
        }
        self.at += 1;
        Ok(())
    }

    /// Where the next value is.
    #[inline]
    pub fn value(&mut self) -> Result<Range<usize>, Stop> {
        self.peek()?;
        let rest = &self.text[self.at..];
        let length = match <&RawValue>::deserialize(&mut serde_json::Deserializer::from_str(rest)) {
            Ok(raw) => raw.get().len(),
            Err(error) => self.length_despite(&error)?,
        };
        self.at += length;
        Ok(self.at - length..self.at)
    }

    fn length_despite(&self, error: &serde_json::Error) -> Result<usize, Stop> {
        let rest = &self.text[self.at..];
        if let Some(word) = NOT_FINITE.iter().find(|word| rest.starts_with(**word)) {
            return Ok(word.len());
        }
        let lines = rest.split_inclusive('\n').take(error.line().saturating_sub(1));
        let read = lines.map(str::len).sum::<usize>() + error.column();
        // A number that is cut after its sign or its point is called invalid, not unfinished.
        if error.is_eof() || read >= rest.len() || NOT_FINITE.iter().any(|word| word.starts_with(rest)) {
            return Err(Stop::Cut);
        }
        let offset = read.saturating_sub(1);
        let problem = match rest.as_bytes()[offset] {
            b'/' => "a comment cannot stand inside a column's value".to_owned(),
            b'\'' => "a string needs double quotes".to_owned(),
            _ => cause(error),
        };
        Err(Stop::Malformed(self.at + offset, problem))
    }

    /// Reads an object or an array that ends in `closing`. `member` gets the place of each key, and must read the value.
    pub fn members(
        &mut self,
        closing: u8,
        mut member: impl FnMut(&mut Self, Option<Range<usize>>) -> Result<(), Stop>,
    ) -> Result<(), Stop> {
        self.take(if closing == b'}' { b'{' } else { b'[' })?;
        self.member(closing, &mut member)?;
        self.later_members(closing, member)
    }

    /// The same from the end of a member on.
    pub fn later_members(
        &mut self,
        closing: u8,
        mut member: impl FnMut(&mut Self, Option<Range<usize>>) -> Result<(), Stop>,
    ) -> Result<(), Stop> {
        while self.peek()? != closing {
            self.take(b',')
                .map_err(|_| self.malformed(&format!("expected `,` or `{}`", char::from(closing))))?;
            self.member(closing, &mut member)?;
        }
        self.take(closing)
    }

    fn member(
        &mut self,
        closing: u8,
        member: &mut impl FnMut(&mut Self, Option<Range<usize>>) -> Result<(), Stop>,
    ) -> Result<(), Stop> {
        let key = match self.peek()? {
            next if next == closing => return Ok(()),
            _ if closing == b']' => None,
            b'"' => Some(self.value().and_then(|key| self.take(b':').map(|()| key))?),
            _ => return Err(self.malformed("a key needs double quotes")),
        };
        self.peek()?;
        member(self, key)
    }

    pub fn malformed(&self, problem: &str) -> Stop {
        Stop::Malformed(self.at, problem.to_owned())
    }
}
