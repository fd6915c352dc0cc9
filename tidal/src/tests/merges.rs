//! What checkpoints and merges cost, and what goes on while a merge is under way.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use crate::storage::StorageEngine;
use crate::testing::faulty::Faulty;
use crate::testing::image::stored_rows;
use crate::testing::workload::*;
use crate::*;

const SERIES: u64 = 3000;

/// A database of many series with ten events each, all of which have been folded.
fn folded() -> (Arc<Faulty>, Db) {
    let (disk, db) = open(builder());
    db.write_batch((0..SERIES * 10).map(|n| Event::new("view", n % SERIES))).unwrap();
    db.checkpoint().unwrap();
    assert_eq!(disk.size("fresh"), 0);
    (disk, db)
}

fn rows_of(disk: &Faulty, is_wanted: impl Fn(&str, &[u8]) -> bool) -> Vec<(Vec<u8>, Vec<u8>)> {
    let rows = stored_rows(disk, &[u8::MAX; 32]).into_iter();
    rows.filter(|row| is_wanted(&row.partition, &row.key)).map(|row| (row.key, row.value)).collect()
}

fn tombstones(disk: &Faulty) -> usize {
    rows_of(disk, |partition, key| partition == "state" && key[0] == b'e').len()
}

fn reopen(disk: &Arc<Faulty>, db: Db) -> Db {
    db.close().unwrap();
    builder().open_in(disk.folder()).unwrap()
}

#[test]
fn a_trickle_rewrites_no_series_until_there_are_as_many_events_as_series() {
    let (disk, db) = folded();
    let folded_rows =
        || rows_of(&disk, |partition, _| partition != "fresh" && partition != "state");
    let before = folded_rows();
    let write = |round: u64| {
        db.write_batch((0..100).map(|n| Event::new("view", n * 30 + round))).unwrap();
        db.checkpoint().unwrap();
    };
    (0..29).for_each(write);
    assert!(folded_rows() == before);
    let mut runs = Vec::from_iter(rows_of(&disk, |partition, _| partition == "fresh"));
    runs.dedup_by_key(|(key, _)| key[..8].to_vec());
    assert!((1..=6).contains(&runs.len()), "{}", runs.len());

    write(29);
    assert_eq!(disk.size("fresh"), 0);
    let db = reopen(&disk, db);
    assert!((0..SERIES).all(|entity| views(&db, entity) == 11));
}

#[test]
fn a_cold_read_seeks_only_in_the_fresh_runs_that_have_its_series() {
    let (disk, db) = folded();
    for entity in [1, 2] {
        db.write(Event::new("view", entity)).and_then(|_| db.checkpoint()).unwrap();
    }
    let db = reopen(&disk, db);
    let seeks_for = |entity| {
        let before = disk.switch.count("scan");
        views(&db, entity);
        disk.switch.count("scan") - before
    };
    assert_eq!([1, 2, 3].map(seeks_for), [2, 2, 1]);
}

#[test]
fn a_tombstone_hides_only_what_came_before_it_and_goes_once_nothing_has() {
    let (disk, db) = folded();
    db.erase(1).and_then(|_| db.erase(2)).unwrap();
    db.write(Event::new("view", 1)).and_then(|_| db.checkpoint()).unwrap();
    db.write(Event::new("view", 1)).unwrap();
    let mut db = reopen(&disk, db);
    for expected_tombstones in [2, 0] {
        assert_eq!(tombstones(&disk), expected_tombstones);
        assert_eq!([1, 2, 3].map(|entity| views(&db, entity)), [2, 0, 10]);
        assert_eq!(db.history(1, "view", Period::Day, ..).unwrap()[0].count, 2);
        assert_eq!(db.stats().unwrap().signals[0].stored_series, SERIES - 1);
        assert!(audit(&db).unwrap().is_empty());
        db.compact().unwrap();
        db = reopen(&disk, db);
    }
}

#[test]
fn many_tombstones_are_purged_unasked() {
    let (disk, db) = open(builder());
    db.write_batch((0..40).map(|entity| Event::new("view", entity))).unwrap();
    db.checkpoint().unwrap();
    for entity in 0..20 {
        db.erase(entity).unwrap();
    }
    db.checkpoint().unwrap();
    assert_eq!(tombstones(&disk), 0);
    assert_eq!(reopen(&disk, db).top("view.count.all", 99).unwrap().len(), 20);
}

#[test]
fn the_bytes_of_a_dropped_signal_and_of_a_replaced_revision_go_unasked() {
    let (disk, db) = folded();
    let sections = || {
        let blocks = rows_of(&disk, |partition, _| partition != "state");
        BTreeSet::from_iter(blocks.iter().map(|(key, _)| key[8..16].to_vec()))
    };
    let revisions_of_rollups = || {
        let blocks = rows_of(&disk, |partition, _| partition.starts_with("daily"));
        BTreeSet::from_iter(blocks.iter().map(|(key, _)| key[12..16].to_vec()))
    };
    let before = revisions_of_rollups();
    let longer = Signal::new("view").half_lives([Duration::from_secs(12_345)]);
    db.extend_schema(&Schema::builder().signal(longer).build().unwrap()).unwrap();
    let db = reopen(&disk, db);
    assert!(revisions_of_rollups().len() == 1 && revisions_of_rollups() != before);

    db.drop_signal("view").unwrap();
    db.close().unwrap();
    assert_eq!(sections(), BTreeSet::new());
}

/// Runs `meanwhile` while the fold of one more event for each series is being written.
fn during_a_fold(disk: &Faulty, db: &Db, meanwhile: impl FnOnce()) {
    db.write_batch((0..SERIES).map(|entity| Event::new("view", entity))).unwrap();
    let merger = db.engine().cold().unwrap().merger();
    db.checkpoint().unwrap();
    let count = disk.switch.hold_next("load");
    drop(merger);
    thread::scope(|scope| {
        // Whichever of this thread and the background gets there first does the fold.
        scope.spawn(|| db.checkpoint());
        disk.switch.wait_for("load", count);
        meanwhile();
        disk.switch.hold(None);
    });
}

#[test]
fn writes_erasures_and_checkpoints_go_on_during_a_fold_and_outlast_it() {
    let (disk, db) = folded();
    during_a_fold(&disk, &db, || {
        db.erase(1).unwrap();
        db.write_batch([1, 2, SERIES].map(|entity| Event::new("view", entity))).unwrap();
        db.checkpoint().unwrap();
    });
    let db = reopen(&disk, db);
    assert_eq!([1, 2, 3, SERIES].map(|entity| views(&db, entity)), [1, 12, 11, 1]);
    assert!(audit(&db).unwrap().is_empty());
    assert!(disk.size("fresh") > 0 && disk.size("fresh") < 500, "the fold took all but the last");
}
