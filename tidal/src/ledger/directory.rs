//! How a series is found, one at a time or in a prefetch pipeline.
//!
//! Every series that exists is in a shard, or in the Bloom filter, or both. A series never leaves a
//! shard: eviction publishes a new directory, with a smaller copy of one shard and the rest of its
//! series in the filter. So within one directory, a series that is in neither does not exist.

use std::hash::BuildHasher;

use super::bloom::BloomFilter;
use super::shard::Shard;
use super::slot::Series;
use crate::model::EntityId;
use crate::series::Fingerprint;
use crate::sync::RandomState;

/// The series of one signal. A clone shares them, and can then be given other shards.
#[derive(Clone)]
pub(crate) struct Directory {
    /// Seeded afresh for each table, so that no choice of ids can make probes long.
    hasher: RandomState,
    /// A power of two of them. One that would be empty is `None`, and takes no memory.
    shards: Vec<Option<Shard>>,
    elsewhere: BloomFilter,
}

/// What is known of a series without touching the disk.
pub(crate) enum Presence<'a> {
    Resident(Series<'a>),
    Absent,
    /// The cold tier may have it.
    Unknown,
}

impl Directory {
    /// A directory of no series.
    pub(super) fn new(shards: usize) -> Self {
        debug_assert!(shards.is_power_of_two());
        Self {
            hasher: RandomState::default(),
            shards: vec![None; shards],
            elsewhere: BloomFilter::default(),
        }
    }

    #[inline]
    pub(super) fn hash(&self, entity: EntityId) -> u64 {
        self.hasher.hash_one(entity.get())
    }

    #[inline]
    pub(super) fn shard_number(&self, hash: u64) -> usize {
        // The index takes its group from the top of this half, and its tag from the other half.
        (hash >> 32) as usize & (self.shards.len() - 1)
    }

    #[inline]
    pub(super) fn shard_for(&self, hash: u64) -> Option<&Shard> {
        self.shards.get(self.shard_number(hash))?.as_ref()
    }

    /// The shards, by number.
    pub(super) fn shards(&self) -> &[Option<Shard>] {
        &self.shards
    }

    pub(crate) fn shard_count(&self) -> usize {
        self.shards.len()
    }

    pub(super) fn set_shard(&mut self, number: usize, shard: Option<Shard>) {
        self.shards[number] = shard;
    }

    /// Notes series that exist, but may not be in memory.
    pub(super) fn add_elsewhere(&mut self, series: &[Fingerprint]) {
        self.elsewhere.extend(series);
    }

    /// Declares that every series is in memory.
    pub(super) fn mark_complete(&mut self) {
        self.elsewhere = BloomFilter::default();
    }

    #[inline]
    pub(crate) fn find(&self, entity: EntityId) -> Option<Series<'_>> {
        let hash = self.hash(entity);
        self.shard_for(hash)?.find(hash, entity)
    }

    #[inline]
    pub(crate) fn presence(&self, entity: EntityId) -> Presence<'_> {
        match self.find(entity) {
            Some(series) => Presence::Resident(series),
            None if self.may_be_elsewhere(entity) => Presence::Unknown,
            None => Presence::Absent,
        }
    }

    /// Hands `visit` the position and the series of each of up to `N` entities, in order, once the
    /// series' first cache line, or both, has had time to arrive.
    ///
    /// It does not look inside the slot, so on rare occasions the series is another entity's, and
    /// the caller must check. `None` is certain: the series is not in memory.
    #[inline(always)]
    pub(crate) fn guess_each<'a, const N: usize>(
        &'a self,
        entities: impl Iterator<Item = EntityId>,
        both_lines: bool,
        visit: impl FnMut(usize, Option<Series<'a>>),
    ) {
        // A local copy of the hasher can stay in registers.
        let hasher = self.hasher.clone();
        let mut hashes = [0; N];
        let mut len = 0;
        for (hash, entity) in hashes.iter_mut().zip(entities) {
            *hash = hasher.hash_one(entity.get());
            len += 1;
        }
        let hashes = &hashes[..len];

        // Without a budget there is one shard, and all that leads to a slot can be worked out once.
        if let [Some(shard)] = &self.shards[..] {
            let entries = shard.entries();
            let slots = shard.slots();
            let prefetch_entry = |hash| entries.prefetch(hash);
            let guess = |hash| slots.get(entries.guess(hash)?);
            pipeline(hashes, prefetch_entry, guess, both_lines, visit);
        } else {
            let prefetch_entry = |hash| {
                if let Some(shard) = self.shard_for(hash) {
                    shard.entries().prefetch(hash);
                }
            };
            let guess = |hash| {
                let shard = self.shard_for(hash)?;
                shard.series(shard.entries().guess(hash)?)
            };
            pipeline(hashes, prefetch_entry, guess, both_lines, visit);
        }
    }

    /// Whether a series that is not in memory may exist all the same.
    #[inline]
    pub(crate) fn may_be_elsewhere(&self, entity: EntityId) -> bool {
        !self.is_complete() && self.elsewhere.may_hold(Fingerprint::of(entity))
    }

    /// [`Directory::may_be_elsewhere`] for up to `N` entities at once.
    #[inline(always)]
    pub(crate) fn each_may_be_elsewhere<const N: usize>(&self, entities: &[EntityId]) -> [bool; N] {
        self.elsewhere.may_hold_each(entities)
    }

    /// Whether every series is in memory.
    #[inline]
    pub(crate) fn is_complete(&self) -> bool {
        self.elsewhere.is_empty()
    }

    /// The entities of the series in memory, erased ones too.
    pub(crate) fn entities(&self) -> impl Iterator<Item = EntityId> {
        self.shards.iter().flatten().flat_map(Shard::entities)
    }

    /// The number of series in memory, erased ones too.
    pub(crate) fn len(&self) -> usize {
        self.shards.iter().flatten().map(Shard::len).sum()
    }

    pub(crate) fn bytes(&self) -> usize {
        let shard_bytes: usize = self.shards.iter().flatten().map(Shard::bytes).sum();
        shard_bytes + self.elsewhere.bytes()
    }
}

/// A software pipeline over two dependent cache misses, the index's and the slot's.
///
/// ```text
/// at step n:   entity n + LAG   prefetch its group of the index
///              entity n         guess its slot from that group, and prefetch the slot
///              entity n − LAG   visit its slot
/// ```
///
/// So the misses overlap both one another and the work of the visits.
#[inline(always)]
fn pipeline<'a>(
    hashes: &[u64],
    prefetch_entry: impl Fn(u64),
    guess: impl Fn(u64) -> Option<Series<'a>>,
    both_lines: bool,
    mut visit: impl FnMut(usize, Option<Series<'a>>),
) {
    /// About as many steps as a miss lasts.
    const LAG: usize = 16;
    let mut in_flight = [None; LAG];
    for &hash in hashes.iter().take(LAG) {
        prefetch_entry(hash);
    }
    for step in 0..hashes.len() + LAG {
        if let Some(&hash) = hashes.get(step + LAG) {
            prefetch_entry(hash);
        }
        let arrived = in_flight[step % LAG];
        if let Some(&hash) = hashes.get(step) {
            let guessed = guess(hash);
            if let Some(series) = guessed {
                series.prefetch(both_lines);
            }
            in_flight[step % LAG] = guessed;
        }
        if let Some(position) = step.checked_sub(LAG) {
            visit(position, arrived);
        }
    }
}
