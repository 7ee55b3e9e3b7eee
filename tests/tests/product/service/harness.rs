//! Runs the service, and checks every reply against the service's own OpenAPI document.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, LazyLock, Mutex};
use std::thread::JoinHandle;
use std::time::Duration;

use jsonschema::Validator;
use serde_json::{Value as Json, json};
use ureq::http::{HeaderMap, Request};

use crate::support::{Program, eventually};

pub const SPECIFICATION: &str = include_str!("service.kdb");
/// Only keeps a failure from hanging.
const PATIENCE: Duration = Duration::from_secs(120);

/// The one program of these tests, with a scratch folder of its own.
pub fn program() -> Program {
    static EXECUTABLE: LazyLock<std::path::PathBuf> = LazyLock::new(|| Program::of(SPECIFICATION).executable);
    Program::at(EXECUTABLE.clone())
}

/// The line of the specification that holds `text`.
pub fn line_of(text: &str) -> usize {
    SPECIFICATION.lines().position(|line| line.contains(text)).unwrap() + 1
}

pub const SERVE: [&str; 5] = ["serve", "--data", "data", "--listen", "127.0.0.1:0"];

pub struct Server {
    pub address: String,
    pub document: Json,
    child: Child,
    log: Arc<Mutex<String>>,
    log_reader: Option<JoinHandle<()>>,
    token: Option<String>,
    agent: ureq::Agent,
    validators: Mutex<HashMap<String, Arc<Validator>>>,
}

impl Server {
    pub fn start(program: &Program, flags: &[&str]) -> Self {
        Self::of(program.command(&SERVE).args(flags))
    }

    pub fn of(command: &mut Command) -> Self {
        let token = command.get_envs().find(|(name, _)| *name == "KDB_TOKEN").and_then(|(_, token)| token);
        let token = token.map(|token| token.to_str().unwrap().to_owned());
        let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
        let (log, lines) =
            (Arc::new(Mutex::new(String::new())), BufReader::new(child.stderr.take().unwrap()).lines());
        let written = Arc::clone(&log);
        let log_reader = std::thread::spawn(move || {
            lines.for_each(|line| *written.lock().unwrap() += &(line.unwrap() + "\n"))
        });
        let config = ureq::Agent::config_builder().proxy(None).http_status_as_error(false);
        let config =
            config.timeout_global(Some(PATIENCE)).max_idle_connections(64).max_idle_connections_per_host(64);
        let mut server = Self {
            address: String::new(),
            document: Json::Null,
            child,
            log,
            log_reader: Some(log_reader),
            token,
            agent: config.build().into(),
            validators: Mutex::default(),
        };
        eventually("the service listens", || {
            assert!(server.child.try_wait().unwrap().is_none(), "it has ended: {}", server.log());
            server.log().contains("listening on http://")
        });
        server.address = address_in(&server.log());
        server.document = server.raw("GET", "/openapi.json", "").read().json();
        server
    }

    pub fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    #[track_caller]
    pub fn logs(&self, part: &str) {
        eventually(&format!("the log has {part:?}"), || self.log().contains(part));
    }

    pub fn signal(&self, name: &str) {
        let kill = format!("kill -s {name} {}", self.child.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    /// Waits for its end, and gives its exit status and its whole log.
    pub fn finish(mut self) -> (Option<i32>, String) {
        eventually("the service ends", || self.child.try_wait().unwrap().is_some());
        self.log_reader.take().unwrap().join().unwrap();
        (self.child.wait().unwrap().code(), self.log())
    }

    /// Sends exactly these headers. Gives `None` if the connection fails.
    pub fn try_send(&self, method: &str, path: &str, headers: &[(&str, &str)], body: &[u8]) -> Option<Reply> {
        let request = Request::builder().method(method).uri(format!("http://{}{path}", self.address));
        let request = headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
        let (head, mut body) = self.agent.run(request.body(body).unwrap()).ok()?.into_parts();
        let text = std::io::read_to_string(body.as_reader()).ok()?;
        let reply = Reply { status: head.status.as_u16(), headers: head.headers, text };
        self.check(method, path, &reply);
        Some(reply)
    }

    pub fn send(&self, method: &str, path: &str, headers: &[(&str, &str)], body: impl AsRef<[u8]>) -> Reply {
        let reply = self.try_send(method, path, headers, body.as_ref());
        reply.unwrap_or_else(|| panic!("{method} {path} got no reply: {}", self.log()))
    }

    pub fn get(&self, path: &str) -> Reply {
        self.send("GET", path, &[], "")
    }

    pub fn delete(&self, path: &str) -> Reply {
        self.send("DELETE", path, &[], "")
    }

    pub fn post(&self, path: &str, body: impl ToString) -> Reply {
        self.send("POST", path, &[JSON], body.to_string())
    }

    pub fn import(&self, path: &str, csv: &str) -> Reply {
        self.send("POST", path, &[("Content-Type", "text/csv")], csv)
    }

    /// Gives `Notes` rows whose ids count from 1.
    pub fn fill_notes(&self, locality: &str, rows: usize) {
        let csv: String = (1..=rows).map(|id| format!("{id},note\n")).collect();
        self.import(&format!("/tables/{locality}/Notes"), &format!("id,text\n{csv}")).is(200);
    }

    /// The rows of a call that must succeed.
    #[track_caller]
    pub fn call(&self, target: &str, arguments: Json) -> Json {
        self.post(&format!("/call/{target}"), arguments).is(200).json()["rows"].take()
    }

    pub fn rows(&self, table: &str) -> Json {
        self.get(&format!("/tables/{table}")).is(200).json()["rows"].take()
    }

    pub fn connect(&self) -> Connection {
        let stream = TcpStream::connect(&self.address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Connection(BufReader::new(stream))
    }

    /// Sends a request on a connection of its own, and leaves the reply unread.
    pub fn raw(&self, method: &str, path: &str, body: &str) -> Pending<'_> {
        let mut connection = self.connect();
        let token =
            self.token.as_ref().map_or(String::new(), |token| format!("Authorization: Bearer {token}\r\n"));
        connection.write(&format!(
            "{}{token}Content-Length: {}\r\n\r\n{body}",
            head(method, path),
            body.len()
        ));
        Pending { server: self, method: method.to_owned(), path: path.to_owned(), connection }
    }

    /// Starts a call, and gives it with its process once that is in `state`.
    pub fn begin(&self, target: &str, state: &str) -> (Pending<'_>, Json) {
        let earlier: Vec<_> = self.calls().iter().map(|process| process["id"].clone()).collect();
        let pending = self.raw("POST", &format!("/call/{target}"), "{}");
        let mut found = None;
        eventually("the call has begun", || {
            found = self
                .calls()
                .into_iter()
                .find(|call| !earlier.contains(&call["id"]) && call["state"] == state);
            found.is_some()
        });
        (pending, found.unwrap())
    }

    /// The live processes that are calls.
    pub fn calls(&self) -> Vec<Json> {
        let listed = self.get("/processes").is(200).json();
        listed["processes"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|process| process["procedure"].is_string())
            .cloned()
            .collect()
    }

    /// The value of one series, written as `/metrics` writes it.
    #[track_caller]
    pub fn metric(&self, series: &str) -> f64 {
        let text = self.get("/metrics").is(200).text;
        let value = text.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
        value.unwrap_or_else(|| panic!("no {series} in {text}")).parse().unwrap()
    }

    /// Fails unless the document allows this status, content type and body for the route.
    fn check(&self, method: &str, path: &str, reply: &Reply) {
        let segments: Vec<_> = path.split('?').next().unwrap().split('/').collect();
        let fits = |template: &&String| {
            template.split('/').count() == segments.len()
                && template
                    .split('/')
                    .zip(&segments)
                    .all(|(part, given)| part == *given || part.starts_with('{'))
        };
        let paths = &self.document["paths"];
        let operation =
            paths.as_object().unwrap().keys().find(fits).map(|path| &paths[path][method.to_lowercase()]);
        let problem = &self.document["components"]["responses"]["Problem"];
        let response = match operation.and_then(|operation| operation.get("responses")) {
            Some(responses) => {
                let response = responses
                    .get(reply.status.to_string())
                    .or(responses.get(format!("{}XX", reply.status / 100)));
                let response = response.unwrap_or_else(|| panic!("{method} {path} may not give {reply:?}"));
                if response["$ref"] == "#/components/responses/Problem" { problem } else { response }
            }
            // What is no operation can only be refused.
            None => problem,
        };
        let Some(content) = response.get("content") else { return assert_eq!(reply.text, "") };
        let media_type = reply.header("content-type").split(';').next().unwrap();
        let schema = &content
            .get(media_type)
            .unwrap_or_else(|| panic!("{method} {path} may not give {reply:?}"))["schema"];
        let compile = || {
            let whole = json!({"allOf": [schema], "components": self.document["components"]});
            Arc::new(jsonschema::draft202012::new(&whole).unwrap())
        };
        let validator =
            Arc::clone(self.validators.lock().unwrap().entry(schema.to_string()).or_insert_with(compile));
        let body = if media_type.ends_with("json") { reply.json() } else { json!(reply.text) };
        if let Err(error) = validator.validate(&body) {
            panic!("the reply to {method} {path} does not match the document: {error}");
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

pub const JSON: (&str, &str) = ("Content-Type", "application/json");

pub fn address_in(log: &str) -> String {
    log.split("listening on http://").nth(1).unwrap().split(['"', '\n']).next().unwrap().to_owned()
}

/// The start of a request, which more headers can follow.
pub fn head(method: &str, path: &str) -> String {
    format!("{method} {path} HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n")
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

impl Reply {
    #[track_caller]
    pub fn is(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{}", self.text);
        self
    }

    #[track_caller]
    pub fn json(&self) -> Json {
        serde_json::from_str(&self.text).unwrap_or_else(|error| panic!("{error}: {self:?}"))
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    /// Gives the problem document, whose detail must hold `part`.
    #[track_caller]
    pub fn problem(&self, status: u16, code: &str, part: &str) -> Json {
        let problem = self.json();
        assert_eq!((self.status, problem["code"].as_str()), (status, Some(code)), "{problem}");
        assert_eq!(problem["status"], status);
        assert!(problem["detail"].as_str().unwrap().contains(part), "{problem} lacks {part:?}");
        problem
    }
}

/// For a client that no library would be: one that is slow, or hangs up.
pub struct Connection(BufReader<TcpStream>);

impl Connection {
    pub fn write(&mut self, text: &str) {
        self.0.get_mut().write_all(text.as_bytes()).unwrap();
    }

    pub fn read(&mut self) -> Reply {
        let mut lines = (&mut self.0).lines().map(Result::unwrap).take_while(|line| !line.is_empty());
        let status = lines.next().expect("a reply").split(' ').nth(1).unwrap().parse().unwrap();
        let header = |line: String| {
            let (name, value) = line.split_once(": ").unwrap();
            (name.parse().unwrap(), value.parse().unwrap())
        };
        let mut reply = Reply { status, headers: lines.map(header).collect(), text: String::new() };
        let length = reply.header("content-length").parse().unwrap_or(0);
        (&mut self.0).take(length).read_to_string(&mut reply.text).unwrap();
        reply
    }

    /// How many bytes come before the service closes the connection.
    pub fn rest(mut self) -> u64 {
        std::io::copy(&mut self.0, &mut std::io::sink()).unwrap()
    }
}

/// A request that has been sent. Dropping it hangs up.
pub struct Pending<'s> {
    server: &'s Server,
    method: String,
    path: String,
    pub connection: Connection,
}

impl Pending<'_> {
    pub fn read(mut self) -> Reply {
        let reply = self.connection.read();
        if !self.server.document.is_null() {
            self.server.check(&self.method, &self.path, &reply);
        }
        reply
    }
}
