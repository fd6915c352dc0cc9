//! Changing the schema.

use std::time::Duration;

use tidal::*;

use crate::fixture::*;

const TWO_DAYS: Duration = Duration::from_secs(2 * DAY as u64);

#[test]
fn opening_with_a_schema_adds_and_never_removes() {
    let mut fixture = Fixture::new(2 * DAY);
    fixture.write(&[(8.0, 0)]);
    let short =
        Retention::default().keep(Tier::Raw, Keep::Days(1)).keep(Tier::Hourly, Keep::Days(60));
    let newer = Schema::builder()
        .signal(Signal::new("view").half_lives([TWO_DAYS]).windows([Window::ThirtyDays]))
        .signal(Signal::new("click"))
        .retention(short)
        .build()
        .unwrap();
    fixture.reopen_with(Db::builder().schema(newer));
    fixture.reopen_with(Db::builder().schema(schema_of([Signal::new("view")])));

    let schema = fixture.db.schema().unwrap();
    let declared =
        "decay.1h decay.24h decay.7d decay.2d count.1h count.24h count.7d count.all count.30d";
    assert_eq!(schema.signals()[0].features().join(" ").replace("view.", ""), declared);
    assert_eq!(schema.signals().len(), 2);
    assert_eq!(schema.retention(), short.keep(Tier::Raw, Keep::Days(7)));
    assert_eq!(fixture.get("decay.2d", 2 * DAY), 4.0);
}

#[test]
fn a_change_that_cannot_be_made_changes_nothing() {
    let Fixture { db, folder: _folder, .. } = Fixture::new(0);
    let before = db.schema().unwrap();
    let six_more = Signal::new("view").half_lives((1..=6).map(Duration::from_secs));
    let too_many = schema_of([Signal::new("new"), six_more]);
    assert_bad_input(db.extend_schema(&too_many), "9 half-lives; the limit is 8");
    let other_kind = schema_of([Signal::new("view").kind("user")]);
    assert_bad_input(db.extend_schema(&other_kind), "cannot change to user");
    let keep_raw = |keep| db.set_retention(Retention::default().keep(Tier::Raw, keep));
    assert_bad_input(keep_raw(Keep::Forever), "raw ≤ hourly ≤ daily");
    assert_bad_input(keep_raw(Keep::Days(0)), "from 1d");
    assert_bad_input(db.drop_half_life("view", TWO_DAYS), "has no half-life 2d");
    assert_bad_input(db.drop_signal("click"), "unknown signal");
    assert_eq!(db.schema().unwrap(), before);
}

#[test]
fn where_raw_events_have_expired_a_weight_counts_at_the_middle_of_its_bucket() {
    let now = 40 * DAY;
    let mut fixture = Fixture::new(40 * DAY);
    let approximate = |db: &Db| {
        db.features(["view.decay.7d", "view.decay.2d"]).unwrap().approximate().unwrap().join(" ")
    };
    fixture.write(&[(1.0, now)]);
    assert_eq!(approximate(&fixture.db), "");
    fixture.write(&[(1e6, 10 * MINUTE), (1e3, 20 * DAY + 10 * MINUTE)]);
    let faded = |weight: f64, time: i64| weight * ((time - now) as f64 / (2 * DAY) as f64).exp2();
    let expected = 1.0 + faded(1e6, 12 * HOUR) + faded(1e3, 20 * DAY + 30 * MINUTE);
    for _ in 0..2 {
        assert!((fixture.get("decay.2d", now) - expected).abs() < 1e-12);
        assert_eq!(approximate(&fixture.db), "view.decay.2d");
        fixture.reopen_with(
            Db::builder().schema(schema_of([Signal::new("view").half_lives([TWO_DAYS])])),
        );
    }
}

#[test]
fn a_half_life_that_needs_days_which_are_wholly_gone_is_refused() {
    let fixture = Fixture::new(40 * DAY);
    fixture.write(&[(1.0, 0), (1.0, 40 * DAY)]);
    fixture.db.set_retention(Retention::default().keep(Tier::Daily, Keep::Days(30))).unwrap();
    assert_bad_input(
        fixture.db.read_decay_score(1, "view", TWO_DAYS),
        "view.decay.2d needs daily data",
    );
    let added = fixture.db.extend_schema(&schema_of([Signal::new("view").half_lives([TWO_DAYS])]));
    assert_bad_input(added, "adding view.decay.2d needs daily data");
    assert_eq!(fixture.write(&[(1.0, 40 * DAY)]).get("decay.2h", 40 * DAY), 2.0);
}

#[test]
fn so_is_one_that_would_be_wrong_as_of_the_raw_cutoff_but_opening_with_it_works() {
    let mut fixture = Fixture::new(40 * DAY);
    let week =
        Retention::default().keep(Tier::Hourly, Keep::Days(7)).keep(Tier::Daily, Keep::Days(7));
    fixture.write(&[(1000.0, 0), (1.0, 33 * DAY - MINUTE), (1.0, 40 * DAY)]);
    fixture.db.set_retention(week).unwrap();
    let with = |hours: &[u64]| {
        let half_lives = hours.iter().map(|n| Duration::from_secs(n * 3600));
        schema_of([Signal::new("view").half_lives(half_lives)])
    };
    assert_bad_input(fixture.db.extend_schema(&with(&[4])), "needs daily data");

    let declared = |db: &Db| db.schema().unwrap().signals()[0].declared_half_lives().len();
    fixture.reopen_with(Db::builder().schema(with(&[4])));
    assert_eq!(declared(&fixture.db), 3);
    let mut fixture = Fixture::new(0);
    fixture.reopen_with(Db::builder().schema(with(&[2, 3, 4, 5, 6, 7])));
    assert_eq!(declared(&fixture.db), 8);
}

#[test]
fn a_short_spell_of_short_retention_gives_its_space_back() {
    let raw_bytes = |db: &Db| db.stats().unwrap().tiers[0].bytes;
    for (first_day, then) in [(0, Keep::Days(1000)), (32, Keep::Forever)] {
        let fixture = Fixture::new(40 * DAY);
        let db = &fixture.db;
        db.set_retention(Retention::FOREVER).unwrap();
        let old = (0..5000).map(|entity| view(entity, 1.0, first_day * DAY));
        db.write_batch(old.chain([view(1, 1.0, 40 * DAY)])).unwrap();
        db.checkpoint().unwrap();
        let before = raw_bytes(db);
        for keep in [Keep::Days(7), then] {
            db.set_retention(Retention::FOREVER.keep(Tier::Raw, keep)).unwrap();
        }
        db.compact().unwrap();
        assert!(raw_bytes(db) < before / 4, "{then}");
    }
}

#[test]
fn a_dropped_signal_takes_its_data_with_it_and_its_name_can_be_used_afresh() {
    let mut fixture = Fixture::new(0);
    fixture.db.extend_schema(&schema_of([Signal::new("click")])).unwrap();
    let views = (0..20_000).map(|n| view(n, 1.0, 0).id("a"));
    fixture.db.write_batch(views.chain([Event::new("click", 1)])).unwrap();
    fixture.db.checkpoint().unwrap();
    let tiers = |db: &Db| db.stats().unwrap().tiers.iter().map(|tier| tier.bytes).sum::<u64>();
    fixture.write(&[(1.0, 0)]);
    let prepared = fixture.db.features(["view.count.all"]);
    let before = tiers(&fixture.db);

    fixture.db.drop_signal("view").unwrap();
    assert_bad_input(read(prepared.clone(), 1), "unknown signal \"view\"; the schema has click");
    fixture.db.extend_schema(&schema_of([Signal::new("view")])).unwrap();
    assert_eq!(fixture.db.write(view(1, 1.0, 0).id("a")).unwrap().new, 1);
    assert_eq!(read(prepared, 1).unwrap(), 1.0);
    fixture.db.compact().unwrap();
    assert!(tiers(&fixture.db) < before / 20);
    fixture.reopen();
    assert_eq!(fixture.top("view.count.30d"), [("1".into(), 1.0)]);
    assert_eq!(fixture.top("click.count.30d"), [("1".into(), 1.0)]);
}

fn windows(names: &[&str]) -> Schema {
    schema_of([Signal::new("view").windows(names.iter().map(|name| name.parse().unwrap()))])
}

#[test]
fn day_windows_stay_whole_when_hours_are_added_that_have_expired() {
    // Each is a list of changes to the schema, and each change a list of windows.
    let orders: [&[&[&str]]; 3] =
        [&[&["90d"], &["30d"]], &[&["30d"], &["90d"]], &[&["30d", "90d"]]];
    for order in orders {
        let mut fixture = Fixture::new(45 * DAY);
        fixture.write(&[(2.0, 12 * HOUR), (3.0, 8 * DAY + HOUR), (5.0, 15 * DAY + 12 * HOUR)]);
        fixture.db.write(view(2, 1.0, 45 * DAY)).unwrap();
        for names in order {
            fixture.db.extend_schema(&windows(names)).unwrap();
            fixture.reopen();
            assert_eq!(fixture.get("sum.90d", 45 * DAY), 10.0);
            assert_eq!(fixture.get("sum.40d", 45 * DAY), 8.0);
            assert_eq!(fixture.get("sum.30d", 45 * DAY), 5.0);
        }
    }
}

#[test]
fn a_declared_window_goes_on_working_when_a_longer_one_is_added() {
    let fixture = Fixture::with(windows(&["14d"]).signals()[0].clone(), 30 * DAY);
    fixture.db.set_retention(Retention::default().keep(Tier::Hourly, Keep::Days(7))).unwrap();
    fixture.write(&[(1.0, 5 * DAY), (1.0, 20 * DAY), (1.0, 30 * DAY)]);
    fixture.db.extend_schema(&windows(&["30d"])).unwrap();
    assert_eq!(fixture.get("count.14d", 30 * DAY), 2.0);
    assert_bad_input(
        fixture.db.read_windowed_count(1, "view", Window::ThirtyDays),
        "needs hourly data",
    );
    assert_eq!(fixture.get("count.30d", 53 * DAY), 1.0);
}
