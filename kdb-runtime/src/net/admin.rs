//! Changes to a running net that no process makes.

use std::path::PathBuf;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::Core;
use crate::error::{Error, Result};
use crate::store::folder::Likeness;
use crate::value::{Loc, quoted};

const LONGEST_NAME: usize = 64;

impl Core {
    /// Adds localities with empty copies of the tables of `like`. If a name is refused, none is added.
    pub async fn add_localities(self: Arc<Self>, names: Vec<Loc>, like: Option<Loc>) -> Result<()> {
        let _alone = self.admin.lock().await;
        self.check_open()?;
        self.check_new_names(&names)?;
        let likeness = match like {
            Some(like) => self.likeness(&like).await?,
            None => Likeness::default(),
        };
        let mut made = 0;
        let result = names.iter().try_for_each(|name| self.folder.add(name, &likeness).map(|()| made += 1));
        // Nothing may be stored at a locality whose file a power cut could still unname.
        let synced = self.folder.sync_names();
        for name in &names[..made] {
            let locality = self.directory.get(name);
            let mut room = locality.gate.lock().await;
            room.exists = true;
            self.directory.set_exists(name, true);
            locality.waits.lock().announce_everything();
        }
        result.and(synced)
    }

    /// Removes an added locality, and says where its file now is. Actions on it wait as for a missing table.
    pub async fn remove_locality(self: Arc<Self>, name: Loc) -> Result<PathBuf> {
        let _alone = self.admin.lock().await;
        self.check_open()?;
        let locality = self.directory.public(&name)?;
        if self.folder.declared(name.as_str()).is_some() {
            return Err(Error::refused(format!(
                "cannot remove the locality `{name}`: the specification names it, and only an added one can be removed"
            )));
        }
        let mut room = locality.gate.lock().await;
        locality.close(&mut room, &self)?;
        let kept = self.folder.remove(&name)?;
        room.exists = false;
        self.directory.set_exists(&name, false);
        // Those that waited for a row now wait for its table.
        locality.waits.lock().announce_everything();
        self.folder.sync_removal(&name).map(|()| kept)
    }

    fn check_new_names(&self, names: &[Loc]) -> Result<()> {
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
                    None => continue,
                    Some(other) if other != name => format!("it differs only in letter case from `{other}`"),
                    Some(other) if existing.contains(other) => "it exists already".to_owned(),
                    Some(_) => "it is named twice".to_owned(),
                }
            };
            return Err(Error::refused(format!("cannot add the locality {}: {problem}", quoted(text))));
        }
        Ok(())
    }

    async fn likeness(self: &Arc<Self>, like: &Loc) -> Result<Likeness> {
        let model = self.directory.public(like)?;
        let mut room = model.gate.lock().await;
        // The copy must not outlive a table whose creation is lost.
        model.commit(&mut room, self)?;
        model
            .store(&mut room, self)?
            .map_or_else(|| Ok(Likeness::default()), |store| Likeness::of(like, store))
    }
}
