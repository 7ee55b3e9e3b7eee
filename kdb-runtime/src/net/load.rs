//! Loads rows from outside into a locality of a running net.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::Core;
use super::waits::Change;
use crate::error::{Error, Result};
use crate::store::load::{Fill, Mode, Witness};
use crate::value::Loc;

impl Core {
    /// Stores the rows that `fill` gives as one step and one commit, and says how many.
    pub async fn load(
        self: &Arc<Self>,
        table: &str,
        at: &Loc,
        mode: Mode,
        fill: Fill<'_>,
        witness: Witness<'_>,
    ) -> Result<u64> {
        let _in_flight = self.activity.in_flight();
        let locality = self.public(at)?;
        self.confirm_lease()?;
        let mut room = locality.gate.lock().await;
        self.check_open()?;
        // A refused file must not take the steps of the open batch with it.
        locality.commit(&mut room, self)?;
        let Some(store) = locality.store(&mut room, self)? else {
            return Err(Error::refused(format!("the locality `{at}` is not in this data folder")));
        };
        let witness: Witness<'_> =
            &mut |store, rows| witness(store, rows).and_then(|()| self.before_commit(at, store));
        // `fill` calls the application's reader, whose panic must not leave half a load to be committed.
        let load =
            AssertUnwindSafe(|| store.load(table, at, mode, &self.folder.settings.stopping, fill, witness));
        let loaded = catch_unwind(load).unwrap_or_else(|_| Err(Error::refused("its reader panicked")));
        if let Err(error) = &loaded {
            error.is_outcome_unknown().then(|| self.counters.unknown_writes.add());
            // Closing the file undoes whatever is left of the transaction.
            locality.close(&mut room, self)?;
            return loaded;
        }
        self.counters.commits.add();
        if store.additions().can_write {
            locality.waits.lock().announce_everything();
        } else if let Some(table) = self.spec().table_named(table) {
            locality.waits.lock().announce(&[Change::Gained(table)]);
        }
        drop(room);
        // A commit counts only if no other node had taken the locality by then.
        match self.remote() {
            Some(remote) => remote.until_leased().await.and(loaded).map_err(|closed| {
                self.counters.unknown_writes.add();
                closed.within("the rows may or may not have been stored").with_unknown_outcome()
            }),
            None => loaded,
        }
    }
}
