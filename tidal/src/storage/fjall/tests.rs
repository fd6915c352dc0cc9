//! fjall's hazards are kept away.

use std::fs;
use std::path::Path;

use fjall::Database;
use tempfile::TempDir;

use super::layout::{CURRENT, KEYSPACES, TABLES, keyspace_path};
use super::{FjallEngine, keyspace};
use crate::model::{Error, Result};
use crate::storage::engine::{Inventory, StorageEngine};

fn open(path: &Path, expected: &Inventory) -> FjallEngine {
    FjallEngine::open(path, expected, 1 << 20).unwrap()
}

fn try_put(engine: &FjallEngine, partition: &str, key: u8) -> Result<()> {
    engine.ingest(partition, &mut |sink| sink.put(&[key], b"value"))
}

fn put(engine: &FjallEngine, partition: &str, key: u8) {
    try_put(engine, partition, key).unwrap();
}

fn has(engine: &FjallEngine, partition: &str, key: u8) -> bool {
    engine.get(partition, &[key]).unwrap().is_some()
}

fn count_entries(folder: &Path) -> usize {
    fs::read_dir(folder).unwrap().count()
}

#[test]
fn a_partition_made_after_the_newest_was_dropped_survives_reopening() {
    let folder = TempDir::new().unwrap();
    let mut expected = Inventory::new();
    let mut ids = Vec::new();
    for round in 0..6 {
        let engine = open(folder.path(), &expected);
        let kept = format!("kept-{round}");
        let dropped = format!("dropped-{round}");
        put(&engine, &kept, round);
        put(&engine, &dropped, round);
        ids.extend([engine.inventory()[&kept], engine.inventory()[&dropped]]);
        engine.drop_partition(&dropped).unwrap();
        expected = engine.inventory();
    }
    assert!(ids.is_sorted_by(|a, b| a < b), "{ids:?}");
    let engine = open(folder.path(), &expected);
    assert!((0..6).all(|round| has(&engine, &format!("kept-{round}"), round)));
    // The directory, the partitions and one placeholder.
    assert_eq!(count_entries(&folder.path().join(KEYSPACES)), 1 + 6 + 1);
}

#[test]
fn partitions_that_come_and_go_leave_no_files_behind() {
    let folder = TempDir::new().unwrap();
    let engine = open(folder.path(), &Inventory::new());
    for day in 0..30 {
        put(&engine, &format!("day-{day}"), day);
        engine.drop_partition(&format!("day-{}", day.wrapping_sub(2))).unwrap();
    }
    for own in ["keyspaces/0", "keyspaces/0/tables"] {
        let files = count_entries(&folder.path().join(own));
        assert!(files <= 3, "{own} has {files} files");
    }
    let expected = engine.inventory();
    drop(engine);
    assert!(has(&open(folder.path(), &expected), "day-29", 29));
}

/// Leaves a store as a power cut does while a keyspace is being created: the name `stale` is
/// durable for id 2, and that keyspace's folder is gone.
fn store_with_a_stale_name(path: &Path) -> Inventory {
    let engine = open(path, &Inventory::new());
    put(&engine, "state", 1);
    let expected = engine.inventory();
    drop(engine);

    let database = Database::builder(path).open().unwrap();
    // Compactions use up sequence numbers that no row keeps, and so that no open finds again.
    database.supervisor.seqno.fetch_max(1000);
    assert_eq!(keyspace::open(&database, "stale").unwrap().id(), 2);
    drop(database);
    fs::remove_dir_all(keyspace_path(path, 2)).unwrap();
    expected
}

#[test]
fn a_name_whose_folder_was_lost_does_not_displace_the_next_owner_of_its_id() {
    let folder = TempDir::new().unwrap();
    let expected = store_with_a_stale_name(folder.path());
    let engine = open(folder.path(), &expected);
    // Each new keyspace compacts the directory.
    for name in ["a", "b", "c", "d"] {
        put(&engine, name, 1);
    }
    assert_eq!(engine.inventory()["a"], 2);
    drop(engine);

    // No manifest lists the new partitions, so nothing could correct their names afterwards.
    let engine = open(folder.path(), &expected);
    assert_eq!(Vec::from_iter(engine.inventory().into_keys()), ["a", "b", "c", "d", "state"]);
}

#[test]
fn a_partition_that_a_stale_name_has_displaced_gets_its_name_back() {
    let folder = TempDir::new().unwrap();
    let mut expected = store_with_a_stale_name(folder.path());
    let database = Database::builder(&folder).open().unwrap();
    for name in ["raw-1", "b", "c", "d"] {
        let keyspace = keyspace::open(&database, name).unwrap();
        let mut ingestion = keyspace.start_ingestion().unwrap();
        ingestion.write([1], b"value").unwrap();
        ingestion.finish().unwrap();
        expected.insert(name.to_owned(), keyspace.id());
    }
    drop(database);
    let database = Database::builder(&folder).open().unwrap();
    assert!(database.keyspace_exists("stale") && !database.keyspace_exists("raw-1"));
    drop(database);

    for round in 0..3 {
        let engine = open(folder.path(), &expected);
        assert_eq!(engine.inventory(), expected);
        assert!(has(&engine, "raw-1", 1));
        put(&engine, &format!("later-{round}"), 1);
        expected = engine.inventory();
    }
}

#[test]
fn the_store_of_another_database_is_refused_and_not_renamed() {
    let folder = TempDir::new().unwrap();
    let engine = open(folder.path(), &Inventory::new());
    put(&engine, "a", 1);
    put(&engine, "b", 2);
    let expected = engine.inventory();
    drop(engine);

    let swapped = Inventory::from([("a".into(), expected["b"]), ("b".into(), expected["a"])]);
    let error = FjallEngine::open(folder.path(), &swapped, 1 << 20).err().unwrap();
    assert!(error.to_string().contains("the partition a is missing"), "{error}");
    assert!(has(&open(folder.path(), &expected), "a", 1));
}

#[test]
fn a_commit_that_fails_part_of_the_way_stops_every_write_and_no_read() {
    let folder = TempDir::new().unwrap();
    let engine = open(folder.path(), &Inventory::new());
    engine.ingest("a", &mut |_| Ok(())).unwrap();
    put(&engine, "b", 1);
    // A file cannot be renamed over a folder.
    let current = keyspace_path(folder.path(), engine.inventory()["a"]).join(CURRENT);
    fs::remove_file(&current).unwrap();
    fs::create_dir(&current).unwrap();
    assert!(try_put(&engine, "a", 1).is_err());
    fs::remove_dir(&current).unwrap();

    for outcome in [
        engine.check_writable(),
        try_put(&engine, "a", 1),
        try_put(&engine, "new", 1),
        engine.compact("b"),
        engine.drop_partition("b"),
    ] {
        let error = outcome.unwrap_err();
        assert!(error.to_string().contains("a write failed part of the way"), "{error}");
        assert!(matches!(error, Error::Io { cause, .. } if cause.raw_os_error().is_none()));
    }
    assert!(has(&engine, "b", 1));
}

#[cfg(target_os = "linux")]
mod short_of_descriptors {
    use std::env;
    use std::fs::File;
    use std::process::Command;

    use rustix::io::Errno;
    use rustix::process::{Resource, Rlimit, setrlimit};

    use super::*;

    const IS_ALONE: &str = "TIDAL_TEST_IS_ALONE";

    /// Runs `call` with only `free` descriptors to be had.
    fn with_free<T>(free: usize, call: impl FnOnce() -> T) -> T {
        let mut held = Vec::new();
        while let Ok(file) = File::open("/dev/null") {
            held.push(file);
        }
        held.truncate(held.len() - free);
        call()
    }

    /// Makes a call with more and more descriptors until it succeeds, and runs `check` after each
    /// failure. There must be at least one.
    fn retry<T>(mut call: impl FnMut() -> Result<T>, check: impl Fn()) {
        let mut free = 0;
        while let Err(error) = with_free(free, &mut call) {
            let Error::Io { cause, .. } = &error else { panic!("with {free} free: {error}") };
            assert_eq!(Errno::from_io_error(cause), Some(Errno::MFILE), "{free} free: {error}");
            check();
            free += 1;
        }
        assert!(free > 0, "the call needed no descriptor");
    }

    /// The limit is the whole process's, so the test runs itself again with no other beside it.
    #[test]
    fn a_call_changes_nothing_and_can_be_made_again() {
        if env::var_os(IS_ALONE).is_none() {
            let output = Command::new(env::current_exe().unwrap())
                .arg("short_of_descriptors::a_call_changes_nothing_and_can_be_made_again")
                .env(IS_ALONE, "1")
                .output()
                .unwrap();
            let report = String::from_utf8_lossy(&output.stdout);
            assert!(report.contains(" 1 passed"), "{report}");
            return;
        }
        setrlimit(Resource::Nofile, Rlimit { current: Some(128), maximum: Some(128) }).unwrap();
        let folder = TempDir::new().unwrap();
        let engine = open(folder.path(), &Inventory::new());
        let is_sound = |engine: &FjallEngine| engine.check_writable().is_ok();
        retry(|| try_put(&engine, "a", 1), || assert!(is_sound(&engine) && !has(&engine, "a", 1)));
        // Each compaction here leaves no work for the background, which would be starved too.
        engine.compact("a").unwrap();
        let expected = engine.inventory();
        drop(engine);

        retry(|| FjallEngine::open(folder.path(), &expected, 1 << 20), || {});
        let engine = open(folder.path(), &expected);
        retry(|| engine.get("a", &[1]), || assert!(is_sound(&engine)));

        let tables = keyspace_path(folder.path(), expected["a"]).join(TABLES);
        let is_unchanged = || {
            assert!(is_sound(&engine) && has(&engine, "a", 1));
            assert_eq!(engine.inventory(), expected);
            assert_eq!(count_entries(&tables), 1, "abandoned tables are piling up");
        };
        retry(|| engine.compact("a"), is_unchanged);
        retry(|| try_put(&engine, "a", 2), is_unchanged);
        assert!(has(&engine, "a", 2));
        engine.compact("a").unwrap();
        retry(|| engine.drop_partition("a"), is_unchanged);
        assert!(is_sound(&engine) && engine.inventory().is_empty());
    }
}

#[test]
fn a_row_that_is_replaced_hundreds_of_times_with_no_compaction_asked_for_is_kept() {
    let folder = TempDir::new().unwrap();
    let engine = open(folder.path(), &Inventory::new());
    for round in 0..300_u16 {
        engine.ingest("state", &mut |sink| sink.put(b"m", &round.to_be_bytes())).unwrap();
    }
    let expected = engine.inventory();
    engine.close();
    let value = open(folder.path(), &expected).get("state", b"m").unwrap().unwrap();
    assert_eq!(*value, 299_u16.to_be_bytes());
}

#[test]
fn an_ingestion_need_not_wait_for_another_and_loses_nothing_if_that_fails() {
    let folder = TempDir::new().unwrap();
    let engine = open(folder.path(), &Inventory::new());
    let around_a_success = engine.ingest("a", &mut |sink| {
        sink.put(&[1], b"value")?;
        put(&engine, "a", 2);
        Err(Error::Closed)
    });
    assert!(around_a_success.is_err());
    let around_a_failure = engine.ingest("a", &mut |outer| {
        let failure = engine.ingest("a", &mut |inner| {
            outer.put(&[3], b"value")?;
            inner.put(&[4], b"value")?;
            Err(Error::Closed)
        });
        assert!(failure.is_err());
        Ok(())
    });
    around_a_failure.unwrap();

    let expected = engine.inventory();
    engine.close();
    let engine = open(folder.path(), &expected);
    assert_eq!([1, 2, 3, 4].map(|key| has(&engine, "a", key)), [false, true, true, false]);
}
