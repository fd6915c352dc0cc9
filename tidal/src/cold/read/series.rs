//! Reading one series from the cold tier: what is stored, merged with what is not stored yet.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;

use parking_lot::RwLockReadGuard;

use super::retention::RetentionBounds;
use super::snapshot::Snapshot;
use crate::cold::format::keys::{BASE, Key, SERIES, STATE, TierKey};
use crate::cold::format::meta::Meta;
use crate::cold::format::raw;
use crate::cold::format::rows::{self, Base, Body, Hours, Stored};
use crate::cold::memtable::table::Memtables;
use crate::cold::tier::{ColdTier, Maintenance};
use crate::ledger::{Ledger, SeriesTable};
use crate::model::codec::Decoded;
use crate::model::{
    Day, EntityId, Extent, Grain, HalfLife, Minute, PackedEvent, Result, Tally, Tier, Timestamp,
};
use crate::schema::SignalId;
use crate::series::{Layout, SeriesState, Totals};
use crate::wal::Segment;

/// The events of one series that were in memory at one moment.
#[derive(Default)]
pub(crate) struct Pending {
    /// Oldest first.
    pub(crate) generations: Vec<(Segment, Vec<PackedEvent>)>,
    pub(crate) details: Vec<u8>,
    /// Whether an erasure has made void all that is stored.
    pub(crate) erased: bool,
}

impl Pending {
    fn of(recent: &Memtables, signal: SignalId, entity: EntityId, with_details: bool) -> Self {
        let mut pending = Self::default();
        for generation in recent.generations() {
            let Some(arrivals) = generation.signals.get(&signal) else { continue };
            if arrivals.erased.contains_key(&entity) {
                pending = Self { erased: true, ..Self::default() };
            }
            let mut rows = arrivals.rows_of(entity);
            for row in &mut rows {
                let detail = if with_details { row.detail.of(&generation.details) } else { &[] };
                row.detail = Extent::copied(&mut pending.details, detail);
            }
            pending.generations.push((generation.segment, rows));
        }
        pending
    }

    fn add_to(&self, stored: Stored<SeriesState>, layout: &Layout) -> SeriesState {
        let Stored { checkpoint, mut body } = if self.erased { Stored::default() } else { stored };
        for (_, rows) in self.generations.iter().filter(|(segment, _)| *segment > checkpoint) {
            body.add(rows, layout);
        }
        body
    }

    /// Runs of rows that share a generation and a day.
    fn by_day(&self) -> impl Iterator<Item = (Segment, Day, &[PackedEvent])> {
        self.generations.iter().flat_map(|(segment, rows)| {
            let runs = rows.chunk_by(|a, b| a.time.day() == b.time.day());
            runs.map(|run| (*segment, run[0].time.day(), run))
        })
    }
}

/// What keeps the store still for an archive.
enum Hold<'a> {
    /// A checkpoint cannot commit meanwhile.
    Lock(RwLockReadGuard<'a, Arc<Meta>>),
    Snapshot(&'a Snapshot<'a>),
}

/// One series as it stood at one moment.
pub(crate) struct SeriesReader<'a> {
    cold: &'a ColdTier,
    hold: Hold<'a>,
    layout: &'a Layout,
    entity: EntityId,
    pending: Pending,
    pub(crate) horizon: RetentionBounds,
}

/// The daily tier of one series.
pub(crate) struct Daily {
    /// All that is older than any daily row.
    pub(crate) base: Totals,
    pub(crate) days: Vec<(Day, Totals)>,
}

impl ColdTier {
    /// Opens a series for reading. Ids and fields come with its events only if asked for.
    pub(crate) fn archive<'a>(
        &'a self,
        layout: &'a Layout,
        entity: EntityId,
        with_details: bool,
    ) -> SeriesReader<'a> {
        let meta = self.committed.read();
        let recent = self.recent.lock();
        let pending = Pending::of(&recent, layout.signal, entity, with_details);
        let horizon = RetentionBounds::of(recent.log_totals(), layout.signal);
        SeriesReader { cold: self, hold: Hold::Lock(meta), layout, entity, pending, horizon }
    }

    /// Opens a series as the last checkpoint left it.
    pub(crate) fn stored_archive<'a>(
        &'a self,
        layout: &'a Layout,
        entity: EntityId,
    ) -> SeriesReader<'a> {
        let meta = self.committed.read();
        let horizon = RetentionBounds::of(&meta.log_totals, layout.signal);
        SeriesReader {
            cold: self,
            hold: Hold::Lock(meta),
            layout,
            entity,
            pending: Pending::default(),
            horizon,
        }
    }

    /// Reads a series, and puts it in the ledger if it exists.
    pub(crate) fn load(
        &self,
        ledger: &Ledger,
        table: &SeriesTable,
        entity: EntityId,
    ) -> Result<SeriesState> {
        let _meta = self.committed.read();
        let stored = self.row(STATE, Key::of_series(SERIES, &table.layout, entity))?;
        // No write can come between reading the recent events and admitting their sum.
        let mut scribe = ledger.write();
        let pending = Pending::of(&self.recent.lock(), table.layout.signal, entity, false);
        let state = pending.add_to(stored, &table.layout);
        scribe.admit(table, entity, &state);
        Ok(state)
    }
}

impl Maintenance<'_> {
    /// Loads every series of a table, or as many as the budget has room for.
    pub(crate) fn preload(&self, ledger: &Ledger, table: &SeriesTable) -> Result<()> {
        /// Writers get the ledger's lock back after this many series.
        const STEP: usize = 512;
        let (cold, layout) = (self.cold, &table.layout);
        if table.directory().is_complete() {
            return Ok(());
        }
        let mut states = cold.states(layout)?;
        loop {
            let mut step: Vec<_> = states.by_ref().take(STEP).collect::<Result<_>>()?;
            let mut scribe = ledger.write();
            if scribe.is_full() {
                return Ok(());
            }
            let recent = cold.recent.lock();
            let is_last = step.is_empty();
            if is_last && ledger.has_budget() {
                return Ok(());
            } else if is_last {
                // Whatever is still not in memory has never been stored.
                let directory = table.directory();
                let missing = recent
                    .entities(layout.signal)
                    .into_iter()
                    .filter(|&e| directory.find(e).is_none());
                step.extend(missing.map(|entity| (entity, Stored::default())));
            }
            for (entity, stored) in step {
                let pending = Pending::of(&recent, layout.signal, entity, false);
                scribe.admit(table, entity, &pending.add_to(stored, layout));
            }
            if is_last {
                scribe.mark_complete(table);
                return Ok(());
            }
        }
    }
}

impl<'a> Snapshot<'a> {
    pub(crate) fn archive(
        &'a self,
        layout: &'a Layout,
        entity: EntityId,
        pending: Pending,
    ) -> SeriesReader<'a> {
        let horizon = RetentionBounds::of(&self.log_totals, layout.signal);
        SeriesReader {
            cold: self.cold,
            hold: Hold::Snapshot(self),
            layout,
            entity,
            pending,
            horizon,
        }
    }
}

impl SeriesReader<'_> {
    fn meta(&self) -> &Meta {
        match &self.hold {
            Hold::Lock(meta) => meta,
            Hold::Snapshot(snapshot) => &snapshot.meta,
        }
    }

    /// The series' state or base.
    fn row<B: Body>(&self, tag: u8) -> Result<Stored<B>> {
        let key = Key::of_series(tag, self.layout, self.entity);
        let Hold::Snapshot(snapshot) = self.hold else { return self.cold.row(STATE, key) };
        let value = snapshot.store.get(STATE, &key)?;
        value.map_or_else(|| Ok(Stored::default()), |value| self.cold.sound(rows::decode(&value)))
    }

    pub(crate) fn state(&self) -> Result<SeriesState> {
        Ok(self.pending.add_to(self.row(SERIES)?, self.layout))
    }

    /// Hands each stored row of the series within `days` to `visit`.
    fn scan(
        &self,
        tier: Tier,
        days: &RangeInclusive<Day>,
        mut visit: impl FnMut(TierKey, &[u8]) -> Decoded<()>,
    ) -> Result<()> {
        if self.pending.erased || days.is_empty() {
            return Ok(());
        }
        let series = Key::in_tier(tier, self.layout, self.entity);
        for partition in self.meta().partitions[tier].overlapping(*days.start(), *days.end()) {
            let name = partition.name(tier);
            // A checkpoint under way may have given the partition days that it does not have yet.
            let (first, last) =
                (partition.first.max(*days.start()), partition.last.min(*days.end()));
            let (from, to) = (series.day(first), series.day(last.plus(1)));
            let rows = match self.hold {
                Hold::Lock(_) => self.cold.engine.scan(&name, &from, &to),
                Hold::Snapshot(snapshot) => snapshot.store.scan(&name, &from, &to),
            };
            for row in rows? {
                let (key, value) = row?;
                self.cold.decoded(
                    &name,
                    TierKey::decode(tier, &key).and_then(|key| visit(key, &value)),
                )?;
            }
        }
        Ok(())
    }

    /// The rows of a rollup within `days`, each with the pending events that it lacks.
    fn rollup<B: Body>(
        &self,
        tier: Tier,
        days: RangeInclusive<Day>,
        add: impl Fn(&mut B, &[PackedEvent]),
    ) -> Result<impl Iterator<Item = (Day, B)>> {
        let mut found = BTreeMap::<Day, Stored<B>>::new();
        self.scan(tier, &days, |key, value| {
            rows::decode(value).map(|row| _ = found.insert(key.day, row))
        })?;
        for (segment, day, rows) in self.pending.by_day().filter(|(_, day, _)| days.contains(day)) {
            let row = found.entry(day).or_default();
            if segment > row.checkpoint {
                add(&mut row.body, rows);
            }
        }
        Ok(found.into_iter().map(|(day, row)| (day, row.body)))
    }

    /// The buckets within `days` that have events, in order, from the hourly or the daily tier.
    pub(crate) fn buckets(
        &self,
        tier: Tier,
        days: RangeInclusive<Day>,
    ) -> Result<Vec<(Minute, Tally)>> {
        if tier == Tier::Hourly {
            return self.hours(days);
        }
        Ok(self
            .days(days)?
            .iter()
            .map(|(day, totals)| (day.first_minute(), totals.tally))
            .collect())
    }

    pub(crate) fn hours(&self, days: RangeInclusive<Day>) -> Result<Vec<(Minute, Tally)>> {
        let rows = self.rollup(Tier::Hourly, days, Hours::add)?;
        Ok(rows.flat_map(|(day, hours)| hours.on(day)).collect())
    }

    fn days(&self, days: RangeInclusive<Day>) -> Result<Vec<(Day, Totals)>> {
        let half_lives = &self.layout.half_lives;
        let add = |totals: &mut Totals, rows: &[PackedEvent]| {
            totals.merge(&Totals::of(rows, half_lives), half_lives)
        };
        Ok(self.rollup(Tier::Daily, days, add)?.collect())
    }

    /// Every event up to the end of day `last`, which must not be before the daily floor.
    pub(crate) fn daily(&self, last: Day) -> Result<Daily> {
        let Stored { checkpoint, body: Base { before, totals: mut base } } =
            if self.pending.erased || self.horizon.lost_before(Tier::Daily).is_none() {
                Stored::default()
            } else {
                self.row(BASE)?
            };
        let half_lives = &self.layout.half_lives;
        for (segment, day, rows) in self.pending.by_day() {
            if day < before && segment > checkpoint {
                base.merge(&Totals::of(rows, half_lives), half_lives);
            }
        }
        Ok(Daily { base, days: self.days(before..=last)? })
    }

    /// Hands the time, weight and detail of each event within `times` to `visit`, in no order.
    pub(crate) fn events(
        &self,
        times: RangeInclusive<Timestamp>,
        mut visit: impl FnMut(Timestamp, f64, &[u8]) -> Decoded<()>,
    ) -> Result<()> {
        let mut offer = |time, weight, detail: &[u8]| {
            if times.contains(&time) { visit(time, weight, detail) } else { Ok(()) }
        };
        self.scan(Tier::Raw, &(times.start().day()..=times.end().day()), |key, value| {
            if self.meta().has_committed(&key) {
                raw::decode(key.day, value, &mut offer)
            } else {
                Ok(())
            }
        })?;
        let mut pending = self.pending.generations.iter().flat_map(|(_, rows)| rows);
        let offered = pending
            .try_for_each(|row| offer(row.time, row.weight, row.detail.of(&self.pending.details)));
        self.cold.decoded(STATE, offered)
    }

    /// One day's score for any half-life, as it stands at `at`, from its events up to `until`.
    /// Where raw events have expired, a rollup's weight counts at the middle of its bucket.
    pub(crate) fn score_of_day(
        &self,
        (day, totals): &(Day, Totals),
        half_life: HalfLife,
        until: Timestamp,
        at: Timestamp,
    ) -> Result<f64> {
        let middle = |start: Minute, grain: Grain| Minute(start.0 + grain.minutes() / 2).start();
        let mut score = 0.0;
        if *day >= self.horizon.cutoffs[Tier::Raw] {
            self.events(day.start()..=totals.newest.min(until), |time, weight, _| {
                score += half_life.carry(weight, time, at);
                Ok(())
            })?;
        } else if *day >= self.horizon.cutoffs[Tier::Hourly] {
            for (hour, tally) in self.hours(*day..=*day)? {
                score += half_life.carry(tally.sum, middle(hour, Grain::Hour), at);
            }
        } else {
            score = half_life.carry(totals.tally.sum, middle(day.first_minute(), Grain::Day), at);
        }
        Ok(score)
    }
}
