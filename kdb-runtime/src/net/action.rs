//! The actions, as generated code calls them.
//!
//! An action's static and its arguments go in, and typed rows come out. The
//! generic functions here are thin, so that a program has little to compile.

use std::borrow::Cow;
use std::sync::Arc;

use super::join::Join;
use super::locality::Locality;
use super::process::Process;
use super::step::Step;
use crate::error::{Error, Result};
use crate::spec::{Action, Site};
use crate::store::{NewRow, Sink};
use crate::value::{Decode, Encode, Loc, RowSet, Time, values_of};

/// Where a table is.
#[derive(Clone, Copy)]
pub enum At<'a> {
    /// Where the process runs; in an `atomic` block, where the block does.
    Here,
    /// A locality of the specification.
    Fixed(usize),
    Held(&'a Loc),
    /// Among the sources of a join: the result of a `select`, or a written table.
    Memory(&'a dyn RowSet),
}

impl Process {
    /// `insert`, `upsert`, `update`, `delete`, `create` or `drop`.
    pub async fn change(&self, action: &'static Action, at: At<'_>, arguments: &dyn Encode) -> Result<()> {
        self.perform(action, at, arguments, &mut |_| Ok(())).await
    }

    /// An `insert` that a loop repeats. `row` gives what the action's statement would compute from `arguments`.
    pub async fn append(
        &self,
        action: &'static Action,
        at: At<'_>,
        arguments: &dyn Encode,
        row: NewRow<'_>,
    ) -> Result<()> {
        let locality = self.locality(at);
        if !locality.is_remote() {
            match self
                .step(Step::of(action), &locality, &mut |turn| turn.append(action, arguments, row))
                .await
            {
                Err(error) if error.is_moved() => {}
                result => return result,
            }
        }
        self.change(action, at, arguments).await
    }

    /// `select`, or the reading of a `foreach`.
    pub async fn rows<R: Decode>(
        &self,
        action: &'static Action,
        at: At<'_>,
        arguments: &dyn Encode,
    ) -> Result<Vec<R>> {
        let mut rows = Vec::new();
        self.perform(action, at, arguments, &mut |row| row.read().map(|row| rows.push(row))).await?;
        Ok(rows)
    }

    /// `aggr`, `take`, `read`, or an `insert` with a template.
    pub async fn row<R: Decode>(
        &self,
        action: &'static Action,
        at: At<'_>,
        arguments: &dyn Encode,
    ) -> Result<R> {
        let mut only = None;
        self.perform(action, at, arguments, &mut |row| row.read().map(|row| only = Some(row))).await?;
        the_row(only).map_err(|error| error.at(action))
    }

    /// `if take` or `if read`.
    pub async fn try_row<R: Decode>(
        &self,
        action: &'static Action,
        at: At<'_>,
        arguments: &dyn Encode,
    ) -> Result<Option<R>> {
        let mut only = None;
        self.perform(action, at, arguments, &mut |row| row.read().map(|row| only = Some(row))).await?;
        Ok(only)
    }

    pub fn now(&self) -> Time {
        self.core().now()
    }

    /// `select` over sources that are not all stored in one place.
    pub async fn joined_rows<R: Decode>(
        &self,
        action: &'static Action,
        sources: &[At<'_>],
        arguments: &dyn Encode,
    ) -> Result<Vec<R>> {
        let mut rows = Vec::new();
        self.join(action, sources, arguments, &mut |row| row.read().map(|row| rows.push(row))).await?;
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

    pub async fn print(&self, site: &'static Site, values: &dyn Encode) -> Result<()> {
        self.before_output(site).await?;
        self.core().print(&values_of(values));
        Ok(())
    }

    /// Nothing leaves the net until all that led to it is committed.
    pub(super) async fn before_output(&self, site: &'static Site) -> Result<()> {
        self.breathe().await?;
        self.settle(None).await.and_then(|()| self.check()).map_err(|error| error.at(site))
    }

    pub(super) fn locality(&self, at: At<'_>) -> Cow<'_, Arc<Locality>> {
        match at {
            At::Fixed(index) => Cow::Borrowed(self.core().directory.declared(index)),
            At::Held(name) if name != self.here() => Cow::Owned(self.core().directory.get(name)),
            At::Here | At::Held(_) | At::Memory(_) => Cow::Borrowed(&self.0.here),
        }
    }

    pub(super) async fn perform(
        &self,
        action: &'static Action,
        at: At<'_>,
        arguments: &dyn Encode,
        sink: Sink<'_>,
    ) -> Result<()> {
        let locality = self.locality(at);
        loop {
            if let Some(remote) = self.core().way_to(&locality) {
                let performed = remote.perform(self, action, &locality.name, arguments, sink).await;
                return performed.map_err(|error| error.at(action));
            }
            match self
                .step(Step::of(action), &locality, &mut |turn| turn.perform(action, arguments, sink))
                .await
            {
                Err(error) if error.is_moved() => {}
                result => return result,
            }
        }
    }

    pub(super) async fn join(
        &self,
        action: &'static Action,
        sources: &[At<'_>],
        arguments: &dyn Encode,
        sink: Sink<'_>,
    ) -> Result<()> {
        let joined = Box::pin(self.join_step(Join::new(action, sources, arguments), sink)).await;
        joined.map_err(|error| error.at(&action.site))
    }
}

pub(super) fn the_row<R>(row: Option<R>) -> Result<R> {
    row.ok_or_else(|| Error::fault("a query that always gives one row gave none"))
}
