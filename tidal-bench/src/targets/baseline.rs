//! This build beside an earlier one, which `--baseline` names.
//!
//! Each build runs the same jobs in its own children, on databases that it has made itself. The
//! builds take turns, so that noise falls on both alike.

use std::path::{Path, PathBuf};

use anyhow::Result;
use tempfile::TempDir;

use crate::measure::{self, median};
use crate::report::{Figure, Goal, Peer, Report};
use crate::suite::Suite;
use crate::workload::live::Live;
use crate::{child, folders};

const ROUNDS: usize = 3;

/// What each round gave, for this build and for the baseline if there is one.
struct Rounds<T> {
    ours: Vec<T>,
    baseline: Vec<T>,
}

impl<T> Rounds<T> {
    fn run<Build: ?Sized>(
        ours: &Build,
        baseline: Option<&Build>,
        round: impl Fn(&Build) -> Result<T>,
    ) -> Result<Self> {
        let mut rounds = Self { ours: Vec::new(), baseline: Vec::new() };
        for _ in 0..ROUNDS {
            rounds.ours.push(round(ours)?);
            rounds.baseline.extend(baseline.map(&round).transpose()?);
        }
        Ok(rounds)
    }

    /// Checks that both builds gave the same answers, and so ran the same workload.
    fn check(&self, checksum_of: impl Fn(&T) -> f64) -> Result<()> {
        for (ours, theirs) in self.ours.iter().zip(&self.baseline) {
            measure::check_equal(&[checksum_of(ours)], &[checksum_of(theirs)])?;
        }
        Ok(())
    }

    /// Adds the median of one figure.
    fn report(&self, report: &mut Report, what: &str, goal: Goal, pick: impl Fn(&T) -> Figure) {
        let median_of =
            |rounds: &[T]| median(&Vec::from_iter(rounds.iter().map(|round| pick(round).value)));
        let ours = Figure { value: median_of(&self.ours), ..pick(&self.ours[0]) };
        if self.baseline.is_empty() {
            report.note(&format!("{what} (alone, with no --baseline)"), ours);
        } else {
            report.compare(what, ours, Peer::new("baseline", median_of(&self.baseline)), goal);
        }
    }
}

/// A build, and its live database as a kill at the end of the day left it.
struct Killed {
    program: PathBuf,
    folder: TempDir,
}

impl Killed {
    fn make(suite: &Suite, program: &Path, live: Live) -> Result<Self> {
        let folder = suite.folder()?;
        child::live::write_and_kill(program, folder.path(), live)?;
        Ok(Self { program: program.to_owned(), folder })
    }
}

/// One round on a copy of the killed database.
struct LiveRound {
    after_kill: child::live::Opened,
    after_close: child::live::Opened,
    cold: child::live::ColdReads,
}

pub fn open_live(suite: &mut Suite) -> Result<()> {
    let live = Live::beside(suite.shape);
    let ours = Killed::make(suite, &child::this_program()?, live)?;
    let baseline = suite.baseline.as_ref().map(|program| Killed::make(suite, program, live));
    let rounds = Rounds::run(&ours, baseline.transpose()?.as_ref(), |build| {
        let copy = suite.folder()?;
        folders::copy(build.folder.path(), copy.path())?;
        // The first child closes the database that it has recovered.
        let after_kill = child::live::open(&build.program, copy.path(), live)?;
        let after_close = child::live::open(&build.program, copy.path(), live)?;
        let cold = child::live::read_cold(&build.program, copy.path(), live)?;
        Ok(LiveRound { after_kill, after_close, cold })
    })?;
    rounds.check(|round| round.after_kill.checksum)?;

    let report = &mut suite.report;
    rounds.report(report, "Open and preload, after a close", Goal::AtMost(1.5), |round| {
        Figure::new(round.after_close.seconds, "s")
    });
    rounds.report(report, "Open and preload, after a kill", Goal::AtMost(1.5), |round| {
        Figure::new(round.after_kill.seconds, "s")
    });
    rounds.report(report, "Live, cold read of one series", Goal::AtMost(1.0), |round| {
        Figure::new(round.cold.read_micros, "µs")
    });
    rounds.report(report, "Live, fetch of one series' events", Goal::None, |round| {
        Figure::new(round.cold.fetch_micros, "µs")
    });

    match suite.baseline.clone() {
        Some(baseline) => compare_bulk(suite, &baseline),
        // Other targets give these figures for one build alone.
        None => Ok(()),
    }
}

fn compare_bulk(suite: &mut Suite, baseline: &Path) -> Result<()> {
    let rounds = Rounds::run(child::this_program()?.as_path(), Some(baseline), |program| {
        child::bulk::ingest_and_read(program, suite.folder()?.path(), suite.shape)
    })?;
    rounds.check(|round| round.checksum)?;

    let report = &mut suite.report;
    rounds.report(report, "Bulk, durable ingest", Goal::None, |round| {
        Figure::new(round.events_per_second, "events/s")
    });
    rounds.report(report, "Bulk, ranking read, Uniform", Goal::None, |round| {
        Figure::new(round.uniform_micros, "µs")
    });
    rounds.report(report, "Bulk, ranking read, Zipf", Goal::None, |round| {
        Figure::new(round.zipf_micros, "µs")
    });
    rounds.report(report, "Bulk, cold read of one series", Goal::AtMost(1.0), |round| {
        Figure::new(round.cold_micros, "µs")
    });
    Ok(())
}
