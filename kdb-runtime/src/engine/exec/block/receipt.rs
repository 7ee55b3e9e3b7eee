//! What a block records in its own commit, so that it happens once although it may be started again.

use crate::error::{Error, Result};
use crate::store::idempotency::{self, IdempotencyKey, Lookup, Stage};
use crate::store::{Store, stored_calls};
use crate::value::{Cells, Loc};

#[derive(Clone, Copy)]
pub(crate) enum Receipt<'r> {
    /// The row of a stored call, which is deleted.
    StoredCall { holder: &'r Loc, number: i64 },
    /// The key of a call whose whole body is the block.
    Key(&'r IdempotencyKey),
}

impl Receipt<'_> {
    /// If the block is not to run, the rows that it emitted when it did.
    pub(super) fn earlier(self, store: Option<&Store>) -> Result<Option<Vec<Cells>>> {
        match (self, store) {
            (Self::StoredCall { .. }, None) => Ok(Some(Vec::new())),
            (Self::StoredCall { number, .. }, Some(store)) => {
                Ok((!stored_calls::is_pending(store, number)?).then(Vec::new))
            }
            (Self::Key(_), None) => Ok(None),
            (Self::Key(key), Some(store)) => match idempotency::look_up(store, key)? {
                Lookup::New => Ok(None),
                Lookup::Repeat(Stage::Committed(rows)) => serde_json::from_str(&rows)
                    .map(Some)
                    .map_err(|_| Error::storage(store.path(), "its record of an idempotency key is damaged")),
                Lookup::Repeat(Stage::Written | Stage::Answered(_)) | Lookup::Reused => {
                    Err(Error::key_reused())
                }
            },
        }
    }

    /// Inside the block's savepoint.
    pub(super) fn write(self, store: &mut Store, emitted: &[Cells]) -> Result<()> {
        match self {
            Self::StoredCall { number, .. } => stored_calls::remove(store, number).map(drop),
            Self::Key(key) => {
                let rows: Vec<_> = emitted.iter().map(Cells::to_json).collect();
                idempotency::record(store, key, &Stage::Committed(format!("[{}]", rows.join(","))))
            }
        }
    }
}
