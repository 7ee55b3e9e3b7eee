//! Processes that race over the ledger, in ways that show a step which is not atomic.
//!
//! The ledger starts with the keys 1 and 2 at every locality.

use crate::generate::body::{Context, Generator, block};
use crate::generate::model::schema::{Holds, Role, Schema, Source};
use crate::generate::model::types::INT;

/// Two or three processes, to be run side by side.
pub(super) fn racers(generator: &mut Generator) -> Vec<String> {
    let mut places = generator.localities.clone();
    generator.shuffle(&mut places);
    let (near, far) = (places[0].as_str(), places[1].as_str());
    let race = if generator.chance(25) { generator.number(18..=22) } else { generator.number(1..=17) };
    generator.within(Context { races: true, depth: 2, ..Context::default() }, |generator| {
        let mut racers = match race {
            1..=3 => join_against_writer(generator, near, far),
            4 => generator
                .several(2..=3, |generator| generator.scoped(|generator| lost_update(generator, near))),
            5 | 6 => queue(generator, near, far),
            7 | 8 => transfers(generator, near),
            9 => vec![locks(generator, near, far), locks(generator, far, near)],
            10 => create_against_drop(generator, near),
            11 | 12 => rendezvous(generator, near),
            13 => generator.several(2..=3, |generator| generator.scoped(|generator| claim(generator, near))),
            14 | 15 => {
                let table = generator.table_for(&Role::Keyed);
                generator
                    .several(2..=2, |generator| generator.scoped(|generator| generator.add_row(&table, near)))
            }
            18 | 19 => transfers_across(generator, near, far),
            20 => vec![locks_at_once(generator, near, far), locks_at_once(generator, far, near)],
            21 => vec![write_skew(generator, near, far), write_skew(generator, far, near)],
            22 => waits_across(generator, near, far),
            _ => generator.several(2..=2, |generator| generator.steps(1..=2)),
        };
        if racers.len() == 2 && generator.chance(30) {
            racers.push(generator.within(Context { depth: 3, ..generator.context.clone() }, |generator| {
                generator.steps(1..=1)
            }));
        }
        racers
    })
}

fn ledger(generator: &Generator, place: &str) -> Source {
    generator.table_for(&Role::Ledger).at(place)
}

fn add(generator: &mut Generator, place: &str, key: usize, change: &str) -> String {
    generator.scoped(|generator| {
        let ledger = ledger(generator, place);
        let (template, found, amount) = generator.entry(&ledger);
        format!("update({}, {template}, {found} = {key}, ({found}, {amount} {change}))", ledger.text)
    })
}

/// An `aggr` of the amounts under keys that pass `test`, and its variable.
fn total(generator: &mut Generator, place: &str, test: &str) -> (String, String) {
    let ledger = ledger(generator, place);
    let (template, key, amount) = generator.scoped(|generator| generator.entry(&ledger));
    let total = generator.bind(Holds::Value(INT));
    (format!("aggr({}, {template}, {key} {test}, sum({amount}), !{total})", ledger.text), total)
}

/// The writer keeps one amount ahead of the other. A join that reads them at two moments sees
/// a pair that never was.
fn join_against_writer(generator: &mut Generator, near: &str, far: &str) -> Vec<String> {
    let writes = generator.several(2..=3, |generator| {
        let both = format!("{}.{}", add(generator, near, 1, "+ 1"), add(generator, far, 1, "+ 1"));
        if generator.chance(20) { block(&both, None) } else { both }
    });
    let reads =
        generator.several(1..=2, |generator| generator.scoped(|generator| read_both(generator, near, far)));
    vec![writes.join("; "), reads.join("; ")]
}

fn read_both(generator: &mut Generator, near: &str, far: &str) -> String {
    let mut sides = [ledger(generator, near), ledger(generator, far)];
    generator.shuffle(&mut sides);
    let (left, right) =
        generator.scoped(|generator| (generator.entry(&sides[0]), generator.entry(&sides[1])));
    let ((first, key, one), (second, other_key, other)) = (left, right);
    let query = format!(
        "[{}, {}], [{first}, {second}], {key} = {other_key} and {key} = 1",
        sides[0].text, sides[1].text
    );
    if generator.chance(50) {
        let sums = generator.positional_template(&[INT, INT], 100);
        return format!(
            "aggr({query}, (sum({one}), sum({other})), {}){}",
            sums.text,
            generator.show(&sums.binders)
        );
    }
    let result = generator.bind(Holds::Rows(Schema::new(vec![INT, INT], None)));
    let pair = generator.positional_template(&[INT, INT], 100);
    let print = generator.show(&pair.binders).split_off(1);
    format!(
        "select({query}, ({one}, {other}), !{result}).foreach({result}, {}, true, {{}}): {print}",
        pair.text
    )
}

fn lost_update(generator: &mut Generator, place: &str) -> String {
    let (read, old) = total(generator, place, "= 1");
    let ledger = ledger(generator, place);
    let ((template, key, _), more) = (generator.entry(&ledger), generator.number(1..=9));
    let both = format!("{read}.update({}, {template}, {key} = 1, ({key}, {old} + {more}))", ledger.text);
    if generator.chance(40) { block(&both, generator.chance(75).then_some(place)) } else { both }
}

/// A producer and two takers. There may be a job too few.
fn queue(generator: &mut Generator, near: &str, far: &str) -> Vec<String> {
    let (jobs, done) = (ledger(generator, near), ledger(generator, far).text);
    let count = generator.weighted(&[(1, 1), (6, 2), (3, 3)]);
    let producer: Vec<_> = (1..=count).map(|job| format!("insert((7, {job}), {})", jobs.text)).collect();
    let mut racers = vec![producer.join(".")];
    racers.extend([8, 9].map(|taker| {
        generator.scoped(|generator| {
            let (template, key, job) = generator.entry(&jobs);
            let action = generator.pick(&["take", "take", "take", "read"]);
            format!("{action}({}, {template}, {key} = 7).insert(({taker}, {job}), {done})", jobs.text)
        })
    }));
    racers
}

/// A row of any types, and two processes that wait for one like it.
fn rendezvous(generator: &mut Generator, place: &str) -> Vec<String> {
    let target = generator.table_for(&Role::Everywhere).at(place);
    let values: Vec<_> = target.schema.types.iter().map(|ty| generator.constant(*ty)).collect();
    let insert = format!("insert(({}), {})", values.join(", "), target.text);
    let mut racers = generator.several(2..=2, |generator| {
        generator.scoped(|generator| generator.wait_for(&target, values.clone()))
    });
    racers.push(format!("{insert}.{insert}"));
    racers
}

/// Takes one of the ledger's two rows if any is left, and may put it back.
fn claim(generator: &mut Generator, place: &str) -> String {
    let (ledger, who) = (ledger(generator, place), generator.number(1..=99));
    let ((template, key, amount), target) = (generator.entry(&ledger), &ledger.text);
    let back = if generator.chance(40) {
        format!(".insert(({key}, {amount} + 1), {target})")
    } else {
        String::new()
    };
    let claim = format!(
        "if take({target}, {template}, {key} < 3, {{{amount} desc}}) then print({who}, {key}){back} else print({who})"
    );
    if generator.chance(30) { block(&claim, generator.chance(75).then_some(place)) } else { claim }
}

/// Blocks that move an amount between two rows, and an auditor who must never see it in between.
fn transfers(generator: &mut Generator, place: &str) -> Vec<String> {
    let mut racers =
        generator.several(2..=2, |generator| generator.scoped(|generator| transfer(generator, place)));
    let (audit, total) = generator.scoped(|generator| total(generator, place, "<= 2"));
    racers.push(format!("{audit}.print({total})"));
    racers
}

fn transfer(generator: &mut Generator, place: &str) -> String {
    let (from, amount) = (generator.number(1..=2), generator.number(1..=6));
    let debit = add(generator, place, from, &format!("- {amount}"));
    let credit = |generator: &mut Generator| add(generator, place, 3 - from, &format!("+ {amount}"));
    if generator.chance(35) {
        // It waits until the other transfer has made room, if that ever happens.
        let ledger = ledger(generator, place);
        let (template, key, left) = generator.entry(&ledger);
        let check = format!("read({}, {template}, {key} = {from} and {left} >= 0)", ledger.text);
        return format!("atomic({debit}.{check}.{}.print({left}))@{place}", credit(generator));
    }
    let (read, left) = total(generator, place, &format!("= {from}"));
    let credit = credit(generator);
    format!(
        "atomic({debit}.print({amount}).{read}.if {left} < 0 then abort else {credit})@{place} or print(Refused)"
    )
}

/// The same between two localities, in both directions. A placed block races with them.
fn transfers_across(generator: &mut Generator, near: &str, far: &str) -> Vec<String> {
    let mut racers = Vec::from([(near, far), (far, near)].map(|(from, to)| {
        generator.scoped(|generator| {
            let amount = generator.number(1..=6);
            let debit = add(generator, from, 1, &format!("- {amount}"));
            let mut credit = add(generator, to, 1, &format!("+ {amount}"));
            if generator.chance(40) {
                credit = block(&credit, generator.chance(50).then_some(to));
            }
            let (read, left) = total(generator, from, "= 1");
            format!("atomic({credit}; {debit}.{read}.if {left} < 0 then abort) or print(Refused)")
        })
    }));
    racers.push(if generator.chance(25) {
        transfer(generator, near)
    } else {
        let ((first, one), (second, other)) = (total(generator, near, "= 1"), total(generator, far, "= 1"));
        format!("atomic({first}.{second}.print({one}, {other}))")
    });
    racers
}

/// Writes at one locality what it has read at another. Two of these must not both see the old amounts.
fn write_skew(generator: &mut Generator, from: &str, to: &str) -> String {
    generator.scoped(|generator| {
        let (read, seen) = total(generator, from, "= 1");
        format!("atomic({read}.{})", add(generator, to, 1, &format!("+ {seen} + 1")))
    })
}

/// A block that needs a row at each of two localities, which come in either order.
fn waits_across(generator: &mut Generator, near: &str, far: &str) -> Vec<String> {
    let [first, second] = [near, far].map(|place| ledger(generator, place).text);
    let job = generator.scoped(|generator| generator.bind(Holds::Value(INT)));
    vec![
        format!("atomic(take({first}, (7, !{job})).take({second}, (7, {job})).print({job}))"),
        format!("insert((7, 1), {first}).insert((7, 2), {first})"),
        format!("insert((7, {}), {second}).print(Sent)", generator.weighted(&[(2, 1), (4, 2), (1, 3)])),
    ]
}

/// Takes a row at each of two localities. With another in the opposite order it can deadlock.
fn locks(generator: &mut Generator, first: &str, second: &str) -> String {
    generator.scoped(|generator| {
        let [(take, put), (take_other, put_other)] = [first, second].map(|place| {
            let ledger = ledger(generator, place);
            let (template, key, amount) = generator.entry(&ledger);
            let target = ledger.text;
            (format!("take({target}, {template}, {key} = 2)"), format!("insert((2, {amount} * 2), {target})"))
        });
        format!("{take}.{take_other}.{put}.{put_other}")
    })
}

/// The same in a block, which cannot deadlock.
fn locks_at_once(generator: &mut Generator, first: &str, second: &str) -> String {
    block(&format!("{}.print({first})", locks(generator, first, second)), None)
}

fn create_against_drop(generator: &mut Generator, place: &str) -> Vec<String> {
    let target = generator.table_for(&Role::Scratch).at(place);
    vec![
        generator.scoped(|generator| format!("{}.{}", generator.create(&target), generator.insert(&target))),
        generator.scoped(|generator| format!("{}.{}", generator.insert(&target), generator.update(&target))),
        format!("drop({}).{}", target.text, generator.create(&target)),
    ]
}
