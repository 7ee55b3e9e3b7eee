//! Which variables and localities a name can mean.

use rustc_hash::FxHashMap;

use super::tree::{LocalityId, VariableId};
use crate::syntax::tree::Word;

#[derive(Clone, Copy)]
pub enum Meaning {
    Variable(VariableId),
    Locality(LocalityId),
}

#[derive(Default)]
pub struct Scope<'s> {
    pub visible: FxHashMap<&'s str, Meaning>,
    /// Every visible name, oldest first, with what it hid.
    pub bound: Vec<(&'s str, Option<Meaning>)>,
    /// The latest binder of each name whose scope has ended.
    pub ended: FxHashMap<&'s str, Meaning>,
    /// While the actual fields of a template are resolved, its binders, which they cannot see.
    pub pending: Vec<Word<'s>>,
    /// Set after a binder with a syntax error, which may have bound any name.
    pub is_incomplete: bool,
}

impl<'s> Scope<'s> {
    pub fn get(&self, name: &str) -> Option<Meaning> {
        self.visible.get(name).copied()
    }

    pub fn add(&mut self, name: &'s str, meaning: Meaning) {
        self.bound.push((name, self.visible.insert(name, meaning)));
    }

    pub fn forget_ended(&mut self) {
        self.ended = FxHashMap::default();
    }
}
