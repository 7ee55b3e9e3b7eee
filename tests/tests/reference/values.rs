//! The corners of the operators, the functions and the aggregators.

use kdbc::semantics::halt::{Cause, Fault, Halt, Obstacle};
use kdbc::semantics::program::Program;
use kdbc::semantics::sim::Simulation;
use kdbc::semantics::trace::Ending;
use kdbc::semantics::value::Value;

use crate::support::{checked, ends, simulate};

/// What a net prints, on one line, and the kind of its fault if it has one.
fn shown(text: &str) -> String {
    let spec = checked(text);
    let program = Program::new(&spec);
    let mut run = Simulation::new(&program, 0);
    let rows: Vec<_> = run.by_ref().flat_map(|event| event.printed).collect();
    let mut words: Vec<_> = rows.iter().flat_map(|row| row.iter().map(Value::to_string)).collect();
    match run.ending().unwrap() {
        Ending::Done => {}
        Ending::Halted(_, Halt { cause: Cause::Fault(fault), .. }) => words.push(kind(fault).to_owned()),
        other => panic!("{text} ends in {other:?}"),
    }
    words.join(" ")
}

fn kind(fault: &Fault) -> &'static str {
    match fault {
        Fault::Overflow(_) => "OVERFLOW",
        Fault::NotFinite(_) => "NOT FINITE",
        Fault::Years(_) => "YEARS",
        other => panic!("{other:?}"),
    }
}

/// Each list of expressions, and what `print` makes of it. `absent` is a `Decimal(18)?` that is `none`.
#[track_caller]
fn print(cases: &[(&str, &str)]) {
    for (values, expected) in cases {
        let text = format!("let p(absent: Decimal(18)?) = print({values}) in l :: p(none)");
        let text = text.replace("MAX", &i64::MAX.to_string()).replace("MIN", &i64::MIN.to_string());
        assert_eq!(shown(&text), *expected, "{values}");
    }
}

/// What the aggregators give for these values of `x`.
fn aggregated(sort: &str, values: &[&str], aggregators: &[&str]) -> String {
    let rows: Vec<_> = values.iter().map(|value| format!("({value})")).collect();
    let each = aggregators.iter().map(|one| format!("aggr(T@l, !x, {one}, !v).print(v)"));
    let steps = each.collect::<Vec<_>>().join("; ");
    shown(&format!("l :: table T(x: {sort}) {{ {} }} | {steps}", rows.join(", ")))
}

#[test]
fn widening_follows_the_sorts_and_not_the_values() {
    print(&[
        ("if true then 1 else 2.50, if true then 1.5 else 2e0", "1.00 1.5"),
        ("parse_int(\"3\") ?? 0.5, absent ?? 1", "3.0 1.000000000000000000"),
        ("(if true then {1} else {2.5}), {1} except {0.25}, {1, 2.5}", "{1.0} {1.00} {1.0, 2.5}"),
        ("(parse_int(\"x\") * 0.5 * 0.5) ?? 1, (parse_int(\"x\") / 0.5) ?? 1", "1.00 1.0"),
        ("1 in {1.0}, 0.50 in {0.5}, {1} subset {1.0, 2.0}, greatest(2, 1.5)", "true true true 2.0"),
    ]);
}

#[test]
fn a_widening_that_overflows_is_a_fault_even_beside_none() {
    print(&[
        ("MAX > 0.5", "OVERFLOW"),
        ("absent = 10", "OVERFLOW"),
        ("absent + 10", "OVERFLOW"),
        ("{MAX} subset {0.5}", "OVERFLOW"),
        ("absent * 10, 922337203685477580 * 0.1, MAX > 1e0", "none 92233720368547758.0 true"),
    ]);
}

#[test]
fn only_if_and_coalesce_are_lazy() {
    print(&[
        ("parse_int(\"1\") ?? MAX + 1, if false then MAX + 1 else 2", "1 2"),
        ("parse_int(\"x\") + (MAX + 1)", "OVERFLOW"),
        ("slice(string(absent), MAX + 1, 0)", "OVERFLOW"),
    ]);
}

#[test]
fn none_passes_no_test_but_equality() {
    print(&[
        ("absent = none, absent != 1, absent < 1, absent >= 1, absent in {1}", "true true false false false"),
        (
            "contains(string(absent), \"\"), string(absent) = none, -absent, least(absent, 1)",
            "false true none none",
        ),
    ]);
}

#[test]
fn reals_are_finite_and_have_one_zero() {
    print(&[
        ("-0e0, 0e0 * -1, -1e-300 * 1e-300 = 0, parse_real(\"-0\")", "0.0 0.0 true 0.0"),
        (
            "parse_real(\"inf\"), parse_real(\"NaN\"), parse_real(\"1e999\"), parse_real(\".5\")",
            "none none none 0.5",
        ),
        ("1e308 * 10", "NOT FINITE"),
        ("0.0 / 0", "NOT FINITE"),
        ("sqrt(-1)", "NOT FINITE"),
        // Rounding the count first, and then dividing, would give the float above.
        ("real(900719925474099.5) = 9007199254740995e-1", "true"),
    ]);
}

#[test]
fn rounding_goes_by_the_digits() {
    print(&[
        ("round(0.5), round(-0.5), round(0.49), round(1.005e0, 2), round(-1.25, 1)", "1 -1 0 1.01 -1.3"),
        ("floor(-1e-300), ceil(1e-300), round(1e-300), ceil(-1.5), floor(MIN) = MIN", "-1 1 0 -1 true"),
        ("round(0.49999999999999994e0), floor(1.2345678901234568e18)", "0 1234567890123456800"),
        ("round(1e19)", "OVERFLOW"),
        ("round(1e300, 2)", "OVERFLOW"),
        ("round(10, 18)", "OVERFLOW"),
        ("abs(MIN)", "OVERFLOW"),
    ]);
}

#[test]
fn text_goes_by_code_points() {
    print(&[
        (r#"find("é😀x", "x"), find("a", ""), slice("é😀x", 1, MAX), length("é😀")"#, "2 0 😀x 2"),
        (r#"upper("ß"), trim("\u{a0}a\t"), replace("aaa", "aa", "b"), slice("ab", MIN, 1)"#, "SS a ba a"),
        (r#"parse_int("+1"), parse_int(" 1"), string(bytes("00ff")), string(-0.05)"#, "1 none AP8= -0.05"),
    ]);
}

#[test]
fn a_time_is_read_in_each_of_its_forms_and_no_other() {
    let parsed = |text: &str| shown(&format!("l :: print(parse_time(\"{text}\"))"));
    for rest in ["T12:00", "t12:00:00z", " 12:00:00.000000000", " 13:00 +01", "T13:30+0130", "T11:00-01:00"] {
        assert_eq!(parsed(&format!("2024-02-29{rest}")), "2024-02-29T12:00:00Z", "{rest}");
    }
    let wrong =
        ["Z", " ", "T12", "T24:00", "T12:00:60", "T12:00.5", "T12:00:00.", "T12:00:00.0000001", "T12:00 "];
    for rest in wrong.iter().chain(&["T12:00+1", "T12:00+01:", "T12:00+24", "T12:00:00.0000000000", "T1é:00"])
    {
        assert_eq!(parsed(&format!("2024-02-29{rest}")), "none", "{rest}");
    }
    for text in
        ["0000-12-31T23:59-01", "0001-01-01T00:00+01", "9999-12-31T23:59-01", "+024-02-29", "2024-2-29"]
    {
        assert_eq!(parsed(text), "none", "{text}");
    }
}

#[test]
fn the_calendar_reaches_both_ends_of_its_years() {
    print(&[
        (r#"add_days(date("0001-01-01"), 3652058), weekday(date("0001-01-01"))"#, "9999-12-31 1"),
        (r#"add_months(time("9999-10-31 23:59:59.5"), 1)"#, "9999-11-30T23:59:59.5Z"),
        (r#"add_months(date("0002-03-31"), -13), minute(time("1969-12-31 23:58:59"))"#, "0001-02-28 58"),
        (r#"days_between(time("2024-01-02 00:00"), time("2024-01-01 00:01"))"#, "0"),
        (r#"seconds_between(date("2024-01-02"), date("2024-01-01")), now()"#, "-86400 2000-01-01T00:00:00Z"),
        (r#"add_seconds(time("0001-01-01"), -1)"#, "YEARS"),
        (r#"add_months(date("0001-01-01"), -1)"#, "YEARS"),
        (r#"add_months(now(), MAX)"#, "YEARS"),
        (r#"add_days(now(), MIN)"#, "YEARS"),
    ]);
}

#[test]
fn aggregators_over_no_values_keep_their_sorts() {
    let all =
        ["sum(x)", "sum_1", "avg(x)", "avg(x) else 1", "min(x) else 1", "max(x) else 0.125", "count(x)"];
    assert_eq!(aggregated("Decimal(2)?", &["none"], &all), "0.00 0.00 none 1.0 1.00 0.125 0");
    assert_eq!(aggregated("Real", &[], &["sum(x)", "max(x)"]), "0.0 none");
    assert_eq!(aggregated("Int?", &["none", "3", "4"], &["avg_1", "min(x) else 0.5"]), "3 3.0");
    let through_a_variable = "select(T@l, !x, (x * x), !r).aggr(r, !y, sum(y), !s).print(s)";
    assert_eq!(shown(&format!("l :: table T(x: Decimal(1)) {{}} | {through_a_variable}")), "0.00");
}

#[test]
fn reals_are_added_exactly_and_rounded_once() {
    let sum = |values| aggregated("Real", values, &["sum(x)"]);
    assert_eq!(sum(&["1e100", "1", "-1e100", "1e-100", "-1"]), "1e-100");
    assert_eq!(sum(&["1e-1"; 10]), "1.0");
    assert_eq!(sum(&["1.5e308", "1.5e308", "-1.5e308"]), "1.5e308");
    assert_eq!(sum(&["-5e-324", "-5e-324"]), "-1e-323");
    // A half goes to the even float, unless anything at all lies below it.
    assert_eq!(sum(&["9007199254740992", "1"]), "9007199254740992.0");
    assert_eq!(sum(&["9007199254740992", "1", "1e-300"]), "9007199254740994.0");
    assert_eq!(sum(&["1e308", "1e308"]), "NOT FINITE");
}

#[test]
fn an_extern_fn_is_an_obstacle_only_if_it_would_be_called() {
    let net = |arguments| format!("extern fn f(Int, Int?) -> Int  l :: print(f({arguments}))");
    assert_eq!(ends(&net("parse_int(\"x\"), 1")), ["done: null"]);
    let spec = checked(&net("1, none"));
    let program = Program::new(&spec);
    let mut run = Simulation::new(&program, 0);
    assert!(run.next().is_none());
    assert!(matches!(
        run.ending(),
        Some(Ending::Halted(_, Halt { cause: Cause::Unknown(Obstacle::Extern(_)), .. }))
    ));
}

#[test]
fn each_uuid_is_new() {
    let text = "table T(id: String = uuid(), n: Int) key(id)
        let one = insert({n: 0}, T@l)
            many(k: Int) = if k > 0 then (one; let a = uuid(). let b = uuid(). insert((a, 0), T@l).insert((b, 0), T@l).many(k - 1))
        in l :: table T {} | one | one | eval(one)@l.eval(one)@l.one | many(3)
         | atomic(insert({n: 0}, T@l).insert({n: 0}, T@l))@l; one
         | foreach(table (Int) { (1), (1), (2) }, !k, {k}): foreach(table (Int) { (1), (2) }, _): one";
    let (outcome, _) = simulate(&checked(text), 0);
    let rows = outcome["tables"]["l"]["T"].as_array().unwrap();
    assert_eq!((outcome["status"].as_str(), rows.len()), (Some("done"), 23));
    for id in rows.iter().map(|row| row[0].as_str().unwrap()) {
        let shape: String = id.chars().map(|one| if one.is_ascii_hexdigit() { 'x' } else { one }).collect();
        assert_eq!(shape, "xxxxxxxx-xxxx-xxxx-xxxx-xxxxxxxxxxxx");
        assert!(&id[14..15] == "4" && "89ab".contains(&id[19..20]), "{id}");
    }
}
