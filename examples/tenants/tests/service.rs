//! Runs the application, and talks to it over loopback.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};

struct Service {
    child: Child,
    address: String,
}

impl Service {
    fn start(data: &Path) -> Self {
        let mut command = Command::new(env!("CARGO_BIN_EXE_tenants"));
        let mut child = command.arg(data).arg("127.0.0.1:0").stdout(Stdio::piped()).spawn().unwrap();
        let mut line = String::new();
        BufReader::new(child.stdout.take().unwrap()).read_line(&mut line).unwrap();
        Self { child, address: line.trim().strip_prefix("listening on http://").unwrap().to_owned() }
    }

    fn ask(&self, request: &str, body: &str) -> (u16, Value) {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        let headers = format!(
            "Host: localhost\r\nConnection: close\r\nContent-Type: application/json\r\nContent-Length: {}",
            body.len()
        );
        write!(stream, "{request} HTTP/1.1\r\n{headers}\r\n\r\n{body}").unwrap();
        let reply = std::io::read_to_string(stream).unwrap();
        let (head, body) = reply.split_once("\r\n\r\n").unwrap();
        (head[9..12].parse().unwrap(), serde_json::from_str(body).unwrap_or_else(|_| body.into()))
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

#[test]
fn tenants_have_files_of_their_own_that_outlive_a_kill() {
    let data = tempfile::tempdir().unwrap();
    let service = Service::start(data.path());
    for tenant in ["acme", "zenith", "acme"] {
        assert_eq!(service.ask(&format!("PUT /tenants/{tenant}"), "").0, 204);
    }
    assert_eq!(
        service.ask("POST /tenants/acme/tasks", r#"{"title": "Order boots"}"#),
        (200, json!({"id": 1}))
    );
    assert_eq!(service.ask("POST /tenants/acme/tasks", r#"{"title": "'; DROP"}"#), (200, json!({"id": 2})));
    assert_eq!(service.ask("GET /tenants/nobody/tasks", "").0, 400);
    assert_eq!(service.ask("PUT /tenants/..%2Fout", "").0, 400);
    drop(service);

    let service = Service::start(data.path());
    let tasks = json!([{"id": 1, "title": "Order boots"}, {"id": 2, "title": "'; DROP"}]);
    assert_eq!(service.ask("GET /tenants/acme/tasks", ""), (200, tasks));
    let overview = json!([{"tenant": "tenant-acme", "tasks": 2}, {"tenant": "tenant-zenith", "tasks": 0}]);
    assert_eq!(service.ask("GET /overview", ""), (200, overview));
    assert!(data.path().join("tenant-zenith.sqlite").exists());
}
