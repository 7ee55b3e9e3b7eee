//! Decides who may use the service.
//!
//! With a token, whoever has it. Without one, whoever can reach the loopback
//! interface, except a web page of another origin in a browser on this machine.

use std::net::IpAddr;

use axum::http::uri::Authority;
use axum::http::{HeaderMap, header};
use subtle::{Choice, ConstantTimeEq as _};

use super::problem::{Code, Problem, Reply};

/// Has no `Debug` and no `Display`, so that it cannot reach a log.
pub(crate) struct Token(Vec<u8>);

impl Token {
    pub const VARIABLE: &str = "KDB_TOKEN";

    pub fn from_environment() -> Result<Option<Self>, String> {
        let Some(text) = std::env::var_os(Self::VARIABLE) else { return Ok(None) };
        let bytes = text.into_encoded_bytes();
        // An empty one is most likely a secret that failed to load, which must not open the service.
        if bytes.is_empty() || !bytes.iter().all(u8::is_ascii_graphic) {
            return Err(format!(
                "{} must be one or more visible ASCII characters, with no space; `openssl rand -hex 32` makes one",
                Self::VARIABLE
            ));
        }
        Ok(Some(Self(bytes)))
    }

    pub(super) fn check(&self, headers: &HeaderMap) -> Reply<()> {
        let credentials = headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok());
        let detail = match credentials.and_then(|credentials| credentials.split_once(' ')) {
            Some((scheme, offered)) if scheme.eq_ignore_ascii_case("Bearer") => {
                if self.equals(offered.trim_start().as_bytes()) {
                    return Ok(());
                }
                "the token is wrong"
            }
            _ => "this route needs the header `Authorization: Bearer TOKEN`",
        };
        Err(Problem::new(Code::Unauthorized, detail))
    }

    /// Its time depends on the length of `offered` alone. Comparing the slices would give away the token's.
    fn equals(&self, offered: &[u8]) -> bool {
        let pairs = offered.iter().zip(self.0.iter().cycle());
        let same_length: Choice = offered.len().ct_eq(&self.0.len());
        pairs.fold(same_length, |same, (left, right)| same & left.ct_eq(right)).into()
    }
}

/// A page whose own name resolves to 127.0.0.1 counts as same-origin, and only `Host` gives it away.
pub(super) fn check_host(headers: &HeaderMap) -> Reply<()> {
    let is_local = |value: &header::HeaderValue| {
        Authority::try_from(value.as_bytes()).is_ok_and(|authority| {
            let host = authority.host();
            host.eq_ignore_ascii_case("localhost")
                || host.trim_matches(['[', ']']).parse().is_ok_and(is_loopback)
        })
    };
    // A browser always sends one.
    if headers.get_all(header::HOST).iter().all(is_local) {
        return Ok(());
    }
    let detail = "without KDB_TOKEN, the `Host` header must be `localhost` or a loopback address";
    Err(Problem::new(Code::ForeignOrigin, detail))
}

pub(super) fn check_origin(headers: &HeaderMap) -> Reply<()> {
    let host = headers.get(header::HOST).map(|host| host.as_bytes());
    let is_own = |origin: &header::HeaderValue| {
        let authority = origin.as_bytes().strip_prefix(b"http://");
        authority.zip(host).is_some_and(|(authority, host)| authority.eq_ignore_ascii_case(host))
    };
    // A browser sends no `Origin` when it loads an image or a script, but it does send this.
    let is_foreign =
        headers.get("sec-fetch-site").is_some_and(|site| site != "same-origin" && site != "none");
    if !is_foreign && headers.get_all(header::ORIGIN).iter().all(is_own) {
        return Ok(());
    }
    let detail = "without KDB_TOKEN, a page of another origin may not use the service";
    Err(Problem::new(Code::ForeignOrigin, detail))
}

pub(super) fn is_loopback(address: IpAddr) -> bool {
    address.to_canonical().is_loopback()
}
