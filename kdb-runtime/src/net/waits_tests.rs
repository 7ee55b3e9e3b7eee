//! Who a write wakes.

use super::process::{Need, Owner, Process, Waiting};
use super::waits::{Change, Question, Ticket, Waits, Watch};
use super::{Engine, Options};
use crate::spec::{Site, Spec};
use crate::value::Loc;

static EMPTY: Spec = Spec::EMPTY;
static SITE: Site = Site { file: "", line: 1, text: "" };

/// Puts a thousand takers to sleep, each with the question and the watch for its number, and hands them to `test`.
fn with_takers(
    ask: fn(usize) -> (Question, Watch),
    test: fn(&mut Waits, &[Ticket], &dyn Fn() -> Vec<usize>),
) {
    let engine = Engine::open(&EMPTY, None, Options::new()).unwrap();
    let locality = engine.core.directory.get(&Loc::new("l"));
    let takers: Vec<_> =
        (0..1000).map(|_| Process::new(&engine.core, locality.clone(), Owner::Nobody, Vec::new())).collect();
    let mut waits = Waits::default();
    let tickets: Vec<_> = (takers.iter().enumerate())
        .map(|(number, taker)| {
            let (question, watch) = ask(number);
            taker.park(Waiting { site: Some(&SITE), locality: Loc::new("l"), need: Need::Row(0) });
            waits.sleep(None, taker, question, vec![watch])
        })
        .collect();
    test(&mut waits, &tickets, &|| {
        (0..takers.len()).filter(|number| takers[*number].waiting().is_none()).collect()
    });
    for taker in &takers {
        taker.unpark();
        taker.end(&Ok(()));
    }
}

#[test]
fn one_row_wakes_the_oldest_taker_who_wakes_the_next() {
    with_takers(
        |_| (Question::Step(0, String::new()), Watch::Gain(0)),
        |waits, tickets, awake| {
            waits.announce(&[Change::Lost(0), Change::Gained(1)]);
            assert!(awake().is_empty());
            waits.announce(&[Change::Inserted(0, vec!["1".to_owned()])]);
            assert_eq!(awake(), [0]);
            assert!(waits.has_older_due(None));
            waits.leave(tickets[0]);
            assert_eq!(awake(), [0, 1]);
        },
    );
}

#[test]
fn an_insert_wakes_only_the_taker_of_its_key() {
    with_takers(
        |number| {
            (
                Question::Step(0, number.to_string()),
                Watch::Key { table: 0, column: 1, value: number.to_string() },
            )
        },
        |waits, tickets, awake| {
            waits.announce(&[Change::Inserted(0, vec!["1".to_owned(), "700".to_owned()])]);
            waits.leave(tickets[700]);
            assert_eq!(awake(), [700]);
            assert!(!waits.has_older_due(None));
        },
    );
}

#[test]
fn a_sleeper_that_queues_and_leaves_is_not_due_for_ever() {
    let engine = Engine::open(&EMPTY, None, Options::new()).unwrap();
    let locality = engine.core.directory.get(&Loc::new("l"));
    let guest = Process::new(&engine.core, locality, Owner::Guest, Vec::new());
    let mut waits = Waits::default();
    let ticket = waits.sleep(None, &guest, Question::Table(0), vec![Watch::Gain(0)]);
    waits.defer(Some(ticket), &guest);
    waits.leave(ticket);
    assert!(!waits.has_older_due(None));
    guest.end(&Ok(()));
}
