//! The side of the service.

use std::ffi::OsString;
use std::fs::{self, DirBuilder, File, Permissions};
use std::io::{self, Read as _, Seek as _, Write};
use std::net::Shutdown;
use std::os::unix::fs::{DirBuilderExt as _, MetadataExt as _, PermissionsExt as _};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use super::protocol::{Frame, MAX_FRAME_BYTES, SOCKET, at_socket};
use crate::engine::{CompiledSpec, Core};
use crate::error::Error;
use crate::program::context::{Caller, Host, JobParser, Program};
use crate::program::output::Output;

const MAX_JOBS: usize = 64;

/// Dropping it gives the jobs a moment to send their last words.
pub(crate) struct Listener {
    folder: PathBuf,
    state: Arc<State>,
}

#[derive(Default)]
struct State {
    is_stopping: AtomicBool,
    jobs: AtomicUsize,
}

/// What the service runs each job with.
#[derive(Clone)]
struct Runner {
    name: &'static str,
    compiled: &'static CompiledSpec,
    core: Arc<Core>,
    parse: JobParser,
}

impl Listener {
    pub fn start(program: &Program, core: &Arc<Core>, parse: JobParser) -> io::Result<Self> {
        let (folder, state) = (core.folder.path().to_owned(), Arc::<State>::default());
        let runner = Runner { name: program.name, compiled: program.compiled, core: Arc::clone(core), parse };
        let (socket, shared) = (bind(&folder)?, Arc::clone(&state));
        thread::Builder::new()
            .name("kdb-handover".to_owned())
            .spawn(move || accept(&runner, &socket, &shared))?;
        Ok(Self { folder, state })
    }

    /// Call it while the folder is still locked, or the socket may be that of the next program.
    pub fn stop(&self) {
        self.state.is_stopping.store(true, Ordering::SeqCst);
        // This wakes the thread that accepts.
        _ = at_socket(&self.folder, |path| UnixStream::connect(path));
        _ = fs::remove_file(self.folder.join(SOCKET));
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        let deadline = Instant::now() + Duration::from_secs(1);
        while self.state.jobs.load(Ordering::SeqCst) > 0 && Instant::now() < deadline {
            thread::sleep(Duration::from_millis(5));
        }
    }
}

/// The socket is made where nobody else can reach it, and moves out once only the folder's owner may use it.
fn bind(folder: &Path) -> io::Result<UnixListener> {
    let hidden = folder.join(format!("{SOCKET}.new"));
    _ = fs::remove_dir_all(&hidden);
    DirBuilder::new().mode(0o700).create(&hidden)?;
    let bound = at_socket(&hidden, |path| UnixListener::bind(path)).and_then(|listener| {
        let (socket, owner) = (hidden.join(SOCKET), folder.metadata()?.uid());
        fs::set_permissions(&socket, Permissions::from_mode(0o600))?;
        // Only root can give it away. Any other user who serves the folder can write all of it anyway.
        _ = std::os::unix::fs::lchown(&socket, Some(owner), None);
        fs::rename(&socket, folder.join(SOCKET)).map(|()| listener)
    });
    _ = fs::remove_dir_all(&hidden);
    bound
}

fn accept(runner: &Runner, socket: &UnixListener, state: &Arc<State>) {
    for stream in socket.incoming() {
        let Ok(stream) = stream else {
            // There may be no descriptor to spare for now.
            thread::sleep(Duration::from_millis(50));
            continue;
        };
        if state.is_stopping.load(Ordering::SeqCst) {
            return refuse(&stream, "the service is shutting down, so nothing was done");
        } else if state.jobs.load(Ordering::SeqCst) >= MAX_JOBS {
            refuse(&stream, &format!("the service has its limit of {MAX_JOBS} jobs, so nothing was done"));
            continue;
        }
        let (runner, place) = (runner.clone(), JobCount::new(state));
        _ = thread::Builder::new().name("kdb-job".to_owned()).spawn(move || {
            let _counted = place;
            run(runner, Arc::new(stream));
        });
    }
}

/// Counts a job until it is dropped.
struct JobCount(Arc<State>);

impl JobCount {
    fn new(state: &Arc<State>) -> Self {
        state.jobs.fetch_add(1, Ordering::SeqCst);
        Self(Arc::clone(state))
    }
}

impl Drop for JobCount {
    fn drop(&mut self) {
        self.0.jobs.fetch_sub(1, Ordering::SeqCst);
    }
}

fn refuse(stream: &UnixStream, problem: &str) {
    let sent = Frame::Errors.send(stream, format!("error: {problem}\n").as_bytes());
    _ = sent.and_then(|()| Frame::Exit.send(stream, &[1]));
}

fn run(Runner { name, compiled, core, parse }: Runner, stream: Arc<UnixStream>) {
    let Ok((Frame::Job, job)) = Frame::receive(&*stream) else { return };
    let job = serde_json::from_slice::<(String, Vec<OsString>, OsString, bool)>(&job).ok();
    let parsed = job
        .filter(|(fingerprint, ..)| fingerprint == compiled.spec.fingerprint)
        .and_then(|(_, words, directory, is_terminal)| Some((parse(name, words)?, directory, is_terminal)));
    let Some(((storage, execute), directory, is_terminal)) = parsed else {
        let problem =
            "the data folder is in use: another version of this program serves it; use that one, or stop it";
        return refuse(&stream, problem);
    };
    let output = |kind, is_terminal| Output::new(Frames(kind, Arc::clone(&stream)), is_terminal);
    let caller = Box::new(Client { stream: Arc::clone(&stream), spool: core.folder.path().to_owned() });
    let host = Some(Host { core, directory: directory.into(), caller });
    let (output, errors) = (output(Frame::Output, is_terminal), output(Frame::Errors, false));
    let program = Program { name, compiled, storage, output, errors, host };
    let status = program.conclude(execute(&program));
    tracing::info!(status, "did a job for another command");
    _ = Frame::Exit.send(&*stream, &[status]);
}

/// One of the client's two output streams.
struct Frames(Frame, Arc<UnixStream>);

impl Write for Frames {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let piece = &bytes[..bytes.len().min(MAX_FRAME_BYTES)];
        self.0.send(&*self.1, piece).map(|()| piece.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

struct Client {
    stream: Arc<UnixStream>,
    /// The folder in which its input is saved, under no name.
    spool: PathBuf,
}

impl Caller for Client {
    /// Whole, so that a slow client cannot hold a locality, and one that dies imports no half of a file.
    fn input(&self) -> Result<File, Error> {
        let receive = || {
            let mut file = tempfile::tempfile_in(&self.spool)?;
            Frame::Input.send(&*self.stream, &[])?;
            loop {
                match Frame::receive(&*self.stream)? {
                    (Frame::Input, piece) if piece.is_empty() => return file.rewind().map(|()| file),
                    (Frame::Input, piece) => file.write_all(&piece)?,
                    _ => return Err(io::Error::from(io::ErrorKind::InvalidData)),
                }
            }
        };
        receive().map_err(|error| {
            Error::storage(&self.spool, format_args!("cannot save the file to import: {error}"))
        })
    }

    fn wait_for_hangup(&self) {
        _ = (&*self.stream).read_exact(&mut [0]);
    }

    fn stop_waiting(&self) {
        _ = self.stream.shutdown(Shutdown::Read);
    }
}
