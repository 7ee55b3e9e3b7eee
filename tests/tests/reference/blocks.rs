//! `atomic` with no place: inner blocks, calls, stored calls, and their limits.

use kdbc::diagnostic::{Code, Diagnostic};
use kdbc::limits::{BLOCK_DEPTH, with_deep_stack};
use kdbc::source::Source;

use crate::support::{checked, ends, simulate};

fn errors(text: &str) -> Vec<Diagnostic> {
    let analysis = kdbc::analyse(&Source::new("net.kdb", text));
    analysis.diagnostics.into_iter().filter(Diagnostic::is_error).collect()
}

#[test]
fn an_abort_undoes_the_innermost_block_around_it() {
    let inner = "atomic(print(2).eval(print(3))@l.abort)";
    assert_eq!(ends(&format!("l :: atomic(print(1); {inner} or print(4); print(5))")), ["done: 1; 4; 5"]);
    assert_eq!(ends(&format!("l :: atomic(print(1); {inner} or abort) or print(6)")), ["done: 6"]);
    assert_eq!(ends("l :: atomic(atomic(print(1))@l; abort)"), ["done"]);
}

#[test]
fn a_failure_or_a_wait_in_an_inner_block_is_that_of_the_whole() {
    let net = |end| format!("table T(n: Int) l :: table * | atomic(insert((1), T@l).atomic({end}) or nil)");
    assert_eq!(ends(&net("fail(No)")), ["fault | T@l []"]);
    assert_eq!(ends(&net("take(T@l, (2))")), ["deadlock | T@l []"]);
}

#[test]
fn a_block_writes_at_64_localities_and_reads_at_more() {
    let status = |count: usize, action: &str| {
        let sites: Vec<_> = (0..count).map(|site| format!("(l{site})")).collect();
        let nodes: String = (0..count).map(|site| format!(" || l{site} :: table *")).collect();
        let block = format!("atomic(foreach(table(Loc) {{ {} }}, !at, {{at}}): {action})", sites.join(", "));
        simulate(&checked(&format!("table T(n: Int) hub :: {block}{nodes}")), 0).0["status"].clone()
    };
    assert_eq!(status(64, "insert((1), T@at).insert((2), T@at)"), "done");
    assert_eq!(status(65, "insert((1), T@at)"), "fault");
    assert_eq!(status(65, "atomic(insert((1), T@at).abort)"), "done");
    assert_eq!(status(65, "aggr(T@at, _, count(), !n)"), "done");
}

#[test]
fn recursion_is_refused_once_with_its_chain_of_calls() {
    let [error] = &errors("let p = q q = r r = q in l :: atomic(p) | atomic(r)")[..] else { panic!() };
    assert_eq!(error.secondary.as_ref().unwrap().text, "this block calls `p` -> `q` -> `r` -> `q`");
    assert_eq!(errors("let p = atomic(p) in l :: p").len(), 1);
    assert_eq!(errors("let p = p in l :: eval(atomic(atomic(abort) or p))@l").len(), 1);
    for fit in ["p = atomic(abort) or p", "p = atomic(eval(p)@l)", "p = atomic(q; q); p q = nil"] {
        assert_eq!(errors(&format!("let {fit} in l :: p")), []);
    }
}

#[test]
fn a_placed_block_keeps_its_rules_inside_another() {
    for body in ["p", "atomic(nil)", "drop(T@m)"] {
        let text = format!("table T(Int) let p = nil in l :: atomic(atomic({body})@l) || m :: table *");
        let [error] = &errors(&text)[..] else { panic!("{body}") };
        assert!(error.help.as_ref().unwrap().starts_with("leave out the block's `@l`"));
    }
}

#[test]
fn calls_and_blocks_nest_up_to_the_limit() {
    let chain = |calls: usize, start: &str| {
        let links: String = (1..calls).map(|link| format!("p{link} = p{}\n", link + 1)).collect();
        format!("let {links} p{calls} = print(1) in l :: {start}")
    };
    assert_eq!(with_deep_stack(|| ends(&chain(BLOCK_DEPTH - 1, "atomic(p1)"))), ["done: 1"]);
    for text in [
        chain(BLOCK_DEPTH - 1, "atomic(p1; atomic(p1))"),
        chain(BLOCK_DEPTH, "schedule(p1)@l"),
        chain(20_000, "atomic(p1)"),
    ] {
        assert_eq!(errors(&text).iter().map(|error| error.code).collect::<Vec<_>>(), [Code::Limit]);
    }
}

#[test]
fn a_stored_call_runs_once_it_is_due_and_only_if_its_block_commits() {
    let net = |process: &str| ends(&format!("let p(n: Int) = print(n, self) in l :: {process} || m :: nil"));
    assert_eq!(net("schedule(p(1), now())@m.print(2)"), ["done: 1 m; 2", "done: 2; 1 m"]);
    assert_eq!(net("schedule(p(1), add_seconds(now(), 1))@m"), ["done"]);
    assert_eq!(net("atomic(schedule(p(1))@self.print(2))@m"), ["done: 2; 1 l"]);
    assert_eq!(net("atomic(atomic(schedule(p(1))@m.abort) or schedule(p(2))@m)"), ["done: 2 m"]);
}

#[test]
fn only_a_stored_call_that_is_due_can_be_in_a_deadlock() {
    let net = |process: &str| {
        ends(&format!("table T(Int) let p = print(1).take(T@l, _) in l :: table * | {process}"))
    };
    assert_eq!(net("schedule(p)@l"), ["deadlock | T@l []"]);
    assert_eq!(net("schedule(p, time(\"9000-01-01\"))@l"), ["done | T@l []"]);
    assert_eq!(net("schedule(p, time(\"9000-01-01\"))@l.take(T@l, _)"), ["deadlock | T@l []"]);
}

#[test]
fn each_stored_call_makes_uuids_of_its_own() {
    let text = "table T(id: String) key(id)
        let p(n: Int) = insert((uuid()), T@l).if n > 0 then schedule(p(n - 1))@l
        in l :: table * | schedule(p(1))@l.schedule(p(1))@l";
    assert!(ends(text).iter().all(|end| end.starts_with("done")));
}

#[test]
fn a_stored_call_is_a_block_of_its_own() {
    for fit in [
        "p = atomic(schedule(p)@l)@l",
        "p = schedule(q)@l; p q = nil",
        "p = schedule(schedule(1))@l.schedule(2) schedule(n: Int) = nil",
    ] {
        assert_eq!(errors(&format!("let {fit} in l :: p")), []);
    }
    assert_eq!(errors("let p = q q = q in l :: eval(atomic(schedule(p)@l)@l)@l").len(), 1);
}
