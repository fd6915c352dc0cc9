//! Taking one row through the filter and into its groups. Scans and views both do it this way.

use super::Head;
use crate::operators::{Scratch, State};
use crate::query::plan::{Grouping, Measure, Prefixes};
use crate::scalar::{Datum, Slots, Term, Verdict, key};

/// A path's prefixes take room in the square of its length, and one write to a view must not be
/// able to use up memory, then and on every replay.
const MAX_PREFIXES: usize = 128;
const MAX_PREFIX_BYTES: usize = 4096;

pub(crate) trait Groups {
    /// Runs `change` on the group with this key, which is made if there is none.
    fn update(&mut self, key: &[u8], change: impl FnOnce(&mut Head, &mut [State]));
}

pub(crate) struct Feeder<'p> {
    filter: &'p [Term],
    grouping: &'p Grouping,
    prefixes: Option<Prefixes<'p>>,
    key: Vec<u8>,
    /// The part of the key after the prefix.
    tail: Vec<u8>,
    /// The keys that are whole floats in this row.
    floats: Vec<usize>,
    pub(crate) scratch: Scratch,
    /// Rows that the filter skipped, or whose path is too deep.
    pub(crate) skipped_rows: i64,
    /// Keys that came of a wrong type, and stand as null.
    pub(crate) wrong_keys: i64,
    /// Values that measures skipped, each once however many prefixes its row has.
    pub(crate) skipped_values: i64,
}

impl<'p> Feeder<'p> {
    pub(crate) fn new(filter: &'p [Term], grouping: &'p Grouping) -> Self {
        let (key, tail, floats, scratch) = Default::default();
        let prefixes = grouping.prefixes();
        Self {
            filter,
            grouping,
            prefixes,
            key,
            tail,
            floats,
            scratch,
            skipped_rows: 0,
            wrong_keys: 0,
            skipped_values: 0,
        }
    }

    /// Adds a row, or with a `sign` of -1 takes out one that was added. Says whether that left
    /// any trace.
    #[inline]
    pub(crate) fn feed(
        &mut self,
        row: &(impl Slots + ?Sized),
        sign: i64,
        groups: &mut impl Groups,
    ) -> bool {
        match Verdict::of(self.filter, row) {
            Verdict::Taken => {}
            Verdict::Refused => return false,
            Verdict::Skipped => {
                self.skipped_rows += sign;
                return true;
            }
        }
        self.key.clear();
        self.tail.clear();
        self.floats.clear();
        let split = self.prefixes.map_or(usize::MAX, |prefixes| prefixes.key);
        for (at, term) in self.grouping.keys.iter().enumerate().filter(|&(at, _)| at != split) {
            let datum = term.eval(row);
            self.wrong_keys += if matches!(datum, Datum::Wrong) { sign } else { 0 };
            if key::loses_its_type(&datum) {
                self.floats.push(at);
            }
            key::put(&datum, if at < split { &mut self.key } else { &mut self.tail });
        }
        match self.prefixes {
            None => self.skipped_values += self.add(row, sign, groups),
            Some(prefixes) => self.add_to_ancestors(prefixes, row, sign, groups),
        }
        true
    }

    fn add_to_ancestors(
        &mut self,
        Prefixes { path, separator, max_depth, .. }: Prefixes<'_>,
        row: &(impl Slots + ?Sized),
        sign: i64,
        groups: &mut impl Groups,
    ) {
        let start = self.key.len();
        let mut add = |feeder: &mut Self, prefix: Datum<'_>| {
            feeder.key.truncate(start);
            key::put(&prefix, &mut feeder.key);
            feeder.key.extend_from_slice(&feeder.tail);
            feeder.add(row, sign, groups)
        };
        let Datum::Text(path) = path.eval(row) else {
            return self.skipped_values += add(self, Datum::Null);
        };
        let ends =
            || path.match_indices(separator).take(max_depth).map(|(at, _)| at + separator.len());
        let may_be_too_deep = path.len() > MAX_PREFIXES;
        if may_be_too_deep
            && ends().zip(1..).any(|(end, depth)| end > MAX_PREFIX_BYTES || depth > MAX_PREFIXES)
        {
            return self.skipped_rows += sign;
        }
        self.skipped_values += add(self, Datum::text(""));
        for end in ends() {
            add(self, Datum::text(&path[..end]));
        }
    }

    /// Adds the row to the group that `key` names. Returns the number of values skipped.
    #[inline]
    fn add(&mut self, row: &(impl Slots + ?Sized), sign: i64, groups: &mut impl Groups) -> i64 {
        let (Grouping { keys, measures, .. }, mut skipped) = (self.grouping, 0);
        groups.update(&self.key, |head, states| {
            head.rows += sign;
            self.floats.iter().for_each(|&at| head.note(at, sign));
            for ((measure, state), at) in measures.iter().zip(states).zip(keys.len()..) {
                if !measure.add_to(state, row, sign, &mut self.scratch) {
                    head.note(at, sign);
                    skipped += sign;
                }
            }
        });
        skipped
    }
}

impl Measure {
    /// Gives a row to the measure's state. Says false if it was skipped for a wrong type.
    #[inline]
    pub(crate) fn add_to(
        &self,
        state: &mut State,
        row: &(impl Slots + ?Sized),
        times: i64,
        scratch: &mut Scratch,
    ) -> bool {
        match Verdict::of(&self.filter, row) {
            Verdict::Taken => match self.input.eval(row) {
                Datum::Null => true,
                datum => state.add(self.operator, &datum, times, scratch),
            },
            verdict => verdict == Verdict::Refused,
        }
    }
}
