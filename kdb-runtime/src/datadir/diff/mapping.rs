//! Decides where each column of a changed table gets its values.

use super::cast::{Cast, widens};
use super::flag::{Flag, Treatment, stored_treatment, treatments};
use crate::error::Result;
use crate::spec::{DefaultValue, Schema, Spec};
use crate::store::Store;
use crate::value::{Base, Loc, Type, Value};

/// A stored table, and the one of the program that it is to be.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Pair {
    /// The position of `wanted` in the specification.
    pub table: usize,
    pub stored: Schema,
    /// The columns that SQLite has beside those of `stored`, and that `wanted` declares.
    pub undeclared: Vec<String>,
    pub wanted: Schema,
}

/// Where a column of the program's table gets its values.
#[derive(Clone, Debug)]
pub(crate) enum Origin {
    Kept(Kept),
    Default(Value),
    /// The time at which the migration began.
    Now,
    /// A new one in each row.
    Uuid,
    /// The rows are numbered from 1.
    Auto,
}

/// A column that the file has.
#[derive(Clone, Debug)]
pub(crate) struct Kept {
    /// Its position in the stored schema, if it was declared.
    pub column: Option<usize>,
    pub sql_name: String,
    /// `None` if its type stays.
    pub cast: Option<Cast>,
}

impl Origin {
    pub fn kept(&self) -> Option<&Kept> {
        if let Self::Kept(kept) = self { Some(kept) } else { None }
    }
}

/// What the flags leave open, as positions.
#[derive(Default)]
pub(crate) struct Gaps {
    /// Stored columns that have nowhere to go, each with the column that it would go to if its type fitted.
    lost: Vec<(usize, Option<usize>)>,
    /// The program's columns that have no values.
    empty: Vec<usize>,
    /// Those that take their declared default, but may be a lost column under a new name.
    defaulted: Vec<usize>,
}

impl Pair {
    pub fn new(store: &Store, stored: Schema, table: usize) -> Result<Self> {
        let wanted = Schema::of(store.spec, table);
        let mut undeclared =
            if wanted == stored { Vec::new() } else { store.column_names(&stored.sql_name)? };
        undeclared.retain(|name| wanted.has_sql_column(name) && !stored.has_sql_column(name));
        Ok(Self { table, stored, undeclared, wanted })
    }

    fn is_converted(&self, flags: &[Flag], column: usize) -> bool {
        let name = &self.wanted.columns[column].0;
        treatments(flags, &self.wanted.name, name).any(|treatment| *treatment == Treatment::Convert)
    }

    fn given_value(&self, flags: &[Flag], column: usize) -> Option<Value> {
        let (name, ty) = &self.wanted.columns[column];
        treatments(flags, &self.wanted.name, name).find_map(|treatment| match treatment {
            Treatment::Default(text) => Value::from_text(text, *ty).ok(),
            Treatment::Rename(_) | Treatment::Drop | Treatment::Convert => None,
        })
    }

    fn keep(&self, flags: &[Flag], old: Option<usize>, sql_name: &str, new: usize) -> Origin {
        let (from, to) = (old.map(|old| self.stored.columns[old].1), self.wanted.columns[new].1);
        let cast = (from != Some(to))
            .then(|| Cast::new(from, to, self.is_converted(flags, new), self.given_value(flags, new)));
        Origin::Kept(Kept { column: old, sql_name: sql_name.to_owned(), cast })
    }

    /// The origin of each column of `wanted`. Every stored column is kept once, unless a flag drops it.
    pub fn origins(&self, flags: &[Flag]) -> Result<Vec<Origin>, Gaps> {
        let Self { stored, wanted, .. } = self;
        let treatment = |name: &str| stored_treatment(flags, &wanted.name, name);
        let mut origins = vec![None; wanted.columns.len()];
        let mut gaps = Gaps::default();
        // A rename claims its column before a stored column of that name can.
        let mut columns: Vec<_> = stored.columns.iter().enumerate().collect();
        columns.sort_by_key(|(_, (name, _))| treatment(name).is_none());
        for (old, (name, ty)) in columns {
            let new_name = match treatment(name) {
                Some(Treatment::Drop) => continue,
                Some(Treatment::Rename(new)) => new,
                Some(Treatment::Default(_) | Treatment::Convert) | None => name,
            };
            match wanted.position(new_name).filter(|new| origins[*new].is_none()) {
                Some(new) if widens(*ty, wanted.columns[new].1) || self.is_converted(flags, new) => {
                    origins[new] = Some(self.keep(flags, Some(old), &stored.sql_columns[old], new));
                }
                place => gaps.lost.push((old, place)),
            }
        }
        for (new, origin) in origins.iter_mut().enumerate().filter(|(_, origin)| origin.is_none()) {
            let present =
                self.undeclared.iter().find(|name| name.eq_ignore_ascii_case(&wanted.sql_columns[new]));
            *origin = match present {
                Some(name) => Some(self.keep(flags, None, name, new)),
                None => self.given_value(flags, new).map(Origin::Default),
            };
            if origin.is_none() {
                *origin = declared_default(wanted, new);
                if origin.is_some() { &mut gaps.defaulted } else { &mut gaps.empty }.push(new);
            }
        }
        origins.into_iter().collect::<Option<_>>().filter(|_| gaps.lost.is_empty()).ok_or(gaps)
    }

    /// Why a `--rename` cannot apply to this stored table, if it names one of its columns and cannot.
    pub fn obstacle(&self, flag: &Flag, flags: &[Flag]) -> Option<String> {
        let ends = |flag: &Flag| {
            let (old, Treatment::Rename(new)) = flag.on_table(&self.wanted.name)? else { return None };
            self.stored.position(old).zip(self.wanted.position(new))
        };
        let (old, new) = ends(flag)?;
        let rival = flags.iter().find(|other| *other != flag && ends(other).is_some_and(|(_, to)| to == new));
        if let Some(rival) = rival {
            return Some(format!("it contradicts {rival}"));
        }
        let (from, (name, to)) = (self.stored.columns[old].1, &self.wanted.columns[new]);
        (!widens(from, *to) && !self.is_converted(flags, new)).then(|| {
            format!(
                "the stored column has the type {from}, and `{name}` has the type {to}; {} would convert its values",
                Flag::new(&self.wanted.name, name, Treatment::Convert)
            )
        })
    }
}

/// Whether all that `flags` do to a table is to give its columns each other's names. They then fit it before and after.
pub(crate) fn is_swap(table: &Schema, flags: &[Flag]) -> bool {
    let ends = |(old, treatment): (&str, &Treatment)| {
        let Treatment::Rename(new) = treatment else { return None };
        table.position(old).zip(table.position(new))
    };
    let renames = flags.iter().filter_map(|flag| flag.on_table(&table.name)).map(ends);
    renames.collect::<Option<Vec<_>>>().is_some_and(|renames| {
        let is_vacated = |column| renames.iter().any(|(old, _)| *old == column);
        renames.iter().all(|(old, new)| is_vacated(*new) && table.columns[*old].1 == table.columns[*new].1)
            && renames.iter().any(|(old, new)| old != new)
    })
}

/// What an `insert` that leaves the column out would store.
fn declared_default(table: &Schema, column: usize) -> Option<Origin> {
    let ty = table.columns[column].1;
    match &table.defaults[column] {
        Some(DefaultValue::Constant(json)) => Value::from_json(json, ty).ok().map(Origin::Default),
        Some(DefaultValue::Now) => Some(Origin::Now),
        Some(DefaultValue::Uuid) => Some(Origin::Uuid),
        Some(DefaultValue::Auto) => Some(Origin::Auto),
        None => ty.is_optional().then_some(Origin::Default(Value::None)),
    }
}

impl Gaps {
    pub fn describe(&self, Pair { stored, wanted, .. }: &Pair) -> Vec<String> {
        let table = &wanted.name;
        let lost = self.lost.iter().map(|(old, place)| {
            let (name, ty) = &stored.columns[*old];
            match place.map(|new| wanted.columns[new].1) {
                Some(new) => {
                    format!("{table}.{name} changes its type from {ty} to {new}, so its values would be lost")
                }
                None => format!("the values of {table}.{name} would be lost"),
            }
        });
        let empty = self.empty.iter().filter(|new| self.lost.iter().all(|(_, place)| *place != Some(**new)));
        lost.chain(empty.map(|new| format!("{table}.{} would have no values", wanted.columns[*new].0)))
            .collect()
    }

    /// Flags that would close the gaps. They are only ever shown, for the user to judge.
    pub fn flags(mut self, Pair { stored, wanted, .. }: &Pair, spec: &Spec) -> Vec<Flag> {
        let flag = |column: &str, treatment| Flag::new(&wanted.name, column, treatment);
        let mut flags = Vec::new();
        // A column that keeps its name is served first.
        self.lost.sort_by_key(|(_, place)| place.is_none());
        for (old, place) in &self.lost {
            let (name, ty) = &stored.columns[*old];
            let alike =
                self.empty.iter().chain(&self.defaulted).filter(|new| widens(*ty, wanted.columns[**new].1));
            let nearest =
                alike.min_by_key(|new| (wanted.columns[**new].1 != *ty, new.abs_diff(*old))).copied();
            self.empty.retain(|new| Some(*new) != place.or(nearest));
            self.defaulted.retain(|new| Some(*new) != place.or(nearest));
            flags.push(match (place, nearest) {
                (Some(new), _) => flag(&wanted.columns[*new].0, Treatment::Convert),
                (None, Some(new)) => flag(name, Treatment::Rename(wanted.columns[new].0.clone())),
                (None, None) => flag(name, Treatment::Drop),
            });
        }
        let empty = self.empty.iter().map(|new| &wanted.columns[*new]);
        flags.extend(empty.map(|(name, ty)| flag(name, Treatment::Default(example(*ty, spec).to_owned()))));
        flags
    }
}

fn example(ty: Type, spec: &Spec) -> &'static str {
    match ty {
        Type::Optional(Base::String | Base::Loc | Base::Bytes) | Type::One(Base::String | Base::Bytes) => "",
        Type::Optional(_) => "none",
        Type::One(Base::Int | Base::Decimal(_) | Base::Real) => "0",
        Type::One(Base::Bool) => "false",
        Type::One(Base::Date | Base::Time) => "1970-01-01",
        Type::One(Base::Id) => "Unknown",
        Type::One(Base::Loc) => {
            let mut names = spec.localities.iter().map(|locality| locality.name);
            names.find(|name| !Loc::written(name).is_private()).unwrap_or("LOCALITY")
        }
        Type::Mset(_) => "[]",
    }
}
