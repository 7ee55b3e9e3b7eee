//! What a net needs from the other nodes, when it spans several.

use std::path::PathBuf;

use async_trait::async_trait;

use super::action::choices::Retry;
use super::action::join_inputs::Holder;
use super::action::{Halt, Join, Watch};
use super::process::ProcessState;
use crate::datadir::Template;
use crate::error::{Result, Site};
use crate::spec::{Action, Schema};
use crate::store::idempotency::{IdempotencyKey, KeyedOutcome};
use crate::store::intent::Intent;
use crate::store::outbox::Outbox;
use crate::store::{Sink, Store};
#[cfg(feature = "transfer")]
use crate::transfer::{ImportOptions, Imported};
use crate::value::{Cells, Encode, Loc, Value};

/// What a block that committed at another node leaves for its process.
pub(crate) struct Committed {
    pub prints: Vec<Vec<Value>>,
    pub emitted: Vec<Cells>,
}

/// An `eval` for a locality at another node.
pub(crate) struct RemoteEval {
    /// That of the `eval`, which names it.
    pub site: &'static Site,
    pub target: Loc,
    /// A JSON array.
    pub captured: String,
}

impl RemoteEval {
    pub fn new(site: &'static Site, target: &Loc, captured: &dyn Encode) -> Self {
        Self { site, target: target.clone(), captured: Cells::of(captured).to_json() }
    }
}

/// Committed rows of a table, each with its id.
pub(crate) struct Page {
    pub schema: Schema,
    pub rows: Vec<(i64, Vec<Value>)>,
    pub has_more: bool,
}

/// The `eval`s that have not reached their targets.
pub(crate) struct Outboxes {
    /// Each with the locality that keeps it.
    pub here: Vec<(Loc, Outbox)>,
    /// The targets for which the server holds copies, from any node.
    pub at_server: Vec<Loc>,
}

/// The part that a block with no place has at a locality of another node, whose host keeps the lock for it.
///
/// Dropping it undoes the part. Once the lock has lapsed or the host is silent, each method fails with `moved`.
/// Those that are not async block the thread, as a step here does.
#[async_trait]
pub(crate) trait RemotePart: Holder + Send {
    fn locality(&self) -> &Loc;

    /// Apart from what the block has undone.
    fn has_written(&self) -> bool;

    fn has_hidden_writes(&self) -> bool;

    /// These two reach the host with the next request.
    fn savepoint(&mut self);

    fn end_savepoint(&mut self, keeps: bool);

    /// As `Turn::perform_in_block`.
    fn perform(
        &mut self,
        action: &'static Action,
        arguments: &dyn Encode,
        retry: Option<Retry>,
        sink: Sink<'_>,
    ) -> Result<Option<i64>, Halt>;

    /// Roughly how many rows the sources of a join have here.
    fn size(&mut self, join: &Join<'_>, holder: usize) -> Result<i64, Halt>;

    /// Undoes the part, and confirms that the lock was held until now.
    fn release(self: Box<Self>) -> Result<()>;

    /// Undoes the part, and waits until a write could matter to it, or until it cannot tell.
    async fn until_changed(self: Box<Self>, watches: Vec<Watch>);

    fn prepare(&mut self, intent: &Intent) -> Result<()>;

    /// Says that the block has happened. A host that does not hear it asks the coordinator.
    async fn commit(self: Box<Self>);
}

/// A process waits while a host is down. What is asked without one fails instead.
#[async_trait]
pub(crate) trait Remote: Send + Sync {
    async fn perform(
        &self,
        process: &ProcessState,
        action: &'static Action,
        at: &Loc,
        arguments: &dyn Encode,
        sink: Sink<'_>,
    ) -> Result<()>;

    /// `None` if it aborted.
    async fn block(
        &self,
        process: &ProcessState,
        block: &'static Site,
        at: &Loc,
        captured: &dyn Encode,
        key: Option<&IdempotencyKey>,
    ) -> Result<Option<Committed>>;

    /// Waits for the lock of `at`, for a block with no place.
    async fn hold<'r>(
        &'r self,
        process: &'r ProcessState,
        site: &'static Site,
        at: &Loc,
    ) -> Result<Box<dyn RemotePart + 'r>>;

    /// `None` if the lock is taken, or the host does not answer. It blocks, as the methods of the part do.
    fn try_hold<'r>(
        &'r self,
        process: &'r ProcessState,
        at: &Loc,
    ) -> Result<Option<Box<dyn RemotePart + 'r>>>;

    /// Has a process lock a locality that is in doubt, and ask its coordinator, unless one does already.
    fn resolve_doubt(&self, name: &Loc);

    /// Has the host of `at` make a call of the `pub` procedure at this position.
    async fn call_with_key(
        &self,
        at: &Loc,
        procedure: usize,
        arguments: Cells,
        key: IdempotencyKey,
        max_result_bytes: usize,
    ) -> Result<KeyedOutcome>;

    async fn join(&self, process: &ProcessState, join: &Join<'_>, sink: Sink<'_>) -> Result<()>;

    /// Writes an `eval` to the outbox of `from`, and sees to it that it is sent after the commit.
    fn enqueue(&self, from: &Loc, store: &mut Store, eval: &RemoteEval) -> Result<()>;

    async fn outboxes(&self) -> Result<Outboxes>;

    /// Gives up this node's `eval`s for `target`, and says how many. `None` if the server had none either.
    async fn drop_evals(&self, target: &Loc) -> Result<Option<u64>>;

    /// Adds what tells the file from an earlier copy of it to a transaction that has written.
    fn before_commit(&self, locality: &Loc, store: &mut Store) -> Result<()>;

    /// Whose outbox a process uses if its own locality is at another node.
    fn default_outbox(&self) -> &Loc;

    /// Whether no other node can have taken this one's localities.
    fn has_lease(&self) -> bool;

    async fn until_leased(&self) -> Result<()>;

    /// Whether the net has a locality that this node has not heard of yet. It blocks for a moment.
    fn has_new_locality(&self, name: &Loc) -> bool;

    /// Makes this node the host of localities whose files it has just made: of all or of none.
    async fn claim(&self, names: &[Loc]) -> Result<()>;

    /// Gives up a locality that is about to be removed.
    async fn release(&self, name: &Loc) -> Result<()>;

    async fn remove(&self, name: &Loc) -> Result<PathBuf>;

    async fn template(&self, name: &Loc) -> Result<Template>;

    /// Each table, with how many rows it has.
    async fn tables(&self, at: &Loc) -> Result<Vec<(Schema, i64)>>;

    async fn page(&self, at: &Loc, table: &str, after: Option<i64>, limit: usize) -> Result<Page>;

    #[cfg(feature = "transfer")]
    async fn import(
        &self,
        at: &Loc,
        table: String,
        file: Vec<u8>,
        options: ImportOptions,
    ) -> Result<Imported>;

    /// Names, descriptions and values, for monitoring. A name that ends in `_total` is a counter.
    fn metrics(&self) -> Vec<(&'static str, &'static str, u64)>;

    /// Resolves, with the reason, once another node has taken this one's place.
    async fn until_replaced(&self) -> Result<()>;

    /// Blocks for a moment, so that the `eval`s in the outboxes can leave.
    fn flush(&self);

    /// Gives up the lease, once the files are closed. It blocks.
    fn leave(&self);
}
