//! Finding the entities that lead on a feature.
//!
//! A declared decay score has a leaderboard of upper bounds, and is searched by the threshold
//! algorithm: read the leaders in order, and stop once the last place beats every bound that is left.
//! Any other feature reads every series, and keeps the best so far. Keys of several parts are in
//! [`top_keys`](super::top_keys).

use super::feature::Formula;
use super::field::{Meaning, Vocabulary};
use super::group::{KeyGroup, KeyedBy, add_column};
use super::measure::Measure;
use super::plan::add_feature;
use super::ranking::{Among, Ranked, Scored, TopList, keep_best};
use super::ratio::Fraction;
use super::search::{STEP, Search};
use super::signal::{Admission, Column, Reading};
use super::top_keys::Given;
use super::when::When;
use crate::cache::SeriesCache;
use crate::keying::{Keys, RecordCache, Request};
use crate::ledger::{Leaderboard, SeriesTable, SeriesTables};
use crate::model::{EntityId, Error, HalfLife, Result, Timestamp};
use crate::query::{Executor, RecordFilter};

/// The least size of a leaderboard. Tests use less here and below, so that a few series are many.
const MIN_LEADERBOARD: usize = if cfg!(test) { 2 } else { 512 };
const MAX_LEADERBOARD: usize = if cfg!(test) { 16 } else { 1 << 16 };
/// A leaderboard lists this many series for each that a query needs.
const HEADROOM: usize = if cfg!(test) { 1 } else { 4 };
/// When a filter has refused most of a leaderboard, the next is this many times as long.
const DEEPENING: usize = 4;

pub(crate) struct TopQuery<'a> {
    pub(crate) feature: &'a str,
    pub(crate) n: usize,
    pub(crate) when: When,
    /// What a ratio takes for its counts over all entities, in place of the database's own.
    pub(crate) totals: Option<Fraction<f64>>,
    pub(crate) among: &'a Among,
}

impl TopQuery<'_> {
    pub(crate) fn run(
        &self,
        cache: SeriesCache<'_>,
        tables: &SeriesTables,
        records: &RecordCache,
        executor: &Executor<'_>,
    ) -> Result<TopList> {
        let TopQuery { feature: name, n, among, totals, mut when } = *self;
        let catalog = &tables.catalog;
        let cold = cache.cold();
        let vocabulary = Vocabulary { catalog, cold, records };
        let Meaning::OfSignal(feature) = vocabulary.meaning_of(name)? else {
            return Err(Error::invalid(format!(
                "{name} is a field of records, and a top list is of a signal; in SQL, order the table records by it"
            )));
        };
        let position = catalog.position(&feature.signal)?;
        let keyed_by = KeyedBy::of(&catalog.signals()[position]);
        let subject = keyed_by.subject(true);
        let mut group = KeyGroup::new(keyed_by, subject, name, records);
        add_feature(&mut group, 0, name, &feature, vocabulary)?;
        let measure = feature.window().map_or(Measure::Age, Measure::Count);
        let mut signals = feature.signals();
        signals.dedup();
        for (signal, index) in signals.into_iter().zip(1..) {
            add_column(&mut group.signals, catalog.position(signal)?, Column { index, measure });
        }
        // All the reads must give values that can be compared.
        for ratio in &mut group.ratios {
            when = ratio.time_of(tables, when);
            ratio.pin(match totals {
                Some(totals) => totals,
                None => ratio.counts_of_all(cold, tables, when)?,
            });
        }

        let table = tables.at(position);
        let given = if table.layout.is_derived() {
            let context = &among.context;
            Given(group.finder.given(Request {
                cold,
                context,
                time: when.time(),
                record_time: when.time_of_records(),
            })?)
        } else {
            Given(vec![None])
        };
        let filter = self.filter(&group.keyed_by, &given, executor)?;
        // The keys of a context are few, and are those that its requests read.
        let is_narrow = given.0.iter().any(Option::is_some) && !cache.ledger().has_budget();
        let admission = if is_narrow { Admission::Keep } else { Admission::Discard };
        let reading = Reading { cache, tables, admission, when };
        let has_window = feature.window().is_some();
        let search = Search { reading, executor, group, has_window, n, among, filter };
        let best = match feature.formula {
            _ if n == 0 => Vec::new(),
            _ if given.0 != [None] => return Ok(search.list_of(search.by_keys(&given)?)),
            Formula::Measure(Measure::Decay(half_life)) => search.by_decay(table, half_life)?,
            _ => search.by_reading_all()?,
        };
        let name =
            |Scored { entity, value }| Ok(Ranked { entity: search.part_named(0, entity)?, value });
        Ok(search.list_of(best.into_iter().map(name).collect::<Result<_>>()?))
    }

    fn filter(
        &self,
        keyed_by: &KeyedBy,
        given: &Given,
        executor: &Executor<'_>,
    ) -> Result<Option<RecordFilter>> {
        let Some(condition) = &self.among.condition else { return Ok(None) };
        if !matches!(given.shown()[..], [only] if keyed_by.parts[only].is_entity()) {
            return Err(Error::invalid(format!(
                "a top list of {} can be filtered only if entity is the one part of its keys that the context leaves free",
                self.feature
            )));
        }
        let allows_unknown = self.among.allows_unknown_fields;
        executor
            .record_filter(&keyed_by.kind, condition, allows_unknown, self.when.time())
            .map(Some)
    }
}

/// The search of a signal whose keys have one part, so that each series is a place of its own.
impl Search<'_> {
    /// Hands each of the entities that has events, with its value, to `visit`.
    fn read(&self, entities: &[EntityId], when: When, mut visit: impl FnMut(Scored)) -> Result<()> {
        let reading = Reading { when, ..self.reading };
        for entities in entities.chunks(STEP) {
            self.read_keys(entities, Keys::OneEach(entities), reading, &mut visit)?;
        }
        Ok(())
    }

    /// All that can be told without the entity's record.
    fn admits(&self, entity: EntityId) -> bool {
        self.among.admits(entity) && self.admits_key(&[entity])
    }

    /// Whether the read is of a time at which a series may have been alive that has since expired.
    fn needs_history(&self, table: &SeriesTable) -> bool {
        self.reading
            .when
            .is_before_expiry(&table.layout, || self.reading.cache.cold().expiry_horizon())
    }

    fn by_reading_all(&self) -> Result<Vec<Scored>> {
        let Some(filter) = &self.filter else { return self.best_of(&self.all_entities()?, self.n) };
        filter.reset_counts();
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
        self.read(entities, self.reading.when, |scored| {
            if scored.value >= threshold && self.admits(scored.entity) {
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
        let cold = self.reading.cache.cold();
        let may_go_on = || self.may_go_on();
        let mut entities = Vec::new();
        for table in self.tables() {
            let layout = &table.layout;
            if self.needs_history(table) {
                entities.extend(
                    cold.snapshot_of(layout.signal)?.entities_with_history(layout, &may_go_on)?,
                );
                continue;
            }
            self.try_to_preload(table)?;
            let directory = table.directory();
            if directory.is_complete() {
                entities.extend(directory.entities());
            } else {
                entities.extend(cold.snapshot_of(layout.signal)?.entities(layout, &may_go_on)?);
            }
        }
        if self.tables().count() > 1 {
            entities.sort_unstable();
            entities.dedup();
        }
        Ok(entities)
    }

    /// Asks the score's leaderboard, builds a new one if that cannot tell, and else reads every series.
    fn by_decay(&self, table: &SeriesTable, half_life: HalfLife) -> Result<Vec<Scored>> {
        let wanted = self.n.saturating_add(self.among.excepted()).saturating_mul(HEADROOM);
        let is_past = matches!(self.reading.when, When::AsOf(time) if time < table.counts.newest());
        if is_past
            || self.needs_history(table)
            || wanted > MAX_LEADERBOARD
            || table.layout.column(half_life).is_none()
        {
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
        if let Some(filter) = &self.filter {
            filter.reset_counts();
        }
        let leaders = leaderboard.leaders();
        let mut unread = &leaders[..];
        let mut best = Vec::new();
        let mut step = self.n + self.n / 8;
        loop {
            let (next, later) = unread.split_at(step.min(unread.len()));
            unread = later;
            let mut entities = Vec::new();
            for entity in next.iter().map(|leader| leader.entity) {
                if self.admits(entity) && self.passes_filter(entity)? {
                    entities.push(entity);
                }
            }
            self.read(&entities, self.reading.when, |scored| best.push(scored))?;
            keep_best(&mut best, self.n);

            let highest_unread = unread.first().map(|leader| leader.worth);
            if let Some(last_place) = best.get(self.n - 1)
                && leaderboard.is_beaten(highest_unread, last_place.value, self.reading.when.time())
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
            if table.layout.expires() {
                self.bound_expiring(table, half_life, entities, &mut scores)?;
            }
            builder.offer(scores.into_iter().map(|scored| (scored.entity, scored.value)));
            if can_be_resumed && let Some(&last) = entities.last() {
                builder.mark_offered_through(last);
            }
        }
        builder.finish();
        Ok(())
    }

    /// The epoch is ahead of the clock, so a series that has expired by then may still count now. This
    /// adds an upper bound for each of `entities` that `scores` lacks: its score at its newest event,
    /// faded for as long as it takes to expire.
    fn bound_expiring(
        &self,
        table: &SeriesTable,
        half_life: HalfLife,
        entities: &[EntityId],
        scores: &mut Vec<Scored>,
    ) -> Result<()> {
        let mut scored = scores.iter().map(|scored| scored.entity).peekable();
        let lacking = Vec::from_iter(
            entities.iter().copied().filter(|entity| scored.next_if_eq(entity).is_none()),
        );
        self.read(&lacking, When::Live(Timestamp::MIN), |Scored { entity, value }| {
            let value = half_life.fade(value.max(0.0), table.layout.max_idle as f64);
            scores.push(Scored { entity, value });
        })
    }
}
