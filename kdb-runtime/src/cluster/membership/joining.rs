//! Which of the localities that a node asks for it may have: those whose last holder
//! has stopped, and whose files here are the latest.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use futures_util::stream::{self, StreamExt as _, TryStreamExt as _};

use super::claim::{Claim, FileIdentity, Holder};
use super::versions;
use crate::cluster::options::NodeOptions;
use crate::cluster::transport::{CONCURRENCY, LEASE, Link, PING_TIMEOUT, RETRY, Revision, Streams};
use crate::datadir::Folder;
use crate::error::{Error, ErrorKind, Result};
use crate::value::Loc;

pub(crate) struct Joining<'j> {
    pub folder: Folder,
    pub options: &'j NodeOptions,
    pub wanted: BTreeMap<Loc, bool>,
    pub link: Arc<Link>,
    pub streams: Streams,
    pub holder: Holder,
    /// Whether each session that has been looked into still has its lease.
    pub is_running: BTreeMap<String, bool>,
}

/// The identity and the version of each file that opens.
pub(crate) type Identities = BTreeMap<Loc, (FileIdentity, i64)>;

/// A claim that may be replaced.
pub(crate) struct FreeClaim {
    pub name: Loc,
    pub revision: Revision,
    /// What the file's count of moves must be at least.
    pub moves: i64,
    /// The identity of the file, if the claim has it and the file is not to be replaced.
    pub file: Option<String>,
}

impl Joining<'_> {
    pub async fn free_claims(&mut self, identities: &Identities) -> Result<Vec<FreeClaim>> {
        let reads = self.wanted.keys().map(|name| Claim::read(&self.streams.claims, name));
        let claims: Vec<_> = stream::iter(reads).buffered(CONCURRENCY).try_collect().await?;
        let mut free_claims = Vec::new();
        for ((name, insists), (revision, claim)) in self.wanted.clone().into_iter().zip(claims) {
            let file = claim
                .as_ref()
                .filter(|claim| claim.identity.is_known() && !self.options.takes_over.contains(&name));
            let file = file.map(|claim| claim.identity.file.clone());
            let moves = match claim {
                None if !self.folder.file(&name).exists()
                    && self.folder.declared(name.as_str()).is_none() =>
                {
                    return Err(Error::refused(format!(
                        "cannot take `{name}` over: the net has no such locality"
                    )));
                }
                None => 0,
                Some(claim) => match self.check_takeover(&name, identities.get(&name), &claim).await {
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
            free_claims.push(FreeClaim { name, revision, moves, file });
        }
        Ok(free_claims)
    }

    /// Makes sure that the file is the locality's and its last holder has stopped. Gives the file's count of moves.
    async fn check_takeover(
        &mut self,
        name: &Loc,
        file: Option<&(FileIdentity, i64)>,
        claim: &Claim,
    ) -> Result<i64> {
        let Claim { identity: latest, holder } = claim;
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
            } else if self.await_expiry(&holder.lease()).await? {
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
    async fn check_file(
        &self,
        name: &Loc,
        file: Option<&(FileIdentity, i64)>,
        claim: &Claim,
    ) -> Result<bool> {
        let is_same_place = claim.holder.place == self.holder.place;
        let flaw = match file {
            // It stays this node's, out of service.
            None if is_same_place && !self.options.takes_over.contains(name) => return Ok(false),
            None if self.folder.file(name).exists() => "its file in this data folder cannot be opened",
            None => "this data folder does not have its file",
            Some((identity, _)) if claim.identity.is_known() && identity.file != claim.identity.file => {
                "the file of that name in this data folder is another one"
            }
            Some((identity, _)) if identity.moves < claim.identity.moves => {
                "its file in this data folder is an old copy, from before it moved"
            }
            // In the host's own folder it is a restored backup, and there is no later file to prefer.
            Some((_, version))
                if !is_same_place
                    && *version < versions::latest(&self.streams, name, &claim.identity).await? =>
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

    /// Waits for a lease to run out. False if it is renewed instead.
    pub async fn await_expiry(&self, lease: &str) -> Result<bool> {
        let Some(first) = self.streams.leases.get(lease).await? else { return Ok(true) };
        tracing::info!(
            "waiting up to {} seconds for the lease of a node that does not answer",
            LEASE.as_secs()
        );
        let deadline = Instant::now() + LEASE + 5 * PING_TIMEOUT;
        while Instant::now() < deadline {
            match self.streams.leases.get(lease).await? {
                None => return Ok(true),
                Some(latest) if latest.sequence != first.sequence => break,
                Some(_) => self.link.sleep(RETRY).await,
            }
        }
        Ok(false)
    }
}
