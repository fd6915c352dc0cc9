//! The leaders on one decay score, so that finding the top need not score every series.
//!
//! The technique is forward decay. Every score fades at one rate, so what each is *worth* at one
//! fixed time, the *epoch*, orders them at all times, and changes only when its series has an event.
//!
//! A leaderboard lists the series whose worth may be over a *threshold*, and promises that no
//! other's is. When the list has doubled, the threshold rises and the lower half is dropped. Its
//! figures are only upper bounds: they pick the candidates, which are then read as usual.

use foldhash::HashMap;

use super::slot::Series;
use crate::model::{EntityId, HalfLife, PackedEvent, Timestamp};
use crate::series::{Layout, Totals};

/// The epoch is kept ahead of every event, so that worth is only ever faded and cannot overflow.
/// When an event passes it, it moves on to this many half-lives after that event.
const EPOCH_LEAD: u32 = 32;
/// A worth cannot be carried back further than this many half-lives, to a read before the epoch.
const MAX_CARRY_BACK: u32 = 500;
/// Far more than the rounding in a bound, which is a few operations for each move of the epoch.
const MARGIN: f64 = 1e-7;
/// Below this a float has lost digits, or may have gone to zero.
const TINY: f64 = 1e-280;

#[derive(Clone)]
pub(crate) struct Leaderboard {
    half_life: HalfLife,
    epoch: Timestamp,
    /// No series has a later event.
    newest: Timestamp,
    /// The listed series, each with an upper bound on its worth.
    listed: HashMap<EntityId, f64>,
    /// No series that is not listed is worth more.
    threshold: f64,
    /// The list is cut back to this many when it has twice as many.
    size: usize,
    /// Whether every series has been offered. Until then the threshold promises nothing.
    is_built: bool,
}

/// A series on a leaderboard.
pub(crate) struct Leader {
    pub(crate) entity: EntityId,
    /// An upper bound on its worth.
    pub(crate) worth: f64,
}

impl Leaderboard {
    /// `newest` must be no earlier than any event so far.
    pub(super) fn new(half_life: HalfLife, size: usize, newest: Timestamp) -> Self {
        debug_assert!(size > 0);
        Self {
            half_life,
            epoch: epoch_after(newest, half_life),
            newest,
            listed: HashMap::default(),
            threshold: f64::NEG_INFINITY,
            size,
            is_built: false,
        }
    }

    pub(super) fn epoch(&self) -> Timestamp {
        self.epoch
    }

    pub(super) fn is_for(&self, half_life: HalfLife) -> bool {
        self.half_life == half_life
    }

    /// The number of series that it is cut back to.
    pub(crate) fn size(&self) -> usize {
        self.size
    }

    pub(super) fn is_built(&self) -> bool {
        self.is_built
    }

    /// Declares that every series has been offered.
    pub(super) fn mark_built(&mut self) {
        self.is_built = true;
    }

    /// Takes note of a series whose score was `score` at `time`. A write may have listed it since
    /// with a higher worth, which stays.
    pub(super) fn offer(&mut self, entity: EntityId, score: f64, time: Timestamp) {
        let mut worth = self.worth_of(score, time);
        if worth > self.threshold {
            if let Some(&listed) = self.listed.get(&entity) {
                worth = listed.max(worth);
            }
            self.list(entity, worth);
        }
    }

    /// Follows events that have just been applied, each with its series if that is in memory.
    #[inline(always)]
    pub(super) fn follow(
        &mut self,
        events: &[PackedEvent],
        series: &[Option<Series<'_>>],
        layout: &Layout,
    ) {
        let Some(column) = layout.column(self.half_life) else { return };
        self.advance_to(events.iter().map(|event| event.time).fold(self.newest, Timestamp::max));
        // No score keeps more than this share of itself by the epoch, so one product rules most
        // series out.
        let largest_share = self.worth_of(1.0 + MARGIN, self.newest).max(TINY);
        for (event, series) in events.iter().zip(series) {
            let worth = match series {
                Some(series) => {
                    let reader = series.peek();
                    let score = reader.score(column);
                    if score.max(0.0) * largest_share < self.threshold {
                        continue;
                    }
                    self.worth_of(score, reader.newest())
                }
                None => self.bound_without_series(event),
            };
            if worth > self.threshold {
                self.list(event.entity, worth);
            }
        }
    }

    /// For a series that is not in memory, all that is known is its old bound and what was added.
    #[inline(always)]
    fn bound_without_series(&self, event: &PackedEvent) -> f64 {
        if !self.is_built {
            return f64::INFINITY;
        }
        let old_bound = self.listed.get(&event.entity).copied().unwrap_or(self.threshold);
        old_bound.max(0.0) + self.worth_of(event.weight.max(0.0), event.time)
    }

    /// Takes an erased series off the list, where it would only use up a place.
    pub(super) fn forget(&mut self, entity: EntityId) {
        self.listed.remove(&entity);
    }

    /// Replaces the bound on a series that has lost events.
    pub(super) fn correct(&mut self, entity: EntityId, totals: &Totals, layout: &Layout) {
        if let Some(column) = layout.column(self.half_life) {
            self.forget(entity);
            self.offer(entity, totals.scores[column], totals.newest);
        }
    }

    /// The listed series, highest first.
    pub(crate) fn leaders(&self) -> Vec<Leader> {
        let listed = self.listed.iter().map(|(&entity, &worth)| Leader { entity, worth });
        let mut leaders = Vec::from_iter(listed);
        leaders.sort_unstable_by(|a, b| b.worth.total_cmp(&a.worth));
        leaders
    }

    /// Whether it lists every series.
    pub(crate) fn is_whole(&self) -> bool {
        self.threshold == f64::NEG_INFINITY
    }

    /// Whether `value` beats, in a read at `now`, every series that is not listed or is worth no
    /// more than `worth`.
    pub(crate) fn is_beaten(&self, worth: Option<f64>, value: f64, now: Timestamp) -> bool {
        if self.epoch > now.saturating_add(self.half_life.length() * MAX_CARRY_BACK) {
            return false;
        }
        let mut bound = match worth {
            Some(worth) => worth.max(self.threshold),
            None => self.threshold,
        };
        // A series that is ahead of the clock is read at its own time, and so is nearer to zero.
        if self.newest > now {
            bound = bound.max(0.0);
        }
        let with_margin = bound + bound.abs() * MARGIN + TINY;
        value > self.half_life.carry(with_margin, self.epoch, now) + TINY
    }

    /// What a score that stands at `time` has faded to by the epoch.
    #[inline]
    fn worth_of(&self, score: f64, time: Timestamp) -> f64 {
        self.half_life.fade(score, self.epoch.nanos_since(time) as f64)
    }

    /// Notes the time of the newest event. If that has passed the epoch, the epoch moves on, and
    /// every figure fades with it.
    fn advance_to(&mut self, newest: Timestamp) {
        debug_assert!(newest >= self.newest);
        self.newest = newest;
        if newest <= self.epoch {
            return;
        }
        let old_epoch = self.epoch;
        self.epoch = epoch_after(newest, self.half_life);
        let nanos = self.epoch.nanos_since(old_epoch) as f64;
        for worth in self.listed.values_mut().chain([&mut self.threshold]) {
            if worth.is_finite() {
                *worth = self.half_life.fade(*worth, nanos);
            }
        }
    }

    #[inline]
    fn list(&mut self, entity: EntityId, worth: f64) {
        self.listed.insert(entity, worth);
        if self.listed.len() >= 2 * self.size {
            self.raise_threshold();
        }
    }

    /// Keeps at most `size` series: those worth more than the best of the others.
    fn raise_threshold(&mut self) {
        let mut worths = Vec::from_iter(self.listed.values().copied());
        let (_, best_dropped, _) = worths.select_nth_unstable_by(self.size, |a, b| b.total_cmp(a));
        self.threshold = self.threshold.max(*best_dropped);
        self.listed.retain(|_, worth| *worth > self.threshold);
    }
}

fn epoch_after(newest: Timestamp, half_life: HalfLife) -> Timestamp {
    newest.saturating_add(half_life.length() * EPOCH_LEAD)
}
