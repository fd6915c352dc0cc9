//! A second [workload](crate::testing::workload) for the tests that inject faults. It has derived
//! events, versions of records, a backfill, the erasure of a user, a rebuild and a sweep.

use std::time::Duration;

use crate::testing::model::{DAY, HOUR};
use crate::testing::workload::{NOW, Workload};
use crate::*;

pub const KEYED: Workload = Workload {
    name: "keyed",
    builder,
    steps: 9,
    step,
    try_observe,
    synced_steps: &[1, 3, 5, 6, 7, 8],
    steps_that_show_early: &[],
    maintenance_steps: &[1, 7],
};

const FILMS: [&str; 2] = ["1", "two"];
const USERS: [&str; 2] = ["ann", "7"];

fn days_ago(days: i64) -> Timestamp {
    Timestamp::from_nanos(NOW.as_nanos() - days * DAY)
}

fn builder() -> DbBuilder {
    let taste = Signal::new("taste").derived_from(["view"]).by(["user", "unnest(item.genres)"]);
    let visit = Signal::new("visit").derived_from(["view"]).by(["session", "user"]);
    let schema = Schema::builder()
        .signal(Signal::new("view").expire(Duration::from_secs(10 * 86_400)))
        .signal(taste.weight("item.price"))
        .signal(visit.expire(Duration::from_secs(2 * 86_400)))
        .retention(Retention::default().keep(Tier::Daily, Keep::Days(40)));
    Db::builder().schema(schema.build().unwrap()).clock(ManualClock::new(NOW))
}

fn film(entity: &str, genres: &str, price: i64) -> Record {
    Record::new(entity).field("genres", genres).field("price", price)
}

fn step(db: &Db, n: usize) -> Result<(), Error> {
    match n {
        // The sweep drops all that the film `gone` has, and the first of these versions.
        0 => {
            let mut batch = Batch::from(Event::new("view", "gone").at(days_ago(70)).id("0"));
            batch.put(film("1", "drama", 2).at(days_ago(80)));
            batch.put(film("1", r#"["drama", "war"]"#, 3).at(days_ago(30)));
            write(db, n, batch, &[70])
        }
        1 => db.checkpoint(),
        2 => write(db, n, film("1", "comedy", 5).into(), &[5, 0]),
        3 => {
            let seen = Signal::new("seen").derived_from(["view"]).by(["entity", "user"]);
            db.extend_schema(&Schema::builder().signal(seen).build()?)
        }
        // Only the rebuild counts the earlier views of `two` by its genre.
        4 => write(db, n, film("two", "war", 7).at(days_ago(6)).into(), &[1]),
        5 => db.erase_of_kind("user", "ann").map(drop),
        6 => db.rebuild_signal("taste"),
        7 => db.compact(),
        _ => db.close(),
    }
}

/// Commits a batch with a view of each film by each user on each of the days.
fn write(db: &Db, n: usize, mut batch: Batch, days: &[i64]) -> Result<(), Error> {
    for &days in days {
        for user in USERS {
            for film in FILMS {
                let view = Event::new("view", film).at(days_ago(days)).id(format!("{days}.{user}"));
                batch.push(view.field("user", user).field("session", format!("s{days}")));
            }
        }
    }
    batch.set_cursor("step", n as u64);
    db.commit(batch).map(drop)
}

/// Floats are rounded, since the order in which they are added can move their last digits.
fn try_observe(db: &Db) -> Result<String, Error> {
    let schema = db.schema()?;
    let mut seen = format!("{schema:?} {:?}", db.cursor("step")?);
    for stats in db.stats()?.signals {
        seen += &format!("{} {:?}", stats.events, stats.left_out);
    }
    let past = db.as_of(Timestamp::from_nanos(NOW.as_nanos() - 4 * DAY - HOUR));
    for signal in schema.signals() {
        let feature = format!("{}.decay.1h", signal.name());
        seen += &format!("{:.9?} {:.9?}", db.top(&feature, 20)?, past.top(&feature, 20)?);
    }

    let names = ["taste.sum.all", "visit.age", "item.price"];
    let mut join = db.features(names)?.join()?;
    for user in USERS {
        let context = Context::new().field("user", user).field("session", "s5");
        for features in [db.features(names)?, past.features(names)?] {
            let mut values = [0.0; 6];
            features.with_context(&context)?.read(&FILMS.map(EntityId::from), &mut values)?;
            seen += &format!("{values:.9?}");
        }
        seen += &format!("{:?}", db.history_with_context(&context, 1, "visit", Period::Day, ..)?);
        join.push_with_context(1, NOW, &context)?;
    }
    let rows: Vec<_> = join.run()?.collect::<Result<_, _>>()?;
    Ok(format!("{seen} {rows:.9?}"))
}

/// Otherwise the faults would fall on steps that do nothing.
#[test]
fn each_step_of_the_keyed_workload_does_its_work() {
    let (_, db) = crate::testing::workload::open(builder());
    let keys = |feature| {
        let top = db.top(feature, 20).unwrap();
        let mut keys =
            Vec::from_iter(top.iter().map(|key| format!("{} {}", key.entity, key.value)));
        keys.sort();
        keys.join(", ")
    };
    for n in 0..=4 {
        step(&db, n).unwrap();
    }
    assert_eq!(keys("seen.count.all"), "1|7 3, 1|ann 3, two|7 3, two|ann 3");
    step(&db, 5).unwrap();
    assert_eq!(keys("seen.count.all"), "1|7 3, two|7 3");
    assert_eq!(keys("taste.count.all"), "7|comedy 1, 7|drama 3, 7|war 3");
    step(&db, 6).unwrap();
    assert_eq!(keys("taste.count.all"), "7|comedy 1, 7|drama 2, 7|war 5");
    step(&db, 7).unwrap();
    let stored = Vec::from_iter(db.stats().unwrap().signals.iter().map(|each| each.stored_series));
    assert_eq!(stored[..2], [2, 2], "the film `gone` and the old sessions are swept");
}
