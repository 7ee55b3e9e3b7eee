use crate::error::{ErrorKind, Result};
use crate::spec::{Column, ColumnDefault, Rule, Schema, Spec, Table};
use crate::store::catalogue::{adopted, format, indexes, tables};
use crate::store::connection::Store;
use crate::store::testing::{File, INT, OPTIONAL_INT, TEXT, settings, table};
use crate::store::write::{self, Written};
use crate::value::{Base, Type};

const STAFF: usize = 0;
const TEAMS: usize = 1;

static SPEC: Spec = Spec {
    tables: &[
        Table {
            indexes: &[&[2]],
            ..table(
                "Staff",
                &[
                    Column::new("id", INT).with_default(ColumnDefault::Auto),
                    Column::new("boss", OPTIONAL_INT),
                    Column::new("team", Type::Optional(Base::String)),
                    Column::new("desk", OPTIONAL_INT),
                ],
                &[
                    Rule::Key(&[0]),
                    Rule::Foreign { columns: &[1], table: STAFF },
                    Rule::Foreign { columns: &[2], table: TEAMS },
                    Rule::Unique(&[3]),
                    Rule::Check { text: "check({!id}, id + 1 != 14)", sql: "kdb_plus(NEW.\"id\", 1) <> 14" },
                ],
            )
        },
        Table {
            sql_name: "All \"Teams\"",
            ..table("Teams", &[Column::new("name", TEXT).stored_as("It's")], &[Rule::Key(&[0])])
        },
    ],
    ..Spec::EMPTY
};

const TEAMS_SQL: &str = r#""All ""Teams""""#;

/// The tables of `SPEC` with none of its rules.
const BARE: &str = r#"
    CREATE TABLE staff (note TEXT, desk INT, team TEXT COLLATE NOCASE, boss INT, id INT);
    CREATE TABLE "All ""Teams""" ("It's" TEXT COLLATE NOCASE);"#;

/// The same with rules of the file's own.
const CONSTRAINED: &str = r#"
    CREATE TABLE "All ""Teams""" ("It's" TEXT PRIMARY KEY);
    CREATE TABLE Staff (id INTEGER PRIMARY KEY AUTOINCREMENT, boss INT REFERENCES Staff, desk INT UNIQUE,
        team TEXT REFERENCES "All ""Teams""" ON DELETE RESTRICT);
    CREATE INDEX by_team ON Staff (team, desk);"#;

fn each_kind_of_file() -> [File; 3] {
    [File::created(&SPEC), File::adopted(&SPEC, BARE).unwrap(), File::adopted(&SPEC, CONSTRAINED).unwrap()]
}

fn change(store: &mut Store, table: usize, sql: &str) -> Result<Written> {
    write::change_rows(store, table, &sql.replace("$T", TEAMS_SQL), &(), &mut |_| Ok(()))
}

fn hire(store: &mut Store, values: &str) -> Result<Written> {
    change(store, STAFF, &format!("INSERT INTO Staff (id, boss, team, desk) VALUES {values}"))
}

#[track_caller]
fn assert_fails<T>(result: Result<T>, name: &str, part: &str) {
    let error = result.err().expect("it got through");
    assert_eq!(error.failure(), Some(name), "{error}");
    assert!(error.message().contains(part), "{error}");
}

#[test]
fn a_broken_rule_is_named_and_undoes_only_its_statement() {
    for file in each_kind_of_file() {
        let store = &mut file.open();
        change(store, TEAMS, "INSERT INTO $T VALUES ('red'), ('Red')").unwrap();
        hire(store, "(1, NULL, 'red', NULL), (2, 1, NULL, NULL), (3, 1, NULL, 7)").unwrap();
        let again = change(store, TEAMS, "INSERT INTO $T VALUES ('red')");
        assert_fails(again, "Duplicate", "`key(name)` of Teams");
        for (row, name, part) in [
            ("(1, NULL, NULL, NULL)", "Duplicate", "`key(id)` of Staff"),
            ("(5, NULL, NULL, 7)", "Duplicate", "`unique(desk)` of Staff"),
            ("(13, NULL, NULL, NULL)", "Invalid", "`check({!id}, id + 1 != 14)` of Staff"),
            ("(5, 9, NULL, NULL)", "Invalid", "`foreign(boss) -> Staff` of Staff, in a row with boss = 9"),
            ("(5, NULL, 'RED', NULL)", "Invalid", "`foreign(team) -> Teams` of Staff"),
        ] {
            assert_fails(hire(store, &format!("(4, NULL, NULL, NULL), {row}")), name, part);
        }
        assert_fails(change(store, STAFF, "UPDATE Staff SET id = 13 WHERE id = 3"), "Invalid", "check");
        assert_fails(change(store, STAFF, "UPDATE Staff SET id = id + 20"), "Invalid", "foreign(boss)");
        assert_fails(change(store, STAFF, "DELETE FROM Staff WHERE id < 3"), "Invalid", "foreign(boss)");
        assert_fails(change(store, TEAMS, "DELETE FROM $T"), "Invalid", "foreign(team)");
        let recased = change(store, TEAMS, "UPDATE $T SET \"It's\" = 'RED' WHERE _rowid_ = 1");
        assert_fails(recased, "Invalid", "team");
        let overflow = hire(store, &format!("({}, NULL, NULL, NULL)", i64::MAX));
        assert_eq!(overflow.err().unwrap().kind(), ErrorKind::Fault);
        change(store, TEAMS, "DELETE FROM $T WHERE _rowid_ = 2").unwrap();
        store.commit().unwrap();
        assert_eq!(file.show("SELECT id, boss, team FROM Staff"), "1,NULL,'red';2,1,NULL;3,1,NULL");
    }
}

#[test]
fn a_foreign_is_judged_after_the_whole_statement() {
    let chain = "INSERT INTO Staff (id, boss) WITH RECURSIVE n(i) AS (SELECT 100 UNION ALL SELECT i + 1 FROM n \
                 WHERE i < 10200) SELECT i, min(i + 1, $LAST) FROM n";
    for file in each_kind_of_file() {
        let store = &mut file.open();
        hire(store, "(1, 2, NULL, NULL), (2, 1, NULL, NULL), (3, 3, NULL, NULL)").unwrap();
        change(store, STAFF, "UPDATE Staff SET id = id + 20, boss = boss + 20").unwrap();
        assert!(change(store, STAFF, "DELETE FROM Staff").unwrap().own_rows);
    }
    // With more rows in doubt than are noted.
    let file = File::created(&SPEC);
    let store = &mut file.open();
    assert_fails(change(store, STAFF, &chain.replace("$LAST", "99999")), "Invalid", "boss = 10201");
    change(store, STAFF, &chain.replace("$LAST", "10200")).unwrap();
}

#[test]
fn a_missing_table_has_no_rows_to_refer_to() {
    for file in each_kind_of_file() {
        let store = &mut file.open();
        change(store, TEAMS, "INSERT INTO $T VALUES ('red')").unwrap();
        hire(store, "(1, 1, 'red', NULL)").unwrap();
        assert_fails(tables::remove(store, TEAMS), "Invalid", "foreign(team)");
        change(store, STAFF, "UPDATE Staff SET team = NULL").unwrap();

        let savepoint = store.savepoint().unwrap();
        tables::remove(store, TEAMS).unwrap();
        hire(store, "(2, 1, NULL, NULL)").unwrap();
        assert_fails(hire(store, "(3, 1, 'red', NULL)"), "Invalid", "foreign(team)");
        store.undo(savepoint).unwrap();
        hire(store, "(3, 1, 'red', NULL)").unwrap();
        assert_fails(change(store, TEAMS, "DELETE FROM $T"), "Invalid", "foreign(team)");

        tables::remove(store, STAFF).unwrap();
        change(store, TEAMS, "DELETE FROM $T").unwrap();
        tables::create(store, STAFF).unwrap();
        assert_fails(hire(store, "(3, NULL, 'red', NULL)"), "Invalid", "foreign(team)");
    }
}

#[test]
fn the_rules_outlast_a_transaction_that_sqlite_undoes() {
    let file = File::created(&SPEC);
    let store = &mut file.open();
    hire(store, "(1, NULL, NULL, NULL)").unwrap();
    assert!(change(store, STAFF, "INSERT OR ROLLBACK INTO Staff (id) VALUES (1)").is_err());
    assert!(!store.in_transaction());
    assert_fails(hire(store, "(13, NULL, NULL, NULL)"), "Invalid", "check");
}

#[test]
fn auto_remembers_what_any_client_deletes_until_the_table_is_dropped() {
    for file in each_kind_of_file() {
        let sql = "INSERT INTO Staff (id) VALUES (-4), (5), (8); DELETE FROM Staff WHERE id < 8";
        file.run(sql);
        assert_eq!(file.show("SELECT * FROM _kdb_auto"), "'Staff',5");
        file.run("UPDATE Staff SET id = 1");
        assert_eq!(file.show("SELECT * FROM _kdb_auto"), "'Staff',8");
        let mut store = file.open();
        tables::remove(&mut store, STAFF).unwrap();
        tables::create(&mut store, STAFF).unwrap();
        store.commit().unwrap();
        assert_eq!(file.show("SELECT * FROM _kdb_auto"), "'Staff',0");
    }
}

#[test]
fn adoption_keeps_counters_and_adds_only_the_indexes_that_the_file_lacks() {
    let ours = "SELECT name FROM sqlite_schema WHERE type = 'index' AND name GLOB '_kdb*' ORDER BY 1";
    let rows = "INSERT INTO Staff (id) VALUES (40); DELETE FROM Staff";
    let file = File::adopted(&SPEC, &format!("{CONSTRAINED}{rows}")).unwrap();
    assert_eq!([file.show(ours), file.show("SELECT greatest FROM _kdb_auto")], ["", "40"]);
    assert!(indexes::changes(&file.open()).unwrap().is_empty());

    // One that ignores case is not the language's.
    let file = File::adopted(&SPEC, &format!("{BARE} CREATE INDEX loose ON staff (team)")).unwrap();
    let all = "'_kdb_index Staff(team)';'_kdb_unique Staff(desk)';'_kdb_unique Staff(id)';'_kdb_unique Teams(name)'";
    assert_eq!(file.show(ours), all);

    file.run(rows);
    adopted::make_locality(&file.path(), &settings(&SPEC), &[], None).unwrap();
    assert_eq!([file.show(ours), file.show("SELECT greatest FROM _kdb_auto")], [all, "40"]);
}

#[test]
fn adoption_names_a_row_that_breaks_a_rule() {
    for (row, problem) in [
        ("(1, NULL, NULL, NULL)", "row 3 of Staff breaks the rule `key(id)`, with id = 1"),
        ("(3, NULL, NULL, 7)", "row 3 of Staff breaks the rule `unique(desk)`, with desk = 7"),
        (
            "(3, NULL, 'RED', NULL)",
            "row 3 of Staff breaks the rule `foreign(team) -> Teams`, with team = \"RED\"",
        ),
        ("(13, 1, NULL, NULL)", "row 3 of Staff breaks the rule `check({!id}, id + 1 != 14)`, with id = 13"),
    ] {
        let rows = format!(
            "INSERT INTO {TEAMS_SQL} VALUES ('red'), ('Red');
             INSERT INTO staff (id, boss, team, desk) VALUES (1, 2, 'red', 7), (2, NULL, NULL, NULL), {row}"
        );
        let error = File::adopted(&SPEC, &format!("{BARE}{rows}")).err().unwrap();
        assert_eq!((error.kind(), error.message()), (ErrorKind::Refused, problem));
    }
}

#[test]
fn what_another_client_adds_is_noticed_at_the_next_transaction() {
    let file = File::created(&SPEC);
    let store = &mut file.open();
    file.run("CREATE INDEX mine ON Staff (boss); CREATE VIEW v AS SELECT 1");
    assert!(!hire(store, "(1, NULL, NULL, NULL)").unwrap().other_rows);
    assert!(!store.additions().can_refuse);
    store.commit().unwrap();

    let trigger = format!(
        "CREATE TRIGGER t AFTER INSERT ON Staff BEGIN INSERT INTO {TEAMS_SQL} VALUES (NEW.id);
         SELECT RAISE(FAIL, 'not three') WHERE NEW.id = 3; END"
    );
    file.run(&trigger);
    assert!(hire(store, "(2, NULL, '2', NULL)").unwrap().other_rows);
    assert_fails(hire(store, "(3, NULL, NULL, NULL)"), "Invalid", "refuses this change to Staff: not three");
    store.commit().unwrap();
    assert_eq!(file.show("SELECT id FROM Staff"), "1;2");
    assert_eq!(file.show(&format!("SELECT * FROM {TEAMS_SQL}")), "'2'");
}

#[test]
fn a_cascade_of_the_files_own_satisfies_a_declared_foreign() {
    let file = File::adopted(&SPEC, &CONSTRAINED.replace("RESTRICT", "CASCADE")).unwrap();
    let store = &mut file.open();
    change(store, TEAMS, "INSERT INTO $T VALUES ('red')").unwrap();
    hire(store, "(1, NULL, 'red', NULL)").unwrap();
    assert_fails(tables::remove(store, TEAMS), "Invalid", "foreign(team)");
    assert!(change(store, TEAMS, "DELETE FROM $T").unwrap().other_rows);
    store.commit().unwrap();
    assert_eq!(file.show("SELECT id FROM Staff"), "");
}

#[test]
fn initial_rows_may_refer_forward_and_are_checked() {
    let given = |teams| {
        let folder = tempfile::tempdir().unwrap();
        let tables = [(STAFF, r#"[[1, 2, "red", null], [2, null, null, null]]"#), (TEAMS, teams)];
        format::create(&folder.path().join("l"), &settings(&SPEC), |store| tables::give(store, &tables))
    };
    given(r#"[["red"]]"#).unwrap();
    assert!(given("[]").unwrap_err().message().contains("row 1 of Staff breaks the rule `foreign(team)"));
}

#[test]
fn a_schema_survives_the_catalogue_and_sets_the_format() {
    static PLAIN: Spec = Spec { tables: &[table("T", &[Column::new("n", INT)], &[])], ..Spec::EMPTY };
    let (old, new) = (File::created(&PLAIN), File::created(&SPEC));
    assert_eq!([&old, &new].map(|file| file.show("PRAGMA user_version")), ["1", "2"]);
    assert_eq!(old.show("SELECT * FROM _kdb_tables"), r#"'T','[["n","Int"]]'"#);
    assert_eq!(new.open().schemas().unwrap(), [STAFF, TEAMS].map(|table| Schema::of(&SPEC, table)));
}

#[test]
fn only_the_layout_of_a_rule_may_change_unnoticed() {
    let rule = |text: &str| crate::spec::RuleText(text.to_owned());
    assert_eq!(rule(r#"check({!s}, s != "a\" b")"#), rule("check( {!s},\n s!=\"a\\\" b\" )"));
    assert_ne!(rule(r#"check({!s}, s != "a\" b")"#), rule(r#"check({!s}, s != "a\"b")"#));
}

#[test]
fn an_estimate_survives_extreme_and_sparse_keys() {
    let estimate = |keys: &str| {
        let file = File::created(&SPEC);
        let sql = format!(
            "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 2000) INSERT INTO Staff (id) {keys}"
        );
        file.run(&sql);
        file.open().estimate(STAFF).unwrap()
    };
    assert_eq!(estimate(&format!("VALUES ({}), ({})", i64::MIN, i64::MAX)), 2);
    assert_eq!(estimate("SELECT i FROM n"), 2000);
    assert!((1900..2100).contains(&estimate("SELECT i * 1000000007 FROM n")));
    assert!((2000..20_000).contains(&estimate(&format!("SELECT i FROM n UNION SELECT {}", i64::MAX))));
}

#[cfg(feature = "transfer")]
#[test]
fn a_load_numbers_its_rows_and_is_judged_as_a_whole() {
    use crate::store::load::{self, Mode};
    use crate::value::{Datum, Entry, Loc};

    let load = |store: &mut Store, table, replaces, rows: &[Vec<Datum<'_>>]| {
        let (at, mode) = (Loc::new("l"), Mode { replaces, ..Mode::default() });
        load::run(store, table, &at, mode, &Default::default(), |mut load| {
            rows.iter()
                .try_for_each(|row| load.add(&Vec::from_iter(row.iter().cloned().map(Entry::Given))))?;
            load.finish().map(|(_, rows)| (rows, rows))
        })
    };
    let number = |number: Option<i64>| number.map_or(Datum::Null, Datum::Int);
    let person = |id, boss| vec![number(id), number(boss), Datum::Text("red".into()), Datum::Null];
    let team = |name: &'static str| [vec![Datum::Text(name.into())]];
    for file in each_kind_of_file() {
        let store = &mut file.open();
        load(store, "Teams", false, &team("red")).unwrap();
        let mut rows: Vec<_> = (100..300).map(|id| person(Some(id), Some(299))).collect();
        for clash in [70, 198] {
            let kept = std::mem::replace(&mut rows[clash], person(Some(100), None));
            let part = format!("row {} of the file: this would break the rule `key(id)`", clash + 1);
            assert_fails(load(store, "Staff", false, &rows), "Duplicate", &part);
            rows[clash] = kept;
        }
        assert_fails(load(store, "Staff", false, &rows[..199]), "Invalid", "boss = 299");
        assert_eq!(load(store, "Staff", false, &rows).unwrap(), 200);

        load(store, "Teams", true, &team("red")).unwrap();
        assert_fails(load(store, "Teams", true, &team("blue")), "Invalid", "foreign(team)");
        load(store, "Staff", true, &[person(None, None), person(Some(500), None), person(None, None)])
            .unwrap();
        assert_eq!(file.show("SELECT id FROM Staff ORDER BY 1"), "300;500;501");
    }
}
