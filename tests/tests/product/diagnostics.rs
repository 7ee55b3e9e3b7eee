//! What the front end says, beyond the corpus of wrong cases.

use kdbc::source::Source;

fn report(text: &str) -> String {
    let source = Source::new("a.kdb", text);
    let shown: Vec<_> = kdbc::analyse(&source)
        .diagnostics
        .iter()
        .map(|found| kdbc::cli::report::plain(&source, found))
        .collect();
    shown.join("\n\n")
}

/// Each diagnostic as `line code`.
fn summary(text: &str) -> Vec<String> {
    let source = Source::new("a.kdb", text);
    kdbc::analyse(&source)
        .diagnostics
        .iter()
        .map(|found| format!("{} {}", source.line(found.primary.span), found.code.as_str()))
        .collect()
}

#[test]
fn syntax_errors_speak_of_what_was_typed() {
    let mistakes = [
        "",
        "l :: print(1",
        "l :: print(1))",
        "l :: print('a')",
        "l :: print(“a”)",
        "l :: print(\"a).\n print(\"b\")",
        "l :: print(\"\\q\")",
        "l :: print(1.5)",
        "l :: print(1 +)",
        "l :: print(1); ",
        "l :: print(1). /* to do",
        "l :: assert(1 < 2 < 3)",
        "l :: assert(!(1 = 2) && 1 <> 2)",
        "l :: if 1 = 1 print(1)",
        "l :: eval(print(1))",
        "l :: eval(print(1) | print(2))@l",
        "l : nil",
        "l :: nil | m :: nil",
        "# a comment\nl :: nil",
        "table stock(Int)\nnil",
        "table T(n: int, Int)\nnil",
        "table T(n Int)\nnil",
        "table T(Int)\nl :: delete(T@l, (n), true)",
        "table T(Int)\nl :: delete(T@l, (!in), true)",
        "table T(Int)\nl :: delete(T, !n, true)",
        "table T(Int)\nl :: delete(T@l, !n)",
        "table T(Int)\nl :: insert(1, T@l)",
        "table T(Int)\nl :: foreach(T@l, !n, true, {}) print(n)",
        "table T(Int)\nl :: table T { (1) (2) }",
        "let p = nil\nl :: p",
        "let p = nil in l :: p.print(1)",
        "let p = nil in l :: print(1) p",
        "let take = nil in nil",
        "p = nil",
        "let g(x: Int) = nil\n  f = print(1)\n  g(2)\nin l :: f",
        "let f = print(1)\n  g\n  g = nil\nin l :: f",
    ];
    insta::assert_snapshot!(mistakes.map(report).join("\n\n"));
}

#[test]
fn one_run_reports_each_independent_error_and_none_that_follows() {
    let text = r#"table T(n: Int, s: String)
        let p(k: Int) =
          select(T@l, (!n, !s) true, (n), !broken).
          foreach(broken, !x, x = "unknown", {}): print(x + 1);
          aggr(U@l, (!a, !b), a = b, sum(a), !total).print(total ++ "", total + 1);
          select(T@l, (!n, _), n == "one", (n), !r).
          foreach(r, !y, true, {}): print(y ++ "!");
          delete(T@l, (!k, _), k = "either").
          q(missing)
        in l :: table T { (1, 2) } | p(1)"#;
    let expected = [
        "3 syntax",
        "5 unknown-table",
        "6 syntax",
        "6 type-mismatch",
        "7 type-mismatch",
        "8 name-in-use",
        "9 unknown-procedure",
        "9 unknown-name",
        "10 type-mismatch",
    ];
    assert_eq!(summary(text), expected);
}

#[test]
fn warnings_are_given_only_when_certain() {
    let text = "table T(Int)
        table Nowhere(Int)
        table Made(Int)
        let unused = also_unused
            also_unused = unused
            pub anywhere(at: Loc) = insert((1), T@at).insert((1), Nowhere@self).create(Made@at)
        in l :: table T {} | drop(Made@m).eval(drop(T@self))@m
        || m :: drop(T@l)";
    assert_eq!(
        summary(text),
        ["4 unused-procedure", "5 unused-procedure", "6 waits-for-ever", "7 waits-for-ever"]
    );
    insta::assert_snapshot!(report(text));
}

#[test]
fn names_that_sql_or_a_file_system_would_confuse_are_refused() {
    assert_eq!(summary("table T(a: Int, A: Int)\nnil"), ["1 case-clash"]);
    assert_eq!(summary("table SQLite_x(Int)\nnil"), ["1 reserved-name"]);
    assert_eq!(summary("aB :: nil ||\n(new ab) ab :: nil"), ["2 case-clash"]);
}

#[test]
fn a_broken_or_doubled_definition_hides_nothing_and_causes_nothing() {
    let text = "table T(a Int)\nl :: table U(b Int) {} | drop(T@l).drop(U@l).\nprint(1 + self)";
    assert_eq!(summary(text), ["1 syntax", "2 syntax", "3 type-mismatch"]);
    assert_eq!(summary("let f = nil f(x: Int) = nil in l :: f(1); f"), ["1 duplicate"]);
    assert_eq!(
        summary("table T(a: Int, a: Int)\nl :: insert({a: 1}, T@l).delete(T@l, {!a}, a = 1)"),
        ["1 duplicate"]
    );
}

#[test]
fn a_misplaced_aggregator_is_told_its_own_rule() {
    let at_l = |action: &str| report(&format!("l :: table T(Int) {{}} | {action}"));
    assert!(at_l("aggr(T@l, !x, true, min(x) else x, _)").contains("cannot use the template"));
    assert!(at_l("select(T@l, _, true, (sum_1), !r)").contains("`sum_1` is only for `aggr`"));
}
