//! Which indexes a specification gets, and where arithmetic is checked.

use super::explain::explain;
use super::optimisation::Optimisation;
use super::plan;
use crate::source::Source;

/// `explain` for a procedure over two wide tables, of which `U` has rules.
fn explained(body: &str, without: &[Optimisation]) -> String {
    let text = format!(
        "table T(a: Int, b: Int, c: Int, d: Int, e: Int, f: Int)
         table U(id: Int, name: String, at: Time, price: Decimal(2), boss: Int?, t: Int)
           key(id) index(t, at) foreign(boss) -> U
         let pub p(x: Int, y: Int, s: String, day: Date, maybe: Int?) = {body} in l :: table *"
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
fn a_procedure_that_a_block_calls_is_planned_again_without_grouped_inserts() {
    let text = explained("atomic(q) q = insert((1, 2, 3, 4, 5, 6), T@l)", &[]);
    let (outside, inside) = text.split_once("within    a block that calls").expect("it is planned twice");
    assert!(outside.contains("grouped-inserts") && !inside.contains("grouped-inserts"), "{text}");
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

#[test]
fn a_key_or_a_declared_index_is_not_derived_again() {
    assert_eq!(index("delete(U@l, {id: x, t: y})", &[]), "U(id)");
    assert_eq!(index("update(U@l, {t: x}, {name: s})", &[]), "U(t, at)");
}

#[test]
fn the_first_rows_in_an_order_come_from_an_index_even_if_the_table_is_written() {
    let beside_insert = |action| index(&format!("{action}; insert((1, 2, 3, 4, 5, 6), T@l)"), &[]);
    assert_eq!(
        beside_insert("foreach(T@l, {!a, b: 1, !c}, {c desc, a desc} limit 9): print(a)"),
        "T(b, c, a)"
    );
    assert_eq!(beside_insert("take(T@l, {!a, !c}, {c desc, a})"), "T(c)");
    assert_eq!(beside_insert("foreach(T@l, {!a}, {a}): print(a)"), "none");
}

#[test]
fn a_prefix_and_a_day_are_ranges() {
    let report =
        |predicate| format!("aggr(U@l, {{!name, !at}}, {predicate}, count(), !n); delete(U@l, {{id: 0}})");
    assert_eq!(index(&report("starts_with(name, s)"), &[]), "U(name)");
    assert_eq!(index(&report("date(at) = day"), &[]), "U(at)");
    assert_eq!(index(&report("date(at) != day"), &[]), "none");
    assert!(explained(&report("starts_with(name, s)"), &[Optimisation::Indexes]).contains("kdb_starts_with"));
}

#[test]
fn a_column_stays_bare_where_an_index_could_serve() {
    let tests = [
        ("t = 5", r#"WHERE "t" = 5"#),
        ("boss = x", r#"WHERE "boss" = ?1"#),
        ("boss = maybe", r#"WHERE "boss" IS ?1"#),
        ("price < 2", r#"WHERE "price" < (CAST(200 AS REAL) / 100)"#),
        ("not boss < 3", r#"WHERE CASE WHEN "boss" < 3 THEN 0 ELSE 1 END"#),
    ];
    for (predicate, sql) in tests {
        let text = explained(&format!("delete(U@l, {{!t, !boss, !price}}, {predicate})"), &[]);
        assert!(text.contains(sql), "{text}");
    }
}

#[test]
fn only_the_fields_of_an_outer_source_are_pushed_to_it() {
    let text = explained("aggr([T@l, optional T@self], [{!a}, {a, b: 1, !c}], c != 2, count(), !n)", &[]);
    assert!(text.contains(r#"WHERE "b" = 1"#) && text.contains("WHERE _2.c2 IS NOT 2"), "{text}");
}

#[test]
fn an_actual_field_that_can_fault_is_a_key_behind_the_earlier_fields() {
    let text = explained("aggr([T@l, U@l], [{a: 1, !b}, {id: b * b}], count(), !n)", &[]);
    assert!(
        text.contains(r#"_2."id" = CASE WHEN _1."a" = 1 THEN kdb_times(_1."b", _1."b") ELSE NULL END"#),
        "{text}"
    );
}

#[test]
fn rows_that_could_break_a_rule_are_inserted_one_by_one() {
    let copy = "foreach(U@l, {!id, !name, !at, !price}): insert((id, name, at, price, none, 1), U@l)";
    let text = explained(copy, &[]);
    assert!(!text.contains("copy-loops") && !text.contains("grouped-inserts"), "{text}");
}

#[test]
fn a_procedure_lists_the_failures_that_it_can_reach() {
    let text =
        "table P(id: Int = auto, mail: String?) key(id) table C(p: Int, n: Int) foreign(p) -> P unique(n)
        let pub add = insert({}, P@l).eval(fail(Spawned))@l
            pub put = insert({id: 1}, P@l)
            pub remove = atomic(delete(P@l, {}))@l; refuse
            pub count = update(C@l, {}, {n: 1})
            refuse = if true then fail(NotFound) else refuse
        in l :: table *";
    let spec = crate::analyse(&Source::new("test.kdb", text)).typed.expect("it is well typed");
    let planned = plan(&spec, &[]);
    let failures: Vec<_> =
        spec.bodies.iter().map(|(id, _)| Vec::from_iter(planned.failures(*id)).join(" ")).collect();
    assert_eq!(failures, ["", "Duplicate", "Invalid NotFound", "Duplicate", "NotFound"]);
}

#[test]
fn rows_are_aggregated_before_a_join_only_if_a_rule_says_that_it_keeps_them() {
    let is_partial = |child: &str, predicate: &str, aggregator: &str| {
        let select = format!(
            "select([U@l, U@l], [{{!id, !name}}, {{{child}, !price}}], {predicate}, (name, {aggregator}), !r)"
        );
        explained(&select, &[]).contains("partial-aggregates")
    };
    assert!(is_partial("boss: id", "price > 1", "sum(price)"));
    assert!(!is_partial("t: id", "true", "sum(price)"));
    assert!(!is_partial("boss: id", "name = s", "sum(price)"));
    assert!(!is_partial("boss: id", "true", "sum(price * id)"));
    assert!(!is_partial("boss: id", "true", "sum(real(price))"));
}
