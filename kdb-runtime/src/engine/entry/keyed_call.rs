//! A call with an idempotency key, which takes effect at most once however often it is asked for.
//!
//! It runs at the host of its locality, whose file keeps the key. A procedure that is one block records its commit in
//! that commit, and so can be run again. Any other marks the key with its first effect (`locality/first_effect.rs`).

use std::collections::hash_map::Entry;
use std::sync::Arc;

use futures_lite::future;
use serde_json::{Value as Json, json};

use super::call::{Call, Emitted};
use super::compiled::Procedure;
use crate::engine::exec::{Frame, Process};
use crate::engine::locality::{Core, Locality, LocalityGuard, commit};
use crate::engine::process::{Dependencies, KeyStage, Owner};
use crate::error::{Error, ErrorKind, Result};
use crate::store::Store;
use crate::store::idempotency::{self, IdempotencyKey, KeyedOutcome, Lookup, Stage};
use crate::value::{json_each, json_object};

const ROWS: &str = "{\"rows\":[";

/// What the text in a [`KeyedOutcome`] stands for.
pub(crate) enum StoredReply {
    /// An object whose member `rows` has them.
    Rows(String),
    TooLarge,
    Failed(Error),
    /// With the file, line and text of its place.
    Fault(String, Option<(String, u32, String)>),
}

impl StoredReply {
    pub fn parse(text: String) -> Self {
        if text.starts_with(ROWS) {
            return Self::Rows(text);
        }
        let json: Json = serde_json::from_str(&text).unwrap_or_default();
        let message = json["message"].as_str().unwrap_or("the stored reply is damaged");
        match json["failure"].as_str() {
            Some(name) => Self::Failed(Error::failed(name, message)),
            None if json["too_large"] == true => Self::TooLarge,
            None => Self::Fault(message.to_owned(), serde_json::from_value(json["site"].clone()).ok()),
        }
    }
}

fn is_reply(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::Failed | ErrorKind::Fault)
        && !error.is_overload()
        && !error.is_outcome_unknown()
}

fn error_reply(error: &Error) -> String {
    let site = error.site().map(|site| (site.file, site.line, site.text));
    json!({"failure": error.failure(), "message": error.message(), "site": site}).to_string()
}

fn too_large() -> String {
    json!({"too_large": true}).to_string()
}

pub(crate) struct KeyedCall {
    pub procedure: &'static Procedure,
    pub key: IdempotencyKey,
    pub max_result_bytes: usize,
}

/// Why the rows of a call were not gathered.
enum Overflow {
    TooLarge,
    BuffersFull,
}

/// Frees a key for the next request that has it.
struct KeyInUse(Arc<Core>, String);

impl Drop for KeyInUse {
    fn drop(&mut self) {
        self.0.keys_in_use.lock().remove(&self.1);
    }
}

impl KeyedCall {
    /// `here` is at this node. A caller that leaves cancels it unless it has written, and else its reply is stored.
    pub fn start(
        self,
        core: &Arc<Core>,
        here: Arc<Locality>,
        (code, emitted): (impl FnOnce(Process) -> Frame, Emitted),
        mut reserve: impl FnMut(usize) -> bool + Send + 'static,
    ) -> Result<Result<Call<KeyedOutcome>, KeyedOutcome>> {
        core.check_open()?;
        let in_use = match core.keys_in_use.lock().entry(self.key.name.clone()) {
            Entry::Occupied(first) if *first.get() == self.key.request => {
                return Ok(Err(KeyedOutcome::InProgress));
            }
            Entry::Occupied(_) => return Ok(Err(KeyedOutcome::Reused)),
            Entry::Vacant(free) => {
                free.insert(self.key.request.clone());
                KeyInUse(Arc::clone(core), self.key.name.clone())
            }
        };
        let process = Process::new(core, Arc::clone(&here), Owner::Caller);
        let (state, first) = (Arc::clone(process.state()), code(process.clone()));
        Ok(Ok(Call::spawn(core, state, async move {
            let (result, outcome) = match self.look_up(&process, &here).await {
                Ok(None) => {
                    let rows = self.gather(&process, emitted, &mut reserve);
                    let (result, rows) = future::zip(process.run(first), rows).await;
                    process.state().end_restartable();
                    let outcome = self.conclude(&process, &here, &result, rows).await;
                    (result, outcome)
                }
                Ok(Some(outcome)) => (Ok(()), Ok(outcome)),
                Err(error) => (Err(error.clone()), Err(error)),
            };
            // A stored reply counts only once it is committed.
            let committed = process.await_commits().await;
            _ = process.end(committed.clone().and(result)).await;
            drop(in_use);
            committed.and(outcome)
        })))
    }

    /// `None` if the procedure is to run.
    async fn look_up(&self, process: &Process, here: &Arc<Locality>) -> Result<Option<KeyedOutcome>> {
        let (core, state, is_one_block) = (process.core(), process.state(), self.procedure.is_one_block);
        core.await_lease(state, None).await?;
        let mut guard = state.unless_stopped(LocalityGuard::lock(core, here)).await?;
        match guard
            .in_batch(&state.dependencies, |store| idempotency::look_up(existing(store)?, &self.key))?
        {
            Lookup::New => {}
            Lookup::Repeat(Stage::Committed(_)) if is_one_block => {}
            Lookup::Repeat(Stage::Answered(reply)) => return Ok(Some(KeyedOutcome::Repeated(reply))),
            Lookup::Repeat(_) => return Ok(Some(KeyedOutcome::Interrupted)),
            Lookup::Reused => return Ok(Some(KeyedOutcome::Reused)),
        }
        _ = state.key.set(self.key.clone());
        state.set_key_stage(if is_one_block { KeyStage::BeforeBlock } else { KeyStage::Unmarked });
        Ok(None)
    }

    /// Past a limit the call is cancelled, unless it has written. `reserve` says whether so many bytes may be held.
    async fn gather(
        &self,
        process: &Process,
        mut emitted: Emitted,
        reserve: &mut (impl FnMut(usize) -> bool + Send),
    ) -> Result<String, Overflow> {
        let (mut text, mut separator) = (ROWS.to_owned(), "");
        while let Some(row) = emitted.recv().await {
            text += std::mem::replace(&mut separator, ",");
            text += &json_object(self.procedure.result.iter().map(|column| column.name).zip(json_each(&row)));
            let is_too_large = text.len() > self.max_result_bytes;
            if is_too_large || !reserve(text.len()) {
                process.state().abandon();
                return Err(if is_too_large { Overflow::TooLarge } else { Overflow::BuffersFull });
            }
        }
        Ok(text + "]}")
    }

    /// Stores the reply of a procedure that has ended, if that says something of the request and not of the moment.
    async fn conclude(
        &self,
        process: &Process,
        here: &Arc<Locality>,
        result: &Result<()>,
        rows: Result<String, Overflow>,
    ) -> Result<KeyedOutcome> {
        let (core, state) = (process.core(), process.state());
        let unstored = match (result, rows) {
            (Ok(()), Ok(rows)) => return self.store(process, here, rows).await,
            (Ok(()), Err(Overflow::TooLarge)) => return self.store(process, here, too_large()).await,
            (Err(error), _) if is_reply(error) => return self.store(process, here, error_reply(error)).await,
            (Err(error), _) if error.is_key_reused() => Ok(KeyedOutcome::Reused),
            (_, Err(Overflow::BuffersFull)) => Ok(KeyedOutcome::BuffersFull),
            (Err(_), Err(Overflow::TooLarge)) if !state.has_written() => Ok(KeyedOutcome::First(too_large())),
            (Err(error), _) => Err(error.clone()),
        };
        if !state.has_had_effect() && !result.as_ref().is_err_and(Error::is_outcome_unknown) {
            // If the mark cannot be taken back, a repeat is refused, which is safe.
            let mut guard = LocalityGuard::lock(core, here).await;
            _ = guard
                .in_batch(&Dependencies::default(), |store| idempotency::unmark(existing(store)?, &self.key));
            _ = guard.commit();
        }
        unstored
    }

    async fn store(&self, process: &Process, here: &Arc<Locality>, reply: String) -> Result<KeyedOutcome> {
        let (core, state) = (process.core(), process.state());
        commit::await_batches(core, state, Some(&here.name)).await?;
        let record = |store: Option<&mut Store>| {
            idempotency::record(existing(store)?, &self.key, Stage::Answered(&reply))
        };
        LocalityGuard::lock(core, here).await.in_batch(&state.dependencies, record)?;
        Ok(KeyedOutcome::First(reply))
    }
}

fn existing(store: Option<&mut Store>) -> Result<&mut Store> {
    store.ok_or_else(|| {
        Error::refused("an idempotency key needs a locality to keep it, and the call's has no file")
    })
}
