//! An output stream, which remembers its first failure.

use std::io::{self, BufWriter, IsTerminal as _, Write};
use std::sync::Arc;

use comfy_table::{CellAlignment, Table, presets};
use parking_lot::Mutex;

use crate::error::{Error, Result};
use crate::value::{Type, Value};

#[derive(Clone)]
pub(super) struct Output {
    stream: Arc<Mutex<io::Result<Stream>>>,
    pub is_terminal: bool,
}

type Stream = BufWriter<Box<dyn Write + Send>>;

impl Output {
    pub fn new(stream: impl Write + Send + 'static, is_terminal: bool) -> Self {
        let stream: Stream = BufWriter::with_capacity(64 << 10, Box::new(stream));
        Self { stream: Arc::new(Mutex::new(Ok(stream))), is_terminal }
    }

    pub fn standard() -> Self {
        Self::new(io::stdout(), io::stdout().is_terminal())
    }

    pub fn of_errors() -> Self {
        Self::new(io::stderr(), io::stderr().is_terminal())
    }

    /// After an error the command should end; [`Self::finish`] has the reason.
    pub fn write(&self, bytes: impl AsRef<[u8]>) -> Result<()> {
        self.with(|out| out.write_all(bytes.as_ref()))
    }

    /// For stored text: exact in a file or a pipe, and harmless on a terminal.
    pub fn write_stored(&self, text: &str) -> Result<()> {
        if self.is_terminal { self.write(without_controls(text, &['\n', '\t'])) } else { self.write(text) }
    }

    pub fn flush(&self) -> Result<()> {
        self.with(BufWriter::flush)
    }

    pub fn finish(&self) -> io::Result<()> {
        _ = self.flush();
        self.stream.lock().as_ref().map(drop).map_err(|error| io::Error::new(error.kind(), error.to_string()))
    }

    fn with(&self, action: impl FnOnce(&mut Stream) -> io::Result<()>) -> Result<()> {
        let mut state = self.stream.lock();
        if let Some(Err(error)) = state.as_mut().ok().map(action) {
            *state = Err(error);
        }
        state.as_ref().map(drop).map_err(|_| Error::stopped("standard output is closed"))
    }
}

/// A table for people to read, with numbers to the right.
pub(super) fn grid<'c>(columns: impl IntoIterator<Item = (&'c str, Type)>) -> Table {
    let (names, types): (Vec<_>, Vec<_>) = columns.into_iter().unzip();
    let mut table = Table::new();
    table.load_style(presets::UTF8_FULL_CONDENSED).set_header(names);
    for (column, _) in table.column_iter_mut().zip(types).filter(|(_, ty)| ty.is_number()) {
        column.set_cell_alignment(CellAlignment::Right);
    }
    table
}

/// A value in a cell.
pub(super) fn cell(value: &Value) -> String {
    without_controls(&value.to_string(), &[])
}

/// Stored text must not be able to steer the terminal.
fn without_controls(text: &str, allowed: &[char]) -> String {
    let mut shown = String::new();
    for character in text.chars() {
        let steers = character.is_control() && !allowed.contains(&character);
        if steers { shown.extend(character.escape_debug()) } else { shown.push(character) }
    }
    shown
}
