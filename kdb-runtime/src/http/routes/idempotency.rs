//! The header `Idempotency-Key` of a call, and the reply to a request that has one.

use axum::http::{HeaderMap, HeaderValue};
use axum::response::IntoResponse as _;
use base64::prelude::{BASE64_STANDARD, Engine as _};
use sha2::{Digest as _, Sha256};

use super::common::json_text;
use crate::engine::Procedure;
use crate::engine::entry::keyed_call::StoredReply;
use crate::http::problem::{Code, Problem, Reply};
use crate::http::service::Service;
use crate::spec::Argument;
use crate::store::idempotency::{IdempotencyKey, KeyedOutcome};
use crate::value::{Loc, json_array};

pub(crate) const HEADER: &str = "Idempotency-Key";
pub(crate) const MAX_KEY_BYTES: usize = 255;

/// The standard puts a key in quotes, and most clients do not.
pub(super) fn read(headers: &HeaderMap) -> Reply<Option<String>> {
    let mut values = headers.get_all(HEADER).iter();
    let Some(value) = values.next() else { return Ok(None) };
    let text = value.to_str().ok().filter(|_| values.next().is_none());
    let key = text.map(|text| text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(text));
    let refusal = || {
        let detail = format!("give one `{HEADER}`, of 1 to {MAX_KEY_BYTES} printable ASCII characters");
        Problem::of_parameter(HEADER, detail)
    };
    key.filter(|key| (1..=MAX_KEY_BYTES).contains(&key.len()))
        .map(|key| Some(key.to_owned()))
        .ok_or_else(refusal)
}

/// Two requests are the same if their values are, however the JSON is spelled.
pub(super) fn key(text: &str, at: &Loc, procedure: &Procedure, arguments: &[Argument]) -> IdempotencyKey {
    let digest = Sha256::new().chain_update(procedure.name).chain_update(json_array(&arguments)).finalize();
    IdempotencyKey { name: json_array(&(at, text)), request: BASE64_STANDARD.encode(digest) }
}

pub(super) fn reply(service: &Service, procedure: &Procedure, outcome: KeyedOutcome) -> Reply {
    let (text, is_repeat) = match outcome {
        KeyedOutcome::First(text) => (text, false),
        KeyedOutcome::Repeated(text) => (text, true),
        KeyedOutcome::InProgress => {
            return Err(Problem::new(
                Code::InProgress,
                "the first call with this key is still running; ask again",
            ));
        }
        KeyedOutcome::Interrupted => {
            let detail = "the first call with this key was cut short after a write, and the steps that it had taken stay";
            return Err(Problem::new(Code::Interrupted, detail));
        }
        KeyedOutcome::Reused => {
            return Err(Problem::new(
                Code::KeyReused,
                "this key was used for another procedure, or other arguments",
            ));
        }
    };
    let problem = match StoredReply::parse(text) {
        StoredReply::Rows(rows) => {
            let mut response = json_text(rows.into()).into_response();
            if is_repeat {
                response.headers_mut().insert("idempotent-replayed", HeaderValue::from_static("true"));
            }
            return Ok(response);
        }
        StoredReply::TooLarge => Problem::new(
            Code::ResultTooLarge,
            format!("the result is larger than the limit of {}", service.limits.max_result),
        ),
        StoredReply::Failed(error) => error.into(),
        StoredReply::Fault(message, None) => Problem::new(Code::Fault, message),
        StoredReply::Fault(message, Some((file, line, source))) => {
            Problem::at(Code::Fault, &message, (&file, line, &source))
        }
    };
    if problem.code == Code::Fault && !is_repeat {
        tracing::error!(procedure = procedure.name, cause = problem.detail, "fault");
    }
    Err(problem)
}
