//! What the routes share: their extractors, and replies in JSON.

use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::http::header;
use axum::response::{IntoResponse, Response};
use serde_json::{Value as Json, json};

use crate::http::service::Service;

/// How many rows or processes a page has, unless the request says.
pub(crate) const DEFAULT_PAGE: usize = 1000;

pub(crate) type Shared = State<Arc<Service>>;

/// The names in a route's path.
pub(super) type Names<T> = Result<Path<T>, PathRejection>;

pub(super) fn json_reply(json: &Json) -> Response {
    json_text(json.to_string().into())
}

pub(crate) fn json_text(text: Bytes) -> Response {
    ([(header::CONTENT_TYPE, "application/json")], text).into_response()
}

/// The end of a page: the close of its array, and the cursor for the next one.
pub(super) fn page_end(next: Option<impl ToString>) -> String {
    format!("],\"next\":{}}}", json!(next.map(|next| next.to_string())))
}
