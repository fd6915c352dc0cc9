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
//! Only five things reach it besides writes:
//!
//! - **Retention.** The model never forgets an event. It tracks each tier's cutoff, and says when a
//!   read is allowed to fail as expired. A read that does not fail must have the full answer.
//! - **Half-lives that were not declared in time.** The database works those out from rollups, where
//!   an event counts at the middle of its bucket. The model moves the event to the same place.
//! - **Erasure**, which removes an entity's events but not their share of a ratio's overall counts.
//! - **Deletes**, which take events out of the list. If the database notes that it has had to rebuild
//!   a series from coarser buckets than a window needs, that window may be anything.
//! - **Expiry.** When a series comes back, a score may lack the events from before its gap.
//!
//! Times and spans are nanoseconds. A signal and an entity are small numbers, which a trial gives
//! their names. This file has the events, and `model_answers.rs` the features.

use std::collections::{BTreeMap, BTreeSet};

pub const SECOND: i64 = 1_000_000_000;
pub const MINUTE: i64 = 60 * SECOND;
pub const HOUR: i64 = 60 * MINUTE;
pub const DAY: i64 = 24 * HOUR;

// The tiers, as places in an array.
pub const RAW: usize = 0;
pub const HOURLY: usize = 1;
pub const DAILY: usize = 2;

#[derive(Debug, Clone)]
pub struct ModelEvent {
    pub signal: usize,
    pub entity: usize,
    pub time: i64,
    pub weight: f64,
    pub id: Option<String>,
    /// For each half-life that was added after the event was written, the time at which it counts.
    pub backfilled: BTreeMap<i64, i64>,
    /// Whether its series has at any time been idle after it for long enough to expire.
    pub was_before_a_gap: bool,
    /// For the keyed model, the number of the event that was written, which this is or was made of.
    pub source: usize,
}

impl ModelEvent {
    /// One with no id.
    pub fn new(signal: usize, entity: usize, time: i64, weight: f64) -> Self {
        let backfilled = BTreeMap::new();
        Self {
            signal,
            entity,
            time,
            weight,
            id: None,
            backfilled,
            was_before_a_gap: false,
            source: 0,
        }
    }
}

#[derive(Debug, Clone, Default)]
pub struct ModelSignal {
    /// The half-lives that it declares.
    pub half_lives: BTreeSet<i64>,
    /// How long its series may be idle, if they expire.
    pub expire: Option<i64>,
    /// The time from which a derived signal counts, unless it counts every event.
    pub since: Option<i64>,
    /// The times of its events. Erasure leaves them.
    pub times: Vec<i64>,
}

/// The start of the bucket of length `unit` that holds `time`.
pub fn floor(time: i64, unit: i64) -> i64 {
    time.div_euclid(unit) * unit
}

/// An event's time, as closely as tiers with these cutoffs still know it.
pub(super) fn known_time(cutoffs: [i64; 3], time: i64) -> i64 {
    if time >= cutoffs[RAW] {
        time
    } else if time >= cutoffs[HOURLY] {
        floor(time, HOUR) + HOUR / 2
    } else {
        floor(time, DAY) + DAY / 2
    }
}

#[derive(Debug, Clone)]
pub struct Model {
    /// Every event that counts, expired ones too, in the order in which they were written.
    pub events: Vec<ModelEvent>,
    pub signals: Vec<ModelSignal>,
    /// Each tier's retention, with `None` for ever.
    pub keep_days: [Option<i64>; 3],
    /// The first instant that each tier keeps. It only rises.
    pub cutoffs: [i64; 3],
    /// The signal, entity and id of each event that had an id. Erasure leaves them.
    seen_ids: BTreeSet<(usize, usize, String)>,
    /// The newest time of any signal.
    pub newest: Option<i64>,
    /// For each signal and entity that a noted delete has taken the newest event of, that one's time.
    pub blurred_until: BTreeMap<(usize, usize), i64>,
}

impl Model {
    pub fn new(signals: Vec<ModelSignal>, keep_days: [Option<i64>; 3]) -> Self {
        Self {
            events: Vec::new(),
            signals,
            keep_days,
            cutoffs: [i64::MIN; 3],
            seen_ids: BTreeSet::new(),
            newest: None,
            blurred_until: BTreeMap::new(),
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
            self.newest = self.newest.max(Some(event.time));
            self.signals[event.signal].times.push(event.time);
            self.events.push(event);
            new += 1;
        }
        if new > 0 {
            self.raise_cutoffs(now);
        }
        new
    }

    /// Marks the events that are before a gap, as the series stand when the clock has reached `now`.
    /// It is called before each write, since a late event can close a gap after the database has
    /// forgotten what came before.
    pub fn note_gaps(&mut self, now: i64) {
        let mut newest_first = Vec::from_iter(&mut self.events);
        newest_first.sort_by_key(|event| (event.signal, event.entity, -event.time));
        for series in newest_first.chunk_by_mut(|a, b| (a.signal, a.entity) == (b.signal, b.entity))
        {
            let Some(idle) = self.signals[series[0].signal].expire else { continue };
            let mut next_time = now;
            let mut has_met_a_gap = false;
            for event in series {
                has_met_a_gap |= next_time - event.time > idle;
                event.was_before_a_gap |= has_met_a_gap;
                next_time = event.time;
            }
        }
    }

    /// Puts a signal that has no events in the place of another.
    pub fn replace_signal(&mut self, signal: usize, new: ModelSignal) {
        self.events.retain(|event| event.signal != signal);
        self.signals[signal] = new;
    }

    /// Removes an entity's events, and says whether it had any.
    pub fn erase(&mut self, entity: usize) -> bool {
        let before = self.events.len();
        self.events.retain(|event| event.entity != entity);
        self.events.len() < before
    }

    /// Removes the raw events that are `selected`, as if they had never been written, and returns how
    /// many there were. `has_blurred` says whether the database noted a loss of precision.
    pub fn delete(&mut self, selected: impl Fn(&ModelEvent) -> bool, has_blurred: bool) -> usize {
        let cutoff = self.cutoffs[RAW];
        let is_deleted = |event: &mut ModelEvent| event.time >= cutoff && selected(event);
        let deleted = Vec::from_iter(self.events.extract_if(.., is_deleted));
        for &ModelEvent { signal, entity, time, ref id, .. } in &deleted {
            let times = &mut self.signals[signal].times;
            times.swap_remove(times.iter().position(|&each| each == time).unwrap());
            if let Some(id) = id {
                self.seen_ids.remove(&(signal, entity, id.clone()));
            }
            if has_blurred && self.series(signal, entity).all(|kept| kept.time < time) {
                let until = self.blurred_until.entry((signal, entity)).or_insert(time);
                *until = time.max(*until);
            }
        }
        self.newest = self.signals.iter().flat_map(|signal| &signal.times).copied().max();
        deleted.len()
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
        let is_new = self.signals[signal].half_lives.insert(half_life);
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
        let oldest = self.signals[signal].times.iter().min();
        oldest.is_some_and(|&oldest| from.max(oldest) < self.cutoffs[tier])
    }

    pub fn series(&self, signal: usize, entity: usize) -> impl Iterator<Item = &ModelEvent> {
        self.events.iter().filter(move |event| event.signal == signal && event.entity == entity)
    }
}
