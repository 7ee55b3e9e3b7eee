//! The life of the service: from opening the net to closing it.

mod connection;
mod router;
mod socket;

use std::io;
use std::net::{SocketAddr, ToSocketAddrs as _};
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_lite::future;
use tokio::net::{TcpListener, TcpSocket};
use tokio::runtime::{Builder, Runtime};
use tokio::time::timeout_at;

use super::access::{Token, is_loopback};
use super::limits::{Limits, raise_descriptor_limit};
use super::log::{self, Log};
use super::routes;
use super::service::Service;
use crate::engine::entry::lifecycle;
use crate::engine::{Core, Engine, Options, Owner};
use crate::error::{Error, Result};

pub(crate) struct Config<'c> {
    /// The program's name.
    pub name: &'static str,
    /// Opens the net, or this node's part of it.
    pub open: &'c dyn Fn(Options) -> Result<Engine>,
    /// Called once the net's processes run, and when the service stops taking work.
    pub on_start: &'c dyn Fn(&Arc<Core>),
    pub on_stop: &'c dyn Fn(),
    pub options: Options,
    pub listen: &'c str,
    pub token: Option<Token>,
    pub limits: Limits,
    pub grace: Duration,
    pub log: Log,
}

/// Serves until a signal asks it to stop.
pub(crate) fn serve(mut config: Config<'_>) -> Result<()> {
    let cannot_listen = |error| Error::refused(format!("cannot listen on `{}`: {error}", config.listen));
    let cannot_start = |error| Error::refused(format!("cannot start the service: {error}"));
    let addresses = resolve(config.listen, config.token.is_some()).map_err(cannot_listen)?;
    raise_descriptor_limit();
    let options = config
        .options
        .max_processes(config.limits.max_processes)
        .on_fault(|fault| log::fault(fault, None))
        .on_warning(|warning| tracing::warn!(warning, "the data folder"));
    let engine = (config.open)(options)?;

    let runtime = Builder::new_multi_thread().thread_name("kdb-http").enable_all().build();
    let runtime = runtime.map_err(cannot_start)?;
    let mut signals = runtime.block_on(async { Signals::new() }).map_err(cannot_start)?;
    let listener = runtime.block_on(async { listen(&addresses) }).map_err(cannot_listen)?;
    let address = listener.local_addr().map_err(cannot_listen)?;
    config.limits.fit_descriptors();
    let service = Arc::new(Service::new(config.name, &engine, config.token, config.limits, config.log));
    engine.start_own_processes(&Owner::Nobody);
    (config.on_start)(&engine.core);
    tracing::info!("listening on http://{address}");
    let serving = async {
        future::or(signals.next(), connection::accept(Arc::clone(&service), listener)).await;
        Ok(())
    };
    let replaced = async {
        match engine.core.remote() {
            Some(remote) => remote.until_replaced().await,
            None => future::pending().await,
        }
    };
    let served = runtime.block_on(future::or(serving, replaced));

    (config.on_stop)();
    let log = service.log.clone();
    runtime.spawn(async move {
        signals.next().await;
        tracing::warn!("a second signal ends the service at once");
        log.finish();
        std::process::exit(130);
    });
    let closed = shut_down(&service, &runtime, config.grace);
    runtime.shutdown_background();
    served.and(closed)
}

fn resolve(listen: &str, has_token: bool) -> io::Result<Vec<SocketAddr>> {
    let unreadable = |error| io::Error::other(format!("{error}; an address is like 127.0.0.1:8080"));
    let addresses: Vec<_> = listen.to_socket_addrs().map_err(unreadable)?.collect();
    if has_token || addresses.iter().all(|address| is_loopback(address.ip())) {
        return Ok(addresses);
    }
    Err(io::Error::other(format!(
        "it is not a loopback address, and anyone who reached it could read and change the data; set {}",
        Token::VARIABLE
    )))
}

/// Listens on the first address that allows it.
fn listen(addresses: &[SocketAddr]) -> io::Result<TcpListener> {
    // With the usual 128, a burst of clients would have to try again a second later.
    const BACKLOG: u32 = 4096;
    let bind = |address: SocketAddr| {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        // A restart need not wait for the old connections to time out. On Windows it would share a live port.
        socket.set_reuseaddr(cfg!(unix))?;
        socket.bind(address)?;
        socket.listen(BACKLOG)
    };
    let none = Err(io::Error::other("the name has no address"));
    addresses.iter().fold(none, |listener, address| listener.or_else(|_| bind(*address)))
}

/// The listener is closed by now.
fn shut_down(service: &Service, runtime: &Runtime, grace: Duration) -> Result<()> {
    /// How long the last replies get to leave, if the grace period is used up.
    const LAST_REPLIES: Duration = Duration::from_secs(1);
    let deadline = Instant::now() + grace;
    service.drain();
    tracing::info!(grace_seconds = grace.as_secs_f64(), calls = service.calls.taken(), "shutting down");

    // Before the processes, since an import can wake one.
    let requests = async {
        service.until_no_changes().await;
        service.readers.until_empty().await;
    };
    _ = runtime.block_on(async { timeout_at(deadline.into(), requests).await });
    service.core.wind_down(deadline);
    report_abandoned(&service.core);
    let abandoned = lifecycle::close(&service.core, Duration::ZERO)?;

    let deadline = deadline.max(Instant::now() + LAST_REPLIES);
    let hung_up = async { timeout_at(deadline.into(), service.connections.until_empty()).await };
    if runtime.block_on(hung_up).is_err() {
        tracing::warn!("abandoned the connections that were still sending or receiving");
    }
    tracing::info!(abandoned, "stopped, with the databases closed");
    Ok(())
}

fn report_abandoned(core: &Core) {
    const MAX_LINES: usize = 100;
    let processes = core.processes.list();
    for process in processes.iter().take(MAX_LINES) {
        let waiting = process.waiting();
        tracing::warn!(
            id = process.id,
            procedure = process.procedure.get().copied(),
            locality = process.here.as_str(),
            state = routes::processes::state(waiting.as_ref()),
            waits_for = waiting.as_ref().map(|waiting| waiting.describe(core.spec())),
            line = waiting.as_ref().and_then(|waiting| waiting.site).map(|site| site.line),
            "abandoned a process"
        );
    }
    if processes.len() > MAX_LINES {
        tracing::warn!(more = processes.len() - MAX_LINES, "abandoned more processes than are listed");
    }
}

/// SIGTERM and SIGINT.
#[cfg(unix)]
struct Signals([tokio::signal::unix::Signal; 2]);

#[cfg(unix)]
impl Signals {
    fn new() -> io::Result<Self> {
        use tokio::signal::unix::{SignalKind, signal};
        Ok(Self([signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?]))
    }

    async fn next(&mut self) {
        let [terminate, interrupt] = &mut self.0;
        future::or(terminate.recv(), interrupt.recv()).await;
    }
}

/// Ctrl-C.
#[cfg(windows)]
struct Signals(tokio::signal::windows::CtrlC);

#[cfg(windows)]
impl Signals {
    fn new() -> io::Result<Self> {
        tokio::signal::windows::ctrl_c().map(Self)
    }

    async fn next(&mut self) {
        self.0.recv().await;
    }
}
