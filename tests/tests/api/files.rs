//! Import and export of each type, of `none`, and of columns that have defaults.

use base64::Engine as _;
use kdb_runtime::jiff::SignedDuration;
use kdb_runtime::jiff::civil::date;
use kdb_runtime::{
    Decimal, Error, ErrorKind, ExportOptions, Format, ImportOptions, Imported, Options, Timestamp,
};
use serde_json::{Value as Json, json};

kdb_macros::klaim_db! {
    mod files;
    table Required(yes: Bool, price: Decimal(3), ratio: Real, day: Date, at: Time, blob: Bytes, prices: Decimal(3) mset)
    table Optional(text: String?, n: Int? = 7, price: Decimal(3)?, blob: Bytes?, at: Time?)
    table Texts(text: String?)
    table Blobs(blob: Bytes)
    table Orders as "Order Details"(
        id as "Order No.": Int = auto, item as "What": String, price: Decimal(2) = 1.50,
        at: Time = now(), token: String = uuid(), note: String? = "new"
    ) key(id) unique(token) check({!price}, price >= 0)
    home :: table *
}

fn import(net: &files::Net, table: &str, text: &str, options: ImportOptions) -> Result<Imported, Error> {
    net.import_blocking(table, "home", text.as_bytes(), options)
}

fn export(net: &files::Net, table: &str, options: ExportOptions) -> String {
    String::from_utf8(net.export_blocking(table, "home", Vec::new(), options).unwrap()).unwrap()
}

fn rows(net: &files::Net, table: &str) -> Json {
    export(net, table, ExportOptions::new().format(Format::Json)).parse().unwrap()
}

/// A value for the column of this name, as JSON writes it.
fn random_value(random: &mut fastrand::Rng, column: &str) -> Json {
    let price = |random: &mut fastrand::Rng| {
        Decimal::new(random.i64(-999_999_999_999_999..=999_999_999_999_999) >> random.u8(..50), 3)
    };
    let time = date(1, 1, 1).at(0, 0, 0, 0)
        + SignedDuration::from_micros(random.i64(..).abs() % 315_537_897_600_000_000);
    match column {
        "yes" => json!(random.bool()),
        "n" => json!(random.i64(..)),
        "text" => json!(random.choice(["", " ", "none", "null", "\"\"", "-1", "'", "\r\n", ",", "text"])),
        "price" => json!(price(random).to_string()),
        "ratio" => {
            json!(Some(f64::from_bits(random.u64(..))).filter(|ratio| ratio.is_finite()).unwrap_or(1.0))
        }
        "day" => json!(time.date().to_string()),
        "at" => json!(format!("{time}Z")),
        "blob" => {
            // Base64 that starts with `+` looks like a formula.
            let bytes: Vec<_> =
                (0..random.u8(..5)).map(|_| if random.bool() { 0xFB } else { random.u8(..) }).collect();
            json!(base64::prelude::BASE64_STANDARD.encode(bytes))
        }
        "prices" => {
            let mut prices: Vec<_> = (0..random.u8(..4)).map(|_| price(random)).collect();
            prices.sort();
            prices.iter().map(Decimal::to_string).collect()
        }
        _ => unreachable!("{column}"),
    }
}

#[test]
fn every_type_round_trips_in_every_format() {
    let (net, mut random) = (files::Net::temporary().unwrap(), fastrand::Rng::with_seed(12));
    let tables = [
        ("Required", &["yes", "price", "ratio", "day", "at", "blob", "prices"][..], false),
        ("Optional", &["text", "n", "price", "blob", "at"], true),
        ("Texts", &["text"], true),
        ("Blobs", &["blob"], false),
    ];
    for (table, columns, is_optional) in tables {
        let mut member = |column: &&str| {
            let value =
                if is_optional && random.bool() { Json::Null } else { random_value(&mut random, column) };
            (column.to_string(), value)
        };
        let given: Json =
            (0..1000).map(|_| Json::Object(columns.iter().map(&mut member).collect())).collect();
        import(&net, table, &given.to_string(), ImportOptions::new()).unwrap();
        for format in [Format::Csv, Format::Tsv, Format::Json, Format::JsonLines] {
            for is_unguarded in [false, true] {
                let text =
                    export(&net, table, ExportOptions::new().format(format).no_formula_guard(is_unguarded));
                import(&net, table, &text, ImportOptions::new().replace(true).no_formula_guard(is_unguarded))
                    .unwrap();
                assert!(rows(&net, table) == given, "{table} {format:?} {is_unguarded}");
            }
        }
    }
}

#[test]
fn csv_tells_none_from_what_is_empty() {
    let net = files::Net::temporary().unwrap();
    let csv = "text,n,price,blob,at\n\"\",1,-0.500,\"\",2024-02-29T13:00:00Z\n,,,,\nnone,,,'+w==,\n";
    let imported = import(&net, "Optional", &format!("{csv}\n"), ImportOptions::new()).unwrap();
    assert_eq!(imported.notes, ["empty rows were stored as missing values, first on line 3"]);
    assert_eq!(export(&net, "Optional", ExportOptions::new()), csv);
    assert_eq!(
        rows(&net, "Optional")[1],
        json!({"text": null, "n": null, "price": null, "blob": null, "at": null})
    );

    // Wherever a piece of the file ends, CR LF is one line end.
    for padding in ["", "a", "aa"] {
        let lines = format!("text\r\n{padding}{}", "a\r\n".repeat(100_000));
        assert_eq!(import(&net, "Texts", &lines, ImportOptions::new()).unwrap().rows, 100_000);
    }
}

#[test]
fn a_file_may_leave_out_columns_that_have_defaults_and_use_their_names_in_sql() {
    let net = files::Net::temporary_with(Options::new().now(Timestamp::UNIX_EPOCH)).unwrap();
    import(&net, "Orders", "What\nboot\nclog\n", ImportOptions::new()).unwrap();
    import(&net, "Orders", "order no.,item,price,note\n10,mule,,\n,sock,2,x\n", ImportOptions::new())
        .unwrap();
    import(&net, "Orders", r#"[{"item": "hat", "note": null}]"#, ImportOptions::new().fill("note", "-"))
        .unwrap();
    let stored = rows(&net, "Orders");
    let column =
        |name: &str| stored.as_array().unwrap().iter().map(|row| row[name].clone()).collect::<Json>();
    assert_eq!(column("id"), json!([1, 2, 10, 11, 12]));
    assert_eq!(column("price"), json!(["1.50", "1.50", "1.50", "2.00", "1.50"]));
    assert_eq!(column("note"), json!(["new", "new", null, "x", "-"]));
    assert_eq!(
        (&stored[4]["at"], stored[4]["token"].as_str().unwrap().len()),
        (&json!("1970-01-01T00:00:00Z"), 36)
    );
}

#[test]
fn nothing_is_rounded_and_a_broken_rule_stores_nothing() {
    let net = files::Net::temporary().unwrap();
    import(&net, "Orders", r#"[{"item": "boot", "price": 9999999999999.99}]"#, ImportOptions::new()).unwrap();
    let before = rows(&net, "Orders");
    assert_eq!(before[0]["price"], "9999999999999.99");
    for (text, cause) in [
        ("item,price\na,1\nb,1.005", "line 3, column 2 (`price`): \"1.005\" has more places"),
        (
            "item,price\na,10000000000000",
            "line 2, column 2 (`price`): \"10000000000000\" has more than the limit",
        ),
        (r#"[{"item": "a", "price": 0.100000000000000000001}]"#, "has more places"),
        ("item,at\na,2024-02-29 13:00:00.1234567", "is not a Time"),
        ("price\n1", "the header lacks the column `item`"),
    ] {
        let error = import(&net, "Orders", text, ImportOptions::new()).unwrap_err();
        assert!(error.kind() == ErrorKind::Refused && error.message().contains(cause), "{error}");
    }
    assert!(
        import(&net, "Orders", "item,price\na,\"1,200\"", ImportOptions::new())
            .unwrap_err()
            .message()
            .contains("ambiguous")
    );
    for (text, failure, rule) in
        [("id,item\n2,a\n1,b", "Duplicate", "key(id)"), ("item,price\na,1\nb,-1", "Invalid", "price >= 0")]
    {
        let error = import(&net, "Orders", text, ImportOptions::new()).unwrap_err();
        assert!(error.failure() == Some(failure) && error.message().contains(rule), "{error}");
    }
    assert_eq!(rows(&net, "Orders"), before);

    import(&net, "Orders", "item,price\na,1.200", ImportOptions::new().thousands('.')).unwrap();
    assert_eq!(rows(&net, "Orders")[1]["price"], "1200.00");
}
