//! Starts the nodes of a net, each in a data folder of its own.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::Command;
use std::sync::LazyLock;

use kdb_tests::nats_proxy::Proxy;
use kdb_tests::nats_server::NatsServer;
use serde_json::Value as Json;

use super::nats::{self, JETSTREAM};
use crate::service::harness::Server;
use crate::support::{Program, Ran, eventually};

pub const SPECIFICATION: &str = include_str!("net.kdb");

pub struct Cluster {
    pub nats: NatsServer,
    pub program: Program,
    /// What comes before `serve`.
    pub prefix: Vec<String>,
}

impl Cluster {
    pub fn new() -> Self {
        Self::on(nats::server(|_| JETSTREAM.to_owned()))
    }

    pub fn on(nats: NatsServer) -> Self {
        static EXECUTABLE: LazyLock<PathBuf> = LazyLock::new(|| Program::of(SPECIFICATION).executable);
        Self { nats, program: Program::at(EXECUTABLE.clone()), prefix: Vec::new() }
    }

    /// `flags` has a space between its words. The URL is the server's, unless they give one.
    pub fn command(&self, folder: &str, flags: &str) -> Command {
        let mut command = self.program.command(&[]);
        command.args(&self.prefix).args([
            "serve",
            "--listen",
            "127.0.0.1:0",
            "--grace",
            "0",
            "--data",
            folder,
        ]);
        let printed =
            File::options().append(true).create(true).open(self.program.path(&format!("{folder}.out")));
        command.env("KDB_NATS", self.nats.url()).args(flags.split_whitespace()).stdout(printed.unwrap());
        command
    }

    pub fn start(&self, folder: &str, flags: &str) -> Server {
        Server::of(&mut self.command(folder, flags))
    }

    /// The node of one locality, in a folder of that name.
    pub fn node(&self, locality: &str) -> Server {
        self.start(locality, &format!("--host {locality}"))
    }

    /// The same, with a proxy between it and the server.
    pub fn node_behind(&self, proxy: &Proxy, locality: &str) -> Server {
        self.start(locality, &format!("--host {locality} --nats {}", proxy.url()))
    }

    #[track_caller]
    pub fn refuses(&self, folder: &str, flags: &str, why: &str) -> Ran {
        Ran::of(&mut self.command(folder, flags)).ends(1).says(why)
    }

    pub fn printed(&self, folder: &str) -> String {
        fs::read_to_string(self.program.path(&format!("{folder}.out"))).unwrap()
    }

    pub fn database(&self, folder: &str, locality: &str) -> rusqlite::Connection {
        let path = self.program.path(&format!("{folder}/{locality}.sqlite"));
        rusqlite::Connection::open_with_flags(path, rusqlite::OpenFlags::SQLITE_OPEN_READ_WRITE).unwrap()
    }

    /// The first column of a query on the locality in the folder of its name.
    pub fn numbers(&self, locality: &str, sql: &str) -> Vec<i64> {
        let database = self.database(locality, locality);
        let mut statement = database.prepare(sql).unwrap();
        statement.query_map([], |row| row.get(0)).unwrap().map(Result::unwrap).collect()
    }

    /// The names of the localities whose files a folder has.
    pub fn files(&self, folder: &str) -> Vec<String> {
        let names = fs::read_dir(self.program.path(folder)).unwrap().map(|entry| entry.unwrap().file_name());
        let mut names: Vec<_> =
            names.filter_map(|name| Some(name.to_str()?.strip_suffix(".sqlite")?.to_owned())).collect();
        names.sort();
        names
    }

    /// Copies a locality as a backup would.
    pub fn copy(&self, locality: &str, from: &str, to: &str) {
        fs::create_dir_all(self.program.path(to)).unwrap();
        let copy = self.program.path(&format!("{to}/{locality}.sqlite"));
        self.database(from, locality).execute("VACUUM INTO ?1", [copy.to_str().unwrap()]).unwrap();
    }
}

pub fn stop(node: Server) {
    node.signal("TERM");
    let (status, log) = node.finish();
    assert_eq!(status, Some(0), "{log}");
}

pub fn processes(node: &Server) -> Json {
    node.get("/processes").is(200).json()
}

#[track_caller]
pub fn waits_for(node: &Server, what: &str) {
    eventually(&format!("a process waits for {what}"), || {
        let listed = processes(node);
        listed["processes"]
            .as_array()
            .unwrap()
            .iter()
            .any(|process| process["waits_for"].as_str().is_some_and(|text| text.contains(what)))
    });
}
