//! Files that are missing, restored, rebuilt or copied by hand, and `verify`.

use std::fs;

use serde_json::json;

use super::{SHOP, contents, restore};
use crate::support::{Program, root};

#[test]
fn a_missing_file_is_never_made_again_in_silence() {
    let shop = Program::of(SHOP);
    shop.data(&["add-locality", "kiosk", "--like", "north"]).ends(0);
    shop.import("Stock@north", "boot,5,", &["--replace"]).ends(0);
    fs::rename(shop.path("data/north.sqlite"), shop.path("away")).unwrap();
    fs::remove_file(shop.path("data/kiosk.sqlite")).unwrap();

    shop.data(&["call", "find", "boot"])
        .ends(4)
        .says("`north` is out of service")
        .says("restore it")
        .says("add-locality north --afresh");
    shop.data(&["call", "find", "mule", "--at", "south", "--format", "csv"])
        .prints("n\n2\n")
        .says("warning: ");
    for command in [&["export", "Stock@north"][..], &["migrate"], &["show"], &["run", "--json"]] {
        shop.data(command).ends(1).says("north.sqlite`: the file is missing");
    }
    assert_eq!(shop.data(&["show", "--json"]).json()["south"], json!({"Stock": 1}));
    shop.data(&["add-locality", "kiosk"]).ends(1).says("--afresh");
    assert_eq!(shop.localities(), ["south", "vault~1"]);

    fs::copy(shop.path("away"), shop.path("data/north.sqlite")).unwrap();
    shop.data(&["remove-locality", "kiosk", "--yes"]).ends(0).says("was missing");
    assert_eq!(shop.data(&["call", "find", "boot", "--format", "csv"]).prints("n\n5\n").err, "");
    shop.data(&["add-locality", "north", "--afresh"]).ends(1).says("its file opens");

    fs::write(shop.path("data/north.sqlite"), "damaged").unwrap();
    shop.data(&["add-locality", "north", "--afresh"]).ends(0).says("removed/north.sqlite");
    assert_eq!(shop.stored("Stock", "north"), json!([["clog", 1, "first"]]));
    assert_eq!(fs::read(shop.path("data/removed/north.sqlite")).unwrap(), b"damaged");
}

#[test]
fn a_folder_without_a_manifest_or_with_a_damaged_one_gains_one() {
    let fixture = root().join("tests/fixtures/format-1");
    let program = Program::of(&fs::read_to_string(fixture.join("spec.kdb")).unwrap());
    for manifest in [None, Some("damaged ".repeat(100))] {
        restore(&program.path("data"), &contents(&fixture.join("data")));
        manifest.inspect(|bytes| fs::write(program.path("data/kdb.manifest"), bytes).unwrap());
        program.data(&["run"]).ends(0);
        fs::remove_file(program.path("data/kiosk.sqlite")).unwrap();
        program.data(&["run"]).ends(0).says("`kiosk` is out of service");
    }
}

#[test]
fn a_file_without_the_marks_that_a_dump_drops_opens() {
    for (format, specification) in [(1, SHOP.to_owned()), (2, crate::rules::specification())] {
        let shop = Program::of(&specification);
        let before = shop.data(&["run", "--json"]).ends(0).out;
        let dropped = "PRAGMA journal_mode = DELETE; PRAGMA application_id = 0; PRAGMA user_version = 0";
        shop.database("north").execute_batch(dropped).unwrap();
        shop.data(&["show"]).ends(0);
        shop.data(&["run", "--json"]).prints(&before);
        assert_eq!(shop.number("north", "PRAGMA user_version"), format);
        assert_eq!(shop.number("north", "PRAGMA application_id"), 0x4B6C_4442);
    }
}

#[test]
fn a_copy_in_the_folder_is_a_warning_and_its_advice_makes_a_clone() {
    let shop = Program::of(SHOP);
    shop.data(&["run"]).ends(0);
    fs::copy(shop.path("data/north.sqlite"), shop.path("data/north-backup.sqlite")).unwrap();
    shop.data(&["run"]).ends(0).says("`north.sqlite` and `north-backup.sqlite` are copies").says("`adopt`");
    shop.data(&["remove-locality", "north-backup", "--yes"]).ends(0);
    shop.data(&["adopt", "east", "data/removed/north-backup.sqlite"]).ends(0);
    assert_eq!(shop.data(&["run"]).ends(0).err, "");
    assert_eq!(shop.stored("Stock", "east"), shop.stored("Stock", "north"));
}

#[test]
fn verify_names_all_that_is_wrong() {
    let shop = Program::of(&crate::rules::specification());
    restore(&shop.path("data"), &contents(&root().join("tests/fixtures/format-2/data")));
    shop.data(&["add-locality", "gone", "torn", "--like", "north"]).ends(0);
    shop.data(&["verify"]).prints("").says("Verified 4 localities");

    let changes = "PRAGMA foreign_keys = OFF; UPDATE \"Sales 2024\" SET \"Total €\" = -1, brand = 'Nobody';
        UPDATE Brands SET since = 'soon';
        WITH RECURSIVE n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n WHERE i < 103) INSERT INTO Brands SELECT i, '2024-01-01 00:00' FROM n";
    shop.database("north").execute_batch(changes).unwrap();
    fs::remove_file(shop.path("data/gone.sqlite")).unwrap();
    let mut torn = fs::read(shop.path("data/torn.sqlite")).unwrap();
    let last_page = torn.len() - 4096;
    torn[last_page..].fill(0xAA);
    fs::write(shop.path("data/torn.sqlite"), torn).unwrap();
    fs::copy(shop.path("data/old.sqlite"), shop.path("data/twin.sqlite")).unwrap();

    let before = contents(&shop.path("data"));
    let found = shop.data(&["verify"]).ends(1).says("in 5 localities").out;
    for line in [
        "north: row 1 of Brands, column `since`: \"soon\" is not a Date?",
        "north: 5 more rows with such a value in Brands.since",
        "breaks the rule `foreign(brand) -> Brands`",
        "breaks the rule `check({!total}, total >= 0)`",
        "gone: `data/gone.sqlite`: the file is missing",
        "torn: ",
        "twin: `old.sqlite` and `twin.sqlite` are copies",
    ] {
        assert!(found.contains(line), "{line}\n{found}");
    }
    assert!(!found.contains("\nold: ") && contents(&shop.path("data")) == before, "{found}");
}
