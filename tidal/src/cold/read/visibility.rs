//! Which stored and unflushed events a read counts. These rules are written nowhere else.
//!
//! 1. **Once each.** An event is in a memtable, or in a fresh run, or has been folded. The runs that
//!    count are those that the checkpoint's row lists, and the memtables are the segments after it.
//!    So a state, a base or a rollup is what has been folded, plus the fresh and unflushed events.
//! 2. **Erasure.** A tombstone in a memtable hides all that is stored of its series, and all of the
//!    series' events that came before it in the memtables. A stored one hides the series in each run
//!    from before its checkpoint. A delete's does too, and a newer run has what is left of the series.
//! 3. **Retention.** A tier has no days before its cutoff, whether or not their runs have gone yet.
//!    But the totals over all time still count expired daily rollups, until those are in bases.
//!
//! ```text
//! segment    … 3          4   5   6         7           8
//!            ━━━━━━━━━┥ ━━━━━━━━━━━━━┥ ━━━━━━━━━━┥ ━━━━━━━━━┥
//!              folded     fresh runs     immutable    active
//! ```

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use crate::cold::format::erasures::{ErasedAt, Erasures};
use crate::cold::format::meta::{LogTotals, Meta};
use crate::cold::format::runs::{PartitionId, Run};
use crate::cold::memtable::contents::Tombstones;
use crate::cold::memtable::table::{IndexedBy, MemtableSnapshot, SLICE_LEN};
use crate::derived::Key;
use crate::model::{Day, EntityId, Extent, PackedEvent, Tier};
use crate::schema::SignalId;
use crate::series::Layout;
use crate::wal::Segment;

/// Rule 2: the series of one signal that count for nothing in one run.
pub(crate) struct Hidden<'a> {
    partition: PartitionId,
    run_as_of: Segment,
    stored: Option<&'a ErasedAt>,
    /// Those of each memtable that has any.
    unflushed: Vec<&'a Tombstones>,
}

impl Hidden<'_> {
    pub(super) fn nothing() -> Self {
        Self {
            partition: PartitionId::Fresh,
            run_as_of: Segment::default(),
            stored: None,
            unflushed: Vec::new(),
        }
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.stored.is_none() && self.unflushed.is_empty()
    }

    #[inline]
    pub(crate) fn contains(&self, entity: EntityId) -> bool {
        let tombstone = self.stored.and_then(|stored| stored.get(&entity));
        tombstone.is_some_and(|tombstone| tombstone.hides(self.partition, self.run_as_of))
            || self.unflushed.iter().any(|tombstones| tombstones.contains(entity))
    }
}

/// Days of a tier that a read may see. Only [`Visibility`] can make them.
#[derive(Clone, Copy)]
pub(crate) struct Days {
    tier: Tier,
    first: Day,
    last: Day,
}

impl Days {
    pub(super) fn first(self) -> Day {
        self.first
    }

    pub(super) fn last(self) -> Day {
        self.last
    }

    #[inline]
    pub(crate) fn contains(self, day: Day) -> bool {
        self.first <= day && day <= self.last
    }
}

/// The days that a read wants of one partition.
#[derive(Clone, Copy)]
pub(crate) struct PartitionDays {
    pub(crate) id: PartitionId,
    pub(crate) days: Days,
    /// Whether any fresh event may be of its days.
    pub(super) has_fresh: bool,
}

/// A part of one signal's events in one memtable, short enough to read while writes wait.
pub(super) struct MemtableSlice {
    /// Which memtable, counting from the oldest.
    memtable: usize,
    positions: Range<usize>,
}

pub(crate) struct Visibility {
    meta: Arc<Meta>,
    erasures: Arc<Erasures>,
    log_totals: Arc<LogTotals>,
    /// Oldest first.
    memtables: Vec<MemtableSnapshot>,
}

impl Visibility {
    pub(super) fn new(
        meta: Arc<Meta>,
        erasures: Arc<Erasures>,
        log_totals: Arc<LogTotals>,
        memtables: Vec<MemtableSnapshot>,
    ) -> Self {
        debug_assert!(
            memtables.first().is_none_or(|oldest| oldest.segment() == meta.checkpoint.next()),
            "the memtables go on from the last checkpoint"
        );
        Self { meta, erasures, log_totals, memtables }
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

    /// Rule 3: those of `days` that a tier retains.
    pub(crate) fn retained(&self, tier: Tier, days: RangeInclusive<Day>) -> Days {
        let first = self.log_totals.cutoffs[tier].max(*days.start());
        Days { tier, first, last: *days.end() }
    }

    /// Rule 3: the days up to `last` that are not in bases.
    pub(crate) fn above_floor(&self, last: Day) -> Days {
        Days { tier: Tier::Daily, first: self.meta.daily_floor, last }
    }

    /// The partitions that hold any of `days`, in order.
    pub(crate) fn partitions(&self, days: Days) -> impl Iterator<Item = PartitionDays> {
        let overlapping = self.meta.partitions[days.tier].overlapping(days.first, days.last);
        let wanted_part = overlapping.map(move |partition| {
            let first = partition.first.max(days.first);
            let last = partition.last.min(days.last);
            PartitionDays {
                id: partition.id(days.tier),
                days: Days { first, last, ..days },
                has_fresh: partition.touched > self.meta.folded,
            }
        });
        wanted_part.filter(|partition| partition.days.first <= partition.days.last)
    }

    /// Rule 2.
    #[inline]
    pub(crate) fn hidden_in(
        &self,
        partition: PartitionId,
        run: &Run,
        signal: SignalId,
    ) -> Hidden<'_> {
        let unflushed = self.memtables.iter().filter_map(|memtable| memtable.tombstones(signal));
        Hidden {
            partition,
            run_as_of: run.as_of,
            stored: self.erasures.of_signal(signal),
            unflushed: unflushed.filter(|tombstones| !tombstones.is_empty()).collect(),
        }
    }

    /// Rule 2: whether a memtable hides all that is stored of a series.
    #[inline]
    pub(super) fn is_erased(&self, signal: SignalId, entity: EntityId) -> bool {
        has_tombstone(&self.memtables, signal, entity)
    }

    /// Rule 2: whether the event at a position in a memtable has not been erased.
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
        visit: impl FnMut(PackedEvent, &[u8]),
    ) {
        self.visit_positions(signal, slice.memtable, slice.positions, visit);
    }

    fn visit_positions(
        &self,
        signal: SignalId,
        memtable: usize,
        positions: impl Iterator<Item = usize>,
        mut visit: impl FnMut(PackedEvent, &[u8]),
    ) {
        let snapshot = &self.memtables[memtable];
        let contents = snapshot.memtable().read();
        let events = contents.events(signal);
        for position in positions {
            let event = events[position];
            if self.survives(memtable, signal, event.entity, position) {
                visit(event, event.detail.of(&contents.details));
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
    ) -> Vec<PackedEvent> {
        let mut found = Vec::new();
        for (memtable, snapshot) in self.memtables.iter().enumerate() {
            for positions in
                snapshot.positions_of(signal, IndexedBy::Series, entity).chunks(SLICE_LEN)
            {
                let positions = positions.iter().copied();
                self.visit_positions(signal, memtable, positions, |mut event, detail| {
                    event.detail = match &mut details {
                        Some(details) => Extent::copied(details, detail),
                        None => Extent::default(),
                    };
                    found.push(event);
                });
            }
        }
        found.sort_by_key(|event| event.time);
        found
    }

    /// The surviving events of a signal that are `wanted`, without their details, in order of entity
    /// and then of time.
    pub(super) fn unflushed_of_signal(
        &self,
        signal: SignalId,
        wanted: impl Fn(&PackedEvent) -> bool,
    ) -> Vec<PackedEvent> {
        let mut found = Vec::new();
        for slice in self.slices(signal) {
            self.visit_slice(signal, slice, |mut event, _| {
                if wanted(&event) {
                    event.detail = Extent::default();
                    found.push(event);
                }
            });
        }
        found.sort_unstable_by_key(|event| (event.entity, event.time));
        found
    }

    /// The keys of a derived signal's surviving events, with repeats: all of them, or those that have
    /// this first part.
    pub(super) fn unflushed_keys(&self, layout: &Layout, first_part: Option<EntityId>) -> Vec<Key> {
        let Layout { signal, key_len, .. } = *layout;
        let mut keys = Vec::new();
        for (memtable, snapshot) in self.memtables.iter().enumerate() {
            let positions = match first_part {
                Some(part) => snapshot.positions_of(signal, IndexedBy::FirstPart { key_len }, part),
                None => (0..snapshot.len(signal)).collect(),
            };
            keys.reserve(positions.len());
            for positions in positions.chunks(SLICE_LEN) {
                let contents = snapshot.memtable().read();
                let of_signal = &contents.signals[&signal];
                for &position in positions {
                    if self.survives(memtable, signal, of_signal.events[position].entity, position)
                    {
                        keys.push(of_signal.key(key_len, position));
                    }
                }
            }
        }
        keys
    }

    /// Hands `visit` the events of a signal that a count over all its entities lacks, if that was
    /// stored by `checkpoint`. Such counts keep the share of erased entities.
    pub(super) fn visit_uncounted(
        &self,
        signal: SignalId,
        checkpoint: Segment,
        mut visit: impl FnMut(&[PackedEvent]),
    ) {
        for slice in self.slices(signal) {
            let snapshot = &self.memtables[slice.memtable];
            if snapshot.segment() > checkpoint {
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
