//! Multisets, and tables that are values.

use std::ops::Deref;
use std::sync::Arc;

use super::messages::not_stored_as;
use super::{Bytes, Cell, Date, Dec, Decode, Encode, Id, Loc, Reader, Real, RowSet, Scalar, Time, Value};
use crate::error::Result;

/// A multiset: a slice in ascending order, which may hold repeats. Cheap to clone.
///
/// ```
/// use kdb_runtime::Mset;
///
/// let sizes: Mset<i64> = [40, 38, 40].into_iter().collect();
/// assert_eq!(*sizes, [38, 40, 40]);
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Mset<T>(Arc<Vec<T>>);

impl<T> Deref for Mset<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T> Default for Mset<T> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<T: PartialOrd> FromIterator<T> for Mset<T> {
    fn from_iter<I: IntoIterator<Item = T>>(elements: I) -> Self {
        // A NaN goes last, for a net to refuse.
        let is_nan = |element: &T| element.partial_cmp(element).is_none();
        let mut elements: Vec<_> = elements.into_iter().collect();
        elements
            .sort_by(|one, other| one.partial_cmp(other).unwrap_or_else(|| is_nan(one).cmp(&is_nan(other))));
        Self(Arc::new(elements))
    }
}

impl<'m, T> IntoIterator for &'m Mset<T> {
    type Item = &'m T;
    type IntoIter = std::slice::Iter<'m, T>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<T> Mset<T> {
    pub(super) fn into_vec(self) -> Vec<T>
    where
        T: Clone,
    {
        Arc::unwrap_or_clone(self.0)
    }

    /// For elements that are in order, or that a net is about to convert and sort.
    #[doc(hidden)]
    pub fn __unsorted(elements: Vec<T>) -> Self {
        Self(Arc::new(elements))
    }
}

#[doc(hidden)]
impl<T: Ord + Clone> Mset<T> {
    pub fn of(elements: Vec<T>) -> Self {
        elements.into_iter().collect()
    }

    /// As a source of one column.
    pub fn rows(&self) -> Rows<(T,)> {
        Rows::new(self.iter().map(|element| (element.clone(),)).collect())
    }

    pub fn holds<Q: Ord + ?Sized>(&self, element: &Q) -> bool
    where
        T: std::borrow::Borrow<Q>,
    {
        self.binary_search_by(|own| own.borrow().cmp(element)).is_ok()
    }
}

/// A type that a multiset can hold.
pub trait Element: Scalar + Encode + Ord {
    /// Reads a multiset as it is stored.
    fn parse_all(json: &str) -> Option<Mset<Self>> {
        let elements = Value::elements_from_json(json, Self::BASE).ok()?;
        elements.iter().map(|element| Self::from_sql((&element.as_cell().to_stored()).into())).collect()
    }
}

impl Element for bool {}
impl<const S: u8> Element for Dec<S> {}
impl Element for Real {}
impl Element for Date {}
impl Element for Time {}
impl Element for Bytes {}

impl Element for i64 {
    fn parse_all(json: &str) -> Option<Mset<Self>> {
        serde_json::from_str(json).ok().map(Mset::of)
    }
}

macro_rules! text_elements {
    ($($element:ty),*) => {$(
        impl Element for $element {
            fn parse_all(json: &str) -> Option<Mset<Self>> {
                Some(serde_json::from_str::<Vec<String>>(json).ok()?.into_iter().map(Self::from).collect())
            }
        }
    )*};
}

text_elements!(String, Id, Loc);

impl<T: Element> Encode for Mset<T> {
    fn encode(&self, out: &mut dyn FnMut(Cell<'_>)) {
        out(Cell::Mset(&*self.0));
    }
}

impl<T: Element> Decode for Mset<T> {
    fn decode(row: &mut Reader<'_>) -> Result<Self> {
        let multiset = row.raw().as_str().ok().and_then(T::parse_all);
        let multiset = multiset.ok_or_else(|| not_stored_as("a multiset of its column's type"))?;
        row.validate(multiset)
    }
}

/// The result of a `select`. Cheap to clone, so `eval` carries it along without a copy.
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
        let count = count.ok_or_else(|| not_stored_as("a table"))?;
        (0..count).map(|_| row.read()).collect::<Result<_>>().map(Self::new)
    }
}
