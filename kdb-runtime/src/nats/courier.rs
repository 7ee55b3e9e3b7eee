//! Takes the letters in one outbox to one locality.
//!
//! A courier hands them to the host, and deletes them once the host has committed
//! them. While the host is down it leaves copies in JetStream, so that they arrive
//! even if this node is down by then. It never relies on JetStream to keep them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::SeqCst};
use std::time::{Duration, Instant};

use futures_lite::future;
use tokio::sync::Notify;

use super::Node;
use super::members::closed;
use super::wire::{Delivery, Request};
use crate::error::{ErrorKind, Result};
use crate::net::{Core, Locality};
use crate::store::post::age_of;
use crate::value::Loc;

const RETRY: Duration = Duration::from_secs(1);

/// The part of a courier that others see.
#[derive(Default)]
pub(super) struct Bell {
    has_rung: AtomicBool,
    rung: Notify,
    /// It can do no more until the host is back.
    is_stalled: AtomicBool,
    /// Its letters have been dropped, so it need not wait for the host.
    is_recalled: AtomicBool,
    /// The number of its oldest letter, or 0 before it has looked.
    oldest: AtomicI64,
}

struct Courier {
    node: Arc<Node>,
    core: Arc<Core>,
    from: Arc<Locality>,
    target: Loc,
    bell: Arc<Bell>,
    /// The last letter that has a copy in JetStream.
    mailed: i64,
    /// JetStream did not take the last copy.
    is_unmailed: bool,
}

impl Node {
    /// Call it under the lock of `from`, or after the commit, so that the courier finds the letter.
    pub(super) fn call_courier(&self, from: &Loc, target: &Loc) {
        let mut couriers = self.couriers.lock();
        let route = (from.clone(), target.clone());
        if let Some(bell) = couriers.get(&route) {
            bell.has_rung.store(true, SeqCst);
            bell.is_stalled.store(false, SeqCst);
            return bell.rung.notify_one();
        }
        let (Ok(node), Some(core)) = (self.this(), self.core()) else { return };
        let bell = Arc::clone(couriers.entry(route).or_default());
        let courier = Courier {
            node,
            from: core.directory.get(from),
            core: Arc::clone(&core),
            target: target.clone(),
            bell,
            mailed: 0,
            is_unmailed: false,
        };
        let work = self.link.unless_closed(Box::pin(courier.work()));
        core.spawn(async { _ = work.await });
    }

    /// Has the couriers for `target` look at their outboxes afresh. False if there is none.
    pub(super) fn recall_couriers(&self, target: &Loc) -> bool {
        let couriers = self.couriers.lock();
        let bells = couriers.iter().filter(|((_, to), _)| to == target).map(|(_, bell)| bell);
        bells.fold(false, |_, bell| {
            bell.is_recalled.store(true, SeqCst);
            bell.rung.notify_one();
            true
        })
    }

    /// That of the oldest letter on its way.
    pub(super) fn outbox_age(&self) -> Duration {
        let couriers = self.couriers.lock();
        let numbers = couriers.values().map(|bell| bell.oldest.load(SeqCst)).filter(|number| *number != 0);
        numbers.min().map(age_of).unwrap_or_default()
    }

    pub(super) fn wait_for_couriers(&self) {
        const PATIENCE: Duration = Duration::from_secs(3);
        let deadline = Instant::now() + PATIENCE;
        let is_open = || self.lease.is_valid() && self.core().is_some_and(|core| core.check_open().is_ok());
        let is_busy = || self.couriers.lock().values().any(|bell| !bell.is_stalled.load(SeqCst));
        while is_open() && is_busy() && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(2));
        }
        let outboxes = self.couriers.lock().len();
        if outboxes > 0 && is_open() {
            tracing::warn!(outboxes, "some `eval`s are still on their way, and stay in the data folder");
        }
    }
}

impl Courier {
    async fn work(mut self) {
        let mut has_failed = false;
        loop {
            self.bell.has_rung.store(false, SeqCst);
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
                    self.bell.is_stalled.store(true, SeqCst);
                    self.node.link.sleep(RETRY).await;
                }
            }
        }
    }

    fn retires(&self) -> bool {
        let mut couriers = self.node.couriers.lock();
        !self.bell.has_rung.load(SeqCst)
            && couriers.remove(&(self.from.name.clone(), self.target.clone())).is_some()
    }

    /// False if the outbox is empty.
    async fn round(&mut self) -> Result<bool> {
        let Some((delivery, last)) = self.read(0, None).await? else { return Ok(false) };
        let floor = delivery.floor;
        self.bell.oldest.store(floor, SeqCst);
        match self.node.inquire::<()>(&self.target, &Request::Deliver(delivery)).await {
            Ok(()) => {
                _ = self
                    .core
                    .with_store(&self.from, |store| store.forget_delivered(&self.target, last))
                    .await?
            }
            Err(error) if error.kind() == ErrorKind::Unreachable => self.mail_until_up(floor).await?,
            Err(error) => return Err(error),
        }
        Ok(true)
    }

    async fn mail_until_up(&mut self, floor: i64) -> Result<()> {
        let (node, host) = (Arc::clone(&self.node), self.node.host(&self.target)?);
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
                let mailed = node.mail(&self.target, &delivery).await;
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
            self.bell.is_stalled.store(true, SeqCst);
            let rung = async {
                self.bell.rung.notified().await;
                false
            };
            let is_up = future::or(up.as_mut(), rung).await;
            self.bell.is_stalled.store(false, SeqCst);
            if is_up || self.bell.is_recalled.swap(false, SeqCst) {
                return Ok(());
            }
        }
    }

    /// The next committed letters after the number `after`, and the number of their last.
    async fn read(&self, after: i64, floor: Option<i64>) -> Result<Option<(Delivery, i64)>> {
        let read =
            |store: &mut crate::store::Store| Ok((store.identity()?, store.outbox(&self.target, after)?));
        let Some((identity, letters)) = self.core.with_store(&self.from, read).await? else {
            return Ok(None);
        };
        // They are committed now, but count only if the locality was still this node's.
        self.node.link.unless_closed(self.node.lease.until_valid()).await.ok_or_else(closed)?;
        let numbers = letters.first().zip(letters.last()).map(|(first, last)| (first.number, last.number));
        Ok(numbers.map(|(first, last)| (Delivery::new(&identity, floor.unwrap_or(first), letters), last)))
    }
}
