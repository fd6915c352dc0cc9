//! Turning a generation's events into rows, series by series.

use super::expiry::Bases;
use super::parallel::beside;
use crate::cold::format::keys::{Key, ROSTER, SERIES, STATE};
use crate::cold::format::lists::List;
use crate::cold::format::meta::Meta;
use crate::cold::format::raw;
use crate::cold::format::rows::{self, Body, Hours, Stored};
use crate::cold::format::sorted_rows::SortedRows;
use crate::cold::memtable::table::{Arrivals, ImmutableMemtable};
use crate::cold::tier::ColdTier;
use crate::ledger::{Series, SeriesTable};
use crate::model::{ByTier, Day, EntityId, Minute, PackedEvent, Result, Tally, Tier};
use crate::series::{Fingerprint, Layout, SeriesState, Totals};

/// Series are looked up in the ledger in runs of this many, so that their cache misses overlap.
const RUN: usize = 256;

/// A signal with this many events is packed in two halves at once. Tests use less, to cover that.
const SPLIT_AT: usize = if cfg!(test) { 30 } else { 200_000 };

/// A generation's rows, ready to be loaded.
pub(crate) struct Packed {
    /// Each after the name of its partition.
    pub(crate) tiers: Vec<(String, SortedRows)>,
    pub(crate) rosters: SortedRows,
    pub(crate) states: SortedRows,
}

/// Packs every series of the generation. `meta` must have a partition for each of its days.
pub(crate) fn pack(
    cold: &ColdTier,
    frozen: &ImmutableMemtable,
    meta: &mut Meta,
    bases: &mut Bases,
) -> Result<Packed> {
    let tiers = meta.tier_partitions().map(|(_, name)| (name, SortedRows::default())).collect();
    let mut packed =
        Packed { tiers, rosters: SortedRows::default(), states: SortedRows::default() };
    for (&signal, arrivals) in &frozen.generation.signals {
        let Some(table) = frozen.tables.get(signal) else { continue };
        let part = |wanted: &dyn Fn(EntityId) -> bool| {
            Packer::new(cold, frozen, meta, &table.layout).pack(table, arrivals, wanted)
        };
        let parts = match middle_entity(&arrivals.rows) {
            None => vec![part(&|_| true)?],
            Some(middle) => beside(
                cold.engine.path(),
                || part(&|entity| entity >= middle),
                |upper| {
                    Ok([part(&|entity| entity < middle)?].into_iter().chain(upper()?).collect())
                },
            )?,
        };

        let (count, mut created) = (meta.series.entry(signal).or_default(), Vec::new());
        for part in parts {
            for ((_, run), (_, later)) in
                packed.tiers.iter_mut().zip(part.tiers.0.into_iter().flatten())
            {
                run.append(later);
            }
            packed.states.append(part.states);
            bases.absorb(&table.layout, part.bases);
            created.extend(part.created.into_iter().map(Fingerprint::to_bytes));
            count.stored = count.stored.saturating_sub(part.removed);
        }
        let (listed, added) = (count.listed, created.len() as u64);
        (count.stored, count.listed) =
            (count.stored.saturating_add(added), listed.saturating_add(added));
        List(Key::tagged(ROSTER).signal(signal)).append(
            cold,
            listed,
            created.into_iter(),
            0,
            &mut packed.rosters,
        )?;
    }
    Ok(packed)
}

/// An entity that about half of the series come before, if there are enough rows to share out.
fn middle_entity(rows: &[PackedEvent]) -> Option<EntityId> {
    let step = (rows.len() >= SPLIT_AT).then_some(rows.len() / 4096 + 1)?;
    let mut sample: Vec<EntityId> = rows.iter().step_by(step).map(|row| row.entity).collect();
    sample.sort_unstable();
    sample.dedup();
    sample.get(sample.len() / 2).copied()
}

/// What packing some series of one signal gives.
#[derive(Default)]
struct Part {
    /// For each partition of each tier, its name and its new rows.
    tiers: ByTier<Vec<(String, SortedRows)>>,
    states: SortedRows,
    bases: Bases,
    created: Vec<Fingerprint>,
    removed: u64,
}

struct Packer<'a> {
    cold: &'a ColdTier,
    frozen: &'a ImmutableMemtable,
    meta: &'a Meta,
    layout: &'a Layout,
    part: Part,
    hours: Hours,
}

impl<'a> Packer<'a> {
    fn new(
        cold: &'a ColdTier,
        frozen: &'a ImmutableMemtable,
        meta: &'a Meta,
        layout: &'a Layout,
    ) -> Self {
        let mut part = Part::default();
        meta.tier_partitions()
            .for_each(|(tier, name)| part.tiers[tier].push((name, SortedRows::default())));
        Self { cold, frozen, meta, layout, part, hours: Hours::default() }
    }

    fn pack(
        mut self,
        table: &SeriesTable,
        arrivals: &Arrivals,
        wanted: &dyn Fn(EntityId) -> bool,
    ) -> Result<Part> {
        let mut rows = Vec::with_capacity(arrivals.rows.len());
        rows.extend(arrivals.surviving().filter(|row| wanted(row.entity)).copied());
        rows.sort_by_key(|row| row.entity);
        let mut series: Vec<(EntityId, &mut [PackedEvent])> = rows
            .chunk_by_mut(|a, b| a.entity == b.entity)
            .map(|rows| (rows[0].entity, rows))
            .collect();
        if !arrivals.erased.is_empty() {
            let erased = arrivals.erased.keys().filter(|&&entity| wanted(entity));
            series.extend(erased.map(|&entity| (entity, Default::default())));
            series.sort_by_key(|&(entity, _)| entity);
            series.dedup_by_key(|&mut (entity, _)| entity);
        }

        let (mut state, mut entities) = (SeriesState::default(), Vec::new());
        for run in series.chunks_mut(RUN) {
            let (directory, mut outcome) = (table.directory(), Ok(()));
            entities.extend(run.iter().map(|&(entity, _)| entity));
            directory.guess_each::<RUN>(entities.drain(..), true, |at, guess| {
                let (entity, rows) = &mut run[at];
                rows.sort_by_key(|row| row.time);
                let erased = arrivals.erased.contains_key(entity);
                if outcome.is_ok()
                    && let Err(error) = self.pack_series(*entity, rows, erased, guess, &mut state)
                {
                    outcome = Err(error);
                }
            });
            outcome?;
        }
        Ok(self.part)
    }

    /// Works out the series as it stood when the generation froze. Says if it was already stored.
    fn find_state(
        &self,
        entity: EntityId,
        rows: &[PackedEvent],
        erased: bool,
        guess: Option<Series<'_>>,
        state: &mut SeriesState,
    ) -> Result<bool> {
        // The ledger has it, at no cost, unless it has been written to since or is not in memory.
        let copied =
            guess.filter(|series| !erased && series.entity() == entity).is_some_and(|series| {
                series.read(|view| {
                    let is_unchanged = view.has_parity(self.frozen.segment().parity());
                    if is_unchanged {
                        view.export(state);
                    }
                    is_unchanged
                })
            });
        if copied {
            return Ok(state.totals.tally.count > rows.len() as u64);
        }
        let stored: Stored<SeriesState> =
            self.cold.row(STATE, Key::of_series(SERIES, self.layout, entity))?;
        let existed = !stored.body.is_empty();
        *state = if erased { SeriesState::default() } else { stored.body };
        // A repair can redo a checkpoint whose states were stored, if it has lost the row that said so.
        if erased || stored.checkpoint < self.meta.checkpoint {
            state.add(rows, self.layout);
        }
        Ok(existed)
    }

    /// `rows` are in order of time. `state` is only room to work in.
    fn pack_series(
        &mut self,
        entity: EntityId,
        mut rows: &[PackedEvent],
        erased: bool,
        guess: Option<Series<'_>>,
        state: &mut SeriesState,
    ) -> Result<()> {
        let existed = self.find_state(entity, rows, erased, guess, state)?;
        let (layout, checkpoint) = (self.layout, self.meta.checkpoint);
        let key = Key::of_series(SERIES, layout, entity);
        if state.is_empty() {
            self.part.removed += u64::from(existed);
            self.part.states.delete(&key);
            return Ok(());
        }
        self.part.created.extend((!existed).then(|| Fingerprint::of(entity)));
        self.part.states.put(&key, |out| rows::encode(checkpoint, state, layout, out));

        let is_new = state.totals.tally.count == rows.len() as u64;
        while let Some(first) = rows.first() {
            let day = first.time.day();
            let of_day;
            (of_day, rows) = rows.split_at(rows.partition_point(|row| row.time.day() == day));
            // The state has every hour of a recent day, which saves reading the rollups.
            let entries = state.entries_of(day);
            let count =
                entries.map(|entries| entries.iter().map(|&(_, tally)| tally).sum::<Tally>().count);
            let are_first = is_new || count == Some(of_day.len() as u64);
            self.pack_raw(entity, day, of_day);
            self.pack_hourly(entity, day, of_day, entries, are_first)?;
            self.pack_daily(entity, day, of_day, are_first)?;
        }
        Ok(())
    }

    /// Which of a tier's partitions a day goes to, unless it has expired there.
    #[inline(always)]
    fn place(&self, tier: Tier, day: Day) -> Option<usize> {
        (day >= self.meta.first_written(tier)).then(|| self.meta.partitions[tier].position(day))
    }

    fn pack_raw(&mut self, entity: EntityId, day: Day, rows: &[PackedEvent]) {
        let Some(at) = self.place(Tier::Raw, day) else { return };
        let ((_, run), details) =
            (&mut self.part.tiers[Tier::Raw][at], &self.frozen.generation.details);
        for (piece, number) in raw::pieces(rows).zip(0..) {
            let key = Key::in_tier(Tier::Raw, self.layout, entity).day(day);
            let key = key.number(self.meta.checkpoint.0).number(number);
            run.put(&key, |out| raw::encode(day, piece, details, out));
        }
    }

    /// `entries` is the whole day, if that is known. `are_first` says that no events came before.
    fn pack_hourly(
        &mut self,
        entity: EntityId,
        day: Day,
        rows: &[PackedEvent],
        entries: Option<&[(Minute, Tally)]>,
        are_first: bool,
    ) -> Result<()> {
        let Some(at) = self.place(Tier::Hourly, day) else { return Ok(()) };
        let key = || Key::in_tier(Tier::Hourly, self.layout, entity).day(day);
        self.hours.0.clear();
        if let Some(entries) = entries {
            entries.iter().for_each(|&(minute, tally)| self.hours.add_tally(minute, tally));
        } else {
            if !are_first {
                let Some(earlier) = self.earlier(Tier::Hourly, at, key())? else { return Ok(()) };
                self.hours = earlier;
            }
            self.hours.add(rows);
        }
        let (_, run) = &mut self.part.tiers[Tier::Hourly][at];
        run.put(&key(), |out| rows::encode(self.meta.checkpoint, &self.hours, self.layout, out));
        Ok(())
    }

    fn pack_daily(
        &mut self,
        entity: EntityId,
        day: Day,
        rows: &[PackedEvent],
        are_first: bool,
    ) -> Result<()> {
        let (layout, mut totals) = (self.layout, Totals::of(rows, &self.layout.half_lives));
        let Some(at) = self.place(Tier::Daily, day) else {
            self.part.bases.add(layout, entity, &totals);
            return Ok(());
        };
        let key = || Key::in_tier(Tier::Daily, layout, entity).day(day);
        if !are_first {
            let Some(mut all) = self.earlier::<Totals>(Tier::Daily, at, key())? else {
                return Ok(());
            };
            all.merge(&totals, &layout.half_lives);
            totals = all;
        }
        let (_, run) = &mut self.part.tiers[Tier::Daily][at];
        run.put(&key(), |out| rows::encode(self.meta.checkpoint, &totals, layout, out));
        Ok(())
    }

    /// A rollup's row, unless it carries this checkpoint. Such a one is from before a crash, and
    /// already has these events.
    fn earlier<B: Body>(&self, tier: Tier, at: usize, key: Key) -> Result<Option<B>> {
        let stored = self.cold.row(&self.part.tiers[tier][at].0, key)?;
        Ok((stored.checkpoint < self.meta.checkpoint).then_some(stored.body))
    }
}
