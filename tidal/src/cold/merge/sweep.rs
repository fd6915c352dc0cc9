//! The sweep: letting go of idle series, and of records' versions that no read can reach.
//!
//! | What goes | When |
//! |---|---|
//! | A series' state, and its place in the list of series | It had expired by the [expiry horizon](crate::cold::LogTotals::expiry_horizon) |
//! | Its base, its key and the texts of that | It had expired by the daily floor, so no tier has it |
//! | A replaced version, or a delete; an erasure's mark | No raw event is as old |
//!
//! A sweep rewrites every state, so one is due only each eighth of the shortest expiry.

use std::collections::BTreeMap;

use super::commit::Replacement;
use super::rewrite::{Input, copy_series};
use crate::cold::columns::details::Wanted;
use crate::cold::format::keys::{ERASED_THROUGH, Key, STATE, VERSION, VersionKey};
use crate::cold::format::meta::Meta;
use crate::cold::format::run_writer::RunWriter;
use crate::cold::format::runs::PartitionId;
use crate::cold::format::summaries::{Exists, Summary};
use crate::cold::read::snapshot::Snapshot;
use crate::cold::tier::{Maintenance, Merger};
use crate::model::codec::Reader;
use crate::model::{Day, EntityId, Keep, Result, Tier, Timestamp, Version};
use crate::schema::SignalId;
use crate::series::{SeriesState, Totals};

const SWEEPS_PER_EXPIRY: u64 = 8;
const DAY_SECONDS: u64 = 86_400;
/// Checkpoints get a turn after this many versions have been looked at.
const VERSIONS_PER_STEP: usize = if cfg!(test) { 3 } else { 100_000 };

/// The series whose states a sweep has left out, in order.
type Dropped = BTreeMap<SignalId, Vec<EntityId>>;

pub(super) fn is_due(meta: &Meta) -> bool {
    let expiries = meta.catalog.signals().iter().filter_map(|declared| declared.signal.expire);
    let raw_days = match meta.catalog.retention.of(Tier::Raw) {
        Keep::Days(days) if meta.log_totals.has_versions => Some(days.into()),
        Keep::Days(_) | Keep::Forever => None,
    };
    let shortest = expiries.map(|idle| idle.as_secs() / DAY_SECONDS).chain(raw_days).min();
    let days_since = meta.log_totals.today.0 - meta.swept.0;
    shortest.is_some_and(|days| days_since >= (days / SWEEPS_PER_EXPIRY).max(1) as i64)
}

impl Merger<'_> {
    pub(super) fn sweep(&mut self) -> Result<()> {
        let cold = self.cold();
        // A fill reads the versions from the raw cutoff as it was when the fill began.
        let is_filling =
            cold.layouts().catalog().signals().iter().any(|declared| declared.is_filling);
        if cold.meta().log_totals.has_versions && !is_filling {
            self.drop_unreachable_versions()?;
        }
        if !has_idle_series(&cold.meta()) {
            let today = cold.meta().log_totals.today;
            return cold.maintenance().amend(|meta| meta.swept = today);
        }

        self.fold()?;
        let snapshot = cold.snapshot_of_store()?;
        let meta = snapshot.meta();
        let today = meta.log_totals.today;
        let mut replacement = Replacement::default();
        let mut dropped = Dropped::new();
        replacement.rewrite(&snapshot, PartitionId::Series, |input, out| {
            let horizon = meta.log_totals.expiry_horizon();
            let newest = |state: &SeriesState| state.totals.newest;
            dropped = copy_unexpired(input, horizon, newest, out)?;
            Ok(())
        })?;
        let floor = meta.daily_floor.start();
        if meta.daily_floor > Day::MIN {
            replacement.rewrite(&snapshot, PartitionId::Bases, |input, out| {
                copy_unexpired(input, floor, |base: &Totals| base.newest, out).map(drop)
            })?;
            replacement.rewrite(&snapshot, PartitionId::Keys, |input, out| {
                input.copy_key_rows(floor, out)
            })?;
        }
        drop(snapshot);

        // A checkpoint lists only the series that the list lacks, so none may run from here on.
        let maintenance = cold.maintenance();
        let snapshot = cold.snapshot_of_store()?;
        let mut series = BTreeMap::new();
        replacement.rewrite(&snapshot, PartitionId::Entities, |input, out| {
            series = copy_listed(input, &dropped, out)?;
            Ok(())
        })?;
        drop(snapshot);
        self.commit(&maintenance, replacement, |meta| {
            for (signal, count) in &mut meta.series {
                *count = series.get(signal).copied().unwrap_or(0);
            }
            meta.swept = today;
        })
    }

    /// This goes in steps, each of which deletes what it has read before a checkpoint can change it.
    fn drop_unreachable_versions(&self) -> Result<()> {
        let cold = self.cold();
        let cutoff = cold.meta().log_totals.cutoffs[Tier::Raw].start();
        let mut next = Some(Key::tagged(VERSION).to_vec());
        while let Some(first) = next {
            cold.check_merges_may_go_on()?;
            next = cold.maintenance().drop_versions_from(&first, cutoff)?;
        }

        let maintenance = cold.maintenance();
        let mut needless = Vec::new();
        for row in maintenance.store().scan_prefix(STATE, Key::tagged(ERASED_THROUGH))? {
            let (key, value) = row?;
            if cold.sound(Reader::whole(&value, Reader::signed))? < cutoff.as_nanos() {
                needless.push(key.to_vec());
            }
        }
        maintenance.delete_state_rows(&needless)
    }
}

/// Whether any series may have expired.
fn has_idle_series(meta: &Meta) -> bool {
    let horizon = meta.log_totals.expiry_horizon();
    meta.catalog.signals().iter().any(|declared| {
        let activity = meta.log_totals.signals.get(&declared.id);
        let idle = declared.signal.expire;
        idle.zip(activity).is_some_and(|(idle, had)| had.oldest.saturating_add(idle) < horizon)
    })
}

impl Maintenance<'_> {
    /// Deletes the versions that another had replaced before `cutoff`, of some entities from the key
    /// `first` on. Returns the key to go on from, if there are more.
    fn drop_versions_from(&self, first: &[u8], cutoff: Timestamp) -> Result<Option<Vec<u8>>> {
        let store = self.store();
        let mut needless = Vec::new();
        let mut owner = Vec::new();
        let mut is_replaced = false;
        let mut next = None;
        for (seen, row) in store.scan(STATE, first, &Key::tagged(VERSION).end())?.enumerate() {
            let (key, value) = row?;
            let version = store.decoded(STATE, VersionKey::decode(&key))?;
            if version.owner != owner {
                if seen >= VERSIONS_PER_STEP {
                    next = Some(key.to_vec());
                    break;
                }
                version.owner.clone_into(&mut owner);
                let newest = Version::decode_fields(version.since, &mut Reader::new(&value));
                // An entity whose record was deleted before the cutoff is forgotten altogether.
                is_replaced =
                    version.since < cutoff && store.decoded(STATE, newest)?.fields.is_none();
                if is_replaced {
                    needless.push(version.key_of_versions());
                }
            }
            if is_replaced {
                needless.push(key.to_vec());
            }
            // An entity's versions are newest first.
            is_replaced |= version.since < cutoff;
        }
        needless.sort_unstable();
        self.delete_state_rows(&needless)?;
        Ok(next)
    }

    fn delete_state_rows(&self, keys: &[Vec<u8>]) -> Result<()> {
        if keys.is_empty() {
            return Ok(());
        }
        self.engine().ingest(STATE, &mut |sink| keys.iter().try_for_each(|key| sink.delete(key)))
    }
}

impl Replacement {
    /// Adds the replacing of all a partition's runs by the one that `fill` writes.
    fn rewrite<'a>(
        &mut self,
        snapshot: &'a Snapshot<'a>,
        partition: PartitionId,
        mut fill: impl FnMut(Input<'a>, &mut RunWriter<'_>) -> Result<()>,
    ) -> Result<()> {
        let input = Input::all_of(snapshot, partition);
        if !input.runs.is_empty() {
            let maker = snapshot.cold().run_maker();
            self.written
                .extend(maker.write_one(snapshot.meta(), partition, |out| fill(input, out))?);
            self.replaced.push((partition, input.runs.to_vec()));
        }
        Ok(())
    }
}

/// Copies the summaries of the series that had not expired by `time`, and returns the others.
fn copy_unexpired<S: Summary>(
    input: Input<'_>,
    time: Timestamp,
    newest: impl Fn(&S) -> Timestamp,
    out: &mut RunWriter<'_>,
) -> Result<Dropped> {
    let snapshot = input.snapshot;
    let mut dropped = Dropped::new();
    let mut summary = S::default();
    for (declared, layout) in snapshot.layouts().iter() {
        let mut merged = snapshot.runs(input.partition, layout).merged(Wanted::Nothing)?;
        let mut fresh = snapshot.runs(PartitionId::Fresh, layout).merged_on_demand(Wanted::Nothing);
        while let Some(entity) = merged.peek() {
            snapshot.cold().check_merges_may_go_on()?;
            // A series that is being filled may only look idle, as its later events are yet to come.
            if !layout.expires() || declared.is_filling {
                copy_series(&mut merged, layout, entity, &mut summary, out)?;
                continue;
            }
            summary.clear();
            merged.take_summary(layout, entity, &mut summary)?;
            fresh.advance_to(entity)?;
            if layout.has_expired(newest(&summary), time) && fresh.peek() != Some(entity) {
                dropped.entry(layout.signal).or_default().push(entity);
            } else {
                out.put(layout, entity, &summary)?;
            }
        }
    }
    Ok(dropped)
}

/// Copies the list of series, but for the dropped ones that have had no event since. Returns how
/// many each signal is left with.
fn copy_listed(
    input: Input<'_>,
    dropped: &Dropped,
    out: &mut RunWriter<'_>,
) -> Result<BTreeMap<SignalId, u64>> {
    let snapshot = input.snapshot;
    let mut counts = BTreeMap::new();
    for (_, layout) in snapshot.layouts().iter() {
        let dropped = dropped.get(&layout.signal).map_or(&[][..], Vec::as_slice);
        let count = counts.entry(layout.signal).or_default();
        let mut listed = snapshot.runs(PartitionId::Entities, layout).merged(Wanted::Nothing)?;
        let mut fresh = snapshot.runs(PartitionId::Fresh, layout).merged_on_demand(Wanted::Nothing);
        while let Some(entity) = listed.peek() {
            listed.skip(entity)?;
            if dropped.binary_search(&entity).is_ok() {
                fresh.advance_to(entity)?;
                if fresh.peek() != Some(entity) {
                    continue;
                }
            }
            out.put(layout, entity, &Exists)?;
            *count += 1;
        }
    }
    Ok(counts)
}
