//! A backup is the whole database at one moment.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use tempfile::TempDir;
use tidal::*;

use crate::fixture::*;

#[test]
fn a_copy_has_every_tier_and_all_that_goes_with_them() {
    let fixture = Fixture::new(40 * DAY);
    let dest = TempDir::new().unwrap();
    let db = &fixture.db;
    db.sql("CREATE MATERIALIZED VIEW v AS SELECT entity, sum(weight) FROM events GROUP BY 1")
        .run()
        .unwrap();
    let mut batch =
        Batch::from_iter((0..=40).map(|day| view("lamp", 1.5, day * DAY).id(day.to_string())));
    batch.put(Record::new("lamp").field("price", 20));
    batch.set_cursor("feed", 7);
    db.commit(batch).unwrap();
    db.backup(&dest).unwrap();

    let copy = Db::builder().clock(fixture.clock.clone()).open(&dest).unwrap();
    for name in ["events", "hourly", "daily", "records", "v"] {
        let sql = format!("SELECT * FROM {name} ORDER BY 1, 2");
        assert_eq!(table(&copy, &sql), table(db, &sql));
    }
    assert_eq!(read(copy.features(["view.sum.all"]), "lamp").unwrap(), 61.5);
    assert_eq!(read(copy.as_of(at(39 * DAY + 1)).features(["view.per.view.1h"]), 1).unwrap(), 1.0);
    assert_eq!(
        (copy.cursor("feed").unwrap(), copy.schema().unwrap()),
        (Some(7), db.schema().unwrap())
    );
    assert_eq!(copy.write(view("lamp", 1.0, 0).id("3")).unwrap().duplicates, 1);
}

#[test]
fn a_copy_taken_beside_writes_and_checkpoints_has_whole_batches() {
    let fixture = Fixture::new(0);
    let is_done = AtomicBool::new(false);
    let db = &fixture.db;
    let write = |number: u64| {
        let mut batch = Batch::from_iter((0..50).map(|entity| view(entity, 1.0, 0)));
        batch.set_cursor("batches", number);
        db.commit(batch).unwrap();
    };
    write(1);
    let copies = thread::scope(|scope| {
        scope.spawn(|| (2..).take_while(|_| !is_done.load(Relaxed)).for_each(write));
        scope.spawn(|| {
            (0..).take_while(|_| !is_done.load(Relaxed)).for_each(|_| db.checkpoint().unwrap())
        });
        let copies = [(); 5].map(|()| {
            let dest = TempDir::new().unwrap();
            let before = db.cursor("batches");
            (db.backup(&dest), before, dest)
        });
        is_done.store(true, Relaxed);
        copies
    });
    for (outcome, before, dest) in copies {
        outcome.unwrap();
        let copy = Db::builder().open(&dest).unwrap();
        let batches = copy.cursor("batches").unwrap().unwrap();
        assert!(Some(batches) >= before.unwrap());
        for entity in 0..50 {
            assert_eq!(copy.read_windowed_count(entity, "view", Window::AllTime).unwrap(), batches);
            assert_eq!(copy.events(entity, "view", ..).unwrap().len() as u64, batches);
        }
    }
}

#[test]
fn nothing_is_written_over_and_no_copy_goes_inside_its_database() {
    let fixture = Fixture::new(0);
    let other = Fixture::new(0);
    other.db.close().unwrap();
    let before = files(other.folder.path());
    assert_refused(fixture.db.backup(&other.folder), Remedy::FixInput, "is not empty");
    assert!(files(other.folder.path()) == before);
    let inside = fixture.folder.path().join("store/keyspaces/copy");
    assert_refused(fixture.db.backup(&inside), Remedy::FixInput, "is inside the database");
    assert!(!inside.exists());
}

/// fjall would give some files mode 0600, which keeps any other user from reading the database.
#[test]
#[cfg(unix)]
fn every_file_of_a_database_a_backup_and_a_repair_has_the_mode_that_the_umask_gives() {
    use std::fs;
    use std::os::unix::fs::PermissionsExt;
    use std::path::Path;

    let mode = |path: &Path| fs::metadata(path).unwrap().permissions().mode();
    let assert_ordinary = |folder: &Path| {
        let expected = mode(&folder.join("tidal.lock"));
        for path in files(folder).into_keys() {
            assert_eq!(mode(&path), expected, "{path:?}");
        }
    };
    let fixture = Fixture::new(20 * DAY);
    // This creates, compacts and drops partitions.
    for day in 0..10 {
        fixture.db.write(view(1, 1.0, day * DAY)).unwrap();
        fixture.db.checkpoint().unwrap();
    }
    let copy = TempDir::new().unwrap();
    fixture.db.backup(&copy).unwrap();
    assert_ordinary(copy.path());
    fixture.db.close().unwrap();
    assert_ordinary(fixture.folder.path());

    fs::remove_file(copy.path().join("tidal.manifest")).unwrap();
    Db::builder().plan_repair(&copy).unwrap().unwrap().apply().unwrap();
    assert_ordinary(copy.path());
}
