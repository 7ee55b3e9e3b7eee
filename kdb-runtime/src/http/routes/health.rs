//! `GET /health`.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::Response;
use serde_json::json;

use super::common::{Shared, json_reply};
use crate::engine::admin;
use crate::error::Error;
use crate::http::service::Service;
use crate::value::Loc;

/// How many localities a reply or the metrics name.
pub(super) const MAX_NAMED: usize = 100;

/// The status is 200 even so: the other localities serve, and a restart would mend nothing.
pub(crate) async fn health(State(service): Shared, headers: HeaderMap) -> Response {
    let outages = outages(&service).await;
    if outages.is_empty() {
        return json_reply(&json!({"status": "ok"}));
    }
    let mut health = json!({"status": "degraded", "out_of_service": outages.len()});
    if service.token.as_ref().is_none_or(|token| token.check(&headers).is_ok()) {
        let named = outages.iter().take(MAX_NAMED);
        health["details"] =
            named.map(|(name, cause)| json!({"locality": name.as_str(), "cause": cause.message()})).collect();
    }
    json_reply(&health)
}

/// A look at the files that takes long goes on, and shows in a later reply.
pub(crate) async fn outages(service: &Service) -> Vec<(Loc, Error)> {
    const TIMEOUT: Duration = Duration::from_millis(250);
    let core = &service.core;
    let inspected =
        tokio::time::timeout(TIMEOUT, core.offload(admin::health::out_of_service(Arc::clone(core)))).await;
    inspected.unwrap_or_else(|_| core.folder.outages.list())
}
