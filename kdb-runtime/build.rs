//! With the `source` feature, lists this crate's files for `src/source.rs`.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=build.rs");
    if env::var_os("CARGO_FEATURE_SOURCE").is_none() {
        return Ok(());
    }
    let root = PathBuf::from(env::var_os("CARGO_MANIFEST_DIR").ok_or(io::ErrorKind::NotFound)?);
    // A published package has its own lock file and keeps the manifest as it was
    // written. In a checkout the lock file is the workspace's.
    let first_of =
        |names: [&str; 2]| names.map(|name| root.join(name)).into_iter().find(|path| path.exists());
    let manifest = first_of(["Cargo.toml.orig", "Cargo.toml"]).ok_or(io::ErrorKind::NotFound)?;
    let lock = first_of(["Cargo.lock", "../Cargo.lock"]).ok_or(io::ErrorKind::NotFound)?;

    let mut files = vec![("Cargo.toml".to_owned(), manifest), ("build.rs".to_owned(), root.join("build.rs"))];
    list(&root, "src", &mut files)?;
    files.sort();
    let entries: Vec<_> =
        files.iter().map(|(name, path)| format!("({name:?}, include_str!({path:?}))")).collect();
    let code = format!("(&[{}], include_str!({lock:?}))", entries.join(",\n"));
    println!("cargo::rerun-if-changed=src");
    fs::write(PathBuf::from(env::var_os("OUT_DIR").ok_or(io::ErrorKind::NotFound)?).join("files.rs"), code)
}

fn list(root: &Path, folder: &str, files: &mut Vec<(String, PathBuf)>) -> io::Result<()> {
    for entry in fs::read_dir(root.join(folder))? {
        let entry = entry?;
        let name = format!("{folder}/{}", entry.file_name().to_string_lossy());
        if entry.file_type()?.is_dir() {
            list(root, &name, files)?;
        } else if [".rs", ".html", ".css", ".js"].iter().any(|extension| name.ends_with(extension)) {
            files.push((name, entry.path()));
        }
    }
    Ok(())
}
