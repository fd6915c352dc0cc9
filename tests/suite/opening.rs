//! What opening does with each thing that it can find.

use std::fs;
use std::path::Path;

use tempfile::TempDir;
use tidal::*;

use crate::fixture::*;

fn create() -> DbBuilder {
    Db::builder().schema(schema_of([Signal::new("view")]))
}

#[track_caller]
fn assert_refused_untouched(folder: &Path, remedy: Remedy, expected: &str) {
    let before = files(folder);
    assert_refused(create().open(folder), remedy, expected);
    assert!(files(folder) == before, "opening changed the folder");
}

/// A copy of an open database, which is what a crash would leave. Its log has three batches, and
/// with it come the places where each ends.
fn crashed() -> (TempDir, [usize; 3]) {
    let fixture = Fixture::new(0);
    fixture.write(&[(1.0, 0)]);
    fixture.db.checkpoint().unwrap();
    let mut ends = [0; 3];
    for end in &mut ends {
        let id = fastrand::u64(..).to_string();
        fixture.db.write_batch([view(1, 1.0, 0), view("two", 1.0, 0).id(id)]).unwrap();
        *end = fixture.db.stats().unwrap().log_bytes as usize;
    }
    (copy_of(fixture.folder.path()), ends)
}

const SEGMENT: &str = "wal/000000000002.wal";

#[test]
fn a_crashed_log_cut_at_every_byte_of_its_last_frame_opens_and_goes_on() {
    let (folder, ends) = crashed();
    let log_path = folder.path().join(SEGMENT);
    let manifest_path = folder.path().join("tidal.manifest");
    let log = fs::read(&log_path).unwrap();
    let manifest = fs::read(&manifest_path).unwrap();
    let counts = |db: &Db| {
        ["1", "two"].map(|entity| db.read_windowed_count(entity, "view", Window::AllTime).unwrap())
    };
    for cut in ends[1]..=ends[2] {
        fs::write(&log_path, &log[..cut]).unwrap();
        fs::write(&manifest_path, &manifest).unwrap();
        // The last batch counts only if none of it is cut.
        let whole = u64::from(cut == ends[2]);
        let db = Db::builder().open(&folder).unwrap();
        assert_eq!(counts(&db), [3 + whole, 2 + whole], "cut at {cut}");
        db.write(view(1, 1.0, 0)).unwrap();
        drop(db);
        assert_eq!(counts(&Db::builder().open(&folder).unwrap()), [4 + whole, 2 + whole]);
    }
}

#[test]
fn damage_in_the_middle_of_the_log_is_refused_with_its_file_and_offset() {
    let (folder, ends) = crashed();
    let mut log = fs::read(folder.path().join(SEGMENT)).unwrap();
    log[ends[0] + 40] ^= 1;
    fs::write(folder.path().join(SEGMENT), log).unwrap();
    assert_refused_untouched(
        folder.path(),
        Remedy::Repair,
        &format!("000000000002.wal is damaged at offset {}", ends[0]),
    );
}

#[test]
fn damage_to_the_last_frame_is_refused_once_the_log_is_sealed() {
    let (folder, ends) = crashed();
    drop(Db::builder().open(&folder).unwrap());
    let log = fs::File::options().write(true).open(folder.path().join(SEGMENT)).unwrap();
    log.set_len(ends[2] as u64 - 1).unwrap();
    assert_refused_untouched(folder.path(), Remedy::Repair, &format!("at offset {}", ends[1]));
}

#[test]
fn a_missing_or_damaged_file_is_refused_before_fjall_can_tidy_it_away() {
    let (folder, _) = crashed();
    let mut with_checksums: Vec<_> =
        (0..5).map(|keyspace| format!("store/keyspaces/{keyspace}/current")).collect();
    with_checksums.push("tidal.manifest".to_owned());
    let others = [SEGMENT, "store/version", "store/0.jnl"].map(String::from);
    for name in with_checksums.iter().chain(&others) {
        let path = folder.path().join(name);
        let content = fs::read(&path).unwrap();
        fs::remove_file(&path).unwrap();
        assert_refused_untouched(folder.path(), Remedy::Repair, name);
        if with_checksums.contains(name) {
            let mut flipped = content.clone();
            flipped[10] = !flipped[10];
            fs::write(&path, flipped).unwrap();
            assert_refused_untouched(folder.path(), Remedy::Repair, "checksum");
        }
        fs::write(&path, content).unwrap();
    }
    fs::create_dir(folder.path().join("store/keyspaces/backup")).unwrap();
    assert_refused_untouched(
        folder.path(),
        Remedy::Repair,
        "backup is damaged: it does not belong",
    );
    fs::remove_dir(folder.path().join("store/keyspaces/backup")).unwrap();
    assert_eq!(read(create().open(&folder).unwrap().features(["view.count.all"]), 1).unwrap(), 4.0);

    fs::remove_dir_all(folder.path().join("wal")).unwrap();
    assert_refused_untouched(folder.path(), Remedy::Repair, "wal is damaged: it is missing");
}

#[test]
fn a_newer_format_is_refused() {
    let (folder, _) = crashed();
    let mut manifest = [b"TIDALDB\n", &99_u32.to_le_bytes()[..], b"whatever comes next"].concat();
    let checksum = blake3::hash(&manifest);
    manifest.extend(checksum.as_bytes());
    fs::write(folder.path().join("tidal.manifest"), manifest).unwrap();
    assert_refused_untouched(folder.path(), Remedy::FixInput, "has format version 99");
}

#[test]
fn a_folder_of_other_files_is_refused_and_none_is_made_without_a_schema() {
    let folder = TempDir::new().unwrap();
    let notes = folder.path().join("notes.txt");
    let missing = folder.path().join("a/b");
    assert_bad_input(Db::builder().open(&missing), "it does not exist");
    assert_bad_input(Db::builder().open(&folder), "the folder is empty");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
    fs::write(&notes, "mine").unwrap();
    assert_refused_untouched(
        folder.path(),
        Remedy::FixInput,
        "holds other files, such as \"notes.txt\"",
    );
    assert_bad_input(create().open(&notes), "it is a file");
    create().open(&missing).unwrap();
}

#[test]
fn a_database_that_is_held_is_refused_at_once() {
    let fixture = Fixture::new(0);
    assert_refused(
        create().open(&fixture.folder),
        Remedy::Retry,
        "already open in this or another process",
    );
    assert_eq!(fixture.write(&[(1.0, 0)]).get("count.all", 0), 1.0);
}

#[test]
fn prepared_features_keep_the_database_open() {
    let Fixture { db, folder, .. } = Fixture::new(0);
    db.write(view(1, 1.0, 0)).unwrap();
    let features = db.features(["view.count.all"]);
    drop(db);
    assert_eq!(read(features, 1).unwrap(), 1.0);
    create().open(&folder).unwrap();
}
