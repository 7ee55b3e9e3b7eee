//! A block with a place: one turn at that locality, inside a savepoint, here or at its host.

use async_trait::async_trait;

use super::search::{Block, Code, Reason, Scope, Spawns, TurnWork, Undo};
use super::transaction::Transaction;
use crate::engine::action::{At, Halt, Turn, Wait, WaitKey};
use crate::engine::exec::process::Process;
use crate::engine::exec::spawn::Enqueue;
use crate::engine::exec::step::Operation;
use crate::engine::remote::{Committed, Remote};
use crate::error::{Result, Site};
use crate::store::connection::transaction::Savepoint;
use crate::store::{Store, rules};
use crate::value::{Decode, Encode, Loc, Reader, Stored, json_array, stored_of};

pub struct Atomic {
    pub site: Site,
    /// Reads the captured values that another node has sent.
    pub bind: fn(&mut Reader<'_>) -> Result<BlockCode>,
}

/// A block, with all that its code uses from outside.
pub(crate) struct BlockCall<'c> {
    pub process: &'c Process,
    pub site: &'static Site,
    pub at: &'c Loc,
    pub captured: &'c dyn Encode,
    pub code: Code<'c>,
    /// `None` unless it has committed.
    pub outcome: Option<Outcome>,
}

pub(crate) enum Outcome {
    Here(Spawns),
    /// With the rows that it emitted at another node.
    Elsewhere(Vec<Vec<Stored>>),
}

#[async_trait]
impl Operation for BlockCall<'_> {
    fn attempt(&mut self, turn: &mut Turn<'_>) -> Result<(), Halt> {
        let inner = Turn::new(turn.store.as_deref_mut(), turn.changes.take());
        let (mut block, mut scope) =
            (Block::new(self.process), OneLocality { at: self.at, turn: inner, savepoint: None });
        let Err(Undo(reason)) = block.search(&mut scope, self.code) else {
            let enqueue = |eval| Enqueue { parent: self.process, eval, from: self.at }.write(&mut scope.turn);
            let claimed =
                block.effects.remote_evals.iter().try_for_each(enqueue).and_then(|()| {
                    block.claim_effects(scope.turn.store.as_deref().is_some_and(Store::is_dirty))
                });
            scope.end_savepoint(claimed.is_ok()).and(claimed)?;
            (turn.changes, turn.prints) = (scope.turn.changes, block.effects.prints);
            self.outcome = Some(Outcome::Here(block.effects.spawns));
            return Ok(());
        };
        match reason {
            Reason::Abort => Ok(()),
            // If its first action waits, the block fares like any other that starts so.
            Reason::Halt(Halt::Wait(wait)) if block.actions_tried > 1 => {
                let watches = block.watches.swap_remove(0).with_constraints_of(scope.turn.store.as_deref());
                let values = json_array(&(&self.process.state().here, self.captured));
                let key = WaitKey::Step(std::ptr::from_ref(self.site).addr(), values);
                Err(Halt::Wait(Box::new(Wait { need: wait.need, key, watches })))
            }
            Reason::Halt(halt) => Err(halt),
            Reason::Busy(_) => unreachable!("the block holds its one locality"),
        }
    }

    async fn send(&mut self, remote: &dyn Remote, process: &Process, at: &Loc) -> Result<()> {
        let committed = remote.block(process.state(), self.site, at, self.captured).await?;
        self.outcome = committed.map(|Committed { prints, emitted }| {
            prints.iter().for_each(|line| process.core().print(line));
            Outcome::Elsewhere(emitted)
        });
        Ok(())
    }
}

struct OneLocality<'t> {
    at: &'t Loc,
    turn: Turn<'t>,
    /// Such a block holds no other, so one is enough.
    savepoint: Option<Savepoint>,
}

impl Scope for OneLocality<'_> {
    fn name(&self, _: At<'_>) -> Loc {
        self.at.clone()
    }

    fn enter(&mut self, _: At<'_>) -> Result<usize, Undo> {
        Ok(0)
    }

    fn with_turn(&mut self, _: usize, _: bool, work: TurnWork<'_>) -> Result<(), Halt> {
        work(&mut self.turn)
    }

    fn savepoint(&mut self) -> Result<()> {
        // In this order, so that undoing the block leaves the triggers of the rules in place.
        let start = |store: &mut Store| rules::begin_enforcing(store).and_then(|()| store.savepoint());
        self.turn.store.as_deref_mut().map(start).transpose().map(|savepoint| self.savepoint = savepoint)
    }

    fn end_savepoint(&mut self, keeps: bool) -> Result<()> {
        self.turn.changes.iter_mut().filter(|_| !keeps).for_each(Vec::clear);
        let Some((store, savepoint)) = self.turn.store.as_deref_mut().zip(self.savepoint.take()) else {
            return Ok(());
        };
        if keeps { store.release(savepoint) } else { store.undo(savepoint) }
    }

    fn has_hidden_writes(&mut self) -> bool {
        self.turn.store.as_ref().is_some_and(|store| store.additions().can_write)
    }
}

/// A block with the values that another node has sent for it.
pub struct BlockCode(Box<BoundCode>);

type BoundCode = dyn FnMut(&mut Block<'_>, &mut dyn Scope, &mut Vec<Vec<Stored>>) -> Result<(), Undo> + Send;

impl Atomic {
    pub fn bound<C: Decode + 'static, R: Encode + 'static>(
        captured: &mut Reader<'_>,
        code: fn(&mut Transaction<'_, '_, R>, &C) -> Result<(), Undo>,
    ) -> Result<BlockCode> {
        let captured = captured.read()?;
        Ok(BlockCode(Box::new(move |block, scope, rows| {
            let mut emitted = Vec::new();
            code(&mut Transaction::new(block, scope, &mut emitted), &captured)?;
            *rows = emitted.iter().map(|row| stored_of(row)).collect();
            Ok(())
        })))
    }
}

impl BlockCode {
    /// One turn of the block. `None` if it aborts. Its lines are printed where its process is.
    pub(crate) fn attempt(
        &mut self,
        process: &Process,
        turn: &mut Turn<'_>,
        (site, at, captured): (&'static Site, &Loc, &dyn Encode),
    ) -> Result<Option<(Committed, Spawns)>, Halt> {
        let mut emitted = Vec::new();
        let code: Code<'_> = &mut |block, scope| (self.0)(block, scope, &mut emitted);
        let mut call = BlockCall { process, site, at, captured, code, outcome: None };
        call.attempt(turn)?;
        let Some(Outcome::Here(spawns)) = call.outcome else { return Ok(None) };
        Ok(Some((Committed { prints: std::mem::take(&mut turn.prints), emitted }, spawns)))
    }
}
