//! A multiset of rows: the paper's data set `R`.

use std::hash::{BuildHasher as _, BuildHasherDefault, DefaultHasher, Hash, Hasher};

use rpds::RedBlackTreeMap;

use super::value::Row;

/// A clone shares its rows with the original, and a change copies only one path of the tree. So the
/// many versions of a table that a search holds cost little more than their differences.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Bag {
    /// The sum of the rows' hashes. It makes hashing O(1); equality still compares the rows.
    digest: u64,
    copies: RedBlackTreeMap<Row, usize>,
}

impl Bag {
    pub fn is_empty(&self) -> bool {
        self.copies.is_empty()
    }

    /// How many different rows there are.
    pub fn distinct(&self) -> usize {
        self.copies.size()
    }

    /// Each different row, ascending, with the number of its copies.
    pub fn counted(&self) -> impl Iterator<Item = (&Row, usize)> {
        self.copies.iter().map(|(row, copies)| (row, *copies))
    }

    /// The rows, ascending, with repeats.
    pub fn rows(&self) -> impl Iterator<Item = &Row> {
        self.counted().flat_map(|(row, copies)| std::iter::repeat_n(row, copies))
    }

    /// The rows that are here more often than in `other`.
    pub fn except<'b>(&'b self, other: &'b Bag) -> impl Iterator<Item = &'b Row> {
        self.counted()
            .flat_map(|(row, copies)| std::iter::repeat_n(row, copies.saturating_sub(other.copies_of(row))))
    }

    pub(crate) fn add(&mut self, row: Row, copies: usize) {
        self.digest = self.digest.wrapping_add(digest(&row, copies));
        let total = self.copies_of(&row) + copies;
        self.copies.insert_mut(row, total);
    }

    /// The bag must hold that many copies.
    pub(crate) fn remove(&mut self, row: &Row, copies: usize) {
        self.digest = self.digest.wrapping_sub(digest(row, copies));
        match self.copies_of(row) - copies {
            0 => _ = self.copies.remove_mut(row),
            left => self.copies.insert_mut(row.clone(), left),
        }
    }

    pub(crate) fn copies_of(&self, row: &Row) -> usize {
        self.copies.get(row).copied().unwrap_or(0)
    }
}

/// A hash that is linear in its input, as the fastest are, would give `{1, 4}` and `{2, 3}` one sum.
fn digest(row: &Row, copies: usize) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(row).wrapping_mul(copies as u64)
}

impl Hash for Bag {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write_u64(self.digest);
    }
}

impl FromIterator<(Row, usize)> for Bag {
    fn from_iter<I: IntoIterator<Item = (Row, usize)>>(rows: I) -> Self {
        let mut bag = Self::default();
        rows.into_iter().for_each(|(row, copies)| bag.add(row, copies));
        bag
    }
}

/// A row, and how many copies of it there are.
pub type Counted = (Row, usize);
