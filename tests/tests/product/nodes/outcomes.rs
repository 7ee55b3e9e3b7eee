//! A net with each locality on a node of its own ends as it may on one machine.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use kdb_tests::generate;
use kdbc::cli::generated::net_module;
use rusqlite::types::Value as Stored;
use serde_json::{Value as Json, json};

use super::cluster::{Cluster, processes};
use super::nats::{self, JETSTREAM};
use crate::agreement::{NETS_IN_ONE_BUILD, Net, build_all, prepare};
use crate::service::harness::Server;
use crate::support::{Program, bundle, canonical, checked, corpus, root};

#[test]
fn each_case_with_several_localities_ends_in_an_outcome_that_it_allows() {
    let cases = corpus().into_iter().map(|case| case.with_extension("json")).filter(|path| path.exists());
    let read = |path: PathBuf| {
        let outcomes = serde_json::from_slice::<Json>(&fs::read(&path).unwrap()).unwrap()["outcomes"].take();
        let outcomes = outcomes.as_array()?.clone();
        (localities(outcomes.first()?).len() > 1).then(|| (path.with_extension("kdb"), outcomes))
    };
    let cases: Vec<_> = cases.filter_map(read).collect();
    assert!(cases.len() >= 18);
    let text = |path: &Path| fs::read_to_string(path).unwrap();
    let executable = bundle((0..).zip(&cases).map(|(number, (path, _))| (number, module(&text(path)))));
    for (number, (path, outcomes)) in (0..).zip(&cases) {
        check(&executable, number, outcomes, &path.display().to_string());
    }
}

/// `KDB_TEST_NETS` makes the run long, as for the agreement on one machine, whose first program it shares.
#[test]
fn each_generated_net_with_several_localities_ends_in_an_outcome_that_explore_finds() {
    let seeds: Vec<_> = generate::seeds(NETS_IN_ONE_BUILD as u64).collect();
    let mut compared = 0;
    for batch in seeds.chunks(NETS_IN_ONE_BUILD) {
        let nets: Vec<_> = batch.iter().map(|seed| prepare(*seed)).collect();
        let executable = build_all(&nets);
        // The clock of a service cannot be stopped.
        let has_fixed_outcomes = |net: &&Net| {
            net.allowed.complete
                && !net.allowed.overflow_is_open
                && !generate::net(net.seed).contains("now()")
        };
        for net in nets.iter().filter(has_fixed_outcomes) {
            // A fault ends a whole run, but only its own process in a service.
            let outcomes = &net.allowed.outcomes;
            if outcomes.iter().all(|outcome| outcome["status"] != "fault" && localities(outcome).len() > 1)
                && !outcomes.is_empty()
            {
                check(
                    &executable,
                    net.seed,
                    outcomes,
                    &format!("KDB_TEST_SEED={} KDB_TEST_NETS=1", net.seed),
                );
                compared += 1;
            }
        }
    }
    println!("{compared} nets compared across nodes");
    assert!(compared >= seeds.len() / 5, "only {compared} nets were compared");
}

#[test]
fn the_case_study_gives_the_papers_answer_with_the_office_and_the_shops_apart() {
    let program = Program::of(&fs::read_to_string(root().join("examples/stores.kdb")).unwrap());
    let cluster = Cluster { nats: nats::server(|_| JETSTREAM.to_owned()), program, prefix: Vec::new() };
    let _nodes = [
        cluster.node("office"),
        cluster.node("shop1"),
        cluster.start("rest", "--host shop2,shop3,shop4,shop5"),
    ];
    crate::support::eventually("the report is printed", || cluster.printed("office").lines().count() == 3);
    assert_eq!(cluster.printed("office"), "Shop1 12\nShop2 53\nShop3 3\n");
    assert_eq!((cluster.files("office"), cluster.files("rest").len()), (vec!["office".to_owned()], 4));
}

fn module(text: &str) -> String {
    let (source, spec) = checked("case", text);
    net_module(&source, &spec, &[])
}

fn localities(outcome: &Json) -> Vec<&str> {
    outcome["tables"].as_object().unwrap().keys().map(String::as_str).collect()
}

fn cluster_of(executable: &Path, number: u64) -> Cluster {
    let nats = nats::server(|_| JETSTREAM.to_owned());
    Cluster { nats, program: Program::at(executable.to_owned()), prefix: vec![number.to_string()] }
}

fn check(executable: &Path, number: u64, outcomes: &[Json], name: &str) {
    let (cluster, names) = (cluster_of(executable, number), localities(&outcomes[0]));
    // Together, so that the processes race.
    let start = |name: &str| cluster.start(name, &format!("--host {name} --durability normal"));
    let nodes: Vec<_> = std::thread::scope(|scope| {
        let starting: Vec<_> = names.iter().map(|name| scope.spawn(|| start(name))).collect();
        starting.into_iter().map(|node| node.join().unwrap()).collect()
    });
    let allowed: Vec<_> = outcomes.iter().map(comparable).collect();
    // Nodes report no deadlock, so the end is a state that is allowed and stays.
    let (deadline, mut before) = (Instant::now() + Duration::from_secs(60), None);
    loop {
        let now = is_quiet(&nodes).then(|| observe(&cluster, &names, &nodes));
        if now == before && now.as_ref().is_some_and(|outcome| allowed.contains(outcome)) {
            return;
        }
        let state =
            || nodes.iter().map(|node| format!("{}\n{}", processes(node), node.log())).collect::<String>();
        assert!(Instant::now() < deadline, "{name} ends in {now:?}, not in {}\n{}", json!(allowed), state());
        before = now;
        std::thread::sleep(Duration::from_millis(40));
    }
}

fn is_quiet(nodes: &[Server]) -> bool {
    let waits_for_good = |process: &Json| {
        process["waits_for"]
            .as_str()
            .is_some_and(|what| what.starts_with("a row") || what.starts_with("the table"))
    };
    nodes.iter().all(|node| {
        processes(node)["processes"].as_array().unwrap().iter().all(waits_for_good)
            && node.metric("kdb_node_outboxes") == 0.0
    })
}

fn observe(cluster: &Cluster, names: &[&str], nodes: &[Server]) -> Json {
    let any = |member: &str| nodes.iter().any(|node| processes(node)[member] != json!([]));
    let status = if any("faults") {
        "fault"
    } else if any("processes") {
        "deadlock"
    } else {
        "done"
    };
    let tables: serde_json::Map<_, _> =
        names.iter().map(|name| (name.to_string(), tables(cluster, name))).collect();
    let mut outcome = canonical(json!({"status": status, "printed": [], "tables": tables}));
    outcome["printed"] = lines(&names.iter().map(|name| cluster.printed(name)).collect::<String>());
    outcome
}

fn tables(cluster: &Cluster, locality: &str) -> Json {
    let database = cluster.database(locality, locality);
    let query = |sql: &str| -> Vec<Vec<Stored>> {
        let mut statement = database.prepare(sql).unwrap();
        let width = statement.column_count();
        statement
            .query_map([], |row| (0..width).map(|column| row.get(column)).collect())
            .unwrap()
            .map(Result::unwrap)
            .collect()
    };
    database.execute_batch("BEGIN").unwrap();
    let mut tables = json!({});
    for entry in query("SELECT name, columns FROM _kdb_tables") {
        let [Stored::Text(name), Stored::Text(record)] = &entry[..] else { panic!("{entry:?}") };
        let record: Json = serde_json::from_str(record).unwrap();
        let columns = record.get("columns").unwrap_or(&record).as_array().unwrap();
        let sql_name = record["sql_name"].as_str().unwrap_or(name).replace('"', "\"\"");
        let value = |(cell, column): (Stored, &Json)| json_form(cell, column[1].as_str().unwrap());
        let rows = query(&format!("SELECT * FROM \"{sql_name}\"")).into_iter();
        tables[name] = rows.map(|row| row.into_iter().zip(columns).map(value).collect::<Json>()).collect();
    }
    tables
}

/// Reads a stored value as `docs/data.md` describes it.
fn json_form(cell: Stored, ty: &str) -> Json {
    let ty = ty.trim_end_matches('?');
    let places = ty.strip_prefix("Decimal(").and_then(|rest| rest.strip_suffix(')')?.parse::<usize>().ok());
    match (cell, places) {
        (Stored::Null, _) => Json::Null,
        (Stored::Integer(number), _) if ty == "Bool" => json!(number == 1),
        (Stored::Integer(number), _) => json!(number),
        (Stored::Real(number), Some(places)) => {
            let mut decimal: kdb_runtime::Decimal = number.to_string().parse().unwrap();
            decimal.rescale(places as u32);
            json!(decimal.to_string())
        }
        (Stored::Real(number), None) => json!(number),
        (Stored::Text(text), _) if ty.ends_with("mset") => serde_json::from_str(&text).unwrap(),
        (Stored::Text(text), _) if ty == "Time" => json!(text.replace(' ', "T") + "Z"),
        (Stored::Text(text), _) => json!(text),
        (Stored::Blob(bytes), _) => json!(kdb_runtime::Value::Bytes(bytes).to_string()),
    }
}

/// Each node prints on its own, so lines have no order. JSON does not say which texts `print` would quote.
fn lines(text: &str) -> Json {
    let mut lines: Vec<_> = text.split_terminator('\n').map(|line| line.replace('"', "")).collect();
    lines.sort();
    json!(lines)
}

fn comparable(outcome: &Json) -> Json {
    let element = |value: &Json| match value {
        Json::Null => "none".to_owned(),
        Json::Number(number) if number.is_f64() => format!("{:?}", number.as_f64().unwrap()),
        other => other.to_string(),
    };
    let show = |value: &Json| match value {
        Json::String(text) => text.clone(),
        Json::Array(elements) => {
            format!("{{{}}}", elements.iter().map(element).collect::<Vec<_>>().join(", "))
        }
        other => element(other),
    };
    let line =
        |values: &Json| values.as_array().unwrap().iter().map(show).collect::<Vec<_>>().join(" ") + "\n";
    let mut outcome = canonical(outcome.clone());
    outcome["printed"] = lines(&outcome["printed"].as_array().unwrap().iter().map(line).collect::<String>());
    outcome
}
