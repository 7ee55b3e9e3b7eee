//! The `scheduled` command.

use clap::Args;

use crate::datadir::Snapshot;
use crate::datadir::scheduled::{self, ScheduledCall};
use crate::engine::Owner;
use crate::engine::admin::stored_calls;
use crate::engine::entry::lifecycle;
use crate::error::Result;
use crate::executor::block_on;
use crate::program::context::{Failure, Program};
use crate::program::output::{cell, grid};
use crate::program::session::Session;
use crate::value::{Base, Time, Type, Value};

/// How many calls are read at a time, and how many the table for people shows.
const PAGE: usize = 1000;

#[derive(Args)]
pub(crate) struct Arguments {
    /// Print an array with an object for each call
    #[arg(long, conflicts_with_all = ["retry", "delete"])]
    json: bool,
    /// Run a call that has failed again
    #[arg(long, value_name = "ID")]
    retry: Vec<String>,
    /// Delete a call, which then never runs
    #[arg(long, value_name = "ID")]
    delete: Vec<String>,
}

impl Arguments {
    pub fn changes_calls(&self) -> bool {
        !self.retry.is_empty() || !self.delete.is_empty()
    }
}

pub(crate) fn execute(program: &Program, arguments: &Arguments) -> Result<(), Failure> {
    if !arguments.changes_calls() {
        return list(program, arguments.json);
    }
    program.unchecked_folder("scheduled")?;
    let session = Session::of_data(program, "scheduled")?;
    for id in &arguments.delete {
        block_on(stored_calls::delete(&session.core, id))?
            .then_some(())
            .ok_or_else(|| stored_calls::unknown(id))?;
        program.say(format_args!("Deleted {id}."));
    }
    for id in &arguments.retry {
        block_on(stored_calls::retry(&session.core, id))?
            .then_some(())
            .ok_or_else(|| stored_calls::unknown(id))?;
        program.say(format_args!("{id} is due again."));
    }
    if let Some(engine) = session.engine.as_ref().filter(|_| !arguments.retry.is_empty()) {
        engine.start_stored_calls(Owner::Nobody);
        block_on(lifecycle::until_stored_calls_rest(&engine.core));
    }
    Ok(session.close_net()?)
}

fn list(program: &Program, is_json: bool) -> Result<(), Failure> {
    let (folder, mut unread) = (program.unchecked_folder("scheduled")?, Vec::new());
    let mut holders: Vec<_> = folder.all_localities()?.into_iter().map(|name| (name, true)).collect();
    holders.sort();
    let mut read_page = |from: Option<&_>| {
        scheduled::page(&holders, from, PAGE, &mut |holder, read| {
            let found = (!unread.contains(holder)).then(|| read(&Snapshot::of(&folder, holder)?)).transpose();
            Ok(found.unwrap_or_else(|error| {
                program.say(format_args!("error: {}", error.out_of_service(holder)));
                unread.push(holder.clone());
                None
            }))
        })
    };
    let (mut calls, mut next) = read_page(None)?;
    if is_json {
        let mut separator = "";
        program.output.write("[")?;
        loop {
            for call in calls {
                program
                    .output
                    .write([std::mem::replace(&mut separator, ",\n "), &call.to_json()].concat())?;
            }
            let Some(cursor) = next else { break };
            (calls, next) = read_page(Some(&cursor))?;
        }
        program.output.write("]\n")?;
    } else {
        draw(program, &calls, next.is_some())?;
    }
    if unread.is_empty() { Ok(()) } else { Err(Failure::Reported(1)) }
}

fn draw(program: &Program, calls: &[ScheduledCall], has_more: bool) -> Result<()> {
    if calls.is_empty() {
        program.say("No stored call is pending or has failed.");
        return Ok(());
    }
    let mut drawn =
        grid(["id", "call", "at", "due", "state", "cause"].map(|name| (name, Type::One(Base::String))));
    for call @ ScheduledCall { id, procedure, arguments, at, due, cause, .. } in calls {
        let cause = cause.as_deref().unwrap_or_default().replace("\n  at", ", at");
        let texts = [
            id,
            &format!("{procedure} {arguments}"),
            at.as_str(),
            &Time(*due).to_string(),
            call.state(),
            &cause,
        ];
        drawn.add_row(texts.map(|text| cell(&Value::String(text.to_owned()))));
    }
    program.output.write(format!("{drawn}\n"))?;
    if has_more {
        program.output.flush()?;
        program.say(format_args!("These are the first {PAGE}; `--json` gives all."));
    }
    Ok(())
}
