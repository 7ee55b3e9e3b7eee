//! The side of the command.

use std::ffi::OsString;
use std::io::{self, Read};
use std::os::unix::net::UnixStream;

use super::protocol::{Frame, at_socket};
use crate::datadir::folder::LOCK;
use crate::error::{Error, ErrorKind};
use crate::program::context::{Failure, Program};

/// `None` unless a program serves the folder.
pub(crate) fn try_handing_over(
    program: &Program,
    words: &[OsString],
    input: impl FnOnce() -> Result<Box<dyn Read>, Failure>,
) -> Option<Result<(), Failure>> {
    let folder = program.storage.data.as_deref()?;
    match at_socket(folder, |path| UnixStream::connect(path)) {
        Ok(stream) => Some(input().and_then(|input| hand_over(program, words, input, &stream))),
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied && is_locked(folder) => {
            let problem =
                "the data folder is in use, and only its owner can hand a job to the program that serves it";
            Some(Err(Error::new(ErrorKind::Locked, format!("`{}`: {problem}", folder.display())).into()))
        }
        // A program that was killed has left its socket.
        Err(_) => None,
    }
}

fn is_locked(folder: &std::path::Path) -> bool {
    let lock = std::fs::File::open(folder.join(LOCK));
    lock.is_ok_and(|lock| matches!(lock.try_lock_shared(), Err(std::fs::TryLockError::WouldBlock)))
}

fn hand_over(
    program: &Program,
    words: &[OsString],
    mut input: Box<dyn Read>,
    stream: &UnixStream,
) -> Result<(), Failure> {
    let directory = std::env::current_dir().unwrap_or_default().into_os_string();
    let job = (program.compiled.spec.fingerprint, words, directory, program.output.is_terminal);
    let job = serde_json::to_vec(&job);
    job.map_err(io::Error::from).and_then(|job| Frame::Job.send(stream, &job)).map_err(not_started)?;
    loop {
        match Frame::receive(stream) {
            Ok((Frame::Output, bytes)) => {
                program.output.write(bytes).and_then(|()| program.output.flush())?
            }
            Ok((Frame::Errors, bytes)) => {
                _ = program.errors.write(bytes).and_then(|()| program.errors.flush())
            }
            Ok((Frame::Input, _)) => send_input(&mut input, stream)?,
            Ok((Frame::Exit, status)) if status == [0] => return Ok(()),
            Ok((Frame::Exit, status)) => return Err(Failure::Reported(status.first().copied().unwrap_or(1))),
            Ok((Frame::Job, _)) | Err(_) => {
                let problem = "the program that serves the folder ended before it answered; \
                               the outcome is unknown, so look whether the job was done before you repeat it";
                return Err(Error::stopped(problem).with_unknown_outcome().into());
            }
        }
    }
}

/// The service does nothing until it has the end of the input.
fn send_input(input: &mut dyn Read, stream: &UnixStream) -> Result<(), Error> {
    let mut piece = vec![0; 256 << 10];
    loop {
        let length = match input.read(&mut piece) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            read => read.map_err(|error| Error::refused(format!("cannot read the file: {error}")))?,
        };
        // If the service has given up, its next frames say why.
        if Frame::Input.send(stream, &piece[..length]).is_err() || length == 0 {
            return Ok(());
        }
    }
}

fn not_started(error: io::Error) -> Error {
    Error::stopped(&format!(
        "cannot hand the job to the program that serves the folder, so nothing was done: {error}"
    ))
}
