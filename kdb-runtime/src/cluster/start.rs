//! Starts a node: joins the net, puts the parts together, and sets their tasks going.

use std::path::Path;
use std::sync::Arc;

use futures_lite::future;

use super::client::router::Client;
use super::membership::admission::{self, Admission, SPARE_OUTBOX};
use super::membership::claim::Holder;
use super::membership::joining::Joining;
use super::membership::members::Membership;
use super::node::Node;
use super::options::NodeOptions;
use super::outbox::inbox::Inboxes;
use super::outbox::relay::Relays;
use super::remote::Cluster;
use super::server::calls::Server;
use super::transport::provision::MAX_REPLICAS;
use super::transport::{Link, ROUNDS, Streams};
use crate::datadir::Folder;
use crate::engine::{CompiledSpec, Core, Engine, Options};
use crate::error::{Error, Result};
use crate::executor::block_on;
use crate::store::Settings;
use crate::value::Loc;

/// Opens `path` as one node of a net. It blocks.
pub(crate) fn join(
    compiled: &'static CompiledSpec,
    path: &Path,
    node: &NodeOptions,
    options: Options,
) -> Result<Engine> {
    if let Some(replicas) = node.replicas.filter(|replicas| !(1..=MAX_REPLICAS).contains(replicas)) {
        return Err(Error::refused(format!(
            "`--nats-replicas` is {replicas}, and must be 1 to {MAX_REPLICAS}"
        )));
    }
    let mut folder = Folder::lock(path, Settings::new(&compiled.spec, Some(options.durability)))?;
    folder.admits_doubts = true;
    let wanted = admission::wanted(&folder, node)?;
    block_on(async {
        let link = Arc::new(Box::pin(Link::connect(node, compiled.spec.fingerprint)).await?);
        let holder = Holder {
            session: link.session.clone(),
            version: link.subjects.version.clone(),
            place: folder.place()?,
        };
        let streams = Streams::open(&link, node.replicas).await?;
        let mut joining =
            Joining { folder, options: node, wanted, link, streams, holder, is_running: Default::default() };
        let admission = joining.admit().await?;
        Box::pin(start(compiled, joining, admission, options)).await
    })
}

async fn start(
    compiled: &'static CompiledSpec,
    joining: Joining<'_>,
    admission: Admission,
    options: Options,
) -> Result<Engine> {
    let Admission { mut hosted, lease } = admission;
    let default_outbox = joining.default_outbox(&hosted);
    let Joining { folder, link, streams, holder, .. } = joining;
    let names: Vec<_> = hosted.keys().cloned().collect();
    hosted.remove(&SPARE_OUTBOX);
    let (engine, cluster) = Engine::of_node(compiled, folder, &names, options, |core| {
        let node = Arc::new(Node::new(core, compiled, link, streams));
        let client = Arc::new(Client::new(&node));
        let relays = Arc::new(Relays::new(&client));
        let inboxes = Arc::new(Inboxes::new(&relays));
        let membership = Membership {
            server: Arc::new(Server::new(&client, &inboxes)),
            node: Arc::clone(&node),
            client: Arc::clone(&client),
            inboxes,
            holder,
            hosted: hosted.into(),
            declared: compiled.spec.localities.iter().map(|locality| locality.name).collect(),
            members_changed: Default::default(),
        };
        Cluster {
            node,
            client,
            relays,
            membership: membership.into(),
            versions: Arc::default(),
            default_outbox,
        }
    })?;
    engine.core.directory.set_exists(&SPARE_OUTBOX, false);
    cluster.node.lease.extend(lease.asked_at);
    cluster.node.link.spawn(Arc::clone(&cluster.membership).keep_lease(lease));
    serve(&cluster, &engine.core, &names).await.map(|()| engine)
}

/// Starts to listen, and takes up what an earlier run left. `stored` are the localities in its folder.
async fn serve(cluster: &Cluster, core: &Arc<Core>, stored: &[Loc]) -> Result<()> {
    let Cluster { node, client, membership, versions, .. } = cluster;
    let Membership { inboxes, server, .. } = &**membership;
    client.listen().await?;
    membership.follow_members().await?;
    for name in stored {
        // Before any new message can arrive, which would be started twice.
        let locality = core.directory.get(name);
        let is_in_doubt = core.folder.doubt(name).is_some();
        if is_in_doubt {
            // Steps are to queue behind it.
            _ = server.resolvers.start(name).await;
        }
        let is_out = is_in_doubt || core.folder.outages.has(name);
        if is_out || inboxes.resume(core, &locality).await.inspect_err(|error| core.report(error)).is_err() {
            inboxes.unresumed.lock().insert(name.clone());
        }
        if membership.hosted.lock().await.contains_key(name) {
            server.listen(locality).await?;
        }
    }
    membership.announce_all().await;
    // Once this is answered, the NATS server has the subscriptions.
    node.link.is_alive(&node.link.session).await;
    let host = Arc::clone(server);
    node.spawn(Arc::clone(inboxes).collect_mail(Arc::clone(core), move |name| host.is_listening(name)));
    let missing = membership.missing_localities(core).await?;
    node.spawn(Arc::clone(membership).recover_localities(Arc::clone(core), missing));
    node.spawn(Arc::clone(versions).report_versions(Arc::clone(node), Arc::clone(core)));
    node.link.spawn(clean_up(Arc::clone(membership)));
    tracing::info!(
        net = node.link.subjects.net,
        localities = server.listeners.lock().len(),
        "joined the net"
    );
    Ok(())
}

/// Drops what callers have left behind, and makes up for what was lost with a connection.
async fn clean_up(membership: Arc<Membership>) {
    let Membership { node, client, server, .. } = &*membership;
    loop {
        let reconnected = async {
            node.link.reconnected.notified().await;
            client.retry_now(|_| true);
            membership.announce_all().await;
        };
        future::or(reconnected, node.link.sleep(ROUNDS)).await;
        server.cancel_calls(|_, call| call.is_abandoned());
        node.bodies.discard_old();
    }
}
