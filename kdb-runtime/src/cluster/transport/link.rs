//! The connection to NATS, the thread that serves it, and the subjects of one net.

use std::fmt::Display;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_nats::connection::State;
use async_nats::{Client, Request, RequestErrorKind, Subject};
use bytes::Bytes;
use futures_lite::future;
use tokio::runtime::{Handle, Runtime};
use tokio::sync::{Notify, watch};

use super::connect::dial;
use crate::cluster::options::NodeOptions;
use crate::error::{Error, Result};
use crate::value::{Loc, quoted};

pub(crate) const RETRY: Duration = Duration::from_millis(200);
/// How often a node looks for what it may have missed.
pub(crate) const ROUNDS: Duration = Duration::from_secs(5);

/// Changes whenever nodes of two releases could misread each other.
const PROTOCOL: u32 = 2;
/// How long a live node may take over a message that needs no work.
pub(crate) const PING_TIMEOUT: Duration = Duration::from_secs(1);

pub(crate) struct Link {
    pub client: Client,
    pub subjects: Subjects,
    /// Random, and new at each start.
    pub session: String,
    /// Notified when the connection is back. What was sent before may be lost.
    pub reconnected: Arc<Notify>,
    is_closed: watch::Sender<bool>,
    thread: Thread,
}

/// Every subject starts with `kdb.NET.`, so a NATS user can be confined to one net.
pub(crate) struct Subjects {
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
pub(crate) enum Response {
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
        let client = thread.within(dial(node, &subjects.of("inbox"), &reconnected)).await?;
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
            self.timeout(PING_TIMEOUT, publish).await;
        }
    }

    pub async fn request(&self, subject: Subject, payload: Bytes, timeout: Duration) -> Response {
        if !self.is_connected() {
            return Response::Silence;
        }
        let request = self.client.send_request(subject, Request::new().payload(payload).timeout(None));
        // Boxed, since each future that may ask a node would hold several copies of it.
        match self.timeout(timeout, Box::pin(request)).await {
            Some(Ok(reply)) => Response::Reply(reply.payload),
            Some(Err(error)) if error.kind() == RequestErrorKind::NoResponders => Response::Nobody,
            _ => Response::Silence,
        }
    }

    /// Whether the node that started with this [`Link::session`] is running and answers.
    pub async fn is_alive(&self, session: &str) -> bool {
        matches!(
            self.request(self.subjects.node(session, "ping"), Bytes::new(), PING_TIMEOUT).await,
            Response::Reply(_)
        )
    }

    /// Ends the tasks, and with them the subscriptions.
    pub fn close(&self) {
        self.is_closed.send_replace(true);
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
