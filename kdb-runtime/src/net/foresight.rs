//! A read that is made before its process asks for it.
//!
//! Invariant: its result is used only if no database that it read has been written
//! since. It is then what the read would give at that moment, so nothing can tell.

use std::sync::Arc;

use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::Core;
use super::action::At;
use super::debt::Debt;
use super::gathering::{self, Gathering};
use super::join::Join;
use super::locality::Locality;
use crate::error::Result;
use crate::spec::{Action, Work};
use crate::store::edition::Edition;
use crate::store::{Sink, Store};
use crate::value::{Encode, Loc, Reader, Stored};

/// The sizes that a loop's earlier joins found. To ask again would mean waiting for another round's join.
pub(super) type Sizes = Mutex<FxHashMap<Loc, i64>>;

#[derive(Default)]
pub(super) struct Foreseen {
    pub rows: Vec<Vec<Stored>>,
    /// What the process will owe for having seen them.
    pub debts: Vec<Debt>,
    editions: Vec<Edition>,
}

impl Foreseen {
    /// `None` if the read would wait or fault, or needs another node. The process then finds that out itself.
    pub async fn read(
        core: &Arc<Core>,
        action: &'static Action,
        places: &[Loc],
        arguments: &dyn Encode,
        known: &Sizes,
    ) -> Option<Self> {
        let (mut seen, mut rows) = (Self::default(), Vec::new());
        let sink: Sink<'_> = &mut |row: &mut Reader<'_>| row.rest().map(|row| rows.push(row));
        if let Work::Query { tables, sql } = action.work {
            let locality = core.directory.get(&places[0]);
            seen.visit(core, &locality, tables, |store| store.query(sql, arguments, sink)).await?;
        } else {
            let held: Vec<_> = places.iter().map(At::Held).collect();
            let join = Join::new(action, &held, arguments);
            let (localities, located) = join.locate(|source| core.directory.get(&places[source]));
            let tables = |holder| -> Vec<_> {
                located.iter().filter(|at| at.holder == holder).map(|at| at.table).collect()
            };
            let mut sizes = Vec::new();
            for (holder, locality) in localities.iter().enumerate() {
                if !known.lock().contains_key(&locality.name) {
                    let measure = |store: &Store| gathering::size(&located, holder, store);
                    let size = seen.visit(core, locality, &tables(holder), measure).await?;
                    known.lock().insert(locality.name.clone(), size);
                }
                sizes.push(known.lock()[&locality.name]);
            }
            let mut gathering = Gathering::new(&join, &located, sizes);
            while let Some(holder) = gathering.next_holder() {
                seen.visit(core, &localities[holder], &tables(holder), |store| gathering.visit(store, sink))
                    .await?;
            }
        }
        Some(Self { rows, ..seen })
    }

    pub fn is_current(&self) -> bool {
        self.editions.iter().all(Edition::is_current)
    }

    pub fn cells(&self) -> usize {
        self.rows.len() * self.rows.first().map_or(0, Vec::len)
    }

    async fn visit<T>(
        &mut self,
        core: &Arc<Core>,
        locality: &Arc<Locality>,
        tables: &[usize],
        read: impl FnOnce(&Store) -> Result<T>,
    ) -> Option<T> {
        let mut room = locality.gate.lock().await;
        core.check_open().ok()?;
        let store = locality.store(&mut room, core).ok()??;
        if !tables.iter().all(|table| store.has(*table)) {
            return None;
        }
        self.editions.push(store.edition());
        let result = read(store);
        locality.after_step(&mut room, core, result.as_ref().err()).ok()?;
        locality.charge(&room, &mut self.debts);
        result.ok()
    }
}
