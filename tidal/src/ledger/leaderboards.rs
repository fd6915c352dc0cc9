//! The leaderboards of one signal: one for each half-life that has been ranked by.
//!
//! A leaderboard is built while writes go on. It follows them from the moment that it is put up, and
//! is then offered every series, so no series can slip between the two.

use parking_lot::{Mutex, MutexGuard};

use super::leaderboard::Leaderboard;
use super::signal_counts::SignalCounts;
use crate::model::{EntityId, HalfLife, Timestamp};

#[derive(Default)]
pub(crate) struct Leaderboards {
    /// A write holds this while it is applied.
    all: Mutex<Vec<Leaderboard>>,
    /// Held while one is built.
    building: Mutex<()>,
}

impl Leaderboards {
    pub(super) fn lock(&self) -> MutexGuard<'_, Vec<Leaderboard>> {
        self.all.lock()
    }

    /// A copy of a half-life's leaderboard, if one has been built.
    pub(crate) fn built(&self, half_life: HalfLife) -> Option<Leaderboard> {
        self.lock().iter().find(|each| each.is_for(half_life) && each.is_built()).cloned()
    }

    /// Puts up an empty leaderboard, in place of any that the half-life has.
    pub(crate) fn start_building(
        &self,
        half_life: HalfLife,
        size: usize,
        counts: &SignalCounts,
    ) -> LeaderboardBuilder<'_> {
        let building = self.building.lock();
        let mut all = self.lock();
        all.retain(|each| !each.is_for(half_life));
        let leaderboard = Leaderboard::new(half_life, size, counts.newest());
        let epoch = leaderboard.epoch();
        all.push(leaderboard);
        LeaderboardBuilder { leaderboards: self, half_life, epoch, _building: building }
    }
}

/// Dropping this before it has finished takes the leaderboard down again.
pub(crate) struct LeaderboardBuilder<'a> {
    leaderboards: &'a Leaderboards,
    half_life: HalfLife,
    epoch: Timestamp,
    _building: MutexGuard<'a, ()>,
}

impl LeaderboardBuilder<'_> {
    /// The time at which to read the scores that are offered.
    pub(crate) fn epoch(&self) -> Timestamp {
        self.epoch
    }

    pub(crate) fn offer(&self, scores: impl IntoIterator<Item = (EntityId, f64)>) {
        self.change(|leaderboard| {
            for (entity, score) in scores {
                leaderboard.offer(entity, score, self.epoch);
            }
        });
    }

    /// Declares that every series has been offered.
    pub(crate) fn finish(self) {
        self.change(Leaderboard::mark_built);
    }

    fn change(&self, change: impl FnOnce(&mut Leaderboard)) {
        let mut all = self.leaderboards.lock();
        let own = all.iter_mut().find(|each| each.is_for(self.half_life));
        debug_assert!(own.is_some(), "only its builder takes a leaderboard down");
        if let Some(own) = own {
            change(own);
        }
    }
}

impl Drop for LeaderboardBuilder<'_> {
    fn drop(&mut self) {
        self.leaderboards.lock().retain(|each| each.is_built());
    }
}
