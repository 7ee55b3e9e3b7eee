//! The connection to NATS, the thread that serves it, and the subjects of one net.

use std::fmt::Display;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_nats::connection::State;
use async_nats::{
    Client, ConnectErrorKind, ConnectOptions, Event, Request, RequestErrorKind, ServerAddr, Subject,
};
use bytes::Bytes;
use futures_lite::future;
use percent_encoding::percent_decode_str;
use tokio::runtime::{Handle, Runtime};
use tokio::sync::{Notify, watch};

use super::NodeOptions;
use crate::error::{Error, ErrorKind, Result};
use crate::value::{Loc, quoted};

/// Changes whenever nodes of two releases could misread each other.
const PROTOCOL: u32 = 2;
/// How long a node that starts keeps trying a server that does not answer.
pub(super) const START_PATIENCE: Duration = Duration::from_secs(10);
/// How long a live node may take over a message that needs no work.
pub(super) const PING_PATIENCE: Duration = Duration::from_secs(1);

pub(super) struct Link {
    pub client: Client,
    pub subjects: Subjects,
    /// Random, and new at each start.
    pub session: String,
    /// Rung when the connection is back. What was sent before may be lost.
    pub reconnected: Arc<Notify>,
    is_closed: watch::Sender<bool>,
    thread: Thread,
}

/// Every subject starts with `kdb.NET.`, so a NATS user can be confined to one net.
pub(super) struct Subjects {
    pub net: String,
    /// The program's fingerprint with the protocol. Nodes that differ in it never hear each other's requests.
    pub version: String,
}

impl Subjects {
    pub fn of(&self, rest: impl Display) -> String {
        format!("kdb.{}.{rest}", self.net)
    }

    pub fn host(&self, locality: &Loc) -> Subject {
        self.of(format_args!("at.{}.{locality}", self.version)).into()
    }

    pub fn node(&self, session: &str, rest: impl Display) -> Subject {
        self.of(format_args!("node.{session}.{rest}")).into()
    }

    /// What follows `kdb.NET.KIND.` in a subject.
    pub fn after<'s>(&self, kind: &str, subject: &'s str) -> Option<&'s str> {
        ["kdb", &self.net, kind]
            .iter()
            .try_fold(subject, |rest, token| rest.strip_prefix(token)?.strip_prefix('.'))
    }
}

/// What came of a message that expects one reply.
pub(super) enum Echo {
    Reply(Bytes),
    /// The server knows of no subscriber.
    Nobody,
    Silence,
}

impl Link {
    pub async fn connect(node: &NodeOptions, fingerprint: &str) -> Result<Self> {
        let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-');
        if !(1..=64).contains(&node.net.len()) || !node.net.bytes().all(is_allowed) {
            let name = quoted(&node.net);
            return Err(Error::refused(format!(
                "{name} cannot name a net: use 1 to 64 ASCII letters, digits, `_` and `-`"
            )));
        }
        let subjects = Subjects { net: node.net.clone(), version: format!("{PROTOCOL}-{fingerprint}") };
        let (thread, reconnected) = (Thread::start()?, Arc::new(Notify::new()));
        let client = thread.within(dial(node, &subjects, &reconnected)).await?;
        if !client.is_server_compatible(2, 10, 0) {
            let version = quoted(&client.server_info().version);
            return Err(Error::refused(format!(
                "the NATS server has version {version}, and 2.10 or later is needed"
            )));
        }
        // Seeded by the operating system, unlike `fastrand`.
        let random = || std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), Instant::now());
        let session = format!("{:016x}{:08x}", random(), random() as u32);
        Ok(Self { client, subjects, session, reconnected, is_closed: watch::Sender::new(false), thread })
    }

    pub fn is_connected(&self) -> bool {
        self.client.connection_state() == State::Connected
    }

    /// How many bytes of data a message takes, with room left for its first line.
    pub fn capacity(&self) -> usize {
        self.client.max_payload().min(1 << 20).saturating_sub(512).max(64)
    }

    /// Lets a future use Tokio's timers, on whichever thread polls it.
    pub async fn within<T>(&self, work: impl Future<Output = T>) -> T {
        self.thread.within(work).await
    }

    pub async fn sleep(&self, duration: Duration) {
        self.within(async { tokio::time::sleep(duration).await }).await;
    }

    /// `None` if `work` has not ended in time.
    pub async fn timeout<T>(&self, duration: Duration, work: impl Future<Output = T>) -> Option<T> {
        self.within(async { tokio::time::timeout(duration, work).await.ok() }).await
    }

    /// `None` if the link closes first.
    pub fn unless_closed<T, F: Future<Output = T>>(
        &self,
        work: F,
    ) -> impl Future<Output = Option<T>> + use<T, F> {
        let mut is_closed = self.is_closed.subscribe();
        let closed = async move { is_closed.wait_for(|is_closed| *is_closed).await.ok().and(None) };
        future::or(closed, async { Some(work.await) })
    }

    /// Runs `work`, which must never block, on the link's thread until the link closes.
    pub fn spawn(&self, work: impl Future<Output = ()> + Send + 'static) -> tokio::task::AbortHandle {
        self.thread.handle.spawn(self.unless_closed(work)).abort_handle()
    }

    /// Sends a message that may be lost. It is dropped at once while there is no connection.
    pub async fn send(&self, subject: Subject, reply: Option<Subject>, payload: Bytes) {
        let publish = async {
            match reply {
                Some(reply) => self.client.publish_with_reply(subject, reply, payload).await,
                None => self.client.publish(subject, payload).await,
            }
        };
        if self.is_connected() {
            self.timeout(PING_PATIENCE, publish).await;
        }
    }

    pub async fn request(&self, subject: Subject, payload: Bytes, patience: Duration) -> Echo {
        if !self.is_connected() {
            return Echo::Silence;
        }
        let request = self.client.send_request(subject, Request::new().payload(payload).timeout(None));
        // Boxed, since each future that may ask a node would hold several copies of it.
        match self.timeout(patience, Box::pin(request)).await {
            Some(Ok(reply)) => Echo::Reply(reply.payload),
            Some(Err(error)) if error.kind() == RequestErrorKind::NoResponders => Echo::Nobody,
            _ => Echo::Silence,
        }
    }

    /// Whether the node that started with this [`Link::session`] is running and answers.
    pub async fn is_alive(&self, session: &str) -> bool {
        matches!(
            self.request(self.subjects.node(session, "ping"), Bytes::new(), PING_PATIENCE).await,
            Echo::Reply(_)
        )
    }

    /// Ends the tasks, and with them the subscriptions.
    pub fn close(&self) {
        self.is_closed.send_replace(true);
    }
}

/// Connects, and keeps trying for a while if the server is not up.
async fn dial(node: &NodeOptions, subjects: &Subjects, reconnected: &Arc<Notify>) -> Result<Client> {
    let servers =
        node.url.split(',').map(|url| url.trim().parse()).collect::<std::io::Result<Vec<ServerAddr>>>();
    // Not the URL itself, which may hold a password.
    let servers =
        servers.map_err(|error| Error::refused(format!("{error}; it is like nats://127.0.0.1:4222")))?;
    let names: Vec<_> = servers.iter().map(|server| format!("{}:{}", server.host(), server.port())).collect();
    let (names, started) = (names.join(", "), Instant::now());
    for attempt in 0.. {
        let options = sign_in(node, &servers)?
            .name(format!("kdb {}", subjects.net))
            .custom_inbox_prefix(subjects.of("inbox"))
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
        if started.elapsed() > START_PATIENCE {
            return Err(Error::new(ErrorKind::Unreachable, problem));
        } else if attempt == 0 {
            tracing::warn!("{problem}; trying for {} seconds", START_PATIENCE.as_secs());
        }
        tokio::time::sleep(Duration::from_millis(200)).await;
    }
    unreachable!("the patience runs out first")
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

/// A Tokio runtime that never calls SQLite, so that a long query cannot cost the node its lease.
struct Thread {
    handle: Handle,
    runtime: Option<Runtime>,
}

impl Thread {
    fn start() -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .thread_name("kdb-nats")
            .enable_all()
            .build();
        let runtime = runtime.map_err(|error| Error::fault(format!("cannot start a thread: {error}")))?;
        Ok(Self { handle: runtime.handle().clone(), runtime: Some(runtime) })
    }

    async fn within<T>(&self, work: impl Future<Output = T>) -> T {
        let mut work = pin!(work);
        future::poll_fn(|context| {
            let _entered = self.handle.enter();
            work.as_mut().poll(context)
        })
        .await
    }
}

/// The last owner may be one of its own tasks, which must not wait for itself.
impl Drop for Thread {
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}
