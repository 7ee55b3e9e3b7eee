//! `GET /tables`.

use std::sync::Arc;

use axum::extract::State;
use axum::http::Uri;
use serde_json::{Value as Json, json};

use super::{Shared, page_end};
use crate::error::{ErrorKind, Result};
use crate::http::problem::{Code, Reply};
use crate::http::query::Query;
use crate::http::service::Service;
use crate::net::block_on;
use crate::store::snapshot::Snapshot;
use crate::value::Loc;

/// How many files one turn among the readers opens. Between turns, others
/// get theirs, and a request whose client has left ends.
const LOCALITIES_A_TURN: usize = 64;

pub(super) async fn list(State(service): Shared, uri: Uri) -> Reply {
    let query = Query::of(&uri, &["limit", "after", "search"])?;
    let limit = query.limit()?.unwrap_or(usize::MAX);
    let shared = Arc::clone(&service);
    let (total, names) = service.readers.run(move || Ok(wanted(&shared, &query))).await?;

    let mut page = service.result_buffer();
    page.push(format!("{{\"total\":{total},\"localities\":["))?;
    let shown = &names[..limit.min(names.len())];
    let mut last = None;
    for turn in shown.chunks(LOCALITIES_A_TURN) {
        let (shared, owned) = (Arc::clone(&service), turn.to_vec());
        let describe_all =
            move || owned.iter().map(|name| describe(&shared, name)).collect::<Reply<Vec<_>>>();
        for (name, entry) in turn.iter().zip(service.readers.run(describe_all).await?) {
            let (Some(entry), length) = (entry, page.len()) else { continue };
            match page.push(if last.is_some() { "," } else { "" }).and_then(|()| page.push_json(&entry)) {
                Ok(()) => last = Some(name),
                Err(problem) if problem.code == Code::ResultTooLarge && last.is_some() => {
                    return Ok(page.finish(length, &page_end(last)));
                }
                Err(problem) => return Err(problem),
            }
        }
    }
    let length = page.len();
    Ok(page.finish(length, &page_end(shown.last().filter(|_| shown.len() < names.len()))))
}

/// How many localities match the search, and those of them that come after the cursor.
fn wanted(service: &Service, query: &Query) -> (usize, Vec<Loc>) {
    let search = query.text("search").unwrap_or("").to_ascii_lowercase();
    let mut names = service.core.directory.names();
    names.retain(|name| name.as_str().to_ascii_lowercase().contains(&search));
    let total = names.len();
    if let Some(after) = query.text("after").filter(|after| !after.is_empty()) {
        // By its place in the order, because the cursor's own locality may have been removed.
        let declared = service.core.spec().localities;
        let rank = |name: &str| declared.iter().position(|other| other.name == name).unwrap_or(usize::MAX);
        names.drain(
            ..names.partition_point(|name| (rank(name.as_str()), name.as_str()) <= (rank(after), after)),
        );
    }
    (total, names)
}

/// `None` for a locality that has been removed meanwhile.
fn describe(service: &Service, name: &Loc) -> Reply<Option<Json>> {
    let _in_place = service.core.file_lock(name).read();
    if !name.is_private() && service.core.public(name).is_err() {
        return Ok(None);
    }
    let kind = match service.core.folder.declared(name.as_str()) {
        _ if name.is_private() => "private",
        Some(_) => "declared",
        None => "added",
    };
    Ok(Some(match tables(service, name) {
        Ok(tables) => json!({"name": name.as_str(), "kind": kind, "tables": tables}),
        // One damaged file, or one host that is down, must not hide the other tenants.
        Err(error) if matches!(error.kind(), ErrorKind::Storage | ErrorKind::Unreachable) => {
            json!({"name": name.as_str(), "kind": kind, "tables": [], "error": error.message()})
        }
        Err(error) => return Err(error.into()),
    }))
}

fn tables(service: &Service, locality: &Loc) -> Result<Vec<Json>> {
    let counted = match service.core.way_to_named(locality) {
        Some(remote) => block_on(remote.tables(locality))?,
        None => Snapshot::of(&service.core.folder, locality)?.counted()?,
    };
    let mut tables = Vec::new();
    for (table, rows) in counted {
        let columns: Vec<_> =
            table.columns.iter().map(|(name, ty)| json!({"name": name, "type": ty.to_string()})).collect();
        tables.push(json!({"name": table.name, "rows": rows, "columns": columns}));
    }
    Ok(tables)
}
