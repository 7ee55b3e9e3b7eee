//! What is wrong or ambiguous is refused with its place and a remedy, and changes nothing.

use serde_json::json;

use super::{SHOP, contents, many_rows};
use crate::support::Program;

#[test]
fn each_refusal_has_its_place_and_a_remedy() {
    let stock = |rows: &str| ("Stock", format!("item,in_stock,note\nboot,1,\n{rows}").into_bytes());
    let kinds = |row: &str| ("Kinds", format!("tags;sizes;brand;site\n{row}").into_bytes());
    let file = |table, content: &[u8]| (table, content.to_vec());
    let cases = [
        stock("sock,2.5,\n"),
        stock("sock,9223372036854775808,\n"),
        stock("sock,1.200,\n"),
        stock("sock,1.000,\n"),
        stock("sock,1.2E+15,\n"),
        stock("sock,,\n"),
        stock("sock,\u{1b}[31m,\n"),
        stock("\"two\r\nlines\",x,\n"),
        stock("sock,2,\"open\nmule,3,\n"),
        stock("sock,2,\"open\nmule,3,\"closed\"\n"),
        stock("\"Best\" sock,2,\n"),
        stock("sock,2\n"),
        stock("sock,1,200,note\n"),
        file("Stock", b"item,in_stock\nboot,1\n"),
        file("Stock", b"item,in_stock,note,by\nboot,1,,me\n"),
        file("Stock", b"item,qty,note\nboot,1,\n"),
        file("Stock", b"item,in_stock,note,In Stock\nboot,1,,2\n"),
        file("Stock", b",item,in_stock,note\n0,boot,1,\n"),
        file("Stock", b"a,b,c\nboot,1,\n"),
        file("Stock", b"boot;1.5;\nsock;2;\n"),
        file("Stock", b"boot,1.5,\nsock,2,note\n"),
        file("Stock", b"boot,1,\nitem,in_stock,note\nsock,2,\n"),
        file("Stock", b"a,1,b;2;c\n"),
        file("Pairs", b"Ann,Oslo\nBob,Rome\n"),
        file("Pairs", br#"[["City", "Name"], ["Oslo", "Ann"]]"#),
        file("Names", b"Ann\nBob\nname\nCarl\n"),
        file("Names", b"name\nSmith, Ann\n"),
        file("Stock", b""),
        file("Stock", b"\xEF\xBB\xBF \r\n,,\r\n"),
        file("Stock", b"PK\x03\x04\x14\0"),
        file("Names", b"name\rcaf\xC3\xA9\rZo\xEB\r"),
        file("Names", b"name\n\xCC\xEE\xF1\xEA\xE2\xE0 \xE8 \xCA\xE0\xE7\xE0\xED\xFC\n"),
        file("Names", b"\xFF\xFEn\0a\0m\0e\0\n\0\0\xD8a\0"),
        ("Stock", [b"caf\xE9,1,\n", &many_rows(20_000).as_bytes()[19..], "café,1,\n".as_bytes()].concat()),
        kinds("[];[1.5];KLD;north"),
        kinds("[];{1, 2};KLD;north"),
        kinds("[];[];kld;north"),
        kinds("[];[];KLD;nowhere"),
        kinds("[];[];KLD;vault~1"),
        file("Stock", b"[[\"boot\", 1, \"\"],\n [\"sock\", 2.5, \"\"]]"),
        file("Stock", b"[[\"boot\", 1, \"\"],\n [\"sock\", 2, \"\"]"),
        file("Stock", b"[[\"boot\", 1, \"\"]\n [\"sock\", 2, \"\"]]"),
        file("Stock", b"[\"boot\", 1, \"\"]\n[\"sock\", 2]"),
        file("Stock", b"[\"boot\", 1, \"\"]\n[\"sock\",\n 2, oops]"),
        file("Stock", b"[\"boot\", 1, \"\"]\nand more"),
        file("Stock", br#"{"item": "boot", "in_stock": null, "note": ""}"#),
        file("Stock", br#"{"item": true, "in_stock": 1, "note": ""}"#),
        file("Stock", br#"{"item": "\ud800", "in_stock": 1, "note": ""}"#),
        file("Stock", br#"{"item": "boot", "in_stock": 1}"#),
        file("Stock", br#"{"item": "boot", "item": "sock", "in_stock": 1, "note": ""}"#),
        file("Stock", br#"{"item": "boot", "in_stock": 1, "note": "", "by": "me"}"#),
    ];
    let shop = Program::of(SHOP);
    shop.data(&["run"]).ends(0);
    let before = contents(&shop.path("data"));
    let mut report = String::new();
    for (table, content) in cases {
        let ran = shop.import(&format!("{table}@north"), &content, &["--replace"]).ends(1);
        assert!(contents(&shop.path("data")) == before && ran.out.is_empty(), "{}", ran.err);
        report += &format!("{table}: {}\n{}\n", content[..content.len().min(80)].escape_ascii(), ran.err);
    }
    insta::assert_snapshot!(report);
}

#[test]
fn wrong_places_and_flags_are_refused() {
    let shop = Program::of(SHOP);
    let cases: [(&str, &[&str], i32, &str); 9] = [
        ("Stock", &[], 2, "Stock@north"),
        ("Stok@north", &[], 1, "no table \"Stok\" at `north`, which has Kinds, Names"),
        ("_kdb_facts@north", &[], 1, "no table \"_kdb_facts\""),
        ("Stock@../north", &[], 1, "no public locality"),
        ("Stock@vault~1", &[], 1, "no public locality"),
        ("Stock@north", &["--encoding", "klingon"], 1, "is not an encoding"),
        ("Stock@north", &["--delimiter", "§"], 1, "cannot be the delimiter"),
        ("Stock@north", &["--fill", "colour=red"], 1, "`--fill`: \"colour\" is not a column"),
        ("Stock@north", &["--fill", "in_stock=many"], 1, "`--fill`: \"many\" is not an Int"),
    ];
    for (place, flags, status, message) in cases {
        shop.import(place, "boot,1,\n", flags).ends(status).says(message);
    }
    shop.data(&["import", "Stock@north", "absent.csv"]).ends(1).says("`absent.csv`");
    shop.data(&["import", "Stock@north", "data"]).ends(1).says("`data`");
    shop.run(&["import", "Stock@north", "input"]).ends(2).says("--data");
    assert_eq!(shop.stored("Stock", "north"), json!([["clog", 1, "first"]]));
}

#[test]
fn an_unclosed_quote_stops_at_the_row_limit() {
    let shop = Program::of(SHOP);
    let file = many_rows(30_000).replacen("a note on row 2\n", "\"open\n", 1);
    shop.import("Stock@north", file, &["--max-row-bytes", "300000"])
        .ends(1)
        .says("line 3, column 1: this row is longer than the limit of 300000 bytes");
    shop.import("Stock@north", many_rows(1) + &",".repeat(70_000), &[]).ends(1).says("limit of 65536 fields");
    shop.import("Kinds@north", format!("{{\"tags\": {}{}}}", "[".repeat(100_000), "]".repeat(100_000)), &[])
        .ends(1)
        .says("`tags`");
}

#[test]
fn damaged_input_is_read_or_refused_but_never_a_crash() {
    let shop = Program::of(SHOP);
    let samples = [
        "sep=;\r\nTitle\r\nitem; in_stock; note\r\n\"bø\"\"ot\"; 1; \"a\nb\"\r\n'=sock;2.0;\r\n",
        "[{\"item\": \"bø\\u00f8t\", \"in_stock\": -1.0, \"note\": \"\"},\n[\"sock\", 2, \"😀\"]]",
    ];
    let mut random = fastrand::Rng::with_seed(6);
    for round in 0..200 {
        let mut bytes = samples[round % 2].as_bytes().to_vec();
        for _ in 0..random.usize(1..4) {
            let at = random.usize(..bytes.len());
            match random.u8(..4) {
                0 => bytes.truncate(at + 1),
                1 => bytes[at] = random.u8(..),
                _ => bytes.insert(at, *random.choice(b"\";,\t\r\n []{}\\\0").unwrap()),
            }
        }
        let ran = shop.import("Stock@north", &bytes, &["--durability", "normal"]);
        let is_refusal = ran.status == Some(1) && ran.err.contains("line ");
        assert!(
            ran.status == Some(0) || is_refusal || ran.err.contains("is empty"),
            "{}: {ran:?}",
            bytes.escape_ascii()
        );
    }
}
