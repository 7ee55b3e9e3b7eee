//! Takes the messages in one outbox to one locality.
//!
//! A relay hands them to the host, and deletes them once the host has committed
//! them. While the host is down it leaves copies in JetStream, so that they arrive
//! even if this node is down by then. It never relies on JetStream to keep them.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicI64};
use std::time::{Duration, Instant};

use futures_lite::future;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;
use tokio::sync::Notify;

use super::mail;
use crate::cluster::client::call;
use crate::cluster::client::router::Client;
use crate::cluster::node::Node;
use crate::cluster::transport::wire::{Delivery, Request};
use crate::engine::Core;
use crate::error::{ErrorKind, Result};
use crate::store::Store;
use crate::store::catalogue::facts;
use crate::store::outbox::{self, age_of};
use crate::value::Loc;

const RETRY: Duration = Duration::from_secs(1);

/// The relays of one node. Each lives while its outbox has messages for its target.
pub(crate) struct Relays {
    pub client: Arc<Client>,
    pub node: Arc<Node>,
    /// By their outbox's locality and their target.
    pub routes: Mutex<FxHashMap<(Loc, Loc), Arc<Notifier>>>,
    /// The localities that hold `eval`s of another version, which no relay takes.
    pub with_other_versions: Mutex<BTreeSet<Loc>>,
}

/// The part of a relay that others see.
#[derive(Default)]
pub(crate) struct Notifier {
    has_news: AtomicBool,
    wake: Notify,
    /// It can do no more until the host is back.
    is_stalled: AtomicBool,
    /// Its messages have been dropped, so it need not wait for the host.
    is_recalled: AtomicBool,
    /// The number of its oldest message, or 0 before it has looked.
    oldest: AtomicI64,
}

struct Relay {
    relays: Arc<Relays>,
    core: Arc<Core>,
    from: Loc,
    target: Loc,
    notifier: Arc<Notifier>,
    /// The last message that has a copy in JetStream.
    mailed: i64,
    /// JetStream did not take the last copy.
    is_unmailed: bool,
}

impl Relays {
    pub fn new(client: &Arc<Client>) -> Self {
        Self {
            client: Arc::clone(client),
            node: Arc::clone(&client.node),
            routes: Mutex::default(),
            with_other_versions: Mutex::default(),
        }
    }

    /// Call it under the lock of `from`, or after the commit, so that the relay finds the message.
    pub fn notify(self: &Arc<Self>, from: &Loc, target: &Loc) {
        let mut routes = self.routes.lock();
        let route = (from.clone(), target.clone());
        if let Some(notifier) = routes.get(&route) {
            notifier.has_news.store(true, SeqCst);
            notifier.is_stalled.store(false, SeqCst);
            return notifier.wake.notify_one();
        }
        let Ok(core) = self.node.core() else { return };
        let notifier = Arc::clone(routes.entry(route).or_default());
        let relay = Relay {
            relays: Arc::clone(self),
            from: from.clone(),
            core,
            target: target.clone(),
            notifier,
            mailed: 0,
            is_unmailed: false,
        };
        self.node.spawn(relay.work());
    }

    /// Has the relays for `target` look at their outboxes afresh. False if there is none.
    pub fn recall(&self, target: &Loc) -> bool {
        let routes = self.routes.lock();
        let notifiers = routes.iter().filter(|((_, to), _)| to == target).map(|(_, notifier)| notifier);
        notifiers.fold(false, |_, notifier| {
            notifier.is_recalled.store(true, SeqCst);
            notifier.wake.notify_one();
            true
        })
    }

    /// That of the oldest message on its way.
    pub fn outbox_age(&self) -> Duration {
        let routes = self.routes.lock();
        let numbers =
            routes.values().map(|notifier| notifier.oldest.load(SeqCst)).filter(|number| *number != 0);
        numbers.min().map(age_of).unwrap_or_default()
    }

    pub fn flush(&self) {
        const TIMEOUT: Duration = Duration::from_secs(3);
        let deadline = Instant::now() + TIMEOUT;
        let is_open =
            || self.node.lease.is_valid() && self.node.core().is_ok_and(|core| core.check_open().is_ok());
        let is_busy = || self.routes.lock().values().any(|notifier| !notifier.is_stalled.load(SeqCst));
        while is_open() && is_busy() && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(2));
        }
        let outboxes = self.routes.lock().len();
        if outboxes > 0 && is_open() {
            tracing::warn!(outboxes, "some `eval`s are still on their way, and stay in the data folder");
        }
    }
}

impl Relay {
    async fn work(mut self) {
        let mut has_failed = false;
        loop {
            self.notifier.has_news.store(false, SeqCst);
            match self.round().await {
                Ok(true) => has_failed = false,
                Ok(false) if self.retires() => return,
                Ok(false) => {}
                Err(error) if error.kind() == ErrorKind::Stopped => return,
                Err(error) => {
                    if error.kind() != ErrorKind::Unreachable && !std::mem::replace(&mut has_failed, true) {
                        self.core
                            .report(&error.within(format_args!("an `eval` for {} is held up", self.target)));
                    }
                    self.notifier.is_stalled.store(true, SeqCst);
                    self.relays.node.link.sleep(RETRY).await;
                }
            }
        }
    }

    fn retires(&self) -> bool {
        let mut routes = self.relays.routes.lock();
        !self.notifier.has_news.load(SeqCst)
            && routes.remove(&(self.from.clone(), self.target.clone())).is_some()
    }

    /// False if the outbox is empty.
    async fn round(&mut self) -> Result<bool> {
        let Some((delivery, last)) = self.read(0, None).await? else { return Ok(false) };
        let floor = delivery.floor;
        self.notifier.oldest.store(floor, SeqCst);
        match call::ask::<()>(&self.relays.client, &self.target, &Request::Deliver(delivery)).await {
            Ok(()) => {
                _ = self
                    .core
                    .with_store(&self.from, |store| outbox::remove_delivered(store, &self.target, last))
                    .await?
            }
            Err(error) if error.kind() == ErrorKind::Unreachable => self.mail_until_up(floor).await?,
            Err(error) => return Err(error),
        }
        Ok(true)
    }

    async fn mail_until_up(&mut self, floor: i64) -> Result<()> {
        let (node, host) = (Arc::clone(&self.relays.node), self.relays.client.host(&self.target)?);
        let mut up = std::pin::pin!(async {
            // The host may have refused for want of room, and then answers at once.
            if !host.is_down() {
                node.link.sleep(RETRY).await;
            }
            host.until_up(&node.link).await;
            true
        });
        loop {
            while let Some((delivery, last)) = self.read(self.mailed, Some(floor)).await? {
                let mailed = mail::send(&node, &self.target, &delivery).await;
                let is_refused = mailed.is_err() && node.link.is_connected();
                if let (false, true, Err(error)) =
                    (std::mem::replace(&mut self.is_unmailed, is_refused), is_refused, &mailed)
                {
                    tracing::warn!(
                        target = self.target.as_str(),
                        cause = error.message(),
                        "an `eval` stays in its outbox alone, and arrives only while this node is up"
                    );
                }
                mailed?;
                self.mailed = last;
            }
            self.notifier.is_stalled.store(true, SeqCst);
            let notified = async {
                self.notifier.wake.notified().await;
                false
            };
            let is_up = future::or(up.as_mut(), notified).await;
            self.notifier.is_stalled.store(false, SeqCst);
            if is_up || self.notifier.is_recalled.swap(false, SeqCst) {
                return Ok(());
            }
        }
    }

    /// The next committed messages after the number `after`, and the number of their last.
    async fn read(&self, after: i64, floor: Option<i64>) -> Result<Option<(Delivery, i64)>> {
        let read =
            |store: &mut Store| Ok((facts::identity(store)?, outbox::after(store, &self.target, after)?));
        let Some((identity, messages)) = self.core.with_store(&self.from, read).await? else {
            return Ok(None);
        };
        // They are committed now, but count only if the locality was still this node's.
        self.relays.node.until_leased().await?;
        let numbers = messages.first().zip(messages.last()).map(|(first, last)| (first.number, last.number));
        Ok(numbers.map(|(first, last)| (Delivery::new(&identity, floor.unwrap_or(first), messages), last)))
    }
}
