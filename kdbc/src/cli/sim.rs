//! `kdbc sim`: one run of the reference semantics.

use std::io::{self, BufWriter, IsTerminal as _, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, ValueHint};

use super::failure::Failure;
use super::input;
use super::narrate::{Narrator, exit_code, printed_line};
use crate::diagnostic::count;
use crate::semantics::data::value::Row;
use crate::semantics::explore::Options;
use crate::semantics::outcome::Outcome;
use crate::semantics::program::{DEFAULT_NOW, Program};
use crate::semantics::sim::Simulation;
use crate::semantics::trace::Ending;
use crate::syntax::literal;

#[derive(Args)]
pub struct Arguments {
    /// The specification
    #[arg(value_hint = ValueHint::FilePath)]
    file: PathBuf,
    /// Decides every choice: the same seed gives the same run
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Show each step: its process, locality, line and rule, and what it changed
    #[arg(long)]
    trace: bool,
    /// Skip the type check, so that the run can reach the paper's ERR
    #[arg(long)]
    unchecked: bool,
    /// Draw the final tables
    #[arg(long)]
    show: bool,
    /// Print the outcome as JSON, and nothing else; a trace goes to standard error
    #[arg(long)]
    json: bool,
    /// Stop a net that has not ended after this many steps
    #[arg(long, value_name = "N", default_value_t = Options::default().max_steps)]
    max_steps: u64,
    #[command(flatten)]
    clock: Clock,
}

#[derive(Args)]
pub struct Clock {
    /// What `now()` gives throughout, in UTC unless it has an offset [default: 2000-01-01]
    #[arg(long, value_name = "TIME", value_parser = literal::time)]
    now: Option<i64>,
}

impl Clock {
    pub fn set<'s>(&self, program: Program<'s>) -> Program<'s> {
        program.at(self.now.unwrap_or(DEFAULT_NOW))
    }
}

pub fn run(arguments: &Arguments) -> Result<ExitCode, Failure> {
    let (source, spec) = input::resolved(&arguments.file, arguments.unchecked)?;
    let narrator = Narrator { source: &source, names: &spec.names };
    let program = arguments.clock.set(Program::new(&spec));
    let mut simulation = Simulation::new(&program, arguments.seed);
    let printed = follow(&mut simulation, arguments, &narrator).map_err(Failure::Output)?;

    let Some(ending) = simulation.ending() else {
        let steps = count(arguments.max_steps as usize, "step");
        return Err(Failure::Message(format!(
            "the net has not ended after {steps}; `--max-steps` raises the limit"
        )));
    };
    let status = match (ending.status(), ending) {
        (Some(status), _) => status,
        (None, Ending::Halted(_, halt)) => return Err(Failure::Message(narrator.halt(halt))),
        (None, _) => unreachable!("only a halt leaves a run unfinished"),
    };
    if arguments.json {
        let outcome = Outcome { status, printed, tables: simulation.tables().clone() };
        super::print(&format!("{}\n", outcome.to_json(&spec.names)))?;
    } else if arguments.show {
        super::print(&narrator.drawn_tables(simulation.tables()))?;
    }
    let mut report = narrator.ending(ending);
    if simulation.postponed() > 0 {
        let calls = count(simulation.postponed(), "stored call");
        report += &format!("not yet due: {calls}; `--now` sets the clock\n");
    }
    // There is nowhere left to report a failure to write here.
    _ = io::stderr().write_all(report.as_bytes());
    Ok(exit_code(status))
}

/// Shows the run as it goes, up to the step limit. Gives the printed rows if JSON needs them.
fn follow(
    simulation: &mut Simulation<'_>,
    arguments: &Arguments,
    narrator: &Narrator<'_>,
) -> io::Result<Vec<Row>> {
    let mut out: Box<dyn Write> = match (arguments.json, io::stdout().lock()) {
        (true, _) => Box::new(BufWriter::new(io::stderr())),
        (false, terminal) if terminal.is_terminal() => Box::new(terminal),
        (false, pipe) => Box::new(BufWriter::new(pipe)),
    };
    let (mut printed, mut steps) = (Vec::new(), 0);
    for event in simulation.by_ref() {
        steps += 1;
        if steps > arguments.max_steps {
            break;
        }
        if arguments.trace {
            out.write_all(narrator.event(steps, &event).as_bytes())?;
        }
        if arguments.json {
            printed.extend(event.printed);
        } else if !arguments.trace {
            event.printed.iter().try_for_each(|row| writeln!(out, "{}", printed_line(row)))?;
        }
    }
    if let (true, Some(Ending::Halted(Some(origin), _))) = (arguments.trace, simulation.ending()) {
        out.write_all(narrator.step(steps + 1, origin).as_bytes())?;
    }
    out.flush()?;
    Ok(printed)
}
