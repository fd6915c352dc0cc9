//! Taking one row through the filter and into its groups. This is the inner loop of a scan, and of
//! the upkeep of a view.
//!
//! A row is in one group, unless a key is `prefixes()`. It is then in one for each ancestor of its
//! path. The other keys are encoded once, and only the prefix between them changes:
//!
//! ```text
//! keys before the prefix │ "" or "a/" or "a/b/" │ keys after the prefix
//! ```

use super::state::GroupCounts;
use crate::operators::{OperatorState, Scratch};
use crate::query::plan::{Grouping, Prefixes};
use crate::scalar::{Datum, Slots, Term, Verdict, key};

/// A path with more prefixes than this, or a longer one, is skipped. Its prefixes take room in the
/// square of its length, and one write to a view must not be able to use up memory, then and on
/// every replay.
const MAX_PREFIXES: usize = 128;
const MAX_PREFIX_BYTES: usize = 4096;

/// Groups by their keys.
pub(crate) trait GroupStore {
    /// Runs `change` on the group with this key, which is made if there is none.
    fn update(&mut self, key: &[u8], change: impl FnOnce(&mut GroupCounts, &mut [OperatorState]));
}

/// What a grouper has left out. Taking a row out lowers these as adding it raised them.
#[derive(Clone, Copy, Default)]
pub(crate) struct Skipped {
    /// Rows that the filter skipped for a wrong type, or whose path is too deep.
    pub(crate) rows: i64,
    /// Keys that came of a wrong type, and stand as null.
    pub(crate) keys: i64,
    /// Values that accumulators skipped, each counted once however many prefixes its row has.
    pub(crate) values: i64,
}

pub(crate) struct Grouper<'p> {
    filter: &'p [Term],
    grouping: &'p Grouping,
    prefixes: Option<Prefixes<'p>>,
    /// The key of the group that the row is going to.
    key: Vec<u8>,
    keys_after_prefix: Vec<u8>,
    /// The positions of the keys that are whole floats in this row.
    whole_floats: Vec<usize>,
    scratch: Scratch,
    skipped: Skipped,
}

impl<'p> Grouper<'p> {
    pub(crate) fn new(filter: &'p [Term], grouping: &'p Grouping) -> Self {
        Self {
            filter,
            grouping,
            prefixes: grouping.prefixes(),
            key: Vec::new(),
            keys_after_prefix: Vec::new(),
            whole_floats: Vec::new(),
            scratch: Scratch::default(),
            skipped: Skipped::default(),
        }
    }

    pub(crate) fn skipped(&self) -> Skipped {
        self.skipped
    }

    /// About how much the states have taken from the heap for the values that this gave them.
    #[inline]
    pub(super) fn state_heap_bytes(&self) -> usize {
        self.scratch.heap_bytes()
    }

    pub(super) fn reset_state_heap_bytes(&mut self) {
        self.scratch.reset_heap_bytes();
    }

    /// Adds a row, or with a `sign` of -1 takes out one that was added. Returns whether the row
    /// left any trace, in a group or in the count of those skipped.
    #[inline]
    pub(crate) fn feed(
        &mut self,
        row: &(impl Slots + ?Sized),
        sign: i64,
        groups: &mut impl GroupStore,
    ) -> bool {
        debug_assert!(sign == 1 || sign == -1);
        match Verdict::of(self.filter, row) {
            Verdict::Taken => {}
            Verdict::Refused => return false,
            Verdict::Skipped => {
                self.skipped.rows += sign;
                return true;
            }
        }
        self.encode_keys(row, sign);
        match self.prefixes {
            None => self.skipped.values += self.add_to_group(row, sign, groups),
            Some(prefixes) => self.add_to_ancestors(prefixes, row, sign, groups),
        }
        true
    }

    /// Encodes every key but the prefix.
    #[inline]
    fn encode_keys(&mut self, row: &(impl Slots + ?Sized), sign: i64) {
        self.key.clear();
        self.keys_after_prefix.clear();
        self.whole_floats.clear();
        let prefix_position = self.prefixes.map_or(usize::MAX, |prefixes| prefixes.position);
        for (position, term) in self.grouping.keys.iter().enumerate() {
            if position == prefix_position {
                continue;
            }
            let datum = term.eval(row);
            if matches!(datum, Datum::Wrong) {
                self.skipped.keys += sign;
            }
            if key::is_whole_float(&datum) {
                self.whole_floats.push(position);
            }
            let is_before_prefix = position < prefix_position;
            let out = if is_before_prefix { &mut self.key } else { &mut self.keys_after_prefix };
            key::put(&datum, out);
        }
    }

    fn add_to_ancestors(
        &mut self,
        prefixes: Prefixes<'_>,
        row: &(impl Slots + ?Sized),
        sign: i64,
        groups: &mut impl GroupStore,
    ) {
        let prefix_start = self.key.len();
        let Datum::Text(path) = prefixes.path.eval(row) else {
            self.set_prefix(prefix_start, &Datum::Null);
            self.skipped.values += self.add_to_group(row, sign, groups);
            return;
        };
        if is_too_deep(&path, prefixes) {
            self.skipped.rows += sign;
            return;
        }
        // Every ancestor skips the same values, so they are counted only at the root.
        self.set_prefix(prefix_start, &Datum::text(""));
        self.skipped.values += self.add_to_group(row, sign, groups);
        for end in prefix_ends(&path, prefixes) {
            self.set_prefix(prefix_start, &Datum::text(&path[..end]));
            self.add_to_group(row, sign, groups);
        }
    }

    /// Completes the key, from the offset at which its prefix starts.
    #[inline]
    fn set_prefix(&mut self, start: usize, prefix: &Datum<'_>) {
        self.key.truncate(start);
        key::put(prefix, &mut self.key);
        self.key.extend_from_slice(&self.keys_after_prefix);
    }

    /// Adds the row to the group of the current key. Returns the number of values skipped, times
    /// `sign`.
    #[inline]
    fn add_to_group(
        &mut self,
        row: &(impl Slots + ?Sized),
        sign: i64,
        groups: &mut impl GroupStore,
    ) -> i64 {
        let grouping = self.grouping;
        let mut skipped = 0;
        groups.update(&self.key, |counts, states| {
            counts.add_rows(sign);
            for &key in &self.whole_floats {
                counts.add_whole_floats(key, sign);
            }
            let accumulators = grouping.accumulators.iter().zip(states);
            for (position, (accumulator, state)) in accumulators.enumerate() {
                if !accumulator.add_to(state, row, sign, &mut self.scratch) {
                    counts.add_skipped(grouping, position, sign);
                    skipped += sign;
                }
            }
        });
        skipped
    }
}

/// The length of each prefix of a path but the empty one.
fn prefix_ends(path: &str, prefixes: Prefixes<'_>) -> impl Iterator<Item = usize> {
    let separators = path.match_indices(prefixes.separator).take(prefixes.max_depth);
    separators.map(move |(start, _)| start + prefixes.separator.len())
}

#[inline]
fn is_too_deep(path: &str, prefixes: Prefixes<'_>) -> bool {
    // A short path cannot pass either limit, so most need no second search.
    if path.len() <= MAX_PREFIXES {
        return false;
    }
    let mut ends = prefix_ends(path, prefixes).zip(1..);
    ends.any(|(end, depth)| end > MAX_PREFIX_BYTES || depth > MAX_PREFIXES)
}
