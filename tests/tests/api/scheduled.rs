//! Stored calls through the macro and the Rust API, also after the program has changed.

use kdb_runtime::{Decimal, ErrorKind, Migration, Options, Timestamp};

use super::eventually;

kdb_macros::klaim_db! {
    mod old;
    table Log(text: String)
    let
        kept(n: Int, price: Decimal(2), at: Loc, rows: table(text: String?, data: Bytes)) =
            foreach(rows, {!text, !data}): insert((string(n * price) ++ (text ?? "-") ++ string(data)), Log@at)
        retyped(n: Int) = insert((string(n)), Log@self)
        gone = insert(("gone"), Log@self)
        pub plan(price: Decimal(2), rows: table(text: String?, data: Bytes), due: Time) = atomic(
            schedule(kept(3, price, b, rows), due)@a.schedule(retyped(1), due)@b.schedule(gone, due)@a
        )
    in a :: table * || b :: table *
}

kdb_macros::klaim_db! {
    mod new;
    table Log(text: String)
    let
        kept(at: Loc, n: Int, note: String?, price: Decimal(2), rows: table(text: String?, data: Bytes)) =
            foreach(rows, {!text, !data}): insert((string(n * price) ++ (text ?? note ?? "-") ++ string(data)), Log@at)
        retyped(n: String) = insert((n), Log@self)
        pub plan(rows: table(text: String?, data: Bytes)) = schedule(kept(a, 1, none, 1, rows))@a.schedule(retyped(""))@a
        pub log -> (text: String) = foreach(Log@self, !text, {text}): emit(text)
    in a :: table * || b :: table *
}

#[test]
fn a_later_program_runs_the_calls_that_still_fit_and_keeps_the_others() {
    let (folder, due) = (tempfile::tempdir().unwrap(), "8000-01-01T00:00:00Z".parse::<Timestamp>().unwrap());
    let net = old::Net::open(folder.path()).unwrap();
    let rows = [Some("'\"\0é".to_owned()), None].map(|text| old::PlanRows { text, data: vec![0, 255] });
    old::blocking::plan(&net, Decimal::new(199, 2), &rows, due).unwrap();
    assert_eq!(net.scheduled_blocking(2).unwrap().len(), 2);
    net.close_blocking().unwrap();

    // The first release would not run them, and so must refuse the file that has them.
    let format = |at: &str| {
        let file = rusqlite::Connection::open(folder.path().join(format!("{at}.sqlite"))).unwrap();
        file.pragma_query_value(None, "user_version", |row| row.get::<_, i32>(0)).unwrap()
    };
    assert_eq!(["a", "b"].map(format), [2, 1]);

    let plan = new::Net::migrate(folder.path(), &Migration::new()).unwrap().to_string();
    for note in [
        "1 stored call of `kept` at a will still run",
        "1 stored call of `retyped` at a cannot run, since `retyped` has changed: its parameter `n` was Int",
        "1 stored call of `gone` at a cannot run, since this program has no `schedule` of `gone`",
    ] {
        assert!(plan.contains(note), "{plan}");
    }

    let net = new::Net::open_with(folder.path(), Options::new().now(due).on_fault(|_| {})).unwrap();
    let states = || Vec::from_iter(net.scheduled_blocking(10).unwrap().iter().map(|call| call.has_failed));
    eventually("each has been tried", || states() == [true, true]);
    let log = new::blocking::log(&net.at("b")).unwrap();
    assert_eq!(Vec::from_iter(log.iter().map(|row| row.text.as_str())), ["5.97'\"\0éAP8=", "5.97-AP8="]);

    let [retyped, gone] = &net.scheduled_blocking(10).unwrap()[..] else { panic!() };
    assert_eq!((retyped.arguments.as_str(), retyped.at.as_str(), retyped.attempts), (r#"{"n":1}"#, "b", 1));
    net.delete_scheduled_blocking(&gone.id).unwrap();
    assert_eq!(net.retry_scheduled_blocking(&gone.id).unwrap_err().kind(), ErrorKind::Refused);
    net.retry_scheduled_blocking(&retyped.id).unwrap();
    eventually("it has failed again", || states() == [true]);
}

kdb_macros::klaim_db! {
    mod crowd;
    table Gate(n: Int)
    table Done(n: Int)
    let
        job(n: Int) = read(Gate@l, !open).insert((n), Done@l)
        fill(n: Int) = if n > 0 then schedule(job(n))@l.fill(n - 1)
    in l :: table * | (fill(200); insert((0), Gate@l); read(Done@l, (1)).read(Done@l, (200)))
}

#[test]
fn a_run_lasts_until_all_due_calls_have_run_although_few_fit_at_a_time() {
    let net = crowd::Net::temporary_with(Options::new().max_processes(8).now(Timestamp::UNIX_EPOCH)).unwrap();
    net.run_blocking().unwrap();
    assert_eq!(net.scheduled_blocking(1).unwrap(), []);
}
