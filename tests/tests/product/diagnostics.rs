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
        "l :: print(1.5.2)",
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
        "table T(Int)\nl :: delete(T@l)",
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
fn a_wrong_schedule_is_told_its_form() {
    let mistakes = [
        "schedule(p(1))",
        "schedule(p(1)).print(1)",
        "schedule(print(1))@l",
        "schedule(p(1); p(2))@l.print(1 + self)",
        "schedule(q(1))@l",
        "schedule(p)@l",
        "schedule(p(\"1\"), date(\"2000-01-01\"))@l",
    ];
    let report = |process| report(&format!("let pub p(n: Int) = nil\nin l :: {process}"));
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

/// Each must get just one diagnostic.
fn reports(declarations: &str, mistakes: &[&str]) -> String {
    let each = mistakes.iter().map(|mistake| {
        let text = format!("{declarations}{mistake}");
        assert_eq!(summary(&text).len(), 1, "{}", report(&text));
        report(&text)
    });
    each.collect::<Vec<_>>().join("\n\n")
}

#[test]
fn a_wrong_value_is_told_the_way_to_a_right_one() {
    let mistakes = [
        "print(1e999)",
        "print(0.1234567890123456789)",
        "print(time(\"2024-01-01 25:00\"))",
        "print(bytes(\"0\"))",
        "print(null)",
        "print(1.5 % 2)",
        "print(\"a\" ++ 1)",
        "print(date(\"2024-01-01\") + 1)",
        "let s = \"2024-01-01\". print(date(s))",
        "print(0.1234567890 * 0.123456789)",
        "let n = 2. print(round(1.5, n))",
        "print(slice(\"a\", 1))",
        "print(least(1, \"a\"))",
        "print(min(1, 2))",
        "print(true < false)",
        "print(if true then 1 else \"a\")",
        "print({1, parse_int(\"2\")})",
        "print(uuid())",
        "let x = 1 in print(2)",
        "read(T@l, {!b}).assert(b)",
        "read(T@l, {!n}).insert({id: n}, T@l)",
        "insert({id: none}, T@l)",
        "insert({id: 1.5}, T@l)",
        "aggr(T@l, {!n}, avg(n) else 1, !mean)",
        "aggr(T@l, {!n}, sum(distinct n), !total)",
    ];
    insta::assert_snapshot!(reports("table T(id: Int, n: Int?, b: Bool?)\nl :: table * |\n", &mistakes));
}

#[test]
fn a_wrong_declaration_is_told_its_rule() {
    let mistakes = [
        "table T(a: Decimal)",
        "table T(a: Int? mset)",
        "table T(a: Int) key(a) key(a)",
        "table T(a: Int) key(b)",
        "table T(a: Int) key(a b)",
        "table T(a: Int = auto)",
        "table T(a: Int = 1 + 1)",
        "table T(a: Int = \"1\")",
        "table T(a: Decimal(2) = 12345678901234.5)",
        "table T(a: Int) foreign(a) -> T",
        "table T(a: Int, b: String) key(a) foreign(b) -> T",
        "table T(a: Int, b: Int) key(a, b) foreign(a) -> T",
        "table T(at: Time) check({!at}, at < now())",
        "table T(a: Int, b as \"A\": Int)",
        "table T as \"sqlite_master\"(a: Int)",
        "table T(a: Int) key(a)\ntable T(a: Int) unique(a)",
        "let pub p -> (a: Int = 1) = nil in nil",
        "table T(a: Int) check({!a}, a > 0)\nl :: table T { (1), (0) }",
    ];
    insta::assert_snapshot!(reports("", &mistakes));
}

#[test]
fn a_wrong_query_is_told_what_it_can_see() {
    let mistakes = [
        "delete(T@l, (!a, a))",
        "delete(T@l, {a})",
        "delete(T@l, {!A})",
        "foreach(T@l, {!a}, {a} limit a): nil",
        "foreach(T@l, {!a}, {a} offset 1): nil",
        "if not read(T@l, {!a}) then print(a)",
        "if read(T@l, {!a}) and a > 0 then nil",
        "select(T@l, {!a}, (a), !r).foreach(r, {a: !b}): nil",
        "insert((1, 2), T@l, {a: 1})",
        "upsert({a: 1 b: 2}, T@l)",
        "fail(\"no\")",
        "p(T@l)",
        "p(table(Int, String) {})",
        "select(T@l, {!a, !b}, {b, a}, !r).p(r)",
    ];
    let declarations =
        "table T(a: Int, b: Int) key(a)\nlet pub p(rows: table(a: Int, b: Int)) = nil in l :: table * |\n";
    insta::assert_snapshot!(reports(declarations, &mistakes));
}

#[test]
fn narrowing_reaches_only_what_its_test_guards() {
    let accepts = |body: &str| {
        let text = format!(
            "table T(x: Int?) let keep(n: Int) = nil pub p(y: Int?) = keep(0); {body} in l :: table *"
        );
        summary(&text).is_empty()
    };
    let guarded = [
        "if y != none then keep(y)",
        "if none = y then nil else keep(y)",
        "if y = none or y < 0 then nil else if true then keep(y)",
        "if not y = none then keep(y)",
        "assert(y != none).keep(y)",
        "read(T@l, !x, x != none and y != none).keep(x + y)",
        "if take(T@l, !x, x != none) then keep(x)",
        "select(T@l, !x, x != none, (x), !r).foreach(r, !n): keep(n)",
        "keep(if y != none then y else 0)",
    ];
    let unguarded = [
        "if y != none then nil else keep(y)",
        "if y != none or true then keep(y)",
        "if y = none and true then nil else keep(y)",
        "assert(y != none); keep(y)",
        "if take(T@l, !x, y != none) then nil else keep(y)",
        "delete(T@l, _, y != none).keep(y)",
        "aggr(T@l, !x, y != none, min(1) else y, !n).keep(n)",
        "foreach(T@l, _, y != none, {} limit y): nil",
    ];
    assert_eq!((guarded.map(accepts), unguarded.map(accepts)), ([true; 9], [false; 8]));
}

#[test]
fn the_words_of_later_forms_are_still_names() {
    let text = "table T(as: Int, key: Int, auto: Int, check: Int)
        extern fn(Int) -> Int
        extern length(Int) -> Int
        let pub p(optional: Int mset, limit: Int, distinct: Int, include: Int, now: Int) =
          select(T@index, {!as, !key}, distinct = as, (distinct, sum(distinct - key), fn(as), length(as)), !offset).
          foreach(offset, (!a, _, _, _), limit - 1 > a, {limit}): print(size(optional), include, now)
        in index :: table T {} || foreign :: nil";
    assert_eq!(report(text), "");
}
