//! The leaderboards of one signal: one for each half-life that has been ranked by.
//!
//! A leaderboard is built while writes go on. It follows them from the moment that it is put up, and
//! is then offered every series, so no series can slip between the two. A half-life has at most one
//! that is built, and one that is being built to replace it.

use parking_lot::{Mutex, MutexGuard};

use super::leaderboard::Leaderboard;
use super::signal_counts::SignalCounts;
use crate::model::{EntityId, HalfLife, Timestamp};

#[derive(Default)]
pub(crate) struct Leaderboards {
    /// A write holds this while it is applied.
    all: Mutex<Vec<Leaderboard>>,
    /// Held while one is built. Between builds it has those that were stopped part of the way.
    building: Mutex<Vec<Progress>>,
}

/// How far a leaderboard has been built.
struct Progress {
    half_life: HalfLife,
    /// Every series up to this one has been offered.
    offered_through: EntityId,
}

impl Leaderboards {
    pub(super) fn lock(&self) -> MutexGuard<'_, Vec<Leaderboard>> {
        self.all.lock()
    }

    /// A copy of a half-life's leaderboard, if one has been built.
    pub(crate) fn built(&self, half_life: HalfLife) -> Option<Leaderboard> {
        self.lock().iter().find(|each| each.is_for(half_life) && each.is_built()).cloned()
    }

    /// Goes on with a leaderboard that a search left unfinished at its time limit, or else puts up an
    /// empty one. So a build that takes longer than any one search is given still ends.
    pub(crate) fn start_building(
        &self,
        half_life: HalfLife,
        size: usize,
        counts: &SignalCounts,
    ) -> LeaderboardBuilder<'_> {
        let mut stopped = self.building.lock();
        let progress = stopped.extract_if(.., |each| each.half_life == half_life).next();
        let mut offered_through = progress.map(|progress| progress.offered_through);

        let mut all = self.lock();
        let unfinished = all.iter().find(|each| is_unfinished(each, half_life));
        let epoch = match unfinished {
            Some(unfinished) if unfinished.size() >= size => unfinished.epoch(),
            _ => {
                all.retain(|each| !is_unfinished(each, half_life));
                offered_through = None;
                let empty = Leaderboard::new(half_life, size, counts.newest());
                let epoch = empty.epoch();
                all.push(empty);
                epoch
            }
        };
        LeaderboardBuilder { leaderboards: self, half_life, epoch, offered_through, stopped }
    }
}

fn is_unfinished(leaderboard: &Leaderboard, half_life: HalfLife) -> bool {
    leaderboard.is_for(half_life) && !leaderboard.is_built()
}

/// Dropping this before it has finished leaves the leaderboard up if the next can go on with it.
pub(crate) struct LeaderboardBuilder<'a> {
    leaderboards: &'a Leaderboards,
    half_life: HalfLife,
    epoch: Timestamp,
    offered_through: Option<EntityId>,
    stopped: MutexGuard<'a, Vec<Progress>>,
}

impl LeaderboardBuilder<'_> {
    /// The time at which to read the scores that are offered.
    pub(crate) fn epoch(&self) -> Timestamp {
        self.epoch
    }

    pub(crate) fn has_been_offered(&self, entity: EntityId) -> bool {
        self.offered_through.is_some_and(|last| entity <= last)
    }

    pub(crate) fn offer(&self, scores: impl IntoIterator<Item = (EntityId, f64)>) {
        let mut all = self.leaderboards.lock();
        let own = all.iter_mut().find(|each| is_unfinished(each, self.half_life));
        debug_assert!(own.is_some(), "only its builder takes a leaderboard down");
        if let Some(own) = own {
            for (entity, score) in scores {
                own.offer(entity, score, self.epoch);
            }
        }
    }

    /// Declares that every series up to this one has been offered.
    pub(crate) fn mark_offered_through(&mut self, entity: EntityId) {
        self.offered_through = Some(entity);
    }

    /// Declares that every series has been offered, and takes down the leaderboard that this replaces.
    pub(crate) fn finish(mut self) {
        self.offered_through = None;
        let mut all = self.leaderboards.lock();
        all.retain(|each| !(each.is_for(self.half_life) && each.is_built()));
        for own in all.iter_mut().filter(|each| each.is_for(self.half_life)) {
            own.mark_built();
        }
    }
}

impl Drop for LeaderboardBuilder<'_> {
    fn drop(&mut self) {
        let half_life = self.half_life;
        match self.offered_through {
            Some(offered_through) => self.stopped.push(Progress { half_life, offered_through }),
            None => self.leaderboards.lock().retain(|each| !is_unfinished(each, half_life)),
        }
    }
}
