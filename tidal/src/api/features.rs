//! Prepared features.

use std::fmt;
use std::sync::Arc;

use arc_swap::ArcSwap;

use super::db::Db;
use crate::features::{
    Admission, Binding, FeaturePlan, Fraction, Purpose, Reading, Scored, When, keep_best,
};
use crate::ledger::SeriesTables;
use crate::model::{Context, EntityId, Error, Result, Timestamp, limits};

/// A list of features, ready to be read for any candidates. Prepare it once with
/// [`Db::features`], and share it between threads.
///
/// | Feature | Value | With no events |
/// |---|---|---|
/// | `view.decay.24h` | Σ weight × 2^(−age / half-life) | 0 |
/// | `view.count.1h`, `view.count.all` | Events in the [`Window`](crate::Window) | 0 |
/// | `view.sum.7d` | Their weights, added | 0 |
/// | `view.mean.7d` | sum / count | NaN |
/// | `view.velocity.1h` | count / the window's seconds | 0 |
/// | `view.age` | Seconds since the newest event | NaN |
/// | `click.per.view.24h` | (a + 10) / (b + 10·B/A), for the entity's counts a and b and the counts A and B of all entities; 0 if A or B is. See [`Signal::smoothing`](crate::Signal::smoothing). | A/B |
/// | `item.price`, `user.age` | That field of the candidate's record, or of the context's user, as of the read. A bool is 0 or 1, and a time is Unix seconds. | NaN |
///
/// A [derived signal](crate::Signal::derived_from) has all of these, for the keys of each candidate
/// in the [context](Features::with_context). Where there are several, their events are taken together.
///
/// ```
/// # use tidal::{Db, EntityId, Event, Schema, Signal};
/// # let db = Db::builder().schema(Schema::builder().signal(Signal::new("view")).build()?).in_memory()?;
/// db.write(Event::new("view", "sku-9").weight(3.0))?;
/// let features = db.features(["view.count.1h", "view.mean.24h"])?;
/// let mut row = [0.0; 2];
/// features.read(&[EntityId::from("sku-9")], &mut row)?;
/// assert_eq!(row, [1.0, 3.0]);
/// # Ok::<(), tidal::Error>(())
/// ```
#[derive(Clone)]
pub struct Features(InContext);

#[derive(Clone)]
struct InContext {
    prepared: Arc<Prepared>,
    context: Option<Arc<BoundContext>>,
    /// The time of every read, unless that is the clock's.
    when: Option<When>,
}

struct Prepared {
    db: Db,
    /// What ratios take for their counts over all entities, in place of the database's own.
    totals: Option<Fraction<f64>>,
    names: Vec<String>,
    /// Made again after a change of schema.
    plan: ArcSwap<VersionedPlan>,
}

struct VersionedPlan {
    schema_version: u64,
    plan: FeaturePlan,
    /// That of the empty context, or what that lacks.
    no_context: Result<Binding>,
}

impl VersionedPlan {
    fn new(
        db: &Db,
        names: &[String],
        totals: Option<Fraction<f64>>,
        tables: &SeriesTables,
    ) -> Result<Arc<Self>> {
        let vocabulary = db.engine().vocabulary(&tables.catalog);
        let mut plan = FeaturePlan::new(names, vocabulary, Purpose::Read)?;
        if let Some(totals) = totals {
            plan.pin_ratios(totals);
        }
        let no_context = plan.bind(vocabulary.cold, &Context::new());
        Ok(Arc::new(Self { schema_version: tables.version, plan, no_context }))
    }
}

struct BoundContext {
    context: Context,
    /// That of the plan that it was bound to.
    schema_version: u64,
    binding: Binding,
}

impl Features {
    pub(super) fn new(
        db: Db,
        when: Option<When>,
        totals: Option<Fraction<f64>>,
        names: Vec<String>,
    ) -> Result<Self> {
        let plan =
            db.engine().with_tables(|tables| VersionedPlan::new(&db, &names, totals, tables))?;
        let prepared = Arc::new(Prepared { db, totals, names, plan: ArcSwap::new(plan) });
        Ok(Self(InContext { prepared, context: None, when }))
    }

    /// The same features for one request, in place of any context that these have. It fails with
    /// [`Error::MissingContext`] if a feature needs a field that the context lacks. A null one gives
    /// the values for no events. [`Signal::derived_from`](crate::Signal::derived_from) has an example.
    ///
    /// A signal of a kind other than `item` is read for the context's field of that name, such as
    /// `user` or `user_id`, and for the candidate if there is none.
    pub fn with_context(&self, context: &Context) -> Result<Self> {
        let cold = self.db().engine().cold()?;
        let bound = self.with_plan(|plan, tables| {
            let binding = plan.plan.bind(cold, context)?;
            Ok(BoundContext { context: context.clone(), schema_version: tables.version, binding })
        })?;
        let prepared = self.0.prepared.clone();
        Ok(Self(InContext { prepared, context: Some(Arc::new(bound)), when: self.0.when }))
    }

    /// The same features as they stood at `time`, like those of [`Db::as_of`]. Nothing is prepared again.
    pub fn as_of(&self, time: Timestamp) -> Self {
        Self(InContext { when: Some(When::AsOf(time)), ..self.0.clone() })
    }

    /// The features as they were spelled, which is the order of the columns.
    pub fn names(&self) -> &[String] {
        &self.0.prepared.names
    }

    /// Fills `out` with a row for each candidate and a column for each feature. It must be just
    /// that long.
    ///
    /// This neither allocates nor waits for any write, sync or checkpoint, for series that are in
    /// memory or do not exist, declared half-lives, windows up to 7d, and declared windows up to 1024d.
    /// The same holds for keys and fields, once the thread has read that many and their records have
    /// been read before, but for a key part that mixes a record or `entity` with anything else.
    pub fn read(&self, candidates: &[EntityId], out: &mut [f64]) -> Result<()> {
        let engine = self.db().engine();
        let when = engine.time_of_read(self.0.when)?;
        let cache = engine.cache();
        self.with_plan(|VersionedPlan { plan, no_context, .. }, tables| {
            let reading = Reading { cache, tables, admission: Admission::Keep, when };
            let Some(BoundContext { context, schema_version, binding }) = self.0.context.as_deref()
            else {
                let binding = no_context.as_ref().map_err(Error::clone)?;
                return plan.read(reading, &Context::new(), binding, candidates, out);
            };
            if *schema_version == tables.version {
                return plan.read(reading, context, binding, candidates, out);
            }
            plan.read(reading, context, &plan.bind(cache.cold(), context)?, candidates, out)
        })
    }

    /// The best `k` of the candidates by a weighted sum of the features, each with its sum: highest
    /// first, then by id. There must be a weight for each feature. A missing value counts as 0,
    /// and a candidate that is given twice comes once.
    ///
    /// ```
    /// # use tidal::{Db, EntityId, Event, Schema, Signal};
    /// # let db = Db::builder().schema(Schema::builder().signal(Signal::new("view")).build()?).in_memory()?;
    /// db.write_batch([Event::new("view", 1), Event::new("view", 2).weight(5.0)])?;
    /// let features = db.features(["view.count.all", "view.sum.all"])?;
    /// let best = features.rank(&[2.0, 0.5], &[1, 2, 3].map(EntityId::new), 1)?;
    /// assert_eq!(best, [(EntityId::new(2), 4.5)]);
    /// # Ok::<(), tidal::Error>(())
    /// ```
    pub fn rank(
        &self,
        weights: &[f64],
        candidates: &[EntityId],
        k: usize,
    ) -> Result<Vec<(EntityId, f64)>> {
        let names = self.names();
        let given = weights.len();
        if given != names.len() || given == 0 {
            return Err(Error::invalid(format!(
                "ranking needs a weight for each of its {} features, and was given {given}",
                names.len()
            )));
        }
        for (name, &weight) in names.iter().zip(weights) {
            limits::check_weight(format_args!("the weight of {name}"), weight)?;
        }
        let mut candidates = candidates.to_vec();
        candidates.sort_unstable();
        candidates.dedup();
        let mut values = vec![0.0; candidates.len() * given];
        self.read(&candidates, &mut values)?;

        let mut best = Vec::with_capacity(candidates.len());
        for (entity, row) in candidates.into_iter().zip(values.chunks_exact(given)) {
            let mut total = 0.0;
            for (value, weight) in row.iter().zip(weights) {
                if !value.is_nan() {
                    total += value * weight;
                }
            }
            best.push(Scored { entity, value: total });
        }
        keep_best(&mut best, k);
        Ok(best.into_iter().map(|scored| (scored.entity, scored.value)).collect())
    }

    /// The features whose values rest partly on rollups, because their half-life was not declared
    /// before raw events expired. Every other value is exact.
    pub fn approximate(&self) -> Result<Vec<&str>> {
        let cache = self.db().engine().cache();
        let columns = self.with_plan(|plan, tables| Ok(plan.plan.approximate(cache, tables)))?;
        Ok(columns.into_iter().map(|column| &*self.names()[column]).collect())
    }

    /// The features that are of a field which no record has had, and so are missing for every
    /// candidate. Such a name may be mistyped.
    pub fn unknown_fields(&self) -> Result<Vec<&str>> {
        let engine = self.db().engine();
        let columns = self.with_plan(|plan, tables| {
            Ok(plan.plan.unknown_fields(engine.vocabulary(&tables.catalog)))
        })?;
        Ok(columns.into_iter().map(|column| &*self.names()[column]).collect())
    }

    /// The database that they are read from.
    pub fn db(&self) -> &Db {
        &self.0.prepared.db
    }

    /// The context that it was given, if any.
    pub(super) fn context(&self) -> Option<&Context> {
        self.0.context.as_deref().map(|bound| &bound.context)
    }

    /// Runs `read` with a plan of the current schema, and again if that changes meanwhile.
    #[inline]
    fn with_plan<T>(
        &self,
        mut read: impl FnMut(&VersionedPlan, &SeriesTables) -> Result<T>,
    ) -> Result<T> {
        let Prepared { db, names, totals, plan, .. } = &*self.0.prepared;
        db.engine().with_tables(|tables| {
            let current = plan.load();
            if current.schema_version == tables.version {
                return read(&current, tables);
            }
            let remade = VersionedPlan::new(db, names, *totals, tables)?;
            plan.store(remade.clone());
            read(&remade, tables)
        })
    }
}

impl fmt::Debug for Features {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Features").field(&self.names()).finish()
    }
}
