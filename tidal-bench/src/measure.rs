//! Timing reads, and asking the kernel what this process has used.

use std::fs;
use std::hint::black_box;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use tidal::{EntityId, Features, Row, Rows, Value};

use crate::workload::{CANDIDATES, Draw, Shape};

const ROUNDS: u64 = 5;
const READS_PER_ROUND: usize = 3000;
/// A slow side's round ends after this long.
const ROUND_TIME: Duration = Duration::from_secs(1);

/// One side of a comparison: it fills a row of this many values for each candidate.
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
        Self::new(
            features.names().len(),
            move |candidates, out| Ok(features.read(candidates, out)?),
        )
    }

    pub fn values(&self, candidates: &[EntityId]) -> Result<Vec<f64>> {
        let mut out = vec![0.0; candidates.len() * self.width];
        for (some, rows) in
            candidates.chunks(CANDIDATES).zip(out.chunks_mut(CANDIDATES * self.width))
        {
            (self.read)(some, rows)?;
        }
        Ok(out)
    }

    /// Adds the time of each read, in microseconds, to `times`.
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

/// Each side's median read, in microseconds. They take turns, so that noise falls on all alike,
/// and no side ever sees the same list of candidates twice.
pub fn medians<const N: usize>(sides: [(&Side<'_>, Shape); N], draw: Draw) -> Result<[f64; N]> {
    let mut times = [const { Vec::new() }; N];
    for round in 0..ROUNDS {
        for (nth, (&(side, shape), times)) in (0..).zip(sides.iter().zip(&mut times)) {
            let candidates = shape.candidates(draw, READS_PER_ROUND, round * 16 + nth)?;
            let started = Instant::now();
            let mut parts =
                candidates.chunks(100 * CANDIDATES).take_while(|_| started.elapsed() < ROUND_TIME);
            parts.try_for_each(|some| side.time(some, times))?;
        }
    }
    Ok(times.map(|times| quantile(times, 0.5)))
}

pub fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values.get((values.len() as f64 * share) as usize).copied().unwrap_or(f64::NAN)
}

pub fn median_seconds<T>(runs: usize, run: impl Fn() -> Result<T>) -> Result<f64> {
    let time = |_| {
        let started = Instant::now();
        black_box(run()?);
        Ok(started.elapsed().as_secs_f64())
    };
    Ok(quantile((0..runs).map(time).collect::<Result<_>>()?, 0.5))
}

/// A result that is all numbers, row after row.
pub fn numbers(rows: Rows) -> Result<Vec<f64>> {
    Ok(rows.map(|row| numbers_in(&row?)).collect::<Result<Vec<_>>>()?.concat())
}

pub fn numbers_in(row: &Row) -> Result<Vec<f64>> {
    let number = |value: &Value| match *value {
        Value::Int(number) => Ok(number as f64),
        Value::Float(number) => Ok(number),
        _ => bail!("{value:?} is not a number"),
    };
    row.values().iter().map(number).collect()
}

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

pub fn resident_bytes() -> Result<f64> {
    Ok(proc_number("/proc/self/status", "VmRSS:")? * 1024.0)
}

/// The most that has ever been resident.
pub fn peak_bytes() -> Result<f64> {
    peak_bytes_of(std::process::id())
}

pub fn peak_bytes_of(process: u32) -> Result<f64> {
    Ok(proc_number(&format!("/proc/{process}/status"), "VmHWM:")? * 1024.0)
}

/// The bytes handed to `write`, and those sent to the disk.
pub fn written_bytes() -> Result<[f64; 2]> {
    Ok([proc_number("/proc/self/io", "wchar:")?, proc_number("/proc/self/io", "write_bytes:")?])
}

fn proc_number(path: &str, label: &str) -> Result<f64> {
    let text =
        fs::read_to_string(path).with_context(|| format!("this measure needs Linux's {path}"))?;
    let number = text.lines().find_map(|line| line.strip_prefix(label)?.split_whitespace().next());
    Ok(number.with_context(|| format!("{path} has no {label}"))?.parse()?)
}
