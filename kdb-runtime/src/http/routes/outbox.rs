//! `GET /outbox` and `DELETE /outbox/{loc}`, which only a node has.

use std::sync::Arc;

use axum::extract::{Path, State};
use axum::http::Uri;
use serde_json::{Value as Json, json};

use super::common::{Names, Shared, json_reply};
use crate::engine::remote::Outboxes;
use crate::error::Error;
use crate::http::problem::{Code, Problem, Reply};
use crate::http::query::Query;
use crate::store::outbox::Outbox;
use crate::value::{Loc, quoted};

pub(crate) async fn list(State(service): Shared, uri: Uri) -> Reply {
    Query::of(&uri, &[])?;
    let core = Arc::clone(&service.core);
    let list = async move { core.remote().ok_or_else(Error::moved)?.outboxes().await };
    let Outboxes { here, at_server } = service.core.offload(list).await?;
    let describe = |(from, outbox): &(Loc, Outbox)| {
        json!({
            "from": from.as_str(),
            "to": outbox.target.as_str(),
            "evals": outbox.messages,
            "age_ms": u64::try_from(outbox.age.as_millis()).unwrap_or(u64::MAX),
            "other_version": outbox.is_foreign,
        })
    };
    let at_server: Json = at_server.iter().map(Loc::as_str).collect();
    Ok(json_reply(&json!({"outboxes": here.iter().map(describe).collect::<Json>(), "at_server": at_server})))
}

pub(crate) async fn drop_evals(State(service): Shared, name: Names<String>, uri: Uri) -> Reply {
    let Path(name) = name?;
    Query::of(&uri, &[])?;
    let (core, target) = (Arc::clone(&service.core), Loc::new(&name));
    let work = async move { core.remote().ok_or_else(Error::moved)?.drop_evals(&target).await };
    let dropped = service.core.offload(work).await?;
    let dropped = dropped.ok_or_else(|| {
        Problem::new(Code::NotFound, format!("no `eval` is on its way to {}", quoted(&name)))
    })?;
    tracing::warn!(target = name, dropped, "an operator dropped `eval`s");
    Ok(json_reply(&json!({"dropped": dropped})))
}
