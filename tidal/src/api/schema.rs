//! The calls that read and change the schema.

use std::time::Duration;

use super::db::Db;
use crate::cold::RetentionBounds;
use crate::model::{HalfLife, Result, Retention, limits};
use crate::schema::{Schema, Signal};

/// Each change is atomic, and durable when it returns. Reads go on meanwhile, and so do writes until
/// the log is full.
impl Db {
    /// The schema as it is now.
    pub fn schema(&self) -> Result<Schema> {
        self.engine().with_tables(|tables| Ok(tables.catalog.schema()))
    }

    /// Adds the signals, half-lives and windows that are new, and lengthens retention. It removes
    /// and shortens nothing.
    ///
    /// A new half-life, or a new longest window, is filled in for every series from what is
    /// stored, which takes time in proportion to the signal's history. A new derived signal is filled
    /// from the raw events that are kept, and erasures wait for that.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # use tidal::{Db, Schema, Signal};
    /// # let db = Db::builder().schema(Schema::builder().signal(Signal::new("view")).build()?).in_memory()?;
    /// let view = Signal::new("view").half_lives([Duration::from_secs(600)]);
    /// db.extend_schema(&Schema::builder().signal(view).build()?)?;
    /// assert_eq!(db.schema()?.signals()[0].declared_half_lives().len(), 4);
    /// # Ok::<(), tidal::Error>(())
    /// ```
    pub fn extend_schema(&self, schema: &Schema) -> Result<()> {
        self.engine().change_schema(|catalog| catalog.extend(schema))
    }

    /// Removes a signal, with its series, raw events and rollups. The texts of its entities stay, as
    /// does its share in views. To be rid of those, erase the entities first. The merges after the
    /// next checkpoint rewrite the store without its bytes. A signal that another is derived from is
    /// refused.
    pub fn drop_signal(&self, signal: &str) -> Result<()> {
        self.engine().drain_queue()?;
        self.engine().change_schema(|catalog| catalog.drop_signal(signal))
    }

    /// Fills a derived signal again from the raw events that are kept, and every version of the records.
    /// Until then an event keeps the keys and the weight that it got when it was written. Reads see
    /// the old signal until the new one is whole.
    ///
    /// What the signal had from events before the raw cutoff is lost. It has some if its
    /// [`SignalStats::oldest`](crate::SignalStats::oldest) is earlier than that.
    pub fn rebuild_signal(&self, signal: &str) -> Result<()> {
        self.engine().drain_queue()?;
        self.engine().change_schema(|catalog| catalog.renew(signal))
    }

    /// Stops keeping a score. It can still be read, as an undeclared half-life.
    pub fn drop_half_life(&self, signal: &str, half_life: Duration) -> Result<()> {
        let half_life = HalfLife::new(half_life)?;
        self.engine().change_schema(|catalog| catalog.drop_half_life(signal, half_life))
    }

    /// Sets how long each tier is kept. What a shorter retention leaves out is gone at once and
    /// for good. The call ends with a checkpoint, whose merges give its space back.
    pub fn set_retention(&self, retention: Retention) -> Result<()> {
        retention.check()?;
        let shortens = self.schema()?.retention().longest(retention) != retention;
        self.engine().change_schema(|catalog| {
            catalog.retention = retention;
            Ok(())
        })?;
        if shortens { self.checkpoint() } else { Ok(()) }
    }

    /// Extends the schema on open. A half-life that can no longer be added is left undeclared, so
    /// that a deploy which is rolled back still starts.
    pub(super) fn adopt_schema(&self, mut schema: Schema) -> Result<()> {
        let cold = self.engine().cold()?;
        let layouts = cold.layouts();
        for wanted in &mut schema.signals {
            let Ok(position) = layouts.catalog().position(&wanted.name) else { continue };
            if let (None, Some(idle)) =
                (wanted.expire, layouts.catalog().signals()[position].signal.expire)
            {
                *wanted = wanted.clone().expire(idle);
            }
            let layout = layouts.at(position);
            let bounds = RetentionBounds::of(&cold.log_totals(), layout.signal);
            let half_lives = with_addable(layout.half_lives.clone(), wanted, bounds);
            wanted.half_lives = half_lives.into_iter().map(HalfLife::length).collect();
        }
        self.extend_schema(&schema)
    }
}

/// A signal's half-lives, with those of `wanted` that can still be added.
fn with_addable(
    mut kept: Vec<HalfLife>,
    wanted: &Signal,
    bounds: RetentionBounds,
) -> Vec<HalfLife> {
    for half_life in wanted.declared_half_lives() {
        if kept.contains(&half_life) {
            continue;
        }
        let why = match bounds.require_addable(&wanted.name, half_life) {
            Ok(()) if kept.len() < limits::HALF_LIVES => {
                kept.push(half_life);
                continue;
            }
            Ok(()) => "it has eight".to_owned(),
            Err(expired) => expired.to_string(),
        };
        tracing::warn!(signal = wanted.name, %half_life, why, "leaving a half-life undeclared");
    }
    kept
}
