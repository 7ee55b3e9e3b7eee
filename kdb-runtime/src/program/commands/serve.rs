//! The `serve` command.

use std::sync::Arc;
use std::time::Duration;

use clap::Args;

use crate::engine::{Core, Engine};
use crate::error::Error;
use crate::http::{self, Config, Limits, Log, LogFormat, LogLevel, Token};
use crate::program::context::{Failure, JobParser, Program, Storage};
#[cfg(unix)]
use crate::program::handover::Listener;

const ACCESS: &str = "With KDB_TOKEN set in the environment, requests need `Authorization: Bearer TOKEN`.\n\
    Without it, only a loopback address is allowed.";

// Only a service reads these two from the environment: a stray variable must not aim `run` at its data.
#[derive(Args)]
#[command(
    after_help = ACCESS,
    mut_arg("data", |data| data.env("KDB_DATA").help("The data folder")),
    mut_arg("durability", |durability| durability.env("KDB_DURABILITY"))
)]
pub(crate) struct Arguments {
    /// Where to listen; port 0 picks a free one
    #[arg(long, env = "KDB_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:8080")]
    listen: String,
    // The options are global, so their values reach `Program`.
    #[command(flatten)]
    _storage: Storage,
    /// How long running calls get to finish after SIGTERM
    #[arg(long, env = "KDB_GRACE", value_name = "SECONDS", default_value = "10", value_parser = http::seconds)]
    grace: Duration,
    /// How to write the log, which goes to standard error
    #[arg(long, env = "KDB_LOG_FORMAT", value_name = "FORMAT", value_enum, default_value_t = LogFormat::Text)]
    log_format: LogFormat,
    /// What to log
    #[arg(long, env = "KDB_LOG_LEVEL", value_name = "LEVEL", value_enum, default_value_t = LogLevel::Info)]
    log_level: LogLevel,
    #[command(flatten)]
    limits: Limits,
    #[cfg(feature = "nats")]
    #[command(flatten)]
    node: super::node::Arguments,
}

pub(crate) fn execute(program: &Program, arguments: &Arguments, parse_job: JobParser) -> Result<(), Failure> {
    let data = program.required_data("serve")?;
    arguments.limits.check().map_err(Failure::Usage)?;
    let token = Token::from_environment().map_err(Error::refused)?;
    let log = Log::start(arguments.log_format, arguments.log_level)
        .map_err(|error| Error::refused(format!("cannot start the log: {error}")))?;
    let open = |options| {
        #[cfg(feature = "nats")]
        if let Some(node) = arguments.node.options() {
            return crate::cluster::join(program.compiled, data, &node, options);
        }
        Engine::open(program.compiled, Some(data), options)
    };
    let listener = std::cell::OnceCell::new();
    #[cfg(unix)]
    let on_start = |core: &Arc<Core>| match Listener::start(program, core, parse_job) {
        Ok(started) => _ = listener.set(started),
        Err(error) => {
            let cause = error.to_string();
            tracing::warn!(cause, "other commands cannot hand their jobs to this service");
        }
    };
    #[cfg(unix)]
    let on_stop = || listener.get().into_iter().for_each(Listener::stop);
    #[cfg(not(unix))]
    let (on_start, on_stop) = (|_: &Arc<Core>| _ = listener.set(()), || {});
    let served = http::serve(Config {
        on_start: &on_start,
        on_stop: &on_stop,
        name: program.name,
        open: &open,
        options: program.options(),
        listen: &arguments.listen,
        token,
        limits: arguments.limits.clone(),
        grace: arguments.grace,
        log: log.clone(),
    });
    drop(listener);
    log.finish();
    Ok(served?)
}
