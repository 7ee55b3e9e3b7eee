//! What a migration does to one file.

use rusqlite::functions::FunctionFlags;

use crate::datadir::diff::{Cast, Flag, Kept, Origin, Pair, Treatment};
use crate::error::Result;
use crate::spec::{Schema, identifier, literal};
use crate::store::Store;
use crate::value::{Stored, Time};

/// It is the same for all files that have the same schema.
#[derive(Default)]
pub(crate) struct FileChange {
    pub rewrites: Vec<Rewrite>,
    /// The positions of the tables that the file has as they should be.
    pub unchanged: Vec<usize>,
    /// Tables that give way to a renamed one, each with the rows that it was created with.
    pub replaced: Vec<(Schema, &'static str)>,
    /// The names of the tables that the file has been given, if they change.
    pub given: Option<Vec<String>>,
    /// The tables that it is about to be given, with their rows.
    pub created: Vec<(usize, &'static str)>,
}

/// What it does to one table.
#[derive(Clone, Debug)]
pub(crate) struct Rewrite {
    pub pair: Pair,
    pub origins: Vec<Origin>,
    pub now: Time,
}

impl FileChange {
    /// False if any command that writes would do the same.
    pub fn needs_migration(&self) -> bool {
        !self.rewrites.is_empty() || self.given.is_some()
    }
}

impl Rewrite {
    /// The columns that keep values, each with its position in the new table.
    pub fn kept(&self) -> impl Iterator<Item = (usize, &Kept)> + Clone {
        self.origins.iter().enumerate().filter_map(|(new, origin)| Some((new, origin.kept()?)))
    }

    pub fn casts(&self) -> impl Iterator<Item = (usize, &Kept, &Cast)> {
        self.kept().filter_map(|(new, kept)| Some((new, kept, kept.cast.as_ref()?)))
    }

    /// Positions in the new table.
    pub fn added(&self) -> impl Iterator<Item = usize> + Clone {
        (0..self.origins.len()).filter(|new| self.origins[*new].kept().is_none())
    }

    /// Positions in the stored table.
    pub fn dropped(&self) -> impl Iterator<Item = usize> + Clone {
        (0..self.pair.stored.columns.len()).filter(|old| self.successor(*old).is_none())
    }

    /// The column of the new table that keeps a stored one's values.
    pub fn successor(&self, old: usize) -> Option<usize> {
        self.kept().find(|(_, kept)| kept.column == Some(old)).map(|(new, _)| new)
    }

    /// Whether a column has the name, the type and the values that it had.
    pub fn is_untouched(&self, new: usize) -> bool {
        let old = self.origins[new].kept().filter(|kept| kept.cast.is_none()).and_then(|kept| kept.column);
        old.is_some_and(|old| self.pair.stored.columns[old] == self.pair.wanted.columns[new])
    }

    pub fn changes_values(&self) -> bool {
        self.casts().any(|(.., cast)| cast.changes_values())
    }

    /// Whether the stored columns that stay come first, and in their order.
    pub fn keeps_order(&self) -> bool {
        self.kept().map(|(_, kept)| kept.column).is_sorted()
            && self.kept().enumerate().all(|(at, (new, _))| at == new)
    }

    /// Whether no column comes, goes or moves.
    pub fn keeps_columns(&self) -> bool {
        self.keeps_order() && self.added().chain(self.dropped()).next().is_none()
    }

    pub fn keeps_key(&self) -> bool {
        let Pair { stored, wanted, .. } = &self.pair;
        stored.key.iter().map(|old| self.successor(*old)).eq(wanted.key.iter().copied().map(Some))
    }

    /// The value that an added column has in every row, if there is one.
    pub fn constant(&self, new: usize) -> Result<Option<Stored>> {
        Ok(match &self.origins[new] {
            Origin::Default(value) => Some(value.to_column()?),
            Origin::Now => Some(Stored::Text(self.now.to_sql())),
            Origin::Kept(_) | Origin::Uuid | Origin::Auto => None,
        })
    }

    /// What a column of the new table holds, as SQL on the old one. There, a kept column is called `sql_name`.
    pub fn value_sql(&self, store: &Store, new: usize, sql_name: &str) -> Result<String> {
        let cast = match &self.origins[new] {
            Origin::Kept(Kept { cast: Some(cast), .. }) if cast.changes_values() => cast.clone(),
            Origin::Kept(_) => return Ok(identifier(sql_name)),
            Origin::Default(_) | Origin::Now => {
                return Ok(literal(&self.constant(new)?.unwrap_or(Stored::Null)));
            }
            Origin::Uuid => return Ok("kdb_uuid()".to_owned()),
            Origin::Auto => return Ok("row_number() OVER (ORDER BY _rowid_)".to_owned()),
        };
        let function = format!("kdb_cast_{}_{new}", self.pair.table);
        let flags = FunctionFlags::SQLITE_UTF8 | FunctionFlags::SQLITE_DETERMINISTIC;
        let registered = store.connection.create_scalar_function(function.as_str(), 1, flags, move |call| {
            cast.apply(call.get_raw(0)).map_err(|error| rusqlite::Error::UserFunctionError(error.into()))
        });
        registered.map_err(|error| store.describe(error))?;
        Ok(format!("{function}({})", identifier(sql_name)))
    }

    pub fn uses(&self, flag: &Flag) -> bool {
        let Pair { stored, wanted, .. } = &self.pair;
        if let Some((old, new)) = flag.renamed_table() {
            return stored.name.eq_ignore_ascii_case(old) && wanted.name.eq_ignore_ascii_case(new);
        }
        let Some((column, treatment)) = flag.on_table(&wanted.name) else {
            return flag.is_notation() && self.casts().any(|(.., cast)| cast.conversion.is_some());
        };
        let origin = wanted.position(column).map(|new| &self.origins[new]);
        let cast = origin.and_then(|origin| origin.kept()?.cast.as_ref());
        match treatment {
            Treatment::Default(_) => {
                matches!(origin, Some(Origin::Default(_))) || cast.is_some_and(|cast| cast.fill.is_some())
            }
            Treatment::Convert => cast.is_some(),
            Treatment::Rename(_) | Treatment::Drop => stored.position(column).is_some(),
        }
    }
}
