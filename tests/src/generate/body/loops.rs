//! Loops, among them the shapes that the compiler does not run one round after another.

use super::process::MAX_DEPTH;
use super::{Context, Generator};
use crate::generate::model::schema::{Holds, Role, Source};
use crate::generate::model::types::{INT, LOC, Type};

impl Generator {
    /// Prints every row of `source`.
    pub fn listing(&mut self, source: &Source) -> String {
        let may_tie = source.schema.types.iter().any(|ty| ty.is_multiset()) && self.may_choose();
        self.scoped(|this| {
            let first = this.scope.len();
            let template = this.template(&source.schema, 100);
            let head = format!("{}, {}{}", source.text, template.text, this.row_predicate(0));
            let keys = this.keys(first).join(", ");
            format!("foreach({head}, {{{keys}}}): print({})", this.shown(first, may_tie).join(", "))
        })
    }

    /// Every variable is a key, so the loop offers no choice, unless its limit is to cut a tie.
    pub fn foreach(&mut self) -> String {
        let (sources, window) = (self.sources(), self.window());
        // A join or a result can be large, and a loop that inserts would make tables larger still.
        let is_small = matches!(&sources[..], [only] if only.text.contains(['@', '{']));
        let cuts_ties = is_small && !self.context.is_atomic && self.chance(15) && self.may_choose();
        let context = Context { repeats: true, compounds: self.context.repeats, ..self.context.clone() };
        self.within(context, |this| {
            let first = this.scope.len();
            let (query, _) = this.join(&sources);
            let mut keys = this.keys(first);
            if cuts_ties {
                keys.truncate(this.number(0..=1));
                let window = format!("limit {}{}", this.number(1..=2), this.pick(&["", " offset 1"]));
                let shown = this.shown(first, true).join(", ");
                return format!("foreach({query}, {{{}}} {window}): print({shown})", keys.join(", "));
            }
            let body = this.loop_body(first, is_small);
            format!("foreach({query}, {{{}}}{window}): {body}", keys.join(", "))
        })
    }

    /// ` limit n offset m`, a part of it, or nothing.
    fn window(&mut self) -> String {
        let count = |this: &mut Self, usual: &[usize]| match this.number(1..=10) {
            _ if this.context.may_fault => this.expr(INT, 1),
            1..=2 => format!("abs({} % 4)", this.expr(INT, 1)),
            3 if this.chance(30) => i64::MAX.to_string(),
            _ => this.pick(usual).to_string(),
        };
        match self.number(1..=if self.context.may_fault { 4 } else { 10 }) {
            1 | 2 => format!(" limit {}", count(self, &[0, 1, 1, 2, 2, 3])),
            3 | 4 => format!(" limit {} offset {}", count(self, &[1, 2, 3, 9]), count(self, &[0, 1, 1, 2])),
            _ => String::new(),
        }
    }

    /// A multiset cannot be a key, so rows that differ only in one are tied. If the body sees no
    /// more of multisets than their sizes, tied rows run alike.
    fn loop_body(&mut self, first: usize, may_write: bool) -> String {
        let mut shown = self.shown(first, false);
        let bound = self.scope.split_off(first);
        let (multisets, scalars): (Vec<_>, Vec<_>) =
            bound.into_iter().partition(|variable| matches!(variable.holds, Holds::Value(Type::Mset(_))));
        self.scope.extend(scalars);
        if !may_write || self.chance(25) {
            shown.extend(self.several(0..=2, |this| this.any_expr(2).0));
            return format!("print({})", shown.join(", "));
        }
        // They stay in the language's scope, so nothing else may take their names.
        let reserved = self.reserved.len();
        self.reserved.extend(multisets.into_iter().map(|variable| variable.name));
        let body = self.nested(1..=2);
        self.reserved.truncate(reserved);
        body
    }

    /// What a loop prints of the variables from `first` on.
    fn shown(&self, first: usize, may_tie: bool) -> Vec<String> {
        let shown = self.scope[first..].iter().map(|variable| match variable.holds {
            Holds::Value(Type::Mset(_)) if !may_tie => format!("size({})", variable.name),
            _ => variable.name.clone(),
        });
        shown.chain((first == self.scope.len()).then(|| "Round".to_owned())).collect()
    }

    /// Over few rows, since each order is a run of its own.
    pub fn unordered_foreach(&mut self) -> String {
        if !self.may_choose() {
            return self.foreach();
        }
        let (source, order) = (self.literal_table(), self.pick(&["", ", {}"]));
        let context = Context { repeats: true, races: true, depth: MAX_DEPTH, ..self.context.clone() };
        self.within(context, |this| {
            format!("foreach({}{order}): {}", this.query(&source, 80), this.nested(1..=1))
        })
    }

    /// Each round starts with a read at its own locality, and goes on to anything, which may change a later read.
    pub fn read_first_loop(&mut self) -> String {
        let sites = self.rows(&[LOC], 2..=4);
        let context = Context { repeats: true, ..self.context.clone() };
        self.within(context, |this| {
            let site = this.bind(Holds::Value(LOC));
            let mut sources = vec![this.table_for(&Role::Everywhere).at(&site)];
            if this.chance(40) {
                sources.push(this.stored());
            }
            let types: Vec<_> = sources.iter().flat_map(|source| source.schema.types.clone()).collect();
            let (query, field, base) = this.scoped(|this| {
                let template = this.positional_template(&types, 80).text;
                let query = template + &this.row_predicate(70);
                let (field, ty) = this.any_scalar(1);
                (query, field, ty.base())
            });
            let seen = this.bind(Holds::Value(Type::Mset(base)));
            let sources: Vec<_> = sources.into_iter().map(|source| source.text).collect();
            format!(
                "foreach(table (Loc) {sites}, (!{site}), true, {{{site}}}): \
                 aggr([{}], {query}, collect({field}), !{seen}).print({seen}).{}",
                sources.join(", "),
                this.nested(1..=1)
            )
        })
    }

    /// Inserts rows of a table into itself, with some of their values replaced.
    pub fn copy(&mut self, table: &Source) -> String {
        self.scoped(|this| {
            let (schema, first) = (&table.schema, this.scope.len());
            let template = this.positional_template(&schema.types, 100);
            let predicate = this.guard(1);
            let keys =
                this.scope[first..].iter().filter(|one| !matches!(one.holds, Holds::Value(Type::Mset(_))));
            let keys: Vec<_> = keys.map(|variable| variable.name.clone()).collect();
            let values = this.new_row(schema, |this, column| {
                let ty = schema.types[column];
                let variable = this.variable_where(|held| held.widens_to(ty));
                variable.filter(|_| this.chance(80)).unwrap_or_else(|| this.constant(ty))
            });
            format!(
                "foreach({0}, {1}, {predicate}, {{{2}}}): insert({3}, {0})",
                table.text,
                template.text,
                keys.join(", "),
                this.tuple_of(schema, &values)
            )
        })
    }
}
