//! Reads every file's schema, and finds out which stored table is which of the program's.
//!
//! Files with the same schema form a group, which is planned once.

use std::sync::Arc;

use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use crate::datadir::diff::{Flag, Pair};
use crate::datadir::folder::Folder;
use crate::datadir::parallel;
use crate::error::{Error, Result};
use crate::spec::{Schema, Spec};
use crate::store::catalogue::{facts, tables};
use crate::store::{Store, stored_calls};
use crate::value::Loc;

/// What the user's flags say of whole tables.
pub(super) struct Intent<'i> {
    /// Each old name with the position of its table.
    pub renames: Vec<(&'i str, usize)>,
    /// The tables whose columns may be swapped though their schema stays.
    pub swapped: Vec<usize>,
    /// The id that a file has if an earlier run of this migration has changed it.
    pub id: &'i str,
}

/// A file's tables, beside the program's.
#[derive(Default)]
pub(crate) struct Layout {
    /// Whether an earlier run has changed it, so that no flag applies.
    pub is_done: bool,
    pub pairs: Vec<Pair>,
    /// Those that the program does not name.
    pub unnamed: Vec<Schema>,
    /// Those that have the name which another is to get.
    pub replaced: Vec<(Schema, &'static str)>,
    pub given: Option<Vec<String>>,
    /// The tables that it has never been given, with their rows.
    pub due: Vec<(usize, &'static str)>,
    /// Whether any command that writes would change it.
    pub is_outdated: bool,
    pub has_stored_calls: bool,
}

pub(crate) struct Group {
    pub layout: Arc<Layout>,
    pub localities: Vec<Loc>,
}

/// The groups, in the order of their first localities. A file that may change is also checked for damage.
pub(super) fn groups(folder: &Folder, localities: &[Loc], intent: &Intent<'_>) -> Result<Vec<Group>> {
    let known = Mutex::new(FxHashMap::<_, Arc<Layout>>::default());
    let layouts = parallel::map(localities, |name| {
        let mut store = folder.open_briefly(name)?;
        let declared = folder.declared(name.as_str()).map(|declared| declared.name);
        let key = (declared, store.has_log()?, schema_key(&store)?);
        let found = known.lock().get(&key).cloned();
        let layout = match found {
            Some(layout) => layout,
            None => {
                store.reload_catalogue()?;
                let layout = Layout::of(folder, name, &store, intent)?;
                Arc::clone(known.lock().entry(key).or_insert(layout.into()))
            }
        };
        let is_swapped = |pair: &Pair| !layout.is_done && intent.swapped.contains(&pair.table);
        if layout.pairs.iter().any(|pair| pair.stored != pair.wanted || is_swapped(pair)) {
            store.check_fit_to_change()?;
        }
        Ok(layout)
    })?;
    let (mut groups, mut positions) = (Vec::new(), FxHashMap::default());
    for (name, layout) in localities.iter().zip(layouts) {
        let position = *positions.entry(Arc::as_ptr(&layout)).or_insert_with(|| {
            groups.push(Group { layout, localities: Vec::new() });
            groups.len() - 1
        });
        groups[position].localities.push(name.clone());
    }
    Ok(groups)
}

impl<'i> Intent<'i> {
    pub fn renames_in(spec: &Spec, flags: &'i [Flag]) -> Vec<(&'i str, usize)> {
        let renames = flags.iter().filter_map(Flag::renamed_table);
        renames.filter_map(|(old, new)| Some((old, spec.table_named(new)?))).collect()
    }
}

impl Layout {
    fn of(folder: &Folder, name: &Loc, store: &Store, intent: &Intent<'_>) -> Result<Self> {
        let spec = store.spec;
        let is_done = facts::last_migration(store)?.is_some_and(|id| id == intent.id);
        let renamed = |name: &str| {
            let mut renames = intent.renames.iter().filter(|_| !is_done);
            renames.find(|(old, _)| old.eq_ignore_ascii_case(name)).map(|(_, table)| *table)
        };
        let initial = folder.initial_tables(name, store)?;
        let mut layout =
            Self { is_done, has_stored_calls: stored_calls::has_table(store)?, ..Self::default() };
        let schemas = store.schemas()?;
        for stored in &schemas {
            let Some(table) = renamed(&stored.name).or_else(|| stored.declared_in(spec)) else {
                layout.unnamed.push(stored.clone());
                continue;
            };
            if renamed(&stored.name).is_none()
                && schemas.iter().any(|other| renamed(&other.name) == Some(table))
            {
                let rows =
                    initial.iter().find(|(other, _)| *other == table && Schema::of(spec, table) == *stored);
                layout.replaced.push((stored.clone(), rows.map_or("[]", |(_, rows)| rows)));
            } else if let Some(rival) = layout.pairs.iter().find(|pair| pair.table == table) {
                let problem = format!(
                    "{} and {} could both be this program's {}, one by its name and one by its name in SQL; \
                     say which with `--rename-table`",
                    rival.stored.name, stored.name, spec.tables[table].name
                );
                return Err(Error::refused(problem).within(format_args!("at `{name}`")));
            } else {
                layout.pairs.push(Pair::new(store, stored.clone(), table)?);
            }
        }
        let before = tables::given(store)?;
        let new_name = |name: &String| renamed(name).map_or(name.clone(), |at| spec.tables[at].name.into());
        let mut given: Vec<_> = before.iter().map(new_name).collect();
        given.sort();
        let is_new =
            |table: usize| !given.iter().any(|name| name.eq_ignore_ascii_case(spec.tables[table].name));
        layout.due = initial.into_iter().filter(|(table, _)| is_new(*table)).collect();
        layout.given = before.iter().any(|name| !given.contains(name)).then_some(given);
        let is_current = layout.pairs.iter().all(|pair| pair.stored == pair.wanted);
        layout.is_outdated = !is_current || folder.is_outdated(name, store)?;
        Ok(layout)
    }
}

/// All that a [`Layout`] and the plan for it depend on.
fn schema_key(store: &Store) -> Result<Vec<String>> {
    let sql = "SELECT sql FROM sqlite_schema WHERE sql IS NOT NULL
               UNION ALL SELECT name || ' ' || columns FROM _kdb_tables
               UNION ALL SELECT name FROM _kdb_given
               UNION ALL SELECT name || '=' || value FROM _kdb_facts WHERE name IN ('like', 'adopted', 'migration')";
    store.rows(sql, &())
}
