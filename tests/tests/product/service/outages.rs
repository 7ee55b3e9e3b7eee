//! A locality whose file is missing, damaged or replaced is out of service alone, and comes back without a restart.

use std::fs;
use std::path::Path;

use serde_json::{Value as Json, json};

use super::harness::{SERVE, Server, program};
use crate::support::{Program, eventually};

fn count(server: &Server) -> Json {
    server.rows("annex/Counter")[0]["n"].clone()
}

#[track_caller]
fn assert_out(server: &Server, cause: &str) {
    let problem =
        server.post("/call/add?at=annex", "{}").problem(500, "storage", "`annex` is out of service");
    assert!(
        problem["detail"].as_str().unwrap().contains(cause) && problem["outcome"] == "cancelled",
        "{problem}"
    );
    let health = server.get("/health").is(200).json();
    assert_eq!([&health["status"], &health["details"][0]["locality"]], ["degraded", "annex"]);
    assert_eq!(server.metric("kdb_localities_out_of_service"), 1.0);
    assert_eq!(server.metric("kdb_locality_out_of_service{locality=\"annex\"}"), 1.0);
    server.call("add", json!({}));
}

#[track_caller]
fn assert_back(server: &Server, expected: i64) {
    eventually("it is back", || server.get("/health").json() == json!({"status": "ok"}));
    server.call("add?at=annex", json!({}));
    assert_eq!((count(server), server.metric("kdb_localities_out_of_service")), (json!(expected + 1), 0.0));
}

fn remove_logs(program: &Program) {
    ["wal", "shm"]
        .iter()
        .for_each(|log| _ = fs::remove_file(program.path(&format!("data/annex.sqlite-{log}"))));
}

/// `annex` has counted to 1, and `backup` is its file then.
fn backed_up() -> Program {
    let program = program();
    program.run(&["call", "add", "--at", "annex", "--data", "data"]).ends(0);
    fs::copy(program.path("data/annex.sqlite"), program.path("backup")).unwrap();
    program
}

#[test]
fn a_damaged_file_stops_no_start_and_no_other_locality() {
    for (start, cause) in [(0, "damaged"), (4096 * 4, "damaged"), (usize::MAX, "not a Klaim-DB database")] {
        let (program, file) = (backed_up(), "data/annex.sqlite");
        let mut bytes = fs::read(program.path(file)).unwrap();
        match bytes.get_mut(start..) {
            Some(rest) => rest.fill(0xAA),
            None => bytes.clear(),
        }
        fs::write(program.path(file), bytes).unwrap();
        let server = Server::start(&program, &[]);
        assert_out(&server, cause);
        server.logs("`annex` is out of service");
        fs::copy(program.path("backup"), program.path(file)).unwrap();
        assert_back(&server, 1);
        server.logs("`annex` is in service again");
    }
}

#[test]
fn no_write_is_acknowledged_into_a_file_that_has_left_its_path() {
    let program = backed_up();
    let (server, file) = (Server::start(&program, &[]), program.path("data/annex.sqlite"));
    let is_refused = || server.post("/call/add?at=annex", "{}").status == 500;
    server.call("add?at=annex", json!({}));

    // The file moves without its log, and comes back with every row.
    fs::rename(&file, program.path("away")).unwrap();
    assert!(is_refused());
    assert_out(&server, "missing");
    fs::rename(program.path("away"), &file).unwrap();
    let stored = count(&server).as_i64().unwrap();
    assert!((2..=3).contains(&stored));
    assert_back(&server, stored);

    // Only the log goes, and its rows are saved.
    remove_logs(&program);
    let is_acknowledged = !is_refused();
    assert!(count(&server).as_i64().unwrap() >= stored + 1 + i64::from(is_acknowledged));
    assert_eq!(program.number("annex", "SELECT n FROM Counter"), count(&server));

    server.call("add?at=annex", json!({}));
    fs::remove_file(&file).unwrap();
    remove_logs(&program);
    assert!(is_refused());
    assert_out(&server, "missing");
    fs::copy(program.path("backup"), &file).unwrap();
    assert_back(&server, 1);
}

#[test]
fn a_service_whose_folder_was_deleted_takes_up_no_new_one() {
    let program = backed_up();
    let server = Server::start(&program, &[]);
    server.call("add?at=annex", json!({}));
    fs::remove_dir_all(program.path("data")).unwrap();
    program.run(&["add-locality", "annex", "--afresh", "--data", "data"]).ends(1).says("no data folder");
    program.run(&["call", "add", "--data", "data"]).ends(0);
    for _ in 0..2 {
        server.post("/call/add?at=annex", "{}").problem(500, "storage", "`annex` is out of service");
    }
    server.post("/call/add", "{}").problem(500, "storage", "stop the program");
}

#[test]
fn the_log_of_a_killed_service_is_not_applied_to_a_backup() {
    let in_place = |from: &Path, to: &Path| _ = fs::copy(from, to).unwrap();
    let with_its_time = |from: &Path, to: &Path| {
        fs::copy(from, to).unwrap();
        fs::File::options()
            .write(true)
            .open(to)
            .unwrap()
            .set_modified(from.metadata().unwrap().modified().unwrap())
            .unwrap();
    };
    let moved = |from: &Path, to: &Path| fs::rename(from, to).unwrap();
    let ways: [fn(&Path, &Path); 3] = [in_place, with_its_time, moved];
    for put_back in ways {
        let program = backed_up();
        kill_after_a_write(&program);
        put_back(&program.path("backup"), &program.path("data/annex.sqlite"));
        program.run(&["export", "Counter@annex", "--data", "data"]).ends(1).says("annex.sqlite-wal");
        let server = Server::start(&program, &[]);
        assert_out(&server, "annex.sqlite-wal");
        remove_logs(&program);
        assert_back(&server, 1);
    }
}

/// `annex` then has 2 in its file, and 3 in its log.
fn kill_after_a_write(program: &Program) {
    // The times of files are a few milliseconds coarse.
    let pause = || std::thread::sleep(std::time::Duration::from_millis(25));
    pause();
    program.run(&["call", "add", "--at", "annex", "--data", "data"]).ends(0);
    let server = Server::start(program, &[]);
    server.call("add?at=annex", json!({}));
    server.signal("KILL");
    server.finish();
    pause();
}

#[test]
fn a_log_that_belongs_to_its_file_is_applied_however_the_files_were_handled() {
    let handlings = [
        "true",
        "chmod 444 data/annex.sqlite && chmod 644 data/annex.sqlite",
        "mv data/annex.sqlite away && mv away data/annex.sqlite",
        "mv data old && mkdir data && cp old/*-wal old/kdb.manifest data && sleep 0.03 && cp old/*.sqlite data",
        "touch data/annex.sqlite && sleep 0.03 && touch data/annex.sqlite-wal",
    ];
    for handling in handlings {
        let program = backed_up();
        kill_after_a_write(&program);
        assert!(
            std::process::Command::new("sh")
                .args(["-c", handling])
                .current_dir(&program.scratch)
                .status()
                .unwrap()
                .success()
        );
        program.run(&["export", "Counter@annex", "--data", "data"]).prints("n\n3\n");
    }
}

#[test]
fn another_programs_checkpoints_disturb_nothing() {
    let program = backed_up();
    let server = Server::start(&program, &[]);
    let (reader, checkpointer) = (program.database("annex"), program.database("annex"));
    for round in 2..12 {
        if round % 3 == 0 {
            reader.execute_batch(if reader.is_autocommit() { "BEGIN" } else { "COMMIT" }).unwrap();
            reader.query_row("SELECT count(*) FROM Jobs", [], |_| Ok(())).unwrap();
        }
        server.call("add?at=annex", json!({}));
        std::thread::sleep(std::time::Duration::from_millis(10));
        checkpointer.query_row("PRAGMA wal_checkpoint(PASSIVE)", [], |_| Ok(())).unwrap();
        assert_eq!((server.get("/health").json(), count(&server)), (json!({"status": "ok"}), json!(round)));
    }
    assert!(!server.log().contains("out of service"), "{}", server.log());
}

#[test]
fn health_names_a_locality_only_to_the_holder_of_the_token() {
    let program = backed_up();
    fs::remove_file(program.path("data/annex.sqlite")).unwrap();
    let server = Server::of(program.command(&SERVE).env("KDB_TOKEN", "a-long-enough-secret"));
    let ask = |headers: &[(&str, &str)]| server.send("GET", "/health", headers, "").is(200).json();
    assert_eq!(ask(&[]), json!({"status": "degraded", "out_of_service": 1}));
    assert_eq!(ask(&[("Authorization", "Bearer a-long-enough-secret")])["details"][0]["locality"], "annex");
}
