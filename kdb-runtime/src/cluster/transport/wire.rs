//! What nodes say to each other.
//!
//! A message is a line of JSON, its head, and then a body. A body that does not
//! fit stays with its sender, for the receiver to fetch piece by piece.
//! No message holds SQL: an action, a block or an `eval` is its position in the specification.

use std::time::Duration;

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::engine::action::Watch;
use crate::engine::action::choices::Retry;
use crate::engine::remote::Committed;
use crate::engine::{CompiledSpec, Need};
use crate::error::{Error, ErrorKind, Result};
use crate::formats::ReadOptions;
use crate::spec::Schema;
use crate::store::idempotency::IdempotencyKey;
use crate::store::intent::Intent;
use crate::store::load::Mode;
use crate::store::outbox::EvalMessage;
use crate::value::{Cells, Id, Loc, Type, Value};

/// How long a host keeps a hold that nobody renews.
pub(crate) const HOLD_LEASE: Duration = Duration::from_secs(3);
/// How long a piece of a chunked body may take while localities are held. Its sender may have died.
pub(crate) const HOLD_PIECE_TIMEOUT: Duration = Duration::from_secs(2);

/// How often a process that waits for a row makes sure that the host still knows.
pub(crate) const WAITING_REMINDER: Duration = Duration::from_secs(3);

/// The head of a message to a locality's host. Its reply subject names the sender, the call and the round.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Ask {
    /// The body is a [`Request`]. A write happens at most once for its number.
    Do {
        number: i64,
        floor: i64,
        #[serde(rename = "parcel", skip_serializing_if = "Option::is_none")]
        chunked: Option<ChunkedBody>,
    },
    /// What became of the `Do` of this round? It never causes a step.
    Remind {
        round: u32,
    },
    /// Extends a hold, and gets no reply.
    Renew,
    Leave,
    Ping,
}

/// The head of a host's reply.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Reply {
    /// The body is the result, and all that it rests on is committed.
    Done {
        wrote: bool,
        #[serde(rename = "parcel", skip_serializing_if = "Option::is_none")]
        chunked: Option<ChunkedBody>,
    },
    /// The step had no effect, unless the failure says that this is unknown.
    Failed(Failure),
    /// The step had no effect, and will have none under this number.
    Waiting(Need),
    Working,
    /// It may get through now, or the host knows nothing of it.
    Again,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct ChunkedBody {
    pub session: String,
    pub id: u64,
    pub bytes: usize,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Request {
    /// Gives its rows.
    Act {
        action: usize,
        arguments: Cells,
    },
    /// Gives a [`Block`], or `null` if it aborts.
    Block {
        block: usize,
        here: String,
        captured: Cells,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        key: Option<IdempotencyKey>,
    },
    /// Holds the locality for a block with no place, and gives a token. Unless it `waits`, `null` if the lock is taken.
    Enter {
        waits: bool,
    },
    /// One step under that hold. Gives a [`PartAnswer`], or `null` if the hold has lapsed.
    Part {
        token: u64,
        /// Counts the steps, so that a repeat gets the same answer.
        sequence: u64,
        /// Those since the step before.
        savepoints: Vec<SavepointChange>,
        step: PartStep,
    },
    /// Asks a coordinator whether a block has happened. Gives `null` if its file is not the one that would know.
    Decision(Intent),
    /// A call with an idempotency key. Gives its outcome.
    Call {
        procedure: usize,
        arguments: Cells,
        key: IdempotencyKey,
        max_result_bytes: usize,
    },
    /// Holds the locality for these sources of a join, and gives a [`Hold`].
    Hold {
        action: usize,
        sources: Vec<usize>,
    },
    /// Ends a hold, and gives its [`Reading`], or `null` if it has lapsed.
    Read {
        token: u64,
        reading: Reading,
    },
    /// A join whose stored sources are all at this locality. Gives its rows.
    Join {
        action: usize,
        arguments: Cells,
        inputs: Vec<Option<Cells>>,
    },
    Deliver(Delivery),
    /// Gives each [`Table`] with its number of rows.
    Tables,
    /// Gives a [`Rows`].
    Rows {
        table: String,
        after: Option<i64>,
        limit: usize,
    },
    /// Gives the model, and each [`Table`].
    #[serde(rename = "likeness")]
    Template,
    /// Gives the file's new path.
    Remove,
    /// The file is in Base64. Gives the number of rows, and the notes.
    Import {
        table: String,
        mode: Mode,
        reading: Box<ReadOptions>,
        file: String,
    },
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Reading {
    /// Gives all the cells of each held source.
    Sources { arguments: Cells },
    /// Gives the join's rows. `inputs` has the cells of each source that is not held.
    Join { arguments: Cells, inputs: Vec<Option<Cells>> },
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum SavepointChange {
    Open,
    Keep,
    Undo,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum PartStep {
    /// Gives its rows, and the id of one that it has found.
    Act {
        action: usize,
        arguments: Cells,
        retry: Option<Retry>,
    },
    /// Gives roughly how many rows these sources of a join have.
    Size {
        action: usize,
        sources: Vec<usize>,
    },
    /// Gives all the cells of one source as one row, and no row past the limit.
    Fetch {
        action: usize,
        source: usize,
        arguments: Cells,
        limit: i64,
    },
    /// Gives the join's rows. `inputs` has the cells of each source that is not here.
    Join {
        action: usize,
        arguments: Cells,
        inputs: Vec<Option<Cells>>,
    },
    /// These two undo the part, and end the hold. The second is answered once such a write has come.
    Release,
    Watch(Vec<Watch>),
    Prepare(Intent),
    Commit,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct PartAnswer {
    pub rows: Vec<Cells>,
    pub number: Option<i64>,
    /// What the step would wait for, in place of a result.
    pub wait: Option<(Need, Vec<Watch>)>,
    pub has_written: bool,
    pub has_hidden_writes: bool,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Hold {
    pub token: u64,
    /// Roughly how many rows the held sources have.
    pub rows: i64,
}

/// Messages from one outbox, each as its number, its code and its captured values.
#[derive(Serialize, Deserialize)]
pub(crate) struct Delivery {
    /// The identity of the outbox's file.
    pub from: String,
    pub floor: i64,
    #[serde(rename = "letters")]
    pub messages: Vec<(i64, i64, String)>,
}

impl Delivery {
    pub fn new(from: &str, floor: i64, messages: Vec<EvalMessage>) -> Self {
        let messages = messages.into_iter().map(|message| (message.number, message.code, message.captured));
        Self { from: from.to_owned(), floor, messages: messages.collect() }
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Block {
    /// Each line's types and values.
    prints: Vec<(Vec<String>, Cells)>,
    emitted: Vec<Cells>,
}

impl From<Committed> for Block {
    fn from(Committed { prints, emitted }: Committed) -> Self {
        let line = |values: Vec<Value>| {
            (values.iter().map(|value| value.ty().to_string()).collect(), Cells::of(&values))
        };
        Self { prints: prints.into_iter().map(line).collect(), emitted }
    }
}

impl TryFrom<Block> for Committed {
    type Error = Error;

    fn try_from(Block { prints, emitted }: Block) -> Result<Self> {
        let line = |(types, cells): (Vec<String>, Cells)| {
            cells.typed(
                types.iter().map(|ty| Type::parse(ty)).collect::<Option<Vec<_>>>().ok_or_else(malformed)?,
            )
        };
        let prints = prints.into_iter().map(line).collect::<Result<_>>()?;
        Ok(Self { prints, emitted })
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Table {
    name: String,
    columns: Vec<(String, String)>,
}

impl From<&Schema> for Table {
    fn from(schema: &Schema) -> Self {
        let columns = schema.columns.iter().map(|(name, ty)| (name.clone(), ty.to_string()));
        Self { name: schema.name.clone(), columns: columns.collect() }
    }
}

impl TryFrom<Table> for Schema {
    type Error = Error;

    fn try_from(Table { name, columns }: Table) -> Result<Self> {
        let is_word = |word: &str| {
            word.starts_with(|first: char| first.is_ascii_alphabetic()) && Loc::is_well_formed(word)
        };
        let column =
            |(name, ty): (String, String)| Type::parse(&ty).filter(|_| is_word(&name)).map(|ty| (name, ty));
        let columns = columns.into_iter().map(column).collect::<Option<Vec<_>>>();
        let columns = columns.filter(|columns| !columns.is_empty() && is_word(&name));
        Ok(Self::plain(name, columns.ok_or_else(malformed)?))
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Rows {
    pub table: Table,
    pub rows: Vec<(i64, Cells)>,
    pub has_more: bool,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Failure {
    pub kind: FailureKind,
    pub message: String,
    /// The position of its place among those inside `atomic` blocks.
    pub site: Option<usize>,
    /// The host cannot tell whether the step is stored.
    #[serde(default)]
    pub is_outcome_unknown: bool,
    /// Every copy of the request gets this answer. Otherwise it speaks only of the copy that it answers.
    #[serde(default)]
    pub is_recorded: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum FailureKind {
    Fault,
    Overload,
    Storage,
    Refused,
    Unreachable,
    KeyReused,
    /// With its name.
    Failed(String),
}

impl Failure {
    pub fn of(error: &Error, spec: &CompiledSpec) -> Self {
        /// The head of a message must fit in any server's limit.
        const MAX_CHARACTERS: usize = 2000;
        let kind = match error.kind() {
            _ if error.is_overload() => FailureKind::Overload,
            _ if error.is_key_reused() => FailureKind::KeyReused,
            ErrorKind::Storage | ErrorKind::SchemaChanged | ErrorKind::Locked => FailureKind::Storage,
            ErrorKind::Refused => FailureKind::Refused,
            ErrorKind::Failed => FailureKind::Failed(error.failure().unwrap_or_default().to_owned()),
            ErrorKind::Unreachable | ErrorKind::Stopped => FailureKind::Unreachable,
            ErrorKind::Fault | ErrorKind::Deadlock => FailureKind::Fault,
        };
        let site =
            error.site().and_then(|site| spec.sites.iter().position(|known| std::ptr::eq(*known, site)));
        let message = error.message().chars().take(MAX_CHARACTERS).collect();
        Self { kind, message, site, is_outcome_unknown: error.is_outcome_unknown(), is_recorded: false }
    }

    pub fn into_error(self, spec: &CompiledSpec, at: &Loc) -> Error {
        let error = match self.kind {
            FailureKind::Fault => Error::fault(self.message),
            FailureKind::Failed(name) if Id::new(&name).check().is_err() => malformed(),
            FailureKind::Failed(name) => Error::failed(&name, self.message),
            FailureKind::Overload => Error::overload(self.message),
            FailureKind::KeyReused => Error::key_reused(),
            FailureKind::Refused => Error::refused(self.message),
            FailureKind::Storage => {
                Error::new(ErrorKind::Storage, format!("at the host of {at}: {}", self.message))
            }
            FailureKind::Unreachable => {
                Error::new(ErrorKind::Unreachable, format!("at the host of {at}: {}", self.message))
            }
        };
        match self.site.and_then(|site| spec.sites.get(site)) {
            Some(site) => error.at(site),
            None => error,
        }
    }
}

pub(crate) fn to_json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("every message serialises")
}

pub(crate) fn from_json<T: DeserializeOwned>(body: &[u8]) -> Result<T> {
    serde_json::from_slice(body).map_err(|_| malformed())
}

pub(crate) fn frame(head: &impl Serialize, body: &[u8]) -> Bytes {
    let mut message = to_json(head).into_bytes();
    message.push(b'\n');
    message.extend_from_slice(body);
    message.into()
}

pub(crate) fn unframe<H: DeserializeOwned>(message: &Bytes) -> Option<(H, Bytes)> {
    let end = memchr::memchr(b'\n', message)?;
    Some((from_json(&message[..end]).ok()?, message.slice(end + 1..)))
}

pub(crate) fn malformed() -> Error {
    Error::fault("another node sent a message that no node of this program would")
}

/// Refuses a name that could not be a locality's, and so is not safe in a subject.
pub(crate) fn locality(name: &str) -> Result<Loc> {
    if Loc::is_well_formed(name) { Ok(Loc::new(name)) } else { Err(malformed()) }
}

/// Whether this could name a session, or the file of a locality.
pub(crate) fn is_identity(name: &str) -> bool {
    (1..=32).contains(&name.len()) && name.bytes().all(|byte| byte.is_ascii_hexdigit())
}
