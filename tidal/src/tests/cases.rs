//! Ten ways in which storage engines have lost data, each staged on the simulated disk.

use std::path::PathBuf;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use crate::disk::Disk;
use crate::testing::faulty::Faulty;
use crate::testing::switch::Fault;
use crate::testing::workload::*;
use crate::*;

fn write(db: &Db) -> Result<Written, Error> {
    db.write(Event::new("view", 1))
}

fn reopen(disk: &Arc<Faulty>) -> Db {
    builder().open_in(disk.folder()).unwrap()
}

/// Kills the database, loses all that was not synced, and opens it again.
fn crash(disk: &Arc<Faulty>, db: Db) -> Db {
    disk.kill(db);
    disk.cut_power();
    reopen(disk)
}

/// The file that the log is appending to.
fn open_segment(db: &Db) -> PathBuf {
    db.engine().log().segments().path(db.engine().log().end().segment)
}

fn log_bytes(db: &Db) -> u64 {
    db.stats().unwrap().log_bytes
}

/// Writes three frames, and returns the offset at which each ends.
fn write_three_frames(db: &Db) -> [u64; 3] {
    let mut ends = [0; 3];
    for end in &mut ends {
        write(db).unwrap();
        *end = log_bytes(db);
    }
    ends
}

#[test]
fn an_append_that_fails_is_not_acknowledged() {
    for durability in [Durability::Sync, Durability::Batched] {
        let (disk, db) = open(builder().durability(durability));
        disk.switch.plan(Fault::Blip, 0);
        assert!(write(&db).unwrap_err().to_string().contains("cannot append to"));
        assert_eq!(views(&db, 1), 0);
    }
}

#[test]
fn no_commit_lands_after_the_half_frame_of_a_full_disk() {
    let (disk, db) = open(builder());
    write(&db).unwrap();
    disk.switch.plan(Fault::Blip, 0);
    write(&db).unwrap_err();
    assert!(matches!(write(&db), Err(Error::Halted { .. })), "though there is room again");
    drop(db);
    let db = reopen(&disk);
    write(&db).unwrap();
    assert_eq!(views(&crash(&disk, db), 1), 2);
}

#[test]
fn damage_in_the_middle_of_the_log_is_not_taken_for_a_torn_tail() {
    let (disk, db) = open(builder());
    let ends = write_three_frames(&db);
    let segment = open_segment(&db);
    disk.kill(db);
    let last_byte = disk.read(&segment).unwrap()[ends[1] as usize - 1];
    disk.open(&segment).unwrap().write_at(ends[1] - 1, &[last_byte ^ 2]).unwrap();
    let refusal = builder().open_in(disk.folder()).unwrap_err();
    let Error::Damaged { path, offset, .. } = refusal else { panic!("{refusal}") };
    assert_eq!(path, segment);
    assert_eq!(offset, Some(ends[0]));
}

#[test]
fn unsynced_frames_that_land_out_of_order_are_not_taken_for_damage() {
    let (disk, db) =
        open(builder().durability(Durability::Batched).sync_after(usize::MAX, Duration::MAX));
    write(&db).unwrap();
    db.flush().unwrap();
    let synced = log_bytes(&db);
    let ends = write_three_frames(&db);
    let segment = open_segment(&db);
    disk.kill(db);
    // The first unsynced frame is lost, and the two after it have landed.
    let zeros = vec![0; (ends[0] - synced) as usize];
    disk.open(&segment).unwrap().write_at(synced, &zeros).unwrap();
    let db = reopen(&disk);
    assert_eq!(views(&db, 1), 1);
    // This frame fills the gap exactly, and those beyond must not come back.
    write(&db).unwrap();
    assert_eq!(log_bytes(&db), ends[0]);
    assert_eq!(views(&crash(&disk, db), 1), 2);
}

#[test]
fn a_checkpoint_does_not_fall_between_an_append_and_its_apply() {
    let (disk, db) = open(builder().checkpoint_after(Duration::from_millis(1), 1 << 20));
    db.checkpoint().unwrap();
    let syncs = disk.switch.count("sync");
    let segment = open_segment(&db);
    // The write is held at its sync, between its append and its apply, while checkpoints fall due.
    disk.switch.hold(Some("sync"));
    thread::scope(|scope| {
        scope.spawn(|| write(&db).unwrap());
        disk.switch.wait_for("sync", syncs + 1);
        thread::sleep(Duration::from_millis(50));
        let meanwhile = open_segment(&db);
        disk.switch.hold(None);
        assert_eq!(meanwhile, segment);
    });
    db.checkpoint().unwrap();
    assert!(disk.read(&segment).is_err());
    assert_eq!(views(&crash(&disk, db), 1), 1);
}

#[test]
fn a_second_crash_during_recovery_loses_nothing_that_the_first_did_not() {
    for calls in 0.. {
        let (disk, db) = open(builder());
        for n in 0..7 {
            step(&db, n).unwrap();
        }
        let before = observe(&db);

        // The first crash comes just as a checkpoint is about to commit.
        disk.switch.hold(Some("load state"));
        thread::scope(|scope| {
            let begun = disk.switch.count("load state");
            scope.spawn(|| db.checkpoint().unwrap_err());
            disk.switch.wait_for("load state", begun + 1);
            disk.switch.fail_after(0);
            disk.switch.hold(None);
        });
        disk.kill(db);
        disk.cut_power();

        // The second comes one call further into the recovery each time, until that gets through.
        disk.switch.fail_after(calls);
        let got_through = builder().open_in(disk.folder()).and_then(|db| db.close()).is_ok();
        disk.scramble(calls as u64);
        disk.switch.mend();
        assert_eq!(observe(&reopen(&disk)), before, "after {calls} calls");
        if got_through {
            assert!(calls > 20);
            return;
        }
    }
}

#[test]
fn definitions_outlive_the_segment_that_held_them() {
    let (disk, db) = open(builder());
    let segment = open_segment(&db);
    db.extend_schema(&Schema::builder().signal(Signal::new("buy")).build().unwrap()).unwrap();
    let buy = |db: &Db| db.write(Event::new("buy", "sku-9").field("price", 3)).unwrap();
    buy(&db);
    db.sql("CREATE MATERIALIZED VIEW spent AS SELECT sum(price) FROM events").run().unwrap();
    assert!(disk.read(&segment).is_err());
    // The log now names the signal, the text and the field only by use.
    buy(&db);
    let db = crash(&disk, db);
    let top = db.top("buy.count.all", 1).unwrap();
    assert_eq!(top[0].entity.to_string(), "sku-9");
    assert_eq!(top[0].value, 2.0);
    assert_eq!(db.view_group("spent", [0; 0]).unwrap().unwrap().values(), [Value::Int(6)]);
}

#[test]
fn an_empty_newest_segment_does_not_make_numbers_start_again() {
    let (disk, mut db) = open(builder());
    for round in 1..=3 {
        write(&db).unwrap();
        db.checkpoint().unwrap();
        let empty = open_segment(&db);
        db = crash(&disk, db);
        db = crash(&disk, db);
        assert_eq!(open_segment(&db), empty);
        assert_eq!(log_bytes(&db), 0);
        assert_eq!(db.stats().unwrap().checkpoints, round);
        assert_eq!(db.events(1, "view", ..).unwrap().len() as u64, round);
    }
}

#[test]
fn a_created_or_renamed_file_has_its_folder_synced() {
    // Each of these ends with a new segment or a new manifest, and the power cut forgets any name
    // that was not synced.
    let (disk, db) = open(builder());
    write(&db).unwrap();
    let db = crash(&disk, db);
    db.checkpoint().unwrap();
    write(&db).unwrap();
    let db = crash(&disk, db);
    db.close().unwrap();
    assert_eq!(views(&crash(&disk, db), 1), 2);
}

#[test]
fn replay_does_not_bring_back_what_was_deleted() {
    for is_stored in [false, true] {
        let (disk, db) = open(builder());
        db.extend_schema(&Schema::builder().signal(Signal::new("buy")).build().unwrap()).unwrap();
        db.write_batch([Event::new("view", 1), Event::new("view", 2), Event::new("buy", 2)])
            .unwrap();
        let records = [1, 2, 3].map(|entity| Record::new(entity).field("size", 1));
        db.commit(Batch::from_iter(records)).unwrap();
        if is_stored {
            db.checkpoint().unwrap();
        }
        assert!(db.erase(1).unwrap());
        assert!(db.delete_record("item", 3).unwrap());
        db.drop_signal("buy").unwrap();

        let mut db = db;
        for _ in 0..2 {
            db = crash(&disk, db);
            for table in ["events", "hourly", "daily", "records"] {
                let rows = db.sql(format!("SELECT entity FROM {table}")).run().unwrap();
                let entities: Vec<String> =
                    rows.map(|row| row.unwrap().get("entity").unwrap()).collect();
                assert_eq!(entities, ["2"], "{table}");
            }
            assert_eq!(views(&db, 1), 0);
            assert_eq!(db.schema().unwrap().signals().len(), 1);
            db.checkpoint().unwrap();
        }
    }
}
