//! Keeping the ledger within its budget.
//!
//! To evict, one shard is copied without its least recently used series and the old copy is
//! dropped. So memory really goes back, and readers need no care for slots being reused.

use std::sync::atomic::Ordering::Relaxed;

use super::table::Shard;
use super::writer::LedgerWriter;
use super::{Series, SeriesTable};
use crate::series::Fingerprint;

/// About how much an eviction copies, which is how long it holds up writers.
const SHARD_BYTES: usize = 2 << 20;
/// The budget is checked, and the tick advanced, each time this share of it has been taken.
const CHECKS: usize = 256;
/// A shard loses one series in this many.
const EVICT_ONE_IN: usize = 4;
/// The series looked at to judge how stale a shard is.
const SAMPLE: usize = 32;
/// Erased slots are swept once they are at least this many, and half of all.
const MIN_SWEEP: usize = 1024;

#[derive(Debug, Clone, Copy)]
pub(super) struct Budget {
    bytes: usize,
    pub(super) shards: usize,
}

impl Budget {
    pub(super) fn new(bytes: usize) -> Self {
        Self { bytes, shards: (bytes / SHARD_BYTES).clamp(8, 256).next_power_of_two() }
    }

    /// Leaves room for the copy that an eviction makes, and for growth until the next check.
    fn limit(self) -> usize {
        self.bytes - self.bytes / self.shards - self.bytes / CHECKS * 2
    }
}

impl LedgerWriter<'_> {
    /// Whether taking in more series would only push others out.
    pub(crate) fn is_full(&self) -> bool {
        self.ledger.budget.is_some_and(|b| self.ledger.tables().bytes() >= b.limit() / 16 * 15)
    }

    /// Takes note of memory that has been used, and evicts if need be.
    pub(super) fn grown(&mut self, bytes: usize) {
        let Some(budget) = self.ledger.budget else { return };
        self.desk.unchecked_bytes += bytes;
        if self.desk.unchecked_bytes <= budget.bytes / CHECKS {
            return;
        }
        self.desk.unchecked_bytes = 0;
        self.ledger.tick.fetch_add(1, Relaxed);
        let tables = self.ledger.tables();
        while tables.bytes() > budget.limit() {
            let stalest =
                tables.iter().filter_map(|(_, table)| Some((stalest_shard(table)?, table)));
            let Some(((_, shard), table)) = stalest.min_by_key(|&(stalest, _)| stalest) else {
                break;
            };
            rebuild(table, shard, |series| series.div_ceil(EVICT_ONE_IN));
        }
    }

    /// Gives back the memory of erased series, once there is enough of it.
    pub(super) fn sweep_if_due(&mut self) {
        if self.desk.erased == 0 || !self.desk.erased.is_multiple_of(MIN_SWEEP) {
            return;
        }
        let tables = self.ledger.tables();
        let slots: usize = tables.iter().map(|(_, table)| table.directory().len()).sum();
        if self.desk.erased * 2 >= slots {
            self.desk.erased = 0;
            for (_, table) in tables.iter() {
                (0..table.directory().shards.len()).for_each(|shard| rebuild(table, shard, |_| 0));
            }
        }
    }
}

fn last_used(series: Series<'_>) -> u64 {
    series.cells.last_used(series.slot).map_or(0, |used| used.load(Relaxed))
}

/// The shard whose eviction would take the stalest series, after the tick up to which it would.
fn stalest_shard(table: &SeriesTable) -> Option<(u64, usize)> {
    let staleness = |shard: &Shard| {
        let slot = |n: usize| shard.cells.series((n * shard.cells.len() / SAMPLE) as u32);
        let mut ticks: [u64; SAMPLE] = std::array::from_fn(|n| slot(n).map_or(0, last_used));
        *ticks.select_nth_unstable(SAMPLE / EVICT_ONE_IN).1
    };
    let directory = table.directory();
    let shards = directory.shards.iter().enumerate();
    shards.filter_map(|(number, shard)| Some((staleness(shard.as_ref()?), number))).min()
}

/// Copies a shard without its erased series, and without as many of the stalest as `evict` says.
fn rebuild(table: &SeriesTable, number: usize, evict: impl FnOnce(usize) -> usize) {
    let directory = table.directory();
    let Some(old) = &directory.shards[number] else { return };
    let live = old.cells.all().filter(|series| series.peek().total().count > 0);
    let mut by_age: Vec<_> = live.map(|series| (last_used(series), series)).collect();
    by_age.sort_by_key(|&(tick, _)| tick);
    let (evicted, kept) = by_age.split_at(evict(by_age.len()));

    let new = (!kept.is_empty()).then(|| {
        let shard = Shard::new(table, kept.len());
        for &(tick, series) in kept {
            let slot = shard.cells.push(|copy| {
                copy.copy(series);
                copy.touch(tick);
            });
            shard.index.entries().insert(directory.hash(series.entity()), slot);
        }
        shard
    });
    let evicted: Vec<_> =
        evicted.iter().map(|(_, series)| Fingerprint::of(series.entity())).collect();
    table.revise(|next| {
        next.filter.extend(&evicted);
        next.shards[number] = new;
    });
}
