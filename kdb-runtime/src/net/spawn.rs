//! `eval`: starts a process here, or sends it to another node as a letter.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::Core;
use super::action::At;
use super::frame::Frame;
use super::locality::Locality;
use super::process::{Owner, Process};
use super::remote::Parting;
use super::step::Step;
use super::turn::Turn;
use crate::error::{Error, Result};
use crate::spec::Eval;
use crate::store::Store;
use crate::store::post::Letter;
use crate::value::{Cells, Decode, Encode, Loc, Reader};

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

impl Parting {
    pub(super) fn new(eval: &'static Eval, target: &Loc, captured: &dyn Encode) -> Self {
        Self { eval, target: target.clone(), captured: Cells::of(captured).to_json() }
    }
}

impl Process {
    /// Starts `code` as a process at another locality, or at this one.
    pub async fn eval<C: Encode + Send>(
        &self,
        eval: &'static Eval,
        at: At<'_>,
        captured: C,
        code: fn(Process, C) -> Frame,
    ) -> Result<()> {
        if let Some(target) =
            self.prepare_eval(eval, at, &captured).await.map_err(|error| error.at(&eval.site))?
        {
            self.spawn(target, |process| code(process, captured));
        }
        Ok(())
    }

    /// Gives the locality at which to start the process, unless it has been sent away.
    async fn prepare_eval(
        &self,
        eval: &'static Eval,
        at: At<'_>,
        captured: &dyn Encode,
    ) -> Result<Option<Arc<Locality>>> {
        let target = self.locality(at).into_owned();
        if target.is_remote() {
            return Box::pin(self.send_away(Parting::new(eval, &target.name, captured))).await.map(|()| None);
        }
        self.breathe().await?;
        if self.letter().is_some() {
            Box::pin(self.redeem_letter()).await?;
        }
        self.may_spawn(1).map(|()| Some(target))
    }

    /// Writing the letter is a step, so it is committed with those before it and before any after it.
    async fn send_away(&self, parting: Parting) -> Result<()> {
        let step = Step { site: &parting.eval.site, writes: true, competes: false };
        loop {
            let from = match self.core().way_to(&self.0.here) {
                Some(remote) => self.core().directory.get(remote.post_office()),
                None => Arc::clone(&self.0.here),
            };
            let mut attempt = |turn: &mut Turn<'_>| {
                self.commit_to_writing()?;
                Ok(self.post(&from.name, turn.store.as_deref_mut(), &parting)?)
            };
            match self.step(step, &from, &mut attempt).await {
                Err(error) if error.is_moved() => {}
                result => return result,
            }
        }
    }

    pub(super) fn post(&self, from: &Loc, store: Option<&mut Store>, parting: &Parting) -> Result<()> {
        let (remote, store) = self.core().remote().zip(store).ok_or_else(Error::moved)?;
        remote.post(from, store, parting)
    }

    pub(super) fn may_spawn(&self, processes: usize) -> Result<()> {
        self.check()?;
        if !self.core().has_room_for(processes) {
            let most = self.core().most_processes;
            return Err(Error::overload(format!(
                "there would be more than the limit of {most} live processes"
            )));
        }
        self.commit_to_writing()
    }

    /// The letter in its locality's inbox that would start this process again after a crash.
    #[inline]
    pub(crate) fn letter(&self) -> Option<i64> {
        Some(self.0.letter.load(Ordering::Relaxed)).filter(|number| *number != 0)
    }

    /// From here on the process does nothing about its letter.
    pub(super) fn let_go_of_letter(&self) -> Option<i64> {
        self.letter().inspect(|_| self.0.letter.store(0, Ordering::Relaxed))
    }

    /// Takes the letter out of the inbox, in the transaction of the process's first write.
    pub(super) fn strike_letter(&self, store: Option<&mut Store>) -> Result<()> {
        self.let_go_of_letter().zip(store).map_or(Ok(()), |(number, store)| store.strike(number))
    }

    /// Takes the letter out in a step of its own, before an effect that is not a write at its locality.
    pub(super) async fn redeem_letter(&self) -> Result<()> {
        let (here, core) = (&self.0.here, self.core());
        let mut room = here.gate.lock().await;
        let struck = here.store(&mut room, core).and_then(|store| self.strike_letter(store));
        here.after_step(&mut room, core, struck.as_ref().err())?;
        self.owe(here, &room);
        struck
    }

    /// What [`Self::restore_letter`] needs if a write at another locality turns out to have no effect.
    pub(crate) async fn copy_of_letter(&self) -> Result<Option<Letter>> {
        let (Some(number), here) = (self.letter(), &self.0.here) else { return Ok(None) };
        let mut room = here.gate.lock().await;
        here.store(&mut room, self.core())?.map_or(Ok(None), |store| store.received(number))
    }

    /// Puts the letter back in the inbox, even while the net closes.
    pub(crate) async fn restore_letter(&self, letter: Letter) -> Result<()> {
        if self.letter().is_some() {
            return Ok(());
        }
        let (here, core) = (&self.0.here, self.core());
        let mut room = here.gate.lock().await;
        let number = here.store(&mut room, core)?.map(|store| store.receive(&letter)).transpose();
        here.after_step(&mut room, core, number.as_ref().err())?;
        here.commit(&mut room, core)?;
        self.0.letter.store(number?.unwrap_or(0), Ordering::Relaxed);
        Ok(())
    }
}

impl Core {
    pub fn has_room_for(&self, processes: usize) -> bool {
        self.activity.live() + processes <= self.most_processes
    }

    /// Starts the process of a letter that is committed to the inbox of `at` under `number`.
    pub fn start_letter(self: &Arc<Self>, at: &Arc<Locality>, number: i64, code: ProcessCode) {
        let process = Process::new(self, Arc::clone(at), Owner::Nobody, Vec::new());
        process.0.letter.store(number, Ordering::Relaxed);
        process.start(code(process.clone()));
    }
}
