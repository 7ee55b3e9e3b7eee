//! Brings a data folder to the specification's schemas.
//!
//! Invariant: each file changes in one transaction, and only a table whose stored
//! schema differs is touched. So the schemas themselves record how far a
//! migration got: other commands refuse the rest, and a second run does just that.

mod check;
pub(super) mod mapping;
mod plan;
mod request;
mod rewrite;
#[cfg(test)]
mod tests;

use std::path::Path;

pub use plan::MigrationPlan;
pub(super) use request::Flag;
pub use request::Migration;

use super::difference::{Difference, Differences};
use super::folder::Folder;
use super::{Durability, Settings, Store};
use crate::error::{Error, Result};
use crate::spec::Spec;
use crate::value::Loc;
use plan::Rewrite;

/// Checks the whole folder, and then changes it unless this is a dry run.
/// `on_progress` hears how many of how many files have changed.
pub(crate) fn migrate(
    spec: &'static Spec,
    path: &Path,
    migration: &Migration,
    durability: Durability,
    on_progress: &dyn Fn(usize, usize),
) -> Result<MigrationPlan> {
    let settings = Settings { spec, durability: Some(durability), stopping: Default::default() };
    let folder =
        if migration.is_dry_run { Folder::existing(path, settings)? } else { Folder::lock(path, settings)? };
    let mut survey = Survey::of(&folder)?;
    survey.settle(&folder, migration)?;
    if !migration.is_dry_run {
        for (done, name) in survey.changing.iter().enumerate() {
            on_progress(done, survey.changing.len());
            change(&folder, name, &survey.plan.rewrites).map_err(|error| {
                let advice =
                    "No row is lost. Once that is put right, the same command finishes the migration.";
                Error::new(error.kind(), format!("{error}\n{advice}"))
            })?;
        }
        folder.prepare()?;
    }
    Ok(survey.plan)
}

/// All that is known about a folder before it changes.
struct Survey {
    plan: MigrationPlan,
    differences: Differences,
    /// The localities that exist once the folder is prepared.
    localities: Vec<Loc>,
    /// Those with a table that differs.
    changing: Vec<Loc>,
    /// For each table of the specification, whether some locality has it as it should be.
    is_current: Vec<bool>,
}

impl Survey {
    fn of(folder: &Folder) -> Result<Self> {
        let (spec, stored) = (folder.settings.spec, folder.localities()?);
        let new_localities: Vec<_> =
            folder.missing(&stored)?.iter().map(|new| Loc::written(new.name)).collect();
        let mut survey = Self {
            localities: [&stored[..], &new_localities].concat(),
            plan: MigrationPlan { new_localities, ..MigrationPlan::default() },
            differences: Differences::new(spec),
            changing: Vec::new(),
            is_current: vec![false; spec.tables.len()],
        };
        stored.iter().try_for_each(|name| survey.visit(folder, name))?;
        Ok(survey)
    }

    fn visit(&mut self, folder: &Folder, name: &Loc) -> Result<()> {
        let (spec, store) = (folder.settings.spec, folder.open(name)?);
        let mut differs = false;
        for schema in store.schemas()? {
            match schema.declared_in(spec) {
                None => self.plan.kept_tables.entry(schema.name).or_default().push(name.clone()),
                Some(_) if self.differences.note(name, std::slice::from_ref(&schema)) => differs = true,
                Some(table) => self.is_current[table] = true,
            }
        }
        for (table, _) in folder.tables_due(name, &store)?.into_iter().filter(|(table, _)| !store.has(*table))
        {
            self.plan.new_tables.entry(spec.tables[table].name.to_owned()).or_default().push(name.clone());
        }
        self.changing.extend(differs.then(|| name.clone()));
        Ok(())
    }

    /// Plans each difference, or refuses the migration.
    fn settle(&mut self, folder: &Folder, migration: &Migration) -> Result<()> {
        let (spec, flags) = (folder.settings.spec, &migration.flags);
        migration.check(spec, &self.localities)?;
        flags.iter().try_for_each(|flag| self.check_applies(spec, flag, flags))?;
        let mut open = Vec::new();
        for Difference { table, stored, wanted, localities } in &self.differences.found {
            match mapping::between(stored, wanted, flags) {
                Ok(origins) => self.plan.rewrites.push(Rewrite {
                    table: *table,
                    stored: stored.clone(),
                    wanted: wanted.clone(),
                    origins,
                    localities: localities.clone(),
                }),
                Err(gaps) => open.extend(gaps.describe(stored, wanted)),
            }
        }
        if !open.is_empty() {
            let headline = format!("the migration needs flags, and has changed nothing: {}", open.join("; "));
            return Err(self.differences.refusal(headline, folder.path(), flags));
        }
        let spent = flags.iter().filter(|flag| !self.plan.rewrites.iter().any(|rewrite| rewrite.uses(flag)));
        self.plan.spent_flags = spent.cloned().collect();
        self.changing.iter().try_for_each(|name| {
            let store = folder.open(name)?;
            store.check_fit_to_change()?;
            let rewrites = rewrites_at(&store, &self.plan.rewrites)?;
            rewrites.iter().try_for_each(|rewrite| store.method(rewrite).map(drop))?;
            store.check_rows(&rewrites, &folder.tables_due(name, &store)?)
        })
    }

    /// Refuses a flag that does not fit the stored columns, unless an earlier run may have used it up.
    fn check_applies(&self, spec: &Spec, flag: &Flag, flags: &[Flag]) -> Result<()> {
        let table = spec.table_named(&flag.table);
        let mut versions = self.differences.found.iter().filter(|found| Some(found.table) == table);
        let is_unknown = flag.is_about_stored()
            && table.is_some_and(|table| !self.is_current[table])
            && versions.clone().all(|found| found.stored.position(&flag.column).is_none());
        let problem = versions.find_map(|Difference { stored, wanted, .. }| {
            let unknown = is_unknown.then(|| format!("the stored table {stored} has no such column"));
            unknown.or_else(|| mapping::obstacle(stored, wanted, flag, flags))
        });
        problem.map_or(Ok(()), |problem| Err(Error::refused(problem).within(flag)))
    }
}

fn rewrites_at<'r>(store: &Store, rewrites: &'r [Rewrite]) -> Result<Vec<&'r Rewrite>> {
    let tables = store.schemas()?;
    Ok(rewrites.iter().filter(|rewrite| tables.contains(&rewrite.stored)).collect())
}

/// Changes one file, wholly or not at all.
fn change(folder: &Folder, name: &Loc, rewrites: &[Rewrite]) -> Result<()> {
    let mut store = folder.open(name)?;
    // Otherwise dropping the old copy of a table would run the `ON DELETE CASCADE` of those that refer to it.
    store.enforce_own_keys(false)?;
    store.transaction(|store| {
        rewrites_at(store, rewrites)?.into_iter().try_for_each(|rewrite| store.rewrite(rewrite))?;
        folder.complete(name, store)
    })
}
