//! Training sets: features as they stood just before each of many times.

use std::fmt;

use super::features::Features;
use crate::features::{FeaturePlan, JoinRows};
use crate::model::{EntityId, Result, Timestamp};
use crate::sort::{Entries, Entry, Merge};

/// A point-in-time join. Give it rows of entity and time, in any order, and it gives each row's
/// features from the events strictly before that time, so that a label never sees itself. They
/// are the numbers that a live read would have given then.
///
/// It reads each series once however many rows it has. Rows past
/// [`DbBuilder::query_memory`](crate::DbBuilder::query_memory) go to temporary files.
///
/// ```
/// # use tidal::{Db, Event, Schema, Signal, Timestamp};
/// # let db = Db::builder().schema(Schema::builder().signal(Signal::new("view")).build()?).in_memory()?;
/// let at = |minute: i64| Timestamp::from_nanos(minute * 60_000_000_000);
/// db.write_batch([0, 5].map(|minute| Event::new("view", 42).at(at(minute))))?;
///
/// let mut join = db.features(["view.count.1h"])?.join()?;
/// join.push(42, at(6))?;
/// join.push(42, at(5))?;
/// assert_eq!(join.run()?.collect::<Result<Vec<_>, _>>()?, [[2.0], [1.0]]);
/// # Ok::<(), tidal::Error>(())
/// ```
#[must_use]
pub struct Join {
    features: Features,
    rows: JoinRows,
}

/// The result of a [`Join`]: for each row, in the order given, a value for each feature. Missing
/// is NaN. It needs nothing more of the database.
pub struct Joined {
    /// `None` after an error.
    rows: Option<Merge>,
    entry: Entry,
}

impl Features {
    /// Starts a point-in-time join with these features. Each row has its own time, so that of
    /// [`Db::as_of`](crate::Db::as_of) plays no part.
    pub fn join(&self) -> Result<Join> {
        let engine = self.db().engine();
        let cold = engine.cold()?;
        let layouts = cold.layouts();
        let plan = FeaturePlan::new(self.parsed(), layouts.catalog())?;
        let rows = JoinRows::new(&plan, &layouts, &cold.log_totals(), engine.sort_room());
        Ok(Join { features: self.clone(), rows })
    }
}

impl Join {
    /// Adds a row. One that needs what retention has dropped is refused with
    /// [`Error::Expired`](crate::Error::Expired) and left out, and the join can go on.
    pub fn push(&mut self, entity: impl Into<EntityId>, time: Timestamp) -> Result<()> {
        self.rows.push(entity.into(), time)
    }

    /// Works out every row, from the database as it is now. Writes go on meanwhile.
    pub fn run(self) -> Result<Joined> {
        self.run_with_progress(|_| ())
    }

    /// Like [`Join::run`], and now and then says how many rows are done.
    pub fn run_with_progress(self, mut progress: impl FnMut(u64)) -> Result<Joined> {
        let engine = self.features.db().engine();
        let snapshot = engine.cold()?.snapshot()?;
        let plan = FeaturePlan::new(self.features.parsed(), snapshot.layouts().catalog())?;
        let rows = self.rows.join(&plan, &snapshot, engine.sort_room(), &mut |done| {
            progress(done);
            engine.check_open()
        })?;
        Ok(Joined { rows: Some(rows), entry: Entry::default() })
    }
}

/// An error ends the rows.
impl Iterator for Joined {
    type Item = Result<Vec<f64>>;

    fn next(&mut self) -> Option<Self::Item> {
        match self.rows.as_mut()?.advance(&mut self.entry) {
            Ok(true) => {
                let (values, _) = self.entry.value.as_chunks();
                Some(Ok(values.iter().copied().map(f64::from_le_bytes).collect()))
            }
            Ok(false) => None,
            Err(error) => {
                self.rows = None;
                Some(Err(error))
            }
        }
    }
}

impl fmt::Debug for Join {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Join")
            .field("features", &self.features)
            .field("rows", &self.rows.len())
            .finish()
    }
}

impl fmt::Debug for Joined {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Joined").finish_non_exhaustive()
    }
}
