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
use super::streams::{Revision, Streams};
use super::wire::is_identity;
use super::{Node, NodeOptions};
use crate::error::{Error, ErrorKind, Result, count};
use crate::net::{Engine, Options, block_on};
use crate::spec::Spec;
use crate::store::Settings;
use crate::store::folder::{Folder, Likeness};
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
        let link = Arc::new(Link::connect(node, spec.fingerprint).await?);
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
        joining.start(admission?, options).await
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

struct Joining<'j> {
    folder: Folder,
    options: &'j NodeOptions,
    wanted: BTreeMap<Loc, bool>,
    link: Arc<Link>,
    streams: Streams,
    holder: Holder,
    /// Whether each session that has been looked into still has its lease.
    is_running: BTreeMap<String, bool>,
}

struct Admission {
    hosted: BTreeMap<Loc, Deed>,
    lease: Grant,
}

/// A claim that may be replaced.
struct Vacancy {
    name: Loc,
    revision: Revision,
    /// What the file's count of moves must be at least.
    moves: i64,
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
    async fn outlast(&self, lease: &str) -> Result<bool> {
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

    /// The deed and the version of each wanted file, and how many `eval`s of another version these hold.
    fn survey(&self) -> Result<(BTreeMap<Loc, (Deed, i64)>, usize)> {
        let (mut deeds, mut old_letters) = (BTreeMap::new(), 0);
        for name in self.folder.localities()? {
            if self.wanted.contains_key(&name) || name == SPARE_POST_OFFICE {
                let store = self.folder.open(&name)?;
                old_letters += store.foreign_letters()? as usize;
                deeds.insert(name, (Deed::of(&store)?, store.version()?));
            }
        }
        Ok((deeds, old_letters))
    }

    async fn check_old_evals(&self, old_letters: usize) -> Result<()> {
        let own = format!("{}.", self.holder.version);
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

    async fn vacancies(&mut self, deeds: &BTreeMap<Loc, (Deed, i64)>) -> Result<Vec<Vacancy>> {
        let reads = self.wanted.keys().map(|name| Claim::read(&self.streams.claims, name));
        let claims: Vec<_> = stream::iter(reads).buffered(CONCURRENCY).try_collect().await?;
        let mut vacancies = Vec::new();
        for ((name, insists), (revision, claim)) in self.wanted.clone().into_iter().zip(claims) {
            let moves = match claim {
                None if !deeds.contains_key(&name) && self.folder.declared(name.as_str()).is_none() => {
                    return Err(Error::refused(format!(
                        "cannot take `{name}` over: the net has no such locality"
                    )));
                }
                None => 0,
                Some(claim) => match self.succeed(&name, deeds.get(&name), &claim).await {
                    Err(error)
                        if !insists
                            && claim.holder.place != self.holder.place
                            && error.kind() != ErrorKind::Unreachable =>
                    {
                        tracing::warn!(
                            locality = name.as_str(),
                            "the folder has a copy of a locality that another node hosts"
                        );
                        continue;
                    }
                    moves => moves?,
                },
            };
            vacancies.push(Vacancy { name, revision, moves });
        }
        Ok(vacancies)
    }

    /// Makes sure that the file is the locality's and its last holder has stopped. Gives the file's count of moves.
    async fn succeed(&mut self, name: &Loc, file: Option<&(Deed, i64)>, claim: &Claim) -> Result<i64> {
        let Claim { deed: latest, holder } = claim;
        let is_same_place = holder.place == self.holder.place;
        // An earlier try of this same start may have written the claim.
        let mut is_running = if holder.session == self.holder.session {
            Some(false)
        } else {
            self.is_running.get(&holder.session).copied()
        };
        if is_running.is_none() && self.link.is_alive(&holder.session).await {
            is_running = Some(true);
        }
        let mut is_flawed = is_running != Some(true) && self.check_file(name, file, claim).await?;
        if is_running.is_none() {
            if is_same_place {
                // Holding the folder's lock shows that the program which had it is dead.
                self.streams.leases.remove(&holder.lease(), None).await?;
            } else if self.outlast(&holder.lease()).await? {
                // It may have written until it stopped.
                is_flawed = self.check_file(name, file, claim).await?;
            } else {
                is_running = Some(true);
            }
        }
        self.is_running.insert(holder.session.clone(), is_running == Some(true));
        if is_running == Some(true) {
            let problem = format!("the locality `{name}` is already hosted by a running node");
            return Err(Error::new(ErrorKind::Locked, problem));
        }
        Ok(latest.moves.saturating_add((!is_same_place || is_flawed).into()))
    }

    /// Refuses a file that is not the locality's latest, unless it is taken over. Says whether it needed that.
    async fn check_file(&self, name: &Loc, file: Option<&(Deed, i64)>, claim: &Claim) -> Result<bool> {
        let flaw = match file {
            None => "this data folder does not have its file",
            Some((deed, _)) if deed.file != claim.deed.file => {
                "the file of that name in this data folder is another one"
            }
            Some((deed, _)) if deed.moves < claim.deed.moves => {
                "its file in this data folder is an old copy, from before it moved"
            }
            // In the host's own folder it is a restored backup, and there is no later file to prefer.
            Some((_, version))
                if claim.holder.place != self.holder.place
                    && *version < self.streams.version(name, &claim.deed).await? =>
            {
                "its file in this data folder is an old copy, from before its latest writes"
            }
            Some(_) => return Ok(false),
        };
        if self.options.takes_over.contains(name) {
            return Ok(true);
        }
        Err(Error::refused(format!(
            "the locality `{name}` already has a host, which is down, and {flaw}\n\
             Start that node, or move `{name}.sqlite` here. If its data is lost, `--take-over {name}` goes on without it."
        )))
    }

    /// Creates and updates the files, and gives their deeds.
    fn furnish(&mut self, vacancies: &[Vacancy]) -> Result<BTreeMap<Loc, Deed>> {
        self.folder.restrict_to(vacancies.iter().map(|vacancy| vacancy.name.clone()).collect())?;
        self.folder.prepare()?;
        let needs_spare =
            !vacancies.iter().any(|vacancy| self.folder.declared(vacancy.name.as_str()).is_some());
        let spare =
            (needs_spare || self.folder.file(&SPARE_POST_OFFICE).exists()).then_some((&SPARE_POST_OFFICE, 0));
        let mut hosted = BTreeMap::new();
        for (name, moves) in vacancies.iter().map(|vacancy| (&vacancy.name, vacancy.moves)).chain(spare) {
            if !self.folder.file(name).exists() {
                self.folder.add(name, &Likeness::default())?;
                self.folder.sync_names()?;
            }
            let mut store = self.folder.open(name)?;
            store.enlist()?;
            if store.moves()? < moves {
                store.set_moves(moves)?;
            }
            hosted.insert(name.clone(), Deed::of(&store)?);
        }
        Ok(hosted)
    }

    async fn start(self, Admission { mut hosted, lease }: Admission, options: Options) -> Result<Engine> {
        let Self { folder, link, streams, holder, .. } = self;
        let names: Vec<_> = hosted.keys().cloned().collect();
        hosted.remove(&SPARE_POST_OFFICE);
        let post_office = hosted.keys().find(|name| folder.declared(name.as_str()).is_some());
        let post_office = post_office.unwrap_or(&SPARE_POST_OFFICE).clone();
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

impl Holder {
    /// The leases of nodes that run another version.
    pub(super) async fn rivals(&self, streams: &Streams) -> Result<Vec<String>> {
        let own = format!("{}.", self.version);
        let mut leases = streams.leases.list().await?;
        leases.retain(|lease| !lease.starts_with(&own));
        Ok(leases)
    }
}
