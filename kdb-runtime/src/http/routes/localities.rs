//! `POST /localities`, and `PUT` and `DELETE /localities/{name}`.

use std::io::Write as _;
use std::sync::Arc;

use axum::extract::{Path, Request, State};
use axum::http::{StatusCode, Uri};
use axum::response::IntoResponse as _;
use serde_json::{Value as Json, json};
use tempfile::TempPath;

use super::common::{Names, Shared, json_reply};
use crate::datadir::adopt::Adopted;
use crate::engine::admin::adopt::{self, Adoption};
use crate::engine::admin::localities;
use crate::error::{Error, ErrorKind};
use crate::executor::block_on;
use crate::http::body;
use crate::http::problem::{Code, Problem, Reply};
use crate::http::query::Query;
use crate::http::service::Service;
use crate::value::Loc;

pub(crate) const DATABASE: &str = "application/vnd.sqlite3";

pub(crate) async fn add(State(service): Shared, request: Request) -> Reply {
    Query::of(request.uri(), &[])?;
    let body = body::read_json(&service, request).await?;
    let shared = Arc::clone(&service);
    let (name, like) = service.workers.run(move || name_and_model(&shared, body.as_ref())).await?;
    let permits = like.as_ref().map_or(&service.changes, |like| service.changes_at(like));
    let shared = Arc::clone(&service);
    permits.run(move || create(&shared, name, like)).await
}

fn name_and_model(service: &Service, body: &[u8]) -> Reply<(Loc, Option<Loc>)> {
    let members = body::members(body, &["name", "like"])?;
    let name = locality("name", members[0].as_ref())?
        .ok_or_else(|| Problem::of_parameter("name", "the parameter `name` is missing"))?;
    let like = locality("like", members[1].as_ref())?;
    if let Some(Err(error)) = like.as_ref().map(|like| service.core.public(like)) {
        return Err(Problem::of_parameter("like", error.for_parameter("like").message()));
    }
    Ok((name, like))
}

fn create(service: &Service, name: Loc, like: Option<Loc>) -> Reply {
    service.check_open()?;
    let add = localities::add(Arc::clone(&service.core), vec![name.clone()], like.clone());
    block_on(add).map_err(|error| name_problem(service, &name, error))?;
    tracing::info!(locality = name.as_str(), like = like.as_ref().map(Loc::as_str), "added a locality");
    Ok((StatusCode::CREATED, json_reply(&json!({"name": name.as_str()}))).into_response())
}

fn name_problem(service: &Service, name: &Loc, error: Error) -> Problem {
    if error.kind() != ErrorKind::Refused {
        return error.into();
    }
    let existing = service.core.directory.names();
    let is_taken = existing.iter().any(|other| other.as_str().eq_ignore_ascii_case(name.as_str()));
    let code = if is_taken { Code::Conflict } else { Code::Refused };
    Problem::of_parameter("name", error.message()).coded(code)
}

pub(crate) async fn upload(State(service): Shared, name: Names<String>, request: Request) -> Reply {
    let name = Loc::new(&name?.0);
    Query::of(request.uri(), &[])?;
    body::require_media_type(&request, DATABASE)?;
    let _permit = service.uploads.enter().await?;
    // Before the name is refused: a client that is still sending would not hear why.
    let upload = receive(&service, request).await?;
    let shared = Arc::clone(&service);
    let work = move || {
        shared.check_open()?;
        let adoption = Adoption { name: name.clone(), file: &upload, label: "the body".to_owned() };
        let adopted = adopt::adopt(&shared.core, &[adoption], &|| {}).map_err(|error| {
            match block_on(adopt::check_adoptable(&shared.core, std::slice::from_ref(&name))) {
                Err(refusal) => name_problem(&shared, &name, refusal),
                Ok(()) => error.into(),
            }
        })?;
        let Adopted { tables, rows, notes } = &adopted[0];
        tracing::info!(locality = name.as_str(), rows, "adopted a database");
        let reply = json!({"name": name.as_str(), "tables": tables, "rows": rows, "notes": notes});
        Ok((StatusCode::CREATED, json_reply(&reply)).into_response())
    };
    service.changes.run(work).await
}

/// Writes the body to a file in the data folder.
async fn receive(service: &Service, request: Request) -> Reply<TempPath> {
    let mut body = body::Incoming::new(service, request, service.limits.max_import)?;
    let mut file = service.core.folder.unfinished_file()?;
    while let Some(part) = body.next().await? {
        let write = move || match file.write_all(&part) {
            Ok(()) => Ok(file),
            Err(error) => Err(Error::storage(file.path(), error).into()),
        };
        file = service.workers.run(write).await?;
    }
    Ok(file.into_temp_path())
}

fn locality(parameter: &str, json: Option<&Json>) -> Reply<Option<Loc>> {
    match json {
        None | Some(Json::Null) => Ok(None),
        Some(Json::String(name)) => Ok(Some(Loc::new(name))),
        Some(_) => {
            Err(Problem::of_parameter(parameter, format!("the parameter `{parameter}` must be a string")))
        }
    }
}

pub(crate) async fn remove(State(service): Shared, name: Names<String>, uri: Uri) -> Reply {
    let Path(name) = name?;
    Query::of(&uri, &[])?;
    let locality = service.public_locality(&name)?;
    let (shared, permits) = (Arc::clone(&service), service.changes_at(&locality));
    let work = move || {
        shared.check_open()?;
        // Another request may have removed it meanwhile.
        shared.public_locality(&name)?;
        let kept = localities::remove(&shared.core, locality);
        let kept = kept.map_err(|error| Problem::of_refusal(error, Code::Conflict))?;
        tracing::info!(locality = name, kept = &*kept.to_string_lossy(), "removed a locality");
        Ok(StatusCode::NO_CONTENT.into_response())
    };
    permits.run(work).await
}
