//! The corners of each rule, on the smallest net that shows them.

use kdbc::semantics::agent::Agent;
use kdbc::semantics::halt::{Cause, Fault, Halt, MAX_CALLS, Obstacle};
use kdbc::semantics::net::Net;
use kdbc::semantics::program::Program;
use kdbc::semantics::sim::Simulation;
use kdbc::semantics::trace::Ending;
use kdbc::semantics::value::{Value, row_literal};

use crate::support::{brief, checked, ends, simulate};

const MAX: i64 = i64::MAX;
const MIN: i64 = i64::MIN;

/// The outcomes of a process beside `T@l`, which has one Int column.
fn beside(rows: &[i64], process: &str) -> Vec<String> {
    ends(&with_table(rows.iter().copied(), process))
}

pub fn with_table(rows: impl IntoIterator<Item = i64>, process: &str) -> String {
    let rows: Vec<_> = rows.into_iter().map(|row| format!("({row})")).collect();
    format!("table U(Int) l :: table T(n: Int) {{ {} }} | {process}", rows.join(", "))
}

#[test]
fn ins_keeps_repeats() {
    assert_eq!(beside(&[1], "insert((1), T@l)"), ["done | T@l [[1],[1]]"]);
}

#[test]
fn ins_waits_for_its_table_before_it_can_fault() {
    assert_eq!(beside(&[], &format!("insert(({MAX} + 1), U@l)")), ["deadlock | T@l []"]);
}

#[test]
fn del_removes_every_copy() {
    assert_eq!(beside(&[1, 1, 2], "delete(T@l, !n, n = 1)"), ["done | T@l [[2]]"]);
}

#[test]
fn upd_changes_each_row_once_and_only_those_that_pass() {
    assert_eq!(
        beside(&[1, 1, 2, MAX], "update(T@l, !n, n < 9, (n + 1))"),
        [format!("done | T@l [[2],[2],[3],[{MAX}]]")]
    );
}

#[test]
fn sel_multiplies_repeats_in_a_join() {
    let process = "select([T@l, T@l], (!a, _), true, (a), !r).aggr(r, _, true, count(), !k).print(k)";
    assert_eq!(beside(&[1, 1, 2], process), ["done: 9 | T@l [[1],[1],[2]]"]);
}

#[test]
fn sel_with_only_aggregators_has_no_row_when_none_passes() {
    assert_eq!(
        beside(&[], "select(T@l, _, true, (count()), !r).foreach(r, !k, true, {}): print(k)"),
        ["done | T@l []"]
    );
}

#[test]
fn agr_evaluates_an_else_only_over_no_rows() {
    let process = format!("aggr(T@l, !n, true, min(n) else {MAX} + 1, !least).print(least)");
    assert_eq!(beside(&[4], &process), ["done: 4 | T@l [[4]]"]);
    assert_eq!(beside(&[], &process), ["fault | T@l []"]);
}

#[test]
fn agr_sums_exactly() {
    let process = "aggr(T@l, !n, true, (sum(n), avg(n)), (!s, !a)).drop(T@l).print(s, a)";
    assert_eq!(beside(&[MAX, MAX, MIN, MIN, -5], process), ["done: -7 -1"]);
}

#[test]
fn crt_leaves_an_existing_table_alone() {
    assert_eq!(beside(&[1], "create(T@l).create(U@l).create(U@l)"), ["done | T@l [[1]] | U@l []"]);
}

#[test]
fn drp_waits_for_a_table() {
    assert_eq!(beside(&[1], "drop(T@l) | drop(T@l)"), ["deadlock"]);
}

#[test]
fn evl_moves_self_and_an_atomic_does_not() {
    assert_eq!(ends("l :: (atomic(print(self))@m; eval(print(self))@m) || m :: nil"), ["done: l; m"]);
}

#[test]
fn for_tt_takes_tied_rows_in_any_order() {
    let process = "foreach(table (Int) { (1), (2), (3) }, !n, true, {n / 2 desc}): print(n)";
    assert_eq!(ends(&format!("l :: {process}")), ["done: 2; 3; 1", "done: 3; 2; 1"]);
}

#[test]
fn for_evaluates_keys_at_the_start_and_only_for_rows_that_pass() {
    let each =
        |test| format!("l :: foreach(table (Int) {{ (1), ({MAX}) }}, !n, {test}, {{n, n + 1}}): print(n)");
    assert_eq!(ends(&each("n < 9")), ["done: 1"]);
    assert_eq!(ends(&each("true")), ["fault"]);
}

#[test]
fn for_sorts_localities_by_name() {
    let each = "foreach(table (Loc) { (z), (a) }, !u, true, {u}): print(u)";
    assert_eq!(ends(&format!("z :: {each} || a :: nil")), ["done: a; z"]);
}

#[test]
fn for_ff_and_seq_go_on_after_nothing() {
    assert_eq!(
        beside(&[], "(nil; foreach(T@l, _, true, {}): print(1); nil; print(2))"),
        ["done: 2 | T@l []"]
    );
}

#[test]
fn the_most_negative_int_has_a_remainder_but_no_quotient_by_minus_one() {
    assert_eq!(ends(&format!("l :: print({MIN} % -1).print({MIN} / -1)")), ["fault: 0"]);
}

#[test]
fn take_binds_any_row_and_removes_one_copy() {
    assert_eq!(
        beside(&[1, 1, 2], "take(T@l, !n, true).print(n)"),
        ["done: 1 | T@l [[1],[2]]", "done: 2 | T@l [[1],[1]]"]
    );
}

#[test]
fn atomic_may_commit_abort_or_fault_by_its_choice_of_row() {
    let block = "atomic(take(T@l, !n, true).print(n).assert(n != 3).if n = 2 then abort)@l or print(Undone)";
    let expected =
        ["done: 1 | T@l [[2],[3]]", "done: Undone | T@l [[1],[2],[3]]", "fault | T@l [[1],[2],[3]]"];
    assert_eq!(beside(&[1, 2, 3], block), expected);
}

#[test]
fn atomic_spawns_only_at_the_commit() {
    assert_eq!(ends("l :: atomic(eval(print(1))@l.print(2))@l"), ["done: 2; 1"]);
    assert_eq!(ends("l :: atomic(eval(print(1))@l.abort)@l"), ["done"]);
}

#[test]
fn atomic_in_sim_does_not_try_every_order_of_a_loop() {
    let spec = checked(&with_table(0..200, "atomic(foreach(T@l, !n, true, {}): delete(T@l, !m, m = n))@l"));
    assert_eq!(brief(&simulate(&spec, 0).0), "done | T@l []");
}

#[test]
fn atomic_with_too_many_choices_is_given_up() {
    let text = with_table(0..12, "atomic(foreach(T@l, !n, true, {}): print(n); drop(U@l))@l");
    let spec = checked(&text);
    let program = Program::new(&spec);
    let mut run = Simulation::new(&program, 0);
    assert!(run.next().is_none());
    let Some(Ending::Halted(_, halt)) = run.ending() else { panic!("{:?}", run.ending()) };
    assert!(matches!(halt.cause, Cause::Unknown(Obstacle::TooManyChoices)));
}

#[test]
fn emit_reaches_the_caller_only_from_a_block_that_commits() {
    let spec =
        checked("let pub p(n: Int) -> (Int) = atomic(emit(n).abort)@l or atomic(emit(n + 1))@l in l :: nil");
    let (program, p) = (Program::new(&spec), spec.names.procedure_ids().next().unwrap());
    let caller = Agent::calling(&program, &"l".into(), p, &[Value::Int(4)]);
    let run = Simulation::of(&program, Net { agents: vec![caller], ..Net::default() }, 0);
    assert_eq!(run.flat_map(|event| event.emitted).map(|row| row_literal(&row)).collect::<Vec<_>>(), ["(5)"]);
}

#[test]
fn call_nests_up_to_its_limit_and_a_tail_call_does_not_count() {
    // Each level makes a tail call, and then one that is not.
    let spec = checked("let p = q  q = (p; print(0)) in l :: p");
    let program = Program::new(&spec);
    let mut run = Simulation::new(&program, 0);
    assert_eq!(run.by_ref().count(), 2 * (MAX_CALLS as usize + 1));
    assert!(matches!(
        run.ending(),
        Some(Ending::Halted(_, Halt { cause: Cause::Fault(Fault::TooDeep), .. }))
    ));
}

#[test]
fn a_value_that_doubles_for_ever_is_a_fault() {
    let (_, ending) = simulate(&checked("let p(s: String) = p(s ++ s) in l :: p(\"a\")"), 0);
    assert!(matches!(ending, Ending::Halted(_, Halt { cause: Cause::Fault(Fault::TooLarge), .. })));
}
