kdb_macros::klaim_db! {
    mod shop;
    table Stock(item: String, count: Int)
    let pub sell =
        emit(1).
        atomic(drop(Stock@depot).sell)@store;
        abort
    in store :: table Stock(item: String, count: String) {} || depot :: nil
}

fn main() {}
