//! Real data: import, export, added localities, migration, crashes and failing disks.

mod accidents;
mod adopt;
mod adopt_api;
mod api;
mod crashes;
mod export;
mod failing_files;
mod format;
mod import;
mod import_refusals;
mod infer;
mod localities;
mod migration;
mod spreadsheets;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value as Json;

use crate::support::{Program, Ran};

const SHOP: &str = r#"
table Stock(item: String, in_stock: Int, note: String)
table Kinds(tags: String mset, sizes: Int mset, brand: Id, site: Loc)
table Names(name: String)
table Pairs(name: String, city: String)
table Sites(site: Loc)
table Secrets(site: Loc)
let
  pub find(wanted: String) -> (n: Int) =
    foreach(Stock@self, {!item, !in_stock}, item = wanted, {}): emit(in_stock)
  pub names -> (name: String) = foreach(Names@north, {!name}, true, {}): emit(name)
  pub forget_names = drop(Names@self)
  pub stock_all(n: Int) = foreach(Sites@north, {!site}, true, {}): insert(("boot", n, ""), Stock@site)
  pub count_all -> (n: Int) =
    foreach(Sites@north, {!site}, true, {}): aggr(Stock@site, {!in_stock}, true, sum(in_stock), !n).emit(n)
in (new vault) (
     north :: table Stock { ("clog", 1, "first") } | table Kinds {} | table Names {} | table Pairs {}
            | table Sites {} | table Secrets { (vault) }
  || south :: table Stock { ("mule", 2, "") }
  || vault :: table Stock { ("gold", 3, "hidden") }
)
"#;

/// Renames, drops, adds and reorders columns of `SHOP`, adds a table, and no longer names others.
const SHOP_2: &str = r#"
table Stock(count: Int, item: String, sizes: Int mset)
table Pairs(city: String, name: String)
table Offers(percent: Int)
let pub find(wanted: String) -> (n: Int) = foreach(Stock@self, {!item, !count}, item = wanted, {}): emit(count)
in north :: table Stock {} | table Pairs {} | table Offers { (10) } || south :: table Stock {}
"#;

/// The flags that take `SHOP` to `SHOP_2`.
const MIGRATE: [&str; 7] = [
    "migrate",
    "--rename",
    "Stock.in_stock=count",
    "--drop",
    "Stock.note",
    "--default",
    "Stock.sizes=[40,38]",
];

/// `arguments`, on the folder `data`.
fn on_data<'a>(arguments: &[&'a str]) -> Vec<&'a str> {
    [arguments, &["--data", "data"]].concat()
}

impl Program {
    fn data(&self, arguments: &[&str]) -> Ran {
        self.run(&on_data(arguments))
    }

    /// Imports `content` from a file whose name says nothing of its format.
    fn import(&self, place: &str, content: impl AsRef<[u8]>, flags: &[&str]) -> Ran {
        fs::write(self.path("input"), content).unwrap();
        self.data(&[&["import", place, "input"], flags].concat())
    }

    /// A table's rows as any SQLite client reads them, oldest first.
    fn stored(&self, table: &str, locality: &str) -> Json {
        let database = self.database(locality);
        let mut query = database.prepare(&format!("SELECT * FROM {table} ORDER BY _rowid_")).unwrap();
        let width = query.column_count();
        let cell = |row: &rusqlite::Row<'_>, index| {
            row.get::<_, i64>(index).map(Json::from).or_else(|_| row.get::<_, String>(index).map(Json::from))
        };
        let rows =
            query.query_map([], |row| (0..width).map(|index| cell(row, index)).collect::<Result<Json, _>>());
        rows.unwrap().map(Result::unwrap).collect()
    }

    /// The stored localities, by name.
    fn localities(&self) -> Vec<String> {
        let files = contents(&self.path("data")).into_keys();
        files.filter_map(|file| Some(file.to_str()?.strip_suffix(".sqlite")?.to_owned())).collect()
    }

    #[track_caller]
    fn assert_intact(&self) {
        for locality in self.localities() {
            let verdict: String =
                self.database(&locality).query_row("PRAGMA integrity_check", [], |row| row.get(0)).unwrap();
            assert_eq!(verdict, "ok", "{locality}");
        }
    }
}

/// Each file directly in a folder, with its bytes. No connection may be open on any of them.
fn contents(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = folder.read_dir().into_iter().flatten().map(|entry| entry.unwrap().path());
    paths
        .filter(|path| path.is_file())
        .map(|path| (path.file_name().unwrap().into(), fs::read(path).unwrap()))
        .collect()
}

/// Makes `folder` hold just `files`.
fn restore(folder: &Path, files: &BTreeMap<PathBuf, Vec<u8>>) {
    _ = fs::remove_dir_all(folder);
    fs::create_dir(folder).unwrap();
    files.iter().for_each(|(name, bytes)| fs::write(folder.join(name), bytes).unwrap());
}

/// CSV for `Stock`, with the counts 1 to `rows`, and items in no order.
fn many_rows(rows: u64) -> String {
    let row = |n: u64| format!("item {},{n},a note on row {n}\n", n * 7919 % 100_003);
    std::iter::once("item,in_stock,note\n".to_owned()).chain((1..=rows).map(row)).collect()
}

fn numbered(stem: &str, how_many: usize) -> Vec<String> {
    (0..how_many).map(|n| format!("{stem}{n:04}")).collect()
}

/// The arguments that add `names` like `north`.
fn adding(names: &[String]) -> Vec<&str> {
    ["add-locality", "--like", "north"].into_iter().chain(names.iter().map(String::as_str)).collect()
}
