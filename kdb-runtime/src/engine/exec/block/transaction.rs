//! What the code of an `atomic` block calls.

use super::search::{Block, Reason, Scope, Undo};
use crate::engine::action::{At, Join};
use crate::engine::exec::process::{Frame, Process};
use crate::engine::exec::schedule::NewCall;
use crate::engine::exec::spawn::Eval;
use crate::engine::exec::step::the_row;
use crate::engine::remote::RemoteEval;
use crate::error::Site;
use crate::spec::Action;
use crate::value::{Cells, Decode, Encode, Loc, Time, values_of};

/// The handle through which a block's code acts. It emits rows of type `R`.
pub struct Transaction<'x, 't, R> {
    block: &'x mut Block<'t>,
    scope: &'x mut dyn Scope,
    emitted: &'x mut Vec<R>,
}

/// These mirror the functions of [`Process`]. A block with a place ignores each `at`.
impl<'x, 't, R> Transaction<'x, 't, R> {
    /// Runs `code` once, from the start.
    pub(crate) fn run(
        block: &'x mut Block<'t>,
        scope: &'x mut dyn Scope,
        emitted: &'x mut Vec<R>,
        code: impl FnOnce(&mut Transaction<'_, '_, R>) -> Result<(), Undo>,
    ) -> Result<(), Undo>
    where
        R: Encode,
    {
        emitted.clear();
        code(&mut Transaction { block, scope, emitted })?;
        if block.keeps_rows {
            block.rows = emitted.iter().map(|row| Cells::of(row)).collect();
        }
        Ok(())
    }

    /// It does not borrow the transaction, so it can be an action's argument.
    pub fn here(&self) -> &'t Loc {
        &self.block.process.state().here
    }

    /// The same for all the runs of one attempt.
    pub fn now(&self) -> Time {
        *self.block.now.get_or_init(|| self.block.process.core().now())
    }

    pub fn change(
        &mut self,
        action: &'static Action,
        at: At<'_>,
        arguments: &dyn Encode,
    ) -> Result<(), Undo> {
        self.block.perform(self.scope, action, at, arguments, &mut |_| Ok(()))
    }

    pub fn rows<T: Decode>(
        &mut self,
        action: &'static Action,
        at: At<'_>,
        arguments: &dyn Encode,
    ) -> Result<Vec<T>, Undo> {
        let mut rows = Vec::new();
        self.block
            .perform(self.scope, action, at, arguments, &mut |row| row.read().map(|row| rows.push(row)))?;
        Ok(rows)
    }

    pub fn row<T: Decode>(
        &mut self,
        action: &'static Action,
        at: At<'_>,
        arguments: &dyn Encode,
    ) -> Result<T, Undo> {
        Ok(the_row(self.try_row(action, at, arguments)?).map_err(|error| error.at(action))?)
    }

    pub fn try_row<T: Decode>(
        &mut self,
        action: &'static Action,
        at: At<'_>,
        arguments: &dyn Encode,
    ) -> Result<Option<T>, Undo> {
        let mut only = None;
        self.block
            .perform(self.scope, action, at, arguments, &mut |row| row.read().map(|row| only = Some(row)))?;
        Ok(only)
    }

    pub fn joined_rows<T: Decode>(
        &mut self,
        action: &'static Action,
        sources: &[At<'_>],
        arguments: &dyn Encode,
    ) -> Result<Vec<T>, Undo> {
        let (join, mut rows) = (Join::new(action, sources, arguments, |at| self.scope.name(at)), Vec::new());
        self.block.join(self.scope, &join, &mut |row| row.read().map(|row| rows.push(row)))?;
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

    /// A block inside this one. Says whether it got through; if not, it aborted, and its part is undone.
    pub fn nested(
        &mut self,
        code: impl FnOnce(&mut Transaction<'_, '_, R>) -> Result<(), Undo>,
    ) -> Result<bool, Undo> {
        let (effects, emitted) = (self.block.effects.lengths(), self.emitted.len());
        self.scope.savepoint()?;
        let result = code(self);
        self.scope.end_savepoint(result.is_ok())?;
        if !matches!(result, Err(Undo(Reason::Abort))) {
            return result.map(|()| true);
        }
        self.block.effects.truncate(effects);
        self.emitted.truncate(emitted);
        Ok(false)
    }

    pub fn print(&mut self, values: &dyn Encode) {
        self.block.effects.prints.push(values_of(values));
    }

    pub fn emit(&mut self, row: R) {
        self.emitted.push(row);
    }

    /// As with `eval`, `At::Here` is where the process runs.
    pub fn schedule(
        &mut self,
        site: &'static Site,
        procedure: usize,
        at: At<'_>,
        arguments: &dyn Encode,
        time: Option<Time>,
    ) -> Result<(), Undo> {
        let call = NewCall::new(
            self.block.process,
            site,
            (procedure, at),
            arguments,
            time.unwrap_or_else(|| self.now()),
        );
        self.block.effects.calls.push(call);
        Ok(())
    }

    /// `At::Here` is where the process runs, which need not be where the block does.
    pub fn eval<C: Encode + Send + 'static>(
        &mut self,
        eval: &'static Eval,
        at: At<'_>,
        captured: C,
        code: fn(Process, C) -> Frame,
    ) {
        let (target, effects) = (self.block.process.locality(at).into_owned(), &mut self.block.effects);
        if target.is_remote() {
            effects.remote_evals.push(RemoteEval::new(&eval.site, &target.name, &captured));
        } else {
            effects.spawns.0.push((target, Box::new(move |process| code(process, captured))));
        }
    }
}
