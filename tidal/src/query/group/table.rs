//! The hash table of groups that one thread of a scan fills, and its sorted output.
//!
//! The table is a few flat arrays, indexed by the number of a group. So a group costs no allocation
//! of its own, and the table's size is known after every row.
//!
//! ```text
//! index    hash of a key ──► group number
//! keys     │ key 0 │ key 1   │ key 2 │ …
//! counts   │ 0 │ 1 │ 2 │ …
//! states   │ 0a 0b │ 1a 1b │ 2a 2b │ …      for accumulators a and b
//! ```
//!
//! It is read out as sort entries. Each group has one entry with its states. An accumulator that
//! [streams its values](Operator::streams_values) adds an entry for each value, and those sort
//! straight after the states of their group:
//!
//! | Key                                                        | Value             |
//! |------------------------------------------------------------|-------------------|
//! | group's key, [`STATES_TAG`]                                | the encoded group |
//! | group's key, [`VALUE_TAG`], accumulator (u16), value's key | a signed count    |

use std::hash::BuildHasher;
use std::ops::Range;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::grouper::GroupStore;
use super::state::GroupCounts;
use crate::model::Result;
use crate::model::codec::Put;
use crate::operators::{CountedValue, Form, Operator, OperatorState, SortedValues};
use crate::query::plan::Grouping;
use crate::sort::{Entries, Entry};

pub(super) const STATES_TAG: u8 = 0;
pub(super) const VALUE_TAG: u8 = 1;

/// About what a group takes in the index, with the buckets that are kept empty.
const INDEX_BYTES_PER_GROUP: usize = 10;
/// What a group takes apart from its key and its states, both here and while it is sorted.
const FIXED_BYTES_PER_GROUP: usize =
    size_of::<GroupCounts>() + size_of::<usize>() + INDEX_BYTES_PER_GROUP + size_of::<SortItem>();
/// Groups are numbered with a `u32`, and one row can add many.
const MAX_GROUPS: usize = u32::MAX as usize / 2;

pub(super) struct GroupTable {
    /// That of each accumulator.
    operators: Vec<Operator>,
    hasher: RandomState,
    index: HashTable<u32>,
    keys: Keys,
    counts: Vec<GroupCounts>,
    states: Vec<OperatorState>,
    /// What the states took from the heap when they were made.
    initial_heap_bytes: usize,
}

/// The keys of the groups, end to end.
#[derive(Default)]
struct Keys {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Keys {
    #[inline]
    fn get(&self, group: u32) -> &[u8] {
        let group = group as usize;
        let start = if group == 0 { 0 } else { self.ends[group - 1] };
        &self.bytes[start..self.ends[group]]
    }

    fn push(&mut self, key: &[u8]) {
        self.bytes.extend_from_slice(key);
        self.ends.push(self.bytes.len());
    }
}

impl GroupStore for GroupTable {
    #[inline]
    fn update(&mut self, key: &[u8], change: impl FnOnce(&mut GroupCounts, &mut [OperatorState])) {
        let hash = self.hasher.hash_one(key);
        let group = match self.index.find(hash, |&group| self.keys.get(group) == key) {
            Some(&group) => group,
            None => self.insert(hash, key),
        };
        let states = self.states_of(group);
        change(&mut self.counts[group as usize], &mut self.states[states]);
    }
}

impl GroupTable {
    pub(super) fn new(grouping: &Grouping) -> Self {
        Self {
            operators: grouping.accumulators.iter().map(|each| each.operator).collect(),
            hasher: RandomState::default(),
            index: HashTable::new(),
            keys: Keys::default(),
            counts: Vec::new(),
            states: Vec::new(),
            initial_heap_bytes: 0,
        }
    }

    #[inline]
    fn states_of(&self, group: u32) -> Range<usize> {
        let start = group as usize * self.operators.len();
        start..start + self.operators.len()
    }

    fn insert(&mut self, hash: u64, key: &[u8]) -> u32 {
        let group = self.counts.len() as u32;
        self.keys.push(key);
        self.counts.push(GroupCounts::default());
        for &operator in &self.operators {
            let state = OperatorState::new(operator, Form::Scan);
            self.initial_heap_bytes += state.initial_heap_bytes();
            self.states.push(state);
        }
        self.index.insert_unique(hash, group, |&other| self.hasher.hash_one(self.keys.get(other)));
        group
    }

    /// Whether it has outgrown a budget, given what its states have taken from the heap since they
    /// were made.
    #[inline]
    pub(super) fn is_over(&self, budget: usize, state_heap_bytes: usize) -> bool {
        let groups = self.counts.len();
        let array_bytes =
            self.keys.bytes.len() + groups * FIXED_BYTES_PER_GROUP + size_of_val(&self.states[..]);
        array_bytes + self.initial_heap_bytes + state_heap_bytes > budget || groups > MAX_GROUPS
    }

    pub(super) fn into_sorted(self) -> SortedGroups {
        let groups = 0..self.counts.len() as u32;
        let mut order: Vec<SortItem> = groups.map(|group| SortItem { word: 0, group }).collect();
        sort_by_key_from(&self.keys, &mut order, 0);
        SortedGroups { table: self, order: order.into_iter(), current: 0, streams: Vec::new() }
    }
}

/// A group while it is sorted, with eight bytes of its key.
struct SortItem {
    word: u64,
    group: u32,
}

/// Sorts groups whose keys agree before `offset`, most significant word first. Each pass copies
/// eight bytes of every key into the list, so that its comparisons read no memory far away.
fn sort_by_key_from(keys: &Keys, items: &mut [SortItem], offset: usize) {
    const FEW_ITEMS: usize = 16;
    const MAX_OFFSET: usize = 128;
    if items.len() < FEW_ITEMS || offset >= MAX_OFFSET {
        items.sort_unstable_by_key(|item| keys.get(item.group));
        return;
    }
    for item in items.iter_mut() {
        item.word = word_at(keys.get(item.group), offset);
    }
    items.sort_unstable_by_key(|item| item.word);
    for tied in items.chunk_by_mut(|left, right| left.word == right.word) {
        sort_by_key_from(keys, tied, offset + size_of::<u64>());
    }
}

/// Eight bytes of a key as a big-endian number, with zeros past its end.
#[inline]
fn word_at(key: &[u8], offset: usize) -> u64 {
    let rest = key.get(offset..).unwrap_or(&[]);
    u64::from_be_bytes(std::array::from_fn(|byte| rest.get(byte).copied().unwrap_or(0)))
}

/// A table's groups as sorted entries. Reading them empties their states.
pub(super) struct SortedGroups {
    table: GroupTable,
    order: std::vec::IntoIter<SortItem>,
    /// The group whose states were given last.
    current: u32,
    /// The values of that group that are still to come. The next accumulator is the last.
    streams: Vec<AccumulatorValues>,
}

struct AccumulatorValues {
    accumulator: u16,
    values: SortedValues,
}

impl SortedGroups {
    /// The table again, empty but with its capacity.
    pub(super) fn recycle(self) -> GroupTable {
        let mut table = self.table;
        table.index.clear();
        table.keys.bytes.clear();
        table.keys.ends.clear();
        table.counts.clear();
        table.states.clear();
        table.initial_heap_bytes = 0;
        table
    }

    /// Gives the next value of the current group, if it has one.
    fn fill_with_value(&mut self, entry: &mut Entry) -> bool {
        while let Some(stream) = self.streams.last_mut() {
            if let Some(CountedValue { key, count }) = stream.values.next() {
                entry.key.extend_from_slice(self.table.keys.get(self.current));
                entry.key.push(VALUE_TAG);
                entry.key.extend_from_slice(&stream.accumulator.to_be_bytes());
                entry.key.extend_from_slice(&key);
                entry.value.put_signed(count);
                return true;
            }
            self.streams.pop();
        }
        false
    }

    /// Gives the states of the next group, if there is one, and queues its values.
    fn fill_with_states(&mut self, entry: &mut Entry) -> bool {
        let Some(SortItem { group, .. }) = self.order.next() else { return false };
        self.current = group;
        let range = self.table.states_of(group);
        let states = &mut self.table.states[range];
        for (accumulator, state) in states.iter_mut().enumerate().rev() {
            if let Some(values) = state.take_values() {
                self.streams.push(AccumulatorValues { accumulator: accumulator as u16, values });
            }
        }
        entry.key.extend_from_slice(self.table.keys.get(group));
        entry.key.push(STATES_TAG);
        let counts = std::mem::take(&mut self.table.counts[group as usize]);
        counts.encode_with(states, &mut entry.value);
        true
    }
}

impl Entries for SortedGroups {
    fn fill(&mut self, entry: &mut Entry) -> Result<bool> {
        Ok(self.fill_with_value(entry) || self.fill_with_states(entry))
    }
}
