//! Localities come and go without a rebuild.

use std::fs;

use serde_json::json;

use super::{MIGRATE, SHOP, SHOP_2, adding, contents, many_rows, numbered, on_data};
use crate::support::{Background, Program, Ran};

#[test]
fn an_added_locality_has_empty_copies_of_the_tables_that_its_model_has_now() {
    let shop = Program::of(SHOP);
    shop.data(&["call", "forget_names"]).ends(0);
    shop.data(&["add-locality", "kiosk", "--like", "north"]).prints("").says("Added 1 locality.");
    shop.data(&["add-locality", "bare"]).ends(0);
    let shown = shop.data(&["show", "--json"]).json();
    assert_eq!(shown["kiosk"], json!({"Kinds": 0, "Pairs": 0, "Secrets": 0, "Sites": 0, "Stock": 0}));
    assert_eq!(shown["bare"], json!({}));
    shop.import("Stock@kiosk", "boot,4,", &[]).ends(0);
    shop.data(&["call", "find", "boot", "--at", "kiosk", "--format", "csv"]).prints("n\n4\n");
}

#[test]
fn one_bad_name_adds_nothing() {
    let shop = Program::of(SHOP);
    shop.data(&["add-locality", &"a".repeat(64)]).ends(0);
    let before = contents(&shop.path("data"));
    for name in ["../out", "a/b", "a\\b", "..", "", "a.b", "a b", "é", "l~1", &"b".repeat(65)] {
        shop.data(&["add-locality", "fine", name]).ends(1).says("a name is 1 to 64 ASCII letters");
    }
    for (name, problem) in
        [("NORTH", "letter case"), ("Fine", "letter case"), ("north", "exists"), ("fine", "twice")]
    {
        shop.data(&["add-locality", "fine", name]).ends(1).says(problem);
    }
    shop.data(&["add-locality", "fine", "--like", "vault~1"]).ends(1).says("no public locality");
    shop.run(&["add-locality", "fine"]).ends(2).says("--data");
    assert!(contents(&shop.path("data")) == before && contents(shop.scratch.path()).is_empty());
}

fn with_256_files(program: &Program, arguments: &[&str]) -> Ran {
    let arguments = on_data(&[arguments, &["--durability", "normal"]].concat());
    Ran::of(&mut program.limited("-n 256", &arguments)).ends(0)
}

#[test]
fn two_thousand_localities_work_with_256_open_files() {
    let (shop, names) = (Program::of(SHOP), numbered("shop", 2000));
    with_256_files(&shop, &adding(&names));
    fs::write(shop.path("sites.csv"), names.join("\n")).unwrap();
    with_256_files(&shop, &["import", "Sites@north", "sites.csv"]);
    with_256_files(&shop, &["call", "stock_all", "3"]);
    with_256_files(&shop, &["call", "count_all", "--format", "csv"])
        .prints(&format!("n\n{}", "3\n".repeat(2000)));
}

#[test]
fn a_migration_covers_more_localities_than_can_be_open() {
    let (shop, names) = (Program::of(SHOP), numbered("shop", 150));
    with_256_files(&shop, &adding(&names));
    let shop = shop.upgraded(SHOP_2);
    with_256_files(&shop, &MIGRATE);
    let shown = with_256_files(&shop, &["show", "--json"]).json();
    assert!(names.iter().all(|name| shown[name]["Offers"] == 0));
}

#[test]
fn a_removed_locality_keeps_its_file_and_never_replaces_an_earlier_one() {
    let shop = Program::of(SHOP);
    for (count, file) in [(1, "kiosk"), (2, "kiosk.2")] {
        shop.data(&["add-locality", "kiosk", "--like", "south"]).ends(0);
        shop.import("Stock@kiosk", format!("boot,{count},"), &[]).ends(0);
        shop.import("Sites@north", "kiosk", &["--replace"]).ends(0);
        shop.data(&["remove-locality", "kiosk"]).ends(2).says("--yes");
        shop.data(&["remove-locality", "kiosk", "--yes"]).prints("").says(&format!("removed/{file}.sqlite"));
    }
    assert_eq!(shop.stored("Stock", "removed/kiosk"), json!([["boot", 1, ""]]));
    assert_eq!(shop.stored("Stock", "removed/kiosk.2"), json!([["boot", 2, ""]]));
    assert_eq!(shop.localities(), ["north", "south", "vault~1"]);
    shop.data(&["call", "stock_all", "1"]).ends(3).says("the table Stock@kiosk to exist");
    shop.data(&["remove-locality", "kiosk", "--yes"]).ends(1).says("no public locality");
    shop.data(&["remove-locality", "north", "--yes"]).ends(1).says("the specification names it");
}

#[test]
fn a_removal_takes_along_the_rows_that_were_only_in_the_log() {
    let shop = Program::of(SHOP);
    shop.data(&["add-locality", "kiosk", "--like", "south"]).ends(0);
    shop.import("Stock@kiosk", many_rows(30_000), &[]).ends(0);
    // A stalled reader keeps what is written next in the log.
    let mut export = Background::start(&mut shop.command(&on_data(&["export", "Stock@kiosk"])));
    export.line();
    shop.import("Stock@kiosk", "boot,1,", &[]).ends(0);
    // The reader keeps the last row in the log for as long as it likes, as Litestream does.
    shop.data(&["remove-locality", "kiosk", "--yes"]).ends(0);
    assert!(contents(&shop.path("data")).keys().all(|name| !name.to_str().unwrap().contains("kiosk")));
    assert_eq!(export.finish().ends(0).out.lines().count(), 30_000);
    assert_eq!(shop.number("removed/kiosk", "SELECT count(*) FROM Stock"), 30_001);
}

#[test]
fn a_block_may_try_to_write_at_any_number_of_localities_and_succeed_at_64() {
    let sweep = Program::of(
        "table Jobs(n: Int)
         let pub clear(sites: table(site: Loc), n: Int) = atomic(foreach(sites, {!site}, {site}): delete(Jobs@site, {n}))
             pub fill(sites: table(site: Loc), n: Int) = foreach(sites, {!site}): insert((n), Jobs@site)
         in north :: table Jobs {} || south :: table Jobs {}",
    );
    let names = numbered("shop", 150);
    with_256_files(&sweep, &adding(&names));
    let call = |procedure: &str, sites: usize, n: usize| {
        let sites =
            serde_json::Value::from_iter(names[..sites].iter().map(|site| serde_json::json!({"site": site})));
        let arguments = ["call", procedure, &sites.to_string(), &n.to_string()];
        Ran::of(&mut sweep.limited("-n 256", &on_data(&arguments)))
    };
    for n in [64, 65, 150] {
        call("fill", n, n).ends(0);
    }
    call("clear", 150, 64).ends(0);
    for n in [65, 150] {
        call("clear", 150, n).ends(4).says("more than the limit of 64 localities");
    }
    assert!(names[..64].iter().all(|name| sweep.number(name, "SELECT sum(n) FROM Jobs") == 65 + 150));
}
