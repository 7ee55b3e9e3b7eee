//! Standard output, which remembers its first failure.

use std::io::{self, BufWriter, Stdout, Write as _};
use std::sync::Arc;

use comfy_table::{CellAlignment, Table, presets};
use parking_lot::Mutex;

use crate::error::{Error, Result};
use crate::value::{Type, Value};

#[derive(Clone)]
pub(super) struct Output(Arc<Mutex<io::Result<BufWriter<Stdout>>>>);

impl Default for Output {
    fn default() -> Self {
        Self(Arc::new(Mutex::new(Ok(BufWriter::with_capacity(64 << 10, io::stdout())))))
    }
}

impl Output {
    /// After an error the command should end; [`Self::finish`] has the reason.
    pub fn write(&self, bytes: impl AsRef<[u8]>) -> Result<()> {
        self.with(|out| out.write_all(bytes.as_ref()))
    }

    pub fn flush(&self) -> Result<()> {
        self.with(BufWriter::flush)
    }

    pub fn finish(&self) -> io::Result<()> {
        _ = self.flush();
        self.0.lock().as_ref().map(drop).map_err(|error| io::Error::new(error.kind(), error.to_string()))
    }

    fn with(&self, action: impl FnOnce(&mut BufWriter<Stdout>) -> io::Result<()>) -> Result<()> {
        let mut state = self.0.lock();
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

/// A value in a cell. Stored text must not be able to steer the terminal.
pub(super) fn cell(value: &Value) -> String {
    let mut shown = String::new();
    for character in value.to_string().chars() {
        if character.is_control() { shown.extend(character.escape_debug()) } else { shown.push(character) }
    }
    shown
}
