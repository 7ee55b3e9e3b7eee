//! The `add-locality` and `remove-locality` commands.

use std::sync::Arc;

use clap::Args;
use rustc_hash::FxHashSet;

use crate::engine::admin::{health, localities};
use crate::error::count;
use crate::executor::block_on;
use crate::program::context::{Failure, Program};
use crate::program::progress;
use crate::program::session::Session;
use crate::value::{Loc, quoted};

#[derive(Args)]
pub(crate) struct Add {
    /// Up to 64 ASCII letters, digits, `_` and `-`
    #[arg(value_name = "NAME", required = true)]
    names: Vec<String>,
    /// Give each empty copies of this locality's tables
    #[arg(long, value_name = "LOC")]
    like: Option<String>,
    /// Pass over the names that exist, as after a call that was cut short
    #[arg(long)]
    skip_existing: bool,
    /// Give up the rows of localities whose files are missing or damaged, and start them again
    #[arg(long, conflicts_with = "skip_existing")]
    afresh: bool,
}

#[derive(Args)]
pub(crate) struct Remove {
    /// A locality that `add-locality` made
    name: String,
    /// Do it; the locality's file moves to `removed/` in the data folder
    #[arg(long)]
    yes: bool,
}

pub(crate) fn add(program: &Program, arguments: &Add) -> Result<(), Failure> {
    if arguments.afresh {
        // Opening a folder that is gone would start all its localities afresh.
        program.unchecked_folder("add-locality")?;
    }
    let session = Session::of_data(program, "add-locality")?;
    let mut names: Vec<_> = arguments.names.iter().map(Loc::from).collect();
    if arguments.afresh {
        for name in &names {
            let kept =
                health::start_afresh(&session.core, name, arguments.like.as_ref().map(Loc::from).as_ref())?;
            let old = kept.map(|kept| format!(" Its old file is now `{}`.", kept.display()));
            program.say(format_args!("Started {name} afresh.{}", old.unwrap_or_default()));
        }
        return Ok(session.close_net()?);
    } else if arguments.skip_existing {
        let existing: FxHashSet<_> = session.core.directory.names().into_iter().collect();
        names.retain(|name| !existing.contains(name));
    }
    let number = count(names.len(), "locality", "localities");
    let bar = progress::bar(program, &format!("Adding {number}"), "{elapsed}", None);
    block_on(localities::add(Arc::clone(&session.core), names, arguments.like.as_ref().map(Loc::from)))?;
    session.close_net()?;
    drop(bar);
    program.say(format_args!("Added {number}."));
    Ok(())
}

pub(crate) fn remove(program: &Program, arguments: &Remove) -> Result<(), Failure> {
    program.required_data("remove-locality")?;
    if !arguments.yes {
        let name = quoted(&arguments.name);
        return Err(Failure::Usage(format!(
            "this takes {name} and all its rows out of the net; add `--yes` to do it"
        )));
    }
    let session = Session::of_data(program, "remove-locality")?;
    let kept = localities::remove(&session.core, Loc::from(&arguments.name))?;
    let file = if kept.exists() { format!("is now `{}`", kept.display()) } else { "was missing".to_owned() };
    program.say(format_args!("Removed {}. Its file {file}.", arguments.name));
    Ok(())
}
