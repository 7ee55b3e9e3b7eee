//! Defaults, `auto`, `upsert`, and the rules of tables.

use kdbc::diagnostic::Code;
use kdbc::semantics::halt::{Cause, Fault, Halt};
use kdbc::semantics::trace::Ending;
use kdbc::source::Source;

use crate::support::{brief, checked, ends, resolved, simulate};

const AUTO: &str = "table T(id: Int = auto, n: Int = 0) key(id)";
const FAMILY: &str = "table P(id: Int) key(id)  table C(parent: Int?) foreign(parent) -> P";
const TREE: &str = "table T(id: Int, up: Int) key(id) foreign(up) -> T";

/// Each error of a refused net, as the text under its two labels.
fn refusals(text: &str) -> Vec<[&str; 2]> {
    let diagnostics = kdbc::analyse(&Source::new("net.kdb", text)).diagnostics;
    assert!(
        diagnostics.iter().all(|one| one.code == Code::BrokenRule && one.help.is_some()),
        "{diagnostics:?}"
    );
    let labels = diagnostics.into_iter().map(|one| [one.primary, one.secondary.unwrap()]);
    labels.map(|labels| labels.map(|label| &text[label.span.range()])).collect()
}

#[test]
fn auto_remembers_every_key_until_its_table_is_dropped() {
    let after = |steps| {
        ends(&format!(
            "{AUTO} l :: table T {{ (-5, 0) }} | {steps}.insert({{n: 1}}, T@l, {{!id}}).drop(T@l).print(id)"
        ))
    };
    assert_eq!(after("assert(true)"), ["done: 1"]);
    assert_eq!(after("insert((7, 0), T@l).delete(T@l, {})"), ["done: 8"]);
    assert_eq!(after("update(T@l, {}, {id: 7}).update(T@l, {}, {id: 2})"), ["done: 8"]);
    assert_eq!(after("upsert({n: 1}, T@l).upsert({n: 1}, T@l)"), ["done: 3"]);
    assert_eq!(after("insert((7, 0), T@l).drop(T@l).create(T@l)"), ["done: 1"]);
    assert_eq!(after("insert((9223372036854775807, 0), T@l).delete(T@l, {})"), ["fault | T@l []"]);
}

#[test]
fn auto_keeps_states_apart_but_not_outcomes() {
    let race = "read(U@l, !k).insert((k, 0), T@l).delete(T@l, {}).drop(U@l)";
    let net = |rest| format!("{AUTO} l :: table T {{}} | table U(Int) {{ (-1), (5) }} | {race}{rest}");
    assert_eq!(kdbc::semantics::allowed(&checked(&net("")), 100).outcomes.len(), 1);
    assert_eq!(ends(&net(".insert({n: 0}, T@l)")), ["done | T@l [[1,0]]", "done | T@l [[6,0]]"]);
}

#[test]
fn upsert_finds_its_row_by_a_key_with_defaults_and_keeps_the_other_rules() {
    let net =
        "table T(k: Int = 1, a: Int = 0, b: Int) key(k) unique(b) l :: table T { (1, 5, 1), (2, 5, 2) } |";
    assert_eq!(ends(&format!("{net} upsert({{b: 3}}, T@l)")), ["done | T@l [[1,5,3],[2,5,2]]"]);
    assert_eq!(ends(&format!("{net} upsert({{b: 2}}, T@l)")), ["fault | T@l [[1,5,1],[2,5,2]]"]);
}

#[test]
fn rules_are_judged_after_the_whole_action() {
    let tree = |action| ends(&format!("{TREE} l :: table T {{ (1, 1), (2, 1) }} | {action}"));
    assert_eq!(tree("delete(T@l, {})"), ["done | T@l []"]);
    assert_eq!(tree("drop(T@l)"), ["done"]);
    assert_eq!(tree("insert((3, 3), T@l)"), ["done | T@l [[1,1],[2,1],[3,3]]"]);
    assert_eq!(tree("update(T@l, (!id, !up), (id + 1, up + 1))"), ["done | T@l [[2,2],[3,2]]"]);
    assert_eq!(tree("update(T@l, {!id}, {id: id + 1})"), ["fault | T@l [[1,1],[2,1]]"]);
    assert_eq!(tree("atomic(delete(T@l, {id: 1}).insert((1, 1), T@l))@l"), ["fault | T@l [[1,1],[2,1]]"]);
}

#[test]
fn foreign_looks_only_at_its_own_locality_where_a_missing_table_has_no_rows() {
    let net = format!("{FAMILY} m :: table P {{ (1) }} || l :: table C {{}} |");
    let ended = ends(&format!("{net} insert((none), C@l).drop(P@m).insert((1), C@l)"));
    assert_eq!(ended, ["fault | C@l [[null]]"]);
    assert_eq!(ends(&format!("{net} insert((1), C@l)")), ["fault | C@l [] | P@m [[1]]"]);
}

#[test]
fn a_row_that_is_referred_to_cannot_go() {
    let family =
        |process| ends(&format!("{FAMILY} l :: table P {{ (1), (2) }} | table C {{ (1) }} | {process}"));
    let (failed, done) = ("fault | C@l [[1]] | P@l [[1],[2]]", "done | C@l [[1]] | P@l [[1]]");
    assert_eq!(family("drop(P@l)"), [failed]);
    assert_eq!(family("take(P@l, _)"), [done, failed]);
    assert_eq!(family("atomic(if take(P@l, _) then nil)@l"), [done, failed]);
    assert_eq!(family("drop(P@l) | drop(C@l)"), ["done", failed]);
}

#[test]
fn a_check_holds_of_the_rows_that_match_its_template() {
    let net = "table T(kind: Id, n: Int) check({kind: Stock, !n}, n >= 0) l :: table T {} |";
    let ended = ends(&format!("{net} insert((Debt, -1), T@l).update(T@l, {{}}, {{kind: Stock}})"));
    assert_eq!(ended, [r#"fault | T@l [["Debt",-1]]"#]);
}

#[test]
fn only_a_stored_decimal_is_held_to_fifteen_digits() {
    let net =
        "table T(Decimal(1) mset) let p(x: Decimal(1)) = print(x).insert(({x}), T@l) in l :: table T {} |";
    assert_eq!(ends(&format!("{net} p(-100000000000000)")), ["fault: -100000000000000.0 | T@l []"]);
    let ended = ends(&format!("{net} p(99999999999999.9)"));
    assert_eq!(ended, [r#"done: 99999999999999.9 | T@l [[["99999999999999.9"]]]"#]);
}

#[test]
fn a_long_table_keeps_its_rules_without_a_scan() {
    let fill = "fill(k: Int) = if k > 0 then insert((k), P@l).insert((k), C@l).fill(k - 1)";
    let net = format!("{FAMILY} let {fill} in l :: table * | fill(20000); drop(C@l).drop(P@l)");
    assert_eq!(brief(&simulate(&checked(&net), 0).0), "done");
}

#[test]
fn the_rows_of_a_net_must_keep_the_rules() {
    let unique =
        "table T(a: Decimal(1)?, b: Int) unique(a) l :: table T { (none, 1), (1, 2), (none, 3), (1.0, 4) }";
    assert_eq!(refusals(unique), [["(1.0, 4)", "(1, 2)"]]);
    let foreign =
        format!("{FAMILY} l :: table C {{ (none), (1), (2) }} | table P {{ (1) }} || m :: table P {{ (2) }}");
    assert_eq!(refusals(&foreign), [["(2)", "foreign(parent) -> P"]]);
    let check = |rows| format!("table T(n: Int) check(!n, 1 / real(n) > 0) l :: table T {{ {rows} }}");
    assert_eq!(refusals(&check("(1), (-1), (-2)")), [["(-1)", "check(!n, 1 / real(n) > 0)"]]);
    assert_eq!(refusals(&check("(0)")), [["(0)", "1 / real(n)"]]);
}

#[test]
fn a_check_in_rust_is_passed_over_for_the_rows_of_a_net() {
    let net = "extern fn fine(Int) -> Bool  table T(n: Int) check(!n, fine(n))  l :: table T { (1) }";
    assert_eq!(ends(net), ["done | T@l [[1]]"]);
}

#[test]
fn an_unchecked_net_that_breaks_a_rule_fails_at_once() {
    let (spec, is_accepted) = resolved("table T(k: Int) key(k) l :: table T { (1), (1) }");
    assert!(!is_accepted);
    let ending = simulate(&spec, 0).1;
    assert!(matches!(ending, Ending::Halted(None, Halt { cause: Cause::Fault(Fault::Broken(_)), .. })));
}
