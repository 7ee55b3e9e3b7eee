//! The rules for actions. Each takes `a.P` to `P`, waits, or ends the run.

use super::RESOLVED;
use super::agent::{Agent, Binding, Env};
use super::aggregate::Group;
use super::bag::Bag;
use super::eval::well_sorted;
use super::halt::{Awaited, Fault, Halt, Monitor, Stop};
use super::net::Slot;
use super::program::Point;
use super::step::{Effect, Effects, Turn, only};
use super::value::Value;
use crate::diagnostic::count;
use crate::resolve::tree::{
    Action, ActionKind, Aggregator, Expr, Field, Fields, Query, Source, TableRef, Tuple, VariableId,
};

impl<'p> Turn<'p, '_> {
    pub fn action(&self, action: &Action, then: Point) -> Result<Effects<'p>, Stop> {
        let binding = |bound| self.at.go_on(then, bound);
        let plain = || binding(Env::default());
        let writing = |slot, rows| Effect { writes: vec![(slot, rows)], ..plain() };
        let changing = |(slot, rows)| writing(slot, Some(rows));
        Ok(only(match &action.kind {
            ActionKind::Insert(target, tuple) => changing(self.ins(target, tuple)?),
            ActionKind::Delete(query) => changing(self.del(query)?),
            ActionKind::Update(query, tuple) => changing(self.upd(query, tuple)?),
            ActionKind::Select(query, tuple, result) => binding(self.sel(query, &tuple.fields, *result)?),
            ActionKind::Aggr(query, functions, results) => binding(self.agr(query, functions, results)?),
            ActionKind::Create(target) => self.crt(target)?.map_or_else(plain, changing),
            ActionKind::Drop(target) => writing(self.drp(target)?, None),
            ActionKind::Eval(_, place) => Effect { spawned: vec![self.evl(place)?], ..plain() },
            ActionKind::Print(values) => {
                Effect { printed: vec![self.scope().values(values)?.into()], ..plain() }
            }
            ActionKind::Emit(tuple) => {
                Effect { emitted: vec![self.scope().values(&tuple.fields)?.into()], ..plain() }
            }
            ActionKind::Assert(test) if self.scope().holds(test)? => plain(),
            ActionKind::Assert(_) => return Err(Fault::Assert(self.at.given()).at(action.span).into()),
            ActionKind::Take(query) => return self.any_row(query, Fate::Removed, then),
            ActionKind::Read(query) => return self.any_row(query, Fate::Kept, then),
            ActionKind::Invalid => unreachable!("{RESOLVED}"),
        }))
    }

    /// INS
    fn ins(&self, target: &TableRef, tuple: &Tuple) -> Result<(Slot, Bag), Stop> {
        let (slot, mut rows) = self.existing(target)?;
        rows.add(self.scope().row(tuple, self.schema(&slot))?, 1);
        Ok((slot, rows))
    }

    /// DEL
    fn del(&self, query: &Query) -> Result<(Slot, Bag), Stop> {
        let (slot, mut rows) = self.existing(target_of(query))?;
        self.matches(query)?.rows.iter().for_each(|(row, copies)| rows.remove(row, *copies));
        Ok((slot, rows))
    }

    /// UPD. The matches come from the table as it was, so no row is updated twice.
    fn upd(&self, query: &Query, tuple: &Tuple<Option<Expr>>) -> Result<(Slot, Bag), Stop> {
        let (slot, mut rows) = self.existing(target_of(query))?;
        let matches = self.matches(query)?;
        for (old, copies) in &matches.rows {
            let new = tuple.fields.iter().enumerate().map(|(column, field)| match field {
                Some(value) => self.scope().on(&matches.template, old).value(value),
                None => Ok(old[column].clone()),
            });
            let new = well_sorted(new.collect::<Result<_, _>>()?, self.schema(&slot), tuple.span)?;
            rows.remove(old, *copies);
            rows.add(new, *copies);
        }
        Ok((slot, rows))
    }

    /// SEL. With an aggregator among the fields, each group gives one row.
    fn sel(&self, query: &Query, fields: &[Field], result: VariableId) -> Result<Env, Stop> {
        let matches = self.matches(query)?;
        let is_grouped = fields.iter().any(|field| matches!(field, Field::Aggregate(_)));
        let mut rows = Bag::default();
        for (key, members) in matches.groups(self.scope(), fields)? {
            let group = Group { scope: self.scope(), template: &matches.template, rows: &members };
            let mut key = key.into_iter();
            let row = fields.iter().map(|field| match field {
                Field::Value(_) => Ok(key.next().expect("the key has a value for each such field")),
                Field::Aggregate(aggregator) => group.aggregate(aggregator),
            });
            let copies = if is_grouped { 1 } else { members.iter().map(|(_, copies)| copies).sum() };
            rows.add(row.collect::<Result<_, _>>()?, copies);
        }
        Ok(Env::from_iter([(result, Binding::Table { columns: fields.len(), rows })]))
    }

    /// AGR
    fn agr(&self, query: &Query, functions: &[Aggregator], results: &Fields) -> Result<Env, Stop> {
        let matches = self.matches(query)?;
        if results.fields.len() != functions.len() {
            let (fields, values) = (count(results.fields.len(), "field"), count(functions.len(), "result"));
            return Err(Monitor::Aggregator
                .caught(results.span, format!("{fields} cannot match {values}"))
                .into());
        }
        let group = Group { scope: self.scope(), template: &matches.template, rows: &matches.rows };
        let values: Result<Vec<Value>, _> =
            functions.iter().map(|function| group.aggregate(function)).collect();
        Ok(Env::matching(&results.fields, &values?))
    }

    /// CRT. It does nothing if the table exists.
    fn crt(&self, target: &TableRef) -> Result<Option<(Slot, Bag)>, Halt> {
        let slot = self.scope().slot(target)?;
        Ok((!self.tables.contains_key(&slot)).then(|| (slot, Bag::default())))
    }

    /// DRP
    fn drp(&self, target: &TableRef) -> Result<Slot, Stop> {
        Ok(self.existing(target)?.0)
    }

    /// EVL. The new process is closed: it has the values of its free variables.
    fn evl(&self, place: &Expr) -> Result<Agent, Halt> {
        let top = &self.at.top;
        Ok(Agent::start(self.at.program, &self.scope().locality(place)?, top.point.next(), &top.env))
    }

    /// TAKE and READ: one transition for each different row that passes.
    fn any_row(&self, query: &Query, fate: Fate, then: Point) -> Result<Effects<'p>, Stop> {
        let (slot, rows) = self.existing(target_of(query))?;
        let matches = self.matches(query)?;
        if matches.rows.is_empty() {
            return Err(self.wait(Awaited::Row, slot));
        }
        let at = self.at.clone();
        Ok(Box::new(self.rotation(matches.rows.len()).map(move |choice| {
            let (row, _) = &matches.rows[choice];
            let mut effect = at.go_on(then, Env::matching(&matches.template, row));
            if fate == Fate::Removed {
                let mut rows = rows.clone();
                rows.remove(row, 1);
                effect.writes.push((slot.clone(), Some(rows)));
            }
            effect
        })))
    }

    /// The premise that the table is there. It comes before any evaluation that could fault.
    pub fn existing(&self, target: &TableRef) -> Result<(Slot, Bag), Stop> {
        let slot = self.scope().slot(target)?;
        match self.tables.get(&slot) {
            Some(rows) => Ok((slot, rows.clone())),
            None => Err(self.wait(Awaited::Table, slot)),
        }
    }
}

/// What becomes of the row that an action binds.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Fate {
    Kept,
    Removed,
}

fn target_of(query: &Query) -> &TableRef {
    match &query.sources[..] {
        [Source::Stored(target)] => target,
        _ => unreachable!("the grammar gives this action one stored table"),
    }
}
