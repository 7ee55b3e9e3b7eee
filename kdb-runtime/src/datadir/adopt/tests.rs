use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use rusqlite::Connection;
use rusqlite::config::DbConfig;
use tempfile::TempDir;

use super::plan::Adopted;
use super::staged::Staged;
use crate::datadir::folder::Folder;
use crate::datadir::introspect::{fit, schema};
use crate::error::{ErrorKind, Result};
use crate::spec::{Column, Spec, Table};
use crate::store::catalogue::{facts, format};
use crate::store::{Store, testing};
use crate::value::{Loc, Type};

/// A source, and a data folder to adopt it in.
pub(crate) struct Trial {
    scratch: TempDir,
}

impl Trial {
    pub fn of(sql: &str) -> Self {
        let trial = Self { scratch: TempDir::new().unwrap() };
        fs::create_dir(trial.scratch.path().join("from")).unwrap();
        trial.writer().execute_batch(sql).unwrap();
        trial
    }

    pub fn source(&self) -> PathBuf {
        self.scratch.path().join("from/a ?%#.db")
    }

    fn writer(&self) -> Connection {
        let writer = Connection::open(self.source()).unwrap();
        writer.execute_batch("PRAGMA synchronous = OFF; PRAGMA foreign_keys = OFF").unwrap();
        writer
    }

    /// Each table is written `T(a: Int, b: String?)`.
    fn adopt(&self, tables: &[&'static str]) -> Result<Adopted> {
        let table = |text: &&'static str| {
            let (name, columns) = text.strip_suffix(')').unwrap().split_once('(').unwrap();
            let columns = columns.split(", ").map(|column| column.split_once(": ").unwrap());
            let columns =
                Vec::from_iter(columns.map(|(name, ty)| Column::new(name, Type::parse(ty).unwrap())));
            testing::table(name, columns.leak(), &[])
        };
        self.adopt_as(tables.iter().map(table).collect())
    }

    pub fn adopt_as(&self, tables: Vec<Table>) -> Result<Adopted> {
        let spec = Box::leak(Box::new(Spec { tables: tables.leak(), ..Spec::EMPTY }));
        let folder = Folder::lock(&self.scratch.path().join("data"), testing::settings(spec))?;
        let staged = Staged::new(&folder, &self.source())?;
        let adopted = staged.adopted.clone();
        staged.install(&folder, &Loc::new("l"))?;
        assert_eq!(self.ask("PRAGMA integrity_check"), "ok");
        Ok(adopted)
    }

    #[track_caller]
    fn refusal(&self, tables: &[&'static str]) -> String {
        let error = self.adopt(tables).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Refused, "{error}");
        assert_eq!(Vec::from_iter(files(&self.scratch.path().join("data")).into_keys()), ["kdb.lock"]);
        error.to_string()
    }

    /// As strict as the runtime's own connection.
    pub fn copy(&self) -> Connection {
        let copy = Connection::open(self.scratch.path().join("data/l.sqlite")).unwrap();
        copy.set_db_config(DbConfig::SQLITE_DBCONFIG_DQS_DML, false).unwrap();
        copy.set_db_config(DbConfig::SQLITE_DBCONFIG_DQS_DDL, false).unwrap();
        copy.execute_batch("PRAGMA synchronous = OFF").unwrap();
        copy
    }

    /// The rows of a query on the copy. Text is in no quotes, so `quote` tells the classes apart.
    #[track_caller]
    pub fn ask(&self, sql: &str) -> String {
        let cells = |row: &rusqlite::Row<'_>| {
            let cell = |at| row.get(at).unwrap_or_else(|_| fit::shown(row.get_ref_unwrap(at)));
            Ok(Vec::from_iter((0..row.as_ref().column_count()).map(cell)).join(" "))
        };
        schema::rows(&self.copy(), sql, [], cells).unwrap().join(" | ")
    }

    #[track_caller]
    fn run(&self, sql: &str) {
        self.copy().execute_batch(sql).unwrap();
    }

    #[track_caller]
    fn failure(&self, sql: &str) -> String {
        self.copy().execute_batch(sql).unwrap_err().to_string()
    }
}

fn files(folder: &Path) -> BTreeMap<String, Vec<u8>> {
    let entries = folder.read_dir().unwrap().map(Result::unwrap);
    entries.map(|entry| (entry.file_name().into_string().unwrap(), fs::read(entry.path()).unwrap())).collect()
}

#[test]
fn a_file_that_replaces_a_nodes_is_not_an_older_copy_of_it() {
    let (trial, name) = (Trial::of("CREATE TABLE T (a)"), Loc::new("l"));
    trial.adopt(&[]).unwrap();
    let folder = Folder::lock(&trial.scratch.path().join("data"), testing::settings(&Spec::EMPTY)).unwrap();
    let history = |store: &Store| (facts::identity(store).unwrap(), facts::version(store).unwrap());
    let mut old = folder.open(&name).unwrap();
    format::add_node_tables(&mut old).and_then(|()| facts::advance_version(&mut old)).unwrap();
    let before = history(&old);
    drop(old);
    let staged = Staged::new(&folder, &trial.source()).unwrap();
    staged.succeed(&folder, &name).and_then(|()| staged.install(&folder, &name)).unwrap();
    assert_eq!(history(&folder.open(&name).unwrap()), before);
}

#[test]
fn the_source_stays_as_it_is_whatever_the_state_of_its_log() {
    let rows = "CREATE TABLE T(n); INSERT INTO T VALUES (1), (2)";
    let in_log = |suffixes: &[&str]| {
        let (live, left) = (Trial::of(""), Trial::of(""));
        let writer = live.writer();
        writer.execute_batch(&format!("PRAGMA journal_mode = WAL; {rows}")).unwrap();
        for suffix in suffixes {
            let file = |trial: &Trial| format!("{}{suffix}", trial.source().display());
            fs::copy(file(&live), file(&left)).unwrap();
        }
        left
    };
    let closed = Trial::of(&format!("PRAGMA journal_mode = WAL; {rows}"));
    for trial in [Trial::of(rows), closed, in_log(&["", "-wal"]), in_log(&["", "-wal", "-shm"])] {
        // Any reader writes to the log's index, which holds no data.
        let state = || {
            let mut files = files(trial.source().parent().unwrap());
            files.iter_mut().filter(|(name, _)| name.ends_with("-shm")).for_each(|(_, bytes)| bytes.clear());
            files
        };
        let before = state();
        assert_eq!(trial.adopt(&["T(n: Int)"]).unwrap().rows, 2);
        assert!(state() == before, "{:?} became {:?}", before.keys(), state().keys());
    }
}

#[test]
fn a_source_in_use_gives_its_committed_rows() {
    let trial = Trial::of("PRAGMA journal_mode = WAL; CREATE TABLE T(n)");
    let writer = trial.writer();
    writer.execute_batch("INSERT INTO T VALUES (1); BEGIN; INSERT INTO T VALUES (2)").unwrap();
    trial.adopt(&["T(n: Int)"]).unwrap();
    writer.execute_batch("COMMIT").unwrap();
    assert_eq!(trial.ask("SELECT n FROM T"), "1");
}

#[test]
fn what_is_no_sound_database_is_refused() {
    let trial = Trial::of("CREATE TABLE T(n); CREATE TABLE U(n); INSERT INTO U VALUES (zeroblob(20000))");
    let mut bytes = fs::read(trial.source()).unwrap();
    bytes[2 * 4096..3 * 4096].fill(0xAB);
    let cases = [(&bytes[..], "damaged"), (b"a,b\n1,2\n", "not a SQLite database"), (b"", "empty")];
    for (content, problem) in cases {
        fs::write(trial.source(), content).unwrap();
        assert!(trial.refusal(&["T(n: Int)"]).contains(problem), "{problem}");
    }
}

#[test]
fn a_value_that_does_not_fit_is_named() {
    let trial = Trial::of(
        "CREATE TABLE A(id INTEGER PRIMARY KEY, n INT); INSERT INTO A VALUES (3, 1), (7, 'many');
         CREATE TABLE B(code TEXT PRIMARY KEY, d DATE); INSERT INTO B VALUES ('x', NULL);
         CREATE TABLE C(a, b, p, PRIMARY KEY (a, b)) WITHOUT ROWID; INSERT INTO C VALUES (1, 'y', 1.999)",
    );
    assert_eq!(trial.refusal(&["A(n: Int)"]), "table `A`, column `n`, row 7: \"many\" is not an Int");
    assert_eq!(
        trial.refusal(&["B(d: Date)"]),
        "table `B`, column `d`, row 1 (code = \"x\"): NULL is not a Date; declare the column as Date?"
    );
    let refusal = trial.refusal(&["C(p: Decimal(2))"]);
    assert!(refusal.starts_with("table `C`, column `p`, row (a = 1, b = \"y\"): 1.999 is not a Decimal(2)"));
}

#[test]
fn only_a_table_with_the_required_columns_can_be_declared() {
    let trial = Trial::of(
        "CREATE TABLE T(a, b AS (a + 1), c NOT NULL); CREATE VIEW V AS SELECT a FROM T; CREATE INDEX I ON T(a);
         CREATE VIRTUAL TABLE F USING fts5(a); CREATE TABLE R(_rowid_, a); INSERT INTO T VALUES (1, 2)",
    );
    for (table, problem) in [
        ("V(a: Int)", "it is a view"),
        ("I(a: Int)", "it is an index"),
        ("F(a: String)", "it is a virtual table"),
        ("R(a: Int)", "`_rowid_`"),
        ("T(a: Int, b: Int)", "`b` is generated"),
        ("T(a: Int, d: Int)", "no column `d`"),
    ] {
        assert!(trial.refusal(&[table]).contains(problem), "{table}");
    }
    let notes = trial.adopt(&["T(a: Int, d: Date?)", "New(n: Int)"]).unwrap().notes.join("\n");
    let parts = ["no column `d`", "`c` is NOT NULL", "created empty: `New`"];
    assert!(parts.iter().all(|part| notes.contains(part)));
    assert_eq!(trial.ask("SELECT *, (SELECT count(*) FROM New) FROM T"), "1 2 2 NULL 0");
}

#[test]
fn respelling_fires_nothing_and_keeps_references() {
    let trial = Trial::of(
        "CREATE TABLE Days(at DATETIME PRIMARY KEY); CREATE TABLE Log(n);
         CREATE TABLE Shifts(day REFERENCES Days ON UPDATE SET NULL ON DELETE CASCADE);
         INSERT INTO Days VALUES ('2024-01-01T10:00Z'), ('2024-01-02'), ('2024-01-03 00:00:00');
         INSERT INTO Shifts SELECT at FROM Days;
         CREATE TRIGGER changed AFTER UPDATE ON Days BEGIN INSERT INTO Log VALUES (1); END",
    );
    trial.adopt(&["Days(at: Time)"]).unwrap();
    let times = "2024-01-01 10:00:00 | 2024-01-02 00:00:00 | 2024-01-03 00:00:00";
    assert_eq!([trial.ask("SELECT * FROM Days"), trial.ask("SELECT * FROM Shifts")], [times; 2]);
    assert_eq!(trial.ask("SELECT count(*) FROM Log"), "0");
    trial.run("DELETE FROM Days WHERE at < '2024-01-03'; UPDATE Days SET at = '2025-01-01 00:00:00'");
    assert_eq!(trial.ask("SELECT *, (SELECT count(*) FROM Log) FROM Shifts"), "NULL 1");
}

#[test]
fn respelling_may_not_break_a_constraint() {
    let trial = Trial::of(
        "CREATE TABLE U(at UNIQUE); INSERT INTO U VALUES ('2024-01-01'), ('2024-01-01T00:00');
         CREATE TABLE C(at, n, CHECK (C.at LIKE '%Z' OR n)); INSERT INTO C VALUES ('2024-01-01T00:00Z', 1), ('2024-01-01T00:00Z', 0);
         CREATE TABLE P(at PRIMARY KEY); CREATE TABLE K(at REFERENCES P);
         INSERT INTO P VALUES ('2024-01-01'); INSERT INTO K VALUES ('2024-01-01')",
    );
    assert!(trial.refusal(&["U(at: Time)"]).contains("as a Time, its value equals that of another row"));
    assert!(trial.refusal(&["C(at: Time)"]).contains("row 2: as a Time, its value breaks CHECK (C.at LIKE"));
    assert!(trial.refusal(&["P(at: Time)", "K(at: String)"]).contains("rows of `K` would no longer find"));
}

#[test]
fn a_column_gets_an_affinity_that_keeps_its_type() {
    let trial = Trial::of(
        "CREATE TABLE T(id INTEGER PRIMARY KEY AUTOINCREMENT, zip INT, n REAL, price TEXT, any);
         INSERT INTO T VALUES (5, 1234, 2, '1.50', 1), (9, 'N1', 3, '2', 'a'), (20, 0, 0, '0', 0); DELETE FROM T WHERE id = 20;
         CREATE TABLE S(n INT) STRICT; INSERT INTO S(rowid, n) VALUES (4, 1);
         CREATE TABLE K(id INTEGER PRIMARY KEY AUTOINCREMENT); INSERT INTO K VALUES (1)",
    );
    let tables =
        ["T(zip: String, n: Int, price: Decimal(2), any: String)", "S(n: Decimal(1))", "K(id: String)"];
    trial.adopt(&tables).unwrap();
    trial.run("INSERT INTO T VALUES (NULL, '007', 4, 9.5, '1'); INSERT INTO S VALUES (1.5); INSERT INTO K VALUES ('a')");
    assert_eq!(
        trial.ask("SELECT id, quote(zip), n, quote(price), quote(any) FROM T"),
        "5 '1234' 2 1.5 '1' | 9 'N1' 3 2.0 'a' | 21 '007' 4 9.5 '1'"
    );
    assert_eq!(trial.ask("SELECT rowid, n FROM S"), "4 1.0 | 5 1.5");
    assert_eq!(trial.ask("SELECT quote(id) FROM K"), "'1' | 'a'");
}

#[test]
fn a_table_without_row_ids_gets_them_and_keeps_all_else() {
    let trial = Trial::of(
        "CREATE TABLE T(code TEXT COLLATE NOCASE PRIMARY KEY, n INT CHECK (T.n > 0), twice AS (2 * n) STORED) WITHOUT ROWID;
         CREATE UNIQUE INDEX by_n ON T(n) WHERE n > 1; CREATE VIEW V AS SELECT sum(twice) FROM T;
         CREATE TABLE Child(code REFERENCES T ON DELETE CASCADE); CREATE TABLE Log(code);
         INSERT INTO T VALUES ('a', 1), ('b', 2); INSERT INTO Child VALUES ('A'), ('b');
         CREATE TRIGGER gone AFTER DELETE ON t BEGIN INSERT INTO Log VALUES (old.code); END;
         CREATE TABLE W(id INTEGER PRIMARY KEY, n) WITHOUT ROWID; INSERT INTO W VALUES ('x', 1)",
    );
    trial.adopt(&["T(code: String, n: Int)", "W(n: Int)"]).unwrap();
    assert_eq!(trial.ask("SELECT _rowid_, * FROM T"), "1 a 1 2 | 2 b 2 4");
    assert_eq!(trial.ask("SELECT _rowid_, * FROM W"), "1 x 1");
    let cases = [("'A', 5", "UNIQUE"), ("'c', 2", "UNIQUE"), ("'c', 0", "CHECK"), ("NULL, 5", "NOT NULL")];
    for (row, broken) in cases {
        assert!(trial.failure(&format!("INSERT INTO T VALUES ({row})")).starts_with(broken), "{row}");
    }
    trial.run("DELETE FROM T WHERE n = 1");
    assert_eq!(trial.ask("SELECT * FROM V, Child, Log"), "4 b a");
}

#[test]
fn whatever_the_file_refuses_undoes_one_whole_statement() {
    let trial = Trial::of(
        "CREATE TABLE P(id INTEGER PRIMARY KEY); CREATE TABLE Log(n UNIQUE ON CONFLICT ROLLBACK, m UNIQUE);
         CREATE TABLE T(n, a UNIQUE ON CONFLICT REPLACE, b NOT NULL ON CONFLICT IGNORE DEFAULT 0,
                        p REFERENCES P DEFERRABLE INITIALLY DEFERRED);
         INSERT INTO Log VALUES (4, 5); INSERT INTO T(n, a) VALUES (0, 1);
         CREATE TRIGGER one BEFORE INSERT ON T WHEN new.n = 1 BEGIN SELECT RAISE(ROLLBACK, 'no'); END;
         CREATE TRIGGER two AFTER INSERT ON T WHEN new.n = 2 BEGIN SELECT raise(fail, 'no'); END;
         CREATE TRIGGER three INSERT ON T WHEN new.n = 3 BEGIN SELECT RAISE(IGNORE); END;
         CREATE TRIGGER four AFTER INSERT ON T WHEN new.n = 4 BEGIN INSERT INTO Log(n) VALUES (4); END;
         CREATE TRIGGER five AFTER INSERT ON T WHEN new.n = 5 BEGIN INSERT OR FAIL INTO Log(m) VALUES (5); END;
         CREATE TRIGGER six AFTER INSERT ON T WHEN new.n = 6 BEGIN SELECT RAISE(IGNORE); END",
    );
    trial.adopt(&["T(n: Int)"]).unwrap();
    let copy = trial.copy();
    copy.execute_batch("BEGIN; INSERT INTO T(n) VALUES (6)").unwrap();
    let by_trigger = (1..=5).map(|n| format!("{n}, NULL, 0, NULL"));
    for row in by_trigger.chain(["0, 1, 0, NULL", "0, NULL, NULL, NULL", "0, NULL, 0, 9"].map(str::to_owned))
    {
        copy.execute(&format!("INSERT INTO T VALUES (7, NULL, 0, NULL), ({row})"), []).expect_err(&row);
    }
    copy.execute_batch("COMMIT").unwrap();
    assert_eq!(trial.ask("SELECT n FROM T"), "0 | 6");
}

#[test]
fn a_foreign_key_that_could_never_hold_goes_and_the_others_stay() {
    let trial = Trial::of(
        "CREATE TABLE P(id INTEGER PRIMARY KEY, name, code TEXT); CREATE UNIQUE INDEX codes ON P(code COLLATE NOCASE);
         CREATE TABLE T(a CONSTRAINT lost REFERENCES Gone(id) ON DELETE SET NULL NOT DEFERRABLE NOT NULL, b REFERENCES P, c, d,
                        FOREIGN KEY (c) REFERENCES P(name) ON UPDATE NO ACTION MATCH FULL DEFERRABLE INITIALLY DEFERRED,
                        FOREIGN KEY (d) REFERENCES P(code) ON DELETE CASCADE)",
    );
    assert_eq!(trial.adopt(&["T(a: Int)"]).unwrap().notes.len(), 3);
    trial.run("INSERT INTO T VALUES (1, NULL, 1, 1)");
    assert!(trial.failure("INSERT INTO T(a, b) VALUES (1, 1)").starts_with("FOREIGN KEY"));
    assert!(trial.failure("INSERT INTO T(a) VALUES (NULL)").starts_with("NOT NULL"));
}

#[test]
fn strings_in_double_quotes_go_on_working_and_a_broken_trigger_is_noted() {
    let trial = Trial::of(
        r#"CREATE TABLE T(s CHECK (s <> "bad")); CREATE TABLE Log(s); CREATE VIEW Broken AS SELECT "x" FROM Gone;
           CREATE VIEW V AS SELECT "it's", "s" FROM Log; CREATE INDEX some ON T(s) WHERE s <> "none";
           CREATE TRIGGER added AFTER INSERT ON T BEGIN INSERT INTO Log VALUES ("added " || new."s"); END;
           CREATE TRIGGER own AFTER DELETE ON T BEGIN SELECT notify(); END"#,
    );
    let notes = trial.adopt(&["T(s: String)"]).unwrap().notes;
    assert_eq!(notes, ["a delete from `T` will fail: no such function: notify"]);
    trial.run("INSERT INTO T VALUES ('a')");
    assert_eq!(trial.ask("SELECT * FROM V"), "it's added a");
    assert!(trial.failure("INSERT INTO T VALUES ('bad')").starts_with("CHECK"));
}

#[test]
fn full_text_tables_and_all_else_survive_in_either_encoding() {
    for encoding in ["UTF-8", "UTF-16le", "UTF-16be"] {
        let trial = Trial::of(&format!(
            "PRAGMA encoding = '{encoding}';
             CREATE TABLE T(body TEXT, at DATETIME, size AS (length(body))); CREATE INDEX by_body ON T(body);
             CREATE TABLE A(id INTEGER PRIMARY KEY AUTOINCREMENT, b); INSERT INTO A VALUES (1, x'00ff'), (8, 0); DELETE FROM A WHERE id = 8;
             CREATE VIRTUAL TABLE F USING fts5(body, at, content = 'T'); CREATE VIRTUAL TABLE R USING rtree(id, x, y);
             CREATE TRIGGER fed AFTER INSERT ON T BEGIN INSERT INTO F(rowid, body, at) VALUES (new.rowid, new.body, new.at); END;
             CREATE VIEW V AS SELECT body FROM T ORDER BY body; INSERT INTO R VALUES (1, 0, 5);
             INSERT INTO T(rowid, body, at) VALUES (4, '😀 café', '2024-01-01T10:00Z'), (9, 'Ａ', NULL); ANALYZE"
        ));
        trial.adopt(&["T(body: String, at: Time?)"]).unwrap();
        trial.run("INSERT INTO T VALUES ('cafe', NULL); INSERT INTO A(b) VALUES (NULL)");
        trial.run("INSERT INTO F(F, rank) VALUES ('integrity-check', 1)");
        assert_eq!(trial.ask("PRAGMA encoding"), "UTF-8");
        assert_eq!(trial.ask("SELECT * FROM V"), "cafe | Ａ | 😀 café");
        assert_eq!(trial.ask("SELECT rowid FROM F('café')"), "4 | 10");
        assert_eq!(trial.ask("SELECT A.id, quote(b) FROM A, R WHERE y > 3"), "1 X'00FF' | 9 NULL");
        assert_eq!(trial.ask("SELECT stat FROM sqlite_stat1 WHERE idx = 'by_body'"), "2 1");
    }
}

#[test]
fn a_virtual_table_of_an_unknown_module_stays() {
    for encoding in ["UTF-8", "UTF-16"] {
        let trial = Trial::of(&format!(
            "PRAGMA encoding = '{encoding}'; CREATE TABLE T(n); PRAGMA writable_schema = ON;
             INSERT INTO sqlite_schema VALUES ('table', 'V', 'V', 0, 'CREATE VIRTUAL TABLE V USING own(\"a\")')"
        ));
        trial.adopt(&["T(n: Int)"]).unwrap();
        assert_eq!(trial.failure("SELECT * FROM V"), "no such module: own");
    }
}
