//! The overflows at which a compiled program may give a result or a fault, and those where it may not.

use kdbc::semantics::allowed;

use crate::rules::with_table;
use crate::support::checked;

const MAX: i64 = i64::MAX;

fn is_open(rows: &[i64], process: &str) -> bool {
    let text = with_table(rows.iter().copied(), &process.replace("MAX", &MAX.to_string()));
    allowed(&checked(&text), 1000).overflow_is_open
}

#[test]
fn a_term_of_a_row_predicate_may_be_skipped() {
    assert!(is_open(&[MAX], "delete(T@l, !n, n + 1 > 0 and false)"));
    assert!(is_open(&[MAX], "take(T@l, !n, n + 1 > 0)"));
    assert!(!is_open(&[MAX], "delete(T@l, !n, n - 1 > 0)"));
}

#[test]
fn a_term_of_a_row_predicate_may_be_evaluated_early() {
    assert!(is_open(&[MAX], "delete(T@l, !n, n < 9 and n + 1 > 0)"));
    assert!(is_open(&[], "delete(T@l, !n, n + (MAX + 1) > 0)"));
    assert!(is_open(&[], "delete(U@l, _, MAX + 1 > 0)"));
    assert!(is_open(&[], "foreach(table (Int) {}, _, MAX + 1 > 0, {}): nil"));
    assert!(is_open(&[MAX], "select([table (Int) {}, T@l], (_, !n), n + 1 > 0, (n), !r)"));
    assert!(is_open(&[], "atomic(create(U@l).delete(U@l, _, MAX + 1 > 0))@l"));
}

#[test]
fn other_overflows_leave_no_choice() {
    assert!(!is_open(&[MAX], "update(T@l, !n, true, (n + 1))"));
    assert!(!is_open(&[], "update(T@l, _, true, (MAX + 1))"));
    assert!(!is_open(&[], "if false and MAX + 1 > 0 then nil"));
    assert!(!is_open(&[MAX, 1], "aggr(T@l, !n, true, sum(n), _)"));
}

#[test]
fn a_running_total_may_overflow() {
    assert!(is_open(&[MAX, 1, -1], "aggr(T@l, !n, true, sum(n), _)"));
    assert!(is_open(&[MAX, MAX], "aggr(T@l, _, true, avg_1, _)"));
    assert!(is_open(&[MAX, 1, -1], "select(T@l, !n, true, (0, sum(n)), !r)"));
    assert!(!is_open(&[MAX, 1, -1], "select(T@l, !n, true, (n, sum(n)), !r)"));
    assert!(!is_open(&[MAX, -1], "aggr(T@l, !n, true, sum(n), _)"));
}

#[test]
fn a_block_may_wait_instead_of_overflowing() {
    let block = "atomic(take(T@l, !n, true).print(n + 1).drop(U@l))@l";
    assert!(is_open(&[1, MAX], block));
    assert!(!is_open(&[MAX], block));
}
