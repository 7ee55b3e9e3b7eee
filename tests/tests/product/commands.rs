//! `kdbc` as a user runs it.

use std::fs;
use std::process::Command;

use tempfile::TempDir;

use crate::support::{Program, Ran, cache_folder, kdbc, root};

pub const SOLD: &str = "Shop1 12\nShop2 53\nShop3 3\n";

#[test]
fn the_case_study_gives_the_papers_answer_and_leaves_plain_tables() {
    let program = Program::at(Default::default());
    for _ in 0..2 {
        Ran::of(kdbc().args(["run", "examples/stores.kdb", "--data"]).arg(program.path("data"))).prints(SOLD);
    }
    assert_eq!(program.number("office", "SELECT pairs FROM Sold WHERE shop = 'Shop2'"), 53);
    assert_eq!(
        program.number("office", r#"SELECT count(*) FROM Stores WHERE brands = '["KLD","PKL","SH"]'"#),
        1
    );
    Ran::of(kdbc().args(["run", "examples/agents.kdb"])).prints(SOLD);
}

#[test]
fn an_unchanged_specification_runs_without_cargo() {
    Ran::of(kdbc().args(["run", "examples/stores.kdb"])).prints(SOLD);
    Ran::of(kdbc().args(["run", "examples/stores.kdb"]).env("PATH", "")).prints(SOLD);
}

#[test]
fn specifications_of_one_name_build_side_by_side() {
    let folders = [(); 3].map(|()| TempDir::new().unwrap());
    std::thread::scope(|threads| {
        for folder in &folders {
            // Never built before, so the builds do meet.
            let unique = folder.path().file_name().unwrap().to_str().unwrap();
            fs::write(folder.path().join("shop.kdb"), format!("l :: print({unique:?})")).unwrap();
            threads.spawn(move || {
                Ran::of(kdbc().args(["run", "shop.kdb"]).current_dir(folder)).prints(&format!("{unique}\n"))
            });
        }
    });
}

#[test]
fn build_makes_a_crate_that_stands_alone_inside_another_workspace() {
    let scratch = TempDir::with_prefix("with spaces ").unwrap();
    let (spec, out) = (scratch.path().join("my stores.kdb"), scratch.path().join("out dir"));
    fs::copy(root().join("examples/stores.kdb"), &spec).unwrap();
    fs::write(scratch.path().join("Cargo.toml"), "[workspace]\nmembers = []\n").unwrap();
    for _ in 0..2 {
        Ran::of(kdbc().arg("build").arg(&spec).arg("-o").arg(&out)).prints("").says("Built");
    }
    Ran::of(&mut Command::new(out.join("bin/my stores"))).prints(SOLD);

    // In the cache's target folder the dependencies are built already.
    let mut cargo = kdbc::cli::cargo::command();
    cargo.args([
        "run",
        "--release",
        "--quiet",
        "--config",
        "profile.release.package.kdb-runtime.opt-level=0",
    ]);
    let ran =
        Ran::of(cargo.env("CARGO_TARGET_DIR", cache_folder().join("target")).current_dir(&out)).prints(SOLD);
    assert_eq!(ran.err, "");
}

#[test]
fn build_leaves_a_folder_of_the_users_alone() {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("Cargo.toml"), "mine").unwrap();
    Ran::of(kdbc().args(["build", "examples/stores.kdb", "-o"]).arg(folder.path()))
        .ends(1)
        .says("kdbc did not make");
    Ran::of(kdbc().args(["build", "examples/stores.kdb", "-o"]).arg(folder.path().join("Cargo.toml")))
        .ends(1);
    assert_eq!(fs::read_to_string(folder.path().join("Cargo.toml")).unwrap(), "mine");
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}

#[test]
fn a_missing_tool_is_named_with_what_to_install() {
    let cache = TempDir::new().unwrap();
    let run = |path: &std::path::Path| {
        Ran::of(
            kdbc().args(["run", "examples/stores.kdb"]).env("KDBC_CACHE_DIR", cache.path()).env("PATH", path),
        )
    };
    run("".as_ref()).ends(1).says("https://rustup.rs");
    // The toolchain's own folder has Cargo and rustc, and no `cc`.
    run(std::path::Path::new(env!("CARGO")).parent().unwrap())
        .ends(1)
        .says("no C compiler")
        .says("build-essential");
}

#[test]
fn aggregators_come_from_a_rust_file() {
    let folder = TempDir::new().unwrap();
    let spec = "extern longest(String) -> Int\nl :: aggr(table (String) {(\"ab\"), (\"c\")}, !s, true, longest(s), !n).print(n)";
    fs::write(folder.path().join("words.kdb"), spec).unwrap();
    let right = "//! Mine.\nfn longest(words: &[String]) -> i64 { words.iter().map(|word| word.len() as i64).max().unwrap_or(0) }";
    fs::write(folder.path().join("right.rs"), right).unwrap();
    fs::write(folder.path().join("wrong.rs"), "fn longest(words: &[i64]) -> i64 { words[0] }").unwrap();
    let run =
        |arguments: &[&str]| Ran::of(kdbc().args(["run", "words.kdb"]).args(arguments).current_dir(&folder));
    assert!(!run(&["--rust", "right.rs"]).prints("2\n").err.contains("warning"));
    run(&["run", "--rust", "right.rs"]).prints("2\n");
    run(&["--rust", "wrong.rs"]).ends(1).says("longest").says("the file given with `--rust`");
    run(&[]).ends(1).says("words.kdb:1").says("--rust FILE.rs");
}

#[test]
fn files_are_read_as_people_save_them() {
    let folder = TempDir::new().unwrap();
    let text = "// é\nl ::\n  print(\"é\" + 1)\n";
    let crlf = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    let check = |bytes: &[u8]| {
        fs::write(folder.path().join("a.kdb"), bytes).unwrap();
        let found = Ran::of(kdbc().args(["check", "a.kdb", "--json"]).current_dir(&folder)).ends(1).json();
        ["code", "file", "line", "column"].map(|key| found[0][key].to_string()).join(" ")
    };
    let forms = [
        text.into(),
        crlf.clone().into(),
        text.replace('\n', "\r").into(),
        utf16(&crlf, u16::to_le_bytes),
        utf16(&crlf, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
    ];
    for bytes in forms {
        assert_eq!(check(&bytes), r#""type-mismatch" "a.kdb" 3 9"#);
    }
    assert_eq!(check(b"l ::\n print(\"\xe9\")"), r#""encoding" "a.kdb" 2 9"#);
    Ran::of(kdbc().args(["check", "absent.kdb"])).ends(1).says("cannot read `absent.kdb`");
}

#[test]
fn help_and_completions_name_the_commands() {
    Ran::of(&mut kdbc()).ends(2).says("explain");
    assert!(Ran::of(kdbc().args(["completions", "bash"])).ends(0).out.contains("--emit-only"));
    assert!(
        Ran::of(kdbc().args(["run", "examples/stores.kdb", "--", "--help"]))
            .ends(0)
            .out
            .contains("Usage: stores")
    );
    assert!(
        Ran::of(kdbc().args(["run", "examples/stores.kdb", "completions", "zsh"]))
            .ends(0)
            .out
            .contains("--durability")
    );
}

#[test]
fn explain_shows_sql_indexes_and_optimisations() {
    let explain = |flags: &[&str]| {
        Ran::of(kdbc().args(["explain", "tests/cases/explained.kdb"]).args(flags)).ends(0).out
    };
    insta::assert_snapshot!(explain(&[]));
    let names = kdbc::plan::Optimisation::ALL.map(|optimisation| optimisation.name());
    for name in names {
        let label = format!("optimised {name}:");
        assert!(explain(&[]).contains(&label) && !explain(&["--without", name]).contains(&label), "{name}");
    }
    assert!(!explain(&["--without", &names.join(",")]).contains("optimised"));
}

#[test]
fn generated_code_reads_like_the_specification() {
    let out = TempDir::new().unwrap();
    Ran::of(kdbc().args(["build", "tests/cases/explained.kdb", "--emit-only", "-o"]).arg(out.path())).ends(0);
    insta::assert_snapshot!(fs::read_to_string(out.path().join("src/net.rs")).unwrap());
    assert!(!out.path().join("bin").exists());
}

#[test]
fn the_examples_do_what_their_comments_say() {
    let program = Program::at(Default::default());
    let run = |example: &str, arguments: &[&str]| {
        Ran::of(
            kdbc()
                .arg("run")
                .arg(root().join(format!("examples/{example}.kdb")))
                .args(arguments)
                .current_dir(&program.scratch),
        )
    };
    run("shops", &["call", "sell", "boot", "2", "--at", "north", "--data", "shops", "--format", "csv"])
        .prints("left\n3\n");
    run("shops", &["call", "sell", "boot", "4", "--at", "north", "--data", "shops", "--format", "csv"])
        .prints("left\n");
    run("shops", &["call", "report", "--data", "shops", "--format", "csv"])
        .prints("shop,item,sold,cents\nnorth,boot,2,19800\n");

    run("queue", &["call", "submit", "4", "0", "--data", "data"]).prints("").says("is set aside");
    run("queue", &["call", "submit", "5", "12", "--data", "data"]).prints("");
    run("queue", &["--data", "data"]).prints("");
    assert_eq!(program.number("queue", "SELECT sum(output) FROM Jobs"), 120 + 72 + 30);
    assert!(run("queue", &["scheduled", "--data", "data"]).ends(0).out.contains(r#"work {"id":4}"#));

    let proof = Ran::of(kdbc().args(["explore", "examples/transfer.kdb", "--json"])).ends(0).json();
    assert_eq!((&proof["complete"], proof["outcomes"].as_array().unwrap().len()), (&true.into(), 1));
    run("transfer", &[]).prints("");
}
