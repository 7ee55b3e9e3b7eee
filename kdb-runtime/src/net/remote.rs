//! What a net needs from the other nodes, when it spans several.

use std::path::PathBuf;
use std::pin::Pin;

use super::join::Join;
use super::{Core, Locality, Process};
use crate::error::{Error, ErrorKind, Result};
use crate::spec::{Action, Atomic, Eval};
use crate::store::catalogue::Schema;
use crate::store::folder::Likeness;
use crate::store::post::Outbox;
use crate::store::{Sink, Store};
use crate::value::{Encode, Loc, Stored, Value};

pub(crate) type Later<'l, T> = Pin<Box<dyn Future<Output = Result<T>> + Send + 'l>>;

/// What a block that committed at another node leaves for its process.
pub(crate) struct Committed {
    pub prints: Vec<Vec<Value>>,
    pub emitted: Vec<Vec<Stored>>,
}

/// An `eval` for a locality at another node.
pub(crate) struct Parting {
    pub eval: &'static Eval,
    pub target: Loc,
    /// A JSON array.
    pub captured: String,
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

/// A process waits while a host is down. What is asked without one fails instead.
pub(crate) trait Remote: Send + Sync {
    fn perform<'l>(
        &'l self,
        process: &'l Process,
        action: &'static Action,
        at: &'l Loc,
        arguments: &'l dyn Encode,
        sink: Sink<'l>,
    ) -> Later<'l, ()>;

    /// `None` if it aborted.
    fn block<'l>(
        &'l self,
        process: &'l Process,
        block: &'static Atomic,
        at: &'l Loc,
        captured: &'l dyn Encode,
    ) -> Later<'l, Option<Committed>>;

    /// `places` has the locality of each stored source.
    fn join<'l>(
        &'l self,
        process: &'l Process,
        join: &'l Join<'l>,
        places: Vec<Option<Loc>>,
        sink: Sink<'l>,
    ) -> Later<'l, ()>;

    /// Writes an `eval` to the outbox of `from`, and sees to it that it is sent after the commit.
    fn post(&self, from: &Loc, store: &mut Store, parting: &Parting) -> Result<()>;

    fn outboxes(&self) -> Later<'_, Outboxes>;

    /// Gives up this node's `eval`s for `target`, and says how many. `None` if the server had none either.
    fn drop_evals<'l>(&'l self, target: &'l Loc) -> Later<'l, Option<u64>>;

    /// Adds what tells the file from an earlier copy of it to a transaction that has written.
    fn before_commit(&self, locality: &Loc, store: &mut Store) -> Result<()>;

    /// Whose outbox a process uses if its own locality is at another node.
    fn post_office(&self) -> &Loc;

    /// Whether no other node can have taken this one's localities.
    fn has_lease(&self) -> bool;

    fn until_leased(&self) -> Later<'_, ()>;

    /// Whether the net has a locality that this node has not heard of yet. It blocks for a moment.
    fn has_new_locality(&self, name: &Loc) -> bool;

    /// Makes this node the host of localities whose files it has just made: of all or of none.
    fn claim<'l>(&'l self, names: &'l [Loc]) -> Later<'l, ()>;

    /// Gives up a locality that is about to be removed.
    fn release<'l>(&'l self, name: &'l Loc) -> Later<'l, ()>;

    fn remove<'l>(&'l self, name: &'l Loc) -> Later<'l, PathBuf>;

    fn likeness<'l>(&'l self, name: &'l Loc) -> Later<'l, Likeness>;

    /// Each table, with how many rows it has.
    fn tables<'l>(&'l self, at: &'l Loc) -> Later<'l, Vec<(Schema, i64)>>;

    fn page<'l>(&'l self, at: &'l Loc, table: &'l str, after: Option<i64>, limit: usize) -> Later<'l, Page>;

    #[cfg(feature = "transfer")]
    fn import<'l>(
        &'l self,
        at: &'l Loc,
        table: String,
        file: Vec<u8>,
        options: crate::transfer::ImportOptions,
    ) -> Later<'l, crate::transfer::Imported>;

    /// Names, descriptions and values, for monitoring. A name that ends in `_total` is a counter.
    fn metrics(&self) -> Vec<(&'static str, &'static str, u64)>;

    /// Resolves, with the reason, once another node has taken this one's place.
    fn until_ousted(&self) -> Later<'_, ()>;

    /// Blocks for a moment, so that the `eval`s in the outboxes can leave.
    fn flush(&self);

    /// Gives up the lease, once the files are closed. It blocks.
    fn leave(&self);
}

impl Core {
    /// `None` on one machine.
    #[inline]
    pub fn remote(&self) -> Option<&dyn Remote> {
        self.remote.get().map(|remote| &**remote)
    }

    /// The way to a locality, unless it is here.
    #[inline]
    pub fn way_to(&self, locality: &Locality) -> Option<&dyn Remote> {
        if locality.is_remote() { self.remote() } else { None }
    }

    /// The same by name.
    pub fn way_to_named(&self, name: &Loc) -> Option<&dyn Remote> {
        self.remote().filter(|_| self.directory.get(name).is_remote())
    }

    #[inline]
    pub fn has_lease(&self) -> bool {
        self.remote().is_none_or(Remote::has_lease)
    }

    /// Call it just before the commit of a transaction that has written.
    #[inline]
    pub fn before_commit(&self, locality: &Loc, store: &mut Store) -> Result<()> {
        self.remote().map_or(Ok(()), |remote| remote.before_commit(locality, store))
    }

    /// For work that does not wait as a process would.
    pub fn confirm_lease(&self) -> Result<()> {
        let lapsed = "this node's lease has run out, and it reads and changes nothing until it reaches the NATS server";
        if self.has_lease() { Ok(()) } else { Err(Error::new(ErrorKind::Unreachable, lapsed)) }
    }
}
