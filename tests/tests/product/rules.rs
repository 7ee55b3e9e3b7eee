//! The rules of tables in a built program: for calls, imports, other clients and migrations.

use std::fs;

use crate::support::{Program, Ran, root};

/// The program of the folder in format 2, so that all these tests share one build.
pub fn specification() -> String {
    fs::read_to_string(root().join("tests/fixtures/format-2/spec.kdb")).unwrap()
}

fn run(program: &Program, command: &str) -> Ran {
    program.run(&command.split(' ').chain(["--data", "data"]).collect::<Vec<_>>())
}

fn import(program: &Program, arguments: &str, csv: &str) -> Ran {
    fs::write(program.path("input.csv"), csv).unwrap();
    run(program, &format!("import {arguments} input.csv"))
}

#[test]
fn a_call_that_breaks_a_rule_names_it_and_its_place() {
    let shop = Program::of(&specification());
    run(&shop, "call sell Nobody 1")
        .ends(4)
        .says("Invalid")
        .says("`foreign(brand) -> Brands` of Sales")
        .says("insert(");
    run(&shop, "call sell KLD -1").ends(4).says("`check({!total}, total >= 0)` of Sales");
    run(&shop, "call forget KLD").ends(4).says("brand = \"KLD\"");
    run(&shop, "call forget Au").ends(0);
    run(&shop, "call sell KLD 1.5 --format csv").prints("id\n2\n");
}

#[test]
fn an_import_fills_defaults_and_is_whole_or_absent() {
    let shop = Program::of(&specification());
    let count = || shop.number("north", "SELECT count(*) FROM \"Sales 2024\"");
    for (rows, failure) in [
        ("KLD,1,[],a\nKLD,2,[],a", "row 2 of the file: this would break the rule `unique(token)`"),
        ("KLD,1,[],a\nKLD,-2,[],b", "row 2 of the file: this would break the rule `check("),
        ("KLD,1,[],a\nNobody,2,[],b", "in a row with brand = \"Nobody\""),
    ] {
        import(&shop, "Sales@north", &format!("brand,total,days,token\n{rows}\n")).ends(1).says(failure);
        assert_eq!(count(), 1);
    }
    import(&shop, "Sales@north --replace", "brand,total,days\nAu,0.1,[]\nAu,7,[]\n").ends(0);
    let stored = "SELECT group_concat(id || ' ' || \"Total €\" || ' ' || paid || length(token)) = '2 0.1 036,3 7.0 036'";
    assert_eq!(shop.number("north", &format!("{stored} FROM \"Sales 2024\"")), 1);

    import(&shop, "Brands@north --replace", "name\nKLD\n").says("foreign(brand) -> Brands");
    import(&shop, "Brands@north --replace", "name\nAu\n").ends(0);
}

#[test]
fn another_client_reads_and_writes_the_file_and_gets_the_defaults() {
    let shop = Program::of(&specification());
    run(&shop, "run").ends(0);
    let insert = "INSERT INTO \"Sales 2024\" (\"Total €\", days) VALUES (2.5, '[]'), (3, '[]')";
    shop.database("north")
        .execute_batch(&format!("{insert}; DELETE FROM \"Sales 2024\" WHERE id = 3"))
        .unwrap();
    assert!(shop.database("north").execute_batch("INSERT INTO Brands (name) VALUES ('KLD')").is_err());
    let rows = run(&shop, "export Sales@north").ends(0).out;
    let row = rows.lines().nth(2).unwrap();
    assert!(row.starts_with("2,,2.50,false,1.0,2") && row.ends_with(",AP8=,[]"), "{rows}");
    run(&shop, "call sell KLD 1 --format csv").prints("id\n4\n");
}

#[test]
fn a_change_of_rules_needs_a_migration_which_checks_the_rows_first() {
    let shop = Program::of(&specification());
    run(&shop, "call sell KLD 0").ends(0);
    run(&shop, "add-locality kiosk --like north").ends(0);
    run(&shop, "call sell KLD 0 --at kiosk").ends(4).says("foreign(brand)");

    let next = specification()
        .replace("total >= 0)", "total > 0)")
        .replace(" foreign(brand) -> Brands", "")
        .replace("\"Total €\": Decimal(2)", "\"Total\": Decimal(3)");
    let before = shop.executable.clone();
    let mut shop = shop.upgraded(&next);
    run(&shop, "show").ends(1).says("check({!total}, total >= 0)").says("check({!total}, total > 0)");
    run(&shop, "migrate")
        .ends(1)
        .says("row 2 of Sales (\"Sales 2024\") breaks the rule `check({!total}, total > 0)`");

    let after = std::mem::replace(&mut shop.executable, before);
    run(&shop, "call cancel 2").ends(0);
    shop.executable = after;
    assert!(run(&shop, "migrate").ends(0).out.contains("drop   the rule foreign(brand) -> Brands"));
    run(&shop, "call sell Nobody 0").ends(4).says("total > 0");
    run(&shop, "call sell Nobody 1 --format csv").prints("id\n3\n");
    run(&shop, "call exact --format csv").prints("id\n1\n");
}
