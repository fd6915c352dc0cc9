//! Finding the entities that lead on a feature.
//!
//! A declared decay score has a leaderboard of upper bounds, and is searched by the threshold
//! algorithm: read the leaders in order, and stop once the last place beats every bound that is left.
//! Any other feature reads every series, and keeps the best so far.

use std::time::{Duration, Instant};

use super::feature::{Feature, Formula};
use super::measure::Measure;
use super::plan::FeaturePlan;
use super::ranking::{Among, Ranked, Scored, keep_best};
use super::signal::Admission;
use super::when::When;
use crate::cache::SeriesCache;
use crate::ledger::{Leaderboard, SeriesTable, SeriesTables};
use crate::model::{Entity, EntityId, HalfLife, Result, Window};
use crate::query::{Executor, RecordFilter};

/// Entities are read this many at a time. Tests use less here and below, so that a few series are many.
const STEP: usize = if cfg!(test) { 16 } else { 4096 };
/// The least size of a leaderboard.
const MIN_LEADERBOARD: usize = if cfg!(test) { 2 } else { 512 };
const MAX_LEADERBOARD: usize = if cfg!(test) { 16 } else { 1 << 16 };
/// A leaderboard lists this many series for each that a query needs.
const HEADROOM: usize = if cfg!(test) { 1 } else { 4 };
/// When a filter has refused most of a leaderboard, the next is this many times as long.
const DEEPENING: usize = 4;

/// Loading every series is worth waiting for a checkpoint, but not for a compaction or a backfill.
const PRELOAD_PATIENCE: Duration = Duration::from_millis(if cfg!(test) { 50 } else { 5000 });
/// That wait looks at the time limit this often.
const WAIT_STEP: Duration = Duration::from_millis(50);

pub(crate) struct TopQuery<'a> {
    pub(crate) feature: &'a Feature,
    pub(crate) n: usize,
    pub(crate) when: When,
    pub(crate) among: &'a Among,
}

impl TopQuery<'_> {
    pub(crate) fn run(
        &self,
        cache: SeriesCache<'_>,
        tables: &SeriesTables,
        executor: &Executor<'_>,
    ) -> Result<Vec<Ranked>> {
        let catalog = &tables.catalog;
        let position = catalog.position(&self.feature.signal)?;
        let kind = &catalog.signals()[position].signal.kind;
        let mut plan = FeaturePlan::new(&self.features_to_read(), catalog)?;
        let filter = match &self.among.condition {
            Some(condition) => {
                let allows_unknown = self.among.allows_unknown_fields;
                Some(executor.record_filter(kind, condition, allows_unknown, self.when.time())?)
            }
            None => None,
        };
        let when = plan.pin_ratios(cache.cold(), tables, self.when)?;

        let TopQuery { n, among, .. } = *self;
        let search = Search { cache, tables, executor, plan, when, n, among, filter };
        let best = match self.feature.formula {
            _ if n == 0 => Vec::new(),
            Formula::Measure(Measure::Decay(half_life)) => {
                search.by_decay(tables.at(position), half_life)?
            }
            _ => search.by_reading_all()?,
        };

        let mut ranking = Vec::with_capacity(best.len());
        for Scored { entity, value } in best {
            let entity = match cache.cold().name(kind, entity)? {
                Some(text) => Entity::from(text),
                None => Entity::from(entity),
            };
            ranking.push(Ranked { entity, value });
        }
        Ok(ranking)
    }

    /// The feature, and then for each of its signals the count that says whether an entity is ranked.
    fn features_to_read(&self) -> Vec<Feature> {
        let count = Measure::Count(self.feature.window().unwrap_or(Window::AllTime));
        let mut features = vec![self.feature.clone()];
        for signal in self.feature.signals() {
            features.push(Feature { signal: signal.to_owned(), formula: Formula::Measure(count) });
        }
        features
    }
}

struct Search<'a> {
    cache: SeriesCache<'a>,
    tables: &'a SeriesTables,
    executor: &'a Executor<'a>,
    /// Of [`TopQuery::features_to_read`].
    plan: FeaturePlan,
    when: When,
    n: usize,
    among: &'a Among,
    filter: Option<RecordFilter>,
}

impl Search<'_> {
    /// Fails once the time limit has passed, or the database has been closed.
    fn may_go_on(&self) -> Result<()> {
        (self.executor.may_go_on)()
    }

    /// Hands each of the entities that has events, with its value, to `visit`.
    fn read(&self, entities: &[EntityId], when: When, mut visit: impl FnMut(Scored)) -> Result<()> {
        let width = self.plan.width();
        let mut values = vec![0.0; width * entities.len().min(STEP)];
        for entities in entities.chunks(STEP) {
            self.may_go_on()?;
            let values = &mut values[..width * entities.len()];
            self.plan.read(self.cache, self.tables, Admission::Discard, when, entities, values)?;
            for (&entity, row) in entities.iter().zip(values.chunks_exact(width)) {
                let has_events = row[1..].iter().any(|&count| count > 0.0);
                if has_events {
                    visit(Scored { entity, value: row[0] });
                }
            }
        }
        Ok(())
    }

    fn passes_filter(&self, entity: EntityId) -> Result<bool> {
        let Some(filter) = &self.filter else { return Ok(true) };
        self.may_go_on()?;
        filter.takes(self.cache.cold(), entity)
    }

    fn by_reading_all(&self) -> Result<Vec<Scored>> {
        let Some(filter) = &self.filter else { return self.best_of(&self.all_entities()?, self.n) };
        if let Some(matches) = self.executor.matches(filter)? {
            return self.best_of(&matches, self.n);
        }
        // A filter that entities with no record can pass has to be put to each in turn.
        let mut best = Vec::new();
        for scored in self.best_of(&self.all_entities()?, usize::MAX)? {
            if best.len() == self.n {
                break;
            }
            if self.passes_filter(scored.entity)? {
                best.push(scored);
            }
        }
        Ok(best)
    }

    /// The best `n` of these entities, whatever their records say.
    fn best_of(&self, entities: &[EntityId], n: usize) -> Result<Vec<Scored>> {
        let mut best = Vec::new();
        let mut threshold = f64::NEG_INFINITY;
        self.read(entities, self.when, |scored| {
            if scored.value >= threshold && self.among.admits(scored.entity) {
                best.push(scored);
            }
            if best.len() / 2 > n {
                keep_best(&mut best, n);
                threshold = best.last().map_or(threshold, |last| last.value);
            }
        })?;
        keep_best(&mut best, n);
        Ok(best)
    }

    /// Every entity of the feature's signals, once.
    fn all_entities(&self) -> Result<Vec<EntityId>> {
        let signals = self.plan.signals();
        let mut entities = Vec::new();
        for of_signal in signals {
            let table = self.tables.at(of_signal.signal);
            self.try_to_preload(table)?;
            let directory = table.directory();
            if directory.is_complete() {
                entities.extend(directory.all().map(|series| series.entity()));
            } else {
                let snapshot = self.cache.cold().snapshot_of(table.layout.signal)?;
                entities.extend(snapshot.entities(&table.layout, &|| self.may_go_on())?);
            }
        }
        if signals.len() > 1 {
            entities.sort_unstable();
            entities.dedup();
        }
        Ok(entities)
    }

    /// With no budget, one pass over the store is far quicker than a lookup for each series.
    fn try_to_preload(&self, table: &SeriesTable) -> Result<()> {
        if self.cache.ledger().has_budget() || table.directory().is_complete() {
            return Ok(());
        }
        let started = Instant::now();
        while started.elapsed() < PRELOAD_PATIENCE {
            self.may_go_on()?;
            if let Some(maintenance) = self.cache.cold().maintenance_within(WAIT_STEP) {
                return self.cache.preload(&maintenance, table, &|| self.may_go_on());
            }
        }
        Ok(())
    }

    /// Asks the score's leaderboard, builds a new one if that cannot tell, and else reads every series.
    fn by_decay(&self, table: &SeriesTable, half_life: HalfLife) -> Result<Vec<Scored>> {
        let wanted = self.n.saturating_add(self.among.excepted()).saturating_mul(HEADROOM);
        let is_past = matches!(self.when, When::AsOf(time) if time < table.counts.newest());
        if is_past || wanted > MAX_LEADERBOARD || table.layout.column(half_life).is_none() {
            return self.by_reading_all();
        }

        let mut size = wanted;
        if let Some(old) = table.leaderboards.built(half_life) {
            if let Some(best) = self.by_leaderboard(&old)? {
                return Ok(best);
            }
            let deepening = if self.among.is_selective() { DEEPENING } else { 1 };
            size = size.max(old.size() * deepening);
        }
        self.build_leaderboard(table, half_life, size.clamp(MIN_LEADERBOARD, MAX_LEADERBOARD))?;
        if let Some(new) = table.leaderboards.built(half_life)
            && let Some(best) = self.by_leaderboard(&new)?
        {
            return Ok(best);
        }
        self.by_reading_all()
    }

    /// Reads the leaders in order until no other series can be among the best. Gives `None` if they
    /// run out first.
    fn by_leaderboard(&self, leaderboard: &Leaderboard) -> Result<Option<Vec<Scored>>> {
        let leaders = leaderboard.leaders();
        let mut unread = &leaders[..];
        let mut best = Vec::new();
        let mut step = self.n + self.n / 8;
        loop {
            let (next, later) = unread.split_at(step.min(unread.len()));
            unread = later;
            let mut entities = Vec::new();
            for entity in next.iter().map(|leader| leader.entity) {
                if self.among.admits(entity) && self.passes_filter(entity)? {
                    entities.push(entity);
                }
            }
            self.read(&entities, self.when, |scored| best.push(scored))?;
            keep_best(&mut best, self.n);

            let highest_unread = unread.first().map(|leader| leader.worth);
            if let Some(last_place) = best.get(self.n - 1)
                && leaderboard.is_beaten(highest_unread, last_place.value, self.when.time())
            {
                return Ok(Some(best));
            }
            if unread.is_empty() {
                return Ok(leaderboard.is_whole().then_some(best));
            }
            step += step / 2 + 1;
        }
    }

    fn build_leaderboard(
        &self,
        table: &SeriesTable,
        half_life: HalfLife,
        size: usize,
    ) -> Result<()> {
        let mut builder = table.leaderboards.start_building(half_life, size, &table.counts);
        let mut to_offer = self.all_entities()?;
        to_offer.retain(|&entity| !builder.has_been_offered(entity));
        // They are in order if they come from the store, which is also when they are slow to read.
        let can_be_resumed = to_offer.is_sorted();
        for entities in to_offer.chunks(STEP) {
            let mut scores = Vec::with_capacity(entities.len());
            self.read(entities, When::Live(builder.epoch()), |scored| scores.push(scored))?;
            builder.offer(scores.into_iter().map(|scored| (scored.entity, scored.value)));
            if can_be_resumed && let Some(&last) = entities.last() {
                builder.mark_offered_through(last);
            }
        }
        builder.finish();
        Ok(())
    }
}
