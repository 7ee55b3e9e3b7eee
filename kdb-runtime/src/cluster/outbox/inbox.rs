//! `eval`s at their target: from a relay, from JetStream, or left in the inbox by an earlier run.

use std::collections::BTreeSet;
use std::sync::Arc;

use futures_lite::future;
use parking_lot::Mutex;

use super::mail;
use super::relay::Relays;
use crate::cluster::node::Node;
use crate::cluster::transport::ROUNDS;
use crate::cluster::transport::wire::{Delivery, from_json, is_identity, malformed};
use crate::engine::exec::spawn::{ProcessCode, start_from_inbox};
use crate::engine::{Core, Locality};
use crate::error::{Error, ErrorKind, Result};
use crate::store::dedup::{self, Lookup, OUTBOX, RequestId};
use crate::store::outbox::{self, EvalMessage};
use crate::store::{Store, inbox};
use crate::value::{Cells, Loc, Reader};

pub(crate) struct Inboxes {
    node: Arc<Node>,
    relays: Arc<Relays>,
    /// The localities whose inboxes could not be read yet. They take no message, which would be started twice.
    pub unresumed: Mutex<BTreeSet<Loc>>,
}

impl Inboxes {
    pub fn new(relays: &Arc<Relays>) -> Self {
        Self { node: Arc::clone(&relays.node), relays: Arc::clone(relays), unresumed: Mutex::default() }
    }

    /// Commits the messages that are new to the inbox, and starts their processes.
    pub async fn accept(&self, core: &Arc<Core>, at: &Arc<Locality>, delivery: Delivery) -> Result<()> {
        if !is_identity(&delivery.from) {
            return Err(malformed());
        }
        if !core.has_room_for(1) {
            return Err(Error::new(ErrorKind::Unreachable, "the node has as many processes as it may"));
        }
        if self.unresumed.lock().contains(&at.name) {
            return Err(Error::new(ErrorKind::Unreachable, "the locality is out of service"));
        }
        let messages = delivery.messages.into_iter().map(|(number, code, captured)| EvalMessage {
            number,
            code,
            captured,
        });
        let messages =
            messages.map(|message| Ok((self.bind(&message)?, message))).collect::<Result<Vec<_>>>()?;
        let sender = format!("{OUTBOX}{} {}", delivery.from, core.spec().fingerprint);
        let receive = |store: &mut Store| {
            store.in_savepoint(|store| {
                let mut received = Vec::new();
                for (code, message) in messages {
                    let request_id =
                        RequestId { sender: &sender, number: message.number, floor: delivery.floor };
                    if matches!(dedup::look_up(store, request_id)?, Lookup::New) {
                        received.push((inbox::push(store, &message)?, code));
                        dedup::record(store, request_id, "")?;
                    }
                }
                Ok(received)
            })
        };
        let received = core.with_store(&at.name, receive).await?.ok_or_else(Error::moved)?;
        received.into_iter().for_each(|(number, code)| start_from_inbox(core, at, number, code));
        Ok(())
    }

    fn bind(&self, message: &EvalMessage) -> Result<ProcessCode> {
        let eval = usize::try_from(message.code)
            .ok()
            .and_then(|code| self.node.compiled.evals.get(code))
            .ok_or_else(malformed)?;
        Reader::foreign(&from_json::<Cells>(message.captured.as_bytes())?.0, eval.bind)
    }

    /// Takes up what an earlier run left in a locality's inbox and outbox.
    pub async fn resume(&self, core: &Arc<Core>, at: &Arc<Locality>) -> Result<()> {
        let read = |store: &mut Store| {
            Ok((inbox::all(store)?, outbox::targets(store)?, outbox::count_of_other_versions(store)?))
        };
        let (messages, targets, foreign) = core.with_store(&at.name, read).await?.unwrap_or_default();
        if foreign > 0 {
            self.relays.with_other_versions.lock().insert(at.name.clone());
        }
        let damaged =
            |_| Error::storage(&core.folder.file(&at.name), "its inbox is damaged; restore it from a backup");
        // All or none, since this is tried again.
        let codes: Result<Vec<_>> = messages.iter().map(|message| self.bind(message)).collect();
        for (message, code) in messages.iter().zip(codes.map_err(damaged)?) {
            start_from_inbox(core, at, message.number, code);
        }
        self.unresumed.lock().remove(&at.name);
        targets.iter().for_each(|target| self.relays.notify(&at.name, target));
        Ok(())
    }

    /// Collects the mail of this node's localities, now and from time to time.
    pub async fn collect_mail(self: Arc<Self>, core: Arc<Core>, is_hosted: impl Fn(&Loc) -> bool) {
        loop {
            let reconnected = self.node.link.reconnected.notified();
            let keys = self.node.streams.mail.list().await.unwrap_or_default();
            let own = mail::key_prefix(core.spec());
            for name in keys.iter().filter_map(|key| key.strip_prefix(&own)).map(Loc::new) {
                let accept = |delivery| {
                    let (inboxes, core, at) = (&self, &core, core.directory.get(&name));
                    async move { inboxes.accept(core, &at, delivery).await }
                };
                if is_hosted(&name)
                    && let Err(error) = mail::collect(&self.node, &name, accept).await
                {
                    tracing::debug!(
                        locality = name.as_str(),
                        cause = error.message(),
                        "the mail waits for the next round"
                    );
                }
            }
            future::or(reconnected, self.node.link.sleep(ROUNDS)).await;
        }
    }
}
