//! The events and the candidates that every side is given.

use std::ops::Range;
use std::time::{Duration, Instant};

use anyhow::Result;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use rand_distr::Zipf;
use tidal::{Db, DbBuilder, EntityId, Event, ManualClock, Schema, Signal, Timestamp, Window};

pub const BATCH: usize = 1000;
pub const CANDIDATES: usize = 200;
pub const MINUTE: i64 = 60_000_000_000;
pub const HOUR: i64 = 60 * MINUTE;
pub const DAY: i64 = 24 * HOUR;
/// The scores that every side keeps.
pub const HALF_LIVES: [i64; 3] = [HOUR, DAY, 7 * DAY];
/// When the workload ends and reads are made: 22:13:20, so no bucket is just opening.
pub const END: i64 = 1_700_000_000_000_000_000;
pub const FEATURES: [&str; 4] =
    ["view.decay.24h", "view.count.1h", "view.count.24h", "view.count.7d"];

/// What tells one workload from another.
#[derive(Debug, Clone, Copy, clap::Args)]
pub struct Shape {
    #[arg(long)]
    pub entities: usize,
    /// The days that the events are spread over. Past a week, the schema declares 30d
    #[arg(long)]
    pub days: i64,
    /// Random weights, in place of 1
    #[arg(long)]
    pub weighted: bool,
    /// A field with 20 values
    #[arg(long)]
    pub branded: bool,
}

/// How the candidates of a read are drawn.
#[derive(Debug, Clone, Copy)]
pub enum Draw {
    Uniform,
    Zipf,
}

pub const DRAWS: [Draw; 2] = [Draw::Uniform, Draw::Zipf];

/// Ten events for each entity, evenly spaced and in order of time.
pub struct Workload {
    pub shape: Shape,
    ranks: Vec<u32>,
}

/// SplitMix64, which maps different numbers to different ids.
pub fn scramble(number: u64) -> u64 {
    let mut bits = number.wrapping_add(0x9e37_79b9_7f4a_7c15);
    bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ bits >> 31
}

/// What a weight of 1 is worth this much later, as the yardsticks work it out.
pub fn fade(nanos: i64, half_life: i64) -> f64 {
    (-nanos as f64 / half_life as f64).exp2()
}

/// The brand of the `n`th event.
pub fn brand(n: usize) -> String {
    format!("brand-{:02}", scramble(!n as u64) % 20)
}

impl Shape {
    pub fn builder(self) -> Result<DbBuilder> {
        let mut windows = Signal::new("view").declared_windows().to_vec();
        windows.extend((self.days > 7).then_some(Window::ThirtyDays));
        let schema = Schema::builder().signal(Signal::new("view").windows(windows)).build()?;
        Ok(Db::builder().schema(schema).clock(ManualClock::new(Timestamp::from_nanos(END))))
    }

    pub fn all(self) -> Vec<EntityId> {
        (0..self.entities as u64).map(|rank| EntityId::new(scramble(rank))).collect()
    }

    /// The candidates of `reads` reads, end to end.
    pub fn candidates(self, draw: Draw, reads: usize, seed: u64) -> Result<Vec<EntityId>> {
        let (mut random, zipf) =
            (SmallRng::seed_from_u64(seed), Zipf::new(self.entities as f64, 1.0)?);
        let mut rank = || match draw {
            Draw::Uniform => random.random_range(0..self.entities as u64),
            Draw::Zipf => random.sample(zipf) as u64 - 1,
        };
        Ok((0..reads * CANDIDATES).map(|_| EntityId::new(scramble(rank()))).collect())
    }
}

impl Workload {
    /// Every tenth event introduces the next entity. The rest pick one by Zipf with exponent 1.
    pub fn new(shape: Shape) -> Result<Self> {
        let (mut random, zipf) =
            (SmallRng::seed_from_u64(0), Zipf::new(shape.entities as f64, 1.0)?);
        let rank = |n: usize| {
            if n.is_multiple_of(10) { (n / 10) as u32 } else { random.sample(zipf) as u32 - 1 }
        };
        Ok(Self { shape, ranks: (0..shape.entities * 10).map(rank).collect() })
    }

    pub fn len(&self) -> usize {
        self.ranks.len()
    }

    /// The entity and the time of an event. Past the last, the workload starts over, later.
    pub fn fact(&self, n: usize) -> (u64, i64) {
        let gap = self.shape.days * DAY / self.len() as i64;
        (
            scramble(self.ranks[n % self.len()].into()),
            END + (n as i64 - self.len() as i64 + 1) * gap,
        )
    }

    pub fn facts(&self) -> impl Iterator<Item = (u64, i64)> {
        (0..self.len()).map(|n| self.fact(n))
    }

    pub fn weight(&self, n: usize) -> f64 {
        if self.shape.weighted { (scramble(n as u64) >> 11) as f64 / 1e15 } else { 1.0 }
    }

    pub fn batches(&self) -> usize {
        self.len().div_ceil(BATCH)
    }

    fn events_of(&self, batch: usize) -> Range<usize> {
        let start = batch * BATCH;
        start..if start < self.len() { self.len().min(start + BATCH) } else { start + BATCH }
    }

    pub fn facts_of(&self, batch: usize) -> impl Iterator<Item = (u64, i64)> {
        self.events_of(batch).map(|n| self.fact(n))
    }

    pub fn batch(&self, number: usize) -> impl Iterator<Item = Event> {
        self.events_of(number).map(|n| {
            let (entity, time) = self.fact(n);
            let event =
                Event::new("view", entity).at(Timestamp::from_nanos(time)).weight(self.weight(n));
            if self.shape.branded { event.field("brand", brand(n)) } else { event }
        })
    }

    /// Writes every batch durably, and says how long that took.
    pub fn ingest(&self, db: &Db) -> Result<Duration> {
        let started = Instant::now();
        (0..self.batches()).try_for_each(|number| db.write_batch(self.batch(number)).map(drop))?;
        Ok(started.elapsed())
    }
}
