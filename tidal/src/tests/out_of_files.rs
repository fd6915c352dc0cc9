//! A process that runs out of file descriptors for a while goes on when it has some again.

use std::thread;
use std::time::{Duration, Instant};

use crate::testing::deletes::DELETES;
use crate::testing::keyed::workload::KEYED;
use crate::testing::switch::Fault;
use crate::testing::workload::{PLAIN, Workload, audit, builder, open, views};
use crate::*;

/// Runs the workload, with no descriptors after `calls` of step `failing`, and tries that step again.
/// Says whether it made that many calls.
fn run_out_in(workload: &Workload, failing: usize, calls: usize, expected: &str) -> bool {
    let &Workload { name, builder, steps, step, .. } = workload;
    let place = format!("after {calls} calls of step {failing} of the {name} workload");
    let (disk, mut db) = open(builder());
    for n in 0..failing {
        step(&db, n).unwrap();
    }
    disk.switch.plan(Fault::OutOfFiles, calls);
    let outcome = step(&db, failing);
    disk.switch.mend();
    if outcome.is_ok() {
        return disk.switch.has_failed();
    }
    assert_eq!(db.stats().unwrap().failure, None, "{place}");
    step(&db, failing).unwrap();

    // What the second attempt has acknowledged is durable.
    if calls % 2 == 1 {
        disk.kill(db);
        disk.scramble(calls as u64);
        db = builder().open_in(disk.folder()).unwrap();
    }
    for n in failing + 1..steps - 1 {
        step(&db, n).unwrap();
    }
    assert_eq!(workload.observe(&db), expected, "{place}");
    assert!(audit(&db).unwrap().is_empty(), "{place}");
    db.close().unwrap();
    assert_eq!(workload.observe(&builder().open_in(disk.folder()).unwrap()), expected, "{place}");
    true
}

#[test]
fn a_checkpoint_can_be_tried_again_from_any_call_that_opens_a_file() {
    for workload in [&PLAIN, &KEYED, &DELETES] {
        let expected = &workload.states()[workload.steps];
        for &failing in workload.maintenance_steps {
            let runs_out = |&calls: &usize| run_out_in(workload, failing, calls, expected);
            let faults = (0..).take_while(runs_out).count();
            assert!(faults > 10, "step {failing} opened only {faults} files");
        }
    }
}

#[test]
fn the_background_tries_again_by_itself() {
    let (disk, db) = open(builder().checkpoint_after(Duration::MAX, 1 << 20));
    db.write(Event::new("view", 1)).unwrap();
    disk.switch.plan(Fault::OutOfFiles, 0);
    assert!(db.checkpoint().unwrap_err().is_out_of_files());
    db.write(Event::new("view", 1)).unwrap();

    disk.switch.mend();
    let started = Instant::now();
    while db.stats().unwrap().checkpoints == 0 {
        assert!(started.elapsed() < Duration::from_secs(30), "it was not tried again");
        thread::sleep(Duration::from_millis(1));
    }
    assert_eq!(views(&db, 1), 2);
}

#[test]
fn a_full_log_refuses_writes_while_that_lasts_and_takes_them_again_afterwards() {
    let (disk, db) = open(builder().checkpoint_after(Duration::MAX, 1000));
    disk.switch.plan(Fault::OutOfFiles, 0);
    let mut written = 0;
    let refusal = loop {
        match db.write(Event::new("view", 1)) {
            Ok(_) => written += 1,
            Err(error) => break error,
        }
        assert!(written < 100, "the log grew without bound");
    };
    assert!(refusal.is_out_of_files(), "{refusal}");
    assert_eq!(db.stats().unwrap().failure, None);

    let renames = disk.switch.count("rename");
    disk.switch.mend();
    // The first rename ends the full segment, and the second comes after there is room.
    disk.switch.wait_for("rename", renames + 2);
    db.write(Event::new("view", 1)).unwrap();
    assert_eq!(views(&db, 1), written + 1);
}
