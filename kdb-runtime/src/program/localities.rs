//! The `add-locality` and `remove-locality` commands.

use std::sync::Arc;

use clap::Args;
use rustc_hash::FxHashSet;

use super::progress;
use super::{Failure, Program};
use crate::error::count;
use crate::net::block_on;
use crate::value::{Loc, quoted};

#[derive(Args)]
pub(super) struct Add {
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
pub(super) struct Remove {
    /// A locality that `add-locality` made
    name: String,
    /// Do it; the locality's file moves to `removed/` in the data folder
    #[arg(long)]
    yes: bool,
}

pub(super) fn add(program: &Program, arguments: &Add) -> Result<(), Failure> {
    if arguments.afresh {
        // Opening a folder that is gone would start all its localities afresh.
        program.unchecked_folder("add-locality")?;
    }
    let session = program.open_data("add-locality")?;
    let mut names: Vec<_> = arguments.names.iter().map(Loc::from).collect();
    if arguments.afresh {
        for name in &names {
            let kept = session.core.start_afresh(name, arguments.like.as_ref().map(Loc::from).as_ref())?;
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
    block_on(Arc::clone(&session.core).add_localities(names, arguments.like.as_ref().map(Loc::from)))?;
    session.close_net()?;
    drop(bar);
    program.say(format_args!("Added {number}."));
    Ok(())
}

pub(super) fn remove(program: &Program, arguments: &Remove) -> Result<(), Failure> {
    program.required_data("remove-locality")?;
    if !arguments.yes {
        let name = quoted(&arguments.name);
        return Err(Failure::Usage(format!(
            "this takes {name} and all its rows out of the net; add `--yes` to do it"
        )));
    }
    let session = program.open_data("remove-locality")?;
    let kept = session.core.remove_locality(Loc::from(&arguments.name))?;
    let file = if kept.exists() { format!("is now `{}`", kept.display()) } else { "was missing".to_owned() };
    program.say(format_args!("Removed {}. Its file {file}.", arguments.name));
    Ok(())
}
