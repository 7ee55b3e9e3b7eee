//! `GET /tables/{loc}/{table}`.
//!
//! The cursor is the last row's id, used only as a bound and never to find that
//! row again. A row keeps its id while it stays, so it is on exactly one page,
//! even if the cursor's own row is deleted and SQLite gives its id to another.

use std::ops::ControlFlow;
use std::sync::Arc;

use axum::extract::{Path, State};
use axum::http::Uri;
use axum::response::Response;

use super::common::{DEFAULT_PAGE, Names, Shared, page_end};
use crate::engine::remote::Page;
use crate::error::{Error, Result};
use crate::http::problem::{Code, Problem, Reply};
use crate::http::query::Query;
use crate::http::service::Service;
use crate::spec::Schema;
use crate::store::catalogue::tables::table_among;
use crate::value::{Loc, Value};

pub(crate) async fn page(State(service): Shared, names: Names<(String, String)>, uri: Uri) -> Reply {
    let Path((locality, table)) = names?;
    let query = Query::of(&uri, &["limit", "after"])?;
    let (limit, after) = (query.limit()?.unwrap_or(DEFAULT_PAGE), query.after()?);
    let shared = Arc::clone(&service);
    let (at, name) = (Loc::new(&locality), table.clone());
    if let Some(page) = service.readers.run(move || read(&shared, &locality, &name, after, limit)).await? {
        return Ok(page);
    }
    // Not among the readers, which a silent host would use up.
    let core = Arc::clone(&service.core);
    let fetch = async move { core.remote().ok_or_else(Error::moved)?.page(&at, &table, after, limit).await };
    let page =
        service.core.offload(fetch).await.map_err(|error| Problem::of_refusal(error, Code::NotFound))?;
    let shared = Arc::clone(&service);
    let each_row = |page: &Page, visit: Visit<'_>| {
        Ok(page.rows.iter().any(|(id, values)| visit(*id, values).is_break()) || page.has_more)
    };
    service.readers.run(move || write(&shared, &page.schema, limit, |visit| each_row(&page, visit))).await
}

/// `None` if the locality is at another node.
fn read(
    service: &Service,
    locality: &str,
    table: &str,
    after: Option<i64>,
    limit: usize,
) -> Reply<Option<Response>> {
    service.core.confirm_lease()?;
    let at = service.public_locality(locality)?;
    let page = service.core.with_snapshot(&at, |snapshot| {
        let schema = table_among(&snapshot.tables, table, &at)?;
        Ok(write(service, schema, limit, |visit| snapshot.rows_after(schema, after, visit)))
    });
    page.map_err(|error| Problem::of_refusal(error, Code::NotFound))?.transpose()
}

type Visit<'v> = &'v mut (dyn FnMut(i64, &[Value]) -> ControlFlow<()> + Send);

/// `each_row` visits rows until it is told to stop, and says whether there are more.
fn write(
    service: &Service,
    schema: &Schema,
    limit: usize,
    each_row: impl FnOnce(Visit<'_>) -> Result<bool>,
) -> Reply {
    let mut page = service.result_buffer();
    page.push("{\"rows\":[")?;
    let (mut rows, mut last, mut length, mut refusal) = (0, None, page.len(), None);
    let has_more = each_row(&mut |id, values| {
        if rows == limit {
            return ControlFlow::Break(());
        }
        let names = schema.columns.iter().map(|(name, _)| name.as_str());
        refusal =
            page.push(if rows == 0 { "" } else { "," }).and_then(|()| page.push_row(names, values)).err();
        if refusal.is_some() {
            return ControlFlow::Break(());
        }
        (rows, last, length) = (rows + 1, Some(id), page.len());
        ControlFlow::Continue(())
    })?;
    match refusal {
        Some(refusal) if rows == 0 => Err(refusal),
        // A page that has run out of room is just shorter.
        _ => Ok(page.finish_at(length, &page_end(last.filter(|_| has_more)))),
    }
}
