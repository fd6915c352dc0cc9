//! The row that describes the store as of one checkpoint. Storing it is what commits a checkpoint.

use std::collections::BTreeMap;

use super::keys::{META, STATE};
use super::partitions::Partitions;
use crate::model::codec::{Decoded, Malformed, Put, Reader};
use crate::model::{ByTier, Cutoffs, Day, Result, Scope, Tier, Timestamp};
use crate::schema::{Catalog, SignalId};
use crate::storage::StorageEngine;
use crate::wal::Segment;

/// A cluster's replicas agree only while every release starts with the same capacity.
const DEFAULT_DEDUP_CAPACITY: u64 = 1_000_000;

/// All the events that a signal has ever had, erased and expired ones too.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Activity {
    pub(crate) events: u64,
    pub(crate) oldest: Timestamp,
    pub(crate) newest: Timestamp,
}

impl Default for Activity {
    fn default() -> Self {
        Self { events: 0, oldest: Timestamp::MAX, newest: Timestamp::MIN }
    }
}

/// What the log up to some point adds up to, apart from the series.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct LogTotals {
    pub(crate) cutoffs: Cutoffs,
    /// Only signals that have had events.
    pub(crate) signals: BTreeMap<SignalId, Activity>,
    /// The number of event hashes ever logged, in each scope that has had any.
    pub(crate) hashes: BTreeMap<Scope, u64>,
    /// The number of records that exist.
    pub(crate) records: u64,
}

impl LogTotals {
    /// The time of the newest event of any signal.
    pub(crate) fn newest(&self) -> Option<Timestamp> {
        self.signals.values().map(|activity| activity.newest).max()
    }

    /// The part that a read of one signal needs.
    pub(in crate::cold) fn of_signal(&self, signal: SignalId) -> Self {
        let activity = self.signals.get(&signal).map(|&activity| (signal, activity));
        Self {
            cutoffs: self.cutoffs,
            signals: activity.into_iter().collect(),
            hashes: BTreeMap::new(),
            records: self.records,
        }
    }

    pub(in crate::cold) fn hashes_in(&self, scope: Scope) -> u64 {
        self.hashes.get(&scope).copied().unwrap_or(0)
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct SeriesCount {
    pub(crate) stored: u64,
    /// The length of the signal's list of fingerprints, which keeps those of erased series.
    pub(crate) fingerprints: u64,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Meta {
    pub(crate) checkpoint: Segment,
    /// By the database's clock.
    pub(crate) taken_at: Timestamp,
    pub(crate) catalog: Catalog,
    pub(crate) log_totals: LogTotals,
    pub(crate) series: BTreeMap<SignalId, SeriesCount>,
    pub(crate) partitions: ByTier<Partitions>,
    /// Days before this one are in bases. It trails the daily cutoff by up to a partition.
    pub(crate) daily_floor: Day,
    /// It decides which event hashes a checkpoint lets go, so whoever opens the store must know it.
    pub(crate) dedup_capacity: u64,
    /// Whether a repair has lost texts. An entity with none may then not be a number.
    pub(crate) has_lost_texts: bool,
}

impl Default for Meta {
    fn default() -> Self {
        Self {
            checkpoint: Segment::default(),
            taken_at: Timestamp::MIN,
            catalog: Catalog::default(),
            log_totals: LogTotals {
                cutoffs: Cutoffs::NONE,
                signals: BTreeMap::new(),
                hashes: BTreeMap::new(),
                records: 0,
            },
            series: BTreeMap::new(),
            partitions: ByTier::default(),
            daily_floor: Day::MIN,
            dedup_capacity: DEFAULT_DEDUP_CAPACITY,
            has_lost_texts: false,
        }
    }
}

impl Meta {
    pub(crate) const KEY: [u8; 1] = [META];

    /// The tier and the name of each partition but the state's.
    pub(crate) fn tier_partitions(&self) -> impl Iterator<Item = (Tier, String)> {
        Tier::ALL.into_iter().flat_map(|tier| {
            self.partitions[tier].list.iter().map(move |partition| (tier, partition.name(tier)))
        })
    }

    /// The first day for which a checkpoint writes rows to a tier.
    pub(crate) fn first_written(&self, tier: Tier) -> Day {
        if tier == Tier::Daily { self.daily_floor } else { self.log_totals.cutoffs[tier] }
    }

    /// Writes the row by itself, outside any checkpoint.
    pub(crate) fn store(&self, engine: &dyn StorageEngine) -> Result<()> {
        let mut value = Vec::new();
        self.encode(&mut value);
        engine.ingest(STATE, &mut |sink| sink.put(&Self::KEY, &value))
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        let log_totals = &self.log_totals;
        out.put_varint(self.checkpoint.0);
        out.put_signed(self.taken_at.as_nanos());
        self.catalog.encode(out);
        log_totals.cutoffs.encode(out);
        out.put_len(log_totals.hashes.len());
        for (scope, &total) in &log_totals.hashes {
            out.put_varint(scope.0.into());
            out.put_varint(total);
        }
        out.put_varint(log_totals.records);
        out.put_len(log_totals.signals.len());
        for (signal, activity) in &log_totals.signals {
            let series = self.series.get(signal).copied().unwrap_or_default();
            out.put_varint(signal.0.into());
            out.put_varint(activity.events);
            out.put_signed(activity.oldest.as_nanos());
            out.put_signed(activity.newest.as_nanos());
            out.put_varint(series.stored);
            out.put_varint(series.fingerprints);
        }
        for tier in Tier::ALL {
            self.partitions[tier].encode(out);
        }
        self.daily_floor.encode(out);
        out.put_varint(self.dedup_capacity);
        out.push(self.has_lost_texts.into());
    }

    pub(crate) fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let checkpoint = Segment(reader.varint()?);
        let taken_at = decode_time(reader)?;
        let catalog = Catalog::decode(reader)?;
        let cutoffs = Cutoffs::decode(reader, Day::decode)?;
        let hashes = reader.list(|reader| Ok((Scope(reader.narrow()?), reader.varint()?)))?;
        let records = reader.varint()?;

        let mut signals = BTreeMap::new();
        let mut series = BTreeMap::new();
        for _ in 0..reader.count()? {
            let signal = SignalId(reader.narrow()?);
            let activity = Activity {
                events: reader.varint()?,
                oldest: decode_time(reader)?,
                newest: decode_time(reader)?,
            };
            let count = SeriesCount { stored: reader.varint()?, fingerprints: reader.varint()? };
            signals.insert(signal, activity);
            series.insert(signal, count);
        }

        let partitions = ByTier::decode(reader, Partitions::decode)?;
        let daily_floor = Day::decode(reader)?;
        let dedup_capacity = reader.varint()?;
        if dedup_capacity == 0 {
            return Err(Malformed);
        }
        Ok(Self {
            checkpoint,
            taken_at,
            catalog,
            log_totals: LogTotals { cutoffs, signals, hashes, records },
            series,
            partitions,
            daily_floor,
            dedup_capacity,
            has_lost_texts: reader.flag()?,
        })
    }
}

fn decode_time(reader: &mut Reader<'_>) -> Decoded<Timestamp> {
    reader.signed().map(Timestamp::from_nanos)
}
