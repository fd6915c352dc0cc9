//! A real file system that fills up.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use tidal::*;
use tidal_tests::writers::{WRITERS, commit_next, create_views};

use crate::fixture::*;
use crate::kills::check;

#[test]
#[ignore = "needs TIDAL_SMALL_DISK to name a file system of 64 MiB or less, which it fills"]
fn a_full_disk_loses_nothing_and_the_database_opens_once_there_is_room() {
    let disk = PathBuf::from(std::env::var_os("TIDAL_SMALL_DISK").unwrap());
    let folder = tempfile::tempdir_in(&disk).unwrap();
    let ballast = disk.join("ballast");
    let fill_but = |room: u64| {
        let mut file = File::create(&ballast).unwrap();
        let refusal = (0..=1 << 14).find_map(|_| file.write_all(&[1; 4096]).err());
        assert_eq!(
            refusal.expect("the file system is too large").kind(),
            io::ErrorKind::StorageFull
        );
        file.set_len(file.metadata().unwrap().len() - room).unwrap();
    };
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
            create_views(db)?;
            for writer in (0..WRITERS).cycle().take(3000) {
                acknowledged[writer as usize] = commit_next(db, writer)?;
            }
            db.compact()
        };

        // The disk fills while the database is being created, written to or recovered.
        fill_but(round / 2 * 4096);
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
