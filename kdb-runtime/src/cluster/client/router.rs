//! Knows the hosts that this node has asked, and routes their replies to the calls under way.

use std::sync::Arc;

use async_nats::{Message, StatusCode};
use bytes::Bytes;
use parking_lot::{Mutex, RwLock};
use rustc_hash::FxHashMap;
use tokio::sync::mpsc;

use super::host::Host;
use crate::cluster::node::Node;
use crate::cluster::transport::wire::{Reply, unframe};
use crate::engine::locality::core::Counter;
use crate::error::{Error, Result, Site};
use crate::value::{Loc, quoted};

pub(crate) struct Client {
    pub node: Arc<Node>,
    /// The position of each action, block and `eval` in its list, by the address of its site.
    positions: FxHashMap<usize, usize>,
    hosts: RwLock<FxHashMap<Loc, Arc<Host>>>,
    pub(super) last_call: Counter,
    pub(super) calls: Mutex<FxHashMap<u64, Route>>,
}

type Route = (Arc<Host>, mpsc::UnboundedSender<Event>);

impl Client {
    pub fn new(node: &Arc<Node>) -> Self {
        let actions = node.compiled.actions.iter().map(|action| &action.site).zip(0..);
        let blocks = node.compiled.blocks.iter().map(|block| &block.site).zip(0..);
        let evals = node.compiled.evals.iter().map(|eval| &eval.site).zip(0..);
        let positions = actions
            .chain(blocks)
            .chain(evals)
            .map(|(site, position)| (std::ptr::from_ref(site).addr(), position));
        let (hosts, last_call, calls) = Default::default();
        Self { node: Arc::clone(node), positions: positions.collect(), hosts, last_call, calls }
    }

    /// The number by which other nodes know an action, a block or an `eval`.
    pub fn position(&self, site: &'static Site) -> usize {
        self.positions[&std::ptr::from_ref(site).addr()]
    }

    pub fn host(&self, locality: &Loc) -> Result<Arc<Host>> {
        if let Some(host) = self.hosts.read().get(locality) {
            return Ok(Arc::clone(host));
        }
        // Only another program can have stored such a name.
        if !Loc::is_well_formed(locality.as_str()) {
            return Err(Error::fault(format!("{} is not the name of a locality", quoted(locality.as_str()))));
        }
        let new = || Arc::new(Host::new(&self.node.link, locality));
        Ok(Arc::clone(self.hosts.write().entry(locality.clone()).or_insert_with(new)))
    }

    pub fn hosts_down(&self) -> usize {
        self.hosts.read().values().filter(|host| host.is_down()).count()
    }

    /// Makes those that wait for these localities ask again at once.
    pub fn retry_now(&self, is_concerned: impl Fn(&Loc) -> bool) {
        self.hosts
            .read()
            .values()
            .filter(|host| is_concerned(&host.locality))
            .for_each(|host| host.retry_now());
        for (_, events) in self.calls.lock().values().filter(|(host, _)| is_concerned(&host.locality)) {
            _ = events.send(Event::News);
        }
    }

    /// Listens for replies, pings and the fetching of chunks.
    pub async fn listen(self: &Arc<Self>) -> Result<()> {
        let (client, link) = (Arc::clone(self), &self.node.link);
        let route = move |message| Arc::clone(&client).route(message);
        self.node.listen(link.subjects.node(&link.session, ">"), route).await.map(drop)
    }

    async fn route(self: Arc<Self>, message: Message) -> Option<()> {
        let node = &self.node;
        let tokens: Vec<_> = node.link.subjects.after("node", &message.subject)?.split('.').skip(1).collect();
        let (call, round) = match tokens[..] {
            ["ping"] => return node.reply(message.reply, Bytes::new()).await,
            ["parcel", id, offset] => {
                let piece = node.bodies.piece(&node.link, id.parse().ok()?, offset.parse().ok()?);
                return node.reply(message.reply, piece).await;
            }
            [call, round] => (call.parse().ok()?, round.parse().ok()?),
            _ => return None,
        };
        let event = match message.status {
            Some(StatusCode::NO_RESPONDERS) => Event::Nobody(round),
            _ => unframe(&message.payload).map(|(reply, body)| Event::Reply(round, reply, body))?,
        };
        self.calls.lock().get(&call).inspect(|(_, events)| _ = events.send(event));
        Some(())
    }
}

/// What reaches a call.
pub(crate) enum Event {
    Reply(u32, Reply, Bytes),
    /// The message of this round found no subscriber.
    Nobody(u32),
    /// The host, or the server, has just started.
    News,
}
