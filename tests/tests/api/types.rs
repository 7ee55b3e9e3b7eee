//! The Rust type of each of the language's, tables as parameters, functions in Rust, and failures.

use kdb_runtime::jiff::civil::date;
use kdb_runtime::{Date, Decimal, ErrorKind, Mset, Options, Timestamp};
use serde_json::json;

fn slug(title: &str) -> String {
    assert!(!title.is_empty(), "no title");
    title.to_lowercase().replace(' ', "-")
}

fn share(amount: Decimal, parts: Option<i64>) -> Decimal {
    amount / Decimal::from(parts.unwrap_or(1))
}

fn years(days: &[Date]) -> Mset<f64> {
    days.iter().map(|day| day.year().into()).collect()
}

kdb_macros::klaim_db! {
    mod shop;
    extern fn slug(String) -> String
    extern fn share(Decimal(2), Int?) -> Decimal(2)
    extern years(Date) -> Real mset
    table Books(title: String?, day: Date?) unique(title)
    let
        pub echo(yes: Bool, price: Decimal(2), ratio: Real, day: Date, at: Time, blob: Bytes)
            -> (yes: Bool, price: Decimal(2), ratio: Real, day: Date, at: Time, blob: Bytes) =
            emit(yes, price, ratio, day, at, blob)
        pub maybe(text: String?, blob: Bytes?, price: Decimal(2)?) -> (text: String?, blob: Bytes?, price: Decimal(2)?) =
            emit(text, blob, price)
        pub many(ratios: Real mset, prices: Decimal(1) mset) -> (ratios: Real mset, prices: Decimal(1) mset) =
            emit(ratios, prices)
        pub clock(days: Int) -> (at: Time) = emit(add_days(now(), days))

        pub shelve(books: table(title: String?, day: Date?, weight: Real)) =
            atomic(foreach(books, {!title, !day}): insert(Books@home, {title, day}))@home
        pub slugs -> (name: String?) = foreach(Books@home, {!title}, {slug(title)}): emit(slug(title))
        pub find(wanted: String) -> (day: Date?) =
            if read(Books@home, {!title, !day}, slug(title) = wanted) then emit(day)
            else fail(NotFound, "no " ++ wanted)
        pub split(amount: Decimal(2), parts: Int?) -> (each: Decimal(2)) = emit(share(amount, parts))
        pub all_years -> (all: Real mset) = aggr(Books@home, {!day}, true, years(day), !all).emit(all)
    in home :: table Books { ("Old Book", date("1999-12-31")), (none, none) }
}

use shop::blocking::*;

fn decimal(text: &str) -> Decimal {
    text.parse().unwrap()
}

fn instant(text: &str) -> Timestamp {
    text.parse().unwrap()
}

#[test]
fn each_type_goes_in_and_comes_out() {
    let net = shop::Net::temporary().unwrap();
    let (day, at) = (date(2024, 2, 29), instant("1969-12-31T23:59:59.9999999Z"));
    let row = echo(&net, true, decimal("-1.5000"), -0.0, day, at, &[0, 255]).unwrap().remove(0);
    assert_eq!(
        (row.yes, row.price.to_string(), row.ratio.to_bits(), row.day),
        (true, "-1.50".into(), 0, day)
    );
    assert_eq!((row.at, row.blob), (instant("1969-12-31T23:59:59.999999Z"), vec![0, 255]));

    let row = maybe(&net, Some(""), Some(&[]), None).unwrap().remove(0);
    assert_eq!((row.text.as_deref(), row.blob, row.price), (Some(""), Some(Vec::new()), None));
    let row = many(&net, &[10.0, -2.5], &[decimal("10"), decimal("9.0")]).unwrap().remove(0);
    assert_eq!((&*row.ratios, &*row.prices), (&[-2.5, 10.0][..], &[decimal("9"), decimal("10")][..]));
}

#[test]
fn what_a_type_cannot_hold_is_refused_by_name() {
    let net = shop::Net::temporary().unwrap();
    let (one, day, at) = (Decimal::ONE, date(2024, 2, 29), Timestamp::UNIX_EPOCH);
    let refusals = [
        (echo(&net, true, decimal("1.005"), 0.0, day, at, &[]).err(), "`price`: 1.005 has more places"),
        (echo(&net, true, Decimal::MAX, 0.0, day, at, &[]).err(), "does not fit in a Decimal(2)"),
        (echo(&net, true, one, f64::INFINITY, day, at, &[]).err(), "`ratio`: inf is not a Real"),
        (echo(&net, true, one, 0.0, date(0, 12, 31), at, &[]).err(), "`day`: 0000-12-31 is before"),
        (echo(&net, true, one, 0.0, day, Timestamp::MIN, &[]).err(), "`at`"),
        (many(&net, &[1.0, f64::NAN, 0.0], &[]).err(), "`ratios`: NaN is not a Real"),
    ];
    for (error, cause) in refusals {
        let error = error.unwrap();
        assert!(error.kind() == ErrorKind::Refused && error.message().contains(cause), "{error}");
    }
}

#[test]
fn the_clock_can_be_stopped_and_a_time_past_the_last_timestamp_is_an_error() {
    let at = instant("9999-12-30T12:00:00Z");
    let net = shop::Net::temporary_with(Options::new().now(at)).unwrap();
    assert_eq!(clock(&net, 0).unwrap()[0].at, at);
    assert!(clock(&net, 1).unwrap_err().message().contains("9999-12-31T12:00:00Z"));
    assert!(shop::streaming::clock(&net, 1).unwrap().blocking().next().unwrap().is_err());

    let before = Timestamp::now().as_microsecond();
    let running = clock(&shop::Net::temporary().unwrap(), 0).unwrap()[0].at.as_microsecond();
    assert!((before..=Timestamp::now().as_microsecond()).contains(&running));
}

#[test]
fn a_table_is_a_slice_of_structs_and_a_failure_has_a_name() {
    let net = shop::Net::temporary().unwrap();
    let day = Some(date(2024, 2, 29));
    let book = |title: &str, weight| shop::ShelveBooks { title: Some(title.to_owned()), day, weight };
    let refused = shelve(&net, &[book("A", 1.0), book("B", f64::NAN)]).unwrap_err();
    assert!(refused.message().starts_with("the parameter `books`: row 2: NaN"), "{refused}");
    assert_eq!(refused.failure(), None);
    let clash = shelve(&net, &[book("New Book", 1.0), book("Old Book", 1.0)]).unwrap_err();
    assert_eq!((clash.kind(), clash.failure()), (ErrorKind::Failed, Some("Duplicate")));

    let missing = find(&net, "new-book").unwrap_err();
    assert_eq!((missing.kind(), missing.failure()), (ErrorKind::Failed, Some("NotFound")));
    assert_eq!(missing.message(), "no new-book");
    assert!(missing.to_string().starts_with("NotFound: no new-book\n  at "), "{missing}");
    shelve(&net, &[book("New Book", 1.0)]).unwrap();
    assert_eq!(find(&net, "new-book").unwrap()[0].day, day);
}

#[test]
fn a_function_in_rust_runs_in_a_query_and_outside_one() {
    let net = shop::Net::temporary().unwrap();
    let names: Vec<_> = slugs(&net).unwrap().into_iter().map(|row| row.name).collect();
    assert_eq!(names, [None, Some("old-book".to_owned())]);
    assert_eq!(*all_years(&net).unwrap()[0].all, [1999.0]);
    assert_eq!(split(&net, Decimal::ONE, Some(4)).unwrap()[0].each, decimal("0.25"));
    assert_eq!(split(&net, Decimal::ONE, None).unwrap()[0].each, Decimal::ONE);

    let inexact = split(&net, Decimal::ONE, Some(3)).unwrap_err();
    assert!(inexact.kind() == ErrorKind::Fault && inexact.message().contains("more places"), "{inexact}");
    shelve(&net, &[shop::ShelveBooks { title: Some(String::new()), day: None, weight: 0.0 }]).unwrap();
    assert_eq!(slugs(&net).unwrap_err().message(), "the function `slug` panicked: no title");
}

#[test]
fn serde_gives_rows_the_json_of_a_program() {
    let net = shop::Net::temporary().unwrap();
    let (day, at) = (date(2024, 2, 29), instant("2024-02-29T13:00:00.25Z"));
    let row = echo(&net, false, Decimal::TWO, 0.1, day, at, &[0, 255]).unwrap().remove(0);
    let written = json!({
        "yes": false, "price": "2.00", "ratio": 0.1, "day": "2024-02-29", "at": "2024-02-29T13:00:00.25Z", "blob": "AP8=",
    });
    assert_eq!(serde_json::to_value(&row).unwrap(), written);
    assert_eq!(serde_json::from_value::<shop::EchoRow>(written).unwrap(), row);

    let sparse: shop::MaybeRow = serde_json::from_value(json!({"blob": "AP8=", "price": null})).unwrap();
    assert_eq!(json!(sparse), json!({"text": null, "blob": "AP8=", "price": null}));
    let sets: shop::ManyRow =
        serde_json::from_value(json!({"ratios": [2, 1], "prices": ["10.0", "9.0"]})).unwrap();
    assert_eq!(json!(sets), json!({"ratios": [1.0, 2.0], "prices": ["9.0", "10.0"]}));
    assert!(serde_json::from_value::<shop::MaybeRow>(json!({"blob": "AP8"})).is_err());
}
