//! What a connection knows of its file's schema.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;

/// It is found out at the first write.
#[derive(Default)]
pub(crate) struct SchemaCache {
    /// The `schema_version` that all this holds for.
    pub version: Option<i64>,
    /// Whether that version was compared with the file's in the open transaction.
    pub is_current: bool,
    /// Whether the triggers were made in a transaction that has not been committed.
    pub is_uncommitted: bool,
    pub additions: Additions,
    /// For each table, whether it is on either side of a `foreign`.
    pub is_linked: Vec<bool>,
    /// `None` until the functions that fill it are registered.
    pub pending_checks: Option<Arc<PendingChecks>>,
}

impl SchemaCache {
    pub fn on_begin(&mut self) {
        self.is_current = false;
        if self.is_uncommitted {
            self.forget();
        }
    }

    pub fn on_commit(&mut self) {
        self.is_uncommitted = false;
    }

    /// For when tables have come or gone.
    pub fn forget(&mut self) {
        (self.version, self.is_current) = (None, false);
    }

    pub fn needs_savepoint(&self, table: usize) -> bool {
        self.additions.can_refuse || self.is_linked[table]
    }
}

/// What an adopted file or another client has added to the runtime's own schema.
#[derive(Clone, Copy, Default)]
pub(crate) struct Additions {
    /// A write can fail for a reason that the specification does not know.
    pub can_refuse: bool,
    /// A write can change rows that it does not name, by a trigger or a cascade.
    pub can_write: bool,
    /// A write can fail at the commit, or undo its whole transaction. So no other step may share that.
    pub can_undo_all: bool,
}

/// By table and rule, the ids of rows that may break a `foreign`, or `None` if any row may.
pub(crate) type PendingChecks = Mutex<BTreeMap<(usize, usize), Option<Vec<i64>>>>;
