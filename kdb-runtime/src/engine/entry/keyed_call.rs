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
use crate::engine::process::{KeyStage, Owner};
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

    /// `None` for trouble that says nothing of the request, after which a repeat is to run if it may.
    fn text_of(result: &Result<()>, rows: Option<String>) -> Option<String> {
        let Err(error) = result else { return Some(rows.unwrap_or_else(too_large)) };
        let site = error.site().map(|site| (site.file, site.line, site.text));
        let is_reply = matches!(error.kind(), ErrorKind::Failed | ErrorKind::Fault) && !error.is_overload();
        (is_reply && !error.is_outcome_unknown()).then(|| {
            json!({"failure": error.failure(), "message": error.message(), "site": site}).to_string()
        })
    }
}

fn too_large() -> String {
    json!({"too_large": true}).to_string()
}

pub(crate) struct KeyedCall {
    pub procedure: &'static Procedure,
    pub key: IdempotencyKey,
    pub max_result_bytes: usize,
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
            let (result, outcome) = match self.run(&process, &here, first, emitted).await {
                Ok((result, outcome)) => (result, outcome),
                Err(error) => (Err(error), None),
            };
            // A stored reply counts only once it is committed.
            let committed = process.await_commits().await;
            let ended = process.end(committed.clone().and(result)).await;
            drop(in_use);
            committed?;
            outcome.map_or_else(|| ended.map(|()| KeyedOutcome::Interrupted), Ok)
        })))
    }

    /// Gives how the process ended, and the outcome, unless that end is all there is to say.
    async fn run(
        &self,
        process: &Process,
        here: &Arc<Locality>,
        first: Frame,
        emitted: Emitted,
    ) -> Result<(Result<()>, Option<KeyedOutcome>)> {
        let (core, state) = (process.core(), process.state());
        core.await_lease(state, None).await?;
        let mut guard = state.unless_stopped(LocalityGuard::lock(core, here)).await?;
        let known =
            guard.in_batch(&state.dependencies, |store| idempotency::look_up(existing(store)?, &self.key))?;
        drop(guard);
        match known {
            Lookup::New => {}
            Lookup::Repeat(Stage::Committed(_)) if self.procedure.is_one_block => {}
            Lookup::Repeat(Stage::Answered(reply)) => {
                return Ok((Ok(()), Some(KeyedOutcome::Repeated(reply))));
            }
            Lookup::Repeat(_) => return Ok((Ok(()), Some(KeyedOutcome::Interrupted))),
            Lookup::Reused => return Ok((Ok(()), Some(KeyedOutcome::Reused))),
        }
        _ = state.key.set(self.key.clone());
        state.set_key_stage(if self.procedure.is_one_block {
            KeyStage::BeforeBlock
        } else {
            KeyStage::Unmarked
        });
        let (result, rows) = future::zip(process.run(first), self.gather(process, emitted)).await;
        state.end_restartable();
        match (&result, rows.is_some()) {
            (Err(error), _) if error.is_key_reused() => return Ok((Ok(()), Some(KeyedOutcome::Reused))),
            (Err(_), false) if !state.has_written() => {
                return Ok((result, Some(KeyedOutcome::First(too_large()))));
            }
            _ => {}
        }
        let Some(reply) = StoredReply::text_of(&result, rows) else { return Ok((result, None)) };
        commit::await_batches(core, state, Some(&here.name)).await?;
        let stage = Stage::Answered(reply.clone());
        let record = |store: Option<&mut Store>| idempotency::record(existing(store)?, &self.key, &stage);
        LocalityGuard::lock(core, here).await.in_batch(&state.dependencies, record)?;
        Ok((result, Some(KeyedOutcome::First(reply))))
    }

    /// `None` if they pass the limit. The call is then cancelled, unless it has written.
    async fn gather(&self, process: &Process, mut emitted: Emitted) -> Option<String> {
        let (mut text, mut separator) = (ROWS.to_owned(), "");
        while let Some(row) = emitted.recv().await {
            text += std::mem::replace(&mut separator, ",");
            text += &json_object(self.procedure.result.iter().map(|column| column.name).zip(json_each(&row)));
            if text.len() > self.max_result_bytes {
                process.state().abandon();
                return None;
            }
        }
        Some(text + "]}")
    }
}

fn existing(store: Option<&mut Store>) -> Result<&mut Store> {
    store.ok_or_else(|| {
        Error::refused("an idempotency key needs a locality to keep it, and the call's has no file")
    })
}
