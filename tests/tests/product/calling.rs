//! A program's `call` command.

use serde_json::json;

use crate::support::{Background, Program, eventually};

const SHOP: &str = r#"
    table Log(n: Int)
    let
      /// Gives back what it gets.
      /// Exactly.
      pub echo(n: Int, s: String, i: Id, l: Loc, m: String mset) -> (n: Int, s: String, i: Id, l: Loc, m: String mset) =
        print("echoing").emit(n, s, i, l, m)
      pub where -> (site: Loc) = emit(self)
      pub later = eval(insert((1), Log@first))@second
      pub half -> (n: Int) = emit(1).assert(false)
      pub flood -> (n: Int) = eval(insert((2), Log@first))@first.atomic(many)@first
      hidden = nil
    in (new secret) secret :: hidden || first :: table Log {} | print("the net's own") || second :: nil
"#;

fn shop() -> Program {
    let many = "foreach(table (Int) {(0), (1), (2), (3), (4), (5), (6), (7), (8), (9)}, !X, true, {}): ";
    let loops: String = ["a", "b", "c", "d", "e"].map(|name| many.replace('X', name)).concat();
    Program::of(&SHOP.replace("many", &format!("insert((3), Log@first).{loops}emit(a)")))
}

#[test]
fn without_a_name_it_lists_the_procedures() {
    insta::assert_snapshot!(shop().run(&["call"]).ends(0).out, @r"
    echo(n: Int, s: String, i: Id, l: Loc, m: String mset) -> (n: Int, s: String, i: Id, l: Loc, m: String mset)
        Gives back what it gets.
        Exactly.
    where() -> (site: Loc)
    later()
    half() -> (n: Int)
    flood() -> (n: Int)
    ");
}

#[test]
fn rows_come_as_a_table_csv_or_json() {
    let program = shop();
    let echo = |format| {
        program.run(&[
            "call",
            "echo",
            "-9223372036854775808",
            "a,\"\x1b",
            "Red",
            "second",
            r#"["z", "y"]"#,
            "--format",
            format,
        ])
    };
    let ran = echo("json").ends(0);
    assert_eq!(ran.err, "echoing\n");
    assert_eq!(
        ran.json(),
        json!([{"n": i64::MIN, "s": "a,\"\x1b", "i": "Red", "l": "second", "m": ["y", "z"]}])
    );
    assert_eq!(
        echo("csv").ends(0).out.lines().collect::<Vec<_>>(),
        ["n,s,i,l,m", "-9223372036854775808,\"a,\"\"\x1b\",Red,second,\"[\"\"y\"\",\"\"z\"\"]\""]
    );
    insta::assert_snapshot!(echo("table").ends(0).out);
}

#[test]
fn a_wrong_argument_is_refused_by_name_before_anything_runs() {
    let program = shop();
    let good = ["1", "s", "Red", "first", "[]"];
    for (position, name, wrong) in [
        (0, "n", "1.5"),
        (0, "n", "9223372036854775808"),
        (2, "i", "red"),
        (3, "l", "third"),
        (3, "l", "secret~1"),
        (4, "m", "[1]"),
        (4, "m", "a"),
    ] {
        let mut arguments = good;
        arguments[position] = wrong;
        let ran = program
            .run(&[&["call", "echo"], &arguments[..]].concat())
            .ends(1)
            .says(&format!("the parameter `{name}`"));
        assert!(ran.out.is_empty() && !ran.err.contains("echoing"), "{ran:?}");
    }
    program.run(&["call", "echo", "1"]).ends(1).says("the parameter `s` has no argument");
    program.run(&["call", "where", "1"]).ends(1).says("takes 0 arguments");
    program.run(&["call", "hidden"]).ends(1).says("no `pub` procedure \"hidden\"");
    program.run(&["call", "where", "--at", "secret~1"]).ends(1).says("no public locality");
    program.run(&["call", "where", "--format", "xml"]).ends(2);
    program.run(&["show"]).ends(2).says("--data");
}

#[test]
fn it_runs_at_the_first_public_locality_and_waits_for_what_it_spawns() {
    let program = shop();
    assert_eq!(program.run(&["call", "where", "--format", "json"]).json(), json!([{"site": "first"}]));
    assert_eq!(
        program.run(&["call", "where", "--format", "json", "--at", "second"]).json(),
        json!([{"site": "second"}])
    );
    assert_eq!(program.run(&["--data", "data", "call", "later"]).prints("").err, "");
    assert_eq!(program.number("first", "SELECT count(*) FROM Log"), 1);
    assert_eq!(program.run(&["call", "half", "--format", "json"]).ends(4).json(), json!([{"n": 1}]));
}

#[test]
fn a_slow_reader_holds_up_no_locality() {
    let program = shop();
    let running =
        Background::start(&mut program.command(&["call", "flood", "--format", "json", "--data", "data"]));
    let logged = || program.run(&["show", "--json", "--data", "data"]).out.contains("\"Log\":2");
    eventually("both writes are committed, with nothing read yet", logged);
    assert_eq!(running.finish().ends(0).json().as_array().unwrap().len(), 100_000);
}
