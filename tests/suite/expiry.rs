//! Series that expire: what they read as, and what is given back.

use std::time::Duration;

use tidal::*;

use crate::fixture::*;

const TEN_DAYS: Duration = Duration::from_secs(10 * DAY as u64);
const USERS: u64 = 4000;

/// `view` and `seen` expire after ten days, and each of many users has viewed a page of their own.
fn after_a_crowd() -> Fixture {
    let fixture = Fixture::with(Signal::new("view").expire(TEN_DAYS), 0);
    let seen = Signal::new("seen").derived_from(["view"]).by(["user", "entity"]).expire(TEN_DAYS);
    fixture.db.extend_schema(&schema_of([seen])).unwrap();
    fixture.db.set_retention(Retention::default().keep(Tier::Daily, Keep::Days(40))).unwrap();
    let visit = |n| view(format!("page-{n}"), 1.0, 0).field("user", format!("user-{n}"));
    fixture.db.write_batch((0..USERS).map(visit)).unwrap();
    fixture.db.compact().unwrap();
    fixture
}

/// Moves the clock, and retention's day with it.
fn write_on_day(fixture: &Fixture, day: i64) {
    fixture.clock.set(at(day * DAY));
    fixture.db.write(view("home", 1.0, day * DAY).field("user", "ann")).unwrap();
}

#[test]
fn a_series_has_its_events_for_just_as_long_as_it_may_be_idle() {
    let mut fixture = Fixture::with(Signal::new("view").expire(TEN_DAYS), 0);
    fixture.write(&[(1.0, 0)]);
    for _ in 0..2 {
        assert_eq!(fixture.get("age", 10 * DAY), 864_000.0);
        assert_eq!(fixture.get("decay.24h", 10 * DAY), 1.0 / 1024.0);
        assert!(fixture.get("age", 10 * DAY + 1).is_nan());
        assert_eq!(fixture.get("decay.24h", 10 * DAY + 1), 0.0);
        assert_eq!(fixture.top("view.decay.24h"), []);
        assert_eq!(fixture.get_as_of("age", DAY).unwrap(), 86_400.0);
        fixture.reopen();
    }
    for feature in ["view.count.all", "view.count.11d", "view.decay.7d"] {
        assert_bad_input(fixture.db.features([feature]), "expire after 10d");
    }
}

#[test]
fn checkpoints_give_back_the_memory_and_the_state_of_expired_series_and_keep_their_history() {
    let fixture = after_a_crowd();
    let before = fixture.db.stats().unwrap();
    write_on_day(&fixture, 13);
    fixture.db.checkpoint().unwrap();
    let after = fixture.db.stats().unwrap();
    for (before, after) in before.signals.iter().zip(&after.signals) {
        assert_eq!([before.stored_series, before.resident_series], [USERS; 2]);
        assert_eq!([after.stored_series, after.resident_series], [1; 2]);
    }
    assert!(after.ledger_bytes < before.ledger_bytes / 10, "{before:?} {after:?}");

    let context = Context::new().field("user", "user-7");
    let days = fixture.db.history_with_context(&context, "page-7", "seen", Period::Day, ..);
    assert_eq!(days.unwrap().len(), 1);
    let past = fixture.db.as_of(at(9 * DAY));
    let top = past.top_among("seen.age", 5, &Among::all().context(context)).unwrap();
    assert_eq!(top, Ranked::best_of([("page-7", (9 * DAY) as f64)], 5));
}

/// A series that the Bloom filter still had would be looked for in the store, which allocates.
#[test]
fn an_expired_series_leaves_the_bloom_filter() {
    let mut fixture = after_a_crowd();
    fixture.reopen();
    write_on_day(&fixture, 13);
    fixture.db.checkpoint().unwrap();
    for _ in 0..2 {
        let pages = Vec::from_iter((0..USERS).map(|n| EntityId::from(format!("page-{n}"))));
        let mut counts = vec![1.0; pages.len()];
        let features = fixture.db.features(["view.count.7d"]).unwrap();
        let allocations =
            allocation_counter::measure(|| features.read(&pages, &mut counts).unwrap());
        assert!(allocations.count_total < USERS / 4, "{allocations:?}");
        assert!(counts.iter().all(|&count| count == 0.0));
        fixture.reopen();
    }
}

#[test]
fn keys_and_texts_leave_the_disk_with_the_last_tier_that_has_their_series() {
    let fixture = after_a_crowd();
    assert!(is_on_disk(&fixture, b"page-") && is_on_disk(&fixture, b"user-"));
    let before = fixture.db.stats().unwrap().state_bytes;
    write_on_day(&fixture, 70);
    // The first logs that the texts are gone, and the second stores that.
    for _ in 0..2 {
        fixture.db.compact().unwrap();
    }
    assert!(!is_on_disk(&fixture, b"page-") && !is_on_disk(&fixture, b"user-"));
    let after = fixture.db.stats().unwrap().state_bytes;
    assert!(after < before / 10, "{before} and then {after}");

    fixture.db.write(view("page-7", 2.0, 70 * DAY).field("user", "user-7")).unwrap();
    assert_eq!(
        fixture.top("seen.sum.7d"),
        [("user-7|page-7".into(), 2.0), ("ann|home".into(), 1.0)]
    );
}
