//! Timing, and checking that the two sides of a comparison give the same answers.

use std::hint::black_box;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use tidal::{Db, EntityId, Features, Row, Rows, Value};

use crate::workload::{CANDIDATES, Draw, FEATURES, Shape};

const ROUNDS: u64 = 5;
const READS_PER_ROUND: usize = 3000;
/// A slow side's round ends after this long.
const ROUND_TIME: Duration = Duration::from_secs(1);

/// One side of a comparison of reads. It fills a row of `width` values for each candidate.
pub struct Side<'a> {
    width: usize,
    read: Box<dyn Read + 'a>,
}

pub trait Read: Fn(&[EntityId], &mut [f64]) -> Result<()> {}
impl<F: Fn(&[EntityId], &mut [f64]) -> Result<()>> Read for F {}

impl<'a> Side<'a> {
    pub fn new(width: usize, read: impl Read + 'a) -> Self {
        Self { width, read: Box::new(read) }
    }

    pub fn tidal(features: Features) -> Self {
        let width = features.names().len();
        Self::new(width, move |candidates, out| Ok(features.read(candidates, out)?))
    }

    /// The ranking read, which is of [`FEATURES`].
    pub fn ranking(db: &Db) -> Result<Self> {
        Ok(Self::tidal(db.features(FEATURES)?))
    }

    /// The rows of any number of candidates, end to end.
    pub fn values(&self, candidates: &[EntityId]) -> Result<Vec<f64>> {
        let mut values = vec![0.0; candidates.len() * self.width];
        let outs = values.chunks_mut(CANDIDATES * self.width);
        for (candidates, out) in candidates.chunks(CANDIDATES).zip(outs) {
            (self.read)(candidates, out)?;
        }
        Ok(values)
    }

    /// Makes a read of each [`CANDIDATES`] in turn, and adds its microseconds to `times`.
    pub fn time(&self, candidates: &[EntityId], times: &mut Vec<f64>) -> Result<()> {
        let mut out = vec![0.0; CANDIDATES * self.width];
        for candidates in candidates.chunks_exact(CANDIDATES) {
            let started = Instant::now();
            (self.read)(black_box(candidates), black_box(&mut out))?;
            times.push(started.elapsed().as_secs_f64() * 1e6);
        }
        Ok(())
    }
}

/// Each side's median read, in microseconds, of candidates from its own shape. The sides take turns,
/// so that noise falls on all alike, and no side ever sees the same list of candidates twice.
pub fn median_reads<const N: usize>(
    sides: [(&Side<'_>, Shape); N],
    draw: Draw,
) -> Result<[f64; N]> {
    let shapes = sides.map(|(_, shape)| shape);
    median_reads_of(sides.map(|(side, _)| side), |nth, reads, seed| {
        shapes[nth].candidates(draw, reads, seed)
    })
}

/// The same, with `draw` giving the candidates for a side's position, a number of reads and a seed.
pub fn median_reads_of<const N: usize>(
    sides: [&Side<'_>; N],
    draw: impl Fn(usize, usize, u64) -> Result<Vec<EntityId>>,
) -> Result<[f64; N]> {
    let mut times = [const { Vec::new() }; N];
    for round in 0..ROUNDS {
        for (nth, side) in sides.iter().enumerate() {
            let candidates = draw(nth, READS_PER_ROUND, round * 16 + nth as u64)?;
            let started = Instant::now();
            for hundred_reads in candidates.chunks(100 * CANDIDATES) {
                if started.elapsed() >= ROUND_TIME {
                    break;
                }
                side.time(hundred_reads, &mut times[nth])?;
            }
        }
    }
    Ok(times.map(|times| median(&times)))
}

/// The median read of one series from the store, in microseconds. The database must have just been
/// opened, so that nothing is in memory. Few of the candidates repeat.
pub fn cold_read_micros(db: &Db, shape: Shape) -> Result<f64> {
    let reads = (shape.entities / 10_000).max(1);
    let mut micros = Vec::new();
    Side::ranking(db)?.time(&shape.candidates(Draw::Uniform, reads, 2)?, &mut micros)?;
    Ok(median(&micros) / CANDIDATES as f64)
}

/// The value at a fraction of the way through the sorted values, or NaN if there are none.
pub fn quantile(values: &[f64], fraction: f64) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted.get((sorted.len() as f64 * fraction) as usize).copied().unwrap_or(f64::NAN)
}

pub fn median(values: &[f64]) -> f64 {
    quantile(values, 0.5)
}

/// The time of one run, which includes dropping its result.
pub fn seconds<T>(run: impl FnOnce() -> Result<T>) -> Result<f64> {
    let started = Instant::now();
    black_box(run()?);
    Ok(started.elapsed().as_secs_f64())
}

pub fn median_seconds<T>(runs: usize, run: impl Fn() -> Result<T>) -> Result<f64> {
    let mut times = Vec::new();
    for _ in 0..runs {
        times.push(seconds(&run)?);
    }
    Ok(median(&times))
}

/// A result that is all numbers, row after row.
pub fn numbers(rows: Rows) -> Result<Vec<f64>> {
    let rows = rows.map(|row| numbers_in(&row?)).collect::<Result<Vec<_>>>()?;
    Ok(rows.concat())
}

pub fn numbers_in(row: &Row) -> Result<Vec<f64>> {
    let number = |value: &Value| match *value {
        Value::Int(number) => Ok(number as f64),
        Value::Float(number) => Ok(number),
        _ => bail!("{value:?} is not a number"),
    };
    row.values().iter().map(number).collect()
}

/// Checks that two answers agree to nine digits, and are not just all zeros.
pub fn check_equal(ours: &[f64], theirs: &[f64]) -> Result<()> {
    ensure!(theirs.iter().any(|&value| value > 0.0), "nothing to compare");
    ensure!(
        ours.len() == theirs.len(),
        "{} values, and there should be {}",
        ours.len(),
        theirs.len()
    );
    for (at, (ours, theirs)) in ours.iter().zip(theirs).enumerate() {
        ensure!(
            (ours - theirs).abs() <= 1e-9 * theirs.abs(),
            "value {at} is {ours}, and should be {theirs}"
        );
    }
    Ok(())
}

/// Checks that each tier has stored this many events.
pub fn check_tiers(db: &Db, events: usize) -> Result<()> {
    for tier in &db.stats()?.tiers {
        ensure!(
            tier.events == events as u64,
            "the {} tier has {} events, and should have {events}",
            tier.tier,
            tier.events
        );
    }
    Ok(())
}

/// Checks that the all-time counts of a workload's entities add up to its number of events.
pub fn check_counts(db: &Db, shape: Shape) -> Result<()> {
    let counts = Side::tidal(db.features(["view.count.all"])?).values(&shape.all_entities())?;
    check_equal(&[counts.iter().sum()], &[shape.events() as f64])
}
