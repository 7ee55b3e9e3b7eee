//! How a node joins its net, and why it may be refused.
//!
//! Every refusal is decided before the data folder is changed.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use futures_util::stream::{self, StreamExt as _, TryStreamExt as _};

use super::claim::{Claim, FileIdentity};
use super::joining::{FreeClaim, Identities, Joining};
use super::renewal::Grant;
use crate::cluster::node::SPARE_OUTBOX;
use crate::cluster::options::NodeOptions;
use crate::cluster::outbox::mail;
use crate::cluster::transport::connect::START_TIMEOUT;
use crate::cluster::transport::wire::is_identity;
use crate::cluster::transport::{CONCURRENCY, RETRY};
use crate::datadir::{Folder, Template, startup};
use crate::error::{Error, ErrorKind, Result, count};
use crate::store::catalogue::facts;
use crate::store::{Store, outbox};
use crate::value::{Loc, quoted};

/// The localities that the node asks for, each with whether it insists: an added one may have moved away.
pub(crate) fn wanted(folder: &Folder, node: &NodeOptions) -> Result<BTreeMap<Loc, bool>> {
    let stored: BTreeSet<_> = folder.localities()?.into_iter().collect();
    let declared: BTreeSet<_> =
        folder.settings.spec.localities.iter().map(|locality| locality.name).collect();
    let is_added = |name: &&Loc| {
        !declared.contains(name.as_str()) && **name != SPARE_OUTBOX && Loc::is_well_formed(name.as_str())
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

pub(crate) struct Admission {
    pub hosted: BTreeMap<Loc, FileIdentity>,
    pub lease: Grant,
}

impl Joining<'_> {
    /// It leaves no lease behind if it is refused.
    pub async fn admit(&mut self) -> Result<Admission> {
        let admission = self.until_admitted().await;
        if admission.is_err() {
            _ = self.streams.leases.remove(&self.holder.lease(), None).await;
        }
        admission
    }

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
                Err(error) if failing_since.get_or_insert_with(Instant::now).elapsed() > START_TIMEOUT => {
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
        self.await_other_versions().await?;
        let (identities, old_evals) = self.survey()?;
        self.check_old_evals(old_evals).await?;
        let free_claims = self.free_claims(&identities).await?;
        let hosted = self.prepare_files(&free_claims)?;

        let claim_all = async {
            // Of two versions that start together, at least one sees the other here.
            if !self.holder.other_versions(&self.streams).await?.is_empty() {
                return Err(self.other_specification());
            }
            let writes = free_claims.iter().map(async |FreeClaim { name, revision, .. }| {
                let claim = Claim { identity: hosted[name].clone(), holder: self.holder.clone() };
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
    async fn await_other_versions(&self) -> Result<()> {
        for other in self.holder.other_versions(&self.streams).await? {
            let session = other.rsplit('.').next().filter(|session| is_identity(session)).unwrap_or("0");
            if self.link.is_alive(session).await || !self.await_expiry(&other).await? {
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

    /// The identities of the wanted files, and how many `eval`s of another version these hold.
    fn survey(&self) -> Result<(Identities, usize)> {
        let (mut identities, mut old_evals) = (BTreeMap::new(), 0);
        for name in self.folder.localities()? {
            if self.wanted.contains_key(&name) || name == SPARE_OUTBOX {
                let read = |store: Store| {
                    let messages = outbox::count_of_other_versions(&store)?;
                    Ok((FileIdentity::of(&store)?, facts::version(&store)?, messages))
                };
                if let Some((identity, version, messages)) =
                    unless_out(self.folder.open(&name).and_then(read))?
                {
                    old_evals += messages as usize;
                    identities.insert(name, (identity, version));
                }
            }
        }
        Ok((identities, old_evals))
    }

    async fn check_old_evals(&self, old_evals: usize) -> Result<()> {
        let own = mail::key_prefix(self.folder.settings.spec);
        let mail = self.streams.mail.list().await?;
        let targets: BTreeSet<_> = mail
            .iter()
            .filter(|key| !key.starts_with(&own))
            .filter_map(|key| key.rsplit('.').next())
            .collect();
        let found = match targets.first() {
            _ if old_evals > 0 => {
                format!("the data folder holds {}", count(old_evals, "`eval`", "`eval`s"))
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

    /// Creates and updates the files, and gives their identities. One that is out of service keeps its claim's.
    fn prepare_files(&mut self, free_claims: &[FreeClaim]) -> Result<BTreeMap<Loc, FileIdentity>> {
        // A file that the net knows is never made again unasked, whatever the folder remembers.
        let is_lost = |free: &&FreeClaim| free.file.is_some() && !self.folder.file(&free.name).exists();
        let share = free_claims.iter().filter(|free| !is_lost(free)).map(|free| free.name.clone());
        self.folder.restrict_to(share.collect())?;
        startup::prepare(&self.folder)?;
        let mut hosted = BTreeMap::new();
        for FreeClaim { name, moves, file, .. } in free_claims {
            let identity = self.prepare_file(name, *moves, self.options.takes_over.contains(name))?;
            let claimed = || FileIdentity { file: file.clone().unwrap_or_default(), moves: *moves };
            hosted.insert(name.clone(), identity.unwrap_or_else(claimed));
        }
        if self.default_outbox(&hosted) == SPARE_OUTBOX || self.folder.file(&SPARE_OUTBOX).exists() {
            hosted
                .insert(SPARE_OUTBOX.clone(), self.prepare_file(&SPARE_OUTBOX, 0, true)?.unwrap_or_default());
        }
        Ok(hosted)
    }

    /// `None` if it is out of service.
    fn prepare_file(&self, name: &Loc, moves: i64, may_create: bool) -> Result<Option<FileIdentity>> {
        if may_create && !self.folder.file(name).exists() {
            self.folder.add(name, &Template::default())?;
            self.folder.sync_names()?;
        }
        unless_out(
            self.folder.open(name).and_then(|mut store| FileIdentity::after_preparing(&mut store, moves)),
        )
    }

    pub fn default_outbox(&self, hosted: &BTreeMap<Loc, FileIdentity>) -> Loc {
        let is_fit =
            |name: &&Loc| self.folder.declared(name.as_str()).is_some() && !self.folder.outages.has(name);
        hosted.keys().find(is_fit).unwrap_or(&SPARE_OUTBOX).clone()
    }
}

/// `None` for trouble with one locality's file, which does not keep the node from starting.
fn unless_out<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if error.file_fault().is_some() => Ok(None),
        other => other.map(Some),
    }
}
