//! A short, fixed workload for the tests that inject faults, and a way to read all of it back.
//!
//! Its [`STEPS`] steps use every tier and every log entry of plain signals, and make checkpoints expire, fold
//! and revise rows. [`observe`] turns all that a user could read into one string. So a test needs no
//! model: after a fault, it compares that string with the one from a run that had no fault.
//!
//! Every step can be taken again to no further effect, as a client would retry it after a crash.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use super::faulty::Faulty;
use super::model::{DAY, HOUR};
use crate::*;

/// Where the clock stands throughout.
pub const NOW: Timestamp = Timestamp::from_nanos(100 * DAY + 12 * HOUR);
const AN_HOUR_AGO: Timestamp = Timestamp::from_nanos(NOW.as_nanos() - HOUR);

pub const STEPS: usize = 12;

/// What the tests that inject faults need to know of a workload.
pub struct Workload {
    pub name: &'static str,
    /// Its schema has a signal `view`.
    pub builder: fn() -> DbBuilder,
    /// The last one closes the database.
    pub steps: usize,
    pub step: fn(&Db, usize) -> Result<(), Error>,
    pub try_observe: fn(&Db) -> Result<String, Error>,
    /// The steps that are durable when they return, whatever the durability.
    pub synced_steps: &'static [usize],
    /// The steps that may show although they have failed and stopped writes.
    pub steps_that_show_early: &'static [usize],
    /// The steps that take a checkpoint.
    pub maintenance_steps: &'static [usize],
}

/// The workload of this file. The inputs in `fuzz/inputs` are edits to what it stores, so new kinds
/// of write go in [`KEYED`](super::keyed::workload::KEYED) or another.
pub const PLAIN: Workload = Workload {
    name: "plain",
    builder,
    steps: STEPS,
    step,
    try_observe,
    synced_steps: &[1, 3, 5, 7, 8, 10, 11],
    // A view is created or dropped in memory before the checkpoint that stores that.
    steps_that_show_early: &[1, 3, 10],
    maintenance_steps: &[1, 3, 7, 8, 10],
};

impl Workload {
    pub fn observe(&self, db: &Db) -> String {
        (self.try_observe)(db).unwrap()
    }

    /// What can be read before each step, and after the last, if there is no fault.
    pub fn states(&self) -> Vec<String> {
        let (_, db) = open((self.builder)());
        let mut states = vec![self.observe(&db)];
        for n in 0..self.steps - 1 {
            (self.step)(&db, n).unwrap();
            states.push(self.observe(&db));
        }
        // Closing changes no answer.
        states.push(self.observe(&db));
        states
    }
}

/// The entities that have events: a number and a text.
const ENTITIES: [&str; 2] = ["1", "two"];

/// One signal, `view`. Daily rows are kept for only 40 days, so that they expire too.
pub fn builder() -> DbBuilder {
    let retention = Retention::default().keep(Tier::Daily, Keep::Days(40));
    let schema =
        Schema::builder().signal(Signal::new("view")).retention(retention).build().unwrap();
    Db::builder().schema(schema).clock(ManualClock::new(NOW))
}

/// Opens a database on a new simulated disk.
pub fn open(builder: DbBuilder) -> (Arc<Faulty>, Db) {
    let disk = Arc::new(Faulty::default());
    let db = builder.open_in(disk.folder()).unwrap();
    (disk, db)
}

/// All the `view` events that an entity has had.
pub fn views(db: &Db, entity: u64) -> u64 {
    db.read_windowed_count(entity, "view", Window::AllTime).unwrap()
}

/// Takes step `n` of the workload.
pub fn step(db: &Db, n: usize) -> Result<(), Error> {
    let sql = |text| db.sql(text).run().map(drop);
    match n {
        0 => write(db, n, &[45, 44, 42, 41]),
        1 => sql("CREATE MATERIALIZED VIEW IF NOT EXISTS sizes AS \
             SELECT even, min(size), variance(size), sum(updates) FROM records GROUP BY 1"),
        // This brings the newest event up to the clock, which expires what step 0 wrote.
        2 => write(db, n, &[0, 1, 20, 41, 60]),
        3 => sql("CREATE MATERIALIZED VIEW IF NOT EXISTS seen AS \
             SELECT entity, count(*) FROM events GROUP BY 1"),
        4 | 6 | 9 => write(db, n, &[0, 0, 1, 20, 70]),
        5 => db.erase("two").map(drop),
        7 => db.checkpoint(),
        8 => {
            let view = Signal::new("view")
                .half_lives([Duration::from_secs(600)])
                .windows([Window::ThirtyDays]);
            db.extend_schema(&Schema::builder().signal(view).build()?)
        }
        10 => sql("DROP MATERIALIZED VIEW IF EXISTS seen"),
        _ => db.close(),
    }
}

/// Commits step `n`'s batch: an event of each entity on each of the days, a cursor, puts and a delete.
/// Steps 2 and 6 give their events as columns.
fn write(db: &Db, n: usize, days_ago: &[i64]) -> Result<(), Error> {
    let mut events = Vec::new();
    for days in days_ago {
        let time = Timestamp::from_nanos(NOW.as_nanos() - days * DAY);
        for entity in ENTITIES {
            events.push(Event::new("view", entity).at(time).id(format!("{n}.{}", events.len())));
        }
    }
    let mut batch = Batch::new();
    batch.set_cursor("step", n as u64);

    // The records of `a` and `b` take turns to exist.
    let turn = n / 2 % 2;
    for (entity, size) in [("1", n), ("two", 7), (["a", "b"][turn], n * n)] {
        batch.put(Record::new(entity).field("size", size as i64).field("even", size % 4 == 0));
    }
    batch.delete_record("item", ["b", "a"][turn]);

    if matches!(n, 2 | 6) {
        db.commit_columns(&to_columns(&events), batch)?;
    } else {
        for event in events {
            batch.push(event);
        }
        db.commit(batch)?;
    }
    Ok(())
}

fn to_columns(events: &[Event]) -> EventColumns<'_> {
    let rows = events.len();
    let entities = Cells::from_fn(rows, |row| Some(ENTITIES[row % ENTITIES.len()]));
    EventColumns::of_texts(Cells::same("view"), entities)
        .times(Cells::from_fn(rows, |row| events[row].given_time()))
        .ids(Cells::from_fn(rows, |row| events[row].given_id()))
}

/// Everything that can be read, from every tier.
pub fn observe(db: &Db) -> String {
    try_observe(db).unwrap()
}

/// Like [`observe`], for a database whose reads may fail.
pub fn try_observe(db: &Db) -> Result<String, Error> {
    let mut seen =
        format!("{:?} {:?} {:?}", db.schema(), db.cursor("step"), db.top("view.count.all", 5));
    seen += &observe_features(db)?;
    seen += &observe_histories(db)?;
    seen += &observe_join(db)?;
    seen += &observe_tables(db)?;
    Ok(seen)
}

/// Floats are rounded, since the order in which they are added can move their last digits.
fn observe_features(db: &Db) -> Result<String, Error> {
    let names =
        ["view.count.all", "view.count.7d", "view.count.30d", "view.decay.7d", "view.decay.10m"];
    let past = db.as_of(AN_HOUR_AGO);
    let mut seen = String::new();
    for features in [db.features(names), past.features(&names[..2]), past.features(&names[3..])] {
        let features = features?;
        let mut values = vec![0.0; ENTITIES.len() * features.names().len()];
        features.read(&ENTITIES.map(EntityId::from), &mut values)?;
        seen += &format!("{values:.9?}");
    }
    Ok(seen)
}

fn observe_histories(db: &Db) -> Result<String, Error> {
    let mut seen = String::new();
    for entity in ENTITIES {
        let events = db.events(entity, "view", ..)?;
        let mut ids: Vec<_> = events.into_iter().map(|event| event.id).collect();
        ids.sort();
        let hours = db.history(entity, "view", Period::Hour, ..)?;
        let days = db.history(entity, "view", Period::Day, ..)?;
        seen += &format!("{hours:?} {days:?} {ids:?}");
    }
    Ok(seen)
}

fn observe_join(db: &Db) -> Result<String, Error> {
    let mut join = db.features(["view.count.7d", "view.decay.7d"])?.join()?;
    join.push("two", AN_HOUR_AGO)?;
    join.push("two", NOW)?;
    let rows: Vec<_> = join.run()?.collect();
    Ok(format!("{rows:.9?}"))
}

/// The rows of every table and view, sorted, since a scan gives them in no fixed order.
pub(super) fn observe_tables(db: &Db) -> Result<String, Error> {
    let mut tables = Vec::from(["records", "events", "hourly", "daily"].map(String::from));
    for view in db.views()? {
        tables.push(view.name);
    }
    let mut seen = String::new();
    for table in tables {
        let mut rows = BTreeSet::new();
        for row in db.aggregate(&table).run()? {
            rows.insert(format!("{:?}", row?.values()));
        }
        seen += &format!("{table} {rows:?}");
    }
    Ok(seen)
}

/// Takes a checkpoint and compares the tiers, as `verify` does. Returns each disagreement.
pub fn audit(db: &Db) -> Result<Vec<Error>, Error> {
    db.checkpoint()?;
    Ok(db.engine().cold()?.maintenance().audit()?.faults)
}
