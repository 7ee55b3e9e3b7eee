//! Reads every row of a file, and finds its columns and the flags that it needs.

use std::io::Read;

use rustc_hash::FxHashMap;

use super::header::{self, Start};
use super::outliers::Observed;
use super::profile::Profile;
use crate::error::{Error, Result};
use crate::formats::ReadOptions;
use crate::formats::source::{self, Blank, Body, Grid, Json, Record, Records, Source, Syntax, View};
use crate::formats::table::{footer, names};
use crate::infer::declaration::MAX_COLUMNS;

pub(super) struct Scan {
    /// By their names in the file.
    pub columns: Vec<(String, Profile)>,
    /// Those that were given, and those that the file needs.
    pub options: ReadOptions,
    /// The same, with all that `import` would otherwise find out itself.
    pub explicit: ReadOptions,
    pub view: Option<View>,
    pub notes: Vec<String>,
    header: Option<Record>,
    /// For JSON objects, each key's column.
    keys: FxHashMap<String, usize>,
    rows: u64,
}

impl Scan {
    pub fn of(source: &mut dyn Read, options: &ReadOptions, has_header: Option<bool>) -> Result<Self> {
        options.notation.check()?;
        let mut scan = Self {
            columns: Vec::new(),
            options: options.clone(),
            explicit: options.clone(),
            view: None,
            notes: Vec::new(),
            header: None,
            keys: FxHashMap::default(),
            rows: 0,
        };
        match Source::open(source, options, false)? {
            Source::Json(json) => scan.read_json(json, has_header)?,
            Source::Grid(mut grid) => scan.read_grid(&mut *grid, has_header)?,
        }
        let rows = scan.rows;
        scan.columns.iter_mut().for_each(|(_, profile)| profile.has_blank |= profile.fields < rows);
        Ok(scan)
    }

    fn read_grid(&mut self, grid: &mut dyn Grid, stated: Option<bool>) -> Result<()> {
        let samples = grid.samples(false)?;
        let samples =
            if samples.iter().all(|sample| sample.records.len() < 2) { grid.samples(true)? } else { samples };
        let Start { sample, index, has_header, is_proven } =
            header::find(&samples, &self.options, stated).ok_or_else(source::empty)?;
        let first = &sample.records[index];
        self.view = Some(sample.view.clone());
        (self.explicit.delimiter, self.explicit.sheet) =
            (sample.view.delimiter(), sample.view.sheet().map(str::to_owned));
        self.explicit.skip = if index > 0 { first.place.line - 1 } else { self.options.skip };
        if let Some(error) = &first.error {
            return Err(first.refuse(error, None));
        } else if has_header {
            if !is_proven && stated.is_none() {
                self.notes.push(format!(
                    "{} is taken for the header: {}; add `--no-header` if it is a row",
                    first.line(),
                    first.excerpt()
                ));
            }
            self.header = Some(first.clone());
            self.add_columns(names::distinct(first.values()))?;
        } else {
            if !self.options.no_header {
                self.notes.push(format!(
                    "{} looks like a row, so the columns are numbered; add `--header` if it names them",
                    first.line()
                ));
            }
            let title = sample.records[..index].first();
            self.notes.extend(title.map(|title| {
                format!("the text above {} is left out, from {}", first.line(), title.excerpt())
            }));
            self.change(|options| options.no_header = true);
            self.options.skip = self.explicit.skip;
        }
        let mut records =
            grid.records(&sample.view, if has_header { first.next_line() } else { first.place.line })?;
        self.read_rows(&mut *records).map_err(|error| sample.view.locate(error))?;
        // An empty column with no name is only a margin.
        let is_margin = |(field, (_, profile)): &(usize, (String, Profile))| {
            has_header && first.is_blank(*field) && profile.is_empty()
        };
        let columns = std::mem::take(&mut self.columns).into_iter().enumerate();
        self.columns = columns.filter(|column| !is_margin(column)).map(|(_, column)| column).collect();
        Ok(())
    }

    fn read_json(&mut self, mut json: Json<'_>, has_header: Option<bool>) -> Result<()> {
        let is_wanted_whole = self.options.json_text;
        json.enter_wrapper(|_| is_wanted_whole, |_| false);
        self.options.no_header = has_header == Some(false);
        self.read_rows(&mut json)?;
        if self.columns.is_empty() {
            return Err(Error::refused("it has no row to take the columns from"));
        }
        Ok(())
    }

    fn read_rows(&mut self, records: &mut dyn Records) -> Result<()> {
        let mut body = Body::new(records, &self.options, &|_| Blank::Gap);
        // The first may be a row of units, which shows only against the others.
        let mut first = None;
        let mut take = |scan: &mut Self, record: &Record| {
            if first.is_some() {
                return scan.observe(record);
            }
            first = Some(record.clone());
            Ok(())
        };
        while let Some(record) = body.next()? {
            take(self, record)?;
        }
        let tail = body.into_tail().records;
        let notes = tail.iter().rev().take_while(|record| self.observed().may_be_footer(record)).count();
        // Totals need no label, so the last row is always in doubt, unless it is the only one.
        let (rows, doubtful) = tail.split_at(tail.len().saturating_sub(notes.max(1)).max(1).min(tail.len()));
        rows.iter().try_for_each(|record| take(self, record))?;
        first.map_or(Ok(()), |first| self.observe_first(&first, doubtful.first()))?;
        self.observe_last(doubtful)
    }

    fn observed(&self) -> Observed<'_> {
        Observed { columns: &self.columns, rows: self.rows, options: &self.options }
    }

    /// `next` is a row that has not been observed yet.
    fn observe_first(&mut self, first: &Record, next: Option<&Record>) -> Result<()> {
        let mut columns = self.columns.clone();
        if let Some(next) = next.filter(|next| !self.observed().may_be_footer(next)) {
            columns.resize(columns.len().max(first.fields.len()), Default::default());
            observe_fields(&mut columns, next, &self.options);
        }
        let others = Observed { columns: &columns, ..self.observed() };
        if first.syntax == Syntax::JsonArray && !self.options.no_header && others.are_named_by(first) {
            let mut names = names::distinct(first.values()).into_iter();
            self.columns.iter_mut().zip(names.by_ref()).for_each(|((name, _), own)| *name = own);
            self.add_columns(names)?;
            self.notes
                .push("the first array is taken for a header; add `--no-header` if it is a row".to_owned());
        } else if self.header.is_some() && self.options.skip_rows.is_none() && others.have_units_in(first) {
            let (line, excerpt) = (first.line(), first.excerpt());
            self.notes.push(format!(
                "{line} is taken for a row of units: {excerpt}; add `--skip-rows 0` if it is a row"
            ));
        } else {
            return self.observe(first);
        }
        self.change(|options| *options.skip_rows.get_or_insert(0) += 1);
        Ok(())
    }

    fn observe_last(&mut self, mut last: &[Record]) -> Result<()> {
        while let [record, later @ ..] = last
            && !last.iter().all(|other| self.observed().is_footer(other, record.gaps_before > 0))
        {
            self.observe(record)?;
            last = later;
        }
        let [record, later @ ..] = last else { return Ok(()) };
        self.explicit.skip_last = Some(last.len());
        // `import` knows plain totals by itself.
        if !(later.is_empty() && footer::is_labelled_total(record) && self.observed().add_up_to(record)) {
            self.options.skip_last = Some(last.len());
            let (line, excerpt) = (record.line(), record.excerpt());
            self.notes
                .push(format!("a footer is taken to start on {line}: {excerpt}; `--skip-last 0` keeps it"));
        }
        Ok(())
    }

    fn observe(&mut self, record: &Record) -> Result<()> {
        if let Some(error) = &record.error {
            return Err(record.refuse(error, None));
        } else if self.header.as_ref().is_some_and(|header| header.values().eq(record.values())) {
            return Ok(());
        }
        // In one column of numbers, an empty line is a missing one.
        if let [(_, only)] = &mut self.columns[..] {
            only.has_blank |= record.gaps_before > 0 && self.rows > 0 && only.is_typed();
        }
        self.rows += 1;
        if record.syntax == Syntax::JsonObject {
            return record.keys().enumerate().try_for_each(|(field, key)| {
                let column = self.column_of_key(key)?;
                self.columns[column].1.observe(record, field, &self.options.notation);
                Ok(())
            });
        }
        let width = if record.syntax.is_json() { record.fields.len() } else { record.width() };
        if width > self.columns.len() && self.header.is_none() {
            self.add_columns((self.columns.len()..width).map(|field| format!("column_{}", field + 1)))?;
        } else if width > self.columns.len() && record.syntax == Syntax::Sheet && !self.options.ignore_unknown
        {
            let first = record.cite(width - 1);
            self.notes.push(format!("the cells to the right of the header are left out, first {first}"));
            self.change(|options| options.ignore_unknown = true);
        }
        observe_fields(&mut self.columns, record, &self.options);
        Ok(())
    }

    fn column_of_key(&mut self, key: &str) -> Result<usize> {
        if let Some(column) = self.keys.get(key) {
            return Ok(*column);
        }
        let known = self.columns.iter().position(|(name, _)| names::spelling(name) == names::spelling(key));
        let column = known.unwrap_or(self.columns.len());
        self.add_columns(known.is_none().then(|| key.trim().to_owned()))?;
        self.keys.insert(key.to_owned(), column);
        Ok(column)
    }

    fn add_columns(&mut self, names: impl IntoIterator<Item = String>) -> Result<()> {
        self.columns.extend(names.into_iter().map(|name| (name, Profile::default())));
        if self.columns.len() > MAX_COLUMNS {
            return Err(Error::refused(format!("it has more than a table's limit of {MAX_COLUMNS} columns")));
        }
        Ok(())
    }

    pub fn change(&mut self, change: impl Fn(&mut ReadOptions)) {
        change(&mut self.options);
        change(&mut self.explicit);
    }
}

fn observe_fields(columns: &mut [(String, Profile)], record: &Record, options: &ReadOptions) {
    (0..).zip(columns).for_each(|(field, (_, profile))| profile.observe(record, field, &options.notation));
}
