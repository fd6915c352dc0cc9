//! What a group holds besides the states of its operators, and how a whole group is read.

use crate::model::codec::{Decoded, Put, Reader};
use crate::model::{Result, Value};
use crate::operators::{Form, State};
use crate::query::plan::Grouping;
use crate::scalar::key;

#[derive(Debug, Clone, Default)]
pub(crate) struct Head {
    pub(crate) rows: i64,
    /// For each key, the rows in which it was a whole float, since 5 and 5.0 are one group. Then
    /// for each measure, the values that it skipped. It is only as long as it needs to be.
    oddities: Box<[i64]>,
}

impl Head {
    #[cold]
    pub(super) fn note(&mut self, at: usize, times: i64) {
        if self.oddities.len() <= at {
            self.oddities = (0..=at).map(|at| self.oddity(at)).collect();
        }
        self.oddities[at] += times;
    }

    fn oddity(&self, at: usize) -> i64 {
        self.oddities.get(at).copied().unwrap_or(0)
    }

    pub(crate) fn skipped(&self, grouping: &Grouping, measure: usize) -> i64 {
        self.oddity(grouping.keys.len() + measure)
    }

    /// The values of a group's key. One is a float if it was in any row.
    pub(crate) fn keys(&self, grouping: &Grouping, key: &[u8]) -> Decoded<Vec<Value>> {
        let (mut reader, count) = (Reader::new(key), grouping.keys.len());
        let mut values = Vec::with_capacity(count + grouping.readings.len());
        for at in 0..count {
            values.push(key::read(&mut reader, self.oddity(at) > 0)?);
        }
        Ok(values)
    }

    pub(super) fn encode(&self, states: &[State], out: &mut Vec<u8>) {
        out.put_signed(self.rows);
        out.put_len(self.oddities.len());
        self.oddities.iter().for_each(|&count| out.put_signed(count));
        states.iter().for_each(|state| state.encode(out));
    }
}

/// A group on its own, without its key.
#[derive(Clone)]
pub(crate) struct Group {
    pub(crate) head: Head,
    pub(crate) states: Box<[State]>,
}

impl Group {
    pub(crate) fn new(grouping: &Grouping, form: Form) -> Self {
        let states = grouping.measures.iter().map(|measure| State::new(measure.operator, form));
        Self { head: Head::default(), states: states.collect() }
    }

    pub(crate) fn merge(&mut self, other: Self) {
        self.head.rows += other.head.rows;
        other.head.oddities.iter().enumerate().rev().for_each(|(at, &n)| self.head.note(at, n));
        self.states.iter_mut().zip(other.states).for_each(|(own, other)| own.merge(other));
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        self.head.encode(&self.states, out);
    }

    pub(crate) fn decode(grouping: &Grouping, form: Form, bytes: &[u8]) -> Decoded<Self> {
        Reader::whole(bytes, |reader| {
            let head = Head { rows: reader.tally()?, oddities: reader.list(Reader::tally)? };
            let mut states = Vec::with_capacity(grouping.measures.len());
            for measure in &grouping.measures {
                states.push(State::decode(measure.operator, form, reader)?);
            }
            Ok(Self { head, states: states.into() })
        })
    }
}

impl Grouping {
    /// Adds a group's readings to its keys, which makes the slots that later terms use.
    pub(crate) fn read<'s>(
        &self,
        mut slots: Vec<Value>,
        state: impl Fn(usize) -> &'s State,
    ) -> Result<Vec<Value>> {
        for &(measure, function) in &self.readings {
            slots.push(state(measure).read(function)?);
        }
        Ok(slots)
    }
}
