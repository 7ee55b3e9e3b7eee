//! Builds and runs real programs. They all share one cache, so SQLite is compiled once.

use std::ffi::OsStr;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::{Duration, Instant};

use kdbc::cli::cache::Cache;
use kdbc::cli::package;
pub use kdbc::semantics::outcome::canonical;
use kdbc::source::Source;
use serde_json::Value as Json;
use tempfile::TempDir;

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

pub fn cache_folder() -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).join("kdbc-cache")
}

pub fn kdbc() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_kdbc-under-test"));
    command.env("KDBC_CACHE_DIR", cache_folder()).current_dir(root());
    command
}

/// The files in `folder`, under the project's root, whose names end in `.extension`.
pub fn files(folder: &str, extension: &str) -> Vec<PathBuf> {
    let entries = root().join(folder).read_dir().unwrap().map(|entry| entry.unwrap().path());
    let mut files: Vec<_> = entries.filter(|path| path.extension() == Some(OsStr::new(extension))).collect();
    files.sort();
    assert!(!files.is_empty(), "no .{extension} file in {folder}");
    files
}

/// Every specification of the corpus, right or wrong.
pub fn corpus() -> Vec<PathBuf> {
    let folders = ["core", "beyond", "values", "tables", "queries", "transactions"];
    folders.into_iter().flat_map(|folder| files(&format!("tests/cases/{folder}"), "kdb")).collect()
}

pub fn checked(name: &str, text: &str) -> (Source, kdbc::check::tree::Spec) {
    let source = Source::new(format!("{name}.kdb"), text);
    let analysis = kdbc::analyse(&source);
    let report: Vec<_> =
        analysis.diagnostics.iter().map(|found| kdbc::cli::report::plain(&source, found)).collect();
    (source, analysis.typed.unwrap_or_else(|| panic!("{}", report.join("\n"))))
}

/// A built program, with a scratch folder that it runs in.
pub struct Program {
    pub executable: PathBuf,
    pub scratch: TempDir,
}

impl Program {
    /// Compiles `text` as `test.kdb`, with every feature of the runtime.
    pub fn of(text: &str) -> Self {
        let (source, spec) = checked("test", text);
        let program =
            kdbc::limits::with_deep_stack(|| package::Program::new("test", &source, &spec, None, &[]));
        Self::at(build(&program))
    }

    pub fn at(executable: PathBuf) -> Self {
        Self { executable, scratch: TempDir::new().unwrap() }
    }

    /// A later version of this program, to run in the same scratch folder.
    pub fn upgraded(self, text: &str) -> Self {
        Self { scratch: self.scratch, ..Self::of(text) }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.scratch.path().join(name)
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(&self.executable);
        command.args(arguments).current_dir(&self.scratch);
        command
    }

    /// The same, under limits that the shell's `ulimit` sets.
    pub fn limited(&self, ulimit: &str, arguments: &[&str]) -> Command {
        let mut command = Command::new("sh");
        command.args(["-c", &format!("ulimit {ulimit} && exec \"$0\" \"$@\"")]).arg(&self.executable);
        command.args(arguments).current_dir(&self.scratch);
        command
    }

    pub fn run(&self, arguments: &[&str]) -> Ran {
        Ran::of(&mut self.command(arguments))
    }

    /// Opens a locality of the folder `data` as any SQLite client would.
    pub fn database(&self, locality: &str) -> rusqlite::Connection {
        let path = self.path(&format!("data/{locality}.sqlite"));
        rusqlite::Connection::open_with_flags(path, rusqlite::OpenFlags::SQLITE_OPEN_READ_WRITE).unwrap()
    }

    pub fn number(&self, locality: &str, sql: &str) -> i64 {
        self.database(locality).query_row(sql, [], |row| row.get(0)).unwrap()
    }
}

pub fn build(program: &package::Program) -> PathBuf {
    Cache::at(&cache_folder()).unwrap().executable(program, &kdbc::cli::all_features()).unwrap_or_else(
        |failure| match failure {
            kdbc::cli::Failure::Message(message) => panic!("{message}"),
            other => panic!("{other:?}"),
        },
    )
}

/// One program that runs the module whose number is its first argument. A warning in any of them fails its build.
pub fn bundle(modules: impl Iterator<Item = (u64, String)>) -> PathBuf {
    let (mut files, mut declarations, mut arms) = (Vec::new(), String::new(), String::new());
    for (number, module) in modules {
        declarations += &format!("mod net{number};\n");
        arms += &format!("\"{number}\" => &net{number}::SPEC,\n");
        files.push((format!("src/net{number}.rs"), module));
    }
    let main = format!(
        "#![deny(warnings)]\n{declarations}
        fn main() -> std::process::ExitCode {{
            let spec = match std::env::args().nth(1).unwrap().as_str() {{ {arms} _ => unreachable!() }};
            kdb_runtime::program::main_with(\"net\", spec, std::env::args_os().skip(1))
        }}"
    );
    files.push(("src/main.rs".to_owned(), main));
    build(&package::Program { name: "nets".to_owned(), files, opt_level: 0 })
}

/// How a command ended.
#[derive(Debug)]
pub struct Ran {
    pub status: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Ran {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { status: output.status.code(), out: text(output.stdout), err: text(output.stderr) }
    }

    #[track_caller]
    pub fn ends(self, status: i32) -> Self {
        assert_eq!(self.status, Some(status), "stdout:\n{}\nstderr:\n{}", self.out, self.err);
        self
    }

    #[track_caller]
    pub fn prints(self, expected: &str) -> Self {
        let ran = self.ends(0);
        assert_eq!(ran.out, expected, "stderr:\n{}", ran.err);
        ran
    }

    #[track_caller]
    pub fn says(self, part: &str) -> Self {
        assert!(self.err.contains(part), "standard error lacks {part:?}:\n{}", self.err);
        self
    }

    #[track_caller]
    pub fn json(&self) -> Json {
        serde_json::from_str(&self.out).unwrap_or_else(|error| panic!("{error}: {self:?}"))
    }
}

/// A command that runs beside the test, and is killed when this is dropped.
pub struct Background {
    pub child: Child,
    pub out: BufReader<ChildStdout>,
}

impl Background {
    pub fn start(command: &mut Command) -> Self {
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        Self { out: BufReader::new(child.stdout.take().unwrap()), child }
    }

    pub fn line(&mut self) -> String {
        let mut line = String::new();
        self.out.read_line(&mut line).unwrap();
        line
    }

    pub fn signal(&self, name: &str) {
        let kill = format!("kill -s {name} {}", self.child.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    /// Reads the rest of its output, and waits for its end.
    pub fn finish(mut self) -> Ran {
        let out = std::io::read_to_string(&mut self.out).unwrap();
        let err = std::io::read_to_string(self.child.stderr.take().unwrap()).unwrap();
        Ran { status: self.child.wait().unwrap().code(), out, err }
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

/// Waits for something that must happen. The deadline only keeps a failure from hanging.
#[track_caller]
pub fn eventually(what: &str, mut has_happened: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(120);
    while !has_happened() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

pub fn exit_status(outcome: &Json) -> i32 {
    match outcome["status"].as_str().unwrap() {
        "done" => 0,
        "deadlock" => 3,
        _ => 4,
    }
}
