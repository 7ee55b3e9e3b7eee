//! The one error type, and the place in a specification at which one happens.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, in the terms that a caller acts on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A step overflowed, failed an `assert` or passed a stated limit. That
    /// step had no effect, and the net is still usable.
    Fault,
    /// Every process that is left waits, and nothing can wake one.
    Deadlock,
    /// The stored tables differ from the specification's, and need a migration.
    SchemaChanged,
    /// A file could not be read or written, or is not a Klaim-DB database. Its locality is
    /// out of service until that is mended, and the others serve.
    Storage,
    /// Another program is writing to the data folder.
    Locked,
    /// An argument, a name or an imported file was refused. Nothing changed.
    Refused,
    /// The process was stopped between two steps, or the net is closed.
    Stopped,
    /// The NATS server, or the node that hosts a locality, does not answer. A process waits instead.
    Unreachable,
    /// A `fail`, or a step that would have broken a rule of a table. [`Error::failure`] has its name.
    Failed,
}

/// An error from a net. Its text says the cause and the place.
#[derive(Clone, Debug)]
pub struct Error(Arc<Details>);

#[derive(Clone, Debug)]
struct Details {
    kind: ErrorKind,
    message: String,
    site: Option<&'static Site>,
    mark: Option<Mark>,
    failure: Option<String>,
    is_outcome_unknown: bool,
    names_outage: bool,
}

/// What the runtime itself acts on.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Mark {
    Overload,
    Moved,
    KeyReused,
    File(FileFault),
}

/// Trouble with a locality's file, from the mildest on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum FileFault {
    /// It is read-only, or its disk is full.
    Unwritable,
    /// It is missing or cannot be opened, or a read or a write failed.
    Unusable,
    /// It is another program's database.
    Foreign,
    Damaged,
}

impl Error {
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The line of the specification at which it happened, counted from 1.
    /// For a deadlock, that of the first process in the report.
    pub fn line(&self) -> Option<u32> {
        self.0.site.map(|site| site.line)
    }

    /// The cause, without the place.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// The name that a `fail` gave, such as `NotFound`. A broken rule is `Duplicate` or `Invalid`.
    pub fn failure(&self) -> Option<&str> {
        self.0.failure.as_deref()
    }

    /// Whether the step that failed may have been stored all the same, as when a disk fails in a commit or
    /// another node falls silent. Look before you try it again. If false, that step had no effect.
    pub fn is_outcome_unknown(&self) -> bool {
        self.0.is_outcome_unknown
    }

    pub(crate) fn with_unknown_outcome(mut self) -> Self {
        Arc::make_mut(&mut self.0).is_outcome_unknown = true;
        self
    }

    /// For a step that was never tried, although its cause is that of one in doubt.
    pub(crate) fn without_outcome(mut self) -> Self {
        Arc::make_mut(&mut self.0).is_outcome_unknown = false;
        self
    }

    pub(crate) fn of_file(fault: FileFault, path: &Path, problem: impl fmt::Display) -> Self {
        Self::storage(path, problem).marked(Mark::File(fault))
    }

    pub(crate) fn file_fault(&self) -> Option<FileFault> {
        if let Some(Mark::File(fault)) = self.0.mark { Some(fault) } else { None }
    }

    /// Says, once, that the cause has put a locality out of service.
    pub(crate) fn out_of_service(mut self, name: impl fmt::Display) -> Self {
        if std::mem::replace(&mut Arc::make_mut(&mut self.0).names_outage, true) {
            return self;
        }
        self.within(format_args!("the locality `{name}` is out of service"))
    }

    /// Puts `more` after the cause.
    pub(crate) fn and(mut self, more: &str) -> Self {
        Arc::make_mut(&mut self.0).message += more;
        self
    }

    pub(crate) fn failed(name: &str, message: impl Into<String>) -> Self {
        let mut error = Self::new(ErrorKind::Failed, message);
        Arc::make_mut(&mut error.0).failure = Some(name.to_owned());
        error
    }

    /// The name of a failure and the cause, without the place.
    pub(crate) fn summary(&self) -> String {
        match (self.failure(), self.message()) {
            (Some(name), "") => name.to_owned(),
            (Some(name), message) => format!("{name}: {message}"),
            (None, message) => message.to_owned(),
        }
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self(Arc::new(Details {
            kind,
            message: message.into(),
            site: None,
            mark: None,
            failure: None,
            is_outcome_unknown: false,
            names_outage: false,
        }))
    }

    pub(crate) fn fault(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Fault, message)
    }

    /// A fault that comes of the load on the net, and not of the process's own steps.
    pub(crate) fn overload(message: impl Into<String>) -> Self {
        Self::fault(message).marked(Mark::Overload)
    }

    pub(crate) fn is_overload(&self) -> bool {
        self.0.mark == Some(Mark::Overload)
    }

    /// A step has not happened, because this node no longer hosts its locality.
    pub(crate) fn moved() -> Self {
        Self::stopped("the locality has left this node").marked(Mark::Moved)
    }

    pub(crate) fn is_moved(&self) -> bool {
        self.0.mark == Some(Mark::Moved)
    }

    /// A block has found that its idempotency key belongs to another request.
    pub(crate) fn key_reused() -> Self {
        Self::refused("the idempotency key was used for another request").marked(Mark::KeyReused)
    }

    pub(crate) fn is_key_reused(&self) -> bool {
        self.0.mark == Some(Mark::KeyReused)
    }

    pub(crate) fn panicked() -> Self {
        Self::fault("the process panicked")
    }

    fn marked(mut self, mark: Mark) -> Self {
        Arc::make_mut(&mut self.0).mark = Some(mark);
        self
    }

    pub(crate) fn site(&self) -> Option<&'static Site> {
        self.0.site
    }

    pub(crate) fn refused(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Refused, message)
    }

    pub(crate) fn stopped(message: &str) -> Self {
        Self::new(ErrorKind::Stopped, message)
    }

    pub(crate) fn closed() -> Self {
        Self::stopped("the net is closed")
    }

    pub(crate) fn storage(path: &Path, problem: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Storage, format!("`{}`: {problem}", path.display()))
    }

    /// Gives the error a place, unless it has one.
    pub(crate) fn at(mut self, site: &'static Site) -> Self {
        Arc::make_mut(&mut self.0).site.get_or_insert(site);
        self
    }

    pub(crate) fn for_parameter(self, name: &str) -> Self {
        self.within(format_args!("the parameter `{name}`"))
    }

    /// Puts `context` before the cause.
    pub(crate) fn within(mut self, context: impl fmt::Display) -> Self {
        let details = Arc::make_mut(&mut self.0);
        details.message = format!("{context}: {}", details.message);
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.summary())?;
        match self.0.site {
            // A deadlock's message has a place for each process.
            Some(site) if self.0.kind != ErrorKind::Deadlock => write!(out, "\n  at {site}"),
            _ => Ok(()),
        }
    }
}

impl std::error::Error for Error {}

/// "1 row", "2 rows".
pub(crate) fn count(number: usize, one: &str, many: &str) -> String {
    format!("{number} {}", if number == 1 { one } else { many })
}

/// A place in the specification.
#[derive(Debug)]
pub struct Site {
    pub file: &'static str,
    pub line: u32,
    pub text: &'static str,
}

impl fmt::Display for Site {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}:{}: {}", self.file, self.line, self.text)
    }
}

impl Site {
    #[inline]
    pub fn locate<T>(&'static self, result: Result<T>) -> Result<T> {
        result.map_err(|fault| fault.at(self))
    }

    pub fn assert(&'static self, holds: bool) -> Result<()> {
        if holds { Ok(()) } else { Err(Error::fault("an assertion failed").at(self)) }
    }

    pub fn fail(&'static self, name: &'static str, message: &str) -> Error {
        Error::failed(name, message).at(self)
    }
}
