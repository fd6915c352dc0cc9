//! The ranking read and the durable ingest, beside what else could do the job.

use anyhow::Result;

use crate::measure::{self, Side};
use crate::report::{Figure, Goal};
use crate::suite::Suite;
use crate::workload::{CANDIDATES, DRAWS, FEATURES};
use crate::yardsticks::redis::{self, Redis};
use crate::yardsticks::{disk, duckdb, plain, sqlite};

pub fn ranking_read(suite: &mut Suite) -> Result<()> {
    let (standard, shape, folder) = (suite.standard()?, suite.shape, suite.folder()?);
    let (workload, all) = (&standard.workload, shape.all());
    let (ours, plain) =
        (Side::tidal(standard.preloaded()?.features(FEATURES)?), plain::side(workload));
    let (server, hourly) =
        (Redis::start(folder.path())?, sqlite::Hourly::load(workload, folder.path())?);
    let cached = server.as_ref().map(|server| server.caching(&plain, &all)).transpose()?;
    let peers = [
        ("plain", Some(plain), 6.0),
        (redis::NAME, cached, 25.0),
        ("SQLite", Some(hourly.side()), 40.0),
    ];
    for theirs in peers.iter().filter_map(|(_, side, _)| side.as_ref()) {
        measure::check_equal(&ours.values(&all)?, &theirs.values(&all)?)?;
    }

    for draw in DRAWS {
        let (what, mut last) = (format!("Ranking read, {draw:?}"), f64::NAN);
        for (name, side, times) in &peers {
            let Some(side) = side else {
                suite.report.not_run(&what, name, Goal::Faster(*times));
                continue;
            };
            let [ours, theirs] = measure::medians([(&ours, shape), (side, shape)], draw)?;
            suite.report.compare(&what, Figure(ours, "µs"), (name, theirs), Goal::Faster(*times));
            last = ours;
        }
        let Some(peer) = &suite.duckdb else {
            suite.report.not_run(&what, duckdb::NAME, Goal::Less);
            continue;
        };
        let candidates = shape.candidates(draw, 21, 0)?;
        let queries = Vec::from_iter(candidates.chunks(CANDIDATES).map(duckdb::ranking_read));
        let (answer, seconds) = peer.run(workload, folder.path(), &[], &queries)?;
        measure::check_equal(&ours.values(&candidates[..CANDIDATES])?, &answer)?;
        suite.report.compare(&what, Figure(last, "µs"), (duckdb::NAME, seconds * 1e6), Goal::Less);
    }
    Ok(())
}

pub fn ingest(suite: &mut Suite) -> Result<()> {
    const WHAT: &str = "Durable ingest";
    // A fresh one, so that it is close in time to the others.
    let (standard, [first, second, third]) =
        (suite.ingest(suite.shape)?, [suite.folder()?, suite.folder()?, suite.folder()?]);
    let (workload, report) = (&standard.workload, &mut suite.report);
    let ours = Figure(standard.events_per_second(), "events/s");
    report.compare(
        WHAT,
        ours,
        ("fjall", disk::fjall_rate(workload, first.path())?),
        Goal::AtLeast(4.0),
    );

    let sample = DRAWS
        .map(|draw| suite.shape.candidates(draw, 5, 0))
        .into_iter()
        .collect::<Result<Vec<_>>>()?
        .concat();
    let expected = Side::tidal(standard.open()?.features(FEATURES)?).values(&sample)?;
    let goal = Goal::AtLeast(25.0);
    match Redis::start(second.path())? {
        Some(server) => {
            let rate = server.ingest(workload)?;
            measure::check_equal(&expected, &server.ingested().values(&sample)?)?;
            report.compare(WHAT, ours, (redis::NAME, rate), goal);
        }
        None => report.not_run(WHAT, redis::NAME, goal),
    }
    let (hourly, rate) = sqlite::Hourly::ingest(workload, third.path())?;
    measure::check_equal(&expected, &hourly.side().values(&sample)?)?;
    report.compare(WHAT, ours, ("SQLite", rate), goal);
    Ok(())
}
