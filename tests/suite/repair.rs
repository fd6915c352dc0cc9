//! A repair loses what it says and no more, and keeps what it removes.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use tidal::*;
use tidal_tests::showcase;

use crate::damage::{ALL_ANSWERS, Harm, stored_files};
use crate::fixture::*;

fn within(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let inside =
        |(path, bytes): (PathBuf, _)| (path.strip_prefix(folder).unwrap().to_owned(), bytes);
    files(folder)
        .into_iter()
        .map(inside)
        .filter(|(path, _)| path != Path::new("tidal.lock"))
        .collect()
}

/// Repairs a folder, and returns the losses.
fn repair(folder: &Path) -> String {
    let plan = || Db::builder().plan_repair(folder).unwrap();
    let before = within(folder);
    let losses = plan().unwrap().losses().join("\n");
    assert!(within(folder) == before, "a plan changed the files");
    assert!(within(&plan().unwrap().apply().unwrap()) == before, "the old files were not kept");
    assert!(plan().is_none());
    losses
}

fn repairs_of(harm: impl Fn(usize) -> Harm, wanted: impl Fn(&Path, usize) -> bool) {
    for stored in FORMATS.map(stored_format) {
        repairs_in(&stored, &harm, &wanted);
    }
}

fn repairs_in(stored: &Path, harm: impl Fn(usize) -> Harm, wanted: impl Fn(&Path, usize) -> bool) {
    for (file, len) in stored_files(stored).into_iter().filter(|(file, len)| wanted(file, *len)) {
        let folder = copy_of(stored);
        harm(len).befall(&folder.path().join(&file));
        let losses = repair(folder.path());
        let db = showcase::builder().open(&folder).unwrap();
        let lost = |what: &str| losses.contains(what);
        for ((question, answer), expected) in showcase::ask(&db).into_iter().zip(&*ALL_ANSWERS) {
            let asks = |words: &[&str]| words.iter().any(|word| question.contains(word));
            let is_excused = lost("all that was written from")
                || lost("of the newest")
                    && !asks(&["records", "reach", "weeks", "stock", "cursor"])
                || lost("erasures") && !asks(&["records", "reach", "weeks", "stock", "cursor"])
                || lost("before 20")
                    && (matches!(answer, Err(Error::Expired { .. }))
                        || asks(&["FROM events", "ids", "FROM hourly", "FROM daily", "decay.2h"]))
                || lost("series, the events before") && asks(&[".all", ".10d"])
                || lost("series, the hours") && asks(&[".90d"])
                || lost("records") && asks(&["records"])
                || lost("views") && asks(&["reach", "weeks", "stock"])
                || lost("texts") && asks(&["top", "entity"])
                || lost("cursors") && asks(&["cursor"])
                || lost("ratios") && asks(&[".per."]);
            assert!(
                is_excused || answer.as_ref().is_ok_and(|answer| answer == expected),
                "{file:?}: {question}: {answer:?}, not {expected}, after losing {losses}"
            );
        }
        db.write(Event::new("buy", "sku-9")).unwrap();
        db.write(Event::new("view", 1)).and_then(|_| db.close()).unwrap();
        assert_sound(folder.path());
    }
}

fn is_table(file: &Path) -> bool {
    file.parent().unwrap().ends_with("tables")
}

#[test]
fn after_any_file_is_removed() {
    // A partition is lost whole, whether its table, its list of tables or the name of that list goes.
    let is_list = |file: &Path| file.file_name().unwrap().as_encoded_bytes().starts_with(b"v");
    repairs_of(
        |_| Harm::Remove,
        |file, _| {
            let is_of_partition = file.starts_with("store/keyspaces") && is_list(file);
            !(is_table(file) || is_of_partition || file.ends_with("tidal.lock"))
        },
    );
}

#[test]
fn after_a_block_of_the_state_or_a_frame_is_damaged() {
    repairs_of(
        |len| Harm::Flip(len / 5),
        |file, _| {
            is_table(file) && file.starts_with("store/keyspaces/1") || file.starts_with("wal")
        },
    );
}

#[test]
fn a_sound_database_needs_none_and_one_with_neither_manifest_cannot_have_one() {
    let folder = copy_of(&stored_format(1));
    assert!(Db::builder().plan_repair(&folder).unwrap().is_none());
    ["tidal.manifest", "tidal.spare"]
        .into_iter()
        .for_each(|name| Harm::Cut(9).befall(&folder.path().join(name)));
    let before = files(folder.path());
    assert_refused(
        Db::builder().plan_repair(&folder),
        Remedy::FixInput,
        "cannot be repaired: both copies of its manifest are lost",
    );
    assert!(files(folder.path()) == before);
}

#[test]
fn a_damaged_log_is_cut_and_what_follows_is_counted() {
    let fixture = Fixture::new(0);
    let kept = fixture.write(&[(1.0, 0); 2]).db.stats().unwrap().log_bytes as usize;
    let folder = copy_of(fixture.write(&[(1.0, 0); 4]).folder.path());
    Harm::Flip(kept + 40).befall(&folder.path().join("wal/000000000001.wal"));
    let expected = format!(
        "all that was written from offset {kept} of 000000000001.wal on: what cannot be read, and what follows it, of which this can still be read (commits: 3, events: 3, newest event: {})",
        at(0)
    );
    assert_eq!(repair(folder.path()), expected);
    assert_eq!(
        read(Db::builder().open(&folder).unwrap().features(["view.count.all"]), 1).unwrap(),
        2.0
    );
}

/// The largest table of the one partition that holds `bytes`, with its length.
fn table_beside(folder: &Path, bytes: &[u8]) -> (PathBuf, usize) {
    let mut tables = within(folder);
    tables.retain(|path, _| is_table(path));
    let holds = |content: &Vec<u8>| content.windows(bytes.len()).any(|part| part == bytes);
    let (holder, _) = tables.iter().find(|(_, content)| holds(content)).unwrap();
    let beside = tables.iter().filter(|(path, _)| path.parent() == holder.parent());
    beside.map(|(path, content)| (path.clone(), content.len())).max_by_key(|&(_, len)| len).unwrap()
}

#[test]
fn one_bad_block_costs_no_folded_series_and_only_the_records_near_it() {
    let fixture = Fixture::new(0);
    fixture.db.write_batch((0..3000).map(|entity| view(entity, 2.0, -(entity as i64)))).unwrap();
    fixture
        .db
        .commit((0..3000).map(|entity| Record::new(entity).field("size", 1)).collect())
        .unwrap();
    fixture.db.compact().and_then(|()| fixture.db.close()).unwrap();
    let mut tables = stored_files(fixture.folder.path());
    tables.retain(|(file, _)| is_table(file) && !file.starts_with("store/keyspaces/0"));
    // Entity 0's event is on one day and the rest are on the day before, so two tables are raw.
    assert_eq!(tables.len(), 7, "the state, the list of series, their states and three tiers");
    for (table, len) in tables {
        let folder = copy_of(fixture.folder.path());
        Harm::Flip(len / 3).befall(&folder.path().join(&table));
        let losses = repair(folder.path());
        let db = Db::builder().clock(fixture.clock.clone()).open(&folder).unwrap();
        let lost = 3000 - db.stats().unwrap().records;
        if table.starts_with("store/keyspaces/1") {
            assert!((1..400).contains(&lost), "{lost}");
            assert_eq!(losses, format!("{lost} of 3000 records"));
        } else {
            assert!(
                lost == 0 && (losses.is_empty() || losses.starts_with("raw events")),
                "{losses}"
            );
        }
        assert!((0..3000).all(|entity| read(db.features(["view.sum.1h"]), entity).unwrap() == 2.0));
    }
}

#[test]
fn one_bad_block_of_fresh_events_costs_only_those_and_says_how_many() {
    let fixture = Fixture::new(0);
    fixture.db.write_batch((0..20_000).map(|n| view(n % 5000, 1.0, 0))).unwrap();
    fixture.db.checkpoint().unwrap();
    fixture.db.write_batch((0..4000).map(|n| view(n, 1.0, 0).field("note", "needle"))).unwrap();
    fixture.db.close().unwrap();
    let (table, len) = table_beside(fixture.folder.path(), b"needle");
    Harm::Flip(len / 3).befall(&fixture.folder.path().join(table));

    let losses = repair(fixture.folder.path());
    assert!(losses.starts_with("1024 of the newest 4000 stored events;"), "{losses}");
    let db = Db::builder().clock(fixture.clock.clone()).open(&fixture.folder).unwrap();
    let count = |entity| read(db.features(["view.count.all"]), entity).unwrap();
    assert_eq!((0..5000).map(count).sum::<f64>(), 24_000.0 - 1024.0);
}

#[test]
fn a_series_that_is_left_with_only_its_fresh_events_is_told_of() {
    let fixture = Fixture::new(0);
    fixture.db.write_batch((0..20_000).map(|n| view(n % 5000, 1.0, 0))).unwrap();
    fixture.db.checkpoint().unwrap();
    fixture.db.write_batch((0..4999).map(|n| view(n, 1.0, 0).field("note", "needle"))).unwrap();
    fixture.db.close().unwrap();
    let (fresh, _) = table_beside(fixture.folder.path(), b"needle");
    for (file, len) in stored_files(fixture.folder.path()) {
        let is_of_runs =
            !["0", "1"].iter().any(|id| file.starts_with(format!("store/keyspaces/{id}")));
        if is_table(&file) && is_of_runs && file.parent() != fresh.parent() {
            Harm::Flip(len / 3).befall(&fixture.folder.path().join(file));
        }
    }

    let losses = repair(fixture.folder.path());
    let db = Db::builder().clock(fixture.clock.clone()).open(&fixture.folder).unwrap();
    let count = |entity| read(db.features(["view.count.all"]), entity).unwrap();
    let only_fresh = (0..5000).filter(|&entity| count(entity) == 1.0).count();
    let expected = format!("of up to {only_fresh} more series, all but the newest events");
    assert!(only_fresh > 0 && losses.contains(&expected), "{only_fresh}: {losses}");
}

#[test]
fn a_database_of_format_1_that_was_killed_during_a_checkpoint_is_repaired_as_format_2() {
    let is_current =
        |file: &Path, _| file.ends_with("current") && !file.starts_with("store/keyspaces/13");
    repairs_in(&interrupted_format_1(), |_| Harm::Cut(3), is_current);
}

#[test]
fn a_spare_that_is_a_checkpoint_behind_makes_nothing_count_twice() {
    let fixture = Fixture::new(HOUR);
    let db = &fixture.db;
    db.extend_schema(&schema_of([Signal::new("click")])).unwrap();
    db.write_batch([view(1, 1.0, 0).id("a"), Event::new("click", 1).at(at(0))]).unwrap();
    // With more events before it than in it, the next checkpoint leads to no fold.
    db.write_batch((0..4000).map(|entity| view(entity, 1.0, 0))).unwrap();
    db.sql("CREATE MATERIALIZED VIEW total AS SELECT count(*) FROM events").run().unwrap();
    db.write_batch((0..3000).map(|entity| view(entity, 1.0, 0)).chain([view(1, 1.0, 0).id("b")]))
        .unwrap();
    let ask = |db: &Db| {
        let rows = db.sql("SELECT count(*) AS n FROM events").run().unwrap().next().unwrap();
        let ratio = read(db.features(["click.per.view.24h"]), 9999).unwrap();
        let repeats = db.write_batch(["a", "b"].map(|id| view(1, 1.0, 0).id(id))).unwrap();
        (rows.unwrap().get::<u64>("n").unwrap(), ratio, repeats.duplicates)
    };
    let expected = ask(db);
    let crashed = copy_of(fixture.folder.path());

    // The store has committed the checkpoint, and nothing else knows.
    db.close().unwrap();
    let store = crashed.path().join("store");
    fs::remove_dir_all(&store)
        .and_then(|()| fs::rename(fixture.folder.path().join("store"), &store))
        .unwrap();
    let tables = files(&store.join("keyspaces/1/tables"));
    let number = |path: &Path| path.file_name().unwrap().to_str().unwrap().parse::<u64>().unwrap();
    let (table, bytes) = tables.iter().max_by_key(|(path, _)| number(path)).unwrap();
    Harm::Flip(bytes.windows(5).position(|part| part == b"click").unwrap()).befall(table);

    let losses = repair(crashed.path());
    let found = ask(&Db::builder().clock(fixture.clock.clone()).open(&crashed).unwrap());
    assert_eq!((found.0, found.1), (expected.0, expected.1), "{losses}");
    assert!(found.2 == 2 || losses.contains("event ids"), "{losses}");
    assert!(losses.contains("views") && !losses.contains("raw events"), "{losses}");
}

#[test]
fn a_repair_that_was_interrupted_is_refused_by_open_and_finished_by_the_next() {
    let parts = ["wal", "store", "tidal.spare", "tidal.manifest"];
    for moves in 0..=2 * parts.len() {
        let folder = copy_of(&stored_format(1));
        let new = copy_of(&stored_format(2));
        let home = folder.path();
        let ready = folder.path().join("repair.ready");
        Harm::Cut(9).befall(&home.join("tidal.manifest"));
        let before = within(home);
        fs::rename(new.keep(), &ready)
            .and_then(|()| fs::create_dir(ready.join("removed")))
            .unwrap();
        let steps = parts.iter().flat_map(|part| {
            [
                (home.join(part), ready.join("removed").join(part)),
                (ready.join(part), home.join(part)),
            ]
        });
        steps.take(moves).for_each(|(from, to)| fs::rename(from, to).unwrap());

        assert_refused(
            showcase::builder().schema(schema_of([])).open(home),
            Remedy::Repair,
            "a repair of it was interrupted",
        );
        assert!(
            within(&Db::builder().plan_repair(home).unwrap().unwrap().apply().unwrap()) == before
        );
        let answers = showcase::ask(&showcase::builder().open(home).unwrap());
        assert_eq!(
            Vec::from_iter(answers.into_iter().map(|(_, answer)| answer.unwrap())),
            *ALL_ANSWERS
        );
    }
}

#[test]
fn a_torn_tail_before_a_segment_that_was_made_ahead_of_time_is_no_loss() {
    let fixture = Fixture::new(HOUR);
    fixture.db.write(view(1, 1.0, 0)).unwrap();
    let crashed = copy_of(fixture.folder.path());
    let segment = |number: u64| crashed.path().join(format!("wal/{number:012}.wal"));
    let number = fixture.db.stats().unwrap().checkpoints + 1;
    let mut torn = fs::read(segment(number)).unwrap();
    torn.extend(b"half of a frame");
    fs::write(segment(number), torn).unwrap();
    fs::write(segment(number + 1), b"").unwrap();
    fs::remove_file(crashed.path().join("tidal.spare")).unwrap();

    assert_eq!(repair(crashed.path()), "");
    let db = Db::builder().clock(fixture.clock.clone()).open(&crashed).unwrap();
    assert_eq!(read(db.features(["view.count.all"]), 1).unwrap(), 1.0);
}
