//! Each way to reach `ERR`. The checker refuses every one of these nets.

use kdbc::semantics::halt::{Cause, Halt, Monitor};
use kdbc::semantics::trace::Ending;

use crate::support::{brief, resolved, simulate};

/// Runs each process beside one table, and expects `monitor` to stop it before it has any effect.
#[track_caller]
fn caught(monitor: Monitor, processes: &[&str]) {
    for process in processes {
        let declared = "extern fn f(Int) -> Int  let p(k: Int) = nil  q(rows: table(k: Int)) = nil";
        let text = format!("{declared} in l :: table T(n: Int, s: String) {{ (1, \"a\") }} | {process}");
        let (spec, is_typed) = resolved(&text);
        assert!(!is_typed, "the checker accepts {process}");
        let (outcome, ending) = simulate(&spec, 0);
        assert_eq!(brief(&outcome), r#"error | T@l [[1,"a"]]"#, "{process}");
        let Ending::Halted(Some(_), Halt { cause: Cause::Error(found, _), .. }) = ending else {
            panic!("{process} ends in {ending:?}");
        };
        assert_eq!(found, monitor, "{process}");
    }
}

#[test]
fn an_expression_evaluates_to_err() {
    let expressions = [
        "1 + \"a\"",
        "1 ++ 2",
        "-A",
        "size(1)",
        "{1, A}",
        "{{1}}",
        "{1} union {A}",
        "{1} except 1",
        "1.5 % 2",
        "0.0000000001 * 0.0000000001",
        "{none}",
        "length(1)",
        "lower(\"a\", \"b\")",
        "string({1})",
        "round(1.5, 0)",
        "least(A, B)",
        "hour(date(now()))",
        "days_between(now(), date(now()))",
        "if 1 then 2 else 3",
    ];
    expressions.iter().for_each(|expr| caught(Monitor::Evaluation, &[&format!("print({expr})")]));
}

#[test]
fn a_predicate_evaluates_to_err() {
    let predicates = [
        "n = s",
        "n != {}",
        "l < l",
        "{1} <= {1}",
        "s in {1}",
        "n in n",
        "{1} in {}",
        "{1} subset {A}",
        "n subseteq n",
        "n",
        "n + 1",
        "not s",
        "true and n",
        "true < false",
        "now() > date(now())",
        "{1} = none",
        "if n = 1 then none else true",
    ];
    predicates
        .iter()
        .for_each(|test| caught(Monitor::Evaluation, &[&format!("delete(T@l, (!n, !s), {test})")]));
}

#[test]
fn a_name_stands_for_the_wrong_kind_of_thing() {
    caught(
        Monitor::Evaluation,
        &[
            "read(T@l, (!n, _), true).drop(T@n)",
            "read(T@l, (!n, _), true).eval(nil)@n",
            "read(T@l, (!n, _), true).atomic(nil)@n",
            "read(T@l, (!n, _), true).foreach(n, _, true, {}): nil",
            "select(T@l, (!n, _), true, (n), !r).print(r)",
            "foreach(T@l, (!n, _), true, {{n}}): nil",
            "foreach(T@l, (_, _), {} limit 1.5): nil",
            "fail(Refused, 1)",
        ],
    );
}

#[test]
fn a_row_does_not_fit_its_schema() {
    caught(
        Monitor::Tuple,
        &[
            "insert((1), T@l)",
            "insert((1, A), T@l)",
            "insert((1.5, \"a\"), T@l)",
            "insert((none, \"a\"), T@l)",
            "insert(({}, \"a\"), T@l)",
            "update(T@l, (!n, !s), true, (s, n))",
            "update(T@l, (!n, !s), true, (n, s, n))",
            "atomic(delete(T@l, (_, _), true).insert((1, 2), T@l))@l",
            "foreach(table (Int) { (A) }, _, true, {}): nil",
        ],
    );
}

#[test]
fn a_template_does_not_fit_its_sources() {
    caught(
        Monitor::Template,
        &[
            "delete(T@l, _, true)",
            "update(T@l, (_, _, _), true, (1, \"a\"))",
            "select([T@l, T@l], (_, _), true, (1), !r)",
            "select([T@l, T@l], [(_), (_, _, _)], true, (1), !r)",
            "aggr(T@l, _, true, count(), _)",
            "take(T@l, _, true)",
            "if read(T@l, _) then nil",
            "delete(T@l, (A, _))",
            "insert((2, \"b\"), T@l, _)",
            "select(T@l, (_, _), false, (1), !none).foreach(none, (_, _), true, {}): nil",
        ],
    );
}

#[test]
fn an_aggregator_does_not_fit_its_rows_or_its_results() {
    let aggregators =
        ["sum(s), _", "avg_2, _", "sum_3, _", "min(l) else l, _", "collect({n}), _", "count(), (_, _)"];
    aggregators
        .iter()
        .for_each(|rest| caught(Monitor::Aggregator, &[&format!("aggr(T@l, (!n, !s), true, {rest})")]));
}

#[test]
fn arguments_do_not_fit_their_parameters() {
    caught(
        Monitor::Arguments,
        &[
            "p",
            "p(1, 2)",
            "p(A)",
            "p(none)",
            "p(1.0)",
            "q(table (Id) { (A) })",
            "q(table (Int, Int) {})",
            "print(f(A))",
        ],
    );
}

#[test]
fn a_net_can_be_err_as_it_is_written() {
    let (spec, is_typed) = resolved("l :: table T(Int) { (A) }");
    assert!(!is_typed);
    assert!(matches!(
        simulate(&spec, 0).1,
        Ending::Halted(None, Halt { cause: Cause::Error(Monitor::Tuple, _), .. })
    ));
    assert_eq!(kdbc::semantics::allowed(&spec, 10).outcomes[0]["status"], "error");
}
