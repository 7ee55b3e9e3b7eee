//! Finds PostgreSQL's programs, or fetches them.

use std::path::PathBuf;
use std::process::Command;
use std::{env, fs};

use anyhow::{Context as _, Result, ensure};

use crate::toolchain;

const VARIABLE: &str = "POSTGRES_BIN";
const PACKAGE: &str = "postgresql=18";

/// The folder that holds `postgres` and `initdb`.
pub fn folder() -> Result<PathBuf> {
    let Some(chosen) = env::var_os(VARIABLE) else { return installed().map_or_else(fetched, Ok) };
    let chosen = std::path::absolute(chosen)?;
    ensure!(chosen.join("initdb").exists(), "{VARIABLE} names {}, which has no initdb", chosen.display());
    Ok(chosen)
}

fn installed() -> Option<PathBuf> {
    let path = env::var_os("PATH").unwrap_or_default();
    // Debian keeps each version in a folder that is not on the `PATH`.
    let versions = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let newest = versions.max_by_key(|version| version.file_name().to_string_lossy().parse::<u32>().ok());
    env::split_paths(&path)
        .chain(newest.map(|version| version.path().join("bin")))
        .filter_map(|folder| Some(folder.join("postgres").canonicalize().ok()?.parent()?.to_owned()))
        .find(|folder| folder.join("initdb").exists())
}

fn fetched() -> Result<PathBuf> {
    let prefix = toolchain::scratch()?.join("postgresql");
    if !prefix.join("bin/initdb").exists() {
        eprintln!("Fetching {PACKAGE}");
        let mut micromamba = Command::new("micromamba");
        micromamba.args(["create", "--yes", "--override-channels", "--channel", "conda-forge", PACKAGE]);
        toolchain::output(micromamba.arg("--prefix").arg(&prefix)).with_context(|| {
            format!("install PostgreSQL or micromamba, or set {VARIABLE} to the folder that holds initdb")
        })?;
    }
    Ok(prefix.join("bin"))
}
