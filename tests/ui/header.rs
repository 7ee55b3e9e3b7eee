kdb_macros::klaim_db! {
    table Stock(item: String, count: Int)
}

kdb_macros::klaim_db! { mod empty; }

kdb_macros::klaim_db! { mod missing = "no/such.kdb"; }

fn main() {}
