//! Rollups, retention and erasure.

use tidal::*;

use crate::fixture::*;

const NOON: i64 = 12 * HOUR;

fn days(fixture: &Fixture) -> Vec<u64> {
    fixture.db.history(1, "view", Period::Day, ..).unwrap().iter().map(|day| day.count).collect()
}

/// One event at noon on each of 40 days, each written and stored on its day.
fn forty_days() -> Fixture {
    let fixture = Fixture::new(0);
    for day in 0..40 {
        fixture.clock.set(at(day * DAY + NOON));
        fixture.write(&[(1.0, day * DAY + NOON)]).db.checkpoint().unwrap();
    }
    fixture
}

#[test]
fn a_late_event_joins_a_day_that_is_rolled_up_even_after_its_raw_events_expire() {
    for now in [2 * DAY, 20 * DAY, 60 * DAY] {
        let fixture = Fixture::new(now);
        fixture.write(&[(1.0, NOON); 10]).db.checkpoint().unwrap();
        fixture.write(&[(1.0, now)]).db.checkpoint().unwrap();
        assert_eq!(
            fixture.db.events(1, "view", ..).unwrap().len(),
            if now > 7 * DAY { 1 } else { 11 }
        );
        assert_eq!(days(fixture.write(&[(1.0, NOON)])), [11, 1]);
        fixture.db.checkpoint().unwrap();
        assert_eq!((days(&fixture), fixture.get("count.90d", now)), (vec![11, 1], 12.0));
    }
}

#[test]
fn an_event_from_the_far_future_is_refused_and_expires_nothing() {
    let fixture = Fixture::new(0);
    fixture.write(&[(1.0, 0)]);
    assert_refused(
        fixture.db.write(view(1, 1.0, 65_000 * DAY)),
        Remedy::FixInput,
        "past the clock",
    );
    fixture.db.checkpoint().unwrap();
    assert_eq!(fixture.db.events(1, "view", ..).unwrap().len(), 1);
}

#[test]
fn long_windows_come_from_the_rollups() {
    let fixture = forty_days();
    let counts = ["count.7d", "count.30d", "count.35d", "count.all"]
        .map(|measure| fixture.get(measure, 39 * DAY + NOON));
    assert_eq!(counts, [7.0, 30.0, 35.0, 40.0]);
    let stats = fixture.db.stats().unwrap();
    assert_eq!(
        Vec::from_iter(stats.tiers.iter().map(|tier| tier.cutoff)),
        [Some(at(32 * DAY)), Some(at(9 * DAY)), None]
    );
    assert_eq!(
        Vec::from_iter(stats.tiers.iter().map(|tier| (tier.events, tier.partitions))),
        [(8, 8), (31, 11), (40, 1)]
    );
}

#[test]
fn a_score_as_of_a_time_is_exact_after_older_raw_events_expire() {
    let expected: f64 =
        (0..33).map(|day| ((day * DAY + NOON - 33 * DAY) as f64 / (7 * DAY) as f64).exp2()).sum();
    assert!((forty_days().get_as_of("decay.7d", 33 * DAY).unwrap() - expected).abs() < 1e-12);
}

#[test]
fn what_has_expired_stays_expired() {
    let mut fixture = forty_days();
    let check = |fixture: &Fixture| {
        assert_refused(
            fixture.get_as_of("count.all", 32 * DAY - 1),
            Remedy::FixInput,
            &format!("works is {}", at(32 * DAY)),
        );
        assert_refused(
            fixture.db.events(1, "view", at(31 * DAY)..),
            Remedy::FixInput,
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
        assert_refused(
            fixture.get_as_of(measure, earliest - 1),
            Remedy::FixInput,
            &format!("works is {}", at(earliest)),
        );
        assert!(fixture.get_as_of(measure, earliest).is_ok());
    }
}

#[test]
fn retention_counts_back_from_the_newest_event_of_an_old_file() {
    let fixture = Fixture::new(400 * DAY);
    fixture.write(&[(1.0, 0), (1.0, 5 * DAY)]).db.checkpoint().unwrap();
    assert_eq!(fixture.get_as_of("count.1h", 0).unwrap(), 1.0);
}

#[test]
fn shortening_retention_gives_the_disk_back_and_keeps_the_totals() {
    let mut fixture = Fixture::new(400 * DAY);
    fixture.db.set_retention(Retention::FOREVER).unwrap();
    fixture
        .db
        .write_batch((0..40_000).map(|n| view(n as u64 % 101, 1.0, n * 864).field("n", n * n)))
        .unwrap();
    fixture.db.checkpoint().unwrap();
    let disk =
        |fixture: &Fixture| files(fixture.folder.path()).values().map(Vec::len).sum::<usize>();
    let answers = |fixture: &Fixture| {
        ["count.all", "count.14d"].map(|measure| fixture.get_as_of(measure, 398 * DAY).unwrap())
    };
    let (before, expected) = (disk(&fixture), answers(&fixture));

    fixture.db.set_retention(Retention::default().keep(Tier::Daily, Keep::Days(30))).unwrap();
    fixture.db.checkpoint().unwrap();
    assert!(disk(&fixture) < before / 5, "{} of {before}", disk(&fixture));
    fixture.reopen();
    assert_eq!(answers(&fixture), expected);
    assert_eq!(
        Vec::from_iter(fixture.db.stats().unwrap().tiers.iter().map(|tier| tier.events)),
        [800, 3100, 3100]
    );
}

#[test]
fn erasing_takes_one_kind_and_compacting_takes_its_bytes_off_the_disk() {
    let fixture = Fixture::new(0);
    fixture
        .db
        .extend_schema(&schema_of([Signal::new("login").kind("user"), Signal::new("click")]))
        .unwrap();
    let (text, secret) = ("Quixotic-Zebra", "j0hn&Pw#91");
    let item = |signal| Event::new(signal, text).field("password", secret);
    fixture
        .db
        .write_batch([item("view"), item("click"), view(1, 1.0, 0), Event::new("login", 1)])
        .unwrap();
    fixture.db.checkpoint().unwrap();
    fixture.db.write(item("view").id("again")).unwrap();
    let id = EntityId::from(text).get().to_be_bytes();
    let traces = || {
        let all = files(fixture.folder.path());
        [text.as_bytes(), secret.as_bytes(), &id]
            .map(|trace| all.values().any(|file| file.windows(trace.len()).any(|w| w == trace)))
    };
    assert_eq!(traces(), [true; 3]);

    assert_eq!(
        [text, text, "1"].map(|entity| fixture.db.erase(entity).unwrap()),
        [true, false, true]
    );
    assert_eq!(fixture.db.write(item("view").id("again")).unwrap().duplicates, 1);
    fixture.db.compact().unwrap();
    assert_eq!(traces(), [false; 3]);
    assert_eq!(
        ["view", "click", "login"].map(|signal| fixture.top(&format!("{signal}.count.all")).len()),
        [0, 0, 1]
    );
    assert_eq!(
        Vec::from_iter(
            fixture.db.stats().unwrap().signals.iter().map(|signal| signal.stored_series)
        ),
        [0, 1, 0]
    );
}

#[test]
fn a_day_whose_only_event_is_erased_before_it_is_stored_leaves_a_database_that_opens() {
    let mut fixture = Fixture::new(NOON);
    fixture.write(&[(1.0, NOON)]).db.erase(1).unwrap();
    fixture.reopen();
    assert_eq!(days(&fixture), [0; 0]);
    let partitions = fixture.db.stats().unwrap().tiers.into_iter().map(|tier| tier.partitions);
    assert_eq!(Vec::from_iter(partitions), [1, 0, 0]);
}
