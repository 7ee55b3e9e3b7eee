//! `eval`: starts a process here, or puts a message for another node in an outbox.

use std::sync::Arc;

use async_trait::async_trait;

use super::process::{Frame, Process};
use super::step::{self, Operation};
use crate::engine::action::{At, Halt, Step, Turn};
use crate::engine::locality::{Core, Locality, first_effect};
use crate::engine::process::Owner;
use crate::engine::remote::{Remote, RemoteEval};
use crate::error::{Error, Result, Site};
use crate::value::{Decode, Encode, Loc, Reader};

pub struct Eval {
    pub site: Site,
    /// Reads the captured values that another node has sent.
    pub bind: fn(&mut Reader<'_>) -> Result<ProcessCode>,
}

/// The process of an `eval`, with its captured values.
pub type ProcessCode = Box<dyn FnOnce(Process) -> Frame + Send>;

impl Eval {
    pub fn bound<C: Decode + 'static>(
        captured: &mut Reader<'_>,
        code: fn(Process, C) -> Frame,
    ) -> Result<ProcessCode> {
        let captured = captured.read()?;
        Ok(Box::new(move |process| code(process, captured)))
    }
}

/// Gives the locality at which to start the process, unless it has been sent to another node.
pub(super) async fn prepare(
    parent: &Process,
    site: &'static Site,
    at: At<'_>,
    captured: &dyn Encode,
) -> Result<Option<Arc<Locality>>> {
    let target = parent.locality(at).into_owned();
    if target.is_remote() {
        let eval = RemoteEval::new(site, &target.name, captured);
        return Box::pin(enqueue(parent, &eval, &parent.locality(At::Here))).await.map(|()| None);
    }
    parent.yield_if_due().await?;
    if first_effect::must_record(parent.state(), None) {
        Box::pin(first_effect::record(parent.core(), parent.state())).await?;
    }
    admit(parent, 1).map(|()| Some(target))
}

/// Fails unless `parent` may start so many processes, which counts as a write.
pub(super) fn admit(parent: &Process, processes: usize) -> Result<()> {
    parent.state().check()?;
    if !parent.core().has_room_for(processes) {
        let limit = parent.core().options.max_processes;
        return Err(Error::overload(format!("there would be more than the limit of {limit} live processes")));
    }
    parent.state().begin_writing()
}

/// Starts a process that inherits its parent's run and commit dependencies.
pub(super) fn start_child(parent: &Process, at: Arc<Locality>, code: impl FnOnce(Process) -> Frame) {
    let child =
        Process::new(parent.core(), at, parent.state().run().cloned().map_or(Owner::Nobody, Owner::Run));
    child.state().dependencies.inherit(&parent.state().dependencies);
    child.start(code);
}

/// Starts the process of an `eval` that is committed to the inbox of `at` under `number`.
pub(crate) fn start_from_inbox(core: &Arc<Core>, at: &Arc<Locality>, number: i64, code: ProcessCode) {
    let process = Process::new(core, Arc::clone(at), Owner::Nobody);
    process.state().set_inbox_entry(Some(number));
    process.start(code);
}

/// Writing the message is a step, so it is committed with those before it and before any after it.
async fn enqueue(parent: &Process, eval: &RemoteEval, from: &Arc<Locality>) -> Result<()> {
    let step = Step { site: eval.site, writes: true, competes: false };
    step::run(parent, step, from, &mut Enqueue { parent, eval, from: &from.name }).await
}

pub(super) struct Enqueue<'e> {
    pub parent: &'e Process,
    pub eval: &'e RemoteEval,
    pub from: &'e Loc,
}

impl Enqueue<'_> {
    pub fn write(&self, turn: &mut Turn<'_>) -> Result<()> {
        let (remote, store) =
            self.parent.core().remote().zip(turn.store.as_deref_mut()).ok_or_else(Error::moved)?;
        remote.enqueue(self.from, store, self.eval)
    }
}

#[async_trait]
impl Operation for Enqueue<'_> {
    fn attempt(&mut self, turn: &mut Turn<'_>) -> Result<(), Halt> {
        self.parent.state().begin_writing()?;
        Ok(self.write(turn)?)
    }

    /// A process whose own locality is at another node uses an outbox of this node.
    async fn send(&mut self, remote: &dyn Remote, parent: &Process, _: &Loc) -> Result<()> {
        enqueue(parent, self.eval, &parent.core().directory.get(remote.default_outbox())).await
    }
}
