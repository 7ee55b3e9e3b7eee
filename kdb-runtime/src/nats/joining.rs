//! How a node joins its net, and why it may be refused.
//!
//! Every refusal is decided before the data folder is changed.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use futures_util::stream::{self, StreamExt as _, TryStreamExt as _};

use super::claim::{Claim, Deed, Holder};
use super::lease::{CONCURRENCY, Grant, LEASE, RETRY};
use super::link::{Link, PING_PATIENCE, START_PATIENCE};
use super::provision::MAX_REPLICAS;
use super::streams::Streams;
use super::vacancies::{Deeds, Vacancy};
use super::wire::is_identity;
use super::{Node, NodeOptions};
use crate::error::{Error, ErrorKind, Result, count};
use crate::net::{Engine, Options, block_on};
use crate::spec::Spec;
use crate::store::folder::{Folder, Likeness};
use crate::store::{Settings, Store};
use crate::value::{Loc, quoted};

/// Has the outbox of a node that hosts none of the specification's localities. `new` counts from 1, so it is no other's name.
static SPARE_POST_OFFICE: Loc = Loc::written("post~0");

/// Opens `path` as one node of a net. It blocks.
pub(crate) fn join(spec: &'static Spec, path: &Path, node: &NodeOptions, options: Options) -> Result<Engine> {
    if let Some(replicas) = node.replicas.filter(|replicas| !(1..=MAX_REPLICAS).contains(replicas)) {
        return Err(Error::refused(format!(
            "`--nats-replicas` is {replicas}, and must be 1 to {MAX_REPLICAS}"
        )));
    }
    let settings = Settings { spec, durability: Some(options.durability), stopping: Arc::default() };
    let folder = Folder::lock(path, settings)?;
    let wanted = wanted(&folder, node)?;
    block_on(async {
        let link = Arc::new(Box::pin(Link::connect(node, spec.fingerprint)).await?);
        let holder = Holder {
            session: link.session.clone(),
            version: link.subjects.version.clone(),
            place: folder.place()?,
        };
        let streams = Streams::open(&link, node.replicas).await?;
        let mut joining =
            Joining { folder, options: node, wanted, link, streams, holder, is_running: BTreeMap::new() };
        let admission = joining.until_admitted().await;
        if admission.is_err() {
            _ = joining.streams.leases.remove(&joining.holder.lease(), None).await;
        }
        Box::pin(joining.start(admission?, options)).await
    })
}

/// The localities that the node asks for, each with whether it insists: an added one may have moved away.
fn wanted(folder: &Folder, node: &NodeOptions) -> Result<BTreeMap<Loc, bool>> {
    let stored: BTreeSet<_> = folder.localities()?.into_iter().collect();
    let declared: BTreeSet<_> =
        folder.settings.spec.localities.iter().map(|locality| locality.name).collect();
    let is_added = |name: &&Loc| {
        !declared.contains(name.as_str()) && **name != SPARE_POST_OFFICE && Loc::is_well_formed(name.as_str())
    };
    let mut wanted: BTreeMap<_, _> =
        stored.iter().filter(is_added).map(|name| (name.clone(), false)).collect();
    for name in node.hosts.iter().chain(&node.takes_over) {
        let is_to_be_emptied =
            node.takes_over.contains(name) && Loc::is_well_formed(name.as_str()) && !name.is_private();
        if !declared.contains(name.as_str()) && !wanted.contains_key(name) && !is_to_be_emptied {
            let known: Vec<_> = declared.iter().take(20).copied().collect();
            return Err(Error::refused(format!(
                "cannot host {}: the data folder has no such locality, and those of the specification are {}{}",
                quoted(name.as_str()),
                known.join(", "),
                if known.len() < declared.len() { " and more" } else { "" }
            )));
        }
        wanted.insert(name.clone(), true);
    }
    Ok(wanted)
}

pub(super) struct Joining<'j> {
    pub folder: Folder,
    pub options: &'j NodeOptions,
    pub wanted: BTreeMap<Loc, bool>,
    pub link: Arc<Link>,
    pub streams: Streams,
    pub holder: Holder,
    /// Whether each session that has been looked into still has its lease.
    pub is_running: BTreeMap<String, bool>,
}

struct Admission {
    hosted: BTreeMap<Loc, Deed>,
    lease: Grant,
}

impl Joining<'_> {
    async fn until_admitted(&mut self) -> Result<Admission> {
        let mut failing_since = None;
        loop {
            match self.try_admission().await {
                Ok(Some(admission)) => return Ok(admission),
                Ok(None) => {}
                Err(error) if error.kind() != ErrorKind::Unreachable => return Err(error),
                Err(_) if self.link.is_connected() && !self.link.client.server_info().jetstream => {
                    return Err(Error::refused(
                        "the NATS server has no JetStream; start it with `-js -sd DIR`",
                    ));
                }
                Err(error) if failing_since.get_or_insert_with(Instant::now).elapsed() > START_PATIENCE => {
                    return Err(error);
                }
                Err(_) => {}
            }
            self.link.sleep(RETRY).await;
        }
    }

    /// `None` if another node changed a claim meanwhile.
    async fn try_admission(&mut self) -> Result<Option<Admission>> {
        self.is_running.clear();
        self.streams.ensure(self.options.replicas).await?;
        self.outlast_rivals().await?;
        let (deeds, old_letters) = self.survey()?;
        self.check_old_evals(old_letters).await?;
        let vacancies = self.vacancies(&deeds).await?;
        let hosted = self.furnish(&vacancies)?;

        let claim_all = async {
            // Of two versions that start together, at least one sees the other here.
            if !self.holder.rivals(&self.streams).await?.is_empty() {
                return Err(self.other_specification());
            }
            let writes = vacancies.iter().map(async |Vacancy { name, revision, .. }| {
                let claim = Claim { deed: hosted[name].clone(), holder: self.holder.clone() };
                claim.write(&self.streams.claims, name, *revision).await
            });
            stream::iter(writes).buffered(CONCURRENCY).try_collect::<Vec<bool>>().await
        };
        let claimed = self.holder.with_new_lease((&self.link, &self.streams), Box::pin(claim_all)).await?;
        Ok(claimed
            .filter(|(written, _)| !written.contains(&false))
            .map(|(_, lease)| Admission { hosted, lease }))
    }

    /// Refuses to join nodes of another version, and waits for the leases of those that have died.
    async fn outlast_rivals(&self) -> Result<()> {
        for rival in self.holder.rivals(&self.streams).await? {
            let session = rival.rsplit('.').next().filter(|session| is_identity(session)).unwrap_or("0");
            if self.link.is_alive(session).await || !self.outlast(&rival).await? {
                return Err(self.other_specification());
            }
        }
        Ok(())
    }

    fn other_specification(&self) -> Error {
        Error::refused(format!(
            "the net `{}` is running a program that was built from another specification, or by another kdbc\n\
             To upgrade it, stop all its nodes first. For a second net on this NATS server, give `--net NAME`.",
            self.options.net
        ))
    }

    /// Waits for a lease to run out. False if it is renewed instead.
    pub async fn outlast(&self, lease: &str) -> Result<bool> {
        let Some(first) = self.streams.leases.get(lease).await? else { return Ok(true) };
        tracing::info!(
            "waiting up to {} seconds for the lease of a node that does not answer",
            LEASE.as_secs()
        );
        let deadline = Instant::now() + LEASE + 5 * PING_PATIENCE;
        while Instant::now() < deadline {
            match self.streams.leases.get(lease).await? {
                None => return Ok(true),
                Some(latest) if latest.sequence != first.sequence => break,
                Some(_) => self.link.sleep(RETRY).await,
            }
        }
        Ok(false)
    }

    /// The deeds of the wanted files, and how many `eval`s of another version these hold.
    fn survey(&self) -> Result<(Deeds, usize)> {
        let (mut deeds, mut old_letters) = (BTreeMap::new(), 0);
        for name in self.folder.localities()? {
            if self.wanted.contains_key(&name) || name == SPARE_POST_OFFICE {
                let read = |store: Store| Ok((Deed::of(&store)?, store.version()?, store.foreign_letters()?));
                if let Some((deed, version, letters)) = unless_out(self.folder.open(&name).and_then(read))? {
                    old_letters += letters as usize;
                    deeds.insert(name, (deed, version));
                }
            }
        }
        Ok((deeds, old_letters))
    }

    async fn check_old_evals(&self, old_letters: usize) -> Result<()> {
        let own = super::mail::key_prefix(self.folder.settings.spec);
        let mail = self.streams.mail.list().await?;
        let targets: BTreeSet<_> = mail
            .iter()
            .filter(|key| !key.starts_with(&own))
            .filter_map(|key| key.rsplit('.').next())
            .collect();
        let found = match targets.first() {
            _ if old_letters > 0 => {
                format!("the data folder holds {}", count(old_letters, "`eval`", "`eval`s"))
            }
            Some(target) => format!("the NATS server holds an `eval` for {}", quoted(target)),
            None => return Ok(()),
        };
        let problem =
            format!("{found} that another version of the program sent, and only that version can run");
        if self.options.keeps_old_evals {
            tracing::warn!("{problem}; it is kept");
            return Ok(());
        }
        Err(Error::refused(format!(
            "{problem}\nRun that version on every node until each has arrived and run, or give `--keep-old-evals` to leave them waiting.\n\
             `GET /outbox` then lists them, and `DELETE /outbox/LOCALITY` drops those that can never arrive."
        )))
    }

    /// Creates and updates the files, and gives their deeds. One that is out of service keeps its claim's.
    fn furnish(&mut self, vacancies: &[Vacancy]) -> Result<BTreeMap<Loc, Deed>> {
        // A file that the net knows is never made again unasked, whatever the folder remembers.
        let is_lost =
            |vacancy: &&Vacancy| vacancy.file.is_some() && !self.folder.file(&vacancy.name).exists();
        let share = vacancies.iter().filter(|vacancy| !is_lost(vacancy)).map(|vacancy| vacancy.name.clone());
        self.folder.restrict_to(share.collect())?;
        self.folder.prepare()?;
        let mut hosted = BTreeMap::new();
        for Vacancy { name, moves, file, .. } in vacancies {
            let deed = self.furnish_one(name, *moves, self.options.takes_over.contains(name))?;
            let claimed = || Deed { file: file.clone().unwrap_or_default(), moves: *moves };
            hosted.insert(name.clone(), deed.unwrap_or_else(claimed));
        }
        if self.post_office(&hosted) == SPARE_POST_OFFICE || self.folder.file(&SPARE_POST_OFFICE).exists() {
            hosted.insert(
                SPARE_POST_OFFICE.clone(),
                self.furnish_one(&SPARE_POST_OFFICE, 0, true)?.unwrap_or_default(),
            );
        }
        Ok(hosted)
    }

    /// `None` if it is out of service.
    fn furnish_one(&self, name: &Loc, moves: i64, may_create: bool) -> Result<Option<Deed>> {
        if may_create && !self.folder.file(name).exists() {
            self.folder.add(name, &Likeness::default())?;
            self.folder.sync_names()?;
        }
        unless_out(self.folder.open(name).and_then(|mut store| Deed::after_enlisting(&mut store, moves)))
    }

    fn post_office(&self, hosted: &BTreeMap<Loc, Deed>) -> Loc {
        let is_fit =
            |name: &&Loc| self.folder.declared(name.as_str()).is_some() && !self.folder.outages.has(name);
        hosted.keys().find(is_fit).unwrap_or(&SPARE_POST_OFFICE).clone()
    }

    async fn start(self, Admission { mut hosted, lease }: Admission, options: Options) -> Result<Engine> {
        let post_office = self.post_office(&hosted);
        let Self { folder, link, streams, holder, .. } = self;
        let names: Vec<_> = hosted.keys().cloned().collect();
        hosted.remove(&SPARE_POST_OFFICE);
        let (engine, node) = Engine::of_node(folder, &names, options, |core| {
            Node::new(core, link, streams, holder, hosted, post_office)
        })?;
        engine.core.directory.set_exists(&SPARE_POST_OFFICE, false);
        node.lease.extend(lease.asked_at);
        node.link.spawn(Arc::clone(&node).keep_lease(lease));
        node.open_for_business(&engine.core, &names).await?;
        Ok(engine)
    }
}

/// `None` for trouble with one locality's file, which does not keep the node from starting.
fn unless_out<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if error.file_fault().is_some() => Ok(None),
        other => other.map(Some),
    }
}

impl Holder {
    /// The leases of nodes that run another version.
    pub(super) async fn rivals(&self, streams: &Streams) -> Result<Vec<String>> {
        let own = format!("{}.", self.version);
        let mut leases = streams.leases.list().await?;
        leases.retain(|lease| !lease.starts_with(&own));
        Ok(leases)
    }
}
