//! `POST /localities` and `DELETE /localities/{name}`.

use std::sync::Arc;

use axum::extract::{Path, Request, State};
use axum::http::{StatusCode, Uri};
use axum::response::IntoResponse as _;
use serde_json::{Value as Json, json};

use super::{Names, Shared, json_reply};
use crate::error::ErrorKind;
use crate::http::body;
use crate::http::problem::{Code, Problem, Reply};
use crate::http::query::Query;
use crate::http::service::Service;
use crate::net::block_on;
use crate::value::Loc;

pub(super) async fn add(State(service): Shared, request: Request) -> Reply {
    Query::of(request.uri(), &[])?;
    let body = body::read_json(&service, request).await?;
    let shared = Arc::clone(&service);
    service.changes.run(move || create(&shared, body.as_ref())).await
}

fn create(service: &Service, body: &[u8]) -> Reply {
    let members = body::members(body, &["name", "like"])?;
    let name = locality("name", members[0].as_ref())?
        .ok_or_else(|| Problem::of_parameter("name", "the parameter `name` is missing"))?;
    let like = locality("like", members[1].as_ref())?;
    if let Some(Err(error)) = like.as_ref().map(|like| service.core.public(like)) {
        return Err(Problem::of_parameter("like", error.for_parameter("like").message()));
    }
    service.check_open()?;
    match block_on(Arc::clone(&service.core).add_localities(vec![name.clone()], like.clone())) {
        Ok(()) => {
            tracing::info!(
                locality = name.as_str(),
                like = like.as_ref().map(Loc::as_str),
                "added a locality"
            );
            Ok((StatusCode::CREATED, json_reply(&json!({"name": name.as_str()}))).into_response())
        }
        Err(error) if error.kind() == ErrorKind::Refused => {
            let existing = service.core.directory.names();
            let is_taken = existing.iter().any(|other| other.as_str().eq_ignore_ascii_case(name.as_str()));
            let code = if is_taken { Code::Conflict } else { Code::Refused };
            Err(Problem::of_parameter("name", error.message()).coded(code))
        }
        Err(error) => Err(error.into()),
    }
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

pub(super) async fn remove(State(service): Shared, name: Names<String>, uri: Uri) -> Reply {
    let Path(name) = name?;
    Query::of(&uri, &[])?;
    let shared = Arc::clone(&service);
    let work = move || {
        shared.check_open()?;
        let locality = shared.public_locality(&name)?;
        match shared.core.remove_locality(locality) {
            Ok(kept) => {
                tracing::info!(locality = name, kept = &*kept.to_string_lossy(), "removed a locality");
                Ok(StatusCode::NO_CONTENT.into_response())
            }
            Err(error) if error.kind() == ErrorKind::Refused => {
                Err(Problem::from(error).coded(Code::Conflict))
            }
            Err(error) => Err(error.into()),
        }
    };
    service.changes.run(work).await
}
