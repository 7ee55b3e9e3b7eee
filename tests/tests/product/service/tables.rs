//! The catalogue, paging, imports, and tenants.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use serde_json::{Value as Json, json};

use super::harness::{JSON, Server, program};

/// Every item of a listing. `between` runs after each page but the last.
fn pages(server: &Server, path: &str, items: &str, mut between: impl FnMut(&Json)) -> Vec<Json> {
    let (mut all, mut after) = (Vec::new(), String::new());
    loop {
        let page = server.get(&format!("{path}&after={after}")).is(200).json();
        all.extend(page[items].as_array().unwrap().iter().cloned());
        let Some(next) = page["next"].as_str() else { return all };
        after = next.to_owned();
        between(all.last().unwrap());
    }
}

fn member(items: &[Json], name: &str) -> Json {
    items.iter().map(|item| item[name].clone()).collect()
}

#[test]
fn paging_through_a_table_that_is_written_gives_each_row_that_stays_once() {
    let program = program();
    let server = Server::start(&program, &["--durability", "normal"]);
    server.fill_notes("home", 600);
    let is_done = AtomicBool::new(false);
    let mut random = fastrand::Rng::with_seed(7);
    let rows = std::thread::scope(|threads| {
        threads.spawn(|| {
            (0..2000)
                .take_while(|_| !is_done.load(Relaxed))
                .for_each(|_| _ = server.call("rewrite", json!({})));
        });
        let mut new_ids = 1000..;
        // Rows with even ids stay. Others go, behind the cursor, at it and ahead of it, and new ones come.
        let rows = pages(&server, "/tables/home/Notes?limit=7", "rows", |last| {
            for odd in [last["id"].as_i64().unwrap(), random.i64(1..=600)].map(|id| id | 1) {
                server.call("forget", json!({"from": odd, "to": odd}));
            }
            server.call("note", json!({"id": new_ids.next(), "text": ""}));
        });
        is_done.store(true, Relaxed);
        rows
    });
    let ids: Vec<_> = rows.iter().map(|row| row["id"].as_i64().unwrap()).collect();
    assert!(ids.is_sorted_by(|left, right| left < right), "a row is repeated: {ids:?}");
    assert!((2..=600).step_by(2).all(|id| ids.contains(&id)), "a row is skipped: {ids:?}");
}

#[test]
fn a_cursor_outlives_its_row_the_reuse_of_its_id_and_a_restart() {
    let program = program();
    let server = Server::start(&program, &[]);
    server.fill_notes("home", 4);
    let next = server.get("/tables/home/Notes?limit=2").json()["next"].take();
    let rest = format!("/tables/home/Notes?after={}", next.as_str().unwrap());
    server.call("forget", json!({"from": 2, "to": 2}));
    server.call("forget", json!({"from": 4, "to": 4}));
    server.call("note", json!({"id": 5, "text": "new"}));
    assert_eq!(program.number("home", "SELECT _rowid_ FROM Notes WHERE id = 5"), 4);
    drop(server);

    let server = Server::start(&program, &[]);
    let expected = json!({"rows": [{"id": 3, "text": "note"}, {"id": 5, "text": "new"}], "next": null});
    assert_eq!(server.get(&rest).json(), expected);
    assert_eq!(server.get(&format!("{rest}&limit=2")).json(), expected);
    assert_eq!(server.rows(&format!("home/Notes?after={}", i64::MAX)), json!([]));
    server.get("/tables/home/Notes?after=x").problem(400, "refused", "`after`");
    server.get("/tables/home/Notes?limit=0").problem(400, "refused", "`limit`");
    for table in
        ["home/Nothing", "home/_kdb_tables", "home/Notes%22%3B--", "vault~1/Notes", "..%2Fdata%2Fhome/Notes"]
    {
        server.get(&format!("/tables/{table}")).problem(404, "not-found", "there is no");
    }
}

#[test]
fn a_tenant_is_added_filled_called_and_removed_with_no_restart() {
    let program = program();
    let server = Server::start(&program, &[]);
    assert_eq!(
        server.post("/localities", json!({"name": "t-1", "like": "annex"})).is(201).json()["name"],
        "t-1"
    );
    let (pending, _) = server.begin("next?at=t-1", "waiting");
    assert_eq!(server.import("/tables/t-1/Jobs", "id\n5\n6\n").is(200).json()["imported"], 2);
    assert_eq!(pending.read().json(), json!({"rows": [{"id": 5}]}));
    let listed = server.get("/tables?search=T-").json();
    assert_eq!(listed["localities"][0]["kind"], "added");
    assert_eq!(
        listed["localities"][0]["tables"][1],
        json!({"name": "Jobs", "rows": 1, "columns": [{"name": "id", "type": "Int"}]})
    );

    server.post("/localities", json!({"name": "T-1"})).problem(409, "conflict", "letter case");
    server.post("/localities", json!({"name": "../t"})).problem(400, "refused", "ASCII letters");
    server.post("/localities", json!({"name": 1})).problem(400, "refused", "`name`");
    server.post("/localities", json!({"name": "t", "like": "vault~1"})).problem(400, "refused", "`like`");
    server.delete("/localities/home").problem(409, "conflict", "only an added one");

    server.delete("/localities/t-1").is(204);
    assert_eq!(program.number("removed/t-1", "SELECT id FROM Jobs"), 6);
    server.delete("/localities/t-1").problem(404, "not-found", "t-1");
    server.get("/tables/t-1/Jobs").problem(404, "not-found", "t-1");
    server.post("/call/add?at=t-1", "").problem(404, "not-found", "t-1");
    server.post("/localities", json!({"name": "t-1", "like": "annex"})).is(201);
    assert_eq!(server.rows("t-1/Jobs"), json!([]));
}

#[test]
fn a_tenant_can_be_removed_while_it_is_read() {
    let program = program();
    let server = Server::start(&program, &["--durability", "normal"]);
    let is_done = AtomicBool::new(false);
    std::thread::scope(|threads| {
        threads.spawn(|| {
            for _ in (0..5000).take_while(|_| !is_done.load(Relaxed)) {
                assert!(matches!(server.get("/tables/t/Jobs").status, 200 | 404));
                assert!(!server.get("/tables?search=t").is(200).text.contains("error"));
            }
        });
        for id in 0..15 {
            server.post("/localities", json!({"name": "t", "like": "annex"})).is(201);
            server.call("submit?at=t", json!({"id": id}));
            assert_eq!(server.rows("t/Jobs"), json!([{"id": id}]));
            server.delete("/localities/t").is(204);
        }
        is_done.store(true, Relaxed);
    });
    assert_eq!(program.number("removed/t.15", "SELECT id FROM Jobs"), 14);
}

#[test]
fn an_import_takes_each_format_and_the_commands_options_and_is_all_or_nothing() {
    let program = program();
    let server = Server::start(&program, &[]);
    let path = "/tables/home/Notes";
    for (media_type, body) in [
        ("text/csv; charset=windows-1252", &b"id,text\n1,caf\xe9\n"[..]),
        ("text/tab-separated-values", "id\ttext\n1\tcafé\n".as_bytes()),
        ("application/json", r#"[{"id": 1, "text": "café"}]"#.as_bytes()),
        ("application/x-ndjson", r#"{"id": 1, "text": "café"}"#.as_bytes()),
    ] {
        server.send("POST", &format!("{path}?replace=true"), &[("Content-Type", media_type)], body).is(200);
        assert_eq!(server.rows("home/Notes"), json!([{"id": 1, "text": "café"}]), "{media_type}");
    }
    server.import(&format!("{path}?replace"), "id,text\n2,a\nthree,b\n").problem(400, "refused", "line 3");
    server.import(&format!("{path}?replace=maybe"), "").problem(400, "refused", "`replace`");
    server.send("POST", path, &[JSON], "[".repeat(100_000)).problem(413, "too-deep", "32");
    server.import(&format!("{path}?rename=Nr%3Did&fill=text%3Dnone&skip=1"), "A title\nNr\n2\n").is(200);
    assert_eq!(server.rows("home/Notes"), json!([{"id": 1, "text": "café"}, {"id": 2, "text": "none"}]));

    server.import("/tables/annex/Done", "id\n1\n").problem(404, "not-found", "no table");
    server.import("/tables/vault~1/Notes", "id,text\n1,a\n").problem(404, "not-found", "no public locality");
    server.import("/tables/annex/Done?create", "id\n1\n").is(200);
}

#[test]
fn the_catalogue_is_paged_and_one_damaged_file_hides_no_other() {
    let program = program();
    let tenants: Vec<_> = (0..70).map(|number| format!("t{number:02}")).collect();
    let add = ["add-locality", "--data", "data", "--durability", "normal", "--like", "annex"];
    program.run(&[&add[..], &tenants.iter().map(String::as_str).collect::<Vec<_>>()].concat()).ends(0);
    let server = Server::start(&program, &[]);
    std::fs::write(program.path("data/t07.sqlite"), "not a database, but long enough to be taken for one")
        .unwrap();

    let whole = server.get("/tables").json();
    assert_eq!((&whole["total"], &whole["next"]), (&json!(73), &Json::Null));
    let whole = whole["localities"].as_array().unwrap();
    assert_eq!(member(&whole[..4], "name"), json!(["home", "annex", "vault~1", "t00"]));
    assert_eq!(member(&whole[..4], "kind"), json!(["declared", "declared", "private", "added"]));
    assert!(whole[10]["error"].as_str().unwrap().contains("damaged"), "{}", whole[10]);
    server.get("/tables/t07/Jobs").problem(500, "storage", "damaged");
    server.logs("a file cannot be used");
    let remove_cursor = |last: &Json| {
        if last["name"] == "t02" {
            server.delete("/localities/t02").is(204);
        }
    };
    assert_eq!(&pages(&server, "/tables?limit=2", "localities", remove_cursor), whole);

    server.call("swarm", json!({"n": 9}));
    let processes = pages(&server, "/processes?limit=4", "processes", |_| ());
    assert_eq!(
        member(&processes, "id"),
        member(server.get("/processes").json()["processes"].as_array().unwrap(), "id")
    );
    assert_eq!(processes.len(), 10);
}
