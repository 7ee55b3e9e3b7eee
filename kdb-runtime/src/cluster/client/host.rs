//! What a node knows about the host of one locality: whether it answers, and what it has been asked.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use async_nats::Subject;
use futures_lite::future;
use parking_lot::Mutex;
use tokio::sync::{Notify, Semaphore, SemaphorePermit};

use crate::cluster::transport::link::Response;
use crate::cluster::transport::wire::{Ask, frame};
use crate::cluster::transport::{Link, PING_TIMEOUT};
use crate::error::{Error, ErrorKind, Result};
use crate::store::catalogue::facts::clock;
use crate::value::Loc;

/// How often a host that is down is tried. One that starts says so, so this only covers a lost message.
const RETRY: Duration = Duration::from_millis(500);
/// How many reads of its tables may be under way, each of which can bring megabytes.
const MAX_READS: usize = 4;

pub(crate) struct Host {
    pub locality: Loc,
    pub subject: Subject,
    is_down: AtomicBool,
    /// However many wait for it, only the holder of this pings it.
    prober: tokio::sync::Mutex<()>,
    news: Notify,
    numbers: Mutex<Numbers>,
    reads: Semaphore,
}

#[derive(Default)]
struct Numbers {
    last: i64,
    /// The writes that may still be sent again.
    open: BTreeSet<i64>,
}

impl Host {
    pub fn new(link: &Link, locality: &Loc) -> Self {
        Self {
            locality: locality.clone(),
            subject: link.subjects.host(locality),
            is_down: AtomicBool::new(false),
            prober: tokio::sync::Mutex::default(),
            news: Notify::new(),
            numbers: Mutex::default(),
            reads: Semaphore::new(MAX_READS),
        }
    }

    pub fn is_down(&self) -> bool {
        self.is_down.load(Ordering::Relaxed)
    }

    pub fn mark_down(&self) {
        self.is_down.store(true, Ordering::Relaxed);
    }

    pub fn unreachable(&self) -> Error {
        Error::new(ErrorKind::Unreachable, format!("the host of `{}` does not answer", self.locality))
    }

    /// Those that queued behind a read which found the host down fail with it.
    pub async fn admit_read(&self) -> Result<SemaphorePermit<'_>> {
        match self.reads.try_acquire() {
            Ok(permit) => Ok(permit),
            Err(_) => {
                self.reads.acquire().await.ok().filter(|_| !self.is_down()).ok_or_else(|| self.unreachable())
            }
        }
    }

    /// For when it may have come back.
    pub fn retry_now(&self) {
        self.news.notify_waiters();
    }

    pub async fn until_up(&self, link: &Link) {
        let _prober = self.prober.lock().await;
        loop {
            let news = self.news.notified();
            if self.answers(link).await {
                return;
            }
            future::or(news, link.sleep(RETRY)).await;
        }
    }

    /// Pings it, if it is thought to be down.
    pub async fn answers(&self, link: &Link) -> bool {
        if self.is_down() {
            let response = link.request(self.subject.clone(), frame(&Ask::Ping, b""), PING_TIMEOUT).await;
            self.is_down.store(!matches!(response, Response::Reply(_)), Ordering::Relaxed);
        }
        !self.is_down()
    }

    pub fn open_number(&self) -> i64 {
        let mut numbers = self.numbers.lock();
        let number = clock().max(numbers.last + 1);
        numbers.last = number;
        numbers.open.insert(number);
        number
    }

    pub fn close_number(&self, number: i64) {
        self.numbers.lock().open.remove(&number);
    }

    /// No write below this will be sent again.
    pub fn floor(&self) -> i64 {
        self.numbers.lock().open.first().copied().unwrap_or(0)
    }
}
