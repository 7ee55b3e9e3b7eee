//! The `run` command.

use std::sync::Arc;

use clap::Args;
use parking_lot::Mutex;

use crate::datadir::{Folder, Snapshot};
use crate::engine::options::line;
use crate::error::{ErrorKind, Result};
use crate::executor::block_on;
use crate::program::context::{Failure, Program};
use crate::program::output::{Output, cell, grid};
use crate::program::session::{Session, StopHandle};
use crate::value::{Time, json_array};

#[derive(Args, Default, PartialEq)]
#[group(id = "run")]
pub(crate) struct Arguments {
    /// Draw the final tables
    #[arg(long)]
    show: bool,
    /// Print the status, what was printed and the final tables as JSON, and nothing else
    #[arg(long)]
    json: bool,
    /// Pause processes at random between steps, to bring races out
    #[arg(long, value_name = "SEED")]
    shuffle: Option<u64>,
    /// Stop the clock, so that `now()` always gives this
    #[arg(long, value_name = "TIME", value_parser = time)]
    now: Option<Time>,
}

impl Arguments {
    /// Joins the options before the word `run` with those after it.
    pub fn or(&self, other: Self) -> Self {
        Self {
            show: self.show || other.show,
            json: self.json || other.json,
            shuffle: other.shuffle.or(self.shuffle),
            now: other.now.or(self.now),
        }
    }
}

pub(crate) fn execute(program: &Program, arguments: &Arguments) -> Result<(), Failure> {
    let stop_handle = Arc::new(StopHandle::default());
    let printed = Arc::new(Mutex::new(Vec::new()));
    let mut options = if arguments.json {
        let printed = Arc::clone(&printed);
        program.options().on_print(move |values| printed.lock().push(json_array(&values)))
    } else {
        let (output, stop_handle) = (program.output.clone(), Arc::clone(&stop_handle));
        program.options().on_print(move |values| {
            if output.write(line(values)).and_then(|()| output.flush()).is_err() {
                stop_handle.stop();
            }
        })
    };
    if let Some(seed) = arguments.shuffle {
        options = options.shuffle(seed);
    }
    options.now = arguments.now;

    let session = Session::open(program, options, stop_handle)?;
    let outcome = session
        .close(block_on(session.engine.as_ref().expect("`run` is never handed over").start().outcome()));
    let status = match &outcome {
        Ok(()) => "done",
        Err(Failure::Run(error)) if error.kind() == ErrorKind::Deadlock => "deadlock",
        Err(Failure::Run(error)) if error.kind() != ErrorKind::Stopped => "fault",
        Err(_) => return outcome,
    };
    let folder = session.core.folder.for_reading();
    let shown = match (arguments.json, arguments.show) {
        (true, _) => write_outcome(&program.output, status, &printed.lock(), &folder),
        (false, true) => draw_tables(&program.output, &folder),
        (false, false) => Ok(()),
    };
    outcome.and(shown.map_err(Failure::Error))
}

fn write_outcome(output: &Output, status: &str, printed: &[String], folder: &Folder) -> Result<()> {
    let comma = |index: usize| if index == 0 { "" } else { ", " };
    let key = |name: &str| serde_json::Value::from(name);
    output.write(format!(r#"{{"status": "{status}", "printed": [{}], "tables": {{"#, printed.join(", ")))?;
    for (index, locality) in folder.all_localities()?.iter().enumerate() {
        output.write(format!("{}{}: {{", comma(index), key(locality.as_str())))?;
        let snapshot = Snapshot::of(folder, locality)?;
        for (index, table) in snapshot.tables.iter().enumerate() {
            output.write(format!("{}{}: [", comma(index), key(&table.name)))?;
            let mut separator = "";
            snapshot.each_row(table, |row| {
                output.write([std::mem::replace(&mut separator, ", "), &json_array(&row)].concat())
            })?;
            output.write("]")?;
        }
        output.write("}")?;
    }
    output.write("}}\n")
}

fn draw_tables(output: &Output, folder: &Folder) -> Result<()> {
    for locality in folder.all_localities()? {
        let snapshot = Snapshot::of(folder, &locality)?;
        for table in &snapshot.tables {
            let mut drawn = grid(table.columns.iter().map(|(name, ty)| (name.as_str(), *ty)));
            snapshot.each_row(table, |row| {
                drawn.add_row(row.iter().map(cell));
                Ok(())
            })?;
            output.write(format!("\n{}@{locality}\n{drawn}\n", table.name))?;
        }
    }
    Ok(())
}

pub(super) fn time(text: &str) -> Result<Time, &'static str> {
    Time::parse(text.as_bytes()).ok_or("give a Time, such as 2024-02-29 or 2024-02-29T13:00:00Z")
}
