//! The stored answer to a write from another node, by which a repeat is recognised.
//!
//! Invariant: a host commits an answer before it sends it, even "wait" or a fault. So a
//! copy of the request that comes later, after a restart too, gets that answer and is not run again.

use serde::Serialize;

use crate::cluster::transport::wire::{Failure, from_json, to_json};
use crate::engine::CompiledSpec;
use crate::error::{Error, ErrorKind, Result};
use crate::store::Store;
use crate::store::dedup::{self, Lookup, RequestId};
use crate::value::Loc;

/// A result, as JSON.
pub(crate) struct Answer {
    pub wrote: bool,
    pub json: String,
}

impl Answer {
    pub fn of_read(result: &impl Serialize) -> Self {
        Self { wrote: false, json: to_json(result) }
    }

    /// To a read under a hold that has ended.
    pub fn lapsed() -> Self {
        Self::of_read(&None::<()>)
    }
}

pub(crate) enum Record {
    /// Stored as `w` if the step wrote and `r` if not, and then its result.
    Done(Answer),
    /// Stored as `f` and the failure.
    Failed(Error),
    /// It had to wait, and so had no effect. Stored as `n`.
    Waited,
}

impl Record {
    /// `None` for trouble of the host's, which is no answer to the request.
    pub fn of_failure(error: &Error) -> Option<Self> {
        let is_answer = matches!(error.kind(), ErrorKind::Fault | ErrorKind::Failed | ErrorKind::Refused);
        (is_answer && !error.is_outcome_unknown()).then(|| Self::Failed(error.clone()))
    }

    pub fn read(
        spec: &CompiledSpec,
        store: &Store,
        at: &Loc,
        request_id: RequestId<'_>,
    ) -> Result<Option<Self>> {
        let text = match dedup::look_up(store, request_id)? {
            Lookup::New => return Ok(None),
            Lookup::Answered(text) => text,
            Lookup::TooOld => {
                let problem = "the request is too old for its host to know whether it has happened; check the nodes' clocks";
                return Err(Error::fault(problem).with_unknown_outcome());
            }
        };
        Ok(Some(match text.split_at_checked(1).unwrap_or_default() {
            ("f", failure) => Self::Failed(from_json::<Failure>(failure.as_bytes())?.into_error(spec, at)),
            ("n", _) => Self::Waited,
            (letter, json) => Self::Done(Answer { wrote: letter == "w", json: json.to_owned() }),
        }))
    }

    pub fn write(&self, spec: &CompiledSpec, store: &mut Store, request_id: RequestId<'_>) -> Result<()> {
        let text = match self {
            Self::Done(Answer { wrote, json }) => format!("{}{json}", if *wrote { 'w' } else { 'r' }),
            Self::Failed(error) => format!("f{}", to_json(&Failure::of(error, spec))),
            Self::Waited => "n".to_owned(),
        };
        dedup::record(store, request_id, &text)
    }

    /// Writes this unless the number has a record, and gives the one that stands.
    pub fn write_unless_answered(
        self,
        spec: &CompiledSpec,
        store: &mut Store,
        at: &Loc,
        request_id: RequestId<'_>,
    ) -> Result<Self> {
        match Self::read(spec, store, at, request_id)? {
            Some(earlier) => Ok(earlier),
            None => self.write(spec, store, request_id).map(|()| self),
        }
    }
}
