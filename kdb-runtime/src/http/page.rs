//! The status page, whose files are built into the program.

use axum::Router;
use axum::http::header;
use axum::routing::get;

const SCRIPT: &str = "text/javascript; charset=utf-8";

const FILES: [(&str, &str, &str); 11] = [
    ("/", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("/page/style.css", "text/css; charset=utf-8", include_str!("page/style.css")),
    ("/page/api.js", SCRIPT, include_str!("page/api.js")),
    ("/page/call.js", SCRIPT, include_str!("page/call.js")),
    ("/page/dom.js", SCRIPT, include_str!("page/dom.js")),
    ("/page/fields.js", SCRIPT, include_str!("page/fields.js")),
    ("/page/main.js", SCRIPT, include_str!("page/main.js")),
    ("/page/net.js", SCRIPT, include_str!("page/net.js")),
    ("/page/processes.js", SCRIPT, include_str!("page/processes.js")),
    ("/page/rows.js", SCRIPT, include_str!("page/rows.js")),
    ("/page/scheduled.js", SCRIPT, include_str!("page/scheduled.js")),
];

/// The browser itself keeps the page from loading anything from elsewhere, from
/// turning a string into markup, and from being framed by a page that steers clicks.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; \
                      base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";

pub(super) fn router<S: Clone + Send + Sync + 'static>() -> Router<S> {
    FILES.into_iter().fold(Router::new(), |router, (path, media_type, text)| {
        let headers = [(header::CONTENT_TYPE, media_type), (header::CONTENT_SECURITY_POLICY, POLICY)];
        router.route(path, get(move || std::future::ready((headers, text))))
    })
}
