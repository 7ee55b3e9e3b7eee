//! The crates as others get them: through git, and as packages.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Mutex;

use serde_json::Value as Json;

use crate::commands::SOLD;
use crate::support::{Ran, cache_folder, corpus, files, kdbc, root};

/// These tests share a target folder, and names of executables in it.
static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());

/// An empty folder at a path that stays the same, so that a second run rebuilds little.
fn scratch(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("outside").join(name);
    _ = fs::remove_dir_all(&folder);
    fs::create_dir_all(&folder).unwrap();
    folder
}

fn cargo(folder: &Path) -> Command {
    let mut cargo = kdbc::cli::cargo::command();
    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).join("outside-target");
    cargo
        .current_dir(folder)
        .env("CARGO_TARGET_DIR", target)
        .env("CARGO_PROFILE_DEV_DEBUG", "false")
        .env("CARGO_INCREMENTAL", "0");
    cargo
}

fn copy(from: &Path, to: &Path) {
    if from.is_dir() {
        fs::create_dir_all(to).unwrap();
        from.read_dir()
            .unwrap()
            .for_each(|entry| copy(&entry.as_ref().unwrap().path(), &to.join(entry.unwrap().file_name())));
    } else {
        fs::copy(from, to).unwrap();
    }
}

/// The working tree as a git repository of its own, and its URL.
fn repository(name: &str) -> (PathBuf, String) {
    let folder = scratch(name);
    for part in
        ["Cargo.toml", "Cargo.lock", "README.md", "kdbc", "kdb-runtime", "kdb-macros", "examples", "tests"]
    {
        copy(&root().join(part), &folder.join(part));
    }
    for arguments in [
        "init -q",
        "add .",
        "-c user.name=test -c user.email=test@example.invalid -c commit.gpgsign=false commit -qm test",
    ] {
        let mut git = Command::new("git");
        git.env("GIT_AUTHOR_DATE", "2000-01-01T00:00Z").env("GIT_COMMITTER_DATE", "2000-01-01T00:00Z");
        Ran::of(git.args(arguments.split(' ')).current_dir(&folder)).ends(0);
    }
    let url = format!("file://{}", folder.display()).replace(' ', "%20");
    (folder, url)
}

fn runs_the_case_study(home: &Path) {
    fs::copy(root().join("examples/stores.kdb"), home.join("stores.kdb")).unwrap();
    let mut installed = Command::new(home.join("bin/kdbc"));
    Ran::of(installed.args(["run", "stores.kdb"]).env("KDBC_CACHE_DIR", cache_folder()).current_dir(home))
        .prints(SOLD);
}

#[test]
fn kdbc_installed_from_git_needs_no_checkout() {
    let _alone = ONE_AT_A_TIME.lock();
    let ((checkout, url), home) = (repository("for git"), scratch("home of git"));
    // Cargo takes a git checkout for unchanged, and would reuse what it built from another copy of these crates.
    Ran::of(cargo(&checkout).args(["clean", "-p", "kdbc", "-p", "kdb-runtime"])).ends(0);
    Ran::of(cargo(&home).args(["install", "--debug", "--locked", "--git", &url, "kdbc", "--root", "."]))
        .ends(0);
    fs::remove_dir_all(checkout).unwrap();
    runs_the_case_study(&home);
}

#[test]
fn kdbc_installed_from_its_packages_needs_no_checkout() {
    let _alone = ONE_AT_A_TIME.lock();
    let ((checkout, _), packages, home) =
        (repository("for packages"), scratch("packages"), scratch("home of packages"));
    Ran::of(cargo(&checkout).args(["package", "--workspace", "--no-verify", "--target-dir", "made"])).ends(0);
    for name in ["kdbc", "kdb-runtime", "kdb-macros"] {
        let archive = checkout.join(format!("made/package/{name}-0.1.0.crate"));
        fs::create_dir(packages.join(name)).unwrap();
        Ran::of(
            Command::new("tar")
                .args(["--strip-components=1", "-xmzf"])
                .arg(archive)
                .current_dir(packages.join(name)),
        )
        .ends(0);
    }
    fs::remove_dir_all(checkout).unwrap();
    // A workspace of their own, since this folder is inside ours. The patch stands in for the registry.
    let manifest = "[workspace]\nresolver = \"3\"\nmembers = [\"kdbc\", \"kdb-runtime\"]\n[patch.crates-io]\nkdb-runtime.path = \"kdb-runtime\"\n";
    fs::write(packages.join("Cargo.toml"), manifest).unwrap();
    Ran::of(cargo(&packages).args(["install", "--debug", "--path", "kdbc", "--root"]).arg(&home)).ends(0);
    fs::remove_dir_all(packages).unwrap();
    runs_the_case_study(&home);
}

/// What rustc and clippy say about a crate's own code: the file, the line, and the text.
fn complaints(application: &Path, arguments: &[&str]) -> Vec<(String, u64, String)> {
    let ran = Ran::of(cargo(application).args(arguments).arg("--message-format=json"));
    let messages = ran.out.lines().map(|line| serde_json::from_str::<Json>(line).unwrap()["message"].take());
    let located = messages.filter_map(|message| {
        let span = message["spans"].as_array()?.iter().find(|span| span["is_primary"] == true)?;
        Some((
            span["file_name"].as_str()?.to_owned(),
            span["line_start"].as_u64()?,
            message["message"].as_str()?.to_owned(),
        ))
    });
    let located: Vec<_> = located.collect();
    assert!(ran.status == Some(0) || !located.is_empty(), "{}", ran.err);
    located
}

#[test]
fn an_application_outside_the_workspace_uses_the_macro() {
    let _alone = ONE_AT_A_TIME.lock();
    let ((_, url), application) = (repository("for the macro"), scratch("application"));
    let write = |path: &str, text: &str| fs::write(application.join(path), text).unwrap();
    let manifest = |more: &str| {
        let package =
            "[package]\nname = \"application\"\nversion = \"0.0.0\"\nedition = \"2021\"\n[workspace]";
        write(
            "Cargo.toml",
            &format!(
                "{package}\n[dependencies]\nkdb-macros.git = {url:?}\nkdb-runtime.git = {url:?}\n{more}"
            ),
        );
    };
    fs::create_dir(application.join("src")).unwrap();
    manifest("");
    fs::copy(root().join("Cargo.lock"), application.join("Cargo.lock")).unwrap();

    // A file is tracked, and its errors have their own line and column.
    write(
        "src/main.rs",
        "kdb_macros::klaim_db! { mod hello = \"hello.kdb\"; }\nfn main() { hello::Net::temporary().unwrap().run_blocking().unwrap() }",
    );
    for greeting in ["hello", "again"] {
        write("hello.kdb", &format!("l :: print({greeting:?})"));
        Ran::of(cargo(&application).args(["run", "--quiet"])).prints(&format!("{greeting}\n"));
    }
    write("hello.kdb", "l ::\n  print(1 + self)");
    let found = complaints(&application, &["build"]);
    assert!(
        matches!(&found[..], [(_, 1, message)] if message.starts_with("hello.kdb:2:13: `+` takes a number")),
        "{found:?}"
    );

    // So is an included file. Inside the macro, its path starts at the Rust file's folder.
    let net = "l :: table * | insert({}, T@l, !n).print(n)";
    write("hello.kdb", &format!("include \"src/tables.kdb\" {net}"));
    for (default, specification) in
        [(1, "= \"hello.kdb\";".to_owned()), (3, format!("; include \"tables.kdb\" {net}"))]
    {
        let main = "fn main() { hello::Net::temporary().unwrap().run_blocking().unwrap() }";
        write("src/main.rs", &format!("kdb_macros::klaim_db! {{ mod hello {specification} }}\n{main}"));
        for default in [default, default + 1] {
            write("src/tables.kdb", &format!("table T(n: Int = {default})"));
            Ran::of(cargo(&application).args(["run", "--quiet"])).prints(&format!("{default}\n"));
        }
        write("src/tables.kdb", "\ntable T(n: Itn = 1)");
        let found = complaints(&application, &["build"]);
        assert!(
            matches!(&found[..], [(_, 1, message)] if message.starts_with("src/tables.kdb:2:12: ")),
            "{found:?}"
        );
    }

    write(
        "src/main.rs",
        "fn f(_: &[String]) -> i64 { 0 }\nkdb_macros::klaim_db! { mod m;\nextern f(Int) -> Int\nnil }\nfn main() {}",
    );
    let found = complaints(&application, &["build"]);
    assert!(matches!(&found[..], [(_, 3, message)] if message == "mismatched types"), "{found:?}");

    each_family_of_errors_points_at_its_token(&application);
    agrees_with_kdbc_on_the_corpus(&application);

    let tree = Ran::of(cargo(&application).args(["tree", "--prefix", "none"])).ends(0).out;
    for unwanted in [
        "clap",
        "calamine",
        "axum",
        "hyper",
        "async-nats",
        "encoding_rs",
        "chardetng",
        "comfy-table",
        "indicatif",
    ] {
        assert!(
            !tree.lines().any(|line| line.starts_with(&format!("{unwanted} "))),
            "{unwanted} is in\n{tree}"
        );
    }
    // One build can link only one SQLite, and Cargo refuses to resolve a second.
    manifest(
        "sqlx = { version = \"0.9\", features = [\"sqlite\"] }\ndiesel = { version = \"2.4\", features = [\"sqlite\"] }",
    );
    Ran::of(cargo(&application).args(["update", "--workspace"])).ends(0);
}

fn each_family_of_errors_points_at_its_token(application: &Path) {
    for case in files("tests/ui", "rs") {
        fs::write(application.join("src/main.rs"), fs::read(&case).unwrap()).unwrap();
        let ran = Ran::of(cargo(application).args(["build", "--message-format=json"]));
        let messages =
            ran.out.lines().map(|line| serde_json::from_str::<Json>(line).unwrap()["message"].take());
        let errors = messages.filter(|message| message["level"] == "error");
        let shown: String = errors.map(|error| error["rendered"].as_str().unwrap().to_owned()).collect();
        insta::assert_snapshot!(format!("macro_{}", case.file_stem().unwrap().display()), shown);
    }
}

fn agrees_with_kdbc_on_the_corpus(application: &Path) {
    let (mut accepted, mut refused, mut expected) = (String::new(), String::new(), Vec::new());
    for case in [corpus(), files("examples", "kdb")].concat() {
        let (name, text) = (case.file_stem().unwrap().to_str().unwrap(), fs::read_to_string(&case).unwrap());
        // The paper's signs and primes are not Rust tokens, so such a case goes in as a file.
        let is_rust = text.parse::<proc_macro2::TokenStream>().is_ok() && !text.contains('ν');
        let specification = if is_rust { format!("; {text}\n") } else { format!("= {case:?};") };
        fs::write(
            application.join(format!("src/{name}.rs")),
            format!("kdb_macros::klaim_db! {{ pub mod net {specification} }}"),
        )
        .unwrap();
        let found = Ran::of(kdbc().arg("check").arg(&case).arg("--json")).json();
        let errors: Vec<_> =
            found.as_array().unwrap().iter().filter(|one| one["severity"] == "error").collect();
        *(if errors.is_empty() { &mut accepted } else { &mut refused }) +=
            &format!("/// A case.\npub mod {name};\n");
        expected.extend(errors.into_iter().map(|error| (format!("src/{name}.rs"), error.clone())));
    }
    let with_modules = |modules: &str| {
        let main = format!(
            "//! Cases.\n#![deny(warnings, missing_docs, clippy::pedantic)]\n{modules}fn main() {{}}"
        );
        fs::write(application.join("src/main.rs"), main).unwrap();
        complaints(application, &["clippy"])
    };
    assert_eq!(with_modules(&accepted), []);
    let found = with_modules(&refused);
    assert_eq!(found.len(), expected.len(), "{found:#?}");
    for (file, error) in expected {
        let (_, line, message) = found.iter().find(|(other, ..)| *other == file).unwrap();
        let is_alike = message.starts_with(error["message"].as_str().unwrap())
            && message.ends_with(error["help"].as_str().unwrap());
        assert!(is_alike && error["line"] == *line, "{file}:{line}: {message}\nkdbc says {error}");
    }
}
