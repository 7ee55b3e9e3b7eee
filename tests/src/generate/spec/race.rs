//! Processes that race over the ledger, in ways that show a step which is not atomic.
//!
//! The ledger starts with the keys 1 and 2 at every locality.

use super::query::Source;
use super::schema::{Role, Schema};
use super::types::INT;
use super::{Context, Generator, Holds};

impl Generator {
    /// Two or three processes, to be run side by side.
    pub(super) fn racers(&mut self) -> Vec<String> {
        let mut places = self.localities.clone();
        self.shuffle(&mut places);
        let (near, far) = (places[0].as_str(), places[1].as_str());
        let race = self.number(1..=17);
        self.within(Context { races: true, depth: 2, ..Context::default() }, |this| {
            let mut racers = match race {
                1..=3 => this.join_against_writer(near, far),
                4 => this.several(2..=3, |this| this.scoped(|this| this.lost_update(near))),
                5 | 6 => this.queue(near, far),
                7 | 8 => this.transfers(near),
                9 => vec![this.locks(near, far), this.locks(far, near)],
                10 => this.create_against_drop(near),
                11 | 12 => this.rendezvous(near),
                13 => this.several(2..=3, |this| this.scoped(|this| this.claim(near))),
                14 | 15 => {
                    let table = this.table_for(&Role::Keyed);
                    this.several(2..=2, |this| this.scoped(|this| this.add_row(&table, near)))
                }
                _ => this.several(2..=2, |this| this.steps(1..=2)),
            };
            if racers.len() == 2 && this.chance(30) {
                racers.push(
                    this.within(Context { depth: 3, ..this.context.clone() }, |this| this.steps(1..=1)),
                );
            }
            racers
        })
    }

    /// A template for the ledger, with the names of the key and the amount.
    pub(super) fn entry(&mut self, ledger: &Source) -> (String, String, String) {
        let template = self.template(&ledger.schema, 100);
        let [key, amount] =
            [0, 1].map(|column| template.binders[column].clone().expect("every column is bound"));
        (template.text, key, amount)
    }

    fn ledger(&self, place: &str) -> Source {
        self.table_for(&Role::Ledger).at(place)
    }

    fn add(&mut self, place: &str, key: usize, change: &str) -> String {
        self.scoped(|this| {
            let ledger = this.ledger(place);
            let (template, found, amount) = this.entry(&ledger);
            format!("update({}, {template}, {found} = {key}, ({found}, {amount} {change}))", ledger.text)
        })
    }

    /// An `aggr` of the amounts under keys that pass `test`, and its variable.
    fn total(&mut self, place: &str, test: &str) -> (String, String) {
        let ledger = self.ledger(place);
        let (template, key, amount) = self.scoped(|this| this.entry(&ledger));
        let total = self.bind(Holds::Value(INT));
        (format!("aggr({}, {template}, {key} {test}, sum({amount}), !{total})", ledger.text), total)
    }

    /// The writer keeps one amount ahead of the other. A join that reads them at two moments sees
    /// a pair that never was.
    fn join_against_writer(&mut self, near: &str, far: &str) -> Vec<String> {
        let writes =
            self.several(2..=3, |this| format!("{}.{}", this.add(near, 1, "+ 1"), this.add(far, 1, "+ 1")));
        let reads = self.several(1..=2, |this| this.scoped(|this| this.read_both(near, far)));
        vec![writes.join("; "), reads.join("; ")]
    }

    fn read_both(&mut self, near: &str, far: &str) -> String {
        let mut sides = [self.ledger(near), self.ledger(far)];
        self.shuffle(&mut sides);
        let (left, right) = self.scoped(|this| (this.entry(&sides[0]), this.entry(&sides[1])));
        let ((first, key, one), (second, other_key, other)) = (left, right);
        let query = format!(
            "[{}, {}], [{first}, {second}], {key} = {other_key} and {key} = 1",
            sides[0].text, sides[1].text
        );
        if self.chance(50) {
            let sums = self.positional_template(&[INT, INT], 100);
            return format!(
                "aggr({query}, (sum({one}), sum({other})), {}){}",
                sums.text,
                self.show(&sums.binders)
            );
        }
        let result = self.bind(Holds::Rows(Schema::new(vec![INT, INT], None)));
        let pair = self.positional_template(&[INT, INT], 100);
        let print = self.show(&pair.binders).split_off(1);
        format!(
            "select({query}, ({one}, {other}), !{result}).foreach({result}, {}, true, {{}}): {print}",
            pair.text
        )
    }

    fn lost_update(&mut self, place: &str) -> String {
        let (read, old) = self.total(place, "= 1");
        let ledger = self.ledger(place);
        let ((template, key, _), more) = (self.entry(&ledger), self.number(1..=9));
        let both = format!("{read}.update({}, {template}, {key} = 1, ({key}, {old} + {more}))", ledger.text);
        if self.chance(40) { format!("atomic({both})@{place}") } else { both }
    }

    /// A producer and two takers. There may be a job too few.
    fn queue(&mut self, near: &str, far: &str) -> Vec<String> {
        let (jobs, done) = (self.ledger(near), self.ledger(far).text);
        let count = self.weighted(&[(1, 1), (6, 2), (3, 3)]);
        let producer: Vec<_> = (1..=count).map(|job| format!("insert((7, {job}), {})", jobs.text)).collect();
        let mut racers = vec![producer.join(".")];
        racers.extend([8, 9].map(|taker| {
            self.scoped(|this| {
                let (template, key, job) = this.entry(&jobs);
                let action = this.pick(&["take", "take", "take", "read"]);
                format!("{action}({}, {template}, {key} = 7).insert(({taker}, {job}), {done})", jobs.text)
            })
        }));
        racers
    }

    /// A row of any types, and two processes that wait for one like it.
    fn rendezvous(&mut self, place: &str) -> Vec<String> {
        let target = self.table_for(&Role::Everywhere).at(place);
        let values: Vec<_> = target.schema.types.iter().map(|ty| self.constant(*ty)).collect();
        let insert = format!("insert(({}), {})", values.join(", "), target.text);
        let mut racers =
            self.several(2..=2, |this| this.scoped(|this| this.wait_for(&target, values.clone())));
        racers.push(format!("{insert}.{insert}"));
        racers
    }

    /// Takes one of the ledger's two rows if any is left, and may put it back.
    fn claim(&mut self, place: &str) -> String {
        let (ledger, who) = (self.ledger(place), self.number(1..=99));
        let ((template, key, amount), target) = (self.entry(&ledger), &ledger.text);
        let back =
            if self.chance(40) { format!(".insert(({key}, {amount} + 1), {target})") } else { String::new() };
        let claim = format!(
            "if take({target}, {template}, {key} < 3, {{{amount} desc}}) then print({who}, {key}){back} else print({who})"
        );
        if self.chance(30) { format!("atomic({claim})@{place}") } else { claim }
    }

    /// Blocks that move an amount between two rows, and an auditor who must never see it in between.
    fn transfers(&mut self, place: &str) -> Vec<String> {
        let mut racers = self.several(2..=2, |this| this.scoped(|this| this.transfer(place)));
        let (audit, total) = self.scoped(|this| this.total(place, "<= 2"));
        racers.push(format!("{audit}.print({total})"));
        racers
    }

    fn transfer(&mut self, place: &str) -> String {
        let (from, amount) = (self.number(1..=2), self.number(1..=6));
        let debit = self.add(place, from, &format!("- {amount}"));
        let credit = |this: &mut Self| this.add(place, 3 - from, &format!("+ {amount}"));
        if self.chance(35) {
            // It waits until the other transfer has made room, if that ever happens.
            let ledger = self.ledger(place);
            let (template, key, left) = self.entry(&ledger);
            let check = format!("read({}, {template}, {key} = {from} and {left} >= 0)", ledger.text);
            return format!("atomic({debit}.{check}.{}.print({left}))@{place}", credit(self));
        }
        let (read, left) = self.total(place, &format!("= {from}"));
        let credit = credit(self);
        format!(
            "atomic({debit}.print({amount}).{read}.if {left} < 0 then abort else {credit})@{place} or print(Refused)"
        )
    }

    /// Takes a row at each of two localities. With another in the opposite order it can deadlock.
    fn locks(&mut self, first: &str, second: &str) -> String {
        self.scoped(|this| {
            let [(take, put), (take_other, put_other)] = [first, second].map(|place| {
                let ledger = this.ledger(place);
                let (template, key, amount) = this.entry(&ledger);
                let target = ledger.text;
                (
                    format!("take({target}, {template}, {key} = 2)"),
                    format!("insert((2, {amount} * 2), {target})"),
                )
            });
            format!("{take}.{take_other}.{put}.{put_other}")
        })
    }

    fn create_against_drop(&mut self, place: &str) -> Vec<String> {
        let target = self.table_for(&Role::Scratch).at(place);
        vec![
            self.scoped(|this| format!("{}.{}", this.create(&target), this.insert(&target))),
            self.scoped(|this| format!("{}.{}", this.insert(&target), this.update(&target))),
            format!("drop({}).{}", target.text, self.create(&target)),
        ]
    }
}
