//! `kdbc explore`: every run of the reference semantics.

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::builder::RangedU64ValueParser;
use clap::{Args, ValueHint};
use indicatif::{HumanCount, ProgressBar, ProgressFinish};

use super::failure::Failure;
use super::input;
use super::narrate::{Narrator, exit_code, indented, printed_line, visible};
use super::sim::Clock;
use crate::diagnostic::count;
use crate::semantics::explore::{Cut, End, Exploration, Options, Progress, explore};
use crate::semantics::outcome::Status;
use crate::semantics::program::Program;
use crate::semantics::state::halt::{Cause, Halt, Obstacle};
use crate::semantics::trace::Ending;

#[derive(Args)]
pub struct Arguments {
    /// The specification
    #[arg(value_hint = ValueHint::FilePath)]
    file: PathBuf,
    /// Keep no more than this many states
    #[arg(long, value_name = "N", default_value_t = Options::default().max_states,
          value_parser = RangedU64ValueParser::<usize>::new().range(1..))]
    max_states: usize,
    /// Give up on a process after this many steps in a row that nothing can observe
    #[arg(long, value_name = "N", default_value_t = Options::default().max_steps)]
    max_steps: u64,
    /// Show a shortest trace to every outcome, not only to deadlocks and faults
    #[arg(long)]
    trace: bool,
    /// Draw the final tables of each outcome
    #[arg(long)]
    show: bool,
    /// Print `{complete, states, outcomes}` as JSON, and nothing else
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    clock: Clock,
}

pub fn run(arguments: &Arguments) -> Result<ExitCode, Failure> {
    let (source, spec) = input::resolved(&arguments.file, false)?;
    let narrator = Narrator { source: &source, names: &spec.names };
    let program = arguments.clock.set(Program::new(&spec));
    let options =
        Options { max_states: arguments.max_states, max_steps: arguments.max_steps, ..Options::default() };
    let mut found = explore(&program, options, progress_bar());
    if let Some(Cut::Unknown(halt @ Halt { cause: Cause::Unknown(Obstacle::Extern(_)), .. })) = found.cut() {
        return Err(Failure::Message(narrator.halt(halt)));
    }

    let mut out = BufWriter::new(io::stdout().lock());
    let written = if arguments.json {
        write_json(&mut out, &found, &narrator)
    } else {
        write_report(&mut out, &mut found, &narrator, arguments)
    };
    match written.and_then(|()| out.flush()) {
        // The verdict stands even if nobody reads to the end.
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {}
        Err(error) => return Err(Failure::Output(error)),
        Ok(()) => _ = io::stderr().write_all(caveats(&found, &narrator, arguments).as_bytes()),
    }
    Ok(match found.endings().map(|end| end.status).max().unwrap_or(Status::Done) {
        Status::Done if found.cut().is_some() => ExitCode::FAILURE,
        worst => exit_code(worst),
    })
}

/// It draws only if standard error is a terminal, and clears its line when it is dropped.
fn progress_bar() -> impl FnMut(Progress) {
    let bar = ProgressBar::new_spinner().with_message("exploring").with_finish(ProgressFinish::AndClear);
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(100));
    }
    move |Progress { states, queued, outcomes }| {
        let (states, queued) = (HumanCount(states as u64), HumanCount(queued as u64));
        bar.set_message(format!("{states} states, {queued} to visit, {}", count(outcomes, "outcome")));
    }
}

fn write_json(out: &mut impl Write, found: &Exploration<'_>, narrator: &Narrator<'_>) -> io::Result<()> {
    write!(
        out,
        "{{\"complete\": {}, \"states\": {}, \"outcomes\": [",
        found.cut().is_none(),
        found.states()
    )?;
    for (index, end) in found.endings().enumerate() {
        write!(
            out,
            "{}\n  {}",
            if index == 0 { "" } else { "," },
            found.outcome(end).to_json(narrator.names)
        )?;
    }
    writeln!(out, "\n]}}")
}

fn write_report(
    out: &mut impl Write,
    found: &mut Exploration<'_>,
    narrator: &Narrator<'_>,
    arguments: &Arguments,
) -> io::Result<()> {
    // The worst come last, where a terminal leaves them in view.
    let mut ends: Vec<_> = found.endings().collect();
    ends.sort_by_key(|end| end.status);
    for (index, &end) in ends.iter().enumerate() {
        let outcome = found.outcome(end);
        writeln!(out, "outcome {} of {}: {}", index + 1, ends.len(), end.status.name())?;
        for row in &outcome.printed {
            writeln!(out, "  prints {}", visible(&printed_line(row)))?;
        }
        let show = if arguments.show { Narrator::drawn_tables } else { Narrator::listed_tables };
        write!(out, "{}", indented(2, &show(narrator, &outcome.tables)))?;
        if arguments.trace || end.status != Status::Done {
            write!(out, "{}", indented(2, &shortest_trace(found, end, narrator)))?;
        }
        writeln!(out)?;
    }
    let verdict = if found.cut().is_none() { "complete" } else { "cut short" };
    let tally: Vec<_> = ends
        .chunk_by(|left, right| left.status == right.status)
        .map(|alike| format!("{} {}", alike.len(), alike[0].status.name()))
        .collect();
    let tally = if tally.is_empty() { String::new() } else { format!(" ({})", tally.join(", ")) };
    writeln!(out, "{verdict}: {}, {}{tally}", count(found.states(), "state"), count(ends.len(), "outcome"))
}

fn shortest_trace(found: &mut Exploration<'_>, end: End, narrator: &Narrator<'_>) -> String {
    let (events, ending) = found.shortest_run(end);
    let mut steps: String = (1..).zip(&events).map(|(number, event)| narrator.event(number, event)).collect();
    if let Ending::Halted(Some(origin), _) = &ending {
        steps += &narrator.step(events.len() as u64 + 1, origin);
    }
    let heading = if steps.is_empty() { "" } else { "a shortest trace:\n" };
    format!("{heading}{steps}{}", narrator.ending(&ending))
}

/// What the list of outcomes does not show.
fn caveats(found: &Exploration<'_>, narrator: &Narrator<'_>, arguments: &Arguments) -> String {
    let mut text = String::new();
    if found.found_silent_loop() {
        text += "note: in some runs a process loops for ever, and does nothing that can be observed\n";
    }
    let reason = match found.cut() {
        None if found.endings().len() == 0 => return text + "note: no run of this net ends\n",
        None => return text,
        Some(Cut::States) => format!(
            "the net has more than {}; `--max-states` raises the limit",
            count(arguments.max_states, "state")
        ),
        Some(Cut::Bytes) => "the states hold too many processes; `--max-states` makes more room".to_owned(),
        Some(Cut::Steps) => format!(
            "a process took more than {} in a row that nothing can observe; `--max-steps` raises the limit",
            count(arguments.max_steps as usize, "step")
        ),
        Some(Cut::Unknown(halt)) => narrator.halt(halt),
    };
    text + &format!("warning: the search was cut short, so there may be other outcomes: {reason}\n")
}
