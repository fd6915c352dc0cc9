//! Training sets: features as they stood just before each of many times.

use std::fmt;

use super::features::Features;
use crate::cold::Selection;
use crate::features::{FeaturePlan, Probes};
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
    probes: Probes,
}

/// The result of a [`Join`]: for each row, in the order given, a value for each feature. Missing
/// is NaN. It needs nothing more of the database.
pub struct Joined {
    rows: Option<Merge>,
    entry: Entry,
}

impl Features {
    /// Starts a point-in-time join with these features. Each row has its own time, so that of
    /// [`Db::as_of`](crate::Db::as_of) plays no part.
    pub fn join(&self) -> Result<Join> {
        let core = self.db().core();
        let (budget, folder) = (core.options.query_bytes, core.spill_folder.as_deref());
        let probes = self.with_plan(|plan| Ok(Probes::new(plan, &core.tiers, budget, folder)))?;
        Ok(Join { features: self.clone(), probes })
    }
}

impl Join {
    /// Adds a row. One that needs what retention has dropped is refused with
    /// [`Error::Expired`](crate::Error::Expired) and left out, and the join can go on.
    pub fn push(&mut self, entity: impl Into<EntityId>, time: Timestamp) -> Result<()> {
        self.probes.push(entity.into(), time)
    }

    /// Works out every row, from the database as it is now. Writes go on meanwhile.
    pub fn run(self) -> Result<Joined> {
        self.run_with_progress(|_| ())
    }

    /// Like [`Join::run`], and now and then says how many rows are done.
    pub fn run_with_progress(self, mut progress: impl FnMut(u64)) -> Result<Joined> {
        let core = self.features.db().core();
        let tiers = &core.tiers;
        tiers.check_open()?;
        let snapshot = tiers.cold.snapshot(&tiers.ledger, Selection::all_events())?;
        let plan = FeaturePlan::new(self.features.parsed(), &snapshot.tables)?;
        let room = (core.options.query_bytes, core.spill_folder.as_deref());
        let rows = self.probes.join(&plan, &snapshot, room, &mut |done| {
            progress(done);
            tiers.check_open()
        })?;
        Ok(Joined { rows: Some(rows), entry: Entry::default() })
    }
}

/// An error ends the rows.
impl Iterator for Joined {
    type Item = Result<Vec<f64>>;

    fn next(&mut self) -> Option<Self::Item> {
        let has_next =
            self.rows.as_mut()?.advance(&mut self.entry).inspect_err(|_| self.rows = None);
        let values = || {
            self.entry.value.as_chunks().0.iter().map(|bytes| f64::from_le_bytes(*bytes)).collect()
        };
        has_next.map(|has_next| has_next.then(values)).transpose()
    }
}

impl fmt::Debug for Join {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Join")
            .field("features", &self.features)
            .field("rows", &self.probes.len())
            .finish()
    }
}

impl fmt::Debug for Joined {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Joined").finish_non_exhaustive()
    }
}
