//! Keeping the ledger within its budget, by an approximation of least-recently-used eviction.
//!
//! Each series notes the tick at which it was last used. To evict, a sample of each shard picks the
//! stalest, that shard is copied without its least recently used quarter, and the old copy is
//! dropped. So memory really goes back, and readers need no care for slots being reused.
//!
//! The caller holds the ledger's lock throughout.

use super::shard::Shard;
use super::slot::Series;
use super::table::SeriesTable;
use super::tables::SeriesTables;
use crate::model::Timestamp;
use crate::series::Fingerprint;

/// About how much an eviction copies, which is how long it holds up writers.
const SHARD_BYTES: usize = 2 << 20;
/// The budget is checked, and the tick advanced, this many times while it is used up once.
const CHECKS: usize = 256;
/// A shard loses one series in this many.
const EVICT_ONE_IN: usize = 4;
/// The series looked at to judge how stale a shard is.
const SAMPLE: usize = 32;

/// The most memory that series may take.
#[derive(Debug, Clone, Copy)]
pub(super) struct Budget {
    bytes: usize,
    shards: usize,
}

impl Budget {
    pub(super) fn new(bytes: usize) -> Self {
        Self { bytes, shards: (bytes / SHARD_BYTES).clamp(8, 256).next_power_of_two() }
    }

    /// The number of shards that each signal has.
    pub(super) fn shards(self) -> usize {
        self.shards
    }

    /// How many bytes the ledger may grow by between checks.
    pub(super) fn check_interval(self) -> usize {
        self.bytes / CHECKS
    }

    /// Whether a ledger of this size is about to evict.
    pub(super) fn is_nearly_used_by(self, bytes: usize) -> bool {
        bytes >= self.limit() / 16 * 15
    }

    /// The size that eviction keeps to. It leaves room for the copy that an eviction makes, and for
    /// growth until the next check.
    fn limit(self) -> usize {
        self.bytes - self.bytes / self.shards - 2 * self.check_interval()
    }
}

/// What evicting from one shard would take. The least plan takes the stalest series.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct EvictionPlan {
    /// The series that would go were last used no later than about this tick.
    used_by: u64,
    shard: usize,
}

/// Evicts until the tables fit the budget, or have no series left.
pub(super) fn evict_to_fit(tables: &SeriesTables, budget: Budget) {
    while tables.bytes() > budget.limit() {
        let plans = tables.iter().filter_map(|(_, table)| Some((table, best_plan(table)?)));
        let Some((table, plan)) = plans.min_by_key(|&(_, plan)| plan) else { return };
        rebuild_shard(table, plan.shard, Timestamp::MIN, |series| series.div_ceil(EVICT_ONE_IN));
    }
}

/// Gives back the memory of every erased series.
pub(super) fn sweep_erased(tables: &SeriesTables) {
    for (_, table) in tables.iter() {
        let shards = table.directory().shards().len();
        for number in 0..shards {
            rebuild_shard(table, number, Timestamp::MIN, |_| 0);
        }
    }
}

/// Gives back the memory of the series of one shard that had expired by `time`, if it has any.
pub(super) fn sweep_expired(table: &SeriesTable, number: usize, time: Timestamp) {
    let directory = table.directory();
    let mut series = directory.shards()[number].iter().flat_map(Shard::all);
    if series.any(|series| table.layout.has_expired(series.peek().newest(), time)) {
        rebuild_shard(table, number, time, |_| 0);
    }
}

/// `None` if the table has no series in memory.
fn best_plan(table: &SeriesTable) -> Option<EvictionPlan> {
    let directory = table.directory();
    let plans = directory.shards().iter().enumerate().filter_map(|(number, shard)| {
        Some(EvictionPlan { used_by: newest_tick_to_evict(shard.as_ref()?), shard: number })
    });
    plans.min()
}

/// Estimates, from an evenly spaced sample, the tick that parts a shard's stalest series from the rest.
fn newest_tick_to_evict(shard: &Shard) -> u64 {
    let memory = shard.memory();
    let slots = (0..SAMPLE).map(|n| (n * memory.end() / SAMPLE) as u32);
    let mut ticks = Vec::from_iter(slots.filter_map(|slot| Series::last_use_of(memory, slot)));
    ticks.sort_unstable();
    ticks.get(ticks.len() / EVICT_ONE_IN).copied().unwrap_or(0)
}

/// A series with its tick, which is read once because readers go on changing it during a sort.
struct Candidate<'a> {
    series: Series<'a>,
    last_used: u64,
}

/// Replaces a shard with a copy that lacks its erased series, those that had expired by `time`, and
/// its stalest. `evict_count` is given the number of the others, and says how many of them go.
fn rebuild_shard(
    table: &SeriesTable,
    number: usize,
    time: Timestamp,
    evict_count: impl FnOnce(usize) -> usize,
) {
    let directory = table.directory();
    let Some(old_shard) = &directory.shards()[number] else { return };
    let mut candidates = Vec::new();
    for series in old_shard.all() {
        let is_erased = series.peek().total().count == 0;
        if !is_erased && !table.layout.has_expired(series.peek().newest(), time) {
            candidates.push(Candidate { series, last_used: series.last_used() });
        }
    }
    candidates.sort_by_key(|candidate| candidate.last_used);
    let (evicted, kept) = candidates.split_at(evict_count(candidates.len()));

    let memory = old_shard.memory();
    let slots = memory.end_of(kept.iter().map(|candidate| candidate.series.size()));
    let mut new_shard = None;
    for candidate in kept {
        let shard = new_shard.get_or_insert_with(|| table.new_shard(slots));
        shard.insert(directory.hash(candidate.series.entity()), candidate.series.size(), |copy| {
            copy.copy_from(candidate.series);
            copy.touch(candidate.last_used);
        });
    }
    let evicted: Vec<_> =
        evicted.iter().map(|candidate| Fingerprint::of(candidate.series.entity())).collect();
    // Both changes are in one directory, so no reader finds an evicted series absent.
    table.update_directory(|next| {
        next.add_elsewhere(&evicted);
        next.set_shard(number, new_shard);
    });
}
