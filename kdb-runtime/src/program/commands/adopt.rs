//! The `adopt` command.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::{Args, ValueHint};
use rustc_hash::FxHashSet;

use crate::datadir::introspect::source::is_database;
use crate::engine::Core;
use crate::engine::admin::adopt::{self, Adoption};
use crate::error::{Error, ErrorKind, Result, count};
use crate::executor::block_on;
use crate::program::context::{Failure, Program};
use crate::program::progress;
use crate::program::session::Session;
use crate::value::Loc;

/// A file with one of these is meant to be a database, so it is refused, and not passed over, if it is none.
const EXTENSIONS: [&str; 4] = ["sqlite", "sqlite3", "db", "db3"];

#[derive(Args)]
pub(crate) struct Arguments {
    /// A locality of the net that has no rows yet, or a new name
    #[arg(required_unless_present = "all", requires = "file")]
    name: Option<String>,
    /// The database, which is only read
    #[arg(value_hint = ValueHint::FilePath)]
    file: Option<PathBuf>,
    /// Adopt each database in this folder, under the stem of its name
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath, conflicts_with = "name")]
    all: Option<PathBuf>,
    /// Pass over the localities that cannot take a file any more, as after a call that was cut short
    #[arg(long)]
    skip_existing: bool,
}

pub(crate) fn execute(program: &Program, arguments: &Arguments) -> Result<(), Failure> {
    program.required_data("adopt")?;
    let files = match &arguments.all {
        Some(folder) => databases_in(&program.path(folder))?,
        None => {
            let file = arguments.file.as_deref().map(|file| program.path(file));
            Vec::from_iter(arguments.name.as_ref().map(Loc::from).zip(file))
        }
    };
    // Ctrl-C stops the net, so that the copies are deleted.
    let session = Session::open(program, program.options(), Arc::default())?;
    let core = &session.core;
    let mut adoptions: Vec<_> = files.iter().map(|(name, file)| Adoption::new(name.clone(), file)).collect();
    if arguments.skip_existing {
        skip_existing(core, &mut adoptions);
    }
    let doing = format!("Adopting {}", count(adoptions.len(), "database", "databases"));
    let bar = progress::bar(program, &doing, "{pos} copied, {elapsed}", None);
    let result = adopt::adopt(core, &adoptions, &|| bar.inc(1));
    drop(bar);
    let adopted = match result {
        Err(error) if error.kind() == ErrorKind::Stopped => return session.close(Err(error)),
        other => other?,
    };
    session.close(Ok(()))?;
    for (Adoption { name, label, .. }, adopted) in adoptions.iter().zip(adopted) {
        adopted.notes.iter().for_each(|note| program.say(format_args!("note: {name}: {note}")));
        let rows = count(usize::try_from(adopted.rows).unwrap_or(usize::MAX), "row", "rows");
        let tables = count(adopted.tables, "table", "tables");
        program.say(format_args!("Adopted {label} as {name}: {rows} in {tables}."));
    }
    Ok(())
}

fn skip_existing(core: &Arc<Core>, adoptions: &mut Vec<Adoption<'_>>) {
    let existing: FxHashSet<_> = core.directory.names().into_iter().collect();
    adoptions.retain(|Adoption { name, .. }| {
        let is_taken = || {
            core.folder.declared(name.as_str()).is_none()
                || block_on(adopt::check_adoptable(core, std::slice::from_ref(name)))
                    .is_err_and(|error| error.kind() == ErrorKind::Refused)
        };
        !(existing.contains(name) && is_taken())
    });
}

/// Each with its stem, in the order of their names.
fn databases_in(folder: &Path) -> Result<Vec<(Loc, PathBuf)>> {
    let list = || {
        folder.canonicalize()?.read_dir()?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()
    };
    let mut paths =
        list().map_err(|error| Error::refused(format!("cannot read `{}`: {error}", folder.display())))?;
    paths.sort();
    let mut databases = Vec::new();
    for path in paths.iter().filter(|path| !path.is_dir()) {
        let (Some(name), Some(stem)) = (path.file_name(), path.file_stem()) else { continue };
        let extension = path.extension().unwrap_or_default();
        let is_named_so = EXTENSIONS.iter().any(|known| extension.eq_ignore_ascii_case(known));
        let is_log = ["-wal", "-shm", "-journal"].iter().any(|log| name.to_string_lossy().ends_with(log));
        if !stem.as_encoded_bytes().starts_with(b".") && !is_log && (is_named_so || is_database(path)) {
            databases.push((Loc::new(&stem.to_string_lossy()), folder.join(name)));
        }
    }
    if databases.is_empty() {
        return Err(Error::refused(format!("there is no SQLite database in `{}`", folder.display())));
    }
    Ok(databases)
}
