//! What `explore` counts as a state, what it folds away, and where it stops.

use kdbc::semantics::allowed;
use kdbc::semantics::explore::{Cut, Options};
use kdbc::semantics::outcome::Status;

use crate::rules::with_table;
use crate::support::{brief, checked, ends, search, simulate};

fn states(text: &str) -> usize {
    let found = allowed(&checked(text), 10_000);
    assert!(found.complete);
    found.states
}

#[test]
fn the_order_of_rows_makes_no_states() {
    assert_eq!(states(&with_table([], "insert((1), T@l) | insert((2), T@l) | insert((3), T@l)")), 8);
}

#[test]
fn the_order_of_processes_makes_no_states() {
    assert_eq!(states("let p = insert((1), T@l) in l :: table T(Int) {} | p | p | p | p"), 5);
}

#[test]
fn a_value_that_is_not_used_again_makes_no_states() {
    assert_eq!(states(&with_table(1..=9, "read(T@l, !n, true).assert(n > 0).print(0)")), 3);
}

#[test]
fn silent_steps_make_no_states() {
    let text = "let p(n: Int) = if n > 0 then assert(n != 0).p(n - 1) else eval(print(0))@m
                in l :: p(300) | p(200) | p(100) || m :: nil";
    assert_eq!(states(text), 4);
}

#[test]
fn silent_rounds_of_a_loop_take_one_order() {
    assert_eq!(states(&with_table(0..60, "foreach(T@l, !n, true, {}): if n = 7 then print(n)")), 3);
    assert_eq!(states(&with_table(0..60, "foreach(T@l, !n, true, {}): eval(assert(n >= 0))@l")), 2);
}

#[test]
fn a_cut_through_ties_makes_no_states_for_the_rows_that_are_left_out() {
    assert_eq!(states(&with_table(0..60, "foreach(T@l, !n, {} limit 30): assert(n >= 0)")), 2);
    assert_eq!(states(&with_table(0..60, "foreach(T@l, !n, {} limit 1 offset 30): print(n)")), 122);
}

#[test]
fn uuids_do_not_depend_on_the_order_of_processes_or_of_rounds() {
    let net = |process| format!("table T(id: String = uuid(), n: Int) l :: table T {{}} | {process}");
    assert_eq!(states(&net("insert({n: 1}, T@l) | insert({n: 2}, T@l) | insert({n: 3}, T@l)")), 8);
    let each = net("foreach(table (Int) { (1), (2), (3) }, !n): insert({n}, T@l)");
    assert_eq!(states(&each), states(&each.replace("uuid()", "\"\"")));
}

#[test]
fn a_loop_that_has_not_made_its_uuid_yet_comes_back_to_its_state() {
    let poll = "if read(T@l, _) then let id = uuid(). print(length(id)) else p";
    assert_eq!(
        ends(&format!("let p = {poll} in l :: table T(Int) {{}} | p | insert((1), T@l)")),
        ["done: 36 | T@l [[1]]"]
    );
}

#[test]
fn a_round_that_spawns_may_come_after_one_that_waits() {
    let text = with_table(1..=2, "foreach(T@l, !n, true, {}): if n = 1 then eval(print(n))@l else drop(U@l)");
    assert_eq!(ends(&text), ["deadlock | T@l [[1],[2]]", "deadlock: 1 | T@l [[1],[2]]"]);
}

#[test]
fn a_fault_in_a_silent_step_can_come_at_any_time() {
    assert_eq!(ends("l :: assert(false) | print(1).print(2)"), ["fault", "fault: 1", "fault: 1; 2"]);
}

#[test]
fn a_silent_loop_hides_no_fault_and_is_no_deadlock() {
    let spin = "let spin(n: Int) = spin((n + 1) % 7) in l :: spin(0) |";
    assert_eq!(ends(&format!("{spin} print(1).assert(false)")), ["fault: 1"]);
    assert_eq!(ends(&format!("table U(Int) {spin} drop(U@l)")), [""; 0]);
}

#[test]
fn a_loop_through_eval_has_few_states() {
    assert_eq!(ends("let p = eval(p)@l in l :: p | print(1).assert(false)"), ["fault: 1"]);
}

#[test]
fn endless_silent_counting_cuts_the_search_short_but_hides_no_fault() {
    let spec = checked("let up(n: Int) = up(n + 1) in l :: up(0) | print(1).assert(false)");
    search(&spec, Options { max_steps: 1000, ..Options::default() }, |found| {
        assert!(matches!(found.cut(), Some(Cut::Steps)));
        assert_eq!(found.endings().map(|end| end.status).collect::<Vec<_>>(), [Status::Fault]);
    });
}

#[test]
fn endless_spawning_stays_within_the_bound() {
    let found = allowed(&checked("table U(Int) let p = eval(drop(U@l))@l.p in l :: p"), 50);
    assert_eq!((found.complete, found.states), (false, 50));
}

#[test]
fn a_search_that_just_fits_is_complete() {
    let spec = checked("l :: print(1).print(2)");
    assert_eq!([2, 3].map(|bound| allowed(&spec, bound).complete), [false, true]);
}

#[test]
fn a_trace_is_a_shortest_one() {
    let text = "let p = read(T@l, !n, true).if n = 1 then p else assert(false)
                in l :: table T(Int) { (1) } | p | update(T@l, _, true, (2))";
    search(&checked(text), Options::default(), |mut found| {
        let end = found.endings().next().unwrap();
        let (events, _) = found.shortest_run(end);
        let steps: Vec<_> =
            events.iter().map(|event| (event.origin.actor.number, event.origin.rule.name())).collect();
        assert_eq!(steps, [(2, "UPD"), (1, "READ")]);
    });
}

#[test]
fn long_chains_neither_overflow_the_stack_nor_copy_their_table() {
    const LENGTH: usize = 50_000;
    let inserts: Vec<_> = (0..LENGTH).map(|row| format!("insert(({row}), T@l)")).collect();
    let (chain, sequence) = inserts.split_at(LENGTH - 10_000);
    let count = "aggr(T@l, _, true, count(), !k).drop(T@l).print(k)";
    let spec = checked(&with_table([], &format!("({}; {}; {count})", chain.join("."), sequence.join("; "))));
    let (outcome, _) = simulate(&spec, 0);
    assert_eq!(brief(&outcome), format!("done: {LENGTH}"));
    assert_eq!(allowed(&spec, 2 * LENGTH).outcomes, [outcome]);
}

#[test]
fn deep_calls_are_explored() {
    let text = "let p(n: Int) = if n > 0 then (p(n - 1); assert(n > 0)) else print(n) in l :: p(50000)";
    assert_eq!(states(text), 2);
}
