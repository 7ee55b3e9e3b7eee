//! Receives the requests to the localities that this node hosts. It runs on the link's thread, so it never blocks.

use std::sync::Arc;

use async_nats::Message;
use bytes::Bytes;
use tokio::task::AbortHandle;

use super::calls::{CallId, IncomingRequest, Server};
use super::handler::RequestHandler;
use crate::cluster::transport::wire::{Ask, Reply, frame, is_identity, unframe};
use crate::engine::Locality;
use crate::error::Result;
use crate::value::Loc;

impl Server {
    pub async fn listen(self: &Arc<Self>, locality: Arc<Locality>) -> Result<()> {
        let name = locality.name.clone();
        let listener = self.listen_at(&name, locality).await?;
        self.listeners.lock().insert(name, listener).inspect(|earlier| earlier.abort());
        Ok(())
    }

    pub async fn listen_at(self: &Arc<Self>, address: &Loc, locality: Arc<Locality>) -> Result<AbortHandle> {
        let server = Arc::clone(self);
        let receive = move |message| Arc::clone(&server).receive(Arc::clone(&locality), message);
        self.node.listen(self.node.link.subjects.host(address), receive).await
    }

    async fn receive(self: Arc<Self>, locality: Arc<Locality>, message: Message) -> Option<()> {
        // Another node may have taken the locality, and then it is that one's to answer.
        if !self.node.lease.is_valid() {
            return Some(());
        }
        let (ask, body) = unframe(&message.payload)?;
        if matches!(ask, Ask::Ping) {
            return self.node.reply(message.reply, Bytes::new()).await;
        }
        let reply_to = message.reply?;
        let mut tokens = self.node.link.subjects.after("node", &reply_to)?.splitn(3, '.');
        let session = tokens.next().filter(|session| is_identity(session))?.into();
        let id = CallId { session, call: tokens.next()?.parse().ok()? };
        let round = tokens.next()?.parse().ok()?;

        let call = self.calls.lock().get(&id).cloned();
        match (ask, call) {
            (Ask::Do { number, floor, chunked }, call) => {
                let incoming = IncomingRequest { reply_to, round, number, floor, chunked, body };
                match call {
                    Some(call) => call.push(incoming),
                    None => RequestHandler::spawn(self, locality, id, incoming),
                }
            }
            (Ask::Remind { round }, call) => {
                let reply = call.map_or(Reply::Again, |call| call.remind(round));
                self.node.link.send(reply_to, None, frame(&reply, b"")).await;
            }
            (Ask::Renew, Some(call)) => call.renew(),
            (Ask::Leave, Some(call)) => call.cancel(),
            _ => {}
        }
        Some(())
    }
}
