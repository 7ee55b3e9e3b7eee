//! Import and export in the Rust API.

use std::io::{self, Read, Write};
use std::sync::Arc;

use super::net::Net;
use crate::engine::Core;
use crate::engine::admin::import;
use crate::error::{Error, ErrorKind, Result};
use crate::executor::block_on;
use crate::transfer::{self, ExportOptions, ImportOptions, Imported};
use crate::value::Loc;

impl<S> Net<S> {
    /// Adds the rows of CSV, TSV, JSON, JSON Lines or an `.xlsx` workbook to the table `table` at `locality`.
    ///
    /// It is one transaction, and wakes the processes that wait for its rows. Steps at that
    /// locality wait until `source` ends. Once polled, it goes on even if the future is dropped.
    ///
    /// # Errors
    ///
    /// [`Refused`](ErrorKind::Refused), with the line, the column and a remedy, for a file
    /// that is wrong or ambiguous. After any error the table is as it was.
    pub fn import<L: Into<Loc>, R: Read + Send + 'static>(
        &self,
        table: &str,
        locality: L,
        source: R,
        options: ImportOptions,
    ) -> impl Future<Output = Result<Imported, Error>> + Send + use<'_, S, L, R> {
        let (core, table, at) = (Arc::clone(&self.engine.core), table.to_owned(), locality.into());
        self.engine.core.offload(async move { import::import(&core, &table, &at, source, options).await })
    }

    /// Writes the committed rows of a table to `out`, oldest first, and gives `out` back.
    ///
    /// It sees the table at one moment and holds up no process. [`Net::import`] reads the text back exactly.
    pub fn export<L: Into<Loc>, W: Write + Send + 'static>(
        &self,
        table: &str,
        locality: L,
        out: W,
        options: ExportOptions,
    ) -> impl Future<Output = Result<W, Error>> + Send + use<'_, S, L, W> {
        let (core, table, locality) = (Arc::clone(&self.engine.core), table.to_owned(), locality.into());
        self.engine.core.offload(async move { export(&core, &table, &locality, out, &options) })
    }

    /// [`Net::import`] for code that is not async. It reads on the caller's thread.
    pub fn import_blocking(
        &self,
        table: &str,
        locality: impl Into<Loc>,
        source: impl Read + Send,
        options: ImportOptions,
    ) -> Result<Imported, Error> {
        block_on(import::import(&self.engine.core, table, &locality.into(), source, options))
    }

    /// [`Net::export`] for code that is not async. It writes on the caller's thread.
    pub fn export_blocking<W: Write + Send>(
        &self,
        table: &str,
        locality: impl Into<Loc>,
        out: W,
        options: ExportOptions,
    ) -> Result<W, Error> {
        export(&self.engine.core, table, &locality.into(), out, &options)
    }
}

fn export<W: Write + Send>(
    core: &Core,
    table: &str,
    at: &Loc,
    mut out: W,
    options: &ExportOptions,
) -> Result<W> {
    let _in_place = core.file_lock(at).read();
    if core.remote_for(&*core.public(at)?).is_some() {
        return Err(Error::refused(format!("the locality `{at}` is at another node; export it there")));
    }
    core.confirm_lease()?;
    // The writer's failure travels apart, so that it is not taken for one of the database's file.
    let mut written = Ok(());
    let exported = transfer::export(&core.folder.for_reading(), table, at, options, &mut |text| {
        written = out.write_all(text.as_bytes());
        written.as_ref().map(drop).map_err(|_| Error::stopped("the writer failed"))
    });
    let failed =
        |error: io::Error| Error::new(ErrorKind::Storage, format!("cannot write the export: {error}"));
    written.and_then(|()| out.flush()).map_err(failed).and(exported).map(|()| out)
}
