//! Importing a million typed rows, against `.import` in the `sqlite3` shell.

use std::fs::File;
use std::io::{BufWriter, Write as _};
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context as _, Result};
use jiff::{Span, civil};
use kdb_runtime::{ExportOptions, Format, ImportOptions};
use nix::sys::resource::{UsageWho, getrusage};
use rusqlite::Connection;

use crate::toolchain::output;
use crate::work::{Contender, Data, Round, Rounds, Setup, Target, Work, scattered, timed};

kdb_macros::klaim_db! { mod net = "specs/orders.kdb"; }

static DATA: Data = Data { name: "import", prepare };

pub static PLAIN: Work = Work {
    name: "import-plain",
    title: "Importing typed rows",
    unit: "file",
    data: &DATA,
    contenders: &[
        Contender { name: "csv", start: |setup| klaim(setup, "Orders", "stored.csv") },
        Contender { name: "as-typed", start: |setup| klaim(setup, "Orders", "typed.csv") },
        Contender { name: "json", start: |setup| klaim(setup, "Orders", "rows.json") },
        Contender { name: "shell", start: |setup| shell(setup, "Orders") },
    ],
    targets: &[
        Target { ours: "csv", peer: "shell", ratio: 1.0 },
        Target { ours: "as-typed", peer: "shell", ratio: 1.0 },
        Target { ours: "json", peer: "shell", ratio: 1.0 },
    ],
};

pub static INDEXED: Work = Work {
    name: "import-indexed",
    title: "Importing into a table with an index",
    unit: "file",
    data: &DATA,
    contenders: &[
        Contender { name: "csv", start: |setup| klaim(setup, "Indexed", "stored.csv") },
        Contender { name: "shell", start: |setup| shell(setup, "Indexed") },
    ],
    targets: &[Target { ours: "csv", peer: "shell", ratio: 1.0 }],
};

const ROWS: i64 = 1_000_000;

/// The same rows as SQLite stores them, which is all that the shell reads; as people type them; and as JSON.
fn prepare(setup: &Setup) -> Result<()> {
    let create = |name: &str| File::create(setup.folder.join(name)).map(BufWriter::new);
    let (mut stored, mut typed) = (create("stored.csv")?, create("typed.csv")?);
    writeln!(stored, "id,customer,day,sent,total,weight,paid,note")?;
    writeln!(typed, "ID;Customer;Day;Sent;Total (EUR);Weight;Paid?;Note")?;
    for id in 1..=ROWS * setup.scale {
        let (customer, cents, is_paid) = (scattered(id, 200_003), scattered(id + 1, 500_000), id % 3 > 0);
        let day = civil::date(2020, 1, 1) + Span::new().days(scattered(id + 2, 2000));
        let (clock, grams) = (format!("{:02}:{:02}", id % 24, id % 60), id % 977);
        let note = if id % 10 > 0 { "no remarks" } else { "\"leave at the door, \"\"gently\"\"\"" };
        let (whole, cents, paid) = (cents / 100, cents % 100, u8::from(is_paid));
        writeln!(
            stored,
            "{id},customer {customer},{day},{day} {clock}:00,{whole}.{cents:02},{grams}.5,{paid},{note}"
        )?;
        let (day, paid) = (day.strftime("%d/%m/%Y"), if is_paid { "yes" } else { "no" });
        let whole =
            if whole < 1000 { whole.to_string() } else { format!("{}.{:03}", whole / 1000, whole % 1000) };
        writeln!(
            typed,
            "{id};customer {customer};{day};{day} {clock};{whole},{cents:02} €;{grams},5;{paid};{note}"
        )?;
    }
    stored.flush().and(typed.flush())?;
    let folder = tempfile::tempdir_in(&setup.folder)?;
    let net = net::Net::open(folder.path())?;
    net.import_blocking(
        "Orders",
        "shop",
        File::open(setup.folder.join("stored.csv"))?,
        ImportOptions::new(),
    )?;
    net.export_blocking("Orders", "shop", create("rows.json")?, ExportOptions::new().format(Format::Json))?;
    Ok(net.close_blocking()?)
}

fn klaim(setup: &Setup, table: &'static str, file: &str) -> Result<Rounds> {
    let file = setup.folder.join(file);
    rounds(setup, table, move |folder| {
        let (elapsed, ()) = timed(|| {
            let net = net::Net::open(folder)?;
            net.import_blocking(table, "shop", File::open(&file)?, ImportOptions::new())?;
            Ok(net.close_blocking()?)
        })?;
        Ok((elapsed, None))
    })
}

/// An expert drops an index before a large import, and builds it again in the same transaction.
fn shell(setup: &Setup, table: &'static str) -> Result<Rounds> {
    let data = setup.folder.clone();
    rounds(setup, table, move |folder| {
        let database = folder.join("shop.sqlite");
        let sql = "SELECT ifnull(group_concat(format('DROP INDEX \"%w\";', name), ''), ''), ifnull(group_concat(sql || ';', ''), '')
                   FROM sqlite_schema WHERE type = 'index' AND tbl_name = ?1";
        let (drops, creates): (String, String) =
            Connection::open(&database)?.query_row(sql, [table], |row| row.try_into())?;
        let mut shell = Command::new("sqlite3");
        shell.current_dir(&data).arg("-bail").arg(database).args([
            format!("PRAGMA synchronous = FULL; BEGIN; {drops}"),
            format!(".import --csv --skip 1 stored.csv {table}"),
            format!("{creates} COMMIT"),
        ]);
        let (elapsed, _) = timed(|| output(&mut shell).context("this work needs the `sqlite3` shell"))?;
        Ok((elapsed, Some(getrusage(UsageWho::RUSAGE_CHILDREN)?.max_rss() as u64 * 1024)))
    })
}

/// `import` fills the table in a new data folder, and gives its time, and its memory if it is another process.
fn rounds(
    setup: &Setup,
    table: &'static str,
    import: impl Fn(&Path) -> Result<(Duration, Option<u64>)> + 'static,
) -> Result<Rounds> {
    let data = setup.folder.clone();
    Ok(Box::new(move || {
        let folder = tempfile::tempdir_in(&data)?;
        net::Net::open(folder.path())?.close_blocking()?;
        let (elapsed, peak_bytes) = import(folder.path())?;
        let sql = format!(
            "SELECT format('%d %d %d %d %d %d %d %d', count(*), sum(length(customer)), sum(unixepoch(day)), sum(unixepoch(sent)),
                sum(CAST(round(total * 100) AS INTEGER)), sum(weight), sum(paid), sum(length(note))) FROM {table}"
        );
        let summary: String =
            Connection::open(folder.path().join("shop.sqlite"))?.query_row(&sql, [], |row| row.get(0))?;
        Ok(Round { peak_bytes, ..Round::new(elapsed, 1, [summary]) })
    }))
}
