//! Writes a table as it was at one moment.

use super::options::ExportOptions;
use crate::datadir::{Folder, Snapshot};
use crate::error::Result;
use crate::store::catalogue::tables::table_among;
use crate::value::{Listing, Loc};

/// Gives `write` the text piece by piece. It reads committed data, and holds up no writer.
pub(crate) fn export(
    folder: &Folder,
    table: &str,
    at: &Loc,
    options: &ExportOptions,
    write: &mut (dyn FnMut(&str) -> Result<()> + Send),
) -> Result<()> {
    const PIECE_BYTES: usize = 64 << 10;
    // Only a name that the folder lists becomes a path.
    if at.is_private() || !(folder.localities()?.contains(at) || folder.all_localities()?.contains(at)) {
        return Err(at.unknown());
    }
    let snapshot = Snapshot::of(folder, at)?;
    let table = table_among(&snapshot.tables, table, at)?;
    let mut piece = String::from(if options.bom { "\u{FEFF}" } else { "" });
    let names = table.columns.iter().map(|(name, _)| name.as_str());
    let mut listing = Listing::start(options.format, names, !options.no_formula_guard, &mut piece);
    snapshot.each_row(table, |row| {
        listing.row(row, &mut piece);
        if piece.len() >= PIECE_BYTES {
            write(&piece)?;
            piece.clear();
        }
        Ok(())
    })?;
    listing.finish(&mut piece);
    write(&piece)
}
