//! Each form of a value, written and read back.

use super::*;

const TYPES_AND_JSON: &[(&str, &[&str])] = &[
    ("Int", &["-9223372036854775808", "0"]),
    ("String?", &["null", r#""""#, r#""a\u0000\"é""#, r#""none""#]),
    ("Bool", &["false", "true"]),
    ("Decimal(2)", &[r#""-9999999999999.99""#, r#""-0.01""#, r#""0.00""#, r#""1.50""#]),
    ("Decimal(18)?", &["null", r#""0.000999999999999999""#]),
    ("Real", &["-1.7976931348623157e308", "0.0", "5e-324", "1e-5", "0.1", "1.0", "1e16"]),
    ("Date", &[r#""0001-01-01""#, r#""2024-02-29""#, r#""9999-12-31""#]),
    (
        "Time",
        &[r#""0001-01-01T00:00:00Z""#, r#""2024-02-29T13:00:00.25Z""#, r#""9999-12-31T23:59:59.999999Z""#],
    ),
    ("Bytes", &[r#""""#, r#""AP8=""#, r#""+/8=""#]),
    ("Decimal(1) mset", &["[]", r#"["-2.0","9.0","10.0"]"#]),
    ("Real mset", &["[-1.5,1e-5,1e100]"]),
    ("Bytes mset", &[r#"["AP8=","+/8="]"#]),
];

fn ty(name: &str) -> Type {
    Type::parse(name).unwrap()
}

#[test]
fn each_form_of_a_value_reads_back() {
    for (name, spellings) in TYPES_AND_JSON {
        let ty = ty(name);
        assert_eq!(ty.to_string(), *name);
        let values: Vec<_> = spellings.iter().map(|json| Value::from_json(json, ty).unwrap()).collect();
        assert!(values.is_sorted(), "{name}");
        for (value, json) in values.iter().zip(*spellings) {
            assert_eq!(value.to_json(), *json);
            assert_eq!(Value::from_column((&value.to_column().unwrap()).into(), ty).unwrap(), *value);
            let sent: Cells = serde_json::from_str(&Cells::of(value).to_json()).unwrap();
            assert_eq!(sent.typed([ty]).unwrap()[0].to_json(), *json);
            if let Type::One(_) = ty {
                assert_eq!(Value::from_text(&value.to_string(), ty).unwrap(), *value);
            }
        }
    }
    assert_eq!(["Decimal", "Decimal(0)", "Decimal(19)", "Int? mset", "Int??"].map(Type::parse), [None; 5]);
}

#[test]
fn random_numbers_survive_a_column_and_the_wire() {
    let mut random = fastrand::Rng::with_seed(2);
    for _ in 0..20_000 {
        let (count, places) = (random.i64(-999_999_999_999_999..=999_999_999_999_999), random.u8(1..=18));
        assert_eq!(decimal::from_column(decimal::to_column(count, places).unwrap(), places), Some(count));
        let Some(real) = Real::new(f64::from_bits(random.u64(..))) else { continue };
        let sent: Cells = serde_json::from_str(&Cells::of(&real).to_json()).unwrap();
        assert_eq!(sent.0, [Stored::Real(real.get())]);
    }
}

#[test]
fn a_decimal_is_read_by_its_digits_and_never_rounded() {
    let read = |json: &str| Value::from_json(json, ty("Decimal(2)")).map(|value| value.to_string());
    let exact = [("1.5", "1.50"), ("\"+.5\"", "0.50"), ("1.500", "1.50"), ("125e-2", "1.25"), ("-0", "0.00")];
    let extreme = [("-92233720368547758.08", "-92233720368547758.08"), ("0e999999999", "0.00")];
    for (json, shown) in exact.into_iter().chain(extreme) {
        assert_eq!(read(json).unwrap(), shown);
    }
    let reasons = [
        ("more places", &["1.005", "1.0000000000000000000000000000001", "1e-999999999"][..]),
        ("does not fit", &["92233720368547758.08", "1e999999999"]),
        ("is not a Decimal", &["\"\"", "\".\"", "\"1,5\"", "\"1_0\"", "\"--1\"", "\"1e\"", "\"NaN\""]),
    ];
    for (reason, spellings) in reasons {
        for json in spellings {
            assert!(read(json).unwrap_err().message().contains(reason), "{json}");
        }
    }
    for (json, name) in [("10000000000000.00", "Decimal(2)"), ("[-10000000000000.00]", "Decimal(2) mset")] {
        let fault = Value::from_json(json, ty(name)).unwrap().to_column().unwrap_err();
        assert!(fault.message().contains("15 digits"));
    }
}

#[test]
fn a_time_has_several_spellings_and_one_meaning() {
    let read = |text: &str| Time::parse(text.as_bytes()).map(Time::to_sql);
    let noon = "2024-02-29 12:00|2024-02-29t12:00:00.000000000z|2024-03-01T01:30+13:30|2024-02-29 07:00 -05";
    for text in noon.split('|') {
        assert_eq!(read(text).unwrap(), "2024-02-29 12:00:00", "{text}");
    }
    assert_eq!(read("2024-02-29 12:00:00.120-0130").unwrap(), "2024-02-29 13:30:00.12");
    let tails = "T|Z| 12| 24:00| 12:00:60| 12:00 | 12:00.5| 12:00:00.| 12:00:00.0000001| 12:00+24";
    tails.split('|').for_each(|tail| assert_eq!(read(&format!("2024-02-29{tail}")), None, "{tail}"));
    let others = "2023-02-29|0000-12-31|2024-2-9|0001-01-01 00:00+01|9999-12-31 23:30-01|２０２４-02-29";
    others.split('|').for_each(|text| assert_eq!(read(text), None, "{text}"));
    assert_eq!(Date::written(-719_162).to_string(), "0001-01-01");
    assert_eq!(Time::written(-1).to_string(), "1969-12-31T23:59:59.999999Z");
}

#[test]
fn the_captured_values_of_the_first_release_are_still_read() {
    let captured: Cells = serde_json::from_str(r#"[7,"a","[\"A\"]"]"#).unwrap();
    let values = captured.typed(["Int", "String", "Id mset"].map(ty)).unwrap();
    assert_eq!(json_array(&values), r#"[7,"a",["A"]]"#);
    assert!(captured.typed(["Int", "String", "Id mset", "Int?"].map(ty)).is_err());
    assert!(captured.typed(["Bool", "String", "Id mset"].map(ty)).is_err());
}
