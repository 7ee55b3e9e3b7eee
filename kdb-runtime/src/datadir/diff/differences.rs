//! Compares stored schemas with the specification's.

use std::collections::BTreeSet;
use std::fmt::Write as _;
use std::path::Path;

use super::flag::Flag;
use super::mapping::Pair;
use crate::error::{Error, ErrorKind, Result};
use crate::spec::{Schema, Spec, Table};
use crate::store::Store;
use crate::value::Loc;

/// Starts the line of a refusal that is the command to run.
const COMMAND: &str = "\n  migrate --data ";
/// Starts the line that says the same for an application.
const CALL: &str = "\nFrom Rust, call `Net::migrate` with ";

/// Each way in which a table is stored otherwise, and where.
pub(crate) struct Differences {
    spec: &'static Spec,
    found: Vec<(Pair, Vec<Loc>)>,
    /// What [`rename_hint`] says of the tables that the program does not name.
    pub hints: BTreeSet<String>,
}

impl Differences {
    pub fn new(spec: &'static Spec) -> Self {
        Self { spec, found: Vec::new(), hints: BTreeSet::new() }
    }

    /// Says whether it is the first of its kind.
    pub fn note(&mut self, pair: &Pair, localities: &[Loc]) -> bool {
        let known = self.found.iter_mut().find(|(known, _)| known == pair);
        let is_new = known.map(|(_, known)| known.extend_from_slice(localities)).is_none();
        self.found.extend(is_new.then(|| (pair.clone(), localities.to_vec())));
        is_new
    }

    /// Records how one locality's tables differ, and says whether any does.
    pub fn note_all(&mut self, locality: &Loc, store: &Store) -> Result<bool> {
        let mut differs = false;
        for schema in store.schemas()? {
            let Some(table) = schema.declared_in(self.spec) else {
                let missing = self.spec.tables.iter().enumerate().filter(|(table, _)| !store.has(*table));
                self.hints.extend(missing.filter_map(|(_, new)| rename_hint(&schema, new)));
                continue;
            };
            let pair = Pair::new(store, schema, table)?;
            if pair.stored != pair.wanted {
                self.note(&pair, std::slice::from_ref(locality));
                differs = true;
            }
        }
        Ok(differs)
    }

    pub fn into_result(self, folder: &Path) -> Result<()> {
        let headline = format!("the tables in `{}` differ from this program's", folder.display());
        if self.found.is_empty() { Ok(()) } else { Err(self.refusal(headline, folder, &[])) }
    }

    /// Shows the differences, and a command with `given` and whatever other flags they need.
    pub fn refusal(&self, headline: String, folder: &Path, given: &[Flag]) -> Error {
        let mut message = headline;
        let mut flags = given.to_vec();
        for (pair @ Pair { stored, wanted, .. }, localities) in &self.found {
            let at = some_of(localities);
            _ = write!(message, "\n  at {at}:\n    stored:  {stored}\n    program: {wanted}");
            flags.extend(pair.origins(&flags).err().unwrap_or_default().flags(pair, self.spec));
        }
        _ = write!(message, "\nThis command would settle it:{}", advice(folder, &flags));
        if flags.len() > given.len() {
            message += "\nCheck its flags, which are a guess: `--rename` keeps a column's values, `--convert` reads them \
                        as another type, `--drop` deletes them, and `--default` fills a new column. With `--dry-run` \
                        it only shows its plan.";
        }
        self.hints.iter().for_each(|hint| _ = write!(message, "\n{hint}."));
        Error::new(ErrorKind::SchemaChanged, message)
    }
}

/// Points to `--rename-table`, if a table that is missing has most of the columns of one that is no longer named.
pub(crate) fn rename_hint(old: &Schema, new: &Table) -> Option<String> {
    let shared = new.columns.iter().filter(|column| old.position(column.name).is_some()).count();
    (shared * 2 > old.columns.len()).then(|| {
        let flag = Flag::RenameTable { old: old.name.clone(), new: new.name.to_owned() };
        format!("{} looks like {}, whose rows {flag} would give it", new.name, old.name)
    })
}

/// Lines that say how to migrate with these flags.
pub(crate) fn advice(folder: &Path, flags: &[Flag]) -> String {
    let mut lines = format!("{COMMAND}{}", shell_word(&folder.to_string_lossy()));
    for (name, argument) in flags.iter().map(Flag::option) {
        _ = match argument {
            // It would be taken for a flag of its own.
            Some(text) if text.starts_with('-') => write!(lines, " {name}={}", shell_word(&text)),
            Some(text) => write!(lines, " {name} {}", shell_word(&text)),
            None => write!(lines, " {name}"),
        };
    }
    format!("{lines}{CALL}`Migration::new(){}`.", flags.iter().map(Flag::method).collect::<String>())
}

/// The text of an error, with the name of the program before any command that it suggests, and without the call.
pub(crate) fn for_program(error: &Error, program: &str) -> String {
    let text = error.to_string().replacen(COMMAND, &format!("\n  {program} {}", COMMAND.trim_start()), 1);
    match text.rsplit_once(CALL) {
        Some((before, call)) => format!("{before}{}", &call[call.find('\n').unwrap_or(call.len())..]),
        None => text,
    }
}

/// "north, south, east and 12 more".
pub(crate) fn some_of(localities: &[Loc]) -> String {
    const MAX: usize = 3;
    let named: Vec<_> = localities.iter().take(MAX).map(Loc::as_str).collect();
    match localities.len() - named.len() {
        0 => named.join(", "),
        others => format!("{} and {others} more", named.join(", ")),
    }
}

/// `text` as a POSIX shell needs it.
fn shell_word(text: &str) -> String {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"_-./=:,+@".contains(&byte);
    if !text.is_empty() && text.bytes().all(is_plain) {
        text.to_owned()
    } else {
        format!("'{}'", text.replace('\'', r"'\''"))
    }
}
