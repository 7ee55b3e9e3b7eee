kdb_macros::klaim_db! {
    mod shop;
    table Stock(item: String, count: Int)
    let pub sell(wanted: String) =
        delete(Stock@store, {!item}, item == wanted)
        print(99999999999999999999).
        delete(Stock@store, {item}, true)
    in store :: table Stock {}
}

fn main() {}
