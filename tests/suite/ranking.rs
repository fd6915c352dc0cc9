//! Ratios, top lists, weighted ranking and joins.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use tidal::expr::col;
use tidal::*;

use crate::fixture::*;

/// Entity 1 has 1 click in 1 view, 2 has 9 in 30, and 3 none in 69.
fn shop() -> Fixture {
    let fixture = Fixture::new(HOUR);
    let signals = [Signal::new("click"), Signal::new("login").kind("user")];
    fixture.db.extend_schema(&schema_of(signals)).unwrap();
    for (entity, clicks, views) in [(1, 1, 1), (2, 9, 30), (3, 0, 69)] {
        let clicks = (0..clicks).map(|n| Event::new("click", entity).at(at(n + 10)));
        let views = (0..views).map(|n| view(entity, 1.0, n));
        fixture.db.write_batch(clicks.chain(views)).unwrap();
    }
    fixture
}

/// The entities of a top list.
fn numbers(top: Vec<Ranked>) -> Vec<u64> {
    top.iter().map(|ranked| ranked.entity.id().get()).collect()
}

fn ratio(db: &Db, entity: u64) -> f64 {
    read(db.features(["click.per.view.24h"]), entity).unwrap()
}

/// Joins rows of an entity and a time, and gives all their values, row after row.
fn joined(features: Result<Features, Error>, rows: &[(u64, i64)]) -> Result<Vec<f64>, Error> {
    let mut join = features?.join()?;
    for &(entity, time) in rows {
        join.push(entity, at(time))?;
    }
    Ok(join.run()?.collect::<Result<Vec<_>, _>>()?.concat())
}

#[test]
fn one_click_does_not_fool_a_ratio() {
    let mut fixture = shop();
    for _ in 0..2 {
        // With 10 clicks in 100 views overall, each entity starts with just those.
        assert_eq!(ratio(&fixture.db, 1), 11.0 / 101.0);
        assert_eq!(ratio(&fixture.db, 2), 19.0 / 130.0);
        assert_eq!(ratio(&fixture.db, 3), 10.0 / 169.0);
        assert_eq!(ratio(&fixture.db, 4), 0.1);
        assert_eq!(numbers(fixture.db.top("click.per.view.24h", 10).unwrap()), [2, 1, 3]);
        fixture.reopen();
    }
    fixture.db.extend_schema(&schema_of([Signal::new("click").smoothing(1.0)])).unwrap();
    fixture.db.extend_schema(&schema_of([Signal::new("click")])).unwrap();
    fixture.reopen();
    assert_eq!(ratio(&fixture.db, 1), 2.0 / 11.0);
    fixture.clock.set(at(DAY));
    assert_eq!(ratio(&fixture.db, 1), 0.0);
    assert_eq!(fixture.top("click.per.view.24h"), []);
}

#[test]
fn a_ratio_keeps_an_erased_share_and_reads_all_four_counts_at_one_time() {
    let mut fixture = shop();
    fixture.db.erase(3).unwrap();
    for _ in 0..2 {
        assert_eq!(ratio(&fixture.db, 3), 0.1);
        // By second 10 there have been 2 clicks, and 1 + 11 + 11 views.
        assert_eq!(
            read(fixture.db.as_of(at(10)).features(["click.per.view.1h"]), 3).unwrap(),
            2.0 / 23.0
        );
        assert_eq!(
            joined(fixture.db.features(["click.per.view.all"]), &[(3, 10), (3, 11)]).unwrap(),
            [0.0, 2.0 / 23.0]
        );
        fixture.reopen();
    }
    // A click ahead of the clock moves the views' window on too.
    fixture.clock.set(at(HOUR - 1));
    fixture.db.write(Event::new("click", 1).at(at(HOUR + 1))).unwrap();
    assert_eq!(read(fixture.db.features(["click.per.view.1h"]), 2).unwrap(), 1.0 / 9.0);
}

#[test]
fn a_bad_ratio_is_refused_by_name() {
    let db = shop().db;
    let refused = |name: &str, expected| assert_bad_input(db.features([name]), expected);
    refused(
        "login.per.view.24h",
        "two signals of one kind, but login is about user and view about item",
    );
    refused("click.per.veiw.24h", "unknown signal \"veiw\"");
    refused("click.per.view.90m", "the nearest are 1h and 2h");
    refused("click.per.view", "SIGNAL.per.SIGNAL.WINDOW");
}

#[test]
fn a_top_list_filters_on_records_and_leaves_entities_out() {
    let db = &shop().db;
    db.put(Record::new(1).field("brand", "apple").field("price", 400)).unwrap();
    db.put(Record::new(2).field("brand", "apple").field("price", 900)).unwrap();
    db.put(Record::new(3).kind("user").field("brand", "apple")).unwrap();
    for feature in ["view.decay.1h", "view.count.all"] {
        let top = |among: Among| db.top_among(feature, 5, &among).map(numbers);
        let matching = |sql: &str| top(Among::all().filter(sql.parse()?));
        assert_eq!(matching("brand = 'apple' AND price < 500").unwrap(), [1]);
        assert_eq!(matching("coalesce(price, 0) < 500").unwrap(), [3, 1]);
        assert_eq!(top(Among::all().filter(col("brand").eq("apple")).except([1])).unwrap(), [2]);
        assert_bad_input(matching("prise < 5"), "did you mean \"price\"? (line 1, column 1)");
        assert_bad_input(matching("price < 5; DROP"), "expected the end of the expression");
    }
}

#[test]
fn a_top_list_stays_exact_when_its_leaders_change_under_it() {
    let Fixture { db, .. } = &Fixture::new(DAY);
    db.write_batch((0..20_000).map(|n| view(n, 1.0 + n as f64 / 1e6, 0))).unwrap();
    let stop = AtomicBool::new(false);
    let top = |n| numbers(db.top("view.decay.24h", n).unwrap());
    thread::scope(|scope| {
        scope.spawn(|| {
            for round in 0..100_u64 {
                let entities = round * 100..(round + 1) * 100;
                db.write_batch(entities.map(|n| view(n, 2.0 + n as f64, 0))).unwrap();
            }
            stop.store(true, Relaxed);
        });
        let mut calls = 0;
        while !stop.load(Relaxed) {
            calls += 1;
            let length = calls * 97 % 3000 + 1;
            assert_eq!(top(length).len(), length);
        }
    });
    assert!(top(2000).into_iter().eq((8000..10_000).rev()));
    db.write_batch((100..10_000).map(|n| view(n, -1e6, 0))).unwrap();
    assert!(top(110).into_iter().eq((0..100).rev().chain((19_990..20_000).rev())));
}

#[test]
fn candidates_are_ranked_by_a_weighted_sum() {
    let features =
        shop().db.features(["click.count.all", "view.mean.all", "view.count.all"]).unwrap();
    let rank =
        |weights: &[f64], k| features.rank(weights, &[9, 3, 1, 2, 8, 1].map(EntityId::new), k);
    let best: Vec<_> =
        rank(&[10.0, 0.5, -1.0], 4).unwrap().into_iter().map(|(id, sum)| (id.get(), sum)).collect();
    assert_eq!(best, [(2, 60.5), (1, 9.5), (8, 0.0), (9, 0.0)]);
    assert_bad_input(rank(&[1.0], 1), "each of its 3 features, and was given 1");
    assert_bad_input(rank(&[1.0, f64::NAN, 1.0], 1), "the weight of view.mean.all is NaN");
}

#[test]
fn a_row_does_not_see_the_event_of_its_own_instant() {
    let fixture = Fixture::new(HOUR);
    fixture.write(&[(1.0, 0), (1.0, 5 * MINUTE)]);
    assert_eq!(fixture.get_as_of("count.1h", 5 * MINUTE).unwrap(), 2.0);
    assert_eq!(joined(fixture.db.features(["view.count.1h"]), &[(1, 5 * MINUTE)]).unwrap(), [1.0]);
    assert!(joined(fixture.db.features(["view.count.1h"]), &[]).unwrap().is_empty());
}

#[test]
fn a_joined_sum_keeps_no_trace_of_what_has_left_its_window() {
    let fixture = Fixture::new(DAY);
    fixture.write(&[(1e17, 0), (1.0, 30 * MINUTE), (1.0, 70 * MINUTE)]);
    assert_eq!(
        joined(fixture.db.features(["view.sum.1h"]), &[(1, 80 * MINUTE), (1, 1)]).unwrap(),
        [2.0, 1e17]
    );
}

#[test]
fn a_row_past_retention_is_an_error_that_names_it_and_the_earliest_time() {
    let fixture = Fixture::new(40 * DAY);
    fixture.write(&[(1.0, 0), (1.0, 20 * DAY), (1.0, 40 * DAY)]);
    let join = |name: &str, time| joined(fixture.db.features([name]), &[(1, 40 * DAY), (1, time)]);
    let raw = format!(
        "row 2 of the join (index 1), at {}, needs raw data that has expired; the earliest time that works is {}",
        at(32 * DAY),
        at(33 * DAY)
    );
    assert_bad_input(join("view.count.all", 32 * DAY), &raw);
    assert_eq!(join("view.count.all", 33 * DAY).unwrap(), [2.0, 2.0]);
    let hourly = format!(
        "needs hourly data that has expired; the earliest time that works is {}",
        at(40 * DAY - HOUR)
    );
    assert_bad_input(join("view.count.30d", 40 * DAY - HOUR - 1), &hourly);
    assert_eq!(join("view.count.30d", 40 * DAY - HOUR).unwrap(), [1.0, 1.0]);
}

#[test]
fn a_large_join_spills_keeps_its_order_and_reports_progress() {
    let mut fixture = Fixture::new(DAY);
    fixture.db.write_batch((0..50_000).map(|n| view(n as u64 % 2, 1.0, n))).unwrap();
    fixture.reopen_with(
        Db::builder().query_memory(100_000).checkpoint_after(Duration::from_secs(30), 1 << 20),
    );
    let mut join = fixture.db.features(["view.count.all"]).unwrap().join().unwrap();
    let times: Vec<_> = (0..30_000).map(|n| n * 7919 % 50_000).collect();
    for &time in &times {
        join.push(1, at(time)).unwrap();
    }
    let mut reports = Vec::new();
    let rows = join.run_with_progress(|done| reports.push(done)).unwrap();
    // Entity 1 has an event in every odd second.
    let counts = rows.map(|row| row.unwrap()[0]);
    assert!(counts.eq(times.iter().map(|time| (time / 2) as f64)));
    assert!(reports.len() > 5);
    assert!(reports.is_sorted());
    assert_eq!(reports.last(), Some(&30_000));
    assert!(fixture.folder.path().join("spill").exists());
}

#[test]
fn a_top_list_smooths_every_ratio_alike_while_writes_go_on() {
    let db =
        Db::builder().schema(schema_of(["view", "click"].map(Signal::new))).in_memory().unwrap();
    db.write_batch((0..5000).flat_map(|id| ["view", "click"].map(|signal| Event::new(signal, id))))
        .unwrap();
    // The test of each entity writes a view, which moves the overall rate in the middle of the call.
    let writer = db.clone();
    let among = Among::all().passing(move |_| writer.write(Event::new("view", 9999)).is_ok());
    let top = db.top_among("click.per.view.all", 5000, &among).unwrap();
    assert_eq!(top[0].value, 1.0);
    assert_eq!(top[4999].value, 1.0);
}
