//! The keys, unique indexes and foreign keys that hold as rules of the language in every database.

use super::database::{self, Database};
use super::merged::{Table, Version, some_of};
use super::types::respellings;
use crate::datadir::introspect::ForeignKey;
use crate::error::Result;
use crate::infer::declaration;

/// Columns are positions among the declared ones.
#[derive(Default)]
pub(super) struct Rules {
    pub key: Vec<usize>,
    uniques: Vec<Vec<usize>>,
    /// In the order of the key of the table that they refer to.
    foreign: Vec<(Vec<usize>, usize)>,
}

impl Rules {
    /// `tables` has the name of each table.
    pub fn written(&self, columns: &[declaration::Column], tables: &[String]) -> Vec<String> {
        let list = |list: &[usize]| {
            list.iter().map(|at| columns[*at].name.word.as_str()).collect::<Vec<_>>().join(", ")
        };
        let key = (!self.key.is_empty()).then(|| format!("key({})", list(&self.key)));
        let uniques = self.uniques.iter().map(|unique| format!("unique({})", list(unique)));
        let foreign =
            self.foreign.iter().map(|(own, table)| format!("foreign({}) -> {}", list(own), tables[*table]));
        key.into_iter().chain(uniques).chain(foreign).collect()
    }
}

/// The rules of each of `tables`.
pub(super) fn rules(
    databases: &[Database<'_>],
    tables: &[Table<'_>],
    notes: &mut Vec<String>,
) -> Result<Vec<Rules>> {
    let mut rules: Vec<_> = tables.iter().map(|table| keys(table, notes)).collect();
    for (at, table) in tables.iter().enumerate() {
        let each = table.versions.iter().map(|version| {
            let usable = version.file.foreign_keys.iter().filter_map(|key| {
                let rule = foreign(table, version, key, tables, &rules);
                let what =
                    || format!("foreign key of `{}` ({})", table.name, version.file.names(&key.columns));
                rule.inspect_err(|cause| notes.push(format!("the {} is left out: {cause}", what()))).ok()
            });
            usable.collect()
        });
        let each: Vec<_> = each.collect();
        rules[at].foreign = shared(table, &each, "foreign key", |(columns, _)| columns, notes);
    }
    for database in databases {
        check_references(database, tables, &mut rules, notes)?;
    }
    Ok(rules)
}

fn keys(table: &Table<'_>, notes: &mut Vec<String>) -> Rules {
    let (mut keys, mut uniques) = (Vec::new(), Vec::new());
    for version in &table.versions {
        let key = declared(table, version, &version.key()).filter(|key| !key.is_empty());
        let mut own = Vec::from_iter(key.as_deref().map(sorted));
        for index in &version.file.uniques {
            let parts = index.columns.as_deref().unwrap_or_default();
            let columns: Vec<_> = parts.iter().map(|(column, _)| *column).collect();
            let what = if index.is_key {
                "primary key".to_owned()
            } else {
                format!("unique index `{}`", index.name)
            };
            let mut note = |text: &str| notes.push(format!("the {what} of `{}` {text}", table.name));
            let Some(columns) = declared(table, version, &columns).filter(|columns| !columns.is_empty())
            else {
                note(
                    "is no rule, as it is partial or not on declared columns; it still holds in an adopted file",
                );
                continue;
            };
            if let Some((_, other)) =
                parts.iter().find(|(_, collation)| !collation.eq_ignore_ascii_case("BINARY"))
            {
                note(&format!("compares by {other}, so an adopted file refuses more than its rule does"));
            }
            own.push(sorted(&columns));
        }
        keys.push(key);
        uniques.push(own);
        let recorded = version.scan.recorded.iter().flat_map(|recorded| &recorded.rules);
        let checks = recorded.filter(|rule| rule.0.starts_with("check"));
        for check in checks {
            notes.push(format!("`{}` is left out of `{}`, as it may need its net", check.0, table.name));
        }
    }
    let mut uniques = shared(table, &uniques, "key or unique index", |columns| columns, notes);
    let is_shared =
        keys.windows(2).all(|pair| pair[0].as_deref().map(sorted) == pair[1].as_deref().map(sorted));
    let key =
        keys.swap_remove(0).filter(|key| is_shared && key.iter().all(|at| !table.columns[*at].is_optional));
    let key = key.unwrap_or_default();
    uniques.retain(|unique| *unique != sorted(&key));
    Rules { key, uniques, foreign: Vec::new() }
}

fn sorted(columns: &[usize]) -> Vec<usize> {
    let mut columns = columns.to_vec();
    columns.sort_unstable();
    columns
}

/// Columns of a file among the declared ones, each once, unless one is not declared.
fn declared(table: &Table<'_>, version: &Version<'_>, columns: &[usize]) -> Option<Vec<usize>> {
    let mut positions = Vec::new();
    for column in columns {
        let at = table.position(&version.file.columns[*column].name)?;
        positions.extend((!positions.contains(&at)).then_some(at));
    }
    Some(positions)
}

/// Those of each version's rules that all of them have. The others are noted.
fn shared<R: Clone + PartialEq>(
    table: &Table<'_>,
    each: &[Vec<R>],
    what: &str,
    columns: impl Fn(&R) -> &Vec<usize>,
    notes: &mut Vec<String>,
) -> Vec<R> {
    let mut all: Vec<R> = Vec::new();
    for rule in each.iter().flatten() {
        all.extend((!all.contains(rule)).then(|| rule.clone()));
    }
    all.retain(|rule| {
        let lacking = table.versions.iter().zip(each).filter(|(_, own)| !own.contains(rule));
        let lacking: Vec<_> = lacking.map(|(version, _)| version.database).collect();
        if !lacking.is_empty() {
            let (name, columns, lacking) =
                (table.name, names(table, columns(rule)), some_of(lacking.iter().copied()));
            notes.push(format!("the {what} of `{name}` ({columns}) is left out: it is not in {lacking}"));
        }
        lacking.is_empty()
    });
    all
}

fn names(table: &Table<'_>, columns: &[usize]) -> String {
    columns.iter().map(|at| table.columns[*at].name).collect::<Vec<_>>().join(", ")
}

/// A foreign key as a rule, or why it is none.
fn foreign(
    table: &Table<'_>,
    version: &Version<'_>,
    key: &ForeignKey,
    tables: &[Table<'_>],
    rules: &[Rules],
) -> Result<(Vec<usize>, usize), String> {
    let at = tables.iter().position(|parent| parent.name.eq_ignore_ascii_case(&key.parent));
    let parent = at.and_then(|at| Some((at, &tables[at], tables[at].version_in(version.database)?)));
    let (at, parent, parent_version) =
        parent.ok_or_else(|| format!("there is no table `{}` to declare", key.parent))?;
    let target = key
        .target(&version.database.tables)
        .and_then(|(_, columns)| declared(parent, &parent_version, &columns));
    let target =
        target.filter(|target| sorted(target) == sorted(&rules[at].key) && target.len() == key.columns.len());
    let target = target.ok_or_else(|| format!("it does not name the key of `{}`", parent.name))?;
    let own = declared(table, version, &key.columns).filter(|own| own.len() == target.len());
    let own = own.ok_or("it repeats a column, or has one that is left out")?;
    let mut pairs: Vec<_> = own.into_iter().zip(target).collect();
    if pairs.iter().any(|(own, target)| table.columns[*own].types[0] != parent.columns[*target].types[0]) {
        return Err(format!("its types are not those of the key of `{}`", parent.name));
    }
    pairs.sort_by_key(|(_, target)| rules[at].key.iter().position(|column| column == target));
    Ok((pairs.into_iter().map(|(own, _)| own).collect(), at))
}

/// Leaves out each foreign key that the rows of a database break, as they may if it was never enforced.
fn check_references(
    database: &Database<'_>,
    tables: &[Table<'_>],
    rules: &mut [Rules],
    notes: &mut Vec<String>,
) -> Result<()> {
    let respellings = respellings(database, tables);
    let side = |table: usize, columns: &[usize]| {
        let version = tables[table].version_in(database)?;
        let columns = columns.iter().map(|at| version.file.position(tables[table].columns[*at].name));
        Some((&respellings[version.scan.table], columns.collect::<Option<Vec<_>>>()?))
    };
    let broken = database::read(database.path, |connection| {
        let mut broken = Vec::new();
        for (at, rule) in
            rules.iter().enumerate().flat_map(|(at, own)| own.foreign.iter().map(move |rule| (at, rule)))
        {
            if let Some(((child, columns), (parent, key))) =
                side(at, &rule.0).zip(side(rule.1, &rules[rule.1].key))
            {
                let orphans = child.orphans(connection, &columns, (parent, &key), true)?;
                broken.extend((orphans > 0).then(|| (at, rule.clone(), orphans)));
            }
        }
        Ok(broken)
    })?;
    for (at, rule, orphans) in broken {
        rules[at].foreign.retain(|other| *other != rule);
        notes.push(format!(
            "the foreign key of `{}` ({}) is left out: in {}, no row of `{}` matches {orphans} of its rows",
            tables[at].name,
            names(&tables[at], &rule.0),
            some_of([database]),
            tables[rule.1].name
        ));
    }
    Ok(())
}
