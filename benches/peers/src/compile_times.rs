//! Times the first build, and what actions add to a crate that uses the macro.

use std::fmt::Write as _;
use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::Result;

use crate::measure::Spread;
use crate::table::figure;
use crate::toolchain::{self, cargo, in_repository, output};
use crate::work::timed;

const ACTIONS: [usize; 3] = [0, 100, 500];
const ACTIONS_FOR_EACH_TABLE: usize = 10;
const BUILDS: [&[&str]; 3] = [&["check"], &["build"], &["build", "--release"]];
const ROUNDS: usize = 3;

pub fn report() -> Result<()> {
    toolchain::build_kdbc()?;
    let folder = tempfile::tempdir_in(toolchain::scratch()?)?;
    let mut kdbc = toolchain::kdbc()?;
    kdbc.env("KDBC_CACHE_DIR", folder.path().join("cache"));
    let first = seconds(kdbc.arg("run").arg(in_repository("examples/stores.kdb")))?;
    println!("The first `kdbc run`, with an empty cache, takes {} s.\n", figure(first));
    report_macro(&folder.path().join("application"))
}

fn report_macro(folder: &Path) -> Result<()> {
    let dependency = |name| format!("{name} = {{ path = {:?} }}\n", in_repository(name));
    toolchain::write_manifest(folder, &["kdb-macros", "kdb-runtime"].map(dependency).concat())?;
    fs::copy(in_repository("Cargo.lock"), folder.join("Cargo.lock"))?;

    let [_, few, many] = ACTIONS;
    println!("| Cargo | From nothing | The crate, no actions | {few} actions add | {many} actions add |");
    println!("|---|--:|--:|--:|--:|");
    for arguments in BUILDS {
        let build = |actions| {
            fs::write(folder.join("src/main.rs"), application(actions))?;
            // What rustc kept of an earlier round would hide the cost.
            seconds(cargo(folder).args(arguments).env("CARGO_INCREMENTAL", "0"))
        };
        let first = build(0)?;
        let mut times = ACTIONS.map(|_| Vec::new());
        for _ in 0..ROUNDS {
            for (actions, times) in ACTIONS.into_iter().zip(&mut times) {
                times.push(build(actions)?);
            }
        }
        let [none, few, many] = times.map(|times| Spread::of(times).median);
        let cells = [first, none, few - none, many - none].map(|seconds| figure(seconds) + " s");
        println!("| `{}` | {} |", arguments.join(" "), cells.join(" | "));
    }
    Ok(())
}

fn seconds(command: &mut Command) -> Result<f64> {
    Ok(timed(|| output(command))?.0.as_secs_f64())
}

/// A program with this many actions on tables. It calls every procedure, or rustc would skip their code.
fn application(actions: usize) -> String {
    let (mut tables, mut procedures, mut net, mut calls) = <(String, String, String, String)>::default();
    for n in 0..actions / ACTIONS_FOR_EACH_TABLE {
        _ = writeln!(tables, "table T{n}(id: Int, name: String, count: Int)");
        _ = writeln!(net, "| table T{n} {{}}");
        _ = writeln!(
            procedures,
            r#"pub put{n}(key: Int, text: String) =
                delete(T{n}@l, {{!id}}, id = key).insert((key, text, {n}), T{n}@l)
            pub find{n}(key: Int) -> (name: String, count: Int) =
                foreach(T{n}@l, (!id, !name, !count), id = key, {{name}}): emit(name, count)
            pub shift{n}(from: Int, to: Int) = atomic(
                take(T{n}@l, (!id, !name, !count), id = from).
                update(T{n}@l, {{id: !other, count: !held}}, other = to, {{count: held + count}}).
                insert((from, name, 0), T{n}@l))@l
            pub audit{n}(least: Int) -> (name: String, count: Int) =
                aggr(T{n}@l, {{!count}}, count > least, sum(count), !total).
                insert((0, "total", total), T{n}@l).
                select(T{n}@l, {{!name, !count}}, true, (name, sum(count)), !groups).
                delete(T{n}@l, {{!count}}, count = 0).
                foreach(groups, (!name, !count), true, {{}}): emit(name, count)"#
        );
        _ = writeln!(
            calls,
            r#"app::blocking::put{n}(&net, 1, "one")?; app::blocking::find{n}(&net, 1)?;
            app::blocking::shift{n}(&net, 1, 2)?; app::blocking::audit{n}(&net, 0)?;"#
        );
    }
    format!(
        "kdb_macros::klaim_db! {{ mod app; {tables} let pub idle = nil {procedures} in l :: nil {net} }}
        fn main() -> Result<(), kdb_runtime::Error> {{
            let net = app::Net::temporary()?;
            {calls}
            app::blocking::idle(&net)
        }}"
    )
}
