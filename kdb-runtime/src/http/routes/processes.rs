//! `GET /processes` and `DELETE /processes/{id}`.

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::extract::{Path, State};
use axum::http::{StatusCode, Uri};
use axum::response::IntoResponse as _;
use serde_json::{Value as Json, json};

use super::common::{DEFAULT_PAGE, Names, Shared, page_end};
use crate::engine::process::registry::Fault;
use crate::engine::{ProcessState, Waiting};
use crate::error::{Error, Site};
use crate::http::problem::{Code, Problem, Reply};
use crate::http::query::Query;
use crate::http::service::Service;
use crate::spec::Spec;
use crate::value::quoted;

pub(crate) async fn list(State(service): Shared, uri: Uri) -> Reply {
    let query = Query::of(&uri, &["limit", "after"])?;
    let (limit, after) = (query.limit()?.unwrap_or(DEFAULT_PAGE), query.after()?.unwrap_or(0));
    let shared = Arc::clone(&service);
    // Not among the readers: the list is most wanted when long queries have taken their places.
    service.workers.run(move || page(&shared, after, limit)).await
}

fn page(service: &Service, after: u64, limit: usize) -> Reply {
    let registry = &service.core.processes;
    let processes = registry.list();
    let waiting = processes.iter().filter(|process| process.waiting().is_some()).count();
    let mut page = service.result_buffer();
    page.push(format!("{{\"running\":{},\"waiting\":{waiting},\"faults\":", processes.len() - waiting))?;
    page.push_json(&registry.faults().iter().rev().map(describe_fault).collect::<Vec<_>>())?;
    page.push(",\"processes\":[")?;
    let later = &processes[processes.partition_point(|process| process.id <= after)..];
    let shown = &later[..limit.min(later.len())];
    for (index, process) in shown.iter().enumerate() {
        page.push(if index == 0 { "" } else { "," })?;
        page.push_json(&describe(process, service.core.spec()))?;
    }
    let next = shown.last().filter(|_| shown.len() < later.len());
    Ok(page.finish(&page_end(next.map(|process| process.id))))
}

pub(crate) async fn end(State(service): Shared, id: Names<String>, uri: Uri) -> Reply {
    /// How long the reply waits for a step in progress.
    const TIMEOUT: Duration = Duration::from_secs(2);
    let Path(id) = id?;
    Query::of(&uri, &[])?;
    let registry = &service.core.processes;
    let process = id.parse().ok().and_then(|id| registry.find(id));
    let process = process
        .ok_or_else(|| Problem::new(Code::NotFound, format!("there is no live process {}", quoted(&id))))?;
    process.stop(Error::stopped("an operator ended the process"));
    tracing::info!(id = process.id, procedure = process.procedure.get().copied(), "ended a process");

    let deadline = Instant::now() + TIMEOUT;
    while registry.find(process.id).is_some() {
        if Instant::now() > deadline {
            return Ok(StatusCode::ACCEPTED.into_response());
        }
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
    Ok(StatusCode::NO_CONTENT.into_response())
}

pub(crate) fn state(waiting: Option<&Waiting>) -> &'static str {
    if waiting.is_some() { "waiting" } else { "running" }
}

fn describe(process: &ProcessState, spec: &Spec) -> Json {
    let waiting = process.waiting();
    json!({
        "id": process.id,
        "procedure": process.procedure.get().copied(),
        "locality": process.here.as_str(),
        "age_ms": milliseconds_since(process.started),
        "state": state(waiting.as_ref()),
        "waits_for": waiting.as_ref().map(|waiting| waiting.describe(spec)),
        "site": waiting.as_ref().and_then(|waiting| waiting.site).map(describe_site),
    })
}

fn describe_fault(fault: &Fault) -> Json {
    json!({
        "process": fault.process,
        "procedure": fault.procedure,
        "locality": fault.locality.as_str(),
        "age_ms": milliseconds_since(fault.when),
        "message": fault.error.summary(),
        "site": fault.error.site().map(describe_site),
    })
}

fn describe_site(site: &Site) -> Json {
    json!({"file": site.file, "line": site.line, "source": site.text})
}

fn milliseconds_since(moment: Instant) -> u64 {
    u64::try_from(moment.elapsed().as_millis()).unwrap_or(u64::MAX)
}
