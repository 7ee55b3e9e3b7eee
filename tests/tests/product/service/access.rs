//! The token, and what stands in for it on the loopback interface.

use serde_json::json;

use super::harness::{JSON, SERVE, Server, program};
use crate::support::Ran;

const TOKEN: &str = "correct-horse-battery";

#[test]
fn with_a_token_every_route_but_health_and_the_page_needs_it_and_it_is_never_logged() {
    let program = program();
    let server = Server::of(program.command(&SERVE).args(["--log-level", "debug"]).env("KDB_TOKEN", TOKEN));
    let wrong = ["Bearer", "Bearer correct", "Bearer correct-horse-batterz", "Basic correct-horse-battery"];
    let doubled = format!("Bearer {TOKEN}{TOKEN}");
    let mut open = Vec::new();
    for (path, operations) in server.document["paths"].as_object().unwrap() {
        for (method, operation) in operations.as_object().unwrap() {
            let (method, path) = (method.to_uppercase(), path.replace(['{', '}'], ""));
            if operation["security"] == json!([]) {
                server.send(&method, &path, &[], "").is(200);
                open.push(path);
                continue;
            }
            let bare = server.send(&method, &format!("{path}?token={TOKEN}"), &[JSON], "");
            bare.problem(401, "unauthorized", "Authorization: Bearer");
            assert_eq!(bare.header("www-authenticate"), "Bearer");
            for credentials in wrong.into_iter().chain([doubled.as_str()]) {
                server.send(&method, &path, &[JSON, ("Authorization", credentials)], "").is(401);
            }
        }
    }
    assert_eq!(open, ["/", "/health"]);

    // Behind a proxy, the host and the origin are anything.
    let right = format!("bearer {TOKEN}");
    let headers = [JSON, ("Authorization", &right), ("Host", "db.example"), ("Origin", "https://db.example")];
    server.send("POST", "/call/add", &headers, "{}").is(200);
    assert_eq!(program.number("home", "SELECT n FROM Counter"), 1);
    server.signal("TERM");
    let (_, log) = server.finish();
    assert!(log.contains("status=401") && !log.contains("correct"), "{log}");
    assert!(
        !Ran::of(program.command(&["serve", "--help"]).env("KDB_TOKEN", TOKEN)).ends(0).out.contains(TOKEN)
    );
}

#[test]
fn without_a_usable_token_it_does_not_start_beyond_loopback() {
    let program = program();
    for address in ["0.0.0.0:0", "[::]:0"] {
        program.run(&["serve", "--data", "data", "--listen", address]).ends(1).says("set KDB_TOKEN");
    }
    for token in ["", "two words"] {
        Ran::of(program.command(&SERVE).env("KDB_TOKEN", token)).ends(1).says("KDB_TOKEN must be");
    }
    assert!(!program.path("data").exists());
}

#[test]
fn without_a_token_what_a_page_of_another_origin_could_send_is_refused() {
    let program = program();
    let server = Server::start(&program, &[]);
    for header in [
        ("Host", "rebound.example"),
        ("Host", "localhost.example:80"),
        ("Host", "127.0.0.1.example"),
        ("Origin", "http://other.example"),
        ("Origin", "http://127.0.0.1:1"),
        ("Origin", "null"),
        ("Sec-Fetch-Site", "cross-site"),
        ("Sec-Fetch-Site", "same-site"),
    ] {
        server.send("POST", "/call/add", &[JSON, header], "{}").problem(403, "foreign-origin", "KDB_TOKEN");
        server.send("GET", "/tables", &[header], "").problem(403, "foreign-origin", "KDB_TOKEN");
    }
    for path in ["/call/add", "/localities", "/tables/home/Jobs"] {
        server.send("POST", path, &[], "{}").problem(415, "wrong-media-type", "Content-Type");
        for media_type in ["text/plain", "text/plain; application/json", "application/x-www-form-urlencoded"]
        {
            server.send("POST", path, &[("Content-Type", media_type)], "").is(415);
        }
    }
    assert_eq!(server.rows("home/Counter"), json!([{"n": 0}]));

    for host in [server.address.as_str(), "LocalHost:9", "[::1]:9"] {
        let origin = format!("http://{host}");
        let headers = [JSON, ("Host", host), ("Origin", &origin), ("Sec-Fetch-Site", "same-origin")];
        assert_eq!(
            server.send("POST", "/call/add", &headers, "{}").is(200).header("access-control-allow-origin"),
            ""
        );
    }
    let linked = server.send("GET", "/", &[("Sec-Fetch-Site", "cross-site")], "").is(200);
    assert!(linked.header("content-security-policy").contains("frame-ancestors 'none'"));
}
