//! A read that is made before its process asks for it.
//!
//! Invariant: its result is used only if no database that it read has been written
//! since. It is then what the read would give at that moment, so nothing can tell.

use std::sync::Arc;

use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use crate::engine::action::join::size;
use crate::engine::action::join_inputs::JoinInputs;
use crate::engine::action::{At, Join};
use crate::engine::locality::{Core, LocalityGuard};
use crate::engine::process::Dependencies;
use crate::error::Result;
use crate::spec::{Action, Work};
use crate::store::connection::write_version::WriteVersion;
use crate::store::{Sink, Store};
use crate::value::{Encode, Loc, Reader, Stored};

/// The sizes that a loop's earlier joins found. To ask again would mean waiting for another round's join.
pub(crate) type Sizes = Mutex<FxHashMap<Loc, i64>>;

#[derive(Default)]
pub(crate) struct Prefetched {
    pub rows: Vec<Vec<Stored>>,
    /// Those that the process takes on if it uses them.
    pub dependencies: Dependencies,
    write_versions: Vec<WriteVersion>,
}

impl Prefetched {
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
            seen.visit(core, &places[0], tables.iter().copied(), |store| store.query(sql, arguments, sink))
                .await?;
        } else {
            let held: Vec<_> = places.iter().map(At::Held).collect();
            let join = Join::new(action, &held, arguments, |at| match at {
                At::Held(name) => name.clone(),
                _ => unreachable!("each place was given by name"),
            });
            let mut sizes = Vec::new();
            for (holder, name) in join.localities.iter().enumerate() {
                if !known.lock().contains_key(name) {
                    let measure = |store: &Store| size(store, join.tables_at(holder));
                    let rows = seen.visit(core, name, join.tables_at(holder), measure).await?;
                    known.lock().insert(name.clone(), rows);
                }
                sizes.push(known.lock()[name]);
            }
            let mut inputs = JoinInputs::new(&join, sizes);
            while let Some(holder) = inputs.next_holder() {
                seen.visit(core, &join.localities[holder], join.tables_at(holder), |mut store| {
                    inputs.visit(&mut store, sink)
                })
                .await?;
            }
        }
        Some(Self { rows, ..seen })
    }

    pub fn is_current(&self) -> bool {
        self.write_versions.iter().all(WriteVersion::is_current)
    }

    pub fn cells(&self) -> usize {
        self.rows.len() * self.rows.first().map_or(0, Vec::len)
    }

    async fn visit<T>(
        &mut self,
        core: &Arc<Core>,
        at: &Loc,
        mut tables: impl Iterator<Item = usize>,
        read: impl FnOnce(&Store) -> Result<T>,
    ) -> Option<T> {
        let locality = core.directory.get(at);
        let mut guard = LocalityGuard::lock(core, &locality).await;
        core.check_open().ok()?;
        let read = guard.in_batch(&self.dependencies, |store| {
            let Some(store) = store.filter(|store| tables.all(|table| store.has(table))) else {
                return Ok(None);
            };
            self.write_versions.push(store.write_version());
            read(store).map(Some)
        });
        read.ok()?
    }
}
