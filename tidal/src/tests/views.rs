//! After any history, a view equals its query run as a scan, for as long as it says that it does.
//!
//! A history is random steps: writes, new and dropped views, deletes, erasures, expiry, checkpoints,
//! reopens and power cuts. After each, every view is compared with a scan of its table, which keeps
//! no state and so serves as the oracle.

use std::sync::Arc;

use fastrand::Rng;

use super::queries::{self, ENTITIES, SIGNALS, START, assert_same, pick, values};
use super::sql_generator::{Query, SqlGenerator};
use crate::testing::faulty::Faulty;
use crate::testing::model::DAY;
use crate::*;

struct NamedView {
    name: String,
    query: Query,
}

struct History {
    random: Rng,
    disk: Arc<Faulty>,
    clock: ManualClock,
    db: Db,
    /// The views that should exist, oldest first.
    views: Vec<NamedView>,
    /// Whether an event may have expired or been erased.
    has_lost_events: bool,
}

/// How often the checks met each case, which shows that the histories reach both.
#[derive(Debug, Default)]
struct Coverage {
    /// Views that were compared with their scans.
    compared: u32,
    /// Views that had outlived some of their events, and so could not be.
    outlived: u32,
}

fn open(disk: &Arc<Faulty>, clock: &ManualClock) -> Db {
    let schema = queries::schema(Retention::default().keep(Tier::Raw, Keep::Days(9)));
    Db::builder().schema(schema).clock(clock.clone()).open_in(disk.folder()).unwrap()
}

/// The usual fields, of which one is now and then of another type or hard to add.
fn fields(random: &mut Rng) -> [Value; 4] {
    let mut fields = queries::fields(random);
    let odd_values: [Value; 8] = [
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
        let odd = odd_values[random.usize(..odd_values.len())].clone();
        fields[random.usize(..4)] = odd;
    }
    fields
}

impl History {
    fn new(seed: u64) -> Self {
        let disk = Arc::new(Faulty::default());
        let clock = ManualClock::new(Timestamp::from_nanos(START + 9 * DAY));
        let db = open(&disk, &clock);
        let random = Rng::with_seed(seed);
        Self { random, disk, clock, db, views: Vec::new(), has_lost_events: false }
    }

    fn step(&mut self, number: usize) {
        match self.random.u8(..27) {
            0..10 => self.write(),
            10..14 => self.create_view(format!("v{number}")),
            14 if !self.views.is_empty() => {
                let oldest = self.views.remove(0);
                self.db.drop_view(&oldest.name).unwrap();
            }
            15 => self.delete("records"),
            16 => self.erase(),
            17 if number > 20 => self.expire_a_day(),
            18 | 19 => self.db.checkpoint().unwrap(),
            20 | 21 => {
                self.db.close().unwrap();
                self.db = open(&self.disk, &self.clock);
            }
            22..25 => self.delete("events"),
            _ => self.cut_power(),
        }
    }

    fn write(&mut self) {
        let random = &mut self.random;
        let mut batch = Batch::new();
        for _ in 0..random.usize(1..40) {
            let signal = pick(random, &SIGNALS);
            let entity = pick(random, &ENTITIES);
            let kind = queries::kind_of(signal);
            let other = random.u8(..60).to_string();
            match random.u8(..7) {
                0..2 => {
                    let time = queries::time(random);
                    batch.push(queries::event(signal, entity, time, 0.1, &fields(random)));
                }
                2 => batch.put(queries::record(kind, entity, &fields(random))),
                3..6 => batch.put(queries::record(kind, &other, &fields(random))),
                _ => batch.delete_record(kind, pick(random, &[entity, &other])),
            }
        }
        self.db.commit(batch).unwrap();
    }

    fn create_view(&mut self, name: String) {
        let table = pick(&mut self.random, &["events", "records", "records"]);
        let mut query = SqlGenerator::new(&mut self.random, table).grouped();
        let extras = [
            "approx_count_distinct(price)",
            "approx_quantile(qty, 1)",
            "sum(price)",
            "stddev(price)",
        ];
        query.aggregates.push(pick(&mut self.random, &extras).to_owned());
        // A field that no row has had yet is refused as a misspelling.
        let create = format!("CREATE MATERIALIZED VIEW {name} AS {}", query.sql());
        if self.db.sql(create).run().is_ok() {
            self.views.push(NamedView { name, query });
        }
    }

    fn delete(&mut self, table: &'static str) {
        let filter = SqlGenerator::new(&mut self.random, table).condition(1);
        // This too is refused if it names a field that no row has had.
        let _ = self.db.sql(format!("DELETE FROM {table} WHERE {filter}")).run();
    }

    fn erase(&mut self) {
        let kind = pick(&mut self.random, &["item", "user"]);
        let entity = pick(&mut self.random, &ENTITIES);
        self.db.erase_of_kind(kind, entity).unwrap();
        self.has_lost_events = true;
    }

    /// Retention follows the clock only as far as the newest event, so this writes one.
    fn expire_a_day(&mut self) {
        let later = self.clock.now().as_nanos() + DAY;
        self.clock.set(Timestamp::from_nanos(later));
        let event = queries::event("view", "1", later, 1.0, &fields(&mut self.random));
        self.db.write(event).unwrap();
        self.has_lost_events = true;
    }

    fn cut_power(&mut self) {
        // A stand-in takes the database's place, which drops it with no checkpoint.
        self.db = Db::builder().in_memory().unwrap();
        self.disk.cut_power();
        self.db = open(&self.disk, &self.clock);
    }

    fn check(&mut self, context: &str, coverage: &mut Coverage) {
        let listed = self.db.views().unwrap();
        let listed_names: Vec<_> = listed.iter().map(|info| &info.name).collect();
        let expected_names: Vec<_> = self.views.iter().map(|view| &view.name).collect();
        assert_eq!(listed_names, expected_names, "{context}");

        for (view, info) in self.views.iter().zip(&listed) {
            let query = &view.query;
            let derived = SqlGenerator::new(&mut self.random, query.table).derived_from(query);
            for sql in [query.sql(), derived.sql(), info.sql.clone()] {
                check_planner(&self.db, info, &sql, context);
            }
            if info.equals_scan {
                check_view(&self.db, view, context);
                coverage.compared += 1;
            } else {
                let may_differ = query.table == "events" && self.has_lost_events;
                assert!(may_differ, "{context}: {}", query.sql());
                coverage.outlived += 1;
            }
        }
    }
}

/// The planner's route gives the scan's answer, and is never a view that has outlived its events.
fn check_planner(db: &Db, info: &ViewInfo, sql: &str, context: &str) {
    let chosen = db.sql(sql).run().unwrap();
    let scanned = db.sql(sql).force_scan().run().unwrap();
    let route = chosen.route().cloned();
    let context = || format!("{context}, by {route:?}: {sql}");
    if !info.equals_scan {
        assert_ne!(route, Some(Route::View(info.name.clone())), "{}", context());
    }
    if !sql.ends_with("LIMIT 0") {
        assert_eq!(chosen.skipped(), scanned.skipped(), "{}", context());
    }
    assert_same(&values(chosen), &values(scanned), context);
}

/// A view gives the scan's answer both when it is read as a table and when it is forced on its query.
fn check_view(db: &Db, view: &NamedView, context: &str) {
    let sql = view.query.sql();
    let scanned = values(db.sql(&sql).force_scan().run().unwrap());
    let as_table = db.aggregate(&view.name).run();
    let forced = db.sql(&sql).force_view(&view.name).run();
    for rows in [as_table, forced] {
        assert_same(&values(rows.unwrap()), &scanned, || format!("{context}: {sql}"));
    }
}

#[test]
fn every_view_equals_its_scan_after_any_history() {
    let mut coverage = Coverage::default();
    for seed in queries::seeds(30) {
        let mut history = History::new(seed);
        for step in 0..40 {
            history.step(step);
            history.check(&format!("seed {seed}, step {step}"), &mut coverage);
        }
    }
    assert!(coverage.compared > 1000, "{coverage:?}");
    assert!(coverage.outlived > 50, "{coverage:?}");
}
