//! The `call` command.

use std::fmt::Write as _;
use std::io::Write as _;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use clap::Args;

use super::rows::{Format, RowWriter};
use super::session::Session;
use super::{Failure, Program};
use crate::error::{Error, Result, count};
use crate::net::{Emitted, block_on, line};
use crate::spec::{Column, Procedure};
use crate::value::{Loc, Value, quoted};

#[derive(Args)]
pub(super) struct Arguments {
    /// The procedure; leave it out to list them all
    name: Option<String>,
    /// One for each parameter; a multiset is a JSON array
    #[arg(value_name = "ARG", allow_negative_numbers = true)]
    arguments: Vec<String>,
    /// Where it runs, which is its `self` [default: the first public locality]
    #[arg(long, value_name = "LOC")]
    at: Option<String>,
    /// How to write the rows that it emits
    #[arg(long, value_enum, default_value_t = Format::Table)]
    format: Format,
}

pub(super) fn execute(program: &Program, arguments: &Arguments) -> Result<(), Failure> {
    let Some(name) = &arguments.name else { return Ok(program.output.write(listing(program))?) };
    let procedure =
        program.spec.procedures.iter().find(|procedure| procedure.name == name).ok_or_else(|| {
            Error::refused(format!(
                "there is no `pub` procedure {}; `{} call` lists them",
                quoted(name),
                program.name
            ))
        })?;
    let values = read_arguments(procedure, &arguments.arguments)?;

    let options =
        program.options().on_print(|values| _ = std::io::stderr().write_all(line(values).as_bytes()));
    let session = Session::open(program, options, Default::default())?;
    let (code, emitted) = session.engine.core.prepare_call(procedure, &values)?;
    let running = session.engine.start_call(arguments.at.as_deref().map(Loc::new).as_ref(), code)?;
    let columns = procedure.result.iter().map(|column| (column.name, column.ty)).collect();
    let (outcome, written) = std::thread::scope(|threads| {
        // On a thread of its own, so that a deadlock is noticed while this one waits for rows.
        let outcome = threads.spawn(|| block_on(running.outcome()));
        let written = RowWriter::start(&program.output, arguments.format, columns)
            .and_then(|writer| relay(emitted, writer));
        if written.is_err() {
            running.abandon();
        }
        (outcome.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)), written)
    });
    session.close(outcome).and(written.map_err(Failure::Error))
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

fn read_arguments(procedure: &Procedure, arguments: &[String]) -> Result<Vec<Value>> {
    let problem = match procedure.parameters.get(arguments.len()) {
        Some(missing) => format!("the parameter `{}` has no argument", missing.name),
        None if arguments.len() > procedure.parameters.len() => {
            format!(
                "`{}` takes {}",
                procedure.name,
                count(procedure.parameters.len(), "argument", "arguments")
            )
        }
        None => {
            let read = |(parameter, text): (&Column, &String)| {
                Value::from_text(text, parameter.ty).map_err(|error| error.for_parameter(parameter.name))
            };
            return procedure.parameters.iter().zip(arguments).map(read).collect();
        }
    };
    Err(Error::refused(format!("{problem}\n  {}", signature(procedure))))
}

fn listing(program: &Program) -> String {
    if program.spec.procedures.is_empty() {
        _ = writeln!(std::io::stderr(), "This specification has no `pub` procedure.");
    }
    let mut listing = String::new();
    for procedure in program.spec.procedures {
        _ = writeln!(listing, "{}", signature(procedure));
        procedure.doc.lines().for_each(|line| _ = writeln!(listing, "    {line}"));
    }
    listing
}

fn signature(procedure: &Procedure) -> String {
    let list = |columns: &[Column]| {
        columns.iter().map(|column| format!("{}: {}", column.name, column.ty)).collect::<Vec<_>>().join(", ")
    };
    let result =
        if procedure.result.is_empty() { String::new() } else { format!(" -> ({})", list(procedure.result)) };
    format!("{}({}){result}", procedure.name, list(procedure.parameters))
}
