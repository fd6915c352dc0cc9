//! A delete runs beside writes and reads, and loses or keeps none that it should not.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI64};
use std::thread;

use crate::testing::model::{DAY, MINUTE};
use crate::testing::workload::{NOW, audit, builder, observe, open, views};
use crate::*;

const PEAKS: &str = "CREATE MATERIALIZED VIEW peaks AS \
    SELECT entity, max(weight), count(DISTINCT weight) FROM events GROUP BY 1";
const DELETE: &str = "DELETE FROM events WHERE weight > 1000";

fn view(entity: &str, weight: i64, ago: i64) -> Event {
    let time = Timestamp::from_nanos(NOW.as_nanos() - ago);
    Event::new("view", entity).weight(weight as f64).at(time)
}

/// The series `two` loses every event that it had, and gains others while that is under way.
#[test]
fn the_writes_that_come_during_a_delete_all_count_whenever_they_start() {
    let mut quiet_calls = 0;
    while write_during_a_delete(quiet_calls) > 0 {
        quiet_calls += 5;
    }
    assert!(quiet_calls > 20, "{quiet_calls}");
}

/// Writes at each file call of a delete but the first few. Returns how many times it did.
fn write_during_a_delete(quiet_calls: i64) -> i64 {
    let later = |n: i64| [view("1", n, n * MINUTE), view("two", n, DAY)];
    let (disk, db) = open(builder());
    db.sql(PEAKS).run().unwrap();
    db.write_batch([view("1", 2000, 0), view("1", 0, DAY), view("two", 2000, 0)]).unwrap();

    let written = Arc::new(AtomicI64::new(-quiet_calls));
    let write_at_each_call = {
        let db = db.clone();
        let written = written.clone();
        let deleter = thread::current().id();
        let is_writing = AtomicBool::new(false);
        move |_| {
            let may_write = thread::current().id() == deleter && !db.engine().is_writer_locked();
            if may_write && !is_writing.swap(true, Relaxed) {
                if let n @ 0.. = written.fetch_add(1, Relaxed) {
                    db.write_batch(later(n)).unwrap();
                }
                is_writing.store(false, Relaxed);
            }
        }
    };
    disk.switch.observe(Some(Arc::new(write_at_each_call)));
    db.sql(DELETE).run().unwrap();
    disk.switch.observe(None);
    let written = written.load(Relaxed);
    assert!(written < 1000, "a later event would be deleted too");

    let (_, expected) = open(builder());
    expected.sql(PEAKS).run().unwrap();
    expected.write(view("1", 0, DAY)).unwrap();
    expected.write_batch((0..written).flat_map(later)).unwrap();
    assert_eq!(observe(&db), observe(&expected));
    assert!(audit(&db).unwrap().is_empty());
    disk.kill(db);
    assert_eq!(observe(&builder().open_in(disk.folder()).unwrap()), observe(&expected));
    written
}

/// The load takes its snapshot in the segment that the delete commits in, so only the commit tells.
#[test]
fn a_load_that_a_delete_overtakes_puts_nothing_in_the_ledger() {
    let (disk, db) = open(builder());
    db.write_batch([view("1", 2000, 0), view("1", 1, 0)]).unwrap();
    db.close().unwrap();
    let db = builder().open_in(disk.folder()).unwrap();

    let (start_load, started) = std::sync::mpsc::sync_channel(1);
    let stop_at_the_commit = {
        let db = db.clone();
        let disk = disk.clone();
        let checkpoints = db.engine().cold().unwrap().checkpoint().0;
        let has_started = AtomicBool::new(false);
        move |call| {
            let is_last_step = db.engine().cold().unwrap().checkpoint().0 > checkpoints;
            if call == "load state" && is_last_step && !has_started.swap(true, Relaxed) {
                let count = disk.switch.hold_next("scan");
                start_load.send(()).unwrap();
                disk.switch.wait_for("scan", count);
            }
        }
    };
    disk.switch.observe(Some(Arc::new(stop_at_the_commit)));
    thread::scope(|scope| {
        let db = &db;
        let load = scope.spawn(move || started.recv().map(|()| views(db, 1)));
        db.sql(DELETE).run().unwrap();
        disk.switch.observe(None);
        disk.switch.hold(None);
        assert_eq!(load.join().unwrap(), Ok(2), "it began before the commit");
    });
    assert_eq!(views(&db, 1), 1);
}

#[test]
fn closing_stops_a_delete_and_leaves_it_not_done() {
    let (disk, db) = open(builder());
    db.write(view("1", 2000, 0)).unwrap();
    db.checkpoint().unwrap();
    let scans = disk.switch.hold_next("scan");
    thread::scope(|scope| {
        let delete = scope.spawn(|| db.sql(DELETE).run().map(drop));
        disk.switch.wait_for("scan", scans);
        let close = scope.spawn(|| db.close());
        while db.engine().cold().unwrap().check_delete_may_go_on().is_ok() {
            thread::yield_now();
        }
        let ingestions = disk.switch.count("load");
        disk.switch.hold(None);
        assert!(matches!(delete.join().unwrap(), Err(Error::Closed)));
        close.join().unwrap().unwrap();
        assert_eq!(disk.switch.count("load"), ingestions);
    });
    assert_eq!(views(&builder().open_in(disk.folder()).unwrap(), 1), 1);
}

#[test]
fn a_delete_of_one_series_reads_few_of_the_others() {
    let (disk, db) = open(builder());
    db.write_batch((0..3000).map(|n| view(&(n % 1000).to_string(), 1, n * MINUTE))).unwrap();
    db.compact().unwrap();
    let stored = |db: &Db| Vec::from_iter(db.stats().unwrap().tiers.iter().map(|tier| tier.bytes));
    let before = stored(&db);
    let scans = disk.switch.count("scan");
    db.sql("DELETE FROM events WHERE entity = '7' AND time < $1").bind(NOW).run().unwrap();
    assert_eq!((views(&db, 7), views(&db, 8)), (0, 3));
    assert!(disk.switch.count("scan") - scans < 200);
    for (before, after) in before.into_iter().zip(stored(&db)) {
        assert!(after <= before + before / 50, "{before} bytes became {after}");
    }
}
