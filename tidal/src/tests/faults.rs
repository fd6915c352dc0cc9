//! What happens when the disk stalls or fails at a chosen moment.

use std::thread;
use std::time::Duration;

use crate::storage::StorageEngine;
use crate::testing::switch::Fault;
use crate::testing::workload::*;
use crate::*;

#[test]
fn reads_are_right_at_every_stage_of_a_checkpoint() {
    for stage in ["load", "loaded", "load state", "loaded state", "drop"] {
        let (disk, db) = open(builder().memory_budget(1));
        (0..3).for_each(|n| step(&db, n).unwrap());
        let before = observe(&db);
        let begun = disk.switch.count(stage);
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
        let log_bytes = db.stats().unwrap().log_bytes;
        let was_waiting = !writer.is_finished();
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
    let reads = || disk.switch.count("get") + disk.switch.count("scan");
    let reads_before = reads();
    let bytes = db.stats().unwrap().ledger_bytes;
    let absent: Vec<EntityId> = (10_000..30_000).map(EntityId::new).collect();
    let mut values = vec![1.0; absent.len()];
    db.features(["view.count.1h"]).unwrap().read(&absent, &mut values).unwrap();
    assert!(values.iter().all(|&value| value == 0.0));
    assert!(reads() - reads_before < 30);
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

#[test]
fn a_failure_or_a_panic_in_any_background_thread_reaches_callers_and_stats() {
    type Start = fn(&Db) -> Result<(), Error>;
    let (write, queue): (Start, Start) =
        (|db| db.write(Event::new("view", 1)).map(drop), |db| db.try_write(Event::new("view", 1)));
    for (fault, cause) in
        [(Fault::Blip, "no storage space"), (Fault::Panic, "a thread panicked: as planned")]
    {
        for (builder, start, call) in [
            (builder(), queue, "write"),
            (builder().durability(Durability::Batched), write, "sync"),
            (
                builder().checkpoint_after(Duration::MAX, 1000),
                |db| db.write_batch(vec![Event::new("view", 1); 90]).map(drop),
                "load",
            ),
        ] {
            let (disk, db) = open(builder);
            let begun = disk.switch.count(call);
            disk.switch.hold(Some(call));
            start(&db).unwrap();
            disk.switch.wait_for(call, begun + 1);
            disk.switch.plan(fault, 0);
            disk.switch.hold(None);
            let failure =
                std::iter::repeat_with(|| db.stats().unwrap().failure).flatten().next().unwrap();
            assert!(failure.contains(cause), "{failure}");
            for refusal in [write(&db), queue(&db), db.flush(), db.checkpoint(), db.close()] {
                assert!(refusal.unwrap_err().to_string().contains(cause));
            }
        }
    }
}

#[test]
fn a_panic_under_a_group_leaves_no_writer_waiting() {
    let (disk, db) = open(builder().queue_bytes(1));
    let syncs = disk.switch.count("sync");
    disk.switch.hold(Some("sync"));
    thread::scope(|scope| {
        let writers = [(); 8].map(|()| scope.spawn(|| db.write(Event::new("view", 1))));
        disk.switch.wait_for("sync", syncs + 1);
        thread::sleep(Duration::from_millis(30));
        disk.switch.plan(Fault::Panic, 0);
        disk.switch.hold(None);
        for writer in writers {
            assert_eq!(writer.join().unwrap().unwrap_err().remedy(), Remedy::Reopen);
        }
    });
}

#[test]
fn dropping_a_database_syncs_what_was_written_or_queued() {
    let (disk, db) =
        open(builder().durability(Durability::Batched).sync_after(usize::MAX, Duration::MAX));
    db.write(Event::new("view", 1)).and_then(|_| db.try_write(Event::new("view", 1))).unwrap();
    drop(db);
    disk.cut_power();
    assert_eq!(views(&builder().open_in(disk.folder()).unwrap(), 1), 2);
}

#[test]
fn what_was_acknowledged_is_synced_after_a_checkpoint_has_failed() {
    for flushes in [true, false] {
        let (disk, db) =
            open(builder().durability(Durability::Batched).sync_after(9, Duration::MAX));
        db.write(Event::new("view", 1)).unwrap();
        db.engine().stop_writes(&Error::invalid("the store has failed"));
        if flushes {
            assert!(matches!(db.flush(), Err(Error::Halted { .. })));
            disk.kill(db);
        } else {
            drop(db);
        }
        disk.cut_power();
        assert_eq!(views(&builder().open_in(disk.folder()).unwrap(), 1), 1);
    }
}

#[test]
fn a_top_list_does_not_wait_for_a_compaction() {
    let (disk, db) = open(builder());
    db.write(Event::new("view", 1)).and_then(|_| db.close()).unwrap();
    let db = builder().open_in(disk.folder()).unwrap();
    let _compaction = db.engine().cold().unwrap().maintenance();
    assert_eq!(db.top("view.decay.1h", 5).unwrap().len(), 1);
}

/// As when a repair falls back on the spare, which is a checkpoint behind.
#[test]
fn a_checkpoint_that_is_redone_over_its_own_runs_counts_nothing_twice() {
    let (disk, db) = open(builder());
    db.write(Event::new("view", 1)).and_then(|_| db.close()).unwrap();
    let db = builder().open_in(disk.folder()).unwrap();
    let earlier = db.engine().cold().unwrap().last_checkpoint_row();
    db.write(Event::new("view", 1)).unwrap();
    let loads = disk.switch.count("loaded state");
    disk.switch.hold(Some("loaded state"));
    thread::scope(|scope| {
        scope.spawn(|| db.checkpoint().unwrap_err());
        disk.switch.wait_for("loaded state", loads + 1);
        disk.switch.fail_after(0);
        disk.switch.hold(None);
    });
    disk.kill(db);
    disk.ingest("state", &mut |sink| sink.put(b"m", &earlier)).unwrap();

    let db = builder().open_in(disk.folder()).unwrap();
    assert_eq!((audit(&db).unwrap().len(), views(&db, 1)), (0, 2));
}

#[test]
fn a_flag_that_this_version_does_not_have_is_not_passed_over() {
    let event =
        |flags| crate::wal::entry::read(&[1, 1, flags, 7, 0, 0, 0, 0, 0, 0, 0, 0], |_| Ok(()));
    assert_eq!([0, 8].map(|flags| event(flags).is_ok()), [true, false]);
}
