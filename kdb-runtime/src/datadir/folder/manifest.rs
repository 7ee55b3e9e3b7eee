//! The list of a folder's localities, which tells a missing file from a new locality.
//!
//! The files are the truth: one that the list lacks is added to it, and a list that is lost is made again.

use std::path::{Path, PathBuf};

use rusqlite::{Connection, OpenFlags, OptionalExtension as _};

use crate::store::file::{FileId, FileState};
use crate::value::Loc;

pub(super) const NAME: &str = "kdb.manifest";

const TABLE: &str = "CREATE TABLE IF NOT EXISTS localities (
    name TEXT PRIMARY KEY, folder TEXT NOT NULL, inode INTEGER NOT NULL, born INTEGER NOT NULL, modified INTEGER NOT NULL
) STRICT, WITHOUT ROWID";

/// It is opened for each use, so that it holds no descriptor.
pub(super) struct Manifest(PathBuf);

impl Manifest {
    pub fn in_folder(folder: &Path) -> Self {
        Self(Path::new(".").join(folder).join(NAME))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    /// `None` if the folder has no manifest.
    pub fn names(&self) -> rusqlite::Result<Option<Vec<Loc>>> {
        let Some(connection) = self.open()? else { return Ok(None) };
        let mut query = connection.prepare("SELECT name FROM localities")?;
        query.query_map([], |row| row.get::<_, String>(0).map(Loc::from))?.collect::<Result<_, _>>().map(Some)
    }

    pub fn entry(&self, name: &Loc) -> rusqlite::Result<Option<Entry>> {
        self.open()?.map_or(Ok(None), |connection| entry(&connection, name))
    }

    /// Writes only if an entry differs. One that is not `is_sound` is added, but replaces no other.
    pub fn record(&self, entries: &[(&Loc, Entry, bool)]) -> rusqlite::Result<()> {
        let mut connection = self.connect(OpenFlags::SQLITE_OPEN_CREATE)?;
        let transaction = connection.transaction()?;
        transaction.execute_batch(TABLE)?;
        for (name, new @ Entry { folder, id, modified }, is_sound) in entries {
            if entry(&transaction, name)?.is_none_or(|old| *is_sound && old != *new) {
                let mut insert =
                    transaction.prepare_cached("INSERT OR REPLACE INTO localities VALUES (?, ?, ?, ?, ?)")?;
                insert.execute((name.as_str(), folder, id.inode.cast_signed(), id.born, modified))?;
            }
        }
        transaction.commit()
    }

    pub fn forget(&self, name: &Loc) -> rusqlite::Result<()> {
        let Some(connection) = self.open()? else { return Ok(()) };
        connection.execute("DELETE FROM localities WHERE name = ?", [name.as_str()]).map(drop)
    }

    /// A crash may have left the file without its table.
    fn open(&self) -> rusqlite::Result<Option<Connection>> {
        if !self.0.exists() {
            return Ok(None);
        }
        let connection = self.connect(OpenFlags::empty())?;
        Ok(connection.table_exists(None, "localities")?.then_some(connection))
    }

    fn connect(&self, flags: OpenFlags) -> rusqlite::Result<Connection> {
        let connection = Connection::open_with_flags(&self.0, flags | OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        // A commit deletes the journal, and only this level syncs that.
        connection.execute_batch("PRAGMA synchronous = EXTRA; PRAGMA fullfsync = ON")?;
        Ok(connection)
    }
}

/// A locality's file as the program last saw it.
#[derive(PartialEq)]
pub(super) struct Entry {
    /// The folder's [`place`](super::Folder::place). In a copy of the folder, the rest means nothing.
    pub folder: String,
    pub id: FileId,
    pub modified: i64,
}

impl Entry {
    pub fn new(folder: &str, file: FileState) -> Self {
        Self { folder: folder.to_owned(), id: file.id, modified: file.modified }
    }
}

fn entry(connection: &Connection, name: &Loc) -> rusqlite::Result<Option<Entry>> {
    let mut query =
        connection.prepare_cached("SELECT folder, inode, born, modified FROM localities WHERE name = ?")?;
    let read = |row: &rusqlite::Row<'_>| {
        let id = FileId { inode: row.get::<_, i64>(1)?.cast_unsigned(), born: row.get(2)? };
        Ok(Entry { folder: row.get(0)?, id, modified: row.get(3)? })
    };
    query.query_row([name.as_str()], read).optional()
}
