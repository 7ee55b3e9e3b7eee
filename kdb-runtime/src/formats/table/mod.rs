//! From the records of a file to the typed rows of one table.

mod convert;
mod deferred;
pub(crate) mod footer;
mod header;
mod layout;
pub(crate) mod names;
mod rows;
mod target;
mod warnings;

use std::io::Read;

use super::ReadOptions;
use super::source::{Json, Source};
use crate::error::Result;
pub(crate) use rows::Sink;
pub(crate) use target::Destination;
use target::Target;

/// Gives `sink` the rows of `source` in their order, and says what it assumed about the file.
pub(crate) fn read(
    source: &mut dyn Read,
    options: &ReadOptions,
    destination: Destination<'_>,
    sink: Sink<'_>,
) -> Result<Vec<String>> {
    let may_be_empty = destination.may_be_empty;
    let target = Target::new(destination, options)?;
    match Source::open(source, options, may_be_empty)? {
        Source::Json(json) => read_json(json, &target, sink),
        Source::Grid(mut grid) => {
            let mut notes = Vec::new();
            let start = header::find(&mut *grid, &target, &mut notes)?;
            let read = grid
                .records(&start.view, start.line)
                .and_then(|mut records| rows::read(&mut *records, Some(start.layout), &target, sink));
            notes.extend(read.map_err(|error| start.view.locate(error))?);
            Ok(notes)
        }
    }
}

fn read_json(mut json: Json<'_>, target: &Target<'_>, sink: Sink<'_>) -> Result<Vec<String>> {
    json.starts_with_multiset = target.ty(0).scalar().is_none();
    // Only with these flags can a row hold an array of objects.
    let may_nest = target.options.ignore_unknown || target.options.json_text;
    let is_column = |key: &str| target.names.find(key).is_some();
    json.enter_wrapper(|key| may_nest && is_column(key), is_column);
    rows::read(&mut json, None, target, sink)
}
