//! Files as people save them give the rows of a clean file.

use std::fs::{self, File};

use serde_json::{Value as Json, json};

use super::{SHOP, many_rows, on_data};
use crate::support::{Program, Ran};

const CLEAN: &str = "item,in_stock,note\n007,5,NA\ncafé,-12,\"a, b; \"\"c\"\"\"\n1e5,9007199254740993,\n";

fn clean_rows() -> Json {
    json!([["007", 5, "NA"], ["café", -12, "a, b; \"c\""], ["1e5", 9_007_199_254_740_993_i64, ""]])
}

fn utf16(text: &str, bytes_of: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes_of).collect()
}

fn latin1(text: &str) -> Vec<u8> {
    text.chars().map(|character| u8::try_from(character).unwrap()).collect()
}

/// `CLEAN` with another delimiter.
fn delimited(delimiter: &str) -> String {
    CLEAN.replace(',', delimiter).replace(&format!("a{delimiter} b"), "a, b")
}

#[track_caller]
fn assert_reads(shop: &Program, table: &str, content: impl AsRef<[u8]>, flags: &[&str], rows: &Json) -> Ran {
    let ran = shop.import(&format!("{table}@north"), &content, &[flags, &["--replace"]].concat());
    let file = String::from_utf8_lossy(content.as_ref());
    let start: String = file.chars().take(300).collect();
    assert_eq!((ran.status, ran.out.as_str()), (Some(0), ""), "{start:?}: {}", ran.err);
    assert_eq!(shop.stored(table, "north"), *rows, "{start:?}");
    ran
}

#[test]
fn every_layout_in_every_encoding_and_line_end_gives_the_same_rows() {
    let shop = Program::of(SHOP);
    let body = CLEAN.split_once('\n').unwrap().1;
    let layouts = [
        CLEAN.to_owned(),
        CLEAN.trim_end().to_owned(),
        delimited(";"),
        delimited("\t"),
        delimited(", "),
        format!("sep=;\n{}", delimited(";")),
        format!("\"sep=^\"\n{}", delimited("^")),
        format!("\nStock report,,\n\"Winter\" 2024\n,,\n{CLEAN}"),
        format!("Stock, by item\n\n{}", delimited(";")),
        CLEAN.replace('\n', "\n\n  \n,,\n"),
        CLEAN.replace('\n', ",,\n"),
        CLEAN.lines().map(|line| format!(",{line}\n")).collect(),
        format!(" ITEM ,\"In\nStock\",Note\n{body}"),
        "Note,In Stock,Item\nNA, +5 ,007\n\"a, b; \"\"c\"\"\",-12.0,café\n\"\",\"9007199254740993.0\",1e5\n"
            .to_owned(),
        body.to_owned(),
        delimited(", ").split_once('\n').unwrap().1.replace(", \"", ",\""),
        delimited(";").split_once('\n').unwrap().1.replace('\n', ";\n"),
        serde_json::to_string_pretty(&clean_rows()).unwrap(),
        clean_rows().as_array().unwrap().iter().map(|row| format!("{row}\n")).collect(),
        r#"[{"item": "007", "in_stock": 5.0, "note": "NA"},
            {"Note": "a, b; \"c\"", "In Stock": "-12", "Item": "caf\u00e9"},
            {"item": 1e5, "in_stock": 9007199254740993, "note": ""}]"#
            .to_owned(),
        r#"{"item": "007", "inStock": 5, "note": "NA"}

           {"item": "café", "inStock": -12, "note": "a, b; \"c\""}
           {"item": "1e5", "inStock": 9007199254740993.0, "note": ""}"#
            .to_owned(),
    ];
    let encodings: [fn(&str) -> Vec<u8>; 7] = [
        |text| text.into(),
        |text| format!("\u{FEFF}{text}").into(),
        |text| utf16(&format!("\u{FEFF}{text}"), u16::to_le_bytes),
        |text| utf16(&format!("\u{FEFF}{text}"), u16::to_be_bytes),
        |text| utf16(text, u16::to_le_bytes),
        |text| utf16(text, u16::to_be_bytes),
        latin1,
    ];
    for (first, layout) in layouts.iter().enumerate() {
        for (second, encode) in encodings.iter().enumerate() {
            let text = layout.replace('\n', ["\n", "\r\n", "\r"][(first + second) % 3]);
            assert_reads(&shop, "Stock", encode(&text), &["--durability", "normal"], &clean_rows());
        }
    }
}

#[test]
fn flags_settle_what_a_file_cannot_say() {
    let shop = Program::of(SHOP);
    let cases: [(&[u8], &[&str], Json); 11] = [
        (b"item;in_stock;note\nboot;1.200;", &["--thousands", "."], json!([["boot", 1200, ""]])),
        (
            b"Name,Qty,note\nboot,1,x",
            &["--rename", "Name=item", "--rename", "Qty=in_stock"],
            json!([["boot", 1, "x"]]),
        ),
        (
            b"item,in_stock,note\nx,1,boot",
            &["--rename", "item=note", "--rename", "note=item"],
            json!([["boot", 1, "x"]]),
        ),
        (b",item,in_stock,note,by\n0,boot,1,x,me", &["--ignore-unknown"], json!([["boot", 1, "x"]])),
        (
            b"item,in_stock\nboot,\n",
            &["--fill", "in_stock=7", "--fill", "note=none"],
            json!([["boot", 7, "none"]]),
        ),
        (
            br#"{"item": "boot", "in_stock": null}"#,
            &["--fill", "in_stock=7", "--fill", "note="],
            json!([["boot", 7, ""]]),
        ),
        (b"Year,2024,Q1\r\nboot,1,x", &["--skip", "1"], json!([["boot", 1, "x"]])),
        (b"\"Best\" boot\t1\t5\" heel", &["--no-quotes"], json!([["\"Best\" boot", 1, "5\" heel"]])),
        (b" boot ,1,\" x \"", &["--trim"], json!([["boot", 1, " x "]])),
        (b"\xA3\xF3d\x9F:1:", &["--encoding", "windows-1250", "--delimiter", ":"], json!([["Łódź", 1, ""]])),
        (b"[boot],1,x", &["--format", "csv"], json!([["[boot]", 1, "x"]])),
    ];
    for (content, flags, rows) in cases {
        assert_reads(&shop, "Stock", content, flags, &rows);
    }
    assert_reads(
        &shop,
        "Pairs",
        "name,city\nAnn,Oslo\n",
        &["--no-header"],
        &json!([["name", "city"], ["Ann", "Oslo"]]),
    );
}

#[test]
fn strings_stay_as_they_were_written() {
    let shop = Program::of(SHOP);
    let rows =
        json!([[" boot ", 1, "5\" heel"], ["'tis", 2, "two\r\nlines"], ["#3", 3, "null"], ["item", 4, "=1"]]);
    let file = "item,in_stock,note\n boot ,1,5\" heel\n'tis,2,\"two\r\nlines\"\n#3,3,null\nitem,4,'=1\n";
    assert_reads(&shop, "Stock", file, &[], &rows).says("first on line 2; `--trim` removes them");
    assert_reads(&shop, "Names", "name\nAnn\n\n\"\"\n \na;b\n", &[], &json!([["Ann"], [""], [" "], ["a;b"]]));
    assert_reads(&shop, "Names", "name;\nSmith, Ann;\n", &[], &json!([["Smith, Ann"]]));
    assert_reads(&shop, "Pairs", "name,city\n,\n\"\",\n", &[], &json!([["", ""]]));
    assert_reads(&shop, "Pairs", "name,city\n", &[], &json!([]));
    assert_reads(&shop, "Pairs", " [ ] ", &[], &json!([]));
}

#[test]
fn western_text_is_read_as_windows_1252() {
    let shop = Program::of(SHOP);
    for name in [
        "Zoë",
        "Søren",
        "æøå",
        "Müller Straße",
        "año",
        "São João",
        "£5",
        "½",
        "Ångström",
        "È",
        "Þór",
        "crème brûlée",
    ] {
        let file = latin1(&format!("name\n{name}\n"));
        assert_reads(&shop, "Names", file, &[], &json!([[name]])).says("was read as Windows-1252");
    }
    assert_reads(&shop, "Names", b"name\n\x93\x805\x94 \x96 it\x92s", &[], &json!([["“€5” – it’s"]]));
}

#[test]
fn multisets_are_stored_in_their_one_spelling() {
    let shop = Program::of(SHOP);
    let rows = json!([[r#"["a","b","b"]"#, "[9,10]", "KLD", "south"]]);
    let csv = "tags,sizes,brand,site\n\"[\"\"b\"\", \"\"a\"\", \"\"b\"\"]\",\"[10, 9]\", KLD , south\n";
    let row = r#"[["b", "a", "b"], [10, 9], "KLD", "south"]"#;
    for file in [csv, row, &format!("[{row}]")] {
        assert_reads(&shop, "Kinds", file, &[], &rows);
    }
}

#[test]
fn what_was_assumed_is_reported() {
    let shop = Program::of(SHOP);
    let rows = json!([["Ann", "Oslo"], ["name", "city"], ["Total", "1"]]);
    assert_reads(&shop, "Pairs", "Staff\nname,city\nAnn,Oslo\nname,city\nTotal,1\n", &[], &rows)
        .says("the header is on line 2; the text above it was left out, from \"Staff\"")
        .says("line 4 repeats the header")
        .says("looks like totals");
}

#[test]
fn standard_input_adds_to_the_rows_that_are_there() {
    let shop = Program::of(SHOP);
    fs::write(shop.path("rows"), "boot,5,\n").unwrap();
    let mut command = shop.command(&on_data(&["import", "Stock@north", "-"]));
    let ran = Ran::of(command.stdin(File::open(shop.path("rows")).unwrap())).prints("");
    assert_eq!(ran.err, "Imported 1 row into Stock@north.\n", "a pipe gets no progress bar");
    assert_eq!(shop.stored("Stock", "north"), json!([["clog", 1, "first"], ["boot", 5, ""]]));
}

#[test]
fn a_table_is_created_only_on_request() {
    let shop = Program::of(SHOP);
    shop.import("Names@south", "name\nAnn", &[]).ends(1).says("no table `Names` at `south`; add `--create`");
    shop.import("Names@south", "name\n\"Ann", &["--create"]).ends(1);
    assert_eq!(shop.data(&["show", "--json"]).json()["south"], json!({"Stock": 1}));
    shop.import("Names@south", "name\nAnn", &["--create"]).ends(0);
    assert_eq!(shop.stored("Names", "south"), json!([["Ann"]]));
}

#[test]
fn a_large_import_keeps_every_row_and_the_indexes() {
    let shop = Program::of(SHOP);
    shop.data(&["run"]).ends(0);
    let indexes = "SELECT count(*) FROM sqlite_schema WHERE type = 'index' AND tbl_name = 'Stock'";
    assert_eq!(shop.number("north", indexes), 1);
    shop.import("Stock@north", many_rows(50_001), &[]).ends(0).says("Imported 50001 rows");
    assert_eq!(shop.number("north", "SELECT count(*) FROM Stock WHERE _rowid_ = in_stock + 1"), 50_001);
    assert_eq!(shop.number("north", indexes), 1);

    shop.import("Stock@north", many_rows(50_001) + "boot,x,\n", &["--replace"])
        .ends(1)
        .says("line 50003, column 2");
    assert_eq!(
        (shop.number("north", "SELECT count(*) FROM Stock"), shop.number("north", indexes)),
        (50_002, 1)
    );
    shop.assert_intact();
}

/// The file is read in pieces of 256 KiB. Each byte of these rows falls once on the edge of a piece.
#[test]
fn a_row_is_the_same_wherever_a_piece_of_the_file_ends() {
    let shop = Program::of(SHOP);
    let forms = [
        ("item,in_stock,note\r\n", ",0,\r\n", "\"\"\"😀\r\n\",-1.0,\r\n"),
        ("[[\"", "\",0,\"\"]", ",[\"\\\"😀\\r\\n\",-1.0,\"\"]]"),
    ];
    for (before, after, row) in forms {
        for cut in 0..=row.len() {
            let filler = "x".repeat((256 << 10) - before.len() - after.len() - cut);
            let rows = json!([[filler, 0, ""], ["\"😀\r\n", -1, ""]]);
            assert_reads(
                &shop,
                "Stock",
                [before, &filler, after, row].concat(),
                &["--durability", "normal"],
                &rows,
            );
        }
    }
    let long = "é\n".repeat(400_000);
    assert_reads(&shop, "Stock", latin1(&format!("\"{long}\";1;")), &[], &json!([[long, 1, ""]]));
    let late = latin1(&(many_rows(20_000) + "café,0,\n"));
    shop.import("Stock@north", late, &["--replace"]).ends(0);
    assert_eq!(shop.number("north", "SELECT count(*) FROM Stock WHERE item = 'café'"), 1);
}

#[test]
fn a_table_of_one_string_loses_no_text_in_silence() {
    let shop = Program::of(SHOP);
    assert_reads(&shop, "Names", "sep=a\nb\n", &["--no-header"], &json!([["sep=a"], ["b"]]));
    assert_reads(&shop, "Names", "a|\nb|\n", &["--no-header"], &json!([["a"], ["b"]]))
        .says("`--delimiter ,` keeps it");
    assert_reads(&shop, "Names", "a|\nb|\n", &["--no-header", "--delimiter", ","], &json!([["a|"], ["b|"]]));
}

#[test]
fn nuls_are_not_utf16_and_utf16_need_not_start_in_latin() {
    let shop = Program::of(SHOP);
    assert_reads(&shop, "Names", "n\na\0b\0c\0\n", &["--rename", "n=name"], &json!([["a\0b\0c\0"]]));
    for bytes_of in [u16::to_le_bytes, u16::to_be_bytes] {
        assert_reads(
            &shop,
            "Stock",
            utf16(&format!("日本語の在庫表\n{CLEAN}"), bytes_of),
            &[],
            &clean_rows(),
        );
    }
}
