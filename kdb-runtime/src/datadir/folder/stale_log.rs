//! Finds a log that belongs to another file than the one beside it.
//!
//! SQLite applies whatever log it finds, so after a crash it would apply the last one to a restored backup.
//! Nothing in the two files ties them together. But only a checkpoint writes a database that has a log,
//! so one that has changed since its log did, and not by a checkpoint, has been replaced.
//! The layouts are those of <https://sqlite.org/fileformat2.html> and <https://sqlite.org/walformat.html>.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufReader, Read as _, Seek as _, SeekFrom};
use std::path::Path;

use super::manifest::Entry;
use crate::error::{Error, FileFault, Result};
use crate::store::connection::errors::damaged;
use crate::store::file::state::nanoseconds;
use crate::store::file::{FileState, beside};

const LOG_HEADER_BYTES: u64 = 32;
const FRAME_HEADER_BYTES: u64 = 24;
/// How long after its one commit a brief connection may still be closing.
const CLOSING_NANOSECONDS: i64 = 60_000_000_000;

/// The log of a database, if it has anything in it and is the older of the two.
pub(super) fn older_log(database: &Path, state: FileState) -> Option<FileState> {
    FileState::of(&beside(database, "-wal"))
        .filter(|log| log.bytes > LOG_HEADER_BYTES && log.changed < state.changed)
}

/// No connection of this process may have the database open, since reading it here drops their locks.
/// `recorded` is what the manifest of this very folder has.
pub(super) fn check(path: &Path, state: FileState, log: FileState, recorded: Option<Entry>) -> Result<()> {
    let log_path = beside(path, "-wal");
    let mut header = [0; 20];
    let read = File::open(path).map(|mut file| file.read_exact(&mut header));
    // SQLite will say why it cannot be opened.
    let Ok(read) = read else { return Ok(()) };
    if read.is_err() || !header.starts_with(b"SQLite format 3\0") {
        // SQLite would delete the log of an empty file.
        return Err(damaged(path));
    }
    let has_log_mode = header[18] == 2;
    // A power cut can keep the time of a checkpoint, and lose its pages.
    let is_changed = recorded.as_ref().is_some_and(|old| {
        (old.id != state.id || !(old.modified..=log.modified.max(old.modified)).contains(&state.modified))
            && state.changed > boot_time()
    });
    // A migration's connection is exclusive, and so has no index to tell of the checkpoint that closes it.
    let may_be_closing = recorded.is_some_and(|old| old.id == state.id)
        && (0..CLOSING_NANOSECONDS).contains(&state.modified.saturating_sub(log.modified));
    if has_log_mode && (!is_changed || is_checkpointed(path, &log_path, may_be_closing).unwrap_or(true)) {
        return Ok(());
    }
    // Another program may be writing, and have reset the log meanwhile.
    if FileState::of(&log_path) != Some(log) {
        return Ok(());
    }
    let log = log_path.display();
    let problem = format!(
        "the file was replaced or changed after its log `{log}` was written, so the log may belong to another file. \
         If this is a backup, move the log and the `-shm` file away; the log holds the rows that were written last. \
         If it is the very file that the log was written for, `touch` the log"
    );
    Err(Error::of_file(FileFault::Unusable, path, problem))
}

/// Whether a checkpoint is partly done, or the database has every committed page of the log.
/// `may_be_closing` stands in for the log's index where there is none.
fn is_checkpointed(database: &Path, log: &Path, may_be_closing: bool) -> io::Result<bool> {
    let number =
        |bytes: &[u8], at: usize| u64::from(u32::from_be_bytes([0, 1, 2, 3].map(|byte| bytes[at + byte])));
    let mut log = BufReader::new(File::open(log)?);
    let (mut header, mut frame) = ([0; LOG_HEADER_BYTES as usize], [0; FRAME_HEADER_BYTES as usize]);
    log.read_exact(&mut header)?;
    let (page_bytes, salts) = (number(&header, 8), &header[16..24]);
    if !(512..=65_536).contains(&page_bytes) || is_amid_checkpoint(database, salts).unwrap_or(may_be_closing)
    {
        return Ok(true);
    }
    // For each page, where its last frame is.
    let (mut committed, mut pending, mut offset) = (BTreeMap::new(), Vec::new(), LOG_HEADER_BYTES);
    let mut pages = 0;
    while log.read_exact(&mut frame).is_ok() && frame[8..16] == *salts {
        pending.push((number(&frame, 0), offset + FRAME_HEADER_BYTES));
        if number(&frame, 4) > 0 {
            pages = number(&frame, 4);
            committed.extend(pending.drain(..));
        }
        offset += FRAME_HEADER_BYTES + page_bytes;
        log.seek_relative(page_bytes.cast_signed())?;
    }
    let mut database = File::open(database)?;
    let (mut logged, mut stored) = (vec![0; page_bytes as usize], vec![0; page_bytes as usize]);
    for (page, offset) in committed.into_iter().filter(|(page, _)| (1..=pages).contains(page)) {
        log.seek(SeekFrom::Start(offset)).and_then(|_| log.read_exact(&mut logged))?;
        database.seek(SeekFrom::Start((page - 1) * page_bytes))?;
        if database.read_exact(&mut stored).is_err() || stored != logged {
            return Ok(false);
        }
    }
    Ok(true)
}

/// By the log's index, which outlives a process that is killed. `None` if this log has no index.
fn is_amid_checkpoint(database: &Path, salts: &[u8]) -> Option<bool> {
    let mut index = [0; 136];
    let is_read =
        File::open(beside(database, "-shm")).and_then(|mut file| file.read_exact(&mut index)).is_ok();
    let number = |at: usize| u32::from_ne_bytes([0, 1, 2, 3].map(|byte| index[at + byte]));
    let (frames, copied, attempted) = (number(16), number(96), number(128));
    (is_read && index[32..40] == *salts).then_some(attempted > 0 && copied < frames)
}

/// At the earliest; the clock stands still while the machine sleeps.
fn boot_time() -> i64 {
    #[cfg(unix)]
    {
        let up = rustix::time::clock_gettime(rustix::time::ClockId::Monotonic);
        nanoseconds(std::time::SystemTime::now()) - up.tv_sec * 1_000_000_000
    }
    #[cfg(not(unix))]
    0
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn a_checkpoint_of_an_exclusive_connection_may_be_cut_short() {
        let folder = tempfile::tempdir().unwrap();
        let (live, killed) = (folder.path().join("live"), folder.path().join("killed"));
        let connection = rusqlite::Connection::open(&live).unwrap();
        connection
            .execute_batch("PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; CREATE TABLE T(n)")
            .unwrap();
        fs::copy(beside(&live, "-wal"), beside(&killed, "-wal")).unwrap();
        drop(connection);
        // The checkpoint has written the first of its two pages.
        let whole = fs::read(&live).unwrap();
        fs::write(&killed, &whole[..whole.len() / 2]).unwrap();

        let (file, log) = (FileState::of(&killed).unwrap(), FileState::of(&beside(&killed, "-wal")).unwrap());
        let is_accepted = |id, delay: i64| {
            let recorded = Entry { folder: String::new(), id, modified: log.modified - 1 };
            check(&killed, FileState { modified: log.modified + delay, ..file }, log, Some(recorded)).is_ok()
        };
        assert!(is_accepted(file.id, 1));
        assert!(!is_accepted(file.id, CLOSING_NANOSECONDS));
        assert!(!is_accepted(log.id, 1));
    }
}
