//! After any history, a view equals its query run as a scan, for as long as it says that it does.

use std::sync::Arc;

use fastrand::Rng;

use super::queries::{self, ENTITIES, Query, SIGNALS, START, Writer, assert_same, pick, values};
use crate::testing::faulty::Faulty;
use crate::testing::model::DAY;
use crate::*;

struct History {
    random: Rng,
    disk: Arc<Faulty>,
    clock: ManualClock,
    db: Db,
    /// Each after its name.
    views: Vec<(String, Query)>,
    /// Whether an event may have expired or been erased.
    has_lost_events: bool,
}

fn open(disk: &Arc<Faulty>, clock: &ManualClock) -> Db {
    let schema = queries::schema(Retention::default().keep(Tier::Raw, Keep::Days(9)));
    Db::builder().schema(schema).clock(clock.clone()).open_in(disk.folder()).unwrap()
}

/// Usual fields, and now and then one that is of another type or hard to add.
fn fields(random: &mut Rng) -> [Value; 4] {
    let mut fields = queries::fields(random);
    let odd = [
        "n/a".into(),
        2.into(),
        2.0.into(),
        1e10.into(),
        0.1.into(),
        true.into(),
        f64::NAN.into(),
        f64::INFINITY.into(),
    ];
    if random.u8(..8) == 0 {
        fields[random.usize(..4)] = Value::clone(&odd[random.usize(..odd.len())]);
    }
    fields
}

impl History {
    fn step(&mut self, number: usize) {
        let (db, random) = (&self.db, &mut self.random);
        match random.u8(..24) {
            0..10 => self.write(),
            10..14 => {
                let table = pick(random, &["events", "records", "records"]);
                let mut view = Writer { random, table, is_plain: false }.grouped();
                let sketches = [
                    "approx_count_distinct(price)",
                    "approx_quantile(qty, 1)",
                    "sum(price)",
                    "stddev(price)",
                ];
                view.aggregates.push(pick(random, &sketches).to_owned());
                // With many fields unseen, a name would be taken for a slip.
                if db
                    .sql(format!("CREATE MATERIALIZED VIEW v{number} AS {}", view.sql()))
                    .run()
                    .is_ok()
                {
                    self.views.push((format!("v{number}"), view));
                }
            }
            14 if !self.views.is_empty() => db.drop_view(&self.views.remove(0).0).unwrap(),
            15 => {
                let filter = Writer { random, table: "records", is_plain: false }.condition(1);
                let _ = db.sql(format!("DELETE FROM records WHERE {filter}")).run();
            }
            16 => {
                db.erase_of_kind(pick(random, &["item", "user"]), pick(random, &ENTITIES)).unwrap();
                self.has_lost_events = true;
            }
            17 if number > 20 => {
                let later = self.clock.now().as_nanos() + DAY;
                self.clock.set(Timestamp::from_nanos(later));
                db.write(queries::event("view", "1", later, 1.0, &fields(random))).unwrap();
                self.has_lost_events = true;
            }
            18 | 19 => db.checkpoint().unwrap(),
            20 | 21 => {
                db.close().unwrap();
                self.db = open(&self.disk, &self.clock);
            }
            _ => {
                drop(std::mem::replace(&mut self.db, Db::builder().in_memory().unwrap()));
                self.disk.cut_power();
                self.db = open(&self.disk, &self.clock);
            }
        }
    }

    fn write(&mut self) {
        let (mut batch, random) = (Batch::new(), &mut self.random);
        for _ in 0..random.usize(1..40) {
            let (signal, entity) = (pick(random, &SIGNALS), pick(random, &ENTITIES));
            let (kind, other) = (queries::kind_of(signal), random.u8(..60).to_string());
            match random.u8(..7) {
                0..2 => batch.push(queries::event(
                    signal,
                    entity,
                    queries::time(random),
                    0.1,
                    &fields(random),
                )),
                2 => batch.put(queries::record(kind, entity, &fields(random))),
                3..6 => batch.put(queries::record(kind, &other, &fields(random))),
                _ => batch.delete_record(kind, pick(random, &[entity, &other])),
            }
        }
        self.db.commit(batch).unwrap();
    }

    /// Returns the number of views that were compared, and of those that no longer could be.
    fn check(&mut self, context: &str) -> (u32, u32) {
        let (listed, mut counts) = (self.db.views().unwrap(), (0, 0));
        assert!(
            listed.iter().map(|view| &view.name).eq(self.views.iter().map(|(name, _)| name)),
            "{context}"
        );
        for ((name, view), info) in self.views.iter().zip(listed) {
            let derived =
                Writer { random: &mut self.random, table: view.table, is_plain: false }.from(view);
            for sql in [view.sql(), derived.sql(), info.sql] {
                let (chosen, scanned) = (
                    self.db.sql(&sql).run().unwrap(),
                    self.db.sql(&sql).force_scan().run().unwrap(),
                );
                let route = chosen.route().cloned();
                let context = || format!("{context}, by {route:?}: {sql}");
                assert!(
                    info.equals_scan || route != Some(Route::View(name.clone())),
                    "{}",
                    context()
                );
                assert!(
                    sql.ends_with("LIMIT 0") || chosen.skipped() == scanned.skipped(),
                    "{}",
                    context()
                );
                assert_same(&values(chosen), &values(scanned), context);
            }
            if info.equals_scan {
                let scanned = values(self.db.sql(view.sql()).force_scan().run().unwrap());
                for rows in
                    [self.db.aggregate(name).run(), self.db.sql(view.sql()).force_view(name).run()]
                {
                    assert_same(&values(rows.unwrap()), &scanned, || {
                        format!("{context}: {}", view.sql())
                    });
                }
                counts.0 += 1;
            } else {
                assert!(
                    view.table == "events" && self.has_lost_events,
                    "{context}: {}",
                    view.sql()
                );
                counts.1 += 1;
            }
        }
        counts
    }
}

#[test]
fn every_view_equals_its_scan_after_any_history() {
    let (mut compared, mut outlived) = (0, 0);
    for seed in queries::seeds(30) {
        let (disk, clock) =
            (Arc::new(Faulty::default()), ManualClock::new(Timestamp::from_nanos(START + 9 * DAY)));
        let (db, random) = (open(&disk, &clock), Rng::with_seed(seed));
        let mut history =
            History { random, disk, clock, db, views: Vec::new(), has_lost_events: false };
        for step in 0..40 {
            history.step(step);
            let counts = history.check(&format!("seed {seed}, step {step}"));
            (compared, outlived) = (compared + counts.0, outlived + counts.1);
        }
    }
    assert!(compared > 1000 && outlived > 50, "{compared} {outlived}");
}
