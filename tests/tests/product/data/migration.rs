//! A folder follows its specification's schemas, and loses nothing without a flag.

use std::fs;
use std::process::Command;

use serde_json::json;

use super::{MIGRATE, SHOP, SHOP_2, contents, on_data};
use crate::support::{Background, Program, Ran, eventually};

/// Changes the type of a column of `SHOP`, and the case of a name, and adds columns that hold names.
const SHOP_3: &str = "
table Stock(Item: String, in_stock: String, note: String)
table Names(name: String, owner': Loc, kind: Id)
north :: table Stock {} | table Names {} || east :: table Names {}
";

/// A folder of `SHOP` with an added locality, under the program `next`.
fn outdated(next: &str) -> Program {
    let shop = Program::of(SHOP);
    shop.data(&["add-locality", "kiosk", "--like", "north"]).ends(0);
    shop.import("Stock@kiosk", "sock,9,b\nboot,8,a\nsock,9,b", &[]).ends(0);
    shop.import("Pairs@north", "name,city\nAnn,Oslo", &[]).ends(0);
    shop.import("Names@north", "name\nAnn", &[]).ends(0);
    shop.upgraded(next)
}

#[test]
fn every_other_command_refuses_changed_schemas() {
    let shop = outdated(SHOP_2);
    let before = contents(&shop.path("data"));
    let commands: [&[&str]; 7] = [
        &["run"],
        &["call", "find", "boot"],
        &["show"],
        &["export", "Stock@north"],
        &["import", "Stock@north", "input"],
        &["add-locality", "east"],
        &["remove-locality", "kiosk", "--yes"],
    ];
    for command in commands {
        shop.data(command)
            .ends(1)
            .says("stored:  Stock(item: String, in_stock: Int, note: String)")
            .says("program: Stock(count: Int, item: String, sizes: Int mset)")
            .says("--rename Stock.in_stock=count --drop Stock.note --default 'Stock.sizes=[]'");
    }
    assert!(contents(&shop.path("data")) == before);
}

#[test]
fn the_suggested_command_settles_it_when_pasted_into_a_shell() {
    for next in [SHOP_2, SHOP_3] {
        let shop = outdated(next);
        let refusal = shop.data(&["run"]).ends(1).err;
        let arguments = refusal.lines().find_map(|line| line.strip_prefix("  test ")).unwrap();
        Ran::of(Command::new("sh").args(["-c", &format!("\"$0\" {arguments}")]).arg(&shop.executable))
            .ends(0);
        shop.data(&["run"]).ends(0);
    }
}

#[test]
fn one_command_migrates_every_locality_as_its_dry_run_said() {
    let shop = outdated(SHOP_2);
    let before = contents(&shop.path("data"));
    let plan = shop.data(&[&MIGRATE[..], &["--dry-run"]].concat()).ends(0).out;
    insta::assert_snapshot!(plan);
    assert!(contents(&shop.path("data")) == before);

    shop.data(&MIGRATE).prints(&plan);
    let sizes = "[38,40]";
    assert_eq!(
        shop.stored("Stock", "kiosk"),
        json!([[9, "sock", sizes], [8, "boot", sizes], [9, "sock", sizes]])
    );
    assert_eq!(shop.stored("Stock", "vault~1"), json!([[3, "gold", sizes]]));
    assert_eq!(shop.stored("Pairs", "north"), json!([["Oslo", "Ann"]]));
    assert_eq!((shop.stored("Offers", "north"), shop.stored("Offers", "kiosk")), (json!([[10]]), json!([])));
    assert_eq!(shop.number("kiosk", "SELECT count(*) FROM pragma_index_list('Stock')"), 1);
    shop.data(&["export", "Names@north"]).prints("name\nAnn\n");
    shop.data(&["call", "find", "boot", "--at", "kiosk", "--format", "csv"]).prints("n\n8\n");
    shop.assert_intact();

    let after = contents(&shop.path("data"));
    shop.data(&MIGRATE).ends(0).says("nothing to migrate");
    assert!(contents(&shop.path("data")) == after);
}

#[test]
fn nothing_is_dropped_or_guessed_without_a_flag() {
    let shop = outdated(SHOP_3);
    let before = contents(&shop.path("data"));
    let cases: [(&[&str], i32, &str); 12] = [
        (&[], 1, "Stock.in_stock changes its type from Int to String"),
        (&["--default", "Stock.in_stock=0"], 1, "its values would be lost"),
        (&["--drop", "Stock.in_stock"], 1, "Stock.in_stock would have no values"),
        (&["--rename", "Stock.item=note"], 1, "the values of Stock.note would be lost"),
        (&["--rename", "Stock.in_stock=note"], 1, "has the type Int, and `note` has the type String"),
        (&["--rename", "Stock.item=in_stock", "--rename", "Stock.note=in_stock"], 1, "contradicts"),
        (&["--rename", "Stock.note=in_stock", "--drop", "Stock.note"], 1, "contradicts"),
        (&["--drop", "Stock.nose"], 1, "has no such column"),
        (&["--drop", "Stok.note"], 1, "no table \"Stok\""),
        (&["--default", "Names.owner'=vault~1"], 1, "no public locality"),
        (&["--default", "Names.kind=lower"], 1, "is not an Id"),
        (&["--default", "kind=X"], 2, "a table and a `.`"),
    ];
    for (flags, status, message) in cases {
        shop.data(&[&["migrate"], flags].concat()).ends(status).says(message);
    }
    assert!(contents(&shop.path("data")) == before);

    let flags = "migrate --drop Stock.in_stock --rename Stock.note=in_stock --default Stock.note=');-- \
                 --default Names.owner'=east --default Names.kind=Person";
    shop.data(&flags.split(' ').collect::<Vec<_>>()).ends(0);
    assert_eq!(shop.stored("Stock", "north"), json!([["clog", "first", "');--"]]));
    assert_eq!(shop.stored("Names", "north"), json!([["Ann", "east", "Person"]]));
}

#[test]
fn a_half_migrated_folder_is_refused_by_both_programs_until_a_second_run() {
    let shop = outdated(SHOP_2);
    let kiosk = fs::read(shop.path("data/kiosk.sqlite")).unwrap();
    shop.data(&MIGRATE).ends(0);
    fs::write(shop.path("data/kiosk.sqlite"), kiosk).unwrap();
    shop.data(&["show"]).ends(1).says("at kiosk:");
    let shop = shop.upgraded(SHOP);
    shop.data(&["show"]).ends(1).says("at north");
    let shop = shop.upgraded(SHOP_2);
    assert!(shop.data(&MIGRATE).ends(0).out.contains("change Stock at kiosk\n"));
    assert_eq!(shop.data(&["show", "--json"]).json()["kiosk"]["Stock"], 3);
}

#[test]
fn a_table_that_is_named_again_has_its_rows() {
    let shop = outdated(SHOP_2);
    shop.data(&MIGRATE).ends(0);
    let shop = shop.upgraded(SHOP);
    shop.data(&[
        "migrate",
        "--rename",
        "Stock.count=in_stock",
        "--drop",
        "Stock.sizes",
        "--default",
        "Stock.note=",
    ])
    .ends(0);
    shop.data(&["call", "names", "--format", "csv"]).prints("name\nAnn\n");
}

#[test]
fn what_another_client_added_is_not_lost() {
    let shop = outdated(SHOP_2);
    shop.database("kiosk").execute_batch("ALTER TABLE Stock ADD COLUMN mine TEXT").unwrap();
    shop.database("north").execute_batch("CREATE VIEW items AS SELECT item FROM Stock").unwrap();
    shop.database("kiosk")
        .execute_batch("UPDATE Stock SET mine = item; CREATE INDEX notes ON Stock (note)")
        .unwrap();
    let before = contents(&shop.path("data"));
    shop.data(&MIGRATE)
        .ends(1)
        .says("at `kiosk`")
        .says("the index \"notes\" uses the column `note` of Stock");
    assert!(contents(&shop.path("data")) == before);
    shop.database("kiosk").execute_batch("DROP INDEX notes").unwrap();
    shop.data(&MIGRATE).ends(0);
    assert_eq!(shop.number("north", "SELECT count(*) FROM items"), 1);
    assert_eq!(shop.number("kiosk", "SELECT sum(count) FROM Stock WHERE mine = item"), 26);
    shop.data(&["call", "find", "boot", "--at", "kiosk", "--format", "csv"]).prints("n\n8\n");
}

#[test]
fn a_table_is_renamed_and_its_text_converted() {
    let shop = Program::of(SHOP);
    shop.data(&["add-locality", "kiosk", "--like", "north"]).ends(0);
    shop.import("Names@north", "name\n\"1,000\"\n-", &[]).ends(0);
    shop.import("Names@kiosk", "name\n25", &[]).ends(0);
    let shop = shop.upgraded(SHOP_2);
    let flags =
        ["--rename-table", "Names=Offers", "--rename", "Names.name=percent", "--convert", "Offers.percent"];
    let migrate = |more: &[&str]| shop.data(&[&MIGRATE[..], &flags, more].concat());
    let before = contents(&shop.path("data"));
    migrate(&[]).ends(1).says("at `north`").says("row 1 of Names, column `percent`").says("--thousands");
    migrate(&["--thousands", ","]).ends(1).says("row 2 of Names").says("--default");
    assert!(contents(&shop.path("data")) == before);
    migrate(&["--thousands", ",", "--default", "Offers.percent=0"]).ends(0);
    shop.data(&["run"]).ends(0);
    assert_eq!(
        [shop.stored("Offers", "north"), shop.stored("Offers", "kiosk")],
        [json!([[1000], [0]]), json!([[25]])]
    );
}

#[test]
fn a_migration_that_stops_halfway_must_be_finished_with_its_own_flags() {
    let shop = outdated(SHOP_2);
    let writer = shop.database("kiosk");
    writer.execute_batch("BEGIN IMMEDIATE").unwrap();
    let mut running = Background::start(&mut shop.command(&on_data(&MIGRATE)));
    eventually("north has changed", || {
        shop.number("north", "SELECT count(*) FROM sqlite_schema WHERE name = 'Offers'") == 1
    });
    running.child.kill().unwrap();
    running.finish();
    drop(writer);
    let flags = "--rename Stock.in_stock=count --drop Stock.note --default 'Stock.sizes=[40,38]'\n";
    for command in [&["run"][..], &["show"], &["migrate"], &MIGRATE[..5]] {
        shop.data(command).ends(1).says("is unfinished").says(flags);
    }
    shop.data(&MIGRATE).ends(0);
    assert_eq!(shop.number("kiosk", "SELECT count(*) FROM Stock WHERE sizes = '[38,40]'"), 3);
    shop.data(&["run"]).ends(0);
}
