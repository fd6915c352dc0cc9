//! Each file of a database flipped, cut or removed: the right answer, or an error that says where.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use tidal::*;
use tidal_tests::showcase;

use crate::fixture::*;

/// The answers of format 1.
pub static ANSWERS: LazyLock<Vec<String>> = LazyLock::new(|| answers_of(1));
/// The same, and after them those that only the newest format has.
pub static ALL_ANSWERS: LazyLock<Vec<String>> = LazyLock::new(|| answers_of(2));

fn answers_of(version: u32) -> Vec<String> {
    let folder = copy_of(&stored_format(version));
    showcase::ask(&showcase::builder().open(&folder).unwrap())
        .into_iter()
        .map(|(_, answer)| answer.unwrap())
        .collect()
}

#[derive(Debug, Clone, Copy)]
pub enum Harm {
    Remove,
    Cut(usize),
    Flip(usize),
}

impl Harm {
    pub fn befall(self, file: &Path) {
        let mut bytes = fs::read(file).unwrap();
        fs::remove_file(file).unwrap();
        match self {
            Self::Remove => return,
            Self::Cut(len) => bytes.truncate(len),
            Self::Flip(at) => bytes[at] ^= [0xff, 0x01, 0x80][at % 3],
        }
        fs::write(file, bytes).unwrap();
    }
}

/// The files of a stored database, with their lengths. The log's is without its padding.
pub fn stored_files(stored: &Path) -> Vec<(PathBuf, usize)> {
    let len = |path: &Path, bytes: &[u8]| match path.starts_with("wal") {
        true => bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1),
        false => bytes.len(),
    };
    let inside = |(path, bytes): (PathBuf, Vec<u8>)| {
        let path = path.strip_prefix(stored).unwrap();
        (path.to_owned(), len(path, &bytes))
    };
    files(stored).into_iter().map(inside).collect()
}

/// Says whether any call was refused.
fn try_harm(stored: &Path, file: &Path, harm: Harm) -> bool {
    let folder = copy_of(stored);
    harm.befall(&folder.path().join(file));
    let before = files(folder.path());
    let mut was_refused = false;
    let mut refused = |error: Error| {
        let is_near = |path: &Path| {
            path.starts_with(
                folder
                    .path()
                    .join(file.ancestors().nth(file.iter().count().saturating_sub(3)).unwrap())
                    .parent()
                    .unwrap(),
            )
        };
        assert!(
            matches!(&error, Error::Damaged { path, .. } if is_near(path)),
            "{file:?} {harm:?}: {error}"
        );
        was_refused = true;
    };
    match showcase::builder().open(&folder) {
        Err(error) => {
            refused(error);
            assert!(
                files(folder.path()) == before,
                "{file:?} {harm:?}: a refusal changed the files"
            );
        }
        Ok(db) => {
            for ((question, answer), expected) in showcase::ask(&db).into_iter().zip(&*ALL_ANSWERS)
            {
                answer.map_or_else(&mut refused, |answer| {
                    assert_eq!(answer, *expected, "{file:?} {harm:?}: {question}")
                });
            }
        }
    }
    // Whatever a read can run into, and any change to a table, `verify` finds.
    if was_refused || file.parent().unwrap().ends_with("tables") {
        let damage = Db::builder().verify(&folder).unwrap().damage;
        let is_beside = |path: &Path| path.parent() == folder.path().join(file).parent();
        assert!(
            matches!(&damage[..], [Error::Damaged { path, .. }] if is_beside(path)),
            "{file:?} {harm:?}: {damage:?}"
        );
    }
    was_refused
}

fn try_each(harms: impl Fn(usize) -> Vec<Harm>) {
    for stored in FORMATS.map(stored_format) {
        let mut refusals = Vec::new();
        for (file, len) in stored_files(&stored) {
            refusals.extend(harms(len).into_iter().map(|harm| try_harm(&stored, &file, harm)));
        }
        let refused = refusals.iter().filter(|&&refused| refused).count();
        println!("{} tried, {refused} refused", refusals.len());
        assert!(refused > refusals.len() / 2);
    }
}

#[test]
fn each_file_is_removed_or_cut() {
    try_each(|len| {
        [0, len / 2, len.saturating_sub(1)]
            .into_iter()
            .filter(|&at| at < len)
            .map(Harm::Cut)
            .chain([Harm::Remove])
            .collect()
    });
}

/// `TIDAL_FLIPS` sets the number of bytes tried in each file.
#[test]
fn a_byte_of_each_file_is_flipped() {
    let flips = std::env::var("TIDAL_FLIPS").map_or(8, |flips| flips.parse().unwrap());
    try_each(|len| {
        let mut places = Vec::from_iter(0..len);
        fastrand::Rng::with_seed(len as u64).shuffle(&mut places);
        places.into_iter().take(flips).map(Harm::Flip).collect()
    });
}

#[test]
fn what_does_not_belong_in_the_store_is_named() {
    for stray in [
        "store/1.jnl/",
        "store/keyspaces/1/tables/999/",
        "store/keyspaces/1/tables/notes.txt",
        "store/keyspaces/99",
    ] {
        let folder = copy_of(&stored_format(1));
        let path = folder.path().join(stray);
        if stray.ends_with('/') { fs::create_dir(path) } else { fs::write(path, "") }.unwrap();
        let expected = format!("{} is damaged: it does not belong", stray.trim_end_matches('/'));
        assert_refused(showcase::builder().open(&folder), Remedy::Repair, &expected);
    }
}

#[test]
fn a_merge_that_runs_into_damage_stops_writes_and_shows_in_stats() {
    let fixture = Fixture::new(0);
    let marked = view(1, 1.0, 0).field("note", "needle");
    fixture.db.write(marked).and_then(|_| fixture.db.checkpoint()).unwrap();
    // No checkpoint after the first reads raw events, so only a merge finds it.
    let is_raw_table = |(path, bytes): &(PathBuf, Vec<u8>)| {
        path.parent().unwrap().ends_with("tables")
            && bytes.windows(6).any(|bytes| bytes == b"needle")
    };
    let (table, _) = files(fixture.folder.path()).into_iter().find(is_raw_table).unwrap();
    Harm::Flip(40).befall(&table);
    let failure = (0..500).find_map(|_| {
        let _ = fixture.db.write(view(1, 1.0, 0)).and_then(|_| fixture.db.checkpoint());
        fixture.db.stats().unwrap().failure
    });
    assert!(failure.as_ref().unwrap().contains("fails its checksum"), "{failure:?}");
    assert_refused(fixture.db.write(view(1, 1.0, 0)), Remedy::Reopen, "fails its checksum");
    assert!(fixture.get("count.all", 0) > 1.0);
    assert_refused(fixture.db.close(), Remedy::Reopen, "fails its checksum");
}
