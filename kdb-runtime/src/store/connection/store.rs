//! A connection to one database, and how it runs a statement.

use std::cell::{Cell, OnceCell, RefCell};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use rusqlite::config::DbConfig;
use rusqlite::{CachedStatement, Connection, OpenFlags};
use tokio::sync::{Semaphore, SemaphorePermit};

use super::errors::describe;
use super::insert_buffer::InsertBuffer;
use super::interrupt;
use super::schema_cache::SchemaCache;
use super::settings::Settings;
use super::write_version::{WriteCounter, WriteVersion};
use crate::error::{Error, ErrorKind, Result};
use crate::spec::Spec;
use crate::store::file::FileMonitor;
use crate::store::functions;
use crate::value::{self, Encode, Reader};

/// Rows from elsewhere look up their partners all over a table, which SQLite's usual 2 MiB of pages seldom hold.
const LARGE_CACHE_KIB: usize = 16 << 10;
/// So few databases get one that memory does not grow with the number of localities.
static LARGE_CACHES: Semaphore = Semaphore::const_new(4);

/// Receives each row of a result.
pub(crate) type Sink<'s> = &'s mut (dyn FnMut(&mut Reader<'_>) -> Result<()> + Send);

pub(crate) struct Store {
    pub connection: Connection,
    pub path: PathBuf,
    pub spec: &'static Spec,
    /// At least the format of the file.
    pub format: Cell<i32>,
    /// Which of the specification's tables exist here, as the open transaction sees it.
    pub(in crate::store) present: Vec<bool>,
    /// Counts creations and drops, so that undoing a block knows whether `present` is stale.
    pub(in crate::store) table_changes: u64,
    /// Whether the open transaction has changed anything.
    pub(in crate::store) is_dirty: bool,
    /// Only a query may be interrupted: SQLite undoes the whole transaction of a write.
    pub(in crate::store) is_querying: Arc<AtomicBool>,
    pub(in crate::store) schema_cache: SchemaCache,
    pub(super) write_versions: WriteCounter,
    pub(in crate::store) buffer: RefCell<InsertBuffer>,
    large_cache: OnceCell<SemaphorePermit<'static>>,
    pub(super) burst: Burst,
    pub(super) statistics: Statistics,
    /// After the connection, so that it is dropped later. `None` for a file that is no locality yet.
    pub monitor: Option<FileMonitor>,
}

impl Store {
    /// A database with no tables, for queries whose sources are all in memory.
    pub fn scratch(settings: &Settings) -> Result<Self> {
        Self::connect(Path::new(":memory:"), OpenFlags::SQLITE_OPEN_CREATE, settings)
    }

    pub fn connect(path: &Path, flags: OpenFlags, settings: &Settings) -> Result<Self> {
        const INSTRUCTIONS_BETWEEN_CHECKS: i32 = 100_000;
        const OWN_STATEMENTS: usize = 64;
        let is_querying = Arc::new(AtomicBool::new(false));
        let (querying, stopping) = (Arc::clone(&is_querying), Arc::clone(&settings.stopping));
        let set_up = || {
            let flags = flags | OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
            // The bundled SQLite reads a name that starts with `file:` as a URI, whatever the flags.
            let is_like_uri = path.to_string_lossy().starts_with("file:");
            let name = if is_like_uri { Path::new(".").join(path) } else { path.into() };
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
            schema_cache: Default::default(),
            write_versions: Default::default(),
            buffer: Default::default(),
            large_cache: OnceCell::new(),
            burst: Default::default(),
            statistics: Default::default(),
            monitor: None,
        })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn has(&self, table: usize) -> bool {
        self.present[table]
    }

    pub fn is_dirty(&self) -> bool {
        self.is_dirty
    }

    /// For a transaction that is sure to write later.
    pub fn mark_dirty(&mut self) {
        self.is_dirty = true;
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
        self.flush_inserts()?;
        self.is_querying.store(true, Ordering::Relaxed);
        let result = self.read(sql, arguments, sink);
        self.is_querying.store(false, Ordering::Relaxed);
        result
    }

    pub fn read(&self, sql: &str, arguments: &dyn Encode, sink: Sink<'_>) -> Result<()> {
        let mut statement = self.prepare(sql, arguments)?;
        let mut rows = statement.raw_query();
        while let Some(row) = rows.next().map_err(|error| self.describe(error))? {
            sink(&mut Reader::live(row)).map_err(|error| match error.kind() {
                ErrorKind::Storage => Error::storage(&self.path, error),
                _ => error,
            })?;
        }
        Ok(())
    }

    /// The rows of a small query. It is never interrupted, since others rely on what the store knows of itself.
    pub fn rows<R: value::Decode>(&self, sql: &str, arguments: &dyn Encode) -> Result<Vec<R>> {
        let mut rows = Vec::new();
        self.read(sql, arguments, &mut |row| row.read().map(|row| rows.push(row)))?;
        Ok(rows)
    }

    /// The same for a query that gives one row at most.
    pub fn row<R: value::Decode>(&self, sql: &str, arguments: &dyn Encode) -> Result<Option<R>> {
        self.rows(sql, arguments).map(|mut rows| rows.pop())
    }

    pub fn execute(&self, sql: &str, arguments: &dyn Encode) -> Result<usize> {
        self.prepare(sql, arguments)?.raw_execute().map_err(|error| self.describe(error))
    }

    /// Runs statements that are not worth keeping compiled.
    pub fn script(&self, sql: &str) -> Result<()> {
        self.flush_inserts()?;
        self.connection.execute_batch(sql).map_err(|error| self.describe(error))
    }

    pub fn pragma<T: rusqlite::types::FromSql>(&self, name: &str) -> Result<T> {
        self.connection.pragma_query_value(None, name, |row| row.get(0)).map_err(|error| self.describe(error))
    }

    pub fn prepare(&self, sql: &str, arguments: &dyn Encode) -> Result<CachedStatement<'_>> {
        self.flush_inserts()?;
        let mut statement =
            functions::prepare(&self.connection, sql).map_err(|error| self.describe(error))?;
        bind(&mut statement, arguments).map_err(|error| self.describe(error))?;
        Ok(statement)
    }

    pub fn describe(&self, error: rusqlite::Error) -> Error {
        self.report(describe(error, &self.path))
    }

    /// Puts the locality out of service, if the error is one of its file.
    pub fn report(&self, error: Error) -> Error {
        match &self.monitor {
            Some(monitor) => monitor.report(error),
            None => error,
        }
    }

    /// As [`FileMonitor::must_reopen`].
    #[inline]
    pub fn must_reopen(&self, is_urgent: bool) -> bool {
        self.monitor.as_ref().is_some_and(|monitor| monitor.must_reopen(&self.connection, is_urgent))
    }

    /// SQLite cannot compile a write that involves a foreign key whose parent is missing, or has no unique
    /// index. Such a statement runs without the file's own foreign keys. Declared rules hold as ever.
    pub fn despite_unusable_keys<T>(&self, mut statement: impl FnMut() -> Result<T>) -> Result<T> {
        let is_unusable =
            |text: &str| text.contains("foreign key mismatch") || text.contains("no such table: main.");
        match statement() {
            Err(error) if error.kind() == ErrorKind::Storage && is_unusable(error.message()) => {
                self.enforce_foreign_keys(false)?;
                let result = statement();
                self.enforce_foreign_keys(true).and(result)
            }
            result => result,
        }
    }

    /// Unlike the pragma, it works inside a transaction.
    pub fn enforce_foreign_keys(&self, is_on: bool) -> Result<()> {
        let set = self.connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_FKEY, is_on);
        set.map(drop).map_err(|error| self.describe(error))
    }

    pub fn write_version(&self) -> WriteVersion {
        self.write_versions.version()
    }

    pub fn enlarge_cache(&self) -> Result<()> {
        if self.large_cache.get().is_none()
            && let Ok(permit) = LARGE_CACHES.try_acquire()
        {
            self.script(&format!("PRAGMA main.cache_size = -{LARGE_CACHE_KIB}"))?;
            self.large_cache.get_or_init(|| permit);
        }
        Ok(())
    }
}

/// The statements of one action share its arguments, so one may use only the first few.
pub(super) fn bind(statement: &mut rusqlite::Statement<'_>, arguments: &dyn Encode) -> rusqlite::Result<()> {
    let mut numbers = 1..=statement.parameter_count();
    let mut bound = Ok(());
    arguments.encode(&mut |argument| {
        if let (Some(number), Ok(())) = (numbers.next(), &bound) {
            bound = statement.raw_bind_parameter(number, argument.to_sql());
        }
    });
    bound
}

/// What decides when to run `ANALYZE` again.
#[derive(Default)]
pub(super) struct Statistics {
    pub(super) commits: u64,
    /// How many rows the connection had changed at the last look.
    pub(super) changes: u64,
    /// The size of each analysed table when it last was; empty before the first look.
    pub(super) sizes: Vec<i64>,
}

/// The latest reads outside a transaction, which share a snapshot if they come fast.
#[derive(Default)]
pub(super) struct Burst {
    pub(super) reads: u32,
    pub(super) since: Option<Instant>,
    /// A transaction is open that has only read.
    pub(super) has_snapshot: bool,
}
