//! The ranking read and the durable ingest, beside what else could do the job.

use anyhow::Result;

use crate::measure::{self, Side};
use crate::report::{Figure, Goal, Peer};
use crate::suite::Suite;
use crate::workload::{CANDIDATES, DRAWS};
use crate::yardsticks::redis::{self, Redis};
use crate::yardsticks::{disk, duckdb, plain, sqlite};

/// Another way to make the ranking read.
struct Rival<'a> {
    name: &'static str,
    /// This is `None` if it is not installed.
    side: Option<Side<'a>>,
    goal: Goal,
}

pub fn ranking_read(suite: &mut Suite) -> Result<()> {
    let standard = suite.standard()?;
    let workload = &standard.workload;
    let shape = suite.shape;
    let folder = suite.folder()?;
    let all = shape.all_entities();
    let tidal = Side::ranking(&standard.preloaded()?)?;

    let plain = plain::side(workload);
    let redis = Redis::start(folder.path())?;
    let hourly = sqlite::Hourly::load(workload, folder.path())?;
    let cached = redis.as_ref().map(|redis| redis.caching(&plain, &all)).transpose()?;
    let rivals = [
        Rival { name: "plain", side: Some(plain), goal: Goal::Faster(6.0) },
        Rival { name: redis::NAME, side: cached, goal: Goal::Faster(25.0) },
        Rival { name: sqlite::NAME, side: Some(hourly.side()), goal: Goal::Faster(40.0) },
    ];
    for side in rivals.iter().filter_map(|rival| rival.side.as_ref()) {
        measure::check_equal(&tidal.values(&all)?, &side.values(&all)?)?;
    }

    for draw in DRAWS {
        let what = format!("Ranking read, {draw:?}");
        let mut ours = Figure::new(f64::NAN, "µs");
        for rival in &rivals {
            let Some(side) = &rival.side else {
                suite.report.not_run(&what, rival.name, rival.goal);
                continue;
            };
            let [micros, theirs] = measure::median_reads([(&tidal, shape), (side, shape)], draw)?;
            ours.value = micros;
            suite.report.compare(&what, ours, Peer::new(rival.name, theirs), rival.goal);
        }

        // DuckDB times itself and cannot take turns, so it is set beside Tidal's last figure.
        let Some(duckdb) = &suite.duckdb else {
            suite.report.not_run(&what, duckdb::NAME, Goal::Speedup);
            continue;
        };
        let candidates = shape.candidates(draw, 21, 0)?;
        let queries = Vec::from_iter(candidates.chunks(CANDIDATES).map(duckdb::ranking_read));
        let ran = duckdb.run(workload, folder.path(), &[], &queries)?;
        measure::check_equal(&tidal.values(&candidates[..CANDIDATES])?, &ran.answer)?;
        let theirs = Peer::new(duckdb::NAME, ran.seconds * 1e6);
        suite.report.compare(&what, ours, theirs, Goal::Speedup);
    }
    Ok(())
}

pub fn ingest(suite: &mut Suite) -> Result<()> {
    const WHAT: &str = "Durable ingest";
    // The ingest is a fresh one, so that it is close in time to the others.
    let standard = suite.ingest(suite.shape)?;
    let workload = &standard.workload;
    let fjall_folder = suite.folder()?;
    let redis_folder = suite.folder()?;
    let sqlite_folder = suite.folder()?;
    let report = &mut suite.report;

    let ours = Figure::new(standard.events_per_second(), "events/s");
    let fjall = Peer::new("fjall", disk::fjall_rate(workload, fjall_folder.path())?);
    report.compare(WHAT, ours, fjall, Goal::AtLeast(6.0));

    let mut sample = Vec::new();
    for draw in DRAWS {
        sample.extend(suite.shape.candidates(draw, 5, 0)?);
    }
    let expected = Side::ranking(&standard.open()?)?.values(&sample)?;
    let goal = Goal::AtLeast(25.0);
    match Redis::start(redis_folder.path())? {
        Some(redis) => {
            let rate = redis.ingest(workload)?;
            measure::check_equal(&expected, &redis.ingested().values(&sample)?)?;
            report.compare(WHAT, ours, Peer::new(redis::NAME, rate), goal);
        }
        None => report.not_run(WHAT, redis::NAME, goal),
    }
    let (hourly, rate) = sqlite::Hourly::ingest(workload, sqlite_folder.path())?;
    measure::check_equal(&expected, &hourly.side().values(&sample)?)?;
    report.compare(WHAT, ours, Peer::new(sqlite::NAME, rate), goal);
    Ok(())
}
