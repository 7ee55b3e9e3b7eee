//! Sorts the messages that reach a node. It runs on the link's thread, so it never blocks.

use std::sync::Arc;

use async_nats::{Message, StatusCode, Subject, Subscriber};
use bytes::Bytes;
use futures_lite::StreamExt as _;

use super::Node;
use super::conversation::Heard;
use super::visit::{Errand, Visit};
use super::wire::{Ask, Reply, frame, is_identity, unframe};
use crate::error::{Error, ErrorKind, Result};
use crate::net::Locality;

/// Names a conversation at its host.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Visitor {
    pub session: Arc<str>,
    conversation: u64,
}

impl Node {
    pub(super) async fn subscribe(&self, subject: Subject) -> Result<Subscriber> {
        let subscriber = self.link.within(self.link.client.subscribe(subject)).await;
        subscriber
            .map_err(|error| Error::new(ErrorKind::Unreachable, format!("cannot listen on NATS: {error}")))
    }

    /// Listens for replies, pings and the fetching of parcels.
    pub(super) async fn listen_as_node(self: &Arc<Self>) -> Result<()> {
        let mut messages = self.subscribe(self.link.subjects.node(&self.link.session, ">")).await?;
        let node = Arc::clone(self);
        self.link.spawn(async move {
            while let Some(message) = messages.next().await {
                if node.sort_own(message).await.is_none() {
                    node.refused.add();
                }
            }
        });
        Ok(())
    }

    /// Listens for the requests to a locality that this node hosts.
    pub(super) async fn listen_as_host(self: &Arc<Self>, locality: Arc<Locality>) -> Result<()> {
        let name = locality.name.clone();
        let mut messages = self.subscribe(self.link.subjects.host(&name)).await?;
        let node = Arc::clone(self);
        let listener = self.link.spawn(async move {
            while let Some(message) = messages.next().await {
                // Another node may have taken the locality, and then it is that one's to answer.
                if node.lease.is_valid() && node.sort_request(&locality, message).await.is_none() {
                    node.refused.add();
                }
            }
        });
        self.listeners.lock().insert(name, listener).inspect(|earlier| earlier.abort());
        Ok(())
    }

    /// `None` for a malformed message.
    async fn sort_own(&self, message: Message) -> Option<()> {
        let tokens: Vec<_> = self.link.subjects.after("node", &message.subject)?.split('.').skip(1).collect();
        let (conversation, round) = match tokens[..] {
            ["ping"] => return self.echo(message.reply, Bytes::new()).await,
            ["parcel", id, offset] => {
                let piece = self.parcels.piece(&self.link, id.parse().ok()?, offset.parse().ok()?);
                return self.echo(message.reply, piece).await;
            }
            [conversation, round] => (conversation.parse().ok()?, round.parse().ok()?),
            _ => return None,
        };
        let heard = match message.status {
            Some(StatusCode::NO_RESPONDERS) => Heard::Nobody(round),
            _ => unframe(&message.payload).map(|(reply, body)| Heard::Reply(round, reply, body))?,
        };
        self.conversations.lock().get(&conversation).inspect(|(_, mailbox)| _ = mailbox.send(heard));
        Some(())
    }

    /// Replies only inside the net, so that no sender can have this node publish where it chooses.
    async fn echo(&self, reply: Option<Subject>, payload: Bytes) -> Option<()> {
        let reply = reply.filter(|reply| self.link.subjects.after("inbox", reply).is_some())?;
        self.link.send(reply, None, payload).await;
        Some(())
    }

    /// `None` for a malformed message.
    async fn sort_request(self: &Arc<Self>, locality: &Arc<Locality>, message: Message) -> Option<()> {
        let (ask, body) = unframe(&message.payload)?;
        if matches!(ask, Ask::Ping) {
            return self.echo(message.reply, Bytes::new()).await;
        }
        let reply_to = message.reply?;
        let mut tokens = self.link.subjects.after("node", &reply_to)?.splitn(3, '.');
        let session = tokens.next().filter(|session| is_identity(session))?.into();
        let visitor = Visitor { session, conversation: tokens.next()?.parse().ok()? };
        let round = tokens.next()?.parse().ok()?;

        let visit = self.visits.lock().get(&visitor).cloned();
        match (ask, visit) {
            (Ask::Do { number, floor, parcel }, visit) => {
                let errand = Errand { reply_to, round, number, floor, parcel, body };
                match visit {
                    Some(visit) => visit.bring(errand),
                    None => Visit::begin(self, locality, visitor, errand),
                }
            }
            (Ask::Remind { round }, visit) => {
                let reply = visit.map_or(Reply::Again, |visit| visit.remind(round));
                self.link.send(reply_to, None, frame(&reply, b"")).await;
            }
            (Ask::Renew, Some(visit)) => visit.renew(),
            (Ask::Leave, Some(visit)) => visit.dismiss(),
            _ => {}
        }
        Some(())
    }
}
