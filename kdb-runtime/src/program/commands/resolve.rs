//! The `resolve` command.

use std::sync::Arc;

use clap::Args;

use crate::engine::admin::doubts;
use crate::executor::block_on;
use crate::program::context::{Failure, Program};
use crate::program::session::Session;
use crate::value::Loc;

#[derive(Args)]
#[command(group = clap::ArgGroup::new("verdict").required(true))]
pub(crate) struct Arguments {
    /// A locality that waits for the decision of a coordinator
    #[arg(value_name = "LOC")]
    name: String,
    /// Keep its part of the block
    #[arg(long, group = "verdict")]
    commit: bool,
    /// Undo its part of the block
    #[arg(long, group = "verdict")]
    abort: bool,
}

pub(crate) fn execute(program: &Program, arguments: &Arguments) -> Result<(), Failure> {
    program.unchecked_folder("resolve")?;
    let session = Session::of_data(program, "resolve")?;
    block_on(doubts::resolve(Arc::clone(&session.core), Loc::from(&arguments.name), arguments.commit))?;
    session.close_net()?;
    let done = if arguments.abort { "undone" } else { "kept" };
    program.say(format_args!("{} has {done} its part of the block, and serves again.", arguments.name));
    Ok(())
}
