//! Which route does what, and what is done to every request.

use std::sync::Arc;
use std::time::Instant;

use axum::Router;
use axum::body::Bytes;
use axum::extract::{MatchedPath, Request, State};
use axum::http::{HeaderValue, Method, Uri, header};
use axum::middleware::{Next, from_fn_with_state, map_response};
use axum::response::{IntoResponse, Response};
use axum::routing::{delete, get, post};

use crate::http::problem::{Code, Problem, Reply};
use crate::http::routes::common::{Shared, json_text};
use crate::http::routes::{
    call, catalogue, health, import, localities, metrics, outbox, processes, rows, scheduled,
};
use crate::http::service::Service;
use crate::http::{access, body, openapi, page};
use crate::value::quoted;

pub(super) fn router(service: &Arc<Service>) -> Router {
    let document = Bytes::from(openapi::document(service).to_string());
    let of_node = match service.core.remote() {
        Some(_) => Router::new()
            .route("/outbox", get(outbox::list))
            .route("/outbox/{loc}", delete(outbox::drop_evals)),
        None => Router::new(),
    };
    let guarded = of_node
        .route("/call/{name}", post(call::call))
        .route("/tables", get(catalogue::list))
        .route("/tables/{loc}/{table}", get(rows::page).post(import::import))
        .route("/localities", post(localities::add))
        .route("/localities/{name}", delete(localities::remove).put(localities::upload))
        .route("/processes", get(processes::list))
        .route("/processes/{id}", delete(processes::end))
        .route("/scheduled", get(scheduled::list))
        .route("/scheduled/{id}", delete(scheduled::delete))
        .route("/scheduled/{id}/retry", post(scheduled::retry))
        .route("/metrics", get(metrics::measure))
        .route("/openapi.json", get(move || std::future::ready(json_text(document.clone()))))
        .route_layer(from_fn_with_state(Arc::clone(service), guard));
    finish(guarded.merge(page::router()).fallback(no_route), service)
}

/// For connections past the limit. A service that is busy is still alive, so `/health` answers.
pub(super) fn overflow(service: &Arc<Service>) -> Router {
    async fn refuse(State(service): Shared) -> Problem {
        let detail = format!("the limit of {} connections is reached", service.limits.max_connections);
        Problem::new(Code::TooManyConnections, detail)
    }
    async fn close(response: Response) -> Response {
        ([(header::CONNECTION, "close")], response).into_response()
    }
    finish(Router::new().fallback(refuse), service).layer(map_response(close))
}

fn finish(router: Router<Arc<Service>>, service: &Arc<Service>) -> Router {
    router
        .route("/health", get(health::health))
        .method_not_allowed_fallback(wrong_method)
        .layer(from_fn_with_state(Arc::clone(service), observe))
        .with_state(Arc::clone(service))
}

/// Stands before every route that shows or changes anything of the net.
async fn guard(State(service): Shared, request: Request, next: Next) -> Reply {
    if let Some(token) = &service.token {
        token.check(request.headers())?;
    }
    service.check_open()?;
    Ok(next.run(request).await)
}

/// Stands before every route.
async fn observe(State(service): Shared, mut request: Request, next: Next) -> Response {
    let consumed = body::Consumed::track(&mut request);
    let (started, method, uri) = (Instant::now(), request.method().clone(), request.uri().clone());
    let route = request.extensions().get::<MatchedPath>().cloned();
    let admitted = match service.token {
        Some(_) => Ok(()),
        // A link from elsewhere may lead to the page, which holds no data.
        None if uri.path() == "/" => access::check_host(request.headers()),
        None => access::check_host(request.headers()).and_then(|()| access::check_origin(request.headers())),
    };
    let mut response = match admitted {
        Ok(()) => next.run(request).await,
        Err(problem) => problem.into_response(),
    };
    let headers = response.headers_mut();
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    if !consumed.get() {
        // Otherwise the client would send its next request down a connection that is about to close.
        headers.insert(header::CONNECTION, HeaderValue::from_static("close"));
    }

    service.metrics.count_request(route.as_ref().map_or("other", MatchedPath::as_str), response.status());
    // Not the query, where a mistaken client might put the token.
    tracing::debug!(
        method = method.as_str(),
        path = uri.path(),
        status = response.status().as_u16(),
        code = response.extensions().get::<Code>().map(|code| code.name()),
        microseconds = u64::try_from(started.elapsed().as_micros()).ok(),
        "request"
    );
    response
}

async fn no_route(uri: Uri) -> Problem {
    let detail = format!("there is no route {}; /openapi.json lists them", quoted(uri.path()));
    Problem::new(Code::NotFound, detail)
}

async fn wrong_method(method: Method) -> Problem {
    let method = quoted(method.as_str());
    let detail = format!("this route does not take {method}; the `Allow` header says what it takes");
    Problem::new(Code::WrongMethod, detail)
}
