//! The NATS server of a test, and a client that says whatever it is told to.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::time::Duration;

use kdb_tests::nats_server::{NatsServer, obtain};

pub const JETSTREAM: &str = "jetstream { store_dir: store }\n";

pub fn server(configure: impl FnOnce(&Path) -> String) -> NatsServer {
    NatsServer::start(obtain(Path::new(env!("CARGO_TARGET_TMPDIR"))), configure)
}

/// A cluster in which each of the three can keep a stream.
///
/// When nats-server 2.10 forms a cluster on a busy machine, its leader at times settles on two members for good
/// ("Decreasing our clustersize: 3 -> 2" in its debug log). Such a cluster is replaced before any node meets it.
pub fn three_servers() -> [NatsServer; 3] {
    let has_three_members = |servers: &[NatsServer; 3]| {
        (0..25).any(|_| {
            std::thread::sleep(Duration::from_millis(200));
            api(&servers[0], "STREAM.CREATE.probe", r#"{"name": "probe", "num_replicas": 3}"#)["error"]
                .is_null()
        })
    };
    let program = obtain(Path::new(env!("CARGO_TARGET_TMPDIR")));
    (0..10)
        .map(|_| NatsServer::start_cluster(&program))
        .find(has_three_members)
        .expect("three servers form a cluster")
}

/// What JetStream says to a request of its API.
pub fn api(server: &NatsServer, request: &str, body: &str) -> serde_json::Value {
    let inbox = format!("reply.{}", fastrand::u64(..));
    let mut client = Client::connect(server, &inbox);
    client.publish(&format!("$JS.API.{request}"), &inbox, body);
    serde_json::from_str(&client.next().1).unwrap()
}

pub struct Client(BufReader<TcpStream>);

impl Client {
    /// It hears all that is sent to `subjects`.
    pub fn connect(server: &NatsServer, subjects: &str) -> Self {
        let stream = TcpStream::connect(("127.0.0.1", server.port)).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
        let mut client = Self(BufReader::new(stream));
        client.write(&format!("CONNECT {{\"verbose\":false}}\r\nSUB {subjects} 1\r\nPING\r\n"));
        while client.line() != "PONG" {}
        client
    }

    pub fn publish(&mut self, subject: &str, reply: &str, payload: &str) {
        self.write(&format!("PUB {subject} {reply} {}\r\n{payload}\r\n", payload.len()));
    }

    /// The next message's subject and payload.
    pub fn next(&mut self) -> (String, String) {
        loop {
            let line = self.line();
            let words: Vec<_> = line.split(' ').collect();
            match words[..] {
                ["PING"] => self.write("PONG\r\n"),
                ["MSG", subject, .., length] => {
                    let mut payload = vec![0; length.parse::<usize>().unwrap() + 2];
                    self.0.read_exact(&mut payload).unwrap();
                    return (subject.to_owned(), String::from_utf8(payload).unwrap().trim_end().to_owned());
                }
                _ => {}
            }
        }
    }

    fn write(&mut self, text: &str) {
        self.0.get_mut().write_all(text.as_bytes()).unwrap();
    }

    fn line(&mut self) -> String {
        let mut line = String::new();
        assert!(self.0.read_line(&mut line).unwrap() > 0, "the server hung up");
        line.trim_end().to_owned()
    }
}
