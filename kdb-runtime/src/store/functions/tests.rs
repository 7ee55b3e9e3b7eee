use rusqlite::Connection;

use super::call::FAULT;
use super::*;
use crate::spec::{Extern, aggregate, scalar};
use crate::value::{Id, Lend, Real};

fn pad(text: &str, filler: Option<&str>) -> String {
    assert!(!text.is_empty(), "no text");
    format!("{text}{}", filler.unwrap_or("."))
}

static SPEC: Spec = Spec {
    externs: &[
        Extern {
            name: "pad",
            parameters: &[Type::One(Base::String), Type::Optional(Base::String)],
            is_aggregator: false,
            apply: |row| scalar::<(String, Option<String>), String>(row, |(a, b)| pad(a.lend(), b.lend())),
        },
        Extern {
            name: "inverse_sum",
            parameters: &[Type::One(Base::Real)],
            is_aggregator: true,
            apply: |rows| aggregate::<Real, Real>(rows, 1, |numbers| 1.0 / numbers.iter().sum::<f64>()),
        },
        Extern {
            name: "tag",
            parameters: &[Type::One(Base::String)],
            is_aggregator: false,
            apply: |row| scalar::<(String,), Id>(row, |(name,)| name.into()),
        },
    ],
    ..Spec::EMPTY
};

/// Each result as SQL would write it, or the message of its error.
fn check(cases: &[(&str, &str)]) {
    let connection = Connection::open_in_memory().unwrap();
    register(&connection, &SPEC).unwrap();
    connection.execute_batch("CREATE TABLE T (n); INSERT INTO T VALUES (3), (NULL), (1)").unwrap();
    for (expression, expected) in cases {
        let sql = format!("SELECT quote((SELECT {expression}))");
        match prepare(&connection, &sql).unwrap().query_row((), |row| row.get::<_, String>(0)) {
            Ok(result) => assert_eq!(result, *expected, "{expression}"),
            Err(error) => {
                let cause = expected.strip_prefix(FAULT).unwrap_or_else(|| panic!("{expression}: {error}"));
                assert!(error.to_string().starts_with(FAULT) && error.to_string().contains(cause), "{error}");
            }
        }
    }
}

#[test]
fn null_gives_null() {
    let arguments = |arity: i32| vec!["NULL"; arity.unsigned_abs() as usize].join(", ");
    for (name, arity, _) in [scalars::COMMON, scalars::FUNCTIONS, multisets::FUNCTIONS].concat() {
        check(&[(&format!("{name}({})", arguments(arity)), "NULL")]);
    }
    check(&[("kdb_plus(1, NULL)", "NULL"), ("kdb_decimal_times(NULL, 1)", "NULL")]);
}

#[test]
fn a_function_is_there_when_a_trigger_first_needs_it() {
    let connection = Connection::open_in_memory().unwrap();
    register(&connection, &SPEC).unwrap();
    let schema =
        "CREATE TABLE T (s); CREATE TEMP TRIGGER t AFTER INSERT ON T BEGIN SELECT kdb_length(NEW.s); END";
    connection.execute_batch(schema).unwrap();
    assert_eq!(prepare(&connection, "INSERT INTO T VALUES ('a')").unwrap().execute(()).unwrap(), 1);
    assert!(prepare(&connection, "SELECT kdb_unknown()").is_err());
}

#[test]
fn scalars_are_in_computed_form() {
    check(&[
        ("kdb_add_months('2024-01-31', 1)", "'2024-02-29'"),
        ("kdb_add_days('2024-01-31 00:00:00', 1)", "'2024-02-01 00:00:00'"),
        ("kdb_add_days('9999-12-31', 1)", "fault: outside the years"),
        ("kdb_days_between('2024-01-31', '2024-03-01')", "30"),
        ("kdb_parse_time('2024-01-31T10:00:00.50+01:00')", "'2024-01-31 09:00:00.5'"),
        ("kdb_real_divide(1, 4)", "0.25"),
        ("kdb_store_decimal(-150, 2)", "-1.5"),
        ("kdb_store_decimal(1000000000000000, 2)", "fault: 15 digits"),
        ("kdb_string(-5, 'Decimal(2)')", "'-0.05'"),
        ("kdb_string(1, 'Bool') || kdb_string(x'00ff', 'Bytes') || kdb_string(1, 'Real')", "'trueAP8=1.0'"),
        ("kdb_finite(1e308 * 10)", "fault: not a finite Real"),
        ("kdb_limit(3, -1)", "fault: `offset` is -1"),
        ("count(DISTINCT kdb_uuid()) FROM T", "3"),
    ]);
}

#[test]
fn multisets_are_ordered_by_value() {
    check(&[
        ("kdb_mset('Decimal(1)', 100, 90, -20)", r#"'["-2.0","9.0","10.0"]'"#),
        (
            "kdb_mset('Time', '2024-01-01 00:00:00.5', '2024-01-01 00:00:00')",
            r#"'["2024-01-01T00:00:00Z","2024-01-01T00:00:00.5Z"]'"#,
        ),
        ("kdb_union('[1e100]', kdb_mset('Real', 2), 'Real')", "'[2.0,1e100]'"),
        (r#"kdb_in(90, '["9.0"]', 'Decimal(1)')"#, "1"),
        ("kdb_collect(n, 'Int') FROM T", "'[1,3]'"),
        ("kdb_widen('[1,20]', 'Int', 'Decimal(2)')", r#"'["1.00","20.00"]'"#),
        (r#"kdb_widen('["0.1"]', 'Decimal(1)', 'Real')"#, "'[0.1]'"),
        ("kdb_widen('[10]', 'Int', 'Decimal(18)')", "fault: Decimal overflow"),
        (r#"kdb_store_decimals('["1.000"]') || kdb_store_decimals('[]')"#, r#"'["1.000"][]'"#),
        (r#"kdb_store_decimals('["1.000","1000000000000.000"]')"#, "fault: 15 digits"),
    ]);
}

#[test]
fn externs_skip_none_and_turn_their_mistakes_into_faults() {
    check(&[
        ("kdb_extern_1('a', NULL) || kdb_extern_1('b', '!')", "'a.b!'"),
        ("kdb_extern_1(NULL, '!')", "NULL"),
        ("kdb_extern_1('', NULL)", "fault: the function `pad` panicked: no text"),
        ("kdb_extern_2(n) FROM T", "0.25"),
        ("kdb_extern_2(0) FROM T", "fault: the aggregator `inverse_sum` gave no value of its type"),
        ("kdb_extern_3('no id')", "fault: is not an Id"),
    ]);
    let pad = |text: Option<&str>| {
        SPEC.externs[0].call::<Option<String>>(&(text.map(String::from), None::<String>))
    };
    assert_eq!([pad(Some("a")).unwrap(), pad(None).unwrap()], [Some("a.".to_owned()), None]);
}
