//! Processes. Each function gives a `step` of the grammar, unless it says otherwise.

use std::ops::RangeInclusive;

use super::query::Source;
use super::schema::{Procedure, Role, Type};
use super::{Context, Generator};

/// Processes inside one another.
const DEEPEST: u32 = 3;

#[derive(Clone, Copy)]
enum Shape {
    Insert,
    Delete,
    Update,
    Print,
    Assert,
    Emit,
    Select,
    Aggr,
    Take,
    Scratch,
    Errand,
    Foreach,
    UnorderedForeach,
    Tour,
    Copy,
    If,
    Atomic,
    Abort,
    Call,
}

impl Generator {
    /// `P; Q; ...`, which is a `process` of the grammar.
    pub(super) fn steps(&mut self, count: RangeInclusive<usize>) -> String {
        let separator = format!(";\n{}", "  ".repeat(self.context.depth as usize + 2));
        self.several(count, |this| this.scoped(Self::step)).join(&separator)
    }

    /// In parentheses, one level further in.
    pub(super) fn nested(&mut self, count: RangeInclusive<usize>) -> String {
        let context = Context { depth: self.context.depth + 1, ..self.context.clone() };
        format!("({})", self.within(context, |this| this.steps(count)))
    }

    fn step(&mut self) -> String {
        let shape = self.shape();
        let target = self.stored();
        let actions = match shape {
            Shape::Insert => self.insert(&target),
            Shape::Delete => self.delete(&target),
            Shape::Update => self.update(&target),
            Shape::Print => self.print(),
            Shape::Assert => self.assert(),
            Shape::Emit => self.emit(&self.context.result.clone().unwrap_or_default()),
            Shape::Aggr => self.aggr(),
            Shape::Take => self.take_or_read(&target),
            Shape::Scratch => self.scratch(),
            Shape::Errand => self.errand(),
            Shape::Select => return self.select_and_use(),
            Shape::Foreach => return self.foreach(),
            Shape::UnorderedForeach => return self.unordered_foreach(),
            Shape::Tour => return self.tour(),
            Shape::Copy => return self.copy(&target),
            Shape::If => return self.conditional(),
            Shape::Atomic => return self.atomic(),
            Shape::Abort => return format!("if {} then abort", self.predicate(1)),
            Shape::Call => return self.call(),
        };
        let binds = matches!(shape, Shape::Aggr | Shape::Take);
        if self.context.depth < DEEPEST && self.chance(if binds { 50 } else { 10 }) {
            return format!("{actions}.{}", self.nested(1..=2));
        }
        actions + if self.chance(10) { ".nil" } else { "" }
    }

    fn shape(&mut self) -> Shape {
        let Context { depth, repeats, compounds, races, .. } = self.context;
        let (in_block, emits) = (self.context.block.is_some(), self.context.result.is_some());
        let when = |condition: bool, weight: usize| if condition { weight } else { 0 };
        let may_nest = depth < DEEPEST && !races;
        self.weighted(&[
            (when(!compounds, 10), Shape::Insert),
            (4, Shape::Delete),
            (10, Shape::Update),
            (5, Shape::Print),
            (2, Shape::Assert),
            (when(emits, 20), Shape::Emit),
            (when(may_nest, 14), Shape::Select),
            (12, Shape::Aggr),
            (when(!races && !compounds, 5), Shape::Take),
            (when(!races, 3), Shape::Scratch),
            (when(may_nest && !in_block, 3), Shape::Errand),
            (when(may_nest && !compounds, 8), Shape::Foreach),
            // The language does not say whether a block that waits may try another order of a loop.
            (when(may_nest && !in_block, 3), Shape::UnorderedForeach),
            (when(may_nest && !in_block && !repeats, 6), Shape::Tour),
            (when(may_nest && !repeats, 4), Shape::Copy),
            (when(depth < DEEPEST, 5), Shape::If),
            (when(depth < DEEPEST && !in_block, 6), Shape::Atomic),
            (when(in_block, 12), Shape::Abort),
            (when(may_nest && !in_block && !repeats || emits && !in_block, 7), Shape::Call),
        ])
    }

    fn select_and_use(&mut self) -> String {
        let (select, result) = self.select();
        let shown = self.ordered_foreach(&result, true);
        if self.chance(50) {
            return format!("{select}.{shown}");
        }
        format!("{select}.({}; {shown})", self.nested(1..=2))
    }

    fn foreach(&mut self) -> String {
        // The result of a join can be large, and a loop that inserts would make tables larger still.
        let source = if self.chance(20) { self.literal_table() } else { self.stored() };
        self.ordered_foreach(&source, false)
    }

    /// Every variable is a key, so the loop offers no choice.
    fn ordered_foreach(&mut self, source: &Source, only_prints: bool) -> String {
        let has_multiset = source.schema.types.iter().any(|ty| matches!(ty, Type::Mset(_)));
        let may_tie = only_prints && has_multiset && self.may_choose();
        let context = Context { repeats: true, compounds: self.context.repeats, ..self.context.clone() };
        self.within(context, |this| {
            let first = this.scope.len();
            let template = this.template(&source.schema, if only_prints { 100 } else { 80 });
            let predicate = if only_prints { "true".to_owned() } else { this.row_predicate() };
            let (mut keys, mut multisets) = (Vec::new(), Vec::new());
            for (binder, ty) in template.binders.iter().zip(&source.schema.types) {
                let Some(name) = binder.clone() else { continue };
                if matches!(ty, Type::One(_)) || this.slips() {
                    keys.push(name)
                } else {
                    multisets.push(name)
                }
            }
            this.shuffle(&mut keys);
            if this.chance(30) {
                let ty = Type::One(this.base_in_scope());
                keys.insert(0, this.expr(ty, 1));
            }
            keys.extend(multisets.iter().map(|name| format!("size({name})")));
            let keys: Vec<_> =
                keys.into_iter().map(|key| key + this.pick(&["", "", " asc", " desc"])).collect();
            let head =
                format!("foreach({}, {}, {predicate}, {{{}}})", source.text, template.text, keys.join(", "));
            let body = this.loop_body(first, if may_tie { &[] } else { &multisets }, only_prints);
            format!("{head}: {body}")
        })
    }

    /// A multiset cannot be a key, so rows that differ only in one are tied. If the body sees no
    /// more of `multisets` than their sizes, tied rows run alike.
    fn loop_body(&mut self, first: usize, multisets: &[String], only_prints: bool) -> String {
        let shown = self.scope[first..].iter().map(|variable| match multisets.contains(&variable.name) {
            true => format!("size({})", variable.name),
            false => variable.name.clone(),
        });
        let shown: Vec<_> = shown.collect();
        if only_prints {
            return format!("print({})", shown.join(", "));
        }
        // They stay in the language's scope, so nothing else may take their names.
        self.scope.retain(|variable| !multisets.contains(&variable.name));
        let reserved = self.reserved.len();
        self.reserved.extend_from_slice(multisets);
        let body = self.nested(1..=2);
        self.reserved.truncate(reserved);
        body
    }

    /// Over few rows, since each order is a run of its own.
    fn unordered_foreach(&mut self) -> String {
        if !self.may_choose() {
            return self.foreach();
        }
        let source = self.literal_table();
        let context = Context { repeats: true, races: true, depth: DEEPEST, ..self.context.clone() };
        self.within(context, |this| format!("foreach({}, {{}}): {}", this.query(&source), this.nested(1..=1)))
    }

    fn conditional(&mut self) -> String {
        let mut branches =
            self.several(1..=2, |this| format!("if {} then {}", this.predicate(2), this.nested(1..=1)));
        if self.chance(70) {
            branches.push(if self.chance(15) { "nil".to_owned() } else { self.nested(1..=1) });
        }
        branches.join(" else ")
    }

    fn atomic(&mut self) -> String {
        let place = self.place();
        let inside = Context { block: Some(place.clone()), races: false, ..self.context.clone() };
        let body = self.within(inside, |this| {
            let mut steps = vec![this.nested(1..=3)];
            if this.chance(25) {
                steps.push(this.scoped(Self::backtracking));
            }
            if !this.context.repeats && this.chance(15) && this.may_choose() {
                steps.push(this.spawn());
            }
            if this.chance(10) {
                steps.push("abort".to_owned());
            }
            steps.join("; ")
        });
        let otherwise = if self.chance(60) { format!(" or {}", self.nested(1..=1)) } else { String::new() };
        format!("atomic({body})@{place}{otherwise}")
    }

    /// Only one of the rows that the first `take` can choose lets the second through.
    fn backtracking(&mut self) -> String {
        let ledger = self.table_for(&Role::Ledger).at(&self.reachable_place());
        let (target, lucky) = (&ledger.text, self.number(1..=3));
        let ((first, key, amount), (second, other, _)) = (self.entry(&ledger), self.entry(&ledger));
        format!(
            "insert((50, 1), {target}).insert((50, 2), {target}).insert((50, 3), {target}).\
             insert(({}, 0), {target}).take({target}, {first}, {key} = 50).print({amount}).\
             take({target}, {second}, {other} > 60 and {other} - 60 = {amount})",
            60 + lucky
        )
    }

    /// An `eval` of one small step, which nothing waits for.
    pub(super) fn spawn(&mut self) -> String {
        let context = Context { races: true, depth: DEEPEST, ..Context::default() };
        let work = self.within(context, |this| {
            let target = this.stored();
            if this.chance(50) { this.insert(&target) } else { this.print() }
        });
        format!("eval({work})@{}", self.place())
    }

    /// Only of a procedure that is already written, so every run ends.
    fn call(&mut self) -> String {
        let is_callable =
            |callee: &&Procedure| callee.result.is_none() || callee.result == self.context.result;
        let callable: Vec<_> = self.procedures.iter().filter(is_callable).cloned().collect();
        match self.pick_any(&callable) {
            Some(callee) => self.call_of(&callee),
            None => self.print(),
        }
    }

    pub(super) fn call_of(&mut self, callee: &Procedure) -> String {
        let rounds = callee.is_recursive.then(|| self.number(1..=3).to_string());
        self.call_with(callee, rounds)
    }

    /// `rounds` is the first argument of a recursive procedure.
    pub(super) fn call_with(&mut self, callee: &Procedure, rounds: Option<String>) -> String {
        let mut arguments = Vec::from_iter(rounds);
        arguments.extend(callee.parameters.iter().map(|ty| self.field(*ty)));
        match self.counted_list(arguments, "0") {
            none if none.is_empty() && self.chance(70) => callee.name.clone(),
            arguments => format!("{}({arguments})", callee.name),
        }
    }
}
