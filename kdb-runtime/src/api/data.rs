//! Removing localities and migrating a folder, in the Rust API.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{Net, Specification};
use crate::error::Error;
use crate::store::Durability;
use crate::store::migrate::{Migration, MigrationPlan, migrate};
use crate::value::Loc;

impl<S: Specification> Net<S> {
    /// Brings every locality in a data folder to this specification's schemas, so that [`Net::open`] accepts it.
    ///
    /// It checks all before it changes one file, and each file changes wholly or not at all. After a crash
    /// the same call finishes the job, and on a folder that already matches it does nothing. Like
    /// [`Net::open`], it blocks.
    ///
    /// # Errors
    ///
    /// [`SchemaChanged`](crate::ErrorKind::SchemaChanged) if `migration` leaves a column's fate open,
    /// [`Refused`](crate::ErrorKind::Refused) if it does not fit the tables, and those of [`Net::open`].
    pub fn migrate(folder: impl AsRef<Path>, migration: &Migration) -> Result<MigrationPlan, Error> {
        migrate(S::spec(), folder.as_ref(), migration, Durability::Full, &|_, _| {})
    }
}

impl<S> Net<S> {
    /// Removes an added locality, and gives the path in `removed/` to which its file has moved.
    /// It waits for exports that are under way. Actions on it then wait as for a missing table.
    ///
    /// # Errors
    ///
    /// [`Refused`](crate::ErrorKind::Refused) if it does not exist, or the specification names it.
    pub fn remove_locality<L: Into<Loc>>(
        &self,
        name: L,
    ) -> impl Future<Output = Result<PathBuf, Error>> + Send + use<'_, S, L> {
        let (core, name) = (Arc::clone(&self.engine.core), name.into());
        self.engine.core.offload(async move { core.remove_locality(name) })
    }

    /// [`Net::remove_locality`] for code that is not async.
    pub fn remove_locality_blocking(&self, name: impl Into<Loc>) -> Result<PathBuf, Error> {
        self.engine.core.remove_locality(name.into())
    }
}
