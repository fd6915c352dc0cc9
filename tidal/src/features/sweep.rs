//! One signal's features at a rising run of times, from one pass over each series.
//!
//! A sweep replays a series' events in order of time, and keeps its scores and sliding windows up to
//! date as it goes. So a series costs its events plus its rows, and not their product.

use std::convert::Infallible;

use super::measure::{Input, Measure, SeriesAt};
use super::past::undeclared_score;
use crate::cold::{EventCursor, RetentionBounds, Snapshot, TimedWeight};
use crate::model::{
    Buckets, Day, EntityId, Grain, HalfLife, Minute, Result, Tally, Tier, Timestamp, Window,
};
use crate::series::Layout;

/// The buckets of a window as it slides.
///
/// It is a queue made of two stacks, so that its sum comes of additions alone: taking an old bucket
/// out by subtraction would leave its rounding behind.
struct SlidingWindow {
    window: Buckets,
    /// Oldest last. Each has the total of itself and of all the newer ones in this stack.
    leaving: Vec<BucketTally>,
    /// Newest last. Each has its own tally.
    arriving: Vec<BucketTally>,
    /// The total of `arriving`.
    arrived: Tally,
}

#[derive(Clone, Copy)]
struct BucketTally {
    bucket: i64,
    tally: Tally,
}

impl SlidingWindow {
    fn new(window: Buckets) -> Self {
        Self { window, leaving: Vec::new(), arriving: Vec::new(), arrived: Tally::default() }
    }

    fn clear(&mut self) {
        self.leaving.clear();
        self.arriving.clear();
        self.arrived = Tally::default();
    }

    #[inline]
    fn add(&mut self, minute: Minute, tally: Tally) {
        let bucket = self.window.grain.bucket(minute);
        match self.arriving.last_mut() {
            Some(newest) if newest.bucket == bucket => newest.tally += tally,
            _ => self.arriving.push(BucketTally { bucket, tally }),
        }
        self.arrived += tally;
        // A long gap between rows must not let the stack grow with the series.
        if self.arriving.len() as i64 > 2 * self.window.count {
            self.slide_to(minute);
        }
    }

    /// What the window holds at `now`, which must not go back.
    #[inline]
    fn tally_at(&mut self, now: Minute) -> Tally {
        self.slide_to(now);
        let mut tally = self.arrived;
        if let Some(oldest) = self.leaving.last() {
            tally += oldest.tally;
        }
        tally
    }

    #[inline]
    fn slide_to(&mut self, now: Minute) {
        let first = self.window.first(now);
        while self.leaving.last().is_some_and(|oldest| oldest.bucket < first) {
            self.leaving.pop();
        }
        if self.leaving.is_empty() && self.arriving.first().is_some_and(|old| old.bucket < first) {
            let mut total = Tally::default();
            for BucketTally { bucket, tally } in self.arriving.drain(..).rev() {
                if bucket < first {
                    break;
                }
                total += tally;
                self.leaving.push(BucketTally { bucket, tally: total });
            }
            self.arrived = Tally::default();
        }
    }
}

struct RunningScore {
    half_life: HalfLife,
    score: f64,
}

/// What the events so far of one series add up to.
struct Running {
    /// The time that has been advanced to.
    time: Timestamp,
    total: Tally,
    newest: Timestamp,
    scores: Vec<RunningScore>,
    /// The time at which the scores stand.
    scored_at: Timestamp,
    windows: Vec<SlidingWindow>,
}

impl Running {
    fn new(measures: impl Iterator<Item = Measure>) -> Self {
        let mut scores = Vec::<RunningScore>::new();
        let mut windows = Vec::<SlidingWindow>::new();
        for measure in measures {
            match measure.input() {
                Input::Score(half_life)
                    if scores.iter().all(|each| each.half_life != half_life) =>
                {
                    scores.push(RunningScore { half_life, score: 0.0 });
                }
                Input::Window(window) if windows.iter().all(|each| each.window != window) => {
                    windows.push(SlidingWindow::new(window));
                }
                Input::Score(_) | Input::Window(_) | Input::Totals => {}
            }
        }
        let never = Timestamp::MIN;
        Self {
            time: never,
            total: Tally::default(),
            newest: never,
            scores,
            scored_at: never,
            windows,
        }
    }

    fn clear(&mut self) {
        self.time = Timestamp::MIN;
        self.total = Tally::default();
        self.newest = Timestamp::MIN;
        self.scored_at = Timestamp::MIN;
        for running in &mut self.scores {
            running.score = 0.0;
        }
        for window in &mut self.windows {
            window.clear();
        }
    }

    #[inline]
    fn add(&mut self, TimedWeight { time, weight }: TimedWeight) {
        self.total += Tally::of(weight);
        self.newest = time;
        let idle = time.nanos_since(self.scored_at) as f64;
        self.scored_at = time;
        for RunningScore { half_life, score } in &mut self.scores {
            *score = half_life.fade_and_add(*score, idle, weight);
        }
        for window in &mut self.windows {
            window.add(time.minute(), Tally::of(weight));
        }
    }
}

impl SeriesAt for Running {
    type Failure = Infallible;

    #[inline]
    fn score(&mut self, half_life: HalfLife) -> Result<f64, Infallible> {
        let running = self.scores.iter().find(|each| each.half_life == half_life);
        debug_assert!(running.is_some(), "the measure did not name this input");
        let score = running.map_or(f64::NAN, |running| running.score);
        Ok(half_life.fade(score, self.time.nanos_since(self.scored_at) as f64))
    }

    #[inline]
    fn tally(&mut self, window: Window) -> Result<Tally, Infallible> {
        let Some(buckets) = window.buckets() else { return Ok(self.total) };
        let sliding = self.windows.iter_mut().find(|each| each.window == buckets);
        debug_assert!(sliding.is_some(), "the measure did not name this input");
        Ok(sliding.map_or_else(Tally::default, |sliding| sliding.tally_at(self.time.minute())))
    }

    #[inline]
    fn idle_nanos(&mut self) -> Result<Option<u64>, Infallible> {
        Ok((self.total.count > 0).then(|| self.time.nanos_since(self.newest)))
    }
}

pub(super) struct Sweep<'a> {
    cursor: EventCursor<'a>,
    layout: &'a Layout,
    bounds: RetentionBounds,
    /// The series' events of one day.
    day_of_events: Vec<TimedWeight>,
    /// How many of those have been counted.
    counted: usize,
    running: Running,
}

impl<'a> Sweep<'a> {
    pub(super) fn new(
        snapshot: &'a Snapshot<'a>,
        layout: &'a Layout,
        measures: impl Iterator<Item = Measure>,
    ) -> Self {
        Self {
            cursor: EventCursor::new(snapshot, layout),
            layout,
            bounds: snapshot.retention_bounds(layout.signal),
            day_of_events: Vec::new(),
            counted: 0,
            running: Running::new(measures),
        }
    }

    /// Moves on to a series, which will first be read at `time`.
    pub(super) fn start(&mut self, entity: EntityId, time: Timestamp) -> Result<()> {
        self.cursor.start(entity);
        self.day_of_events.clear();
        self.counted = 0;
        self.running.clear();
        match self.bounds.lost_before(Tier::Raw) {
            Some(raw_cutoff) => self.start_from_rollups(raw_cutoff, time),
            None => Ok(()),
        }
    }

    /// What is older than any raw event comes from the rollups, as it does in a read as of a time.
    fn start_from_rollups(&mut self, raw_cutoff: Day, time: Timestamp) -> Result<()> {
        let series = self.cursor.series();
        let last_day = raw_cutoff.plus(-1);
        let daily = series.daily(last_day)?;
        let totals = daily.totals(self.layout);
        if totals.tally.count == 0 {
            return Ok(());
        }
        let running = &mut self.running;
        running.total = totals.tally;
        running.newest = totals.newest;
        running.scored_at = raw_cutoff.start();
        for RunningScore { half_life, score } in &mut running.scores {
            *score = match self.layout.column(*half_life) {
                Some(column) => {
                    half_life.carry(totals.scores[column], totals.newest, running.scored_at)
                }
                None => undeclared_score(&series, &daily, *half_life, running.scored_at)?,
            };
        }
        for sliding in &mut running.windows {
            let window = sliding.window;
            if window.grain != Grain::Minute {
                let first_day = window.start(time.minute()).day();
                for (start, tally) in series.buckets(window.tier(), first_day..=last_day)? {
                    sliding.add(start, tally);
                }
            }
        }
        Ok(())
    }

    /// Counts the events before `time`, which must not go back.
    #[inline]
    pub(super) fn advance(&mut self, time: Timestamp) -> Result<()> {
        debug_assert!(time >= self.running.time);
        self.running.time = time;
        loop {
            if self.counted == self.day_of_events.len() {
                self.day_of_events.clear();
                self.counted = 0;
                self.cursor.next_day(time.day(), &mut self.day_of_events)?;
            }
            match self.day_of_events.get(self.counted) {
                Some(&event) if event.time < time => self.running.add(event),
                _ => return Ok(()),
            }
            self.counted += 1;
        }
    }

    /// A measure at the time that was last advanced to. It must be one that the sweep was made for.
    #[inline]
    pub(super) fn value(&mut self, measure: Measure) -> f64 {
        if self.layout.has_expired(self.running.newest, self.running.time) {
            return measure.of_nothing();
        }
        let Ok(value) = measure.evaluate(&mut self.running);
        value
    }
}
