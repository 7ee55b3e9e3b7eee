//! The hand-written service. It takes and gives the same JSON as a built program.

use std::path::Path;
use std::sync::{Arc, Mutex};

use anyhow::Result;
use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::post;
use axum::serve::ListenerExt as _;
use axum::{Json, Router};
use rusqlite::Connection;
use serde::{Deserialize, Serialize};

use crate::peers;
use crate::works::catalogue::{Product, SELECT_ONE};

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Handler {
    /// Calls SQLite on Tokio's thread, which is fastest, and sound while every query is short
    Inline,
    /// Calls it on a thread that may block, as Tokio's guide advises
    SpawnBlocking,
}

type Database = Arc<Mutex<Connection>>;
type Reply = Result<Json<Rows>, StatusCode>;

#[derive(Deserialize)]
struct Arguments {
    wanted: i64,
}

#[derive(Serialize)]
struct Rows {
    rows: Vec<Product>,
}

pub fn serve(handler: Handler, file: &Path) -> Result<()> {
    let route = match handler {
        Handler::Inline => post(inline),
        Handler::SpawnBlocking => post(spawn_blocking),
    };
    let database = Arc::new(Mutex::new(peers::rusqlite(file)?));
    let router = Router::new().route("/call/product", route).with_state(database);
    tokio::runtime::Runtime::new()?.block_on(async {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
        eprintln!("listening on http://{}", listener.local_addr()?);
        Ok(axum::serve(listener.tap_io(|socket| _ = socket.set_nodelay(true)), router).await?)
    })
}

async fn inline(State(database): State<Database>, Json(arguments): Json<Arguments>) -> Reply {
    find(&database, arguments.wanted).map_err(failure)
}

async fn spawn_blocking(State(database): State<Database>, Json(arguments): Json<Arguments>) -> Reply {
    let found = tokio::task::spawn_blocking(move || find(&database, arguments.wanted));
    found.await.map_err(failure)?.map_err(failure)
}

fn find(database: &Database, id: i64) -> rusqlite::Result<Json<Rows>> {
    let connection = database.lock().expect("no handler panics");
    let mut select = connection.prepare_cached(SELECT_ONE)?;
    Ok(Json(Rows { rows: select.query_map([id], Product::from_rusqlite)?.collect::<Result<_, _>>()? }))
}

fn failure<E>(_: E) -> StatusCode {
    StatusCode::INTERNAL_SERVER_ERROR
}
