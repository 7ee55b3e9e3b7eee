//! Adopting a file of a gigabyte, against SQLite's own way to copy one.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, ensure};
use kdb_runtime::{Net, Specification};
use rusqlite::{Connection, OpenFlags};

use super::{SHOP, file};
use crate::work::{Contender, Data, Round, Rounds, Setup, Target, Work, timed};

kdb_macros::klaim_db! { mod tables = "specs/adopt.kdb"; }

pub static WORK: Work = Work {
    name: "adopt",
    title: "Adopting 1 GB",
    unit: "file",
    data: &Data { name: "adopt", prepare },
    contenders: &[
        Contender { name: "tables", start: |setup| klaim(setup, |folder| tables::Net::open(folder)) },
        // It also builds the indexes of the twenty questions, which the peer does not.
        Contender { name: "questions", start: |setup| klaim(setup, |folder| super::net::Net::open(folder)) },
        Contender { name: "vacuum", start: vacuum },
    ],
    targets: &[
        Target { ours: "tables", peer: "vacuum", ratio: 1.0 / 3.0 },
        Target { ours: "questions", peer: "vacuum", ratio: 1.0 / 3.0 },
    ],
};

const FACTOR: i64 = 1000;

fn original(setup: &Setup) -> PathBuf {
    setup.folder.join("original.sqlite")
}

fn prepare(setup: &Setup) -> Result<()> {
    file::write(&original(setup), FACTOR * setup.scale)?;
    let bytes = fs::metadata(original(setup))?.len();
    ensure!(bytes >= 1_000_000_000, "the file has only {bytes} bytes");
    Ok(())
}

fn klaim<S: Specification>(
    setup: &Setup,
    open: fn(&Path) -> Result<Net<S>, kdb_runtime::Error>,
) -> Result<Rounds> {
    rounds(setup, move |original, folder| {
        let net = open(folder)?;
        let (elapsed, _) = timed(|| Ok(net.adopt_blocking(SHOP, original)?))?;
        net.close_blocking()?;
        Ok(elapsed)
    })
}

fn vacuum(setup: &Setup) -> Result<Rounds> {
    rounds(setup, |original, folder| {
        let (elapsed, ()) = timed(|| {
            let connection = Connection::open_with_flags(original, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
            connection.execute("VACUUM INTO ?1", [copy_in(folder).to_string_lossy()])?;
            // An adopted file is on the disk when the call returns.
            Ok(File::open(copy_in(folder))?.sync_all()?)
        })?;
        Ok(elapsed)
    })
}

fn copy_in(folder: &Path) -> PathBuf {
    folder.join(format!("{SHOP}.sqlite"))
}

/// `copy` puts the original into an empty folder, and says how long that took.
fn rounds(setup: &Setup, copy: impl Fn(&Path, &Path) -> Result<Duration> + 'static) -> Result<Rounds> {
    const SUMMARY: &str = "
        SELECT (SELECT count(*) FROM PlaylistTrack), (SELECT sum(length(Name)) FROM Track),
            (SELECT sum(TrackId) FROM InvoiceLine), (SELECT max(InvoiceDate) FROM Invoice)";
    let setup = setup.clone();
    Ok(Box::new(move || {
        let folder = tempfile::tempdir_in(&setup.folder)?;
        let elapsed = copy(&original(&setup), folder.path())?;
        let summary: (i64, i64, i64, String) =
            Connection::open(copy_in(folder.path()))?.query_row(SUMMARY, [], |row| row.try_into())?;
        Ok(Round::new(elapsed, 1, [summary]))
    }))
}
