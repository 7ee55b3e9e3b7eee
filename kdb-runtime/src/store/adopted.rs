//! Makes a copy of someone's database a locality.

use std::path::Path;
use std::sync::atomic::Ordering;

use rusqlite::OpenFlags;

use super::schema::{Schema, identifier};
use super::{Settings, Store};
use crate::error::{Error, Result};
use crate::spec::Rule;

impl Store {
    /// Takes each of the specification's tables that the file has, creates those of `create` that it lacks,
    /// and refuses rows that break a rule. The tables have row ids, and their values have the declared types.
    ///
    /// The file is left closed and not synced. After an error it is fit only to be deleted.
    pub fn make_locality(
        path: &Path,
        settings: &Settings,
        create: &[usize],
        model: Option<&str>,
    ) -> Result<()> {
        Self::build(path, OpenFlags::empty(), settings, |store| {
            // No other step shares this transaction, so a write may be interrupted too.
            store.is_querying.store(true, Ordering::Relaxed);
            let counters = store.counters()?;
            store.drop_earlier_catalogue()?;
            // Pages that the open transaction has freed would be journalled, in memory, when they are used again.
            store.execute("COMMIT", &())?;
            store.begin()?;
            store.start_catalogue()?;
            store.mark_adopted()?;
            model.map(|model| store.set_model(model)).transpose()?;
            for (table, declared) in settings.spec.tables.iter().enumerate() {
                if store.has_sql_table(declared.sql_name)? {
                    let greatest = greatest_of(&counters, declared.sql_name);
                    store.record(&Schema::of(settings.spec, table), greatest)?;
                    store.present[table] = true;
                } else if create.contains(&table) {
                    store.create_table(table)?;
                } else {
                    continue;
                }
                store.mark_given(table)?;
            }
            store.enforce_rules()?;
            store.is_querying.store(false, Ordering::Relaxed);
            Ok(())
        })
    }

    /// Records that the file has tables whose definitions are not the runtime's.
    pub(super) fn mark_adopted(&self) -> Result<()> {
        self.raise_format()?;
        self.execute("INSERT OR IGNORE INTO _kdb_facts VALUES ('adopted', '1')", &()).map(drop)
    }

    /// The greatest key that `AUTOINCREMENT` or `auto` remembers for a table, or 0.
    pub(super) fn greatest_counted(&self, sql_name: &str) -> Result<i64> {
        Ok(greatest_of(&self.counters()?, sql_name))
    }

    pub fn is_adopted(&self) -> Result<bool> {
        Ok(self.format.get() > 1 && self.number("adopted")? != 0)
    }

    /// The greatest keys that tables have had, by `AUTOINCREMENT` or by `auto`.
    fn counters(&self) -> Result<Vec<(String, i64)>> {
        let mut counters = Vec::new();
        for (table, column) in [("sqlite_sequence", "seq"), ("_kdb_auto", "greatest")] {
            if self.has_sql_table(table)? {
                let sql = format!(
                    "SELECT name, {column} FROM {table} WHERE typeof(name) = 'text' AND typeof({column}) = 'integer'"
                );
                counters.extend(self.rows::<(String, i64)>(&sql, &())?);
            }
        }
        Ok(counters)
    }

    /// The source may have been a locality itself.
    fn drop_earlier_catalogue(&self) -> Result<()> {
        let sql = "SELECT type, name FROM sqlite_schema WHERE substr(name, 1, 5) = '_kdb_'";
        let objects: Vec<(String, String)> = self.rows(sql, &())?;
        objects
            .iter()
            .try_for_each(|(kind, name)| self.script(&format!("DROP {kind} IF EXISTS {}", identifier(name))))
    }

    fn enforce_rules(&self) -> Result<()> {
        let refuse_first = |is_due: fn(usize, &Rule) -> bool| {
            let violation = self.first_violation(&self.stored_rows(), is_due)?;
            violation.map_or(Ok(()), |violation| Err(Error::refused(violation.of_stored_row(self.spec))))
        };
        // Building a unique index tests its rule, so the rows that clash are looked for only if that fails.
        match self.update_indexes() {
            Ok(()) => refuse_first(|_, rule| matches!(rule, Rule::Foreign { .. } | Rule::Check { .. })),
            Err(clash) if clash.failure().is_some() => {
                refuse_first(|_, rule| matches!(rule, Rule::Key(_) | Rule::Unique(_))).and(Err(clash))
            }
            Err(error) => Err(error),
        }
    }
}

fn greatest_of(counters: &[(String, i64)], sql_name: &str) -> i64 {
    let own = counters.iter().filter(|(name, _)| name.eq_ignore_ascii_case(sql_name));
    own.map(|(_, greatest)| *greatest).max().unwrap_or(0)
}
