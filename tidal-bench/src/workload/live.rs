//! The live workload: a large service that writes in real time.
//!
//! ```text
//! midnight              6½ days               noon      1 day      noon
//!    ├──── history: 40 events of each series ──┼─ the measured day ─┤
//! ```
//!
//! Each event of the day is of a series at random, and checkpoints come often. So a checkpoint
//! touches few of the series, and seldom has two events of one.

use std::ops::Range;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use foldhash::HashMap;
use tidal::{Db, DbBuilder, EntityId, Event, ManualClock, Timestamp};

use super::expected::Expected;
use super::{BATCH, DAY, END, HOUR, Shape, random_weight, scramble, split};
use crate::measure::{self, Side};

/// When the day ends, and reads are made.
const DAY_END: i64 = END / DAY * DAY + 12 * HOUR;
const DAY_START: i64 = DAY_END - DAY;
const HISTORY_SPAN: i64 = 6 * DAY + 12 * HOUR;
/// The events that each series has before the day.
const HISTORY_EVENTS: usize = 40;
/// The history is written in passes over the series, with this many events of each. A pass covers
/// most of a day, so a series is spread over the store's files as one written day by day is.
const EVENTS_PER_PASS: usize = 5;
const CHECKPOINTS: usize = 500;

#[derive(Debug, Clone, Copy, clap::Args)]
pub struct Live {
    #[arg(long)]
    pub series: usize,
    /// The events of the measured day
    #[arg(long)]
    pub day_events: usize,
    /// Random weights, in place of 1
    #[arg(long)]
    pub weighted: bool,
}

/// An event, before it is given to Tidal.
struct LiveEvent {
    /// The number of its series, of which the entity's id is a hash.
    series: usize,
    time: i64,
    weight: f64,
}

/// A database that has the history, with every series in memory and its clock at the day's start.
pub struct Service {
    pub db: Db,
    live: Live,
    clock: ManualClock,
}

/// The longest that the writer waited for each kind of call.
#[derive(Default)]
pub struct Waits {
    pub write: Duration,
    pub checkpoint: Duration,
}

impl Live {
    /// At full scale this is 200,000 series and a day of 5,000,000 events.
    pub fn beside(bulk: Shape) -> Self {
        Self { series: bulk.entities / 5, day_events: bulk.entities * 5, weighted: false }
    }

    /// The bulk workload that has the same entities and schema, and so the same candidates.
    pub fn shape(self) -> Shape {
        Shape { entities: self.series, days: 7, weighted: self.weighted, branded: false }
    }

    /// A builder whose clock stands at the end of the day.
    pub fn builder(self) -> Result<DbBuilder> {
        Ok(self.shape().builder()?.clock(ManualClock::new(Timestamp::from_nanos(DAY_END))))
    }

    /// The events of the history and of the day.
    pub fn events(self) -> usize {
        self.history_events() + self.day_events
    }

    /// Writes the history into a new database, and opens it again as a service would.
    pub fn start(self, folder: &Path) -> Result<Service> {
        let clock = ManualClock::new(Timestamp::from_nanos(DAY_START));
        let open = || anyhow::Ok(self.shape().builder()?.clock(clock.clone()).open(folder)?);
        let db = open()?;
        for numbers in split(0..self.history_events(), BATCH) {
            db.write_batch(self.batch(numbers))?;
        }
        db.close()?;

        let db = open()?;
        db.preload()?;
        Ok(Service { db, live: self, clock })
    }

    /// The batches that [`Service::write_day`] writes.
    pub fn day_batches(self) -> impl Iterator<Item = Vec<Event>> {
        split(self.day(), BATCH).map(move |numbers| self.batch(numbers))
    }

    /// Checks the ranking read of every series, and each tier's events, once the day is stored.
    pub fn check(self, db: &Db) -> Result<()> {
        self.check_reads(db)?;
        measure::check_tiers(db, self.events())
    }

    /// Checks the ranking read of every series, once the day is written.
    pub fn check_reads(self, db: &Db) -> Result<()> {
        let mut expected = Expected::new(self.series, DAY_END);
        for event in (0..self.events()).map(|number| self.event(number)) {
            expected.add(event.series, event.time, event.weight);
        }
        let values = Side::ranking(db)?.values(&self.shape().all_entities())?;
        measure::check_equal(&values, expected.values())
    }

    /// Checks the raw events of some series, once the day is written.
    pub fn check_events(self, db: &Db, entities: &[EntityId]) -> Result<()> {
        let mut expected = HashMap::from_iter(entities.iter().map(|id| (id.get(), Vec::new())));
        for event in (0..self.events()).map(|number| self.event(number)) {
            if let Some(events) = expected.get_mut(&event.entity()) {
                events.push((event.time, event.weight));
            }
        }
        for (entity, events) in expected {
            let stored = db.events(entity, "view", ..)?;
            let stored = stored.iter().map(|event| (event.time.as_nanos(), event.weight));
            ensure!(stored.eq(events), "the events of {entity} differ");
        }
        Ok(())
    }

    fn history_events(self) -> usize {
        self.series * HISTORY_EVENTS
    }

    /// The numbers of the day's events, which follow the history's.
    fn day(self) -> Range<usize> {
        self.history_events()..self.events()
    }

    /// This is 10,000 at full scale. It shrinks with the series, so that a checkpoint touches the
    /// same share of them, until it is one batch.
    fn events_per_checkpoint(self) -> usize {
        (self.day_events / CHECKPOINTS).next_multiple_of(BATCH)
    }

    fn batch(self, numbers: Range<usize>) -> Vec<Event> {
        numbers.map(|number| self.event(number).into()).collect()
    }

    /// The events of one series are numbered in order of time.
    fn event(self, number: usize) -> LiveEvent {
        let weight = if self.weighted { random_weight(number) } else { 1.0 };
        let random = scramble(!number as u64);
        match number.checked_sub(self.history_events()) {
            Some(nth) => LiveEvent {
                series: (random % self.series as u64) as usize,
                time: DAY_START + nth as i64 * (DAY / self.day_events as i64),
                weight,
            },
            None => {
                // The history is cut into as many slots as a series has events, with one in each.
                let pass = number / (self.series * EVENTS_PER_PASS);
                let slot = pass * EVENTS_PER_PASS + number % EVENTS_PER_PASS;
                let slot_span = HISTORY_SPAN / HISTORY_EVENTS as i64;
                let slot_start = DAY_START - HISTORY_SPAN + slot as i64 * slot_span;
                LiveEvent {
                    series: number / EVENTS_PER_PASS % self.series,
                    time: slot_start + (random % slot_span as u64) as i64,
                    weight,
                }
            }
        }
    }
}

impl LiveEvent {
    fn entity(&self) -> u64 {
        scramble(self.series as u64)
    }
}

impl From<LiveEvent> for Event {
    fn from(event: LiveEvent) -> Self {
        let time = Timestamp::from_nanos(event.time);
        Event::new("view", event.entity()).at(time).weight(event.weight)
    }
}

impl Service {
    /// Writes the day, with the clock following the events. The last checkpoint is left to `close`,
    /// so a kill in its place finds a whole interval's events in the log.
    pub fn write_day(&self) -> Result<Waits> {
        let live = self.live;
        let mut waits = Waits::default();
        for interval in split(live.day(), live.events_per_checkpoint()) {
            for numbers in split(interval.clone(), BATCH) {
                self.clock.set(Timestamp::from_nanos(live.event(numbers.end - 1).time));
                let batch = live.batch(numbers);
                let started = Instant::now();
                self.db.write_batch(batch)?;
                waits.write = waits.write.max(started.elapsed());
            }
            if interval.end < live.events() {
                let started = Instant::now();
                self.db.checkpoint()?;
                waits.checkpoint = waits.checkpoint.max(started.elapsed());
            }
        }
        self.clock.set(Timestamp::from_nanos(DAY_END));
        Ok(waits)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_full_workload_checkpoints_after_every_10_000_events() {
        let live = Live::beside(Shape::at_scale(1.0));
        assert_eq!(live.series, 200_000);
        assert_eq!(live.day_events, 5_000_000);
        assert_eq!(live.events_per_checkpoint(), 10_000);
    }

    #[test]
    fn each_series_has_40_events_before_the_day() {
        let live = Live::beside(Shape::at_scale(0.001));
        let mut counts = vec![0; live.series];
        for event in (0..live.events()).map(|number| live.event(number)) {
            assert!((DAY_START - HISTORY_SPAN..DAY_END).contains(&event.time));
            counts[event.series] += usize::from(event.time < DAY_START);
        }
        assert_eq!(counts, vec![40; live.series]);
    }
}
