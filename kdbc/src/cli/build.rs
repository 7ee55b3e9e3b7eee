//! The commands that generate a program: `build`, `run` and `explain`.

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use clap::{Args, ValueHint};

use super::cache::{self, Cache};
use super::failure::{Failure, print};
use super::package::{self, Program};
use super::{input, report};
use crate::plan::{self, Optimisation};

/// Marks a folder as one that `kdbc build` made, and so may write to again.
const MARKER: &str = ".kdbc";

/// Each optional feature of the runtime, with the commands and flags of a program that need it.
const FEATURES: [(&str, &[&str]); 3] =
    [("transfer", &["import", "export", "serve"]), ("http", &["serve"]), ("nats", &["--nats", "--host"])];

#[derive(Args)]
pub struct Planning {
    /// The specification
    #[arg(value_hint = ValueHint::FilePath)]
    file: PathBuf,
    /// Switch optimisations off
    #[arg(long, value_enum, value_delimiter = ',', value_name = "OPTIMISATION")]
    without: Vec<Optimisation>,
}

#[derive(Args)]
pub struct Compiling {
    #[command(flatten)]
    planning: Planning,
    /// A Rust file with a function for each `extern`
    #[arg(long, value_name = "FILE.rs", value_hint = ValueHint::FilePath)]
    rust: Option<PathBuf>,
}

#[derive(Args)]
pub struct Build {
    #[command(flatten)]
    compiling: Compiling,
    /// The folder for the crate; the program goes in its `bin`
    #[arg(short, long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    output: PathBuf,
    /// Write the crate, and do not compile it
    #[arg(long)]
    emit_only: bool,
}

#[derive(Args)]
pub struct Run {
    #[command(flatten)]
    compiling: Compiling,
    /// For the program, such as `--data DIR` or `call NAME`; `-- --help` lists them
    #[arg(value_name = "ARGS", trailing_var_arg = true, allow_hyphen_values = true)]
    arguments: Vec<OsString>,
}

pub fn explain(planning: &Planning) -> Result<ExitCode, Failure> {
    let (source, spec) = input::checked(&planning.file)?;
    print(&plan::explain::explain(&plan::plan(&spec, &planning.without), &source))?;
    Ok(ExitCode::SUCCESS)
}

pub fn build(build: &Build) -> Result<ExitCode, Failure> {
    let (program, folder) = (generate(&build.compiling)?, &build.output);
    let features = all_features();
    claim(folder)?;
    // Files of an older runtime must not linger.
    _ = fs::remove_dir_all(folder.join("kdb-runtime"));
    package::write_runtime(&folder.join("kdb-runtime"))?;
    program.write_crate(
        folder,
        (&program.package_name(), &program.binary_name()),
        "kdb-runtime",
        &features,
    )?;
    if build.emit_only {
        report::note(&format!("Wrote the crate to {}", folder.display()));
        return Ok(ExitCode::SUCCESS);
    }
    let built = Cache::of_user()?.executable(&program, &features)?;
    let executable = folder.join("bin").join(built.file_name().unwrap_or_default());
    cache::install(&built, &executable)?;
    report::note(&format!("Built {}", executable.display()));
    Ok(ExitCode::SUCCESS)
}

pub fn run(mut run: Run) -> Result<ExitCode, Failure> {
    run.reclaim_rust_flag();
    let program = generate(&run.compiling)?;
    let is_given = |word: &str| {
        run.arguments.iter().any(|argument| argument.to_string_lossy().split('=').next() == Some(word))
    };
    let is_node = is_given("serve") && std::env::var_os("KDB_NATS").is_some();
    let features = if is_node { all_features() } else { features(is_given) };
    let executable = Cache::of_user()?.executable(&program, &features)?;
    let mut command = Command::new(&executable);
    command.args(&run.arguments);
    exec(command).map_err(Failure::file("run", &executable))
}

impl Run {
    /// `--rust` is ours even after the program's arguments have begun.
    fn reclaim_rust_flag(&mut self) {
        let mut before_values = self.arguments.iter().take_while(|argument| *argument != "--");
        if let Some(at) =
            before_values.position(|argument| argument == "--rust").filter(|at| at + 1 < self.arguments.len())
        {
            self.compiling.rust = self.arguments.drain(at..=at + 1).next_back().map(PathBuf::from);
        }
    }
}

/// Replaces this process, so that signals and the exit status are the program's own.
#[cfg(unix)]
fn exec(mut command: Command) -> std::io::Result<ExitCode> {
    Err(std::os::unix::process::CommandExt::exec(&mut command))
}

#[cfg(not(unix))]
fn exec(mut command: Command) -> std::io::Result<ExitCode> {
    Ok(ExitCode::from(command.status()?.code().and_then(|code| u8::try_from(code).ok()).unwrap_or(1)))
}

/// The features of the runtime that a built program has.
pub fn all_features() -> Vec<&'static str> {
    features(|_| true)
}

fn features(is_wanted: impl Fn(&str) -> bool) -> Vec<&'static str> {
    let optional = FEATURES.iter().filter(|(_, commands)| commands.iter().any(|command| is_wanted(command)));
    std::iter::once("program").chain(optional.map(|(feature, _)| *feature)).collect()
}

fn generate(Compiling { planning, rust }: &Compiling) -> Result<Program, Failure> {
    let (source, spec) = input::checked(&planning.file)?;
    let aggregators = rust
        .as_ref()
        .map(|file| fs::read_to_string(file).map_err(Failure::file("read", file)))
        .transpose()?;
    if let (Some(function), None) = (spec.names.externs.first(), &aggregators) {
        return Err(Failure::Message(format!(
            "{}:{}: the {} `{}` is written in Rust; give its file with `--rust FILE.rs`",
            source.name(),
            source.line(function.span),
            if function.is_aggregator { "aggregator" } else { "function" },
            function.name
        )));
    }
    let name = planning.file.file_stem().unwrap_or_default().to_string_lossy();
    Ok(Program::new(&name, &source, &spec, aggregators.as_deref(), &planning.without))
}

/// Makes sure that writing to `folder` destroys nothing of the user's.
fn claim(folder: &Path) -> Result<(), Failure> {
    let marker = folder.join(MARKER);
    let is_free = match fs::read_dir(folder) {
        Ok(mut entries) => entries.next().is_none() || marker.is_file(),
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => true,
        Err(error) => return Err(Failure::file("write a crate to", folder)(error)),
    };
    if !is_free {
        return Err(Failure::Message(format!(
            "`{}` holds files that kdbc did not make, so it is left alone; give `-o` a new or empty folder",
            folder.display()
        )));
    }
    package::write_if_changed(&marker, "kdbc made this folder, and rewrites the crate in it at each build.\n")
}
