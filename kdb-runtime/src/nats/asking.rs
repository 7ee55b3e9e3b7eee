//! What the net asks of other nodes.

use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;

use base64::prelude::{BASE64_STANDARD, Engine as _};
use serde::de::DeserializeOwned;

use super::Node;
use super::conversation::{Asker, Conversation};
use super::members::closed;
use super::wire::{self, Cells, Request, Table};
use crate::error::{Error, Result};
use crate::net::Process;
use crate::net::join::Join;
use crate::net::remote::{Committed, Later, Outboxes, Page, Parting, Remote};
use crate::net::step::Step;
use crate::spec::{Action, Atomic};
use crate::store::catalogue::Schema;
use crate::store::folder::Likeness;
use crate::store::{Sink, Store};
use crate::transfer::{ImportOptions, Imported};
use crate::value::{Encode, Loc, Reader};

impl Node {
    async fn step<T: DeserializeOwned>(
        &self,
        process: &Process,
        step: Step,
        at: &Loc,
        request: Request,
    ) -> Result<T> {
        Conversation::new(self, at, Asker::Process(process, step.site))?.ask(&request, step.writes).await
    }

    pub(super) async fn inquire<T: DeserializeOwned>(&self, at: &Loc, request: &Request) -> Result<T> {
        let writes = matches!(request, Request::Import { .. } | Request::Remove);
        let mut conversation = Conversation::new(self, at, Asker::Service)?;
        let answer = self.link.unless_closed(conversation.ask(request, writes)).await;
        answer.unwrap_or_else(|| Err(conversation.give_up(closed())))
    }

    async fn read_tables<T: DeserializeOwned>(&self, at: &Loc, request: &Request) -> Result<T> {
        let host = self.host(at)?;
        let _permit = host.admit_read().await?;
        self.inquire(at, request).await
    }

    pub(super) fn count_unknown_write(&self) {
        self.core().inspect(|core| _ = core.counters.unknown_writes.add());
    }
}

fn pour(rows: &[Cells], sink: Sink<'_>) -> Result<()> {
    // A query that needs no column gives a constant, and one that orders gives its keys too.
    rows.iter()
        .try_for_each(|row| Reader::foreign(&row.0, |row| sink(row).and_then(|()| row.rest().map(drop))))
}

impl Remote for Node {
    fn perform<'l>(
        &'l self,
        process: &'l Process,
        action: &'static Action,
        at: &'l Loc,
        arguments: &'l dyn Encode,
        sink: Sink<'l>,
    ) -> Later<'l, ()> {
        let request = Request::Act { action: self.position(action), arguments: Cells::of(arguments) };
        Box::pin(
            async move { pour(&self.step::<Vec<_>>(process, Step::of(action), at, request).await?, sink) },
        )
    }

    fn block<'l>(
        &'l self,
        process: &'l Process,
        block: &'static Atomic,
        at: &'l Loc,
        captured: &'l dyn Encode,
    ) -> Later<'l, Option<Committed>> {
        let (here, captured) = (process.here().to_string(), Cells::of(captured));
        let request = Request::Block { block: self.position(block), here, captured };
        Box::pin(async move {
            let committed: Option<wire::Block> =
                self.step(process, Step::of_block(block), at, request).await?;
            committed.map(Committed::try_from).transpose()
        })
    }

    fn join<'l>(
        &'l self,
        process: &'l Process,
        join: &'l Join<'l>,
        places: Vec<Option<Loc>>,
        sink: Sink<'l>,
    ) -> Later<'l, ()> {
        Box::pin(async move { pour(&self.select(process, join, places).await?, sink) })
    }

    fn post(&self, from: &Loc, store: &mut Store, parting: &Parting) -> Result<()> {
        self.host(&parting.target)?;
        super::parcel::check_size(parting.captured.as_bytes())?;
        store.post(&parting.target, self.position(parting.eval) as i64, &parting.captured)?;
        self.call_courier(from, &parting.target);
        Ok(())
    }

    fn outboxes(&self) -> Later<'_, Outboxes> {
        Box::pin(self.list_outboxes())
    }

    fn drop_evals<'l>(&'l self, target: &'l Loc) -> Later<'l, Option<u64>> {
        Box::pin(self.drop_letters(target))
    }

    fn before_commit(&self, locality: &Loc, store: &mut Store) -> Result<()> {
        self.versions.before_commit(locality, store)
    }

    fn post_office(&self) -> &Loc {
        &self.post_office
    }

    fn has_lease(&self) -> bool {
        self.lease.is_valid()
    }

    fn until_leased(&self) -> Later<'_, ()> {
        Box::pin(async {
            self.link
                .unless_closed(self.lease.until_valid())
                .await
                .ok_or_else(|| Error::stopped("the net is closed"))
        })
    }

    fn has_new_locality(&self, name: &Loc) -> bool {
        crate::net::block_on(self.look_up(name))
    }

    fn claim<'l>(&'l self, names: &'l [Loc]) -> Later<'l, ()> {
        Box::pin(self.adopt(names))
    }

    fn release<'l>(&'l self, name: &'l Loc) -> Later<'l, ()> {
        Box::pin(self.disown(name))
    }

    fn remove<'l>(&'l self, name: &'l Loc) -> Later<'l, PathBuf> {
        Box::pin(self.inquire(name, &Request::Remove))
    }

    fn likeness<'l>(&'l self, name: &'l Loc) -> Later<'l, Likeness> {
        Box::pin(async {
            let (model, tables): (String, Vec<Table>) = self.inquire(name, &Request::Likeness).await?;
            let tables = tables.into_iter().map(Schema::try_from).collect::<Result<_>>()?;
            Ok(Likeness { model: Some(wire::locality(&model)?.to_string()), tables })
        })
    }

    fn tables<'l>(&'l self, at: &'l Loc) -> Later<'l, Vec<(Schema, i64)>> {
        Box::pin(async {
            let tables: Vec<(Table, i64)> = self.read_tables(at, &Request::Tables).await?;
            tables.into_iter().map(|(table, rows)| Ok((table.try_into()?, rows))).collect()
        })
    }

    fn page<'l>(&'l self, at: &'l Loc, table: &'l str, after: Option<i64>, limit: usize) -> Later<'l, Page> {
        Box::pin(async move {
            let request = Request::Rows { table: table.to_owned(), after, limit };
            let wire::Rows { table, rows, has_more } = self.read_tables(at, &request).await?;
            let schema = Schema::try_from(table)?;
            let typed =
                |(id, cells): (i64, Cells)| Ok((id, cells.typed(schema.columns.iter().map(|(_, ty)| *ty))?));
            Ok(Page { rows: rows.into_iter().map(typed).collect::<Result<_>>()?, schema, has_more })
        })
    }

    fn import<'l>(
        &'l self,
        at: &'l Loc,
        table: String,
        file: Vec<u8>,
        options: ImportOptions,
    ) -> Later<'l, Imported> {
        let ImportOptions { mode, reading } = options;
        let request =
            Request::Import { table, mode, reading: Box::new(reading), file: BASE64_STANDARD.encode(file) };
        Box::pin(
            async move { self.inquire(at, &request).await.map(|(rows, notes)| Imported { rows, notes }) },
        )
    }

    fn metrics(&self) -> Vec<(&'static str, &'static str, u64)> {
        let traffic = self.link.client.statistics();
        let hosts_down = self.hosts.read().values().filter(|host| host.is_down()).count();
        let outboxes = self.couriers.lock().len();
        vec![
            ("kdb_node_connected", "1 while the NATS server is connected.", self.link.is_connected().into()),
            ("kdb_node_leased", "1 while the node may use its localities.", self.has_lease().into()),
            (
                "kdb_node_hosts_down",
                "Localities whose hosts did not answer when last asked.",
                hosts_down as u64,
            ),
            ("kdb_node_outboxes", "Pairs of localities with an eval on its way.", outboxes as u64),
            (
                "kdb_node_outbox_age_seconds",
                "How long the oldest eval has been on its way.",
                self.outbox_age().as_secs(),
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
                self.refused.get(),
            ),
        ]
    }

    fn until_ousted(&self) -> Later<'_, ()> {
        Box::pin(async { Err(self.lease.until_lost().await) })
    }

    fn flush(&self) {
        self.wait_for_couriers();
    }

    fn leave(&self) {
        crate::net::block_on(self.resign());
    }
}
