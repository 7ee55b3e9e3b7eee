//! The files of the Cargo crate that a specification becomes.

use std::fs;
use std::path::Path;

use quote::quote;
use sha2::{Digest as _, Sha256};

use super::failure::Failure;
use super::generated::{format_rust, net_module};
use crate::check::tree::Spec;
use crate::plan::Optimisation;
use crate::source::Source;

/// Crates that take long to optimise fully and gain nothing from it: the feature that brings each, and its level.
const LIGHTER: [(&str, &str, u8); 13] = [
    ("program", "libsqlite3-sys", 2),
    ("program", "clap_builder", 0),
    ("program", "clap_complete", 0),
    ("transfer", "calamine", 1),
    ("transfer", "cfb", 0),
    ("transfer", "typed-path", 0),
    ("transfer", "zip", 0),
    ("transfer", "zlib-rs", 1),
    ("transfer", "zopfli", 0),
    ("nats", "aho-corasick", 0),
    ("nats", "der", 0),
    ("nats", "regex-automata", 0),
    ("nats", "regex-syntax", 0),
];

const CARGO_CONFIG: &str = r#"# Written by kdbc. The first option takes a lock out of SQLite that all threads would share.
# The rest leave out what no program uses, which shortens the first build. Full-text and R*Tree
# tables stay, because the triggers of an adopted database may write to them.
[env]
LIBSQLITE3_FLAGS = "-DSQLITE_DEFAULT_MEMSTATUS=0 -USQLITE_ENABLE_DBSTAT_VTAB -USQLITE_ENABLE_STAT4"
"#;

/// A program's Rust source: each file's path within its crate, and its text.
pub struct Program {
    /// The name of its executable.
    pub name: String,
    pub files: Vec<(String, String)>,
    /// For these files alone. A program's time goes to SQLite and the runtime, so a low level keeps a rebuild short.
    pub opt_level: u8,
}

impl Program {
    /// `aggregators` is the Rust source of the `extern` aggregators and functions.
    pub fn new(
        name: &str,
        source: &Source,
        spec: &Spec,
        aggregators: Option<&str>,
        without: &[Optimisation],
    ) -> Self {
        let module = if aggregators.is_some() { quote!(aggregators) } else { quote!(net) };
        let path = if aggregators.is_some() { quote!(aggregators::net) } else { quote!(net) };
        let main = format_rust(quote! {
            //! Written by kdbc. Change the specification, not these files.

            mod #module;

            fn main() -> std::process::ExitCode {
                kdb_runtime::program::main(#name, &#path::SPEC)
            }
        });
        let mut files = vec![
            ("src/main.rs".to_owned(), main),
            ("src/net.rs".to_owned(), net_module(source, spec, without)),
        ];
        // As a child of the user's module the code can call private functions, and rustc's line numbers stay true.
        let with_child =
            |text| format!("{text}\n\n// Added by kdbc.\n#[path = \"net.rs\"]\npub(crate) mod net;\n");
        files.extend(aggregators.map(|text| ("src/aggregators.rs".to_owned(), with_child(text))));
        Self { name: name.to_owned(), files, opt_level: 1 }
    }

    /// Differs between programs, or Cargo would confuse two that share a target folder.
    pub fn package_name(&self) -> String {
        format!("{}-{}", self.binary_name(), digest(self.files.iter().map(|(_, text)| text.as_str())))
    }

    /// The program's name, as near as Cargo allows.
    pub fn binary_name(&self) -> String {
        const CARGOS_FOLDERS: [&str; 4] = ["build", "deps", "examples", "incremental"];
        let allowed = |character: char| {
            if character.is_ascii_alphanumeric() || character == '_' { character } else { '-' }
        };
        let name: String = self.name.chars().take(60).map(allowed).collect();
        let is_usable = name.starts_with(|first: char| first.is_ascii_alphabetic())
            && !CARGOS_FOLDERS.contains(&name.as_str());
        if is_usable { name } else { format!("net-{name}") }
    }

    /// Writes a crate that uses the runtime at `runtime`, a path from `folder`.
    pub fn write_crate(
        &self,
        folder: &Path,
        (package, binary): (&str, &str),
        runtime: &str,
        features: &[&str],
    ) -> Result<(), Failure> {
        let opt_level = self.opt_level;
        // Most of the time goes to optimising the runtime's generic code, which an edit seldom changes.
        let incremental = opt_level > 0;
        let lighter: String = (LIGHTER.iter().filter(|(feature, ..)| features.contains(feature)))
            .map(|(_, package, level)| {
                format!("\n[profile.release.package.{package}]\nopt-level = {level}\n")
            })
            .collect();
        let manifest = format!(
            r#"# Written by kdbc. Change the specification, not this crate.
[package]
name = "{package}"
version = "0.0.0"
edition = "2024"
publish = false

[[bin]]
name = "{binary}"
path = "src/main.rs"

[dependencies]
kdb-runtime = {{ path = "{runtime}", features = {features:?} }}

# The crate stands alone, even inside another workspace.
[workspace]
exclude = ["{runtime}"]

[profile.release]
strip = "debuginfo"

[profile.release.package.{package}]
opt-level = {opt_level}
incremental = {incremental}
{lighter}"#
        );
        write_if_changed(&folder.join(".cargo/config.toml"), CARGO_CONFIG)?;
        write_if_changed(&folder.join("Cargo.toml"), &manifest)?;
        // Cargo drops what the crate does not need, and keeps the pinned versions of the rest.
        write_if_changed(&folder.join("Cargo.lock"), kdb_runtime::source::LOCK)?;
        let aggregators = folder.join("src/aggregators.rs");
        if aggregators.exists() && !self.files.iter().any(|(path, _)| aggregators.ends_with(path)) {
            fs::remove_file(&aggregators).map_err(Failure::file("remove", &aggregators))?;
        }
        self.files.iter().try_for_each(|(path, text)| write_if_changed(&folder.join(path), text))
    }
}

/// Writes the runtime that this `kdbc` carries as a crate in `folder`.
pub fn write_runtime(folder: &Path) -> Result<(), Failure> {
    kdb_runtime::source::FILES.iter().try_for_each(|(path, text)| write_if_changed(&folder.join(path), text))
}

/// Names the runtime by its content.
pub fn runtime_digest() -> String {
    digest(
        kdb_runtime::source::FILES
            .iter()
            .flat_map(|(path, text)| [*path, *text])
            .chain([kdb_runtime::source::LOCK]),
    )
}

pub fn digest<'p>(parts: impl IntoIterator<Item = &'p str>) -> String {
    let mut hash = Sha256::new();
    for part in parts {
        hash.update((part.len() as u64).to_le_bytes());
        hash.update(part);
    }
    hash.finalize().iter().take(10).map(|byte| format!("{byte:02x}")).collect()
}

/// Leaves an unchanged file alone, so that Cargo does not rebuild it.
pub fn write_if_changed(path: &Path, text: &str) -> Result<(), Failure> {
    if fs::read(path).is_ok_and(|stored| stored == text.as_bytes()) {
        return Ok(());
    }
    path.parent()
        .map_or(Ok(()), fs::create_dir_all)
        .and_then(|()| fs::write(path, text))
        .map_err(Failure::file("write", path))
}
