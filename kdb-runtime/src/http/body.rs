//! Reads the body of a request, within the limits on its size, its pace and its depth.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody as _};
use axum::extract::Request;
use axum::http::header;
use futures_lite::future::poll_fn;
use serde::de::{Deserialize, Deserializer as _, MapAccess, Visitor};
use tokio::time::{Instant, timeout_at};

use super::limits::{MAX_JSON_DEPTH, Size};
use super::memory::Buffer;
use super::problem::{Code, Problem, Reply, unknown};
use super::service::Service;

/// Each of these earns a client one more second, so it cannot hold a connection with a trickle.
const MIN_BYTES_PER_SECOND: f64 = 1024.0;

pub(super) async fn read(service: &Service, request: Request, limit: Size) -> Reply<Buffer> {
    let mut body = Incoming::new(service, request, limit)?;
    let mut buffer = Buffer::new(&service.budget, limit, Code::BodyTooLarge);
    while let Some(part) = body.next().await? {
        buffer.push(part)?;
    }
    Ok(buffer)
}

/// Reads a body that is JSON or empty.
///
/// A page of another origin can send a form or plain text unasked, but not this content type.
pub(super) async fn read_json(service: &Service, request: Request) -> Reply<Buffer> {
    if media_type(&request).is_some() || !request.body().is_end_stream() {
        require_media_type(&request, "application/json")?;
    }
    read(service, request, service.limits.max_body).await
}

/// A body as it arrives.
pub(super) struct Incoming {
    body: Body,
    consumed: Option<Consumed>,
    limit: Size,
    timeout: Duration,
    started: Instant,
    length: usize,
}

impl Incoming {
    pub fn new(service: &Service, request: Request, limit: Size) -> Reply<Self> {
        let (consumed, timeout) = (request.extensions().get().cloned(), service.limits.client_timeout);
        let incoming =
            Self { body: request.into_body(), consumed, limit, timeout, started: Instant::now(), length: 0 };
        incoming.check_length(usize::try_from(incoming.body.size_hint().lower()).unwrap_or(usize::MAX))?;
        Ok(incoming)
    }

    /// The next part, or `None` at the end.
    pub async fn next(&mut self) -> Reply<Option<Bytes>> {
        let earned = Duration::from_secs_f64(self.length as f64 / MIN_BYTES_PER_SECOND);
        let deadline = Instant::now().min(self.started + earned) + self.timeout;
        match timeout_at(deadline, poll_fn(|context| Pin::new(&mut self.body).poll_frame(context))).await {
            Ok(None) => {
                self.consumed.as_ref().inspect(|consumed| consumed.0.store(true, Ordering::Relaxed));
                Ok(None)
            }
            Ok(Some(Ok(frame))) => {
                let part = frame.into_data().unwrap_or_default();
                self.length += part.len();
                self.check_length(self.length).map(|()| Some(part))
            }
            Ok(Some(Err(error))) => Err(Problem::new(Code::Refused, format!("the body is broken: {error}"))),
            Err(_) => Err(Problem::new(Code::SlowClient, "the body did not arrive in time")),
        }
    }

    fn check_length(&self, length: usize) -> Reply<()> {
        if length <= self.limit.0 {
            return Ok(());
        }
        Err(Problem::new(Code::BodyTooLarge, format!("the body is larger than the limit of {}", self.limit)))
    }
}

/// Gives the member for each of `names` in a JSON object, and refuses any other. No text is an empty object.
pub(super) fn members<'j, T: Deserialize<'j> + Clone>(
    text: &'j [u8],
    names: &[&str],
) -> Reply<Vec<Option<T>>> {
    let mut members = Members { names, values: vec![None; names.len()], refusal: None };
    if text.trim_ascii().is_empty() {
        return Ok(members.values);
    }
    check_depth(text)?;
    let mut reader = serde_json::Deserializer::from_slice(text);
    match reader.deserialize_map(&mut members).and_then(|()| reader.end()) {
        Ok(()) => Ok(members.values),
        Err(error) => Err(members.refusal.unwrap_or_else(|| {
            // The message of a wrong type would quote the whole body.
            let cause = if error.is_data() { String::new() } else { format!(": {error}") };
            Problem::new(Code::Refused, format!("the body is not a JSON object{cause}"))
        })),
    }
}

pub(super) fn check_depth(text: &[u8]) -> Reply<()> {
    let (mut depth, mut in_string, mut bytes) = (0_usize, false, text.iter());
    while let Some(byte) = bytes.next() {
        match (byte, in_string) {
            (b'"', _) => in_string = !in_string,
            (b'\\', true) => _ = bytes.next(),
            (b'[' | b'{', false) if depth == MAX_JSON_DEPTH => {
                let detail = format!("the JSON nests deeper than the limit of {MAX_JSON_DEPTH}");
                return Err(Problem::new(Code::TooDeep, detail));
            }
            (b'[' | b'{', false) => depth += 1,
            (b']' | b'}', false) => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    Ok(())
}

/// Unlike a map, it notices a member that is given twice.
struct Members<'n, T> {
    names: &'n [&'n str],
    values: Vec<Option<T>>,
    refusal: Option<Problem>,
}

impl<'de, T: Deserialize<'de>> Visitor<'de> for &mut Members<'_, T> {
    type Value = ();

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        while let Some(name) = map.next_key::<String>()? {
            self.refusal = Some(match self.names.iter().position(|known| *known == name) {
                Some(index) if self.values[index].is_none() => match map.next_value() {
                    Ok(value) => {
                        self.values[index] = Some(value);
                        continue;
                    }
                    Err(error) => {
                        Problem::of_parameter(&name, format!("the parameter `{name}` is not JSON: {error}"))
                    }
                },
                Some(_) => Problem::of_parameter(&name, format!("the parameter `{name}` is given twice")),
                None => unknown("parameter", &name, self.names),
            });
            return Err(serde::de::Error::custom("refused"));
        }
        Ok(())
    }
}

/// Whether a request's body has been read to its end. If not, hyper closes the connection after the reply.
#[derive(Clone)]
pub(super) struct Consumed(Arc<AtomicBool>);

impl Consumed {
    pub fn track(request: &mut Request) -> Self {
        let consumed = Self(Arc::new(AtomicBool::new(request.body().is_end_stream())));
        request.extensions_mut().insert(consumed.clone());
        consumed
    }

    pub fn get(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

/// The content type, in lower case and without its parameters.
pub(super) fn media_type(request: &Request) -> Option<String> {
    let value = String::from_utf8_lossy(request.headers().get(header::CONTENT_TYPE)?.as_bytes());
    value.split(';').next().map(|name| name.trim().to_ascii_lowercase())
}

pub(super) fn require_media_type(request: &Request, name: &str) -> Reply<()> {
    if media_type(request).as_deref() == Some(name) {
        return Ok(());
    }
    Err(Problem::new(Code::WrongMediaType, format!("send the header `Content-Type: {name}`")))
}

/// The `charset` parameter of the content type.
pub(super) fn charset(request: &Request) -> Option<&str> {
    let parameters = request.headers().get(header::CONTENT_TYPE)?.to_str().ok()?.split(';');
    let mut pairs = parameters.filter_map(|parameter| parameter.trim().split_once('='));
    pairs.find(|(name, _)| name.eq_ignore_ascii_case("charset")).map(|(_, value)| value.trim_matches('"'))
}
