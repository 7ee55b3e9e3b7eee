//! Chooses each column's type.

use rusqlite::Connection;
use rusqlite::types::Type as Storage;

use super::database::{self, Database};
use super::merged::{Column, Table, Version, difference, some_of};
use super::profile::{PLAIN, Profile};
use crate::datadir::adopt::respell::Respelling;
use crate::error::Result;
use crate::value::{Base, Type};

/// With more places, the 15 digits of a stored Decimal leave less than a billion.
const ROOMY_PLACES: u8 = 6;

/// The column `name`, with every type that its values fit.
pub(super) fn column<'d>(table: &Table<'d>, name: &'d str, notes: &mut Vec<String>) -> Column<'d> {
    let present: Vec<_> =
        table.versions.iter().filter_map(|version| Some((version, version.column(name)?))).collect();
    let profiles: Vec<_> = present.iter().map(|(_, (_, profile))| *profile).collect();
    let is_required = |version: &Version<'_>, at: usize| {
        let is_recorded_so =
            version.scan.record_of(name).map(|(schema, at)| !schema.columns[at].1.is_optional());
        is_recorded_so
            .unwrap_or_else(|| version.file.columns[at].is_not_null || version.file.key.contains(&at))
    };
    let is_meant_so = present.len() == table.versions.len()
        && present.iter().all(|(version, (at, _))| is_required(version, *at));
    let is_optional = !is_meant_so || profiles.iter().any(|profile| profile.has(Storage::Null));
    let mut types = candidates(&profiles);
    types.retain(|ty| !is_optional || ty.scalar().is_some());
    let chosen = types[0];

    let mut note = |text: String| notes.push(table.note(name, text));
    let declarations = table.versions.iter().map(|version| {
        let written = version.column(name).map_or("missing".to_owned(), |(at, _)| {
            let ty = version.file.columns[at].declared_type.to_ascii_uppercase();
            let ty = if ty.is_empty() { "untyped" } else { &ty };
            format!("{ty}{}", if is_required(version, at) { " NOT NULL" } else { "" })
        });
        (written, version.database)
    });
    difference(declarations).into_iter().for_each(|text| note(format!("differs: {text}")));
    if is_meant_so && is_optional {
        note("is optional: it holds NULL, though it should not".to_owned());
    }
    let mismatch = present.iter().find_map(|(version, (_, profile))| {
        let expected = *profile
            .suggested
            .first()
            .filter(|_| !profile.suggested[..profile.expected].contains(&chosen))?;
        let place = if table.versions.len() > 1 {
            format!(" in {}", some_of([version.database]))
        } else {
            String::new()
        };
        let expected = if profile.expected > 1 { "a Decimal".to_owned() } else { expected.to_string() };
        Some(format!("is {chosen}, not {expected}: {}{place}", profile.mismatch.as_ref()?))
    });
    let is_empty = profiles.iter().all(|profile| profile.is_empty());
    match (mismatch, chosen.base()) {
        (Some(mismatch), _) => note(mismatch),
        _ if is_empty && profiles.iter().all(|profile| profile.expected != 1) => {
            note(format!("is {chosen} by a guess: it has no values, and its type in SQL does not tell"));
        }
        (_, Base::String | Base::Bytes)
            if profiles.iter().any(|profile| profile.needs_respelling(chosen)) =>
        {
            note(format!("is {chosen}: it mixes storage classes, and `adopt` converts the others"));
        }
        (_, Base::Decimal(places)) if places > ROOMY_PLACES => {
            note(format!("is {chosen}, which leaves little room: a stored Decimal has at most 15 digits"));
        }
        _ => {}
    }
    Column { name, types, is_optional }
}

/// The best first. Bytes is always among them.
fn candidates(profiles: &[&Profile]) -> Vec<Type> {
    let has = |class| profiles.iter().any(|profile| profile.has(class));
    let is_empty = profiles.iter().all(|profile| profile.is_empty());
    // Of several databases, the one that declares the most places has room for the others.
    let places = |ty: &Type| if let Base::Decimal(places) = ty.base() { places } else { 0 };
    let widest = profiles.iter().filter_map(|profile| profile.suggested.first().copied()).max_by_key(places);
    let suggested = profiles.iter().flat_map(|profile| profile.suggested.iter().copied());
    let suggested = widest.filter(|ty| places(ty) > 0).into_iter().chain(suggested);
    // Anything can be made Bytes, so BLOB is believed only of a column that has a blob, or nothing.
    let suggested = suggested.filter(|ty| ty.base() != Base::Bytes || is_empty || has(Storage::Blob));
    let by_class = if is_empty {
        Some(Base::String)
    } else {
        (has(Storage::Blob) && !has(Storage::Text)).then_some(Base::Bytes)
    };
    let mut types = Vec::new();
    for ty in suggested.chain(by_class.into_iter().chain(PLAIN).map(Type::One)) {
        if !types.contains(&ty) && profiles.iter().all(|profile| profile.fits(ty)) {
            types.push(ty);
        }
    }
    types
}

/// A table and its column whose first type must go, as positions among the declared ones, and why.
type Conflict = ((usize, usize), String);

/// Passes over each type whose respelled values would break a constraint of a file.
pub(super) fn avoid_conflicts(
    databases: &[Database<'_>],
    tables: &mut [Table<'_>],
    notes: &mut Vec<String>,
) -> Result<()> {
    let mut is_settled = false;
    while !std::mem::replace(&mut is_settled, true) {
        for database in databases {
            while let Some(((table, column), cause)) = find_conflict(database, tables)? {
                let table = &mut tables[table];
                let ty = table.columns[column].types.remove(0);
                let Column { name, types, .. } = &table.columns[column];
                let verdict = if types.is_empty() {
                    format!("is left out: as {ty},")
                } else {
                    format!("is not {ty}: as that,")
                };
                notes.push(table.note(name, format_args!("{verdict} {cause} in {}", some_of([database]))));
                is_settled = false;
            }
        }
    }
    Ok(())
}

fn find_conflict(database: &Database<'_>, tables: &[Table<'_>]) -> Result<Option<Conflict>> {
    let respellings = respellings(database, tables);
    if respellings.iter().all(|respelling| respelling.types.is_empty()) {
        return Ok(None);
    }
    database::read(database.path, |connection| {
        for respelling in &respellings {
            if let Some(conflict) = respelling.conflict(connection)? {
                let cause = format!("the value of {} {}", conflict.row, conflict.problem);
                return Ok(declared(tables, respelling, conflict.column).map(|column| (column, cause)));
            }
        }
        for child in &respellings {
            for key in &child.table.foreign_keys {
                let Some((parent, targets)) = key.target(&database.tables) else { continue };
                let parent = &respellings[parent];
                if let Some(column) =
                    broken_reference(connection, tables, (child, &key.columns), (parent, &targets))?
                {
                    let (child, parent) = (&child.table.name, &parent.table.name);
                    return Ok(Some((
                        column,
                        format!("rows of `{child}` could lose their rows of `{parent}`"),
                    )));
                }
            }
        }
        Ok(None)
    })
}

/// Where a file's column is among the declared ones, unless it is left out.
fn declared(tables: &[Table<'_>], side: &Respelling<'_>, column: usize) -> Option<(usize, usize)> {
    let table = tables.iter().position(|table| table.name.eq_ignore_ascii_case(&side.table.name))?;
    let column = tables[table].position(&side.table.columns[column].name)?;
    (!tables[table].columns[column].types.is_empty()).then_some((table, column))
}

/// The column to blame, if respelling would part rows from those that they refer to.
fn broken_reference(
    connection: &Connection,
    tables: &[Table<'_>],
    (child, columns): (&Respelling<'_>, &[usize]),
    (parent, targets): (&Respelling<'_>, &[usize]),
) -> rusqlite::Result<Option<(usize, usize)>> {
    let pairs = columns.iter().zip(targets).flat_map(|(column, target)| {
        let (child, parent) = ((child, *column), (parent, *target));
        [(parent, child), (child, parent)]
    });
    // Each respelled column, with its partner.
    let changed: Vec<_> = pairs
        .filter(|((side, column), _)| side.types.contains_key(column))
        .filter_map(|(one, other)| {
            Some((declared(tables, one.0, one.1)?, declared(tables, other.0, other.1)))
        })
        .collect();
    // `adopt` would respell a partner that is left out too, and it was left out because it cannot be.
    if let Some((column, _)) = changed.iter().find(|(_, partner)| partner.is_none()) {
        return Ok(Some(*column));
    }
    let Some(&(column, Some(partner))) = changed.first() else { return Ok(None) };
    let orphans = |child: &Respelling<'_>, parent: &Respelling<'_>| {
        child.orphans(connection, columns, (parent, targets), false)
    };
    if orphans(child, parent)? <= orphans(&Respelling::none(child.table), &Respelling::none(parent.table))? {
        return Ok(None);
    }
    // Lead the two towards a type that both can have.
    let types = |(table, column): (usize, usize)| &tables[table].columns[column].types;
    let can_share = |one, other| types(other).contains(&types(one)[0]);
    Ok(Some(if can_share(column, partner) && !can_share(partner, column) { partner } else { column }))
}

/// For each table of a database, what `adopt` would respell with the types as they are.
pub(super) fn respellings<'d>(database: &'d Database<'_>, tables: &[Table<'_>]) -> Vec<Respelling<'d>> {
    let mut respellings: Vec<_> = database.tables.iter().map(Respelling::none).collect();
    for (table, version) in tables.iter().filter_map(|table| Some((table, table.version_in(database)?))) {
        let respelled = table.columns.iter().filter_map(|column| {
            let ((at, profile), ty) = (version.column(column.name)?, *column.types.first()?);
            profile.needs_respelling(ty).then_some((at, ty))
        });
        respellings[version.scan.table].types = respelled.collect();
    }
    respellings
}
