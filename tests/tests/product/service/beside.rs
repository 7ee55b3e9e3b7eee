//! Commands that hand their jobs to a running service.

use std::fs;
use std::io::Write as _;
use std::os::unix::fs::{MetadataExt as _, PermissionsExt as _};
use std::os::unix::process::CommandExt as _;
use std::process::{Command, Stdio};

use serde_json::json;

use super::harness::{SERVE, Server, program};
use crate::support::{Background, Program, Ran, eventually};

fn command(program: &Program, line: &str) -> Command {
    program.command(&line.split(' ').chain(["--data", "data"]).collect::<Vec<_>>())
}

#[test]
fn each_command_gives_what_it_gives_alone() {
    let lines = [
        "add-locality east west --like annex",
        "add-locality east",
        "import Notes@east notes.csv",
        "import Notes@east notes.csv --sheet One",
        "import Notes@east absent.csv",
        "adopt old old.db",
        "call note 7 é --at old",
        "call flood 3 row --format json",
        "call check 0 --format csv",
        "call check many",
        "call check 1 --at nowhere",
        "remove-locality west",
        "remove-locality west --yes",
        "verify",
        "export Notes@east",
        "export Notes@old",
    ];
    let transcript = |is_served: bool| {
        let program = program();
        fs::write(program.path("notes.csv"), "Notes\nid;text\n1;one\n").unwrap();
        let old = rusqlite::Connection::open(program.path("old.db")).unwrap();
        old.execute_batch("CREATE TABLE Notes (id INT, text TEXT); INSERT INTO Notes VALUES (5, 'five')")
            .unwrap();
        let server = is_served.then(|| Server::start(&program, &[]));
        let scratch = format!("{}/", program.scratch.path().display());
        let said = lines
            .map(|line| format!("{line}: {:?}", Ran::of(&mut command(&program, line))).replace(&scratch, ""));
        server.inspect(|server| assert_eq!(server.rows("east/Notes"), json!([{"id": 1, "text": "one"}])));
        said
    };
    let (alone, beside) = (transcript(false), transcript(true));
    alone.iter().zip(&beside).for_each(|(alone, beside)| assert_eq!(alone, beside));
    assert!(beside[15].contains(r#"5,five\n7,é"#), "{}", beside[15]);
}

#[test]
fn a_call_waits_for_other_callers_and_is_cancelled_when_its_command_ends() {
    let program = program();
    let server = Server::start(&program, &[]);
    let waiting = || {
        let call = Background::start(&mut command(&program, "call next --format csv"));
        eventually("it waits", || server.calls().iter().any(|call| call["state"] == "waiting"));
        call
    };
    drop(waiting());
    eventually("it is cancelled", || server.calls().is_empty());
    let call = waiting();
    server.call("submit", json!({"id": 4}));
    call.finish().prints("id\n4\n");

    let call = waiting();
    server.signal("KILL");
    call.finish().ends(1).says("the outcome is unknown");
    server.finish();
    // The socket that is left misleads neither a command nor the next service.
    Ran::of(&mut command(&program, "call add")).ends(0);
    let server = Server::start(&program, &[]);
    Ran::of(&mut command(&program, "call add")).ends(0);
    server.signal("TERM");
    server.finish();
    assert!(!program.path("data/kdb.sock").exists());
}

#[test]
fn an_import_holds_no_locality_while_it_reads_and_is_nothing_if_its_command_dies() {
    let program = program();
    let server = Server::start(&program, &[]);
    for is_killed in [true, false] {
        let mut import = Background::start(command(&program, "import Jobs@home -").stdin(Stdio::piped()));
        // More than a pipe holds, so the command has passed some on.
        import
            .child
            .stdin
            .as_mut()
            .unwrap()
            .write_all(format!("id\n{}1\n", "\n".repeat(1 << 20)).as_bytes())
            .unwrap();
        server.call("add", json!({}));
        if !is_killed {
            drop(import.child.stdin.take());
            import.finish().ends(0).says("Imported 1 row");
        }
    }
    eventually("both jobs have ended", || server.log().matches("did a job").count() == 2);
    assert_eq!(server.rows("home/Jobs"), json!([{"id": 1}]));
}

#[test]
fn only_the_owner_and_only_the_same_program_can_hand_a_job_over() {
    const NOBODY: u32 = 65534;
    let program = program();
    // Longer than the address of a socket may be.
    let data = format!("{}/data", "folder-".repeat(20));
    let server = Server::of(&mut program.command(&[&["serve", "--data", &data], &SERVE[3..]].concat()));
    let add = ["call", "add", "--data", &data];
    program.run(&add).ends(0);
    let socket = program.path(&data).join("kdb.sock").metadata().unwrap();
    assert_eq!((socket.mode() & 0o777, socket.uid()), (0o600, program.path(&data).metadata().unwrap().uid()));
    // Only root can be another user.
    if socket.uid() == 0 {
        Ran::of(Command::new("cp").arg(&program.executable).arg(program.path("program"))).ends(0);
        for name in [".", "program"] {
            fs::set_permissions(program.path(name), fs::Permissions::from_mode(0o755)).unwrap();
        }
        let mut stranger = Command::new("./program");
        Ran::of(stranger.args(add).uid(NOBODY).gid(NOBODY).current_dir(&program.scratch))
            .ends(1)
            .says("only its owner");
    }
    let other = program.upgraded(&crate::rules::specification());
    other.run(&["add-locality", "east", "--data", &data]).ends(1).says("another version");
    assert_eq!(server.rows("home/Counter"), json!([{"n": 1}]));
}
