//! Adopting databases, removing and mending localities, and migrating and verifying a folder, in the Rust API.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::net::{Net, Specification};
use crate::datadir::adopt::Adopted;
use crate::datadir::migrate::{Migration, MigrationPlan, migrate};
use crate::datadir::verify::{Finding, verify};
use crate::engine::Core;
use crate::engine::admin::adopt::{self, Adoption};
use crate::engine::admin::{health, localities};
use crate::error::Error;
use crate::executor::block_on;
use crate::store::Durability;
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
    /// [`SchemaChanged`](crate::ErrorKind::SchemaChanged) if `migration` does not say what becomes of a column,
    /// [`Refused`](crate::ErrorKind::Refused) if it does not fit the tables, and those of [`Net::open`].
    pub fn migrate(folder: impl AsRef<Path>, migration: &Migration) -> Result<MigrationPlan, Error> {
        migrate(&S::spec().spec, folder.as_ref(), migration, Durability::Full, &|_, _| {})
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
        self.engine.core.offload(async move { adopt_one(&core, name, &file) })
    }

    /// [`Net::adopt`] for code that is not async.
    pub fn adopt_blocking(&self, name: impl Into<Loc>, file: impl AsRef<Path>) -> Result<Adopted, Error> {
        adopt_one(&self.engine.core, name.into(), file.as_ref())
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
        self.engine.core.offload(async move { localities::remove(&core, name) })
    }

    /// [`Net::remove_locality`] for code that is not async.
    pub fn remove_locality_blocking(&self, name: impl Into<Loc>) -> Result<PathBuf, Error> {
        localities::remove(&self.engine.core, name.into())
    }
}

impl<S> Net<S> {
    /// The localities whose files are missing, damaged, full or read-only, each with the cause. Those that
    /// have been mended come back with this call, as they do with their next step.
    pub async fn out_of_service(&self) -> Vec<(Loc, Error)> {
        let core = &self.engine.core;
        core.offload(health::out_of_service(Arc::clone(core))).await
    }

    /// [`Net::out_of_service`] for code that is not async.
    pub fn out_of_service_blocking(&self) -> Vec<(Loc, Error)> {
        block_on(self.out_of_service())
    }

    /// Gives up the rows of a locality whose file is missing or damaged. One of the specification gets its first rows
    /// again, and another gets empty copies of the tables of `like`. Gives the path to which a damaged file has moved.
    ///
    /// # Errors
    ///
    /// [`Refused`](crate::ErrorKind::Refused) if its file opens.
    pub async fn start_afresh(&self, name: &str, like: Option<&str>) -> Result<Option<PathBuf>, Error> {
        let (core, name, like) = (Arc::clone(&self.engine.core), Loc::new(name), like.map(Loc::new));
        self.engine.core.offload(async move { health::start_afresh(&core, &name, like.as_ref()) }).await
    }

    /// [`Net::start_afresh`] for code that is not async.
    pub fn start_afresh_blocking(&self, name: &str, like: Option<&str>) -> Result<Option<PathBuf>, Error> {
        health::start_afresh(&self.engine.core, &Loc::new(name), like.map(Loc::new).as_ref())
    }

    /// Checks every file, every value against its type, and every rule, and gives all that is wrong. It holds up no process.
    pub async fn verify(&self) -> Result<Vec<Finding>, Error> {
        let folder = self.engine.core.folder.for_reading();
        self.engine.core.offload(async move { verify(&folder).map(|(findings, _)| findings) }).await
    }

    /// [`Net::verify`] for code that is not async.
    pub fn verify_blocking(&self) -> Result<Vec<Finding>, Error> {
        block_on(self.verify())
    }
}

fn adopt_one(core: &Arc<Core>, name: Loc, file: &Path) -> Result<Adopted, Error> {
    Ok(adopt::adopt(core, &[Adoption::new(name, file)], &|| {})?.remove(0))
}
