//! Decides where each column of a changed table gets its values.

use super::request::{Fate, Flag};
use crate::spec::Spec;
use crate::store::schema::{DefaultValue, Schema};
use crate::value::{Base, Loc, Time, Type, Value, values_of};

/// Where a column of the program's table gets its values.
#[derive(Clone, Debug)]
pub(crate) enum Origin {
    /// The stored column at this position.
    Stored(usize),
    Default(Value),
    /// A new one in each row.
    Uuid,
    /// The rows are numbered from 1.
    Auto,
}

/// What the flags leave open, as positions.
#[derive(Default)]
pub(crate) struct Gaps {
    /// Stored columns that have nowhere to go.
    lost: Vec<usize>,
    /// The program's columns that have no values.
    empty: Vec<usize>,
    /// Those that take their declared default, but may be a lost column under a new name.
    defaulted: Vec<usize>,
}

/// The origin of each column of `wanted`. Every stored column is kept once, in its type or a wider one, unless a flag drops it.
pub(crate) fn between(stored: &Schema, wanted: &Schema, flags: &[Flag]) -> Result<Vec<Origin>, Gaps> {
    let fate = |column: &str, is_stored: bool| {
        let mut about = flags.iter().filter(|flag| flag.is_about(&wanted.name, column));
        about.find(|flag| flag.is_about_stored() == is_stored).map(|flag| &flag.fate)
    };
    let mut origins = vec![None; wanted.columns.len()];
    let mut gaps = Gaps::default();
    // A rename claims its column before a stored column of that name can.
    let mut columns: Vec<_> = stored.columns.iter().enumerate().collect();
    columns.sort_by_key(|(_, (name, _))| fate(name, true).is_none());
    for (position, (name, ty)) in columns {
        let new_name = match fate(name, true) {
            Some(Fate::Drop) => continue,
            Some(Fate::Rename(new)) => new,
            _ => name,
        };
        match wanted
            .position(new_name)
            .filter(|new| fits(*ty, wanted.columns[*new].1) && origins[*new].is_none())
        {
            Some(new) => origins[new] = Some(Origin::Stored(position)),
            None => gaps.lost.push(position),
        }
    }
    for (position, (name, ty)) in wanted.columns.iter().enumerate() {
        if let (None, Some(Fate::Default(text))) = (&origins[position], fate(name, false)) {
            origins[position] = Value::from_text(text, *ty).ok().map(Origin::Default);
        }
        if origins[position].is_none() {
            origins[position] = declared_default(wanted, position);
            gaps.defaulted.extend(origins[position].is_some().then_some(position));
        }
        gaps.empty.extend(origins[position].is_none().then_some(position));
    }
    origins.into_iter().collect::<Option<_>>().filter(|_| gaps.lost.is_empty()).ok_or(gaps)
}

/// Whether `from` is `to`, or widens to it.
fn fits(from: Type, to: Type) -> bool {
    let has_the_shape = match (from, to) {
        (Type::One(_), Type::One(_) | Type::Optional(_))
        | (Type::Optional(_), Type::Optional(_))
        | (Type::Mset(_), Type::Mset(_)) => true,
        (Type::One(_) | Type::Optional(_), Type::Mset(_)) | (Type::Optional(_), Type::One(_)) => false,
        (Type::Mset(_), Type::One(_) | Type::Optional(_)) => false,
    };
    let widens = matches!(
        (from.base(), to.base()),
        (Base::Int, Base::Decimal(_)) | (Base::Int | Base::Decimal(_), Base::Real)
    ) || matches!((from.base(), to.base()), (Base::Decimal(few), Base::Decimal(more)) if few < more);
    has_the_shape && (from.base() == to.base() || widens)
}

/// What an `insert` that leaves the column out would store.
fn declared_default(table: &Schema, column: usize) -> Option<Origin> {
    let ty = table.columns[column].1;
    match &table.defaults[column] {
        Some(DefaultValue::Constant(json)) => Value::from_json(json, ty).ok().map(Origin::Default),
        Some(DefaultValue::Now) => values_of(&Time::now()).pop().map(Origin::Default),
        Some(DefaultValue::Uuid) => Some(Origin::Uuid),
        Some(DefaultValue::Auto) => Some(Origin::Auto),
        None => ty.is_optional().then_some(Origin::Default(Value::None)),
    }
}

/// Why a `--rename` cannot apply to this stored table, if it names one of its columns and cannot.
pub(super) fn obstacle(stored: &Schema, wanted: &Schema, flag: &Flag, flags: &[Flag]) -> Option<String> {
    let source =
        |flag: &Flag| stored.position(&flag.column).filter(|_| flag.table.eq_ignore_ascii_case(&wanted.name));
    let target = |flag: &Flag| if let Fate::Rename(new) = &flag.fate { wanted.position(new) } else { None };
    let ((_, from), (new, to)) = (&stored.columns[source(flag)?], &wanted.columns[target(flag)?]);
    if !fits(*from, *to) {
        return Some(format!("the stored column has the type {from}, and `{new}` has the type {to}"));
    }
    let rival =
        flags.iter().find(|other| *other != flag && source(other).is_some() && target(other) == target(flag));
    rival.map(|rival| format!("it contradicts {rival}"))
}

impl Gaps {
    pub(super) fn describe(&self, stored: &Schema, wanted: &Schema) -> Vec<String> {
        let table = &wanted.name;
        let lost = self.lost.iter().map(|old| {
            let (name, ty) = &stored.columns[*old];
            match wanted.position(name).map(|new| wanted.columns[new].1).filter(|new| !fits(*ty, *new)) {
                Some(new) => {
                    format!("{table}.{name} changes its type from {ty} to {new}, so its values would be lost")
                }
                None => format!("the values of {table}.{name} would be lost"),
            }
        });
        let empty =
            self.empty.iter().map(|new| format!("{table}.{} would have no values", wanted.columns[*new].0));
        lost.chain(empty).collect()
    }

    /// Flags that would close the gaps. They are only ever shown, for the user to judge.
    pub fn flags(mut self, stored: &Schema, wanted: &Schema, spec: &Spec) -> Vec<Flag> {
        let flag = |column: &str, fate| Flag::new(&wanted.name, column, fate);
        let mut flags = Vec::new();
        for old in &self.lost {
            let (name, ty) = &stored.columns[*old];
            let alike =
                self.empty.iter().chain(&self.defaulted).filter(|new| fits(*ty, wanted.columns[**new].1));
            let nearest =
                alike.min_by_key(|new| (wanted.columns[**new].1 != *ty, new.abs_diff(*old))).copied();
            self.empty.retain(|new| Some(*new) != nearest);
            self.defaulted.retain(|new| Some(*new) != nearest);
            let new_name = nearest.map(|new| wanted.columns[new].0.clone());
            flags.push(flag(name, new_name.map_or(Fate::Drop, Fate::Rename)));
        }
        let empty = self.empty.iter().map(|new| &wanted.columns[*new]);
        flags.extend(empty.map(|(name, ty)| flag(name, Fate::Default(example(*ty, spec).to_owned()))));
        flags
    }
}

fn example(ty: Type, spec: &Spec) -> &'static str {
    match ty {
        Type::Optional(Base::String | Base::Loc | Base::Bytes) | Type::One(Base::Bytes) => "",
        Type::Optional(_) => "none",
        Type::One(Base::Int | Base::Decimal(_) | Base::Real) => "0",
        Type::One(Base::Bool) => "false",
        Type::One(Base::Date | Base::Time) => "1970-01-01",
        Type::One(Base::String) => "",
        Type::One(Base::Id) => "Unknown",
        Type::One(Base::Loc) => {
            let mut names = spec.localities.iter().map(|locality| locality.name);
            names.find(|name| !Loc::written(name).is_private()).unwrap_or("LOCALITY")
        }
        Type::Mset(_) => "[]",
    }
}
