//! Opens and closes a net, and calls its procedures.

use std::fmt;
use std::marker::PhantomData;
use std::path::Path;
use std::sync::Arc;
use std::task::Context;

use tokio::sync::mpsc;

use super::stream::RowStream;
use crate::engine::admin::localities;
use crate::engine::entry::lifecycle;
use crate::engine::{BUFFERED_ROWS, Call, CompiledSpec, Engine, Frame, Options, Out, Owner, Process};
use crate::error::{Error, Result};
use crate::executor::block_on;
use crate::value::{Encode, Loc, Public, Rows};

/// Ties a [`Net`] to the module that it belongs to.
pub trait Specification: 'static {
    #[doc(hidden)]
    fn spec() -> &'static CompiledSpec;
}

/// The open databases of one specification, and the threads that run its processes.
///
/// Each `klaim_db!` module has its own `Net`, an alias of this type. Clones
/// share the net, and the last one to be dropped closes it as [`Net::close`] does.
/// Its futures are `Send`, and run on any executor.
pub struct Net<S> {
    pub(super) engine: Arc<Engine>,
    /// Where calls run, unless at the first public locality.
    here: Option<Loc>,
    specification: PhantomData<fn() -> S>,
}

impl<S: Specification> Net<S> {
    /// Opens a data folder, and creates it and the net's localities if need be.
    /// The net's own processes do not start until [`Net::run`]. Stored calls run from now on, when they are due.
    ///
    /// # Errors
    ///
    /// [`Locked`](crate::ErrorKind::Locked) if another program writes to the folder,
    /// [`SchemaChanged`](crate::ErrorKind::SchemaChanged) if its tables need a
    /// migration, and [`Storage`](crate::ErrorKind::Storage) if a file cannot be used.
    pub fn open(folder: impl AsRef<Path>) -> Result<Self, Error> {
        Self::open_with(folder, Options::new())
    }

    /// [`Net::open`], with options.
    pub fn open_with(folder: impl AsRef<Path>, options: Options) -> Result<Self, Error> {
        Engine::open(S::spec(), Some(folder.as_ref()), options).map(Self::of)
    }

    /// Opens a new net in a temporary folder, which is removed with the last clone.
    pub fn temporary() -> Result<Self, Error> {
        Self::temporary_with(Options::new())
    }

    /// [`Net::temporary`], with options.
    pub fn temporary_with(options: Options) -> Result<Self, Error> {
        Engine::open(S::spec(), None, options).map(Self::of)
    }

    pub(super) fn of(engine: Engine) -> Self {
        engine.start_stored_calls(Owner::Nobody);
        Self { engine: Arc::new(engine), here: None, specification: PhantomData }
    }
}

impl<S> Net<S> {
    /// The same net, with calls running at `locality`, which is then their `self`.
    /// A call is refused unless that is a public locality which exists.
    pub fn at(&self, locality: impl Into<Loc>) -> Self {
        Self { here: Some(locality.into()), ..self.clone() }
    }

    /// The public localities: the specification's in its order, then the added ones by name.
    pub fn localities(&self) -> Vec<Loc> {
        self.engine.core.directory.names().into_iter().filter(|name| !name.is_private()).collect()
    }

    /// Starts the net's own processes, and waits until they and all that they spawn have ended.
    /// That includes the stored calls that are due.
    /// Dropping the future stops them between steps.
    ///
    /// # Errors
    ///
    /// The first fault, which stops the others. A deadlock, once they all wait while no call is in flight.
    pub async fn run(&self) -> Result<(), Error> {
        self.engine.start().outcome().await
    }

    /// Adds a locality, with empty copies of the tables of `like`.
    /// A name is up to 64 ASCII letters, digits, `_` and `-`.
    pub async fn add_locality(&self, name: &str, like: Option<&str>) -> Result<Loc, Error> {
        self.add_localities([name], like).await.map(|_| Loc::new(name))
    }

    /// Adds many localities at once. If one name is refused, none is added.
    pub fn add_localities<N: Into<Loc>, I: IntoIterator<Item = N>>(
        &self,
        names: I,
        like: Option<&str>,
    ) -> impl Future<Output = Result<Vec<Loc>, Error>> + Send + use<'_, S, N, I> {
        let names: Vec<Loc> = names.into_iter().map(Into::into).collect();
        let core = &self.engine.core;
        let work = localities::add(Arc::clone(core), names.clone(), like.map(Loc::new));
        async move { core.offload(work).await.map(|()| names) }
    }

    /// The last hundred faults of any process, oldest first.
    pub fn recent_faults(&self) -> Vec<Error> {
        self.engine.core.processes.faults().into_iter().map(|fault| fault.error).collect()
    }

    /// Closes the net for every clone, and frees the folder for another program.
    ///
    /// Processes that can still move get five seconds to end. The rest are
    /// stopped between steps, and every step that was taken is committed.
    pub async fn close(self) -> Result<(), Error> {
        let core = Arc::clone(&self.engine.core);
        self.engine.core.offload(async move { lifecycle::close(&core, Engine::GRACE).map(drop) }).await
    }

    /// [`Net::run`] for code that is not async.
    pub fn run_blocking(&self) -> Result<(), Error> {
        block_on(self.run())
    }

    /// [`Net::add_locality`] for code that is not async.
    pub fn add_locality_blocking(&self, name: &str, like: Option<&str>) -> Result<Loc, Error> {
        block_on(self.add_locality(name, like))
    }

    /// [`Net::close`] for code that is not async.
    pub fn close_blocking(self) -> Result<(), Error> {
        lifecycle::close(&self.engine.core, Engine::GRACE).map(drop)
    }
}

/// What the functions of a `klaim_db!` module call.
#[doc(hidden)]
impl<S> Net<S> {
    pub fn __admit<T: Public + Encode>(&self, parameter: &str, argument: T::Rust) -> Result<T> {
        self.admit(argument).map_err(|error| error.for_parameter(parameter))
    }

    pub fn __admit_rows<R: Public + Encode>(&self, parameter: &str, rows: Vec<R::Rust>) -> Result<Rows<R>> {
        let rows = (1..).zip(rows).map(|(number, row)| {
            self.admit(row)
                .map_err(|error| error.within(format_args!("row {number}")).for_parameter(parameter))
        });
        rows.collect::<Result<_>>().map(Rows::new)
    }

    fn admit<T: Public + Encode>(&self, value: T::Rust) -> Result<T> {
        let value = T::from_rust(value)?;
        self.engine.core.admit(&value).map(|()| value)
    }

    pub async fn __call<R>(&self, code: impl FnOnce(Process, Out<R>) -> Frame) -> Result<Vec<R>> {
        let rows = Arc::default();
        Call::start(&self.engine.core, self.here.as_ref(), |process| {
            code(process, Out::Gathered(Arc::clone(&rows)))
        })?
        .await?;
        Ok(std::mem::take(&mut rows.lock()))
    }

    pub fn __call_blocking<R>(&self, code: impl FnOnce(Process, Out<R>) -> Frame) -> Result<Vec<R>> {
        let rows = Arc::default();
        Call::run_here(&self.engine.core, self.here.as_ref(), |process| {
            code(process, Out::Gathered(Arc::clone(&rows)))
        })?;
        Ok(std::mem::take(&mut rows.lock()))
    }

    pub fn __stream<R: Send + 'static, T: 'static>(
        &self,
        code: impl FnOnce(Process, Out<R>) -> Frame,
        convert: fn(R) -> Result<T>,
    ) -> Result<RowStream<T>> {
        let (sender, mut receiver) = mpsc::channel(BUFFERED_ROWS);
        let call = Call::start(&self.engine.core, self.here.as_ref(), |process| {
            code(process, Out::Streamed(sender))
        })?;
        let next_row = Box::new(move |context: &mut Context<'_>| {
            receiver.poll_recv(context).map(|row| row.map(convert))
        });
        Ok(RowStream { call: Some(call), next_row, _engine: Arc::clone(&self.engine) })
    }
}

impl<S> Clone for Net<S> {
    fn clone(&self) -> Self {
        Self { engine: Arc::clone(&self.engine), here: self.here.clone(), specification: PhantomData }
    }
}

impl<S> fmt::Debug for Net<S> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Net")
            .field("folder", &self.engine.core.folder.path())
            .field("at", &self.here)
            .finish()
    }
}
