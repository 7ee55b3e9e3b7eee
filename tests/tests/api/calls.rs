//! Calls, rows, errors, and the life of a net.

use std::sync::{Arc, Mutex};

use futures_lite::future::block_on;
use kdb_runtime::{ErrorKind, Id, Loc, Mset, Options};

kdb_macros::klaim_db! {
    pub mod shop;
    table Stock(item: String, count: Int)
    table Gate(n: Int)
    let
        /// Sells `n` of an item.
        pub sell(wanted: String, n: Int) -> (left: Int) =
            update(Stock@self, {!item, !count}, item = wanted, {count: count - n}).
            foreach(Stock@self, {!item, !count}, item = wanted, {}): emit(count)
        pub stock(item: String, n: Int) = insert((item, n), Stock@self).print("stocked", item, {n, 1})
        pub echo(i: Id, l: Loc, ns: Int mset, ss: String mset, is: Id mset, ls: Loc mset)
            -> (i: Id, l: Loc, ns: Int mset, ss: String mset, is: Id mset, ls: Loc mset) = emit(i, l, ns, ss, is, ls)
        pub secret -> (site: Loc) = foreach(Secrets@store, !site, true, {}): emit(site)
        pub upto(from: Int, to: Int) -> (n: Int) = if from <= to then emit(from).upto(from + 1, to)
        pub then_fail -> (n: Int) = emit(1).assert(1 = 2)
        pub spawn_failure = eval(assert(2 = 3))@self
        pub open_gate = insert((1), Gate@store)
    in store :: table Stock { ("boot", 5) } | table Gate {} | take(Gate@store, _, true).print("through")
    || (new vault) (vault :: nil || store :: table Secrets(Loc) { (vault) })
}

kdb_macros::klaim_db! { pub mod shops = "../examples/shops.kdb"; }

kdb_macros::klaim_db! {
    mod changed;
    store :: table Stock(item: String, count: Int, price: Int) {}
}

fn listening() -> (Options, Arc<Mutex<Vec<String>>>) {
    let lines = Arc::new(Mutex::new(Vec::new()));
    let (printed, faults) = (Arc::clone(&lines), Arc::clone(&lines));
    let options = Options::new()
        .on_print(move |values| {
            printed.lock().unwrap().push(values.iter().map(ToString::to_string).collect::<Vec<_>>().join(" "))
        })
        .on_fault(move |fault| faults.lock().unwrap().push(fault.message().to_owned()));
    (options, lines)
}

#[test]
fn async_and_blocking_calls_share_a_net_that_outlives_its_program() {
    fn is_send<T: Send>(future: T) -> T {
        future
    }
    let data = tempfile::tempdir().unwrap();
    let net = shop::Net::open(data.path()).unwrap();
    assert_eq!(block_on(is_send(shop::sell(&net, "boot", 2))).unwrap(), [shop::SellRow { left: 3 }]);
    let clone = net.clone();
    assert_eq!(
        std::thread::spawn(move || shop::blocking::sell(&clone, "boot", 1)).join().unwrap().unwrap()[0].left,
        2
    );
    assert_eq!(shop::Net::open(data.path()).unwrap_err().kind(), ErrorKind::Locked);

    let survivor = net.clone();
    drop(is_send(net.run()));
    block_on(is_send(net.close())).unwrap();
    assert_eq!(shop::blocking::sell(&survivor, "boot", 1).unwrap_err().kind(), ErrorKind::Stopped);
    assert_eq!(shop::blocking::sell(&shop::Net::open(data.path()).unwrap(), "boot", 0).unwrap()[0].left, 2);
    assert_eq!(changed::Net::open(data.path()).unwrap_err().kind(), ErrorKind::SchemaChanged);
    std::fs::write(data.path().join("stray.sqlite"), "not a database").unwrap();
    assert_eq!(shop::Net::open(data.path()).unwrap_err().kind(), ErrorKind::Storage);
}

#[test]
fn a_call_runs_where_it_is_told_to() {
    let (options, lines) = listening();
    let net = shop::Net::temporary_with(options).unwrap();
    let kiosk = block_on(net.add_locality("kiosk", Some("store"))).unwrap();
    assert_eq!(net.localities(), ["store", "kiosk"]);
    shop::blocking::stock(&net.at(&kiosk), "sock", 9).unwrap();
    assert_eq!(*lines.lock().unwrap(), ["stocked sock {1, 9}"]);
    assert_eq!(shop::blocking::sell(&net.at("kiosk"), "sock", 1).unwrap()[0].left, 8);
    assert_eq!(shop::blocking::sell(&net, "sock", 1).unwrap(), []);
    for refused in ["Kiosk", "kiosk", "../kiosk", ""] {
        assert_eq!(net.add_locality_blocking(refused, None).unwrap_err().kind(), ErrorKind::Refused);
    }
    assert_eq!(shop::blocking::sell(&net.at("nowhere"), "sock", 1).unwrap_err().kind(), ErrorKind::Refused);
}

#[test]
fn every_type_goes_in_borrowed_and_comes_out_owned() {
    let net = shop::Net::temporary().unwrap();
    let rows = shop::blocking::echo(
        &net,
        "Red",
        "store",
        &[3, i64::MIN, 3],
        &["b\0", "a"],
        &[Id::new("X")],
        &net.localities(),
    )
    .unwrap();
    let expected = shop::EchoRow {
        i: Id::new("Red"),
        l: Loc::new("store"),
        ns: Mset::from_iter([i64::MIN, 3, 3]),
        ss: ["a", "b\0"].map(String::from).into_iter().collect(),
        is: Mset::from_iter([Id::new("X")]),
        ls: Mset::from_iter([Loc::new("store")]),
    };
    assert_eq!(rows, [expected]);
    let json = r#"[{"i":"Red","l":"store","ns":[-9223372036854775808,3,3],"ss":["a","b\u0000"],"is":["X"],"ls":["store"]}]"#;
    assert_eq!(serde_json::to_string(&rows).unwrap(), json);
    assert_eq!(serde_json::from_str::<Vec<shop::EchoRow>>(json).unwrap(), rows);
}

#[test]
fn a_private_locality_can_come_out_but_not_go_in() {
    let net = shop::Net::temporary().unwrap();
    let vault = shop::blocking::secret(&net).unwrap().remove(0).site;
    assert_eq!(vault, "vault~1");
    let none: &[&str] = &[];
    let error = shop::blocking::echo(&net, "Red", "store", &[], none, none, &[&vault]).unwrap_err();
    assert_eq!(error.to_string(), r#"the parameter `ls`: there is no public locality "vault~1""#);
    assert_eq!(shop::blocking::sell(&net.at(vault), "boot", 1).unwrap_err().kind(), ErrorKind::Refused);
}

#[test]
fn a_fault_has_the_line_of_this_file_and_leaves_the_net_usable() {
    let net = shop::Net::temporary().unwrap();
    let fault = shop::blocking::sell(&net, "boot", i64::MIN).unwrap_err();
    let line =
        include_str!("calls.rs").lines().position(|line| line.contains("update(Stock@self")).unwrap() + 1;
    assert_eq!((fault.kind(), fault.line()), (ErrorKind::Fault, u32::try_from(line).ok()));
    assert!(
        fault.to_string().ends_with(&format!(
            "calls.rs:{line}: update(Stock@self, {{!item, !count}}, item = wanted, {{count: count - n}})"
        )),
        "{fault}"
    );
    assert_eq!(shop::blocking::sell(&net, "boot", 1).unwrap()[0].left, 4);
}

#[test]
fn the_fault_of_a_spawned_process_is_logged_and_listed() {
    let (options, lines) = listening();
    let net = shop::Net::temporary_with(options).unwrap();
    shop::blocking::spawn_failure(&net).unwrap();
    crate::eventually("the fault is logged", || *lines.lock().unwrap() == ["an assertion failed"]);
    assert_eq!(net.recent_faults().len(), 1);
}

#[test]
fn run_reports_a_deadlock_and_can_be_run_again() {
    let (options, lines) = listening();
    let net = shop::Net::temporary_with(options).unwrap();
    let deadlock = block_on(net.run()).unwrap_err();
    assert_eq!(deadlock.kind(), ErrorKind::Deadlock);
    assert!(deadlock.line().is_some() && deadlock.to_string().contains("a row of Gate@store"), "{deadlock}");
    shop::blocking::open_gate(&net).unwrap();
    net.run_blocking().unwrap();
    assert_eq!(*lines.lock().unwrap(), ["through"]);
}

#[test]
fn a_stream_gives_rows_as_they_come_and_then_its_fault() {
    let net = shop::Net::temporary().unwrap();
    let mut endless = shop::streaming::upto(&net, 1, i64::MAX).unwrap();
    assert_eq!(block_on(endless.next()).unwrap().unwrap().n, 1);
    // The stream is far from read, and holds nothing up.
    assert_eq!(shop::blocking::sell(&net, "boot", 1).unwrap()[0].left, 4);
    assert!(endless.blocking().map(|row| row.unwrap().n).take(5000).eq(2..5002));

    let items: Vec<_> = shop::streaming::then_fail(&net)
        .unwrap()
        .blocking()
        .map(|item| item.map_err(|fault| fault.kind()))
        .collect();
    assert_eq!(items, [Ok(shop::ThenFailRow { n: 1 }), Err(ErrorKind::Fault)]);
}

#[test]
fn a_specification_can_be_a_file() {
    let net = shops::Net::temporary().unwrap();
    assert_eq!(shops::blocking::sell(&net.at("south"), "boot", 2).unwrap()[0].left, 0);
    assert_eq!(shops::blocking::sell(&net.at("south"), "boot", 1).unwrap(), []);
    let report = shops::blocking::report(&net).unwrap();
    assert_eq!(
        report,
        [shops::ReportRow { shop: Loc::new("south"), item: "boot".into(), sold: 2, cents: 17800 }]
    );
    assert!(
        shops::blocking::restock(&net, "boot", 0, 1)
            .unwrap_err()
            .to_string()
            .contains("../examples/shops.kdb:")
    );
}

#[test]
fn blocking_calls_and_closing_work_inside_a_tokio_task() {
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
        let net = shop::Net::temporary().unwrap();
        // Far more operations on Tokio's channels and locks than it allows a task between two yields.
        assert_eq!(shop::streaming::upto(&net, 1, 5000).unwrap().blocking().count(), 5000);
        let names = net.add_localities((0..200).map(|n| format!("kiosk{n}")), Some("store")).await.unwrap();
        for name in names {
            shop::blocking::sell(&net.at(name), "boot", 1).unwrap();
        }
        net.close_blocking().unwrap();
    });
}

#[test]
fn a_fault_handler_that_panics_does_not_keep_the_net_from_closing() {
    let net = shop::Net::temporary_with(Options::new().on_fault(|_| panic!("the handler fails"))).unwrap();
    shop::blocking::spawn_failure(&net).unwrap();
    crate::eventually("the spawned process has failed", || !net.recent_faults().is_empty());
    net.close_blocking().unwrap();
}
