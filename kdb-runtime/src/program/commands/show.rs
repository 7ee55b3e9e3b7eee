//! The `show` command.

use clap::Args;
use serde_json::Value as Json;

use crate::datadir::Snapshot;
use crate::program::context::{Failure, Program};
use crate::program::output::grid;
use crate::value::{Base, Type};

#[derive(Args)]
pub(crate) struct Arguments {
    /// Print an object of localities, each an object of tables with their row counts
    #[arg(long)]
    json: bool,
}

pub(crate) fn execute(program: &Program, arguments: &Arguments) -> Result<(), Failure> {
    let folder = program.folder_to_read("show")?;
    let text = Type::One(Base::String);
    let mut drawn = grid([("locality", text), ("table", text), ("rows", Type::One(Base::Int))]);
    let mut entries = Vec::new();
    let mut is_whole = true;
    for locality in folder.all_localities()? {
        let counted = Snapshot::of(&folder, &locality).and_then(|snapshot| snapshot.counted());
        let Ok(counted) = counted.inspect_err(|error| {
            program.say(format_args!("error: {}", error.clone().out_of_service(&locality)))
        }) else {
            is_whole = false;
            continue;
        };
        let mut counts = serde_json::Map::new();
        for (table, rows) in counted {
            drawn.add_row([locality.to_string(), table.name.clone(), rows.to_string()]);
            counts.insert(table.name.clone(), rows.into());
        }
        if counts.is_empty() {
            drawn.add_row([locality.as_str(), "", ""]);
        }
        entries.push(format!("{}: {}", Json::from(locality.as_str()), Json::from(counts)));
    }
    let shown = if arguments.json { format!("{{{}}}\n", entries.join(", ")) } else { format!("{drawn}\n") };
    program.output.write(shown)?;
    if is_whole { Ok(()) } else { Err(Failure::Reported(1)) }
}
