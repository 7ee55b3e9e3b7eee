//! Runs Cargo, shows its progress, and explains what is missing if it fails.

use std::io::{self, BufRead as _, BufReader, Read as _};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use serde_json::Value as Json;

use super::failure::Failure;
use super::report;

const NO_CARGO: &str = "Cargo, Rust's build tool, is not on the PATH\n\
    Install Rust from https://rustup.rs, then try again. `kdbc check`, `sim` and `explore` work without it.";

const NO_C_COMPILER: &str = "there is no C compiler, which SQLite and linking need\n\
    Install one: `apt install build-essential` on Debian and Ubuntu, `dnf install gcc` on Fedora,\n\
    `xcode-select --install` on macOS, or the Visual Studio Build Tools on Windows.";

/// Cargo, with the same surroundings however `kdbc` was started.
pub fn command() -> Command {
    let mut cargo = Command::new("cargo");
    // Under `cargo run` these describe kdbc's own package, and `ring` is built again whenever they change.
    let inherited = std::env::vars_os().filter_map(|(name, _)| name.into_string().ok());
    for name in inherited.filter(|name| name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_"))
    {
        cargo.env_remove(name);
    }
    cargo
}

/// Builds the crate in `folder`, and gives its executable.
pub fn build(folder: &Path, target: &Path, name: &str, is_first: bool) -> Result<PathBuf, Failure> {
    let mut cargo = command();
    cargo.args(["build", "--release", "--message-format=json", "--color=never", "--target-dir"]).arg(target);
    // The program may read standard input later, so Cargo must not.
    cargo.current_dir(folder).stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let failed = |error: io::Error| match error.kind() {
        io::ErrorKind::NotFound => Failure::Message(NO_CARGO.to_owned()),
        _ => Failure::Message(format!("cannot run Cargo: {error}")),
    };
    let mut child = cargo.spawn().map_err(failed)?;
    if is_first {
        report::note(
            "Compiling SQLite and the runtime. This takes a few minutes, and happens once; later builds take seconds.",
        );
    }
    let progress = spinner(name);

    let mut stderr = child.stderr.take().expect("it is piped");
    let log = std::thread::spawn(move || {
        let mut log = Vec::new();
        _ = stderr.read_to_end(&mut log);
        String::from_utf8_lossy(&log).into_owned()
    });
    let (mut executable, mut errors, mut warnings) = (None, String::new(), String::new());
    for line in BufReader::new(child.stdout.take().expect("it is piped")).lines() {
        let message: Json = serde_json::from_str(&line.map_err(failed)?).unwrap_or_default();
        if message["fresh"] == false {
            progress.inc(1);
            progress.set_message(format!(
                "({} crates done, last {})",
                progress.position(),
                message["target"]["name"].as_str().unwrap_or("")
            ));
        }
        executable = message["executable"].as_str().map(PathBuf::from).or(executable);
        let is_own = message["manifest_path"].as_str().is_some_and(|manifest| {
            Path::new(manifest).parent().is_some_and(|parent| parent.file_name() == folder.file_name())
        });
        match (message["message"]["level"].as_str(), message["message"]["rendered"].as_str()) {
            (Some("error"), Some(text)) => errors += text,
            (Some("warning"), Some(text)) if is_own => warnings += text,
            _ => {}
        }
    }
    let status = child.wait().map_err(failed)?;
    progress.finish_and_clear();
    if !warnings.is_empty() {
        report::note(warnings.trim_end());
    }
    let log = log.join().unwrap_or_default();
    executable.filter(|_| status.success()).ok_or_else(|| Failure::Message(explain(&errors, &log, folder)))
}

/// Removes Cargo's record that `package`, whose executable is `built`, is up to date.
pub fn forget(built: &Path, package: &str) {
    let outputs = built.parent().map(|profile| profile.join("deps").read_dir());
    let prefix = format!("{}-", package.replace('-', "_"));
    for output in outputs.into_iter().flatten().flatten().flatten() {
        if output.file_name().to_string_lossy().starts_with(&prefix) {
            _ = std::fs::remove_file(output.path());
        }
    }
    _ = std::fs::remove_file(built);
}

/// Drawn only on a terminal.
fn spinner(name: &str) -> ProgressBar {
    let style = ProgressStyle::with_template("{spinner} Compiling {prefix} {elapsed} {wide_msg}")
        .expect("the template is valid");
    let progress = ProgressBar::new_spinner().with_style(style).with_prefix(name.to_owned());
    progress.enable_steady_tick(Duration::from_millis(120));
    progress
}

/// `errors` are rustc's, and `log` is what Cargo itself said.
fn explain(errors: &str, log: &str, folder: &Path) -> String {
    let lacks_linker = errors.contains("linker `") && errors.contains("not found");
    if lacks_linker || log.contains("failed to find tool") {
        return NO_C_COMPILER.to_owned();
    }
    if errors.is_empty() {
        let is_progress = |line: &&str| {
            ["Compiling ", "Downloaded ", "Downloading ", "Adding "]
                .iter()
                .any(|word| line.trim_start().starts_with(word))
        };
        let said: Vec<_> = log.lines().filter(|line| !is_progress(line)).collect();
        return format!(
            "Cargo could not build the program. It needs Rust 1.89 or later, and the network once.\n{}",
            said.join("\n")
        );
    }
    let blame = if folder.join("src/aggregators.rs").exists() {
        "`src/aggregators.rs` is the file given with `--rust`. For `extern f(Int) -> Int` it needs `fn f(values: &[i64]) -> i64`,\n\
         and for `extern fn g(String) -> Int` it needs `fn g(text: &str) -> i64`."
    } else {
        "This is a bug in kdbc. Please report it with the specification."
    };
    format!("the program does not compile\n{errors}{blame}")
}
