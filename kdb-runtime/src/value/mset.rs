//! Multisets.

use std::ops::Deref;
use std::sync::Arc;

use super::{Bytes, Date, Dec, Encode, Id, Loc, Real, Rows, Scalar, Time, Type, Value};
use crate::error::{Error, Result};

/// The most elements that `union` gives. A loop that doubles a multiset faults here, before memory runs out.
const MOST_ELEMENTS: usize = 1 << 24;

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

    pub fn size(&self) -> i64 {
        self.len() as i64
    }

    pub fn holds<Q: Ord + ?Sized>(&self, element: &Q) -> bool
    where
        T: std::borrow::Borrow<Q>,
    {
        self.binary_search_by(|own| own.borrow().cmp(element)).is_ok()
    }

    pub(crate) fn union(&self, other: &Self) -> Result<Self> {
        if self.len() + other.len() > MOST_ELEMENTS {
            return Err(Error::fault(format!(
                "a multiset has more than the limit of {MOST_ELEMENTS} elements"
            )));
        }
        Ok(self.iter().chain(other).cloned().collect())
    }

    pub fn except(&self, other: &Self) -> Self {
        self.paired_with(other).filter(|(_, paired)| !paired).map(|(element, _)| element.clone()).collect()
    }

    pub fn intersect(&self, other: &Self) -> Self {
        self.paired_with(other).filter(|(_, paired)| *paired).map(|(element, _)| element.clone()).collect()
    }

    pub fn is_subset_or_equal(&self, other: &Self) -> bool {
        self.paired_with(other).all(|(_, paired)| paired)
    }

    pub fn is_subset(&self, other: &Self) -> bool {
        self.len() < other.len() && self.is_subset_or_equal(other)
    }

    /// Each element, and whether `other` has a copy of it that no earlier element has used.
    fn paired_with<'m>(&'m self, other: &'m Self) -> impl Iterator<Item = (&'m T, bool)> {
        let mut unused = other.iter().peekable();
        self.iter().map(move |element| {
            while unused.next_if(|smaller| *smaller < element).is_some() {}
            (element, unused.next_if_eq(&element).is_some())
        })
    }
}

/// A type that a multiset can hold.
pub trait Element: Scalar + Encode + Ord {
    /// Reads a multiset as it is stored.
    fn parse_all(json: &str) -> Option<Mset<Self>> {
        let Ok(Value::Mset(elements)) = Value::from_json(json, Type::Mset(Self::BASE)) else { return None };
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
