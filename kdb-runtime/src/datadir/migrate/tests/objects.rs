//! Other clients' indexes, triggers, views, foreign keys and columns.

use super::*;

const STOCK: &str = "Stock(id: Int, count: Int)";
const LEFT: &str = "Stock(id: Int, left: Int)";

/// The same rows and objects on a table of the runtime's own, and on an adopted one.
fn stock(sql: &str) -> [File; 2] {
    let sql = format!("INSERT INTO Stock (id, count) VALUES (1, 5), (2, 7); {sql}");
    let adopted =
        format!("CREATE TABLE Stock (id int not null, [count] int, twice AS (id * 2), more); {sql}");
    [created(STOCK, &sql), File::adopted(declared(STOCK), &adopted).unwrap()]
}

fn left() -> Migration {
    Migration::new().rename("Stock", "count", "left")
}

#[test]
fn they_work_under_the_new_names_whether_the_table_is_altered_or_rebuilt() {
    let objects = "
        create unique index u on Stock(id); create table notes(stock references Stock(id) on delete cascade);
        insert into notes values (1), (2); create index some on Stock(count + 1) where count > 5;
        create table log(count); create view low as select id from Stock where count < 6;
        create trigger logs after update of count on Stock begin insert into log(count) values (new.count); end;
        create view whole as select id, count from stock; create view over as select sum(count) from whole;
        create trigger through instead of delete on whole begin delete from Stock where count = old.count; end;
        create view gone as select * from missing";
    let changes = [
        (LEFT, left()),
        ("Goods(id: Int, left: Int)", left().rename_table("Stock", "Goods")),
        ("Goods(left: Int?, at: Time = now, id: Int) key(id)", left().rename_table("Stock", "Goods")),
    ];
    for (tables, migration) in changes {
        for file in stock(objects) {
            change(&file, tables, migration.clone());
            let shown =
                ["SELECT * FROM notes", "SELECT * FROM low", "SELECT * FROM over", "SELECT * FROM log"];
            assert_eq!(shown.map(|sql| file.show(sql)), ["1;2", "1", "12", ""]);
            let name = &tables[..5];
            assert_eq!(file.show(&format!("SELECT id FROM {name} INDEXED BY some WHERE \"left\" > 5")), "2");
            file.run(&format!("UPDATE {name} SET \"left\" = 9 WHERE id = 2"));
            file.run("DELETE FROM whole WHERE id = 1");
            assert_eq!(shown.map(|sql| file.show(sql)), ["2", "", "9", "9"]);
        }
    }
}

#[test]
fn one_that_cannot_be_kept_is_named() {
    let dropped = ("Stock(id: Int)", Migration::new().drop_column("Stock", "count"));
    let replaced = ("Stock(id: Int, other: Int?)", dropped.1.clone());
    let renamed = (LEFT, left());
    let cases = [
        (&dropped, "create index it on Stock(id) where count > 0"),
        (&dropped, "create view it as select count from Stock"),
        (&dropped, "create view every as select * from Stock; create view it as select count from every"),
        (&dropped, "create trigger it after update of count on Stock begin select 1; end"),
        (
            &dropped,
            "create table t(n); create trigger it after insert on t begin insert into Stock(id, count) values (1, 2); end",
        ),
        (&dropped, "create virtual table it using fts5(count, content=Stock)"),
        (
            &dropped,
            "create unique index u on Stock(id, count); create table it(a, b, foreign key (a, b) references Stock(id, count)); drop index u; create table other(n)",
        ),
        (&replaced, "create table t(n); create trigger it after insert on t begin select * from Stock; end"),
        (&renamed, "create view it as select count from (select * from Stock)"),
        (&renamed, "create table t(count); create view it as select id from Stock natural join t"),
        (&renamed, "create table t(\"left\"); create view it as select count from Stock, t"),
        (&renamed, "create view it as select count, own(1) from Stock, missing"),
    ];
    for ((tables, migration), sql) in cases {
        for file in stock("") {
            file.run(sql);
            assert_refused(declared(tables), &file, migration.clone(), "\"it\"");
        }
    }
    let drop_id = Migration::new().drop_column("Stock", "id");
    assert_refused(declared("Stock(count: Int)"), &stock("")[1], drop_id, "twice AS (\"id\" * 2)");
}

#[test]
fn strings_in_double_quotes_and_functions_of_the_other_client_are_no_obstacle() {
    for file in stock("") {
        let sql = r#"create index i on Stock(count) where id <> "x"; create view v as select "count", "a b" from Stock;
                     create view w as select own(count) from Stock"#;
        file.run(sql);
        change(&file, "Stock(left: Real, id: Int)", left());
        assert_eq!(file.show("SELECT * FROM v"), "5.0,'a b';7.0,'a b'");
        assert!(file.show("SELECT sql FROM sqlite_schema WHERE name = 'w'").contains("own(\"left\")"));
    }
}

#[test]
fn a_trigger_that_goes_by_position_or_row_id_keeps_its_meaning() {
    let file = created(
        STOCK,
        "insert into Stock values (20, 5), (10, 7); create table orders(n); create table copies(a, b, at);
         create trigger fills after insert on orders begin insert into Stock values (new.n, 0); end;
         create trigger copies after insert on Stock begin insert into copies select *, rowid from Stock where rowid = new.rowid; end",
    );
    change(&file, "Stock(count: Int, id: Int) key(id)", Migration::new());
    file.run("insert into orders values (30)");
    assert_eq!(file.show("SELECT * FROM copies"), "30,0,3");
    assert!(file.client().execute_batch("insert into orders values (30)").is_err());

    let file = created(
        STOCK,
        "create table orders(n); create trigger fills after insert on orders begin insert into Stock values (new.n, 0); end",
    );
    let migration = Migration::new().default_value("Stock", "shelf", "4");
    change(&file, "Stock(shelf: Int, count: Int, id: Int)", migration);
    file.run("insert into orders values (30)");
    assert_eq!(file.show("SELECT id, count, shelf FROM Stock"), "30,0,4");
}

#[test]
fn a_full_text_index_follows_its_content() {
    for (module, id) in [
        ("fts5(title, body, content='Docs', content_rowid=id)", "rowid"),
        ("fts4(content=Docs, title, body)", "docid"),
    ] {
        let file = created(
            "Docs(id: Int, title: String, body: String) key(id)",
            &format!(
                "create virtual table search using {module};
                 create trigger adds after insert on Docs begin
                   insert into search({id}, title, body) values (new.id, new.title, new.body); end;
                 insert into Docs values (4, 'boots', '1,000.50')"
            ),
        );
        let migration = Migration::new().rename_table("Docs", "Pages").rename("Pages", "id", "page");
        let swapped = migration
            .rename("Pages", "title", "body")
            .rename("Pages", "body", "title")
            .convert("Pages", "title");
        change(&file, "Pages(page: Int, title: Real, body: String) key(page)", swapped);
        file.run("insert into Pages values (5, 2, 'socks')");
        let found =
            |words: &str| file.show(&format!("SELECT rowid, body FROM search WHERE search MATCH '{words}'"));
        let rows = ["body:boots", "body:socks", "title:1000"].map(found);
        assert_eq!(rows, ["4,'boots'", "5,'socks'", "4,'boots'"]);
    }
}

#[test]
fn the_files_own_constraints_judge_converted_values_first() {
    let (old, new) = ("T(code: String)", declared("T(code: Int)"));
    let convert = || Migration::new().convert("T", "code");
    let rows = "insert into T values ('7'), ('8'), ('07')";
    let file = created(old, &format!("{rows}; create unique index mine on T(code)"));
    assert_refused(new, &file, convert(), "row 3 of T would break a constraint of the file: UNIQUE");
    let check = "length(code) = 2 or code > '7' or code = '7' and typeof(code) = 'text'";
    let file = File::adopted(declared(old), &format!("create table T(code text check ({check})); {rows}"));
    assert_refused(new, &file.unwrap(), convert(), "row 1 of T would break a constraint of the file: CHECK");
    let file = created(
        old,
        "insert into T values ('$7'); create unique index u on T(code); create table c(t references T(code)); insert into c values ('$7')",
    );
    assert_refused(new, &file, convert(), "\"c\" would no longer find what row 1 refers to");
}

#[test]
fn a_key_that_a_foreign_key_needs_is_not_taken_away() {
    let file =
        created("T(a: Int, b: Int) key(a)", "insert into T values (1, 1); create table c(t references T)");
    assert_refused(declared("T(a: Int, b: Int)"), &file, Migration::new(), "\"c\" needs a key that goes");
    let part = "the new key T(b)";
    assert_refused(declared("T(a: Int, b: Int) key(b) unique(a)"), &file, Migration::new(), part);
}

#[test]
fn a_rebuild_keeps_undeclared_columns_constraints_row_ids_and_counters() {
    let file = File::adopted(
        declared("T(id: Int, price: Int, old: Int?) key(id); U(n: Int)"),
        "CREATE TABLE T (id INTEGER PRIMARY KEY AUTOINCREMENT, old INT REFERENCES T ON DELETE SET NULL CHECK (old > 0), -- why
           price INT CONSTRAINT cheap CHECK (price < 100), extra TEXT COLLATE NOCASE DEFAULT 'x', total AS (price * 2) STORED,
           FOREIGN KEY (old) REFERENCES T (id), UNIQUE (extra, price));
         INSERT INTO T (id, price) VALUES (1, 5), (50, 6); DELETE FROM T WHERE id = 50;
         CREATE TABLE U (n); INSERT INTO U (rowid, n) VALUES (7, 1), (9, 2)",
    )
    .unwrap();
    let tables =
        "T(id: Int = auto, price: Cents, token: String = uuid) key(id); U(n: Int, id: Int = auto) key(id)";
    change(&file, tables, Migration::new().drop_column("T", "old"));
    file.run("INSERT INTO T (price) VALUES (1.5)");
    assert_eq!(
        file.show("SELECT id, price, extra, total, length(token) FROM T WHERE extra = 'X' ORDER BY id"),
        "1,5.0,'x',10.0,36;51,1.5,'x',3.0,36"
    );
    for refused in ["T (price) VALUES (100)", "T (price) VALUES (5)", "U VALUES (3, 2)"] {
        assert!(file.client().execute_batch(&format!("INSERT INTO {refused}")).is_err(), "{refused}");
    }
    assert_eq!(file.show("SELECT rowid, * FROM U"), "7,1,1;9,2,2");
    assert_eq!(file.show("SELECT * FROM _kdb_auto"), "'T',50;'U',0");
}

#[test]
fn an_adopted_table_loses_the_constraint_of_a_dropped_rule_but_no_index() {
    let file = File::adopted(
        declared("T(a: Int, b: String, c: Int, d: Int) key(a) unique(b) unique(c) unique(b, d)"),
        "CREATE TABLE T (a INTEGER, b TEXT NOT NULL UNIQUE, c INT, d INT, CONSTRAINT pk PRIMARY KEY (a) UNIQUE (d, b));
         CREATE UNIQUE INDEX theirs ON T (c); INSERT INTO T VALUES (4, 'x', 1, 1)").unwrap();
    let plan =
        change(&file, "T(a: Int, b: String?, c: Int) key(a, c)", Migration::new().drop_column("T", "d"));
    assert!(plan.contains("note: the file's own unique index \"theirs\" stays on T"), "{plan}");
    file.run("INSERT INTO T VALUES (4, 'x', 2), (4, NULL, 3)");
    assert!(file.client().execute_batch("INSERT INTO T VALUES (5, 'y', 1)").is_err());
    assert_eq!(file.show("SELECT rowid, a FROM T"), "4,4;5,4;6,4");
}

#[test]
fn a_column_that_was_not_declared_is_taken_in_with_its_values() {
    let sql = "ALTER TABLE Stock ADD COLUMN Seen ANY; UPDATE Stock SET seen = '2024-02-29T14:00+01:00' WHERE id = 1";
    for file in stock(sql) {
        let refused = |tables, part| assert_refused(declared(tables), &file, Migration::new(), part);
        let part = r#"row 1 of Stock, column `seen`: "2024-02-29T14:00+01:00" is not an Int?"#;
        refused("Stock(id: Int, count: Int, seen: Int?)", part);
        let part = "row 2 of Stock, column `seen`: none is a missing value";
        refused("Stock(id: Int, count: Int, seen: Time)", part);
        let rename = Migration::new().rename("Stock", "count", "seen");
        assert_refused(declared("Stock(id: Int, seen: Int)"), &file, rename, "an undeclared column");
        change(&file, "Stock(id: Int, count: Int, seen: Time?)", Migration::new());
        assert_eq!(file.show("SELECT seen FROM Stock"), "'2024-02-29 13:00:00';NULL");
    }
    let generated = declared("Stock(id: Int, count: Int, twice: Int?)");
    assert_refused(generated, &stock("")[1], Migration::new(), "a generated column");
}
