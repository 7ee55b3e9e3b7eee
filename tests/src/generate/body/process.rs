//! Processes. Each function gives a `step` of the grammar, unless it says otherwise.

use std::ops::RangeInclusive;

use super::{Context, Generator, block};
use crate::generate::model::schema::{Holds, Procedure, Role};
use crate::generate::model::types::{LOC, Type};

/// Processes inside one another.
pub const MAX_DEPTH: u32 = 3;

#[derive(Clone, Copy)]
enum Shape {
    Insert,
    Delete,
    Update,
    RuledWrite,
    Tokens,
    Let,
    Shorthand,
    NamedNone,
    Print,
    Assert,
    Emit,
    Select,
    Aggr,
    Take,
    Scratch,
    Errand,
    Postponed,
    Job,
    Foreach,
    UnorderedForeach,
    Tour,
    Copy,
    If,
    IfRow,
    Fail,
    Atomic,
    Abort,
    Call,
}

impl Generator {
    /// `P; Q; ...`, which is a `process` of the grammar.
    pub fn steps(&mut self, count: RangeInclusive<usize>) -> String {
        let separator = format!(";\n{}", "  ".repeat(self.context.depth as usize + 2));
        self.several(count, |this| this.scoped(Self::step)).join(&separator)
    }

    /// In parentheses, one level further in.
    pub fn nested(&mut self, count: RangeInclusive<usize>) -> String {
        let context = Context { depth: self.context.depth + 1, ..self.context.clone() };
        format!("({})", self.within(context, |this| this.steps(count)))
    }

    fn step(&mut self) -> String {
        let shape = self.shape();
        let target = self.without_rules();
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
            Shape::Errand => self.spawn_and_join(),
            Shape::Postponed => self.schedule_for_later(),
            Shape::Job => return self.schedule_and_join(),
            Shape::Let => self.definition(),
            Shape::Shorthand => self.shorthand(&target),
            Shape::NamedNone => return self.variable_named_none(),
            Shape::RuledWrite => {
                let place = self.reachable_place();
                return self.ruled_write(&place);
            }
            Shape::Tokens => return self.tokens(),
            Shape::IfRow => return self.if_row(),
            Shape::Fail => return self.unlikely_failure(),
            Shape::Select => return self.select_and_use(),
            Shape::Foreach => return self.foreach(),
            Shape::UnorderedForeach => return self.unordered_foreach(),
            Shape::Tour => return self.read_first_loop(),
            Shape::Copy => return self.copy(&target),
            Shape::If => return self.conditional(),
            Shape::Atomic => return self.atomic(),
            Shape::Abort => return format!("if {} then abort", self.predicate(1)),
            Shape::Call => return self.call(),
        };
        let binds = matches!(shape, Shape::Aggr | Shape::Take | Shape::Let);
        if self.context.depth < MAX_DEPTH && self.chance(if binds { 50 } else { 10 }) {
            return format!("{actions}.{}", self.nested(1..=2));
        }
        actions + if self.chance(10) { ".nil" } else { "" }
    }

    fn shape(&mut self) -> Shape {
        let Context { depth, repeats, compounds, races, is_atomic, may_abort, .. } = self.context;
        let (is_placed, emits) = (self.context.block.is_some(), self.context.result.is_some());
        let when = |condition: bool, weight: usize| if condition { weight } else { 0 };
        let may_nest = depth < MAX_DEPTH && !races;
        self.weighted(&[
            (when(!compounds, 10), Shape::Insert),
            (4, Shape::Delete),
            (10, Shape::Update),
            (when(!races, 14), Shape::RuledWrite),
            (when(!races && self.has_table(&Role::Tokens), 10), Shape::Tokens),
            (5, Shape::Let),
            (when(!races, 4), Shape::Shorthand),
            (when(may_nest && !repeats, 1), Shape::NamedNone),
            (6, Shape::Print),
            (2, Shape::Assert),
            (when(emits, 20), Shape::Emit),
            (when(may_nest, 14), Shape::Select),
            (12, Shape::Aggr),
            (when(!races && !compounds, 5), Shape::Take),
            (when(!races, 3), Shape::Scratch),
            (when(may_nest && !is_atomic, 3), Shape::Errand),
            (when(!races, 3), Shape::Postponed),
            (when(may_nest && !is_atomic && !repeats && self.job.is_some(), 8), Shape::Job),
            (when(may_nest && !compounds, 14), Shape::Foreach),
            // The language does not say whether a block that waits may try another order of a loop.
            (when(may_nest && !is_atomic, 3), Shape::UnorderedForeach),
            (when(may_nest && !is_placed && !repeats, 6), Shape::Tour),
            (when(may_nest && !repeats, 4), Shape::Copy),
            (when(depth < MAX_DEPTH, 5), Shape::If),
            (when(depth < MAX_DEPTH, 8), Shape::IfRow),
            (when(!races, 1), Shape::Fail),
            (when(depth < MAX_DEPTH && !is_placed, 8), Shape::Atomic),
            (when(may_abort, 12), Shape::Abort),
            (when(!is_placed && (may_nest && !repeats || emits), 7), Shape::Call),
            (when(!is_placed && is_atomic && !races && !compounds, 10), Shape::Call),
        ])
    }

    fn select_and_use(&mut self) -> String {
        let (select, result) = self.select();
        let shown = self.listing(&result);
        if self.chance(50) {
            return format!("{select}.{shown}");
        }
        format!("{select}.({}; {shown})", self.nested(1..=2))
    }

    fn conditional(&mut self) -> String {
        let mut branches = self.several(1..=2, |this| {
            let test = this.test(2, 1);
            let branch = this.assuming(&test.if_true, |this| this.nested(1..=1));
            this.narrow(&test.if_false);
            format!("if {} then {branch}", test.text)
        });
        if self.chance(70) {
            branches.push(if self.chance(15) { "nil".to_owned() } else { self.nested(1..=1) });
        }
        branches.join(" else ")
    }

    /// `if read`, or one of its kin.
    fn if_row(&mut self) -> String {
        let action = self.pick(&["take", "read"]);
        let target = match action {
            _ if self.chance(8) => self.table_for(&Role::Scratch).at(&self.reachable_place()),
            "take" => self.unreferenced(),
            _ => self.stored(),
        };
        let (test, found) = self.scoped(|this| {
            let first = this.scope.len();
            let may_tie = this.chance(30) && this.may_choose();
            let query = this.query(&target, if may_tie || action == "read" { 70 } else { 100 });
            let mut keys = this.keys(first);
            keys.truncate(if may_tie { this.number(0..=1) } else { keys.len() });
            let order = if keys.is_empty() { String::new() } else { format!(", {{{}}}", keys.join(", ")) };
            let mut found = format!("print(Found){}", this.show_from(first));
            if this.chance(50) {
                found += &format!(".{}", this.nested(1..=1));
            }
            (format!("{action}({query}{order})"), found)
        });
        let missing = if self.chance(30) { self.nested(1..=1) } else { "print(Missing)".to_owned() };
        match self.number(1..=10) {
            1..=3 => format!("if not {test} then {missing} else {found}"),
            4 => format!("if not {test} then {missing}"),
            5 => format!("if {test} then {found}"),
            6 => format!("if {} then nil else if {test} then {found} else {missing}", self.chance(20)),
            _ => format!("if {test} then {found} else {missing}"),
        }
    }

    /// Only a race can remove the row that it asks for.
    fn unlikely_failure(&mut self) -> String {
        let ledger = self.table_for(&Role::Ledger).at(&self.reachable_place());
        let template = self.matching(&ledger.schema, &[0], &["2".to_owned()]);
        format!("if not read({}, {template}) then {}", ledger.text, self.fail())
    }

    fn atomic(&mut self) -> String {
        let place = self.chance(60).then(|| self.place());
        let inside = Context { races: false, ..self.context.in_block(place.as_deref()) };
        let body = self.within(inside, |this| {
            let mut steps = vec![this.nested(1..=3)];
            if this.chance(25) {
                steps.push(this.scoped(Self::backtracking));
            }
            if place.is_none() && this.chance(20) {
                steps.push(this.scoped(Self::backtracking_across));
            }
            if !this.context.repeats && this.chance(15) && this.may_choose() {
                steps.push(this.spawn());
            }
            if this.chance(15) {
                steps.push(this.scoped(Self::schedule_for_later));
            }
            if this.chance(10) {
                steps.push("abort".to_owned());
            }
            steps.join("; ")
        });
        let otherwise = if self.chance(60) { format!(" or {}", self.nested(1..=1)) } else { String::new() };
        block(&body, place.as_deref()) + &otherwise
    }

    /// Only one of the rows that the first `take` can choose lets the second through.
    fn backtracking(&mut self) -> String {
        let ledger = self.table_for(&Role::Ledger).at(&self.reachable_place());
        let (target, lucky) = (&ledger.text, self.number(1..=3));
        let ((first, key, amount), (second, other, _)) = (self.entry(&ledger), self.entry(&ledger));
        let choice =
            format!("take({target}, {first}, {key} = 50{})", self.pick(&["", &format!(", {{{key}}}")]));
        format!(
            "insert((50, 1), {target}).insert((50, 2), {target}).insert((50, 3), {target}).\
             insert(({}, 0), {target}).{}print({amount}).\
             take({target}, {second}, {other} > 60 and {other} - 60 = {amount})",
            60 + lucky,
            if self.chance(40) { format!("if {choice} then ") } else { format!("{choice}.") }
        )
    }

    /// The same, where the choice decides a place, or whether an inner block aborts.
    fn backtracking_across(&mut self) -> String {
        let (table, places) = (self.table_for(&Role::Ledger), self.localities.clone());
        let (first, lucky) = (table.at(&self.place()), self.number(0..=1));
        let (goal, (template, key, amount)) = (table.at(&places[lucky]), self.entry(&first));
        let (target, token) = (&first.text, format!("insert((71, 0), {})", goal.text));
        let choice = format!(
            "insert((70, 0), {target}).insert((70, 1), {target}).take({target}, {template}, {key} = 70).print({amount})"
        );
        let rest = if self.chance(50) {
            let site = self.bind(Holds::Value(LOC));
            let chosen = format!("let {site} = (if {amount} = 0 then {} else {})", places[0], places[1]);
            format!("{chosen}.{token}.take({}, (71, _))", table.at(&site).text)
        } else {
            let place = self.chance(50).then_some(places[lucky].as_str());
            let inner = block(&format!("{token}.if {amount} != {lucky} then abort"), place);
            format!("({inner}; take({}, (71, _)))", goal.text)
        };
        format!("{choice}.{rest}")
    }

    /// An `eval` of one small step, which nothing waits for.
    pub fn spawn(&mut self) -> String {
        let context = Context { races: true, depth: MAX_DEPTH, ..Context::default() };
        let work = self.within(context, |this| {
            let target = this.without_rules();
            if this.chance(50) { this.insert(&target) } else { this.print() }
        });
        format!("eval({work})@{}", self.place())
    }

    /// Only of a procedure that is already written, so every run ends.
    fn call(&mut self) -> String {
        let is_callable = |callee: &&Procedure| {
            (callee.result.is_none() || callee.result == self.context.result)
                && (callee.is_fit_for_blocks || !self.context.is_atomic)
        };
        let callable: Vec<_> = self.procedures.iter().filter(is_callable).cloned().collect();
        match self.pick_any(&callable) {
            Some(callee) => self.call_of(&callee),
            None => self.print(),
        }
    }

    pub fn call_of(&mut self, callee: &Procedure) -> String {
        let rounds = callee.is_recursive.then(|| self.number(1..=3).to_string());
        self.call_with(callee, rounds)
    }

    /// `rounds` is the first argument of a recursive procedure.
    pub fn call_with(&mut self, callee: &Procedure, rounds: Option<String>) -> String {
        let (lead, call) = self.call_parts(callee, rounds);
        lead + &call
    }

    /// The actions that make its table arguments, each with its `.`, and the call itself.
    pub fn call_parts(&mut self, callee: &Procedure, rounds: Option<String>) -> (String, String) {
        let (mut lead, mut arguments) = (String::new(), Vec::from_iter(rounds));
        for parameter in &callee.parameters {
            arguments.push(match parameter {
                Holds::Value(ty) => self.field(*ty),
                Holds::Rows(schema) => self.table_argument(&schema.types, &mut lead),
            });
        }
        let call = match self.counted_list(arguments, "0") {
            none if none.is_empty() && self.chance(70) => callee.name.clone(),
            arguments => format!("{}({arguments})", callee.name),
        };
        (lead, call)
    }

    /// A `select` that makes it goes into `lead`.
    fn table_argument(&mut self, types: &[Type], lead: &mut String) -> String {
        if self.mutates() {
            return if self.chance(70) { self.literal_table().text } else { self.any_expr(0).0 };
        }
        let passed =
            self.scope.iter().find(|one| matches!(&one.holds, Holds::Rows(schema) if schema.types == types));
        match passed.map(|variable| variable.name.clone()) {
            Some(variable) if self.chance(80) => variable,
            _ if self.chance(50) => {
                format!("table {} {}", self.schema_of(types.to_vec()), self.rows(types, 0..=3))
            }
            _ => {
                let (select, result) =
                    self.select_of(|this| types.iter().map(|ty| (this.expr(*ty, 1), *ty)).collect());
                *lead += &format!("{select}.");
                result.text
            }
        }
    }
}
