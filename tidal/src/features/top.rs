//! The entities that lead on a feature.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashSet;

use super::feature::{Feature, Measure, When};
use super::plan::FeaturePlan;
use super::tiers::Tiers;
use crate::ledger::{Leaderboard, SeriesTable, SeriesTables};
use crate::model::{Entity, EntityId, HalfLife, Result, Window};
use crate::query::{Executor, Expr, RecordFilter};

/// Entities are read this many at a time.
const STEP: usize = 4096;
/// The least size of a board, and the greatest. Tests use less, so that a few series fill one.
const BOARD_SIZES: (usize, usize) = if cfg!(test) { (2, 16) } else { (512, 1 << 16) };
/// A board lists this many series for each that a query needs.
const HEADROOM: usize = if cfg!(test) { 1 } else { 4 };

/// Loading every series is worth waiting for a checkpoint, but not for a compaction or a backfill.
const PATIENCE: Duration = Duration::from_millis(if cfg!(test) { 50 } else { 5000 });

/// One place in a ranking.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Ranked {
    /// The entity, with its text if it has one.
    pub entity: Entity,
    /// Its value of the feature.
    pub value: f64,
}

impl Ranked {
    /// The best `n` of some entities and their values, in the order of [`Db::top`](crate::Db::top).
    /// This merges the top lists of databases that each hold some of the entities.
    ///
    /// ```
    /// let best = tidal::Ranked::best_of([("kettle", 2.0), ("lamp", 5.0), ("mug", 3.0)], 2);
    /// assert_eq!(best[0].entity.to_string(), "lamp");
    /// assert_eq!(best[1].value, 3.0);
    /// ```
    pub fn best_of(
        places: impl IntoIterator<Item = (impl Into<Entity>, f64)>,
        n: usize,
    ) -> Vec<Self> {
        let mut ranking = Vec::new();
        for (entity, value) in places {
            ranking.push(Self { entity: entity.into(), value });
        }
        ranking.sort_by(|a, b| by_rank(&(a.entity.id(), a.value), &(b.entity.id(), b.value)));
        ranking.truncate(n);
        ranking
    }
}

/// The entities that a ranking is among. By default that is all of them.
///
/// ```
/// use tidal::{Among, expr::col};
///
/// let unseen = Among::all().filter(col("brand").eq("apple")).except([42, 7]);
/// let cheap = Among::all().filter("price < 500 AND brand LIKE 'a%'".parse()?);
/// # Ok::<(), tidal::Error>(())
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct Among {
    condition: Option<Expr>,
    takes_any_field: bool,
    pub(crate) time_limit: Option<Duration>,
    except: HashSet<EntityId>,
    tests: Vec<Arc<dyn Fn(EntityId) -> bool + Send + Sync>>,
}

impl Among {
    /// Every entity.
    pub fn all() -> Self {
        Self::default()
    }

    /// Only those whose record meets this condition, and any given before. It can name the columns
    /// of `records`. An entity with no record has null for each field.
    pub fn filter(mut self, condition: Expr) -> Self {
        self.condition = self.condition.into_iter().chain([condition]).reduce(Expr::and);
        self
    }

    /// Leaves these out, such as what a user has already seen.
    pub fn except(mut self, entities: impl IntoIterator<Item: Into<EntityId>>) -> Self {
        self.except.extend(entities.into_iter().map(Into::into));
        self
    }

    /// Only those that pass this test, and any given before, such as being in a set of what is in
    /// stock. It may be asked of any entity, and more than once.
    pub fn passing(mut self, test: impl Fn(EntityId) -> bool + Send + Sync + 'static) -> Self {
        self.tests.push(Arc::new(test));
        self
    }

    /// Has the filter take a field that no record has had for null, where it would be an error.
    /// That suits a database which has only some of the records.
    pub fn allow_unknown_fields(mut self) -> Self {
        self.takes_any_field = true;
        self
    }

    /// Has the search fail with [`Error::TimedOut`](crate::Error::TimedOut) if it is still
    /// reading series after this long.
    pub fn timeout(mut self, limit: Duration) -> Self {
        self.time_limit = Some(limit);
        self
    }

    /// All that can be told without the entity's record.
    fn admits(&self, entity: EntityId) -> bool {
        !self.except.contains(&entity) && self.tests.iter().all(|test| test(entity))
    }
}

impl fmt::Debug for Among {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Among")
            .field("condition", &self.condition)
            .field("except", &self.except)
            .finish_non_exhaustive()
    }
}

type Scored = (EntityId, f64);

/// Highest first, then by id. Adding zero makes -0 tie with 0.
fn by_rank(a: &Scored, b: &Scored) -> Ordering {
    (b.1 + 0.0).total_cmp(&(a.1 + 0.0)).then(a.0.cmp(&b.0))
}

/// Leaves the best `n`, in order.
pub(crate) fn keep_best(scored: &mut Vec<Scored>, n: usize) {
    if n < scored.len() {
        scored.select_nth_unstable_by(n, by_rank);
        scored.truncate(n);
    }
    scored.sort_unstable_by(by_rank);
}

struct Search<'a> {
    tiers: &'a Tiers,
    engine: &'a Executor<'a>,
    /// The table of each signal that the feature reads.
    tables: Vec<&'a SeriesTable>,
    /// The feature, and then for each signal the count that decides whether an entity is ranked.
    plan: FeaturePlan,
    when: When,
    n: usize,
    among: &'a Among,
    filter: Option<RecordFilter>,
}

impl Tiers {
    pub(crate) fn top(
        &self,
        engine: &Executor<'_>,
        feature: &Feature,
        n: usize,
        when: When,
        among: &Among,
    ) -> Result<Vec<Ranked>> {
        self.with_tables(|tables| {
            let kind =
                &tables.catalog.signals()[tables.catalog.position(&feature.signal)?].signal.kind;
            let filter = among.condition.as_ref().map(|condition| {
                engine.record_filter(kind, condition, among.takes_any_field, when.time())
            });
            let (mut plan, signals) = plan_for(feature, tables)?;
            let (when, filter) = (plan.time_of(when), filter.transpose()?);
            plan.ratios.iter_mut().try_for_each(|(_, ratio)| ratio.pin(self, when))?;
            let search =
                Search { tiers: self, engine, tables: signals, plan, when, n, among, filter };
            let best = match feature.measure {
                _ if n == 0 => Vec::new(),
                Measure::Decay(half_life) => search.by_decay(half_life)?,
                _ => search.by_reading_all()?,
            };
            let name = |(id, value): Scored| {
                let entity = self.cold.name(kind, id)?.map_or_else(|| id.into(), Entity::from);
                Ok(Ranked { entity, value })
            };
            best.into_iter().map(name).collect()
        })
    }
}

fn plan_for<'t>(
    feature: &Feature,
    tables: &'t SeriesTables,
) -> Result<(FeaturePlan, Vec<&'t SeriesTable>)> {
    let signals = || [&feature.signal].into_iter().chain(&feature.per);
    let measure = Measure::Count(feature.measure.window().unwrap_or(Window::AllTime));
    let counts = signals().map(|signal| Feature { signal: signal.clone(), measure, per: None });
    let mut plan =
        FeaturePlan::new(&Vec::from_iter([feature.clone()].into_iter().chain(counts)), tables)?;
    // A scan must not push the series that requests use out of a budget.
    plan.admit = false;
    Ok((plan, signals().map(|signal| Ok(&**tables.named(signal)?)).collect::<Result<_>>()?))
}

impl Search<'_> {
    /// Hands each of the entities that has events, with its value, to `visit`.
    fn read(&self, entities: &[EntityId], when: When, mut visit: impl FnMut(Scored)) -> Result<()> {
        let width = 1 + self.tables.len();
        let mut values = vec![0.0; width * entities.len().min(STEP)];
        for entities in entities.chunks(STEP) {
            (self.engine.may_go_on)()?;
            let values = &mut values[..width * entities.len()];
            self.plan.read(self.tiers, when, entities, values)?;
            let rows = entities.iter().zip(values.chunks_exact(width));
            rows.filter(|(_, row)| row[1..].iter().any(|&count| count > 0.0))
                .for_each(|(&id, row)| visit((id, row[0])));
        }
        Ok(())
    }

    fn passes(&self, entity: EntityId) -> Result<bool> {
        self.filter.as_ref().map_or(Ok(true), |filter| filter.takes(&self.tiers.cold, entity))
    }

    fn by_reading_all(&self) -> Result<Vec<Scored>> {
        let matches =
            self.filter.as_ref().map(|filter| self.engine.matches(filter)).transpose()?.flatten();
        let is_filtered = self.filter.is_none() || matches.is_some();
        let (mut best, mut bar) = (Vec::new(), f64::NEG_INFINITY);
        self.read(&matches.map_or_else(|| self.entities(), Ok)?, self.when, |scored| {
            if scored.1 >= bar && self.among.admits(scored.0) {
                best.push(scored);
            }
            if is_filtered && best.len() / 2 > self.n {
                keep_best(&mut best, self.n);
                bar = best.last().map_or(bar, |last| last.1);
            }
        })?;
        keep_best(&mut best, if is_filtered { self.n } else { usize::MAX });
        // A filter that entities with no record can pass has to be put to each in turn.
        let passing = best.into_iter().filter_map(|scored| match is_filtered {
            true => Some(Ok(scored)),
            false => self.passes(scored.0).map(|passes| passes.then_some(scored)).transpose(),
        });
        passing.take(self.n).collect()
    }

    /// Every entity of the signals, once.
    fn entities(&self) -> Result<Vec<EntityId>> {
        let (Tiers { ledger, cold, .. }, mut entities) = (self.tiers, Vec::new());
        for table in &self.tables {
            if !ledger.has_budget()
                && !table.directory().is_complete()
                && let Some(turn) = cold.maintenance_within(PATIENCE)
            {
                turn.preload(ledger, table)?;
            }
            match table.directory() {
                all if all.is_complete() => {
                    entities.extend(all.all().map(|series| series.entity()))
                }
                _ => entities.extend(cold.entities(&table.layout)?),
            }
        }
        if self.tables.len() > 1 {
            entities.sort_unstable();
            entities.dedup();
        }
        Ok(entities)
    }

    /// Asks the score's board, builds a new one if that cannot tell, and else reads every series.
    fn by_decay(&self, half_life: HalfLife) -> Result<Vec<Scored>> {
        let table = self.tables[0];
        let wanted = self.n.saturating_add(self.among.except.len()).saturating_mul(HEADROOM);
        let is_past = matches!(self.when, When::AsOf(time) if time < table.counts.newest());
        if is_past || wanted > BOARD_SIZES.1 || table.layout.column(half_life).is_none() {
            return self.by_reading_all();
        }
        let current = || {
            table
                .leaderboards
                .lock()
                .iter()
                .find(|each| each.is_for(half_life) && each.is_built)
                .cloned()
        };
        let old = current();
        if let Some(best) = old.as_ref().map(|board| self.by_board(board)).transpose()?.flatten() {
            return Ok(best);
        }
        // A filter may have refused most of the leaders, so the next board goes deeper.
        let depth = if self.filter.is_some() || !self.among.tests.is_empty() { 4 } else { 1 };
        let size =
            old.map_or(0, |old| old.size * depth).max(wanted).clamp(BOARD_SIZES.0, BOARD_SIZES.1);
        self.build_board(half_life, size)?;
        let best = current().map(|board| self.by_board(&board)).transpose()?.flatten();
        best.map_or_else(|| self.by_reading_all(), Ok)
    }

    /// Reads the leaders in order until no other series can be among the best.
    fn by_board(&self, board: &Leaderboard) -> Result<Option<Vec<Scored>>> {
        let (leaders, mut best) = (board.leaders(), Vec::new());
        let (mut rest, mut step) = (&leaders[..], self.n + self.n / 8);
        loop {
            let mut entities = Vec::new();
            for &(_, entity) in rest.split_off(..step.min(rest.len())).unwrap_or_default() {
                if self.among.admits(entity) && self.passes(entity)? {
                    entities.push(entity);
                }
            }
            self.read(&entities, self.when, |scored| best.push(scored))?;
            keep_best(&mut best, self.n);
            let (last, next) = (best.get(self.n - 1), rest.first().map(|&(worth, _)| worth));
            if last.is_some_and(|last| board.is_beaten(next, last.1, self.when.time())) {
                return Ok(Some(best));
            } else if rest.is_empty() {
                return Ok(board.is_whole().then_some(best));
            }
            step += step / 2 + 1;
        }
    }

    /// The board follows writes from the moment that it is put up, and then takes every series.
    fn build_board(&self, half_life: HalfLife, size: usize) -> Result<()> {
        let table = self.tables[0];
        let _only_builder = table.building.lock();
        let epoch = {
            let leaderboards = &mut *table.leaderboards.lock();
            leaderboards.retain(|board| !board.is_for(half_life));
            let board = Leaderboard::new(half_life, size, table.counts.newest());
            let epoch = board.epoch();
            leaderboards.push(board);
            epoch
        };
        let with_board = |change: &dyn Fn(&mut Leaderboard)| {
            table
                .leaderboards
                .lock()
                .iter_mut()
                .filter(|board| board.is_for(half_life))
                .for_each(change);
        };
        for entities in self.entities()?.chunks(STEP) {
            let mut scores = Vec::with_capacity(entities.len());
            self.read(entities, When::Live(epoch), |scored| scores.push(scored))?;
            with_board(&|board| {
                scores.iter().for_each(|&(entity, score)| board.offer(entity, score, epoch))
            });
        }
        with_board(&|board| board.is_built = true);
        Ok(())
    }
}
