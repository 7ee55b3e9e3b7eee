//! What an operator does with stored calls.

use crate::datadir::scheduled::{self, Cursor, ScheduledCall};
use crate::engine::locality::{Core, LocalityGuard};
use crate::error::{Error, ErrorKind, Result};
use crate::store::Store;
use crate::store::stored_calls::{self, Position};
use crate::value::{Loc, quoted};

/// As [`scheduled::page`], for the localities of this node. `unread` hears of those that are out of service. It blocks.
pub(crate) fn page(
    core: &Core,
    from: Option<&Cursor>,
    limit: usize,
    mut unread: impl FnMut(&Loc, Error) -> Result<()>,
) -> Result<(Vec<ScheduledCall>, Option<Cursor>)> {
    let holders: Vec<_> =
        core.timetable.holders().into_iter().map(|(name, failed)| (name, failed > 0)).collect();
    scheduled::page(&holders, from, limit, &mut |holder, read| match core.with_snapshot(holder, read) {
        // It has been removed.
        Err(error) if error.kind() == ErrorKind::Refused => Ok(None),
        Err(error) if error.kind() == ErrorKind::Storage => unread(holder, error).map(|()| None),
        found => found,
    })
}

/// Makes a call that has failed due again. False if there is no such call.
pub(crate) async fn retry(core: &Core, id: &str) -> Result<bool> {
    let now = core.timetable.now();
    let Some((holder, is_retried)) =
        change(core, id, |store, number| stored_calls::retry(store, number, now)).await?
    else {
        return Ok(false);
    };
    if !is_retried {
        return Err(Error::refused(format!("the stored call {id} has not failed, and runs at its time")));
    }
    // The dispatcher then counts the failed calls afresh.
    core.timetable.add(&holder, Position::FIRST);
    Ok(true)
}

/// False if there is no such call, which may just have run.
pub(crate) async fn delete(core: &Core, id: &str) -> Result<bool> {
    let remove =
        |store: &mut Store, number| Ok(stored_calls::remove(store, number)?.map(|failed| (number, failed)));
    let Some((holder, (number, was_failed))) = change(core, id, remove).await? else { return Ok(false) };
    core.timetable.count_failed(&holder, |failed| failed - i64::from(was_failed));
    // One that waits would notice only when it is woken.
    core.timetable
        .process_of(&holder, number)
        .filter(|call| call.procedure.get().is_some())
        .inspect(|call| call.stop(Error::stopped("an operator deleted it")));
    Ok(true)
}

pub(crate) fn unknown(id: &str) -> Error {
    Error::refused(format!("there is no stored call {} in this data folder; it may have run", quoted(id)))
}

/// Commits what `work` does with the number of a call, in the file that would keep it.
async fn change<T>(
    core: &Core,
    id: &str,
    work: impl FnOnce(&mut Store, i64) -> Result<Option<T>>,
) -> Result<Option<(Loc, T)>> {
    let Some((holder, number)) =
        stored_calls::parse_id(id).filter(|(holder, _)| core.timetable.knows(holder))
    else {
        return Ok(None);
    };
    core.folder.check_not_in_doubt(&holder)?;
    let locality = core.directory.get(&holder);
    let mut guard = LocalityGuard::lock(core, &locality).await;
    core.confirm_lease()?;
    let done = guard
        .committed(|store| if stored_calls::has_table(store)? { work(store, number) } else { Ok(None) })?;
    Ok(done.flatten().map(|done| (holder, done)))
}
