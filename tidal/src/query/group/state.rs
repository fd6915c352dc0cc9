//! What one group holds, and how it is encoded and read.
//!
//! ```text
//! rows │ number of exceptions │ exceptions … │ a state for each accumulator …
//! ```
//!
//! A spilled run and a stored view use the same bytes.

use crate::model::codec::{Decoded, Put, Reader};
use crate::model::{Result, Value};
use crate::operators::{Form, OperatorState, Remainder};
use crate::query::plan::Grouping;
use crate::scalar::key;

/// What a group counts, apart from the states of its accumulators.
#[derive(Debug, Clone, Default)]
pub(crate) struct GroupCounts {
    rows: i64,
    /// Counts that are nearly always zero, so the list is only as long as it needs to be.
    ///
    /// First there is one for each key: the rows in which it was a whole float, since 5 and 5.0 are
    /// one group. Then there is one for each accumulator: the values that it skipped.
    exceptions: Box<[i64]>,
}

impl GroupCounts {
    #[inline]
    pub(crate) fn rows(&self) -> i64 {
        self.rows
    }

    #[inline]
    pub(super) fn add_rows(&mut self, rows: i64) {
        self.rows += rows;
    }

    /// Counts rows in which a key was a whole float.
    #[inline]
    pub(super) fn add_whole_floats(&mut self, key: usize, rows: i64) {
        self.add_exceptions(key, rows);
    }

    /// Counts values that an accumulator skipped for their type.
    #[inline]
    pub(super) fn add_skipped(&mut self, grouping: &Grouping, accumulator: usize, values: i64) {
        self.add_exceptions(grouping.keys.len() + accumulator, values);
    }

    pub(crate) fn skipped(&self, grouping: &Grouping, accumulator: usize) -> i64 {
        self.exceptions_at(grouping.keys.len() + accumulator)
    }

    #[cold]
    fn add_exceptions(&mut self, position: usize, count: i64) {
        if self.exceptions.len() <= position {
            self.exceptions = (0..=position).map(|each| self.exceptions_at(each)).collect();
        }
        self.exceptions[position] += count;
    }

    fn exceptions_at(&self, position: usize) -> i64 {
        self.exceptions.get(position).copied().unwrap_or(0)
    }

    fn merge(&mut self, other: &Self) {
        self.rows += other.rows;
        // The last goes first, so that the list grows at most once.
        for (position, &count) in other.exceptions.iter().enumerate().rev() {
            self.add_exceptions(position, count);
        }
    }

    /// Encodes a whole group, of which these are the counts.
    pub(super) fn encode_with(&self, states: &[OperatorState], out: &mut Vec<u8>) {
        out.put_signed(self.rows);
        out.put_len(self.exceptions.len());
        for &count in &self.exceptions {
            out.put_signed(count);
        }
        for state in states {
            state.encode(out);
        }
    }
}

/// A group on its own, without its key.
#[derive(Clone)]
pub(crate) struct Group {
    pub(crate) counts: GroupCounts,
    /// One for each accumulator.
    pub(crate) states: Box<[OperatorState]>,
}

impl Group {
    /// A group of no rows.
    pub(crate) fn new(grouping: &Grouping, form: Form) -> Self {
        let operators = grouping.accumulators.iter().map(|accumulator| accumulator.operator);
        let states = operators.map(|operator| OperatorState::new(operator, form)).collect();
        Self { counts: GroupCounts::default(), states }
    }

    /// Takes in a group of the same grouping and form.
    pub(crate) fn merge(&mut self, other: Self) {
        debug_assert_eq!(self.states.len(), other.states.len());
        self.counts.merge(&other.counts);
        for (own, other) in self.states.iter_mut().zip(other.states) {
            own.merge(other);
        }
    }

    /// Takes out the rows that `taken` was given with a sign of -1, and says how its worst state is left.
    pub(crate) fn take_out(&mut self, taken: &Self) -> Remainder {
        self.counts.merge(&taken.counts);
        let mut worst = Remainder::Exact;
        for (own, taken) in self.states.iter_mut().zip(&taken.states) {
            worst = worst.max(own.take_out(taken));
        }
        worst
    }

    /// The values in this group's key, with room for its aggregates after them. A number is a float
    /// if it was one in any row.
    pub(crate) fn key_values(&self, grouping: &Grouping, key: &[u8]) -> Decoded<Vec<Value>> {
        let mut reader = Reader::new(key);
        let mut values = Vec::with_capacity(grouping.keys.len() + grouping.aggregates.len());
        for position in 0..grouping.keys.len() {
            let as_float = self.counts.exceptions_at(position) > 0;
            values.push(key::read(&mut reader, as_float)?);
        }
        Ok(values)
    }

    /// The slots of this group: the values of its key, and then its aggregates.
    pub(crate) fn slots(&self, grouping: &Grouping, key_values: Vec<Value>) -> Result<Vec<Value>> {
        append_aggregates(grouping, key_values, |accumulator| &self.states[accumulator])
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        self.counts.encode_with(&self.states, out);
    }

    pub(crate) fn decode(grouping: &Grouping, form: Form, bytes: &[u8]) -> Decoded<Self> {
        Reader::whole(bytes, |reader| {
            let rows = reader.tally()?;
            let exceptions = reader.list(Reader::tally)?;
            let mut states = Vec::with_capacity(grouping.accumulators.len());
            for accumulator in &grouping.accumulators {
                states.push(OperatorState::decode(accumulator.operator, form, reader)?);
            }
            Ok(Self { counts: GroupCounts { rows, exceptions }, states: states.into() })
        })
    }
}

/// Like [`Group::slots`], for states that are not all in one group. `state_of` gives that of the
/// accumulator at a position.
pub(crate) fn append_aggregates<'s>(
    grouping: &Grouping,
    key_values: Vec<Value>,
    state_of: impl Fn(usize) -> &'s OperatorState,
) -> Result<Vec<Value>> {
    debug_assert_eq!(key_values.len(), grouping.keys.len());
    let mut slots = key_values;
    for aggregate in &grouping.aggregates {
        slots.push(state_of(aggregate.accumulator).read(aggregate.statistic)?);
    }
    Ok(slots)
}

/// A grouping with no keys always has one group, even of no rows. These are its slots then.
pub(crate) fn slots_of_no_rows(grouping: &Grouping) -> Result<Vec<Value>> {
    Group::new(grouping, Form::Growing).slots(grouping, Vec::new())
}
