//! What a data folder remembers of a migration.
//!
//! The journal is on the disk before any file changes, and each file takes its id in the transaction that changes it.
//! So the files tell how far it got, even where their schemas cannot.

use std::collections::BTreeMap;
use std::fs;
use std::io::{self, Write as _};

use serde_json::{Value as Json, json};

use super::diff::mapping::is_swap;
use super::diff::{Flag, advice, some_of};
use super::folder::Folder;
use super::parallel;
use crate::error::{Error, ErrorKind, Result, count};
use crate::spec::{Schema, Spec};
use crate::store::catalogue::facts;
use crate::value::{Loc, Time, ops};

const UNFINISHED: &str = "kdb.migrating";
/// The journal of the last migration, kept only if its flags would do their work a second time.
pub(super) const FINISHED: &str = "kdb.migrated";

#[derive(Clone)]
pub(crate) struct Journal {
    pub id: String,
    pub flags: Vec<Flag>,
    pub now: Time,
    /// For each converted column, the texts that settle how it is read.
    pub examples: BTreeMap<String, Vec<String>>,
    /// The tables whose columns are swapped though their schema stays.
    pub swapped: Vec<String>,
    /// The program's tables, as they are declared.
    tables: Vec<String>,
    /// Those whose files change.
    pub localities: Vec<Loc>,
    /// Whether its flags fit the tables that it leaves, as those of a swap do.
    pub is_repeatable: bool,
}

impl Journal {
    pub(super) fn new(spec: &Spec, flags: Vec<Flag>) -> Self {
        let is_repeatable = reuses_table_name(spec, &flags)
            || (0..spec.tables.len()).any(|table| is_swap(&Schema::of(spec, table), &flags));
        Self {
            id: ops::uuid(),
            flags,
            now: Time::now(),
            examples: BTreeMap::new(),
            swapped: Vec::new(),
            tables: tables_of(spec),
            localities: Vec::new(),
            is_repeatable,
        }
    }

    pub fn is_of(&self, spec: &Spec) -> bool {
        self.tables == tables_of(spec)
    }

    /// Whether it had this flag, and for a table's new name, left that table as the program has it.
    pub(super) fn has_applied(&self, flag: &Flag, spec: &Spec) -> bool {
        let table = flag.renamed_table().and_then(|(_, new)| spec.table_named(new));
        flag.is_among(&self.flags)
            && table.is_none_or(|table| self.tables.contains(&Schema::of(spec, table).to_string()))
    }

    pub(super) fn last_finished(folder: &Folder) -> Result<Option<Self>> {
        Self::read(folder, FINISHED)
    }

    fn read(folder: &Folder, name: &str) -> Result<Option<Self>> {
        let path = folder.path().join(name);
        let damaged = || {
            Error::storage(&path, "this record of a migration is damaged; restore the folder from a backup")
        };
        match fs::read(&path) {
            Ok(bytes) => Self::parse(&bytes).map(Some).ok_or_else(damaged),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(error) => Err(Error::storage(&path, error)),
        }
    }

    fn parse(bytes: &[u8]) -> Option<Self> {
        fn field<T: serde::de::DeserializeOwned>(record: &Json, name: &str) -> Option<T> {
            T::deserialize(record.get(name)?).ok()
        }
        let record = &serde_json::from_slice(bytes).ok()?;
        let flags: Vec<Vec<String>> = field(record, "flags")?;
        let localities: Vec<String> = field(record, "localities")?;
        Some(Self {
            id: field(record, "id")?,
            flags: flags.iter().map(|words| Flag::from_words(words)).collect::<Option<_>>()?,
            now: Time::parse(field::<String>(record, "now")?.as_bytes())?,
            examples: field(record, "examples")?,
            swapped: field(record, "swapped")?,
            tables: field(record, "tables")?,
            localities: localities.into_iter().map(Loc::from).collect(),
            is_repeatable: field(record, "repeatable")?,
        })
    }

    /// Puts it on the disk, wholly or not at all.
    pub(super) fn write(&self, folder: &Folder) -> Result<()> {
        let record = json!({
            "id": self.id, "flags": Vec::from_iter(self.flags.iter().map(Flag::to_words)), "now": self.now.to_sql(),
            "tables": self.tables, "localities": Vec::from_iter(self.localities.iter().map(Loc::as_str)),
            "examples": self.examples, "swapped": self.swapped, "repeatable": self.is_repeatable,
        });
        let (mut file, path) = (folder.unfinished_file()?, folder.path().join(UNFINISHED));
        file.write_all(format!("{record}\n").as_bytes()).map_err(|error| Error::storage(&path, error))?;
        folder.sync(file.path())?;
        file.persist(&path).map_err(|failure| Error::storage(&path, failure.error))?;
        folder.sync_names()
    }

    /// For when every file has changed.
    pub(super) fn finish(&self, folder: &Folder) -> Result<()> {
        let (unfinished, finished) = (folder.path().join(UNFINISHED), folder.path().join(FINISHED));
        fs::rename(&unfinished, &finished)
            .and_then(|()| if self.is_repeatable { Ok(()) } else { fs::remove_file(&finished) })
            .map_err(|error| Error::storage(&unfinished, error))?;
        folder.sync_names()
    }
}

/// A journal that was found in a folder, with the localities that it has yet to change.
pub(crate) struct Progress {
    pub journal: Journal,
    pending: Vec<Loc>,
    changed: usize,
}

impl Progress {
    pub fn of(folder: &Folder) -> Result<Option<Self>> {
        let Some(journal) = Journal::read(folder, UNFINISHED)? else { return Ok(None) };
        let present: Vec<_> = journal.localities.iter().filter(|name| folder.file(name).exists()).collect();
        let has_changed = parallel::map(&present, |name| {
            Ok(facts::last_migration(&folder.open(name)?)? == Some(journal.id.clone()))
        })?;
        let unchanged = present.iter().zip(has_changed).filter(|(_, has_changed)| !has_changed);
        let pending: Vec<_> = unchanged.map(|(name, _)| (*name).clone()).collect();
        Ok(Some(Self { changed: present.len() - pending.len(), pending, journal }))
    }

    pub fn is_finished(&self) -> bool {
        self.pending.is_empty()
    }

    /// Whether some files have changed and some have not.
    pub fn is_halfway(&self) -> bool {
        self.changed > 0 && !self.is_finished()
    }

    /// The journal to go on with, if it is halfway. Only the same program may, and with the same flags.
    pub(super) fn resume(&self, folder: &Folder, flags: &[Flag]) -> Result<Option<Journal>> {
        let own = &self.journal.flags;
        if !self.is_halfway() {
            Ok(None)
        } else if !self.journal.is_of(folder.settings.spec) {
            Err(self.refusal(folder, ""))
        } else if own.len() != flags.len() || !flags.iter().all(|flag| flag.is_among(own)) {
            Err(self.refusal(folder, ", and it has other flags"))
        } else {
            Ok(Some(self.journal.clone()))
        }
    }

    /// Removes the journal of a migration that has changed every file, or none.
    pub fn close(&self, folder: &Folder) -> Result<()> {
        if self.is_finished() {
            return self.journal.finish(folder);
        }
        let path = folder.path().join(UNFINISHED);
        fs::remove_file(&path).map_err(|error| Error::storage(&path, error))?;
        folder.sync_names()
    }

    /// `cause` says why what was asked for is not its continuation.
    pub fn refusal(&self, folder: &Folder, cause: &str) -> Error {
        let program = if self.journal.is_of(folder.settings.spec) {
            "This command finishes it:"
        } else {
            "Its tables are not this program's. Finish it with the program that began it:"
        };
        let message = format!(
            "a migration of `{}` is unfinished{cause}: it has changed {}, and not yet {}\n{program}{}",
            folder.path().display(),
            count(self.changed, "locality", "localities"),
            some_of(&self.pending),
            advice(folder.path(), &self.journal.flags)
        );
        Error::new(ErrorKind::SchemaChanged, message)
    }
}

/// Whether a table gives up a name that the program still has.
pub(super) fn reuses_table_name(spec: &Spec, flags: &[Flag]) -> bool {
    let mut renames = flags.iter().filter_map(Flag::renamed_table);
    renames.any(|(old, new)| !old.eq_ignore_ascii_case(new) && spec.table_named(old).is_some())
}

fn tables_of(spec: &Spec) -> Vec<String> {
    let mut tables: Vec<_> =
        (0..spec.tables.len()).map(|table| Schema::of(spec, table).to_string()).collect();
    tables.sort();
    tables
}
