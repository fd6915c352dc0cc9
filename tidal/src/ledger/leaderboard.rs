//! The leaders on one decay score, so that finding the top need not score every series.
//!
//! Every score fades at one rate, so what each is worth at one fixed time, the epoch, orders them
//! at all times. That is forward decay. A board lists the series whose worth may be over a bar,
//! and promises that no other's is. Its figures are only upper bounds: they pick the candidates,
//! which are then read as usual.

use foldhash::HashMap;

use super::Series;
use crate::model::{EntityId, HalfLife, PackedEvent, Timestamp};
use crate::series::Layout;

/// The epoch is kept ahead of every event, so that worth is only ever faded and cannot overflow.
/// It moves on by this many half-lives at a time.
const LEAD: u32 = 32;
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
    worth: HashMap<EntityId, f64>,
    bar: f64,
    /// The list is cut back to this many when it has twice as many.
    pub(crate) size: usize,
    /// Whether every series has been offered. Until then the bar promises nothing.
    pub(crate) is_built: bool,
}

impl Leaderboard {
    /// `newest` must be no earlier than any event so far.
    pub(crate) fn new(half_life: HalfLife, size: usize, newest: Timestamp) -> Self {
        let (epoch, worth) = (newest.saturating_add(half_life.length() * LEAD), HashMap::default());
        Self { half_life, epoch, newest, worth, bar: f64::NEG_INFINITY, size, is_built: false }
    }

    pub(crate) fn epoch(&self) -> Timestamp {
        self.epoch
    }

    /// Takes note of a series whose score was `score` at `time`, unless a write has said more.
    pub(crate) fn offer(&mut self, entity: EntityId, score: f64, time: Timestamp) {
        let worth = self.at_epoch(score, time);
        if worth > self.bar {
            self.list(entity, self.worth.get(&entity).map_or(worth, |&known| known.max(worth)));
        }
    }

    /// Follows events that have just been applied, each with its series if that is in memory.
    #[inline(always)]
    pub(super) fn follow(
        &mut self,
        rows: &[PackedEvent],
        series: &[Option<Series<'_>>],
        layout: &Layout,
    ) {
        let Some(column) = layout.column(self.half_life) else { return };
        self.reach(rows.iter().map(|row| row.time).fold(self.newest, Timestamp::max));
        // No score fades less than this by the epoch, so one product rules most series out.
        let most = self.at_epoch(1.0 + MARGIN, self.newest).max(TINY);
        for (row, series) in rows.iter().zip(series) {
            let worth = match series.map(Series::peek) {
                Some(view) if view.score(column).max(0.0) * most < self.bar => continue,
                Some(view) => self.at_epoch(view.score(column), view.newest()),
                // It is not in memory, so all that is known is its old bound and what was added.
                None if self.is_built => {
                    let before = self.worth.get(&row.entity).copied().unwrap_or(self.bar);
                    before.max(0.0) + self.at_epoch(row.weight.max(0.0), row.time)
                }
                None => f64::INFINITY,
            };
            if worth > self.bar {
                self.list(row.entity, worth);
            }
        }
    }

    /// An emptied series would only take up a place.
    pub(super) fn forget(&mut self, entity: EntityId) {
        self.worth.remove(&entity);
    }

    #[inline]
    fn at_epoch(&self, score: f64, time: Timestamp) -> f64 {
        self.half_life.fade(score, self.epoch.nanos_since(time) as f64)
    }

    fn reach(&mut self, newest: Timestamp) {
        self.newest = newest;
        if newest > self.epoch {
            let (old, half_life) = (self.epoch, self.half_life);
            self.epoch = newest.saturating_add(half_life.length() * LEAD);
            let nanos = self.epoch.nanos_since(old) as f64;
            let finite =
                self.worth.values_mut().chain([&mut self.bar]).filter(|worth| worth.is_finite());
            finite.for_each(|worth| *worth = half_life.fade(*worth, nanos));
        }
    }

    #[inline]
    fn list(&mut self, entity: EntityId, worth: f64) {
        self.worth.insert(entity, worth);
        if self.worth.len() >= 2 * self.size {
            let mut all = Vec::from_iter(self.worth.values().copied());
            self.bar =
                self.bar.max(*all.select_nth_unstable_by(self.size, |a, b| b.total_cmp(a)).1);
            self.worth.retain(|_, worth| *worth > self.bar);
        }
    }

    /// The listed series, each after its worth, highest first.
    pub(crate) fn leaders(&self) -> Vec<(f64, EntityId)> {
        let mut leaders =
            Vec::from_iter(self.worth.iter().map(|(&entity, &worth)| (worth, entity)));
        leaders.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
        leaders
    }

    /// Whether it lists every series.
    pub(crate) fn is_whole(&self) -> bool {
        self.bar == f64::NEG_INFINITY
    }

    /// Whether `value` beats, in a read at `now`, every series that is not listed or is worth no
    /// more than `worth`.
    pub(crate) fn is_beaten(&self, worth: Option<f64>, value: f64, now: Timestamp) -> bool {
        let worth = worth.map_or(self.bar, |worth| worth.max(self.bar));
        // A series that is ahead of the clock is read at its own time, and so is nearer to zero.
        let worth = if self.newest > now { worth.max(0.0) } else { worth };
        let is_in_range = self.epoch <= now.saturating_add(self.half_life.length() * 500);
        let most = self.half_life.carry(worth + worth.abs() * MARGIN + TINY, self.epoch, now);
        is_in_range && value > most + TINY
    }

    pub(crate) fn is_for(&self, half_life: HalfLife) -> bool {
        self.half_life == half_life
    }
}
