//! The localities of a folder that are out of service, and the warnings about them.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use parking_lot::Mutex;

use super::state::FileState;
use crate::error::{Error, FileFault};
use crate::value::Loc;

pub(crate) type OnWarning = Arc<dyn Fn(&str) + Send + Sync>;

#[derive(Default)]
pub(crate) struct Outages {
    by_name: Mutex<BTreeMap<Loc, Outage>>,
    /// Spares a commit the lock.
    is_any: AtomicBool,
    /// The handler, and what has come before there was one.
    warnings: Mutex<(Option<OnWarning>, Vec<String>)>,
}

#[derive(Clone)]
pub(crate) struct Outage {
    pub error: Error,
    pub fault: FileFault,
    /// The file when it last failed, and the time.
    pub file: Option<FileState>,
    pub failed_at: Instant,
}

impl Outages {
    /// Each with its cause.
    pub fn list(&self) -> Vec<(Loc, Error)> {
        self.by_name.lock().iter().map(|(name, outage)| (name.clone(), outage.error.clone())).collect()
    }

    #[inline]
    pub fn of(&self, name: &Loc) -> Option<Outage> {
        self.is_any.load(Ordering::Acquire).then(|| self.by_name.lock().get(name).cloned()).flatten()
    }

    pub fn has(&self, name: &Loc) -> bool {
        self.of(name).is_some()
    }

    /// Puts a locality out of service, and gives the error that says so.
    pub fn begin(&self, name: &Loc, file: &Path, fault: FileFault, cause: Error) -> Error {
        let error = cause.out_of_service(name);
        let mut outage =
            Outage { error: error.clone(), fault, file: FileState::of(file), failed_at: Instant::now() };
        let earlier = {
            let mut by_name = self.by_name.lock();
            let earlier = by_name.remove(name);
            // What was to be checked before the locality serves again must still be.
            outage.fault = earlier.as_ref().map_or(fault, |earlier| earlier.fault.max(fault));
            by_name.insert(name.clone(), outage);
            self.is_any.store(true, Ordering::Release);
            earlier
        };
        if earlier.is_none_or(|earlier| earlier.error.message() != error.message()) {
            self.warn(error.message());
        }
        error
    }

    pub fn end(&self, name: &Loc) {
        if self.forget(name) {
            self.warn(&format!("the locality `{name}` is in service again"));
        }
    }

    pub fn forget(&self, name: &Loc) -> bool {
        let mut by_name = self.by_name.lock();
        let was_out = by_name.remove(name).is_some();
        self.is_any.store(!by_name.is_empty(), Ordering::Release);
        was_out
    }

    pub fn warn(&self, warning: &str) {
        let handler = {
            let (handler, held) = &mut *self.warnings.lock();
            held.extend(handler.is_none().then(|| warning.to_owned()));
            handler.clone()
        };
        // It runs under a locality's lock, where a panic would leave a batch in doubt.
        if let Some(handler) = handler {
            _ = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| handler(warning)));
        }
    }

    /// Gives `handler` the warnings so far, and all later ones.
    pub fn send_warnings_to(&self, handler: OnWarning) {
        let (_, held) = std::mem::replace(&mut *self.warnings.lock(), (Some(handler), Vec::new()));
        held.iter().for_each(|warning| self.warn(warning));
    }
}
