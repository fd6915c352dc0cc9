//! Bulkheads: each lane has its own number of slots, so that no kind of request can crowd out another.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::failure::{Failure, Outcome};
use crate::options::Options;
use crate::routes::Lane;

const LOOKUPS_PER_QUERY: usize = 4;
const STATUS_SLOTS: usize = 16;

/// The right to have one request in hand.
pub(super) struct Slot {
    _of_lane: OwnedSemaphorePermit,
    _of_import: Option<OwnedSemaphorePermit>,
}

pub(super) struct Lanes {
    features: Arc<Semaphore>,
    writes: Arc<Semaphore>,
    lookups: Arc<Semaphore>,
    queries: Arc<Semaphore>,
    import: Arc<Semaphore>,
    status: Arc<Semaphore>,
}

/// The slots of all the lanes together.
pub(crate) fn requests_at_once(options: &Options) -> usize {
    2 * options.max_requests + (LOOKUPS_PER_QUERY + 1) * options.max_queries + STATUS_SLOTS
}

impl Lanes {
    pub(super) fn new(options: &Options, queries: usize) -> Self {
        debug_assert!(queries <= options.max_queries);
        let lane = |slots| Arc::new(Semaphore::new(slots));
        Self {
            features: lane(options.max_requests),
            writes: lane(options.max_requests),
            lookups: lane(LOOKUPS_PER_QUERY * options.max_queries),
            queries: lane(queries),
            import: lane(1),
            status: lane(STATUS_SLOTS),
        }
    }

    pub(super) fn take_slot(&self, lane: Lane) -> Outcome<Slot> {
        let slots = match lane {
            Lane::Features => &self.features,
            Lane::Writes => &self.writes,
            Lane::Lookups => &self.lookups,
            Lane::Queries | Lane::Imports => &self.queries,
            Lane::Status => &self.status,
        };
        let take = |slots: &Arc<Semaphore>, refusal: &str| {
            Arc::clone(slots).try_acquire_owned().map_err(|_| Failure::busy(refusal))
        };
        let of_import = match lane {
            Lane::Imports => {
                Some(take(&self.import, "another import is running; try again after it")?)
            }
            _ => None,
        };
        let of_lane = take(slots, "too many requests of this kind are in hand; try again")?;
        Ok(Slot { _of_lane: of_lane, _of_import: of_import })
    }
}
