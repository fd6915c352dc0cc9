//! A short, fixed workload that uses every record and tier, and a way to read all of it back.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use super::faulty::Faulty;
use super::model::{DAY, HOUR};
use crate::*;

pub const NOW: Timestamp = Timestamp::from_nanos(100 * DAY + 12 * HOUR);

pub fn builder() -> DbBuilder {
    let retention = Retention::default().keep(Tier::Daily, Keep::Days(40));
    let schema =
        Schema::builder().signal(Signal::new("view")).retention(retention).build().unwrap();
    Db::builder().schema(schema).clock(ManualClock::new(NOW))
}

pub fn open(builder: DbBuilder) -> (Arc<Faulty>, Db) {
    let disk = Arc::new(Faulty::default());
    let db = builder.open_in(disk.folder()).unwrap();
    (disk, db)
}

pub fn views(db: &Db, entity: u64) -> u64 {
    db.read_windowed_count(entity, "view", Window::AllTime).unwrap()
}

/// Step `n` of a workload that uses every record, and expires, folds and revises rows.
pub fn step(db: &Db, n: usize) -> Result<(), Error> {
    let write = |days_ago: &[i64]| {
        let at = |days: i64| Timestamp::from_nanos(NOW.as_nanos() - days * DAY);
        let events = days_ago
            .iter()
            .flat_map(|&days| ["1", "two"].map(|entity| Event::new("view", entity).at(at(days))));
        let mut batch: Batch =
            events.zip(0..).map(|(event, nth)| event.id(format!("{n}.{nth}"))).collect();
        batch.set_cursor("step", n as u64);
        for (entity, size) in [("1", n), ("two", 7), (["a", "b"][n / 2 % 2], n * n)] {
            batch.put(Record::new(entity).field("size", size as i64).field("even", size % 4 == 0));
        }
        batch.delete_record("item", ["b", "a"][n / 2 % 2]);
        db.commit(batch).map(drop)
    };
    let sql = |text| db.sql(text).run().map(drop);
    let ten_minutes =
        Signal::new("view").half_lives([Duration::from_secs(600)]).windows([Window::ThirtyDays]);
    match n {
        0 => write(&[45, 44, 42, 41]),
        2 => write(&[0, 1, 20, 41, 60]),
        4 | 6 | 9 => write(&[0, 0, 1, 20, 70]),
        1 => sql("CREATE MATERIALIZED VIEW IF NOT EXISTS sizes AS \
             SELECT even, min(size), variance(size), sum(updates) FROM records GROUP BY 1"),
        3 => sql("CREATE MATERIALIZED VIEW IF NOT EXISTS seen AS \
             SELECT entity, count(*) FROM events GROUP BY 1"),
        7 => db.checkpoint(),
        10 => sql("DROP MATERIALIZED VIEW IF EXISTS seen"),
        5 => db.erase("two").map(drop),
        8 => db.extend_schema(&Schema::builder().signal(ten_minutes).build()?),
        _ => db.close(),
    }
}

pub const STEPS: usize = 12;

/// Everything that can be read, from every tier.
pub fn observe(db: &Db) -> String {
    try_observe(db).unwrap()
}

pub fn try_observe(db: &Db) -> Result<String, Error> {
    let names =
        ["view.count.all", "view.count.7d", "view.count.30d", "view.decay.7d", "view.decay.10m"];
    let mut seen =
        format!("{:?} {:?} {:?}", db.schema(), db.cursor("step"), db.top("view.count.all", 5));
    let before = NOW.saturating_sub(Duration::from_secs(3600));
    for features in [
        db.features(names),
        db.as_of(before).features(&names[..2]),
        db.as_of(before).features(&names[3..]),
    ] {
        let features = features?;
        let mut values = vec![0.0; 2 * features.names().len()];
        features.read(&["1", "two"].map(EntityId::from), &mut values)?;
        seen += &format!("{values:.9?}");
    }
    for entity in ["1", "two"] {
        let history = |period| db.history(entity, "view", period, ..);
        let mut ids: Vec<_> =
            db.events(entity, "view", ..)?.into_iter().map(|event| event.id).collect();
        ids.sort();
        seen += &format!("{:?} {:?} {ids:?}", history(Period::Hour)?, history(Period::Day)?);
    }
    let mut join = db.features(["view.count.7d", "view.decay.7d"])?.join()?;
    [before, NOW].into_iter().try_for_each(|time| join.push("two", time))?;
    seen += &format!("{:.9?}", Vec::from_iter(join.run()?));
    let views = db.views()?.into_iter().map(|view| view.name);
    for table in ["records", "events", "hourly", "daily"].map(String::from).into_iter().chain(views)
    {
        let rows =
            db.aggregate(&table).run()?.map(|row| row.map(|row| format!("{:?}", row.values())));
        seen += &format!("{table} {:?}", rows.collect::<Result<BTreeSet<_>, _>>()?);
    }
    Ok(seen)
}

/// The steps that are durable when they return, whatever the durability.
pub const SYNCED_STEPS: [usize; 7] = [1, 3, 5, 7, 8, 10, 11];

/// Compares the tiers, as `verify` does.
pub fn audit(db: &Db) -> Result<Vec<Error>, Error> {
    db.checkpoint()?;
    Ok(db.engine().cold()?.maintenance().audit()?.faults)
}
