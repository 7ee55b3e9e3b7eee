//! Each kind of file and slip, read for a table. The tests of built programs cover encodings and line ends.

use super::ReadOptions;
use super::testing::{Cell, Workbook, options, read};

#[track_caller]
fn assert_rows(columns: &str, file: impl AsRef<[u8]>, flags: &str, rows: &str) -> String {
    let shown = String::from_utf8_lossy(&file.as_ref()[..file.as_ref().len().min(200)]).into_owned();
    let (found, notes) =
        read(columns, file.as_ref(), &options(flags)).unwrap_or_else(|error| panic!("{shown:?}: {error}"));
    assert_eq!(found.join("; "), rows, "{shown:?}");
    notes.join("\n")
}

#[track_caller]
fn assert_noted(columns: &str, file: impl AsRef<[u8]>, rows: &str, note: &str) {
    let notes = assert_rows(columns, file, "", rows);
    assert!(notes.contains(note), "{notes:?} lacks {note:?}");
}

#[track_caller]
fn assert_not_noted(columns: &str, file: impl AsRef<[u8]>, rows: &str) {
    assert_eq!(assert_rows(columns, file, "", rows), "");
}

#[track_caller]
fn assert_refused(columns: &str, file: impl AsRef<[u8]>, flags: &str, parts: &[&str]) -> String {
    let message = read(columns, file.as_ref(), &options(flags)).unwrap_err().to_string();
    parts.iter().for_each(|part| assert!(message.contains(part), "{message:?} lacks {part:?}"));
    message
}

const TOTALS: &str = "country: String, total: Int";
const NOTES: &str = "name: String, note: String";

#[test]
fn a_header_that_would_pass_for_a_row_is_not_stored() {
    let file = "country,2023\nPeru,5\n";
    assert_refused(TOTALS, file, "", &["line 1, column 2", "\"2023\" is not a column", "--no-header"]);
    assert_refused(TOTALS, "Report\ncountry,2023\nPeru,5\n", "", &["\"2023\" is not a column"]);
    assert_rows(TOTALS, "country,2023\nPeru,5\n", "--no-header", "country|2023; Peru|5");
    assert_noted(TOTALS, "land,2023\nPeru,5\n", "land|2023; Peru|5", "if it is a header, add `--skip 1`");
    assert_not_noted(TOTALS, "Chile,7\ncountry,5\n", "Chile|7; country|5");
}

#[test]
fn a_formula_guard_is_never_removed_in_silence() {
    assert_noted(NOTES, "name,note\ndash,'-'\n", "dash|-'", "line 2; `--no-formula-guard` keeps it");
    assert_rows(NOTES, "name,note\ndash,'-'\n", "--no-formula-guard", "dash|'-'");
}

#[test]
fn a_real_is_never_rounded_in_silence() {
    let file = "x\n0.1\n9007199254740993\n";
    assert_noted("x: Real", file, "0.1; 9007199254740992.0", "rounded, first on line 3");
    assert_noted("x: Real", "x\n1e-400\n", "0.0", "rounded");
    assert_not_noted("x: Real", "x\n0\n0.10000000000000001\n1.000000000000000000e-03\n", "0.0; 0.1; 0.001");
}

#[test]
fn quotes_that_may_swallow_rows_are_reported() {
    let file = "name\tnote\nann\t\"so it begins\nbob\tplain\ncy\tabout 5\"\n";
    assert_noted(NOTES, file, "ann|so it begins\nbob\tplain\ncy\tabout 5", "starts on line 2");
    assert_rows(NOTES, file, "--no-quotes", "ann|\"so it begins; bob|plain; cy|about 5\"");
    assert_not_noted(NOTES, "name,note\nann,\"one\ntwo\"\n", "ann|one\ntwo");
}

#[test]
fn files_that_were_joined_are_one() {
    for header in ["name,note", "\"name\",\"note\""] {
        let file = format!("\u{FEFF}{header}\na,1\n\u{FEFF}{header}\nb,2\n");
        assert_noted(NOTES, file, "a|1; b|2", "line 3 repeats the header, and was left out");
    }
    assert_noted(TOTALS, "country,total\na,1\ncountry,total\nb,2\ncountry,total\n", "a|1; b|2", "left out");
    assert_refused(NOTES, "name,note\na,1\n\u{FEFF}note,name\n2,b\n", "", &["line 3", "another header"]);
    assert_rows(TOTALS, "\u{FEFF}[\"a\", 1]\n\u{FEFF}[\"b\", 2]\n", "", "a|1; b|2");
}

#[test]
fn signs_beside_numbers_are_windows_1252() {
    for (sign, byte) in
        [('£', 0xA3), ('€', 0x80), ('¥', 0xA5), ('±', 0xB1), ('°', 0xB0), ('½', 0xBD), ('§', 0xA7)]
    {
        let rows = (0..200)
            .flat_map(|n| [format!("item {n},").as_bytes(), &[byte], format!("{n}\n").as_bytes()].concat());
        let expected = Vec::from_iter((0..200).map(|n| format!("item {n}|{sign}{n}"))).join("; ");
        assert_noted(NOTES, [b"name,note\n".to_vec(), rows.collect()].concat(), &expected, "Windows-1252");
    }
    let japanese = b"name,note\n\x93\x8C\x8B\x9E,\x82\xB1\x82\xF1\x82\xC9\x82\xBF\x82\xCD\n";
    assert_refused(NOTES, japanese, "", &["--encoding shift_jis"]);
}

#[test]
fn an_empty_line_in_one_column_is_a_missing_value() {
    assert_rows("n: Int", "n\n1\n\n3\n\n", "--fill n=0", "1; 0; 3");
    assert_rows("n: Int", "n\n1\n\n3\n", "", "1; 3");
    assert_noted("n: Int?", "n\n\n1\n\n", "none; 1; none", "first on line 2");
    assert_rows("n: Int?, tag: String", "n\n1\n\n3\n", "--fill tag=x", "1|x; none|x; 3|x");
}

#[test]
fn a_name_with_punctuation_or_a_unit_means_the_one_column_that_it_can() {
    let prices = "name: String, unit_price: Int";
    assert_noted(prices, "Name:,Unit Price ($)\nboot,5\n", "boot|5", "");
    let file = "*Name*,Unit price [in cents]\nboot,5\n";
    assert_noted(prices, file, "boot|5", "read as the column `unit_price`");
    assert_rows(prices, "{\"Name:\": \"boot\", \"unitPrice (EUR)\": 5}", "", "boot|5");
    let file = "name,Unit Price ($),Unit Price (€)\nboot,5,4\n";
    assert_refused(prices, file, "", &["column 3", "second time"]);
    assert_rows(prices, "unit_price (old),name,unit_price\n4,boot,5\n", "--ignore-unknown", "boot|5");
    assert_rows(prices, "name,unit_price (old)\nboot,4\n", "--ignore-unknown --fill unit_price=0", "boot|0");
    assert_rows("column_1: Int, a: Int, a_2: Int", ",a,A\n1,2,3\n", "", "1|2|3");
}

#[test]
fn a_footer_or_a_row_of_units_is_named_with_its_flag() {
    let footers = [("Total: 2 countries", 1), ("Total,many", 1), ("Source: a census,\n\nUpdated daily", 2)];
    for (footer, rows) in footers {
        let (file, flag) =
            (format!("country,total\nPeru,5\nChile,7\n{footer}\n"), format!("--skip-last {rows}"));
        assert!(!assert_refused(TOTALS, &file, "", &["line 4", &flag]).contains("quote"));
        assert_rows(TOTALS, &file, &flag, "Peru|5; Chile|7");
    }
    for units in [",(people)", "name,count", "in thousands"] {
        let file = format!("country,total\n{units}\nPeru,5\n");
        assert!(!assert_refused(TOTALS, &file, "", &["line 2", "units", "--skip-rows 1"]).contains("quote"));
        assert_rows(TOTALS, &file, "--skip-rows 1", "Peru|5");
    }
    assert!(
        !assert_refused(TOTALS, "country,total\nPeru,5\nChile,7.5\n", "", &["line 3"]).contains("--skip")
    );
}

#[test]
fn totals_that_add_up_are_left_out() {
    let rows = "country,total\nPeru,5\nChile,7\n";
    assert_noted(TOTALS, format!("{rows},\nTOTAL:,12\n\n"), "Peru|5; Chile|7", "line 5 holds the totals");
    assert_rows(TOTALS, format!("{rows}Total,12\n"), "--skip-last 0", "Peru|5; Chile|7; Total|12");
    assert_noted(TOTALS, format!("{rows}Total,6\n"), "Peru|5; Chile|7; Total|6", "`--skip-last 1`");
    assert_noted(TOTALS, format!("{rows},12\n"), "Peru|5; Chile|7; |12", "`--skip-last 1`");
    assert_not_noted(TOTALS, format!("{rows}\"Total\",12\n"), "Peru|5; Chile|7; Total|12");
    assert_not_noted(TOTALS, format!("{rows}Total Recall,12\n"), "Peru|5; Chile|7; Total Recall|12");
    let typed = "day;paid\n1.2.2020;1.000\n13.2.2020;0,50\nSumme;1.000,50\n";
    assert_noted("day: Date, paid: Decimal(2)", typed, "2020-02-01|1000.00; 2020-02-13|0.50", "totals");
}

#[test]
fn json_is_read_as_people_paste_it() {
    let rows = "{\"country\": \"Peru\", \"total\": 5}";
    let files = [
        format!("```json\n[{rows}]\n```\n"),
        format!("Here is the data:\n\n```\n{rows}\n```\nEnjoy!"),
        format!("// countries\n[ /* one */ {rows}, // last\n]\n// end"),
        "[{\"country\": \"Peru\", // a name\n \"total\": 5,}]".to_owned(),
        format!("{{\"page\": 1, \"data\": [{rows}], \"next\": null}}"),
        "```csv\ncountry,total\nPeru,5\n```\n".to_owned(),
    ];
    files.iter().for_each(|file| _ = assert_rows(TOTALS, file, "", "Peru|5"));
    let causes = [
        (format!("{rows}\n/* open\n{rows}"), "never closed"),
        ("[{'country': 'Peru'}]".to_owned(), "double quotes"),
        (format!("{{\"data\": [{rows}]"), "cut short"),
        (format!("{rows}\nThat is all."), "line 2"),
    ];
    for (file, cause) in causes {
        assert!(!assert_refused(TOTALS, file, "", &[cause]).contains("--format csv"));
    }
    let file = "{\"old\": [{\"a\": 1}], \"country\": \"Peru\", \"total\": 5}";
    assert_rows(TOTALS, file, "--ignore-unknown", "Peru|5");
    assert_refused(NOTES, "{\"name\": \"a\", \"note\": {\"b\": [1]}}", "", &["`note`", "--json-text"]);
    assert_rows(NOTES, "{\"name\": true, \"note\": {\"b\": [1]}}", "--json-text", "true|{\"b\": [1]}");
}

#[test]
fn missing_values_are_none_and_counted_but_stay_text_in_a_string() {
    let words = ["", "NA", "N/A", "#N/A", "NULL", "-"];
    let file = format!("n,day,note\n{}", words.map(|word| format!("{word},{word},{word}x\n")).concat())
        .replace("NAx", "NA");
    let rows = "none|none|x; none|none|NA; none|none|N/Ax; none|none|#N/Ax; none|none|NULLx; none|none|-x";
    let note = "10 values were read as missing (5 in `n`, 5 in `day`), first \"NA\" on line 3";
    assert_noted("n: Int?, day: Date?, note: String?", file, rows, note);
    assert_rows("n: Int?, note: String?", "n,note\n-999,-999\n1,NA\n", "--null -999", "none|none; 1|NA");
    let file = "country,total\nPeru,5\nChile,N/A\n";
    assert_refused(TOTALS, file, "", &["line 3", "missing value", "--fill total="]);
}

#[test]
fn rows_wait_in_order_until_a_later_one_settles_their_column() {
    const ROWS: usize = 30_000;
    let columns = "n: Int, day: Date, paid: Decimal(2)";
    let early: String = (0..ROWS).map(|n| format!("{n},03/04/2020,\"1,234\"\n")).collect();
    for (last, day) in [("13/04/2020", "2020-04-03"), ("04/13/2020", "2020-03-04")] {
        let file = format!("n,day,paid\n{early}-1,{last},1\n-2,05/05/2020,0.5\n");
        let (rows, _) = read(columns, file.as_bytes(), &ReadOptions::default()).unwrap();
        assert!((0..ROWS).all(|n| rows[n] == format!("{n}|{day}|1234.00")));
        assert_eq!(rows[ROWS..], ["-1|2020-04-13|1.00", "-2|2020-05-05|0.50"]);
    }
    let file = "n,day,paid\n1,2020-01-01,1\n2,03/04/2020,1\n3,05/05/2020,1\n";
    assert_refused(columns, file, "", &["line 3, column 2 (`day`)", "--date-format %d/%m/%Y", "%m/%d/%Y"]);
    assert_refused("day: Date", "[{\"day\": \"1/2/2020\"}]", "", &["line 1, column 10: `day`"]);
    assert_noted("n: Int, paid: Real", "n;paid\n1.200;2,5\n", "1200|2.5", "`n` was taken to be a comma");
    assert_noted("n: Int, paid: Real", "n;paid\n1;2.500\n", "1|2.5", "no value proves it");
    assert_rows("paid: Decimal(2)", "paid\n1,5\n2,25\n", "", "1.50; 2.25");
}

#[test]
fn a_workbook_has_typed_cells_and_the_results_of_its_formulas() {
    use Cell::{Date, Empty, Formula, Number, Raw, Text};
    let columns = "name: String, paid: Decimal(2)?, day: Date, seen: Time, ok: Bool, code: String";
    let header = ["Name", "Paid", "Day", "Seen", "OK", "Code"].map(Text);
    let truth = Raw("t=\"b\"><v>1</v>");
    let rows = [
        &[Text("Report")][..],
        &[],
        &header,
        &[
            Text("a\nb"),
            Formula("0.30000000000000004"),
            Date(45376.0),
            Date(45376.5451388889),
            truth,
            Number(7.0),
        ],
        &[],
        &[Text("'=1"), Raw("t=\"e\"><v>#N/A</v>"), Text("Jan 1 2000"), Date(59.0), Text("no"), Date(0.5)],
        &[Empty, Number(1.25), Date(61.0), Date(61.0), Number(0.0)],
    ];
    let expected = "a\nb|0.30|2024-03-25|2024-03-25T13:05:00Z|true|7; '=1|none|2000-01-01|1900-02-28T00:00:00Z|false|12:00:00; \
                    |1.25|1900-03-01|1900-03-01T00:00:00Z|false|";
    let file = Workbook::default().sheet("Notes", &[&[Text("Read me")]]).sheet("Data", &rows).bytes();
    // The flags are about text, and not about typed cells.
    let notes = assert_rows(columns, &file, "--decimal-comma --date-format %Y-%d-%m", expected);
    assert!(notes.contains("the sheet \"Data\" was read") && notes.contains("header is on row 3"), "{notes}");

    let old_mac = Workbook { starts_in_1904: true, ..Workbook::default() };
    assert_rows("day: Date", old_mac.sheet("S", &[&[Text("day")], &[Date(1.0)]]).bytes(), "", "1904-01-02");
    let one = |cell| Workbook::default().sheet("S", &[&[Empty, Text("n")], &[Empty, cell]]).bytes();
    let third = one(Formula("3.3333333333333335"));
    assert_refused("n: Decimal(2)", third, "", &["sheet \"S\": cell B2 (`n`)", "more places"]);
    assert_refused("n: Int", one(Number(1.234)), "", &["not a whole number"]);
    assert_refused("n: Int", one(Number(12345678901234567890.0)), "", &["lost digits"]);
    assert_refused("n: Int?", one(Raw("><f>A1</f>")), "", &["not its result"]);
    assert_refused("n: Int?", one(Raw("t=\"e\"><v>#DIV/0!</v>")), "", &["#DIV/0!"]);
    assert_refused("n: Date", one(Date(45376.5)), "", &["time of day"]);
    assert_refused("n: Date", one(Date(60.0)), "", &["is not a Date"]);
}

#[test]
fn the_sheet_is_the_named_one_or_the_first_that_fits() {
    let with = |number| [Cell::Number(number)];
    let header = &[Cell::Text("n")][..];
    let months = Workbook::default().sheet("Jan", &[header, &with(1.0)]).sheet("Feb", &[header, &with(2.0)]);
    assert_noted("n: Int", months.bytes(), "1", "and not \"Feb\"");
    assert_rows("n: Int", months.bytes(), "--sheet feb", "2");
    assert_refused("n: Int", months.bytes(), "--sheet Mar", &["\"Jan\", \"Feb\""]);
    assert_rows("n: Int", months.sheet("T", &[header, &with(3.0)]).bytes(), "", "3");
    assert_refused("n: Int", "n\n1\n", "--sheet Jan", &["this file is none"]);
}

#[test]
fn a_workbook_that_unpacks_past_the_limit_is_refused_unread() {
    let file =
        Workbook::default().sheet("S", &[&[Cell::Text("n")], &[Cell::Text(&"0".repeat(1 << 16))]]).bytes();
    // The size that the archive's directory states for its last part, which is the sheet.
    let size = file.windows(4).rposition(|bytes| bytes == b"PK\x01\x02").unwrap() + 24;
    for (stated, limit) in [(2 << 30, "1 GiB"), (100 << 20, "200 times"), (1000_u32, "")] {
        let mut file = file.clone();
        file[size..size + 4].copy_from_slice(&stated.to_le_bytes());
        assert_refused("n: String", file, "", &["workbook", limit]);
    }
}

#[test]
fn damaged_files_are_read_or_refused_but_never_a_panic() {
    let columns = "name: String, paid: Decimal(2)?, day: Time?";
    let row = [Cell::Text("é"), Cell::Formula("1.5"), Cell::Date(45376.5)];
    let workbook = Workbook::default().sheet("S", &[&["name", "paid", "day"].map(Cell::Text), &row, &row]);
    let texts = [
        "```\r\nTitle\r\nname; paid; day\r\n\"bø\"\"\n\"; (1.234,5 €); 3/4/2020 1:05 PM\r\n\u{FEFF}'=x;-;Jan 1 2000\r\nTotal;0;\n```",
        "// é\n{\"a\": [{\"name\": \"\\u00f8\", \"paid\": NaN, /* é */ \"day\": \"13.4.2020\"},\n[\"é\", 1e1, null],]}",
    ];
    let mut random = fastrand::Rng::with_seed(13);
    let mut damage = |text: &str| {
        let mut parts: Vec<char> = text.chars().collect();
        for _ in 0..random.usize(1..4) {
            let at = random.usize(..parts.len());
            let part = random.choice("\";,.\r\n []{}\\/*-9é<>".chars().collect::<Vec<_>>()).unwrap();
            match random.u8(..8) {
                0 => parts.truncate(at + 1),
                1..4 => parts[at] = part,
                _ => parts.insert(at, part),
            }
        }
        String::from_iter(parts)
    };
    let mut refusals = 0;
    for round in 0..1500 {
        let file = match round % 10 {
            0 => {
                Workbook { sheets: vec![("S".to_owned(), damage(&workbook.sheets[0].1))], ..workbook }.bytes()
            }
            _ => damage(texts[round % 2]).into_bytes(),
        };
        refusals += usize::from(read(columns, &file, &ReadOptions::default()).is_err());
    }
    assert!((500..1450).contains(&refusals), "{refusals}");
}
