//! Localities on other machines, over NATS.
//!
//! | Part | Files |
//! |---|---|
//! | Messages | `link`, `wire`, `parcel` |
//! | Asking for a step | `asking`, `conversation`, `host`, `select` |
//! | Taking one for another node | `reception`, `visit`, `serving`, `record` |
//! | `eval` | `courier`, `mail`, `outboxes` |
//! | Who hosts what | `streams`, `provision`, `claim`, `joining`, `vacancies`, `lease`, `members`, `versions`, `recovery` |

mod asking;
mod claim;
mod conversation;
mod courier;
mod host;
mod joining;
mod lease;
mod link;
mod mail;
mod members;
mod options;
mod outboxes;
mod parcel;
mod provision;
mod reception;
mod record;
mod recovery;
mod select;
mod serving;
mod streams;
mod vacancies;
mod versions;
mod visit;
mod wire;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Weak};

use futures_lite::future;
use parking_lot::{Mutex, RwLock};
use rustc_hash::{FxHashMap, FxHashSet};
use tokio::sync::{Notify, mpsc};
use tokio::task::AbortHandle;

pub(crate) use joining::join;
pub use options::NodeOptions;

use crate::error::{Error, Result};
use crate::net::{Core, Counter};
use crate::spec::Spec;
use crate::value::{Loc, quoted};
use claim::{Deed, Holder};
use conversation::Heard;
use host::Host;
use link::Link;
use streams::Streams;

/// This program's part in a net that spans several.
struct Node {
    this: Weak<Self>,
    /// The core owns the node.
    core: Weak<Core>,
    spec: &'static Spec,
    declared: FxHashSet<&'static str>,
    /// The position of each action, block and `eval` in its list, by its address.
    positions: FxHashMap<usize, usize>,
    link: Arc<Link>,
    streams: Streams,
    holder: Holder,
    lease: lease::Lease,
    /// Held while a claim changes.
    hosted: tokio::sync::Mutex<BTreeMap<Loc, Deed>>,
    listeners: Mutex<FxHashMap<Loc, AbortHandle>>,
    members_changed: Notify,
    post_office: Loc,
    hosts: RwLock<FxHashMap<Loc, Arc<Host>>>,
    next_conversation: Counter,
    conversations: Mutex<FxHashMap<u64, Mailbox>>,
    visits: Mutex<std::collections::HashMap<reception::Visitor, Arc<visit::Visit>>>,
    /// By their outbox's locality and their target.
    couriers: Mutex<FxHashMap<(Loc, Loc), Arc<courier::Bell>>>,
    /// The localities that hold `eval`s of another version, which no courier takes.
    with_foreign_letters: Mutex<BTreeSet<Loc>>,
    /// The localities whose inboxes could not be read yet. They take no letter, which would be started twice.
    unresumed: Mutex<BTreeSet<Loc>>,
    versions: versions::Versions,
    parcels: parcel::Parcels,
    refused: Counter,
}

type Mailbox = (Arc<Host>, mpsc::UnboundedSender<Heard>);

impl Node {
    fn new(
        core: &Arc<Core>,
        link: Arc<Link>,
        streams: Streams,
        holder: Holder,
        hosted: BTreeMap<Loc, Deed>,
        post_office: Loc,
    ) -> Arc<Self> {
        fn positions<T>(list: &[&'static T]) -> impl Iterator<Item = (usize, usize)> {
            list.iter().map(|entry| std::ptr::from_ref(*entry).addr()).zip(0..)
        }
        let spec = core.spec();
        Arc::new_cyclic(|this| Self {
            this: Weak::clone(this),
            core: Arc::downgrade(core),
            spec,
            declared: spec.localities.iter().map(|locality| locality.name).collect(),
            positions: positions(spec.actions)
                .chain(positions(spec.blocks))
                .chain(positions(spec.evals))
                .collect(),
            link,
            streams,
            holder,
            lease: lease::Lease::default(),
            hosted: hosted.into(),
            listeners: Mutex::default(),
            members_changed: Notify::new(),
            post_office,
            hosts: RwLock::default(),
            next_conversation: Counter::default(),
            conversations: Mutex::default(),
            visits: Mutex::default(),
            couriers: Mutex::default(),
            with_foreign_letters: Mutex::default(),
            unresumed: Mutex::default(),
            versions: versions::Versions::default(),
            parcels: parcel::Parcels::default(),
            refused: Counter::default(),
        })
    }

    /// Starts to listen, and takes up what an earlier run left. `stored` are the localities in its folder.
    async fn open_for_business(self: &Arc<Self>, core: &Arc<Core>, stored: &[Loc]) -> Result<()> {
        self.listen_as_node().await?;
        self.follow_members().await?;
        for name in stored {
            // Before any new letter can arrive, which would be started twice.
            let locality = core.directory.get(name);
            if core.folder.outages.has(name) {
                self.unresumed.lock().insert(name.clone());
            } else if let Err(error) = self.resume_letters(core, &locality).await {
                core.report(&error);
                self.unresumed.lock().insert(name.clone());
            }
            if self.hosted.lock().await.contains_key(name) {
                self.listen_as_host(locality).await?;
            }
        }
        self.announce_all().await;
        // Once this is answered, the server has the subscriptions.
        self.link.is_alive(&self.link.session).await;
        let collecting = self.link.unless_closed(Arc::clone(self).collect_mail(Arc::clone(core)));
        core.spawn(async { _ = collecting.await });
        let recovering =
            Arc::clone(self).recover_localities(Arc::clone(core), self.missing_localities(core).await?);
        let recovering = self.link.unless_closed(Box::pin(recovering));
        core.spawn(async { _ = recovering.await });
        let reporting = self.link.unless_closed(Arc::clone(self).report_versions(Arc::clone(core)));
        core.spawn(async { _ = reporting.await });
        self.link.spawn(Arc::clone(self).tidy());
        tracing::info!(
            net = self.link.subjects.net,
            localities = self.listeners.lock().len(),
            "joined the net"
        );
        Ok(())
    }

    /// Drops what callers have left behind, and makes up for what was lost with a connection.
    async fn tidy(self: Arc<Self>) {
        loop {
            let reconnected = async {
                self.link.reconnected.notified().await;
                self.nudge(|_| true);
                self.announce_all().await;
            };
            future::or(reconnected, self.link.sleep(members::ROUNDS)).await;
            self.dismiss_visits(|_, visit| visit.is_forsaken());
            self.parcels.discard_old();
        }
    }

    fn this(&self) -> Result<Arc<Self>> {
        self.this.upgrade().ok_or_else(members::closed)
    }

    fn core(&self) -> Option<Arc<Core>> {
        self.core.upgrade()
    }

    fn position<T>(&self, entry: &'static T) -> usize {
        self.positions[&std::ptr::from_ref(entry).addr()]
    }

    fn host(&self, locality: &Loc) -> Result<Arc<Host>> {
        if let Some(host) = self.hosts.read().get(locality) {
            return Ok(Arc::clone(host));
        }
        // Only another program can have stored such a name.
        if !Loc::is_well_formed(locality.as_str()) {
            return Err(Error::fault(format!("{} is not the name of a locality", quoted(locality.as_str()))));
        }
        let new = || Arc::new(Host::new(&self.link, locality));
        Ok(Arc::clone(self.hosts.write().entry(locality.clone()).or_insert_with(new)))
    }
}
