//! How fast events become durable, and how soon they can be read again after a kill.

use std::time::Instant;

use anyhow::{Result, ensure};
use tidal::{Db, Event, Retention, Schema, Signal, Timestamp, Window};

use crate::measure::{self, Side, median};
use crate::report::{Figure, Goal, Peer};
use crate::suite::Suite;
use crate::workload::{BATCH, DAY, Draw, END, Shape, scramble, split};
use crate::yardsticks::disk::{self, Space};
use crate::{child, threads};

const ROUNDS: usize = 5;

/// Writes of one event, each of which waits for its sync.
pub fn single(suite: &mut Suite) -> Result<()> {
    let folder = suite.folder()?;
    let bare = suite.folder()?;
    let db = suite.shape.builder()?.open(&folder)?;
    let writes = (suite.shape.entities / 200).clamp(64, 5000);
    let mut appended = Vec::new();
    let mut preallocated = Vec::new();
    let mut one_thread = Vec::new();
    let mut many_threads = Vec::new();
    for _ in 0..ROUNDS {
        appended.push(disk::sync_rate(bare.path(), writes, Space::New)?);
        preallocated.push(disk::sync_rate(bare.path(), writes, Space::Preallocated)?);
        one_thread.push(write_rate(&db, 1, writes)?);
        many_threads.push(write_rate(&db, 64, writes / 4)?);
    }
    let written = ROUNDS * (writes + 64 * (writes / 4));
    ensure!(db.stats()?.signals[0].events == written as u64, "writes are missing");

    let one_thread = Figure::new(median(&one_thread), "/s");
    for bare_sync in [
        Peer::new("sync", median(&appended)),
        Peer::new("sync, preallocated", median(&preallocated)),
    ] {
        suite.report.compare("Single writes, 1 thread", one_thread, bare_sync, Goal::AtLeast(0.8));
    }
    suite.report.compare(
        "Single writes, 64 threads",
        Figure::new(median(&many_threads), "/s"),
        Peer::new("1 thread", one_thread.value),
        Goal::AtLeast(15.0),
    );
    Ok(())
}

fn write_rate(db: &Db, threads: usize, writes_each: usize) -> Result<f64> {
    let started = Instant::now();
    threads::run_on(threads, |thread| {
        for number in thread * writes_each..(thread + 1) * writes_each {
            db.write(Event::new("view", scramble(number as u64)))?;
        }
        Ok(())
    })?;
    Ok((threads * writes_each) as f64 / started.elapsed().as_secs_f64())
}

/// The child is killed as its last write returns, with a checkpoint most likely under way.
pub fn open_after_a_kill(suite: &mut Suite) -> Result<()> {
    for days in [7, 30] {
        let shape = Shape { days, ..suite.shape };
        let folder = suite.folder()?;
        let ingest = Peer::new("ingest", child::ingest_and_kill(folder.path(), shape)?);
        let candidates = shape.candidates(Draw::Zipf, 1, 0)?;

        let started = Instant::now();
        let db = shape.builder()?.open(&folder)?;
        Side::ranking(&db)?.values(&candidates)?;
        let ours = Figure::new(started.elapsed().as_secs_f64(), "s");

        db.preload()?;
        measure::check_counts(&db, shape)?;
        let what = format!("Open after a kill, to a first read, {days} days");
        suite.report.compare(&what, ours, ingest, Goal::AtMost(0.2));
    }
    Ok(())
}

/// The milliseconds of each round.
#[derive(Default)]
struct SpanTimes {
    ingest: Vec<f64>,
    reopen: Vec<f64>,
}

/// The same number of events over 25 years, and over a week.
pub fn across_decades(suite: &mut Suite) -> Result<()> {
    let mut decades = SpanTimes::default();
    let mut week = SpanTimes::default();
    for _ in 0..ROUNDS {
        time_span(suite, 25 * 365, &mut decades)?;
        time_span(suite, 7, &mut week)?;
    }
    let mut compare = |what, decades: &[f64], week: &[f64]| {
        let week = Peer::new("one week", median(week));
        suite.report.compare(what, Figure::new(median(decades), "ms"), week, Goal::AtMost(1.5));
    };
    compare("Ingest across 25 years", &decades.ingest, &week.ingest);
    compare("Reopen across 25 years", &decades.reopen, &week.reopen);
    Ok(())
}

/// Ingests 100,000 events of 10,000 entities, in random order and kept for ever, and reopens them.
fn time_span(suite: &Suite, days: i64, times: &mut SpanTimes) -> Result<()> {
    let schema =
        Schema::builder().signal(Signal::new("view")).retention(Retention::FOREVER).build()?;
    let event = |number: usize| {
        let age = scramble(number as u64) % (days * DAY) as u64;
        Event::new("view", number as u64 % 10_000).at(Timestamp::from_nanos(END - age as i64))
    };
    let folder = suite.folder()?;

    let started = Instant::now();
    let db = Db::builder().schema(schema).open(&folder)?;
    for batch in split(0..100_000, BATCH) {
        db.write_batch(batch.map(event))?;
    }
    db.close()?;
    times.ingest.push(started.elapsed().as_secs_f64() * 1e3);

    let started = Instant::now();
    let db = Db::builder().open(&folder)?;
    ensure!(db.read_windowed_count(7, "view", Window::AllTime)? == 10, "events are missing");
    times.reopen.push(started.elapsed().as_secs_f64() * 1e3);
    Ok(())
}
