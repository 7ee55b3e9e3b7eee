//! What the file system says of a file: which one it is, and when it changed.

use std::fs::Metadata;
use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};

/// Tells a file from its copies, and from a later one that is given the same inode.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct FileId {
    pub inode: u64,
    /// 0 where the file system does not keep it.
    pub born: i64,
}

/// Times are nanoseconds since 1970.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct FileState {
    pub id: FileId,
    pub bytes: u64,
    /// Of its content. A copy may bring this time along.
    pub modified: i64,
    /// Of its content, name or permissions. Nothing can set this time.
    pub changed: i64,
}

impl FileState {
    pub fn of(path: &Path) -> Option<Self> {
        let facts = path.metadata().ok()?;
        let (modified, born) =
            (facts.modified().map_or(0, nanoseconds), facts.created().map_or(0, nanoseconds));
        let (inode, changed) = inode_and_change(&facts).unwrap_or((0, modified));
        Some(Self { id: FileId { inode, born }, bytes: facts.len(), modified, changed })
    }
}

#[cfg(unix)]
fn inode_and_change(facts: &Metadata) -> Option<(u64, i64)> {
    use std::os::unix::fs::MetadataExt as _;
    Some((facts.ino(), facts.ctime().checked_mul(1_000_000_000)?.checked_add(facts.ctime_nsec())?))
}

#[cfg(not(unix))]
fn inode_and_change(_: &Metadata) -> Option<(u64, i64)> {
    None
}

pub(crate) fn nanoseconds(time: SystemTime) -> i64 {
    time.duration_since(UNIX_EPOCH).ok().and_then(|since| since.as_nanos().try_into().ok()).unwrap_or(0)
}

/// The file that SQLite keeps beside a database, such as its `-wal`. It follows a symbolic link.
pub(crate) fn beside(database: &Path, suffix: &str) -> PathBuf {
    let target = database.is_symlink().then(|| database.canonicalize().ok()).flatten();
    let mut name = target.unwrap_or_else(|| database.to_owned()).into_os_string();
    name.push(suffix);
    name.into()
}
