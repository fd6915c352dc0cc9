//! The last step of a hash aggregation: merging what each thread and each run has of a group.
//!
//! The entries come in order of key, so all that belong to a group are together: first its partial
//! states, and then its streamed values. Groups come this way whether or not any was spilled, so
//! spilling cannot change an answer.

use std::sync::Arc;

use super::state::Group;
use super::table::{STATES_TAG, VALUE_TAG};
use crate::model::codec::Reader;
use crate::model::{Result, Value};
use crate::operators::{Form, MergedValues};
use crate::query::plan::Grouping;
use crate::sort::{Entries, Entry, Merge, Unreadable};

/// Gives the slots of each group, in order of key.
pub(crate) struct Combiner {
    grouping: Arc<Grouping>,
    merge: Merge,
    /// The first entry of the current group.
    first: Entry,
    /// A buffer for each of its other entries.
    other: Entry,
}

impl Combiner {
    pub(crate) fn new(grouping: Arc<Grouping>, merge: Merge) -> Self {
        Self { grouping, merge, first: Entry::default(), other: Entry::default() }
    }

    fn next_group(&mut self) -> Result<Option<Vec<Value>>> {
        if !self.merge.advance(&mut self.first)? {
            return Ok(None);
        }
        let mut group = self.decode(&self.first)?;
        while self.merge.peek().is_some_and(|next| next.key == self.first.key) {
            self.merge.advance(&mut self.other)?;
            group.merge(self.decode(&self.other)?);
        }
        let key_values = group.key_values(&self.grouping, &self.first.key).or_unreadable()?;
        self.absorb_values(&mut group)?;
        group.slots(&self.grouping, key_values).map(Some)
    }

    fn decode(&self, entry: &Entry) -> Result<Group> {
        Group::decode(&self.grouping, Form::Scan, &entry.value).or_unreadable()
    }

    /// Gives each accumulator that streams its values the entries that have them.
    fn absorb_values(&mut self, group: &mut Group) -> Result<()> {
        // The key of the first entry becomes the prefix that the entries of values have.
        let prefix = &mut self.first.key;
        let tag = prefix.pop();
        debug_assert_eq!(tag, Some(STATES_TAG));
        prefix.push(VALUE_TAG);
        let tagged_len = prefix.len();

        for (position, state) in group.states.iter_mut().enumerate() {
            let operator = self.grouping.accumulators[position].operator;
            if !operator.streams_values() {
                continue;
            }
            prefix.truncate(tagged_len);
            prefix.extend_from_slice(&(position as u16).to_be_bytes());
            let mut values =
                ValueEntries { merge: &mut self.merge, prefix, entry: &mut self.other };
            state.absorb_values(operator, self.grouping.statistics_of(position), &mut values)?;
        }
        Ok(())
    }
}

impl Iterator for Combiner {
    type Item = Result<Vec<Value>>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_group().transpose()
    }
}

/// The next entries of a merge, for as long as they are values of one accumulator of one group.
struct ValueEntries<'a> {
    merge: &'a mut Merge,
    prefix: &'a [u8],
    entry: &'a mut Entry,
}

impl MergedValues for ValueEntries<'_> {
    #[inline]
    fn advance(&mut self) -> Result<bool> {
        match self.merge.peek() {
            Some(next) if next.key.starts_with(self.prefix) => self.merge.advance(self.entry),
            _ => Ok(false),
        }
    }

    #[inline]
    fn key(&self) -> &[u8] {
        &self.entry.key[self.prefix.len()..]
    }

    #[inline]
    fn count(&self) -> Result<i64> {
        Reader::whole(&self.entry.value, Reader::tally).or_unreadable()
    }

    #[inline]
    fn is_repeated(&self) -> bool {
        self.merge.peek().is_some_and(|next| next.key == self.entry.key)
    }
}
