//! The layout of each crate's source: no import cycles, small folders, and each type's methods in one folder.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use crate::modules::Crate;

const MAX_FILES_IN_FOLDER: usize = 14;

/// For each file or subfolder of one folder, those that it depends on, each with one name that it uses.
type Graph<'c> = BTreeMap<&'c str, BTreeMap<&'c str, String>>;

fn problems(parsed: &Crate) -> Vec<String> {
    [cycles(parsed), large_folders(parsed), undocumented_files(parsed), distant_impls(parsed)].concat()
}

/// With its last slash.
fn folder_of(file: &str) -> &str {
    &file[..file.rfind('/').map_or(0, |slash| slash + 1)]
}

fn cycles(parsed: &Crate) -> Vec<String> {
    let mut graphs = BTreeMap::<String, Graph<'_>>::new();
    for (path, user) in &parsed.modules {
        for (owner, name) in user.mentions.iter().filter_map(|mention| parsed.definition(path, mention)) {
            let steps = || user.file.split_inclusive('/').zip(owner.file.split_inclusive('/'));
            let Some((from, to)) = steps().find(|(from, to)| from != to) else { continue };
            let folder = steps().map_while(|(from, to)| (from == to).then_some(from)).collect();
            graphs.entry(folder).or_default().entry(from).or_default().entry(to).or_insert(name);
        }
    }
    let mut found = Vec::new();
    for (folder, graph) in &graphs {
        let mut seen = BTreeSet::new();
        for start in graph.keys() {
            follow(graph, start, &mut Vec::new(), &mut seen, &mut |cycle| {
                found.push(format!("a cycle in src/{folder}: {cycle}"));
            });
        }
    }
    found
}

/// Searches depth first, and reports each edge that leads back into `trail`.
fn follow<'c>(
    graph: &Graph<'c>,
    node: &'c str,
    trail: &mut Vec<&'c str>,
    seen: &mut BTreeSet<&'c str>,
    report: &mut impl FnMut(String),
) {
    let earlier = trail.iter().position(|earlier| *earlier == node);
    trail.push(node);
    if let Some(start) = earlier {
        let edge = |pair: &[&str]| format!(" -> {} ({})", pair[1], graph[pair[0]][pair[1]]);
        report(node.to_owned() + &trail[start..].windows(2).map(edge).collect::<String>());
    } else if seen.insert(node) {
        for next in graph.get(node).into_iter().flat_map(BTreeMap::keys) {
            follow(graph, next, trail, seen, report);
        }
    }
    trail.pop();
}

fn large_folders(parsed: &Crate) -> Vec<String> {
    let mut folders = BTreeMap::<&str, BTreeSet<&str>>::new();
    for module in parsed.modules.values() {
        folders.entry(folder_of(&module.file)).or_default().insert(&module.file);
    }
    let large = folders.iter().filter(|(_, files)| files.len() > MAX_FILES_IN_FOLDER);
    large
        .map(|(folder, files)| {
            format!("src/{folder} has {} files, more than {MAX_FILES_IN_FOLDER}", files.len())
        })
        .collect()
}

fn undocumented_files(parsed: &Crate) -> Vec<String> {
    let files: BTreeSet<_> =
        parsed.modules.values().filter(|module| !module.has_doc).map(|module| &module.file).collect();
    files.iter().map(|file| format!("src/{file} has no `//!` comment that says what it is for")).collect()
}

fn distant_impls(parsed: &Crate) -> Vec<String> {
    let mut found = Vec::new();
    for (path, module) in &parsed.modules {
        for (owner, name) in module.implemented.iter().filter_map(|ty| parsed.definition(path, ty)) {
            if folder_of(&owner.file) != folder_of(&module.file) {
                found.push(format!(
                    "src/{} has an `impl {name}`, outside the folder of src/{}",
                    module.file, owner.file
                ));
            }
        }
    }
    found
}

fn check(name: &str) {
    let read =
        |file: &str| fs::read_to_string(format!("{}/../{name}/src/{file}", env!("CARGO_MANIFEST_DIR"))).ok();
    let problems = problems(&Crate::parse(&read));
    assert!(problems.is_empty(), "in {name}:\n{}", problems.join("\n"));
}

#[test]
fn of_the_compiler() {
    check("kdbc");
}

#[test]
fn of_the_runtime() {
    check("kdb-runtime");
}

#[test]
fn of_the_macro() {
    check("kdb-macros");
}

#[test]
fn of_the_tests() {
    check("tests");
}

/// The problems of a small crate, in which `b/inner.rs` ends with `more`.
fn problems_with(more: &str) -> Vec<String> {
    let read = |file: &str| match file {
        "lib.rs" => Some("//! Root.\n mod a; mod b; pub use a::A; #[cfg(test)] mod absent;".to_owned()),
        "a.rs" => Some("//! A.\n pub struct A(crate::b::B);".to_owned()),
        "b/mod.rs" => Some("//! B.\n mod inner; pub use inner::B;".to_owned()),
        "b/inner.rs" => Some(format!("//! Inner.\n pub struct B; {more}")),
        "b/inner/bare.rs" => Some(String::new()),
        _ => file.starts_with("b/inner/part").then(|| "//! Part.".to_owned()),
    };
    problems(&Crate::parse(&read))
}

#[test]
fn a_tree_without_cycles_passes() {
    for more in [
        "",
        "pub use crate::A;",
        "#[cfg(test)] mod tests { use crate::A; }",
        "#[cfg(test)] fn f(_: crate::A) {}",
    ] {
        assert_eq!(problems_with(more), [""; 0], "{more}");
    }
}

#[test]
fn a_cycle_through_a_re_export_is_found() {
    for more in [
        "use crate::A;",
        "pub use crate::A as Other; fn f(_: Other) {}",
        "use crate::*; fn f(_: A) {}",
        "use crate::a; fn f(_: a::A) {}",
        "fn f() { dbg!(super::super::A::new()); }",
    ] {
        assert_eq!(problems_with(more), ["a cycle in src/: a.rs -> b/ (B) -> a.rs (A)"], "{more}");
    }
}

#[test]
fn a_large_folder_a_file_without_a_comment_and_a_distant_impl_are_found() {
    let parts = |count| (0..count).map(|number| format!("mod part{number};")).collect::<String>();
    assert_eq!(problems_with(&parts(14)), [""; 0]);
    assert_eq!(problems_with(&parts(15)), ["src/b/inner/ has 15 files, more than 14"]);
    assert_eq!(
        problems_with("mod bare;"),
        ["src/b/inner/bare.rs has no `//!` comment that says what it is for"]
    );
    let distant = "src/b/inner.rs has an `impl A`, outside the folder of src/a.rs";
    assert_eq!(problems_with("impl crate::A {}").last().unwrap(), distant);
}

#[test]
fn the_code_map_names_only_paths_that_exist() {
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let map = fs::read_to_string(root.join("docs/architecture.md")).unwrap();
    let is_path = |code: &&str| !code.contains(' ') && (code.ends_with('/') || code.ends_with(".rs"));
    let exists = |path: &&str| {
        ["", "kdb-runtime/src", "kdbc/src"].iter().any(|base| root.join(base).join(path).exists())
    };
    let paths: Vec<_> = map.split('`').skip(1).step_by(2).filter(is_path).collect();
    assert!(paths.len() > 50);
    assert_eq!(Vec::from_iter(paths.into_iter().filter(|path| !exists(path))), [""; 0]);
}
