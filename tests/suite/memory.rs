//! What is held in memory, and what reading it allocates.

use std::time::Duration;

use tidal::*;

use crate::fixture::*;

#[test]
fn reading_resident_and_absent_series_allocates_nothing() {
    let mut fixture = Fixture::with(Signal::new("view").windows([Window::ThirtyDays]), DAY);
    let event = |n: u64| view(n * n % 300, 1.0 + (n % 2) as f64, n as i64 * 9);
    fixture.db.write_batch((0..9000).map(event)).unwrap();
    fixture.db.write(view(5, 1.0, DAY + MINUTE)).unwrap();
    let candidates: Vec<_> = (0..1000).map(EntityId::new).collect();
    let names = [
        "decay.1h",
        "count.5m",
        "count.30d",
        "count.all",
        "sum.7d",
        "mean.24h",
        "velocity.1h",
        "age",
        "per.view.30d",
    ];
    for _ in 0..2 {
        let db = &fixture.db;
        let mut values = vec![0.0; candidates.len() * names.len()];
        let features = db.features(names.map(|name| format!("view.{name}"))).unwrap();
        let allocations = allocation_counter::measure(|| {
            features.read(&candidates, &mut values).unwrap();
            assert!(db.read_windowed_count("1", "view", Window::SevenDays).unwrap() > 0);
            assert!(db.read_decay_score(1, "view", Duration::from_secs(3600)).unwrap() > 0.0);
            assert_eq!(db.read_velocity("absent", "view", Window::OneHour).unwrap(), 0.0);
        });
        assert_eq!(allocations.count_total, 0);
        let all_time_counts = values.iter().skip(3).step_by(names.len());
        assert_eq!(all_time_counts.sum::<f64>(), 9001.0);
        fixture.reopen();
        fixture.db.preload().unwrap();
    }
}

#[test]
fn a_read_with_a_prepared_context_allocates_nothing_once_its_thread_is_warm() {
    let mut fixture = Fixture::new(DAY);
    let derived = |name, by: &[&str]| Signal::new(name).derived_from(["view"]).by(by.to_vec());
    let signals = [
        Signal::new("login").kind("user"),
        derived("taste", &["user", "unnest(item.genres)"]),
        derived("seen", &["user", "entity"]).expire(Duration::from_secs(30 * 86_400)),
        derived("local", &["user.country", "item.brand"]),
        derived("active", &["user"]),
    ];
    fixture.db.extend_schema(&schema_of(signals)).unwrap();
    let mut batch = Batch::from(Event::new("login", "ann"));
    batch.put(Record::new("ann").kind("user").field("country", "fr").field("age", 30));
    for item in 0..300 {
        let genres = format!(r#"["g{}", "h{}"]"#, item % 7, item % 3);
        let record = Record::new(item).field("genres", genres).field("brand", "acme");
        batch.put(record.field("price", item as i64));
        batch.push(view(item, 2.0, item as i64).field("user", "ann"));
    }
    fixture.db.commit(batch).unwrap();

    let names = [
        "active.count.all",
        "taste.decay.7d",
        "taste.mean.7d",
        "taste.per.taste.24h",
        "seen.age",
        "local.count.7d",
        "view.count.7d",
        "login.count.1h",
        "item.price",
        "user.age",
    ];
    let candidates: Vec<_> = (0..500).map(EntityId::new).collect();
    let mut values = vec![0.0; candidates.len() * names.len()];
    for _ in 0..2 {
        let features = fixture.db.features(names).unwrap();
        let for_user = |user| features.with_context(&Context::new().field("user", user)).unwrap();
        for_user("ann").read(&candidates, &mut values).unwrap();
        let request = for_user("ann");
        values.fill(0.0);
        let allocations =
            allocation_counter::measure(|| request.read(&candidates, &mut values).unwrap());
        assert_eq!(allocations.count_total, 0);
        assert_eq!(values[0], 300.0);
        assert_eq!(values[names.len() - 1], 30.0);
        fixture.reopen();
        fixture.db.preload().unwrap();
    }
}

#[test]
fn under_a_budget_the_ledger_stays_inside_it_and_keeps_what_is_read() {
    const BUDGET: u64 = 2 << 20;
    let mut fixture = Fixture::new(0);
    fixture.reopen_with(Db::builder().memory_budget(BUDGET as usize));
    let db = &fixture.db;
    let features = fixture.db.features(["view.sum.1h"]).unwrap();
    let favourites: Vec<_> = (0..200).map(EntityId::new).collect();
    let mut sums = [0.0; 200];
    for first in (0..60_000).step_by(500) {
        db.write_batch((first..first + 500).map(|n| view(n, n as f64, 0))).unwrap();
        // Loading an evicted series would allocate.
        let allocations =
            allocation_counter::measure(|| features.read(&favourites, &mut sums).unwrap());
        assert_eq!(allocations.count_total, 0);
        assert!(db.stats().unwrap().ledger_bytes <= BUDGET);
    }
    assert!((5000..15_000).contains(&db.stats().unwrap().signals[0].resident_series));

    for _ in 0..2 {
        let all: Vec<_> = (0..60_000).map(EntityId::new).collect();
        let mut sums = vec![0.0; 60_000];
        features.read(&all, &mut sums).unwrap();
        for (entity, sum) in sums.into_iter().enumerate() {
            assert_eq!(sum, entity as f64);
        }
        assert_eq!(db.top("view.sum.1h", 1).unwrap()[0].value, 59_999.0);
        db.checkpoint().unwrap();
        db.preload().unwrap();
        assert!(db.stats().unwrap().ledger_bytes <= BUDGET);
    }
}

#[test]
fn a_busy_series_takes_at_most_640_bytes_or_1450_with_weights() {
    const SERIES: u64 = 1000;
    const EVENTS: i64 = 65;
    for (weight, limit) in [(1.0, 640), (2.5, 1450)] {
        let mut fixture = Fixture::new(7 * DAY);
        // The series grow in step, so none can reuse a block that another has outgrown.
        for event in 0..EVENTS {
            let time = DAY + event * 2 * HOUR;
            fixture.db.write_batch((0..SERIES).map(|entity| view(entity, weight, time))).unwrap();
        }
        for _ in 0..2 {
            let each = fixture.db.stats().unwrap().ledger_bytes / SERIES;
            assert!((128..=limit).contains(&each), "{each} bytes");
            let sum = read(fixture.db.features(["view.sum.7d"]), 7).unwrap();
            assert_eq!(sum, EVENTS as f64 * weight);
            fixture.reopen();
            fixture.db.preload().unwrap();
        }
    }
}

#[test]
fn the_memory_of_erased_series_comes_back() {
    let db = Db::builder().schema(schema_of([Signal::new("view")])).in_memory().unwrap();
    db.write_batch((0..2100).map(|n| Event::new("view", n))).unwrap();
    let before = db.stats().unwrap().ledger_bytes;
    for entity in 0..2099 {
        assert!(db.erase(entity).unwrap());
    }
    assert!(db.stats().unwrap().ledger_bytes < before / 4);
    assert_eq!(db.top("view.count.all", 5).unwrap().len(), 1);
}
