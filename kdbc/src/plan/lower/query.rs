//! Plans the actions that read rows.

use super::planner::{Draft, Planner, only_table};
use crate::check::tree::{self as typed, Aggregator, Expr, ExprKind, Field, Foreach, Query, TableRef};
use crate::plan::optimisation::Optimisation;
use crate::plan::relational::lookup::{self, Purpose};
use crate::plan::relational::partial::ByParent;
use crate::plan::relational::relation::{Duplicates, Extent, Input, Output, Select, Statement};
use crate::plan::relational::{keys, pushdown};
use crate::plan::tree::{Find, JoinSource, Step, Work};
use crate::span::Span;
use crate::types::{Base, Type};

/// Where a `take` or a `read` stands.
#[derive(Clone, Copy)]
pub(super) struct FindSetting {
    pub waits: bool,
    /// Only a block tries other rows.
    pub is_atomic: bool,
}

impl<'t> Planner<'t, '_> {
    /// A `take` or a `read` that binds `cells`.
    pub fn find(self, find: &typed::Find, cells: Vec<Expr>, setting: FindSetting, span: Span) -> Step<'t> {
        let TableRef { table, place } = only_table(&find.rows);
        let outputs = std::iter::once(Output::RowId).chain(cells.into_iter().map(Output::Value));
        let first = Select {
            order: find.order.clone(),
            extent: Extent::First,
            ..Select::of(self.relation(&find.rows), outputs)
        };
        let mut draft = self.draft_with(|| lookup::of_select(self.names, &first, Purpose::Find));
        let (filter, sql) =
            (draft.printer.filter(&first.rows), draft.print(&Statement::Select(first.clone())));
        let key = self.wait_key(&first, &mut draft).filter(|_| setting.waits);
        if let Some((column, _)) = key {
            let note =
                format!("an insert wakes it only if `{}` matches", self.names[table].columns[column].name);
            draft.applied.push((Optimisation::KeyedWaiting, note));
        }
        let is_ordered = find.order.iter().any(|key| key.key.reads_row());
        let next = setting
            .is_atomic
            .then(|| draft.print(&Statement::Select(Select { extent: Extent::NextOfFirst, ..first })));
        let remove = find.removes.then(|| draft.print(&Statement::DeleteRow(table)));
        let planned = Find { table, place, sql, next, filter, remove, key, is_ordered, waits: setting.waits };
        draft.finish(if find.removes { "take" } else { "read" }, Work::Find(planned), span)
    }

    /// A column that must equal an argument, and that argument's position.
    fn wait_key(self, select: &Select, draft: &mut Draft<'t>) -> Option<(usize, usize)> {
        let mut keys = select.rows.filter.iter().flat_map(|term| keys::equalities(&term.test));
        // The runtime reads an inserted row back without its types, and only these look the same then.
        let is_plain =
            |ty: Type| ty.scalar().is_some_and(|base| base == Base::Int || base.description().has_collation);
        let key = keys.find_map(|(cell, value)| {
            let is_given = matches!(value.kind, ExprKind::Variable(_) | ExprKind::Here) && is_plain(value.ty);
            let argument =
                draft.printer.arguments.iter().position(|argument| is_given && argument.kind == value.kind);
            Some((cell.column, argument?))
        });
        key.filter(|_| self.applies(Optimisation::KeyedWaiting))
    }

    /// The reading of a `foreach` that gives `values` for each round.
    pub fn foreach(self, each: &'t Foreach, values: Vec<Expr>) -> Step<'t> {
        let select = Select {
            order: each.order.clone(),
            extent: each.limit.clone().map_or(Extent::All, Extent::Page),
            ..Select::of(self.relation(&each.rows), values.into_iter().map(Output::Value))
        };
        self.query("foreach", &each.rows, select, each.head)
    }

    pub fn select(self, select: &'t typed::Select, span: Span) -> Step<'t> {
        let duplicates = match select.fields.iter().any(|field| matches!(field, Field::Aggregate(_))) {
            // No two groups have the same values.
            true => Duplicates::Grouped,
            false if select.distinct => Duplicates::Removed,
            false => Duplicates::Kept,
        };
        let planned = Select {
            duplicates,
            ..Select::of(self.relation(&select.rows), select.fields.iter().map(Output::from))
        };
        self.query("select", &select.rows, planned, span)
    }

    pub fn aggr<'a>(
        self,
        rows: &'t Query,
        aggregators: impl Iterator<Item = &'a Aggregator>,
        span: Span,
    ) -> Step<'t> {
        self.query(
            "aggr",
            rows,
            Select::of(self.relation(rows), aggregators.cloned().map(Output::Aggregate)),
            span,
        )
    }

    fn by_parent(self, select: Select, draft: &mut Draft<'t>) -> Select {
        let Some(join) = ByParent::of(self.names, &select) else { return select };
        let Some(reduced) = join.reduced(&select).filter(|_| self.applies(Optimisation::PartialAggregates))
        else {
            draft
                .lookups
                .extend(join.in_group_order(&select).filter(|_| self.applies(Optimisation::Indexes)));
            return select;
        };
        let note = "the rows that refer to one key are aggregated before the join";
        draft.applied.push((Optimisation::PartialAggregates, note.to_owned()));
        reduced
    }

    fn query(self, verb: &'static str, query: &'t Query, mut select: Select, span: Span) -> Step<'t> {
        let mut draft = self.draft_with(|| lookup::of_select(self.names, &select, Purpose::Report));
        let targets: Vec<_> = query.stored().collect();
        if targets.len() == query.sources.len()
            && targets.iter().all(|target| target.place == targets[0].place)
        {
            let select = self.by_parent(select, &mut draft);
            let (tables, sql) = (
                targets.iter().map(|target| target.table).collect(),
                draft.print(&Statement::Select(select)),
            );
            return draft.finish(verb, Work::Query(tables, targets[0].place, sql), span);
        }
        let fetches = pushdown::split(&mut select, query, self.applies(Optimisation::Pushdown));
        let sources = (1..).zip(&query.sources).zip(&select.rows.scans).zip(fetches);
        let sources = sources.map(|(((number, source), scan), fetch): (((usize, _), _), _)| {
            let Input::Sent(sent) = &scan.input else { unreachable!("every source of a split join is sent") };
            let is_filtered = fetch.as_ref().is_some_and(|fetch| !fetch.rows.filter.is_empty());
            if is_filtered || sent.len() < source.columns.len() {
                let rows = if is_filtered { "the rows that pass" } else { "every row" };
                let note =
                    format!("_{number} sends {} of {} columns, of {rows}", sent.len(), source.columns.len());
                draft.applied.push((Optimisation::Pushdown, note));
            }
            let mut columns: Vec<_> = sent.iter().map(|column| source.columns[*column].0).collect();
            // SQL has no row without a column.
            columns.extend(columns.is_empty().then_some(Type::INT));
            let fetch = fetch.map(|fetch| draft.print(&Statement::Select(fetch)));
            JoinSource { origin: &source.origin, fetch, is_filtered, columns }
        });
        let sources = sources.collect();
        let sql = draft.print(&Statement::Select(select));
        draft.finish(verb, Work::Join(sources, sql), span)
    }
}
