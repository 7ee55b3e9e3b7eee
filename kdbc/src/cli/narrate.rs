//! Puts the steps and the end of a run into words, for `sim` and `explore`.

use std::process::ExitCode;

use comfy_table::{CellAlignment, Table, presets};

use crate::diagnostic::count;
use crate::resolve::tree::{Names, RuleKind};
use crate::semantics::data::table::Table as Stored;
use crate::semantics::data::value::{Row, Value, row_literal};
use crate::semantics::outcome::Status;
use crate::semantics::state::agent::{Binding, Env};
use crate::semantics::state::halt::{
    Awaited, Breach, Cause, DUPLICATE, Fault, Halt, INVALID, MAX_CALLS, MAX_ITEMS, MAX_RETRIES,
    MAX_WRITTEN_LOCALITIES, Obstacle, Wait,
};
use crate::semantics::state::slot::{Slot, Tables};
use crate::semantics::step::Postponed;
use crate::semantics::step::write::MAX_STORED_DIGITS;
use crate::semantics::trace::{Actor, Change, Ending, Event, Origin};
use crate::source::Source;
use crate::span::Span;

/// Rows of one change in a trace, and waiting processes in one report.
const MAX_LISTED: usize = 20;

pub struct Narrator<'a> {
    pub source: &'a Source,
    pub names: &'a Names,
}

impl Narrator<'_> {
    /// A numbered line for the step, and one under it for each thing that it did.
    pub fn event(&self, number: u64, event: &Event) -> String {
        let mut details = Vec::from_iter(self.bindings(&event.bound));
        details.extend(event.changes.iter().filter_map(|change| self.change(change)));
        details.extend(event.printed.iter().map(|row| format!("prints {}", visible(&printed_line(row)))));
        details.extend(event.emitted.iter().map(|row| format!("emits {}", row_literal(row))));
        details.extend(event.spawned.iter().map(|actor| format!("starts {}", who(actor))));
        details.extend(event.postponed.iter().map(|call| self.postponed(call)));
        self.step(number, &event.origin) + &indented(8, &details.join("\n"))
    }

    pub fn step(&self, number: u64, Origin { actor, rule, span }: &Origin) -> String {
        let (line, code) = (self.source.line(*span), self.source.excerpt(*span));
        format!("{number:>4}. {}, line {line}, {}: {code}\n", who(actor), rule.name())
    }

    /// Why the run is over. There is nothing to say if it is done.
    pub fn ending(&self, ending: &Ending) -> String {
        match ending {
            Ending::Done => String::new(),
            Ending::Deadlock(waits) => {
                let mut text = "deadlock: every process that is left waits\n".to_owned();
                text.extend(waits.iter().take(MAX_LISTED).map(|(actor, wait)| self.wait(actor, wait)));
                if waits.len() > MAX_LISTED {
                    text += &format!("  and {} more\n", waits.len() - MAX_LISTED);
                }
                text
            }
            Ending::Halted(origin, halt) => {
                let label = match &halt.cause {
                    Cause::Fault(_) => "fault",
                    Cause::Error(..) => "ERR",
                    Cause::Unknown(_) => "error",
                };
                let by =
                    |origin: &Origin| format!("    in {}, rule {}\n", who(&origin.actor), origin.rule.name());
                format!("{label}: {}\n{}", self.halt(halt), origin.as_ref().map(by).unwrap_or_default())
            }
        }
    }

    /// What went wrong and where, on two lines or three, without the last line end.
    pub fn halt(&self, halt: &Halt) -> String {
        let mut given = &Env::default();
        let what = match &halt.cause {
            Cause::Fault(Fault::Overflow(operation)) => {
                format!("overflow: {operation} does not fit in 64 bits")
            }
            Cause::Fault(Fault::NotFinite(operation)) => format!("{operation} is not a finite Real"),
            Cause::Fault(Fault::Years(operation)) => format!("{operation} is outside the years 1 to 9999"),
            Cause::Fault(Fault::TooManyDigits(decimal)) => {
                format!(
                    "{decimal} has more than the {MAX_STORED_DIGITS} digits that a stored Decimal may have"
                )
            }
            Cause::Fault(Fault::NegativeLimit(rows)) => {
                format!("a `limit` or an `offset` is {rows}, which is below 0")
            }
            Cause::Fault(Fault::Failed(name, message)) if message.is_empty() => name.to_string(),
            Cause::Fault(Fault::Failed(name, message)) => format!("{name}: {}", visible(message)),
            Cause::Fault(Fault::Broken(breach)) => self.breach(breach),
            Cause::Fault(Fault::Assert(env)) => {
                given = env;
                "an `assert` does not hold".to_owned()
            }
            Cause::Fault(Fault::TooDeep) => format!("calls nest deeper than the limit of {MAX_CALLS}"),
            Cause::Fault(Fault::TooLarge) => {
                format!("a result has more than the limit of {MAX_ITEMS} bytes, elements or rows")
            }
            Cause::Fault(Fault::TooManyLocalities) => {
                format!(
                    "an `atomic` block writes at more than the limit of {MAX_WRITTEN_LOCALITIES} localities"
                )
            }
            Cause::Error(monitor, what) => format!("caught by the {} monitor: {what}", monitor.name()),
            Cause::Unknown(Obstacle::Extern(id)) => format!(
                "the `extern` {} `{}` is written in Rust, so only `kdbc run --rust FILE.rs` can run it",
                if self.names[*id].is_aggregator { "aggregator" } else { "function" },
                self.names[*id].name
            ),
            Cause::Unknown(Obstacle::TooManyChoices) => format!(
                "an `atomic` block has more than {MAX_RETRIES} choices to try; narrow its predicates or order its loops"
            ),
        };
        format!("{what}\n{}", self.place(halt.span, given).trim_end())
    }

    /// The name of the failure, the rule as it is written, and what breaks it.
    fn breach(&self, Breach { slot, rule, values, .. }: &Breach) -> String {
        let (rule, values) = (&self.names[slot.table].rules[*rule], row_literal(values));
        let (name, what) = match &rule.kind {
            RuleKind::Key(_) | RuleKind::Unique(_) => (DUPLICATE, format!("two rows would have {values}")),
            RuleKind::Foreign(_, parent) => {
                (INVALID, format!("no row of {} would have the key {values}", self.names[*parent].name))
            }
            RuleKind::Check(..) => (INVALID, format!("the row {values} does not pass")),
            RuleKind::Index(_) => unreachable!("no row breaks an `index`"),
        };
        format!("{name}: `{}` of {}: {what}", self.source.excerpt(rule.span), self.slot(slot))
    }

    /// Each table on a line of its own.
    pub fn listed_tables(&self, tables: &Tables) -> String {
        let line = |(slot, Stored { rows, .. }): (&Slot, &Stored)| {
            let rows: Vec<_> = rows.rows().map(|row| row_literal(row)).collect();
            format!("{} = {{{}}}\n", self.slot(slot), rows.join(", "))
        };
        tables.iter().map(line).collect()
    }

    /// Each table in a frame, under its name.
    pub fn drawn_tables(&self, tables: &Tables) -> String {
        let draw = |(slot, Stored { rows, .. }): (&Slot, &Stored)| {
            let columns = &self.names[slot.table].schema.columns;
            let mut table = Table::new();
            table.load_style(presets::UTF8_FULL_CONDENSED);
            table.set_header(columns.iter().map(|column| &column.name));
            table.add_rows(rows.rows().map(|row| row.iter().map(|value| visible(&value.to_string()))));
            for (drawn, column) in table.column_iter_mut().zip(columns) {
                if column.ty.and_then(|ty| ty.scalar()).is_some_and(|base| base.is_number()) {
                    drawn.set_cell_alignment(CellAlignment::Right);
                }
            }
            format!("{}: {}\n{table}\n", self.slot(slot), count(rows.rows().count(), "row"))
        };
        tables.iter().map(draw).collect()
    }

    fn postponed(&self, Postponed { procedure, locality, time }: &Postponed) -> String {
        let (name, time) = (&self.names[*procedure].name, Value::Time(*time));
        format!("stores a call of {name} at {locality}, which is not due until {time}")
    }

    fn wait(&self, actor: &Actor, wait: &Wait) -> String {
        let awaited = match wait.awaited {
            Awaited::Table => "the table",
            Awaited::Row => "a row of",
        };
        let place = self.place(wait.span, &wait.given);
        format!("  {} waits for {awaited} {}\n{place}", who(actor), self.slot(&wait.slot))
    }

    fn place(&self, span: Span, given: &Env) -> String {
        let (file, at, code) =
            (self.source.name_at(span), self.source.position(span), self.source.excerpt(span));
        let given = self.bindings(given).map(|given| format!("    where {given}\n")).unwrap_or_default();
        format!("    {file}:{}:{}: {code}\n{given}", at.line, at.column)
    }

    fn bindings(&self, env: &Env) -> Option<String> {
        let each = env.iter().map(|(variable, binding)| {
            let value = match binding {
                Binding::Value(value) => value.literal(),
                Binding::Table { rows, .. } => format!("{{{}}}", some_rows(rows.rows())),
            };
            format!("{} = {value}", self.names[*variable].name)
        });
        Some(each.collect::<Vec<_>>().join(", ")).filter(|text| !text.is_empty())
    }

    fn change(&self, change: &Change) -> Option<String> {
        let slot = self.slot(&change.slot);
        let Some(Stored { rows: after, .. }) = &change.after else {
            return Some(format!("{slot} is dropped"));
        };
        let before = change.before.as_ref().map(|table| table.rows.clone()).unwrap_or_default();
        let parts = [("loses", some_rows(before.except(after))), ("gains", some_rows(after.except(&before)))];
        let parts =
            parts.iter().filter(|(_, rows)| !rows.is_empty()).map(|(verb, rows)| format!("{verb} {rows}"));
        let created = change.before.is_none().then(|| "is created".to_owned());
        let parts: Vec<_> = created.into_iter().chain(parts).collect();
        (!parts.is_empty()).then(|| format!("{slot} {}", parts.join(" and ")))
    }

    fn slot(&self, slot: &Slot) -> String {
        format!("{}@{}", self.names[slot.table].name, slot.locality)
    }
}

pub fn exit_code(status: Status) -> ExitCode {
    ExitCode::from(match status {
        Status::Done => 0,
        Status::Deadlock => 3,
        Status::Fault | Status::Error => 4,
    })
}

/// What `print` writes, without the line end.
pub fn printed_line(row: &Row) -> String {
    row.iter().map(Value::to_string).collect::<Vec<_>>().join(" ")
}

/// Escapes the characters that would break a layout.
pub fn visible(text: &str) -> String {
    text.chars()
        .map(|one| if one.is_control() { one.escape_debug().to_string() } else { one.to_string() })
        .collect()
}

pub fn indented(width: usize, text: &str) -> String {
    text.lines().map(|line| format!("{:width$}{line}\n", "")).collect()
}

fn who(actor: &Actor) -> String {
    format!("process {} at {}", actor.number, actor.locality)
}

fn some_rows<'r>(mut rows: impl Iterator<Item = &'r Row>) -> String {
    let mut listed: Vec<_> = rows.by_ref().take(MAX_LISTED).map(|row| row_literal(row)).collect();
    listed.extend(Some(rows.count()).filter(|more| *more > 0).map(|more| format!("and {more} more")));
    listed.join(", ")
}
