//! `schedule`: stores a call in the commit of the step that makes it.

use std::sync::Arc;

use async_trait::async_trait;

use super::process::Process;
use super::step::{self, Operation};
use crate::engine::action::{At, Halt, Step, Turn};
use crate::engine::locality::{Core, Locality};
use crate::engine::remote::Remote;
use crate::error::{Error, Result, Site};
use crate::store::stored_calls::{self, Invocation};
use crate::value::{Encode, Loc, Time};

/// A call that is about to be stored.
pub(super) struct NewCall {
    site: &'static Site,
    pub invocation: Invocation,
    due: i64,
}

impl NewCall {
    pub fn new(
        process: &Process,
        site: &'static Site,
        (procedure, at): (usize, At<'_>),
        arguments: &dyn Encode,
        due: Time,
    ) -> Self {
        let signature = &process.core().spec().stored_procedures[procedure];
        let invocation = Invocation {
            place: process.locality(at).name.clone(),
            procedure: signature.name.to_owned(),
            types: signature.types_json(),
            arguments: signature.arguments_json(arguments),
        };
        Self { site, invocation, due: due.microseconds() }
    }

    /// In a turn at `holder`. If that is undone, the dispatcher just finds nothing.
    pub fn write(&self, core: &Core, holder: &Loc, turn: &mut Turn<'_>) -> Result<()> {
        let absent = || Error::fault(format!("cannot store a call at `{holder}`, which does not exist"));
        let position = turn.store.as_deref_mut().ok_or_else(absent).and_then(|store| {
            stored_calls::add(store, holder, &self.invocation, self.due, turn.redo.as_mut())
        });
        position.map(|position| core.timetable.add(holder, position)).map_err(|error| error.at(self.site))
    }
}

/// Where a process keeps what belongs to no locality in particular: at its own, or else at one of this node's.
pub(super) fn home_of(process: &Process) -> Arc<Locality> {
    let (core, here) = (process.core(), process.locality(At::Here));
    match core.remote().filter(|_| here.is_remote()) {
        Some(remote) => core.directory.get(remote.default_outbox()),
        None => here.into_owned(),
    }
}

/// A call is best kept where it runs, since its block then needs no second file.
pub(super) fn holder_for(process: &Process, call: &NewCall) -> Arc<Locality> {
    let (core, place) = (process.core(), process.locality(At::Held(&call.invocation.place)));
    if core.has_file(&place) && !core.folder.outages.has(&place.name) {
        place.into_owned()
    } else {
        home_of(process)
    }
}

/// Outside a block.
pub(super) async fn store(process: &Process, call: &NewCall) -> Result<()> {
    let (step, holder) = (Step { site: call.site, writes: true, competes: false }, holder_for(process, call));
    step::run(process, step, &holder, &mut StoreCall { process, call, holder: &holder.name }).await
}

struct StoreCall<'s> {
    process: &'s Process,
    call: &'s NewCall,
    holder: &'s Loc,
}

#[async_trait]
impl Operation for StoreCall<'_> {
    fn attempt(&mut self, turn: &mut Turn<'_>) -> Result<(), Halt> {
        self.process.state().begin_writing()?;
        Ok(self.call.write(self.process.core(), self.holder, turn)?)
    }

    /// The holder has left this node since it was chosen.
    async fn send(&mut self, _: &dyn Remote, process: &Process, _: &Loc) -> Result<()> {
        store(process, self.call).await
    }
}
