//! Changes to a running net that no process makes.

use std::hash::BuildHasher as _;
use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::RwLock;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::{Core, block_on};
use crate::error::{Error, Result};
use crate::store::folder::Likeness;
use crate::value::{Loc, quoted};

const LONGEST_NAME: usize = 64;

impl Core {
    /// Adds localities with empty copies of the tables of `like`. If a name is refused, none is added.
    pub async fn add_localities(self: Arc<Self>, names: Vec<Loc>, like: Option<Loc>) -> Result<()> {
        // Before the lock, which the model's host may be waiting for in turn.
        let likeness = match like {
            Some(like) => self.likeness(&like).await?,
            None => Likeness::default(),
        };
        let _alone = self.admin.lock().await;
        self.check_open()?;
        self.confirm_lease()?;
        self.check_new_names(&names)?;
        let mut made = 0;
        let result = names.iter().try_for_each(|name| self.folder.add(name, &likeness).map(|()| made += 1));
        self.announce_added(&names[..made]).await.and(result)
    }

    /// Makes localities of files that are new in the folder.
    pub(super) async fn announce_added(&self, names: &[Loc]) -> Result<()> {
        // Nothing may be stored at a locality whose file a power cut could still unname.
        let synced = self.folder.sync_names();
        if let Some(remote) = self.remote() {
            remote.claim(names).await.inspect_err(|_| {
                // If the net has closed meanwhile a claim may stand, and the next start settles it.
                names
                    .iter()
                    .filter(|_| self.check_open().is_ok())
                    .for_each(|name| _ = self.folder.discard(name));
            })?;
        }
        for name in names {
            let locality = self.directory.get(name);
            locality.set_exists(&mut *locality.gate.lock().await, self, true);
        }
        synced
    }

    /// Removes an added locality, and says where its file now is. Actions on it wait as for a missing table.
    ///
    /// It blocks, for as long as anyone reads the file.
    pub fn remove_locality(self: &Arc<Self>, name: Loc) -> Result<PathBuf> {
        let is_here = self.way_to(&*self.public(&name)?).is_none();
        let _unread = is_here.then(|| self.file_lock(&name).write());
        block_on(self.remove_unread(name))
    }

    async fn remove_unread(self: &Arc<Self>, name: Loc) -> Result<PathBuf> {
        let locality = self.public(&name)?;
        if self.folder.declared(name.as_str()).is_some() {
            return Err(Error::refused(format!(
                "cannot remove the locality `{name}`: the specification names it, and only an added one can be removed"
            )));
        }
        if let Some(remote) = self.way_to(&locality) {
            return remote.remove(&name).await.inspect(|_| self.directory.set_exists(&name, false));
        }
        let _alone = self.admin.lock().await;
        self.check_open()?;
        self.confirm_lease()?;
        let mut room = locality.gate.lock().await;
        let store = match locality.store(&mut room, self) {
            Err(_) if self.folder.outages.has(&name) => None,
            opened => Some(opened?.ok_or_else(|| name.unknown())?),
        };
        if let Some(store) = store
            && store.is_enlisted()?
            && (!store.outbox_targets()?.is_empty() || store.foreign_letters()? > 0)
        {
            return Err(Error::refused(format!(
                "cannot remove the locality `{name}` yet: it holds an `eval` that is on its way to another node"
            )));
        }
        locality.close(&mut room, self)?;
        // The claim goes first: a file without one is claimed again at the next start.
        if let Some(remote) = self.remote() {
            remote.release(&name).await?;
        }
        let kept = match (self.folder.remove(&name), self.remote()) {
            (Err(error), Some(remote)) => return remote.claim(&[name]).await.and(Err(error)),
            (kept, _) => kept?,
        };
        // Those that waited for a row now wait for its table.
        locality.set_exists(&mut room, self, false);
        self.folder.sync_removal(&name).map(|()| kept)
    }

    pub(super) fn check_new_names(&self, names: &[Loc]) -> Result<()> {
        let existing = self.directory.names();
        let mut taken: FxHashMap<_, _> =
            existing.iter().map(|name| (name.as_str().to_ascii_lowercase(), name)).collect();
        for name in names {
            let text = name.as_str();
            let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-');
            let problem = if text.is_empty() || text.len() > LONGEST_NAME || !text.bytes().all(is_allowed) {
                format!("a name is 1 to {LONGEST_NAME} ASCII letters, digits, `_` and `-`")
            } else {
                match taken.insert(text.to_ascii_lowercase(), name) {
                    // On a node, a copy of a locality that another node hosts, or has removed.
                    None if self.folder.file(name).exists() => {
                        "the data folder has a file of that name".to_owned()
                    }
                    None => continue,
                    Some(other) if other != name => format!("it differs only in letter case from `{other}`"),
                    Some(other) if self.folder.outages.has(other) => {
                        "it exists already, and is out of service; `--afresh` gives its rows up".to_owned()
                    }
                    Some(other) if existing.contains(other) => "it exists already".to_owned(),
                    Some(_) => "it is named twice".to_owned(),
                }
            };
            return Err(Error::refused(format!("cannot add the locality {}: {problem}", quoted(text))));
        }
        Ok(())
    }

    pub async fn likeness(self: &Arc<Self>, like: &Loc) -> Result<Likeness> {
        let model = self.public(like)?;
        if let Some(remote) = self.way_to(&model) {
            return remote.likeness(like).await;
        }
        // This commits, so the copy does not outlive a table whose creation is lost.
        let likeness = self.with_store(&model, |store| Likeness::of(like, store)).await?;
        likeness.ok_or_else(|| Error::refused(format!("the locality `{like}` is not in this data folder")))
    }

    /// Shared by those who read a locality's file, and taken by whoever moves it. SQLite
    /// finds a database's log by name, so a file must not move under an open connection.
    pub fn file_lock(&self, locality: &Loc) -> &RwLock<()> {
        &self.files[FxBuildHasher.hash_one(locality) as usize % self.files.len()]
    }
}
