//! Pins what generated SQL and the runtime assume of the bundled SQLite.

use super::connection::{Settings, Store};
use crate::error::ErrorKind;
use crate::spec::{Spec, literal};
use crate::value::Mset;

fn store_with(rows: &str) -> Store {
    let store = Store::scratch(&Settings::new(&Spec::EMPTY, None)).unwrap();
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
    let case = "SELECT n FROM T WHERE CASE WHEN n = 2 AND kdb_plus(?1, 1) > 0 THEN 1 END";
    assert_eq!(numbers(&store, case), Ok(vec![]));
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

#[test]
fn a_fault_in_returning_undoes_its_insert() {
    let mut store = store_with("");
    store.begin().unwrap();
    assert_eq!(numbers(&store, "INSERT INTO T VALUES (1) RETURNING kdb_plus(n, ?1)"), Err(ErrorKind::Fault));
    assert!(store.in_transaction());
    assert_eq!(numbers(&store, "SELECT n FROM T"), Ok(vec![]));
}

#[test]
fn only_the_total_of_changes_counts_those_of_triggers_and_cascades() {
    let store = store_with(
        "CREATE TABLE P (k INTEGER PRIMARY KEY); CREATE TABLE C (k REFERENCES P ON DELETE CASCADE);
         CREATE TRIGGER t AFTER INSERT ON P BEGIN INSERT INTO C VALUES (NEW.k); END",
    );
    for sql in ["INSERT INTO P VALUES (1)", "DELETE FROM P"] {
        let before = store.connection.total_changes();
        assert_eq!((store.execute(sql, &()).unwrap(), store.connection.total_changes() - before), (1, 2));
    }
}

#[test]
fn a_literal_is_read_back_as_the_same_real() {
    let (store, mut random) = (store_with(""), fastrand::Rng::with_seed(1));
    let any = std::iter::repeat_with(|| f64::from_bits(random.u64(..))).filter(|real| real.is_finite());
    for real in any.take(2000).chain([0.1, 1.99, f64::MAX, 5e-324]) {
        let sql = format!("SELECT {}", literal(&real.into()));
        assert_eq!(store.connection.query_row(&sql, [], |row| row.get::<_, f64>(0)), Ok(real));
    }
}
