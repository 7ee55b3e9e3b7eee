//! Folders that earlier releases wrote, or that a backup restores.

use std::fs;

use serde_json::json;

use super::{SHOP, contents, restore};
use crate::support::{Program, root};

#[test]
fn a_folder_in_format_1_opens_with_every_row_and_takes_more() {
    let fixture = root().join("tests/fixtures/format-1");
    let program = Program::of(&fs::read_to_string(fixture.join("spec.kdb")).unwrap());
    restore(&program.path("data"), &contents(&fixture.join("data")));

    let tables = json!({
        "north": {"Stock": [
            ["boot", 5, [9, 40], ["\"\0", "é\n"], "KLD", "vault~1"],
            ["logged", 1, [], [], "Wal", "north"],
        ]},
        "vault~1": {"Stock": [["gold", -i64::MAX, [], [], "Au", "north"]]},
        "kiosk": {"Stock": [["a\0😀", 9_007_199_254_740_993_i64, [1, 1], [""], "X'", "kiosk"]]},
    });
    assert_eq!(program.data(&["run", "--json"]).ends(0).json()["tables"], tables);
    // SQL compares multisets as text, so this fails if their spelling changes.
    program.data(&["call", "sized", "40", "9", "--format", "csv"]).prints("item\nboot\n");
    program.data(&["migrate"]).prints("").says("nothing to migrate");
    program.import("Stock@kiosk", "sock,7,[],[],KLD,north", &[]).ends(0);
    program.data(&["call", "count", "sock", "--at", "kiosk", "--format", "csv"]).prints("n\n7\n");
    program.assert_intact();
    // The first release can still open what this one has written, and what it adds.
    program.data(&["add-locality", "east", "--like", "north"]).ends(0);
    assert_eq!(["kiosk", "east"].map(|name| program.number(name, "PRAGMA user_version")), [1, 1]);
}

#[test]
fn a_folder_in_format_2_opens_with_every_row_and_keeps_its_rules() {
    let program = Program::of(&crate::rules::specification());
    restore(&program.path("data"), &contents(&root().join("tests/fixtures/format-2/data")));

    let sale = json!([
        1,
        "KLD",
        "19.99",
        true,
        0.25,
        "2024-02-29T13:00:00.25Z",
        "t1",
        "AP8=",
        ["0001-01-01", "2024-02-29"]
    ]);
    let tables = json!({"Brands": [["KLD", "1999-12-31"], ["Au", null]], "Sales": [sale]});
    assert_eq!(
        program.data(&["run", "--json"]).ends(0).json()["tables"],
        json!({"north": tables, "old": tables})
    );
    program.data(&["migrate"]).prints("").says("nothing to migrate");
    for (locality, next_key) in [("north", 3), ("old", 41)] {
        let call = |words: &[&str]| {
            program.data(&[&["call"], words, &["--at", locality, "--format", "csv"]].concat())
        };
        // SQL compares the stored forms, so this fails if one of them changes.
        call(&["exact"]).prints("id\n1\n");
        call(&["sell", "kld", "1"]).ends(4).says("foreign(brand)");
        call(&["sell", "KLD", "-1"]).ends(4).says("check(");
        call(&["sell", "Au", "1"]).prints(&format!("id\n{next_key}\n"));
        program.import(&format!("Brands@{locality}"), "name\nAu", &[]).says("key(name)");
    }
    program.assert_intact();
}

#[test]
fn a_copy_that_sqlite_makes_is_a_backup() {
    let shop = Program::of(SHOP);
    shop.import("Stock@north", "boot,5,", &["--replace"]).ends(0);
    let before = shop.data(&["run", "--json"]).ends(0).out;
    fs::create_dir(shop.path("backup")).unwrap();
    for name in shop.localities() {
        let copy = shop.path(&format!("backup/{name}.sqlite"));
        shop.database(&name).execute("VACUUM INTO ?1", [copy.to_str()]).unwrap();
    }
    restore(&shop.path("data"), &contents(&shop.path("backup")));
    shop.data(&["run", "--json"]).prints(&before);
    // The copy has no log, without which a reader would hold writers up.
    assert_eq!(shop.number("north", "SELECT journal_mode = 'wal' FROM pragma_journal_mode"), 1);
}
