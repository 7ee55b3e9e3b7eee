//! Compares stored schemas with the specification's.

use std::fmt::Write as _;
use std::path::Path;

use super::catalogue::Schema;
use super::migrate::{Flag, mapping};
use crate::error::{Error, ErrorKind, Result};
use crate::spec::Spec;
use crate::value::Loc;

/// Starts the line of a refusal that is the command to run.
const COMMAND: &str = "\n  migrate --data ";

pub(super) struct Differences {
    spec: &'static Spec,
    pub found: Vec<Difference>,
}

/// A stored schema, what it should be, and where it is.
pub(super) struct Difference {
    /// Its position in the specification.
    pub table: usize,
    pub stored: Schema,
    pub wanted: Schema,
    pub localities: Vec<Loc>,
}

impl Differences {
    pub fn new(spec: &'static Spec) -> Self {
        Self { spec, found: Vec::new() }
    }

    /// Records how one locality's tables differ, and says whether any does.
    pub fn note(&mut self, locality: &Loc, stored: &[Schema]) -> bool {
        let mut differs = false;
        for schema in stored {
            let Some(table) = schema.declared_in(self.spec) else { continue };
            let wanted = Schema::of(self.spec, table);
            if wanted == *schema {
                continue;
            }
            differs = true;
            match self.found.iter_mut().find(|known| known.stored == *schema) {
                Some(known) => known.localities.push(locality.clone()),
                None => self.found.push(Difference {
                    table,
                    stored: schema.clone(),
                    wanted,
                    localities: vec![locality.clone()],
                }),
            }
        }
        differs
    }

    pub fn into_result(self, folder: &Path) -> Result<()> {
        let headline = format!("the tables in `{}` differ from this program's", folder.display());
        if self.found.is_empty() { Ok(()) } else { Err(self.refusal(headline, folder, &[])) }
    }

    /// Shows the differences, and a command with `given` and whatever other flags they need.
    pub fn refusal(&self, headline: String, folder: &Path, given: &[Flag]) -> Error {
        let mut message = headline;
        let mut flags = given.to_vec();
        for Difference { stored, wanted, localities, .. } in &self.found {
            _ = write!(
                message,
                "\n  at {}:\n    stored:  {stored}\n    program: {wanted}",
                some_of(localities)
            );
            let gaps = mapping::between(stored, wanted, &flags).err().unwrap_or_default();
            flags.extend(gaps.flags(stored, wanted, self.spec));
        }
        _ = write!(
            message,
            "\nThis command would settle it:{COMMAND}{}",
            shell_word(&folder.to_string_lossy())
        );
        for flag in &flags {
            _ = write!(message, " {} {}", flag.name(), shell_word(&flag.argument()));
        }
        if flags.len() > given.len() {
            message += "\nCheck its flags, which are a guess: `--rename` keeps a column's values, `--drop` deletes them, \
                        and `--default` fills a new column. With `--dry-run` it only shows its plan.";
        }
        Error::new(ErrorKind::SchemaChanged, message)
    }
}

/// The text of an error, with the name of the program before any command that it suggests.
pub(crate) fn for_program(error: &Error, program: &str) -> String {
    error.to_string().replacen(COMMAND, &format!("\n  {program} {}", COMMAND.trim_start()), 1)
}

/// "north, south, east and 12 more".
pub(super) fn some_of(localities: &[Loc]) -> String {
    const MOST: usize = 3;
    let named: Vec<_> = localities.iter().take(MOST).map(Loc::as_str).collect();
    match localities.len() - named.len() {
        0 => named.join(", "),
        others => format!("{} and {others} more", named.join(", ")),
    }
}

/// `text` as a POSIX shell needs it.
fn shell_word(text: &str) -> String {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"_-./=:,+@".contains(&byte);
    if text.bytes().all(is_plain) { text.to_owned() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}
