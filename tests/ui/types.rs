kdb_macros::klaim_db! {
    mod shop;
    table Stock(item: String, count: Int)
    let pub sell(wanted: String) -> (left: Int) =
        insert((wanted, "many"), Stock@store).
        delete(Stock@store, (!a, !b, !c), true).
        print({}).
        aggr(Stock@store, {!count}, true, count() else 0, _).
        emit(1 + wanted).
        sell(wanted, 2)
    in store :: table Stock {}
}

// One wrong specification must not make each use of its module an error too.
async fn sell(net: &shop::Net) -> Vec<shop::SellRow> {
    shop::sell(net, "boot").await.unwrap()
}

fn main() {
    use shop::blocking;
    let net = shop::Net::temporary().unwrap();
    blocking::sell(&net, "boot").unwrap();
    drop(sell(&net));
}
