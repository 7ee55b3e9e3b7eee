//! Multisets.

use std::ops::Deref;
use std::sync::Arc;

use super::{Bytes, Date, Dec, Encode, Id, Loc, Real, Rows, Scalar, Time, Value};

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
    pub(super) fn elements(&self) -> &Vec<T> {
        &self.0
    }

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
