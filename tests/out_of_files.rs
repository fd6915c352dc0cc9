//! A process that really runs out of file descriptors. The limit is the whole process's, so this test
//! has a program to itself.
#![cfg(target_os = "linux")]

use std::fs::File;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tidal::{Db, Event, Schema, Signal, Window};

const LIMIT: u64 = 200;

/// Opens files until only `spare` descriptors are left.
fn take_all_but(spare: usize) -> Vec<File> {
    let mut taken = Vec::new();
    while let Ok(file) = File::open("/dev/null") {
        taken.push(file);
    }
    taken.truncate(taken.len() - spare);
    taken
}

#[test]
fn a_checkpoint_outlasts_a_moment_with_too_few_files() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: Some(LIMIT), maximum }).unwrap();

    let mut put_off = 0;
    for spare in 0..=12 {
        let folder = tempfile::tempdir().unwrap();
        let schema = Schema::builder().signal(Signal::new("view")).build().unwrap();
        let db = Db::builder().schema(schema).open(&folder).unwrap();
        db.write(Event::new("view", 1)).unwrap();
        // With an odd number the partitions exist already, and otherwise they have to be made.
        if spare % 2 == 1 {
            db.checkpoint().unwrap();
        }
        db.write(Event::new("view", 1)).unwrap();

        let taken = take_all_but(spare);
        put_off += usize::from(db.checkpoint().is_err());
        let written = db.write(Event::new("view", 1));
        drop(taken);
        assert!(written.is_ok(), "with {spare} to spare: {written:?}");

        db.close().unwrap();
        assert!(Db::builder().verify(&folder).unwrap().damage.is_empty(), "with {spare} to spare");
        let db = Db::builder().open(&folder).unwrap();
        assert_eq!(db.read_windowed_count(1, "view", Window::AllTime).unwrap(), 3);
    }
    assert!(put_off >= 3, "only {put_off} checkpoints ran out of files");
}
