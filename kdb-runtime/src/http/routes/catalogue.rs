//! `GET /tables`.

use std::sync::Arc;

use axum::extract::State;
use axum::http::Uri;
use serde_json::{Value as Json, json};
use tokio::task::JoinHandle;

use super::common::{Shared, page_end};
use crate::datadir::Snapshot;
use crate::error::{Error, ErrorKind, Result};
use crate::http::problem::{Code, Problem, Reply};
use crate::http::query::Query;
use crate::http::service::Service;
use crate::spec::Schema;
use crate::value::Loc;

/// How many files one turn among the readers opens. Between turns, others
/// get theirs, and a request whose client has left ends.
const LOCALITIES_PER_TURN: usize = 64;

pub(crate) async fn list(State(service): Shared, uri: Uri) -> Reply {
    let query = Query::of(&uri, &["limit", "after", "search"])?;
    let limit = query.limit()?.unwrap_or(usize::MAX);
    let shared = Arc::clone(&service);
    let (total, names) = service.readers.run(move || Ok(wanted(&shared, &query))).await?;

    let mut page = service.result_buffer();
    page.push(format!("{{\"total\":{total},\"localities\":["))?;
    let shown = &names[..limit.min(names.len())];
    let mut last = None;
    for turn in shown.chunks(LOCALITIES_PER_TURN) {
        for (name, entry) in turn.iter().zip(describe_all(&service, turn).await?) {
            let (Some(entry), length) = (entry, page.len()) else { continue };
            match page.push(if last.is_some() { "," } else { "" }).and_then(|()| page.push_json(&entry)) {
                Ok(()) => last = Some(name),
                Err(problem) if problem.code == Code::ResultTooLarge && last.is_some() => {
                    return Ok(page.finish_at(length, &page_end(last)));
                }
                Err(problem) => return Err(problem),
            }
        }
    }
    Ok(page.finish(&page_end(shown.last().filter(|_| shown.len() < names.len()))))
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
        let is_past = |name: &Loc| (rank(name.as_str()), name.as_str()) <= (rank(after), after);
        names.drain(..names.partition_point(is_past));
    }
    (total, names)
}

/// Each table of a locality, with how many rows it has.
type Counted = Result<Vec<(Schema, i64)>>;

enum Counting {
    Removed,
    Done(Counted),
    /// Not among the readers, which a silent host would use up.
    AtHost(JoinHandle<Counted>),
}

/// `None` for a locality that has been removed meanwhile.
async fn describe_all(service: &Arc<Service>, names: &[Loc]) -> Reply<Vec<Option<Json>>> {
    let (shared, owned) = (Arc::clone(service), names.to_vec());
    let count_all = move || Ok(owned.into_iter().map(|name| count(&shared, name)).collect::<Vec<_>>());
    let mut entries = Vec::new();
    for (name, counting) in names.iter().zip(service.readers.run(count_all).await?) {
        let counted = match counting {
            Counting::Removed => None,
            Counting::Done(counted) => Some(counted),
            Counting::AtHost(task) => Some(task.await.map_err(|_| Problem::shutting_down())?),
        };
        entries.push(counted.map(|counted| describe(service, name, counted)).transpose()?);
    }
    Ok(entries)
}

fn count(service: &Service, name: Loc) -> Counting {
    let core = Arc::clone(&service.core);
    match core.confirm_lease().and_then(|()| core.with_snapshot(&name, Snapshot::counted)).transpose() {
        Some(Err(error)) if error.kind() == ErrorKind::Refused => Counting::Removed,
        Some(counted) => Counting::Done(counted),
        None => Counting::AtHost(tokio::spawn(async move {
            core.remote().ok_or_else(Error::moved)?.tables(&name).await
        })),
    }
}

fn describe(service: &Service, name: &Loc, counted: Counted) -> Reply<Json> {
    let kind = match service.core.folder.declared(name.as_str()) {
        _ if name.is_private() => "private",
        Some(_) => "declared",
        None => "added",
    };
    let table = |(table, rows): &(Schema, i64)| {
        let columns: Vec<_> =
            table.columns.iter().map(|(name, ty)| json!({"name": name, "type": ty.to_string()})).collect();
        json!({"name": table.name, "rows": rows, "columns": columns})
    };
    let mut entry = json!({"name": name.as_str(), "kind": kind, "tables": []});
    match counted {
        Ok(tables) => entry["tables"] = tables.iter().map(table).collect(),
        // One damaged file, or one host that is down, must not hide the other tenants.
        Err(error) if matches!(error.kind(), ErrorKind::Storage | ErrorKind::Unreachable) => {
            entry["error"] = error.message().into();
        }
        Err(error) => return Err(error.into()),
    }
    Ok(entry)
}
