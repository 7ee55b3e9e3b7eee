//! The socket, and the frames on it.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsRawFd as _;
use std::path::Path;

pub(super) const SOCKET: &str = "kdb.sock";

/// The most that one frame holds. A command line is one frame, and no system allows a longer one.
pub(super) const MAX_FRAME_BYTES: usize = 16 << 20;

/// What starts a frame, before its length and its bytes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Frame {
    /// From the client, as JSON: its specification's fingerprint, its words, its directory, and whether it writes to a terminal.
    Job,
    /// From the service it asks for the input. From the client it is a piece of that, and an empty one ends it.
    Input,
    Output,
    Errors,
    /// The exit status.
    Exit,
}

impl Frame {
    pub(super) fn send(self, mut stream: impl Write, bytes: &[u8]) -> io::Result<()> {
        stream.write_all(&[&[self as u8][..], &(bytes.len() as u32).to_le_bytes(), bytes].concat())
    }

    pub(super) fn receive(mut stream: impl Read) -> io::Result<(Self, Vec<u8>)> {
        let mut head = [0; 5];
        stream.read_exact(&mut head)?;
        let [kind, length @ ..] = head;
        let length = Some(u32::from_le_bytes(length) as usize).filter(|length| *length <= MAX_FRAME_BYTES);
        let kinds = [Self::Job, Self::Input, Self::Output, Self::Errors, Self::Exit];
        let (kind, length) = kinds.get(usize::from(kind)).zip(length).ok_or(io::ErrorKind::InvalidData)?;
        let mut bytes = vec![0; length];
        stream.read_exact(&mut bytes).map(|()| (*kind, bytes))
    }
}

/// Binds or connects to the socket of a folder. An address has only about a hundred bytes, which Linux has a way around.
pub(super) fn at_socket<T>(folder: &Path, action: impl Fn(&Path) -> io::Result<T>) -> io::Result<T> {
    match action(&folder.join(SOCKET)) {
        Err(error) if error.kind() == io::ErrorKind::InvalidInput && cfg!(target_os = "linux") => {
            let folder = File::open(folder)?;
            action(Path::new(&format!("/proc/self/fd/{}/{SOCKET}", folder.as_raw_fd())))
        }
        other => other,
    }
}
