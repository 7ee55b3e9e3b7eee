//! Opens a database with each peer, at the durability that a net has by default.

use std::path::Path;

use anyhow::Result;
use diesel::connection::SimpleConnection as _;
use diesel::{Connection as _, SqliteConnection};
use sqlx::SqlitePool;
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqliteSynchronous};
use tokio::runtime::{Builder, Runtime};

/// The files are in WAL mode already.
const DURABILITY: &str = "PRAGMA synchronous = FULL";

pub fn rusqlite(file: &Path) -> Result<rusqlite::Connection> {
    let connection = rusqlite::Connection::open(file)?;
    connection.execute_batch(DURABILITY)?;
    Ok(connection)
}

pub fn diesel(file: &Path) -> Result<SqliteConnection> {
    let mut connection = SqliteConnection::establish(&file.to_string_lossy())?;
    connection.batch_execute(DURABILITY)?;
    Ok(connection)
}

pub fn sqlx(file: &Path) -> Result<(Runtime, SqlitePool)> {
    let options = SqliteConnectOptions::new()
        .filename(file)
        .journal_mode(SqliteJournalMode::Wal)
        .synchronous(SqliteSynchronous::Full);
    let runtime = Runtime::new()?;
    let pool = runtime.block_on(SqlitePool::connect_with(options))?;
    Ok((runtime, pool))
}

/// For clients that only send requests and wait, which leaves the other cores to whatever serves them.
pub fn one_thread() -> Result<Runtime> {
    Ok(Builder::new_current_thread().enable_all().build()?)
}
