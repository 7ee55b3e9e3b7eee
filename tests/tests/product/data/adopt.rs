//! `adopt` as a command and a route, in a program whose tables were inferred.

use std::fs;
use std::path::PathBuf;
use std::sync::LazyLock;

use serde_json::json;

use super::infer::{database, infer, infer_in};
use super::{contents, on_data};
use crate::nodes::cluster::{Cluster, stop};
use crate::nodes::nats;
use crate::service::harness::Server;
use crate::support::{Background, Program, eventually};

const SHOP: &str = r#"
CREATE TABLE kinds(code TEXT COLLATE NOCASE PRIMARY KEY) WITHOUT ROWID;
CREATE TABLE "stock items"(
  id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT NOT NULL, kind TEXT REFERENCES kinds ON DELETE CASCADE,
  price NUMERIC(8, 2) NOT NULL DEFAULT 0 CHECK (price >= 0), zip INT, added DATETIME, shout AS (upper(name)));
CREATE VIRTUAL TABLE search USING fts5(name);
CREATE TRIGGER fed AFTER INSERT ON "stock items" BEGIN INSERT INTO search VALUES ("item " || new.name); END;
CREATE TRIGGER guard BEFORE INSERT ON "stock items" WHEN new.name = '' BEGIN SELECT RAISE(ROLLBACK, 'no name'); END;
INSERT INTO kinds VALUES ('shoe'), ('hat');
INSERT INTO "stock items" VALUES (1, 'boot', 'shoe', 99, 1234, '2024-02-29T13:00:00.250+01:00'),
  (2, 'cap', 'hat', 9.5, 'N1', '2024-03-01'), (7, 'gone', NULL, 0, NULL, NULL);
DELETE FROM "stock items" WHERE id = 7;
"#;

const PROCEDURES: &str = r#"
let
  pub items -> (name: String, price: Decimal(2), zip: String?, added: Time?) =
    foreach(StockItems@self, {!name, !price, !zip, !added}, {name}): emit(name, price, zip, added)
  pub add(name: String, kind: String?, price: Decimal(2)) -> (id: Int) =
    insert({name, kind, price, zip: "007"}, StockItems@self, {!id}).emit(id)
  pub add_kind(code: String) = insert({code}, Kinds@self)
  pub forget(code: String) = delete(Kinds@self, {code})
  pub await_cap(site: Loc) -> (price: Decimal(2)) = read(StockItems@site, {name: "cap", !price}).emit(price)
in store :: table * || depot :: table *
"#;

const ITEMS: &str =
    "name,price,zip,added\nboot,99.00,1234,2024-02-29T12:00:00.25Z\ncap,9.50,N1,2024-03-01T00:00:00Z\n";
const SQLITE: (&str, &str) = ("Content-Type", "application/vnd.sqlite3");

/// With `SHOP` as `shop.db` in its folder.
fn program() -> Program {
    static EXECUTABLE: LazyLock<PathBuf> =
        LazyLock::new(|| Program::of(&(infer(&[SHOP]).out + PROCEDURES)).executable);
    let program = Program::at(EXECUTABLE.clone());
    database(&program.path("shop.db"), SHOP);
    program
}

/// `SHOP` with a value that is no Decimal.
fn wrong_shop() -> String {
    format!("{SHOP} UPDATE \"stock items\" SET price = 'free' WHERE id = 2")
}

fn items(program: &Program, at: &str) -> String {
    program.data(&["call", "items", "--at", at, "--format", "csv"]).ends(0).out
}

fn unfinished(program: &Program) -> usize {
    let files = program.path("data").read_dir().into_iter().flatten();
    files.filter(|file| file.as_ref().unwrap().file_name().to_str().unwrap().contains("unfinished")).count()
}

#[test]
fn an_untidy_file_is_adopted_and_its_own_constraints_go_on_holding() {
    let program = program();
    let source = fs::read(program.path("shop.db")).unwrap();
    program.data(&["adopt", "store", "shop.db"]).prints("").says("4 rows in 2 tables");
    assert_eq!(items(&program, "store"), ITEMS);
    assert!(fs::read(program.path("shop.db")).unwrap() == source);

    program.data(&["call", "add", "clog", "shoe", "5.25", "--format", "csv"]).prints("id\n8\n");
    assert_eq!(program.number("store", "SELECT count(*) FROM search('item clog')"), 1);
    program.data(&["call", "add", "mule", "sock", "1"]).ends(4).says("Invalid");
    program.run(&["call", "add", "--data", "data", "--", "mule", "shoe", "-1"]).ends(4).says("Invalid");
    program.data(&["call", "add", "", "shoe", "1"]).ends(4).says("Invalid").says("no name");
    program.data(&["call", "add_kind", "HAT"]).ends(4).says("Duplicate");
    program.data(&["call", "forget", "hat"]).ends(0);
    assert_eq!(
        items(&program, "store"),
        "name,price,zip,added\nboot,99.00,1234,2024-02-29T12:00:00.25Z\nclog,5.25,007,\n"
    );
    program.assert_intact();
}

#[test]
fn a_locality_s_own_file_is_inferred_and_adopted_again() {
    let program = program();
    program.data(&["adopt", "store", "shop.db"]).ends(0);
    program.data(&["call", "add_kind", "sock", "--at", "depot"]).ends(0);
    for (own, copy) in [("store", "north"), ("depot", "south")] {
        assert_eq!(infer_in(&program.path("data"), &[format!("{own}.sqlite")]).out, infer(&[SHOP]).out);
        program.data(&["adopt", copy, &format!("data/{own}.sqlite")]).ends(0);
        program.data(&["call", "add", "mule", "clog", "1", "--at", copy]).ends(4).says("Invalid");
    }
    assert_eq!(items(&program, "north"), ITEMS);
    program.data(&["call", "add", "mule", "sock", "1", "--at", "south"]).ends(0);
}

#[test]
fn a_refusal_changes_nothing() {
    let program = program();
    database(&program.path("wrong.db"), &wrong_shop());
    database(&program.path("orphan.db"), &format!("{SHOP} DELETE FROM kinds"));
    program.data(&["adopt", "store", "shop.db"]).ends(0);
    let before = contents(&program.path("data"));
    for (name, file, problem) in [
        (
            "depot",
            "wrong.db",
            "`wrong.db` as `depot`: table `stock items`, column `price`, row 2: \"free\" is not a Decimal(2)",
        ),
        ("north", "orphan.db", "foreign(kind) -> Kinds"),
        ("north", "absent.db", "No such file"),
        ("store", "shop.db", "it has rows already"),
        ("Store", "shop.db", "differs only in letter case"),
        ("../north", "shop.db", "a name is 1 to 64"),
    ] {
        program.data(&["adopt", name, file]).ends(1).says(problem);
        assert!(contents(&program.path("data")) == before, "{name} {file}");
    }
    program.data(&["adopt", "north"]).ends(2);
    program.run(&["adopt", "north", "shop.db"]).ends(2).says("needs a data folder");
}

#[test]
fn a_folder_is_adopted_whole_or_not_at_all() {
    let program = program();
    fs::create_dir(program.path("shops")).unwrap();
    program.data(&["adopt", "--all", "shops"]).ends(1).says("there is no SQLite database");
    ["depot.sqlite", "east.db", "north"]
        .iter()
        .for_each(|name| database(&program.path(&format!("shops/{name}")), SHOP));
    fs::write(program.path("shops/README.txt"), "These are the shops.").unwrap();
    database(&program.path("shops/west.db"), &wrong_shop());
    program.data(&["adopt", "--all", "shops"]).ends(1).says("`shops/west.db` as `west`");
    assert_eq!(
        (program.localities(), unfinished(&program)),
        (vec!["depot".to_owned(), "store".to_owned()], 0)
    );
    assert_eq!(program.number("depot", "SELECT count(*) FROM kinds"), 0);

    fs::remove_file(program.path("shops/west.db")).unwrap();
    program.data(&["adopt", "--all", "shops"]).ends(0);
    database(&program.path("shops/west.db"), "CREATE TABLE kinds(code TEXT)");
    program.data(&["adopt", "--all", "shops"]).ends(1).says("exists already");
    program
        .data(&["adopt", "--all", "shops", "--skip-existing"])
        .ends(0)
        .says("created empty: `stock items`");
    assert_eq!(program.localities(), ["depot", "east", "north", "store", "west"]);
    assert_eq!(["depot", "east", "north"].map(|at| items(&program, at)), [ITEMS; 3]);
    program.data(&["call", "add_kind", "hat", "--at", "west"]).ends(0);
    program.data(&["call", "add_kind", "hat", "--at", "west"]).ends(4).says("Duplicate");
}

#[test]
fn an_adoption_that_is_cut_short_leaves_nothing() {
    let program = program();
    let many =
        "DROP TRIGGER fed; WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 500000)
                INSERT INTO \"stock items\"(name, zip, added) SELECT 'item', i, '2024-01-01T10:00Z' FROM n";
    database(&program.path("shop.db"), many);
    program.data(&["run"]).ends(0);
    let before = contents(&program.path("data"));
    for (name, signal) in [("store", "KILL"), ("north", "KILL"), ("north", "INT")] {
        let adopting = Background::start(&mut program.command(&on_data(&["adopt", name, "shop.db"])));
        eventually("the copy has begun", || unfinished(&program) > 0);
        adopting.signal(signal);
        assert_eq!(adopting.finish().status, (signal == "INT").then_some(130));
        assert_eq!(program.localities(), ["depot", "store"]);
        if signal == "KILL" {
            program.data(&["run"]).ends(0);
        }
        assert!(contents(&program.path("data")) == before, "{name} {signal}");
    }
    program.data(&["adopt", "store", "shop.db"]).ends(0).says("500004 rows");
}

#[test]
fn the_service_adopts_a_body_and_wakes_those_that_wait() {
    let program = program();
    database(&program.path("wrong.db"), &wrong_shop());
    let [shop, wrong] = ["shop.db", "wrong.db"].map(|name| fs::read(program.path(name)).unwrap());
    let server = Server::start(&program, &["--max-import", "256KiB"]);
    let waiting = server.raw("POST", "/call/await_cap", r#"{"site": "depot"}"#);
    eventually("the call waits", || server.calls().iter().any(|call| call["waits_for"].is_string()));

    let put = |name: &str, body: &[u8]| server.send("PUT", &format!("/localities/{name}"), &[SQLITE], body);
    put("depot", &wrong).problem(
        400,
        "refused",
        "the body as `depot`: table `stock items`, column `price`, row 2",
    );
    put("depot", b"not a database").problem(400, "refused", "not a SQLite database");
    put("depot", b"").problem(400, "refused", "empty");
    put("a.b", &shop).problem(400, "refused", "a name is 1 to 64");
    server.send("PUT", "/localities/depot", &[], "").problem(
        415,
        "wrong-media-type",
        "application/vnd.sqlite3",
    );
    let mut large = server.connect();
    large.write(&format!(
        "PUT /localities/depot HTTP/1.1\r\nHost: localhost\r\n{}: {}\r\nContent-Length: 300000\r\n\r\n",
        SQLITE.0, SQLITE.1
    ));
    large.read().problem(413, "body-too-large", "256 KiB");

    assert_eq!(
        put("depot", &shop).is(201).json(),
        json!({"name": "depot", "tables": 2, "rows": 4, "notes": []})
    );
    assert_eq!(waiting.read().is(200).json()["rows"], json!([{"price": "9.50"}]));
    put("north", &shop).is(201);
    assert_eq!(server.rows("north/Kinds"), json!([{"code": "hat"}, {"code": "shoe"}]));
    put("depot", &shop).problem(409, "conflict", "it has rows already");
    put("north", &shop).problem(409, "conflict", "exists already");
    assert_eq!(unfinished(&program), 0);
}

#[test]
fn a_node_adopts_a_file_and_keeps_it_across_a_restart() {
    let cluster = Cluster {
        nats: nats::server(|_| nats::JETSTREAM.to_owned()),
        program: program(),
        prefix: Vec::new(),
    };
    let shop = fs::read(cluster.program.path("shop.db")).unwrap();
    let (store, depot) = (cluster.node("store"), cluster.node("depot"));
    let waiting = depot.raw("POST", "/call/await_cap", r#"{"site": "store"}"#);
    eventually("the call waits", || depot.calls().iter().any(|call| call["waits_for"].is_string()));
    depot.send("PUT", "/localities/store", &[SQLITE], &shop).problem(
        409,
        "conflict",
        "the node that hosts it",
    );
    store.send("PUT", "/localities/store", &[SQLITE], &shop).is(201);
    assert_eq!(waiting.read().is(200).json()["rows"], json!([{"price": "9.50"}]));
    store.send("PUT", "/localities/north", &[SQLITE], &shop).is(201);
    stop(store);

    let _store = cluster.node("store");
    for site in ["store", "north"] {
        assert_eq!(depot.call("await_cap", json!({"site": site})), json!([{"price": "9.50"}]));
    }
}
