//! What processes do in built programs: waiting, faults, order, and scale.

use crate::support::{Background, Program, Ran, eventually};

#[test]
fn a_deadlock_says_who_waits_for_what() {
    let program = Program::of(
        "table T(n: Int)
         table U(n: Int)
         let wait = take(T@l, !n, n > 5)
         in l :: table T { (1) } | wait | wait
         || m :: print(1).aggr([T@l, U@m], (_, _), true, count(), _)",
    );
    let ran = program.run(&[]).ends(3);
    assert_eq!(ran.out, "1\n");
    insta::assert_snapshot!(ran.err, @r"
    deadlock: 3 processes wait for ever
      2 processes at l wait for a row of T@l
        at test.kdb:3: take(T@l, !n, n > 5)
      1 process at m waits for the table U@m to exist
        at test.kdb:5: aggr([T@l, U@m], (_, _), true, count(), _)
    ");
}

#[test]
fn a_faulting_step_has_no_effect_and_the_steps_before_it_stay() {
    let program = Program::of(
        "table T(n: Int)
         let spin = spin
         in l :: table T { (1), (2) } | spin | insert((9223372036854775807), T@l).
           update(T@l, !n, true, (n + 1))",
    );
    let ran = program.run(&["--data", "data"]).ends(4);
    insta::assert_snapshot!(ran.err, @r"
    fault: integer overflow: 9223372036854775807 + 1 does not fit in 64 bits
      at test.kdb:4: update(T@l, !n, true, (n + 1))
    ");
    assert_eq!(program.number("l", "SELECT count(*) FROM T WHERE n IN (1, 2, 9223372036854775807)"), 3);
}

#[test]
fn an_action_waits_for_its_table_before_its_values_can_overflow() {
    let program = Program::of("table T(Int)\nl :: insert((9223372036854775807 + 1), T@l)");
    program.run(&[]).ends(3).says("the table T@l to exist");
}

const SCALE: &str = "
    table Gate(n: Int)
    table Jobs(n: Int)
    table Got(worker: Int, n: Int)
    let
      pub count_down(n: Int) = if n > 0 then count_down(n - 1)
      pub nest(n: Int) = if n > 0 then (nest(n - 1); assert(n > 0))
      pub crowd(n: Int) = if n > 0 then eval(read(Gate@l, _, true))@l.crowd(n - 1) else create(Gate@l).insert((1), Gate@l)
      takers(n: Int) = if n > 0 then eval(take(Jobs@l, !job, true).insert((n, job), Got@l))@l.takers(n - 1)
      keyed(n: Int) = if n > 0 then eval(atomic(take(Jobs@l, !job, job = n).insert((n, job), Got@l))@l)@l.keyed(n - 1)
      jobs(n: Int) = if n > 0 then insert((n), Jobs@l).jobs(n - 1)
      pub share(n: Int) = takers(n); jobs(n)
      pub deal(n: Int) = keyed(n); jobs(n)
      pub double(text: String, bag: Int mset) = double(text, bag union bag)
      // Neither block can get through, and trying every choice of rows would take for ever.
      pub hopeless = jobs(300);
        eval(atomic(take(Jobs@l, !a, true).take(Jobs@l, !b, true).read(Jobs@l, !c, c > 0).take(Jobs@l, !d, true).
                    insert((a + b, c + d), Got@l).take(Gate@l, _, true))@l)@l.
        atomic(foreach(Jobs@l, _, true, {}): take(Jobs@l, _, true); take(Jobs@l, _, true))@l
    in l :: table Jobs {} | table Got {}";

/// `-d` bounds the heap and the threads' stacks.
const SMALL_MEMORY: &str = "-d 262144";

#[test]
fn tail_calls_and_waiting_processes_need_little_memory() {
    let program = Program::of(SCALE);
    Ran::of(&mut program.limited(SMALL_MEMORY, &["call", "count_down", "20000000"])).ends(0);
    Ran::of(&mut program.limited(SMALL_MEMORY, &["call", "crowd", "100000"])).ends(0);
}

#[test]
fn calls_and_multisets_grow_to_their_limits_and_then_fault() {
    let program = Program::of(SCALE);
    program.run(&["call", "nest", "1000000"]).ends(0);
    program
        .run(&["call", "nest", "1000001"])
        .ends(4)
        .says("limit of 1000000")
        .says("test.kdb:7: nest(n - 1)");
    program.run(&["call", "double", "x", "[1]"]).ends(4).says("a multiset has more than the limit");
}

#[test]
fn a_thousand_takers_get_a_row_each() {
    for procedure in ["share", "deal"] {
        let program = Program::of(SCALE);
        program.run(&["call", procedure, "1000", "--data", "data"]).ends(0);
        for (sql, expected) in [
            ("SELECT count(*) FROM Got", 1000),
            ("SELECT count(DISTINCT worker) FROM Got", 1000),
            ("SELECT count(DISTINCT n) FROM Got", 1000),
            ("SELECT count(*) FROM Jobs", 0),
        ] {
            assert_eq!(program.number("l", sql), expected, "{procedure}: {sql}");
        }
    }
}

#[test]
fn a_block_tries_no_rows_that_cannot_help() {
    Program::of(SCALE).run(&["call", "hopeless"]).ends(3).says("2 processes wait for ever");
}

#[test]
fn a_join_never_sees_a_later_write_without_an_earlier_one() {
    let program = Program::of(
        "table T(n: Int)
         let write(k: Int) = if k > 0 then update(T@a, !n, true, (n + 1)).update(T@b, !n, true, (n + 1)).write(k - 1)
             watch(k: Int) = if k > 0 then
               aggr([T@a, T@b], (!x, !y), y > x or x > y + 1, count(), !torn).assert(torn = 0).
               aggr([T@b, T@a], (!y, !x), y > x or x > y + 1, count(), !again).assert(again = 0).watch(k - 1)
         in a :: table T { (0) } | write(300) | watch(300) || b :: table T { (0) } | watch(300)",
    );
    program.run(&[]).ends(0);
    program.run(&["--shuffle", "1"]).ends(0);
}

#[test]
fn a_blocks_lines_come_before_the_steps_that_are_known_to_follow_it() {
    // If the watcher sees the block's row and then no row at `m`, the block came before the insert there.
    let program = Program::of(
        "table T(Int)
         let delay(n: Int) = if n > 0 then delay(n - 1)
         in l :: table T {} | atomic(insert((1), T@l).print(1))@l; read(T@l, !n, n = 2)
              | read(T@l, _, true).aggr(T@m, _, true, count(), !rows).read(T@m, _, true).print(0, rows)
         || m :: table T {} | delay(300000); insert((1), T@m).print(2)",
    );
    let mut witnessed = 0;
    for _ in 0..20 {
        let printed = program.run(&[]).ends(3).out;
        if printed.contains("0 0") {
            witnessed += 1;
            assert!(printed.starts_with("1\n"), "{printed}");
        }
    }
    assert!(witnessed > 0);
}

const ENDLESS: &str = "
    table T(n: Int)
    let count(n: Int) = insert((n), T@l).print(n).count(n + 1)
        spin = spin
        pub linger = insert((-1), T@l).eval(spin)@l.take(T@l, !n, n = -2)
        pub numbers(n: Int) -> (n: Int) = emit(n).numbers(n + 1)
    in l :: table T {} | count(1) | spin";

#[test]
fn ctrl_c_stops_between_steps_and_keeps_what_was_printed() {
    let program = Program::of(ENDLESS);
    let mut running = Background::start(&mut program.command(&["--data", "data"]));
    assert_eq!(running.line(), "1\n");
    program.run(&["--data", "data"]).ends(1).says("another program is writing");
    assert!(program.run(&["show", "--json", "--data", "data"]).ends(0).json()["l"]["T"].as_i64() >= Some(1));
    running.signal("INT");
    let ran = running.finish().ends(130).says("interrupted");
    assert!(program.number("l", "SELECT count(*) FROM T") > ran.out.lines().count() as i64);
    assert!(!program.path("data/l.sqlite-wal").exists());
}

#[test]
fn a_write_is_committed_soon_even_if_its_process_waits() {
    let program = Program::of(ENDLESS);
    let _running = Background::start(&mut program.command(&["call", "linger", "--data", "data"]));
    eventually("the row is committed", || {
        program.run(&["show", "--json", "--data", "data"]).out == "{\"l\": {\"T\":1}}\n"
    });
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    let program = Program::of(ENDLESS);
    for arguments in [&["run"][..], &["call", "numbers", "1", "--format", "csv"]] {
        let mut child = program
            .command(arguments)
            .stdout(std::process::Stdio::piped())
            .stderr(std::process::Stdio::piped())
            .spawn()
            .unwrap();
        std::io::Read::read_exact(&mut child.stdout.take().unwrap(), &mut [0]).unwrap();
        let output = child.wait_with_output().unwrap();
        assert_eq!((output.status.code(), &output.stderr[..]), (Some(0), &b""[..]), "{arguments:?}");
    }
}

#[test]
fn a_restart_adds_no_rows_and_brings_back_no_table() {
    let program = Program::of(
        "table T(n: Int)
         table U(n: Int)
         l :: table T { (1) } | table U { (1) } | insert((2), T@l).create(U@l).aggr(U@l, _, true, count(), !n).print(n).drop(U@l)",
    );
    program.run(&["--data", "data"]).prints("1\n");
    program.run(&["run", "--data", "data"]).prints("0\n");
    assert_eq!(program.number("l", "SELECT sum(n) FROM T"), 5);
    assert_eq!(program.number("l", "SELECT count(*) FROM pragma_table_list WHERE name = 'T' AND strict"), 1);
    assert_eq!(
        program.database("l").query_row("PRAGMA journal_mode", [], |row| row.get::<_, String>(0)).unwrap(),
        "wal"
    );
}
