//! Creates a net's streams, and sets their replicas and the bound on mail.
//!
//! A stream's settings travel as plain JSON, so that a change keeps those that the client library does not know.

use async_nats::jetstream::response::Response;
use async_nats::jetstream::{self, ErrorCode};
use serde_json::{Value as Json, json};

use super::streams::{Keys, Streams, trouble};
use crate::error::{Error, Result};

/// The most that JetStream allows.
pub(crate) const MAX_REPLICAS: usize = 5;
const MAX_MAIL_BYTES: u64 = 64 << 20;
/// Mail gets at most one part in this many of the server's store.
const MAIL_SHARE: u64 = 4;

impl Streams {
    /// Creates those that the server lacks. One that exists keeps its settings, unless `replicas` is given.
    pub async fn ensure(&self, replicas: Option<usize>) -> Result<()> {
        let claims = self.claims.ensure(None, replicas).await?;
        // Those that an earlier release did not have are kept as safely as the others.
        let like = claims["config"]["num_replicas"].as_u64();
        self.leases.ensure(like, replicas).await?;
        self.versions.ensure(like, replicas).await?;
        self.mail.bound(self.mail.ensure(like, replicas).await?).await
    }
}

impl Keys {
    pub async fn create_if_missing(&self) -> Result<()> {
        self.ensure(None, None).await.map(drop)
    }

    /// Gives the stream's settings and state. A new one has `first` replicas, or else the node's number.
    async fn ensure(&self, first: Option<u64>, wanted: Option<usize>) -> Result<Json> {
        let info = match self.api("INFO", &Json::Null).await? {
            Err(error) if error.error_code() == ErrorCode::STREAM_NOT_FOUND => {
                let mut config = json!(self.config);
                first.inspect(|first| config["num_replicas"] = json!(first));
                self.api("CREATE", &config).await?
            }
            found => found,
        };
        let info = info.map_err(refusal)?;
        match wanted {
            // A lone server would take the setting, and keep one copy.
            Some(2..) if info["cluster"]["name"].is_null() => Err(no_cluster()),
            Some(wanted) if info["config"]["num_replicas"] != wanted => {
                self.update(&info, json!({"num_replicas": wanted})).await?.map_err(refusal)
            }
            _ => Ok(info),
        }
    }

    /// Gives a stream that has no limit one that leaves room for leases and claims. It then refuses new messages.
    ///
    /// A server does not tell a client the size of its store, but refuses a limit above it.
    async fn bound(&self, info: Json) -> Result<()> {
        const SMALLEST: u64 = 16 << 10;
        if info["config"]["max_bytes"].as_i64().is_some_and(|limit| limit > 0) {
            return Ok(());
        }
        // A limit below this would delete messages.
        let stored = info["state"]["bytes"].as_u64().unwrap_or(0);
        let limit = |bytes: u64| json!({"max_bytes": bytes.max(stored), "discard": "new"});
        let mut store = MAX_MAIL_BYTES * MAIL_SHARE;
        while let Err(error) = self.update(&info, limit(store)).await? {
            let is_too_large =
                [ErrorCode::STORAGE_RESOURCES_EXCEEDED, ErrorCode::STREAM_MAX_STREAM_BYTES_EXCEEDED];
            if !is_too_large.contains(&error.error_code()) || store <= SMALLEST.max(stored) {
                tracing::warn!(cause = error.to_string(), "cannot bound the mail that the NATS server keeps");
                return Ok(());
            }
            store /= 2;
        }
        self.update(&info, limit(store / MAIL_SHARE)).await?.map(drop).map_err(refusal)
    }

    async fn update(&self, info: &Json, changes: Json) -> Result<Result<Json, jetstream::Error>> {
        let mut config = info["config"].as_object().cloned().unwrap_or_default();
        config.extend(changes.as_object().cloned().unwrap_or_default());
        self.api("UPDATE", &config.into()).await
    }

    async fn api(&self, verb: &str, body: &Json) -> Result<Result<Json, jetstream::Error>> {
        match self.call(self.context.request(format!("STREAM.{verb}.{}", self.config.name), body)).await? {
            Response::Ok(info) => Ok(Ok(info)),
            Response::Err { error } => Ok(Err(error)),
        }
    }
}

fn refusal(error: jetstream::Error) -> Error {
    match error.error_code() {
        ErrorCode::STREAM_REPLICAS_NOT_SUPPORTED => no_cluster(),
        // A cluster that has just started says this too, so it is worth another try.
        ErrorCode::CLUSTER_NO_PEERS => trouble(format_args!(
            "{error}; fewer of the cluster's servers can keep a stream than `--nats-replicas` asks for"
        )),
        _ => trouble(error),
    }
}

fn no_cluster() -> Error {
    Error::refused("`--nats-replicas` above 1 needs a NATS cluster, and this server is in none")
}
