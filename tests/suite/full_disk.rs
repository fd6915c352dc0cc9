//! A real file system that fills up.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::Duration;

use tidal::*;
use tidal_tests::showcase;
use tidal_tests::writers::{WRITERS, commit_next, prepare};

use crate::damage::ANSWERS;
use crate::fixture::*;
use crate::kills::check;

/// There is one disk, so its tests take turns.
static TURN: Mutex<()> = Mutex::new(());

/// Writes a file that leaves its file system only this many bytes.
fn fill_but(ballast: &Path, room: u64) {
    let mut file = File::create(ballast).unwrap();
    let refusal = (0..=1 << 14).find_map(|_| file.write_all(&[1; 4096]).err());
    assert_eq!(refusal.expect("the file system is too large").kind(), io::ErrorKind::StorageFull);
    file.set_len(file.metadata().unwrap().len() - room).unwrap();
}

#[test]
#[ignore = "needs TIDAL_SMALL_DISK to name a file system of 64 MiB or less, which it fills"]
fn a_full_disk_refuses_an_upgrade_and_leaves_the_database_as_it_was() {
    let _turn = TURN.lock();
    let disk = PathBuf::from(std::env::var_os("TIDAL_SMALL_DISK").unwrap());
    let ballast = disk.join("ballast");
    let mut refusals = 0;
    for pages in (0..).step_by(3) {
        let folder = tempfile::tempdir_in(&disk).unwrap();
        copy_into(&stored_format(1), folder.path());
        let before = files(folder.path());
        fill_but(&ballast, pages * 4096);
        let outcome = showcase::builder().open(&folder).map(drop);
        fs::remove_file(&ballast).unwrap();

        let mut after = files(folder.path());
        after.retain(|path, _| !path.ends_with("tidal.manifest.new"));
        let manifest = folder.path().join("tidal.manifest");
        if after[&manifest] == before[&manifest] {
            assert_refused(
                outcome.clone(),
                Remedy::Reopen,
                "the disk is full; the step to format 2 needs",
            );
            assert!(after == before, "with {pages} pages free");
            refusals += 1;
        }
        let answers = showcase::ask(&showcase::builder().open(&folder).unwrap());
        assert_eq!(
            Vec::from_iter(answers.into_iter().map(|(_, answer)| answer.unwrap())),
            *ANSWERS
        );
        if outcome.is_ok() {
            break;
        }
    }
    assert!(refusals > 10, "{refusals}");
}

#[test]
#[ignore = "needs TIDAL_SMALL_DISK to name a file system of 64 MiB or less, which it fills"]
fn a_full_disk_loses_nothing_and_the_database_opens_once_there_is_room() {
    let _turn = TURN.lock();
    let disk = PathBuf::from(std::env::var_os("TIDAL_SMALL_DISK").unwrap());
    let folder = tempfile::tempdir_in(&disk).unwrap();
    let ballast = disk.join("ballast");
    let mut acknowledged = [0; WRITERS as usize];
    let mut causes = std::collections::BTreeSet::new();
    for round in 0..60 {
        let log_bytes = [1 << 20, 1500, 6000][round as usize % 3];
        let builder = || {
            Db::builder()
                .schema(schema_of([Signal::new("view")]))
                .checkpoint_after(Duration::MAX, log_bytes)
        };
        let mut write = |db: &Db| {
            prepare(db)?;
            for writer in (0..WRITERS).cycle().take(3000) {
                acknowledged[writer as usize] = commit_next(db, writer)?;
            }
            db.compact()
        };

        // The disk fills while the database is being created, written to or recovered.
        fill_but(&ballast, round / 2 * 4096);
        match builder().open(&folder).map(|db| (write(&db), db)) {
            Ok((outcome, db)) => {
                let error = outcome.unwrap_err();
                assert_eq!(error.remedy(), Remedy::Reopen, "{error}");
                causes.insert(["/wal/", "/store"].map(|part| error.to_string().contains(part)));
                assert!(db.stats().unwrap().failure.is_some());
                assert!(
                    db.read_windowed_count(0, "view", Window::AllTime).unwrap() >= acknowledged[0]
                );
                fs::remove_file(&ballast).unwrap();
                assert_refused(
                    db.write(Event::new("view", "shared")),
                    Remedy::Reopen,
                    "until the database is reopened",
                );
            }
            Err(error) => {
                assert_eq!(error.remedy(), Remedy::Reopen, "{error}");
                fs::remove_file(&ballast).unwrap();
            }
        }
        check(&builder().open(&folder).unwrap(), acknowledged);
    }
    assert_sound(folder.path());
    assert!(
        causes.contains(&[true, false]) && causes.contains(&[false, true]) && acknowledged[0] > 100
    );
}
