//! Import, export, removal and migration on a net that an application has open.

use std::io::{self, Read};
use std::sync::mpsc;

use futures_lite::future::{block_on, poll_once, zip};
use kdb_runtime::{ErrorKind, ExportOptions, Format, ImportOptions, Migration};
use tempfile::TempDir;

use super::many_rows;
use crate::support::eventually;

kdb_macros::klaim_db! {
    mod shop;
    table Stock(item: String, in_stock: Int, note: String)
    table Arrived(n: Int)
    let
      pub add(item: String) = insert((item, 1, ""), Stock@self)
      pub claim(wanted: String) -> (n: Int) =
        insert((1), Arrived@north).take(Stock@self, {!item, !in_stock}, item = wanted).emit(in_stock)
      pub rows -> (n: Int) = aggr(Stock@self, {}, true, count(), !n).emit(n)
    in north :: table Stock {} | table Arrived {} | take(Stock@north, {!item}, item = "awaited")
}

kdb_macros::klaim_db! {
    mod later;
    table Stock(count: Int, item: String, cents: Int)
    north :: table Stock {}
}

fn exported<S>(net: &kdb_runtime::Net<S>, table: &str, at: &str) -> String {
    String::from_utf8(net.export_blocking(table, at, Vec::new(), ExportOptions::new()).unwrap()).unwrap()
}

/// Waits until a `claim` has begun, whose first step only the clock commits.
fn await_claim(net: &shop::Net) {
    eventually("the claim has begun", || exported(net, "Arrived", "north") != "n\n");
}

fn sendable<F: Future + Send>(future: F) -> F {
    future
}

/// A source that calls a function when its text has been read, and ends as that says.
fn ending_in<F: FnMut() -> io::Result<usize> + Send + 'static>(text: String, end: F) -> impl Read + Send {
    struct End<F>(F);
    impl<F: FnMut() -> io::Result<usize>> Read for End<F> {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            self.0()
        }
    }
    io::Cursor::new(text).chain(End(end))
}

#[test]
fn an_import_wakes_those_that_wait_for_its_rows() {
    let net = shop::Net::temporary().unwrap();
    let mut claim = Box::pin(shop::claim(&net, "boot"));
    assert!(block_on(poll_once(&mut claim)).is_none());
    await_claim(&net);
    let import = net.import("Stock", "north", &b"sock;2;\nboot;7;\n"[..], ImportOptions::new());
    let (imported, claimed) = block_on(zip(sendable(import), claim));
    assert_eq!((imported.unwrap().rows, claimed.unwrap()[0].n), (2, 7));
    let export = net.export("Stock", "north", Vec::new(), ExportOptions::new().format(Format::JsonLines));
    assert_eq!(
        block_on(sendable(export)).unwrap(),
        b"{\"item\": \"sock\", \"in_stock\": 2, \"note\": \"\"}\n"
    );
}

#[test]
fn a_failed_import_undoes_nothing_but_itself() {
    let net = shop::Net::temporary().unwrap();
    std::thread::scope(|threads| {
        threads.spawn(|| (0..500).for_each(|_| shop::blocking::add(&net, "boot").unwrap()));
        let ends: [fn() -> io::Result<usize>; 2] =
            [|| Err(io::ErrorKind::ConnectionReset.into()), || panic!("the application's reader has a bug")];
        for end in ends {
            let import = net.import(
                "Stock",
                "north",
                ending_in(many_rows(20_000), end),
                ImportOptions::new().replace(true),
            );
            assert_eq!(block_on(import).unwrap_err().kind(), ErrorKind::Refused);
        }
        for _ in 0..50 {
            let refusal =
                net.import_blocking("Stock", "north", &b"sock,2,\nsock,x,"[..], ImportOptions::new());
            assert!(refusal.unwrap_err().message().starts_with("line 2, column 2"));
        }
    });
    assert_eq!(
        exported(&net, "Stock", "north"),
        format!("item,in_stock,note\n{}", "boot,1,\"\"\n".repeat(500))
    );
}

#[test]
fn nobody_sees_an_import_before_it_is_whole() {
    let net = shop::Net::temporary().unwrap();
    let ((reached, at_end), (proceed, may_proceed)) = (mpsc::channel(), mpsc::channel::<()>());
    let source = ending_in(many_rows(50_000) + "awaited,0,\n", move || {
        _ = reached.send(());
        _ = may_proceed.recv();
        Ok(0)
    });
    std::thread::scope(|threads| {
        threads.spawn(|| net.import_blocking("Stock", "north", source, ImportOptions::new()).unwrap());
        at_end.recv().unwrap();
        assert_eq!(exported(&net, "Stock", "north"), "item,in_stock,note\n");
        let run = threads.spawn(|| net.run_blocking());
        drop(proceed);
        run.join().unwrap().unwrap();
    });
    assert_eq!(shop::blocking::rows(&net).unwrap()[0].n, 50_000);
}

#[test]
fn a_writer_that_fails_ends_the_export() {
    let net = shop::Net::temporary().unwrap();
    let error = net.export_blocking("Stock", "north", &mut [0_u8; 4][..], ExportOptions::new()).unwrap_err();
    assert!(error.message().starts_with("cannot write the export"), "{error}");
}

/// A writer that calls a function at each write.
struct Calling<F>(F);

impl<F: FnMut()> io::Write for Calling<F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0();
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn a_writer_that_panics_costs_the_net_no_thread() {
    let net = shop::Net::temporary().unwrap();
    for _ in 0..300 {
        let failing = Calling(|| std::panic::resume_unwind(Box::new(7_u8)));
        let export = net.export("Stock", "north", failing, ExportOptions::new());
        let panic = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| block_on(export).is_ok()));
        assert_eq!(panic.unwrap_err().downcast_ref(), Some(&7_u8));
    }
    assert!(block_on(net.export("Stock", "north", Vec::new(), ExportOptions::new())).is_ok());
}

#[test]
fn a_file_does_not_move_under_an_export() {
    let net = shop::Net::temporary().unwrap();
    net.add_locality_blocking("kiosk", Some("north")).unwrap();
    let mut removal = Box::pin(net.remove_locality("kiosk"));
    let meanwhile = Calling(|| {
        for _ in 0..20 {
            assert!(block_on(poll_once(&mut removal)).is_none());
            std::thread::sleep(std::time::Duration::from_millis(5));
        }
    });
    net.export_blocking("Stock", "kiosk", meanwhile, ExportOptions::new()).map(drop).unwrap();
    assert!(block_on(removal).unwrap().exists());
}

#[test]
fn a_waiter_outlasts_the_removal_of_its_locality() {
    let net = shop::Net::temporary().unwrap();
    let kiosk = net.at(net.add_locality_blocking("kiosk", Some("north")).unwrap());
    shop::blocking::add(&kiosk, "sock").unwrap();
    let mut claim = Box::pin(shop::claim(&kiosk, "boot"));
    assert!(block_on(poll_once(&mut claim)).is_none());
    await_claim(&net);

    let kept = block_on(sendable(net.remove_locality("kiosk"))).unwrap();
    let item =
        rusqlite::Connection::open(kept).unwrap().query_row("SELECT item FROM Stock", [], |row| row.get(0));
    assert_eq!(item, Ok("sock".to_owned()));
    assert_eq!(net.localities(), ["north"]);
    assert_eq!(shop::blocking::add(&kiosk, "sock").unwrap_err().kind(), ErrorKind::Refused);
    assert_eq!(net.remove_locality_blocking("kiosk").unwrap_err().kind(), ErrorKind::Refused);

    net.add_locality_blocking("kiosk", Some("north")).unwrap();
    net.import_blocking("Stock", "kiosk", &b"boot,3,"[..], ImportOptions::new()).unwrap();
    assert_eq!(block_on(claim).unwrap()[0].n, 3);
    assert_eq!(shop::blocking::rows(&kiosk).unwrap()[0].n, 0);
}

#[test]
fn an_application_migrates_its_folder_before_it_opens_it() {
    let folder = TempDir::new().unwrap();
    let net = shop::Net::open(&folder).unwrap();
    shop::blocking::add(&net, "boot").unwrap();
    let migration = Migration::new()
        .rename("Stock", "in_stock", "count")
        .drop_column("Stock", "note")
        .default_value("Stock", "cents", "950");
    assert_eq!(later::Net::migrate(&folder, &migration).unwrap_err().kind(), ErrorKind::Locked);
    assert!(!later::Net::migrate(&folder, &migration.clone().dry_run(true)).unwrap().is_empty());
    net.close_blocking().unwrap();

    let refusal = later::Net::open(&folder).unwrap_err();
    assert!(refusal.kind() == ErrorKind::SchemaChanged && refusal.message().contains("`Net::migrate`"));
    assert_eq!(later::Net::migrate(&folder, &Migration::new()).unwrap_err().kind(), ErrorKind::SchemaChanged);
    assert!(
        later::Net::migrate(&folder, &migration).unwrap().to_string().contains("rename in_stock to count")
    );
    assert!(later::Net::migrate(&folder, &migration).unwrap().is_empty());
    assert_eq!(
        exported(&later::Net::open(&folder).unwrap(), "Stock", "north"),
        "count,item,cents\n1,boot,950\n"
    );
}
