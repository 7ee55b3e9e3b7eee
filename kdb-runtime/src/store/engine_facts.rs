//! Pins what generated SQL and the runtime assume of the bundled SQLite.

use super::{Settings, Store};
use crate::error::ErrorKind;
use crate::spec::Spec;
use crate::value::Mset;

fn store_with(rows: &str) -> Store {
    static EMPTY: Spec = Spec::EMPTY;
    let store =
        Store::scratch(&Settings { spec: &EMPTY, durability: None, stopping: Default::default() }).unwrap();
    store.script(&format!("CREATE TABLE T (n INTEGER NOT NULL) STRICT; {rows}")).unwrap();
    store
}

fn numbers(store: &Store, sql: &str) -> Result<Vec<i64>, ErrorKind> {
    store.rows(sql, &i64::MAX).map_err(|error| error.kind())
}

#[test]
fn a_fault_in_a_function_undoes_its_statement_and_nothing_else() {
    let mut store = store_with("");
    store.write("INSERT INTO T VALUES (1), (2), (?1)", &i64::MAX).unwrap();
    for faulting in ["UPDATE T SET n = kdb_plus(n, 1)", "DELETE FROM T WHERE kdb_plus(n, 1) > 0"] {
        assert_eq!(store.write(faulting, &()).unwrap_err().kind(), ErrorKind::Fault);
        assert!(store.in_transaction());
        assert_eq!(numbers(&store, "SELECT n FROM T"), Ok(vec![1, 2, i64::MAX]));
    }
}

#[test]
fn case_the_select_list_and_ifnull_are_lazy() {
    let store = store_with("INSERT INTO T VALUES (1)");
    assert_eq!(
        numbers(&store, "SELECT n FROM T WHERE CASE WHEN n = 2 AND kdb_plus(?1, 1) > 0 THEN 1 END"),
        Ok(vec![])
    );
    assert_eq!(numbers(&store, "SELECT kdb_plus(?1, 1) FROM T WHERE n = 2"), Ok(vec![]));
    assert_eq!(numbers(&store, "SELECT ifnull(min(n), kdb_plus(?1, 1)) FROM T"), Ok(vec![1]));
}

#[test]
fn a_sum_that_overflows_is_a_fault() {
    let store = store_with("INSERT INTO T VALUES (1), (2)");
    assert_eq!(numbers(&store, "SELECT sum(?1) FROM T"), Err(ErrorKind::Fault));
}

#[test]
fn an_overflow_in_one_row_leaves_a_sum_inexact_whatever_follows() {
    let store = store_with("INSERT INTO T VALUES (0), (1), (0)");
    let total = |term| numbers(&store, &format!("SELECT kdb_exact(sum({term})) FROM T GROUP BY NULL"));
    assert_eq!(total("?1 * n - n"), Ok(vec![i64::MAX - 1]));
    for term in
        ["(?1 + n) * 0", "(?1 + n) - ?1", "(0 - (0 - ?1 - n)) * 0", "?1 * (n + 1) / 4", "(?1 + n) % 2"]
    {
        assert_eq!(total(term), Err(ErrorKind::Fault), "{term}");
    }
}

#[test]
fn grouping_by_null_gives_no_row_for_no_rows() {
    assert_eq!(numbers(&store_with(""), "SELECT count(*) FROM T GROUP BY NULL"), Ok(vec![]));
}

#[test]
fn a_quoted_name_is_never_a_string() {
    assert_eq!(numbers(&store_with(""), "SELECT count(\"typo\") FROM T"), Err(ErrorKind::Storage));
}

#[test]
fn text_keeps_its_nul_and_multisets_have_one_spelling() {
    let bound: Mset<String> = ["a\0b", "a", "é\"\\"].map(String::from).into_iter().collect();
    let sql = "SELECT ?1 = kdb_union(kdb_mset('String', ?2 || ?3, ?2), kdb_mset('String', ?4), 'String')
               AND kdb_in(?2 || ?3, ?1, 'String') AND ?2 < ?2 || ?3";
    assert_eq!(store_with("").rows::<i64>(sql, &(&bound, "a", "\0b", "é\"\\")).unwrap(), [1]);
}
