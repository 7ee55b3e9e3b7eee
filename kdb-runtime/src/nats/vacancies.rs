//! Which of the localities that a node asks for it may have: those whose last holder
//! has stopped, and whose files here are the latest.

use std::collections::BTreeMap;

use futures_util::stream::{self, StreamExt as _, TryStreamExt as _};

use super::claim::{Claim, Deed};
use super::joining::Joining;
use super::lease::CONCURRENCY;
use super::streams::Revision;
use crate::error::{Error, ErrorKind, Result};
use crate::value::Loc;

/// The deed and the version of each file that opens.
pub(super) type Deeds = BTreeMap<Loc, (Deed, i64)>;

/// A claim that may be replaced.
pub(super) struct Vacancy {
    pub name: Loc,
    pub revision: Revision,
    /// What the file's count of moves must be at least.
    pub moves: i64,
    /// The identity of the file, if the claim has it and the file is not to be replaced.
    pub file: Option<String>,
}

impl Joining<'_> {
    pub async fn vacancies(&mut self, deeds: &Deeds) -> Result<Vec<Vacancy>> {
        let reads = self.wanted.keys().map(|name| Claim::read(&self.streams.claims, name));
        let claims: Vec<_> = stream::iter(reads).buffered(CONCURRENCY).try_collect().await?;
        let mut vacancies = Vec::new();
        for ((name, insists), (revision, claim)) in self.wanted.clone().into_iter().zip(claims) {
            let file = claim
                .as_ref()
                .filter(|claim| claim.deed.is_known() && !self.options.takes_over.contains(&name));
            let file = file.map(|claim| claim.deed.file.clone());
            let moves = match claim {
                None if !self.folder.file(&name).exists()
                    && self.folder.declared(name.as_str()).is_none() =>
                {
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
            vacancies.push(Vacancy { name, revision, moves, file });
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
        let is_same_place = claim.holder.place == self.holder.place;
        let flaw = match file {
            // It stays this node's, out of service.
            None if is_same_place && !self.options.takes_over.contains(name) => return Ok(false),
            None if self.folder.file(name).exists() => "its file in this data folder cannot be opened",
            None => "this data folder does not have its file",
            Some((deed, _)) if claim.deed.is_known() && deed.file != claim.deed.file => {
                "the file of that name in this data folder is another one"
            }
            Some((deed, _)) if deed.moves < claim.deed.moves => {
                "its file in this data folder is an old copy, from before it moved"
            }
            // In the host's own folder it is a restored backup, and there is no later file to prefer.
            Some((_, version))
                if !is_same_place && *version < self.streams.version(name, &claim.deed).await? =>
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
}
