//! The sizes of TPC-C, and the transactions that its clients ask for.

use std::collections::BTreeSet;

use fastrand::Rng;

pub const WAREHOUSES: i32 = 8;
pub const CLIENTS: usize = 32;
pub const ITEMS: i32 = 100_000;
/// In each district.
pub const CUSTOMERS: i32 = 3000;
const DISTRICTS: i32 = 10;

pub enum Transaction {
    NewOrder { district: i32, customer: i32, lines: Vec<Line> },
    Payment { district: i32, home: i32, home_district: i32, customer: Customer, cents: i64 },
    OrderStatus { district: i32, customer: Customer },
    Delivery { carrier: i32 },
    StockLevel { district: i32, threshold: i32 },
}

pub struct Line {
    pub item: i32,
    pub supplier: i32,
    pub quantity: i32,
}

pub enum Customer {
    Id(i32),
    LastName(String),
}

pub fn warehouse_of(client: usize) -> i32 {
    1 + client as i32 % WAREHOUSES
}

pub fn locality(warehouse: i32) -> String {
    format!("w{warehouse}")
}

/// What one client asks for, without end, and the same in every run.
pub struct Inputs {
    random: Rng,
    warehouse: i32,
}

impl Inputs {
    pub fn of(client: usize) -> Self {
        Self { random: Rng::with_seed(client as u64), warehouse: warehouse_of(client) }
    }

    pub fn draw(&mut self) -> Transaction {
        let district = self.district();
        match self.random.u32(..100) {
            ..45 => Transaction::NewOrder { district, customer: self.customer_id(), lines: self.lines() },
            45..88 => {
                let (home, home_district) = match self.happens(15) {
                    true => (self.other_warehouse(), self.district()),
                    false => (self.warehouse, district),
                };
                let (customer, cents) = (self.customer(), self.random.i64(100..=500_000));
                Transaction::Payment { district, home, home_district, customer, cents }
            }
            88..92 => Transaction::OrderStatus { district, customer: self.customer() },
            92..96 => Transaction::Delivery { carrier: self.random.i32(1..=10) },
            _ => Transaction::StockLevel { district, threshold: self.random.i32(10..=20) },
        }
    }

    /// The items differ and ascend, which lets the peer update them in one statement and without deadlock.
    fn lines(&mut self) -> Vec<Line> {
        let count = self.random.usize(5..=15);
        let mut items = BTreeSet::from_iter(self.happens(1).then_some(ITEMS + 1));
        while items.len() < count {
            items.insert(self.non_uniform(8191, 7911, 1, ITEMS));
        }
        let line = |item| {
            let supplier = if self.happens(1) { self.other_warehouse() } else { self.warehouse };
            Line { item, supplier, quantity: self.random.i32(1..=10) }
        };
        items.into_iter().map(line).collect()
    }

    fn customer(&mut self) -> Customer {
        match self.happens(60) {
            true => Customer::LastName(format!("name {}", self.non_uniform(255, 223, 0, 999))),
            false => Customer::Id(self.customer_id()),
        }
    }

    fn customer_id(&mut self) -> i32 {
        self.non_uniform(1023, 259, 1, CUSTOMERS)
    }

    fn district(&mut self) -> i32 {
        self.random.i32(1..=DISTRICTS)
    }

    fn other_warehouse(&mut self) -> i32 {
        1 + (self.warehouse + self.random.i32(0..WAREHOUSES - 1)) % WAREHOUSES
    }

    fn happens(&mut self, percent: u32) -> bool {
        self.random.u32(..100) < percent
    }

    /// TPC-C's NURand, in which `shift` is any constant up to `mask`.
    fn non_uniform(&mut self, mask: i32, shift: i32, least: i32, most: i32) -> i32 {
        ((self.random.i32(0..=mask) | self.random.i32(least..=most)) + shift) % (most - least + 1) + least
    }
}
