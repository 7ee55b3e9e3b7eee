//! This repository's `kdbc`, and Cargo.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context as _, Result, ensure};

pub fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(path)
}

/// A folder that outlasts a run, and that `cargo clean` removes.
pub fn scratch() -> Result<PathBuf> {
    let folder = in_repository("benches/peers/target/scratch");
    std::fs::create_dir_all(&folder)?;
    Ok(folder.canonicalize()?)
}

pub fn build_kdbc() -> Result<()> {
    let mut cargo = cargo(&in_repository(""));
    output(cargo.args(["build", "--release", "--locked", "--package", "kdbc"])).map(drop)
}

/// What [`build_kdbc`] made, with a cache apart from the user's.
pub fn kdbc() -> Result<Command> {
    let mut kdbc = Command::new(in_repository("target/release/kdbc"));
    kdbc.env("KDBC_CACHE_DIR", scratch()?.join("cache"));
    Ok(kdbc)
}

/// Works on the crate in `folder`, and builds in that crate's own `target`.
pub fn cargo(folder: &Path) -> Command {
    let mut cargo = Command::new("cargo");
    cargo.current_dir(folder).env("CARGO_TARGET_DIR", "target");
    cargo
}

/// Runs a command that must succeed, and gives what it printed.
pub fn output(command: &mut Command) -> Result<String> {
    let output = command.stdin(Stdio::null()).output().with_context(|| format!("cannot run {command:?}"))?;
    ensure!(output.status.success(), "{command:?} failed:\n{}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?)
}

/// Writes the manifest of a crate that belongs to no workspace, and makes its `src`.
pub fn write_manifest(folder: &Path, dependencies: &str) -> Result<()> {
    std::fs::create_dir_all(folder.join("src"))?;
    let manifest = format!(
        "[package]\nname = \"probe\"\nedition = \"2024\"\n[workspace]\n[dependencies]\n{dependencies}"
    );
    Ok(std::fs::write(folder.join("Cargo.toml"), manifest)?)
}
