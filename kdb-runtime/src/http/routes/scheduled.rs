//! `GET /scheduled`, `POST /scheduled/{id}/retry` and `DELETE /scheduled/{id}`.

use std::collections::BTreeSet;
use std::sync::Arc;

use axum::extract::{Path, State};
use axum::http::{StatusCode, Uri};
use axum::response::IntoResponse as _;

use super::common::{DEFAULT_PAGE, Names, Shared, page_end};
use crate::datadir::scheduled::Cursor;
use crate::engine::admin::stored_calls;
use crate::error::Result;
use crate::http::problem::{Code, Problem, Reply};
use crate::http::query::Query;
use crate::http::service::Service;

/// The calls of a page are in memory together, with their arguments.
const MAX_PAGE: usize = 10_000;

pub(crate) async fn list(State(service): Shared, uri: Uri) -> Reply {
    let query = Query::of(&uri, &["limit", "after"])?;
    let limit = query.limit()?.unwrap_or(DEFAULT_PAGE).min(MAX_PAGE);
    let from =
        query.read("after", |text| Cursor::parse(text).ok_or("expected the `next` of an earlier page"))?;
    let shared = Arc::clone(&service);
    service.readers.run(move || page(&shared, from.as_ref(), limit)).await
}

fn page(service: &Service, from: Option<&Cursor>, limit: usize) -> Reply {
    let mut unread = BTreeSet::new();
    let (calls, next) = stored_calls::page(&service.core, from, limit, |holder, _| {
        unread.insert(holder.to_string());
        Ok(())
    })?;
    let mut page = service.result_buffer();
    page.push(format!("{{\"failed\":{},\"out_of_service\":", service.core.timetable.failed()))?;
    page.push_json(&unread)?;
    page.push(",\"calls\":[")?;
    for (index, call) in calls.iter().enumerate() {
        page.push(if index == 0 { "" } else { "," })?;
        page.push(call.to_json())?;
    }
    Ok(page.finish(&page_end(next.as_ref().map(Cursor::to_text))))
}

pub(crate) async fn retry(State(service): Shared, id: Names<String>, uri: Uri) -> Reply {
    let (Path(id), core) = (id?, Arc::clone(&service.core));
    Query::of(&uri, &[])?;
    service.core.offload(async move { conclude(&id, stored_calls::retry(&core, &id).await, "retried") }).await
}

pub(crate) async fn delete(State(service): Shared, id: Names<String>, uri: Uri) -> Reply {
    let (Path(id), core) = (id?, Arc::clone(&service.core));
    Query::of(&uri, &[])?;
    service
        .core
        .offload(async move { conclude(&id, stored_calls::delete(&core, &id).await, "deleted") })
        .await
}

fn conclude(id: &str, exists: Result<bool>, verb: &str) -> Reply {
    if !exists.map_err(|error| Problem::of_refusal(error, Code::Conflict))? {
        return Err(Problem::of_refusal(stored_calls::unknown(id), Code::NotFound));
    }
    tracing::info!(id, "an operator {verb} a stored call");
    Ok(StatusCode::NO_CONTENT.into_response())
}
