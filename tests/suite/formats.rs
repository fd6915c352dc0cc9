//! What each format version stored still opens, whole.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::sync::{Arc, Mutex};

use tidal::*;
use tidal_tests::showcase;

use crate::fixture::*;

/// Asserts that the database gives the answers that were stored with a format version.
#[track_caller]
fn assert_answers(db: &Db, version: u32) {
    let answers = BTreeMap::from_iter(showcase::ask(db));
    let stored = fs::read_to_string(stored_format(version).with_file_name("answers.txt")).unwrap();
    for line in stored.lines() {
        let (question, expected) = line.split_once(" => ").unwrap();
        assert_eq!(answers[question].as_ref().unwrap(), expected, "{question}");
    }
    assert!(stored.lines().count() > 40);
}

#[test]
fn a_database_of_each_format_gives_its_answers_and_takes_writes() {
    for version in FORMATS {
        assert_opens_whole(&stored_format(version), version);
    }
}

#[test]
fn one_of_format_1_that_was_killed_during_a_checkpoint_counts_nothing_twice() {
    assert_opens_whole(&interrupted_format_1(), 1);
}

#[test]
fn an_upgrade_tells_of_its_progress_once_and_leaves_one_store() {
    let folder = copy_of(&stored_format(1));
    // As an earlier attempt may have left it.
    fs::create_dir_all(folder.path().join("store.new/keyspaces")).unwrap();
    let open = || {
        let shares = Arc::new(Mutex::new(Vec::new()));
        let observed = shares.clone();
        let observer = move |share| observed.lock().unwrap().push(share);
        showcase::builder().on_upgrade(observer).open(&folder).unwrap().close().unwrap();
        shares.lock().unwrap().clone()
    };
    let shares = open();
    assert!(shares.len() > 2 && shares.is_sorted_by(|a, b| a < b), "{shares:?}");
    assert_eq!((shares[0], shares[shares.len() - 1]), (0.0, 1.0));
    assert!(!folder.path().join("store.new").exists());
    assert_eq!(open(), [0.0; 0]);
}

fn assert_opens_whole(stored: &Path, version: u32) {
    let folder = copy_of(stored);
    for _ in 0..2 {
        let db = showcase::builder().open(&folder).unwrap();
        assert_answers(&db, version);
        let repeats = ["0.0", "4.0"].map(|id| Event::new("buy", "sku-9").id(id));
        assert_eq!(db.write_batch(repeats).unwrap().duplicates, 2);
        let mut scoped = Batch::from(Event::new("buy", "sku-9").id("3.0"));
        scoped.set_dedup_scope(300);
        assert_eq!(db.commit(scoped).unwrap().duplicates, 1);
        db.compact().unwrap();
        db.close().unwrap();
        assert_sound(folder.path());
    }
}

#[test]
fn a_new_database_gives_the_same_answers() {
    let folder = tempfile::tempdir().unwrap();
    showcase::create(folder.path()).unwrap();
    let db = showcase::builder().open(&folder).unwrap();
    for version in FORMATS {
        assert_answers(&db, version);
    }
}

#[test]
fn a_record_of_format_1_holds_for_all_earlier_times_even_once_it_is_replaced() {
    let folder = copy_of(&stored_format(1));
    let mut db = showcase::builder().open(&folder).unwrap();
    let cutoff = db.stats().unwrap().tiers[0].cutoff.unwrap();
    let prices = |db: &Db, entity| {
        let features = [db.as_of(cutoff).features(["item.price"]), db.features(["item.price"])];
        format!("{:?}", features.map(|features| read(features, entity).unwrap()))
    };
    assert_eq!(prices(&db, "sku-9"), "[10.0, 10.0]");
    db.put(Record::new("sku-9").field("price", 11)).unwrap();
    db.delete_record("item", "café/☕").unwrap();
    for _ in 0..2 {
        assert_eq!(prices(&db, "sku-9"), "[10.0, 11.0]");
        assert_eq!(prices(&db, "café/☕"), "[12.5, NaN]");
        db.compact().unwrap();
        db.close().unwrap();
        db = showcase::builder().open(&folder).unwrap();
    }
}
