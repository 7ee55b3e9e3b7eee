//! The declarations and flags that each kind of file gets.

use crate::formats::testing::{Cell, Flags, Workbook};
use crate::infer::{Inferred, infer};

/// The declarations on one line, and the notes. Every result has also been read as `import` reads it.
fn inferred(files: &[(&str, &[u8])], flags: &str) -> Result<(String, String), String> {
    let folder = tempfile::tempdir().unwrap();
    let paths: Vec<_> = files.iter().map(|(name, _)| folder.path().join(name)).collect();
    for (path, (_, content)) in paths.iter().zip(files) {
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
    }
    let Inferred { declarations, notes } =
        infer(&paths, &Flags::of(flags).reading, false).map_err(|error| error.to_string())?;
    let words: Vec<_> = declarations.split_whitespace().collect();
    let line = words.join(" ").replace("( ", "(").replace(", )", ")");
    Ok((line.replace(&format!("{}/", folder.path().display()), ""), notes.join("\n")))
}

/// `expected` is the columns, after the flags and ` | ` if there are any.
#[track_caller]
fn assert_infers(content: impl AsRef<[u8]>, expected: &str) -> String {
    let expected = match expected.split_once(" | ") {
        Some((flags, columns)) => format!("// Import T with: {flags} table T({columns})"),
        None => format!("table T({expected})"),
    };
    let (declaration, notes) = inferred(&[("T", content.as_ref())], "").unwrap();
    assert_eq!(declaration, expected, "{:?}\n{notes}", String::from_utf8_lossy(content.as_ref()));
    notes
}

#[test]
fn a_column_gets_the_narrowest_type_that_loses_nothing() {
    let columns = [
        ("Int", "1|-2|+3|12.0|9223372036854775807"),
        ("Int", "1,234,567|1,234|$5"),
        ("Int?", "1||NA|-"),
        ("Decimal(2)", "1|.73|(12.00)|1,234.5"),
        ("Decimal(2)", "1.234|2,50"),
        ("Decimal(3)", "1.234|2.500"),
        ("Real", "1e-5|2"),
        ("Real", "0.30000000000000004|0.10000000000000001|123456.5"),
        ("Bool", "yes|NO|true"),
        ("Bool?", "Y|n|"),
        ("Date", "2014-7-1|Jan 1 2000"),
        ("Date?", "03/04/2020|13/04/2020|N/A"),
        ("Time", "2020-01-01|2020-01-01 10:00"),
        ("String", "007|12"),
        ("String", "+4712345678"),
        ("String", "12E3|5"),
        ("String", "9223372036854775808"),
        ("String", "0.12345678901234567890123"),
        ("String", "$1|€1"),
        ("String", "12%"),
        ("String", "192.168.100.200|10.100.200.250"),
        ("String", "NA|NO"),
        ("String", "F|F"),
        ("String", "NA|-"),
        ("String", "13/04/2020|04/13/2020"),
        ("String", "1,234|1,5|1.5"),
        ("String?", "a||NA"),
        ("String?", "|"),
    ];
    for (ty, values) in columns {
        let rows: String = values.split('|').map(|value| format!("row\t{value}\n")).collect();
        assert_infers(format!("name\tvalue\n{rows}"), &format!("name: String, value: {ty}"));
    }
}

#[test]
fn what_a_file_cannot_settle_is_a_doubt_with_its_flag() {
    let days = "n,day\n1,03/04/2020\n";
    assert!(
        assert_infers(days, "n: Int, day: String").contains("`--date-format %d/%m/%Y` if the day is first")
    );
    let (declaration, _) = inferred(&[("T", days.as_bytes())], "--date-format DD/MM/YYYY").unwrap();
    assert_eq!(declaration, "// Import T with: --date-format DD/MM/YYYY table T(n: Int, day: Date)");
    assert!(assert_infers("n,day\n1,3/14/20\n", "n: Int, day: String").contains("two digits"));
    assert!(
        assert_infers("a,n\nx,\"1,234\"\n", "--thousands , | a: String, n: Int").contains("--decimal-comma")
    );
    assert_infers("a;n\nx;1,234\n", "--decimal-comma | a: String, n: Decimal(3)");
    assert_infers("a;n\nx;330.000\ny;950\n", "--decimal-comma | a: String, n: Int");
    assert_infers("a;n\nx;1.200 €\n", "--decimal-comma | a: String, n: Int");
    assert_infers("n\n1,200\n950\n3,400\n", "--delimiter ';' --thousands , | n: Int");
    assert_infers("n;paid\n1.234;2,5\n", "n: Int, paid: Decimal(1)");
    assert!(assert_infers("a,n\nx,1\ny,2\nz,two\n", "a: String, n: String").contains("\"two\" on line 4"));
}

#[test]
fn the_table_is_found_among_titles_units_and_footers() {
    let (rows, plain) = ("Peru,5\nChile,7\n", "country: String, total: Int");
    let tops = [
        "",
        "Report\n",
        "Report,\n,\n",
        "\"Big\" report\n\n",
        "Exported:,2024-01-01\nBy:,Ann\n",
        "Source,UN\n\n",
    ];
    for top in tops {
        assert_infers(format!("{top}country,total\n{rows}"), plain);
    }
    assert_infers(
        format!("Year,2024\n\ncountry,total\n{rows}"),
        &format!("--delimiter , --skip 2 | {plain}"),
    );
    assert_infers(format!("country,total\n{rows}Total,12\n"), plain);
    assert_infers(format!("country,total\n{rows}country,total\n{rows}"), plain);
    for units in [",people", "(name),(people)"] {
        assert_infers(format!("country,total\n{units}\n{rows}"), &format!("--skip-rows 1 | {plain}"));
    }
    let with_units = format!("country,total\n,people\n{rows}");
    let (kept, _) = inferred(&[("T", with_units.as_bytes())], "--skip-rows 0").unwrap();
    assert!(kept.ends_with("total: String)"), "{kept}");
    for (footer, count) in
        [("Total: 2 countries", 1), (",12", 1), ("Source: a census,", 1), ("Total,12\n\nDraft", 2)]
    {
        let notes = assert_infers(
            format!("country,total\n{rows}{footer}\n"),
            &format!("--skip-last {count} | {plain}"),
        );
        assert!(notes.contains("line 4"), "{notes}");
    }
    assert_infers(format!("country,total\n{rows}Cuba,\n"), "country: String, total: Int?");
    assert_infers(format!("country,total\nCuba,unknown\n{rows}"), "country: String, total: String");
    assert_infers(format!("country,2023\n{rows}"), "country: String, column_2023 as \"2023\": Int");
    assert_infers(format!("Report\n{rows}"), "--skip 1 --no-header | column_1: String, column_2: Int");
}

#[test]
fn a_row_is_never_taken_for_a_title_a_header_units_or_a_footer_in_silence() {
    assert_infers(
        "Ann,,\nBob,30,Rome\nCy,31,Oslo\n",
        "--no-header | column_1: String, column_2: Int?, column_3: String?",
    );
    assert_infers("a@x.org\nb@x.org\n", "--no-header | column_1: String");
    assert!(assert_infers("Ann,Oslo\nBob,Rome\n", "Ann: String, Oslo: String").contains("`--no-header`"));
    assert_infers("a,b,c\nAnn,absent,unknown\nBob,4,30\nCy,5,31\n", "a: String, b: String, c: String");
    assert_infers("id,n\n1,5\n2,6\nX3,\n", "id: String, n: Int?");
    assert_infers("name\nSmith, Ann\nDoe, Bo\nRoe, Cy\n", "--delimiter ';' | name: String");
    assert_infers(",0,1\n0,5,6\n1,8,9\n", "column_1: Int, column_0 as \"0\": Int, column_1_2 as \"1\": Int");
}

#[test]
fn the_delimiter_is_the_one_that_gives_regular_rows() {
    assert_infers("name;price\nSmith, Ann;1,5\nLee, Bo;2,5\n", "name: String, price: Decimal(1)");
    assert_infers("a|b\n1|2\n", "a: Int, b: Int");
    assert_infers("price\n1,5\n2,25\n", "price: Decimal(2)");
    assert_infers("name\nAnn\nSmith, Bo\nCy\n", "--delimiter ';' | name: String");
    assert_infers("n\n1\n\n3\n", "n: Int?");
    assert_infers("name\tsize\n\"Best\" boot\t5\" heel\n", "--no-quotes | name: String, size: String");
    let refusal = inferred(&[("T", b"a,b\n1,2\n3,4,5\n6,7\n")], "").unwrap_err();
    assert!(refusal.contains("line 3, column 3"), "{refusal}");
}

#[test]
fn every_name_of_a_header_gets_a_column() {
    assert_infers(
        ",Unit Price ($),a,A,,Цена,_rowid_,\n0,1,2,3,,5,6,\n",
        "column_1: Int, unit_price as \"Unit Price ($)\": Int, a: Int, A_2: Int, column as \"Цена\": Int, rowid: Int",
    );
}

#[test]
fn json_keeps_its_own_types() {
    let rows = r#"{"data": [
        {"id": 1, "zip": "12345", "paid": "1.50", "ok": true, "tags": ["a", "b"], "path": [2, 1], "day": "2020-01-01"},
        {"id": 2.5, "zip": "23456", "paid": "2.00", "ok": null, "tags": [], "path": [], "place": {"x": 1}}
    ]}"#;
    assert_infers(
        rows,
        "--json-text | id: Decimal(1), zip: String, paid: Decimal(2), ok: Bool?, tags: String mset, path: String, \
         day: Date?, place: String?",
    );
    assert_infers("[1, \"a\"]\n[2, null]\n", "column_1: Int, column_2: String?");
    assert_infers("[[\"n\", \"name\"], [1, \"a\"]]", "--skip-rows 1 | n: Int, name: String");
    let lists = r#"{"warnings": [{"text": "old"}], "results": [{"id": 1}, {"id": 2}, {"id": 3}]}"#;
    assert!(assert_infers(lists, "id: Int").contains("and not \"warnings\""));
    assert_infers(r#"{"range": "A1:A2", "values": [["n"], ["1.5"]]}"#, "--skip-rows 1 | n: Decimal(1)");
    assert!(inferred(&[("T", b"[]")], "").unwrap_err().contains("no row"));
}

#[test]
fn a_workbook_gives_the_table_of_its_first_sheet_with_one() {
    use Cell::{Date, Empty, Formula, Number, Text};
    let rows = [
        &["paid", "third", "day", "seen"].map(Text)[..],
        &[Formula("0.30000000000000004"), Formula("3.3333333333333335"), Date(45376.0), Date(45376.0)],
        &[Number(1.25), Number(1.0), Empty, Date(45376.5), Empty, Text("check this")],
    ];
    let file = Workbook::default().sheet("Notes", &[&[Text("Read me")]]).sheet("Data", &rows).bytes();
    assert_infers(file, "--ignore-unknown | paid: Decimal(2), third: Real, day: Date?, seen: Time");
}

#[test]
fn files_of_one_stem_are_one_table() {
    let files: [(&str, &[u8]); 4] = [
        ("north/sales.csv", b"n,day,note\n1,2020-01-01,a\n"),
        ("south/sales.json", br#"[{"N": 1.5, "day": "2020-01-01 10:00"}]"#),
        ("Sales!.csv", b"a\nx\n"),
        ("sqlite_x.csv", b"a\nx\n"),
    ];
    assert_eq!(
        inferred(&files, "").unwrap().0,
        "table Sales as \"sales\"(n: Decimal(1), day: Time, note: String?) \
         table Sales2 as \"Sales!\"(a: String) table SqliteX(a: String)"
    );
}
