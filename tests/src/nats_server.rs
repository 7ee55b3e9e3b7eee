//! Obtains the pinned `nats-server`, and runs it on loopback.

use std::fs::{self, File};
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use tempfile::TempDir;

/// Debian 13's build is of the oldest series that nodes accept, and runs on any Linux with glibc 2.34.
const VERSION: &str = "2.10.27";
const RELEASE: &str = "trixie";
const ARCHIVE: &str = "https://deb.debian.org/debian";

/// The program that `NATS_SERVER` names, or else the pinned one, unpacked under `cache` at the first call.
///
/// # Panics
///
/// If it cannot be fetched.
pub fn obtain(cache: &Path) -> PathBuf {
    if let Some(chosen) = std::env::var_os("NATS_SERVER") {
        return chosen.into();
    }
    let server = cache.join(format!("nats-server-{VERSION}"));
    fs::create_dir_all(cache).unwrap();
    let lock = File::create(cache.join("nats-server.lock")).unwrap();
    lock.lock().unwrap();
    if !server.exists() {
        let folder = TempDir::new_in(cache).unwrap();
        match fetch(folder.path()) {
            Ok(fetched) => fs::rename(fetched, &server).unwrap(),
            Err(cause) => panic!(
                "cannot fetch Debian's nats-server {VERSION}, which needs Linux, curl, xz and the network.\n\
                 Provide those, or set NATS_SERVER to a nats-server of version 2.10 or later.\n{cause}"
            ),
        }
    }
    server
}

fn fetch(folder: &Path) -> Result<PathBuf, String> {
    let run = |line: &[&str]| {
        let output = Command::new(line[0]).args(&line[1..]).current_dir(folder).output();
        let output = output.map_err(|error| format!("{}: {error}", line[0]))?;
        if !output.status.success() {
            return Err(format!("{}: {}", line.join(" "), String::from_utf8_lossy(&output.stderr)));
        }
        Ok(String::from_utf8_lossy(&output.stdout).into_owned())
    };
    let download =
        |path: &str, file| run(&["curl", "-fsSL", "--retry", "3", "-o", file, &format!("{ARCHIVE}/{path}")]);

    // Each rebuild of a version renames its file, so the index has to name it.
    let architecture = if cfg!(target_arch = "aarch64") { "arm64" } else { "amd64" };
    download(&format!("dists/{RELEASE}/main/binary-{architecture}/Packages.xz"), "index.xz")?;
    run(&["xz", "--decompress", "index.xz"])?;
    let entries = run(&["sed", "-n", "/^Package: nats-server$/,/^$/p", "index"])?;
    let entry = entries.split("\n\n").find(|entry| entry.contains(&format!("\nVersion: {VERSION}-")));
    let field = |name: &str| {
        let value = entry.and_then(|entry| entry.lines().find_map(|line| line.strip_prefix(name)));
        value.ok_or(format!("Debian {RELEASE} does not list that version"))
    };

    download(field("Filename: ")?, "server.deb")?;
    if !run(&["sha256sum", "server.deb"])?.starts_with(field("SHA256: ")?) {
        return Err("the package does not have the checksum that the index gives".to_owned());
    }
    run(&["ar", "x", "server.deb", "data.tar.xz"])?;
    run(&["tar", "-xf", "data.tar.xz", "./usr/sbin/nats-server"])?;
    run(&["./usr/sbin/nats-server", "--version"])?;
    Ok(folder.join("usr/sbin/nats-server"))
}

/// A server on a free port, which is killed when this is dropped.
pub struct NatsServer {
    pub port: u16,
    pub folder: TempDir,
    program: PathBuf,
    child: Option<Child>,
}

impl NatsServer {
    /// `configure` gets the server's folder, and gives the lines of its configuration file.
    pub fn start(program: PathBuf, configure: impl FnOnce(&Path) -> String) -> Self {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("nats.conf"), configure(folder.path())).unwrap();
        let mut server = Self { port: 0, folder, program, child: None };
        server.revive();
        server
    }

    /// Three servers with JetStream that form a cluster, once it has a leader.
    pub fn start_cluster(program: &Path) -> [Self; 3] {
        // Each must know the others' ports before it starts, so these are only likely to stay free.
        let listeners = [(); 3].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let ports = listeners.each_ref().map(|listener| listener.local_addr().unwrap().port());
        let routes = ports.map(|port| format!("\"nats://127.0.0.1:{port}\"")).join(", ");
        let servers = listeners.map(|listener| {
            let address = listener.local_addr().unwrap();
            let name = address.port();
            drop(listener);
            Self::start(program.to_owned(), |_| {
                format!(
                    "server_name: s{name}\njetstream {{ store_dir: store }}\n\
                     cluster {{ name: test, listen: \"{address}\", routes: [{routes}] }}\n"
                )
            })
        });
        let deadline = Instant::now() + Duration::from_secs(120);
        while !servers.iter().any(|server| server.log().contains("JetStream cluster new metadata leader")) {
            assert!(Instant::now() < deadline, "the cluster elects no leader:\n{}", servers[0].log());
            std::thread::sleep(Duration::from_millis(10));
        }
        servers
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join("nats.log")).unwrap_or_default()
    }

    pub fn url(&self) -> String {
        format!("nats://127.0.0.1:{}", self.port)
    }

    pub fn id(&self) -> u32 {
        self.child.as_ref().unwrap().id()
    }

    pub fn kill(&mut self) {
        if let Some(mut child) = self.child.take() {
            _ = child.kill();
            _ = child.wait();
        }
    }

    /// Starts it again on the same port and store.
    pub fn revive(&mut self) {
        let deadline = Instant::now() + Duration::from_secs(120);
        let port = if self.port == 0 { "-1".to_owned() } else { self.port.to_string() };
        let mut command = Command::new(&self.program);
        command.args([
            "-c",
            "nats.conf",
            "-a",
            "127.0.0.1",
            "-p",
            &port,
            "--ports_file_dir",
            ".",
            "-l",
            "nats.log",
        ]);
        command.current_dir(&self.folder).stdout(Stdio::null()).stderr(Stdio::null());
        loop {
            assert!(Instant::now() < deadline, "the NATS server does not start:\n{}", self.log());
            // It ends if some connection has its old port for the moment.
            self.child.take_if(|child| child.try_wait().unwrap().is_some());
            let child = self.child.get_or_insert_with(|| command.spawn().expect("nats-server runs"));
            let ports = format!("{}_{}.ports", self.program.file_name().unwrap().display(), child.id());
            let ports = fs::read(self.folder.path().join(ports)).unwrap_or_default();
            if let Ok(ports) = serde_json::from_slice::<serde_json::Value>(&ports) {
                self.port = ports["nats"][0].as_str().unwrap().rsplit(':').next().unwrap().parse().unwrap();
                return;
            }
            std::thread::sleep(Duration::from_millis(10));
        }
    }
}

impl Drop for NatsServer {
    fn drop(&mut self) {
        self.kill();
    }
}
