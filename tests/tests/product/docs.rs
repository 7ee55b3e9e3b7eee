//! The specifications in the docs are tests.
//!
//! A `kdb` block must check without a warning, and a `kdb-wrong` block must not.
//! If a `console` block follows, each `$ kdbc` line there is run on it and must
//! print what stands below, where `...` is any text.

use std::fs;

use crate::support::{Ran, files, kdbc, root};

/// Each fenced block's language and text.
fn blocks(page: &str) -> Vec<(&str, &str)> {
    page.split("\n```").skip(1).step_by(2).filter_map(|block| block.split_once('\n')).collect()
}

#[test]
fn the_specifications_in_the_docs_check_and_print_what_the_docs_say() {
    let mut commands_run = 0;
    for path in [files("docs", "md"), vec![root().join("README.md")]].concat() {
        let (page, folder) = (fs::read_to_string(&path).unwrap(), tempfile::tempdir().unwrap());
        let blocks = blocks(&page);
        for (index, (language, specification)) in
            blocks.iter().enumerate().filter(|(_, (language, _))| language.starts_with("kdb"))
        {
            fs::write(folder.path().join("block.kdb"), specification).unwrap();
            let said = Ran::of(kdbc().args(["check", "block.kdb"]).current_dir(&folder)).err;
            assert_eq!(said.is_empty(), *language == "kdb", "in {}:\n{said}", path.display());

            let sessions = blocks[index + 1..].iter().take_while(|(language, _)| *language == "console");
            for exchange in
                sessions.flat_map(|(_, session)| session.strip_prefix("$ ").unwrap().split("\n$ "))
            {
                let (command, expected) = exchange.split_once('\n').unwrap_or((exchange, ""));
                let Some(arguments) = command.strip_prefix("kdbc ") else { continue };
                let file = arguments.split(' ').find(|word| word.ends_with(".kdb")).unwrap();
                fs::write(folder.path().join(file), specification).unwrap();
                let ran = Ran::of(kdbc().args(arguments.split(' ')).current_dir(&folder));
                // Notes about a build are not shown in the docs.
                let message = if ran.status == Some(0) { "" } else { ran.err.as_str() };
                let printed = format!("{}{message}", ran.out);
                let mut rest = printed.as_str();
                for part in expected.split("...") {
                    let (_, after) = rest
                        .split_once(part.trim())
                        .unwrap_or_else(|| panic!("{}: `{command}` printed\n{printed}", path.display()));
                    rest = after;
                }
                commands_run += 1;
            }
        }
    }
    assert!(commands_run >= 5);
}

#[test]
fn every_diagnostic_code_and_every_page_is_listed() {
    let reference = fs::read_to_string(root().join("docs/commands.md")).unwrap();
    for code in kdbc::diagnostic::Code::ALL {
        assert!(reference.contains(&format!("`{}`", code.as_str())), "{code:?}");
    }
    let readme = fs::read_to_string(root().join("README.md")).unwrap();
    for page in files("docs", "md") {
        assert!(
            readme.contains(&format!("(docs/{})", page.file_name().unwrap().display())),
            "{}",
            page.display()
        );
    }
}

#[test]
fn the_reference_has_each_function_with_as_many_arguments_as_it_takes() {
    let reference = fs::read_to_string(root().join("docs/values.md")).unwrap();
    let (_, functions) = reference.split_once("## Functions").unwrap();
    for builtin in kdbc::builtins::Builtin::ALL {
        let start = format!("`{}(", builtin.name());
        let forms = functions.split(&start).skip(1).map(|rest| rest.split(')').next().unwrap());
        let listed: Vec<_> =
            forms.map(|list| list.split(',').filter(|name| !name.is_empty()).count()).collect();
        for overload in builtin.overloads() {
            assert!(listed.contains(&overload.parameters.len()), "{builtin:?}");
        }
    }
}
