//! Choosing where the power is cut, and judging what is left.
//!
//! | Crash | What is left | Where it is tried |
//! |---|---|---|
//! | A clean cut | Only what was synced | Before each sync, and at the end |
//! | A torn cut | That, and a seeded part of the rest | After each change |
//! | A kill | Everything, though no more is durable than was | After each change |
//!
//! After a kill the workload goes on in a new process. That recovery is traced too, on the same
//! model, and the power is cut during it and after it.

use std::collections::{BTreeSet, HashMap};
use std::env;

use fastrand::Rng;
use tempfile::TempDir;

use crate::disk::Disk;
use crate::image::Image;
use crate::replay::{self, Effect, Replay};
use crate::trace::{self, Call};
use crate::workload::Workload;

/// The default of `TIDAL_IMAGES`.
const SHORT_SEARCH: usize = 40;
/// The steps that a process performs after a kill.
const STEPS_AFTER_A_KILL: usize = 2;
const FAILURES_SHOWN: usize = 10;

/// How many crashes of each kind are tried in one run of a command, at the most.
#[derive(Clone, Copy)]
struct Budget {
    clean_cuts: usize,
    torn_cuts: usize,
    kills: usize,
}

const AFTER_A_KILL: Budget = Budget { clean_cuts: 6, torn_cuts: 3, kills: 0 };

/// Bounds on the number of steps that a crash may leave done.
#[derive(Debug, Clone, Copy)]
struct Progress {
    durable: usize,
    begun: usize,
}

impl Progress {
    fn note(&mut self, printed: &str) {
        for line in printed.lines() {
            if let Some(steps) = line.strip_prefix("durable ") {
                self.durable = self.durable.max(steps.parse().unwrap());
            } else if let Some(steps) = line.strip_prefix("begun ") {
                self.begun = self.begun.max(steps.parse().unwrap());
            }
        }
    }
}

/// The calls after which each kind of crash is tried, by their place in the trace.
struct Plan {
    clean_cuts: BTreeSet<usize>,
    torn_cuts: BTreeSet<usize>,
    kills: BTreeSet<usize>,
}

#[derive(Debug, Default)]
struct Counts {
    clean_cuts: usize,
    torn_cuts: usize,
    kills: usize,
}

struct Trial<'a> {
    workload: &'a dyn Workload,
    random: Rng,
    /// What [`Workload::examine`] has said of each image, by the image's fingerprint.
    verdicts: HashMap<u64, Result<Vec<usize>, String>>,
    counts: Counts,
    failures: Vec<String>,
}

/// Puts a workload under crashes, and panics if any of them breaks a promise.
pub fn run(workload: &dyn Workload) {
    let images = setting("TIDAL_IMAGES", SHORT_SEARCH);
    let mut trial = Trial {
        workload,
        random: Rng::with_seed(setting("TIDAL_SEED", 1) as u64),
        verdicts: HashMap::new(),
        counts: Counts::default(),
        failures: Vec::new(),
    };
    let scene = TempDir::new().unwrap();
    let done = workload.prepare(scene.path());
    trial.trace_and_crash(Run {
        disk: Disk::holding(&Image::read(scene.path())),
        progress: Progress { durable: done, begun: done },
        done,
        end: workload.steps(),
        budget: Budget { clean_cuts: images, torn_cuts: images / 2, kills: images / 8 },
        history: String::new(),
    });

    let Trial { counts, verdicts, failures, .. } = trial;
    println!("{}: {counts:?}, {} distinct images", workload.name(), verdicts.len());
    assert!(counts.clean_cuts > 0);
    let shown = failures[..failures.len().min(FAILURES_SHOWN)].join("\n");
    assert!(failures.is_empty(), "{} crashes failed, among them:\n{shown}", failures.len());
}

fn setting(name: &str, default: usize) -> usize {
    match env::var(name) {
        Ok(value) => value.parse().unwrap_or_else(|_| panic!("{name} should be a number")),
        Err(_) => default,
    }
}

/// One run of the workload's command.
struct Run {
    /// The disk as the command finds it.
    disk: Disk,
    progress: Progress,
    done: usize,
    end: usize,
    budget: Budget,
    /// The crashes that led here, for the message of a failure.
    history: String,
}

impl Trial<'_> {
    fn trace_and_crash(&mut self, run: Run) {
        let root = TempDir::new().unwrap();
        let root_path = root.path().canonicalize().unwrap();
        run.disk.visible_image().write(&root_path);
        let mut calls = trace::record(&self.workload.command(&root_path, run.done, run.end));
        replay::sort(&mut calls);

        // A first replay shows that the model has followed the command, and where a crash matters.
        let mut rehearsal = Replay::new(run.disk.clone(), &root_path);
        let effects = Vec::from_iter(calls.iter().map(|call| rehearsal.apply(call)));
        let real = Image::read(&root_path);
        let modelled = rehearsal.disk.visible_image();
        assert_eq!(modelled.difference(&real), None, "the model differs from the real folder");
        let plan = self.plan(&effects, run.budget);

        let mut progress = run.progress;
        if !effects.iter().any(|effect| is_report(effect.as_ref())) {
            progress.begun = progress.begun.max(run.end);
        }
        let mut replay = Replay::new(run.disk, &root_path);
        for (index, call) in calls.iter().enumerate() {
            if let Some(Effect::Printed(text)) = replay.apply(call) {
                progress.note(&text);
            }
            let place = || format!("{}{}", run.history, name_call(index, call));
            if plan.clean_cuts.contains(&index) {
                self.cut_cleanly(&replay.disk, progress, &place());
            }
            if plan.torn_cuts.contains(&index) {
                self.cut_and_tear(&replay.disk, progress, &place());
            }
            if plan.kills.contains(&index) {
                self.kill(&replay.disk, progress, &place());
            }
        }

        progress.durable = progress.durable.max(run.end);
        let place = format!("{}the exit", run.history);
        self.cut_cleanly(&replay.disk, progress, &place);
        self.cut_and_tear(&replay.disk, progress, &place);
    }

    fn plan(&mut self, effects: &[Option<Effect>], budget: Budget) -> Plan {
        let places_of = |wanted: Effect| {
            let is_wanted = |&index: &usize| effects[index].as_ref() == Some(&wanted);
            Vec::from_iter((0..effects.len()).filter(is_wanted))
        };
        // Just before a sync, the most has been promised of what the syncs so far have kept.
        let before_syncs = places_of(Effect::Synced).iter().map(|index| index - 1).collect();
        let commits = places_of(Effect::Committed);
        let changes = [commits.clone(), places_of(Effect::Changed)].concat();

        // Commits are few among the changes, and are what a recovery most readily trusts.
        let mut kills = self.choose(commits, budget.kills - budget.kills / 4);
        kills.extend(self.choose(changes.clone(), budget.kills / 4));
        Plan {
            clean_cuts: self.choose(before_syncs, budget.clean_cuts),
            torn_cuts: self.choose(changes, budget.torn_cuts),
            kills,
        }
    }

    fn choose(&mut self, mut places: Vec<usize>, most: usize) -> BTreeSet<usize> {
        self.random.shuffle(&mut places);
        places.into_iter().take(most).collect()
    }

    fn cut_cleanly(&mut self, disk: &Disk, progress: Progress, place: &str) {
        self.counts.clean_cuts += 1;
        self.judge(&disk.durable_image(), progress, &format!("a clean cut after {place}"));
    }

    fn cut_and_tear(&mut self, disk: &Disk, progress: Progress, place: &str) {
        self.counts.torn_cuts += 1;
        let image = disk.torn_image(&mut self.random);
        self.judge(&image, progress, &format!("a torn cut after {place}"));
    }

    fn kill(&mut self, disk: &Disk, progress: Progress, place: &str) {
        self.counts.kills += 1;
        let crash = format!("a kill after {place}");
        let Some(done) = self.judge(&disk.visible_image(), progress, &crash) else { return };
        // With nothing left to do there would be no recovery, and so no new promise.
        if done < self.workload.steps() {
            self.trace_and_crash(Run {
                disk: disk.clone(),
                progress,
                done,
                end: self.workload.steps().min(done + STEPS_AFTER_A_KILL),
                budget: AFTER_A_KILL,
                history: format!("{crash}, and then "),
            });
        }
    }

    /// Returns the fewest steps that an image can have done, unless it fails.
    fn judge(&mut self, image: &Image, progress: Progress, crash: &str) -> Option<usize> {
        let verdict = self.verdicts.entry(image.fingerprint()).or_insert_with(|| {
            let root = TempDir::new().unwrap();
            image.write(root.path());
            self.workload.examine(root.path()).map_err(|error| error.to_string())
        });
        let fault = match verdict {
            Ok(possible) => {
                let allowed = progress.durable..=progress.begun;
                if let Some(&done) = possible.iter().find(|done| allowed.contains(done)) {
                    return Some(done);
                }
                format!("it holds {possible:?} steps, and should hold {allowed:?}")
            }
            Err(error) => error.clone(),
        };
        let mut failure = format!("{crash}: {fault}");
        // Threads interleave differently in each run, so the seed alone may not bring it back.
        if self.failures.is_empty() {
            let kept = TempDir::new().unwrap().keep();
            image.write(&kept);
            failure += &format!("\n(that image is kept in {})", kept.display());
        }
        self.failures.push(failure);
        None
    }
}

fn is_report(effect: Option<&Effect>) -> bool {
    matches!(effect, Some(Effect::Printed(text)) if text.starts_with("begun "))
}

/// A call's place in the trace and its name, with the paths that it was given.
fn name_call(index: usize, call: &Call) -> String {
    let mut text = format!("call {index}, {}", call.name);
    if !call.name.contains("write") {
        for path in call.args.iter().filter_map(|arg| trace::parse_string(arg)) {
            text += &format!(" {}", path.escape_ascii());
        }
    }
    text
}
