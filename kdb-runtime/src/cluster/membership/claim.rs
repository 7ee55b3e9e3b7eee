//! The lasting record of which file is a locality, and which node has it.

use serde::{Deserialize, Serialize};

use crate::cluster::transport::wire::{from_json, is_identity, to_json};
use crate::cluster::transport::{Keys, Revision, Streams};
use crate::error::{Error, Result};
use crate::store::Store;
use crate::store::catalogue::{facts, format};
use crate::value::Loc;

/// Which file, and which of its copies.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct FileIdentity {
    /// Empty if the locality was claimed while it was out of service.
    pub file: String,
    pub moves: i64,
}

impl FileIdentity {
    pub fn of(store: &Store) -> Result<Self> {
        Ok(Self { file: facts::identity(store)?, moves: facts::moves(store)? })
    }

    /// Makes a file fit to be hosted, with at least this count of moves. No transaction may be open.
    pub fn after_preparing(store: &mut Store, moves: i64) -> Result<Self> {
        format::add_node_tables(store)?;
        if facts::moves(store)? < moves {
            facts::set_moves(store, moves)?;
        }
        Self::of(store)
    }

    pub fn is_known(&self) -> bool {
        !self.file.is_empty()
    }
}

/// A running node, or one that ran.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Holder {
    pub session: String,
    pub version: String,
    /// Its data folder. Only one program at a time can have that.
    pub place: String,
}

impl Holder {
    /// The key of its lease.
    pub fn lease(&self) -> String {
        format!("{}.{}", self.version, self.session)
    }

    /// The leases of nodes that run another version.
    pub async fn other_versions(&self, streams: &Streams) -> Result<Vec<String>> {
        let own = format!("{}.", self.version);
        let mut leases = streams.leases.list().await?;
        leases.retain(|lease| !lease.starts_with(&own));
        Ok(leases)
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Claim {
    #[serde(rename = "deed")]
    pub identity: FileIdentity,
    pub holder: Holder,
}

impl Claim {
    pub async fn read(claims: &Keys, name: &Loc) -> Result<(Revision, Option<Self>)> {
        let Some(message) = claims.get(name.as_str()).await? else { return Ok((0, None)) };
        let is_sound =
            |claim: &Self| is_identity(&claim.holder.session) && Loc::is_well_formed(&claim.holder.version);
        let claim = from_json(&message.payload).ok().filter(is_sound).ok_or_else(|| {
            Error::refused(format!(
                "what the NATS server holds under `{}` is not a claim; purge that subject",
                message.subject
            ))
        })?;
        Ok((message.sequence, Some(claim)))
    }

    /// False if the claim has changed since it was read.
    pub async fn write(&self, claims: &Keys, name: &Loc, read_at: Revision) -> Result<bool> {
        Ok(claims.put(name.as_str(), to_json(self).into(), Some(read_at)).await?.is_some())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_claim_keeps_the_form_that_the_first_release_stored() {
        let stored =
            r#"{"deed":{"file":"ab","moves":2},"holder":{"session":"c","version":"1-d","place":"e"}}"#;
        assert_eq!(to_json(&from_json::<Claim>(stored.as_bytes()).unwrap()), stored);
    }
}
