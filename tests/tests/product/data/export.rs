//! An export comes back through `import` exactly.

use serde_json::{Value as Json, json};

use super::{SHOP, many_rows, on_data};
use crate::support::{Background, Program};

pub(super) fn awkward_text(random: &mut fastrand::Rng) -> String {
    let pieces = [
        "\"", "'", ",", ";", "|", "\t", "\n", "\r", "\r\n", "\0", " ", "\u{A0}", "\u{FEFF}", "\\", "=", "+",
        "-", "@", "#", "[", "{", "a", "é", "😀", "007", "name", "city", "sep=", "\u{1a}",
    ];
    (0..random.usize(..5)).map(|_| *random.choice(&pieces).unwrap()).collect()
}

#[test]
fn every_format_round_trips() {
    let shop = Program::of(SHOP);
    let mut random = fastrand::Rng::with_seed(1);
    let mut text = || awkward_text(&mut random);
    let numbers = [0, -1, i64::MIN, i64::MAX, (1 << 53) + 1];
    shop.run(&["add-locality", "--data", "data", "--", "-A1"]).ends(0);
    let tables: [(&str, Json); 4] = [
        ("Names", (0..2000).map(|_| json!([text()])).collect()),
        ("Pairs", (0..2000).map(|_| json!([text(), text()])).collect()),
        ("Stock", (0..500).map(|n| json!([text(), numbers[n % 5], text()])).collect()),
        ("Kinds", (0..500).map(|n| json!([[text(), text()], numbers[..n % 6], "X'", "-A1"])).collect()),
    ];
    for (table, rows) in tables {
        let place = format!("{table}@north");
        shop.import(&place, rows.to_string(), &["--replace"]).ends(0);
        let stored = shop.stored(table, "north");
        assert!(table == "Kinds" || stored == rows, "{table}");
        let choices: [(&[&str], &[&str]); 6] = [
            (&[], &[]),
            (&["--bom"], &[]),
            (&["--no-formula-guard"], &["--no-formula-guard"]),
            (&["--format", "tsv"], &[]),
            (&["--format", "json"], &[]),
            (&["--format", "jsonl"], &[]),
        ];
        for (exporting, importing) in choices {
            let exported = shop.data(&[&["export", &place], exporting].concat()).ends(0).out;
            shop.import(&place, exported, &[importing, &["--replace"]].concat()).ends(0);
            assert!(shop.stored(table, "north") == stored, "{table} {exporting:?}");
        }
    }
}

#[test]
fn csv_quotes_empty_strings_and_guards_formulas_as_call_does() {
    let shop = Program::of(SHOP);
    shop.import("Names@north", r#"[[""], ["=1+1"], ["'=1"], ["'tis"], ["-a,b"], [" x"], ["@a"]]"#, &[])
        .ends(0);
    let guarded = "name\n\"\"\n'=1+1\n''=1\n'tis\n\"'-a,b\"\n\" x\"\n'@a\n";
    shop.data(&["export", "Names@north"]).prints(guarded);
    shop.data(&["call", "names", "--format", "csv"]).prints(guarded);
    shop.data(&["export", "Names@north", "--no-formula-guard"])
        .prints("name\n\"\"\n=1+1\n'=1\n'tis\n\"-a,b\"\n\" x\"\n@a\n");
    shop.data(&["export", "Stock@north", "--format", "json"])
        .prints("[\n  {\"item\": \"clog\", \"in_stock\": 1, \"note\": \"first\"}\n]\n");
    shop.data(&["export", "Pairs@north", "--format", "json"]).prints("[]\n");
    shop.data(&["export", "Pairs@north"]).prints("name,city\n");
    shop.data(&["export", "Pairs@north", "--format", "jsonl"]).prints("");
    shop.import("Names@north", "", &["--format", "jsonl"]).ends(0).says("0 rows");
    shop.import("Names@north", "", &["--format", "jsonl", "--replace"]).ends(1).says("is empty");
}

#[test]
fn a_private_locality_cannot_be_named_or_come_back() {
    let shop = Program::of(SHOP);
    shop.data(&["export", "Stock@north"]).ends(1).says("no data folder");
    shop.data(&["run"]).ends(0);
    let exported = shop.data(&["export", "Secrets@north"]).prints("site\nvault~1\n").out;
    shop.import("Secrets@north", exported, &[]).ends(1).says("no public locality \"vault~1\"");
    for place in ["Stock@vault~1", "Stock@../data/north", "Stock@"] {
        shop.data(&["export", place]).ends(1).says("no public locality");
    }
    shop.data(&["export", "Names@south"]).ends(1).says("which has Stock");
}

#[test]
fn an_export_sees_one_moment_and_holds_up_no_writer() {
    let shop = Program::of(SHOP);
    let rows = many_rows(30_000);
    shop.import("Stock@north", &rows, &["--replace"]).ends(0);
    // Its output is more than a pipe holds, so it stalls until the test reads on.
    let mut export = Background::start(&mut shop.command(&on_data(&["export", "Stock@north"])));
    let header = export.line();
    shop.import("Stock@north", "boot,1,", &["--replace"]).ends(0);
    assert!(header + &export.finish().ends(0).out == rows);
    assert_eq!(shop.stored("Stock", "north"), json!([["boot", 1, ""]]));
}

#[test]
fn a_closed_pipe_ends_an_export_quietly() {
    let shop = Program::of(SHOP);
    shop.import("Stock@north", many_rows(30_000), &[]).ends(0);
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let ended = shop.command(&on_data(&["export", "Stock@north"])).stdout(writer).output().unwrap();
    assert_eq!((ended.status.code(), ended.stderr), (Some(0), Vec::new()));
}
