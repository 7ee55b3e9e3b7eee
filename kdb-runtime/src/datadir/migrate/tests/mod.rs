mod columns;
mod model;
mod names;
mod objects;
mod random;
mod unfinished;

use std::path::Path;

use super::migrate;
use super::plan::MigrationPlan;
use super::request::Migration;
use crate::datadir::folder::Folder;
use crate::datadir::startup;
use crate::error::Result;
use crate::spec::{Column, ColumnDefault, Locality, Rule, Spec, Table};
use crate::store::Durability;
use crate::store::catalogue::{format, tables};
use crate::store::testing::{File, INT, OPTIONAL_INT, TEXT, settings, table};
use crate::value::{Base, Type};

const CENTS: Base = Base::Decimal(2);
const ID: Column = Column::new("id", INT).with_default(ColumnDefault::Auto);
const KEY: Rule = Rule::Key(&[0]);

macro_rules! spec {
    ($($table:expr),*) => {{
        static SPEC: Spec = Spec { tables: &[$($table),*], ..Spec::EMPTY };
        &SPEC
    }};
}

fn leak<T>(items: impl IntoIterator<Item = T>) -> &'static [T] {
    Vec::from_iter(items).leak()
}

/// Reads tables such as `T(id: Int = auto, a: String? = "x") key(id) unique(a) index(a) check(id)`, with `;` between
/// them. That `check` says that the column is not negative.
fn declared(text: &str) -> &'static Spec {
    let table = |text: &'static str| {
        let mut parts = text.split(')').filter_map(|part| part.trim().split_once('('));
        let (name, columns) = parts.next().unwrap();
        let columns = leak(columns.split(", ").map(|column| {
            let (name, rest) = column.split_once(": ").unwrap();
            let (ty, default) = rest.split_once(" = ").unzip();
            let ty = ty.unwrap_or(rest).replace("Cents", "Decimal(2)");
            let default = default.map(|default| match default {
                "auto" => ColumnDefault::Auto,
                "now" => ColumnDefault::Now,
                "uuid" => ColumnDefault::Uuid,
                json => ColumnDefault::Constant(json),
            });
            Column { default, ..Column::new(name, Type::parse(&ty).unwrap()) }
        }));
        let (mut rules, mut indexes) = (Vec::new(), Vec::new());
        for (kind, list) in parts {
            let position = |name| columns.iter().position(|column| column.name == name).unwrap();
            let at = leak(list.split(", ").map(position));
            match kind {
                "key" => rules.push(Rule::Key(at)),
                "unique" => rules.push(Rule::Unique(at)),
                "index" => indexes.push(at),
                _ => rules.push(Rule::Check {
                    text: format!("check({{!{list}}}, {list} >= 0)").leak(),
                    sql: format!("NEW.\"{list}\" >= 0").leak(),
                }),
            }
        }
        Table { indexes: leak(indexes), ..table(name, columns, leak(rules)) }
    };
    Box::leak(Box::new(Spec { tables: leak(text.to_owned().leak().split(';').map(table)), ..Spec::EMPTY }))
}

/// A file of the runtime's own with these tables, on which another client has run `sql`.
fn created(tables: &str, sql: &str) -> File {
    let file = File::created(declared(tables));
    file.run(sql);
    file
}

/// Adds a locality to the folder of `file`.
fn beside(file: &File, name: &str, tables: &str, sql: &str) -> rusqlite::Connection {
    let (spec, path) = (declared(tables), file.folder.path().join(format!("{name}.sqlite")));
    let empty: Vec<_> = (0..spec.tables.len()).map(|table| (table, "[]")).collect();
    format::create(&path, &settings(spec), |store| tables::give(store, &empty)).unwrap();
    let client = rusqlite::Connection::open(path).unwrap();
    client.execute_batch(sql).unwrap();
    client
}

/// Migrates, and checks that the file is sound and that a second run does nothing.
#[track_caller]
fn change(file: &File, tables: &str, migration: Migration) -> String {
    let spec = declared(tables);
    let plan = to(spec, file, &migration).unwrap_or_else(|error| panic!("{error}")).to_string();
    assert_eq!([file.show("PRAGMA integrity_check"), file.show("PRAGMA foreign_key_check")], ["'ok'", ""]);
    assert!(to(spec, file, &migration).unwrap().is_empty());
    plan
}

static OLD: Spec = Spec {
    tables: &[table("Items", &[ID, Column::new("price", INT), Column::new("tag", TEXT)], &[KEY])],
    ..Spec::EMPTY
};

const ROWS: &str = "INSERT INTO Items (id, price, tag) VALUES (1, 5, 'a'), (2, 7, 'a'), (9, 0, '');
                    DELETE FROM Items WHERE id = 9;";
const CHILD: &str =
    "CREATE TABLE child (item REFERENCES Items ON DELETE CASCADE); INSERT INTO child VALUES (1);";

fn own(more: &str) -> File {
    let file = File::created(&OLD);
    file.run(&format!("{ROWS}{more}"));
    file
}

fn adopted(more: &str) -> File {
    let definition =
        "CREATE TABLE Items (extra DEFAULT 'x', tag TEXT NOT NULL, price INT CHECK (price < 100),
                      id INTEGER PRIMARY KEY AUTOINCREMENT);";
    File::adopted(&OLD, &format!("{definition}{ROWS}{more}")).unwrap()
}

fn to(spec: &'static Spec, file: &File, migration: &Migration) -> Result<MigrationPlan> {
    migrate(spec, file.folder.path(), migration, Durability::Normal, &|_, _| {})
}

/// What a program does when it starts.
fn start(folder: &Path, spec: &'static Spec) -> Result<()> {
    startup::prepare(&Folder::lock(folder, settings(spec))?).map(drop)
}

#[track_caller]
fn assert_refused(spec: &'static Spec, file: &File, migration: Migration, part: &str) {
    let everything = || std::fs::read(file.path()).unwrap();
    let before = everything();
    for is_dry_run in [true, false] {
        let error = to(spec, file, &migration.clone().dry_run(is_dry_run)).unwrap_err();
        assert!(error.message().contains(part), "{error}");
    }
    assert!(everything() == before);
}

#[test]
fn widening_new_columns_and_new_names_need_no_flag_and_lose_nothing() {
    let new = spec!(Table {
        sql_name: "All Items",
        ..table(
            "Items",
            &[
                ID,
                Column::new("price", Type::One(CENTS)).stored_as("Unit Price"),
                Column::new("tag", Type::Optional(Base::String)),
                Column::new("note", OPTIONAL_INT),
                Column::new("mark", TEXT).with_default(ColumnDefault::Constant(r#""'\u0000""#)),
            ],
            &[KEY, Rule::Unique(&[1])]
        )
    });
    for file in [own(""), adopted(CHILD)] {
        let plan = to(new, &file, &Migration::new()).unwrap().to_string();
        assert!(plan.contains("widen  price from Int to Decimal(2)"));
        assert!(plan.contains("add    the rule unique(price)"));
        let rows = "SELECT id, \"Unit Price\" * 1.0, tag, note, hex(mark) FROM \"All Items\"";
        assert_eq!(file.show(rows), "1,5.0,'a',NULL,'2700';2,7.0,'a',NULL,'2700'");
        assert_eq!(file.show("SELECT * FROM _kdb_auto"), "'All Items',9");
        let insert =
            |price| file.client().execute("INSERT INTO \"All Items\" (\"Unit Price\") VALUES (?1)", [price]);
        assert!(insert(1.5).is_ok() && insert(5.0).is_err());
        assert!(to(new, &file, &Migration::new()).unwrap().is_empty());
    }
}

#[test]
fn what_the_specification_does_not_declare_stays() {
    let new = spec!(table("Items", &[ID, Column::new("price", OPTIONAL_INT)], &[KEY]));
    let objects = format!(
        "{CHILD} CREATE INDEX mine ON Items (price); CREATE TABLE log (n);
         CREATE TRIGGER logs AFTER INSERT ON Items BEGIN INSERT INTO log VALUES (NEW.price); END;"
    );
    let drop_tag = || Migration::new().drop_column("Items", "tag");
    for file in [own(&objects), adopted(&objects)] {
        file.run("CREATE INDEX by_tag ON Items (tag)");
        assert_refused(new, &file, drop_tag(), "by_tag");
        file.run("DROP INDEX by_tag");
        to(new, &file, &drop_tag()).unwrap();
        assert_eq!(file.show("SELECT * FROM child"), "1");
        file.run("INSERT INTO Items (price) VALUES (3); DELETE FROM Items WHERE id = 1");
        let left =
            ["SELECT * FROM log", "SELECT * FROM child", "SELECT name FROM pragma_index_list('Items')"];
        assert_eq!(left.map(|sql| file.show(sql)), ["3", "", "'mine'"]);
    }
}

#[test]
fn rows_that_would_not_fit_stop_it_before_anything_changes() {
    const COLUMNS: &[Column] = OLD.tables[0].columns;
    const CHECK: Rule = Rule::Check { text: "check({!price}, price < 6)", sql: "NEW.\"price\" < 6" };
    const FINE: &[Column] =
        &[ID, Column::new("price", Type::One(Base::Decimal(15))), Column::new("tag", TEXT)];
    for file in [own(""), adopted("")] {
        let refused = |spec, part| assert_refused(spec, &file, Migration::new(), part);
        let unique = spec!(table("Items", COLUMNS, &[KEY, Rule::Unique(&[2])]));
        refused(unique, "row 2 of Items breaks the rule `unique(tag)`");
        refused(spec!(table("Items", COLUMNS, &[KEY, CHECK])), "row 2 of Items breaks the rule `check(");
        let fine = spec!(table("Items", FINE, &[KEY]));
        refused(fine, "row 1 of Items (id = 1), column `price`: 5 has too many digits");
    }
}

#[test]
fn a_new_foreign_may_refer_to_a_table_that_arrives_with_it_and_may_be_dropped_again() {
    const TABLES: &[Table] = &[
        table("Items", OLD.tables[0].columns, &[KEY, Rule::Foreign { columns: &[2], table: 1 }]),
        table("Tags", &[Column::new("tag", TEXT)], &[KEY]),
    ];
    let with_tags = |rows| {
        let localities = leak([Locality { name: "l", tables: leak([(1, rows)]) }]);
        &*Box::leak(Box::new(Spec { tables: TABLES, localities, ..Spec::EMPTY }))
    };
    let (without_row, with_row) = (with_tags(r#"[["b"]]"#), with_tags(r#"[["a"]]"#));
    for file in [own(""), adopted("")] {
        assert_refused(without_row, &file, Migration::new(), "`foreign(tag) -> Tags`, with tag = \"a\"");
        to(with_row, &file, &Migration::new()).unwrap();
        assert_eq!(file.show("SELECT * FROM Tags"), "'a'");
        let plan = to(&OLD, &file, &Migration::new()).unwrap().to_string();
        assert!(plan.contains("drop   the rule foreign(tag)"));
    }
}

#[test]
fn a_table_of_format_1_gains_keys_and_wider_multisets() {
    let old = spec!(table("T", &[Column::new("sizes", Type::Mset(Base::Int))], &[]));
    const TOKEN: Column = Column::new("token", TEXT).with_default(ColumnDefault::Uuid);
    let new =
        spec!(table("T", &[ID, TOKEN, Column::new("sizes", Type::Mset(CENTS))], &[KEY, Rule::Unique(&[1])]));
    let file = File::created(old);
    file.run("INSERT INTO T VALUES ('[9,40]'), ('[]'), ('[10000000000000]')");
    let part = "row 3 of T, column `sizes`: 10000000000000 has too many digits";
    assert_refused(new, &file, Migration::new(), part);
    file.run("DELETE FROM T WHERE _rowid_ = 3");
    assert_eq!(file.show("PRAGMA user_version"), "1");
    to(new, &file, &Migration::new()).unwrap();
    file.run("INSERT INTO T (sizes) VALUES ('[]')");
    let rows = file.show("SELECT id, length(token), sizes FROM T");
    assert_eq!(rows, r#"1,36,'["9.00","40.00"]';2,36,'[]';3,36,'[]'"#);
    assert_eq!(file.show("PRAGMA user_version"), "2");
}

#[test]
fn a_table_keeps_its_rows_under_a_new_name_if_its_name_in_sql_stays() {
    let new = spec!(Table { sql_name: "Items", ..table("Goods", OLD.tables[0].columns, &[KEY]) });
    for file in [own(""), adopted("")] {
        to(new, &file, &Migration::new()).unwrap();
        assert_eq!(file.show("SELECT name FROM _kdb_tables"), "'Goods'");
        assert_eq!(file.show("SELECT id FROM Items"), "1;2");
    }
}

#[test]
fn a_column_may_be_called_true() {
    const COLUMNS: &[Column] = &[Column::new("true", INT), Column::new("FALSE", INT)];
    const CHECK: Rule = Rule::Check { text: "check((!a, !b), a <= b)", sql: r#"NEW."true" <= NEW."FALSE""# };
    let new = spec!(table("T", COLUMNS, &[KEY, Rule::Foreign { columns: &[1], table: 0 }, CHECK]));
    let file = File::created(spec!(table("T", COLUMNS, &[])));
    file.run("INSERT INTO T VALUES (1, 2), (2, 2), (3, 1)");
    let part = "row 3 of T breaks the rule `check((!a, !b), a <= b)`, with true = 3";
    assert_refused(new, &file, Migration::new(), part);
    file.run("DELETE FROM T WHERE _rowid_ = 3");
    to(new, &file, &Migration::new()).unwrap();
    assert_eq!(file.show("SELECT * FROM T"), "1,2;2,2");
}
