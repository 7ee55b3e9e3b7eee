//! Adds and removes localities.

use std::path::PathBuf;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::datadir::Template;
use crate::engine::locality::{Core, LocalityGuard};
use crate::error::{Error, Result};
use crate::executor::block_on;
use crate::store::{Store, intent, outbox, stored_calls};
use crate::value::{Loc, quoted};

const LONGEST_NAME: usize = 64;

/// Adds localities with empty copies of the tables of `like`. If a name is refused, none is added.
pub(crate) async fn add(core: Arc<Core>, names: Vec<Loc>, like: Option<Loc>) -> Result<()> {
    // Before the lock, which the model's host may be waiting for in turn.
    let template = match like {
        Some(like) => template(&core, &like).await?,
        None => Template::default(),
    };
    let _alone = core.admin.lock().await;
    core.check_open()?;
    core.confirm_lease()?;
    check_new_names(&core, &names)?;
    let mut made = 0;
    let result = names.iter().try_for_each(|name| core.folder.add(name, &template).map(|()| made += 1));
    announce_added(&core, &names[..made]).await.and(result)
}

/// Makes localities of files that are new in the folder.
pub(super) async fn announce_added(core: &Core, names: &[Loc]) -> Result<()> {
    // Nothing may be stored at a locality whose file a power cut could still unname.
    let synced = core.folder.sync_names();
    if let Some(remote) = core.remote() {
        remote.claim(names).await.inspect_err(|_| {
            // If the net has closed meanwhile a claim may stand, and the next start settles it.
            names.iter().filter(|_| core.check_open().is_ok()).for_each(|name| _ = core.folder.discard(name));
        })?;
    }
    for name in names {
        LocalityGuard::lock(core, &core.directory.get(name)).await.set_exists(true);
    }
    synced
}

/// Removes an added locality, and says where its file now is. Actions on it wait as for a missing table.
///
/// It blocks, for as long as anyone reads the file.
pub(crate) fn remove(core: &Core, name: Loc) -> Result<PathBuf> {
    let is_here = core.remote_for(&*core.public(&name)?).is_none();
    let _unread = is_here.then(|| core.file_lock(&name).write());
    block_on(remove_unread(core, name))
}

async fn remove_unread(core: &Core, name: Loc) -> Result<PathBuf> {
    let locality = core.public(&name)?;
    if core.folder.declared(name.as_str()).is_some() {
        return Err(Error::refused(format!(
            "cannot remove the locality `{name}`: the specification names it, and only an added one can be removed"
        )));
    }
    if let Some(remote) = core.remote_for(&locality) {
        return remote.remove(&name).await.inspect(|_| core.directory.set_exists(&name, false));
    }
    let not_yet = |reason: &str| Error::refused(format!("cannot remove the locality `{name}` yet: {reason}"));
    core.folder.check_not_in_doubt(&name).map_err(|error| not_yet(error.message()))?;
    if let Some(participant) = remote_participant_in_doubt(core, &name).await {
        return Err(not_yet(&format!(
            "`{participant}` may need its file to finish a block, and does not answer"
        )));
    }
    let _alone = core.admin.lock().await;
    core.check_open()?;
    core.confirm_lease()?;
    let mut guard = LocalityGuard::lock(core, &locality).await;
    guard.commit()?;
    let obstacle = match guard.between_batches(|store| work_for_others(store)) {
        Err(_) if core.folder.outages.has(&name) => None,
        found => found?.ok_or_else(|| name.unknown())?,
    };
    obstacle.map_or(Ok(()), |obstacle| Err(not_yet(obstacle)))?;
    guard.close()?;
    // The claim goes first: a file without one is claimed again at the next start.
    if let Some(remote) = core.remote() {
        remote.release(&name).await?;
    }
    let kept = match (core.folder.remove(&name), core.remote()) {
        (Err(error), Some(remote)) => return remote.claim(&[name]).await.and(Err(error)),
        (kept, _) => kept?,
    };
    // Those that waited for a row now wait for its table.
    guard.set_exists(false);
    core.timetable.forget(&name);
    core.folder.sync_removal(&name).map(|()| kept)
}

/// What would be lost to other localities with this file.
fn work_for_others(store: &Store) -> Result<Option<&'static str>> {
    Ok(if outbox::is_in_use(store)? {
        Some("it holds an `eval` that is on its way to another node")
    } else {
        stored_calls::has_any_for_others(store)?
            .then_some("it keeps a stored call for another locality; `scheduled` lists them")
    })
}

/// A locality at another node that may still ask `coordinator` for a decision. One in doubt gives no tables.
async fn remote_participant_in_doubt(core: &Core, coordinator: &Loc) -> Option<Loc> {
    let remote = core.remote()?;
    for name in core.with_store(coordinator, |store| intent::participants(store)).await.ok()?? {
        if core.directory.exists(&name)
            && core.remote_for_name(&name).is_some()
            && remote.tables(&name).await.is_err()
        {
            return Some(name);
        }
    }
    None
}

pub(super) fn check_new_names(core: &Core, names: &[Loc]) -> Result<()> {
    let existing = core.directory.names();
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
                None if core.folder.file(name).exists() => {
                    "the data folder has a file of that name".to_owned()
                }
                None => continue,
                Some(other) if other != name => format!("it differs only in letter case from `{other}`"),
                Some(other) if core.folder.outages.has(other) => {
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

pub(crate) async fn template(core: &Core, like: &Loc) -> Result<Template> {
    let model = core.public(like)?;
    if let Some(remote) = core.remote_for(&model) {
        return remote.template(like).await;
    }
    // This commits, so the copy does not outlive a table whose creation is lost.
    let template = core.with_store(like, |store| Template::of(like, store)).await?;
    template.ok_or_else(|| Error::refused(format!("the locality `{like}` is not in this data folder")))
}
