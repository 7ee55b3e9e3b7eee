//! `examples/tpcc.kdb` through power cuts.

use std::sync::Mutex;

use kdb_runtime::{Decimal, Loc};

use super::commits::from_threads;
use super::{Disk, cut_often, image_after, quiet};

kdb_macros::klaim_db! { mod tpcc = "../examples/tpcc.kdb"; }

const WAREHOUSES: [&str; 3] = ["w1", "w2", "w3"];
const ITEMS: i64 = 20;
const CUSTOMERS: i64 = 3;

/// Gives the warehouse, the district and the number of a new order.
fn transact(net: &tpcc::Net, id: i64) -> Result<Option<(&'static str, i64, i64)>, kdb_runtime::Error> {
    let mut random = fastrand::Rng::with_seed(id as u64);
    let (district, customer) = (random.i64(1..=10), random.i64(1..=CUSTOMERS));
    let mut anywhere = || random.choice(WAREHOUSES).unwrap();
    let at = anywhere();
    let net = &net.at(at);
    match id % 5 {
        0 | 1 => {
            let line = |number| tpcc::NewOrderLines {
                number,
                item: 1 + (id + number) % ITEMS,
                supplier: Loc::new(anywhere()),
                quantity: 2,
            };
            let order =
                tpcc::blocking::new_order(net, district, customer, &Vec::from_iter((1..=5).map(line)))?;
            Ok(Some((at, district, order[0].order)))
        }
        2 | 3 => tpcc::blocking::payment(net, district, anywhere(), 1, customer, Decimal::new(125, 2))
            .map(|_| None),
        _ => tpcc::blocking::delivery(net, 1).map(|_| None),
    }
}

#[test]
fn the_consistency_conditions_hold_after_each_power_cut_and_no_acknowledged_order_is_lost() {
    let start = image_after(|disk| {
        let net = tpcc::Net::open(disk.path()).unwrap();
        WAREHOUSES.iter().for_each(|at| tpcc::blocking::load(&net.at(*at), ITEMS, CUSTOMERS).unwrap());
    });
    let work = |disk: &Disk| {
        let acknowledged = Mutex::new(Vec::new());
        if let Ok(net) = tpcc::Net::open_with(disk.path(), quiet()) {
            let call = |id| {
                transact(&net, id)
                    .map(|order| acknowledged.lock().unwrap().extend(order.filter(|_| disk.has_power())))
            };
            let results = from_threads(disk, call);
            assert!(!disk.has_power() || results.iter().all(|(_, result, _)| result.is_ok()), "{results:?}");
        }
        acknowledged.into_inner().unwrap()
    };
    cut_often(6, &start, work, |disk, mut acknowledged| {
        let net = tpcc::Net::open(disk.path()).unwrap();
        let audits = WAREHOUSES.map(|at| tpcc::blocking::audit(&net.at(at)).unwrap().remove(0));
        assert_eq!(audits.iter().map(|audit| audit.taken - audit.paid).sum::<Decimal>(), Decimal::ZERO);
        assert_eq!(audits.iter().map(|audit| audit.ordered - audit.supplied).sum::<i64>(), 0);
        drop(net);
        acknowledged.sort();
        assert!(acknowledged.is_sorted_by(|left, right| left < right), "an order's number was given twice");
        for (at, district, order) in acknowledged {
            let file = rusqlite::Connection::open(disk.path().join(format!("{at}.sqlite"))).unwrap();
            let sql = r#"SELECT count(*) FROM OrderLines WHERE district = ?1 AND "order" = ?2"#;
            assert_eq!(file.query_row(sql, [district, order], |row| row.get(0)), Ok(5));
        }
    });
}
