//! Each type, tables as parameters and failures, over HTTP and on the command line.

use std::sync::LazyLock;

use serde_json::{Value as Json, json};

use super::harness::Server;
use crate::support::Program;

fn program() -> Program {
    static EXECUTABLE: LazyLock<std::path::PathBuf> =
        LazyLock::new(|| Program::of(include_str!("types.kdb")).executable);
    Program::at(EXECUTABLE.clone())
}

fn arguments() -> Json {
    json!({
        "yes": true, "price": "-1.50", "ratio": 0.1, "day": "2024-02-29", "at": "2024-02-29T13:00:00.25Z",
        "blob": "+/8=", "ratios": [-1.0, 1e100],
    })
}

#[test]
fn values_come_back_in_one_spelling_with_every_digit() {
    let program = program();
    let server = Server::start(&program, &[]);
    assert_eq!(server.call("echo", arguments()), json!([arguments()]));
    let other = r#"{"yes": false, "price": 92233720368547758.07, "ratio": -0, "day": "0001-01-01",
        "at": "9999-12-31 22:59-01:00", "blob": "", "ratios": [2.2250738585072011e-308, 1E+16]}"#;
    assert_eq!(
        server.post("/call/echo", other).is(200).text,
        r#"{"rows":[{"yes":false,"price":"92233720368547758.07","ratio":0.0,"day":"0001-01-01","#.to_owned()
            + r#""at":"9999-12-31T23:59:00Z","blob":"","ratios":[2.225073858507201e-308,1e16]}]}"#
    );
    let maybe = json!({"text": "", "n": null});
    assert_eq!(server.call("maybe", maybe), json!([{"text": "", "n": null, "price": null}]));
    assert_eq!(server.send("POST", "/call/maybe", &[], "").is(200).json()["rows"][0]["text"], Json::Null);

    for (name, value, cause) in [
        ("yes", json!(1), "expected true or false"),
        ("price", json!(1.005), "more places than a Decimal(2)"),
        ("price", json!(null), "found null"),
        ("ratio", json!("1"), "found a string"),
        ("day", json!("2023-02-29"), "not a Date"),
        ("at", json!("2024-02-29T13:00:00.0000001Z"), "not a Time"),
        ("blob", json!("AP8"), "Base64"),
        ("ratios", json!([null]), "found null"),
    ] {
        let mut arguments = arguments();
        arguments[name] = value;
        assert_eq!(server.post("/call/echo", arguments).problem(400, "refused", cause)["parameter"], name);
    }
}

#[test]
fn a_table_is_an_array_of_objects() {
    let program = program();
    let server = Server::start(&program, &[]);
    let good = r#"{"item": "boot", "n": 1}"#;
    for (lines, cause) in [
        (good.to_owned(), "expected an array of objects"),
        (format!(r#"[{good}, ["boot", 1]]"#), "row 2: expected an object, found an array"),
        (r#"[{"item": "boot"}]"#.to_owned(), "row 1: the column `n`, of type Int, is missing"),
        (r#"[{"item": "boot", "n": 1.5}]"#.to_owned(), "row 1: the column `n`: 1.5 is not an Int"),
        (r#"[{"item": "boot", "n": 1, "n": 2}]"#.to_owned(), "`n` is given twice"),
        (r#"[{"item": "boot", "n": 1, "size": 2}]"#.to_owned(), "\"size\" is not a column"),
    ] {
        let problem =
            server.post("/call/order", format!(r#"{{"lines": {lines}}}"#)).problem(400, "refused", cause);
        assert_eq!(problem["parameter"], "lines");
    }
    assert_eq!(server.call("order", json!({"lines": []})), json!([]));
    let lines = json!({"lines": [{"n": 2, "item": "boot"}]});
    assert_eq!(server.call("order", lines), json!([{"receipt": 1, "total": "199.00"}]));
    assert_eq!(server.rows("shop/Stock"), json!([{"item": "boot", "count": 3, "price": "99.50"}]));
    assert_eq!(server.rows("shop/Sales")[0]["note"], Json::Null);
}

#[test]
fn a_failure_has_its_status_its_name_and_its_message() {
    let program = program();
    let server = Server::start(&program, &[]);
    let lines = |item: &str, n: i64| json!({"lines": [{"item": "boot", "n": 1}, {"item": item, "n": n}]});
    let cases = [
        ("order", lines("clog", 1), 404, "NotFound", Some("there is no clog")),
        ("order", lines("boot", 5), 422, "Invalid", None),
        ("list", json!({"item": "boot", "price": 1}), 409, "Duplicate", None),
        ("refuse", json!({"n": 0}), 403, "Forbidden", Some("")),
        ("refuse", json!({"n": 1}), 409, "Conflict", Some("busy")),
        ("refuse", json!({"n": 2}), 422, "Closed", Some("no")),
    ];
    for (procedure, arguments, status, failure, message) in cases {
        let problem = server.post(&format!("/call/{procedure}"), arguments).problem(status, "failed", "");
        assert_eq!(problem["failure"], failure);
        assert!(message.is_none_or(|message| problem["detail"] == message), "{problem}");
        let listed =
            &server.document["paths"][format!("/call/{procedure}")]["post"]["responses"][status.to_string()];
        assert!(listed["description"].as_str().unwrap().contains(failure), "{listed}");
    }
    let duplicate = server.import("/tables/shop/Stock", "item,count,price\nclog,1,1\nboot,1,1\n");
    assert_eq!(duplicate.problem(409, "failed", "key")["failure"], "Duplicate");
    assert_eq!(server.rows("shop/Stock"), json!([{"item": "boot", "count": 5, "price": "99.50"}]));
    assert_eq!(server.metric(r#"kdb_calls_total{outcome="failed",procedure="refuse"}"#), 3.0);
}

#[test]
fn the_document_describes_what_a_call_takes() {
    let program = program();
    let server = Server::start(&program, &[]);
    let allows = |procedure: &str, body: Json| {
        let request = &server.document["paths"][format!("/call/{procedure}")]["post"]["requestBody"];
        jsonschema::draft202012::is_valid(&request["content"]["application/json"]["schema"], &body)
    };
    assert!(allows("echo", arguments()) && !allows("echo", json!({})));
    assert!(allows("maybe", json!({})) && allows("maybe", json!({"n": null, "price": 1.5})));
    assert!(!allows("maybe", json!({"price": "1.005"})));
    assert!(allows("order", json!({"lines": [{"item": "boot", "n": 1}]})));
    assert!(!allows("order", json!({"lines": [{"item": "boot"}]})));
}

#[test]
fn the_command_line_takes_each_type_as_print_writes_it() {
    let program = program();
    let call = |arguments: &[&str]| program.run(&[&["call", "--format", "json"], arguments].concat());
    let echo =
        ["echo", "true", "-1.5", "1e-1", "2024-02-29", "2024-02-29 13:00:00.25", "+/8=", "[1e100, -1]"];
    assert_eq!(call(&echo).ends(0).json(), json!([arguments()]));
    call(&[&echo[..2], &["1.005"], &echo[3..]].concat()).ends(1).says("`price`: \"1.005\" has more places");

    let maybe = |arguments: &[&str]| call(&[&["maybe"], arguments].concat());
    assert_eq!(maybe(&[]).json(), json!([{"text": null, "n": null, "price": null}]));
    assert_eq!(maybe(&["none", "none", "-2"]).json(), json!([{"text": "none", "n": null, "price": "-2.00"}]));
    assert_eq!(maybe(&["--none", "text", "7"]).json(), json!([{"text": null, "n": 7, "price": null}]));
    maybe(&["--none", "size"]).ends(1).says("no optional parameter \"size\"");

    assert_eq!(
        call(&["order", r#"[{"item": "boot", "n": 1}]"#]).json(),
        json!([{"receipt": 1, "total": "99.50"}])
    );
    call(&["order", "boot"]).ends(1).says("is not a table");
    call(&["order", r#"[{"item": "clog", "n": 1}]"#]).ends(4).says("NotFound: there is no clog");
    let listed = program.run(&["call"]).ends(0).out;
    assert!(listed.contains("order(lines: table(item: String, n: Int, note: String?)) ->"), "{listed}");
}

#[test]
fn the_clock_can_be_stopped() {
    let program = program();
    let now = ["--now", "2024-02-29 13:00+01"];
    program.run(&now).prints("2024-02-29T12:00:00Z 1.50 1000.0 none AP8=\n");
    let outcome = program.run(&[&["run", "--json"], &now[..]].concat()).ends(0).json();
    assert_eq!(outcome["printed"], json!([["2024-02-29T12:00:00Z", "1.50", 1000.0, null, "AP8="]]));
    assert_eq!(outcome["tables"]["shop"]["Stock"], json!([["boot", 5, "99.50"]]));
    program
        .run(&[&["call", "clock", "--format", "csv"], &now[..]].concat())
        .prints("at\n2024-02-29T12:00:00Z\n");
    program.run(&["run", "--now", "noon"]).ends(2).says("give a Time");
}

#[test]
fn an_import_that_breaks_a_rule_names_the_file_and_the_rule() {
    let program = program();
    std::fs::write(program.path("stock.csv"), "item,count,price\nclog,1,-2\nmule,-1,2\n").unwrap();
    let refused = program.run(&["import", "Stock@shop", "stock.csv", "--replace", "--data", "data"]).ends(1);
    refused.says("Invalid").says("stock.csv").says("count >= 0");
    program.run(&["export", "Stock@shop", "--data", "data"]).prints("item,count,price\nboot,5,99.50\n");
}
