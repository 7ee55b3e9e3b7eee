//! States as short strings of numbers, and the set of those that have been seen.
//!
//! Invariant: two states are the same only if their bytes are. A hash finds the
//! candidates and decides nothing, so no collision can hide a state.

use std::hash::BuildHasher as _;

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

use super::bounds::Cut;

/// A net and its output so far. The numbers are given out by [`super::space::Space`].
#[derive(Default, PartialEq, Eq)]
pub struct State {
    /// All that has been printed.
    pub log: u32,
    /// Some process runs on for ever unseen, so the net can fault but never come to rest.
    pub is_restless: bool,
    /// The processes, ascending, each with the number of its copies.
    pub agents: Vec<(u32, u32)>,
    /// The contents of each slot. 0 is what it started with, and the list never ends in one.
    versions: Vec<u32>,
}

impl State {
    pub fn version(&self, slot: u32) -> u32 {
        self.versions.get(slot as usize).copied().unwrap_or(0)
    }

    pub fn versions(&self) -> &[u32] {
        &self.versions
    }

    pub fn set_version(&mut self, slot: u32, version: u32) {
        self.versions.resize(self.versions.len().max(slot as usize + 1), 0);
        self.versions[slot as usize] = version;
        while self.versions.pop_if(|last| *last == 0).is_some() {}
    }

    pub fn add(&mut self, agent: u32) {
        match self.agents.binary_search_by_key(&agent, |(known, _)| *known) {
            Ok(index) => self.agents[index].1 += 1,
            Err(index) => self.agents.insert(index, (agent, 1)),
        }
    }

    /// Removes one copy of the process at `index` in `agents`.
    pub fn remove(&mut self, index: usize) {
        match &mut self.agents[index] {
            (_, 1) => _ = self.agents.remove(index),
            (_, copies) => *copies -= 1,
        }
    }

    /// Like `clone`, in the room that this state already has.
    pub fn copy_from(&mut self, other: &State) {
        (self.log, self.is_restless) = (other.log, other.is_restless);
        self.agents.clone_from(&other.agents);
        self.versions.clone_from(&other.versions);
    }

    fn encode(&self, bytes: &mut Vec<u8>) {
        bytes.clear();
        put(bytes, self.log);
        put(bytes, (self.agents.len() as u32) << 1 | u32::from(self.is_restless));
        for &(agent, copies) in &self.agents {
            put(bytes, agent << 1 | u32::from(copies > 1));
            if copies > 1 {
                put(bytes, copies);
            }
        }
        self.versions.iter().for_each(|version| put(bytes, *version));
    }

    fn decode(&mut self, mut bytes: &[u8]) {
        let bytes = &mut bytes;
        self.log = get(bytes);
        let header = get(bytes);
        self.is_restless = header & 1 == 1;
        self.agents.clear();
        self.agents.extend((0..header >> 1).map(|_| {
            let agent = get(bytes);
            (agent >> 1, if agent & 1 == 1 { get(bytes) } else { 1 })
        }));
        self.versions.clear();
        while !bytes.is_empty() {
            self.versions.push(get(bytes));
        }
    }
}

/// Writes seven bits to a byte, low bits first.
fn put(bytes: &mut Vec<u8>, mut number: u32) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

fn get(bytes: &mut &[u8]) -> u32 {
    let (mut number, mut shift) = (0, 0);
    while let Some(&byte) = bytes.split_off_first() {
        number |= u32::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            break;
        }
        shift += 7;
    }
    number
}

/// The states in the order of their discovery, which makes this the queue of the search too.
#[derive(Default)]
pub struct States {
    bytes: Vec<u8>,
    entries: Vec<Entry>,
    index: HashTable<u32>,
    scratch: Vec<u8>,
}

struct Entry {
    /// Where the state's bytes end. They start where those of the entry before it end.
    end: u32,
    parent: u32,
}

/// The bytes that `states` states may take. A net that spawns without end makes them ever longer, so
/// their number is not bound enough.
fn room_for(states: usize) -> usize {
    const BYTES_EACH: usize = 128;
    states.saturating_mul(BYTES_EACH).clamp(64 << 20, u32::MAX as usize)
}

impl States {
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// Adds `state` if it is new, as long as that makes no more than `max`.
    pub fn insert(&mut self, state: &State, parent: usize, max: usize) -> Result<(), Cut> {
        let Self { bytes, entries, index, scratch } = self;
        state.encode(scratch);
        let hash = FxBuildHasher.hash_one(&scratch[..]);
        if index.find(hash, |&known| stored(bytes, entries, known as usize) == &scratch[..]).is_some() {
            return Ok(());
        }
        if entries.len() >= max {
            return Err(Cut::States);
        }
        if bytes.len() + scratch.len() > room_for(max) {
            return Err(Cut::Bytes);
        }
        bytes.extend_from_slice(scratch);
        entries.push(Entry { end: bytes.len() as u32, parent: parent as u32 });
        let rehash = |&known: &u32| FxBuildHasher.hash_one(stored(bytes, entries, known as usize));
        index.insert_unique(hash, entries.len() as u32 - 1, rehash);
        Ok(())
    }

    pub fn load(&self, number: usize, into: &mut State) {
        into.decode(stored(&self.bytes, &self.entries, number));
    }

    /// The states on a shortest path from the first state to this one, both included.
    pub fn path_to(&self, number: usize) -> Vec<State> {
        let parent = |&number: &usize| (number > 0).then(|| self.entries[number].parent as usize);
        let load = |number| {
            let mut state = State::default();
            self.load(number, &mut state);
            state
        };
        let mut path: Vec<_> = std::iter::successors(Some(number), parent).map(load).collect();
        path.reverse();
        path
    }
}

fn stored<'b>(bytes: &'b [u8], entries: &[Entry], number: usize) -> &'b [u8] {
    let start = number.checked_sub(1).map_or(0, |before| entries[before].end);
    &bytes[start as usize..entries[number].end as usize]
}
