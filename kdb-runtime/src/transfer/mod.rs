//! Import and export at a locality of a net. `formats/` reads the file, and its rows go into one transaction.

mod export;
mod options;
mod pipeline;

use std::io::Read;
use std::sync::Arc;

use parking_lot::Mutex;

pub(crate) use export::export;

pub use options::{ExportOptions, ImportOptions};

use crate::error::{Error, Result, count};
use crate::formats::table::{self, Destination};
use crate::net::Core;
use crate::store::Store;
use crate::store::load::Load;
use crate::value::Loc;

/// What an import did.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Imported {
    /// How many rows of the file it stored.
    pub rows: u64,
    /// What it assumed about the file, such as its encoding or a title, for a person to check.
    pub notes: Vec<String>,
}

impl Core {
    /// Adds the rows of `source` to a table in one transaction, and wakes those that wait for them.
    ///
    /// It holds the locality, and blocks the thread that polls it, until `source` ends.
    /// So run it through [`Core::offload`], and spool a source that may stall.
    pub async fn import(
        self: Arc<Self>,
        table: String,
        at: Loc,
        mut source: impl Read + Send,
        options: ImportOptions,
    ) -> Result<Imported> {
        if let Some(remote) = self.way_to(&*self.public(&at)?) {
            return remote.import(&at, table, whole(&mut source)?, options).await;
        }
        self.import_here(&table, &at, &mut source, &options, &mut |_, _| Ok(())).await
    }

    /// `witness` sees the result before the commit, and can add to it or fail it.
    pub async fn import_here(
        self: &Arc<Self>,
        table: &str,
        at: &Loc,
        source: &mut (dyn Read + Send),
        options: &ImportOptions,
        witness: &mut (dyn FnMut(&mut Store, Imported) -> Result<()> + Send),
    ) -> Result<Imported> {
        let notes = Mutex::new(Vec::new());
        let imported = |rows| Imported { rows, notes: notes.lock().clone() };
        let mut fill = |load: &mut Load<'_>| read(self, source, options, load).map(|all| *notes.lock() = all);
        let mut witness = |store: &mut Store, rows| witness(store, imported(rows));
        self.load(table, at, options.mode, &mut fill, &mut witness).await.map(imported)
    }
}

/// Reads a file that must travel to another node.
fn whole(source: &mut dyn Read) -> Result<Vec<u8>> {
    const MOST_BYTES: u64 = 1 << 30;
    let mut file = Vec::new();
    match source.take(MOST_BYTES + 1).read_to_end(&mut file) {
        Ok(length) if length as u64 <= MOST_BYTES => Ok(file),
        Ok(_) => {
            Err(Error::refused("a file for another node's locality may have 1 GiB; import it at that node"))
        }
        Err(error) => Err(Error::refused(format!("cannot read the file: {error}"))),
    }
}

fn read(
    core: &Core,
    source: &mut dyn Read,
    options: &ImportOptions,
    load: &mut Load<'_>,
) -> Result<Vec<String>> {
    let (schema, mode) = (load.schema().clone(), options.mode);
    let destination = Destination {
        schema: &schema,
        now: core.now(),
        admit: &|value| core.admit(value),
        upserts: mode.upserts,
        // No lines are how JSON Lines says no rows, but a failed download must not empty a table.
        may_be_empty: !mode.replaces,
    };
    let mut notes =
        pipeline::store_rows(load, |sink| table::read(source, &options.reading, destination, sink))?;
    notes.extend((load.updated() > 0).then(|| {
        format!(
            "{} a stored row with the same key",
            count(load.updated() as usize, "row changed", "rows changed")
        )
    }));
    Ok(notes)
}
