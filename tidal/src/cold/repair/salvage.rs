//! Deciding what a repair keeps of a store.
//!
//! What can be worked out again from another tier is. What cannot is treated as expired, so that a
//! read that needs it is an error and never a partial number.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::damaged_scan;
use super::rebuild::Rebuild;
use crate::cold::format::keys::{
    BASE, CURSOR, FINGERPRINTS, HASHES, Key, META, MINUTES, NAME, RECORD, SERIES, STATE, TierKey,
    VIEW,
};
use crate::cold::format::meta::Meta;
use crate::cold::format::rows;
use crate::cold::format::store::StoreReader;
use crate::cold::read::visibility::{has_counted, is_committed};
use crate::cold::tier::{ColdTier, Maintenance};
use crate::model::codec::Reader;
use crate::model::{Day, Result, Tier};
use crate::storage::{Inventory, StorageEngine};
use crate::wal::Segment;

/// What there is to build a store from.
pub(crate) struct Salvage<'a> {
    /// A store with the old state partition, if that opens at all.
    old: Option<&'a dyn StorageEngine>,
    meta: Meta,
    /// What has been given up, in words.
    pub(crate) losses: Vec<String>,
}

/// What is wrong with the old state partition.
struct StateDamage {
    /// The tags of the rows that may be lost, or that cannot be used.
    lost_tags: BTreeSet<u8>,
    /// Whether its rows are of a later checkpoint than the spare's, which is all that there is to go by.
    is_ahead: bool,
}

impl StateDamage {
    fn has_lost(&self, tag: u8) -> bool {
        self.lost_tags.contains(&tag)
    }

    /// A view must have every group, and match the records.
    fn spoils_views(&self) -> bool {
        self.has_lost(VIEW) || self.has_lost(RECORD)
    }
}

impl<'a> Salvage<'a> {
    /// The one partition that is read row by row. Each other is kept whole or not at all.
    pub(crate) const READ_BY_ROW: &'static str = STATE;

    /// Gives `None` if neither the state partition nor the spare row says what the store holds.
    pub(crate) fn new(
        old: Option<&'a dyn StorageEngine>,
        spare_row: Option<&[u8]>,
    ) -> Option<Self> {
        let own_row = old.and_then(|old| ColdTier::checkpoint_row(old).ok());
        let mut rows = [own_row.as_deref(), spare_row].into_iter().flatten();
        let meta = rows.find_map(|row| Reader::whole(row, Meta::decode).ok())?;
        Some(Self { old, meta, losses: Vec::new() })
    }

    pub(crate) fn checkpoint(&self) -> Segment {
        self.meta.checkpoint
    }

    /// Fills the state partition of `new`, which has the sound partitions of the tiers.
    ///
    /// `is_redone` says that the log still has all of a checkpoint that was under way. Without
    /// `keep_history`, only the series' states are trusted.
    pub(crate) fn build(
        &mut self,
        new: Arc<dyn StorageEngine>,
        is_redone: bool,
        keep_history: bool,
    ) -> Result<()> {
        let damage = self.survey_state()?;
        let mut sound = new.inventory();
        self.clear_uncommitted(&*new, &mut sound, is_redone && !damage.has_lost(SERIES))?;
        let keeps_history = keep_history && self.expire_lost_days(&sound);
        if !keeps_history {
            self.forget_history();
        }
        self.copy_state(&*new, &damage, keeps_history)?;

        let mut emptied = BTreeSet::new();
        for (_, name) in self.meta.tier_partitions() {
            if !sound.contains_key(&name) {
                new.drop_partition(&name)?;
                new.ingest(&name, &mut |_| Ok(()))?;
                emptied.insert(name);
            }
        }
        self.meta.store(&*new)?;

        let series_before = self.stored_series();
        let cold = ColdTier::open(new.clone())?;
        let maintenance = cold.maintenance();
        let has_lost_minutes = damage.has_lost(MINUTES);
        let rebuild =
            Rebuild { maintenance: &maintenance, emptied, keeps_history, has_lost_minutes };
        let rebuilt_states = rebuild.run(&mut self.meta)?;
        self.meta.store(&*new)?;
        maintenance.drop_unused_partitions()?;
        self.note_series_losses(series_before, rebuilt_states, &damage);
        Ok(())
    }

    fn stored_series(&self) -> u64 {
        self.meta.series.values().fold(0, |all, count| all.saturating_add(count.stored))
    }

    fn survey_state(&self) -> Result<StateDamage> {
        let Some(old) = self.old else {
            return Ok(StateDamage { lost_tags: (0..=u8::MAX).collect(), is_ahead: false });
        };
        let mut is_ahead = false;
        let mut lost_tags = damaged_scan::read(old, |key, value| {
            if key.first() == Some(&SERIES) {
                is_ahead |= rows::stamp_of(value).is_ok_and(|stamp| self.is_uncommitted(stamp));
            }
            Ok(())
        })?;
        if is_ahead {
            // These rows have no stamps, so they would count that checkpoint's events twice.
            lost_tags.extend([VIEW, MINUTES]);
        }
        Ok(StateDamage { lost_tags, is_ahead })
    }

    fn is_uncommitted(&self, stamp: Segment) -> bool {
        !has_counted(self.meta.checkpoint, stamp)
    }

    /// The raw rows of a checkpoint that did not commit are deleted. Its rollups cannot be taken
    /// apart, so unless it is done again just as it was, their partitions count as lost.
    fn clear_uncommitted(
        &self,
        new: &dyn StorageEngine,
        sound: &mut Inventory,
        is_redone: bool,
    ) -> Result<()> {
        for (tier, name) in self.meta.tier_partitions() {
            if !sound.contains_key(&name) {
                continue;
            }
            if tier == Tier::Raw {
                self.delete_uncommitted_raw_rows(new, &name)?;
            } else if !is_redone && !self.has_only_committed_rollups(new, &name)? {
                sound.remove(&name);
            }
        }
        Ok(())
    }

    fn delete_uncommitted_raw_rows(&self, new: &dyn StorageEngine, partition: &str) -> Result<()> {
        let mut rows = StoreReader::live(new).scan_prefix(partition, Key::EMPTY)?;
        new.ingest(partition, &mut |sink| {
            for row in &mut rows {
                let (key, _) = row?;
                let decoded = TierKey::decode(Tier::Raw, &key);
                if decoded.is_ok_and(|key| !is_committed(&key, self.meta.checkpoint)) {
                    sink.delete(&key)?;
                }
            }
            Ok(())
        })
    }

    /// A row that cannot be read is not known to be committed.
    fn has_only_committed_rollups(&self, new: &dyn StorageEngine, partition: &str) -> Result<bool> {
        for row in StoreReader::live(new).scan_prefix(partition, Key::EMPTY)? {
            let Ok((_, value)) = row else { return Ok(false) };
            let Ok(stamp) = rows::stamp_of(&value) else { return Ok(false) };
            if self.is_uncommitted(stamp) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Raises cutoffs past the days that are lost for good. If a daily row is among them it changes
    /// nothing and says false, since every later total would lack that day.
    fn expire_lost_days(&mut self, sound: &Inventory) -> bool {
        let old = self.meta.log_totals.cutoffs;
        let mut cutoffs = old;
        for tier in Tier::ALL {
            for partition in &self.meta.partitions[tier].list {
                if sound.contains_key(&partition.name(tier)) {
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

    fn copy_state(
        &mut self,
        new: &dyn StorageEngine,
        damage: &StateDamage,
        keeps_history: bool,
    ) -> Result<()> {
        let is_kept = |tag| match tag {
            META | FINGERPRINTS => false,
            BASE => keeps_history,
            HASHES => !damage.has_lost(HASHES),
            MINUTES => !damage.is_ahead,
            VIEW => !damage.spoils_views(),
            _ => true,
        };
        let mut records = 0;
        let mut may_have_had_views = damage.has_lost(VIEW) && !damage.is_ahead;
        new.ingest(STATE, &mut |sink| {
            let Some(old) = self.old else { return Ok(()) };
            damaged_scan::read(old, |key, value| {
                let Some(&tag) = key.first() else { return Ok(()) };
                records += u64::from(tag == RECORD);
                may_have_had_views |= tag == VIEW;
                if is_kept(tag) { sink.put(key, value) } else { Ok(()) }
            })?;
            Ok(())
        })?;

        self.note_state_losses(damage, records, may_have_had_views);
        self.meta.has_lost_texts |= damage.has_lost(NAME);
        self.meta.log_totals.records = records;
        if damage.has_lost(HASHES) {
            self.meta.log_totals.hashes.clear();
        }
        Ok(())
    }

    fn note_state_losses(&mut self, damage: &StateDamage, records: u64, may_have_had_views: bool) {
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

    fn note_series_losses(&mut self, series_before: u64, rebuilt: u64, damage: &StateDamage) {
        let lost = series_before.saturating_sub(self.stored_series());
        if lost > 0 {
            self.losses.push(format!("{lost} of {series_before} series"));
        }
        if rebuilt == 0 {
            return;
        }
        let signals = &self.meta.log_totals.signals;
        let had_events_before = |day| signals.values().any(|activity| activity.oldest.day() < day);
        let floor = self.meta.daily_floor;
        if damage.has_lost(BASE) && had_events_before(floor) {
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
