//! A whole specification: declarations, procedures and the net.

use super::names::Named;
use super::schema::{INT, Procedure, Role, Table};
use super::{Context, Generator, Holds};

impl Generator {
    pub(super) fn specification(&mut self) -> String {
        for _ in 0..self.number(3..=4) {
            let name = self.name(Named::Locality, &self.reserved.clone());
            self.reserved.push(name);
        }
        self.localities = self.reserved.clone();
        let private = self.localities.pop().filter(|_| self.chance(25));
        let mut text = self.declarations();
        let procedures = self.several(0..=3, Self::procedure);
        if !procedures.is_empty() {
            text += &format!("let\n{}in\n", procedures.concat());
        }
        text + &self.nodes(private) + "\n"
    }

    fn declarations(&mut self) -> String {
        let mut roles = vec![Role::Everywhere, Role::Ledger, Role::Scratch];
        roles.extend(self.several(1..=2, |this| Role::At(this.pick(&this.localities.clone()))));
        for role in roles {
            let taken: Vec<_> = self.tables.iter().map(|table| table.name.clone()).collect();
            let schema =
                if role == Role::Ledger { self.schema_of(vec![INT, INT]) } else { self.schema(1..=4) };
            let name = self.name(Named::Table, &taken);
            self.tables.push(Table { name, schema, role });
        }
        // A table at one locality gives its schema there.
        let declared = self.tables.iter().filter(|table| !matches!(table.role, Role::At(_)));
        declared.map(|table| format!("table {}{}\n", table.name, table.schema)).collect()
    }

    fn procedure(&mut self) -> String {
        let taken: Vec<_> = self.procedures.iter().map(|procedure| procedure.name.clone()).collect();
        let result =
            self.chance(25).then(|| match self.procedures.iter().find_map(|other| other.result.clone()) {
                Some(types) => self.schema_of(types),
                None => self.schema(1..=3),
            });
        let procedure = Procedure {
            name: self.name(Named::Procedure, &taken),
            is_recursive: self.chance(40),
            parameters: self.several(0..=3, Self::any_type),
            result: result.as_ref().map(|schema| schema.types.clone()),
        };
        let context =
            Context { depth: 1, repeats: true, result: procedure.result.clone(), ..Context::default() };
        let (parameters, body) = self.within(context, |this| {
            let types = procedure.is_recursive.then_some(INT).into_iter().chain(procedure.parameters.clone());
            let parameters: Vec<_> =
                types.map(|ty| format!("{}: {ty}", this.bind(Holds::Value(ty)))).collect();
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
        let mut steps = [self.nested(1..=2), self.call_with(procedure, Some(format!("{rounds} - 1")))];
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

    fn tables_at(&mut self, locality: &str) -> String {
        let tables = self.tables.clone().into_iter().filter_map(|Table { name, schema, role }| {
            let count = if self.chance(10) { 0..=0 } else { 2..=4 };
            Some(match role {
                Role::Everywhere => format!("table {name} {}", self.rows(&schema.types, count)),
                Role::At(home) if home == locality => {
                    format!("table {name}{schema} {}", self.rows(&schema.types, count))
                }
                Role::Ledger => {
                    format!("table {name} {{ (1, {}), (2, {}) }}", self.number(2..=6), self.number(2..=6))
                }
                Role::At(_) | Role::Scratch => return None,
            })
        });
        format!("{locality} :: {}", tables.collect::<Vec<_>>().join("\n    | "))
    }

    /// What may fault or wait on purpose comes last, after the work that shows in the outcome.
    fn processes(&mut self) -> Vec<String> {
        let mut main = vec![self.steps(if self.is_concurrent { 1..=3 } else { 4..=7 })];
        let callable = self.procedures.clone().into_iter().filter(|procedure| procedure.result.is_none());
        main.extend(callable.map(|procedure| self.call_of(&procedure)));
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
        self.scoped(|this| match this.number(1..=20) {
            1 | 2 => Some(this.wait()),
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
                this.has_extremes = true;
                let (target, large) = (this.stored(), this.pick(&[i64::MAX, i64::MIN, 1 << 62]));
                let (query, operator) = (this.query(&target), this.pick(&["+", "-", "*"]));
                let (amount, total) = (this.expr(INT, 0), this.bind(Holds::Value(INT)));
                Some(format!(
                    "aggr({query}, max({large} {operator} {amount}) else 0, !{total}).print({total})"
                ))
            }
            7 => Some(this.spawn()),
            _ => None,
        })
    }
}
