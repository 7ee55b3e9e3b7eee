//! A migration that has changed only some files.

use std::panic::{AssertUnwindSafe, catch_unwind};

use super::*;
use crate::datadir::diff::differences::for_program;

/// Migrates `l` and `m`, and leaves the folder as a kill between the two would.
fn cut_short(file: &File, tables: &str, migration: &Migration) {
    let other = file.folder.path().join("m.sqlite");
    let before = std::fs::read(&other).unwrap();
    let stop = |done, all| assert!(done < all, "the journal is to stay");
    let run = || migrate(declared(tables), file.folder.path(), migration, Durability::Normal, &stop);
    catch_unwind(AssertUnwindSafe(run)).unwrap_err();
    std::fs::write(other, before).unwrap();
}

fn at_m(file: &File, sql: &str) -> String {
    let client = rusqlite::Connection::open(file.folder.path().join("m.sqlite")).unwrap();
    client.query_one(sql, [], |row| row.get(0)).unwrap()
}

#[test]
fn every_refusal_suggests_its_flags_and_no_others_are_taken() {
    let old = "T(a: Int, b: Int, c: Int)";
    let cases = [
        ("T(b: Int, x: Int, y: Int)", [("a", "y"), ("c", "x")], "5 20 900", "b || ' ' || x || ' ' || y"),
        (old, [("a", "c"), ("c", "a")], "20 5 900", "a || ' ' || b || ' ' || c"),
    ];
    for (new, [(a, to_a), (c, to_c)], expected, columns) in cases {
        let file = created(old, "insert into T values (900, 5, 20)");
        beside(&file, "m", old, "insert into T values (900, 5, 20)");
        cut_short(&file, new, &Migration::new().rename("T", a, to_a).rename("T", c, to_c));
        let flags = format!("--rename T.{a}={to_a} --rename T.{c}={to_c}");
        for tables in [old, new] {
            let error = start(file.folder.path(), declared(tables)).unwrap_err();
            let call =
                format!("`Net::migrate` with `Migration::new().rename(\"T\", \"{a}\", \"{to_a}\").rename(");
            assert!(error.message().contains("not yet m") && error.message().contains(&call), "{error}");
            assert!(for_program(&error, "shop").ends_with(&flags), "{error}");
        }
        for other in [Migration::new(), Migration::new().rename("T", a, to_c).rename("T", c, to_a)] {
            assert_refused(declared(new), &file, other, &flags);
        }
        let same = Migration::new().rename("t", c, to_c).rename("T", a, to_a);
        assert_refused(declared("T(b: Int)"), &file, same.clone(), "the program that began it");
        change(&file, new, same);
        let sql = format!("SELECT {columns} FROM T");
        assert_eq!([file.show(&sql), at_m(&file, &sql)], [format!("'{expected}'"), expected.to_owned()]);
        start(file.folder.path(), declared(new)).unwrap();
    }
}

#[test]
fn the_second_run_has_the_first_ones_time_and_reading_of_dates() {
    let (old, new) = ("T(day: String)", "T(day: Date, at: Time = now)");
    let file = created(old, "insert into T values ('25/12/2020')");
    beside(&file, "m", old, "insert into T values ('03/04/2020')");
    cut_short(&file, new, &Migration::new().convert("T", "day"));
    change(&file, new, Migration::new().convert("T", "day"));
    assert_eq!(at_m(&file, "SELECT day FROM T"), "2020-04-03");
    assert_eq!(at_m(&file, "SELECT quote(at) FROM T"), file.show("SELECT at FROM T"));
}
