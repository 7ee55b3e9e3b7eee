//! A persistent stack that can be a million items deep.
//!
//! Each link keeps the hash of all that lies under it, which library lists do
//! not: a search hashes a process at every step. Nothing here recurses.

use std::hash::{BuildHasher as _, Hash, Hasher};
use std::rc::Rc;

use rustc_hash::FxBuildHasher;

pub struct Stack<T>(Option<Rc<Link<T>>>);

struct Link<T> {
    item: T,
    below: Stack<T>,
    depth: usize,
    digest: u64,
}

impl<T> Stack<T> {
    pub fn depth(&self) -> usize {
        self.0.as_ref().map_or(0, |link| link.depth)
    }

    /// The top item, and the stack under it.
    pub fn split(&self) -> Option<(&T, &Self)> {
        self.0.as_deref().map(|link| (&link.item, &link.below))
    }

    pub fn with(self, item: T) -> Self
    where
        T: Hash,
    {
        let (depth, digest) = (self.depth() + 1, FxBuildHasher.hash_one((&self, &item)));
        Self(Some(Rc::new(Link { item, below: self, depth, digest })))
    }

    /// The items in the order in which they were pushed.
    pub fn to_vec(&self) -> Vec<T>
    where
        T: Clone,
    {
        let links = std::iter::successors(self.split(), |(_, below)| below.split());
        let mut items: Vec<T> = links.map(|(item, _)| item.clone()).collect();
        items.reverse();
        items
    }
}

impl<T> Default for Stack<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T> Clone for Stack<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Hash for Stack<T> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write_u64(self.0.as_ref().map_or(0, |link| link.digest));
    }
}

impl<T: Eq> PartialEq for Stack<T> {
    fn eq(&self, other: &Self) -> bool {
        let (mut left, mut right) = (self, other);
        loop {
            match (&left.0, &right.0) {
                (None, None) => return true,
                (Some(one), Some(two)) if Rc::ptr_eq(one, two) => return true,
                (Some(one), Some(two)) if one.digest == two.digest && one.item == two.item => {
                    (left, right) = (&one.below, &two.below);
                }
                _ => return false,
            }
        }
    }
}

impl<T: Eq> Eq for Stack<T> {}

impl<T> Drop for Stack<T> {
    fn drop(&mut self) {
        while let Some(mut link) = self.0.take().and_then(Rc::into_inner) {
            self.0 = link.below.0.take();
        }
    }
}
