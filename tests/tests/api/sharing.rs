//! Many threads on one net.

use std::sync::atomic::{AtomicBool, Ordering};

kdb_macros::klaim_db! {
    pub mod busy;
    table Counter(n: Int)
    table Digits(n: Int)
    table Tokens(n: Int)
    let
        pub bump = atomic(aggr(Counter@a, !n, true, sum(n), !old).update(Counter@a, _, true, (old + 1)))@a
        pub total -> (n: Int) = aggr(Counter@a, !n, true, sum(n), !total).emit(total)
        pub spin = spin
        pub grind =
            print("grinding").
            aggr([Digits@b, Digits@b, Digits@b, Digits@b, Digits@b, Digits@b, Digits@b, Digits@b, Digits@b, Digits@b, Digits@b, Digits@b],
                 (!c, !d, !e, !f, !g, !h, !i, !j, !k, !l, !m, !n), true, sum(c + d + e + f + g + h + i + j + k + l + m + n), _)
        pub compare = aggr([Counter@a, Digits@b], (_, _), true, count(), _)
        pub hog = take(Tokens@a, !n, true).insert((n), Tokens@a).hog
        pub snatch -> (n: Int) = take(Tokens@a, !n, n > 0).emit(n)
    in a :: table Counter { (0) } | table Tokens { (1) }
    || b :: table Digits { (0), (1), (2), (3), (4), (5), (6), (7), (8), (9) }
}

#[test]
fn concurrent_callers_lose_no_update() {
    let data = tempfile::tempdir().unwrap();
    let net = busy::Net::open(data.path()).unwrap();
    std::thread::scope(|threads| {
        for thread in 0..16 {
            let net = &net;
            threads.spawn(move || {
                for _ in 0..50 {
                    if thread % 2 == 0 {
                        busy::blocking::bump(net)
                    } else {
                        futures_lite::future::block_on(busy::bump(net))
                    }
                    .unwrap();
                }
            });
        }
    });
    assert_eq!(busy::blocking::total(&net).unwrap()[0].n, 800);
}

/// Starts calls that never end.
fn start<F: Future>(calls: impl IntoIterator<Item = F>) -> Vec<std::pin::Pin<Box<F>>> {
    let mut calls: Vec<_> = calls.into_iter().map(Box::pin).collect();
    for call in &mut calls {
        assert!(futures_lite::future::block_on(futures_lite::future::poll_once(call)).is_none());
    }
    calls
}

#[test]
fn endless_loops_and_a_long_query_stop_neither_other_localities_nor_closing() {
    static IS_GRINDING: AtomicBool = AtomicBool::new(false);
    let options = kdb_runtime::Options::new().on_print(|_| IS_GRINDING.store(true, Ordering::SeqCst));
    let net = busy::Net::temporary_with(options).unwrap();
    let grinding = start((0..8).map(|_| busy::grind(&net)));
    let spinning = start((0..8).map(|_| busy::spin(&net)));
    crate::eventually("the query starts", || IS_GRINDING.load(Ordering::SeqCst));
    // This holds `a` while it waits for `b`, but not for long.
    let joining = start([busy::compare(&net)]);
    std::thread::sleep(std::time::Duration::from_millis(200));
    futures_lite::future::block_on(busy::bump(&net)).unwrap();
    drop(joining);
    assert_eq!(futures_lite::future::block_on(busy::total(&net)).unwrap()[0].n, 1);
    drop(spinning);
    net.clone().close_blocking().unwrap();
    for call in grinding {
        assert_eq!(futures_lite::future::block_on(call).unwrap_err().kind(), kdb_runtime::ErrorKind::Stopped);
    }
}

#[test]
fn a_taker_that_loops_starves_no_other() {
    let net = busy::Net::temporary().unwrap();
    let hogs = start((0..3).map(|_| busy::hog(&net)));
    assert_eq!(busy::blocking::snatch(&net).unwrap()[0].n, 1);
    drop(hogs);
}
