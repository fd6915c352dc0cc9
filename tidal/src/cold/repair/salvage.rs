//! Deciding what a repair keeps of a store.
//!
//! What can be worked out again from another tier is. What cannot is treated as expired, so that a
//! read that needs it is an error and never a partial number.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::damaged_scan;
use super::rebuild::Rebuild;
use crate::cold::format::keys::{
    BASE, CURSOR, HASHES, Key, META, MINUTES, NAME, RECORD, ROSTER, SERIES, STATE, TierKey, VIEW,
};
use crate::cold::format::meta::Meta;
use crate::cold::tier::{ColdTier, Maintenance};
use crate::model::codec::Reader;
use crate::model::{ByTier, Day, Result, Tier};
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
        let (mut lost, is_ahead) = self.survey()?;
        if is_ahead {
            lost.extend([VIEW, MINUTES]);
        }
        let mut sound = new.inventory();
        self.clear_uncommitted(&*new, &mut sound, is_redone && !lost.contains(&SERIES))?;
        let keep_history = keep_history && self.expire_lost(&sound);
        if !keep_history {
            self.forget_history();
        }
        self.copy_state(&*new, &lost, keep_history, is_ahead)?;

        let mut emptied = BTreeSet::new();
        for (_, name) in self.meta.tier_partitions().filter(|(_, name)| !sound.contains_key(name)) {
            new.drop_partition(&name).and_then(|()| new.ingest(&name, &mut |_| Ok(())))?;
            emptied.insert(name);
        }
        self.meta.store(&*new)?;
        let (cold, before) = (ColdTier::open(new.clone())?, self.stored_series());
        let rebuild =
            Rebuild { cold: &cold, emptied, keep_history, lost_minutes: lost.contains(&MINUTES) };
        let rebuilt = rebuild.run(&mut self.meta)?;
        self.meta.store(&*new)?;
        cold.maintenance().drop_unused_partitions()?;
        self.note_series(before, rebuilt, lost.contains(&BASE));
        Ok(())
    }

    fn stored_series(&self) -> u64 {
        self.meta.series.values().fold(0, |all, count| all.saturating_add(count.stored))
    }

    /// The tags of the rows that may be lost, and whether the others are of a later checkpoint than
    /// the spare's. Views and counts by minute do not say which they are of, and would count it twice.
    fn survey(&self) -> Result<(BTreeSet<u8>, bool)> {
        let Some(old) = self.old else { return Ok(((0..=u8::MAX).collect(), false)) };
        let (last, mut is_ahead) = (self.meta.checkpoint.0, false);
        let lost = damaged_scan::read(old, |key, value| {
            is_ahead |= key[0] == SERIES && Reader::new(value).varint().is_ok_and(|own| own > last);
            Ok(())
        })?;
        Ok((lost, is_ahead))
    }

    /// The raw rows of a checkpoint that did not commit are deleted. Its rollups cannot be taken
    /// apart, so unless it is done again just as it was, their partitions count as lost.
    fn clear_uncommitted(
        &self,
        new: &dyn StorageEngine,
        sound: &mut Inventory,
        is_redone: bool,
    ) -> Result<()> {
        let is_later = |checkpoint: u64| checkpoint > self.meta.checkpoint.0;
        for (tier, name) in self.meta.tier_partitions() {
            let mut rows = new.scan(&name, &[], &Key::EMPTY.end())?;
            if tier == Tier::Raw && sound.contains_key(&name) {
                new.ingest(&name, &mut |sink| {
                    rows.try_for_each(|row| match row? {
                        (key, _)
                            if TierKey::decode(tier, &key)
                                .is_ok_and(|key| is_later(key.checkpoint)) =>
                        {
                            sink.delete(&key)
                        }
                        _ => Ok(()),
                    })
                })?;
            } else if !is_redone
                && rows.any(|row| {
                    row.map_or(true, |(_, value)| {
                        Reader::new(&value).varint().map_or(true, is_later)
                    })
                })
            {
                sound.remove(&name);
            }
        }
        Ok(())
    }

    /// Raises cutoffs past the days that are lost for good. Fails if a daily row is among them.
    fn expire_lost(&mut self, sound: &Inventory) -> bool {
        let (old, meta) = (self.meta.log_totals.cutoffs, &mut self.meta);
        let mut cutoffs = old;
        for tier in Tier::ALL {
            for lost in meta.partitions[tier]
                .list
                .iter()
                .filter(|each| !sound.contains_key(&each.name(tier)))
            {
                let end = lost.last.plus(1).min(Day::MAX);
                let end = if tier == Tier::Raw { end } else { end.min(cutoffs[Tier::Raw]) };
                if lost.first.max(meta.first_written(tier)) < end {
                    if tier == Tier::Daily {
                        return false;
                    }
                    cutoffs[tier] = cutoffs[tier].max(end);
                }
            }
        }
        meta.log_totals.cutoffs = cutoffs;
        for tier in [Tier::Raw, Tier::Hourly] {
            meta.partitions[tier].list.retain(|each| each.last >= cutoffs[tier]);
            if cutoffs[tier] > old[tier] {
                let what = if tier == Tier::Raw {
                    "raw events, and reads as of a time,"
                } else {
                    "hourly rollups"
                };
                self.losses.push(format!(
                    "{what} before {}; scores and totals still count those events",
                    cutoffs[tier].start()
                ));
            }
        }
        true
    }

    fn forget_history(&mut self) {
        let meta = &mut self.meta;
        meta.partitions.0.iter_mut().for_each(|partitions| partitions.list.clear());
        if let Some(newest) = meta.log_totals.newest() {
            let end = newest.day().plus(1).min(Day::MAX).max(meta.log_totals.cutoffs[Tier::Raw]);
            (meta.log_totals.cutoffs, meta.daily_floor) = (ByTier([end; 3]), end);
            self.losses.push(format!(
                "all raw events, rollups and reads as of a time before {}; scores, totals and declared windows still count those events",
                end.start()
            ));
        }
    }

    fn copy_state(
        &mut self,
        new: &dyn StorageEngine,
        lost: &BTreeSet<u8>,
        keep_history: bool,
        is_ahead: bool,
    ) -> Result<()> {
        // A view must have every group, and match the records.
        let lacks_views = [VIEW, RECORD].iter().any(|tag| lost.contains(tag));
        let (mut records, mut had_views) = (0, lost.contains(&VIEW) && !is_ahead);
        new.ingest(STATE, &mut |sink| {
            let copy = |key: &[u8], value: &[u8]| {
                records += u64::from(key[0] == RECORD);
                had_views |= key[0] == VIEW;
                match key[0] {
                    META | ROSTER => Ok(()),
                    BASE if !keep_history => Ok(()),
                    HASHES if lost.contains(&HASHES) => Ok(()),
                    MINUTES if is_ahead => Ok(()),
                    VIEW if lacks_views => Ok(()),
                    _ => sink.put(key, value),
                }
            };
            self.old.map_or(Ok(()), |old| damaged_scan::read(old, copy).map(drop))
        })?;

        self.meta.has_lost_texts |= lost.contains(&NAME);
        let log_totals = &mut self.meta.log_totals;
        let lost_records = log_totals.records.saturating_sub(records);
        let losses = [
            (lost_records > 0, format!("{lost_records} of {} records", log_totals.records)),
            (lacks_views && had_views, "any materialized views, which can be created again".to_owned()),
            (lost.contains(&NAME), "texts of entities, if any had one; those print as numbers until they are next written, and a text whose id is an unnamed entity's is no longer refused".to_owned()),
            (lost.contains(&CURSOR), "cursors, if there were any; an import may then not know a file that it has read".to_owned()),
            (lost.contains(&HASHES) && !log_totals.hashes.is_empty(), "the memory of event ids, so an event that is sent again counts twice".to_owned()),
            (lost.contains(&MINUTES), "any share of erased entities and expired days in what ratios are smoothed towards".to_owned()),
        ];
        self.losses
            .extend(losses.into_iter().filter_map(|(is_lost, what)| is_lost.then_some(what)));
        log_totals.records = records;
        if lost.contains(&HASHES) {
            log_totals.hashes.clear();
        }
        Ok(())
    }

    fn note_series(&mut self, before: u64, rebuilt: u64, lost_bases: bool) {
        let lost = before.saturating_sub(self.stored_series());
        if lost > 0 {
            self.losses.push(format!("{lost} of {before} series"));
        }
        let oldest =
            self.meta.log_totals.signals.values().map(|activity| activity.oldest.day()).min();
        let has_lost = |day: Day| rebuilt > 0 && oldest.is_some_and(|oldest| oldest < day);
        let (floor, hourly) = (self.meta.daily_floor, self.meta.log_totals.cutoffs[Tier::Hourly]);
        if has_lost(floor) && lost_bases {
            self.losses
                .push(format!("of up to {rebuilt} series, the events before {}", floor.start()));
        }
        if has_lost(hourly) {
            self.losses.push(format!("of up to {rebuilt} series, the hours of events before {}, which count at their day's start", hourly.start()));
        }
    }
}

impl Maintenance<'_> {
    /// Replay miscounts records if the log changes one that a repair has lost. This mends that,
    /// just after a checkpoint and with nothing else writing.
    pub(crate) fn recount_records(&self) -> Result<()> {
        let mut rows = self.cold.scan(STATE, Key::tagged(RECORD))?;
        let records = rows.try_fold(0, |records, row| row.map(|_| records + 1))?;
        self.amend(|meta| meta.log_totals.records = records)
    }
}
