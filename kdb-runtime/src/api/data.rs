//! Adopting databases, removing localities and migrating a folder, in the Rust API.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{Net, Specification};
use crate::error::Error;
use crate::net::{Adoption, Core};
use crate::store::Durability;
use crate::store::adopt::Adopted;
use crate::store::migrate::{Migration, MigrationPlan, migrate};
use crate::value::Loc;

impl<S: Specification> Net<S> {
    /// Brings every locality in a data folder to this specification's schemas, so that [`Net::open`] accepts it.
    ///
    /// It checks all before it changes one file, and each file changes wholly or not at all. After a crash
    /// the same call finishes the job and any other is refused, and on a folder that already matches it does nothing. Like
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
    /// Copies an existing SQLite database in as the locality `name`, and wakes the processes that wait there.
    ///
    /// A locality that the specification names takes the file if it has no rows yet. Any other name is added.
    /// The file is only read, and may be in use. Once started, the work goes on even if the future is dropped.
    ///
    /// # Errors
    ///
    /// [`Refused`](crate::ErrorKind::Refused) if the name is taken, or the file does not fit the declared tables.
    /// Nothing is adopted then.
    pub fn adopt<L: Into<Loc>, P: AsRef<Path>>(
        &self,
        name: L,
        file: P,
    ) -> impl Future<Output = Result<Adopted, Error>> + Send + use<'_, S, L, P> {
        let (core, name, file) = (Arc::clone(&self.engine.core), name.into(), file.as_ref().to_owned());
        self.engine.core.offload(async move { adopt(&core, name, &file) })
    }

    /// [`Net::adopt`] for code that is not async.
    pub fn adopt_blocking(&self, name: impl Into<Loc>, file: impl AsRef<Path>) -> Result<Adopted, Error> {
        adopt(&self.engine.core, name.into(), file.as_ref())
    }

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

fn adopt(core: &Arc<Core>, name: Loc, file: &Path) -> Result<Adopted, Error> {
    Ok(core.adopt(&[Adoption::new(name, file)], &|| {})?.remove(0))
}
