//! Prepared features.

use std::fmt;
use std::sync::Arc;

use arc_swap::ArcSwap;

use super::db::Db;
use crate::features::{Feature, FeaturePlan, When, keep_best};
use crate::model::{EntityId, Error, Result, limits};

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
pub struct Features(Arc<Prepared>);

struct Prepared {
    db: Db,
    when: Option<When>,
    names: Vec<String>,
    features: Vec<Feature>,
    /// Made again after a change of schema.
    plan: ArcSwap<FeaturePlan>,
}

impl Features {
    pub(crate) fn new(db: Db, when: Option<When>, names: Vec<String>) -> Result<Self> {
        let features: Vec<Feature> =
            names.iter().map(|name| name.parse()).collect::<Result<_>>()?;
        let plan = db.core().tiers.with_tables(|tables| FeaturePlan::new(&features, tables))?;
        Ok(Self(Arc::new(Prepared {
            db,
            when,
            names,
            features,
            plan: ArcSwap::from_pointee(plan),
        })))
    }

    /// The features as they were spelled, which is the order of the columns.
    pub fn names(&self) -> &[String] {
        &self.0.names
    }

    /// Fills `out` with a row for each candidate and a column for each feature. It must be just
    /// that long.
    ///
    /// For series that are in memory or do not exist, windows up to 7d and whatever the schema
    /// declares up to 1024d, this neither allocates nor waits for any write, sync or checkpoint.
    pub fn read(&self, candidates: &[EntityId], out: &mut [f64]) -> Result<()> {
        let tiers = &self.0.db.core().tiers;
        let when = tiers.when(self.0.when)?;
        self.with_plan(|plan| plan.read(tiers, when, candidates, out))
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
        let (names, given) = (self.names(), weights.len());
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
        let total = |row: &[f64]| {
            let terms = row.iter().zip(weights).filter(|(value, _)| !value.is_nan());
            terms.fold(0.0, |total, (value, weight)| total + value * weight)
        };
        let mut best =
            Vec::from_iter(candidates.into_iter().zip(values.chunks_exact(given).map(total)));
        keep_best(&mut best, k);
        Ok(best)
    }

    /// The features whose values rest partly on rollups, because their half-life was not declared
    /// before raw events expired. Every other value is exact.
    pub fn approximate(&self) -> Result<Vec<&str>> {
        let columns = self.with_plan(|plan| Ok(plan.approximate(&self.0.db.core().tiers)))?;
        Ok(columns.into_iter().map(|column| &*self.0.names[column]).collect())
    }

    pub(crate) fn db(&self) -> &Db {
        &self.0.db
    }

    pub(crate) fn parsed(&self) -> &[Feature] {
        &self.0.features
    }

    #[inline]
    pub(crate) fn with_plan<T>(
        &self,
        mut read: impl FnMut(&FeaturePlan) -> Result<T>,
    ) -> Result<T> {
        let Prepared { db, features, plan, .. } = &*self.0;
        let tiers = &db.core().tiers;
        loop {
            let current = plan.load();
            if tiers.ledger.is_current(current.version) {
                let outcome = read(&current);
                if tiers.ledger.is_current(current.version) {
                    return outcome;
                }
            }
            plan.store(Arc::new(tiers.with_tables(|tables| FeaturePlan::new(features, tables))?));
        }
    }
}

impl fmt::Debug for Features {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Features").field(&self.0.names).finish()
    }
}
