//! The Python processes that run DBOS, and their virtual environment.

use std::io::{BufRead as _, BufReader, Write as _};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use anyhow::{Context as _, Result, ensure};

use crate::toolchain::{in_repository, output, scratch};

const VERSION: &str = "3.9.0";
const SCRIPT: &str = "benches/peers/src/works/stored_calls/dbos/worker.py";

/// A Python that has DBOS, which is installed at the first call.
pub fn python() -> Result<PathBuf> {
    let environment = scratch()?.join(format!("dbos-{VERSION}"));
    let (python, marker) = (environment.join("bin/python"), environment.join("installed"));
    if !marker.exists() {
        eprintln!("Installing DBOS {VERSION}");
        output(Command::new("python3").args(["-m", "venv", "--clear"]).arg(&environment))
            .context("DBOS needs Python 3 with its module `venv`")?;
        output(Command::new(&python).args(["-m", "pip", "install", &format!("dbos=={VERSION}")]))?;
        std::fs::write(marker, "")?;
    }
    Ok(python)
}

pub struct Worker(Child);

impl Worker {
    pub fn start(python: &Path, url: &str, number: usize) -> Result<Self> {
        let mut command = Command::new(python);
        command.arg(in_repository(SCRIPT)).args([url, &number.to_string()]);
        let mut worker = Self(command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?);
        let mut ready = BufReader::new(worker.0.stdout.as_mut().expect("it is piped"));
        ensure!(ready.read_line(&mut String::new())? > 0, "a DBOS worker ended before it was ready");
        Ok(worker)
    }

    pub fn poll_queue(&self) -> Result<()> {
        writeln!(self.0.stdin.as_ref().expect("it is piped")).context("a DBOS worker has ended")
    }

    pub fn peak_bytes(&self) -> Result<u64> {
        crate::worker::peak_bytes(self.0.id())
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        // Waiting closes its input, which ends it.
        _ = self.0.wait();
    }
}
