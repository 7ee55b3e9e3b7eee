//! Checks every file of a folder, every value against its type, and every rule. It changes nothing.

use std::fmt;

use super::diff::Differences;
use super::folder::Folder;
use super::introspect::fit::{Fit, fit, shown};
use super::journal::Progress;
use super::parallel;
use super::startup::Copies;
use crate::error::{Error, ErrorKind, Result, count};
use crate::spec::Schema;
use crate::store::Store;
use crate::store::catalogue::facts;
use crate::store::rules::violation::{self, Violation};
use crate::value::Loc;

/// Of the rows with one flaw in one column, or that break one rule, so many are named. The rest are counted.
const MAX_NAMED: usize = 100;

/// Something that is wrong in a data folder.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finding {
    /// `None` if it is about the whole folder.
    pub locality: Option<Loc>,
    /// What is wrong, with the table and the row if it is about one.
    pub message: String,
}

impl fmt::Display for Finding {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.locality.iter().try_for_each(|name| write!(out, "{name}: "))?;
        out.write_str(&self.message)
    }
}

/// Gives the findings, and how many localities there are. Each file is seen at one moment.
pub(crate) fn verify(folder: &Folder) -> Result<(Vec<Finding>, usize)> {
    let names = folder.all_localities()?;
    let unfinished = Progress::of(folder).map(|progress| {
        progress.filter(|progress| !progress.is_finished()).map(|progress| progress.refusal(folder, ""))
    });
    let unfinished = unfinished.unwrap_or_else(Some);
    let mut findings =
        Vec::from_iter(unfinished.map(|error| Finding { locality: None, message: error.to_string() }));
    let checked = parallel::map(&names, |name| {
        let (mut messages, mut identity) = (Vec::new(), None);
        let checked = folder.open(name).and_then(|store| {
            store.script("PRAGMA query_only = ON; BEGIN")?;
            identity = facts::identity(&store).ok();
            check_file(&store, name, folder, &mut messages)
        });
        messages.extend(checked.err().map(|error| error.to_string()));
        Ok((messages, identity))
    })?;
    let mut copies = Copies::default();
    for (name, (messages, identity)) in names.iter().zip(checked) {
        let all = messages.into_iter().chain(identity.and_then(|identity| copies.note(name, identity)));
        findings.extend(all.map(|message| Finding { locality: Some(name.clone()), message }));
    }
    Ok((findings, names.len()))
}

fn check_file(store: &Store, name: &Loc, folder: &Folder, messages: &mut Vec<String>) -> Result<()> {
    let mut note = |result: Result<Vec<String>>, what: &str| match result {
        Ok(found) => messages.extend(found),
        Err(error) if error.kind() == ErrorKind::SchemaChanged => messages.push(error.to_string()),
        Err(error) => messages.push(format!("{what} cannot be checked: {error}")),
    };
    note(structure(store), "the file");
    note(absent_tables(store), "its list of tables");
    let mut differences = Differences::new(store.spec);
    let differs = differences.note_all(name, store)?;
    note(differences.into_result(folder.path()).map(|()| Vec::new()), "its schemas");
    for schema in store.schemas()? {
        note(values(store, &schema), &format!("the values of {}", schema.name));
    }
    // The rules are the program's, and name its columns.
    for (table, declared) in store.spec.tables.iter().enumerate().filter(|_| !differs) {
        for (rule, written) in declared.rules.iter().enumerate() {
            let text = format!("the rule `{}` of {}", store.spec.rule_text(table, written), declared.name);
            let mut sample = Sample::default();
            let visit = &mut |violation: Violation| sample.add(|| violation.of_stored_row(store.spec));
            let found =
                violation::each_of_rule(store, table, rule, &violation::stored_rows(store), None, visit);
            note(found.map(|()| sample.into_messages(&format!("breaking {text}"))), &text);
        }
    }
    Ok(())
}

/// SQLite's own check of pages, indexes and the file's constraints.
fn structure(store: &Store) -> Result<Vec<String>> {
    let reports: Vec<String> = store.rows(&format!("PRAGMA integrity_check({MAX_NAMED})"), &())?;
    let lines = reports.iter().flat_map(|report| report.lines());
    let flaws = lines.filter(|line| *line != "ok" && !line.starts_with("***"));
    let message =
        |flaw| Error::storage(store.path(), format_args!("the file is damaged: {flaw}")).to_string();
    Ok(flaws.map(message).collect())
}

/// The program takes a table off its list when it drops it, so one that is only listed was dropped by another client.
fn absent_tables(store: &Store) -> Result<Vec<String>> {
    let (listed, present): (Vec<String>, _) =
        (store.rows("SELECT name FROM _kdb_tables", &())?, store.schemas()?);
    let absent = listed.iter().filter(|name| !present.iter().any(|schema| schema.name == **name));
    Ok(absent.map(|name| format!("the table {name} is gone, and this program did not drop it")).collect())
}

fn values(store: &Store, table: &Schema) -> Result<Vec<String>> {
    let sql = format!("SELECT _rowid_, {} FROM {} NOT INDEXED", table.column_list(), table.identifier());
    let mut columns = vec![Sample::default(); table.columns.len()];
    store.read(&sql, &(), &mut |row| {
        let id: i64 = row.read()?;
        for ((name, ty), sample) in table.columns.iter().zip(&mut columns) {
            let value = row.raw();
            let problem = match fit(value, *ty) {
                Fit::Exact => continue,
                Fit::Respelled(_) => "is not written as the program stores",
                Fit::Wrong => "is not",
            };
            let ty = ty.with_article();
            sample.add(|| {
                format!("row {id} of {}, column `{name}`: {} {problem} {ty}", table.name, shown(value))
            });
        }
        Ok(())
    })?;
    let messages = |(sample, (name, _)): (Sample, &(String, _))| {
        sample.into_messages(&format!("with such a value in {}.{name}", table.name))
    };
    Ok(columns.into_iter().zip(&table.columns).flat_map(messages).collect())
}

/// The first few of many like findings.
#[derive(Clone, Default)]
struct Sample {
    first: Vec<String>,
    others: usize,
}

impl Sample {
    fn add(&mut self, message: impl FnOnce() -> String) {
        if self.first.len() < MAX_NAMED { self.first.push(message()) } else { self.others += 1 }
    }

    fn into_messages(mut self, kind: &str) -> Vec<String> {
        self.first.extend(
            (self.others > 0).then(|| format!("{} {kind}", count(self.others, "more row", "more rows"))),
        );
        self.first
    }
}
