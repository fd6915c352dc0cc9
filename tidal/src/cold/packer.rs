//! Turning a generation's events into rows, series by series.

use super::expiry::Bases;
use super::generation::Arrivals;
use super::keys::{Key, ROSTER, SERIES, STATE};
use super::lists::List;
use super::meta::Meta;
use super::rows::{self, Body, Hours, Stored};
use super::run::Run;
use super::{Cold, Frozen, raw};
use crate::ledger::{Directory, Fingerprint, Layout, SeriesState, Table, Totals};
use crate::model::{ByTier, Day, EntityId, Grain, Result, Row, Tier};

/// Series are looked up in the ledger this many ahead, so that their cache misses overlap.
const LOOKAHEAD: usize = 32;

pub(super) struct Packer<'a> {
    cold: &'a Cold,
    frozen: &'a Frozen,
    meta: &'a mut Meta,
    bases: &'a mut Bases,
    /// For each partition of each tier, its name and its new rows.
    tiers: ByTier<Vec<(String, Run)>>,
    rosters: Run,
    states: Run,
    hours: Hours,
}

impl<'a> Packer<'a> {
    /// `meta` must have a partition for every day that will be packed.
    pub(super) fn new(
        cold: &'a Cold,
        frozen: &'a Frozen,
        meta: &'a mut Meta,
        bases: &'a mut Bases,
    ) -> Self {
        let mut tiers = ByTier::<Vec<_>>::default();
        meta.tier_partitions().for_each(|(tier, name)| tiers[tier].push((name, Run::default())));
        let (rosters, states, hours) = Default::default();
        Self { cold, frozen, meta, bases, tiers, rosters, states, hours }
    }

    /// Signals must come in order of id.
    pub(super) fn pack_signal(
        &mut self,
        table: &Table,
        arrivals: &Arrivals,
        mut rows: Vec<Row>,
    ) -> Result<()> {
        let layout = &table.layout;
        rows.sort_by_key(|row| row.entity);
        let mut series: Vec<(EntityId, &mut [Row])> = rows
            .chunk_by_mut(|a, b| a.entity == b.entity)
            .map(|rows| (rows[0].entity, rows))
            .collect();
        if !arrivals.erased.is_empty() {
            series.extend(arrivals.erased.keys().map(|&entity| (entity, Default::default())));
            series.sort_by_key(|&(entity, _)| entity);
            series.dedup_by_key(|&mut (entity, _)| entity);
        }

        let mut count = self.meta.series.get(&layout.signal).copied().unwrap_or_default();
        let (mut created, mut state) = (Vec::new(), SeriesState::default());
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
                    (false, false) => created.push(Fingerprint::of(*entity).to_bytes()),
                    (true, true) => count.stored = count.stored.saturating_sub(1),
                    _ => {}
                }
            }
        }

        let (roster, listed) = (List(Key::tagged(ROSTER).signal(layout.signal)), count.listed);
        count.stored = count.stored.saturating_add(created.len() as u64);
        count.listed = count.listed.saturating_add(created.len() as u64);
        self.meta.series.insert(layout.signal, count);
        roster.append(self.cold, listed, created.into_iter(), 0, &mut self.rosters)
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
            self.states.delete(&key);
            return Ok(());
        }
        self.states.put(&key, |out| rows::encode(self.meta.checkpoint, state, layout, out));

        let is_new = state.totals.tally.count == rows.len() as u64;
        let known_from = layout.reach.ring(Grain::Hour).buckets.start(state.totals.newest.minute());
        for rows in rows.chunk_by(|a, b| a.time.day() == b.time.day()) {
            let day = rows[0].time.day();
            // The state can usually show that these are the day's first events, and save two reads.
            let (start, end) = (day.first_minute(), day.plus(1).first_minute());
            let are_first = is_new
                || (start >= known_from && state.between(start, end).count == rows.len() as u64);
            self.pack_day(layout, day, rows, are_first)?;
        }
        Ok(())
    }

    fn pack_day(&mut self, layout: &Layout, day: Day, rows: &[Row], are_first: bool) -> Result<()> {
        let (entity, checkpoint) = (rows[0].entity, self.meta.checkpoint);
        let key = |tier| Key::in_tier(tier, layout, entity).day(day);
        let meta = &*self.meta;
        let place =
            |tier| (day >= meta.first_written(tier)).then(|| meta.partitions[tier].position(day));

        if let Some(at) = place(Tier::Raw) {
            let details = &self.frozen.generation.details;
            for (piece, number) in raw::pieces(rows).zip(0..) {
                let key = key(Tier::Raw).number(checkpoint.0).number(number);
                self.tiers[Tier::Raw][at].1.put(&key, |out| raw::encode(day, piece, details, out));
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
            let (target, fresh) =
                (&mut self.tiers[Tier::Hourly][at], are_first.then_some(&mut self.hours));
            update(context, target, key(Tier::Hourly), fresh, |hours| hours.add(rows))?;
        }

        let totals = Totals::of(rows, &layout.half_lives);
        match place(Tier::Daily) {
            Some(at) => {
                let (target, fresh) = (&mut self.tiers[Tier::Daily][at], &mut Totals::default());
                let add = |day: &mut Totals| day.merge(&totals, &layout.half_lives);
                update(context, target, key(Tier::Daily), are_first.then_some(fresh), add)?;
            }
            None => self.bases.add(layout, entity, &totals),
        }
        Ok(())
    }

    /// Writes the tiers, and gives back the rows for the state partition: rosters, then states.
    pub(super) fn load_tiers(self) -> Result<(Run, Run)> {
        for (partition, run) in self.tiers.0.into_iter().flatten() {
            run.load(&*self.cold.engine, &partition)?;
        }
        Ok((self.rosters, self.states))
    }
}
