//! Actual fields, joins, limits, ordered and non-waiting finds, and table arguments.

use crate::rules::with_table;
use crate::support::ends;

const MAX: i64 = i64::MAX;

/// What a process prints beside `T@l`, in each outcome.
fn printed(rows: &[i64], process: &str) -> Vec<String> {
    let outcomes = ends(&with_table(rows.iter().copied(), process));
    let mut printed: Vec<_> =
        outcomes.iter().map(|one| one.split(" | ").next().unwrap().to_owned()).collect();
    printed.dedup();
    printed
}

#[test]
fn actual_fields_come_before_the_predicate_and_widen_as_equality_does() {
    assert_eq!(printed(&[1, MAX], "foreach([T@l, T@l], [(!a), (a - 1)], a + 1 > 0): print(a)"), ["done"]);
    assert_eq!(printed(&[1, 2], "aggr(T@l, (2.0), count(), !k).print(k)"), ["done: 1"]);
    let absent = "foreach(table (Int?, Int) { (none, 1), (0, 2) }, (none, !k)): print(k)";
    assert_eq!(printed(&[], absent), ["done: 1"]);
}

#[test]
fn an_unmatched_row_keeps_its_own_copies() {
    let count = |join| format!("aggr([T@l, {join} T@l], [(!a), (a + 1)], count(), !k).print(k)");
    assert_eq!(printed(&[1, 1, 2, 2, 2], &count("")), ["done: 6"]);
    assert_eq!(printed(&[1, 1, 2, 2, 2], &count("optional")), ["done: 9"]);
    assert_eq!(printed(&[1, 1, 2, 2, 2], &count("not")), ["done: 3"]);
}

#[test]
fn a_later_source_sees_the_none_of_an_optional_one() {
    let sources = "[T@l, optional table (Int) {}, table (Int?, Id) { (none, Absent), (1, One) }]";
    let each = format!("foreach({sources}, [(!a), (!b), (b, !word)]): print(a, word)");
    assert_eq!(printed(&[1], &each), ["done: 1 Absent"]);
}

#[test]
fn a_missing_table_is_waited_for_before_anything_can_fault() {
    assert_eq!(printed(&[1], "foreach([T@l, not U@l], [(!a), (a)]): print(a)"), ["deadlock"]);
    assert_eq!(printed(&[], "foreach(U@l, _, {} limit 0 - 1): nil"), ["deadlock"]);
    assert_eq!(printed(&[], "foreach(T@l, _, {} limit 1 offset 0 - 1): nil"), ["fault"]);
}

#[test]
fn a_limit_and_an_offset_cut_ties_anywhere() {
    let page = |cut| printed(&[2, 3, 4, 5, 5], &format!("foreach(T@l, !n, {{n / 2}} limit {cut}): print(n)"));
    assert_eq!(page("2 offset 1"), ["done: 2; 4", "done: 2; 5", "done: 3; 4", "done: 3; 5"]);
    assert_eq!(page("9 offset 3"), ["done: 4; 5", "done: 5; 4", "done: 5; 5"]);
    assert_eq!(page(&format!("{MAX} offset {MAX}")), ["done"]);
}

#[test]
fn a_round_that_does_nothing_may_use_up_a_limit() {
    let one = |body| format!("foreach(T@l, !n, {{}} limit 1): {body}");
    assert_eq!(printed(&[1, 2], &one("if n = 2 then print(n)")), ["done", "done: 2"]);
    assert_eq!(printed(&[1, 2], &one("eval(print(n))@l")), ["done: 1", "done: 2"]);
    let inner = "foreach(table (Int) { (1), (2) }, !m, {} limit 1): if m = 2 then print(n)";
    let outer = format!("foreach(T@l, !n): {inner}");
    assert_eq!(printed(&[1, 2], &outer), ["done", "done: 1", "done: 1; 2", "done: 2", "done: 2; 1"]);
}

#[test]
fn an_ordered_take_chooses_only_among_the_first_rows_even_in_a_block() {
    assert_eq!(printed(&[1, 2, 3], "take(T@l, !n, {n / 2 desc}).print(n)"), ["done: 2", "done: 3"]);
    let block =
        |wanted| format!("atomic(read(T@l, !n, {{n / 2 desc}}).read(T@l, _, n = {wanted}).print(n))@l");
    assert_eq!(printed(&[1, 2, 3], &block(2)), ["done: 2"]);
    assert_eq!(printed(&[1, 2, 3], &block(1)), ["deadlock"]);
}

#[test]
fn if_take_in_a_block_tries_other_rows_but_never_its_else() {
    let block = "atomic(if take(T@l, !n) then read(T@l, (n + 1)).print(n) else print(Empty))@l";
    assert_eq!(printed(&[1, 2], block), ["done: 1"]);
    assert_eq!(printed(&[1, 3], block), ["deadlock"]);
    assert_eq!(printed(&[], block), ["done: Empty"]);
}

#[test]
fn if_read_sees_a_table_come_and_go() {
    let race = "if read(U@l, !n) then print(n) else print(0) | create(U@l).insert((1), U@l).drop(U@l)";
    assert_eq!(printed(&[], race), ["done: 0", "done: 1"]);
}

#[test]
fn fail_can_come_at_any_time_and_undoes_its_block() {
    assert_eq!(printed(&[], "let why = \"no\". fail(Refused, why) | print(1)"), ["fault", "fault: 1"]);
    let block = "atomic(delete(T@l, _).fail(Refused))@l or print(Undone)";
    assert_eq!(ends(&with_table([1], block)), ["fault | T@l [[1]]"]);
}

#[test]
fn a_table_argument_is_passed_on_and_carried_by_eval() {
    let text = "let p(rows: table(x: Decimal(1))) = eval(q(rows))@l
                    q(rows: table(x: Decimal(1))) = aggr(rows, {!x}, sum(x), !s).print(s)
                in l :: p(table (Decimal(1)) { (1), (1) })";
    assert_eq!(ends(text), ["done: 2.0"]);
}
