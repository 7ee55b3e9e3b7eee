//! A block with a place: one turn at that locality, inside a savepoint, here or at its host.

use async_trait::async_trait;

use super::receipt::Receipt;
use super::search::{Block, Code, Outcome, Reason, Scope, Spawns, TurnWork, Undo};
use super::transaction::Transaction;
use crate::engine::action::{At, Halt, Turn, Wait, WaitKey};
use crate::engine::exec::process::Process;
use crate::engine::exec::spawn::Enqueue;
use crate::engine::exec::step::Operation;
use crate::engine::remote::{Committed, Remote, RemotePart};
use crate::error::{Result, Site};
use crate::store::connection::transaction::Savepoint;
use crate::store::idempotency::IdempotencyKey;
use crate::store::{Store, rules};
use crate::value::{Cells, Decode, Encode, Loc, Reader, json_array};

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
    /// That of a call whose whole body is the block.
    pub key: Option<&'c IdempotencyKey>,
    pub code: Code<'c>,
    /// `None` unless it has committed.
    pub outcome: Option<Outcome>,
}

impl BlockCall<'_> {
    /// What the block writes to the runtime's own tables, inside its savepoint.
    fn write_records(&self, block: &Block<'_>, turn: &mut Turn<'_>) -> Result<()> {
        let (parent, effects) = (self.process, &block.effects);
        effects
            .remote_evals
            .iter()
            .try_for_each(|eval| Enqueue { parent, eval, from: self.at }.write(turn))?;
        effects.calls.iter().try_for_each(|call| call.write(parent.core(), self.at, turn))?;
        let has_effect = |store: &&mut Store| store.is_dirty() || effects.lengths() != [0; 4];
        let recorded = self.key.zip(turn.store.as_deref_mut().filter(has_effect));
        recorded.map_or(Ok(()), |(key, store)| Receipt::Key(key).write(store, &block.rows))
    }
}

#[async_trait]
impl Operation for BlockCall<'_> {
    fn attempt(&mut self, turn: &mut Turn<'_>) -> Result<(), Halt> {
        if let Some(key) = self.key
            && let Some(rows) = Receipt::Key(key).earlier(turn.store.as_deref())?
        {
            self.outcome = Some(Outcome::Rows(rows));
            return Ok(());
        }
        let inner = Turn::new(turn.store.as_deref_mut(), turn.changes.take());
        let (mut block, mut scope) =
            (Block::new(self.process), OneLocality { at: self.at, turn: inner, savepoint: None });
        block.keeps_rows = self.key.is_some();
        let Err(Undo(reason)) = block.search(&mut scope, self.code) else {
            let claimed = self
                .write_records(&block, &mut scope.turn)
                .and_then(|()| block.claim_effects(scope.turn.store.as_deref().is_some_and(Store::is_dirty)));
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
        let committed = remote.block(process.state(), self.site, at, self.captured, self.key).await?;
        self.outcome = committed.map(|Committed { prints, emitted }| {
            prints.iter().for_each(|line| process.core().print(line));
            Outcome::Rows(emitted)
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

    fn remote(&mut self, _: usize) -> Option<&mut dyn RemotePart> {
        None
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

/// A block with the values that another node has sent for it, or a stored procedure with its arguments.
pub struct BlockCode(Box<BoundCode>);

type BoundCode = dyn FnMut(&mut Block<'_>, &mut dyn Scope) -> Result<(), Undo> + Send;

impl Atomic {
    pub fn bound<C: Decode + 'static, R: Encode + 'static>(
        captured: &mut Reader<'_>,
        code: fn(&mut Transaction<'_, '_, R>, &C) -> Result<(), Undo>,
    ) -> Result<BlockCode> {
        let captured = captured.read()?;
        Ok(BlockCode(Box::new(move |block, scope| {
            Transaction::run(block, scope, &mut Vec::new(), |transaction| code(transaction, &captured))
        })))
    }
}

impl BlockCode {
    pub(crate) fn as_code(&mut self) -> Code<'_> {
        &mut *self.0
    }

    /// One turn of the block. `None` if it aborts. Its lines are printed where its process is.
    pub(crate) fn attempt(
        &mut self,
        process: &Process,
        turn: &mut Turn<'_>,
        (site, at, captured): (&'static Site, &Loc, &dyn Encode),
        key: Option<&IdempotencyKey>,
    ) -> Result<Option<(Committed, Spawns)>, Halt> {
        let mut emitted: Vec<Cells> = Vec::new();
        let code: Code<'_> = &mut |block, scope| {
            block.keeps_rows = true;
            (self.0)(block, scope).map(|()| emitted.clone_from(&block.rows))
        };
        let mut call = BlockCall { process, site, at, captured, key, code, outcome: None };
        call.attempt(turn)?;
        let prints = std::mem::take(&mut turn.prints);
        Ok(call.outcome.map(|outcome| match outcome {
            Outcome::Here(spawns) => (Committed { prints, emitted }, spawns),
            Outcome::Rows(emitted) => (Committed { prints, emitted }, Spawns::default()),
        }))
    }
}
