//! The events and the candidates that every side is given. This file has the bulk workload, which
//! most targets use, and what [`live`] and [`shop`] share with it.
//!
//! All of it follows from fixed seeds, so every run of one size sees the same. An entity's rank is
//! its place in the order of popularity, and its id is a hash of that.

pub mod expected;
pub mod live;
pub mod shop;

use std::ops::Range;
use std::time::{Duration, Instant};

use anyhow::Result;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use rand_distr::Zipf;
use tidal::{
    Db, DbBuilder, EntityId, Event, ManualClock, Record, Schema, Signal, Timestamp, Window,
};

/// The events of one write.
pub const BATCH: usize = 1000;
/// The entities of one read.
pub const CANDIDATES: usize = 200;
// Times are in nanoseconds.
pub const MINUTE: i64 = 60_000_000_000;
pub const HOUR: i64 = 60 * MINUTE;
pub const DAY: i64 = 24 * HOUR;
/// The scores that every side keeps.
pub const HALF_LIVES: [i64; 3] = [HOUR, DAY, 7 * DAY];
/// When the workload ends and reads are made: 22:13:20, so no bucket is just opening.
pub const END: i64 = 1_700_000_000_000_000_000;
/// The features of the ranking read.
pub const FEATURES: [&str; 4] =
    ["view.decay.24h", "view.count.1h", "view.count.24h", "view.count.7d"];
/// The windows of those counts, as the yardsticks work them out.
pub const WINDOWS: [Buckets; 3] = [
    Buckets { bucket: MINUTE, buckets: 60 },
    Buckets { bucket: HOUR, buckets: 24 },
    Buckets { bucket: HOUR, buckets: 168 },
];
/// The columns of the grouped queries.
pub const AGGREGATES: &str = "count(*), sum(weight), min(weight), max(weight), stddev(weight)";

/// A window, as the bucket that is open and those just before it.
#[derive(Clone, Copy)]
pub struct Buckets {
    /// The length of one.
    pub bucket: i64,
    pub buckets: i64,
}

/// An event of the workload, whose one signal is `view`.
#[derive(Clone, Copy)]
pub struct View {
    pub entity: u64,
    pub time: i64,
}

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
    /// The rank of each event's entity.
    ranks: Vec<u32>,
}

/// SplitMix64, which maps different numbers to different ids.
pub fn scramble(number: u64) -> u64 {
    let mut bits = number.wrapping_add(0x9e37_79b9_7f4a_7c15);
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

/// What a weight of 1 is worth this much later, as the yardsticks work it out.
pub fn fade(nanos: i64, half_life: i64) -> f64 {
    (-nanos as f64 / half_life as f64).exp2()
}

/// The weight of the `n`th event, where weights are random.
fn random_weight(n: usize) -> f64 {
    (scramble(n as u64) >> 11) as f64 / 1e15
}

/// The brand of the `n`th event.
pub fn brand(n: usize) -> String {
    format!("brand-{:02}", scramble(!n as u64) % 20)
}

/// Cuts a range into parts of `size`, of which the last may be shorter.
pub fn split(range: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> {
    let end = range.end;
    range.step_by(size).map(move |start| start..end.min(start + size))
}

/// Puts `count` records, in batches. `record` makes each from its number.
pub fn put_records(db: &Db, count: u64, record: impl Fn(u64) -> Record) -> Result<()> {
    for batch in split(0..count as usize, BATCH) {
        db.commit(batch.map(|number| record(number as u64)).collect())?;
    }
    Ok(())
}

impl Shape {
    /// The bulk workload, which has a million entities at a scale of 1.
    pub fn at_scale(scale: f64) -> Self {
        Self { entities: (scale * 1e6) as usize, days: 7, weighted: false, branded: false }
    }

    /// A builder with the workload's schema, and a clock that stands at [`END`].
    pub fn builder(self) -> Result<DbBuilder> {
        let mut windows = Signal::new("view").declared_windows().to_vec();
        if self.days > 7 {
            windows.push(Window::ThirtyDays);
        }
        let schema = Schema::builder().signal(Signal::new("view").windows(windows)).build()?;
        Ok(Db::builder().schema(schema).clock(ManualClock::new(Timestamp::from_nanos(END))))
    }

    pub fn events(self) -> usize {
        self.entities * 10
    }

    pub fn all_entities(self) -> Vec<EntityId> {
        (0..self.entities as u64).map(|rank| EntityId::new(scramble(rank))).collect()
    }

    /// The candidates of `reads` reads, end to end.
    pub fn candidates(self, draw: Draw, reads: usize, seed: u64) -> Result<Vec<EntityId>> {
        let mut random = SmallRng::seed_from_u64(seed);
        let zipf = Zipf::new(self.entities as f64, 1.0)?;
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
        let mut random = SmallRng::seed_from_u64(0);
        let zipf = Zipf::new(shape.entities as f64, 1.0)?;
        let rank = |n: usize| {
            if n.is_multiple_of(10) { (n / 10) as u32 } else { random.sample(zipf) as u32 - 1 }
        };
        Ok(Self { shape, ranks: (0..shape.events()).map(rank).collect() })
    }

    pub fn len(&self) -> usize {
        self.ranks.len()
    }

    /// The `n`th event. Past the last, which is at [`END`], the workload starts over, later.
    pub fn view(&self, n: usize) -> View {
        let gap = self.shape.days * DAY / self.len() as i64;
        View {
            entity: scramble(self.ranks[n % self.len()].into()),
            time: END + (n as i64 - self.len() as i64 + 1) * gap,
        }
    }

    pub fn views(&self) -> impl Iterator<Item = View> {
        (0..self.len()).map(|n| self.view(n))
    }

    pub fn weight(&self, n: usize) -> f64 {
        if self.shape.weighted { random_weight(n) } else { 1.0 }
    }

    pub fn batches(&self) -> usize {
        self.len().div_ceil(BATCH)
    }

    pub fn views_of(&self, batch: usize) -> impl Iterator<Item = View> {
        self.numbers_of(batch).map(|n| self.view(n))
    }

    pub fn batch(&self, number: usize) -> impl Iterator<Item = Event> {
        self.numbers_of(number).map(|n| {
            let View { entity, time } = self.view(n);
            let event =
                Event::new("view", entity).at(Timestamp::from_nanos(time)).weight(self.weight(n));
            if self.shape.branded { event.field("brand", brand(n)) } else { event }
        })
    }

    /// Writes every batch, and says how long that took.
    pub fn ingest(&self, db: &Db) -> Result<Duration> {
        let started = Instant::now();
        for number in 0..self.batches() {
            db.write_batch(self.batch(number))?;
        }
        Ok(started.elapsed())
    }

    /// Writes a batch as a service would, once the database's clock has reached its end.
    pub fn write_live(&self, db: &Db, clock: &ManualClock, batch: usize) -> Result<()> {
        clock.set(Timestamp::from_nanos(self.view((batch + 1) * BATCH).time));
        db.write_batch(self.batch(batch))?;
        Ok(())
    }

    /// The numbers of a batch's events. Only the batch that ends the workload can be short.
    fn numbers_of(&self, batch: usize) -> Range<usize> {
        let start = batch * BATCH;
        let end = start + BATCH;
        if start < self.len() { start..end.min(self.len()) } else { start..end }
    }
}
