//! New columns, defaults and types.

use super::*;
use crate::spec::Schema;

#[test]
fn what_sqlite_can_alter_is_not_copied_and_ends_as_a_new_table_would() {
    let old = "T(a: String, b: Int, c: Int? = 4, d: Cents) key(a) index(b)";
    let file = created(old, "insert into T values ('x', 1, 2, 1.5)");
    let pages = || file.show("SELECT rootpage FROM sqlite_schema WHERE tbl_name = 'T'");
    let before = pages();
    let tables =
        "T(a: String, b: Int, c: Int = 4, e: Real?, f: Real = 0.30000000000000004, g: Date?) key(a) index(b)";
    change(&file, tables, Migration::new().rename("T", "d", "e"));
    change(&file, &tables.replace(", g: Date?", ""), Migration::new().drop_column("T", "g"));
    change(&file, tables, Migration::new());
    assert_eq!(pages(), before);
    assert_eq!(file.show("SELECT * FROM T"), "'x',1,2,1.5,0.30000000000000004,NULL");
    let definition = Schema::of(declared(tables), 0).definition().unwrap();
    assert_eq!(file.show("SELECT sql FROM sqlite_schema WHERE name = 'T'"), format!("'{definition}'"));
}

#[test]
fn another_default_is_for_later_rows_only() {
    let adopted =
        File::adopted(declared("T(a: Int)"), "create table T(a); insert into T values (1)").unwrap();
    for file in [created("T(a: Int)", "insert into T values (1)"), adopted] {
        change(&file, "T(a: Int, b: Int = 5, c: Int? = 6)", Migration::new().default_value("T", "c", "0"));
        change(&file, "T(a: Int, b: Int = 5, c: Int? = 6, d: Int? = 7)", Migration::new());
        change(&file, "T(a: Int, b: Int = 8, c: Int? = 6, d: Int?)", Migration::new());
        file.run("insert into T (a) values (2)");
        assert_eq!(file.show("SELECT * FROM T"), "1,5,0,7;2,8,6,NULL");
    }
}

#[test]
fn a_column_becomes_required_if_every_row_has_a_value_or_is_given_one() {
    let (old, new) = ("T(k: String, a: Int?) key(k)", "T(k: String, a: Int) key(k)");
    let rows = "insert into T values ('x', 1), ('y', NULL)";
    let adopted = File::adopted(declared(old), &format!("create table T(k, a); {rows}")).unwrap();
    for file in [created(old, rows), adopted] {
        let part = "row 2 of T (k = \"y\"), column `a`: none is a missing";
        assert_refused(declared(new), &file, Migration::new(), part);
        change(&file, new, Migration::new().default_value("T", "a", "0"));
        assert_eq!(file.show("SELECT a FROM T"), "1;0");
        assert!(file.client().execute_batch("insert into T values ('z', NULL)").is_err());
    }
}

#[test]
fn a_conversion_reads_text_as_an_import_does_and_rounds_nothing() {
    let convert = || Migration::new().convert("T", "a");
    let zero_for_null = convert().null("?!").default_value("T", "a", "0");
    let too_fine = "row 2 of T, column `a`: \"1.999\" has more places";
    let cases = [
        ("String", "'$1,234.50'), ('(2)'), (' N/A'), (''", "Cents?", convert(), Ok("1234.5;-2.0;NULL;NULL")),
        ("String", "'1.234,5'), ('?!'", "Cents", zero_for_null, Ok("1234.5;0.0")),
        ("String", "'1,234'", "Real", convert().decimal_comma(true), Ok("1.234")),
        ("String", "'yes'), ('0'", "Bool", convert(), Ok("1;0")),
        ("String", "'Jan 1 2000'", "Time", convert(), Ok("'2000-01-01 00:00:00'")),
        ("String", "'03/04/2020'", "Date", convert(), Err("--date-format")),
        ("String", "'03/04/2020'", "Date", convert().date_format("%m/%d/%Y"), Ok("'2020-03-04'")),
        ("String", "'1'), ('1.999'", "Cents", convert(), Err(too_fine)),
        ("String", "'$1'), ('€1'", "Int", convert(), Err("another currency")),
        ("String", "'N/A'", "Int", convert(), Err("\"N/A\" is a missing value")),
        ("String", "'l'), ('elsewhere'", "Loc", convert(), Err("row 2")),
        ("String", "'[2, 1]'", "Int mset", convert(), Ok("'[1,2]'")),
        ("Int mset", "'[1,2]'", "String", convert(), Ok("'[1,2]'")),
        ("Cents?", "1.5), (NULL", "String?", convert(), Ok("'1.50';NULL")),
        ("Real", "1.234", "Cents", convert().decimal_comma(true), Err("more places")),
        ("Real", "2.0), (-1.0", "Int?", convert().null("-1.0"), Ok("2;NULL")),
        ("Cents", "2.5", "Int", convert(), Err("not a whole number")),
        ("Bool", "1", "Int", convert(), Ok("1")),
        ("Time", "'2024-02-29 00:00:00'", "Date", convert(), Ok("'2024-02-29'")),
        ("Time", "'2024-02-29 00:00:01'", "Date", convert(), Err("time of day")),
        ("Int", "9007199254740993", "Real", Migration::new(), Err("too many digits")),
        ("Int", "9007199254740993", "Real", convert(), Err("too many digits")),
        ("Int mset", "'[9007199254740993]'", "Real mset", Migration::new(), Err("too many digits")),
        ("Int", "1", "String", Migration::new(), Err("--convert T.a")),
    ];
    for (from, rows, into, migration, expected) in cases {
        let file = created(&format!("T(a: {from})"), &format!("insert into T values ({rows})"));
        let new = format!("T(a: {into})");
        match expected {
            Ok(values) => {
                let plan = change(&file, &new, migration);
                assert_eq!(file.show("SELECT a FROM T"), values, "{rows} as {into}");
                let has_missing = ["N/A", "?!", "-1"].iter().any(|text| rows.contains(text));
                assert_eq!(plan.contains("T.a has 1 text that is read as missing"), has_missing);
            }
            Err(part) => assert_refused(declared(&new), &file, migration, part),
        }
    }
}

#[test]
fn localities_that_write_a_column_in_two_ways_are_refused() {
    let file = created("T(a: String)", "insert into T values ('25/12/2020')");
    beside(&file, "m", "T(a: String)", "insert into T values ('03/04/2020'), ('12/25/2020')");
    let part = "the day first in \"25/12/2020\"";
    assert_refused(declared("T(a: Date)"), &file, Migration::new().convert("T", "a"), part);
}

#[test]
fn a_bad_row_at_the_last_locality_stops_the_first() {
    let file = created("T(a: Int)", "insert into T values (1)");
    beside(&file, "z", "T(a: Int)", "insert into T values (1), (-1)");
    assert_refused(declared("T(a: Int) check(a)"), &file, Migration::new(), "at `z`, in ");
}
