//! What happens when the disk fails, stalls or loses power.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use super::faulty::Faulty;
use super::model::{DAY, HOUR};
use crate::*;

const NOW: Timestamp = Timestamp::from_nanos(100 * DAY + 12 * HOUR);

fn builder() -> DbBuilder {
    let retention = Retention::default().keep(Tier::Daily, Keep::Days(40));
    let schema =
        Schema::builder().signal(Signal::new("view")).retention(retention).build().unwrap();
    Db::builder().schema(schema).clock(ManualClock::new(NOW))
}

fn open(builder: DbBuilder) -> (Arc<Faulty>, Db) {
    let disk = Arc::new(Faulty::default());
    let db = builder.open_in(disk.folder()).unwrap();
    (disk, db)
}

fn views(db: &Db, entity: u64) -> u64 {
    db.read_windowed_count(entity, "view", Window::AllTime).unwrap()
}

/// Step `n` of a workload that uses every record, and expires, folds and revises rows.
fn step(db: &Db, n: usize) -> Result<(), Error> {
    let write = |days_ago: &[i64]| {
        let at = |days: i64| Timestamp::from_nanos(NOW.as_nanos() - days * DAY);
        let events = days_ago
            .iter()
            .flat_map(|&days| ["1", "two"].map(|entity| Event::new("view", entity).at(at(days))));
        let mut batch: Batch =
            events.zip(0..).map(|(event, nth)| event.id(format!("{n}.{nth}"))).collect();
        batch.set_cursor("step", n as u64);
        for (entity, size) in [("1", n), ("two", 7), (["a", "b"][n / 2 % 2], n * n)] {
            batch.put(Record::new(entity).field("size", size as i64).field("even", size % 4 == 0));
        }
        batch.delete_record("item", ["b", "a"][n / 2 % 2]);
        db.commit(batch).map(drop)
    };
    let sql = |text| db.sql(text).run().map(drop);
    let ten_minutes =
        Signal::new("view").half_lives([Duration::from_secs(600)]).windows([Window::ThirtyDays]);
    match n {
        0 => write(&[45, 44, 42, 41]),
        2 => write(&[0, 1, 20, 41, 60]),
        4 | 6 | 9 => write(&[0, 0, 1, 20, 70]),
        1 => sql("CREATE MATERIALIZED VIEW IF NOT EXISTS sizes AS \
             SELECT even, min(size), variance(size), sum(updates) FROM records GROUP BY 1"),
        3 => sql("CREATE MATERIALIZED VIEW IF NOT EXISTS seen AS \
             SELECT entity, count(*) FROM events GROUP BY 1"),
        7 => db.checkpoint(),
        10 => sql("DROP MATERIALIZED VIEW IF EXISTS seen"),
        5 => db.erase("two").map(drop),
        8 => db.extend_schema(&Schema::builder().signal(ten_minutes).build()?),
        _ => db.close(),
    }
}

const STEPS: usize = 12;

/// Everything that can be read, from every tier.
fn observe(db: &Db) -> String {
    let names =
        ["view.count.all", "view.count.7d", "view.count.30d", "view.decay.7d", "view.decay.10m"];
    let mut seen =
        format!("{:?} {:?} {:?}", db.schema(), db.cursor("step"), db.top("view.count.all", 5));
    let before = NOW.saturating_sub(Duration::from_secs(3600));
    for features in [
        db.features(names),
        db.as_of(before).features(&names[..2]),
        db.as_of(before).features(&names[3..]),
    ] {
        let features = features.unwrap();
        let mut values = vec![0.0; 2 * features.names().len()];
        features.read(&["1", "two"].map(EntityId::from), &mut values).unwrap();
        seen += &format!("{values:.9?}");
    }
    for entity in ["1", "two"] {
        let history = |period| db.history(entity, "view", period, ..).unwrap();
        let mut ids: Vec<_> =
            db.events(entity, "view", ..).unwrap().into_iter().map(|event| event.id).collect();
        ids.sort();
        seen += &format!("{:?} {:?} {ids:?}", history(Period::Hour), history(Period::Day));
    }
    let mut join = db.features(["view.count.7d", "view.decay.7d"]).unwrap().join().unwrap();
    [before, NOW].into_iter().for_each(|time| join.push("two", time).unwrap());
    seen += &format!("{:.9?}", Vec::from_iter(join.run().unwrap()));
    let views = db.views().unwrap().into_iter().map(|view| view.name);
    for table in ["records", "events", "hourly", "daily"].map(String::from).into_iter().chain(views)
    {
        let rows =
            db.aggregate(&table).run().unwrap().map(|row| format!("{:?}", row.unwrap().values()));
        seen += &format!("{table} {:?}", std::collections::BTreeSet::from_iter(rows));
    }
    seen
}

#[test]
fn a_failure_at_any_call_loses_nothing_and_counts_nothing_twice() {
    let (_, clean) = open(builder());
    let mut states = vec![observe(&clean)];
    for n in 0..STEPS - 1 {
        step(&clean, n).unwrap();
        states.push(observe(&clean));
    }
    states.push(observe(&clean));

    let mut failures = 0;
    for (calls, power_cut) in (0..).flat_map(|calls| [(calls, false), (calls, true)]) {
        let (disk, db) = open(builder());
        disk.switch.fail_after(calls);
        let Some(failed) = (0..STEPS).find(|&n| step(&db, n).is_err()) else { break };
        failures += 1;
        if failed < STEPS - 1 {
            assert_eq!(db.write(Event::new("view", 1)).unwrap_err().remedy(), Remedy::Reopen);
            assert!(db.stats().unwrap().failure.is_some());
            // A view is created or dropped in memory before the checkpoint that stores that.
            let possible = &states[failed..=failed + usize::from([1, 3, 10].contains(&failed))];
            assert!(possible.contains(&observe(&db)), "reads go on after call {calls}");
        }
        drop(db);

        // Recovery fails too, further on each time, until it gets through its own checkpoint.
        for calls in (0..).step_by(7) {
            if power_cut {
                disk.cut_power();
            }
            disk.switch.fail_after(calls + failures % 7);
            let recovered = builder().open_in(disk.folder()).and_then(|db| {
                let seen = observe(&db);
                assert!(
                    states[failed..=failed + 1].contains(&seen),
                    "step {failed}, call {calls}: {seen}"
                );
                db.close()
            });
            if recovered.is_ok() {
                break;
            }
            assert!(disk.switch.has_failed(), "{recovered:?}");
        }

        // Ids make it safe to go on from the step whose outcome was unknown.
        disk.switch.mend();
        let db = builder().open_in(disk.folder()).unwrap();
        (failed..STEPS - 1).for_each(|n| step(&db, n).unwrap());
        assert_eq!(observe(&db), states[STEPS], "after call {calls}");
    }
    assert!(failures > 300, "{failures}");
}

#[test]
fn a_failure_while_creating_leaves_a_folder_that_can_still_be_created() {
    for calls in 0.. {
        let disk = Arc::new(Faulty::default());
        disk.switch.fail_after(calls);
        if builder().open_in(disk.folder()).is_ok() {
            return assert!(calls > 10);
        }
        disk.cut_power();
        disk.switch.mend();
        let db = builder().open_in(disk.folder()).unwrap();
        assert_eq!(db.write(Event::new("view", 1)).unwrap().new, 1);
    }
}

#[test]
fn reads_are_right_at_every_stage_of_a_checkpoint() {
    for stage in ["load", "loaded", "load state", "loaded state", "drop"] {
        let (disk, db) = open(builder().memory_budget(1));
        (0..3).for_each(|n| step(&db, n).unwrap());
        let (before, begun) = (observe(&db), disk.switch.count(stage));
        disk.switch.hold(Some(stage));
        thread::scope(|scope| {
            scope.spawn(|| db.checkpoint().unwrap());
            disk.switch.wait_for(stage, begun + 1);
            let during = observe(&db);
            disk.switch.hold(None);
            assert_eq!(during, before, "at {stage}");
        });
        assert_eq!(observe(&db), before);
    }
}

#[test]
fn writers_that_arrive_during_a_sync_share_the_next_and_nothing_shows_before_its_own() {
    let (disk, db) = open(builder());
    let syncs = disk.switch.count("sync");
    disk.switch.hold(Some("sync"));
    thread::scope(|scope| {
        let original = scope.spawn(|| db.write(Event::new("view", 1).id("a")).unwrap());
        disk.switch.wait_for("sync", syncs + 1);
        let duplicate = scope.spawn(|| db.write(Event::new("view", 1).id("a")).unwrap());
        (0..20).for_each(|_| db.try_write(Event::new("view", 2)).unwrap());
        thread::sleep(Duration::from_millis(50));
        let early = (views(&db, 1), original.is_finished(), duplicate.is_finished());
        disk.switch.hold(None);
        assert_eq!(early, (0, false, false));
        assert_eq!(duplicate.join().unwrap().duplicates, 1);
    });
    db.flush().unwrap();
    assert_eq!((views(&db, 1), views(&db, 2), disk.switch.count("sync")), (1, 20, syncs + 2));
}

#[test]
fn a_full_queue_makes_try_write_busy_and_loses_nothing_that_it_took() {
    let (disk, db) = open(builder().queue_bytes(2000));
    disk.switch.hold(Some("sync"));
    let taken = (0..10_000).take_while(|_| db.try_write(Event::new("view", 1)).is_ok()).count();
    let refusal = db.try_write(Batch::from_iter(vec![Event::new("view", 2); 1000]));
    disk.switch.hold(None);
    assert!((1..100).contains(&taken), "{taken}");
    db.close().unwrap();
    let db = builder().open_in(disk.folder()).unwrap();
    assert_eq!(views(&db, 1), taken as u64);
    // The first group may have left the queue only after it had filled.
    assert_eq!(views(&db, 2), if matches!(refusal, Err(Error::Busy)) { 0 } else { 1000 });
}

#[test]
fn batched_writes_are_synced_by_count_by_time_and_by_flush() {
    let batched =
        |events, delay| open(builder().durability(Durability::Batched).sync_after(events, delay));
    let (disk, db) = batched(3, Duration::MAX);
    let syncs = disk.switch.count("sync");
    db.write_batch([Event::new("view", 1), Event::new("view", 1)]).unwrap();
    thread::sleep(Duration::from_millis(30));
    assert_eq!((views(&db, 1), disk.switch.count("sync")), (2, syncs));
    db.write(Event::new("view", 1)).unwrap();
    disk.switch.wait_for("sync", syncs + 1);

    db.write(Event::new("view", 1)).unwrap();
    db.flush().unwrap();
    db.write(Event::new("view", 1)).unwrap();
    disk.switch.fail_after(0);
    drop(db);
    disk.cut_power();
    disk.switch.mend();
    assert_eq!(views(&builder().open_in(disk.folder()).unwrap(), 1), 4);

    let (disk, db) = batched(usize::MAX, Duration::from_millis(5));
    let syncs = disk.switch.count("sync");
    db.write(Event::new("view", 1)).unwrap();
    disk.switch.wait_for("sync", syncs + 1);
}

#[test]
fn a_writer_that_outruns_checkpoints_waits_and_hears_of_their_failure() {
    let (disk, db) = open(builder().checkpoint_after(Duration::MAX, 1000));
    disk.switch.hold(Some("load"));
    thread::scope(|scope| {
        let writer =
            scope.spawn(|| (0..).find_map(|_| db.write(Event::new("view", 1)).err()).unwrap());
        disk.switch.wait_for("load", 1);
        thread::sleep(Duration::from_millis(100));
        let (log_bytes, was_waiting) = (db.stats().unwrap().log_bytes, !writer.is_finished());
        disk.switch.fail_after(0);
        disk.switch.hold(None);
        assert!(log_bytes < 1350 && was_waiting, "{log_bytes}");
        assert_eq!(writer.join().unwrap().remedy(), Remedy::Reopen);
    });
}

#[test]
fn entities_that_never_existed_cost_no_memory_and_seldom_a_read() {
    let (disk, db) = open(builder());
    db.write_batch((0..5000).map(|entity| Event::new("view", entity))).unwrap();
    db.close().unwrap();
    let db = builder().open_in(disk.folder()).unwrap();
    let (gets, bytes) = (disk.switch.count("get"), db.stats().unwrap().ledger_bytes);
    let absent: Vec<EntityId> = (10_000..30_000).map(EntityId::new).collect();
    let mut values = vec![1.0; absent.len()];
    db.features(["view.count.1h"]).unwrap().read(&absent, &mut values).unwrap();
    assert!(values.iter().all(|&value| value == 0.0));
    assert!(disk.switch.count("get") - gets < 30);
    assert_eq!(db.stats().unwrap().ledger_bytes, bytes);

    assert_eq!(views(&db, 77), 1);
    assert_eq!(db.stats().unwrap().signals[0].resident_series, 1);
}

#[test]
fn the_rows_of_an_abandoned_schema_change_are_never_counted() {
    for calls in 0.. {
        let (disk, db) = open(builder());
        step(&db, 0).and_then(|()| db.checkpoint()).unwrap();
        disk.switch.fail_after(calls);
        if step(&db, 8).is_ok() {
            return assert!(calls > 10);
        }
        drop(db);
        disk.switch.mend();
        // This write expires the first four days, whose daily rows then fold into the base.
        let db = builder().open_in(disk.folder()).unwrap();
        db.write(Event::new("view", 1)).and_then(|_| db.checkpoint()).unwrap();
        let before = db.as_of(NOW.saturating_sub(Duration::from_secs(1)));
        assert_eq!(
            before.read_windowed_count(1, "view", Window::AllTime).unwrap(),
            4,
            "call {calls}"
        );
    }
}

#[test]
fn a_frame_whose_sync_failed_is_made_durable_before_a_reopen_trusts_it() {
    let (disk, db) = open(builder());
    let event = || Event::new("view", 1).id("a");
    disk.switch.fail_after(1);
    assert!(db.write(event()).unwrap_err().to_string().contains("cannot sync"));
    drop(db);
    disk.switch.mend();

    let db = builder().open_in(disk.folder()).unwrap();
    assert_eq!(db.write_batch([event(), Event::new("view", 1)]).unwrap().duplicates, 1);
    drop(db);
    disk.cut_power();
    assert_eq!(views(&builder().open_in(disk.folder()).unwrap(), 1), 2);
}
