//! What the code of an `atomic` block calls.

use super::block::{Block, BlockCall, Code, Outcome, Spawns, Undo};
use super::process::{Frame, Process};
use super::spawn::Eval;
use super::step::{Operation as _, the_row};
use crate::engine::action::{At, Halt, Join, Turn};
use crate::engine::remote::{Committed, RemoteEval};
use crate::error::{Result, Site};
use crate::spec::Action;
use crate::value::{Decode, Encode, Loc, Reader, Stored, Time, stored_of, values_of};

/// An `atomic` block.
pub struct Atomic {
    pub site: Site,
    /// Reads the captured values that another node has sent.
    pub bind: fn(&mut Reader<'_>) -> Result<BlockCode>,
}

/// A block with the values that another node has sent for it.
pub struct BlockCode(Box<BoundCode>);

impl BlockCode {
    /// One turn of the block. `None` if it aborts. Its lines are printed where its process is.
    pub(crate) fn attempt(
        &mut self,
        process: &Process,
        turn: &mut Turn<'_>,
        (site, at, captured): (&'static Site, &Loc, &dyn Encode),
    ) -> Result<Option<(Committed, Spawns)>, Halt> {
        let mut emitted = Vec::new();
        let code: Code<'_> = &mut |block, turn| (self.0)(block, turn, &mut emitted);
        let mut call = BlockCall { process, site, at, captured, code, outcome: None };
        call.attempt(turn)?;
        let Some(Outcome::Here(spawns)) = call.outcome else { return Ok(None) };
        Ok(Some((Committed { prints: std::mem::take(&mut turn.prints), emitted }, spawns)))
    }
}

type BoundCode =
    dyn for<'t> FnMut(&mut Block<'t>, &mut Turn<'t>, &mut Vec<Vec<Stored>>) -> Result<(), Undo> + Send;

impl Atomic {
    pub fn bound<C: Decode + 'static, R: Encode + 'static>(
        captured: &mut Reader<'_>,
        code: fn(&mut Transaction<'_, '_, R>, &C) -> Result<(), Undo>,
    ) -> Result<BlockCode> {
        let captured = captured.read()?;
        Ok(BlockCode(Box::new(move |block, turn, rows| {
            let mut emitted = Vec::new();
            code(&mut Transaction { block, turn, emitted: &mut emitted }, &captured)?;
            *rows = emitted.iter().map(|row| stored_of(row)).collect();
            Ok(())
        })))
    }
}

/// The handle through which a block's code acts. It emits rows of type `R`.
pub struct Transaction<'x, 't, R> {
    pub(super) block: &'x mut Block<'t>,
    pub(super) turn: &'x mut Turn<'t>,
    pub(super) emitted: &'x mut Vec<R>,
}

/// These mirror the functions of [`Process`].
impl<'t, R> Transaction<'_, 't, R> {
    /// It does not borrow the transaction, so it can be an action's argument.
    pub fn here(&self) -> &'t Loc {
        &self.block.process.state().here
    }

    /// The same for all the runs of one attempt.
    pub fn now(&self) -> Time {
        *self.block.now.get_or_init(|| self.block.process.core().now())
    }

    pub fn change(&mut self, action: &'static Action, arguments: &dyn Encode) -> Result<(), Undo> {
        self.block.perform(self.turn, action, arguments, &mut |_| Ok(()))
    }

    pub fn rows<T: Decode>(
        &mut self,
        action: &'static Action,
        arguments: &dyn Encode,
    ) -> Result<Vec<T>, Undo> {
        let mut rows = Vec::new();
        self.block.perform(self.turn, action, arguments, &mut |row| row.read().map(|row| rows.push(row)))?;
        Ok(rows)
    }

    pub fn row<T: Decode>(&mut self, action: &'static Action, arguments: &dyn Encode) -> Result<T, Undo> {
        Ok(the_row(self.try_row(action, arguments)?).map_err(|error| error.at(action))?)
    }

    pub fn try_row<T: Decode>(
        &mut self,
        action: &'static Action,
        arguments: &dyn Encode,
    ) -> Result<Option<T>, Undo> {
        let mut only = None;
        self.block
            .perform(self.turn, action, arguments, &mut |row| row.read().map(|row| only = Some(row)))?;
        Ok(only)
    }

    pub fn joined_rows<T: Decode>(
        &mut self,
        action: &'static Action,
        sources: &[At<'_>],
        arguments: &dyn Encode,
    ) -> Result<Vec<T>, Undo> {
        let mut rows = Vec::new();
        let join = Join::new(action, sources, arguments, |_| self.block.at.clone());
        self.block.join(self.turn, &join, &mut |row| row.read().map(|row| rows.push(row)))?;
        Ok(rows)
    }

    pub fn joined_row<T: Decode>(
        &mut self,
        action: &'static Action,
        sources: &[At<'_>],
        arguments: &dyn Encode,
    ) -> Result<T, Undo> {
        Ok(the_row(self.joined_rows(action, sources, arguments)?.pop())?)
    }

    pub fn print(&mut self, values: &dyn Encode) {
        self.turn.prints.push(values_of(values));
    }

    pub fn emit(&mut self, row: R) {
        self.emitted.push(row);
    }

    /// `At::Here` is where the process runs, which need not be where the block does.
    pub fn eval<C: Encode + Send + 'static>(
        &mut self,
        eval: &'static Eval,
        at: At<'_>,
        captured: C,
        code: fn(Process, C) -> Frame,
    ) {
        let target = self.block.process.locality(at).into_owned();
        if target.is_remote() {
            self.block.remote_evals.push(RemoteEval::new(&eval.site, &target.name, &captured));
        } else {
            self.block.spawns.0.push((target, Box::new(move |process| code(process, captured))));
        }
    }
}
