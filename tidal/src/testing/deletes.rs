//! A third [workload](super::workload) for the tests that inject faults. Its deletes meet fresh, folded
//! and expired events, ids, derived signals of both sorts, and views that must be recounted.

use super::model::{DAY, HOUR};
use super::workload::{self, NOW, Workload};
use crate::*;

pub const DELETES: Workload = Workload {
    name: "deletes",
    builder,
    steps: 8,
    step,
    try_observe,
    synced_steps: &[1, 3, 5, 7],
    // A delete tidies up after its commit, and that can fail.
    steps_that_show_early: &[1, 3, 5],
    maintenance_steps: &[3],
};

const FILMS: [&str; 2] = ["1", "two"];

fn builder() -> DbBuilder {
    let schema = Schema::builder()
        .signal(Signal::new("view"))
        .signal(Signal::new("taste").derived_from(["view"]).by(["user", "item.genre"]))
        .signal(Signal::new("visit").derived_from(["view"]).by(["user"]))
        .retention(Retention::default().keep(Tier::Daily, Keep::Days(40)));
    Db::builder().schema(schema.build().unwrap()).clock(ManualClock::new(NOW))
}

fn step(db: &Db, n: usize) -> Result<(), Error> {
    let sql = |text| db.sql(text).run().map(drop);
    match n {
        0 => write(db, "drama", &[50, 20, 1]),
        1 => sql("CREATE MATERIALIZED VIEW IF NOT EXISTS peaks AS \
             SELECT entity, count(*), max(weight) FROM events GROUP BY 1"),
        2 => write(db, "comedy", &[0]),
        3 => sql("DELETE FROM events WHERE user = 'ann'"),
        // Only the events that were deleted are new again.
        4 => write(db, "war", &[0]),
        5 => sql("DELETE FROM events WHERE entity = 'two' OR user = '7'"),
        6 => write(db, "war", &[1]),
        _ => db.close(),
    }
}

/// Gives the film `1` a genre, and then each film a view by each user on each of the days.
fn write(db: &Db, genre: &str, days_ago: &[i64]) -> Result<(), Error> {
    let mut batch = Batch::from(Record::new("1").field("genre", genre).at(Timestamp::MIN));
    for days in days_ago {
        for (user, weight) in [("ann", 3.0), ("7", 1.0)] {
            let time = Timestamp::from_nanos(NOW.as_nanos() - days * DAY - weight as i64 * HOUR);
            for film in FILMS {
                let view = Event::new("view", film).at(time).weight(weight);
                batch.push(view.id(format!("{days}.{user}")).field("user", user));
            }
        }
    }
    db.commit(batch).map(drop)
}

/// Floats are rounded, since the order in which they are added can move their last digits.
fn try_observe(db: &Db) -> Result<String, Error> {
    let mut seen = workload::observe_tables(db)?;
    for stats in db.stats()?.signals {
        seen += &format!("{} {:?} {:?}", stats.events, stats.newest, stats.left_out);
    }
    let past = db.as_of(Timestamp::from_nanos(NOW.as_nanos() - 2 * HOUR));
    for feature in ["view.decay.7d", "view.per.view.24h", "taste.decay.7d", "visit.sum.7d"] {
        seen += &format!("{:.9?} {:.9?}", db.top(feature, 9)?, past.top(feature, 9)?);
    }
    Ok(seen)
}

/// Otherwise the faults would fall on steps that do nothing.
#[test]
fn each_step_of_the_workload_of_deletes_changes_an_answer() {
    let states = DELETES.states();
    assert!(states[..DELETES.steps].windows(2).all(|pair| pair[0] != pair[1]));
}
