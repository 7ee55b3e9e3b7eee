//! A whole specification: declarations, procedures and the net.

mod last_step;
mod race;
mod tables;

use super::body::names::Named;
use super::body::{Context, Generator, block};
use super::model::schema::{Holds, Procedure, Schema};
use super::model::types::INT;

pub(super) fn specification(generator: &mut Generator) -> String {
    generator.choose_bases();
    generator.extremes = generator.chance(50).then(|| generator.base());
    for _ in 0..generator.number(3..=4) {
        // A locality of this name would hide the default.
        let taken = [&generator.reserved[..], &["auto".to_owned()]].concat();
        let name = generator.name(Named::Locality, &taken);
        generator.reserved.push(name);
    }
    generator.localities = generator.reserved.clone();
    let private = generator.localities.pop().filter(|_| generator.chance(25));
    let mut text = tables::declarations(generator);
    for _ in 0..generator.number(0..=3) {
        let name = generator.name(Named::Procedure, &generator.procedure_names.clone());
        generator.procedure_names.push(name);
    }
    let names = generator.procedure_names.clone();
    let job_name = generator.chance(40).then(|| generator.name(Named::Procedure, &names));
    generator.procedure_names.extend(job_name.clone());
    let mut procedures: Vec<_> = names.into_iter().map(|name| procedure(generator, name)).collect();
    procedures.extend(job_name.map(|name| job(generator, name)));
    if !procedures.is_empty() {
        text += &format!("let\n{}in\n", procedures.concat());
    }
    text + &nodes(generator, private) + "\n"
}

fn procedure(generator: &mut Generator, name: String) -> String {
    let result = generator.chance(25).then(|| {
        match generator.procedures.iter().find_map(|other| other.result.clone()) {
            Some(types) => generator.schema_of(types),
            None => generator.schema(1..=3),
        }
    });
    let is_recursive = generator.chance(35);
    let procedure = Procedure {
        name,
        is_recursive,
        is_fit_for_blocks: !is_recursive && generator.chance(75),
        parameters: parameters(generator),
        result: result.as_ref().map(|schema| schema.types.clone()),
    };
    let text = definition(generator, &procedure, result, |generator| {
        if is_recursive { recursion(generator, &procedure) } else { generator.steps(1..=3) }
    });
    generator.procedures.push(procedure);
    text
}

/// It recurses through `schedule`, which leaves it fit for a block.
fn job(generator: &mut Generator, name: String) -> String {
    let parameters = parameters(generator);
    let job = Procedure { name, is_recursive: true, is_fit_for_blocks: true, parameters, result: None };
    let text = definition(generator, &job, None, |generator| generator.job_body(&job));
    generator.job = Some(job);
    text
}

fn parameters(generator: &mut Generator) -> Vec<Holds> {
    generator.several(0..=3, |generator| {
        if generator.chance(15) {
            Holds::Rows(generator.schema(1..=2))
        } else {
            Holds::Value(generator.any_type())
        }
    })
}

fn definition(
    generator: &mut Generator,
    procedure: &Procedure,
    result: Option<Schema>,
    body: impl FnOnce(&mut Generator) -> String,
) -> String {
    let context = Context {
        depth: 1,
        repeats: true,
        is_atomic: procedure.is_fit_for_blocks,
        result: procedure.result.clone(),
        ..Context::default()
    };
    let (parameters, body) = generator.within(context, |generator| {
        let all = procedure
            .is_recursive
            .then_some(Holds::Value(INT))
            .into_iter()
            .chain(procedure.parameters.clone());
        let parameter = |holds: Holds| match &holds {
            Holds::Value(ty) => format!("{}: {ty}", generator.bind(holds.clone())),
            Holds::Rows(schema) => format!("{}: table{schema}", generator.bind(holds.clone())),
        };
        let parameters: Vec<_> = all.map(parameter).collect();
        (parameters, body(generator))
    });
    let head = format!(
        "{}{}{}{}",
        if result.is_some() || generator.chance(30) {
            "/// Open to \"callers\" */ outside.\n  pub "
        } else {
            ""
        },
        procedure.name,
        if parameters.is_empty() { String::new() } else { format!("({})", parameters.join(", ")) },
        result.map(|schema| format!(" -> {schema}")).unwrap_or_default(),
    );
    format!("  {head} {}\n      {body}\n", if generator.uses_signs { "≜" } else { "=" })
}

/// The call is in tail position or not, by chance.
fn recursion(generator: &mut Generator, procedure: &Procedure) -> String {
    let rounds = generator.scope[0].name.clone();
    let mut steps = [
        generator.nested(1..=2),
        generator.scoped(|generator| generator.call_with(procedure, Some(format!("{rounds} - 1")))),
    ];
    generator.shuffle(&mut steps);
    format!("if {rounds} > 0 then ({})", steps.join("; "))
}

fn nodes(generator: &mut Generator, private: Option<String>) -> String {
    let mut nodes: Vec<_> =
        generator.localities.clone().iter().map(|locality| tables::tables_at(generator, locality)).collect();
    let Some(private) = private else {
        nodes.extend(processes(generator));
        return nodes.join("\n|| ");
    };
    generator.localities.push(private.clone());
    let new = generator.sign("new");
    let mut inner = vec![tables::tables_at(generator, &private)];
    inner.extend(processes(generator));
    nodes.push(format!("({new} {private}) ({})", inner.join("\n|| ")));
    if generator.chance(40) {
        nodes.push(format!("({new} {private}) {}", tables::tables_at(generator, &private)));
    }
    nodes.push("nil".to_owned());
    nodes.join("\n|| ")
}

/// What may fault or wait on purpose comes last, after the work that shows in the outcome.
fn processes(generator: &mut Generator) -> Vec<String> {
    let mut main = vec![generator.steps(if generator.is_concurrent { 1..=3 } else { 4..=7 })];
    let callable = generator.procedures.clone().into_iter().filter(|procedure| procedure.result.is_none());
    main.extend(callable.map(|procedure| {
        let call = generator.scoped(|generator| generator.call_of(&procedure));
        if procedure.is_fit_for_blocks && generator.chance(30) { block(&call, None) } else { call }
    }));
    if generator.job.is_some() {
        main.push(generator.schedule_and_join());
    }
    let mut others = Vec::new();
    if generator.is_concurrent {
        let mut racers = race::racers(generator);
        if generator.chance(20) {
            racers.extend(generator.scoped(Generator::schedule_racer));
        }
        if generator.chance(25) {
            (main, others) = (Vec::new(), racers);
        } else {
            let spawns: Vec<_> =
                racers.iter().map(|racer| format!("eval({racer})@{}", generator.place())).collect();
            main.push(spawns.join(".\n    "));
        }
    } else {
        main.extend(last_step::last_step(generator));
    }
    others.extend((!main.is_empty()).then(|| main.join(";\n    ")));
    others
        .iter()
        .map(|process| format!("{} ::\n    {process}", generator.pick(&generator.localities.clone())))
        .collect()
}
