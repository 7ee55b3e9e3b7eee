//! A server of a contender's own, which listens only on a Unix socket.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::{PermissionsExt as _, chown};
use std::os::unix::process::CommandExt as _;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, bail};
use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, Uid, User};
use tempfile::TempDir;
use tokio::runtime::Runtime;
use tokio_postgres::{Client, Config, NoTls};

use super::programs;
use crate::toolchain;

/// Both the role and the database.
const NAME: &str = "postgres";
const LONGEST_START: Duration = Duration::from_secs(60);

const SETTINGS: [&str; 14] = [
    "listen_addresses=",
    "port=5432",
    "max_connections=400",
    // The durability that a net has by default.
    "fsync=on",
    "synchronous_commit=on",
    // All the data stays in memory, and no checkpoint falls in a round.
    "shared_buffers=2GB",
    "max_wal_size=16GB",
    "checkpoint_timeout=1h",
    "maintenance_work_mem=256MB",
    "random_page_cost=1.1",
    "jit=off",
    // With fewer, a serializable reader of 200 rows locks their whole table.
    "max_pred_locks_per_transaction=1024",
    "deadlock_timeout=50ms",
    // Otherwise each transaction that is refused is written to the log.
    "log_min_messages=log",
];

/// Is stopped and deleted when this is dropped.
pub struct Server {
    process: Child,
    /// Not with the data, since a socket's path must be short. Only its owner can enter it.
    sockets: TempDir,
    data: TempDir,
}

impl Server {
    /// Starts with an empty database, in a new folder within `parent`.
    pub fn start(runtime: &Runtime, parent: &Path) -> Result<Self> {
        let (programs, user) = (programs::folder()?, other_user()?);
        let (data, sockets) = (tempfile::tempdir_in(parent)?, tempfile::tempdir()?);
        for folder in [&data, &sockets] {
            fs::set_permissions(folder, Permissions::from_mode(0o700))?;
            if let Some(user) = &user {
                chown(folder, Some(user.uid.as_raw()), Some(user.gid.as_raw()))?;
            }
        }
        let program = |name| {
            let mut command = Command::new(programs.join(name));
            command.current_dir("/").arg("-D").arg(data.path());
            if let Some(user) = &user {
                command.uid(user.uid.as_raw()).gid(user.gid.as_raw());
            }
            command
        };
        let version = toolchain::output(Command::new(programs.join("postgres")).arg("--version"))?;
        eprintln!("Starting {}", version.trim());
        // Later versions have checksums by default, and SQLite has none.
        let help = toolchain::output(Command::new(programs.join("initdb")).arg("--help"))?;
        let no_checksums = Some("--no-data-checksums").filter(|flag| help.contains(flag));
        let flags = ["--username", NAME, "--auth=trust", "--locale=C", "--encoding=UTF8"];
        toolchain::output(program("initdb").args(flags).args(no_checksums)).context(match user {
            Some(_) => "cannot make a database as the user `nobody`, who must be able to reach the folders",
            None => "cannot make a database",
        })?;

        let mut postgres = program("postgres");
        postgres.arg("-k").arg(sockets.path()).args(SETTINGS.iter().flat_map(|setting| ["-c", setting]));
        postgres.stdin(Stdio::null()).stdout(Stdio::null()).stderr(File::create(data.path().join("log"))?);
        let mut server = Self { process: postgres.spawn()?, sockets, data };
        server.await_start(runtime)?;
        Ok(server)
    }

    fn await_start(&mut self, runtime: &Runtime) -> Result<()> {
        let start = Instant::now();
        while self.connect(runtime).is_err() {
            if self.process.try_wait()?.is_some() || start.elapsed() > LONGEST_START {
                bail!("PostgreSQL did not start:\n{}", fs::read_to_string(self.data.path().join("log"))?);
            }
            std::thread::sleep(Duration::from_millis(50));
        }
        Ok(())
    }

    pub fn connect(&self, runtime: &Runtime) -> Result<Client> {
        let mut config = Config::new();
        let (client, connection) =
            runtime.block_on(config.host_path(self.sockets.path()).user(NAME).connect(NoTls))?;
        runtime.spawn(connection);
        Ok(client)
    }

    pub fn url(&self) -> String {
        format!("postgresql://{NAME}@/{NAME}?host={}", self.sockets.path().display())
    }

    /// What the server's processes have resident now, with the memory that they share counted once.
    pub async fn resident_bytes(&self, client: &Client) -> Result<u64> {
        let children = client.query("SELECT pid FROM pg_stat_activity", &[]).await?;
        let processes = children.iter().map(|row| row.get(0)).chain([self.process.id() as i32]);
        // One that has ended meanwhile has no file.
        let share = |process: i32| {
            let sums = fs::read_to_string(format!("/proc/{process}/smaps_rollup")).ok()?;
            sums.lines().find_map(|line| line.strip_prefix("Pss:")?.strip_suffix("kB")?.trim().parse().ok())
        };
        Ok(processes.filter_map(share).map(|kibibytes: u64| kibibytes * 1024).sum())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Ok(None) = self.process.try_wait() {
            // This signal skips the last checkpoint, which nobody would read.
            _ = kill(Pid::from_raw(self.process.id() as i32), Signal::SIGQUIT);
            _ = self.process.wait();
        }
    }
}

/// PostgreSQL refuses to run as root.
fn other_user() -> Result<Option<User>> {
    if !Uid::effective().is_root() {
        return Ok(None);
    }
    User::from_name("nobody")?
        .context("there is no user `nobody`, so run this as another than root")
        .map(Some)
}
