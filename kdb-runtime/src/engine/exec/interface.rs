//! The actions, as generated code calls them.
//!
//! An action's static and its arguments go in, and typed rows come out. The
//! generic functions here are thin, so that a program has little to compile.

use super::block::placed::BlockCall;
use super::block::search::{Code, Outcome};
use super::block::{Atomic, Receipt, Transaction, Undo, anywhere};
use super::join;
use super::output::{self, Out};
use super::prefetch::{Prefetch, Reads};
use super::process::{Frame, Process};
use super::schedule::{self, NewCall};
use super::spawn::{self, Eval};
use super::step::{self, ActionCall, the_row};
use crate::engine::action::{At, Step};
use crate::engine::process::KeyStage;
use crate::error::{Result, Site};
use crate::spec::Action;
use crate::store::NewRow;
use crate::value::{Decode, Encode, Loc, Reader, Time, values_of};

impl Process {
    /// `self` in the language.
    pub fn here(&self) -> &Loc {
        &self.state().here
    }

    pub fn now(&self) -> Time {
        self.core().now()
    }

    /// `insert`, `upsert`, `update`, `delete`, `create` or `drop`.
    pub async fn change(&self, action: &'static Action, at: At<'_>, arguments: &dyn Encode) -> Result<()> {
        step::perform(self, action, at, arguments, &mut |_| Ok(())).await
    }

    /// An `insert` that a loop repeats. `row` gives what the action's statement would compute from `arguments`.
    pub async fn append(
        &self,
        action: &'static Action,
        at: At<'_>,
        arguments: &dyn Encode,
        row: NewRow<'_>,
    ) -> Result<()> {
        let mut call = ActionCall { action, arguments, row: Some(row), sink: &mut |_| Ok(()) };
        step::run(self, Step::of(action), &self.locality(at), &mut call).await
    }

    /// `select`, or the reading of a `foreach`.
    pub async fn rows<R: Decode>(
        &self,
        action: &'static Action,
        at: At<'_>,
        arguments: &dyn Encode,
    ) -> Result<Vec<R>> {
        let mut rows = Vec::new();
        step::perform(self, action, at, arguments, &mut |row| row.read().map(|row| rows.push(row))).await?;
        Ok(rows)
    }

    /// `aggr`, `take`, `read`, or an `insert` with a template.
    pub async fn row<R: Decode>(
        &self,
        action: &'static Action,
        at: At<'_>,
        arguments: &dyn Encode,
    ) -> Result<R> {
        the_row(self.try_row(action, at, arguments).await?).map_err(|error| error.at(action))
    }

    /// `if take` or `if read`.
    pub async fn try_row<R: Decode>(
        &self,
        action: &'static Action,
        at: At<'_>,
        arguments: &dyn Encode,
    ) -> Result<Option<R>> {
        let mut only = None;
        step::perform(self, action, at, arguments, &mut |row| row.read().map(|row| only = Some(row))).await?;
        Ok(only)
    }

    /// `select` over sources that are not all stored in one place.
    pub async fn joined_rows<R: Decode>(
        &self,
        action: &'static Action,
        sources: &[At<'_>],
        arguments: &dyn Encode,
    ) -> Result<Vec<R>> {
        let mut rows = Vec::new();
        join::run(self, action, sources, arguments, &mut |row| row.read().map(|row| rows.push(row))).await?;
        Ok(rows)
    }

    /// `aggr` over sources that are not all stored in one place.
    pub async fn joined_row<R: Decode>(
        &self,
        action: &'static Action,
        sources: &[At<'_>],
        arguments: &dyn Encode,
    ) -> Result<R> {
        the_row(self.joined_rows(action, sources, arguments).await?.pop())
    }

    /// For a loop whose rounds each start with `action`. `list` adds the read of every round.
    pub fn read_ahead(&self, action: &'static Action, list: impl FnOnce(&mut Reads<'_>)) -> Prefetch {
        let mut reads = Reads::new(self);
        list(&mut reads);
        Prefetch::new(action, reads)
    }

    /// Says whether the block committed; if not, it aborted. `captured` is all that `code` uses from outside.
    pub async fn atomic<R: Encode + Decode>(
        &self,
        atomic: &'static Atomic,
        at: At<'_>,
        out: &Out<R>,
        captured: &dyn Encode,
        mut code: impl FnMut(&mut Transaction<'_, '_, R>) -> Result<(), Undo> + Send,
    ) -> Result<bool> {
        let (site, locality, mut emitted) = (&atomic.site, self.locality(at), Vec::new());
        let code: Code<'_> = &mut |block, scope| Transaction::run(block, scope, &mut emitted, &mut code);
        let key = self.state().key_at(KeyStage::BeforeBlock);
        let mut call =
            BlockCall { process: self, site, at: &locality.name, captured, key, code, outcome: None };
        step::run(self, Step::of_block(site), &locality, &mut call).await?;
        let outcome = call.outcome;
        self.after_block(site, out, outcome, emitted).await
    }

    /// The same for a block with no place.
    pub async fn atomic_anywhere<R: Encode + Decode>(
        &self,
        site: &'static Site,
        out: &Out<R>,
        mut code: impl FnMut(&mut Transaction<'_, '_, R>) -> Result<(), Undo> + Send,
    ) -> Result<bool> {
        let mut emitted = Vec::new();
        let code: Code<'_> = &mut |block, scope| Transaction::run(block, scope, &mut emitted, &mut code);
        let receipt = self.state().key_at(KeyStage::BeforeBlock).map(Receipt::Key);
        let outcome = anywhere::run(self, site, receipt, code).await.map_err(|error| error.at(site))?;
        self.after_block(site, out, outcome, emitted).await
    }

    async fn after_block<R: Encode + Decode>(
        &self,
        site: &'static Site,
        out: &Out<R>,
        outcome: Option<Outcome>,
        mut emitted: Vec<R>,
    ) -> Result<bool> {
        if self.state().key_at(KeyStage::BeforeBlock).is_some() {
            self.state().set_key_stage(if outcome.is_some() {
                KeyStage::Nothing
            } else {
                KeyStage::Unmarked
            });
        }
        let Some(outcome) = outcome else { return Ok(false) };
        if let Some(rows) = outcome.start_spawns(self) {
            emitted = rows.iter().map(|row| Reader::foreign(&row.0, Reader::read)).collect::<Result<_>>()?;
        }
        output::deliver_all(self, site, out, emitted).await.map(|()| true)
    }

    /// Stores a call of the stored procedure at this position. Without a time it is due at once.
    pub async fn schedule(
        &self,
        site: &'static Site,
        procedure: usize,
        at: At<'_>,
        arguments: &dyn Encode,
        time: Option<Time>,
    ) -> Result<()> {
        let call = NewCall::new(self, site, (procedure, at), arguments, time.unwrap_or_else(|| self.now()));
        schedule::store(self, &call).await
    }

    /// Starts `code` as a process at another locality, or at this one.
    pub async fn eval<C: Encode + Send>(
        &self,
        eval: &'static Eval,
        at: At<'_>,
        captured: C,
        code: fn(Process, C) -> Frame,
    ) -> Result<()> {
        let target = spawn::prepare(self, &eval.site, at, &captured).await;
        if let Some(target) = target.map_err(|error| error.at(&eval.site))? {
            spawn::start_child(self, target, |process| code(process, captured));
        }
        Ok(())
    }

    pub async fn print(&self, site: &'static Site, values: &dyn Encode) -> Result<()> {
        output::prepare(self, site).await?;
        self.core().print(&values_of(values));
        Ok(())
    }

    pub async fn emit<R: Encode + Send>(&self, site: &'static Site, out: &Out<R>, row: R) -> Result<()> {
        if output::is_seen_at_end(self, out) {
            self.yield_if_due().await?;
        } else {
            output::prepare(self, site).await?;
        }
        output::deliver(self, out, row).await
    }

    /// A whole loop that only emits its rows.
    pub async fn emit_all<R: Encode + Send>(
        &self,
        site: &'static Site,
        out: &Out<R>,
        rows: Vec<R>,
    ) -> Result<()> {
        if let Out::Gathered(gathered) = out {
            let mut gathered = gathered.lock();
            if gathered.is_empty() {
                *gathered = rows;
            } else {
                gathered.extend(rows);
            }
        } else {
            for row in rows {
                self.emit(site, out, row).await?;
            }
        }
        Ok(())
    }
}
