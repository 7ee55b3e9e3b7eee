//! The `call` command.

use std::fmt::Write as _;
use std::io::Write as _;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use clap::Args;

use crate::engine::options::line;
use crate::engine::{Call, Emitted, Procedure};
use crate::error::{Error, ErrorKind, Result, count};
use crate::executor::block_on;
use crate::program::context::{Caller, Failure, Program};
use crate::program::rows::{Format, RowWriter};
use crate::program::session::Session;
use crate::spec::{Argument, Column, Parameter};
use crate::value::{Loc, Time, Value, quoted};

#[derive(Args)]
pub(crate) struct Arguments {
    /// The procedure; leave it out to list them all
    name: Option<String>,
    /// One for each parameter; optional ones at the end may be left out. A multiset or a table is a JSON array
    #[arg(value_name = "ARG", allow_negative_numbers = true)]
    arguments: Vec<String>,
    /// Leave out this optional parameter, which then takes no ARG
    #[arg(long, value_name = "PARAMETER")]
    none: Vec<String>,
    /// Where it runs, which is its `self` [default: the first public locality]
    #[arg(long, value_name = "LOC")]
    at: Option<String>,
    /// How to write the rows that it emits
    #[arg(long, value_enum, default_value_t = Format::Table)]
    format: Format,
    /// Stop the clock, so that `now()` always gives this
    #[arg(long, value_name = "TIME", value_parser = super::run::time)]
    now: Option<Time>,
}

impl Arguments {
    pub fn runs_procedure(&self) -> bool {
        self.name.is_some()
    }
}

pub(crate) fn execute(program: &Program, arguments: &Arguments) -> Result<(), Failure> {
    let Some(name) = &arguments.name else { return Ok(program.output.write(listing(program))?) };
    let Some(procedure) = program.compiled.procedures.iter().find(|procedure| procedure.name == name) else {
        let problem =
            format!("there is no `pub` procedure {}; `{} call` lists them", quoted(name), program.name);
        return Err(Error::refused(problem).into());
    };
    let values = read_arguments(procedure, arguments)?;

    let mut options =
        program.options().on_print(|values| _ = std::io::stderr().write_all(line(values).as_bytes()));
    options.now = arguments.now;
    let session = Session::open(program, options, Default::default())?;
    let (code, emitted) = Call::prepare(&session.core, procedure, &values)?;
    let at = arguments.at.as_deref().map(Loc::new);
    let columns = procedure.result.iter().map(|column| (column.name, column.ty)).collect();
    let write_rows = || {
        RowWriter::start(&program.output, arguments.format, columns).and_then(|writer| relay(emitted, writer))
    };
    let Some(engine) = &session.engine else {
        if arguments.now.is_some() {
            return Err(Failure::Usage("`--now` cannot stop the clock of a running `serve`".to_owned()));
        }
        return await_beside_others(program, Call::start(&session.core, at.as_ref(), code)?, write_rows);
    };
    let running = engine.start_call(at.as_ref(), code)?;
    let (outcome, written) = std::thread::scope(|threads| {
        // On a thread of its own, so that a deadlock is noticed while this one waits for rows.
        let outcome = threads.spawn(|| block_on(running.outcome()));
        let written = write_rows();
        if written.is_err() {
            running.abandon();
        }
        (outcome.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)), written)
    });
    session.close(outcome).and(written.map_err(Failure::Error))
}

/// In a net that serves, a call is as one over HTTP: it ends with its own process, and may wait for other callers.
fn await_beside_others(
    program: &Program,
    call: Call,
    write_rows: impl FnOnce() -> Result<()>,
) -> Result<(), Failure> {
    let caller = program.host.as_ref().map(|host| &*host.caller);
    let process = call.process.clone();
    std::thread::scope(|threads| {
        threads.spawn(|| {
            caller.into_iter().for_each(Caller::wait_for_hangup);
            process.abandon();
        });
        let written = write_rows().inspect_err(|_| _ = process.abandon());
        let outcome = block_on(call).map_err(|error| match error.kind() {
            ErrorKind::Stopped if process.has_had_effect() => {
                error.and("; the steps that the call had taken stay")
            }
            _ => error,
        });
        caller.into_iter().for_each(Caller::stop_waiting);
        outcome.map_err(Failure::Run).and(written.map_err(Failure::Error))
    })
}

/// Writes rows as they come, and shows them whenever the procedure pauses.
fn relay(mut emitted: Emitted, mut writer: RowWriter<'_>) -> Result<()> {
    const PAUSE: Duration = Duration::from_millis(250);
    let (sender, batches) = mpsc::sync_channel(1);
    // Tokio's channel cannot wait with a timeout unless its timer runs, and std's can.
    std::thread::spawn(move || {
        let mut batch = Vec::new();
        while emitted.blocking_recv_many(&mut batch, 256) > 0
            && sender.send(std::mem::take(&mut batch)).is_ok()
        {}
    });
    loop {
        match batches.recv_timeout(PAUSE) {
            Ok(batch) => batch.iter().try_for_each(|row| writer.row(row))?,
            Err(RecvTimeoutError::Timeout) => writer.pause()?,
            Err(RecvTimeoutError::Disconnected) => return writer.finish(),
        }
    }
}

fn read_arguments(procedure: &Procedure, arguments: &Arguments) -> Result<Vec<Argument>> {
    let refuse = |problem: String| Error::refused(format!("{problem}\n  {}", signature(procedure)));
    for name in &arguments.none {
        let named = procedure.parameters.iter().find(|parameter| parameter.name == name);
        if named.and_then(|parameter| Argument::absent(parameter.ty)).is_none() {
            return Err(refuse(format!("`--none`: there is no optional parameter {}", quoted(name))));
        }
    }
    let is_given = |parameter: &Parameter| !arguments.none.iter().any(|name| name == parameter.name);
    let given: Vec<_> = procedure.parameters.iter().filter(|parameter| is_given(parameter)).collect();
    let Some(left_out) = given.get(arguments.arguments.len()..) else {
        let arguments = count(given.len(), "argument", "arguments");
        return Err(refuse(format!("`{}` takes {arguments}", procedure.name)));
    };
    if let Some(missing) = left_out.iter().find(|parameter| Argument::absent(parameter.ty).is_none()) {
        return Err(refuse(format!("the parameter `{}` has no argument", missing.name)));
    }
    let mut texts = arguments.arguments.iter();
    let read = |parameter: &Parameter| match is_given(parameter).then(|| texts.next()).flatten() {
        Some(text) => {
            Argument::from_text(text, parameter.ty).map_err(|error| error.for_parameter(parameter.name))
        }
        None => Ok(Argument::Value(Value::None)),
    };
    procedure.parameters.iter().map(read).collect()
}

fn listing(program: &Program) -> String {
    if program.compiled.procedures.is_empty() {
        _ = writeln!(std::io::stderr(), "This specification has no `pub` procedure.");
    }
    let mut listing = String::new();
    for procedure in program.compiled.procedures {
        _ = writeln!(listing, "{}", signature(procedure));
        procedure.doc.lines().for_each(|line| _ = writeln!(listing, "    {line}"));
    }
    listing
}

fn signature(procedure: &Procedure) -> String {
    let parameters = procedure.parameters.iter().map(|Parameter { name, ty }| format!("{name}: {ty}"));
    let columns: Vec<_> =
        procedure.result.iter().map(|Column { name, ty, .. }| format!("{name}: {ty}")).collect();
    let result = if columns.is_empty() { String::new() } else { format!(" -> ({})", columns.join(", ")) };
    format!("{}({}){result}", procedure.name, parameters.collect::<Vec<_>>().join(", "))
}
