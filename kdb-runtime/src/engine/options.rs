//! How a net is opened.

use std::fmt;
use std::io::Write as _;
use std::sync::Arc;

use crate::error::Error;
use crate::store::Durability;
use crate::store::file::OnWarning;
use crate::value::{Time, Value};

pub(crate) type OnPrint = Arc<dyn Fn(&[Value]) + Send + Sync>;
pub(crate) type OnFault = Arc<dyn Fn(&Error) + Send + Sync>;

/// Choices for [`Net::open_with`](crate::Net::open_with).
///
/// ```
/// use kdb_runtime::{Durability, Options};
///
/// let options = Options::new()
///     .durability(Durability::Normal)
///     .on_print(|values| eprintln!("the net says {values:?}"));
/// ```
#[derive(Clone)]
pub struct Options {
    pub(crate) durability: Durability,
    pub(crate) on_print: OnPrint,
    pub(crate) on_fault: OnFault,
    pub(crate) on_warning: OnWarning,
    pub(crate) max_processes: usize,
    pub(crate) shuffle: Option<u64>,
    pub(crate) now: Option<Time>,
}

impl Options {
    /// Full durability, `print` to standard output, and unclaimed faults and warnings to standard error.
    pub fn new() -> Self {
        Self {
            durability: Durability::Full,
            // A closed stream is no reason to fail the application's processes.
            on_print: Arc::new(|values| _ = std::io::stdout().write_all(line(values).as_bytes())),
            on_fault: Arc::new(|fault| _ = writeln!(std::io::stderr(), "fault: {fault}")),
            on_warning: Arc::new(|warning| _ = writeln!(std::io::stderr(), "warning: {warning}")),
            max_processes: 10_000_000,
            shuffle: None,
            now: None,
        }
    }

    /// Says what a commit promises.
    pub fn durability(self, durability: Durability) -> Self {
        Self { durability, ..self }
    }

    /// Sends the values of each `print` to `handler`. It may run under a
    /// locality's lock, so it should be quick, and must not wait for the net.
    pub fn on_print(self, handler: impl Fn(&[Value]) + Send + Sync + 'static) -> Self {
        Self { on_print: Arc::new(handler), ..self }
    }

    /// Sends `handler` each fault that no caller receives: that of a process
    /// which a call spawned, or of a call whose caller has left.
    pub fn on_fault(self, handler: impl Fn(&Error) + Send + Sync + 'static) -> Self {
        Self { on_fault: Arc::new(handler), ..self }
    }

    /// Sends `handler` what an operator should know: that a locality is out of service or back, or that two
    /// files are copies of one. It may run under a locality's lock, as for [`Self::on_print`].
    pub fn on_warning(self, handler: impl Fn(&str) + Send + Sync + 'static) -> Self {
        Self { on_warning: Arc::new(handler), ..self }
    }

    /// Makes an `eval` fault when this many processes are live. The default is ten million.
    pub fn max_processes(self, max_processes: usize) -> Self {
        Self { max_processes, ..self }
    }

    /// Stops the clock, for tests: `now()` always gives `instant`, cut to microseconds.
    /// One before the year 1 stands for the start of that year.
    pub fn now(self, instant: jiff::Timestamp) -> Self {
        Self { now: Some(Time::from_timestamp(instant).unwrap_or(Time::MIN)), ..self }
    }

    /// Pauses processes at random between steps, to bring races out in tests.
    pub fn shuffle(self, seed: u64) -> Self {
        Self { shuffle: Some(seed), ..self }
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Options {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Options").field("durability", &self.durability).finish_non_exhaustive()
    }
}

/// What `print` writes: the values with a space between them, and a line end.
pub(crate) fn line(values: &[Value]) -> String {
    let mut line = values.iter().map(Value::to_string).collect::<Vec<_>>().join(" ");
    line.push('\n');
    line
}
