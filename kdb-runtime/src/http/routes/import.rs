//! `POST /tables/{loc}/{table}`.

use std::sync::Arc;

use Setter::{Switch, Value};
use axum::extract::{Path, Request, State};
use serde_json::json;

use super::common::{Names, Shared, json_reply};
use crate::datadir::Snapshot;
use crate::engine::admin;
use crate::error::ErrorKind;
use crate::executor::block_on;
use crate::formats::character;
use crate::http::body;
use crate::http::problem::{Code, Problem, Reply};
use crate::http::query::{Query, wrong_value};
use crate::http::service::Service;
use crate::store::catalogue::tables::table_among;
use crate::transfer::ImportOptions as Options;
use crate::value::{Format, Loc};

/// A page of another origin can send none of these unasked. A workbook is known by its first bytes.
pub(crate) const MEDIA_TYPES: [(&str, Option<Format>); 6] = [
    ("text/csv", Some(Format::Csv)),
    ("text/tab-separated-values", Some(Format::Tsv)),
    ("application/json", Some(Format::Json)),
    ("application/jsonl", Some(Format::JsonLines)),
    ("application/x-ndjson", Some(Format::JsonLines)),
    ("application/vnd.openxmlformats-officedocument.spreadsheetml.sheet", None),
];

pub(crate) enum Setter {
    Switch(fn(Options, bool) -> Options),
    /// With what it expects.
    Value(&'static str, fn(Options, &str) -> Option<Options>),
}

/// The query's parameters. They have the names of the `import` command's flags, which a refusal may suggest.
pub(crate) const OPTIONS: [(&str, &str, Setter); 22] = [
    ("replace", "Remove the table's rows first.", Switch(Options::replace)),
    ("create", "Create the table if this locality does not have it.", Switch(Options::create)),
    ("upsert", "Change the stored row that has a row's key.", Switch(Options::upsert)),
    (
        "decimal-comma",
        "Read 1,234 as a fraction, and 1.234 as a whole number.",
        Switch(Options::decimal_comma),
    ),
    ("json-text", "Store a JSON object or array in a String column as its text.", Switch(Options::json_text)),
    ("no-header", "Read the first line as a row.", Switch(Options::no_header)),
    ("no-quotes", "Read `\"` as an ordinary character.", Switch(Options::no_quotes)),
    ("no-formula-guard", "Keep the `'` before a String like a formula.", Switch(Options::no_formula_guard)),
    ("ignore-unknown", "Leave out columns that the table does not have.", Switch(Options::ignore_unknown)),
    ("trim", "Remove the spaces around each String that is not in quotes.", Switch(Options::trim)),
    (
        "encoding",
        "The encoding of a body with no byte order mark. By default, the `charset` of its content type.",
        Value("an encoding", |options, label| Some(options.encoding(label))),
    ),
    (
        "delimiter",
        "The character between fields, or `tab`.",
        Value("one character", |options, text| Some(options.delimiter(character(text).ok()?))),
    ),
    (
        "thousands",
        "The character between the thousands of a number, or `space`.",
        Value("one character", |options, text| Some(options.thousands(character(text).ok()?))),
    ),
    (
        "skip",
        "How many lines to leave out at the start.",
        Value("a number", |options, text| Some(options.skip(text.parse().ok()?))),
    ),
    (
        "skip-rows",
        "How many rows to leave out under the header.",
        Value("a number", |options, text| Some(options.skip_rows(text.parse().ok()?))),
    ),
    (
        "skip-last",
        "How many rows to leave out at the end. 0 keeps a row of totals.",
        Value("a number", |options, text| Some(options.skip_last(text.parse().ok()?))),
    ),
    ("sheet", "The sheet of a workbook.", Value("a name", |options, name| Some(options.sheet(name)))),
    (
        "date-format",
        "How dates are written, such as `DD/MM/YYYY`.",
        Value("a format", |options, format| Some(options.date_format(format))),
    ),
    ("null", "A text that means a missing value.", Value("a text", |options, text| Some(options.null(text)))),
    (
        "max-row-bytes",
        "Refuse a longer row.",
        Value("a number", |options, text| Some(options.max_row_bytes(text.parse().ok()?))),
    ),
    (
        "rename",
        "`NAME=COLUMN`: read the body's column NAME as the table's COLUMN.",
        Value("NAME=COLUMN", |options, text| {
            text.rsplit_once('=').map(|(from, to)| options.rename(from, to))
        }),
    ),
    (
        "fill",
        "`COLUMN=VALUE`: give COLUMN this value wherever the body has none.",
        Value("COLUMN=VALUE", |options, text| {
            text.split_once('=').map(|(name, value)| options.fill(name, value))
        }),
    ),
];

pub(crate) async fn import(
    State(service): Shared,
    names: Names<(String, String)>,
    request: Request,
) -> Reply {
    let Path((locality, table)) = names?;
    let (locality, format) = (service.public_locality(&locality)?, format_of(&request)?);
    let options = options_of(&request, format)?;
    let creates = options.mode.creates && service.core.spec().table_named(&table).is_some();
    // Whole, so that a slow client cannot hold the locality.
    let body = body::read(&service, request, service.limits.max_import).await?;
    let (shared, permits) = (Arc::clone(&service), service.changes_at(&locality));
    let work = move || {
        shared.check_open()?;
        if matches!(format, Some(Format::Json | Format::JsonLines)) {
            body::check_depth(body.as_ref())?;
        }
        let import = admin::import::import(&shared.core, &table, &locality, body.as_ref(), options);
        let imported = block_on(import).map_err(|error| {
            let is_absent =
                error.kind() == ErrorKind::Refused && !creates && is_missing(&shared, &table, &locality);
            if is_absent { Problem::from(error).coded(Code::NotFound) } else { error.into() }
        })?;
        tracing::info!(table, locality = locality.as_str(), rows = imported.rows, "imported rows");
        Ok(json_reply(&json!({"imported": imported.rows, "notes": imported.notes})))
    };
    permits.run(work).await
}

fn is_missing(service: &Service, table: &str, locality: &Loc) -> bool {
    if let Some(remote) = service.core.remote_for_name(locality) {
        return block_on(remote.page(locality, table, None, 0))
            .is_err_and(|error| error.kind() == ErrorKind::Refused);
    }
    let find = |snapshot: &Snapshot| table_among(&snapshot.tables, table, locality).map(drop);
    service.core.with_snapshot(locality, find).is_err()
}

fn format_of(request: &Request) -> Reply<Option<Format>> {
    let given = body::media_type(request);
    let known = MEDIA_TYPES.iter().find(|(name, _)| Some(*name) == given.as_deref());
    known.map(|(_, format)| *format).ok_or_else(|| {
        let names = MEDIA_TYPES.map(|(name, _)| name).join(", ");
        Problem::new(Code::WrongMediaType, format!("the header `Content-Type` must be one of {names}"))
    })
}

fn options_of(request: &Request, format: Option<Format>) -> Reply<Options> {
    let mut options = format.into_iter().fold(Options::new(), Options::format);
    if let Some(charset) = body::charset(request) {
        options = options.encoding(charset);
    }
    let query = Query::of(request.uri(), &OPTIONS.map(|(name, ..)| name))?;
    for (name, _, setter) in &OPTIONS {
        for (_, text) in query.pairs().filter(|(given, _)| given == name) {
            options = match (setter, text) {
                (Switch(set), "" | "true") => set(options, true),
                (Switch(set), "false") => set(options, false),
                (Switch(_), _) => return Err(wrong_value(name, text, "expected true or false")),
                (Value(expected, set), _) => set(options, text)
                    .ok_or_else(|| wrong_value(name, text, format_args!("expected {expected}")))?,
            };
        }
    }
    Ok(options)
}
