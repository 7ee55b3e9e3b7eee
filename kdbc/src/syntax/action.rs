//! Builds actions and their arguments.

use super::tree::{
    Action, ActionKind, Aggregator, Place, Query, Source, TableRef, Template, TemplateKind, Tuple,
};
use super::{Builder, Pair, Parts, Rule};
use crate::limits;

impl<'s> Builder<'s, '_> {
    pub(super) fn action(&mut self, pair: Pair<'_>) -> Action<'s> {
        let span = self.span(&pair);
        let mut parts = Parts::of(pair.clone());
        let kind = match pair.as_rule() {
            Rule::insert => {
                let (first, second) = (parts.required(), parts.required());
                let (table, tuple) =
                    if first.as_rule() == Rule::tuple { (second, first) } else { (first, second) };
                ActionKind::Insert(self.table_ref(table), self.tuple(tuple))
            }
            Rule::delete => ActionKind::Delete(self.query(&mut parts)),
            Rule::take => ActionKind::Take(self.query(&mut parts)),
            Rule::read => ActionKind::Read(self.query(&mut parts)),
            Rule::update => ActionKind::Update(self.query(&mut parts), self.tuple(parts.required())),
            Rule::select => ActionKind::Select(
                self.query(&mut parts),
                self.tuple(parts.required()),
                self.word(&parts.required()),
            ),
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

    /// Reads the sources, the template and the predicate that come next.
    pub(super) fn query(&mut self, parts: &mut Parts<'_>) -> Query<'s> {
        let first = parts.required();
        let span = self.span(&first);
        let sources: Vec<_> = match first.as_rule() {
            Rule::sources => first.into_inner().map(|source| self.source(source)).collect(),
            _ => vec![self.source(first)],
        };
        self.limit(sources.len(), limits::JOINED_TABLES, span, "joined tables");
        Query { sources, template: self.template(parts.required()), predicate: self.expr(parts.required()) }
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

    fn template(&mut self, pair: Pair<'_>) -> Template<'s> {
        let span = self.span(&pair);
        let rule = pair.as_rule();
        let mut parts = Parts::of(pair);
        let kind = match rule {
            Rule::template => return self.template(parts.required()),
            Rule::template_list => TemplateKind::PerSource(parts.map(|one| self.template(one)).collect()),
            Rule::fields => {
                let binders = parts.map(|field| Parts::of(field).next().map(|name| self.word(&name)));
                TemplateKind::Positional(binders.collect())
            }
            _ => {
                let bindings = parts.map(|field| {
                    let mut words = Parts::of(field);
                    let column = self.word(&words.required());
                    (column, words.next().map_or(column, |binder| self.word(&binder)))
                });
                TemplateKind::Named(bindings.collect())
            }
        };
        Template { kind, span }
    }

    fn tuple(&mut self, pair: Pair<'_>) -> Tuple<'s> {
        let span = self.span(&pair);
        let fields = pair.into_inner().map(|field| match field.as_rule() {
            Rule::named_value => {
                let mut parts = Parts::of(field);
                (Some(self.word(&parts.required())), self.expr(parts.required()))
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
            arguments: parts.optional(Rule::arguments).map(|list| self.exprs(list)),
            otherwise: parts.next().map(|otherwise| self.expr(otherwise)),
            span,
        }
    }
}
