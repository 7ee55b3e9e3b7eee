//! A to-do service in which each tenant has a SQLite file of its own.
//!
//! ```text
//! cargo run -p tenants -- data 127.0.0.1:3000
//! curl -X PUT localhost:3000/tenants/acme
//! curl localhost:3000/tenants/acme/tasks --json '{"title": "Order boots"}'
//! curl localhost:3000/overview
//! ```

use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, put};
use axum::{Json, Router};
use kdb_runtime::{Error, ErrorKind};

kdb_macros::klaim_db! {
    mod todo;

    table Tasks(id: Int, title: String)
    table Tenants(site: Loc)

    let
        /// Adds a task at this tenant, and gives its number.
        pub add(title: String) -> (id: Int) =
            atomic(
                aggr(Tasks@self, {!id}, true, max(id) else 0, !last).
                insert((last + 1, title), Tasks@self).
                emit(last + 1)
            )@self

        /// This tenant's tasks, oldest first.
        pub tasks -> (id: Int, title: String) =
            foreach(Tasks@self, {!id, !title}, true, {id}): emit(id, title)

        /// Lists a tenant at the office, once.
        pub enlist(tenant: Loc) =
            atomic(delete(Tenants@office, {!site}, site = tenant).insert((tenant), Tenants@office))@office

        /// How many tasks each tenant has: one query over all their databases.
        pub overview -> (tenant: Loc, tasks: Int) =
            foreach(Tenants@office, {!site}, true, {site}):
                aggr(Tasks@site, {}, true, count(), !n).emit(site, n)
    in
       office :: table Tenants {}
    || template :: table Tasks {}
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut arguments = std::env::args().skip(1);
    let net = todo::Net::open(arguments.next().unwrap_or_else(|| "data".to_owned()))?;
    let listener =
        tokio::net::TcpListener::bind(arguments.next().as_deref().unwrap_or("127.0.0.1:3000")).await?;
    println!("listening on http://{}", listener.local_addr()?);

    let routes = Router::new()
        .route("/overview", get(overview))
        .route("/tenants/{tenant}", put(sign_up))
        .route("/tenants/{tenant}/tasks", get(tasks).post(add));
    let interrupted = async { _ = tokio::signal::ctrl_c().await };
    axum::serve(listener, routes.with_state(net.clone())).with_graceful_shutdown(interrupted).await?;
    Ok(net.close().await?)
}

async fn sign_up(State(net): State<todo::Net>, Path(tenant): Path<String>) -> Result<StatusCode, Problem> {
    let site = site_of(&tenant);
    // Safe to repeat, so a crash between the two steps is mended by asking again.
    if !net.localities().iter().any(|known| known.as_str() == site) {
        net.add_locality(&site, Some("template")).await?;
    }
    todo::enlist(&net, site).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(serde::Deserialize)]
struct NewTask {
    title: String,
}

async fn add(
    State(net): State<todo::Net>,
    Path(tenant): Path<String>,
    Json(task): Json<NewTask>,
) -> Result<Json<Option<todo::AddRow>>, Problem> {
    Ok(Json(todo::add(&net.at(site_of(&tenant)), &task.title).await?.pop()))
}

async fn tasks(
    State(net): State<todo::Net>,
    Path(tenant): Path<String>,
) -> Result<Json<Vec<todo::TasksRow>>, Problem> {
    Ok(Json(todo::tasks(&net.at(site_of(&tenant))).await?))
}

async fn overview(State(net): State<todo::Net>) -> Result<Json<Vec<todo::OverviewRow>>, Problem> {
    Ok(Json(todo::overview(&net).await?))
}

/// The prefix keeps a request from naming `office` or `template`.
fn site_of(tenant: &str) -> String {
    format!("tenant-{tenant}")
}

struct Problem(Error);

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        Self(error)
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = match self.0.kind() {
            ErrorKind::Refused => StatusCode::BAD_REQUEST,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        (status, self.0.to_string()).into_response()
    }
}
