//! Training sets: features as they stood just before each of many times.

use std::fmt;

use super::features::Features;
use crate::features::{FeaturePlan, JoinRows, JoinedRows, Purpose};
use crate::model::{Context, EntityId, Error, Result, Timestamp};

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
    rows: Option<JoinedRows>,
}

impl Features {
    /// Starts a point-in-time join with these features. Each row has its own time, so that of
    /// [`Db::as_of`](crate::Db::as_of) plays no part.
    pub fn join(&self) -> Result<Join> {
        let engine = self.db().engine();
        let cold = engine.cold()?;
        let layouts = cold.layouts();
        let plan =
            FeaturePlan::new(self.names(), engine.vocabulary(layouts.catalog()), Purpose::Join)?;
        let rows = JoinRows::new(plan, &layouts, &cold.log_totals(), engine.sort_room());
        Ok(Join { features: self.clone(), rows })
    }
}

impl Join {
    /// Adds a row. One that needs what retention has dropped is refused with
    /// [`Error::Expired`] and left out, and the join can go on.
    pub fn push(&mut self, entity: impl Into<EntityId>, time: Timestamp) -> Result<()> {
        let cold = self.features.db().engine().cold()?;
        self.rows.push(
            cold,
            entity.into(),
            time,
            self.features.context().unwrap_or(&Context::new()),
        )
    }

    /// Adds a row that has a context of its own. It sees the versions of records that are strictly
    /// before its time, among those that have been put by now.
    ///
    /// If the features are of several kinds, the context must name the entity of each but `item`,
    /// as `user` or `user_id` does. A row whose context lacks a name is refused and left out.
    pub fn push_with_context(
        &mut self,
        entity: impl Into<EntityId>,
        time: Timestamp,
        context: &Context,
    ) -> Result<()> {
        self.rows.push(self.features.db().engine().cold()?, entity.into(), time, context)
    }

    /// Every field of a context that the features may read, in order. Some are alternatives.
    pub fn context_fields(&self) -> Vec<String> {
        self.rows.plan().context_fields()
    }

    /// The kind of the entity that each row gives. It is `None` if the features read only the context.
    pub fn entity_kind(&self) -> Option<&str> {
        self.rows.plan().candidate_kind()
    }

    /// Works out every row, from the database as it is now. Writes go on meanwhile.
    pub fn run(self) -> Result<Joined> {
        self.run_with_progress(|_| ())
    }

    /// Like [`Join::run`], and now and then says how many rows are done.
    pub fn run_with_progress(self, mut progress: impl FnMut(u64)) -> Result<Joined> {
        self.run_while(|done| {
            progress(done);
            true
        })
    }

    /// Like [`Join::run_with_progress`], and fails with [`Error::Stopped`] once `goes_on` is false.
    pub fn run_while(self, mut goes_on: impl FnMut(u64) -> bool) -> Result<Joined> {
        let engine = self.features.db().engine();
        let snapshot = engine.cold()?.snapshot()?;
        let vocabulary = engine.vocabulary(snapshot.layouts().catalog());
        let plan = FeaturePlan::new(self.features.names(), vocabulary, Purpose::Join)?;
        let rows = self.rows.join(&plan, &snapshot, &mut |done| {
            if goes_on(done) { engine.check_open() } else { Err(Error::Stopped) }
        })?;
        Ok(Joined { rows: Some(rows) })
    }
}

/// An error ends the rows.
impl Iterator for Joined {
    type Item = Result<Vec<f64>>;

    fn next(&mut self) -> Option<Self::Item> {
        let row = self.rows.as_mut()?.next_row();
        if row.is_err() {
            self.rows = None;
        }
        row.transpose()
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
