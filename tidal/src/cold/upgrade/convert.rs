//! Writing the runs and the state of format 2 from the rows of format 1.

use std::collections::BTreeSet;
use std::sync::atomic::AtomicU64;

use super::redone::{self, Redone};
use super::rows::{self, BASE, Owner, SERIES, TierKey};
use crate::cold::columns::events::Events;
use crate::cold::format::damaged_scan::DamagedScan;
use crate::cold::format::keys::{Key, STATE};
use crate::cold::format::meta::Meta;
use crate::cold::format::outputs::{Outputs, RunMaker};
use crate::cold::format::run_writer::RunWriter;
use crate::cold::format::runs::PartitionId;
use crate::cold::format::store::StoreReader;
use crate::cold::format::summaries::{DayTotals, Exists, Hours, Rollup};
use crate::cold::tier::ColdTier;
use crate::model::codec::{Decoded, Reader};
use crate::model::{Day, Error, Extent, PackedEvent, Result, Tier};
use crate::series::{Layout, Totals};
use crate::storage::StorageEngine;
use crate::wal::{Scanned, Segment};

/// A series' events of one day are sorted this many at a time, which bounds their memory.
const MAX_SORTED_EVENTS: usize = if cfg!(test) { 3 } else { 1 << 20 };
const MAX_SORTED_BYTES: usize = 32 << 20;

/// A store of format 2 that is being made.
pub(crate) struct Upgrade<'a> {
    new: &'a dyn StorageEngine,
    /// The old checkpoint's row, with the runs that have been written so far.
    pub(in crate::cold) meta: Meta,
    redone: Redone,
    next_run: AtomicU64,
    /// Is told how many more bytes of the old store have been read.
    on_read: &'a dyn Fn(usize),
}

/// What could not be taken of the old states and bases.
#[derive(Default)]
pub(in crate::cold) struct SeriesDamage {
    pub(in crate::cold) has_lost_bases: bool,
    /// Whether some rows are of a later checkpoint than the one that is known.
    pub(in crate::cold) is_ahead: bool,
}

impl<'a> Upgrade<'a> {
    /// Fills the empty store `new` from a sound old one, whose log is `log`.
    pub(crate) fn run(
        old: &dyn StorageEngine,
        log: &[Scanned],
        new: &'a dyn StorageEngine,
        on_read: &'a dyn Fn(usize),
    ) -> Result<()> {
        let store = StoreReader::live(old);
        let meta = store.decoded(STATE, rows::decode_meta(&ColdTier::checkpoint_row(old)?))?;
        let mut upgrade = Self::new(meta, log, new, on_read)?;
        let inventory = old.inventory();
        for (tier, id) in upgrade.tier_partitions() {
            if !inventory.contains_key(&*id.name()) {
                let reason = format!("the partition {} is missing", id.name());
                return Err(Error::damaged(old.path(), reason));
            }
            upgrade.convert_tier(old, tier, id)?;
        }
        if upgrade.convert_series(old)?.is_ahead {
            return Err(store.unreadable(STATE));
        }

        // This scan is strict, so it fails at any damage that the one above passed over.
        new.ingest(STATE, &mut |sink| {
            for row in store.scan_prefix(STATE, Key::EMPTY)? {
                let (key, value) = row?;
                if let Some(value) = rows::state_value(&key, &value, upgrade.meta.checkpoint) {
                    on_read(key.len() + value.len());
                    sink.put(&key, &value)?;
                }
            }
            Ok(())
        })?;
        upgrade.meta.store(new)
    }

    pub(in crate::cold) fn new(
        mut meta: Meta,
        log: &[Scanned],
        new: &'a dyn StorageEngine,
        on_read: &'a dyn Fn(usize),
    ) -> Result<Self> {
        let next = log.iter().filter(|scanned| scanned.end.segment == meta.checkpoint.next());
        let payloads = next.flat_map(Scanned::payloads).map(|(_, payload)| payload);
        let Ok(redone) = Redone::read(&meta, payloads) else {
            return Err(Error::damaged(
                new.path(),
                "a frame passes its checksum but is unreadable",
            ));
        };
        // The old store may have only the revisions that the log goes on to, so those are the ones
        // that are taken. Replay does not mind finding them in place.
        for declared in meta.catalog.signals_mut() {
            let catalog = redone.layouts.catalog();
            if let Some(position) = catalog.position_of(declared.id) {
                declared.clone_from(&catalog.signals()[position]);
            }
        }
        meta.catalog.reserve_numbers(redone.layouts.catalog());
        Ok(Self { new, meta, redone, next_run: AtomicU64::new(0), on_read })
    }

    pub(in crate::cold) fn tier_partitions(&self) -> Vec<(Tier, PartitionId)> {
        let of_tier =
            |tier| self.meta.partitions[tier].list.iter().map(move |each| (tier, each.id(tier)));
        Tier::ALL.into_iter().flat_map(of_tier).collect()
    }

    fn run_maker(&self) -> RunMaker<'_> {
        RunMaker { engine: self.new, next_number: &self.next_run }
    }

    fn is_uncommitted(&self, stamp: Segment) -> bool {
        stamp > self.meta.checkpoint
    }

    /// The layout of a row's signal, unless the signal or the row's revision has been dropped.
    fn layout_of(&self, id: PartitionId, owner: Owner) -> Option<&Layout> {
        let layout = self.redone.layouts.get(owner.section.signal)?;
        (id.section(layout) == owner.section).then_some(layout)
    }

    /// Makes a run of one partition of a tier. Says whether it had rollups from a checkpoint that
    /// did not commit, which come out right only if the log has all of that segment.
    pub(in crate::cold) fn convert_tier(
        &mut self,
        old: &dyn StorageEngine,
        tier: Tier,
        id: PartitionId,
    ) -> Result<bool> {
        let rows = TierRows { upgrade: self, store: StoreReader::live(old), tier, id };
        let mut had_uncommitted = false;
        let written = self.run_maker().write_one(&self.meta, id, |out| {
            had_uncommitted = match tier {
                Tier::Raw => rows.convert_events(out).map(|()| false)?,
                Tier::Hourly => rows.convert_rollups(out, add_hourly_row)?,
                Tier::Daily => rows.convert_rollups(out, add_daily_row)?,
            };
            Ok(())
        })?;
        self.meta.add_runs(written);
        Ok(had_uncommitted)
    }

    /// Makes the runs of states and bases, and the list of series, of the rows that can be read.
    pub(in crate::cold) fn convert_series(
        &mut self,
        old: &dyn StorageEngine,
    ) -> Result<SeriesDamage> {
        let mut damage = SeriesDamage::default();
        let partitions = [PartitionId::Bases, PartitionId::Series, PartitionId::Entities];
        let written = self.run_maker().write(&self.meta, &partitions, |outputs| {
            let mut lost_tags = BTreeSet::new();
            for tag in [BASE, SERIES] {
                lost_tags.extend(DamagedScan::new(old, STATE, Key::tagged(tag)).read(
                    |key, value| {
                        (self.on_read)(key.len() + value.len());
                        damage.is_ahead |= !self.convert_series_row(old, key, value, outputs)?;
                        Ok(())
                    },
                )?);
            }
            damage.has_lost_bases = lost_tags.contains(&BASE) || damage.is_ahead;
            Ok(())
        })?;
        self.meta.add_runs(written);
        Ok(damage)
    }

    /// Says false for a row of a checkpoint that is not known to have committed, and leaves it out.
    fn convert_series_row(
        &self,
        old: &dyn StorageEngine,
        key: &[u8],
        value: &[u8],
        outputs: &mut Outputs<'_>,
    ) -> Result<bool> {
        let store = StoreReader::live(old);
        let owner = store.decoded(STATE, Owner::of_state_key(key))?;
        let (stamp, mut body) = store.decoded(STATE, rows::unstamp(value))?;
        if self.is_uncommitted(stamp) {
            return Ok(false);
        }
        let Some(layout) = self.layout_of(PartitionId::Series, owner) else { return Ok(true) };
        let mut id = PartitionId::Series;
        if key.starts_with(&[BASE]) {
            id = PartitionId::Bases;
            let mut reader = Reader::new(body);
            let _floor = store.decoded(STATE, Day::decode(&mut reader))?;
            body = reader.rest();
        } else if let Some(entities) = outputs.writer(PartitionId::Entities) {
            entities.put(layout, owner.entity, &Exists)?;
        }
        // What is left of the row is the same in both formats.
        if let Some(writer) = outputs.writer(id) {
            writer.put_encoded(layout, owner.entity, body)?;
        }
        Ok(true)
    }
}

/// One rollup row, to be added to its series.
struct RollupRow<'a> {
    layout: &'a Layout,
    day: Day,
    body: &'a [u8],
    /// The events that it has counted too soon.
    redone: &'a [PackedEvent],
}

fn add_hourly_row(row: RollupRow<'_>, hours: &mut Hours) -> Decoded<()> {
    rows::add_hours(
        row.day,
        row.body,
        |start, tally| redone::hour_without(start, tally, row.redone),
        hours,
    )
}

fn add_daily_row(row: RollupRow<'_>, days: &mut DayTotals) -> Decoded<()> {
    let totals =
        redone::day_without(Reader::whole(row.body, Totals::decode)?, row.redone, row.layout);
    if totals.tally.count > 0 {
        days.add_totals(&totals, row.layout);
    }
    Ok(())
}

/// The rows of one old partition of a tier.
#[derive(Clone, Copy)]
struct TierRows<'a> {
    upgrade: &'a Upgrade<'a>,
    store: StoreReader<'a>,
    tier: Tier,
    id: PartitionId,
}

impl TierRows<'_> {
    fn visit(self, mut visit: impl FnMut(TierKey, &[u8]) -> Result<()>) -> Result<()> {
        let partitions = &self.upgrade.meta.partitions[self.tier].list;
        let own = partitions.iter().find(|partition| partition.id(self.tier) == self.id);
        for row in self.store.scan_prefix(&self.id.name(), Key::EMPTY)? {
            let (key, value) = row?;
            (self.upgrade.on_read)(key.len() + value.len());
            let key = self.decoded(TierKey::decode(self.tier, &key))?;
            // A checkpoint that was cut short may have put rows there for days that it does not hold.
            if own.is_some_and(|partition| partition.holds(key.day)) {
                visit(key, &value)?;
            }
        }
        Ok(())
    }

    fn decoded<T>(self, decoded: Decoded<T>) -> Result<T> {
        self.store.decoded_in(self.id, decoded)
    }

    /// Each checkpoint has its own rows for a series and day, so those are gathered and sorted.
    fn convert_events(self, out: &mut RunWriter<'_>) -> Result<()> {
        let mut gathered = Events::default();
        let mut current: Option<(Owner, Day)> = None;
        let mut write = |gathered: &mut Events, current: Option<(Owner, Day)>| {
            let Some((owner, _)) = current else { return Ok(()) };
            gathered.events.sort_by_key(|event| event.time);
            let written = out.put_events(owner.section, &gathered.events, &gathered.details);
            gathered.clear();
            written
        };
        self.visit(|TierKey { owner, day, checkpoint }, value| {
            let is_dropped =
                owner.section.holds_series() && self.upgrade.layout_of(self.id, owner).is_none();
            if is_dropped || self.upgrade.is_uncommitted(checkpoint) {
                return Ok(());
            }
            let is_full = gathered.events.len() >= MAX_SORTED_EVENTS
                || gathered.details.len() >= MAX_SORTED_BYTES;
            if is_full || current != Some((owner, day)) {
                write(&mut gathered, current.replace((owner, day)))?;
            }
            self.decoded(rows::visit_events(day, value, |time, weight, detail| {
                let event =
                    PackedEvent { entity: owner.entity, time, weight, detail: Extent::default() };
                gathered.push(event, detail);
            }))
        })?;
        write(&mut gathered, current)
    }

    /// Says whether any row was of a checkpoint that did not commit.
    fn convert_rollups<R: Rollup>(
        self,
        out: &mut RunWriter<'_>,
        add_row: fn(RollupRow<'_>, &mut R) -> Decoded<()>,
    ) -> Result<bool> {
        let mut had_uncommitted = false;
        let mut rollup = R::default();
        let mut current: Option<Owner> = None;
        let mut write = |rollup: &mut R, current: Option<Owner>| {
            if let Some(owner) = current
                && let Some(layout) = self.upgrade.layout_of(self.id, owner)
                && !rollup.is_empty()
            {
                out.put(layout, owner.entity, rollup)?;
            }
            rollup.clear();
            Ok::<(), Error>(())
        };
        self.visit(|TierKey { owner, day, .. }, value| {
            let Some(layout) = self.upgrade.layout_of(self.id, owner) else { return Ok(()) };
            if current != Some(owner) {
                write(&mut rollup, current.replace(owner))?;
            }
            let (stamp, body) = self.decoded(rows::unstamp(value))?;
            let mut redone = &[][..];
            if self.upgrade.is_uncommitted(stamp) {
                had_uncommitted = true;
                redone = self.upgrade.redone.events_of(layout.signal, owner.entity, day);
            }
            self.decoded(add_row(RollupRow { layout, day, body, redone }, &mut rollup))
        })?;
        write(&mut rollup, current)?;
        Ok(had_uncommitted)
    }
}
