//! Which indexes a specification gets, and where arithmetic is checked.

use super::{Optimisation, explain::explain, plan};
use crate::source::Source;

/// `explain` for a procedure over one wide table.
fn explained(body: &str, without: &[Optimisation]) -> String {
    let text = format!(
        "table T(a: Int, b: Int, c: Int, d: Int, e: Int, f: Int)
         let pub p(x: Int, y: Int) = {body} in l :: table T {{}}"
    );
    let source = Source::new("test.kdb".to_owned(), &text);
    explain(&plan(&crate::analyse(&source).typed.expect("it is well typed"), without), &source)
}

/// What the first action uses.
fn index(body: &str, without: &[Optimisation]) -> String {
    let text = explained(body, without);
    text.lines().find_map(|line| line.strip_prefix("  index")).expect("it reads a table").trim().to_owned()
}

#[test]
fn a_range_is_a_key_only_with_both_ends() {
    assert_eq!(index("delete(T@l, {!a, !b}, a >= x and y + 1 > a and b = y)", &[]), "T(b, a)");
    assert_eq!(index("delete(T@l, {!a}, a >= x and y < a)", &[]), "none");
    assert_eq!(index("take(T@l, {!a}, a >= x and a < y)", &[]), "none");
}

#[test]
fn a_report_gets_an_index_of_all_that_it_reads() {
    let report = |predicate| format!("aggr(T@l, {{!a, !b, !c}}, {predicate}, sum(a), !n)");
    assert_eq!(index(&report("b > x and c = 1"), &[]), "T(c, b, a)");
    assert_eq!(index(&report("b > x and (c = x or c = y)"), &[]), "T(c, b, a)");
    assert_eq!(index(&report("b > x and c = 1"), &[Optimisation::CoveringIndexes]), "none");
    assert_eq!(index(&report("true"), &[]), "none");
    assert_eq!(index("select(T@l, {!a, !b, !c}, b > x, (c, sum(a)), !r)", &[]), "T(c, b, a)");
    assert_eq!(index("foreach(T@l, {!a, !b}, true, {b desc}): print(a)", &[]), "T(b, a)");
}

#[test]
fn no_action_pays_for_a_covering_index() {
    let beside = |write| index(&format!("aggr(T@l, {{!a, !b}}, b = x, sum(a), !n); {write}"), &[]);
    assert_eq!(beside("update(T@l, {}, true, {c: 1})"), "T(b, a)");
    assert_eq!(beside("update(T@l, {}, true, {a: 1})"), "T(b)");
    assert_eq!(beside("insert((1, 2, 3, 4, 5, 6), T@l)"), "T(b)");
    assert_eq!(beside("take(T@l, {}, true)"), "T(b)");
}

#[test]
fn a_covering_index_is_at_most_half_a_row() {
    assert_eq!(index("aggr(T@l, {!a, !b, !c, !d}, b = 1, (sum(a), sum(c), sum(d)), (_, _, _))", &[]), "none");
}

#[test]
fn a_sum_is_checked_once_but_a_division_by_a_variable_at_each_row() {
    let sum = "aggr(T@l, {!a, !b}, true, sum(a * (1 - b) + (a * b) / x), !n)";
    let deferred = r#"kdb_exact(ifnull(sum((("a" * (1 - "b")) + kdb_divide(kdb_times("a", "b"), ?1))), 0))"#;
    assert!(explained(sum, &[]).contains(deferred));
    assert!(!explained(sum, &[Optimisation::PlainArithmetic]).contains("kdb_exact"));
}

#[test]
fn only_a_positive_constant_divides_without_a_check() {
    let text = explained("insert((x / 2, x % 2, x / 0, x / -1, x % y, (x + y) / 2), T@l)", &[]);
    let values = "(?1 / 2), (?1 % 2), kdb_divide(?1, 0), kdb_divide(?1, (-1)), kdb_remainder(?1, ?2), \
                  (kdb_plus(?1, ?2) / 2)";
    assert!(text.contains(values) && text.contains("plain-arithmetic"), "{text}");
}

#[test]
fn a_product_that_could_pass_every_float_is_checked_at_each_row() {
    let sum = format!("aggr(T@l, {{!a}}, true, sum({} * 0), !n)", ["a"; 17].join(" * "));
    assert!(!explained(&sum, &[]).contains("kdb_exact"));
}

#[test]
fn an_index_counts_the_actions_of_the_shorter_keys_that_it_serves() {
    let delete = |predicate: &str| format!("delete(T@l, {{!a, !b, !c, !d, !e, !f}}, {predicate})");
    let pairs = ["b", "c", "d", "e", "f"].map(|other| format!("a = x and {other} = y"));
    let twice = pairs.iter().map(String::as_str).chain(["b = x"]).flat_map(|predicate| [predicate; 2]);
    let all = ["e = x", "e = x", "e = x and f = y"].into_iter().chain(twice).map(delete);
    assert_eq!(index(&all.collect::<Vec<_>>().join("; "), &[]), "T(e, f)");
}

#[test]
fn a_list_too_long_to_be_written_out_is_no_key() {
    let report = |length: u8| {
        let list: Vec<_> = (0..length).map(|number| number.to_string()).collect();
        index(&format!("aggr(T@l, {{!a, !b}}, b in {{{}}}, sum(a), !n)", list.join(", ")), &[])
    };
    assert_eq!([report(32), report(33)], ["T(b, a)", "none"]);
}

#[test]
fn a_term_that_is_pushed_down_still_guards_the_join() {
    let join = "aggr([T@l, T@self], [{!a}, {!b}], a > 1 and b * b > 0, count(), !n)";
    let text = explained(join, &[]);
    assert!(
        text.contains(r#"WHERE "a" > 1"#) && text.contains("CASE WHEN _1.c1 > 1 AND kdb_times"),
        "{text}"
    );
}
