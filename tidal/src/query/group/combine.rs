//! The last step of a scan: joining what each thread and each run has of a group.
//!
//! Groups come this way whether or not any was spilled, so spilling cannot change an answer.

use std::sync::Arc;

use super::Group;
use super::table::VALUE;
use crate::model::codec::Reader;
use crate::model::{Result, Value};
use crate::operators::{Form, Function, Operator, State, Thinner};
use crate::query::plan::Grouping;
use crate::sort::{Entries, Entry, Merge, Unreadable};

/// Gives the slots of each group, in order of key.
pub(crate) struct Combiner {
    grouping: Arc<Grouping>,
    merge: Merge,
    first: Entry,
    next: Entry,
}

impl Combiner {
    pub(crate) fn new(grouping: Arc<Grouping>, merge: Merge) -> Self {
        Self { grouping, merge, first: Entry::default(), next: Entry::default() }
    }

    fn group(&mut self) -> Result<Option<Vec<Value>>> {
        if !self.merge.advance(&mut self.first)? {
            return Ok(None);
        }
        let decode =
            |entry: &Entry| Group::decode(&self.grouping, Form::Scan, &entry.value).or_unreadable();
        let mut group = decode(&self.first)?;
        while self.merge.peek().is_some_and(|next| next.key == self.first.key) {
            self.merge.advance(&mut self.next)?;
            group.merge(decode(&self.next)?);
        }
        let keys = group.head.keys(&self.grouping, &self.first.key).or_unreadable()?;
        self.first.key.pop();
        self.first.key.push(VALUE);
        for (measure, state) in group.states.iter_mut().enumerate() {
            self.read_values(measure, state)?;
        }
        self.grouping.read(keys, |measure| &group.states[measure]).map(Some)
    }

    /// Streams the values of a measure that keeps them all, and leaves a state with its answers.
    fn read_values(&mut self, measure: usize, state: &mut State) -> Result<()> {
        let mut thinner = match (self.grouping.measures[measure].operator, &*state) {
            (Operator::Distinct, _) => None,
            (Operator::Quantiles, &State::Count(count)) => {
                let fractions =
                    self.grouping.readings.iter().filter_map(|reading| match *reading {
                        (own, Function::Quantile(fraction)) if own == measure => Some(fraction),
                        _ => None,
                    });
                Some(Thinner::new(count, fractions))
            }
            _ => return Ok(()),
        };
        let (start, mut distinct) = (&mut self.first.key, 0);
        start.extend((measure as u16).to_be_bytes());
        while self.merge.peek().is_some_and(|next| next.key.starts_with(start)) {
            self.merge.advance(&mut self.next)?;
            match &mut thinner {
                Some(thinner) => {
                    let count = Reader::whole(&self.next.value, Reader::tally).or_unreadable()?;
                    thinner.push(&self.next.key[start.len()..], count);
                }
                None => {
                    distinct +=
                        i64::from(self.merge.peek().is_none_or(|next| next.key != self.next.key))
                }
            }
        }
        start.truncate(start.len() - size_of::<u16>());
        *state = thinner.map_or(State::Count(distinct), Thinner::finish);
        Ok(())
    }
}

impl Iterator for Combiner {
    type Item = Result<Vec<Value>>;

    fn next(&mut self) -> Option<Self::Item> {
        self.group().transpose()
    }
}
