//! Turning a generation's events into rows, series by series.

use super::expiry::Bases;
use super::generation::Arrivals;
use super::helper::beside;
use super::keys::{Key, ROSTER, SERIES, STATE};
use super::lists::List;
use super::meta::Meta;
use super::rows::{self, Body, Hours, Stored};
use super::run::Run;
use super::{Cold, Frozen, raw};
use crate::ledger::{Directory, Fingerprint, Layout, SeriesState, Table, Totals};
use crate::model::{ByTier, EntityId, Minute, Result, Row, Tally, Tier};

/// Series are looked up in the ledger this many ahead, so that their cache misses overlap.
const LOOKAHEAD: usize = 32;

/// A signal with this many events is packed in two halves at once. Tests use less, to cover that.
const SPLIT_AT: usize = if cfg!(test) { 30 } else { 200_000 };

/// A generation's rows, ready to be loaded.
pub(super) struct Packed {
    /// Each after the name of its partition.
    pub(super) tiers: Vec<(String, Run)>,
    pub(super) rosters: Run,
    pub(super) states: Run,
}

/// Packs every series of the generation. `meta` must have a partition for each of its days.
pub(super) fn pack(
    cold: &Cold,
    frozen: &Frozen,
    meta: &mut Meta,
    bases: &mut Bases,
) -> Result<Packed> {
    let tiers = meta.tier_partitions().map(|(_, name)| (name, Run::default())).collect();
    let mut packed = Packed { tiers, rosters: Run::default(), states: Run::default() };
    for (&signal, arrivals) in &frozen.generation.signals {
        let Some(table) = frozen.tables.get(signal) else { continue };
        let part = |wanted: &dyn Fn(EntityId) -> bool| {
            Packer::new(cold, frozen, meta).pack(table, arrivals, wanted)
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
fn middle_entity(rows: &[Row]) -> Option<EntityId> {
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
    tiers: ByTier<Vec<(String, Run)>>,
    states: Run,
    bases: Bases,
    created: Vec<Fingerprint>,
    removed: u64,
}

struct Packer<'a> {
    cold: &'a Cold,
    frozen: &'a Frozen,
    meta: &'a Meta,
    part: Part,
    hours: Hours,
}

impl<'a> Packer<'a> {
    fn new(cold: &'a Cold, frozen: &'a Frozen, meta: &'a Meta) -> Self {
        let mut part = Part::default();
        meta.tier_partitions()
            .for_each(|(tier, name)| part.tiers[tier].push((name, Run::default())));
        Self { cold, frozen, meta, part, hours: Hours::default() }
    }

    fn pack(
        mut self,
        table: &Table,
        arrivals: &Arrivals,
        wanted: &dyn Fn(EntityId) -> bool,
    ) -> Result<Part> {
        let (layout, mut rows) = (&table.layout, Vec::with_capacity(arrivals.rows.len()));
        rows.extend(arrivals.surviving().filter(|row| wanted(row.entity)).copied());
        rows.sort_by_key(|row| row.entity);
        let mut series: Vec<(EntityId, &mut [Row])> = rows
            .chunk_by_mut(|a, b| a.entity == b.entity)
            .map(|rows| (rows[0].entity, rows))
            .collect();
        if !arrivals.erased.is_empty() {
            series.extend(
                arrivals
                    .erased
                    .keys()
                    .filter(|&&entity| wanted(entity))
                    .map(|&entity| (entity, Default::default())),
            );
            series.sort_by_key(|&(entity, _)| entity);
            series.dedup_by_key(|&mut (entity, _)| entity);
        }

        let mut state = SeriesState::default();
        for group in series.chunks_mut(LOOKAHEAD) {
            let directory = table.directory();
            let entities = group.iter().map(|&(entity, _)| entity);
            directory.guess_each::<LOOKAHEAD>(entities, true, |_, _| ());
            for (entity, rows) in group {
                rows.sort_by_key(|row| row.time);
                let erased = arrivals.erased.contains_key(entity);
                let existed =
                    self.find_state(&directory, layout, *entity, rows, erased, &mut state)?;
                self.pack_series(layout, *entity, rows, &state)?;
                match (existed, state.is_empty()) {
                    (false, false) => self.part.created.push(Fingerprint::of(*entity)),
                    (true, true) => self.part.removed += 1,
                    _ => {}
                }
            }
        }
        Ok(self.part)
    }

    /// Works out the series as it stood when the generation froze. Says if it was already stored.
    fn find_state(
        &self,
        directory: &Directory,
        layout: &Layout,
        entity: EntityId,
        rows: &[Row],
        erased: bool,
        state: &mut SeriesState,
    ) -> Result<bool> {
        // The ledger has it, at no cost, unless it has been written to since or is not in memory.
        let copied = !erased
            && directory.find(entity).is_some_and(|series| {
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
            self.cold.row(STATE, Key::of_series(SERIES, layout, entity))?;
        let existed = !stored.body.is_empty();
        *state = if erased { SeriesState::default() } else { stored.body };
        state.add(rows, layout);
        Ok(existed)
    }

    fn pack_series(
        &mut self,
        layout: &Layout,
        entity: EntityId,
        rows: &[Row],
        state: &SeriesState,
    ) -> Result<()> {
        let key = Key::of_series(SERIES, layout, entity);
        if state.is_empty() {
            self.part.states.delete(&key);
            return Ok(());
        }
        self.part.states.put(&key, |out| rows::encode(self.meta.checkpoint, state, layout, out));

        for day_rows in rows.chunk_by(|a, b| a.time.day() == b.time.day()) {
            let (day, is_new) =
                (day_rows[0].time.day(), state.totals.tally.count == rows.len() as u64);
            // The state has every hour of a recent day, which saves reading the rollups.
            let entries = state.entries_of(day);
            let count =
                entries.map(|entries| entries.iter().map(|&(_, tally)| tally).sum::<Tally>().count);
            self.pack_day(
                layout,
                day_rows,
                entries,
                is_new || count == Some(day_rows.len() as u64),
            )?;
        }
        Ok(())
    }

    /// `entries` is the whole day, if that is known. `are_first` says that no events came before.
    fn pack_day(
        &mut self,
        layout: &Layout,
        rows: &[Row],
        entries: Option<&[(Minute, Tally)]>,
        are_first: bool,
    ) -> Result<()> {
        let (entity, day, checkpoint) = (rows[0].entity, rows[0].time.day(), self.meta.checkpoint);
        let key = |tier| Key::in_tier(tier, layout, entity).day(day);
        let meta = self.meta;
        let place =
            |tier| (day >= meta.first_written(tier)).then(|| meta.partitions[tier].position(day));

        if let Some(at) = place(Tier::Raw) {
            let details = &self.frozen.generation.details;
            for (piece, number) in raw::pieces(rows).zip(0..) {
                let key = key(Tier::Raw).number(checkpoint.0).number(number);
                self.part.tiers[Tier::Raw][at]
                    .1
                    .put(&key, |out| raw::encode(day, piece, details, out));
            }
        }

        // A rollup row that carries this checkpoint is from before a crash, and has these events.
        fn update<B: Body>(
            (cold, meta, layout): (&Cold, &Meta, &Layout),
            (partition, run): &mut (String, Run),
            key: Key,
            fresh: Option<&mut B>,
            add: impl FnOnce(&mut B),
        ) -> Result<()> {
            let mut stored =
                if fresh.is_some() { Stored::default() } else { cold.row(partition, key)? };
            if stored.checkpoint < meta.checkpoint {
                let body = fresh.unwrap_or(&mut stored.body);
                add(body);
                run.put(&key, |out| rows::encode(meta.checkpoint, body, layout, out));
            }
            Ok(())
        }
        let context = (self.cold, meta, layout);

        if let Some(at) = place(Tier::Hourly) {
            self.hours.0.clear();
            let (target, fresh) = (
                &mut self.part.tiers[Tier::Hourly][at],
                (are_first || entries.is_some()).then_some(&mut self.hours),
            );
            update(context, target, key(Tier::Hourly), fresh, |hours| match entries {
                Some(entries) => {
                    entries.iter().for_each(|&(minute, tally)| hours.add_tally(minute, tally))
                }
                None => hours.add(rows),
            })?;
        }

        let totals = Totals::of(rows, &layout.half_lives);
        match place(Tier::Daily) {
            Some(at) => {
                let (target, fresh) =
                    (&mut self.part.tiers[Tier::Daily][at], &mut Totals::default());
                let add = |day: &mut Totals| day.merge(&totals, &layout.half_lives);
                update(context, target, key(Tier::Daily), are_first.then_some(fresh), add)?;
            }
            None => self.part.bases.add(layout, entity, &totals),
        }
        Ok(())
    }
}
