//! Actions. Those that bind leave their variables in scope, and go on to show them.

use super::template::Field;
use super::{Context, Generator};
use crate::generate::model::schema::{Holds, Role, Source};
use crate::generate::model::types::{INT, STRING, Type};

impl Generator {
    pub fn insert(&mut self, target: &Source) -> String {
        let values = self.new_row(&target.schema, |this, column| this.value_for(&target.schema, column));
        let tuple = self.tuple_of(&target.schema, &values);
        self.insert_tuple(target, &tuple, 20)
    }

    /// It binds some of the stored row in about `percent` of the cases.
    pub fn insert_tuple(&mut self, target: &Source, tuple: &str, percent: usize) -> String {
        if !self.chance(percent) {
            return self.write("insert", target, tuple, "");
        }
        let stored = self.template(&target.schema, 75);
        self.write("insert", target, tuple, &format!(", {}", stored.text)) + &self.show(&stored.binders)
    }

    pub fn write(&mut self, action: &str, target: &Source, tuple: &str, rest: &str) -> String {
        if self.chance(50) {
            format!("{action}({tuple}, {}{rest})", target.text)
        } else {
            format!("{action}({}, {tuple}{rest})", target.text)
        }
    }

    pub fn delete(&mut self, target: &Source) -> String {
        self.scoped(|this| {
            // Seldom of all rows: an empty table makes the rest of the net dull.
            let fields = this.fields(&target.schema, 90);
            let has_actual = fields.iter().any(|field| matches!(field, Field::Equal(_)));
            let template = this.template_of(&target.schema, fields);
            let predicate =
                if has_actual { this.row_predicate(20) } else { format!(", {}", this.predicate(1)) };
            format!("delete({}, {}{predicate})", target.text, template.text)
        })
    }

    pub fn update(&mut self, target: &Source) -> String {
        self.update_where(target, |column| !target.schema.is_auto(column))
    }

    /// Changes some of the columns that pass `test`.
    pub fn update_where(&mut self, target: &Source, test: impl Fn(usize) -> bool) -> String {
        self.scoped(|this| {
            let (query, schema) = (this.query(target, 80), &target.schema);
            let mut columns: Vec<_> = (0..schema.types.len()).filter(|column| test(*column)).collect();
            if schema.names.is_some() && this.chance(60) {
                this.shuffle(&mut columns);
                columns.truncate(this.number(1..=2));
            }
            let mut values = vec![None; schema.types.len()];
            columns.into_iter().for_each(|column| values[column] = Some(this.field(schema.types[column])));
            format!("update({query}, {})", this.tuple_of(schema, &values))
        })
    }

    /// A `take` or a `read` that most likely finds a row, because one is put there first.
    pub fn take_or_read(&mut self, target: &Source) -> String {
        let values: Vec<_> = target.schema.types.iter().map(|ty| Some(self.constant(*ty))).collect();
        let tuple = self.tuple_of(&target.schema, &values);
        let insert = self.write("insert", target, &tuple, "");
        format!("{insert}.{}", self.wait_for(target, values.into_iter().flatten().collect()))
    }

    /// A `take` or a `read` that a row of these values lets through.
    pub fn wait_for(&mut self, target: &Source, values: Vec<String>) -> String {
        let first = self.scope.len();
        let field = |(ty, value): (&Type, &String)| {
            if self.chance(35) { Field::Equal(value.clone()) } else { Field::Bind(*ty) }
        };
        let fields = target.schema.types.iter().zip(&values).map(field).collect();
        let template = self.template_of(&target.schema, fields);
        let equalities = template.binders.iter().zip(values);
        let equalities: Vec<_> =
            equalities.filter_map(|(name, value)| Some(format!("{} = {value}", name.as_ref()?))).collect();
        let rest = self.waiting(|this| match this.number(1..=10) {
            _ if equalities.is_empty() => String::new(),
            1..=2 => format!(", {{{}}}", this.keys(first).join(", ")),
            3..=4 => {
                let wider = this.predicate(0);
                format!(", {wider} or {}, {{{}}}", equalities.join(" and "), this.keys(first).join(", "))
            }
            5..=8 if this.may_choose() => format!(", {} or {}", equalities.join(" and "), this.predicate(0)),
            _ => format!(", {}", equalities.join(" and ")),
        });
        let action = self.pick(&["take", "take", "read"]);
        format!("{action}({}, {}{rest}){}", target.text, template.text, self.show(&template.binders))
    }

    /// A `take` or a `read` that may well wait for ever.
    pub fn wait(&mut self) -> String {
        let (target, first) = (self.unreferenced(), self.scope.len());
        let query = self.waiting(|this| this.query(&target, 80));
        format!("{}({query}){}", self.pick(&["take", "read"]), self.show_from(first))
    }

    /// Runs `inside` for the test of an action that waits. What it binds stays in scope.
    fn waiting<T>(&mut self, inside: impl FnOnce(&mut Self) -> T) -> T {
        self.context.waits = true;
        let result = inside(self);
        self.context.waits = false;
        result
    }

    /// `let x = e`.
    pub fn definition(&mut self) -> String {
        let (value, ty) = self.any_expr(2);
        let name = self.bind(Holds::Value(ty));
        format!("let {name} = {value}. print({name})")
    }

    /// A variable with a column's name, and an action in which it can stand alone for its field.
    pub fn shorthand(&mut self, target: &Source) -> String {
        let column = self.number(0..=target.schema.types.len() - 1);
        let ty = self.narrower(target.schema.types[column]);
        let value = self.expr(ty, 1);
        let name = self.bind_for(&target.schema, column, ty);
        let action = match self.number(1..=5) {
            1 => self.delete(target),
            2 | 3 if !self.context.compounds => self.insert(target),
            _ => self.update(target),
        };
        format!("let {name} = {value}. {action}")
    }

    /// A variable that hides the constant `none`. Nothing can follow it, since all else may need the constant.
    pub fn variable_named_none(&mut self) -> String {
        let (value, ledger) = (self.expr(INT, 1), self.table_for(&Role::Ledger).at(&self.reachable_place()));
        let (template, key, amount) = self.entry(&ledger);
        format!(
            "let none = {value}. foreach({}, {template}, {key} != none and {key} < 3, {{{key}, {amount}}}): print({amount}, none)",
            ledger.text
        )
    }

    /// Creates the scratch table, uses it, and perhaps drops it.
    pub fn scratch(&mut self) -> String {
        let target = self.table_for(&Role::Scratch).at(&self.reachable_place());
        let mut actions = vec![self.create(&target)];
        actions.extend(self.several(1..=2, |this| this.insert(&target)));
        match self.number(1..=5) {
            1 => actions.push(self.update(&target)),
            2 => actions.push(self.create(&target)),
            3 => {
                actions.extend([format!("drop({})", target.text), self.create(&target), self.insert(&target)])
            }
            4 => actions.push(format!("drop({})", target.text)),
            _ => {}
        }
        actions.join(".")
    }

    pub fn create(&mut self, target: &Source) -> String {
        let factor = |ty: &Type| if ty.is_multiset() { format!("({ty})") } else { ty.to_string() };
        let factors: Vec<_> = target.schema.types.iter().map(factor).collect();
        match self.number(1..=3) {
            1 => format!("create({})", target.text),
            2 => format!("create({}, {})", target.text, target.schema),
            _ => format!("create({}, {})", target.text, factors.join(&format!(" {} ", self.sign("*")))),
        }
    }

    /// Spawns a process and waits for its signal, so that the two never run side by side for long.
    pub fn spawn_and_join(&mut self) -> String {
        self.handshakes += 1;
        let (key, signals) =
            (100 + self.handshakes, self.table_for(&Role::Ledger).at(&self.localities[0]).text);
        let context = Context { depth: self.context.depth + 1, result: None, ..self.context.clone() };
        let work = self.within(context, |this| this.steps(1..=2));
        let (place, signal) = (self.place(), self.bind(Holds::Value(INT)));
        format!(
            "eval({work}; insert(({key}, 0), {signals}))@{place}.take({signals}, (!{signal}, _), {signal} = {key})"
        )
    }

    pub fn print(&mut self) -> String {
        let values = self.several(1..=3, |this| this.any_expr(2).0);
        format!("print({})", values.join(", "))
    }

    /// Mostly one that holds.
    pub fn assert(&mut self) -> String {
        let claim = self.predicate(1);
        if self.chance(5) {
            format!("assert(not ({claim}))")
        } else {
            format!("assert(not ({claim}) or ({claim}))")
        }
    }

    pub fn fail(&mut self) -> String {
        let name = self.pick(&["NotFound", "Duplicate", "Invalid", "Self", "T'"]);
        match self.number(1..=3) {
            _ if self.declares("fail") => "assert(false)".to_owned(),
            1 => format!("fail({name})"),
            _ => format!("fail({name}, {})", self.field(STRING)),
        }
    }

    pub fn emit(&mut self, types: &[Type]) -> String {
        let values = types.iter().map(|ty| self.field(*ty)).collect();
        format!("emit({})", self.counted_list(values, "0"))
    }

    /// `.print(...)` of the variables from `first` on in the scope.
    pub fn show_from(&self, first: usize) -> String {
        self.show(&self.scope[first..].iter().map(|variable| Some(variable.name.clone())).collect::<Vec<_>>())
    }

    /// `.print(...)` of the variables, if there are any.
    pub fn show(&self, binders: &[Option<String>]) -> String {
        let names: Vec<_> = binders.iter().flatten().cloned().collect();
        if names.is_empty() { String::new() } else { format!(".print({})", names.join(", ")) }
    }
}
