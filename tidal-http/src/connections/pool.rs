//! A fixed number of places for connections. When all are taken, the longest idle is evicted.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::activity::Activity;

/// A connection that has been idle for less is probably about to send a request, which its client
/// would see fail. This is also what a refusal's `Retry-After` says, so a retry finds a place.
const MIN_IDLE_TO_EVICT: Duration = Duration::from_secs(1);

pub(super) struct Pool {
    free: Arc<Semaphore>,
    occupants: Arc<Occupants>,
    next_id: AtomicU64,
}

/// What the holder of each place is doing, by the place's id.
#[derive(Default)]
struct Occupants(Mutex<HashMap<u64, Arc<Activity>>>);

impl Occupants {
    fn lock(&self) -> MutexGuard<'_, HashMap<u64, Arc<Activity>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The right to keep one socket open. Its holder must drop it when it is evicted.
pub(super) struct Place {
    id: u64,
    activity: Arc<Activity>,
    occupants: Arc<Occupants>,
    _permit: OwnedSemaphorePermit,
}

impl Pool {
    pub(super) fn new(places: usize) -> Self {
        Self {
            free: Arc::new(Semaphore::new(places)),
            occupants: Arc::default(),
            next_id: AtomicU64::new(0),
        }
    }

    /// A free place, or that of an idle connection. It waits only for that one's socket to close.
    pub(super) async fn take_place(&self) -> Option<Place> {
        let permit = match Arc::clone(&self.free).try_acquire_owned() {
            Ok(permit) => permit,
            Err(_) if self.evict_longest_idle() => {
                Arc::clone(&self.free).acquire_owned().await.ok()?
            }
            Err(_) => return None,
        };
        let id = self.next_id.fetch_add(1, Ordering::Relaxed);
        let activity = Arc::new(Activity::new());
        self.occupants.lock().insert(id, Arc::clone(&activity));
        Some(Place { id, activity, occupants: Arc::clone(&self.occupants), _permit: permit })
    }

    /// Returns whether a connection was evicted, whose place is then about to be free.
    pub(super) fn evict_longest_idle(&self) -> bool {
        let occupants = self.occupants.lock();
        let longest_idle = occupants
            .values()
            .filter_map(|activity| Some((activity.idle_since()?, activity)))
            .min_by_key(|&(since, _)| since);
        match longest_idle {
            Some((since, activity)) if since.elapsed() >= MIN_IDLE_TO_EVICT => {
                activity.evict(since)
            }
            _ => false,
        }
    }
}

impl Place {
    pub(super) fn activity(&self) -> &Arc<Activity> {
        &self.activity
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.occupants.lock().remove(&self.id);
    }
}
