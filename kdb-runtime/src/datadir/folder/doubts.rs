//! The localities that are in doubt: they have an intent whose coordinator is at another node, and no decision.
//!
//! Only a node can ask for that. So only a node's folder hands out such a file, and its guard takes no step there.

use std::time::{Duration, Instant};

use super::files::{Doubt, Folder};
use crate::error::{Error, FileFault, Result};
use crate::store::Store;
use crate::store::intent::{self, Intent};
use crate::value::{Loc, quoted};

/// How long a reader waits for the node that writes here to hear a decision.
const READER_TIMEOUT: Duration = Duration::from_secs(2);

impl Folder {
    /// Lists `name` if its file is in doubt, and says so. No block may be committing there.
    pub fn note_doubt(&self, name: &Loc, store: &Store) -> Result<bool> {
        let Some(intent) = intent::pending(store)?.filter(Intent::is_across_nodes) else {
            self.end_doubt(name);
            return Ok(false);
        };
        self.begin_doubt(name, intent);
        Ok(true)
    }

    pub fn begin_doubt(&self, name: &Loc, intent: Intent) {
        let mut doubts = self.doubts.lock();
        if doubts.get(name).is_none_or(|known| known.intent != intent) {
            doubts.insert(name.clone(), Doubt { intent, verdict: None });
        }
    }

    pub fn end_doubt(&self, name: &Loc) {
        self.doubts.lock().remove(name);
    }

    pub fn doubt(&self, name: &Loc) -> Option<Doubt> {
        self.doubts.lock().get(name).cloned()
    }

    pub fn doubts(&self) -> Vec<(Loc, Doubt)> {
        self.doubts.lock().clone().into_iter().collect()
    }

    /// For work that must not wait for a locality's lock as long as that may take.
    pub fn check_not_in_doubt(&self, name: &Loc) -> Result<()> {
        self.doubt(name)
            .map_or(Ok(()), |doubt| Err(Error::storage(&self.file(name), in_doubt(name, &doubt.intent))))
    }

    pub fn set_verdict(&self, name: &Loc, commits: bool) -> Result<()> {
        let unknown =
            || Error::refused(format!("no locality {} waits for a coordinator here", quoted(name.as_str())));
        self.doubts.lock().get_mut(name).map(|doubt| doubt.verdict = Some(commits)).ok_or_else(unknown)
    }

    /// Opens a file for a reader, which must not see it without its part of a block that may have happened.
    pub fn open_to_read(&self, name: &Loc) -> Result<Store> {
        let mut store = self.open(name)?;
        if self.admits_doubts
            && let Some(intent) = intent::pending(&store)?.filter(Intent::is_across_nodes)
        {
            self.await_decision(name, &mut store, &intent)?;
        }
        Ok(store)
    }

    /// Waits a moment for the node to finish `intent`.
    pub(super) fn await_decision(&self, name: &Loc, store: &mut Store, intent: &Intent) -> Result<()> {
        let started = Instant::now();
        while intent::pending(store)?.as_ref() == Some(intent) {
            if self.doubt(name).is_some() || started.elapsed() > READER_TIMEOUT {
                return Err(Error::of_file(FileFault::Unusable, &self.file(name), in_doubt(name, intent)));
            }
            std::thread::sleep(Duration::from_millis(1));
        }
        store.reload_catalogue()
    }
}

fn in_doubt(name: &Loc, intent: &Intent) -> String {
    let Intent { block, coordinator, .. } = intent;
    format!(
        "it waits for `{coordinator}`, at another node, to say whether the block {block} has happened; \
         run both nodes. If `{coordinator}` is lost, decide with `resolve {name} --commit` or `--abort`"
    )
}
