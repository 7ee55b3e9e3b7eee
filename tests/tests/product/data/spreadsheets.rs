//! From a spreadsheet to a typed table and back, with a specification of declarations alone.

use std::fs;

use serde_json::{Value as Json, json};

use super::contents;
use super::export::awkward_text;
use crate::service::harness::Server;
use crate::support::{Program, Ran, kdbc, root};

/// XlsxWriter made it: a sheet of notes, and one with a title, formats, formulas and totals.
const WORKBOOK: &str = "tests/fixtures/files/orders.xlsx";

const TABLES: &str = r#"
table Prices(shop: String, item: Int, price: Decimal(2), since: Date = date("2000-01-01"), note: String?)
  key(shop, item) check({!price}, price >= 0)
table Required(s: String, n: Int, i: Id, l: Loc, b: Bool, d: Decimal(3), r: Real, day: Date, at: Time, y: Bytes)
table Optional(s: String?, n: Int?, i: Id?, l: Loc?, b: Bool?, d: Decimal(3)?, r: Real?, day: Date?, at: Time?, y: Bytes?)
table Sets(s: String mset, n: Int mset, i: Id mset, l: Loc mset, b: Bool mset, d: Decimal(3) mset, r: Real mset,
  day: Date mset, at: Time mset, y: Bytes mset)
table Labels(s: String, n: Int)
table Lone(d: Decimal(3)?)
"#;

fn program() -> Program {
    let inferred = Ran::of(kdbc().args(["infer", WORKBOOK])).ends(0).says("the sheet \"Q1\" was read");
    Program::of(&format!("{}{TABLES}", inferred.out))
}

fn exported(program: &Program, table: &str) -> Json {
    program.data(&["export", &format!("{table}@main"), "--format", "json"]).ends(0).json()
}

fn orders() -> Json {
    json!([
        {"Order": "007", "Item": "boot", "Day": "2024-03-04", "sent_at": "2024-03-04T13:05:00Z", "paid": true,
         "Count": 3, "price": "1.10", "Amount": "3.3"},
        {"Order": "008", "Item": "café", "Day": "2024-02-29", "sent_at": null, "paid": false,
         "Count": 1200, "price": "0.73", "Amount": "876.0"},
    ])
}

#[test]
fn a_workbook_and_the_same_rows_as_people_type_them_give_one_table() {
    let shop = program();
    shop.import("Orders@main", "Order\n1\n", &[]).ends(1).says("lacks the column");
    assert!(shop.localities().is_empty(), "a refused file leaves no locality");
    let workbook = root().join(WORKBOOK);
    shop.data(&["import", "Orders@main", workbook.to_str().unwrap()]).ends(0).says("row 7 holds the totals");
    assert_eq!(exported(&shop, "Orders"), orders());

    let typed = [
        "ORDER;ITEM;DAY;SENT AT;PAID;COUNT;PRICE;AMOUNT\n007;boot;04.03.2024;4.3.2024 13:05;yes;3;1,10 €;3,3\n\
         008;café;29.02.2024;n/a;NO;1.200;,73;876\n",
        "Order,Item,Day,Sent at,Paid?,Count,Price ($),Amount\n007,boot,Mar 4 2024,3/4/2024 1:05 PM,TRUE,3,$1.10,3.30\n\
         008,café,2024-2-29,?!,FALSE,\"1,200\",.73,876\n",
    ];
    shop.import("Orders@main", typed[0], &["--replace", "--date-format", "DD.MM.YYYY"]).ends(0);
    assert_eq!(exported(&shop, "Orders"), orders());
    let before = contents(&shop.path("data"));
    shop.import("Orders@main", typed[1], &["--replace", "--null", "?!"])
        .ends(1)
        .says("--date-format %m/%d/%Y");
    assert!(contents(&shop.path("data")) == before);
    shop.import("Orders@main", typed[1], &["--replace", "--null", "?!", "--date-format", "%m/%d/%Y"]).ends(0);
    assert_eq!(exported(&shop, "Orders"), orders());

    shop.import("Orders@mian", typed[0], &[]).ends(1).says("no public locality");
    shop.import("Labels@second", "s,n\na,1", &["--create"]).ends(0);
    assert_eq!(shop.localities(), ["main", "second"]);
}

#[test]
fn the_service_takes_a_workbook_and_the_same_options() {
    let shop = program();
    shop.import("Prices@main", "shop,item,price\na,1,1\n", &[]).ends(0);
    let server = Server::start(&shop, &[]);
    let xlsx = [("Content-Type", "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet")];
    let workbook = fs::read(root().join(WORKBOOK)).unwrap();
    server
        .send("POST", "/tables/main/Orders?create&sheet=Q2", &xlsx, &workbook[..])
        .problem(400, "refused", "Q1");
    server.send("POST", "/tables/main/Orders?create&sheet=Q1", &xlsx, &workbook[..]).is(200);
    assert_eq!(server.rows("main/Orders"), orders());

    let query = "upsert&decimal-comma&date-format=D/M/YY&null=x&null=y&skip-rows=1&skip-last=1";
    let file = "shop;item;price;since;note\n;;EUR;;\na;1;1.200;3/4/20;x\nb;2;0,5;1/1/21;y\nThe end\n";
    assert_eq!(server.import(&format!("/tables/main/Prices?{query}"), file).is(200).json()["imported"], 2);
    let prices = json!([
        {"shop": "a", "item": 1, "price": "1200.00", "since": "2020-04-03", "note": null},
        {"shop": "b", "item": 2, "price": "0.50", "since": "2021-01-01", "note": null},
    ]);
    assert_eq!(server.rows("main/Prices"), prices);
}

#[test]
fn an_upsert_changes_only_the_columns_that_the_file_gives() {
    let shop = program();
    let upsert = |file: &str| shop.import("Prices@main", file, &["--upsert"]);
    let rows = || shop.data(&["export", "Prices@main"]).out.replace("shop,item,price,since,note\n", "");
    upsert("shop,item,price,since,note\na,1,1,2020-01-01,old\nA,1,2,2020-01-01,old\n").ends(0);
    upsert("item,shop,price\n1,a,3\n2,a,4\n2,a,5\n").ends(0).says("2 rows changed a stored row");
    upsert(r#"{"shop": "A", "item": 1, "note": null} {"shop": "a", "item": 2, "note": "new"} {"shop": "a", "item": 1}"#).ends(0);
    let expected = "a,1,3.00,2020-01-01,old\nA,1,2.00,2020-01-01,\na,2,5.00,2000-01-01,new\n";
    assert_eq!(rows(), expected);

    upsert("shop,item,note\na,1,x\na,3,x\n")
        .ends(1)
        .says("row 2 of the file")
        .says("needs the column `price`");
    upsert("shop,item,price\na,3,1\na,1,-1\n").ends(1).says("row 2 of the file").says("check(");
    upsert("shop,price\na,1\n").ends(1).says("lacks the column `item`");
    shop.import("Labels@main", "s,n\na,1", &["--upsert"]).ends(1).says("has none");
    assert_eq!(rows(), expected);
}

#[test]
fn every_type_comes_back_from_every_format() {
    let shop = program();
    let random = &mut fastrand::Rng::with_seed(2);
    let choices = [
        json!(["", "NA", "Total", "```", "s", "1,5", "03/04/2020"]),
        json!([0, -1, 1200, i64::MIN, i64::MAX]),
        json!(["NA", "NULL", "None", "X'"]),
        json!(["main"]),
        json!([true, false]),
        json!(["1.234", "-12.500", "999999999999.999"]),
        json!([1.234, -1e-7, 5e-324, f64::MAX, 0.30000000000000004, 1e21]),
        json!(["0001-01-01", "9999-12-31", "2020-03-04"]),
        json!(["0001-01-01T00:00:00Z", "9999-12-31T23:59:59.999999Z"]),
        json!(["", "NULL", "+w==", "1234", "AP8="]),
    ];
    let value = |random: &mut fastrand::Rng, column: usize| match column {
        0 if random.bool() => json!(awkward_text(random)),
        _ => random.choice(choices[column].as_array().unwrap()).unwrap().clone(),
    };
    let mut rows = |cell: &dyn Fn(&mut fastrand::Rng, usize) -> Json| -> Vec<Json> {
        (0..200).map(|_| (0..choices.len()).map(|column| cell(random, column)).collect()).collect()
    };
    let nothing = Json::from(vec![Json::Null; choices.len()]);
    let optional = rows(&|random, column| if random.bool() { value(random, column) } else { Json::Null });
    let tables = [
        ("Required", Json::from(rows(&value))),
        ("Optional", [vec![nothing.clone()], optional, vec![nothing]].concat().into()),
        (
            "Sets",
            rows(&|random, column| (0..random.usize(..3)).map(|_| value(random, column)).collect()).into(),
        ),
        ("Labels", json!([["a", 1], ["b", 2], ["Total", 3]])),
        ("Lone", json!([[null], ["1.234"], [null], [null]])),
    ];
    for (table, rows) in tables {
        let place = format!("{table}@main");
        shop.import(&place, rows.to_string(), &[]).ends(0);
        let stored = exported(&shop, table);
        let values = |row: &Json| row.as_object().unwrap().values().map(Json::to_string).collect::<Vec<_>>();
        let sorted = |mut values: Vec<String>| (values.sort(), values).1;
        for (row, given) in
            stored.as_array().unwrap().iter().zip(rows.as_array().unwrap()).filter(|_| table != "Sets")
        {
            assert_eq!(
                sorted(values(row)),
                sorted(given.as_array().unwrap().iter().map(Json::to_string).collect())
            );
        }
        assert_eq!(stored.as_array().unwrap().len(), rows.as_array().unwrap().len());
        for format in ["csv", "tsv", "json", "jsonl"] {
            let file = shop.data(&["export", &place, "--format", format]).ends(0).out;
            shop.import(&place, file, &["--replace"]).ends(0);
            assert!(exported(&shop, table) == stored, "{table} as {format}");
        }
    }
}
