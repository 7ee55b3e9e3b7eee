//! A whole specification: declarations, procedures and the net.

use super::constants::decimal;
use super::names::Named;
use super::schema::{Procedure, Role};
use super::types::{Base, INT, Type};
use super::{Context, Generator, Holds};

impl Generator {
    pub(super) fn specification(&mut self) -> String {
        self.choose_palette();
        self.extremes = self.chance(50).then(|| self.base());
        for _ in 0..self.number(3..=4) {
            let name = self.name(Named::Locality, &self.reserved.clone());
            self.reserved.push(name);
        }
        self.localities = self.reserved.clone();
        let private = self.localities.pop().filter(|_| self.chance(25));
        let mut text = self.declarations();
        for _ in 0..self.number(0..=3) {
            let name = self.name(Named::Procedure, &self.procedure_names.clone());
            self.procedure_names.push(name);
        }
        let procedures: Vec<_> =
            self.procedure_names.clone().into_iter().map(|name| self.procedure(name)).collect();
        if !procedures.is_empty() {
            text += &format!("let\n{}in\n", procedures.concat());
        }
        text + &self.nodes(private) + "\n"
    }

    fn procedure(&mut self, name: String) -> String {
        let result =
            self.chance(25).then(|| match self.procedures.iter().find_map(|other| other.result.clone()) {
                Some(types) => self.schema_of(types),
                None => self.schema(1..=3),
            });
        let procedure = Procedure {
            name,
            is_recursive: self.chance(40),
            parameters: self.several(0..=3, |this| {
                if this.chance(15) { Holds::Rows(this.schema(1..=2)) } else { Holds::Value(this.any_type()) }
            }),
            result: result.as_ref().map(|schema| schema.types.clone()),
        };
        let context =
            Context { depth: 1, repeats: true, result: procedure.result.clone(), ..Context::default() };
        let (parameters, body) = self.within(context, |this| {
            let all = procedure
                .is_recursive
                .then_some(Holds::Value(INT))
                .into_iter()
                .chain(procedure.parameters.clone());
            let parameter = |holds: Holds| match &holds {
                Holds::Value(ty) => format!("{}: {ty}", this.bind(holds.clone())),
                Holds::Rows(schema) => format!("{}: table{schema}", this.bind(holds.clone())),
            };
            let parameters: Vec<_> = all.map(parameter).collect();
            (parameters, if procedure.is_recursive { this.recursion(&procedure) } else { this.steps(1..=3) })
        });
        let head = format!(
            "{}{}{}{}",
            if result.is_some() || self.chance(30) {
                "/// Open to \"callers\" */ outside.\n  pub "
            } else {
                ""
            },
            procedure.name,
            if parameters.is_empty() { String::new() } else { format!("({})", parameters.join(", ")) },
            result.map(|schema| format!(" -> {schema}")).unwrap_or_default(),
        );
        self.procedures.push(procedure);
        format!("  {head} {}\n      {body}\n", if self.uses_signs { "≜" } else { "=" })
    }

    /// The call is in tail position or not, by chance.
    fn recursion(&mut self, procedure: &Procedure) -> String {
        let rounds = self.scope[0].name.clone();
        let mut steps = [
            self.nested(1..=2),
            self.scoped(|this| this.call_with(procedure, Some(format!("{rounds} - 1")))),
        ];
        self.shuffle(&mut steps);
        format!("if {rounds} > 0 then ({})", steps.join("; "))
    }

    fn nodes(&mut self, private: Option<String>) -> String {
        let mut nodes: Vec<_> =
            self.localities.clone().iter().map(|locality| self.tables_at(locality)).collect();
        let Some(private) = private else {
            nodes.extend(self.processes());
            return nodes.join("\n|| ");
        };
        self.localities.push(private.clone());
        let new = self.sign("new");
        let mut inner = vec![self.tables_at(&private)];
        inner.extend(self.processes());
        nodes.push(format!("({new} {private}) ({})", inner.join("\n|| ")));
        if self.chance(40) {
            nodes.push(format!("({new} {private}) {}", self.tables_at(&private)));
        }
        nodes.push("nil".to_owned());
        nodes.join("\n|| ")
    }

    /// What may fault or wait on purpose comes last, after the work that shows in the outcome.
    fn processes(&mut self) -> Vec<String> {
        let mut main = vec![self.steps(if self.is_concurrent { 1..=3 } else { 4..=7 })];
        let callable = self.procedures.clone().into_iter().filter(|procedure| procedure.result.is_none());
        main.extend(callable.map(|procedure| self.scoped(|this| this.call_of(&procedure))));
        let mut others = Vec::new();
        if self.is_concurrent {
            let racers = self.racers();
            if self.chance(25) {
                (main, others) = (Vec::new(), racers);
            } else {
                let spawns: Vec<_> =
                    racers.iter().map(|racer| format!("eval({racer})@{}", self.place())).collect();
                main.push(spawns.join(".\n    "));
            }
        } else {
            main.extend(self.finale());
        }
        others.extend((!main.is_empty()).then(|| main.join(";\n    ")));
        others
            .iter()
            .map(|process| format!("{} ::\n    {process}", self.pick(&self.localities.clone())))
            .collect()
    }

    fn finale(&mut self) -> Option<String> {
        self.within(Context { is_reckless: true, ..Context::default() }, |this| match this.number(1..=32) {
            1 | 2 | 8 => Some(this.within(Context::default(), Self::wait)),
            3 => {
                let place = this.place();
                let inside = Context { block: Some(place.clone()), depth: 2, ..Context::default() };
                let body = this.within(inside, |this| format!("{}; {}", this.steps(1..=1), this.wait()));
                Some(format!("atomic({body})@{place}"))
            }
            4 => {
                let missing = this.table_for(&Role::Scratch).at(&this.place());
                Some(this.delete(&missing))
            }
            5 | 6 => {
                let (target, large) = (this.stored(), this.pick(&[i64::MAX, i64::MIN, 1 << 62]));
                let (query, operator) = (this.query(&target, 80), this.pick(&["+", "-", "*"]));
                let (amount, total) = (this.expr(INT, 0), this.bind(Holds::Value(INT)));
                Some(format!(
                    "aggr({query}, max({large} {operator} {amount}) else 0, !{total}).print({total})"
                ))
            }
            7 => Some(this.spawn()),
            9..=15 => {
                let place = this.place();
                Some(this.last_act(&place, |this| this.ruled_write(&place)))
            }
            16 | 17 => {
                let place = this.place();
                Some(this.last_act(&place, Self::fail))
            }
            18 | 19 => Some(this.print()),
            20 | 21 => {
                let target = this.without_rules();
                Some(if this.chance(60) { this.update(&target) } else { this.insert(&target) })
            }
            22 => Some(this.foreach()),
            23 => Some(this.aggr()),
            24 => {
                let (count, places) = (this.pick(&[i64::MAX, i64::MIN + 1]), this.pick(&[1, 2, 18]));
                let (operator, base) = (this.pick(&["+", "-", "<"]), Base::Decimal(places));
                Some(format!("print({} {operator} {})", decimal(count, places), this.field(Type::One(base))))
            }
            _ => None,
        })
    }

    /// A step that may fail, often in a block after other work, which the failure must undo.
    fn last_act(&mut self, place: &str, act: impl FnOnce(&mut Self) -> String) -> String {
        if self.chance(60) {
            return act(self);
        }
        let careful = Context { block: Some(place.to_owned()), depth: 2, ..Context::default() };
        let work = self.within(careful.clone(), |this| this.steps(1..=1));
        let act = self.within(Context { is_reckless: true, ..careful }, act);
        format!("atomic({work}; {act})@{place} or print(Aborted)")
    }
}
