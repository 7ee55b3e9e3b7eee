//! A whole specification: declarations, procedures and the net.

use super::names::Named;
use super::schema::Procedure;
use super::types::INT;
use super::{Context, Generator, Holds};

impl Generator {
    pub(super) fn specification(&mut self) -> String {
        self.choose_palette();
        self.extremes = self.chance(50).then(|| self.base());
        for _ in 0..self.number(3..=4) {
            // A locality of this name would hide the default.
            let taken = [&self.reserved[..], &["auto".to_owned()]].concat();
            let name = self.name(Named::Locality, &taken);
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
}
