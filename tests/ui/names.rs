kdb_macros::klaim_db! {
    mod shop;
    table Stock(item: String, count: Int)
    table STOCK(Int)
    let pub sell(item: String, n: Integer) =
        delete(Stok@store, _, true).
        delete(Stock@stor, {!cuont}, true).
        delete(Stock@store, {!item}, true).
        sel(item)
    in store :: table Stock {}
}

fn main() {}
