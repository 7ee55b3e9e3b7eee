//! What the service takes on, and no more.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use clap::Args;
use clap::builder::RangedU64ValueParser;

use crate::engine::locality::spare_descriptors;

/// How many threads may read tables at once, each through a connection of its own.
pub(super) const READERS: usize = 4;
/// How many connections past the limit are told so at once. Further ones wait to be accepted.
pub(super) const REFUSALS: usize = 8;
pub(super) const MAX_JSON_DEPTH: usize = 32;
pub(super) const MAX_HEADER_BYTES: usize = 64 << 10;
/// The longest timeout of any kind.
pub(super) const MAX_SECONDS: u32 = 86_400;

#[derive(Args, Clone)]
#[command(next_help_heading = "Limits")]
pub(crate) struct Limits {
    /// The largest body of a request, other than an import or a database
    #[arg(long, env = "KDB_MAX_BODY", value_name = "SIZE", default_value = "16MiB")]
    pub max_body: Size,
    /// The largest body of an import, and the largest database to adopt
    #[arg(long, env = "KDB_MAX_IMPORT", value_name = "SIZE", default_value = "128MiB")]
    pub max_import: Size,
    /// The largest result of a call, or page of a table
    #[arg(long, env = "KDB_MAX_RESULT", value_name = "SIZE", default_value = "64MiB")]
    pub max_result: Size,
    /// The memory for all bodies and results together
    #[arg(long, env = "KDB_MAX_BUFFERED", value_name = "SIZE", default_value = "512MiB")]
    pub max_buffered: Size,
    /// Calls in flight, those that wait included
    #[arg(long, env = "KDB_MAX_CALLS", value_name = "N", default_value_t = 4096, value_parser = number())]
    pub max_calls: usize,
    /// Open connections
    #[arg(long, env = "KDB_MAX_CONNECTIONS", value_name = "N", default_value_t = 8192, value_parser = number())]
    pub max_connections: usize,
    /// Live processes, calls included
    #[arg(long, env = "KDB_MAX_PROCESSES", value_name = "N", default_value_t = 100_000, value_parser = number())]
    pub max_processes: usize,
    /// How long a client may take over its headers, or stall while it sends or receives
    #[arg(long, env = "KDB_CLIENT_TIMEOUT", value_name = "SECONDS", default_value = "30", value_parser = timeout)]
    pub client_timeout: Duration,
}

impl Limits {
    /// Refuses limits under which a request that is within its own limit could never be served.
    pub fn check(&self) -> Result<(), String> {
        let needed = Size(self.max_import.0.max(self.max_body.0 + self.max_result.0));
        if self.max_buffered.0 < needed.0 {
            return Err(format!(
                "--max-buffered is {}, and one request can need {needed}: it must cover --max-import, \
                 and --max-body and --max-result together",
                self.max_buffered
            ));
        }
        Ok(())
    }

    /// Lowers the limits until sockets cannot take the descriptors that the databases need.
    pub(super) fn fit_descriptors(&mut self) {
        // The standard streams, the folder's lock, the listener, Tokio's own, and a locality being made.
        const FIXED: usize = 16;
        let available = spare_descriptors().saturating_sub(FIXED + 3 * READERS + REFUSALS).max(4);
        if available < self.max_connections {
            self.max_connections = available;
            // Long polls must leave connections for the calls and the operator who can end them.
            self.max_calls = self.max_calls.min(available - available / 4);
            tracing::warn!(
                max_connections = self.max_connections,
                max_calls = self.max_calls,
                "the limit on open files lowers the limits on connections and calls"
            );
        }
    }
}

/// Many systems start a program with 1,024 descriptors, and let it ask for more.
pub(super) fn raise_descriptor_limit() {
    #[cfg(unix)]
    {
        use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
        // macOS reports no maximum, and refuses more than this.
        const WITHOUT_MAXIMUM: u64 = 10_240;
        let limit = getrlimit(Resource::Nofile);
        let wanted = limit.maximum.unwrap_or(WITHOUT_MAXIMUM);
        if limit.current.is_some_and(|current| current < wanted) {
            // If this fails, `fit_descriptors` makes do with what there is.
            _ = setrlimit(Resource::Nofile, Rlimit { current: Some(wanted), ..limit });
        }
    }
}

/// A number of bytes.
#[derive(Clone, Copy)]
pub(crate) struct Size(pub usize);

const UNITS: [(&str, usize); 3] = [("GiB", 1 << 30), ("MiB", 1 << 20), ("KiB", 1 << 10)];

impl FromStr for Size {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let with_unit = UNITS.iter().find_map(|(name, unit)| Some((text.strip_suffix(name)?, *unit)));
        let (digits, unit) = with_unit.unwrap_or((text, 1));
        let bytes = digits.trim_end().parse::<usize>().ok().and_then(|number| number.checked_mul(unit));
        // The upper bound lets sizes be added.
        bytes
            .filter(|bytes| (1..usize::MAX / 4).contains(bytes))
            .map(Self)
            .ok_or("a size is a whole number above 0, of bytes or with KiB, MiB or GiB after it")
    }
}

impl fmt::Display for Size {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match UNITS.iter().find(|(_, unit)| self.0.is_multiple_of(*unit)) {
            Some((name, unit)) => write!(out, "{} {name}", self.0 / unit),
            None => write!(out, "{} bytes", self.0),
        }
    }
}

fn number() -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=100_000_000)
}

/// Reads a number of seconds, which may have a fraction.
pub(crate) fn seconds(text: &str) -> Result<Duration, String> {
    let number = text.parse().ok().filter(|number| (0.0..=f64::from(MAX_SECONDS)).contains(number));
    number.map(Duration::from_secs_f64).ok_or_else(|| format!("expected seconds, from 0 to {MAX_SECONDS}"))
}

pub(super) fn timeout(text: &str) -> Result<Duration, String> {
    let duration = seconds(text).ok().filter(|duration| !duration.is_zero());
    duration.ok_or_else(|| format!("expected seconds, above 0 and up to {MAX_SECONDS}"))
}
