//! A fault at each file and storage call of each workload in turn, and more during recovery.
//!
//! With `--nocapture`, each test prints how many it tried.

use std::sync::Arc;
use std::time::Duration;

use crate::testing::deletes::DELETES;
use crate::testing::faulty::Faulty;
use crate::testing::keyed::workload::KEYED;
use crate::testing::switch::Fault;
use crate::testing::workload::*;
use crate::*;

const WORKLOADS: [&Workload; 3] = [&PLAIN, &KEYED, &DELETES];

#[derive(Debug, Clone, Copy, PartialEq)]
enum Power {
    Stays,
    Cut,
    Scrambled,
}

#[derive(Debug, Clone, Copy)]
struct Scenario {
    durability: Durability,
    fault: Fault,
    power: Power,
}

impl Scenario {
    /// Faults the workload after `calls`, and then recovery after each of `later` in turn until one
    /// gets through. Returns the number of faults, or 0 if the workload made too few calls.
    fn run(
        self,
        workload: &Workload,
        states: &[String],
        calls: usize,
        later: impl IntoIterator<Item = usize>,
    ) -> usize {
        let &Workload { name, builder, steps, step, try_observe, .. } = workload;
        let place = format!("{self:?} after {calls} calls of the {name} workload");
        let (disk, db) =
            open(builder().durability(self.durability).sync_after(usize::MAX, Duration::MAX));
        disk.switch.plan(self.fault, calls);
        let Some(failed) = (0..steps).find(|&n| step(&db, n).is_err()) else {
            // The spare is simply written again if it cannot be read.
            assert!(
                self.fault == Fault::BlipInReads || !disk.switch.has_failed(),
                "unreported: {place}"
            );
            return disk.switch.has_failed().into();
        };
        disk.switch.mend();
        if failed < steps - 1 {
            let has_halted = db.stats().unwrap().failure.is_some();
            assert!(has_halted || self.fault == Fault::BlipInReads, "{place}");
            assert!(
                !has_halted
                    || db.write(Event::new("view", 1)).unwrap_err().remedy() == Remedy::Reopen
            );
            let may_show = workload.steps_that_show_early.contains(&failed) || !has_halted;
            let possible = &states[failed..=failed + usize::from(may_show)];
            assert!(possible.contains(&workload.observe(&db)), "reads go on: {place}");
        }
        disk.kill(db);

        let may_lose = self.durability == Durability::Batched && self.power != Power::Stays;
        let mut reached = (0..failed)
            .rfind(|n| !may_lose || workload.synced_steps.contains(n))
            .map_or(0, |n| n + 1);
        let mut later = later.into_iter();
        let mut faults = 1;
        loop {
            match self.power {
                Power::Stays => {}
                Power::Cut => disk.cut_power(),
                Power::Scrambled => disk.scramble((calls * 1000 + faults) as u64),
            }
            let fault = if self.fault == Fault::Panic { Fault::Blip } else { self.fault };
            later.next().inspect(|&calls| disk.switch.plan(fault, calls));
            let recovered = builder().open_in(disk.folder()).and_then(|db| {
                let seen = try_observe(&db)?;
                // What one recovery has shown, no later one may take back.
                let found = (reached..=failed + 1).find(|&n| states[n] == seen);
                assert!(
                    found.is_some() || disk.switch.has_failed() && seen.contains("Err("),
                    "step {failed}, {place}: {seen}"
                );
                reached = found.unwrap_or(reached);
                db.close()
            });
            disk.switch.mend();
            match recovered {
                Ok(()) => break,
                Err(error) => assert!(
                    disk.switch.has_failed() && error.remedy() == Remedy::Reopen,
                    "{place}: {error}"
                ),
            }
            faults += 1;
        }

        // Ids make it safe to go on from a step whose outcome was unknown.
        let db = builder().open_in(disk.folder()).unwrap();
        (reached.min(failed)..steps - 1).for_each(|n| step(&db, n).unwrap());
        assert_eq!(workload.observe(&db), states[steps], "{place}");
        assert!(audit(&db).unwrap().is_empty(), "{place}");
        faults
    }

    /// At every call. Recovery then fails again and again, further on each time.
    fn sweep(self) {
        let step = if self.fault == Fault::BlipInReads { 61 } else { 11 };
        for workload in WORKLOADS {
            let states = workload.states();
            let run = |calls| self.run(workload, &states, calls, (calls % step..).step_by(step));
            let faults = Vec::from_iter((0..).map(run).take_while(|&faults| faults > 0));
            let total: usize = faults.iter().sum();
            println!("{} {self:?}: {} calls, {total} faults", workload.name, faults.len());
            assert!(faults.len() > 200, "{}", faults.len());
        }
    }
}

#[test]
fn a_failed_call_loses_nothing_and_counts_nothing_twice() {
    for fault in [Fault::Outage, Fault::Blip] {
        Scenario { durability: Durability::Sync, fault, power: Power::Stays }.sweep();
    }
}

#[test]
fn nor_does_a_failed_read() {
    Scenario { durability: Durability::Sync, fault: Fault::BlipInReads, power: Power::Stays }
        .sweep();
}

#[test]
fn nor_does_a_panic() {
    Scenario { durability: Durability::Sync, fault: Fault::Panic, power: Power::Scrambled }.sweep();
}

#[test]
fn nor_does_a_power_cut() {
    for power in [Power::Cut, Power::Scrambled] {
        Scenario { durability: Durability::Sync, fault: Fault::Outage, power }.sweep();
    }
}

#[test]
fn batched_writes_survive_a_kill_and_a_power_cut_takes_only_the_last_unsynced() {
    for power in [Power::Stays, Power::Scrambled] {
        Scenario { durability: Durability::Batched, fault: Fault::Outage, power }.sweep();
    }
}

/// `TIDAL_STRIDE=1` tries every pair.
#[test]
fn a_power_cut_at_each_call_of_recovery_loses_nothing_more() {
    let stride = std::env::var("TIDAL_STRIDE").map_or(29, |stride| stride.parse().unwrap());
    let scenario =
        Scenario { durability: Durability::Sync, fault: Fault::Outage, power: Power::Scrambled };
    for workload in WORKLOADS {
        let states = workload.states();
        let has_both = |calls, later| scenario.run(workload, &states, calls, [later]) == 2;
        let pairs_from = |calls| (0..).take_while(|&later| has_both(calls, later)).count();
        let counts = (0..).step_by(stride).map(pairs_from);
        let pairs: usize = counts.take_while(|&pairs| pairs > 0).sum();
        println!("{}: {pairs} pairs", workload.name);
        assert!(pairs * stride > 5000, "{pairs}");
    }
}

#[test]
fn a_failure_while_creating_leaves_a_folder_that_can_still_be_created() {
    for calls in 0.. {
        let disk = Arc::new(Faulty::default());
        disk.switch.fail_after(calls);
        if builder().open_in(disk.folder()).is_ok() {
            return assert!(calls > 10);
        }
        disk.scramble(calls as u64);
        disk.switch.mend();
        let db = builder().open_in(disk.folder()).unwrap();
        assert_eq!(db.write(Event::new("view", 1)).unwrap().new, 1);
    }
}
