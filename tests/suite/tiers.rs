//! Rollups, retention and erasure.

use tidal::*;

use crate::fixture::*;

const NOON: i64 = 12 * HOUR;

/// The count of each of entity 1's daily rollups.
fn days(fixture: &Fixture) -> Vec<u64> {
    fixture.db.history(1, "view", Period::Day, ..).unwrap().iter().map(|day| day.count).collect()
}

/// One statistic of the raw, hourly and daily tiers.
fn of_tiers<T>(fixture: &Fixture, statistic: impl Fn(&TierStats) -> T) -> Vec<T> {
    fixture.db.stats().unwrap().tiers.iter().map(statistic).collect()
}

/// One event at noon on each of 40 days, each written and stored on its day.
fn forty_days() -> Fixture {
    let fixture = Fixture::new(0);
    for day in 0..40 {
        fixture.clock.set(at(day * DAY + NOON));
        fixture.write(&[(1.0, day * DAY + NOON)]);
        fixture.db.checkpoint().unwrap();
    }
    fixture
}

#[test]
fn a_late_event_joins_a_day_that_is_rolled_up_even_after_its_raw_events_expire() {
    for now in [2 * DAY, 20 * DAY, 60 * DAY] {
        let fixture = Fixture::new(now);
        fixture.write(&[(1.0, NOON); 10]);
        fixture.db.checkpoint().unwrap();
        fixture.write(&[(1.0, now)]);
        fixture.db.checkpoint().unwrap();
        let raw_events = if now > 7 * DAY { 1 } else { 11 };
        assert_eq!(fixture.db.events(1, "view", ..).unwrap().len(), raw_events);
        fixture.write(&[(1.0, NOON)]);
        assert_eq!(days(&fixture), [11, 1]);
        fixture.db.checkpoint().unwrap();
        assert_eq!(days(&fixture), [11, 1]);
        assert_eq!(fixture.get("count.90d", now), 12.0);
    }
}

#[test]
fn an_event_from_the_far_future_is_refused_and_expires_nothing() {
    let fixture = Fixture::new(0);
    fixture.write(&[(1.0, 0)]);
    assert_bad_input(fixture.db.write(view(1, 1.0, 65_000 * DAY)), "past the clock");
    fixture.db.checkpoint().unwrap();
    assert_eq!(fixture.db.events(1, "view", ..).unwrap().len(), 1);
}

#[test]
fn long_windows_come_from_the_rollups() {
    let fixture = forty_days();
    let counts = ["count.7d", "count.30d", "count.35d", "count.all"]
        .map(|measure| fixture.get(measure, 39 * DAY + NOON));
    assert_eq!(counts, [7.0, 30.0, 35.0, 40.0]);
    assert_eq!(
        of_tiers(&fixture, |tier| tier.cutoff),
        [Some(at(32 * DAY)), Some(at(9 * DAY)), None]
    );
    assert_eq!(of_tiers(&fixture, |tier| tier.events), [8, 31, 40]);
    assert_eq!(of_tiers(&fixture, |tier| tier.partitions), [8, 11, 1]);
}

#[test]
fn a_score_as_of_a_time_is_exact_after_older_raw_events_expire() {
    let mut expected = 0.0;
    for day in 0..33 {
        let age = 33 * DAY - (day * DAY + NOON);
        expected += (-age as f64 / (7 * DAY) as f64).exp2();
    }
    let score = forty_days().get_as_of("decay.7d", 33 * DAY).unwrap();
    assert!((score - expected).abs() < 1e-12);
}

#[test]
fn what_has_expired_stays_expired() {
    let mut fixture = forty_days();
    let check = |fixture: &Fixture| {
        assert_bad_input(
            fixture.get_as_of("count.all", 32 * DAY - 1),
            &format!("works is {}", at(32 * DAY)),
        );
        assert_bad_input(
            fixture.db.events(1, "view", at(31 * DAY)..),
            "needs raw data that has expired",
        );
    };
    check(&fixture);
    fixture.clock.set(at(5 * DAY));
    fixture.db.write(view(2, 1.0, 5 * DAY)).unwrap();
    check(&fixture);
    fixture.db.erase(1).unwrap();
    check(&fixture);
    fixture.db.set_retention(Retention::FOREVER).unwrap();
    fixture.reopen();
    check(&fixture);
}

#[test]
fn a_window_that_reaches_past_retention_names_the_first_time_that_works() {
    let fixture = forty_days();
    for (measure, earliest) in
        [("count.1h", 32 * DAY + 59 * MINUTE), ("count.30d", 39 * DAY - HOUR)]
    {
        assert_bad_input(
            fixture.get_as_of(measure, earliest - 1),
            &format!("works is {}", at(earliest)),
        );
        assert!(fixture.get_as_of(measure, earliest).is_ok());
    }
}

#[test]
fn retention_counts_back_from_the_newest_event_of_an_old_file() {
    let fixture = Fixture::new(400 * DAY);
    fixture.write(&[(1.0, 0), (1.0, 5 * DAY)]);
    fixture.db.checkpoint().unwrap();
    assert_eq!(fixture.get_as_of("count.1h", 0).unwrap(), 1.0);
}

#[test]
fn shortening_retention_gives_the_disk_back_and_keeps_the_totals() {
    let mut fixture = Fixture::new(400 * DAY);
    fixture.db.set_retention(Retention::FOREVER).unwrap();
    let event = |n: i64| view(n as u64 % 101, 1.0, n * 864).field("n", n * n);
    fixture.db.write_batch((0..40_000).map(event)).unwrap();
    fixture.db.checkpoint().unwrap();
    let disk =
        |fixture: &Fixture| files(fixture.folder.path()).values().map(Vec::len).sum::<usize>();
    let answers = |fixture: &Fixture| {
        ["count.all", "count.14d"].map(|measure| fixture.get_as_of(measure, 398 * DAY).unwrap())
    };
    let before = disk(&fixture);
    let expected = answers(&fixture);

    fixture.db.set_retention(Retention::default().keep(Tier::Daily, Keep::Days(30))).unwrap();
    fixture.db.checkpoint().unwrap();
    assert!(disk(&fixture) < before / 5, "{} of {before}", disk(&fixture));
    fixture.reopen();
    assert_eq!(answers(&fixture), expected);
    assert_eq!(of_tiers(&fixture, |tier| tier.events), [800, 3100, 3100]);
}

#[test]
fn erasing_takes_one_kind_and_compacting_takes_its_bytes_off_the_disk() {
    let fixture = Fixture::new(0);
    let signals = [Signal::new("login").kind("user"), Signal::new("click")];
    fixture.db.extend_schema(&schema_of(signals)).unwrap();
    let text = "Quixotic-Zebra";
    let secret = "j0hn&Pw#91";
    let item = |signal| Event::new(signal, text).field("password", secret);
    let events = [item("view"), item("click"), view(1, 1.0, 0), Event::new("login", 1)];
    fixture.db.write_batch(events).unwrap();
    fixture.db.checkpoint().unwrap();
    fixture.db.write(item("view").id("again")).unwrap();
    let id = EntityId::from(text).get().to_be_bytes();
    let traces =
        || [text.as_bytes(), secret.as_bytes(), &id].map(|bytes| is_on_disk(&fixture, bytes));
    assert_eq!(traces(), [true; 3]);

    assert!(fixture.db.erase(text).unwrap());
    assert!(!fixture.db.erase(text).unwrap());
    assert!(fixture.db.erase("1").unwrap());
    assert_eq!(fixture.db.write(item("view").id("again")).unwrap().duplicates, 1);
    fixture.db.compact().unwrap();
    assert_eq!(traces(), [false; 3]);
    assert_eq!(fixture.top("view.count.all").len(), 0);
    assert_eq!(fixture.top("click.count.all").len(), 0);
    assert_eq!(fixture.top("login.count.all").len(), 1);
    let signals = fixture.db.stats().unwrap().signals;
    let stored_series: Vec<_> = signals.iter().map(|signal| signal.stored_series).collect();
    assert_eq!(stored_series, [0, 1, 0]);
}

#[test]
fn a_day_whose_only_event_is_erased_before_it_is_stored_leaves_a_database_that_opens() {
    let mut fixture = Fixture::new(NOON);
    fixture.write(&[(1.0, NOON)]);
    fixture.db.erase(1).unwrap();
    fixture.reopen();
    assert_eq!(days(&fixture), [0; 0]);
    assert_eq!(of_tiers(&fixture, |tier| tier.partitions), [1, 0, 0]);
}
