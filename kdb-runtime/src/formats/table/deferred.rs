//! Records that wait for a later one to settle how a column is written. They keep their order, in bounded memory.

use std::io::{self, BufReader, BufWriter, Seek as _};

use tempfile::SpooledTempFile;

use crate::error::{Error, ErrorKind, Result};
use crate::formats::source::Record;

const MAX_BYTES_IN_MEMORY: usize = 1 << 20;

pub(super) struct Deferred {
    file: BufWriter<SpooledTempFile>,
    records: u64,
}

impl Deferred {
    pub fn new() -> Self {
        Self { file: BufWriter::new(tempfile::spooled_tempfile(MAX_BYTES_IN_MEMORY)), records: 0 }
    }

    pub fn push(&mut self, record: &Record) -> Result<()> {
        self.records += 1;
        record.save(&mut self.file).map_err(failed)
    }

    pub fn replay(self, mut visit: impl FnMut(&Record) -> Result<()>) -> Result<()> {
        let mut file = self.file.into_inner().map_err(|error| failed(error.into_error()))?;
        file.rewind().map_err(failed)?;
        let (mut file, mut record) = (BufReader::new(file), Record::default());
        (0..self.records)
            .try_for_each(|_| record.load(&mut file).map_err(failed).and_then(|()| visit(&record)))
    }
}

fn failed(error: io::Error) -> Error {
    let problem = format!(
        "cannot keep rows in a temporary file until their dates or numbers are settled: {error}; \
         `--date-format`, `--decimal-comma` or `--thousands` makes that needless"
    );
    Error::new(ErrorKind::Storage, problem)
}
