//! `DELETE FROM events`. The property tests hold it to the model; these pin what it says and forgets.

use std::time::Duration;

use tidal::{Db, Dedup, Event, Keep, ManualClock, Record, Retention, Schema, Signal, Tier};

use crate::fixture::*;

const NOW: i64 = 100 * DAY;

fn open(signals: impl IntoIterator<Item = Signal>, retention: Retention) -> Db {
    let schema = signals.into_iter().fold(Schema::builder(), |schema, each| schema.signal(each));
    let schema = schema.retention(retention).build().unwrap();
    Db::builder().schema(schema).clock(ManualClock::new(at(NOW))).in_memory().unwrap()
}

fn views_only() -> Db {
    open([Signal::new("view")], Retention::default())
}

fn by(user: &str, entity: &str, seconds: i64) -> Event {
    view(entity, 1.0, seconds).field("user", user)
}

fn notes(db: &Db, sql: &str) -> String {
    db.sql(sql).run().unwrap().notes().join("\n")
}

fn top(db: &Db, feature: &str) -> String {
    let top = db.top(feature, 9).unwrap();
    let mut keys = Vec::from_iter(top.iter().map(|key| format!("{} {}", key.entity, key.value)));
    keys.sort();
    keys.join(", ")
}

#[test]
fn it_says_how_many_it_removed_and_when_expired_events_are_beyond_its_reach() {
    let db = views_only();
    db.write_batch([by("ann", "a", NOW), by("ann", "b", NOW), by("bob", "a", NOW)]).unwrap();
    assert_eq!(notes(&db, "DELETE FROM events WHERE user = 'eve'"), "");
    assert!(notes(&db, "DELETE FROM events WHERE signal = 'veiw'").contains(r#""view""#));
    assert_eq!(table(&db, "DELETE FROM events WHERE user = 'ann'"), "2");
    assert_eq!(table(&db, "DELETE FROM events WHERE user = 'ann'"), "0");

    db.write(by("ann", "a", NOW - 20 * DAY)).unwrap();
    let note = notes(&db, "DELETE FROM events WHERE user = 'ann'");
    assert!(note.starts_with("events before 2022-04-11T00:00:00Z have expired"), "{note}");
    assert_eq!(notes(&db, "DELETE FROM events WHERE time > now() - INTERVAL 1 DAY"), "");
    assert_eq!(top(&db, "view.count.all"), "a 1");
}

#[test]
fn ids_are_forgotten_so_that_corrected_events_can_be_written() {
    for dedup in [Dedup::Id, Dedup::Content] {
        let mut fixture = Fixture::new(NOW);
        fixture.reopen_with(Db::builder().dedup(dedup));
        let events = || [view(1, 5.0, NOW).id("x"), view(1, 6.0, NOW), view(1, 1.0, NOW).id("y")];
        fixture.db.write_batch(events()).unwrap();
        let written_again = if dedup == Dedup::Id { [2, 1] } else { [2, 0] };
        for reopens in [false, true] {
            assert_ne!(table(&fixture.db, "DELETE FROM events WHERE weight > 1"), "0");
            if reopens {
                fixture.reopen_with(Db::builder().dedup(dedup));
            }
            let new = || fixture.db.write_batch(events()).unwrap().new;
            assert_eq!([new(), new()], written_again);
        }
    }
}

#[test]
fn the_newest_and_the_oldest_time_move_and_no_cutoff_does() {
    let db = views_only();
    db.write_batch([NOW - 6 * DAY, NOW - 3 * DAY + 7, NOW].map(|time| view(1, 1.0, time))).unwrap();
    let cutoff = db.stats().unwrap().tiers[0].cutoff;
    let kept = at(NOW - 3 * DAY + 7);
    db.sql("DELETE FROM events WHERE time <> $1").bind(kept).run().unwrap();
    let stats = db.stats().unwrap();
    let signal = &stats.signals[0];
    assert_eq!((signal.events, signal.oldest, signal.newest), (1, Some(kept), Some(kept)));
    assert_eq!((stats.tiers[0].cutoff, stats.tiers[0].events), (cutoff, 1));

    table(&db, "DELETE FROM events");
    let signal = &db.stats().unwrap().signals[0];
    assert_eq!((signal.events, signal.newest, signal.stored_series), (0, None, 0));
}

#[test]
fn a_series_that_loses_a_negative_weight_joins_the_leaders() {
    let db = views_only();
    db.write_batch((0..2000).map(|entity| view(entity, 1.0 + entity as f64, NOW))).unwrap();
    db.write_batch([view("sunk", 5000.0, NOW), view("sunk", -5000.0, NOW)]).unwrap();
    let leader = || db.top("view.decay.1h", 1).unwrap()[0].entity.to_string();
    assert_eq!(leader(), "1999");
    table(&db, "DELETE FROM events WHERE weight < 0");
    assert_eq!(leader(), "sunk");
}

#[test]
fn a_derived_event_goes_from_the_key_that_it_got_though_the_record_has_changed() {
    let taste = Signal::new("taste").derived_from(["view"]).by(["user", "item.genre"]);
    let db = open([Signal::new("view"), taste], Retention::default());
    let film = |genre| Record::new("film").field("genre", genre).at(at(0));
    db.put(film("comedy")).unwrap();
    db.write(by("ann", "film", NOW).field("bot", true)).unwrap();
    db.put(film("drama")).unwrap();
    db.write(by("ann", "film", NOW).field("bot", false)).unwrap();
    assert_eq!(top(&db, "taste.count.all"), "ann|comedy 1, ann|drama 1");
    assert_eq!(table(&db, "DELETE FROM events WHERE bot"), "1");
    assert_eq!(top(&db, "taste.count.all"), "ann|drama 1");
}

#[test]
fn deleting_the_source_of_an_erased_event_spares_its_later_twin() {
    let visits = Signal::new("visits").derived_from(["view"]).by(["user"]);
    let db = open([Signal::new("view"), visits], Retention::default());
    db.write(by("ann", "old", NOW)).unwrap();
    db.erase_of_kind("user", "ann").unwrap();
    db.write(by("ann", "new", NOW)).unwrap();
    table(&db, "DELETE FROM events WHERE entity = 'old'");
    assert_eq!(top(&db, "visits.count.all"), "ann 1");
    table(&db, "DELETE FROM events WHERE entity = 'new'");
    assert_eq!(top(&db, "visits.count.all"), "");
}

#[test]
fn only_a_group_that_has_outlived_events_keeps_an_extreme_and_the_note_names_its_view() {
    let db = views_only();
    let columns = "entity, count(*), sum(weight), median(weight), max(weight), stddev(weight)";
    table(
        &db,
        &format!("CREATE MATERIALIZED VIEW peaks AS SELECT {columns} FROM events GROUP BY 1"),
    );
    db.write_batch([view("old", 1.0, NOW - 20 * DAY), view("young", 1.0, NOW)]).unwrap();
    for entity in ["old", "young"] {
        db.write_batch([3.0, 5.0, 9.0].map(|weight| view(entity, weight, NOW))).unwrap();
    }
    let delete = |entity| {
        let recent = "time > now() - INTERVAL 1 DAY";
        notes(
            &db,
            &format!("DELETE FROM events WHERE weight = 9 AND {recent} AND entity = '{entity}'"),
        )
    };
    assert_eq!(delete("young"), "");
    assert!(delete("old").starts_with("the view peaks has outlived"));
    let row = |entity| {
        let values = db.view_group("peaks", [entity]).unwrap().unwrap().into_values();
        format!("{:.6?}", &values[1..])
    };
    let with_max = |max| {
        format!("[Int(3), Float(9.000000), Float(3.000000), Float({max}.000000), Float(2.000000)]")
    };
    assert_eq!([row("young"), row("old")], [with_max(5), with_max(9)]);
}

#[test]
fn a_note_says_when_a_past_read_may_need_buckets_that_have_expired() {
    let retention =
        Retention::FOREVER.keep(Tier::Raw, Keep::Days(1)).keep(Tier::Hourly, Keep::Days(2));
    let week = Duration::from_secs(7 * 86_400);
    let db = open([Signal::new("view").half_lives([week])], retention);
    db.write_batch([view(1, 1.0, NOW - 7 * DAY - HOUR), view(1, 1.0, NOW)]).unwrap();
    db.checkpoint().unwrap();
    let note = notes(&db, "DELETE FROM events WHERE time >= now()");
    assert!(note.starts_with("1 series lost their newest events"), "{note}");
    assert_eq!(read(db.features(["view.age"]), 1).unwrap(), (7 * DAY + HOUR) as f64);
}

#[test]
fn after_a_compaction_nothing_of_a_deleted_event_is_on_the_disk() {
    let expiring = Signal::new("view").expire(Duration::from_secs(90 * 86_400));
    for signal in [Signal::new("view"), expiring] {
        let fixture = Fixture::with(signal, NOW);
        let secret = by("q7-private-user", "z9-private-item", NOW);
        fixture.db.write_batch([secret, by("bob", "lamp", NOW)]).unwrap();
        assert!(is_on_disk(&fixture, b"q7-private-user"));
        table(&fixture.db, "DELETE FROM events WHERE user <> 'bob'");
        fixture.db.compact().unwrap();
        assert!(!is_on_disk(&fixture, b"q7-private-user"));
        assert!(!is_on_disk(&fixture, b"z9-private-item"));
        assert_eq!(table(&fixture.db, "SELECT count(*) FROM events"), "1");
    }
}

#[test]
fn a_views_variance_keeps_its_digits_as_outliers_are_deleted_one_by_one() {
    let db = views_only();
    table(&db, "CREATE MATERIALIZED VIEW spread AS SELECT variance(weight) FROM events");
    let outliers = (1..=9).rev().map(|power| 20.0_f64.powi(power));
    let weights = outliers.clone().chain([1.0, 2.0, 3.0]);
    db.write_batch(weights.map(|weight| view(1, weight, NOW))).unwrap();
    for outlier in outliers {
        assert_eq!(notes(&db, &format!("DELETE FROM events WHERE weight = {outlier}")), "");
    }
    let row = db.aggregate("spread").run().unwrap().next().unwrap().unwrap();
    assert_eq!(row.values(), [1.0.into()]);
}
