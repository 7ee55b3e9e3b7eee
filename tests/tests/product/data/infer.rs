//! `kdbc infer` on SQLite databases.

use std::fs;
use std::path::Path;

use tempfile::TempDir;

use super::contents;
use crate::support::{Ran, kdbc};

/// Makes a database with `sql`, as an application that enforces no foreign key would.
pub(super) fn database(path: &Path, sql: &str) {
    let connection = rusqlite::Connection::open(path).unwrap();
    connection.execute_batch(&format!("PRAGMA foreign_keys = OFF; PRAGMA synchronous = OFF; {sql}")).unwrap();
}

/// Infers from a database for each script, named `0.db` and so on.
pub(super) fn infer(scripts: &[&str]) -> Ran {
    let folder = TempDir::new().unwrap();
    let names: Vec<_> = (0..scripts.len()).map(|number| format!("{number}.db")).collect();
    names.iter().zip(scripts).for_each(|(name, sql)| database(&folder.path().join(name), sql));
    infer_in(folder.path(), &names)
}

/// The files must stay as they are, and the result must pass `check`.
pub(super) fn infer_in(folder: &Path, names: &[String]) -> Ran {
    let (before, scratch) = (contents(folder), TempDir::new().unwrap());
    let ran = Ran::of(kdbc().arg("infer").args(names).current_dir(folder)).ends(0);
    assert!(contents(folder) == before);
    fs::write(scratch.path().join("tables.kdb"), &ran.out).unwrap();
    fs::write(scratch.path().join("net.kdb"), "include \"tables.kdb\"\nl :: table *").unwrap();
    let checked = Ran::of(kdbc().args(["check", "net.kdb"]).current_dir(&scratch));
    assert_eq!((checked.status, checked.err.as_str()), (Some(0), ""), "{}", ran.out);
    ran
}

/// Everything that it prints, to be read in a snapshot.
fn report(scripts: &[&str]) -> String {
    let ran = infer(scripts);
    format!("{}\n{}", ran.out, ran.err)
}

#[test]
fn types_follow_the_declared_ones_as_far_as_the_values_allow() {
    let printed = report(&["
        PRAGMA journal_mode = WAL;
        CREATE TABLE Tidy(n BIGINT NOT NULL, s NVARCHAR(9), r DOUBLE, b BLOB, price NUMERIC(10, 2), seen DECIMAL, whole MONEY,
                          flag BOOLEAN, day DATE, at TIMESTAMP, untyped, id UUID);
        INSERT INTO Tidy VALUES (1, '007', 2, x'00', 5, 1.5, 3, 1, '2024-02-29', '2024-02-29', 1, 'a'),
                                (2, NULL, 0.5, NULL, 0.5, 0.125, 4, 0, '2024-03-01 00:00', '2024-02-29T10:00+01:00', 2.5, 'b');
        CREATE TABLE Untidy(n INTEGER, half INT, places DECIMAL(5, 2), inexact NUMERIC(10, 2), long DECIMAL(20, 2), flag BOOLEAN,
                            day DATE, epoch DATETIME, never DATETIME, mixed, binary TEXT, words BLOB, infinite REAL);
        INSERT INTO Untidy VALUES (1, 1, 1.5, 1, 1, 0, '2024-01-01', 1700000000, '2024-01-01', 1, 'a', 'a', 1),
            ('', 1.5, 1.125, 0.1 + 0.2, 123456789012345678, 2, '2024-01-01 10:00', 0, '0000-00-00', 'two', x'ff', 'b', 9e999);
        CREATE TABLE Empty(n INT, untyped, amount NUMERIC, tiny NUMERIC(30, 20), at DATETIME, b BLOB)
    "]);
    insta::assert_snapshot!(printed);
}

#[test]
fn every_name_becomes_a_word_of_its_own() {
    let printed = report(&[r#"
        CREATE TABLE "order details"("Unit Price" INT, unit_price INT, "in" INT, "table" INT, "as" INT, rowid INT, "2nd" INT, "" INT);
        CREATE TABLE order_details("a""b\c" INT, "é
" INT, _kdb INT, "注文" INT, "数量" INT);
        CREATE TABLE OrderDetails(key INT); CREATE TABLE "int"(none INT); CREATE TABLE "sqlite stats"(self INT);
        CREATE TABLE _kdb_mine(a INT); CREATE TABLE hidden(_ROWID_ INT); CREATE VIEW seen AS SELECT 1;
        CREATE VIRTUAL TABLE search USING fts5(a); CREATE TABLE computed(a INT, b AS (a + 1))
    "#]);
    insta::assert_snapshot!(printed);
}

#[test]
fn only_rules_that_hold_are_declared() {
    let printed = report(&["
        CREATE TABLE Parent(a INT, b TEXT, code TEXT UNIQUE COLLATE NOCASE, n INT, PRIMARY KEY (b, a), UNIQUE (a, b)) WITHOUT ROWID;
        CREATE UNIQUE INDEX some ON Parent(n) WHERE n > 0; CREATE UNIQUE INDEX computed ON Parent(n + a);
        CREATE TABLE Tree(id INTEGER PRIMARY KEY, up INT REFERENCES tree, a INT, b TEXT, FOREIGN KEY (a, b) REFERENCES Parent(a, b));
        CREATE TABLE Loose(code TEXT REFERENCES Parent(code), gone INT REFERENCES Gone, text TEXT REFERENCES Tree, lost INT REFERENCES Tree);
        INSERT INTO Loose(lost) VALUES (1), (NULL);
        CREATE TABLE Holes(code TEXT PRIMARY KEY); INSERT INTO Holes VALUES (NULL), (NULL);
        CREATE TABLE Twice(at DATETIME UNIQUE); INSERT INTO Twice VALUES ('2024-01-01'), ('2024-01-01T00:00');
        CREATE TABLE Days(at DATETIME PRIMARY KEY); INSERT INTO Days VALUES ('2024-01-01');
        CREATE TABLE Notes(day TEXT REFERENCES Days); INSERT INTO Notes VALUES ('2024-01-01')
    "]);
    insta::assert_snapshot!(printed);
}

#[test]
fn plain_defaults_are_kept() {
    let printed = report(&[r#"
        CREATE TABLE Kept(n INT DEFAULT -9223372036854775808, quoted INT DEFAULT '5', s TEXT DEFAULT 'it''s "a"\
', digits TEXT DEFAULT 0, word TEXT DEFAULT new, double TEXT DEFAULT "x", price DECIMAL(6, 2) DEFAULT (-1.5),
            r REAL DEFAULT 100, flag BOOLEAN DEFAULT TRUE, b BLOB DEFAULT x'00FF', day DATE DEFAULT '2024-02-29',
            at DATETIME DEFAULT '2024-02-29T10:00Z', made TIMESTAMP NOT NULL DEFAULT CURRENT_TIMESTAMP,
            seen DATETIME DEFAULT (datetime('now')), absent TEXT DEFAULT NULL);
        CREATE TABLE Lost(n INT DEFAULT 'x', id TEXT NOT NULL DEFAULT (hex(randomblob(8))), day DATE DEFAULT CURRENT_DATE,
            local DATETIME DEFAULT (datetime('now', 'localtime')))
    "#]);
    insta::assert_snapshot!(printed);
}

#[test]
fn several_databases_give_one_set_of_declarations() {
    let printed = report(&[
        "CREATE TABLE Items(id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, price NUMERIC(8, 2), size INT DEFAULT 1);
         INSERT INTO Items VALUES (1, 'a', 1.5, 40)",
        "CREATE TABLE items(id INTEGER PRIMARY KEY, name TEXT, price NUMERIC(8, 3), size INT DEFAULT 2, added DATE NOT NULL);
         INSERT INTO items VALUES (1, 'a', 2, 'XL', '2024-01-01'); CREATE TABLE Extra(item INT REFERENCES items)",
    ]);
    insta::assert_snapshot!(printed);
}

#[test]
fn a_file_that_is_no_database_and_no_table_is_refused() {
    let folder = TempDir::new().unwrap();
    database(&folder.path().join("good.db"), "CREATE TABLE T(n)");
    ["rows.csv", "notes.db"]
        .iter()
        .for_each(|name| fs::write(folder.path().join(name), "a,b\n1,2,3\n4,5\n").unwrap());
    for (file, problem) in [
        ("rows.csv", "line 2, column 3"),
        ("notes.db", "it is not a SQLite database"),
        ("absent.db", "No such file"),
        (".", "it is not a file"),
    ] {
        let ran = Ran::of(kdbc().args(["infer", "good.db", file]).current_dir(&folder));
        assert_eq!(ran.ends(1).says(&format!("`{file}`")).says(problem).out, "");
    }
    assert_eq!(contents(folder.path()).len(), 3);
}
