//! Small inputs with their right scores and counts.

use std::process::Command;
use std::time::Duration;

use tidal::*;

use crate::fixture::*;

fn by_the_minute() -> Signal {
    Signal::new("view").half_lives([Duration::from_secs(60)])
}

#[test]
fn the_quickstart_runs_and_runs_again() {
    let folder = tempfile::tempdir().unwrap();
    let run = || {
        Command::new(env!("CARGO_BIN_EXE_quickstart-example"))
            .current_dir(&folder)
            .output()
            .unwrap()
            .stdout
    };
    assert_eq!(run(), b"1 1 0.0002777777777777778 [1.0, 1.0, 2.0, 1.0]\n");
    assert_eq!(run(), b"2 2 0.0005555555555555556 [2.0, 2.0, 4.0, 2.0]\n");
}

#[test]
fn a_score_halves_each_half_life() {
    let fixture = Fixture::new(HOUR);
    fixture.write(&[(10.0, 0), (10.0, HOUR)]);
    assert_eq!(fixture.get("decay.1h", HOUR), 15.0);
}

#[test]
fn a_late_event_is_decayed_from_its_own_time() {
    let fixture = Fixture::new(2 * HOUR);
    fixture.write(&[(1.0, 2 * HOUR), (1.0, 0)]);
    assert_eq!(fixture.get("decay.1h", 2 * HOUR), 1.25);
}

#[test]
fn an_idle_entity_falls_behind_with_no_write() {
    let fixture = Fixture::new(4 * HOUR);
    fixture.db.write_batch([view("A", 8.0, 0), view("B", 2.0, 4 * HOUR)]).unwrap();
    assert_eq!(fixture.top("view.decay.1h"), [("B".into(), 2.0), ("A".into(), 0.5)]);
}

#[test]
fn a_long_gap_overflows_nothing() {
    let fixture = Fixture::with(by_the_minute(), 30 * DAY);
    fixture.write(&[(1.0, 0), (1.0, 30 * DAY)]);
    assert_eq!(fixture.get("decay.1m", 30 * DAY), 1.0);
}

#[test]
fn a_score_ten_years_on_is_zero() {
    let fixture = Fixture::new(0);
    fixture.write(&[(1.0, 0)]);
    assert_eq!(fixture.get("decay.1h", 3653 * DAY), 0.0);
}

#[test]
fn a_window_has_as_many_buckets_as_its_name_says() {
    let events: Vec<_> = (0..=10).map(|minute| (1.0, minute * MINUTE)).collect();
    let fixture = Fixture::new(10 * MINUTE);
    fixture.write(&events);
    assert_eq!(fixture.get("count.5m", 10 * MINUTE), 5.0);
}

#[test]
fn an_idle_series_ages_out_on_the_minute() {
    let fixture = Fixture::new(0);
    fixture.write(&[(1.0, 0)]);
    assert_eq!(fixture.get("count.1h", HOUR - 1), 1.0);
    assert_eq!(fixture.get("count.1h", HOUR), 0.0);
}

#[test]
fn the_open_hour_counts() {
    let fixture = Fixture::new(10 * MINUTE);
    fixture.write(&[(1.0, 10 * MINUTE)]);
    assert_eq!(fixture.get("count.24h", 10 * MINUTE), 1.0);
    assert_eq!(fixture.get("count.7d", 10 * MINUTE), 1.0);
}

#[test]
fn an_event_ahead_of_the_clock_counts_but_does_not_grow() {
    let fixture = Fixture::with(by_the_minute(), 0);
    fixture.db.write_batch([view("A", 1.0, 5 * MINUTE), view("B", 2.0, 0)]).unwrap();
    assert_eq!(fixture.top("view.decay.1m"), [("B".into(), 2.0), ("A".into(), 1.0)]);
}

#[test]
fn events_that_look_alike_both_count() {
    let fixture = Fixture::new(0);
    fixture.write(&[(1.0, 0), (1.0, 0)]);
    assert_eq!(fixture.get("count.all", 0), 2.0);
}

#[test]
fn an_id_is_remembered_across_a_reopen() {
    let mut fixture = Fixture::new(0);
    fixture.db.write(view(1, 1.0, 0).id("a")).unwrap();
    fixture.reopen();
    assert_eq!(fixture.db.write(view(1, 1.0, 0).id("a")).unwrap().duplicates, 1);
    assert_eq!(fixture.get("count.all", 0), 1.0);
}

#[test]
fn a_read_as_of_a_time_includes_that_time() {
    let fixture = Fixture::new(HOUR);
    fixture.write(&[(1.0, 0), (1.0, 5 * MINUTE)]);
    assert_eq!(fixture.get_as_of("count.1h", 5 * MINUTE).unwrap(), 2.0);
    assert_eq!(fixture.get_as_of("count.1h", 5 * MINUTE - 1).unwrap(), 1.0);
}

#[test]
fn reopening_counts_nothing_again() {
    let mut fixture = Fixture::new(0);
    fixture.write(&[(1.0, 0); 3]);
    for _ in 0..3 {
        fixture.reopen();
    }
    assert_eq!(fixture.get("count.all", 0), 3.0);
}

#[test]
fn a_huge_weight_leaves_no_trace_once_out_of_the_window() {
    for earlier in [1, 40] {
        let mut fixture = Fixture::new(2 * HOUR);
        fixture.write(&vec![(1e17, 0); earlier]).write(&[(1.0, 2 * HOUR)]);
        assert_eq!(fixture.get("sum.1h", 2 * HOUR), 1.0);
        fixture.reopen();
        assert_eq!(fixture.get("sum.1h", 2 * HOUR), 1.0);
    }
}

#[test]
fn a_nan_refuses_its_whole_batch_by_position() {
    let fixture = Fixture::new(1);
    let outcome = fixture.db.write_batch([view(1, 1.0, 0), view(1, f64::NAN, 1)]);
    assert!(matches!(outcome, Err(Error::InvalidEvent { index: 1, .. })));
    assert_bad_input(outcome, "event 2 of the batch (index 1) is refused: the weight is NaN");
    assert_eq!(fixture.get("count.all", 1), 0.0);
}

#[test]
fn an_unknown_entity_has_no_events() {
    let fixture = Fixture::new(0);
    for measure in ["decay.1h", "decay.5m", "count.90d", "sum.7d", "velocity.1h"] {
        // By its bits, so that a negative zero would fail.
        assert_eq!(fixture.get(measure, 0).to_bits(), 0, "{measure}");
    }
    for measure in ["mean.7d", "age"] {
        assert!(fixture.get(measure, 0).is_nan(), "{measure}");
    }
}

#[test]
fn the_ends_of_time_are_ordinary_times() {
    let clock = ManualClock::new(Timestamp::MAX);
    let schema = Schema::builder()
        .signal(Signal::new("view").windows(["90d".parse().unwrap()]))
        .retention(Retention::FOREVER);
    let db = Db::builder().schema(schema.build().unwrap()).clock(clock).in_memory().unwrap();
    let times = [Timestamp::MIN, Timestamp::MAX].repeat(20);
    db.write_batch(times.iter().map(|&time| Event::new("view", 1).at(time))).unwrap();
    db.write_batch((0..20).map(|_| Event::new("view", 2).at(Timestamp::MIN))).unwrap();
    for _ in 0..2 {
        for feature in
            ["view.count.1h", "view.count.90d", "view.sum.36500d", "view.decay.1h", "view.decay.2h"]
        {
            assert_eq!(read(db.features([feature]), 1).unwrap(), 20.0, "{feature}");
            for entity in [1, 2] {
                let features = db.as_of(Timestamp::MIN).features([feature]);
                assert_eq!(read(features, entity).unwrap(), 20.0, "{feature}");
            }
        }
        assert_eq!(db.history(1, "view", Period::Hour, ..).unwrap().len(), 2);
        assert_eq!(db.events(1, "view", ..).unwrap().len(), 40);
        assert_eq!(db.events(1, "view", ..Timestamp::MIN).unwrap(), []);
        db.checkpoint().unwrap();
    }
}

#[test]
fn a_batch_read_of_any_size_equals_single_reads() {
    let fixture = Fixture::new(DAY);
    fixture.db.write_batch((0..6000).map(|n| view(n * n % 701, 1.0, n as i64 * 14))).unwrap();
    // More counts than the tuned path takes at once, and then fewer.
    for longest in [20, 2] {
        let windows: Vec<String> = (1..=longest).map(|hours| format!("{hours}h")).collect();
        let names = windows.iter().map(|window| format!("view.count.{window}"));
        let features = fixture.db.features(names).unwrap();
        for len in [0, 1, 127, 128, 129, 1000] {
            let candidates: Vec<_> = (0..len).map(EntityId::new).collect();
            let mut values = vec![-1.0; candidates.len() * windows.len()];
            features.read(&candidates, &mut values).unwrap();

            let mut single_reads = Vec::new();
            for &entity in &candidates {
                for window in &windows {
                    let count =
                        fixture.db.read_windowed_count(entity, "view", window.parse().unwrap());
                    single_reads.push(count.unwrap() as f64);
                }
            }
            assert_eq!(values, single_reads);
        }
    }
}

#[test]
fn a_read_that_makes_no_sense_is_refused_by_name() {
    let Fixture { db, folder: _folder, .. } = Fixture::new(0);
    let cases = [
        ("veiw.count.1h", "unknown signal \"veiw\"; the schema has view"),
        ("view.count.90m", "the nearest are 1h and 2h"),
        ("view.velocity.all", "a velocity needs a window with a length"),
        ("view.decay.all", "\"all\" is not a half-life"),
        ("itm.price", "or KIND.FIELD, for a kind that has records"),
        ("view.counts.1h", "feature \"view.counts.1h\": write SIGNAL.decay.HALF_LIFE"),
        ("", "feature \"\""),
    ];
    for (name, expected) in cases {
        assert_bad_input(db.features([name]), expected);
    }
    assert_bad_input(db.read_decay_score(1, "view", Duration::ZERO), "longer than zero");
    let features = db.features(["view.age", "view.count.1h"]).unwrap();
    let short = features.read(&[EntityId::new(1); 3], &mut [0.0; 5]);
    assert_bad_input(short, "room for 5 values, but 3 candidates × 2 features need 6");
}
