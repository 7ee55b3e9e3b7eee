//! Actions. Those that bind leave their variables in scope, and go on to show them.

use super::query::Source;
use super::schema::{INT, Role, STRING, Schema, Type};
use super::{Context, Generator, Holds};

impl Generator {
    pub(super) fn insert(&mut self, target: &Source) -> String {
        let tuple = self.tuple(&target.schema);
        self.insert_tuple(target, &tuple)
    }

    fn insert_tuple(&mut self, target: &Source, tuple: &str) -> String {
        if self.chance(50) {
            format!("insert({tuple}, {})", target.text)
        } else {
            format!("insert({}, {tuple})", target.text)
        }
    }

    pub(super) fn delete(&mut self, target: &Source) -> String {
        self.scoped(|this| {
            // Seldom `true`: an empty table makes the rest of the net dull.
            let template = this.template(&target.schema, 90);
            format!("delete({}, {}, {})", target.text, template.text, this.predicate(1))
        })
    }

    pub(super) fn update(&mut self, target: &Source) -> String {
        self.scoped(|this| {
            let query = this.query(target);
            let values = target.schema.types.iter().map(|ty| this.field(*ty)).collect();
            let named = this.number(1..=target.schema.types.len());
            format!("update({query}, {})", this.tuple_of(&target.schema, values, named))
        })
    }

    /// A `select`, and its result as a source.
    pub(super) fn select(&mut self) -> (String, Source) {
        let (query, fields) = self.scoped(|this| {
            let (query, _) = this.join();
            let is_grouped = this.chance(30);
            let mut fields =
                this.several(usize::from(!is_grouped)..=if is_grouped { 2 } else { 3 }, |this| {
                    let ty = this.type_in_scope();
                    (this.expr(ty, 2), ty)
                });
            if is_grouped {
                fields.extend(this.several(1..=2, |this| this.aggregator(&[])));
                this.shuffle(&mut fields);
            }
            (query, fields)
        });
        let (fields, types): (Vec<_>, Vec<_>) = fields.into_iter().unzip();
        let result = self.bind(Holds::Rows(types.clone()));
        let action = format!("select({query}, ({}), !{result})", fields.join(", "));
        (action, Source { text: result, schema: Schema { types, names: None } })
    }

    pub(super) fn aggr(&mut self) -> String {
        let (query, aggregators) = self.scoped(|this| {
            let (query, columns) = this.join();
            (query, this.several(1..=3, |this| this.aggregator(&columns)))
        });
        let (mut texts, types): (Vec<_>, Vec<_>) = aggregators.into_iter().unzip();
        for (text, ty) in texts.iter_mut().zip(&types) {
            if text.starts_with("min") || text.starts_with("max") {
                *text += &format!(" else {}", self.expr(*ty, 1));
            }
        }
        let list = if texts.len() == 1 { texts.remove(0) } else { format!("({})", texts.join(", ")) };
        let results = self.positional_template(&types, 92);
        format!("aggr({query}, {list}, {}){}", results.text, self.show(&results.binders))
    }

    /// Without any `else`. `columns` are those that `sum_N` may name.
    fn aggregator(&mut self, columns: &[Type]) -> (String, Type) {
        let ordered = if self.type_in_scope() == STRING || self.chance(15) { STRING } else { INT };
        let base = self.base_in_scope();
        let function = self.pick(&["count", "sum", "sum", "avg", "collect", "min", "max"]);
        let (argument, result) = match function {
            "count" => return ("count()".to_owned(), INT),
            "collect" if self.slips() => (Type::Mset(base), Type::Mset(base)),
            "collect" => (Type::One(base), Type::Mset(base)),
            "min" | "max" => (ordered, ordered),
            _ if !columns.is_empty() && self.slips() => {
                return (format!("{function}_{}", self.number(1..=columns.len() + 1)), INT);
            }
            _ => {
                let numbers: Vec<_> =
                    (1..).zip(columns).filter(|(_, ty)| **ty == INT).map(|(number, _)| number).collect();
                match self.pick_any::<usize>(&numbers) {
                    Some(number) if self.chance(40) => return (format!("{function}_{number}"), INT),
                    _ => (INT, INT),
                }
            }
        };
        (format!("{function}({})", self.expr(argument, 1)), result)
    }

    /// A `take` or a `read` that most likely finds a row, because one is put there first.
    pub(super) fn take_or_read(&mut self, target: &Source) -> String {
        let values: Vec<_> = target.schema.types.iter().map(|ty| self.constant(*ty)).collect();
        let tuple = self.tuple_of(&target.schema, values.clone(), values.len());
        let insert = self.insert_tuple(target, &tuple);
        let template = self.template(&target.schema, 100);
        let equalities =
            template.binders.iter().flatten().zip(values).map(|(name, value)| format!("{name} = {value}"));
        let mut predicate = equalities.collect::<Vec<_>>().join(" and ");
        if self.chance(60) && self.may_choose() {
            predicate = format!("{predicate} or {}", self.predicate(0));
        }
        let action = self.pick(&["take", "take", "read"]);
        format!(
            "{insert}.{action}({}, {}, {predicate}){}",
            target.text,
            template.text,
            self.show(&template.binders)
        )
    }

    /// A `take` or a `read` that may well wait for ever.
    pub(super) fn wait(&mut self) -> String {
        let target = self.stored();
        let template = self.template(&target.schema, 80);
        let action = self.pick(&["take", "read"]);
        format!(
            "{action}({}, {}, {}){}",
            target.text,
            template.text,
            self.predicate(1),
            self.show(&template.binders)
        )
    }

    /// Creates the scratch table, uses it, and perhaps drops it.
    pub(super) fn scratch(&mut self) -> String {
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

    pub(super) fn create(&mut self, target: &Source) -> String {
        let factor = |ty: &Type| if matches!(ty, Type::Mset(_)) { format!("({ty})") } else { ty.to_string() };
        let factors: Vec<_> = target.schema.types.iter().map(factor).collect();
        match self.number(1..=3) {
            1 => format!("create({})", target.text),
            2 => format!("create({}, {})", target.text, target.schema),
            _ => format!("create({}, {})", target.text, factors.join(&format!(" {} ", self.sign("*")))),
        }
    }

    /// Spawns a process and waits for its signal, so that the two never run side by side for long.
    pub(super) fn errand(&mut self) -> String {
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

    pub(super) fn print(&mut self) -> String {
        let values = self.several(1..=3, |this| {
            let ty = this.type_in_scope();
            this.expr(ty, 2)
        });
        format!("print({})", values.join(", "))
    }

    /// Mostly one that holds.
    pub(super) fn assert(&mut self) -> String {
        let claim = self.predicate(1);
        if self.chance(10) {
            format!("assert({claim})")
        } else {
            format!("assert(({claim}) or not ({claim}))")
        }
    }

    pub(super) fn emit(&mut self, types: &[Type]) -> String {
        let values = types.iter().map(|ty| self.field(*ty)).collect();
        format!("emit({})", self.counted_list(values, "0"))
    }

    /// `.print(...)` of the variables, if there are any.
    pub(super) fn show(&self, binders: &[Option<String>]) -> String {
        let names: Vec<_> = binders.iter().flatten().cloned().collect();
        if names.is_empty() { String::new() } else { format!(".print({})", names.join(", ")) }
    }
}
