//! The result of a `select`: a table that is a value.

use std::ops::Deref;
use std::sync::Arc;

use super::codec::not_stored_as;
use super::{Cell, Decode, Encode, Reader};
use crate::error::Result;

/// Cheap to clone, so `eval` carries it along without a copy.
pub struct Rows<R>(Arc<Vec<R>>);

impl<R> Rows<R> {
    pub fn new(rows: Vec<R>) -> Self {
        Self(Arc::new(rows))
    }

    /// The rows for which `keys` gives a sort key, in the order of those keys.
    pub fn pick<'r, K: Ord>(
        &'r self,
        mut keys: impl FnMut(&'r R) -> Result<Option<K>>,
    ) -> Result<Vec<&'r R>> {
        let mut picked = Vec::new();
        for row in self.iter() {
            picked.extend(keys(row)?.map(|key| (key, row)));
        }
        picked.sort_by(|(left, _), (right, _)| left.cmp(right));
        Ok(picked.into_iter().map(|(_, row)| row).collect())
    }
}

impl<R> Clone for Rows<R> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<R> Deref for Rows<R> {
    type Target = [R];

    fn deref(&self) -> &[R] {
        &self.0
    }
}

/// [`Rows`] of any type.
pub trait RowSet: Sync {
    fn row(&self, index: usize) -> Option<&dyn Encode>;
}

impl dyn RowSet + '_ {
    pub(crate) fn rows(&self) -> impl Iterator<Item = &dyn Encode> {
        (0..).map_while(|index| self.row(index))
    }
}

impl<R: Encode + Send> RowSet for Rows<R> {
    fn row(&self, index: usize) -> Option<&dyn Encode> {
        Some(self.get(index)?)
    }
}

impl<R: Encode + Send> Encode for Rows<R> {
    fn encode(&self, out: &mut dyn FnMut(Cell<'_>)) {
        out(Cell::Rows(self));
    }
}

/// Reads what `stored_of` writes.
impl<R: Decode + Sync> Decode for Rows<R> {
    fn decode(row: &mut Reader<'_>) -> Result<Self> {
        let count = usize::try_from(row.read::<i64>()?).ok().filter(|count| *count <= row.remaining());
        (0..count.ok_or_else(|| not_stored_as("a table"))?)
            .map(|_| row.read())
            .collect::<Result<_>>()
            .map(Self::new)
    }
}
