//! Multisets.

use crate::error::{Error, Result};
use crate::value::Mset;

/// The most elements that `union` gives. A loop that doubles a multiset faults here, before memory runs out.
const MAX_ELEMENTS: usize = 1 << 24;

pub fn size<T>(multiset: &Mset<T>) -> i64 {
    multiset.len() as i64
}

pub fn union<T: Ord + Clone>(left: &Mset<T>, right: &Mset<T>) -> Result<Mset<T>> {
    if left.len() + right.len() > MAX_ELEMENTS {
        return Err(Error::fault(format!("a multiset has more than the limit of {MAX_ELEMENTS} elements")));
    }
    Ok(left.iter().chain(right).cloned().collect())
}

pub fn except<T: Ord + Clone>(left: &Mset<T>, right: &Mset<T>) -> Mset<T> {
    paired(left, right).filter(|(_, is_paired)| !is_paired).map(|(element, _)| element.clone()).collect()
}

pub fn intersect<T: Ord + Clone>(left: &Mset<T>, right: &Mset<T>) -> Mset<T> {
    paired(left, right).filter(|(_, is_paired)| *is_paired).map(|(element, _)| element.clone()).collect()
}

pub fn subseteq<T: Ord>(left: &Mset<T>, right: &Mset<T>) -> bool {
    paired(left, right).all(|(_, is_paired)| is_paired)
}

pub fn subset<T: Ord>(left: &Mset<T>, right: &Mset<T>) -> bool {
    left.len() < right.len() && subseteq(left, right)
}

pub fn map_multiset<A: Copy, B: Ord>(
    multiset: &Mset<A>,
    convert: impl Fn(A) -> Result<B>,
) -> Result<Mset<B>> {
    multiset.iter().copied().map(convert).collect()
}

/// Each element of `left`, and whether `right` has a copy of it that no earlier element has used.
fn paired<'m, T: Ord>(left: &'m Mset<T>, right: &'m Mset<T>) -> impl Iterator<Item = (&'m T, bool)> {
    let mut unused = right.iter().peekable();
    left.iter().map(move |element| {
        while unused.next_if(|smaller| *smaller < element).is_some() {}
        (element, unused.next_if_eq(&element).is_some())
    })
}
