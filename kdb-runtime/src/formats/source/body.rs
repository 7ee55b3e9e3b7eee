//! The records under a header, with the last few held back, since a footer may be among them.

use std::collections::VecDeque;

use super::{Record, Records};
use crate::error::Result;
use crate::formats::ReadOptions;

/// The most rows that a footer is taken to have.
const MAX_TAIL_ROWS: usize = 10;
const MAX_TAIL_BYTES: usize = 1 << 20;

/// What an empty row stands for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Blank {
    Nothing,
    /// A row of missing values.
    Gap,
    /// Its spaces are a value.
    Row,
}

pub(crate) struct Body<'b> {
    records: &'b mut dyn Records,
    blank: &'b dyn Fn(&Record) -> Blank,
    held: VecDeque<Record>,
    held_bytes: usize,
    current: Record,
    skip_first: u64,
    skip_last: usize,
    /// Since the last record that is held.
    gaps: u64,
}

pub(crate) struct Tail {
    pub records: Vec<Record>,
    pub gaps_after: u64,
}

impl<'b> Body<'b> {
    pub fn new(
        records: &'b mut dyn Records,
        options: &ReadOptions,
        blank: &'b dyn Fn(&Record) -> Blank,
    ) -> Self {
        Self {
            records,
            blank,
            held: VecDeque::new(),
            held_bytes: 0,
            current: Record::default(),
            skip_first: options.skip_rows.unwrap_or(0),
            skip_last: options.skip_last.unwrap_or(0),
            gaps: 0,
        }
    }

    /// The next record that is not in the tail.
    #[inline]
    pub fn next(&mut self) -> Result<Option<&Record>> {
        loop {
            let spare = self.held.len().saturating_sub(self.skip_last);
            if (spare > MAX_TAIL_ROWS || spare > 1 && self.held_bytes > MAX_TAIL_BYTES)
                && let Some(first) = self.held.pop_front()
            {
                self.held_bytes -= first.bytes();
                self.current = first;
                return Ok(Some(&self.current));
            }
            if !self.records.read(&mut self.current)? {
                return Ok(None);
            }
            match if self.current.is_empty() { (self.blank)(&self.current) } else { Blank::Row } {
                Blank::Nothing => {}
                Blank::Gap => self.gaps += 1,
                Blank::Row if self.skip_first > 0 => (self.skip_first, self.gaps) = (self.skip_first - 1, 0),
                Blank::Row => {
                    self.current.gaps_before = std::mem::take(&mut self.gaps);
                    self.held_bytes += self.current.bytes();
                    self.held.push_back(std::mem::take(&mut self.current));
                }
            }
        }
    }

    /// The records that [`Self::next`] has left, without those that `--skip-last` names.
    pub fn into_tail(mut self) -> Tail {
        self.held.truncate(self.held.len().saturating_sub(self.skip_last));
        Tail { records: self.held.into(), gaps_after: if self.skip_last == 0 { self.gaps } else { 0 } }
    }
}
