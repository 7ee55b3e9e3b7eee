//! Declarations for CSV, TSV, JSON and workbooks. Files with the same stem are one table.
//!
//! Invariant: each file is read once more as `import` reads it, for the table and with the flags that are printed.

mod header;
mod numbers;
mod outliers;
mod profile;
mod scan;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::path::{Path, PathBuf};

use super::declaration::{Column, MAX_COLUMNS, Name, Table};
use super::names;
use crate::error::{Error, Result};
use crate::formats::source::View;
use crate::formats::table::names::spelling;
use crate::formats::table::{self, Destination};
use crate::formats::{ReadFlags, ReadOptions};
use crate::spec::Schema;
use crate::value::loose::evidence::{Convention, Evidence};
use crate::value::{Base, Type};
use profile::ColumnType;
use scan::Scan;

pub(super) fn add_tables(
    files: &[PathBuf],
    flags: &ReadFlags,
    has_header: bool,
    tables: &mut Vec<Table>,
    notes: &mut Vec<String>,
) -> Result<()> {
    let mut groups: Vec<(String, Vec<Input<'_>>)> = Vec::new();
    for path in files {
        let input =
            Input::read(path, flags.options(path), has_header).map_err(|error| locate(path, error))?;
        let stem = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        match groups.iter_mut().find(|(known, _)| known.eq_ignore_ascii_case(&stem)) {
            Some((_, inputs)) => inputs.push(input),
            None => groups.push((stem, vec![input])),
        }
    }
    for (stem, mut inputs) in groups {
        let name = table_name(&stem, tables);
        let mut table = Table { comments: Vec::new(), name, columns: columns(&inputs)?, rules: Vec::new() };
        for input in &mut inputs {
            let own_notes = input.verify(&table).map_err(|error| locate(input.path, error))?;
            notes.extend(own_notes.iter().map(|note| format!("`{}`: {note}", input.path.display())));
            table.comments.extend(input.comment());
        }
        tables.push(table);
    }
    Ok(())
}

fn locate(path: &Path, error: Error) -> Error {
    Error::refused(format!("cannot infer from `{}`: {error}", path.display()))
}

struct Input<'p> {
    path: &'p Path,
    scan: Scan,
    /// The decimal mark of the columns that do not show their own.
    usual_mark: Convention,
}

impl<'p> Input<'p> {
    fn read(path: &'p Path, options: ReadOptions, has_header: bool) -> Result<Self> {
        let has_header = if options.no_header { Some(false) } else { has_header.then_some(true) };
        let scan = Scan::of(&mut open(path)?, &options, has_header).or_else(|error| {
            // Many writers of TSV know no quotes.
            let is_about_quotes = error.message().contains("`--no-quotes`");
            let plain = ReadOptions { no_quotes: true, ..options };
            let scan =
                is_about_quotes.then(|| Scan::of(&mut open(path).ok()?, &plain, has_header).ok()).flatten();
            scan.filter(|scan| scan.view == Some(View::Delimiter('\t'))).ok_or(error)
        })?;
        let mut input = Self { path, scan, usual_mark: Convention::POINT };
        input.settle_decimal_mark();
        Ok(input)
    }

    /// Where no value shows what the comma of `1,234` is, the delimiter is the best sign, and a flag must say it.
    fn settle_decimal_mark(&mut self) {
        let (scan, mut all) = (&mut self.scan, Evidence::default());
        let numbers = || scan.columns.iter().filter(|(_, profile)| profile.is_number());
        numbers().for_each(|(_, profile)| all.merge(&profile.marks));
        self.usual_mark = all.convention().unwrap_or(Convention::POINT);
        if self.usual_mark == Convention::COMMA && scan.view == Some(View::Delimiter(',')) {
            scan.notes.push(
                "a comma within a number is taken for a decimal comma; a list such as \"1,2\" needs a String"
                    .to_owned(),
            );
        }
        let has_semicolons = scan.view == Some(View::Delimiter(';')) && scan.columns.len() > 1;
        let comma = numbers()
            .find_map(|(name, profile)| Some((name, profile.doubtful_comma.as_ref()?, has_semicolons)));
        let point = numbers().find_map(|(name, profile)| {
            let is_likely = profile.suggests_thousands && has_semicolons || profile.has_currency();
            Some((name, profile.doubtful_point.as_ref().filter(|_| is_likely)?, true))
        });
        let Some((name, example, is_decimal)) = comma.or(point).filter(|_| !all.is_settled()) else { return };
        let (mark, other) =
            if is_decimal { ("comma", "--thousands ,") } else { ("point", "--decimal-comma") };
        scan.notes.push(format!("{example} in `{name}` is ambiguous, and the decimal mark is taken to be a {mark}; `{other}` says otherwise"));
        if is_decimal {
            self.usual_mark = Convention::COMMA;
            scan.change(|options| options.notation.decimal_comma = true);
        } else {
            scan.change(|options| options.notation.thousands = Some(','));
        }
    }

    /// Reads the file for `table`, with as few flags as will do, and gives all the notes on it.
    fn verify(&mut self, table: &Table) -> Result<Vec<String>> {
        let columns = table.columns.iter().map(|column| (column.name.word.clone(), column.ty));
        let mut schema = Schema::plain(table.name.word.clone(), columns.collect());
        schema.sql_name.clone_from(&table.name.source);
        schema.sql_columns = table.columns.iter().map(|column| column.name.source.clone()).collect();
        let scan = &mut self.scan;
        let mut notes = std::mem::take(&mut scan.notes);
        let mut needs_json_text = false;
        for (name, profile) in &scan.columns {
            let ty = profile.inferred(self.usual_mark).ty();
            notes.extend(profile.warning(ty).map(|warning| format!("`{}` {warning}", name.escape_debug())));
            needs_json_text |=
                profile.has_json && type_in(table, name).and_then(Type::scalar) == Some(Base::String);
        }
        scan.change(|options| options.json_text |= needs_json_text);
        let read = |options: &ReadOptions| {
            table::read(&mut open(self.path)?, options, Destination::dry_run(&schema, false), &mut |_| Ok(()))
        };
        notes.extend(read(&scan.options).or_else(|error| {
            scan.options = scan.explicit.clone();
            read(&scan.options).map_err(|_| error)
        })?);
        Ok(notes)
    }

    fn comment(&self) -> Option<String> {
        let arguments = self.scan.options.arguments(self.path);
        let words: Vec<_> = arguments.iter().map(|argument| for_shell(argument)).collect();
        let name = self.path.display().to_string().replace(char::is_control, " ");
        (!words.is_empty()).then(|| format!("Import {name} with: {}", words.join(" ")))
    }
}

fn open(path: &Path) -> Result<File> {
    if path.metadata().is_ok_and(|facts| !facts.is_file()) {
        return Err(Error::refused("it is not a file, and so cannot be read twice"));
    }
    File::open(path).map_err(|error| Error::refused(error.to_string()))
}

fn for_shell(word: &str) -> String {
    if !word.is_empty() && word.chars().all(|part| part.is_ascii_alphanumeric() || "%,-./:_".contains(part)) {
        return word.to_owned();
    }
    format!("'{}'", word.replace('\'', r"'\''").replace(char::is_control, " "))
}

/// A name in SQL must be free, and none of SQLite's or the runtime's own.
fn table_name(stem: &str, others: &[Table]) -> Name {
    let taken = others.iter().map(|table| (table.name.word.as_str(), table.name.word.clone()));
    let wanted: Vec<_> = taken.chain([("", names::table(stem))]).collect();
    let word = names::distinct(&wanted, "").pop().unwrap_or_default();
    let is_taken = others.iter().any(|table| table.name.source.eq_ignore_ascii_case(stem));
    let is_free = !is_taken && !stem.starts_with('_') && !stem.to_ascii_lowercase().starts_with("sqlite_");
    Name { source: if is_free { stem.to_owned() } else { word.clone() }, word }
}

fn columns(inputs: &[Input<'_>]) -> Result<Vec<Column>> {
    // Each with the number of files that have it.
    let mut all: Vec<(&str, ColumnType, usize)> = Vec::new();
    for input in inputs {
        for (name, profile) in &input.scan.columns {
            let inferred = profile.inferred(input.usual_mark);
            match all.iter_mut().find(|(known, ..)| spelling(known) == spelling(name)) {
                Some((_, joined, files)) => (*joined, *files) = (joined.join(inferred), *files + 1),
                None => all.push((name, inferred, 1)),
            }
        }
    }
    if all.len() > MAX_COLUMNS {
        return Err(locate(
            inputs[0].path,
            Error::refused(format!("a table may have {MAX_COLUMNS} columns")),
        ));
    }
    let words =
        names::distinct(&Vec::from_iter(all.iter().map(|(name, ..)| (*name, names::column(name)))), "_");
    let column = |((name, mut inferred, files), word): ((&str, ColumnType, usize), String)| {
        inferred.has_blank |= files < inputs.len();
        let is_fit_for_sql =
            !name.is_empty() && !name.contains('\0') && !name.eq_ignore_ascii_case("_rowid_");
        let source = if is_fit_for_sql { name.to_owned() } else { word.clone() };
        Column { name: Name { word, source }, ty: inferred.ty(), default: None }
    };
    Ok(all.into_iter().zip(words).map(column).collect())
}

fn type_in(table: &Table, name: &str) -> Option<Type> {
    Some(table.columns.iter().find(|column| spelling(&column.name.source) == spelling(name))?.ty)
}
