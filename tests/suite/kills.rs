//! A process that is killed loses nothing that it was told had been written.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::Duration;

use tidal::*;
use tidal_tests::writers::{BATCHES, ENTITIES, WRITERS, time_of};

use crate::fixture::*;

fn victim(
    folder: &Path,
    job: &str,
    argument: &str,
) -> (Child, impl Iterator<Item = String> + use<>) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_victim"));
    let mut child = command
        .arg(folder)
        .args([job, argument])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
    (child, lines)
}

fn kill(mut child: Child) {
    assert_eq!(child.try_wait().unwrap(), None, "the victim stopped by itself");
    child.kill().unwrap();
    child.wait().unwrap();
}

/// `TIDAL_KILLS` sets the number of kills, for a longer soak.
#[test]
fn a_kill_at_any_moment_loses_no_write_counts_none_twice_and_leaves_no_half_batch() {
    let kills = std::env::var("TIDAL_KILLS").map_or(40, |kills| kills.parse().unwrap());
    let folder = tempfile::tempdir().unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    let mut acknowledged = [0; WRITERS as usize];
    for round in 0..kills {
        let (child, mut lines) = victim(folder.path(), "write", &round.to_string());
        // Some kills fall while the database is being created or recovered.
        let first = (round % 4 > 0).then(|| lines.next().unwrap());
        let reader = thread::spawn(move || Vec::from_iter(first.into_iter().chain(lines)));
        thread::sleep(Duration::from_micros(
            random.u64(0..if round % 4 > 0 { 150_000 } else { 20_000 }),
        ));
        kill(child);
        for line in reader.join().unwrap() {
            let (writer, number) = line.split_once(' ').unwrap();
            acknowledged[writer.parse::<usize>().unwrap()] = number.parse().unwrap();
        }
        // Leave every other crash for the next victim to recover from.
        if round % 2 == 0 {
            check(
                &Db::builder().schema(schema_of([Signal::new("view")])).open(&folder).unwrap(),
                acknowledged,
            );
        }
    }
    let db = Db::builder().open(&folder).unwrap();
    check(&db, acknowledged);
    assert!(db.stats().unwrap().checkpoints > kills / 4, "the kills should fall among checkpoints");
    println!(
        "{kills} kills, {acknowledged:?} batches, {} checkpoints",
        db.stats().unwrap().checkpoints
    );
    drop(db);
    assert_sound(folder.path());
}

pub fn check(db: &Db, acknowledged: [u64; WRITERS as usize]) {
    let count = |entity: EntityId| {
        let live = db.read_windowed_count(entity, "view", Window::AllTime).unwrap();
        let days = db.history(entity, "view", Period::Day, ..).unwrap();
        assert_eq!(
            days.iter().map(|day| day.count).sum::<u64>(),
            live,
            "the daily tier and the ledger differ"
        );
        live
    };
    let mut total = 0;
    for (writer, acknowledged) in (0..).zip(acknowledged) {
        let batches = db.cursor(&writer.to_string()).unwrap().unwrap_or(0);
        assert!(
            batches >= acknowledged,
            "writer {writer} was told of {acknowledged}, and {batches} are there"
        );
        total += batches;
        for entity in (0..ENTITIES).map(|nth| EntityId::new(writer * ENTITIES + nth)) {
            assert_eq!(count(entity), batches);
            let kept = |tier: usize| {
                let cutoff = db.stats().unwrap().tiers[tier].cutoff;
                Vec::from_iter((1..=batches).map(time_of).filter(|&time| Some(time) >= cutoff))
            };
            assert_eq!(
                Vec::from_iter(
                    db.events(entity, "view", ..).unwrap().iter().map(|event| event.time)
                ),
                kept(0)
            );
            let hours = db.history(entity, "view", Period::Hour, ..).unwrap();
            assert_eq!(
                Vec::from_iter(hours.iter().filter(|hour| hour.count == 1).map(|hour| hour.time)),
                kept(1)
            );
        }
        if batches > 0 {
            let context = Context::new().field("writer", writer as i64);
            let shares = db.features(["shares.sum.all"]).unwrap().with_context(&context);
            assert_eq!(read(shares, "shared").unwrap(), (batches * (batches + 1) / 2) as f64);
        }
        let retry = (batches > 0).then(|| {
            db.write(Event::new("view", "shared").id(format!("{writer}.{batches}"))).unwrap()
        });
        assert!(retry.is_none_or(|written| written.duplicates == 1));
    }
    assert_eq!(count("shared".into()), total);
    if total > 0 {
        let n = |row: Option<Row>| row.unwrap().get::<u64>("n").unwrap();
        assert_eq!(n(db.view_group("seen", ["shared"]).unwrap()), total);
        assert_eq!(n(db.view_group("batches", [0; 0]).unwrap()), total);
        assert_eq!(table(db, "SELECT * FROM batches"), spelled(db.sql(BATCHES).force_scan().run()));
    }
}

#[test]
fn an_entity_erased_just_before_a_kill_stays_erased() {
    let mut fixture = Fixture::new(0);
    fixture.db.write_batch([view("gone", 1.0, 0), view("kept", 1.0, 0)]).unwrap();
    fixture.db.close().unwrap();
    let (child, mut lines) = victim(fixture.folder.path(), "erase", "gone");
    assert_eq!(lines.next().unwrap(), "true");
    assert_refused(Db::builder().open(&fixture.folder), Remedy::Retry, "another process");
    kill(child);

    fixture.db = Db::builder().open(&fixture.folder).unwrap();
    for _ in 0..2 {
        assert_eq!(fixture.top("view.count.all"), [("kept".into(), 1.0)]);
        assert_eq!(fixture.db.events("gone", "view", ..).unwrap(), []);
        assert_eq!(fixture.db.history("gone", "view", Period::Day, ..).unwrap(), []);
        fixture.reopen();
    }
}

#[test]
fn the_keys_of_a_user_erased_just_before_a_kill_stay_erased() {
    let mut fixture = Fixture::new(0);
    let seen = Signal::new("seen").derived_from(["view"]).by(["entity", "user"]);
    fixture.db.extend_schema(&schema_of([seen])).unwrap();
    fixture.db.write_batch(["ann", "bob"].map(|user| view(1, 1.0, 0).field("user", user))).unwrap();
    fixture.db.close().unwrap();
    let (child, mut lines) = victim(fixture.folder.path(), "erase-user", "ann");
    assert_eq!(lines.next().unwrap(), "true");
    kill(child);

    fixture.db = Db::builder().open(&fixture.folder).unwrap();
    for _ in 0..2 {
        assert_eq!(fixture.top("seen.count.all"), [("1|bob".into(), 1.0)]);
        assert_eq!(fixture.top("view.count.all"), [("1".into(), 2.0)]);
        fixture.db.rebuild_signal("seen").unwrap();
        fixture.reopen();
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_dropped_database_leaves_no_thread_and_keeps_its_writes() {
    let folder = tempfile::tempdir().unwrap();
    let (mut child, lines) = victim(folder.path(), "drop", "90000");
    assert_eq!(Vec::from_iter(lines), ["true", "false"]);
    assert!(child.wait().unwrap().success());
    let db = Db::builder().open(&folder).unwrap();
    assert_eq!(db.read_windowed_count(0, "view", Window::AllTime).unwrap(), 10_001);
}
