//! Where the contenders' files are, and how they get the same rows.
//!
//! Rows are imported into the net, and copied from its files into the peers' own schemas.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use anyhow::Result;
use kdb_runtime::{Durability, ImportOptions, Net, Options, Specification};
use rusqlite::Connection;

use crate::work::Setup;

impl Setup {
    pub fn net_folder(&self) -> PathBuf {
        self.folder.join("net")
    }

    pub fn peer_file(&self, locality: &str) -> PathBuf {
        self.folder.join("peer").join(format!("{locality}.sqlite"))
    }

    /// A copy of the data for this process alone, since a net locks its folder and writers must not meet.
    pub fn private(&self) -> Result<Self> {
        let folder = self.folder.join(format!("copy-{}", std::process::id()));
        for side in ["net", "peer"].into_iter().filter(|side| self.folder.join(side).exists()) {
            fs::create_dir_all(folder.join(side))?;
            for file in fs::read_dir(self.folder.join(side))? {
                let file = file?;
                let copy = folder.join(side).join(file.file_name());
                fs::copy(file.path(), &copy)?;
                File::open(copy)?.sync_all()?;
            }
        }
        Ok(Self { folder, scale: self.scale })
    }

    /// Opens the net to fill it, which need not survive a power cut.
    pub fn net_to_fill<S: Specification>(&self) -> Result<Net<S>> {
        Ok(Net::open_with(self.net_folder(), Options::new().durability(Durability::Normal))?)
    }

    /// Makes the peers' file for a locality. In `script`, the locality's own file is the database `net`.
    pub fn fill_peer(&self, locality: &str, script: &str) -> Result<()> {
        fs::create_dir_all(self.folder.join("peer"))?;
        let connection = Connection::open(self.peer_file(locality))?;
        connection.execute_batch("PRAGMA synchronous = OFF")?;
        attach(&connection, &self.net_folder().join(format!("{locality}.sqlite")), "net")?;
        let script = format!("BEGIN; {script}; COMMIT; DETACH net; ANALYZE; PRAGMA journal_mode = WAL");
        Ok(connection.execute_batch(&script)?)
    }
}

/// Adds lines of CSV, which have no header, to a table.
pub fn import<S>(net: &Net<S>, table: &str, at: &str, lines: impl Iterator<Item = String>) -> Result<()> {
    let text: String = lines.map(|line| line + "\n").collect();
    net.import_blocking(table, at, text.as_bytes(), csv())?;
    Ok(())
}

pub fn csv() -> ImportOptions {
    ImportOptions::new().no_header(true).delimiter(',')
}

pub fn attach(connection: &Connection, file: &Path, name: &str) -> Result<()> {
    connection.execute("ATTACH ?1 AS ?2", (file.to_string_lossy(), name))?;
    Ok(())
}
