//! Each spelling that is read, and each reason to refuse one.

use super::*;
use crate::value::Stored;

const MONEY: Type = Type::One(Base::Decimal(2));
const INT: Type = Type::One(Base::Int);
const REAL: Type = Type::One(Base::Real);
const DATE: Type = Type::One(Base::Date);
const TIME: Type = Type::One(Base::Time);

/// The values of a column as `print` writes them, or the first refusal. `|` separates the texts.
fn column(ty: Type, notation: &Notation, texts: &str) -> Result<String, String> {
    let mut reader = ColumnReader::new(ty, notation);
    texts.split('|').for_each(|text| reader.observe(text));
    let printed = |text: &str| {
        let stored = Stored::from(reader.read(text).map_err(|error| error.to_string())?);
        Ok(Value::from_column((&stored).into(), ty).unwrap().to_string())
    };
    texts.split('|').map(printed).collect::<Result<Vec<_>, _>>().map(|all| all.join(" "))
}

#[track_caller]
fn assert_all_read(ty: Type, expected: &str, texts: &str) {
    for text in texts.split('|') {
        assert_eq!(column(ty, &Notation::default(), text).as_deref(), Ok(expected), "{text}");
    }
}

#[track_caller]
fn assert_all_refused(ty: Type, reason: &str, texts: &str) {
    for text in texts.split('|') {
        let read = column(ty, &Notation::default(), text);
        assert!(read.as_ref().is_err_and(|message| message.contains(reason)), "{text}: {read:?}");
    }
}

#[test]
fn numbers_are_read_in_every_usual_spelling() {
    let positive = "1234.5|1,234.50|1.234,50|1234,5|1 234,50|1\u{202F}234,5|1'234.50|$1,234.50|1.234,50 €|\
        EUR 1234.5|+1234.500|1.2345e3|1,2345E+03|１２３４．５| 1234.50 ";
    assert_all_read(MONEY, "1234.50", positive);
    let negative = "-12|(12.00)|($12)|$(12.00)|-$12|$-12|12-|\u{2212}12,0|(12 €)";
    assert_all_read(MONEY, "-12.00", negative);
    assert_all_read(MONEY, "0.73", ".73|,73|$.73|0.730");
    assert_all_read(INT, "1234567", "1,234,567|1.234.567|12,34,567|1_234_567|01234567|1234567.000");
    assert_all_read(INT, "1234", "$1,234|1 234|1.234,00");
    assert_all_read(INT, "9007199254740993", "9007199254740993.0");
    assert_all_read(REAL, "1.234", "1.234|1234e-3");
}

#[test]
fn what_is_no_number_or_would_be_rounded_is_refused_with_its_reason() {
    assert_all_refused(INT, "is not a whole number", "2.5|0.001|1234.500|2,5");
    assert_all_refused(INT, "does not fit", "9223372036854775808|-9223372036854775809.0");
    assert_all_refused(INT, "exponent", "1e5|1.23E+15");
    assert_all_refused(INT, "is ambiguous", "1.000|1,200|1,200 €");
    let malformed = "+-1|1.|0x10|1.0.0|-(5)|$$5|1,23,4|12 34|1,2345.6|inf|$|()";
    assert_all_refused(MONEY, "is not a Decimal(2)", malformed);
    assert_all_refused(MONEY, "more places", "0.125|1.234|1e-3");
    assert_all_refused(MONEY, "`--decimal-comma`", "1,234|1.234");
    assert_all_refused(MONEY, "is ambiguous", "1.200 €");
    assert_all_refused(MONEY, "15 digits", "12345678901234");
    assert_all_refused(REAL, "percent sign", "12%|1.5 %");
    assert_all_refused(REAL, "unit", "12 kg|5°C");
    assert_all_refused(REAL, "too large", "1e999");
}

#[test]
fn dates_and_times_are_read_in_every_usual_spelling() {
    let days = "2014-07-21|2014-7-21|2014/07/21|20140721|21/7/2014|7/21/2014|21.07.2014|21. 7. 2014|\
        Jul 21 2014|July 21st, 2014|21-JUL-2014|21 Jul. 2014|2014-Jul-21|Mon, 21 Jul 2014|\
        2014年7月21日|2014-07-21 00:00:00|7/21/2014 12:00 AM";
    assert_all_read(DATE, "2014-07-21", days);
    assert_all_read(DATE, "2020-04-04", "04/04/2020");
    let times = "2014-07-21T13:05:00Z|2014-07-21 13:05:00|2014-7-21 13:05|7/21/2014 1:05 PM|\
        21.07.2014, 13:05|2014-07-21T18:35+05:30|2014-07-21 13:05:00.000000000 UTC|\
        Mon, 21 Jul 2014 09:05:00 -0400";
    assert_all_read(TIME, "2014-07-21T13:05:00Z", times);
    assert_all_read(TIME, "0001-01-01T00:00:00.000001Z", "0001-01-01 00:00:00,000001");
}

#[test]
fn what_is_no_date_or_would_lose_something_is_refused_with_its_reason() {
    assert_all_refused(DATE, "no such day", "2023-02-29|13/13/2020|0000-01-01|Tue, 21 Jul 2014");
    assert_all_refused(DATE, "two digits", "21/07/14|21-Jul-14");
    assert_all_refused(DATE, "`--date-format excel`", "45000|45000.5");
    assert_all_refused(DATE, "time of day", "2014-07-21 13:05|2014-07-21T02:00+02:00");
    assert_all_refused(DATE, "`--date-format %d.%m.%Y`", "03.04.2020");
    assert_all_refused(DATE, "is not a Date", "Sep-63|2014-07|soon|2014-07-21x|Jan Feb 2000|é");
    assert_all_refused(TIME, "finer", "2014-07-21 13:05:00.1234567");
    assert_all_refused(TIME, "time zone", "2014-07-21 13:05 EST");
    assert_all_refused(TIME, "is not a Time", "2014-07-21 25:00|7/21/2014 13:05 PM|2014-07-21 13");
}

#[test]
fn the_rest_of_the_column_settles_a_value_with_two_readings() {
    let read = |ty, texts: &str| column(ty, &Notation::default(), texts);
    assert_eq!(read(DATE, "03/04/2020|13/04/2020").unwrap(), "2020-04-03 2020-04-13");
    assert_eq!(read(DATE, "03/04/2020|04/13/2020").unwrap(), "2020-03-04 2020-04-13");
    assert_eq!(read(MONEY, "1.234|2,50").unwrap(), "1234.00 2.50");
    assert_eq!(read(REAL, "1,234|2,50").unwrap(), "1.234 2.5");
    assert_eq!(read(INT, "1,234|1,000,000").unwrap(), "1234 1000000");
    assert_eq!(read(MONEY, "1.234,50|(12.00)|$12|.73").unwrap(), "1234.50 -12.00 12.00 0.73");
    assert!(read(DATE, "13/04/2020|04/13/2020").unwrap_err().contains("write the column in one way"));
    assert!(read(REAL, "1,234|2,5|2.5").unwrap_err().contains("write the column in one way"));
    assert!(read(MONEY, "$1|€1").unwrap_err().contains("another currency"));
}

#[test]
fn flags_settle_it_too() {
    let dated = |format: &str| Notation { date_format: Some(format.to_owned()), ..Notation::default() };
    for format in ["%d/%m/%Y", "DD/MM/YYYY", "d/m/yyyy", "%d/%m/%Y %H:%M"] {
        dated(format).check().unwrap();
        let read = column(TIME, &dated(format), "03/04/2020 10:30|3.4.2020|2020-03-04").unwrap();
        assert_eq!(read, "2020-04-03T10:30:00Z 2020-04-03T00:00:00Z 2020-03-04T00:00:00Z");
        for text in ["04/13/2020", "03/04/20"] {
            assert!(column(DATE, &dated(format), text).unwrap_err().contains("does not match"), "{text}");
        }
    }
    assert_eq!(column(DATE, &dated("%m/%d/%y"), "3/4/68|3/4/69").unwrap(), "2068-03-04 1969-03-04");
    assert_eq!(column(DATE, &dated("%Y-%d-%m"), "2020-03-04").unwrap(), "2020-04-03");
    assert_eq!(column(TIME, &dated("excel"), "45376.5").unwrap(), "2024-03-25T12:00:00Z");
    assert_eq!(column(TIME, &dated("%s"), "86401").unwrap(), "1970-01-02T00:00:01Z");
    for format in ["%d/%m", "%", "soon", ""] {
        assert!(dated(format).check().is_err(), "{format}");
    }

    let comma = Notation { decimal_comma: true, ..Notation::default() };
    assert_eq!(column(REAL, &comma, "1.234|1,234").unwrap(), "1234.0 1.234");
    assert!(column(REAL, &comma, "1.5").unwrap_err().contains("another decimal mark"));
    for (mark, text, expected) in [('.', "1.000", "1000"), (',', "1.000", "1"), (' ', "1,000", "1")] {
        let grouped = Notation { thousands: Some(mark), ..Notation::default() };
        assert_eq!(column(INT, &grouped, text).unwrap(), expected);
    }
}

#[test]
fn a_missing_value_is_none_unless_it_is_a_value_of_the_type() {
    let spellings = "| |NA|N/A|#N/A|NULL|-|NaN|\\N|None";
    for base in [Base::Int, Base::Decimal(2), Base::Real, Base::Date, Base::Time, Base::Bool] {
        assert_all_read(Type::Optional(base), "none", spellings);
        assert_all_refused(Type::One(base), "missing value", spellings);
    }
    assert_all_read(Type::Optional(Base::String), "NA", "NA");
    assert_all_read(Type::Optional(Base::Id), "NA", "NA");
    assert_all_read(Type::Optional(Base::Id), "none", "|N/A|none");
    let nulls = Notation { nulls: vec!["-999".to_owned()], ..Notation::default() };
    for base in [Base::Int, Base::String] {
        assert_eq!(column(Type::Optional(base), &nulls, "-999|5").unwrap(), "none 5");
    }
    assert_all_read(Type::One(Base::Bool), "true", "true|TRUE|yes|Y|1|on|t");
    assert_all_read(Type::One(Base::Bool), "false", "False|NO|n|0");
}
