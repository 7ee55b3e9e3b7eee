//! A plan as text, for `kdbc explain`.

use std::fmt::Write as _;

use super::optimisation::Optimisation;
use super::sql::quote::quoted;
use super::tree::{Enclosure, Plan, Step, Work};
use super::{constant, index};
use crate::check::tree::{Expr, ExprKind, Names, Origin, Place, Schedule, TableId};
use crate::source::Source;

/// Each action on tables with its SQL, its indexes and the optimisations applied, and each `schedule`.
pub fn explain(plan: &Plan<'_>, source: &Source) -> String {
    let mut text = String::new();
    let steps = plan.steps().into_iter().map(|step| (step.span, details(plan, step)));
    let schedules =
        plan.schedules().into_iter().map(|(span, schedule)| (span, stored_call(plan.names, schedule)));
    let mut actions: Vec<_> = steps.chain(schedules).collect();
    actions.sort_by_key(|(span, _)| *span);
    for (span, details) in actions {
        _ = writeln!(text, "{}:{}: {}", source.name(), source.line(span), source.excerpt(span));
        for (label, detail) in details {
            _ = writeln!(text, "  {label:<10}{}", detail.replace('\n', "\n            "));
        }
        text.push('\n');
    }
    if text.is_empty() {
        return "No action of this specification works on a table.\n".to_owned();
    }
    if plan.shares_snapshots {
        let note = "reads that follow each other closely lock their file once";
        _ = writeln!(text, "every locality\n  optimised {}: {note}", Optimisation::SharedSnapshots.name());
    }
    text
}

fn stored_call(names: &Names, schedule: &Schedule) -> Vec<(String, String)> {
    let stores = format!("a call of {}, which runs as a block with no place", names[schedule.callee].name);
    let due = if schedule.time.is_some() { "at its time" } else { "at once" };
    let details = [("at", place(names, schedule.place)), ("stores", stores), ("due", due.to_owned())];
    details.map(|(label, detail)| (label.to_owned(), detail)).into()
}

fn details(plan: &Plan<'_>, step: &Step<'_>) -> Vec<(String, String)> {
    let names = plan.names;
    let mut details = Vec::new();
    let mut add = |label: &str, detail: String| details.push((label.to_owned(), detail));
    step.work.place().inspect(|at| add("at", place(names, *at)));
    match step.enclosure {
        Enclosure::None | Enclosure::Placed => {}
        Enclosure::Anywhere => add("within", "a block with no place".to_owned()),
        Enclosure::Caller => add("within", "a block that calls its procedure".to_owned()),
    }
    match &step.work {
        Work::Create(table, _) => {
            let columns = names[*table].columns.iter().map(|column| {
                let required = if column.ty.is_optional() { "" } else { " NOT NULL" };
                format!("{} {}{required}", quoted(&column.sql_name), column.ty.stored().name())
            });
            let columns = columns.collect::<Vec<_>>().join(", ");
            add("sql", format!("CREATE TABLE {} ({columns}) STRICT", quoted(&names[*table].sql_name)));
            if names[*table].has_constraints() {
                add("then", "its rules are added".to_owned());
            }
        }
        Work::Drop(table, _) => add("sql", format!("DROP TABLE {}", quoted(&names[*table].sql_name))),
        Work::Upsert { update, insert, .. } => {
            add("sql", update.clone());
            add("or else", insert.clone());
        }
        Work::Insert(.., sql) | Work::Update(.., sql) | Work::Delete(.., sql) | Work::Query(.., sql) => {
            add("sql", sql.clone())
        }
        Work::Find(find) => {
            add("sql", find.sql.clone());
            find.remove.as_ref().inspect(|remove| add("then", (*remove).clone()));
        }
        Work::Copy(copy) => add("sql", copy.sql.clone()),
        Work::Join(sources, sql) => {
            for (number, source) in (1..).zip(sources) {
                let rows = match (source.origin, &source.fetch) {
                    (Origin::Stored(target), Some(fetch)) => {
                        format!("at {}:\n{fetch}", place(names, target.place))
                    }
                    (Origin::Variable(variable), _) => format!("the rows of {}", names[*variable].name),
                    _ => "the rows that are written here".to_owned(),
                };
                add(&format!("_{number}"), rows);
            }
            add("sql", sql.clone());
        }
    }
    let arguments: Vec<_> = (1..)
        .zip(&step.arguments)
        .map(|(number, value): (usize, _)| format!("?{number} = {}", argument(names, value)))
        .collect();
    if !arguments.is_empty() {
        add("with", arguments.join(", "));
    }

    let (mut indexes, mut looks_up, mut is_covered) = (Vec::new(), false, false);
    for lookup in &step.lookups {
        let covering =
            lookup.covering.as_ref().and_then(|columns| index_for(plan, lookup.table, columns, false));
        let keyed = index_for(plan, lookup.table, &lookup.key, true).filter(|_| covering.is_none());
        looks_up |= keyed.is_some();
        is_covered |= covering.is_some();
        indexes.extend(covering.or(keyed));
    }
    if let Work::Upsert { table, .. } = step.work {
        indexes.extend(index_for(plan, table, names[table].key().unwrap_or_default(), true));
    }
    if !matches!(step.work, Work::Create(..) | Work::Drop(..) | Work::Insert(..)) {
        add("index", if indexes.is_empty() { "none".to_owned() } else { indexes.join(", ") });
    }
    if is_covered {
        let note = "an index is read in place of the table";
        add("optimised", format!("{}: {note}", Optimisation::CoveringIndexes.name()));
    }
    if looks_up {
        add("optimised", format!("{}: rows are looked up, not scanned", Optimisation::Indexes.name()));
    }
    if !plan.analysed.is_empty() && !index::joined(&step.work).is_empty() {
        let note = "SQLite orders the join by the tables' sizes";
        add("optimised", format!("{}: {note}", Optimisation::Statistics.name()));
    }
    for (optimisation, note) in &step.applied {
        add("optimised", format!("{}: {note}", optimisation.name()));
    }
    details
}

/// `by_rule` counts the index of a key or a `unique`.
fn index_for(plan: &Plan<'_>, table: TableId, wanted: &[usize], by_rule: bool) -> Option<String> {
    let serving = plan.indexes[table.index()].iter().map(Vec::as_slice);
    let serving = serving.filter(|columns| !wanted.is_empty() && columns.starts_with(wanted));
    let table = &plan.names[table];
    let index = serving
        .min_by_key(|columns| columns.len())
        .or_else(|| index::serving_rule(table, wanted).filter(|_| by_rule))?;
    let columns: Vec<_> = index.iter().map(|column| table.columns[*column].name.as_str()).collect();
    Some(format!("{}({})", table.name, columns.join(", ")))
}

fn place(names: &Names, place: Place) -> String {
    match place {
        Place::Here => "self".to_owned(),
        Place::Fixed(locality) => names[locality].name.clone(),
        Place::Held(variable) => format!("the locality in {}", names[variable].name),
    }
}

fn argument(names: &Names, value: &Expr) -> String {
    match &value.kind {
        ExprKind::Constant(value) => constant::written(names, value),
        ExprKind::Variable(variable) => names[*variable].name.clone(),
        ExprKind::Here => "self".to_owned(),
        ExprKind::Now => "now()".to_owned(),
        ExprKind::Cell(_) | ExprKind::Apply(..) => unreachable!("the statement itself computes these"),
    }
}
