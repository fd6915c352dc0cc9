//! What a database holds, for operators.

use super::db::Db;
use crate::cold::{ColdTier, LogTotals};
use crate::derived::LeftOut;
use crate::ledger::SeriesTables;
use crate::model::{Keep, Result, Tier, Timestamp};

/// A look at the whole database. Figures about the store are as of the last checkpoint, and
/// counts of events keep the share of erased entities.
///
/// ```
/// # use tidal::{Db, Event, Schema, Signal};
/// # let db = Db::builder().schema(Schema::builder().signal(Signal::new("view")).build()?).in_memory()?;
/// db.write(Event::new("view", 42))?;
/// db.checkpoint()?;
/// let stats = db.stats()?;
/// assert_eq!((stats.signals[0].stored_series, stats.log_bytes), (1, 0));
/// # Ok::<(), tidal::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Stats {
    /// Each signal, in the schema's order.
    pub signals: Vec<SignalStats>,
    /// The raw, hourly and daily tiers.
    pub tiers: Vec<TierStats>,
    /// The records that exist now.
    pub records: u64,
    /// The memory that series take up, which is what the memory budget limits.
    pub ledger_bytes: u64,
    /// The memory of the records' fields that features and keys use.
    #[cfg_attr(feature = "serde", serde(default))]
    pub record_bytes: u64,
    /// The disk that series state, keys, records, views, texts, cursors and event ids take up.
    pub state_bytes: u64,
    /// What has been logged since the last checkpoint began.
    pub log_bytes: u64,
    /// The number of checkpoints that have ever been taken.
    pub checkpoints: u64,
    /// When the last was taken, by the database's clock.
    pub last_checkpoint: Option<Timestamp>,
    /// Why writes have stopped, if they have.
    pub failure: Option<String>,
}

/// One signal's part of [`Stats`].
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct SignalStats {
    /// The signal's name.
    pub name: String,
    /// Every event that it has had, expired ones too.
    pub events: u64,
    /// The time of its oldest event.
    pub oldest: Option<Timestamp>,
    /// The time of its newest event.
    pub newest: Option<Timestamp>,
    /// Its series in the store.
    pub stored_series: u64,
    /// Its series in memory.
    pub resident_series: u64,
    /// For a derived signal that lacks earlier events, the time from which it counts.
    #[cfg_attr(feature = "serde", serde(default))]
    pub since: Option<Timestamp>,
    /// For a derived signal, the events of its sources that it has left out.
    #[cfg_attr(feature = "serde", serde(default))]
    pub left_out: Option<LeftOut>,
}

/// One tier's part of [`Stats`].
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct TierStats {
    /// Which tier it is.
    pub tier: Tier,
    /// How long it is kept.
    pub keep: Keep,
    /// The earliest time that it answers for, once retention has set one.
    pub cutoff: Option<Timestamp>,
    /// The events that went into its files, derived ones too.
    pub events: u64,
    /// The disk that it takes up. The newest stored events take up the raw tier's alone.
    pub bytes: u64,
    /// The partitions that it is in.
    pub partitions: u64,
}

impl Stats {
    /// The time of the newest event of any signal.
    pub fn newest(&self) -> Option<Timestamp> {
        self.signals.iter().filter_map(|signal| signal.newest).max()
    }
}

impl Db {
    /// Says what the database holds, without reading the disk.
    pub fn stats(&self) -> Result<Stats> {
        let engine = self.engine();
        let cold = engine.cold()?;
        let tables = engine.cache().ledger().tables();
        let log_totals = cold.log_totals();
        let checkpoints = cold.checkpoint().0;
        Ok(Stats {
            signals: signal_stats(cold, &tables, &log_totals),
            tiers: tier_stats(cold, &tables, &log_totals),
            records: log_totals.records,
            ledger_bytes: tables.bytes() as u64,
            record_bytes: engine.records().bytes() as u64,
            state_bytes: cold.state_bytes(),
            log_bytes: engine.log_bytes(),
            checkpoints,
            last_checkpoint: (checkpoints > 0).then(|| cold.checkpoint_time()),
            failure: engine.failure().map(str::to_owned),
        })
    }
}

fn signal_stats(
    cold: &ColdTier,
    tables: &SeriesTables,
    log_totals: &LogTotals,
) -> Vec<SignalStats> {
    let mut stats = Vec::new();
    for (declared, table) in tables.iter().filter(|(declared, _)| !declared.is_filling) {
        let activity = log_totals.signals.get(&declared.id);
        stats.push(SignalStats {
            name: declared.signal.name.clone(),
            events: activity.map_or(0, |activity| activity.events),
            oldest: activity.map(|activity| activity.oldest),
            newest: activity.map(|activity| activity.newest),
            stored_series: cold.stored_series(declared.id),
            resident_series: table.directory().len() as u64,
            since: declared.signal.since,
            left_out: declared
                .signal
                .is_derived()
                .then(|| log_totals.left_out.get(&declared.id).copied().unwrap_or_default()),
        });
    }
    stats
}

fn tier_stats(cold: &ColdTier, tables: &SeriesTables, log_totals: &LogTotals) -> Vec<TierStats> {
    let mut stats = Vec::new();
    for tier in Tier::ALL {
        let size = cold.tier_size(tier);
        let cutoff = log_totals.cutoffs[tier].start();
        stats.push(TierStats {
            tier,
            keep: tables.catalog.retention.of(tier),
            cutoff: (cutoff > Timestamp::MIN).then_some(cutoff),
            events: size.events,
            bytes: size.bytes,
            partitions: size.partitions as u64,
        });
    }
    stats
}
