//! Builds actions and their arguments.

use super::grammar::{RESERVED, Rule};
use super::tree::{
    Action, ActionKind, Aggregator, Expr, ExprKind, Join, OrderKey, Pattern, Place, Query, Schedule, Source,
    TableRef, Template, TemplateKind, Tuple, Word,
};
use super::{Builder, Pair, Parts};
use crate::diagnostic::{Code, Diagnostic};
use crate::limits;

impl<'s> Builder<'s, '_> {
    pub(super) fn action(&mut self, pair: Pair<'_>) -> Action<'s> {
        let span = self.span(&pair);
        let mut parts = Parts::of(pair.clone());
        let kind = match pair.as_rule() {
            Rule::insert => {
                let (table, tuple) = self.new_row(&mut parts);
                ActionKind::Insert(table, tuple, parts.next().map(|template| self.template(template)))
            }
            Rule::upsert => {
                let (table, tuple) = self.new_row(&mut parts);
                ActionKind::Upsert(table, tuple)
            }
            Rule::delete => ActionKind::Delete(self.query(&mut parts)),
            rule @ (Rule::take | Rule::read) => ActionKind::Find {
                rows: self.query(&mut parts),
                order: self.order(&mut parts),
                removes: rule == Rule::take,
            },
            Rule::update => ActionKind::Update(self.query(&mut parts), self.tuple(parts.required())),
            Rule::select => ActionKind::Select {
                rows: self.query(&mut parts),
                distinct: parts.optional(Rule::kw_distinct).is_some(),
                tuple: self.tuple(parts.required()),
                result: self.word(&parts.required()),
            },
            Rule::binding => {
                parts.optional(Rule::kw_let);
                ActionKind::Let(self.word(&parts.required()), self.expr(parts.required()))
            }
            Rule::aggr => {
                let rows = self.query(&mut parts);
                let aggregators: Vec<_> =
                    parts.required().into_inner().map(|one| self.aggregator(one)).collect();
                self.limit(aggregators.len(), limits::COLUMNS, span, "aggregators");
                ActionKind::Aggr(rows, aggregators, self.template(parts.required()))
            }
            Rule::create => ActionKind::Create(
                self.table_ref(parts.required()),
                parts.next().map(|columns| self.columns(columns)),
            ),
            Rule::drop => ActionKind::Drop(self.table_ref(parts.required())),
            Rule::eval => {
                ActionKind::Eval(Box::new(self.process(parts.required())), self.place(parts.required()))
            }
            Rule::schedule => ActionKind::Schedule(self.schedule(parts)),
            Rule::broken_schedule => {
                self.explain(Rule::schedule, &pair);
                ActionKind::Broken("schedule")
            }
            Rule::assert => ActionKind::Assert(self.expr(parts.required())),
            Rule::emit => ActionKind::Emit(self.exprs(pair)),
            Rule::print => {
                let values = self.exprs(pair);
                self.limit(values.len(), limits::COLUMNS, span, "values");
                ActionKind::Print(values)
            }
            _ => {
                self.explain(Rule::plain_action, &pair);
                ActionKind::Broken(self.word(&parts.required()).text)
            }
        };
        Action { kind, span }
    }

    fn schedule(&mut self, mut parts: Parts<'_>) -> Schedule<'s> {
        let call = parts.required();
        let mut inner = Parts::of(call.clone());
        Schedule {
            callee: self.word(&inner.required()),
            arguments: inner.next().map(|list| self.exprs(list)).unwrap_or_default(),
            call: self.span(&call),
            time: parts.optional(Rule::expr).map(|time| self.expr(time)),
            place: self.place(parts.required()),
        }
    }

    fn new_row(&mut self, parts: &mut Parts<'_>) -> (TableRef<'s>, Tuple<'s>) {
        let (first, second) = (parts.required(), parts.required());
        let (table, tuple) =
            if first.as_rule() == Rule::table_ref { (first, second) } else { (second, first) };
        (self.table_ref(table), self.tuple(tuple))
    }

    /// Reads the sources, the template and any predicate that come next.
    pub(super) fn query(&mut self, parts: &mut Parts<'_>) -> Query<'s> {
        let first = parts.required();
        let span = self.span(&first);
        let sources = match first.as_rule() {
            Rule::sources => self.sources(Parts::of(first)),
            _ => vec![(Join::Inner, self.source(first))],
        };
        self.limit(sources.len(), limits::JOINED_TABLES, span, "joined tables");
        let template = self.template(parts.required());
        let predicate = match parts.optional(Rule::expr) {
            Some(predicate) => self.expr(predicate),
            None => Expr { kind: ExprKind::Truth(true), span: template.span },
        };
        Query { sources, template, predicate }
    }

    fn sources(&mut self, mut parts: Parts<'_>) -> Vec<(Join, Source<'s>)> {
        let mut sources = Vec::new();
        while let Some(part) = parts.next() {
            let mut join = match part.as_rule() {
                Rule::kw_optional => Join::Left,
                Rule::kw_not => Join::Anti,
                _ => {
                    sources.push((Join::Inner, self.source(part)));
                    continue;
                }
            };
            if sources.is_empty() {
                let message = format!("a source with `{}` needs another before it", part.as_str());
                let problem = Diagnostic::error(Code::Join, message)
                    .primary(self.span(&part), "this is the first source")
                    .help("start with the table whose rows are to be kept, as in `[A@l, optional B@l]`");
                self.report(problem);
                join = Join::Inner;
            }
            sources.push((join, self.source(parts.required())));
        }
        sources
    }

    /// Reads the order, if one comes next.
    pub(super) fn order(&mut self, parts: &mut Parts<'_>) -> Vec<OrderKey<'s>> {
        let Some(pair) = parts.optional(Rule::order) else { return Vec::new() };
        let span = self.span(&pair);
        let (mut keys, mut order) = (Parts::of(pair), Vec::new());
        while let Some(key) = keys.next() {
            let key = self.expr(key);
            order.push(OrderKey { key, descending: keys.optional(Rule::descending).is_some() });
        }
        self.limit(order.len(), limits::COLUMNS, span, "keys");
        order
    }

    fn source(&mut self, pair: Pair<'_>) -> Source<'s> {
        match pair.as_rule() {
            Rule::table_ref => Source::Stored(self.table_ref(pair)),
            Rule::name => Source::Variable(self.word(&pair)),
            _ => {
                let mut parts = Parts::of(pair);
                Source::Literal(self.columns(parts.required()), self.rows(parts.required()))
            }
        }
    }

    fn table_ref(&mut self, pair: Pair<'_>) -> TableRef<'s> {
        let mut parts = Parts::of(pair);
        TableRef { table: self.word(&parts.required()), place: self.place(parts.required()) }
    }

    pub(super) fn place(&mut self, pair: Pair<'_>) -> Place<'s> {
        let inner = Parts::of(pair).required();
        match inner.as_rule() {
            Rule::here => Place::Here(self.span(&inner)),
            _ => Place::Named(self.word(&inner)),
        }
    }

    pub(super) fn template(&mut self, pair: Pair<'_>) -> Template<'s> {
        let span = self.span(&pair);
        let rule = pair.as_rule();
        let mut parts = Parts::of(pair);
        let kind = match rule {
            Rule::template => return self.template(parts.required()),
            Rule::template_list => TemplateKind::PerSource(parts.map(|one| self.template(one)).collect()),
            Rule::fields => TemplateKind::Positional(parts.map(|field| self.pattern(field)).collect()),
            _ => {
                let fields = parts.map(|field| {
                    let mut parts = Parts::of(field);
                    let first = parts.required();
                    let column = self.word(&first);
                    let pattern = match parts.next() {
                        Some(field) => self.pattern(field),
                        None if first.as_rule() == Rule::name => Pattern::Bind(column),
                        None => Pattern::Actual(self.shorthand(column)),
                    };
                    (column, pattern)
                });
                TemplateKind::Named(fields.collect())
            }
        };
        Template { kind, span }
    }

    fn pattern(&mut self, field: Pair<'_>) -> Pattern<'s> {
        match Parts::of(field).next() {
            None => Pattern::Any,
            Some(name) if name.as_rule() == Rule::name => Pattern::Bind(self.word(&name)),
            Some(value) => Pattern::Actual(self.expr(value)),
        }
    }

    /// The value of `{item}`, which is short for `{item: item}`.
    fn shorthand(&mut self, column: Word<'s>) -> Expr<'s> {
        let Word { text, span } = column;
        if text.starts_with(|first: char| first.is_ascii_lowercase()) && !RESERVED.contains(&text) {
            return Expr { kind: ExprKind::Name(text), span };
        }
        let problem = Diagnostic::error(Code::Syntax, format!("the column `{text}` has no value"))
            .primary(span, "no variable can have this name")
            .help(format!("write `{text}: value`, or in a template `{text}: !name` to bind it"));
        self.report(problem);
        Expr { kind: ExprKind::Broken, span }
    }

    fn tuple(&mut self, pair: Pair<'_>) -> Tuple<'s> {
        let span = self.span(&pair);
        let fields = pair.into_inner().map(|field| match field.as_rule() {
            Rule::named_value => {
                let mut parts = Parts::of(field);
                let column = self.word(&parts.required());
                let value = parts.next().map(|value| self.expr(value));
                (Some(column), value.unwrap_or_else(|| self.shorthand(column)))
            }
            _ => (None, self.expr(field)),
        });
        let fields: Vec<_> = fields.collect();
        self.limit(fields.len(), limits::COLUMNS, span, "fields");
        Tuple { fields, span }
    }

    fn aggregator(&mut self, pair: Pair<'_>) -> Aggregator<'s> {
        let span = self.span(&pair);
        let mut parts = Parts::of(pair);
        Aggregator {
            name: self.word(&parts.required()),
            arguments: parts.optional(Rule::operands).map(|list| self.arguments(list)),
            otherwise: parts.next().map(|otherwise| self.expr(otherwise)),
            span,
        }
    }
}
