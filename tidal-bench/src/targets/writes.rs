//! How fast events become durable, and how soon they can be read again after a kill.

use std::thread;
use std::time::Instant;

use anyhow::{Result, anyhow, ensure};
use tidal::{Db, Event, Retention, Schema, Signal, Timestamp, Window};

use crate::child;
use crate::measure::{self, Side};
use crate::report::{Figure, Goal};
use crate::suite::Suite;
use crate::workload::{BATCH, DAY, Draw, END, FEATURES, Shape, scramble};
use crate::yardsticks::disk;

const ROUNDS: usize = 5;

pub fn single(suite: &mut Suite) -> Result<()> {
    let (folder, bare) = (suite.folder()?, suite.folder()?);
    let (db, writes) =
        (suite.shape.builder()?.open(&folder)?, (suite.shape.entities / 200).clamp(64, 5000));
    let mut rates: [Vec<f64>; 4] = Default::default();
    for _ in 0..ROUNDS {
        rates[0].push(disk::sync_rate(bare.path(), writes, false)?);
        rates[1].push(disk::sync_rate(bare.path(), writes, true)?);
        rates[2].push(write_rate(&db, 1, writes)?);
        rates[3].push(write_rate(&db, 64, writes / 4)?);
    }
    ensure!(
        db.stats()?.signals[0].events == (ROUNDS * (writes + 64 * (writes / 4))) as u64,
        "writes are missing"
    );
    let [appended, preallocated, one, many] = rates.map(|rates| measure::quantile(rates, 0.5));
    let report = &mut suite.report;
    for theirs in [("sync", appended), ("sync, preallocated", preallocated)] {
        report.compare("Single writes, 1 thread", Figure(one, "/s"), theirs, Goal::AtLeast(0.8));
    }
    report.compare(
        "Single writes, 64 threads",
        Figure(many, "/s"),
        ("1 thread", one),
        Goal::AtLeast(15.0),
    );
    Ok(())
}

fn write_rate(db: &Db, threads: usize, each: usize) -> Result<f64> {
    let started = Instant::now();
    thread::scope(|scope| {
        let write = |thread: usize| {
            (0..each).try_for_each(|n| {
                db.write(Event::new("view", scramble((thread * each + n) as u64))).map(drop)
            })
        };
        let writers: Vec<_> =
            (0..threads).map(|thread| scope.spawn(move || write(thread))).collect();
        writers.into_iter().try_for_each(|writer| {
            anyhow::Ok(writer.join().map_err(|_| anyhow!("a writer panicked"))??)
        })
    })?;
    Ok((threads * each) as f64 / started.elapsed().as_secs_f64())
}

/// The child is killed as its last write returns, with a checkpoint most likely under way.
pub fn open_after_a_kill(suite: &mut Suite) -> Result<()> {
    for days in [7, 30] {
        let (shape, folder) = (Shape { days, ..suite.shape }, suite.folder()?);
        let ingest = child::spawn::<1>("ingest", folder.path(), shape, None)?[0];
        let (candidates, started) = (shape.candidates(Draw::Zipf, 1, 0)?, Instant::now());
        let db = shape.builder()?.open(&folder)?;
        Side::tidal(db.features(FEATURES)?).values(&candidates)?;
        let ours = Figure(started.elapsed().as_secs_f64(), "s");

        db.preload()?;
        let counts = Side::tidal(db.features(["view.count.all"])?).values(&shape.all())?;
        measure::check_equal(&[counts.iter().sum()], &[shape.entities as f64 * 10.0])?;
        let what = format!("Open after a kill, to a first read, {days} days");
        suite.report.compare(&what, ours, ("ingest", ingest), Goal::AtMost(0.2));
    }
    Ok(())
}

/// 100,000 events of 10,000 entities, in random order, kept for ever.
pub fn across_decades(suite: &mut Suite) -> Result<()> {
    const EVENTS: u64 = 100_000;
    let schema =
        Schema::builder().signal(Signal::new("view")).retention(Retention::FOREVER).build()?;
    let mut times: [[Vec<f64>; 2]; 2] = Default::default();
    for _ in 0..ROUNDS {
        for (days, [import, reopen]) in [25 * 365, 7].into_iter().zip(&mut times) {
            let time = |n| Timestamp::from_nanos(END - (scramble(n) % (days * DAY) as u64) as i64);
            let (folder, started) = (suite.folder()?, Instant::now());
            let db = Db::builder().schema(schema.clone()).open(&folder)?;
            for first in (0..EVENTS).step_by(BATCH) {
                db.write_batch(
                    (first..first + BATCH as u64)
                        .map(|n| Event::new("view", n % 10_000).at(time(n))),
                )?;
            }
            db.close()?;
            import.push(started.elapsed().as_secs_f64() * 1e3);

            let started = Instant::now();
            let db = Db::builder().open(&folder)?;
            ensure!(
                db.read_windowed_count(7, "view", Window::AllTime)? == 10,
                "events are missing"
            );
            reopen.push(started.elapsed().as_secs_f64() * 1e3);
        }
    }
    let [decades, week] = times.map(|both| both.map(|times| measure::quantile(times, 0.5)));
    for (nth, what) in ["Ingest across 25 years", "Reopen across 25 years"].into_iter().enumerate()
    {
        suite.report.compare(
            what,
            Figure(decades[nth], "ms"),
            ("one week", week[nth]),
            Goal::AtMost(1.5),
        );
    }
    Ok(())
}
