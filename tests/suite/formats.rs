//! What each format version stored still opens, whole.

use std::collections::BTreeMap;
use std::fs;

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
fn a_database_of_format_1_gives_its_answers_and_takes_writes() {
    let folder = copy_of(&stored_format(1));
    for _ in 0..2 {
        let db = showcase::builder().open(&folder).unwrap();
        assert_answers(&db, 1);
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
    assert_answers(&showcase::builder().open(&folder).unwrap(), 1);
}
