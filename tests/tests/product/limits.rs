//! At each stated limit a specification works, and past it gets a diagnostic.

use kdbc::limits::{COLUMNS, EXPRESSION_DEPTH, FILE_BYTES, JOINED_TABLES, NESTING, OPERANDS};
use kdbc::source::Source;

use crate::support::{Program, checked};

fn list(count: usize, joint: &str, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect::<Vec<_>>().join(joint)
}

fn first_code(text: &str) -> &'static str {
    let source = Source::new("a.kdb", text);
    let diagnostics = kdbc::analyse(&source).diagnostics;
    diagnostics
        .iter()
        .take(3)
        .for_each(|found| assert!(!kdbc::cli::report::plain(&source, found).is_empty()));
    diagnostics.first().map_or("none", |found| found.code.as_str())
}

#[test]
fn input_past_a_limit_is_refused() {
    const HUGE: usize = 100_000;
    let too_much = [
        format!("l :: print({}1{})", "(".repeat(HUGE), ")".repeat(HUGE)),
        format!("l :: {}", "(".repeat(NESTING + 1)),
        format!("l :: {}nil", "if true then ".repeat(NESTING + 1)),
        format!("l :: {}nil", "if true then ".repeat(HUGE)),
        format!("l :: {}nil", "atomic(nil)@l or ".repeat(HUGE)),
        format!("table T(Int)\nl :: {}nil", "if read(T@l, _) then nil else ".repeat(NESTING + 1)),
        format!("l :: print({}1)", "if true then 1 else ".repeat(EXPRESSION_DEPTH + 1)),
        format!("l :: print({}1)", "if ".repeat(HUGE)),
        format!("l :: print(1{})", " + 1".repeat(EXPRESSION_DEPTH + 1)),
        format!("l :: print(1{})", " + 1".repeat(HUGE)),
        format!("l :: assert({}true)", "not ".repeat(HUGE)),
        format!("l :: print({}self)", "-".repeat(HUGE)),
        format!("table T({})\nnil", list(COLUMNS + 1, ",", |_| "Int".into())),
        format!(
            "table T(Int)\nl :: aggr([{}], _, true, count(), _)",
            list(JOINED_TABLES + 1, ",", |_| "T@l".into())
        ),
        format!(
            "table T(Int)\nl :: delete(T@l, !n, {})",
            list(OPERANDS / 2 + 1, " or ", |n| format!("n = {n}"))
        ),
        format!("{} :: nil", "l".repeat(201)),
        " ".repeat(FILE_BYTES + 1),
    ];
    for text in too_much {
        assert_eq!(first_code(&text), "limit", "{}", &text[..60]);
    }
}

#[test]
fn unclosed_brackets_do_not_take_exponential_time() {
    for (opening, closing) in [
        ("(", ")"),
        ("eval(", ")"),
        ("print((", "))"),
        ("print({", "})"),
        ("print(size(", "))"),
        ("atomic(", ")"),
        ("if (", ")"),
        ("print(1).(", ")"),
        ("upsert((", "), T@l)"),
        ("if read(T@l, (", "))"),
        ("print(distinct(", "))"),
        ("print(table(Int) {(", ")})"),
    ] {
        assert_eq!(first_code(&format!("l :: {}", opening.repeat(50))), "syntax");
        assert_eq!(first_code(&format!("l :: {} ? {}", opening.repeat(50), closing.repeat(50))), "syntax");
    }
}

#[test]
fn long_chains_are_not_nesting() {
    let chain = list(50_000, ".\n", |n| format!("aggr(T@l, !n, n > {n}, count(), !c{n})"));
    let others =
        [list(5000, "; ", |_| "print(1)".into()), list(5000, " else ", |n| format!("if 1 = {n} then nil"))]
            .join(" | ");
    let (source, spec) = checked("long", &format!("l :: table T(Int) {{}} | {chain} | {others}"));
    let plan = kdbc::plan::plan(&spec, &[]);
    assert_eq!(plan.steps().len(), 50_000);
    assert_eq!(source.line(plan.steps()[49_999].span), 50_000);
    assert!(plan.functions.iter().all(|function| function.body.len() < 100));
}

#[test]
fn a_program_at_the_limits_compiles_and_runs() {
    let sum = |of: &str| format!("{of}{}", " + 1".repeat(EXPRESSION_DEPTH - 1));
    let steps = [
        format!("aggr(T@l, !n, {} > 0, sum({}), !s).print(s, {})", sum("n"), sum("n"), sum("s")),
        format!("aggr(T@l, !n, {}n = 1, count(), !c).print(c)", "not ".repeat(EXPRESSION_DEPTH - 2)),
        format!("aggr(T@l, !n, {}, count(), !c).print(c)", list(5000, " or ", |n| format!("n = {n}"))),
        format!("aggr(T@l, !n, true, sum(size({{{}}})), !c).print(c)", list(1500, ",", |_| "n".into())),
        format!("{}print(7)", list(NESTING - 2, "", |n| format!("foreach(T@l, !v{n}, true, {{}}): "))),
        format!(
            "insert(({}), Wide@l).select(Wide@l, ({all}), true, ({}), !r).foreach(r, ({all}), true, {{{}}}): print(w{})",
            list(COLUMNS, ",", |n| n.to_string()),
            list(COLUMNS, ",", |n| format!("w{n}")),
            list(30, ",", |n| format!("w{n}")),
            COLUMNS - 1,
            all = list(COLUMNS, ",", |n| format!("!w{n}")),
        ),
        format!(
            "aggr([{}], ({}), true, sum(j0 + j63), !j).print(j)",
            list(JOINED_TABLES, ",", |n| format!("T@m{n}")),
            list(JOINED_TABLES, ",", |n| format!("!j{n}"))
        ),
        // Longer than one function, with variables that live across the cuts.
        format!(
            "aggr(T@l, !n, true, collect(n), !bag).{}.print(bag, k0, k119)",
            list(120, ".", |n| format!("aggr(T@l, !n, n in bag, sum(n + {n}), !k{n})"))
        ),
        format!(
            "aggr(T@l, !n, true, collect(n), !bag).atomic({}; print(bag))@l",
            list(120, "; ", |_| "assert(1 in bag)".into())
        ),
        format!("({} else print(-1))", list(120, " else ", |n| format!("if 110 = {n} then print({n})"))),
    ];
    let program = Program::of(&format!(
        "table T(Int)\ntable Wide({})\nl :: table T {{ (1) }} | table Wide {{}} | {} || {}",
        list(COLUMNS, ",", |_| "Int".into()),
        steps.join(";\n"),
        list(JOINED_TABLES, " || ", |n| format!("m{n} :: table T {{ ({n}) }}")),
    ));
    program.run(&[]).prints("500 999\n1\n1\n1500\n7\n999\n63\n{1} 1 120\n{1}\n110\n");
}
