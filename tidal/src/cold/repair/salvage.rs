//! Deciding what a repair keeps of a store.
//!
//! What can be worked out again from another tier is. What cannot is treated as expired, so that a
//! read that needs it is an error and never a partial number.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::readable;
use super::rebuild::Rebuild;
use crate::cold::format::damaged_scan::DamagedScan;
use crate::cold::format::keys::{
    CURSOR, ERASED_THROUGH, ERASURE, HASHES, Key, META, MINUTES, NAME, RECORD, STATE, VERSION,
    VERSIONS, VIEW,
};
use crate::cold::format::meta::Meta;
use crate::cold::format::minutes;
use crate::cold::format::runs::{self, PartitionId};
use crate::cold::tier::{ColdTier, Maintenance};
use crate::cold::upgrade::{self, Upgrade};
use crate::model::codec::Reader;
use crate::model::{Day, Result, Tier};
use crate::storage::StorageEngine;
use crate::wal::{Scanned, Segment};

/// The partitions of runs whose readable blocks are kept. A tier's is kept whole or not at all.
const READ_BY_BLOCK: [PartitionId; 4] =
    [PartitionId::Fresh, PartitionId::Series, PartitionId::Bases, PartitionId::Keys];

/// What opens of a damaged store.
pub(crate) struct OldStore<'a> {
    pub(crate) is_format_1: bool,
    /// For each partition that is [read by row](OldStore::is_read_by_row), a store that has it.
    pub(crate) by_row: BTreeMap<String, &'a dyn StorageEngine>,
    /// A store with the sound partitions of the tiers. In format 2, that is the new store itself.
    pub(crate) tiers: &'a dyn StorageEngine,
}

impl OldStore<'_> {
    /// Whether a bad block of a partition costs only its own rows.
    pub(crate) fn is_read_by_row(partition: &str) -> bool {
        partition == STATE || READ_BY_BLOCK.iter().any(|id| id.name() == partition)
    }

    pub(crate) fn is_of_a_tier(partition: &str) -> bool {
        partition != STATE && PartitionId::FIXED.iter().all(|id| id.name() != partition)
    }

    fn state(&self) -> Option<&dyn StorageEngine> {
        self.by_row.get(STATE).copied()
    }
}

/// What there is to build a store from.
pub(crate) struct Salvage<'a> {
    old: OldStore<'a>,
    meta: Meta,
    /// What has been given up, in words.
    pub(crate) losses: Vec<String>,
}

/// What is wrong with the old store.
#[derive(Default)]
struct Damage {
    /// The tags of the state's rows that may be lost, or that cannot be used.
    lost_tags: BTreeSet<u8>,
    /// Whether those rows are of a later checkpoint than the spare's, which is all that there is to go by.
    is_ahead: bool,
    has_lost_bases: bool,
    has_lost_states: bool,
    /// The partitions of the tiers that are lost.
    lost_partitions: Vec<PartitionId>,
}

impl Damage {
    fn has_lost(&self, tag: u8) -> bool {
        self.lost_tags.contains(&tag)
    }

    /// A view must have every group, and match the records.
    fn spoils_views(&self) -> bool {
        self.has_lost(VIEW) || self.has_lost(RECORD)
    }
}

impl<'a> Salvage<'a> {
    /// Gives `None` if neither the state partition nor the spare row says what the store holds.
    pub(crate) fn new(old: OldStore<'a>, spare_row: Option<&[u8]>) -> Option<Self> {
        let own_row = old.state().and_then(|state| ColdTier::checkpoint_row(state).ok());
        let decode = |row| match old.is_format_1 {
            true => upgrade::decode_meta(row).ok(),
            false => Reader::whole(row, Meta::decode).ok(),
        };
        let meta = [own_row.as_deref(), spare_row].into_iter().flatten().find_map(decode)?;
        Some(Self { old, meta, losses: Vec::new() })
    }

    pub(crate) fn checkpoint(&self) -> Segment {
        self.meta.checkpoint
    }

    /// Fills the store `new`. `log` is what is kept of the log, and `is_whole` says that its first
    /// segment lacks nothing. Without `keep_history`, only states and fresh events are trusted.
    pub(crate) fn build(
        &mut self,
        new: Arc<dyn StorageEngine>,
        log: &[Scanned],
        is_whole: bool,
        keep_history: bool,
    ) -> Result<()> {
        let mut damage = self.survey_state()?;
        if self.old.is_format_1 {
            self.convert_rows(&*new, log, is_whole, &mut damage)?;
        } else {
            self.copy_runs(&*new, &mut damage)?;
        }
        if damage.is_ahead {
            // The log will add that checkpoint's events to these rows again.
            damage.lost_tags.extend([VIEW, MINUTES]);
        }
        let keeps_history = keep_history && self.expire_lost_days(&damage.lost_partitions);
        if !keeps_history {
            self.forget_history();
        }
        self.copy_state(&*new, &damage)?;
        self.meta.store(&*new)?;

        let series_before = self.meta.all_series();
        let cold = ColdTier::open(new.clone())?;
        let listed = self.meta.partition_ids();
        let is_refilled = |id: &PartitionId| !id.holds_events() && listed.contains(id);
        let emptied = damage.lost_partitions.iter().copied().filter(is_refilled).collect();
        let has_lost_minutes = damage.has_lost(MINUTES);
        let rebuild = Rebuild { cold: &cold, emptied, keeps_history, has_lost_minutes };
        let states = rebuild.run(&mut self.meta)?;
        self.meta.store(&*new)?;
        self.note_series_losses(series_before, states.rebuilt, &damage);
        if damage.has_lost_states && !keeps_history && states.only_fresh > 0 {
            let series = states.only_fresh;
            self.losses.push(format!("of up to {series} more series, all but the newest events"));
        }
        Ok(())
    }

    fn survey_state(&self) -> Result<Damage> {
        let Some(old) = self.old.state() else {
            return Ok(Damage { lost_tags: (0..=u8::MAX).collect(), ..Damage::default() });
        };
        let mut is_ahead = false;
        let lost_tags = DamagedScan::new(old, STATE, Key::EMPTY).read(|key, value| {
            if key.starts_with(&[MINUTES]) && !self.old.is_format_1 {
                is_ahead |= minutes::checkpoint_of(value).is_ok_and(|by| by > self.meta.checkpoint);
            }
            Ok(())
        })?;
        Ok(Damage { lost_tags, is_ahead, ..Damage::default() })
    }

    /// Puts in `new` what can be read of the runs that it lacks, and unlists the rest.
    fn copy_runs(&mut self, new: &dyn StorageEngine, damage: &mut Damage) -> Result<()> {
        let fresh_events =
            |meta: &Meta| runs::total(meta.runs(PartitionId::Fresh), |run| run.events);
        let blocks = |meta: &Meta, id| runs::total(meta.runs(id), |run| run.blocks);
        let before = self.meta.clone();
        let sound = self.old.tiers.inventory();
        for id in before.partition_ids() {
            let mut kept = Vec::new();
            if let Some(&old) = self.old.by_row.get(&*id.name()) {
                for run in before.runs(id) {
                    kept.push(readable::copy(old, new, id, run)?);
                }
                kept.retain(|run| run.blocks > 0);
            } else if let PartitionId::Tier(..) = id {
                if sound.contains_key(&*id.name()) || before.runs(id).is_empty() {
                    continue;
                }
                damage.lost_partitions.push(id);
            }
            if let Some(runs) = self.meta.runs_mut(id) {
                *runs = kept;
            }
        }
        // A tier's partition may have unlisted runs, whose numbers must not be given out again.
        for id in before.partition_ids() {
            let unlisted = runs::Run::prefix_of(before.next_run);
            if new.scan(&id.name(), &unlisted, &Key::EMPTY.end())?.next().is_some() {
                new.drop_range(&id.name(), &unlisted, &Key::EMPTY.end())?;
            }
        }

        let has_lost = |id| blocks(&self.meta, id) < blocks(&before, id);
        damage.has_lost_bases = has_lost(PartitionId::Bases);
        damage.has_lost_states = has_lost(PartitionId::Series);
        if has_lost(PartitionId::Keys) {
            self.losses.push(
                "keys of derived signals; their series still count, but top lists and erasures miss \
                 them until they are next written, or the signals are rebuilt"
                    .to_owned(),
            );
        }
        let lost = fresh_events(&before).saturating_sub(fresh_events(&self.meta));
        if lost > 0 {
            self.losses.push(format!(
                "{lost} of the newest {} stored events; views, and what ratios are smoothed towards, \
                 still count them",
                fresh_events(&before)
            ));
        }
        Ok(())
    }

    /// Puts in `new` the runs that the readable rows of format 1 make.
    fn convert_rows(
        &mut self,
        new: &dyn StorageEngine,
        log: &[Scanned],
        is_whole: bool,
        damage: &mut Damage,
    ) -> Result<()> {
        let mut upgrade = Upgrade::new(self.meta.clone(), log, new, &|_| ())?;
        let sound = self.old.tiers.inventory();
        for (tier, id) in upgrade.tier_partitions() {
            let is_sound = sound.contains_key(&*id.name());
            if !is_sound || (upgrade.convert_tier(self.old.tiers, tier, id)? && !is_whole) {
                upgrade.meta.runs_mut(id).into_iter().for_each(Vec::clear);
                damage.lost_partitions.push(id);
            }
        }
        damage.has_lost_bases = true;
        if let Some(old) = self.old.state() {
            let of_series = upgrade.convert_series(old)?;
            damage.has_lost_bases = of_series.has_lost_bases;
            damage.is_ahead = of_series.is_ahead;
        }
        self.meta = upgrade.meta;
        Ok(())
    }

    /// Raises cutoffs past the days that are lost for good. If a daily rollup is among them it changes
    /// nothing and says false, since every later total would lack that day.
    fn expire_lost_days(&mut self, lost: &[PartitionId]) -> bool {
        let old = self.meta.log_totals.cutoffs;
        let mut cutoffs = old;
        for tier in Tier::ALL {
            for partition in &self.meta.partitions[tier].list {
                if !lost.contains(&partition.id(tier)) {
                    continue;
                }
                let mut lost_until = partition.last.plus(1).min(Day::MAX);
                if tier != Tier::Raw {
                    // Rollups from the raw cutoff on are made again.
                    lost_until = lost_until.min(cutoffs[Tier::Raw]);
                }
                if partition.first.max(self.meta.first_written(tier)) >= lost_until {
                    continue;
                }
                if tier == Tier::Daily {
                    return false;
                }
                cutoffs[tier] = cutoffs[tier].max(lost_until);
            }
        }

        self.meta.log_totals.cutoffs = cutoffs;
        for (tier, what) in
            [(Tier::Raw, "raw events, and reads as of a time,"), (Tier::Hourly, "hourly rollups")]
        {
            self.meta.partitions[tier].list.retain(|partition| partition.last >= cutoffs[tier]);
            if cutoffs[tier] > old[tier] {
                let cutoff = cutoffs[tier].start();
                self.losses.push(format!(
                    "{what} before {cutoff}; scores and totals still count those events"
                ));
            }
        }
        true
    }

    fn forget_history(&mut self) {
        let meta = &mut self.meta;
        for tier in Tier::ALL {
            meta.partitions[tier].list.clear();
        }
        let Some(newest) = meta.log_totals.newest() else { return };
        let cutoff = newest.day().plus(1).min(Day::MAX).max(meta.log_totals.cutoffs[Tier::Raw]);
        for tier in Tier::ALL {
            meta.log_totals.cutoffs[tier] = cutoff;
        }
        meta.daily_floor = cutoff;
        self.losses.push(format!(
            "all raw events, rollups and reads as of a time before {}; scores, totals and declared \
             windows still count those events",
            cutoff.start()
        ));
    }

    fn copy_state(&mut self, new: &dyn StorageEngine, damage: &Damage) -> Result<()> {
        let is_kept = |tag| match tag {
            META => false,
            HASHES => !damage.has_lost(HASHES),
            MINUTES => !damage.is_ahead,
            VIEW => !damage.spoils_views(),
            _ => true,
        };
        let mut records = 0;
        let mut erasures = 0;
        let mut may_have_had_views = damage.has_lost(VIEW) && !damage.is_ahead;
        new.ingest(STATE, &mut |sink| {
            let Some(old) = self.old.state() else { return Ok(()) };
            DamagedScan::new(old, STATE, Key::EMPTY).read(|key, value| {
                let Some(&tag) = key.first() else { return Ok(()) };
                records += u64::from(tag == RECORD);
                erasures += u64::from(tag == ERASURE);
                may_have_had_views |= tag == VIEW;
                let value = match self.old.is_format_1 {
                    true => upgrade::state_value(key, value, self.meta.checkpoint),
                    false => Some(value.into()),
                };
                match value {
                    Some(value) if is_kept(tag) => sink.put(key, &value),
                    _ => Ok(()),
                }
            })?;
            Ok(())
        })?;

        if erasures < self.meta.erasures {
            let lost = self.meta.erasures - erasures;
            self.losses.push(format!(
                "the tombstones of {lost} series; erased and deleted events may be back, and the other \
                 events of a series that a delete has changed may count twice; erase and delete \
                 again, and import those series' events again to replace them"
            ));
        }
        self.meta.erasures = erasures;
        self.note_state_losses(damage, records, may_have_had_views);
        self.meta.has_lost_texts |= damage.has_lost(NAME);
        self.meta.log_totals.records = records;
        if damage.has_lost(HASHES) {
            self.meta.log_totals.hashes.clear();
        }
        Ok(())
    }

    fn note_state_losses(&mut self, damage: &Damage, records: u64, may_have_had_views: bool) {
        let log_totals = &self.meta.log_totals;
        let mut lose = |what: &str| self.losses.push(what.to_owned());
        if records < log_totals.records {
            lose(&format!("{} of {} records", log_totals.records - records, log_totals.records));
        }
        if damage.spoils_views() && may_have_had_views {
            lose("any materialized views, which can be created again");
        }
        if damage.has_lost(NAME) {
            lose(
                "texts of entities, if any had one; those print as numbers until they are next \
                 written, and a text whose id is an unnamed entity's is no longer refused",
            );
        }
        if log_totals.has_versions && (damage.has_lost(VERSIONS) || damage.has_lost(VERSION)) {
            lose("versions of records, so a record's field may be missing or wrong at some times");
        }
        if log_totals.has_versions && damage.has_lost(ERASED_THROUGH) {
            lose(
                "the marks of erasures, if there were any; erase those entities again before a derived signal is added or rebuilt",
            );
        }
        if damage.has_lost(CURSOR) {
            lose("cursors, if there were any; an import may then not know a file that it has read");
        }
        if damage.has_lost(HASHES) && !log_totals.hashes.is_empty() {
            lose("the memory of event ids, so an event that is sent again counts twice");
        }
        if damage.has_lost(MINUTES) {
            lose(
                "any share of erased entities and expired days in what ratios are smoothed towards",
            );
        }
    }

    fn note_series_losses(&mut self, series_before: u64, rebuilt: u64, damage: &Damage) {
        let lost = series_before.saturating_sub(self.meta.all_series());
        if lost > 0 {
            self.losses.push(format!("{lost} of {series_before} series"));
        }
        if rebuilt == 0 {
            return;
        }
        let signals = &self.meta.log_totals.signals;
        let had_events_before = |day| signals.values().any(|activity| activity.oldest.day() < day);
        let floor = self.meta.daily_floor;
        if damage.has_lost_bases && had_events_before(floor) {
            let floor = floor.start();
            self.losses.push(format!("of up to {rebuilt} series, the events before {floor}"));
        }
        let hourly_cutoff = self.meta.log_totals.cutoffs[Tier::Hourly];
        if had_events_before(hourly_cutoff) {
            self.losses.push(format!(
                "of up to {rebuilt} series, the hours of events before {}, which count at their \
                 day's start",
                hourly_cutoff.start()
            ));
        }
    }
}

impl Maintenance<'_> {
    /// Replay miscounts records if the log changes one that a repair has lost. This mends that,
    /// just after a checkpoint and with nothing else writing.
    pub(crate) fn recount_records(&self) -> Result<()> {
        let mut records = 0;
        for row in self.store().scan_prefix(STATE, Key::tagged(RECORD))? {
            row?;
            records += 1;
        }
        self.amend(|meta| meta.log_totals.records = records)
    }
}
