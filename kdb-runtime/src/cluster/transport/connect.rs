//! Connects to a NATS server, and signs in.

use std::sync::Arc;
use std::time::{Duration, Instant};

use async_nats::{Client, ConnectErrorKind, ConnectOptions, Event, ServerAddr};
use futures_lite::future;
use percent_encoding::percent_decode_str;
use tokio::sync::Notify;

use crate::cluster::options::NodeOptions;
use crate::error::{Error, ErrorKind, Result};

/// How long a node that starts keeps trying a server that does not answer.
pub(crate) const START_TIMEOUT: Duration = Duration::from_secs(10);

/// Connects, and keeps trying for a while if the server is not up.
pub(super) async fn dial(node: &NodeOptions, inbox: &str, reconnected: &Arc<Notify>) -> Result<Client> {
    let servers =
        node.url.split(',').map(|url| url.trim().parse()).collect::<std::io::Result<Vec<ServerAddr>>>();
    // Not the URL itself, which may hold a password.
    let servers =
        servers.map_err(|error| Error::refused(format!("{error}; it is like nats://127.0.0.1:4222")))?;
    let names: Vec<_> = servers.iter().map(|server| format!("{}:{}", server.host(), server.port())).collect();
    let (names, started) = (names.join(", "), Instant::now());
    for attempt in 0.. {
        let options = sign_in(node, &servers)?
            .name(format!("kdb {}", node.net))
            .custom_inbox_prefix(inbox)
            // So that a connection which has died in silence is noticed within a lease or two.
            .ping_interval(Duration::from_secs(5))
            .reconnect_delay_callback(|attempts| {
                Duration::from_millis(50 * attempts.saturating_sub(1).min(10) as u64)
            })
            .event_callback(on_event(reconnected));
        let error = match options.connect(&servers[..]).await {
            Ok(client) => return Ok(client),
            Err(error) => error,
        };
        let problem = format!("cannot connect to the NATS server at {names}: {error}");
        let is_about_tls = ["certificate", "alert"].iter().any(|word| problem.contains(word));
        match error.kind() {
            ConnectErrorKind::Authentication | ConnectErrorKind::AuthorizationViolation => {
                return Err(Error::refused(format!(
                    "{problem}; put USER:PASSWORD@ in the URL, or give `--nats-credentials`"
                )));
            }
            ConnectErrorKind::Io | ConnectErrorKind::TimedOut | ConnectErrorKind::Dns if !is_about_tls => {}
            _ => return Err(Error::refused(problem)),
        }
        if started.elapsed() > START_TIMEOUT {
            return Err(Error::new(ErrorKind::Unreachable, problem));
        } else if attempt == 0 {
            tracing::warn!("{problem}; trying for {} seconds", START_TIMEOUT.as_secs());
        }
        tokio::time::sleep(Duration::from_millis(200)).await;
    }
    unreachable!("the timeout runs out first")
}

fn sign_in(node: &NodeOptions, servers: &[ServerAddr]) -> Result<ConnectOptions> {
    let unreadable =
        |file: &std::path::Path, error| Error::refused(format!("cannot use `{}`: {error}", file.display()));
    let decoded = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let mut options = match servers.iter().find_map(|server| Some((server.username()?, server.password()))) {
        Some((user, Some(password))) => {
            ConnectOptions::with_user_and_password(decoded(user), decoded(password))
        }
        Some((token, None)) => ConnectOptions::with_token(decoded(token)),
        None => ConnectOptions::new(),
    };
    if let Some(file) = &node.credentials {
        let text = std::fs::read_to_string(file).map_err(|error| unreadable(file, error))?;
        options = if text.trim_start().starts_with("SU") {
            options.nkey(text.trim().to_owned())
        } else {
            options.credentials(&text).map_err(|error| unreadable(file, error))?
        };
    }
    // The client reads these at each connection, and would not say which one it lacks.
    for file in
        node.root_certificates.iter().chain(node.client_certificate.iter().flat_map(|(one, key)| [one, key]))
    {
        std::fs::File::open(file).map_err(|error| unreadable(file, error))?;
    }
    if let Some(file) = &node.root_certificates {
        options = options.add_root_certificates(file.clone()).require_tls(true);
    }
    if let Some((certificate, key)) = &node.client_certificate {
        options = options.add_client_certificate(certificate.clone(), key.clone()).require_tls(true);
    }
    Ok(options)
}

fn on_event(reconnected: &Arc<Notify>) -> impl Fn(Event) -> future::Ready<()> + Send + Sync + use<> {
    let (reconnected, was_lost) = (Arc::clone(reconnected), parking_lot::Mutex::new(false));
    move |event| {
        match event {
            Event::Disconnected if !std::mem::replace(&mut *was_lost.lock(), true) => {
                tracing::warn!("lost the connection to the NATS server");
            }
            Event::Connected if std::mem::take(&mut *was_lost.lock()) => {
                tracing::info!("connected to the NATS server again");
                reconnected.notify_waiters();
            }
            Event::ServerError(error) => {
                tracing::warn!(cause = error.to_string(), "the NATS server complains")
            }
            _ => {}
        }
        future::ready(())
    }
}
