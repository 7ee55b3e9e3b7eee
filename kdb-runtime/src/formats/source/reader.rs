//! What the reader of each format offers.

use super::Record;
use crate::error::{Error, ErrorKind, Result};
use crate::value::quoted;

/// How many rows that are not empty are searched for the header.
pub(super) const MAX_SAMPLE_ROWS: usize = 100;

pub(crate) trait Records {
    /// Fills `record` with the next one, and says whether there was one.
    fn read(&mut self, record: &mut Record) -> Result<bool>;

    /// What was assumed about the file, once it is read.
    fn notes(&self) -> Vec<String>;
}

/// A file whose rows stand under a header, and which can be read in several ways.
pub(crate) trait Grid {
    /// The first records in each way, the likeliest first. With `needs_a_row`, a first row is read however long it is.
    fn samples(&mut self, needs_a_row: bool) -> Result<Vec<Sample>>;

    /// The records of one way, from a line on.
    fn records(&mut self, view: &View, line: u64) -> Result<Box<dyn Records + '_>>;
}

/// One way to read a [`Grid`].
#[derive(Clone, PartialEq)]
pub(crate) enum View {
    Delimiter(char),
    Sheet(String),
}

impl View {
    pub fn delimiter(&self) -> Option<char> {
        if let Self::Delimiter(delimiter) = self { Some(*delimiter) } else { None }
    }

    pub fn sheet(&self) -> Option<&str> {
        if let Self::Sheet(name) = self { Some(name) } else { None }
    }

    /// Names the sheet in an error about its cells.
    pub fn locate(&self, error: Error) -> Error {
        match self {
            Self::Sheet(name) if error.kind() == ErrorKind::Refused => {
                error.within(format_args!("sheet {}", quoted(name)))
            }
            _ => error,
        }
    }
}

pub(crate) struct Sample {
    pub view: View,
    /// None is empty, and each has the number of empty rows before it.
    pub records: Vec<Record>,
}
