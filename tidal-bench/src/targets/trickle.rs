//! What a large database writes to disk when it is nearly idle.

use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use tidal::{Db, EntityId, Event, ManualClock, Timestamp};

use crate::measure::{self, Side};
use crate::report::{Figure, Goal, Peer};
use crate::suite::Suite;
use crate::usage::Written;
use crate::workload::expected::Expected;
use crate::workload::shop::sku;
use crate::workload::{BATCH, DAY, END, HOUR, Shape, scramble, split};
use crate::{cost, folders};

/// The time between events.
const GAP: i64 = Duration::from_secs(5).as_nanos() as i64;
/// The events in the default interval between checkpoints, which is 30 s.
const EVENTS_PER_CHECKPOINT: usize = 6;
const EVENTS_PER_HOUR: usize = (HOUR / GAP) as usize;
/// One event in this many is of a new entity, so every checkpoint has texts to store.
const NEW_ENTITY_EVERY: usize = 3;
/// The stored series' events are spread over this long.
const HISTORY_SPAN: i64 = 6 * DAY;

/// One event for each stored series, and then the trickle, which ends at [`END`].
#[derive(Clone, Copy)]
struct Trickle {
    stored_series: usize,
    /// The events of the trickle itself.
    events: usize,
}

/// An hour of one event every 5 s, into 2,000,000 series with text ids. The database times its own
/// checkpoints in real time, so they are asked for here, as the manual clock passes each interval.
pub fn for_an_hour(suite: &mut Suite) -> Result<()> {
    let shape = suite.shape;
    // A small scale runs a part of the hour, and multiplies it out.
    let checkpoints = (shape.entities / 500).min(EVENTS_PER_HOUR / EVENTS_PER_CHECKPOINT);
    let trickle =
        Trickle { stored_series: shape.entities * 2, events: checkpoints * EVENTS_PER_CHECKPOINT };
    let folder = suite.folder()?;
    trickle.write_history(shape, folder.path())?;
    let stored_bytes = folders::disk_bytes(folder.path())?;
    let written_bytes = trickle.write(shape, folder.path())?;
    trickle.check(&shape.builder()?.open(&folder)?)?;

    let hours = trickle.events as f64 / EVENTS_PER_HOUR as f64;
    suite.report.compare(
        "Written in an hour, at an event every 5 s",
        Figure::new(written_bytes / hours / 1e6, "MB"),
        Peer::new("limit", 30.0),
        Goal::AtMost(1.0),
    );
    suite.report.note("The database's size", Figure::new(stored_bytes as f64 / 1e6, "MB"));
    Ok(())
}

impl Trickle {
    fn write_history(self, shape: Shape, folder: &Path) -> Result<()> {
        let db = shape.builder()?.open(folder)?;
        for numbers in split(0..self.stored_series, BATCH) {
            db.write_batch(numbers.map(|number| self.event(number)))?;
        }
        Ok(db.close()?)
    }

    /// Returns the bytes that were written, from the first event until `close` returned.
    fn write(self, shape: Shape, folder: &Path) -> Result<f64> {
        let clock = ManualClock::new(Timestamp::from_nanos(self.start()));
        let db = shape.builder()?.clock(clock.clone()).open(folder)?;
        db.preload()?;
        cost::wait_until_idle()?;

        let before = Written::so_far()?;
        for interval in split(self.stored_series..self.all_events(), EVENTS_PER_CHECKPOINT) {
            for number in interval {
                clock.set(Timestamp::from_nanos(self.time(number)));
                db.write(self.event(number))?;
            }
            db.checkpoint()?;
        }
        db.close()?;
        Ok(Written::since(before)?.bytes())
    }

    fn check(self, db: &Db) -> Result<()> {
        let mut expected = Expected::new(self.all_events(), END);
        for number in 0..self.all_events() {
            expected.add(self.series(number), self.time(number), 1.0);
        }
        let all = Vec::from_iter((0..self.all_events()).map(|n| EntityId::from(sku(n))));
        db.preload()?;
        measure::check_equal(&Side::ranking(db)?.values(&all)?, expected.values())?;
        measure::check_tiers(db, self.all_events())
    }

    fn all_events(self) -> usize {
        self.stored_series + self.events
    }

    fn start(self) -> i64 {
        END - self.events as i64 * GAP
    }

    /// An event that introduces a series gives it its own number.
    fn series(self, number: usize) -> usize {
        if number < self.stored_series || number.is_multiple_of(NEW_ENTITY_EVERY) {
            number
        } else {
            scramble(number as u64) as usize % self.stored_series
        }
    }

    fn time(self, number: usize) -> i64 {
        match number.checked_sub(self.stored_series) {
            Some(nth) => self.start() + (nth as i64 + 1) * GAP,
            None => {
                let gap = HISTORY_SPAN / self.stored_series as i64;
                self.start() - HISTORY_SPAN + number as i64 * gap
            }
        }
    }

    fn event(self, number: usize) -> Event {
        let time = Timestamp::from_nanos(self.time(number));
        Event::new("view", sku(self.series(number))).at(time)
    }
}
