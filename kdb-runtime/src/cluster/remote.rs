//! The engine's trait `Remote`, on the parts of a node.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use async_trait::async_trait;
use base64::prelude::{BASE64_STANDARD, Engine as _};
use serde::de::DeserializeOwned;

use super::client::call::{self, Caller, RemoteCall};
use super::client::join::{self, feed};
use super::client::part::Part;
use super::client::router::Client;
use super::membership::members::Membership;
use super::membership::versions::Versions;
use super::node::Node;
use super::outbox::relay::Relays;
use super::transport::chunks;
use super::transport::wire::{self, Request, Table};
use crate::datadir::Template;
use crate::engine::ProcessState;
use crate::engine::action::{Join, Step};
use crate::engine::remote::{Committed, Outboxes, Page, Remote, RemoteEval, RemotePart};
use crate::error::{Result, Site};
use crate::executor::block_on;
use crate::spec::{Action, Schema};
use crate::store::idempotency::{IdempotencyKey, KeyedOutcome};
use crate::store::{Sink, Store, outbox};
use crate::transfer::{ImportOptions, Imported};
use crate::value::{Cells, Encode, Loc};

pub(crate) struct Cluster {
    pub node: Arc<Node>,
    pub client: Arc<Client>,
    pub relays: Arc<Relays>,
    pub membership: Arc<Membership>,
    pub versions: Arc<Versions>,
    pub default_outbox: Loc,
}

impl Cluster {
    async fn step<T: DeserializeOwned>(
        &self,
        process: &ProcessState,
        step: Step,
        at: &Loc,
        request: Request,
    ) -> Result<T> {
        RemoteCall::new(&self.client, at, Caller::Process(process, step.site))?
            .ask(&request, step.writes)
            .await
    }

    async fn read_tables<T: DeserializeOwned>(&self, at: &Loc, request: &Request) -> Result<T> {
        let host = self.client.host(at)?;
        let _permit = host.admit_read().await?;
        call::ask(&self.client, at, request).await
    }
}

#[async_trait]
impl Remote for Cluster {
    async fn perform(
        &self,
        process: &ProcessState,
        action: &'static Action,
        at: &Loc,
        arguments: &dyn Encode,
        sink: Sink<'_>,
    ) -> Result<()> {
        let request = Request::Act { action: self.client.position(action), arguments: Cells::of(arguments) };
        feed(&self.step::<Vec<_>>(process, Step::of(action), at, request).await?, sink)
    }

    async fn block(
        &self,
        process: &ProcessState,
        block: &'static Site,
        at: &Loc,
        captured: &dyn Encode,
        key: Option<&IdempotencyKey>,
    ) -> Result<Option<Committed>> {
        let (here, captured) = (process.here.to_string(), Cells::of(captured));
        let request =
            Request::Block { block: self.client.position(block), here, captured, key: key.cloned() };
        let committed: Option<wire::Block> = self.step(process, Step::of_block(block), at, request).await?;
        committed.map(Committed::try_from).transpose()
    }

    async fn hold<'r>(
        &'r self,
        process: &'r ProcessState,
        site: &'static Site,
        at: &Loc,
    ) -> Result<Box<dyn RemotePart + 'r>> {
        Ok(Box::new(Part::hold(&self.client, process, site, at).await?))
    }

    fn try_hold<'r>(
        &'r self,
        process: &'r ProcessState,
        at: &Loc,
    ) -> Result<Option<Box<dyn RemotePart + 'r>>> {
        Ok(Part::try_hold(&self.client, process, at)?.map(|part| Box::new(part) as _))
    }

    fn resolve_doubt(&self, name: &Loc) {
        drop(self.membership.server.resolvers.start(name));
    }

    async fn call_with_key(
        &self,
        at: &Loc,
        procedure: usize,
        arguments: Cells,
        key: IdempotencyKey,
        max_result_bytes: usize,
    ) -> Result<KeyedOutcome> {
        call::ask(&self.client, at, &Request::Call { procedure, arguments, key, max_result_bytes }).await
    }

    async fn join(&self, process: &ProcessState, join: &Join<'_>, sink: Sink<'_>) -> Result<()> {
        feed(&join::run(&self.client, process, join).await?, sink)
    }

    fn enqueue(&self, from: &Loc, store: &mut Store, eval: &RemoteEval) -> Result<()> {
        self.client.host(&eval.target)?;
        chunks::check_size(eval.captured.as_bytes())?;
        outbox::push(store, &eval.target, self.client.position(eval.site) as i64, &eval.captured)?;
        self.relays.notify(from, &eval.target);
        Ok(())
    }

    async fn outboxes(&self) -> Result<Outboxes> {
        self.relays.list_outboxes().await
    }

    async fn drop_evals(&self, target: &Loc) -> Result<Option<u64>> {
        self.relays.drop_evals(target).await
    }

    fn before_commit(&self, locality: &Loc, store: &mut Store) -> Result<()> {
        self.versions.before_commit(locality, store)
    }

    fn default_outbox(&self) -> &Loc {
        &self.default_outbox
    }

    fn has_lease(&self) -> bool {
        self.node.lease.is_valid()
    }

    async fn until_leased(&self) -> Result<()> {
        self.node.until_leased().await
    }

    fn has_new_locality(&self, name: &Loc) -> bool {
        block_on(self.membership.look_up(name))
    }

    async fn claim(&self, names: &[Loc]) -> Result<()> {
        self.membership.claim_all(names).await
    }

    async fn release(&self, name: &Loc) -> Result<()> {
        self.membership.release(name).await
    }

    async fn remove(&self, name: &Loc) -> Result<PathBuf> {
        call::ask(&self.client, name, &Request::Remove).await
    }

    async fn template(&self, name: &Loc) -> Result<Template> {
        let (model, tables): (String, Vec<Table>) = call::ask(&self.client, name, &Request::Template).await?;
        let tables = tables.into_iter().map(Schema::try_from).collect::<Result<_>>()?;
        Ok(Template { model: Some(wire::locality(&model)?.to_string()), tables })
    }

    async fn tables(&self, at: &Loc) -> Result<Vec<(Schema, i64)>> {
        let tables: Vec<(Table, i64)> = self.read_tables(at, &Request::Tables).await?;
        tables.into_iter().map(|(table, rows)| Ok((table.try_into()?, rows))).collect()
    }

    async fn page(&self, at: &Loc, table: &str, after: Option<i64>, limit: usize) -> Result<Page> {
        let request = Request::Rows { table: table.to_owned(), after, limit };
        let wire::Rows { table, rows, has_more } = self.read_tables(at, &request).await?;
        let schema = Schema::try_from(table)?;
        let typed =
            |(id, cells): (i64, Cells)| Ok((id, cells.typed(schema.columns.iter().map(|(_, ty)| *ty))?));
        Ok(Page { rows: rows.into_iter().map(typed).collect::<Result<_>>()?, schema, has_more })
    }

    async fn import(
        &self,
        at: &Loc,
        table: String,
        file: Vec<u8>,
        options: ImportOptions,
    ) -> Result<Imported> {
        let ImportOptions { mode, reading } = options;
        let request =
            Request::Import { table, mode, reading: Box::new(reading), file: BASE64_STANDARD.encode(file) };
        call::ask(&self.client, at, &request).await.map(|(rows, notes)| Imported { rows, notes })
    }

    fn metrics(&self) -> Vec<(&'static str, &'static str, u64)> {
        let (traffic, is_connected) = (self.node.link.client.statistics(), self.node.link.is_connected());
        let (hosts_down, outboxes) =
            (self.client.hosts_down() as u64, self.relays.routes.lock().len() as u64);
        vec![
            ("kdb_node_connected", "1 while the NATS server is connected.", is_connected.into()),
            ("kdb_node_leased", "1 while the node may use its localities.", self.has_lease().into()),
            ("kdb_node_hosts_down", "Localities whose hosts did not answer when last asked.", hosts_down),
            ("kdb_node_outboxes", "Pairs of localities with an eval on its way.", outboxes),
            (
                "kdb_node_outbox_age_seconds",
                "How long the oldest eval has been on its way.",
                self.relays.outbox_age().as_secs(),
            ),
            ("kdb_node_messages_sent_total", "NATS messages sent.", traffic.out_messages.load(Relaxed)),
            (
                "kdb_node_messages_received_total",
                "NATS messages received.",
                traffic.in_messages.load(Relaxed),
            ),
            ("kdb_node_bytes_sent_total", "Bytes sent to NATS.", traffic.out_bytes.load(Relaxed)),
            ("kdb_node_bytes_received_total", "Bytes received from NATS.", traffic.in_bytes.load(Relaxed)),
            (
                "kdb_node_messages_refused_total",
                "Messages that no node of this program would send.",
                self.node.refused.get(),
            ),
        ]
    }

    async fn until_replaced(&self) -> Result<()> {
        Err(self.node.lease.until_lost().await)
    }

    fn flush(&self) {
        self.relays.flush();
    }

    fn leave(&self) {
        block_on(self.membership.leave(&self.versions));
    }
}
