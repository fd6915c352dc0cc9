//! The plain model: the oracle that says what every read should give.
//!
//! The database answers from incremental scores, rings of buckets and rollups, spread over memory
//! and disk. The model keeps one list of events, and answers each question by filtering that list
//! and adding it up, just as `docs/answers.md` defines the feature. It shares no code and no
//! arithmetic with the database, so the two are unlikely to be wrong in the same way. Keep it slow
//! and obvious.
//!
//! ```text
//!                ┌─▶ Db    ─ read ───▶ a value, or Error::Expired ─┐
//! the same steps ┤                                                 ├─▶ must agree
//!                └─▶ Model ─ expect ─▶ Expected ───────────────────┘
//! ```
//!
//! Checkpoints, evictions and restarts must change no answer, so the model knows nothing of them.
//! Only three things reach it besides writes:
//!
//! - **Retention.** The model never forgets an event. It tracks each tier's cutoff, and says when a
//!   read is allowed to fail as expired. A read that does not fail must have the full answer.
//! - **Half-lives that were not declared in time.** The database works those out from rollups, where
//!   an event counts at the middle of its bucket. The model moves the event to the same place.
//! - **Erasure**, which removes an entity's events but not their share of a ratio's overall counts.
//!
//! Times and spans are nanoseconds. A signal is 0 or 1, and an entity is any small number;
//! `trial.rs` gives them their names.
//!
//! To cover a new feature, add it to [`Ask`], define it in [`Model::expect`], and have
//! `trial_reads.rs` spell it and ask for it.

use std::collections::{BTreeMap, BTreeSet};

pub const SECOND: i64 = 1_000_000_000;
pub const MINUTE: i64 = 60 * SECOND;
pub const HOUR: i64 = 60 * MINUTE;
pub const DAY: i64 = 24 * HOUR;

// The tiers, as places in an array.
pub const RAW: usize = 0;
pub const HOURLY: usize = 1;
pub const DAILY: usize = 2;

/// The default smoothing of a ratio.
const SMOOTHING: f64 = 10.0;
/// After this many half-lives, an event keeps under 1e-12 of its weight.
const FADED_OUT: i64 = 40;

#[derive(Debug, Clone)]
pub struct ModelEvent {
    pub signal: usize,
    pub entity: usize,
    pub time: i64,
    pub weight: f64,
    pub id: Option<String>,
    /// For each half-life that was added after the event was written, the time at which it counts.
    pub backfilled: BTreeMap<i64, i64>,
}

/// A feature of one signal, with its half-life or its window. A window of `None` is `all`.
#[derive(Debug, Clone, Copy)]
pub enum Ask {
    Decay(i64),
    Count(Option<i64>),
    Sum(Option<i64>),
    Mean(Option<i64>),
    Velocity(i64),
    Age,
    /// This signal's count over the other signal's.
    Ratio(Option<i64>),
}

/// The time of a read, and which events it sees.
#[derive(Debug, Clone, Copy)]
pub enum ReadTime {
    /// The clock's time. A later event moves the read on to its own time, so every event counts.
    Live(i64),
    /// Events up to and including this time count.
    AsOf(i64),
    /// Events strictly before this time count, as in a join.
    Before(i64),
}

impl ReadTime {
    /// The time that the read was given.
    pub fn time(self) -> i64 {
        match self {
            Self::Live(time) | Self::AsOf(time) | Self::Before(time) => time,
        }
    }

    /// Moves a live read on to the newest of `times`, if that is later.
    fn catch_up(self, times: impl Iterator<Item = i64>) -> Self {
        match self {
            Self::Live(now) => Self::Live(times.fold(now, i64::max)),
            past => past,
        }
    }

    /// The last instant whose events count.
    fn last_seen(self) -> i64 {
        match self {
            Self::Live(time) | Self::AsOf(time) => time,
            Self::Before(time) => time - 1,
        }
    }
}

/// What the database should answer.
#[derive(Debug)]
pub struct Expected {
    pub value: f64,
    /// How far from `value` rounding may take it.
    pub tolerance: f64,
    /// Whether the read may fail instead, because it needs what retention has dropped.
    pub may_expire: bool,
    /// The number of events in the window. An entity with none is left out of a top list.
    pub events: usize,
}

impl Expected {
    pub fn matches(&self, value: f64) -> bool {
        let both_missing = value.is_nan() && self.value.is_nan();
        both_missing || (value - self.value).abs() <= self.tolerance
    }
}

/// The events of one series that a read sees in its window.
struct Seen<'a> {
    events: Vec<&'a ModelEvent>,
    /// The time of the read, after a live one has caught up with the series.
    time: i64,
    /// Whether the window may need what retention has dropped.
    may_expire: bool,
}

impl Seen<'_> {
    fn count(&self) -> f64 {
        self.events.len() as f64
    }

    fn weights(&self) -> Vec<f64> {
        self.events.iter().map(|event| event.weight).collect()
    }

    fn expect(&self, value: f64, tolerance: f64) -> Expected {
        Expected { value, tolerance, may_expire: self.may_expire, events: self.events.len() }
    }
}

/// The start of the bucket of length `unit` that holds `time`.
pub fn floor(time: i64, unit: i64) -> i64 {
    time.div_euclid(unit) * unit
}

/// The tier that can tell a window's buckets apart.
fn tier_of(window: i64) -> usize {
    if window <= HOUR {
        RAW
    } else if window <= 30 * DAY {
        HOURLY
    } else {
        DAILY
    }
}

/// The first instant of a window, which ends with the bucket that holds `time`.
fn window_start(window: Option<i64>, time: i64) -> i64 {
    let Some(window) = window else { return i64::MIN };
    let bucket = [MINUTE, HOUR, DAY][tier_of(window)];
    floor(time, bucket) + bucket - window
}

/// An event's time, as closely as tiers with these cutoffs still know it.
fn known_time(cutoffs: [i64; 3], time: i64) -> i64 {
    if time >= cutoffs[RAW] {
        time
    } else if time >= cutoffs[HOURLY] {
        floor(time, HOUR) + HOUR / 2
    } else {
        floor(time, DAY) + DAY / 2
    }
}

/// The rounding error that is allowed in a sum: 1e-9 of its terms' magnitudes, and a little for
/// underflow.
fn rounding_error(terms: &[f64]) -> f64 {
    let magnitude: f64 = terms.iter().map(|term| term.abs()).sum();
    magnitude * 1e-9 + 1e-300
}

#[derive(Debug, Clone)]
pub struct Model {
    /// Every event that counts, expired ones too, in the order in which they were written.
    pub events: Vec<ModelEvent>,
    /// The half-lives that each signal declares.
    pub half_lives: [BTreeSet<i64>; 2],
    /// Each tier's retention, with `None` for ever.
    pub keep_days: [Option<i64>; 3],
    /// The first instant that each tier keeps. It only rises.
    pub cutoffs: [i64; 3],
    /// The signal, entity and id of each event that had an id. Erasure leaves them.
    seen_ids: BTreeSet<(usize, usize, String)>,
    /// The times of each signal's events. Erasure leaves them.
    times: [Vec<i64>; 2],
    /// The oldest of each signal's times, or `i64::MAX` if it has none.
    oldest: [i64; 2],
    /// The newest time of any signal.
    newest: Option<i64>,
}

impl Model {
    pub fn new(half_lives: [BTreeSet<i64>; 2], keep_days: [Option<i64>; 3]) -> Self {
        Self {
            events: Vec::new(),
            half_lives,
            keep_days,
            cutoffs: [i64::MIN; 3],
            seen_ids: BTreeSet::new(),
            times: [Vec::new(), Vec::new()],
            oldest: [i64::MAX; 2],
            newest: None,
        }
    }

    /// Adds the events that are not duplicates, and returns how many those were.
    pub fn write(&mut self, events: Vec<ModelEvent>, now: i64) -> usize {
        let mut new = 0;
        for event in events {
            if let Some(id) = &event.id
                && !self.seen_ids.insert((event.signal, event.entity, id.clone()))
            {
                continue;
            }
            self.oldest[event.signal] = self.oldest[event.signal].min(event.time);
            self.newest = self.newest.max(Some(event.time));
            self.times[event.signal].push(event.time);
            self.events.push(event);
            new += 1;
        }
        if new > 0 {
            self.raise_cutoffs(now);
        }
        new
    }

    /// Removes an entity's events, and says whether it had any.
    pub fn erase(&mut self, entity: usize) -> bool {
        let before = self.events.len();
        self.events.retain(|event| event.entity != entity);
        self.events.len() < before
    }

    /// Retention counts back from the earlier of the clock and the newest event, to a midnight.
    pub fn raise_cutoffs(&mut self, now: i64) {
        let Some(newest) = self.newest else { return };
        for tier in [RAW, HOURLY, DAILY] {
            if let Some(days) = self.keep_days[tier] {
                let cutoff = floor(newest.min(now) - days * DAY, DAY);
                self.cutoffs[tier] = self.cutoffs[tier].max(cutoff);
            }
        }
    }

    /// Declares a half-life. Each event counts in it, for good, at the time that is still known.
    pub fn add_half_life(&mut self, signal: usize, half_life: i64) {
        let is_new = self.half_lives[signal].insert(half_life);
        if !is_new {
            return;
        }
        for event in &mut self.events {
            if event.signal == signal {
                event.backfilled.insert(half_life, known_time(self.cutoffs, event.time));
            }
        }
    }

    /// Whether a tier may have dropped an event of the signal from the time `from` on.
    pub fn has_lost(&self, signal: usize, tier: usize, from: i64) -> bool {
        from.max(self.oldest[signal]) < self.cutoffs[tier]
    }

    pub fn series(&self, signal: usize, entity: usize) -> impl Iterator<Item = &ModelEvent> {
        self.events.iter().filter(move |event| event.signal == signal && event.entity == entity)
    }

    /// The right answer to one read of one series.
    pub fn expect(&self, signal: usize, entity: usize, ask: Ask, read: ReadTime) -> Expected {
        let see = |window| self.see(signal, entity, window, read);
        match ask {
            Ask::Count(window) => {
                let seen = see(window);
                seen.expect(seen.count(), 0.0)
            }
            Ask::Sum(window) => {
                let seen = see(window);
                let weights = seen.weights();
                seen.expect(weights.iter().sum(), rounding_error(&weights))
            }
            Ask::Mean(window) => {
                let seen = see(window);
                let weights = seen.weights();
                let sum: f64 = weights.iter().sum();
                seen.expect(sum / seen.count(), rounding_error(&weights) / seen.count())
            }
            Ask::Velocity(window) => {
                let seen = see(Some(window));
                seen.expect(seen.count() / (window / SECOND) as f64, 0.0)
            }
            Ask::Age => {
                let seen = see(None);
                match seen.events.iter().map(|event| event.time).max() {
                    Some(newest) => seen.expect((seen.time - newest) as f64 / 1e9, 0.0),
                    None => seen.expect(f64::NAN, 0.0),
                }
            }
            Ask::Decay(half_life) => self.expect_decay(signal, &see(None), half_life),
            Ask::Ratio(window) => self.expect_ratio(signal, entity, window, read),
        }
    }

    fn see(&self, signal: usize, entity: usize, window: Option<i64>, read: ReadTime) -> Seen<'_> {
        let read = read.catch_up(self.series(signal, entity).map(|event| event.time));
        let span = window_start(window, read.time())..=read.last_seen();
        Seen {
            events: self
                .series(signal, entity)
                .filter(|event| span.contains(&event.time))
                .collect(),
            time: read.time(),
            may_expire: window.is_some_and(|window| self.window_may_expire(signal, window, read)),
        }
    }

    /// A live window of up to a week is always in memory, so it needs no tier.
    fn window_may_expire(&self, signal: usize, window: i64, read: ReadTime) -> bool {
        if matches!(read, ReadTime::Live(_)) && window <= 7 * DAY {
            return false;
        }
        self.has_lost(signal, tier_of(window), window_start(Some(window), read.time()))
    }

    fn expect_decay(&self, signal: usize, seen: &Seen<'_>, half_life: i64) -> Expected {
        let is_declared = self.half_lives[signal].contains(&half_life);
        let mut terms = Vec::new();
        let mut faded_out = 0.0;
        for event in &seen.events {
            let backfilled = event.backfilled.get(&half_life).copied();
            let counts_at = if is_declared {
                backfilled.unwrap_or(event.time)
            } else {
                known_time(self.cutoffs, event.time)
            };
            let age = seen.time - counts_at;
            terms.push(event.weight * (-age as f64 / half_life as f64).exp2());

            // With not even a daily row left, the database can only take the event as faded out.
            let is_from_tiers = !is_declared || backfilled.is_some();
            if is_from_tiers && event.time < self.cutoffs[DAILY] {
                faded_out += event.weight.abs() * 1e-12;
            }
        }
        let oldest_that_matters = seen.time - FADED_OUT * half_life;
        Expected {
            value: terms.iter().sum(),
            tolerance: rounding_error(&terms) + faded_out,
            may_expire: !is_declared && self.has_lost(signal, DAILY, oldest_that_matters),
            events: seen.events.len(),
        }
    }

    fn expect_ratio(
        &self,
        signal: usize,
        entity: usize,
        window: Option<i64>,
        read: ReadTime,
    ) -> Expected {
        // All four counts are read at one time, which no event of either signal is after.
        let read = read.catch_up(self.times.iter().flatten().copied());
        let other = 1 - signal;
        let above = self.expect(signal, entity, Ask::Count(window), read);
        let below = self.expect(other, entity, Ask::Count(window), read);

        let span = window_start(window, read.time())..=read.last_seen();
        let overall = |times: &[i64]| times.iter().filter(|time| span.contains(time)).count();
        let all_above = overall(&self.times[signal]) as f64;
        let all_below = overall(&self.times[other]) as f64;
        let value = if all_above == 0.0 || all_below == 0.0 {
            0.0
        } else {
            (above.value + SMOOTHING) / (below.value + SMOOTHING * all_below / all_above)
        };
        Expected {
            value,
            tolerance: value * 1e-12,
            may_expire: above.may_expire || below.may_expire,
            events: above.events + below.events,
        }
    }
}
