//! Errors as RFC 9457 problem documents.

use axum::extract::rejection::PathRejection;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde_json::{Map, Value as Json, json};

use crate::error::{Error, ErrorKind};
use crate::value::quoted;

pub(super) const MEDIA_TYPE: &str = "application/problem+json";

macro_rules! codes {
    ($($code:ident $status:ident $name:literal,)*) => {
        /// What went wrong, for a client to act on. `docs/http.md` explains each.
        #[derive(Clone, Copy, PartialEq)]
        pub enum Code { $($code),* }

        impl Code {
            pub const ALL: &[Self] = &[$(Self::$code),*];

            pub fn name(self) -> &'static str {
                match self { $(Self::$code => $name),* }
            }

            pub fn status(self) -> StatusCode {
                match self { $(Self::$code => StatusCode::$status),* }
            }
        }
    };
}

codes! {
    Refused BAD_REQUEST "refused",
    Unauthorized UNAUTHORIZED "unauthorized",
    ForeignOrigin FORBIDDEN "foreign-origin",
    NotFound NOT_FOUND "not-found",
    WrongMethod METHOD_NOT_ALLOWED "wrong-method",
    SlowClient REQUEST_TIMEOUT "slow-client",
    Conflict CONFLICT "conflict",
    Ended CONFLICT "ended",
    InProgress CONFLICT "in-progress",
    Interrupted CONFLICT "interrupted",
    BodyTooLarge PAYLOAD_TOO_LARGE "body-too-large",
    TooDeep PAYLOAD_TOO_LARGE "too-deep",
    ResultTooLarge PAYLOAD_TOO_LARGE "result-too-large",
    WrongMediaType UNSUPPORTED_MEDIA_TYPE "wrong-media-type",
    Failed UNPROCESSABLE_ENTITY "failed",
    KeyReused UNPROCESSABLE_ENTITY "key-reused",
    TooManyCalls TOO_MANY_REQUESTS "too-many-calls",
    Fault INTERNAL_SERVER_ERROR "fault",
    Storage INTERNAL_SERVER_ERROR "storage",
    TooManyConnections SERVICE_UNAVAILABLE "too-many-connections",
    TooManyProcesses SERVICE_UNAVAILABLE "too-many-processes",
    BuffersFull SERVICE_UNAVAILABLE "buffers-full",
    ShuttingDown SERVICE_UNAVAILABLE "shutting-down",
    Unreachable SERVICE_UNAVAILABLE "unreachable",
    Timeout GATEWAY_TIMEOUT "timeout",
}

pub(super) type Reply<T = Response> = Result<T, Problem>;

pub(crate) struct Problem {
    pub code: Code,
    pub detail: String,
    members: Map<String, Json>,
}

impl Problem {
    pub fn new(code: Code, detail: impl Into<String>) -> Self {
        Self { code, detail: detail.into(), members: Map::new() }
    }

    /// With its place in the specification.
    pub fn at(code: Code, cause: &str, (file, line, source): (&str, u32, &str)) -> Self {
        let detail = format!("{cause}, at {file}:{line}: {source}");
        Self::new(code, detail).with("file", file).with("line", line).with("source", source)
    }

    pub fn shutting_down() -> Self {
        Self::new(Code::ShuttingDown, "the service is shutting down")
    }

    /// Refuses a parameter of a procedure or of the query.
    pub fn of_parameter(name: &str, detail: impl Into<String>) -> Self {
        Self::new(Code::Refused, detail).with("parameter", name)
    }

    pub fn with(mut self, member: &str, value: impl Into<Json>) -> Self {
        self.members.insert(member.to_owned(), value.into());
        self
    }

    /// Adds a clause to the detail.
    pub fn and(self, clause: &str) -> Self {
        Self { detail: format!("{}; {clause}", self.detail), ..self }
    }

    pub fn status(&self) -> StatusCode {
        self.members.get("failure").and_then(Json::as_str).map_or(self.code.status(), status_of_failure)
    }

    /// An error that has this code if it is a refusal.
    pub fn of_refusal(error: Error, code: Code) -> Self {
        if error.kind() == ErrorKind::Refused { Self::from(error).coded(code) } else { error.into() }
    }

    /// For an error whose kind says less than its route knows.
    pub fn coded(self, code: Code) -> Self {
        Self { code, ..self }
    }
}

pub(super) fn status_of_failure(name: &str) -> StatusCode {
    match name {
        "NotFound" => StatusCode::NOT_FOUND,
        "Duplicate" | "Conflict" => StatusCode::CONFLICT,
        "Forbidden" => StatusCode::FORBIDDEN,
        _ => Code::Failed.status(),
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        let code = match error.kind() {
            ErrorKind::Refused => Code::Refused,
            ErrorKind::Failed => {
                return Self::new(Code::Failed, error.message()).with("failure", error.failure());
            }
            ErrorKind::Unreachable => Code::Unreachable,
            ErrorKind::Stopped if error.is_outcome_unknown() => Code::ShuttingDown,
            ErrorKind::Stopped => return Self::shutting_down(),
            ErrorKind::Fault if error.is_overload() => Code::TooManyProcesses,
            ErrorKind::Fault | ErrorKind::Deadlock => Code::Fault,
            ErrorKind::Storage | ErrorKind::SchemaChanged | ErrorKind::Locked => Code::Storage,
        };
        let problem = match error.site() {
            Some(site) => Self::at(code, error.message(), (site.file, site.line, site.text)),
            None => Self::new(code, error.message()),
        };
        if error.is_outcome_unknown() { problem.with("outcome", "unknown") } else { problem }
    }
}

impl From<PathRejection> for Problem {
    fn from(_: PathRejection) -> Self {
        Self::new(Code::Refused, "a name in the path is not UTF-8")
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = self.status();
        let mut document = json!({
            "type": "about:blank",
            "title": status.canonical_reason(),
            "status": status.as_u16(),
            "code": self.code.name(),
            "detail": self.detail,
        });
        // A call that has had an effect is not one to send again unthinkingly.
        let has_started = self.members.get("outcome").is_some_and(|outcome| outcome != "cancelled");
        self.members.into_iter().for_each(|(member, value)| document[member] = value);
        let mut response =
            (status, [(header::CONTENT_TYPE, MEDIA_TYPE)], document.to_string()).into_response();
        let headers = response.headers_mut();
        match status {
            StatusCode::UNAUTHORIZED => {
                headers.insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
            }
            StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE if !has_started => {
                headers.insert(header::RETRY_AFTER, HeaderValue::from_static("1"));
            }
            _ => {}
        }
        response.extensions_mut().insert(self.code);
        response
    }
}

/// Refuses a name that is none of `known`.
pub(super) fn unknown(what: &str, name: &str, known: &[&str]) -> Problem {
    const MAX_ECHOED: usize = 200;
    let known = if known.is_empty() { "none".to_owned() } else { format!("`{}`", known.join("`, `")) };
    let detail = format!("there is no {what} {}; this route takes {known}", quoted(name));
    Problem::of_parameter(&name.chars().take(MAX_ECHOED).collect::<String>(), detail)
}
