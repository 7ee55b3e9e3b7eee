//! New names for tables and columns.

use super::*;

#[test]
fn columns_may_take_each_others_names_once() {
    let table = "T(a: Int, b: Int, c: Int) unique(a)";
    let file = created(table, "insert into T values (1, 2, 3), (4, 2, 6); create view v as select a from T");
    let swap = Migration::new().rename("T", "a", "b").rename("T", "b", "a");
    assert_refused(declared(table), &file, swap, "row 2 of T breaks the rule `unique(a)`");
    let cycle = || Migration::new().rename("T", "a", "b").rename("T", "b", "c").rename("T", "c", "a");
    change(&file, table, cycle());
    assert_eq!([file.show("SELECT * FROM T"), file.show("SELECT * FROM v")], ["3,1,2;6,4,2", "1;4"]);
    // An application may give the same migration at every start, and have added a locality since.
    let later = beside(&file, "later", table, "insert into T values (7, 8, 9)");
    assert!(change(&file, table, cycle()).contains("delete `kdb.migrated` to apply them again"));
    assert_eq!(later.query_one("SELECT a FROM T", [], |row| row.get(0)), Ok(7));
}

#[test]
fn tables_may_take_each_others_names_once() {
    let tables = "A(id: Int = auto) key(id); B(id: Int = auto) key(id)";
    let file = created(
        tables,
        "insert into A values (1), (9); delete from A where id = 9; insert into B values (2); create view v as select * from A",
    );
    change(&file, tables, Migration::new().rename_table("A", "B").rename_table("B", "A"));
    let shown = ["SELECT * FROM A", "SELECT * FROM B", "SELECT * FROM v", "SELECT * FROM _kdb_auto"];
    assert_eq!(shown.map(|sql| file.show(sql)), ["2", "1", "1", "'A',0;'B',9"]);
}

#[test]
fn an_earlier_program_may_swap_its_tables_back() {
    let (old, swap) =
        ("A(n: Int); B(s: String)", || Migration::new().rename_table("A", "B").rename_table("B", "A"));
    let file = created(old, "insert into A values (1); insert into B values ('x')");
    change(&file, "B(n: Int); A(s: String)", swap());
    change(&file, old, swap());
    assert_eq!(file.show("SELECT * FROM A, B"), "1,'x'");
}

fn at_l(tables: &str, rows: &[&'static str]) -> &'static Spec {
    let localities = leak([Locality { name: "l", tables: leak(rows.iter().copied().enumerate()) }]);
    Box::leak(Box::new(Spec { tables: declared(tables).tables, localities, ..Spec::EMPTY }))
}

#[test]
fn a_renamed_table_is_not_given_again_and_its_old_name_is() {
    let file = created(
        "Old(n: Int); Gone(n: Int)",
        "insert into Old values (1); drop table Gone; delete from _kdb_tables where name = 'Gone'",
    );
    let spec = at_l("New(n: Int); Old(n: Int); Still(n: Int)", &["[[7]]", "[[8]]", "[[9]]"]);
    let migration = Migration::new().rename_table("Old", "New").rename_table("Gone", "Still");
    for _ in 0..2 {
        to(spec, &file, &migration).unwrap();
        let shown = ["SELECT * FROM New", "SELECT * FROM Old", "SELECT name FROM _kdb_tables"];
        assert_eq!(shown.map(|sql| file.show(sql)), ["1", "8", "'New';'Old'"]);
    }
}

#[test]
fn a_table_that_the_new_program_has_already_created_gives_way_unless_it_was_written() {
    let (file, spec) =
        (created("Old(n: Int)", "insert into Old values (1)"), at_l("New(n: Int)", &["[[7]]"]));
    let plan = to(spec, &file, &Migration::new().dry_run(true)).unwrap().to_string();
    assert!(plan.contains("whose rows `--rename-table Old=New` would give it"), "{plan}");
    let part = "no locality has a table \"Odl\"";
    assert_refused(spec, &file, Migration::new().rename_table("Odl", "New"), part);
    start(file.folder.path(), spec).unwrap();
    file.run("insert into New values (7)");
    let migration = Migration::new().rename_table("Old", "New");
    assert_refused(spec, &file, migration.clone(), "has rows of its own");
    file.run("delete from New where rowid = 2");
    to(spec, &file, &migration).unwrap();
    assert_eq!([file.show("SELECT * FROM New"), file.show("SELECT name FROM _kdb_tables")], ["1", "'New'"]);
}

#[test]
fn a_refusal_points_to_a_table_that_seems_renamed() {
    let file = created("Old(a: Int, b: Int, c: Int); T(n: Int)", "");
    let (spec, hint) = (at_l("New(a: Int, b: Int); T(m: Int)", &["[]", "[]"]), "`--rename-table Old=New`");
    assert_refused(spec, &file, Migration::new(), hint);
    let refusal = start(file.folder.path(), spec).unwrap_err();
    assert!(refusal.message().contains(hint), "{refusal}");
}

#[test]
fn a_column_may_have_a_name_of_the_row_id() {
    let file = created(
        "T(oid: Int, a: String, rowid: Int) index(oid)",
        "insert into T values (5, 'oid', 6); create index mine on T(oid, a)",
    );
    let migration =
        Migration::new().rename("T", "oid", "id").rename("T", "a", "oid").drop_column("T", "rowid");
    change(&file, "T(id: Int, oid: String) index(oid)", migration);
    change(&file, "T(id: Int, oid: String, rowid: Int = 3)", Migration::new());
    assert_eq!(file.show("SELECT _rowid_, id, oid, rowid FROM T"), "1,5,'oid',3");
    assert_eq!(file.show("SELECT name FROM pragma_index_info('mine')"), "'id';'oid'");
}
