//! The row that describes the store as of one checkpoint, and lists its runs.
//!
//! Storing it is what commits a checkpoint, and likewise a merge.

use std::collections::BTreeMap;

use super::keys::{META, STATE};
use super::partitions::Partitions;
use super::runs::{PartitionId, Run};
use super::sorted_rows::SortedRows;
use crate::derived::LeftOut;
use crate::model::codec::{Decoded, Malformed, Put, Reader};
use crate::model::{ByTier, Cutoffs, Day, Result, Scope, Tier, Timestamp};
use crate::schema::{Catalog, SignalId};
use crate::storage::StorageEngine;
use crate::wal::Segment;

/// A cluster's replicas agree only while every release starts with the same capacity.
const DEFAULT_DEDUP_CAPACITY: u64 = 1_000_000;

/// All the events that a signal has had, erased and expired ones too, but not deleted ones.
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
    /// Only derived signals that have left out any event.
    pub(crate) left_out: BTreeMap<SignalId, LeftOut>,
    /// The day that retention counts back from. It never falls.
    pub(crate) today: Day,
    /// Whether a record's version or an erasure's mark has ever been stored, which a sweep may drop.
    pub(crate) has_versions: bool,
    /// The latest time in any erasure's mark.
    pub(crate) erased_through: Timestamp,
}

impl Default for LogTotals {
    fn default() -> Self {
        Self {
            cutoffs: Cutoffs::NONE,
            signals: BTreeMap::new(),
            hashes: BTreeMap::new(),
            records: 0,
            left_out: BTreeMap::new(),
            today: Day::MIN,
            has_versions: false,
            erased_through: Timestamp::MIN,
        }
    }
}

impl LogTotals {
    /// A series that had expired by this time may have lost its state, so a read as of an earlier one
    /// must go to the tiers. It is a day behind, so that a clock can be set back that far.
    pub(crate) fn expiry_horizon(&self) -> Timestamp {
        self.today.plus(-1).start()
    }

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
            left_out: BTreeMap::new(),
            ..*self
        }
    }

    /// Takes out what derived signals had left out of some deleted events.
    pub(in crate::cold) fn uncount_left_out(&mut self, deleted: &BTreeMap<SignalId, LeftOut>) {
        for (signal, counts) in &mut self.left_out {
            *counts = counts.without(deleted.get(signal).copied().unwrap_or_default());
        }
        self.left_out.retain(|_, counts| *counts != LeftOut::default());
    }

    pub(in crate::cold) fn hashes_in(&self, scope: Scope) -> u64 {
        self.hashes.get(&scope).copied().unwrap_or(0)
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Meta {
    pub(crate) checkpoint: Segment,
    /// By the database's clock.
    pub(crate) taken_at: Timestamp,
    pub(crate) catalog: Catalog,
    pub(crate) log_totals: LogTotals,
    /// The number of series that each signal has.
    pub(crate) series: BTreeMap<SignalId, u64>,
    pub(crate) partitions: ByTier<Partitions>,
    /// Days before this one are in bases. It trails the daily cutoff by up to a partition.
    pub(crate) daily_floor: Day,
    /// It decides which event hashes a checkpoint lets go, so whoever opens the store must know it.
    pub(crate) dedup_capacity: u64,
    /// Whether a repair has lost texts. An entity with none may then not be a number.
    pub(crate) has_lost_texts: bool,
    /// The runs of each of [`PartitionId::FIXED`], oldest first.
    pub(crate) fixed_runs: [Vec<Run>; PartitionId::FIXED.len()],
    /// The last checkpoint whose events have been folded. Those of later ones are fresh.
    pub(crate) folded: Segment,
    /// Above the number of every run that has been listed.
    pub(crate) next_run: u64,
    /// The number of rows that [`Erasures`](super::erasures::Erasures) has.
    pub(crate) erasures: u64,
    /// The last checkpoint to drop a signal. Runs as of an earlier one may still have its bytes.
    pub(crate) signal_dropped: Segment,
    /// The same for a replaced revision, which only runs with scores have.
    pub(crate) revision_replaced: Segment,
    /// What [`LogTotals::today`] was at the last sweep.
    pub(crate) swept: Day,
    /// If the database was of format 1, the time of its last checkpoint in that.
    pub(crate) migrated_at: Timestamp,
}

impl Default for Meta {
    fn default() -> Self {
        Self {
            checkpoint: Segment::default(),
            taken_at: Timestamp::MIN,
            catalog: Catalog::default(),
            log_totals: LogTotals::default(),
            series: BTreeMap::new(),
            partitions: ByTier::default(),
            daily_floor: Day::MIN,
            dedup_capacity: DEFAULT_DEDUP_CAPACITY,
            has_lost_texts: false,
            fixed_runs: Default::default(),
            folded: Segment::default(),
            next_run: 0,
            erasures: 0,
            signal_dropped: Segment::default(),
            revision_replaced: Segment::default(),
            swept: Day::MIN,
            migrated_at: Timestamp::MIN,
        }
    }
}

impl Meta {
    pub(crate) const KEY: [u8; 1] = [META];

    /// Every partition but the state. One with no runs may not exist in the store.
    pub(crate) fn partition_ids(&self) -> Vec<PartitionId> {
        let mut ids = PartitionId::FIXED.to_vec();
        for tier in Tier::ALL {
            ids.extend(self.partitions[tier].list.iter().map(|partition| partition.id(tier)));
        }
        ids
    }

    /// A partition's runs, oldest first.
    #[inline]
    pub(crate) fn runs(&self, id: PartitionId) -> &[Run] {
        let found = match id {
            PartitionId::Tier(tier, number) => {
                let partition =
                    self.partitions[tier].list.iter().find(|each| each.number == number);
                partition.map(|partition| &partition.runs)
            }
            _ => PartitionId::FIXED
                .iter()
                .position(|&each| each == id)
                .map(|at| &self.fixed_runs[at]),
        };
        found.map_or(&[], Vec::as_slice)
    }

    /// Gives `None` for a partition that has expired.
    pub(crate) fn runs_mut(&mut self, id: PartitionId) -> Option<&mut Vec<Run>> {
        let PartitionId::Tier(tier, number) = id else {
            let position = PartitionId::FIXED.iter().position(|&each| each == id)?;
            return Some(&mut self.fixed_runs[position]);
        };
        let partition = self.partitions[tier].list.iter_mut().find(|each| each.number == number)?;
        Some(&mut partition.runs)
    }

    /// The run that is as of the earliest checkpoint, and its partition.
    pub(crate) fn oldest_run(&self) -> Option<(PartitionId, &Run)> {
        let runs_of = |id| self.runs(id).iter().map(move |run| (id, run));
        self.partition_ids().into_iter().flat_map(runs_of).min_by_key(|(_, run)| run.as_of)
    }

    /// Notes what the catalog no longer has of an `earlier` one.
    pub(crate) fn note_retired(&mut self, earlier: &Catalog) {
        for old in earlier.signals() {
            match self.catalog.signals().iter().find(|new| new.id == old.id) {
                None => self.signal_dropped = self.checkpoint,
                Some(new) if new.revision != old.revision => {
                    self.revision_replaced = self.checkpoint;
                }
                Some(_) => {}
            }
        }
    }

    /// Lists runs that have been written, each as the newest of its partition.
    pub(crate) fn add_runs(&mut self, written: impl IntoIterator<Item = (PartitionId, Run)>) {
        for (id, run) in written {
            self.next_run = self.next_run.max(run.number.saturating_add(1));
            if let Some(runs) = self.runs_mut(id) {
                runs.push(run);
            }
        }
    }

    /// The series of all the signals.
    pub(crate) fn all_series(&self) -> u64 {
        self.series.values().copied().fold(0, u64::saturating_add)
    }

    /// Raises the daily floor as far as the daily partitions that remain allow.
    pub(crate) fn raise_daily_floor(&mut self) {
        let oldest = self.partitions[Tier::Daily].list.first();
        let first_day = oldest.map_or(Day::MAX, |partition| partition.first);
        self.daily_floor =
            self.daily_floor.max(first_day.min(self.log_totals.cutoffs[Tier::Daily]));
    }

    /// The first day whose events are written to a tier.
    pub(crate) fn first_written(&self, tier: Tier) -> Day {
        if tier == Tier::Daily { self.daily_floor } else { self.log_totals.cutoffs[tier] }
    }

    /// Whether any signal has had an event that counts in a base.
    pub(crate) fn has_events_below_floor(&self) -> bool {
        let mut signals = self.log_totals.signals.values();
        signals.any(|activity| activity.oldest.day() < self.daily_floor)
    }

    pub(crate) fn row(&self) -> SortedRows {
        let mut rows = SortedRows::default();
        rows.put(&Self::KEY, |out| self.encode(out));
        rows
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
            out.put_varint(signal.0.into());
            out.put_varint(activity.events);
            out.put_signed(activity.oldest.as_nanos());
            out.put_signed(activity.newest.as_nanos());
            out.put_varint(self.series.get(signal).copied().unwrap_or(0));
        }
        for tier in Tier::ALL {
            self.partitions[tier].encode(out);
        }
        self.daily_floor.encode(out);
        out.put_varint(self.dedup_capacity);
        out.push(self.has_lost_texts.into());
        for runs in &self.fixed_runs {
            Run::encode_list(runs, out);
        }
        out.put_varint(self.folded.0);
        out.put_varint(self.next_run);
        out.put_varint(self.erasures);
        out.put_varint(self.signal_dropped.0);
        out.put_varint(self.revision_replaced.0);
        log_totals.today.encode(out);
        self.swept.encode(out);
        out.put_signed(self.migrated_at.as_nanos());
        out.push(log_totals.has_versions.into());
        out.put_len(log_totals.left_out.len());
        for (signal, left_out) in &log_totals.left_out {
            out.put_varint(signal.0.into());
            left_out.encode(out);
        }
        out.put_signed(log_totals.erased_through.as_nanos());
    }

    pub(crate) fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let mut meta =
            Self::decode_start(reader, Catalog::decode, Reader::varint, Partitions::decode)?;
        for runs in &mut meta.fixed_runs {
            *runs = Run::decode_list(reader)?;
        }
        meta.folded = Segment(reader.varint()?);
        meta.next_run = reader.varint()?;
        meta.erasures = reader.varint()?;
        meta.signal_dropped = Segment(reader.varint()?);
        meta.revision_replaced = Segment(reader.varint()?);
        meta.log_totals.today = Day::decode(reader)?;
        meta.swept = Day::decode(reader)?;
        meta.migrated_at = decode_time(reader)?;
        meta.log_totals.has_versions = reader.flag()?;
        meta.log_totals.left_out =
            reader.list(|reader| Ok((SignalId(reader.narrow()?), LeftOut::decode(reader)?)))?;
        meta.log_totals.erased_through = decode_time(reader)?;
        if meta.signal_dropped.max(meta.revision_replaced) > meta.checkpoint {
            return Err(Malformed);
        }
        Ok(meta)
    }

    /// Reads the fields that format 1 has too. Three of them differ there, and so are read by the caller.
    pub(crate) fn decode_start<'a>(
        reader: &mut Reader<'a>,
        read_catalog: fn(&mut Reader<'_>) -> Decoded<Catalog>,
        read_series_count: fn(&mut Reader<'a>) -> Decoded<u64>,
        read_partitions: fn(&mut Reader<'_>) -> Decoded<Partitions>,
    ) -> Decoded<Self> {
        let checkpoint = Segment(reader.varint()?);
        let taken_at = decode_time(reader)?;
        let catalog = read_catalog(reader)?;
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
            signals.insert(signal, activity);
            series.insert(signal, read_series_count(reader)?);
        }

        let partitions = ByTier::decode(reader, read_partitions)?;
        let daily_floor = Day::decode(reader)?;
        let dedup_capacity = reader.varint()?;
        if dedup_capacity == 0 {
            return Err(Malformed);
        }
        Ok(Self {
            checkpoint,
            taken_at,
            catalog,
            log_totals: LogTotals { cutoffs, signals, hashes, records, ..LogTotals::default() },
            series,
            partitions,
            daily_floor,
            dedup_capacity,
            has_lost_texts: reader.flag()?,
            ..Self::default()
        })
    }
}

fn decode_time(reader: &mut Reader<'_>) -> Decoded<Timestamp> {
    reader.signed().map(Timestamp::from_nanos)
}
