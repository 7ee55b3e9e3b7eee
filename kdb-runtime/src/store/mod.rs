//! One locality as one SQLite database.
//!
//! This layer knows nothing of processes. Its caller gives a [`Store`] one user
//! at a time, and decides when to commit.

pub(crate) mod adopt;
mod adopted;
mod auto;
mod backlog;
mod bulk;
mod burst;
pub(crate) mod catalogue;
mod dependents;
pub(crate) mod difference;
pub(crate) mod edition;
#[cfg(test)]
mod engine_facts;
mod file_state;
pub(crate) mod folder;
mod functions;
mod indexes;
pub(crate) mod interrupt;
pub(crate) mod join;
pub(crate) mod ledger;
#[cfg(feature = "transfer")]
pub(crate) mod load;
pub(crate) mod migrate;
pub(crate) mod outages;
pub(crate) mod parallel;
pub(crate) mod post;
mod rules;
pub(crate) mod schema;
pub(crate) mod snapshot;
mod statistics;
#[cfg(test)]
mod testing;
mod upkeep;
pub(crate) mod verify;
mod watch;
pub(crate) mod write;

use std::cell::{Cell, OnceCell, RefCell};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rusqlite::config::DbConfig;
use rusqlite::{CachedStatement, Connection, ErrorCode, OpenFlags};

pub use backlog::NewRow;
pub use functions::{aggregate, scalar};

use crate::error::{Error, ErrorKind, FileFault, Result};
use crate::spec::Spec;
use crate::value::{self, Encode, Reader};

/// "KlDB", in each file's header.
const APPLICATION_ID: i32 = 0x4B6C_4442;
/// The newest version of the data format. A file's `user_version` is the oldest that describes it.
const FORMAT: i32 = 2;

/// What a commit promises.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Durability {
    /// Nothing that was printed, emitted or replied is lost, even if the power fails.
    #[default]
    Full,
    /// The same if the program dies. If the power fails, the latest commits may be lost.
    Normal,
}

/// What every connection to one data folder has in common.
#[derive(Clone)]
pub(crate) struct Settings {
    pub spec: &'static Spec,
    /// `None` for a temporary folder, which nothing outlives.
    pub durability: Option<Durability>,
    /// Once set, long queries give up.
    pub stopping: Arc<AtomicBool>,
}

/// Receives each row of a result.
pub(crate) type Sink<'s> = &'s mut (dyn FnMut(&mut Reader<'_>) -> Result<()> + Send);

pub(crate) struct Store {
    connection: Connection,
    path: PathBuf,
    spec: &'static Spec,
    /// At least the format of the file.
    format: Cell<i32>,
    /// Which of the specification's tables exist here, as the open transaction sees it.
    present: Vec<bool>,
    /// Counts creations and drops, so that undoing a block knows whether `present` is stale.
    table_changes: u64,
    /// Whether the open transaction has changed anything.
    is_dirty: bool,
    /// Only a query may be interrupted: SQLite undoes the whole transaction of a write.
    is_querying: Arc<AtomicBool>,
    enforcement: rules::Enforcement,
    editions: edition::Editions,
    backlog: RefCell<backlog::Backlog>,
    large_cache: OnceCell<join::LargeCache>,
    burst: burst::Burst,
    statistics: statistics::Statistics,
    /// After the connection, so that it is dropped later. `None` for a file that is no locality yet.
    watch: Option<watch::Watch>,
}

/// The state to which a block can be undone.
pub(crate) struct Savepoint {
    was_dirty: bool,
    table_changes: u64,
}

impl Store {
    /// Opens a locality's file, and refuses one of another program or a newer format untouched.
    pub fn open(path: &Path, settings: &Settings) -> Result<Self> {
        let mut store = Self::connect(path, OpenFlags::empty(), settings)?.accept(settings)?;
        store.reload_catalogue()?;
        Ok(store)
    }

    /// Checks the marks in a new connection's file.
    fn accept(self, settings: &Settings) -> Result<Self> {
        let (application, format): (i32, i32) =
            (self.pragma("application_id")?, self.pragma("user_version")?);
        // The shell's `.dump` drops the two marks, and keeps the catalogue.
        let is_unmarked = (application, format) == (0, 0) && self.has_catalogue()?;
        if application == 0 && self.pragma::<i64>("page_count")? == 0 {
            let problem = "the file is empty, and so not a Klaim-DB database; restore it from a backup";
            return Err(Error::of_file(FileFault::Damaged, &self.path, problem));
        }
        if !is_unmarked && (application != APPLICATION_ID || format < 1) {
            let problem = "this is not a Klaim-DB database; move it out of the data folder";
            return Err(Error::of_file(FileFault::Foreign, self.leave_untouched(), problem));
        }
        if format > FORMAT {
            let problem = format!(
                "its format is {format}, and this program knows only up to {FORMAT}; build it with a newer kdbc"
            );
            return Err(Error::storage(self.leave_untouched(), problem));
        }
        self.format.set(if is_unmarked { self.format_of_content()? } else { format });
        self.apply_durability(settings).map(|()| self)
    }

    /// For a file that is not this program's to change. An ordinary close would move its log into it.
    fn leave_untouched(&self) -> &Path {
        if file_state::beside(&self.path, "-wal").metadata().is_ok_and(|log| log.len() > 0) {
            _ = self.connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true);
        }
        &self.path
    }

    /// A database with no tables, for queries whose sources are all in memory.
    pub fn scratch(settings: &Settings) -> Result<Self> {
        Self::connect(Path::new(":memory:"), OpenFlags::SQLITE_OPEN_CREATE, settings)
    }

    fn connect(path: &Path, flags: OpenFlags, settings: &Settings) -> Result<Self> {
        const INSTRUCTIONS_BETWEEN_CHECKS: i32 = 100_000;
        const OWN_STATEMENTS: usize = 64;
        let is_querying = Arc::new(AtomicBool::new(false));
        let (querying, stopping) = (Arc::clone(&is_querying), Arc::clone(&settings.stopping));
        let set_up = || {
            let flags = flags | OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
            // The bundled SQLite reads a name that starts with `file:` as a URI, whatever the flags.
            let name = if path.to_string_lossy().starts_with("file:") {
                Path::new(".").join(path)
            } else {
                path.into()
            };
            let mut connection = Connection::open_with_flags(name, flags)?;
            connection.set_db_config(DbConfig::SQLITE_DBCONFIG_DQS_DML, false)?;
            connection.set_db_config(DbConfig::SQLITE_DBCONFIG_DQS_DDL, false)?;
            // Otherwise a statement is compiled again whenever a bound value might suit another plan.
            connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
            connection
                .set_prepared_statement_cache_capacity(settings.spec.statements.min(1000) + OWN_STATEMENTS);
            let gives_up = move || {
                querying.load(Ordering::Relaxed)
                    && (stopping.load(Ordering::Relaxed) || interrupt::is_unwanted())
            };
            connection.progress_handler(INSTRUCTIONS_BETWEEN_CHECKS, Some(gives_up))?;
            // An adopted file has its own.
            connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_FKEY, true)?;
            functions::register(&connection, settings.spec)?;
            Ok(connection)
        };
        Ok(Self {
            connection: set_up().map_err(|error| describe(error, path))?,
            path: path.to_owned(),
            spec: settings.spec,
            format: Cell::new(1),
            present: vec![false; settings.spec.tables.len()],
            table_changes: 0,
            is_dirty: false,
            is_querying,
            enforcement: Default::default(),
            editions: Default::default(),
            backlog: Default::default(),
            large_cache: OnceCell::new(),
            burst: Default::default(),
            statistics: Default::default(),
            watch: None,
        })
    }

    fn apply_durability(&self, settings: &Settings) -> Result<()> {
        let synchronous = match settings.durability {
            Some(Durability::Full) => "FULL",
            Some(Durability::Normal) => "NORMAL",
            None => "OFF",
        };
        // On macOS a plain sync stops at the drive's cache. The size limit gives back
        // the space of a log that one large transaction grew.
        self.script(&format!(
            "PRAGMA synchronous = {synchronous}; PRAGMA fullfsync = ON; PRAGMA journal_size_limit = {}",
            8 << 20
        ))
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn spec(&self) -> &'static Spec {
        self.spec
    }

    pub fn has(&self, table: usize) -> bool {
        self.present[table]
    }

    pub fn is_dirty(&self) -> bool {
        self.is_dirty
    }

    /// Whether a writing transaction is open. False after a commit, and after an error that made SQLite undo the whole transaction.
    pub fn in_transaction(&self) -> bool {
        !self.burst.has_snapshot && !self.connection.is_autocommit()
    }

    /// Starts a writing transaction, unless one is open. Every write comes after a call of this.
    pub fn begin(&mut self) -> Result<()> {
        self.editions.advance();
        if !self.in_transaction() {
            self.end_snapshot()?;
            self.is_dirty = false;
            self.enforcement.on_begin();
            self.execute("BEGIN IMMEDIATE", &())?;
        }
        Ok(())
    }

    /// Ends the open transaction. After an error none of it is kept, unless the error says that this is unknown.
    pub fn commit(&mut self) -> Result<()> {
        let refreshed = if self.spec.analysed.is_empty() { Ok(()) } else { self.refresh_statistics() };
        // Rows matter more than statistics, so only a failure that took the transaction with it counts.
        let is_ready = if self.in_transaction() { self.store_backlog() } else { refreshed };
        let committed = is_ready.and_then(|()| self.commit_statement());
        if committed.is_err() && self.in_transaction() {
            _ = self.execute("ROLLBACK", &());
        }
        committed.map(|()| self.enforcement.on_commit())
    }

    fn commit_statement(&self) -> Result<()> {
        let in_doubt = |error: Error| {
            let advice =
                "; the outcome of the write is unknown, so look whether it is stored before you repeat it";
            if self.is_dirty { error.and(advice).with_unknown_outcome() } else { error }
        };
        match self.execute("COMMIT", &()) {
            // The log may have every frame of it, and a restart would find them.
            Err(error) if error.file_fault() > Some(FileFault::Unwritable) => Err(in_doubt(error)),
            Ok(_) if self.is_dirty => self.confirm_commit().map_err(in_doubt),
            other => other.map(drop),
        }
    }

    pub fn savepoint(&mut self) -> Result<Savepoint> {
        self.begin()?;
        self.execute("SAVEPOINT block", &())?;
        Ok(Savepoint { was_dirty: std::mem::take(&mut self.is_dirty), table_changes: self.table_changes })
    }

    /// Keeps what was done since `savepoint`.
    pub fn release(&mut self, savepoint: Savepoint) -> Result<()> {
        self.is_dirty |= savepoint.was_dirty;
        self.execute("RELEASE block", &()).map(drop)
    }

    /// Undoes what was done since `savepoint`.
    pub fn undo(&mut self, savepoint: Savepoint) -> Result<()> {
        if !self.in_transaction() {
            // SQLite has undone more. If the file cannot be read either, the error that led here says why.
            _ = self.reload_catalogue();
            return Ok(());
        }
        let undone = self.execute("ROLLBACK TO block", &()).and_then(|_| self.execute("RELEASE block", &()));
        if undone.is_err() && self.in_transaction() {
            // Half a block must never be committed.
            self.execute("ROLLBACK", &())?;
        }
        self.is_dirty = savepoint.was_dirty;
        undone?;
        if savepoint.table_changes != self.table_changes { self.reload_catalogue() } else { Ok(()) }
    }

    /// Keeps all that `work` does in the open transaction, or none of it.
    pub fn wholly<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let savepoint = self.savepoint()?;
        match work(self) {
            Ok(value) => self.release(savepoint).map(|()| value),
            Err(error) => self.undo(savepoint).and(Err(error)),
        }
    }

    /// Runs a statement that changes the runtime's own tables, wholly or not at all, and says whether it changed any.
    pub fn write(&mut self, sql: &str, arguments: &dyn Encode) -> Result<bool> {
        self.begin()?;
        let changed = self.execute(sql, arguments)? > 0;
        self.is_dirty |= changed;
        Ok(changed)
    }

    /// Runs a query that may be long, and so can be interrupted.
    pub fn query(&self, sql: &str, arguments: &dyn Encode, sink: Sink<'_>) -> Result<()> {
        self.store_backlog()?;
        self.is_querying.store(true, Ordering::Relaxed);
        let result = self.read(sql, arguments, sink);
        self.is_querying.store(false, Ordering::Relaxed);
        result
    }

    fn read(&self, sql: &str, arguments: &dyn Encode, sink: Sink<'_>) -> Result<()> {
        let mut statement = self.prepare(sql, arguments)?;
        let mut rows = statement.raw_query();
        loop {
            let taken = match rows.next() {
                Ok(Some(row)) => sink(&mut Reader::live(row)),
                Ok(None) => break Ok(()),
                Err(error) => break Err(self.describe(error)),
            };
            match taken {
                Err(error) if error.kind() == ErrorKind::Storage => {
                    break Err(Error::storage(&self.path, error));
                }
                Err(error) => break Err(error),
                Ok(()) => {}
            }
        }
    }

    /// The rows of a small query. It is never interrupted, since others rely on what the store knows of itself.
    fn rows<R: value::Decode>(&self, sql: &str, arguments: &dyn Encode) -> Result<Vec<R>> {
        let mut rows = Vec::new();
        self.read(sql, arguments, &mut |row| row.read().map(|row| rows.push(row)))?;
        Ok(rows)
    }

    fn execute(&self, sql: &str, arguments: &dyn Encode) -> Result<usize> {
        self.prepare(sql, arguments)?.raw_execute().map_err(|error| self.describe(error))
    }

    /// Runs statements that are not worth keeping compiled.
    fn script(&self, sql: &str) -> Result<()> {
        self.store_backlog()?;
        self.connection.execute_batch(sql).map_err(|error| self.describe(error))
    }

    fn pragma<T: rusqlite::types::FromSql>(&self, name: &str) -> Result<T> {
        self.connection.pragma_query_value(None, name, |row| row.get(0)).map_err(|error| self.describe(error))
    }

    fn prepare(&self, sql: &str, arguments: &dyn Encode) -> Result<CachedStatement<'_>> {
        self.store_backlog()?;
        let mut statement =
            functions::prepare(&self.connection, sql).map_err(|error| self.describe(error))?;
        bind(&mut statement, arguments).map_err(|error| self.describe(error))?;
        Ok(statement)
    }

    fn describe(&self, error: rusqlite::Error) -> Error {
        self.report(describe(error, &self.path))
    }
}

/// The statements of one action share its arguments, so one may use only the first few.
fn bind(statement: &mut rusqlite::Statement<'_>, arguments: &dyn Encode) -> rusqlite::Result<()> {
    let mut numbers = 1..=statement.parameter_count();
    let mut bound = Ok(());
    arguments.encode(&mut |argument| {
        if let (Some(number), Ok(())) = (numbers.next(), &bound) {
            bound = statement.raw_bind_parameter(number, argument.to_sql());
        }
    });
    bound
}

/// Tells the faults of the language apart from trouble with the file.
#[cold]
fn describe(error: rusqlite::Error, path: &Path) -> Error {
    let text = error.to_string();
    if let Some(fault) = text.strip_prefix(functions::FAULT) {
        return Error::fault(fault);
    }
    if let Some(failure) = rules::of_constraint(&error, &text) {
        return failure;
    }
    let (fault, problem) = match error.sqlite_error_code() {
        _ if text == "integer overflow" => {
            return Error::fault("integer overflow: a sum does not fit in 64 bits");
        }
        Some(ErrorCode::TooBig) => return value::too_long(),
        Some(ErrorCode::OperationInterrupted) => return Error::stopped("the query was stopped"),
        Some(ErrorCode::DiskFull) => {
            (FileFault::Unwritable, "the disk is full; free some space, and try again")
        }
        // A quota, a limit on file size and a log's index that cannot grow all end here.
        Some(ErrorCode::SystemIoFailure) => {
            (FileFault::Unusable, "a read or a write failed; the disk may be full, over a quota or failing")
        }
        Some(ErrorCode::ReadOnly) => (FileFault::Unwritable, "the file or its folder is read-only"),
        Some(ErrorCode::CannotOpen) => {
            (FileFault::Unusable, "the file cannot be opened; check its permissions and those of its folder")
        }
        Some(ErrorCode::NotADatabase) => (
            FileFault::Damaged,
            "this is not a Klaim-DB database, or it is damaged; restore it from a backup",
        ),
        Some(ErrorCode::DatabaseCorrupt) => {
            (FileFault::Damaged, "the file is damaged; restore it from a backup")
        }
        Some(ErrorCode::DatabaseBusy) => {
            return Error::storage(
                path,
                "another program, such as the sqlite3 shell, is writing to the file",
            );
        }
        _ => return Error::storage(path, text),
    };
    Error::of_file(fault, path, problem)
}
