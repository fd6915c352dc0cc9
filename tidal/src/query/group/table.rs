//! The groups that one thread of a scan has gathered.

use std::hash::BuildHasher;
use std::mem;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::{Groups, Head};
use crate::model::Result;
use crate::model::codec::Put;
use crate::operators::{Form, Operator, State, Values};
use crate::query::plan::Grouping;
use crate::sort::{Entries, Entry};

/// What follows a group's key in the key of its first entry, which has its states.
pub(super) const STATES: u8 = 0;
/// The same for an entry with one value of a measure. The measure's position and the value follow.
pub(super) const VALUE: u8 = 1;

/// A few flat arrays, so that a group costs no allocation of its own and its size is known.
pub(crate) struct Table {
    operators: Vec<Operator>,
    hasher: RandomState,
    index: HashTable<u32>,
    keys: Keys,
    heads: Vec<Head>,
    states: Vec<State>,
    /// What new states have taken from the heap.
    first_bytes: usize,
}

#[derive(Default)]
struct Keys {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Keys {
    #[inline]
    fn get(&self, group: u32) -> &[u8] {
        let start = (group as usize).checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.bytes[start..self.ends[group as usize]]
    }
}

impl Groups for Table {
    #[inline]
    fn update(&mut self, key: &[u8], change: impl FnOnce(&mut Head, &mut [State])) {
        let hash = self.hasher.hash_one(key);
        let found = self.index.find(hash, |&group| self.keys.get(group) == key).copied();
        let (group, width) =
            (found.unwrap_or_else(|| self.insert(hash, key)) as usize, self.operators.len());
        change(&mut self.heads[group], &mut self.states[group * width..][..width]);
    }
}

impl Table {
    pub(crate) fn new(grouping: &Grouping) -> Self {
        let operators = grouping.measures.iter().map(|measure| measure.operator).collect();
        let (hasher, index, keys, heads, states) = Default::default();
        Self { operators, hasher, index, keys, heads, states, first_bytes: 0 }
    }

    fn insert(&mut self, hash: u64, key: &[u8]) -> u32 {
        let group = self.heads.len() as u32;
        self.keys.bytes.extend_from_slice(key);
        self.keys.ends.push(self.keys.bytes.len());
        self.heads.push(Head::default());
        for &operator in &self.operators {
            let state = State::new(operator, Form::Scan);
            self.first_bytes += state.first_bytes();
            self.states.push(state);
        }
        self.index.insert_unique(hash, group, |&other| self.hasher.hash_one(self.keys.get(other)));
        group
    }

    /// Whether it has outgrown a budget, given what its states have taken from the heap.
    #[inline]
    pub(crate) fn is_over(&self, budget: usize, grown: usize) -> bool {
        // Besides its head: the end of its key, and its place in the index and in the sort.
        const GROUP_BYTES: usize = size_of::<Head>() + 8 + 10 + size_of::<(u64, u32)>();
        let flat =
            self.keys.bytes.len() + self.heads.len() * GROUP_BYTES + size_of_val(&self.states[..]);
        flat + self.first_bytes + grown > budget || self.heads.len() > u32::MAX as usize / 2
    }

    pub(crate) fn into_sorted(self) -> Sorted {
        let mut order = Vec::from_iter((0..self.heads.len() as u32).map(|group| (0, group)));
        sort_from(&self.keys, &mut order, 0);
        Sorted { table: self, order: order.into_iter(), group: 0, values: Vec::new() }
    }
}

/// Sorts groups whose keys agree before `from`. Eight bytes of each key are fetched at a time, so
/// that comparing reads no memory far away.
fn sort_from(keys: &Keys, order: &mut [(u64, u32)], from: usize) {
    if order.len() < 16 || from >= 128 {
        return order.sort_unstable_by_key(|&(_, group)| keys.get(group));
    }
    for (word, group) in order.iter_mut() {
        let rest = keys.get(*group).get(from..).unwrap_or_default();
        *word = u64::from_be_bytes(std::array::from_fn(|at| rest.get(at).copied().unwrap_or(0)));
    }
    order.sort_unstable_by_key(|&(word, _)| word);
    order.chunk_by_mut(|a, b| a.0 == b.0).for_each(|same| sort_from(keys, same, from + 8));
}

/// A table's groups as entries.
pub(crate) struct Sorted {
    table: Table,
    order: std::vec::IntoIter<(u64, u32)>,
    group: u32,
    /// What is still to come of the last group, the next measure last.
    values: Vec<(u16, Values)>,
}

impl Sorted {
    /// The table again, empty but with its room.
    pub(crate) fn recycle(self) -> Table {
        let mut table = self.table;
        table.index.clear();
        table.keys.bytes.clear();
        table.keys.ends.clear();
        table.heads.clear();
        table.states.clear();
        Table { first_bytes: 0, ..table }
    }
}

impl Entries for Sorted {
    fn fill(&mut self, entry: &mut Entry) -> Result<bool> {
        let Table { keys, heads, states, operators, .. } = &mut self.table;
        while let Some((measure, values)) = self.values.last_mut() {
            if let Some((value, count)) = values.next() {
                for part in [keys.get(self.group), &[VALUE], &measure.to_be_bytes(), &value] {
                    entry.key.extend_from_slice(part);
                }
                entry.value.put_signed(count);
                return Ok(true);
            }
            self.values.pop();
        }
        let Some((_, group)) = self.order.next() else { return Ok(false) };
        self.group = group;
        let states = &mut states[group as usize * operators.len()..][..operators.len()];
        for (measure, state) in states.iter_mut().enumerate().rev() {
            self.values.extend(state.take_values().map(|values| (measure as u16, values)));
        }
        entry.key.extend_from_slice(keys.get(group));
        entry.key.push(STATES);
        mem::take(&mut heads[group as usize]).encode(states, &mut entry.value);
        Ok(true)
    }
}
