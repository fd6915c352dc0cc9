//! Which stored rows and unflushed events a read counts. These rules are written nowhere else.
//!
//! A read sees the store in the middle of anything: a checkpoint may have written some of its rows
//! and not others. It still counts each event once.
//!
//! 1. **Stamps.** Checkpoint n stores exactly segment n, so a row stamped n has counted every
//!    segment up to n, and no later one. A state, a base or a rollup is read as the stored row plus
//!    the memtables that it has not counted.
//! 2. **Raw rows** are added and never replaced. One counts once its checkpoint has committed, and
//!    until then its events come from the memtable.
//! 3. **Erasure.** A tombstone hides all that is stored of its series, and all of the series' events
//!    that came before it in the memtables.
//! 4. **Retention.** A tier has no days before its cutoff, whether or not their rows have gone yet.
//!    But the totals over all time still count expired daily rows, until those are folded into bases.
//!
//! ```text
//! segment            … 6      7            8
//! state, stamp 6     ━━━━━━┥  + immutable  + active
//! rollup, stamp 7    ━━━━━━━━━━━━━━━━━━━┥  + active      checkpoint 7 has got this far
//! raw row of 7             hidden          until checkpoint 7 commits
//! ```

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use crate::cold::format::keys::TierKey;
use crate::cold::format::meta::{LogTotals, Meta};
use crate::cold::format::rows::{Body, Stored};
use crate::cold::memtable::table::{MemtableSnapshot, SLICE_LEN};
use crate::model::{Day, EntityId, Extent, PackedEvent, Tier};
use crate::schema::SignalId;
use crate::series::Layout;
use crate::wal::Segment;

/// Rule 1: whether what checkpoint `stamp` wrote has counted the events of `segment`.
#[inline]
pub(crate) fn has_counted(stamp: Segment, segment: Segment) -> bool {
    segment <= stamp
}

/// Rule 2: whether a row is part of the store whose last checkpoint is `committed`. A rollup always
/// is, since rule 1 deals with it.
#[inline]
pub(crate) fn is_committed(key: &TierKey, committed: Segment) -> bool {
    key.stamp.is_none_or(|written_by| has_counted(committed, written_by))
}

/// An event of a memtable.
#[derive(Clone, Copy)]
pub(super) struct Unflushed {
    segment: Segment,
    pub(super) event: PackedEvent,
}

/// Rule 1: a stored row, with those of its series' unflushed events that it has not counted.
pub(super) fn up_to_date<B: Body>(
    stored: Stored<B>,
    unflushed: impl Iterator<Item = Unflushed>,
    layout: &Layout,
) -> B {
    let Stored { stamp, mut body } = stored;
    let uncounted: Vec<PackedEvent> = unflushed
        .filter(|unflushed| !has_counted(stamp, unflushed.segment))
        .map(|unflushed| unflushed.event)
        .collect();
    if !uncounted.is_empty() {
        body.add(&uncounted, layout);
    }
    body
}

/// Days of a tier that a read may see. Only [`Visibility`] can make them.
#[derive(Clone, Copy)]
pub(crate) struct Days {
    tier: Tier,
    first: Day,
    last: Day,
}

impl Days {
    pub(super) fn tier(self) -> Tier {
        self.tier
    }

    pub(super) fn first(self) -> Day {
        self.first
    }

    pub(super) fn last(self) -> Day {
        self.last
    }

    #[inline]
    pub(super) fn contains(self, day: Day) -> bool {
        self.first <= day && day <= self.last
    }
}

/// The days that a read wants of one partition.
#[derive(Clone)]
pub(crate) struct PartitionDays {
    pub(crate) name: String,
    pub(super) days: Days,
}

/// A part of one signal's events in one memtable, short enough to read while writes wait.
pub(super) struct MemtableSlice {
    /// Which memtable, counting from the oldest.
    memtable: usize,
    positions: Range<usize>,
}

pub(crate) struct Visibility {
    meta: Arc<Meta>,
    log_totals: Arc<LogTotals>,
    /// Oldest first.
    memtables: Vec<MemtableSnapshot>,
}

impl Visibility {
    pub(super) fn new(
        meta: Arc<Meta>,
        log_totals: Arc<LogTotals>,
        memtables: Vec<MemtableSnapshot>,
    ) -> Self {
        debug_assert!(
            memtables.first().is_none_or(|oldest| oldest.segment() == meta.checkpoint.next()),
            "the memtables go on from the last checkpoint"
        );
        Self { meta, log_totals, memtables }
    }

    pub(crate) fn meta(&self) -> &Arc<Meta> {
        &self.meta
    }

    pub(super) fn log_totals(&self) -> &LogTotals {
        &self.log_totals
    }

    pub(super) fn memtables(&self) -> &[MemtableSnapshot] {
        &self.memtables
    }

    /// Rule 4: those of `days` that a tier retains.
    pub(crate) fn retained(&self, tier: Tier, days: RangeInclusive<Day>) -> Days {
        let first = self.log_totals.cutoffs[tier].max(*days.start());
        Days { tier, first, last: *days.end() }
    }

    /// Rule 4: the daily rows up to `last` that go with a base of all days before `base_end`.
    pub(crate) fn unfolded(&self, base_end: Day, last: Day) -> Days {
        Days { tier: Tier::Daily, first: base_end, last }
    }

    /// The partitions that hold any of `days`, in order.
    pub(crate) fn partitions(&self, days: Days) -> Vec<PartitionDays> {
        let mut found = Vec::new();
        for partition in self.meta.partitions[days.tier].overlapping(days.first, days.last) {
            // A checkpoint under way may have put rows there for days that it does not hold yet.
            let first = partition.first.max(days.first);
            let last = partition.last.min(days.last);
            if first <= last {
                let name = partition.name(days.tier);
                found.push(PartitionDays { name, days: Days { first, last, ..days } });
            }
        }
        found
    }

    /// Whether a stored row of a tier counts, in a read of `days`.
    #[inline]
    pub(super) fn shows(&self, key: &TierKey, days: Days) -> bool {
        days.contains(key.day)
            && is_committed(key, self.meta.checkpoint)
            && !self.is_erased(key.signal, key.entity)
    }

    /// Rule 3: whether all that is stored of a series is hidden.
    #[inline]
    pub(super) fn is_erased(&self, signal: SignalId, entity: EntityId) -> bool {
        has_tombstone(&self.memtables, signal, entity)
    }

    /// Rule 3: whether the event at a position in a memtable has not been erased.
    #[inline]
    fn survives(
        &self,
        memtable: usize,
        signal: SignalId,
        entity: EntityId,
        position: usize,
    ) -> bool {
        let own = self.memtables[memtable].tombstones(signal);
        !own.is_some_and(|tombstones| tombstones.removes(entity, position))
            && !has_tombstone(&self.memtables[memtable + 1..], signal, entity)
    }

    /// All of a signal's events in the memtables, oldest first.
    pub(super) fn slices(&self, signal: SignalId) -> impl Iterator<Item = MemtableSlice> + Send {
        self.memtables.iter().enumerate().flat_map(move |(memtable, snapshot)| {
            let len = snapshot.len(signal);
            (0..len).step_by(SLICE_LEN).map(move |first| MemtableSlice {
                memtable,
                positions: first..len.min(first + SLICE_LEN),
            })
        })
    }

    /// Hands each surviving event of a slice to `visit`, with its detail. Writes may wait meanwhile.
    pub(super) fn visit_slice(
        &self,
        signal: SignalId,
        slice: MemtableSlice,
        visit: impl FnMut(Unflushed, &[u8]),
    ) {
        self.visit_positions(signal, slice.memtable, slice.positions, visit);
    }

    fn visit_positions(
        &self,
        signal: SignalId,
        memtable: usize,
        positions: impl Iterator<Item = usize>,
        mut visit: impl FnMut(Unflushed, &[u8]),
    ) {
        let snapshot = &self.memtables[memtable];
        let contents = snapshot.memtable().read();
        let events = contents.events(signal);
        for position in positions {
            let event = events[position];
            if self.survives(memtable, signal, event.entity, position) {
                let unflushed = Unflushed { segment: snapshot.segment(), event };
                visit(unflushed, event.detail.of(&contents.details));
            }
        }
    }

    /// The surviving events of one series, in order of time and then of arrival. They have their
    /// details only if there is a buffer to copy those to.
    pub(super) fn unflushed_of_series(
        &self,
        signal: SignalId,
        entity: EntityId,
        mut details: Option<&mut Vec<u8>>,
    ) -> Vec<Unflushed> {
        let mut found = Vec::new();
        for (memtable, snapshot) in self.memtables.iter().enumerate() {
            for positions in snapshot.positions_of(signal, entity).chunks(SLICE_LEN) {
                let positions = positions.iter().copied();
                self.visit_positions(signal, memtable, positions, |mut unflushed, detail| {
                    unflushed.event.detail = match &mut details {
                        Some(details) => Extent::copied(details, detail),
                        None => Extent::default(),
                    };
                    found.push(unflushed);
                });
            }
        }
        found.sort_by_key(|unflushed| unflushed.event.time);
        found
    }

    /// The surviving events of a signal that are `wanted`, without their details, in order of entity
    /// and then of time.
    pub(super) fn unflushed_of_signal(
        &self,
        signal: SignalId,
        wanted: impl Fn(&PackedEvent) -> bool,
    ) -> Vec<Unflushed> {
        let mut found = Vec::new();
        for slice in self.slices(signal) {
            self.visit_slice(signal, slice, |mut unflushed, _| {
                if wanted(&unflushed.event) {
                    unflushed.event.detail = Extent::default();
                    found.push(unflushed);
                }
            });
        }
        found.sort_unstable_by_key(|unflushed| (unflushed.event.entity, unflushed.event.time));
        found
    }

    /// Hands `visit` the events of a signal that a count over all its entities lacks, if that was
    /// stored by checkpoint `stamp`. Such counts keep the share of erased entities.
    pub(super) fn visit_uncounted(
        &self,
        signal: SignalId,
        stamp: Segment,
        mut visit: impl FnMut(&[PackedEvent]),
    ) {
        for slice in self.slices(signal) {
            let snapshot = &self.memtables[slice.memtable];
            if !has_counted(stamp, snapshot.segment()) {
                visit(&snapshot.memtable().read().events(signal)[slice.positions]);
            }
        }
    }
}

#[inline]
fn has_tombstone(memtables: &[MemtableSnapshot], signal: SignalId, entity: EntityId) -> bool {
    let mut of_signal = memtables.iter().filter_map(|memtable| memtable.tombstones(signal));
    of_signal.any(|tombstones| tombstones.contains(entity))
}
