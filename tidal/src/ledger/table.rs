//! All the series of one signal, and how one is found.

use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::quality::RandomState;

use super::Series;
use super::cells::Cells;
use super::filter::BloomFilter;
use super::index::Index;
use super::leaderboards::Leaderboards;
use super::signal_counts::SignalCounts;
use crate::model::EntityId;
use crate::series::{Fingerprint, Layout, SignalSummary};
use crate::sync::{ArcSwap, Guard, Pages};

pub(crate) struct SeriesTable {
    pub(crate) layout: Layout,
    pub(crate) counts: SignalCounts,
    pub(crate) leaderboards: Leaderboards,
    pub(super) pages: Pages,
    pub(super) directory: ArcSwap<Directory>,
}

impl SeriesTable {
    /// A table with no series in memory. The summary lists those that exist.
    pub(super) fn new(
        layout: Layout,
        shards: usize,
        pages: Pages,
        summary: &SignalSummary,
    ) -> Self {
        let mut filter = BloomFilter::default();
        filter.extend(&summary.fingerprints);
        let counts =
            SignalCounts::new(layout.rings, summary.events, summary.newest, &summary.minutes);
        let directory =
            Directory { hasher: RandomState::default(), shards: vec![None; shards], filter };
        Self {
            layout,
            counts,
            leaderboards: Leaderboards::default(),
            pages,
            directory: ArcSwap::from_pointee(directory),
        }
    }

    /// The table as it is now. A read takes this once, and sees every write that came before.
    #[inline]
    pub(crate) fn directory(&self) -> Guard<Arc<Directory>> {
        self.directory.load()
    }

    /// Publishes a changed copy of the directory. The caller holds the ledger's lock.
    pub(super) fn revise(&self, change: impl FnOnce(&mut Directory)) {
        let mut directory = Directory::clone(&self.directory());
        change(&mut directory);
        self.directory.store(Arc::new(directory));
    }
}

/// Every series that exists is in a shard, or in the filter, or both.
///
/// A series never leaves a shard. Eviction publishes a new directory, with a smaller copy of one
/// shard, and the old one is freed when its last reader is done.
#[derive(Clone)]
pub(crate) struct Directory {
    /// Seeded afresh for each table, so that no choice of ids can make probes long.
    hasher: RandomState,
    /// A power of two of them.
    pub(super) shards: Vec<Option<Shard>>,
    pub(super) filter: BloomFilter,
}

#[derive(Clone)]
pub(super) struct Shard {
    pub(super) index: Arc<Index>,
    pub(super) cells: Arc<Cells>,
}

impl Shard {
    pub(super) fn new(table: &SeriesTable, series: usize) -> Self {
        let index = Arc::new(Index::new(series, table.pages));
        Self { index, cells: Arc::new(Cells::new(&table.layout, table.pages)) }
    }

    /// The same series, under an index with room for as many again.
    pub(super) fn regrown(&self, directory: &Directory, pages: Pages) -> Self {
        const LOOKAHEAD: u32 = 16;
        let index = Index::new(self.cells.len() * 2, pages);
        for series in self.cells.all() {
            let later = self.cells.series(series.slot + LOOKAHEAD);
            later.inspect(|later| index.entries().prefetch(directory.hash(later.entity())));
            index.entries().insert(directory.hash(series.entity()), series.slot);
        }
        Self { index: Arc::new(index), cells: self.cells.clone() }
    }

    pub(super) fn bytes(&self) -> usize {
        self.index.bytes() + self.cells.bytes()
    }
}

/// What is known of a series without touching the disk.
pub(crate) enum Presence<'a> {
    Resident(Series<'a>),
    Absent,
    /// The cold tier may have it.
    Unknown,
}

impl Directory {
    #[inline]
    pub(crate) fn hash(&self, entity: EntityId) -> u64 {
        self.hasher.hash_one(entity.get())
    }

    #[inline]
    pub(super) fn shard_number(&self, hash: u64) -> usize {
        // The index takes its group from the top of this half, and its tag from the other.
        (hash >> 32) as usize & (self.shards.len() - 1)
    }

    #[inline]
    pub(super) fn shard(&self, hash: u64) -> Option<&Shard> {
        self.shards.get(self.shard_number(hash))?.as_ref()
    }

    /// Hands `visit` the series of each of up to `N` entities, in order, once its first cache line,
    /// or both, has had time to arrive. It does not look inside, so rarely one is another entity's.
    #[inline(always)]
    pub(crate) fn guess_each<'a, const N: usize>(
        &'a self,
        entities: impl Iterator<Item = EntityId>,
        both_lines: bool,
        visit: impl FnMut(usize, Option<Series<'a>>),
    ) {
        let (hasher, mut hashes) = (self.hasher.clone(), [0; N]);
        let hashed = hashes
            .iter_mut()
            .zip(entities)
            .map(|(hash, entity)| *hash = hasher.hash_one(entity.get()));
        let len = hashed.count();

        // Without a budget there is one shard, and all that leads to a slot can be worked out once.
        if let [Some(shard)] = &self.shards[..] {
            let (entries, slots) = (shard.index.entries(), shard.cells.slots());
            let guess = |hash| slots.get(entries.guess(hash)?);
            return pipeline(
                &hashes[..len],
                |hash| entries.prefetch(hash),
                guess,
                both_lines,
                visit,
            );
        }
        let prefetch =
            |hash| _ = self.shard(hash).inspect(|shard| shard.index.entries().prefetch(hash));
        let guess = |hash| {
            let shard = self.shard(hash)?;
            shard.cells.series(shard.index.entries().guess(hash)?)
        };
        pipeline(&hashes[..len], prefetch, guess, both_lines, visit);
    }

    /// [`Directory::may_be_elsewhere`] for up to `N` entities at once.
    #[inline(always)]
    pub(crate) fn each_may_be_elsewhere<const N: usize>(&self, entities: &[EntityId]) -> [bool; N] {
        self.filter.may_hold_each(entities)
    }

    #[inline]
    pub(crate) fn find(&self, entity: EntityId) -> Option<Series<'_>> {
        let hash = self.hash(entity);
        let shard = self.shard(hash)?;
        shard
            .index
            .entries()
            .find(hash, |slot| shard.cells.series(slot).filter(|s| s.entity() == entity))
    }

    #[inline]
    pub(crate) fn presence(&self, entity: EntityId) -> Presence<'_> {
        match self.find(entity) {
            Some(series) => Presence::Resident(series),
            None if self.may_be_elsewhere(entity) => Presence::Unknown,
            None => Presence::Absent,
        }
    }

    /// Whether a series that is not in memory may exist all the same.
    #[inline]
    pub(crate) fn may_be_elsewhere(&self, entity: EntityId) -> bool {
        !self.is_complete() && self.filter.may_hold(Fingerprint::of(entity))
    }

    /// Whether every series is in memory.
    #[inline]
    pub(crate) fn is_complete(&self) -> bool {
        self.filter.is_empty()
    }

    /// The series in memory, erased ones too.
    pub(crate) fn all(&self) -> impl Iterator<Item = Series<'_>> {
        self.shards.iter().flatten().flat_map(|shard| shard.cells.all())
    }

    pub(crate) fn len(&self) -> usize {
        self.shards.iter().flatten().map(|shard| shard.cells.len()).sum()
    }

    pub(crate) fn bytes(&self) -> usize {
        self.filter.bytes() + self.shards.iter().flatten().map(Shard::bytes).sum::<usize>()
    }
}

/// Each step starts one entity's miss in the index, and an earlier one's in its slot, and visits one
/// that is earlier still. So the misses overlap both one another and the visits' work.
#[inline(always)]
fn pipeline<'a>(
    hashes: &[u64],
    prefetch: impl Fn(u64),
    guess: impl Fn(u64) -> Option<Series<'a>>,
    both_lines: bool,
    mut visit: impl FnMut(usize, Option<Series<'a>>),
) {
    /// About as many steps as a miss lasts.
    const LAG: usize = 16;
    let mut arriving = [None; LAG];
    hashes.iter().take(LAG).for_each(|&hash| prefetch(hash));
    for step in 0..hashes.len() + LAG {
        if let Some(&hash) = hashes.get(step + LAG) {
            prefetch(hash);
        }
        let arrived = arriving[step % LAG];
        if let Some(&hash) = hashes.get(step) {
            arriving[step % LAG] = guess(hash).inspect(|series| series.prefetch(both_lines));
        }
        if let Some(at) = step.checked_sub(LAG) {
            visit(at, arrived);
        }
    }
}
