//! The steps at which a compiled program may differ from the rules, and those where it may not.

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

#[test]
fn a_block_may_wait_instead_of_failing_but_must_find_a_failed_assertion() {
    let block = |end| format!("atomic(take(T@l, !n).if n = 1 then drop(U@l) else {end})@l");
    assert!(is_open(&[1, 2], &block("fail(Refused)")));
    assert!(!is_open(&[2, 3], &block("fail(Refused)")));
    assert!(!is_open(&[1, 2], &block("assert(false)")));
}

#[test]
fn a_block_may_wait_for_the_one_order_of_ties_that_it_tries() {
    let block = |order| format!("atomic(foreach(T@l, !n, {order} limit 1): if n = 1 then drop(U@l))@l");
    assert!(is_open(&[1, 2], &block("{}")));
    assert!(!is_open(&[1, 2], &block("{n desc}")));
}

#[test]
fn an_actual_field_may_be_skipped_or_evaluated_early() {
    assert!(is_open(&[], "delete(T@l, (MAX + 1))"));
    assert!(is_open(&[MAX], "foreach([T@l, not T@l], [(!n), (n + 1)], false): nil"));
    assert!(is_open(&[MAX], "if read(T@l, (0.5)) then nil"));
    assert!(!is_open(&[1], "if read(T@l, (0.5)) then nil"));
}

#[test]
fn an_order_key_is_open_only_where_not_all_rows_are_wanted() {
    assert!(is_open(&[MAX], "foreach(T@l, !n, {n + 1} limit 0): nil"));
    assert!(is_open(&[], "take(T@l, !n, {n + (MAX + 1)})"));
    assert!(!is_open(&[MAX], "foreach(T@l, !n, {n + 1}): nil"));
    assert!(!is_open(&[1, MAX], "read(T@l, !n, n < 9, {n + 1})"));
}

#[test]
fn what_an_if_or_a_coalesce_guards_is_never_evaluated() {
    assert!(!is_open(&[MAX], "delete(T@l, !n, (if n < 9 then n + 1 else 0) > 0)"));
    assert!(!is_open(&[], "delete(T@l, !n, (if n < 9 then MAX + 1 else 0) > 0)"));
    assert!(!is_open(&[1], "delete(T@l, !n, parse_int(string(n)) ?? MAX + 1 > 0)"));
    assert!(is_open(&[1], "delete(T@l, !n, n > 9 and sqrt(-n) > 0)"));
}

#[test]
fn an_update_may_clash_on_the_way() {
    let is_open = |key| {
        let update = format!("update(T@l, !n, ({key}))");
        allowed(&checked(&format!("table T(n: Int) key(n) l :: table T {{ (1), (2) }} | {update}")), 9)
            .overflow_is_open
    };
    assert_eq!(["n + 1", "3 - n", "n + 2", "n", "2"].map(is_open), [true, true, false, false, false]);
}

#[test]
fn a_sum_of_reals_is_open_only_if_its_order_can_show() {
    let is_open = |values: &[&str]| {
        let rows: Vec<_> = values.iter().map(|value| format!("({value})")).collect();
        is_open(&[], &format!("aggr(table (Real) {{ {} }}, !x, sum(x), _)", rows.join(", ")))
    };
    assert!(!is_open(&["1e-1"; 30]));
    assert!(!is_open(&["1e100", "1", "-1e100"]));
    assert!(!is_open(&["1e308", "1e308"]));
    assert!(is_open(&["1e100", "1", "-1e100", "1e-100", "-1"]));
    assert!(is_open(&["1e308", "1e308", "-1e308"]));
}

#[test]
fn a_program_may_report_any_failure_that_its_action_meets() {
    let failures = |process: &str| {
        let table = "table T(k: Int, n: Int) key(k) check({!n}, n > 0) l :: table T { (1, 1), (2, 2) }";
        let found = allowed(&checked(&format!("{table} | {}", process.replace("MAX", &MAX.to_string()))), 99);
        Vec::from_iter(found.failures).join(" ")
    };
    assert_eq!(failures("insert((3, 1), T@l).assert(false)"), "");
    assert_eq!(failures("insert((1, 1), T@l)"), "Duplicate");
    assert_eq!(failures("atomic(insert((3, 0), T@l))@l | fail(Late)"), "Invalid Late");
    assert_eq!(failures("insert((1, 0), T@l)"), "Duplicate Invalid");
    assert_eq!(failures("update(T@l, (!k, _), (k + 1, 0))"), "Duplicate Invalid");
    assert_eq!(failures("update(T@l, (!k, _), (k + 2, 0))"), "Invalid");
    assert!(failures("update(T@l, {!n}, {n: -MAX * n})").contains("Invalid"));
}
