//! What a net keeps in JetStream: who hosts what, who is alive, how far each file has got, and mail for hosts that are down.
//!
//! Claims and leases are keys: streams that keep one message for each subject, and
//! change by compare-and-set. They are read from the stream's leader, which a bucket would not promise.

use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use async_nats::jetstream::context::PublishErrorKind;
use async_nats::jetstream::message::{PublishMessage, StreamMessage};
use async_nats::jetstream::stream::{Config, RawMessageError, RawMessageErrorKind, Stream};
use async_nats::jetstream::{self, Context};
use bytes::Bytes;
use futures_lite::StreamExt as _;

use super::link::Link;
use crate::error::{Error, ErrorKind, Result};

/// How long the server keeps a lease.
pub(crate) const LEASE: Duration = Duration::from_secs(10);
/// How many claims are read or written at once.
pub(crate) const CONCURRENCY: usize = 64;

const TIMEOUT: Duration = Duration::from_secs(3);

pub(crate) struct Streams {
    /// A lasting key for each locality.
    pub claims: Keys,
    /// A key for each running node, `VERSION.SESSION`, which the server removes unless it is renewed.
    pub leases: Keys,
    /// Under `VERSION.LOCALITY`. It keeps every message.
    pub mail: Keys,
    /// Under `LOCALITY.MOVES`.
    pub versions: Keys,
}

pub(crate) struct Keys {
    link: Arc<Link>,
    pub context: Context,
    stream: Stream<()>,
    kind: &'static str,
    pub config: Config,
}

/// A key's position in its stream, or 0 while it has no value.
pub(crate) type Revision = u64;

impl Streams {
    pub async fn open(link: &Arc<Link>, replicas: Option<usize>) -> Result<Self> {
        let mut context = link.within(async { jetstream::new(link.client.clone()) }).await;
        context.set_timeout(TIMEOUT);
        let keys = async |kind: &'static str, max_messages_per_subject, max_age| {
            let name = format!("kdb-{kind}-{}", link.subjects.net);
            let stream = context.get_stream_no_info(&name).await.map_err(trouble)?;
            let subjects = vec![link.subjects.of(format_args!("{kind}.>"))];
            let num_replicas = replicas.unwrap_or(1);
            let config = Config {
                name,
                subjects,
                max_messages_per_subject,
                max_age,
                num_replicas,
                ..Config::default()
            };
            Ok::<_, Error>(Keys { link: Arc::clone(link), context: context.clone(), stream, kind, config })
        };
        Ok(Self {
            claims: keys("claim", 1, Duration::ZERO).await?,
            leases: keys("lease", 1, LEASE).await?,
            mail: keys("mail", -1, Duration::ZERO).await?,
            versions: keys("version", 1, Duration::ZERO).await?,
        })
    }
}

impl Keys {
    pub async fn get(&self, key: &str) -> Result<Option<StreamMessage>> {
        self.call(async { found(self.stream.get_last_raw_message_by_subject(&self.subject(key)).await) })
            .await
    }

    /// The first message under `key` at or after a position.
    pub async fn next(&self, key: &str, from: Revision) -> Result<Option<StreamMessage>> {
        self.call(async {
            found(self.stream.get_first_raw_message_by_subject(self.subject(key), from).await)
        })
        .await
    }

    /// Gives the new revision, or `None` if the key is not at the `expected` one.
    pub async fn put(&self, key: &str, value: Bytes, expected: Option<Revision>) -> Result<Option<Revision>> {
        let message = PublishMessage::build().payload(value);
        let message = match expected {
            Some(revision) => message.expected_last_subject_sequence(revision),
            None => message,
        };
        self.call(async {
            // The first `await` only sends.
            match self.context.send_publish(self.subject(key), message).await?.await {
                Ok(stored) => Ok(Some(stored.sequence)),
                Err(error) if error.kind() == PublishErrorKind::WrongLastSequence => Ok(None),
                Err(error) => Err(error),
            }
        })
        .await
    }

    /// Removes what a key holds, or only as far as the revision `through`.
    pub async fn remove(&self, key: &str, through: Option<Revision>) -> Result<()> {
        let purge = self.stream.purge().filter(self.subject(key));
        match through {
            Some(last) => self.call(purge.sequence(last + 1).into_future()).await.map(drop),
            None => self.call(purge.into_future()).await.map(drop),
        }
    }

    pub async fn remove_one(&self, revision: Revision) -> Result<()> {
        self.call(self.stream.delete_message(revision)).await.map(drop)
    }

    /// The keys that hold something.
    pub async fn list(&self) -> Result<Vec<String>> {
        let mut pages = self.call(self.stream.info_with_subjects(self.subject(">"))).await?;
        let mut keys = Vec::new();
        while let Some((subject, _)) = self.call(pages.try_next()).await? {
            keys.extend(self.link.subjects.after(self.kind, &subject).map(str::to_owned));
        }
        Ok(keys)
    }

    /// Changes whenever a key is put or removed.
    pub async fn state(&self) -> Result<(u64, u64)> {
        self.call(self.stream.get_info()).await.map(|info| (info.state.last_sequence, info.state.messages))
    }

    fn subject(&self, key: &str) -> String {
        self.link.subjects.of(format_args!("{}.{key}", self.kind))
    }

    /// Fails at once without a connection, or the request would be sent late.
    pub fn call<T, E: Display>(
        &self,
        request: impl Future<Output = Result<T, E>>,
    ) -> impl Future<Output = Result<T>> {
        // The client's futures are large, and unoptimised code has a copy on the stack for each layer around them.
        let request = Box::pin(request);
        async move {
            if !self.link.is_connected() {
                return Err(trouble("there is no connection"));
            }
            let answer = self.link.timeout(2 * TIMEOUT, request).await;
            answer.ok_or_else(|| trouble("it does not answer"))?.map_err(trouble)
        }
    }
}

fn found(message: Result<StreamMessage, RawMessageError>) -> Result<Option<StreamMessage>, RawMessageError> {
    match message {
        Err(error) if error.kind() == RawMessageErrorKind::NoMessageFound => Ok(None),
        other => other.map(Some),
    }
}

pub(super) fn trouble(cause: impl Display) -> Error {
    Error::new(ErrorKind::Unreachable, format!("cannot use JetStream on the NATS server: {cause}"))
}
