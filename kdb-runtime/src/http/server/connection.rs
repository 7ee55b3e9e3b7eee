//! Accepts connections, up to their limit, and speaks HTTP/1.1 on each.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use futures_lite::future;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

use super::router;
use super::socket::Socket;
use crate::http::limits::{MAX_HEADER_BYTES, REFUSALS};
use crate::http::service::Service;

/// How long a connection past the limit may last.
const REFUSAL_TIME: Duration = Duration::from_secs(2);

/// Dropping the future closes the listener, and leaves the connections open.
pub(super) async fn accept(service: Arc<Service>, listener: TcpListener) {
    let (router, overflow) = (router::router(&service), router::overflow(&service));
    let refusals = Arc::new(Semaphore::new(REFUSALS));
    loop {
        // First, so that no socket is accepted that there is no descriptor in the budget for.
        let Ok(refusal) = Arc::clone(&refusals).acquire_owned().await else { return };
        let stream = match listener.accept().await {
            Ok((stream, _)) => stream,
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        let service = Arc::clone(&service);
        if let Some(place) = service.connections.try_enter() {
            let router = router.clone();
            tokio::spawn(async move {
                serve(&service, stream, router).await;
                drop(place);
            });
        } else {
            let router = overflow.clone();
            tokio::spawn(async move {
                _ = timeout(REFUSAL_TIME, serve(&service, stream, router)).await;
                drop(refusal);
            });
        }
    }
}

/// hyper drops the future of a request whose client hangs up, which is how a call learns of it.
async fn serve(service: &Service, stream: TcpStream, router: Router) {
    let mut socket = Socket::new(stream, service.limits.client_timeout);
    let result = {
        let mut connection = pin!(
            http1::Builder::new()
                .timer(TokioTimer::new())
                .header_read_timeout(service.limits.client_timeout)
                .max_buf_size(MAX_HEADER_BYTES)
                .max_header_size(MAX_HEADER_BYTES)
                .serve_connection(TokioIo::new(&mut socket), TowerToHyperService::new(router))
        );
        let shutdown = async {
            service.until_draining().await;
            None
        };
        match future::or(async { Some(connection.as_mut().await) }, shutdown).await {
            Some(result) => result,
            None => {
                connection.as_mut().graceful_shutdown();
                connection.await
            }
        }
    };
    match result {
        Err(error) if !error.is_parse() && !socket.has_left => {
            tracing::debug!(%error, "a connection ended early")
        }
        _ => future::or(socket.linger(), service.until_draining()).await,
    }
}
