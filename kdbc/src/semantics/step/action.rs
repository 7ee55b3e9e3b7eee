//! The rules for actions. Each takes `a.P` to `P`, waits, or ends the run.

use super::query::require_fields;
use super::transition::{Effect, Effects, only};
use super::turn::Turn;
use super::write::Target;
use crate::diagnostic::count;
use crate::resolve::tree::{
    Action, ActionKind, Aggregator, Binders, ColumnDefault, Expr, Field, Find, Query, RESOLVED, Select,
    Source, TableRef, Tuple,
};
use crate::semantics::data::bag::{Bag, Counted};
use crate::semantics::data::table::{Table, key_rule, projection};
use crate::semantics::data::value::{Row, Value};
use crate::semantics::eval::aggregate::Group;
use crate::semantics::eval::expr::well_sorted;
use crate::semantics::eval::number::exact;
use crate::semantics::program::Point;
use crate::semantics::state::agent::{Agent, Binding, Env};
use crate::semantics::state::halt::{Awaited, Fault, Halt, Monitor, Stop};
use crate::semantics::state::slot::{Slot, Write};

/// A tuple that may leave columns out.
type Partial = Tuple<Option<Expr>>;

impl<'p> Turn<'p, '_> {
    pub fn action(&self, action: &Action, then: Point) -> Result<Effects<'p>, Stop> {
        let binding = |bound| self.at.go_on(then, bound);
        let plain = || binding(Env::default());
        let writing = |write| Effect { writes: vec![write], ..plain() };
        Ok(only(match &action.kind {
            ActionKind::Insert(target, tuple, binders) => {
                let (write, bound) = self.ins(target, tuple, binders.as_ref())?;
                Effect { writes: vec![write], ..binding(bound) }
            }
            ActionKind::Upsert(target, tuple) => writing(self.upsert(target, tuple)?),
            ActionKind::Delete(query) => writing(self.del(query)?),
            ActionKind::Update(query, tuple) => writing(self.upd(query, tuple)?),
            ActionKind::Select(select) => binding(self.sel(select)?),
            ActionKind::Aggr(query, functions, results) => binding(self.agr(query, functions, results)?),
            ActionKind::Create(target) => self.crt(target)?.map_or_else(plain, writing),
            // DRP
            ActionKind::Drop(target) => writing(self.target(target)?.remove()?),
            ActionKind::Eval(_, place) => Effect { spawned: vec![self.evl(place)?], ..plain() },
            ActionKind::Schedule(schedule) => self.schedule(schedule, then)?,
            ActionKind::Print(values) => {
                Effect { printed: vec![self.scope().values(values)?.into()], ..plain() }
            }
            ActionKind::Emit(tuple) => Effect { emitted: vec![self.emit(tuple)?], ..plain() },
            ActionKind::Assert(test) if self.scope().holds(test)? => plain(),
            ActionKind::Assert(_) => return Err(Fault::Assert(self.at.given()).at(action.span).into()),
            ActionKind::Find(find) => return self.first_row(find, then),
            ActionKind::Let(variable, value) => {
                binding(Env::from_iter([(*variable, Binding::Value(self.scope().value(value)?))]))
            }
            ActionKind::Invalid => unreachable!("{RESOLVED}"),
        }))
    }

    /// INS
    fn ins(
        &self,
        target: &TableRef,
        tuple: &Partial,
        binders: Option<&Binders>,
    ) -> Result<(Write, Env), Stop> {
        let target = self.target(target)?;
        let row = self.new_row(&target, tuple)?;
        let bound = match binders {
            Some(binders) => {
                require_fields(binders.fields.len(), row.len(), binders.span)?;
                Env::matching(&binders.fields, &row)
            }
            None => Env::default(),
        };
        Ok((target.change(&[], &[(row, 1)])?, bound))
    }

    /// UPSERT
    fn upsert(&self, target: &TableRef, tuple: &Partial) -> Result<Write, Stop> {
        let target = self.target(target)?;
        let (declared, new) = (target.declared(), self.new_row(&target, tuple)?);
        let key =
            key_rule(declared).and_then(|rule| Some((rule, projection(&declared.rules[rule].kind, &new)?)));
        let Some((rule, key)) = key else {
            return Err(Monitor::Tuple.caught(tuple.span, "the row has no key").into());
        };
        if target.table.rows_with(rule, &key) == 0 {
            return Ok(target.change(&[], &[(new, 1)])?);
        }
        let has_key = |row: &&Row| projection(&declared.rules[rule].kind, row).as_ref() == Some(&key);
        let old = target.table.rows.rows().find(has_key).expect("the table has counted such a row");
        let columns = tuple.fields.iter().zip(new.iter().zip(old.iter()));
        let changed = columns.map(|(given, (new, old))| if given.is_some() { new } else { old }.clone());
        Ok(target.change(&[(old.clone(), 1)], &[(changed.collect(), 1)])?)
    }

    /// A column that the tuple leaves out gets its default, or else `none`.
    fn new_row(&self, target: &Target<'_>, tuple: &Partial) -> Result<Row, Halt> {
        let columns = &target.declared().schema.columns;
        let values = tuple.fields.iter().enumerate().map(|(index, field)| {
            match (field, columns.get(index).and_then(|column| column.default.as_ref())) {
                (Some(value), _) | (None, Some(ColumnDefault::Value(value))) => self.scope().value(value),
                (None, Some(ColumnDefault::Auto(_))) => exact(i128::from(target.table.greatest()) + 1, 0)
                    .map_err(|why| why.at(tuple.span, || "the next `auto` key".to_owned())),
                (None, None) => Ok(Value::None),
            }
        });
        well_sorted(values.collect::<Result<_, _>>()?, columns, Monitor::Tuple, tuple.span)
    }

    /// DEL
    fn del(&self, query: &Query) -> Result<Write, Stop> {
        Ok(self.target(target_of(query))?.change(&self.matches(query)?.rows, &[])?)
    }

    /// UPD
    pub fn upd(&self, query: &Query, tuple: &Partial) -> Result<Write, Stop> {
        let (old, new) = self.replacements(query, tuple)?;
        Ok(self.target(target_of(query))?.change(&old, &new)?)
    }

    /// The rows that an `update` replaces, and what replaces each. All come from the table as it was, so no
    /// row is updated twice.
    pub fn replacements(&self, query: &Query, tuple: &Partial) -> Result<(Vec<Counted>, Vec<Counted>), Stop> {
        let matches = self.matches(query)?;
        let columns = &self.at.program.spec.names[target_of(query).table].schema.columns;
        let replacement = |(old, copies): &Counted| {
            let new = tuple.fields.iter().enumerate().map(|(column, field)| match field {
                Some(value) => self.scope().on(&matches.template, old).value(value),
                None => Ok(old[column].clone()),
            });
            Ok((well_sorted(new.collect::<Result<_, _>>()?, columns, Monitor::Tuple, tuple.span)?, *copies))
        };
        let new = matches.rows.iter().map(replacement).collect::<Result<_, Halt>>()?;
        Ok((matches.rows, new))
    }

    /// SEL. With an aggregator among the fields, or with `distinct`, each group gives one row.
    fn sel(&self, select: &Select) -> Result<Env, Stop> {
        let (matches, fields) = (self.matches(&select.rows)?, &select.tuple.fields);
        let is_grouped = select.distinct || fields.iter().any(|field| matches!(field, Field::Aggregate(_)));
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
        Ok(Env::from_iter([(select.result, Binding::Table { columns: fields.len(), rows })]))
    }

    /// AGR
    fn agr(&self, query: &Query, functions: &[Aggregator], results: &Binders) -> Result<Env, Stop> {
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
    fn crt(&self, target: &TableRef) -> Result<Option<Write>, Halt> {
        let slot = self.scope().slot(target)?;
        let empty = || Table::new(&self.at.program.spec.names[target.table]);
        Ok((!self.tables.contains_key(&slot)).then(|| (slot, Some(empty()))))
    }

    /// EVL. The new process is closed: it has the values of its free variables.
    fn evl(&self, place: &Expr) -> Result<Agent, Halt> {
        let (top, locality) = (&self.at.top, self.scope().locality(place)?);
        Ok(Agent::start(self.at.program, &locality, top.point.next(), &top.env, top.seed.part(0)))
    }

    /// EMIT. The row widens to the result of the procedure in which the action stands.
    fn emit(&self, tuple: &Tuple) -> Result<Row, Halt> {
        let procedure = self.at.program.procedure_at(self.at.top.point);
        match procedure.and_then(|procedure| self.at.program.spec.names.procedures[procedure].result.as_ref())
        {
            Some(result) => self.scope().row(tuple, result),
            None => Err(Monitor::Tuple.caught(tuple.span, "there is no result for this row")),
        }
    }

    /// TAKE and READ: one transition for each different row that ties for first.
    fn first_row(&self, find: &Find, then: Point) -> Result<Effects<'p>, Stop> {
        let (target, matches) = (self.target(target_of(&find.rows))?, self.matches(&find.rows)?);
        let Some(first) = matches.sorted(self.scope(), &find.order)?.into_iter().next() else {
            return Err(self.wait(Awaited::Row, target.slot));
        };
        let (at, removes) = (self.at.clone(), find.removes);
        Ok(Box::new(self.rotation(first.len()).map(move |choice| {
            let (row, _) = &first[choice];
            let writes = if removes { vec![target.change(&[(row.clone(), 1)], &[])?] } else { Vec::new() };
            Ok(Effect { writes, ..at.go_on(then, Env::matching(&matches.template, row)) })
        })))
    }

    /// IF-TAKE and IF-READ: where the action would wait, the other branch runs.
    pub fn if_found(&self, find: &Find, found: Point, missing: Point) -> Result<Effects<'p>, Stop> {
        match self.first_row(find, found) {
            Err(Stop::Wait(_)) => Ok(only(self.at.go_on(missing, Env::default()))),
            other => other,
        }
    }

    /// The premise that the table is there. It comes before any evaluation that could fault.
    pub fn existing(&self, target: &TableRef) -> Result<(Slot, &Table), Stop> {
        let slot = self.scope().slot(target)?;
        match self.tables.get(&slot) {
            Some(table) => Ok((slot, table)),
            None => Err(self.wait(Awaited::Table, slot)),
        }
    }

    pub fn target(&self, target: &TableRef) -> Result<Target<'p>, Stop> {
        let (program, (slot, table)) = (self.at.program, self.existing(target)?);
        let related = program.related(slot.table).iter().map(|other| slot.beside(*other));
        let related =
            related.filter_map(|slot| Some((slot.clone(), self.tables.get(&slot)?.clone()))).collect();
        Ok(Target { program, slot, table: table.clone(), related, span: self.at.rule().1 })
    }
}

pub fn target_of(query: &Query) -> &TableRef {
    match &query.sources[..] {
        [(_, Source::Stored(target))] => target,
        _ => unreachable!("the grammar gives this action one stored table"),
    }
}
