//! Works out where values widen.
//!
//! The values at hand do not always tell: `if p then 1 else 2.50` is `1.00`, and
//! the sum of no Decimals has their places. All that matters is the scalar sort
//! of each expression, or of its elements. That is unknown for `none`, for `{}`
//! and in an ill-typed net. Nothing is refused here, since the monitors do that.

use std::ptr;

use rustc_hash::FxHashMap;

use crate::builtins::Builtin;
use crate::resolve::tree::{
    ActionKind, Aggregator, AggregatorKind, Argument, Binders, Column, Expr, ExprKind, Field, Names,
    Operator, OrderKey, Parameter, Pattern, Process, ProcessKind, Query, RESOLVED, RuleKind, Schema, Source,
    Spec, Summand, Template, VariableId,
};
use crate::semantics::data::numeric::{MAX_PLACES, places_of, wider};
use crate::types::Base;

type Sort = Option<Base>;

/// Nodes of the tree go by their addresses, which stay as they are while it is borrowed.
#[derive(Default)]
pub struct Sorts {
    widened: FxHashMap<*const Expr, Base>,
    aggregated: FxHashMap<*const Aggregator, Aggregated>,
}

#[derive(Clone, Copy, Default)]
pub struct Aggregated {
    pub operand: Sort,
    /// What both the aggregator and its `else` widen to.
    pub result: Sort,
}

impl Sorts {
    pub fn of(spec: &Spec) -> Self {
        let names = &spec.names;
        let mut inference =
            Inference { names, variables: vec![Vec::new(); names.variables.len()], found: Self::default() };
        for table in &names.tables {
            for rule in &table.rules {
                if let RuleKind::Check(template, predicate) = &rule.kind {
                    inference.template(&template.fields, &columns(&table.schema));
                    inference.expr(predicate);
                }
            }
        }
        for (variable, parameter) in names.procedures.iter().flat_map(|procedure| &procedure.parameters) {
            inference.variables[variable.index()] = match parameter {
                Parameter::Value(column) => vec![sort_of(column)],
                Parameter::Table(schema) => columns(schema),
            };
        }
        let starts = spec.processes.iter().map(|(_, process)| process);
        spec.bodies.iter().chain(starts).for_each(|process| inference.process(process));
        inference.found
    }

    /// The sort that an operand or a branch widens to. For an actual field, its column widens too.
    pub fn widened(&self, expr: &Expr) -> Sort {
        self.widened.get(&ptr::from_ref(expr)).copied()
    }

    pub fn aggregated(&self, aggregator: &Aggregator) -> Aggregated {
        self.aggregated.get(&ptr::from_ref(aggregator)).copied().unwrap_or_default()
    }
}

struct Inference<'s> {
    names: &'s Names,
    /// The sort of each column of each variable. A value counts as one column.
    variables: Vec<Vec<Sort>>,
    found: Sorts,
}

impl Inference<'_> {
    fn process(&mut self, process: &Process) {
        match &process.kind {
            ProcessKind::Nil | ProcessKind::Abort => {}
            ProcessKind::Prefix(actions, then) => {
                actions.iter().for_each(|action| self.action(&action.kind));
                self.process(then);
            }
            ProcessKind::Sequence(steps) => steps.iter().for_each(|step| self.process(step)),
            ProcessKind::Call(_, arguments) => self.arguments(arguments),
            ProcessKind::Foreach(each) => {
                self.ordered(&each.rows, &each.order);
                self.all(each.limit.iter().flat_map(|limit| limit.offset.iter().chain([&limit.count])));
                self.process(&each.body);
            }
            ProcessKind::If(branches, otherwise) => {
                for (test, then) in branches {
                    self.expr(test);
                    self.process(then);
                }
                self.process(otherwise);
            }
            ProcessKind::IfFound(test) => {
                self.ordered(&test.find.rows, &test.find.order);
                self.process(&test.found);
                self.process(&test.missing);
            }
            ProcessKind::Atomic(block) => {
                self.process(&block.body);
                self.process(&block.on_abort);
            }
            ProcessKind::Fail(_, message) => self.all(message),
            ProcessKind::Invalid => unreachable!("{RESOLVED}"),
        }
    }

    fn action(&mut self, action: &ActionKind) {
        match action {
            ActionKind::Insert(target, tuple, binders) => {
                self.all(tuple.fields.iter().flatten());
                if let Some(binders) = binders {
                    self.bind_all(binders, columns(&self.names[target.table].schema));
                }
            }
            ActionKind::Upsert(_, tuple) => self.all(tuple.fields.iter().flatten()),
            ActionKind::Delete(rows) => _ = self.query(rows),
            ActionKind::Update(rows, tuple) => {
                self.query(rows);
                self.all(tuple.fields.iter().flatten());
            }
            ActionKind::Select(select) => {
                let joined = self.query(&select.rows);
                let fields = select.tuple.fields.iter().map(|field| match field {
                    Field::Value(value) => self.expr(value),
                    Field::Aggregate(aggregator) => self.aggregator(aggregator, &joined),
                });
                self.variables[select.result.index()] = fields.collect();
            }
            ActionKind::Aggr(rows, aggregators, binders) => {
                let joined = self.query(rows);
                let results =
                    aggregators.iter().map(|aggregator| self.aggregator(aggregator, &joined)).collect();
                self.bind_all(binders, results);
            }
            ActionKind::Create(_) | ActionKind::Drop(_) => {}
            ActionKind::Eval(spawned, _) => self.process(spawned),
            ActionKind::Schedule(schedule) => {
                self.arguments(&schedule.arguments);
                self.all(&schedule.time);
            }
            ActionKind::Print(values) => self.all(values),
            ActionKind::Assert(test) => _ = self.expr(test),
            ActionKind::Find(find) => self.ordered(&find.rows, &find.order),
            ActionKind::Emit(tuple) => self.all(&tuple.fields),
            ActionKind::Let(variable, value) => {
                let sort = self.expr(value);
                self.bind(*variable, sort);
            }
            ActionKind::Invalid => unreachable!("{RESOLVED}"),
        }
    }

    fn arguments(&mut self, arguments: &[Argument]) {
        self.all(arguments.iter().filter_map(|argument| match argument {
            Argument::Value(value) => Some(value),
            Argument::Table(..) => None,
        }))
    }

    fn ordered(&mut self, query: &Query, order: &[OrderKey]) {
        self.query(query);
        self.all(order.iter().map(|order| &order.key));
    }

    /// Gives the sorts of the joined row.
    fn query(&mut self, query: &Query) -> Vec<Sort> {
        let source = |(_, source): &(_, Source)| match source {
            Source::Stored(target) => columns(&self.names[target.table].schema),
            Source::Variable(variable, _) => self.variables[variable.index()].clone(),
            Source::Literal(schema, _) => columns(schema),
            Source::Invalid => unreachable!("{RESOLVED}"),
        };
        let sources: Vec<_> = query.sources.iter().map(source).collect();
        let joined = sources.concat();
        match &query.template {
            Template::Joined(all) => self.template(&all.fields, &joined),
            Template::PerSource(each) => {
                each.iter().zip(&sources).for_each(|(one, columns)| self.template(&one.fields, columns));
            }
            Template::Invalid => unreachable!("{RESOLVED}"),
        }
        self.expr(&query.predicate);
        joined
    }

    fn template(&mut self, fields: &[Pattern], columns: &[Sort]) {
        for (field, &column) in fields.iter().zip(columns) {
            match field {
                Pattern::Any => {}
                Pattern::Bind(variable) => self.bind(*variable, column),
                Pattern::Actual(value) => {
                    let own = self.expr(value);
                    if let Some(both) = common(own, column).filter(|_| own != column) {
                        self.found.widened.insert(value, both);
                    }
                }
            }
        }
    }

    fn bind_all(&mut self, binders: &Binders, sorts: Vec<Sort>) {
        for (binder, sort) in binders.fields.iter().zip(sorts) {
            binder.iter().for_each(|variable| self.bind(*variable, sort));
        }
    }

    fn bind(&mut self, variable: VariableId, sort: Sort) {
        self.variables[variable.index()] = vec![sort];
    }

    fn aggregator(&mut self, aggregator: &Aggregator, joined: &[Sort]) -> Sort {
        let mut summand = |of: &Summand| match of {
            Summand::Value(value) => self.expr(value).or(Some(Base::Int)),
            Summand::Column(number) => (*joined.get(number.checked_sub(1)?)?).or(Some(Base::Int)),
        };
        let kept = |operand| (operand, operand);
        let (operand, own) = match &aggregator.kind {
            AggregatorKind::Count => (None, Some(Base::Int)),
            AggregatorKind::CountValues(of) | AggregatorKind::CountDistinct(of) => {
                (self.expr(of), Some(Base::Int))
            }
            AggregatorKind::Sum(of) => kept(summand(of)),
            AggregatorKind::Avg(of) => {
                let operand = summand(of);
                (operand, operand.map(|sort| if sort == Base::Int { sort } else { Base::Real }))
            }
            AggregatorKind::Collect(of) | AggregatorKind::Min(of) | AggregatorKind::Max(of) => {
                kept(self.expr(of))
            }
            AggregatorKind::Extern(id, arguments) => {
                self.all(arguments);
                (None, self.names[*id].result.map(|ty| ty.base()))
            }
            AggregatorKind::Invalid => unreachable!("{RESOLVED}"),
        };
        let result = common(own, aggregator.otherwise.as_ref().and_then(|otherwise| self.expr(otherwise)));
        self.found.aggregated.insert(aggregator, Aggregated { operand, result });
        result
    }

    fn all<'e>(&mut self, exprs: impl IntoIterator<Item = &'e Expr>) {
        exprs.into_iter().for_each(|expr| _ = self.expr(expr));
    }

    fn expr(&mut self, expr: &Expr) -> Sort {
        match &expr.kind {
            ExprKind::Int(_) => Some(Base::Int),
            ExprKind::Decimal(_, places) => Some(Base::Decimal(*places)),
            ExprKind::Real(_) => Some(Base::Real),
            ExprKind::String(_) => Some(Base::String),
            ExprKind::Id(_) => Some(Base::Id),
            ExprKind::Date(_) => Some(Base::Date),
            ExprKind::Time(_) => Some(Base::Time),
            ExprKind::Bytes(_) => Some(Base::Bytes),
            ExprKind::None => None,
            ExprKind::Locality(_) | ExprKind::Here => Some(Base::Loc),
            ExprKind::Variable(variable) => *self.variables[variable.index()].first()?,
            // No element is `none`, so their values show what they widen to.
            ExprKind::Multiset(elements) => {
                elements.iter().map(|element| self.expr(element)).fold(None, common)
            }
            ExprKind::Call(function, arguments) => self.call(*function, arguments),
            ExprKind::Extern(id, arguments) => {
                self.all(arguments);
                self.names[*id].result.map(|ty| ty.base())
            }
            ExprKind::Negate(inner) => self.expr(inner),
            ExprKind::Truth(_) | ExprKind::Not(_) | ExprKind::And(_) | ExprKind::Or(_) => {
                self.all(expr.operands());
                Some(Base::Bool)
            }
            ExprKind::Binary(operator, left, right) => self.binary(*operator, left, right),
            ExprKind::If(parts) => {
                self.expr(&parts[0]);
                self.widen_both(&parts[1], &parts[2], common)
            }
            ExprKind::Invalid => unreachable!("{RESOLVED}"),
        }
    }

    fn binary(&mut self, operator: Operator, left: &Expr, right: &Expr) -> Sort {
        match operator {
            Operator::Add | Operator::Subtract | Operator::Remainder | Operator::Concatenate => {
                self.widen_both(left, right, common)
            }
            Operator::Union | Operator::Except | Operator::Intersect | Operator::Coalesce => {
                self.widen_both(left, right, common)
            }
            Operator::Divide => self.widen_both(left, right, |left, right| {
                common(left, right).map(|sort| if sort == Base::Int { sort } else { Base::Real })
            }),
            Operator::Multiply => {
                let mut places = None;
                let real = self.widen_both(left, right, |left, right| {
                    let of = |sort: Sort| sort.map_or(Some(0), places_of);
                    places = of(left).zip(of(right)).map(|(left, right)| left + right);
                    common(left, right).filter(|sort| *sort == Base::Real)
                });
                real.or(places.and_then(with_places))
            }
            Operator::Equal
            | Operator::NotEqual
            | Operator::Less
            | Operator::LessOrEqual
            | Operator::Greater
            | Operator::GreaterOrEqual
            | Operator::In
            | Operator::Subset
            | Operator::SubsetOrEqual => {
                self.widen_both(left, right, common);
                Some(Base::Bool)
            }
        }
    }

    fn call(&mut self, function: Builtin, arguments: &[Expr]) -> Sort {
        let first = match (function, arguments) {
            (Builtin::Least | Builtin::Greatest, [one, other]) => self.widen_both(one, other, common),
            _ => arguments.iter().map(|argument| self.expr(argument)).reduce(|first, _| first).flatten(),
        };
        Some(match function {
            Builtin::Abs | Builtin::Least | Builtin::Greatest | Builtin::AddDays | Builtin::AddMonths => {
                first?
            }
            Builtin::Round => match arguments {
                [_, Expr { kind: ExprKind::Int(places), .. }] => with_places(u8::try_from(*places).ok()?)?,
                _ => Base::Int,
            },
            Builtin::Size | Builtin::Length | Builtin::Find | Builtin::ParseInt => Base::Int,
            Builtin::Floor | Builtin::Ceil | Builtin::DaysBetween | Builtin::SecondsBetween => Base::Int,
            Builtin::Year | Builtin::Month | Builtin::Day | Builtin::Weekday => Base::Int,
            Builtin::Hour | Builtin::Minute => Base::Int,
            Builtin::Lower | Builtin::Upper | Builtin::Trim | Builtin::Replace | Builtin::Slice => {
                Base::String
            }
            Builtin::String | Builtin::Uuid => Base::String,
            Builtin::Contains | Builtin::StartsWith | Builtin::EndsWith => Base::Bool,
            Builtin::ParseReal | Builtin::Real | Builtin::Sqrt => Base::Real,
            Builtin::ParseDate | Builtin::Date => Base::Date,
            Builtin::ParseTime | Builtin::Time | Builtin::AddSeconds | Builtin::Now => Base::Time,
        })
    }

    /// Widens two expressions to the sort that `choose` makes of theirs, and gives that.
    fn widen_both(&mut self, left: &Expr, right: &Expr, choose: impl FnOnce(Sort, Sort) -> Sort) -> Sort {
        let sorts = [self.expr(left), self.expr(right)];
        let chosen = choose(sorts[0], sorts[1])?;
        for (operand, own) in [left, right].into_iter().zip(sorts) {
            if own.is_some_and(|own| own != chosen) {
                self.found.widened.insert(operand, chosen);
            }
        }
        Some(chosen)
    }
}

fn common(one: Sort, other: Sort) -> Sort {
    one.zip(other).map_or(one.or(other), |(one, other)| wider(one, other))
}

fn with_places(places: u8) -> Sort {
    (places <= MAX_PLACES).then_some(if places == 0 { Base::Int } else { Base::Decimal(places) })
}

fn sort_of(column: &Column) -> Sort {
    column.ty.map(|ty| ty.base())
}

fn columns(schema: &Schema) -> Vec<Sort> {
    schema.columns.iter().map(sort_of).collect()
}
