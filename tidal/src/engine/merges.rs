//! Running the cold tier's merges: in the background, or for a caller who asks for a checkpoint.
//!
//! They have a thread of their own, at low priority, so that a long fold holds up no checkpoint and
//! so no writer. A checkpoint waits only for an expiry, for the last step of a sweep, or if the fresh
//! runs pile up all the same.

use super::checkpoints::{Priority, yield_to_requests};
use super::parts::Engine;
use crate::cold::Merger;
use crate::model::{Error, Result};

impl Engine {
    /// Stores all that has been written or queued, and does the merges that this makes due.
    pub(crate) fn checkpoint(&self) -> Result<()> {
        self.drain_queue()?;
        self.maintain(|maintenance| self.store_log(maintenance, Priority::Foreground))?;
        let cold = self.state.cold();
        let merger =
            if cold.are_merges_behind() { Some(cold.merger()) } else { cold.merger_if_free() };
        match merger {
            Some(mut merger) => self.merge_while_due(&mut merger),
            None => {
                self.pacer.ask_for_merges();
                Ok(())
            }
        }
    }

    /// Takes a checkpoint, and rewrites the store without what has been deleted or replaced.
    pub(crate) fn compact(&self) -> Result<()> {
        self.drain_queue()?;
        let mut merger = self.state.cold().merger();
        self.maintain(|maintenance| self.store_log(maintenance, Priority::Foreground))?;
        self.guard_merges(|| {
            merger.compact(&|merger| self.drop_replaced_runs(merger))?;
            self.forget_expired(&merger)
        })
    }

    /// The background's loop: the merges that each checkpoint makes due, until stopped.
    pub(super) fn run_merges(&self) {
        yield_to_requests();
        while self.health.failure().is_none() && self.pacer.wait_until_merges_are_asked_for() {
            // A failure is recorded in the health, or else the next checkpoint asks again.
            let _recorded = self.merge_while_due(&mut self.state.cold().merger());
        }
    }

    /// Does the jobs that are due. Once a later checkpoint has made more of them, it leaves the
    /// rest to the background, so that steady writes cannot keep the caller or the merger for ever.
    pub(super) fn merge_while_due(&self, merger: &mut Merger<'_>) -> Result<()> {
        let cold = self.state.cold();
        let checkpoint = cold.checkpoint();
        self.guard_merges(|| {
            self.drop_replaced_runs(merger)?;
            let mut swept = cold.swept();
            while merger.do_next_job()? {
                self.drop_replaced_runs(merger)?;
                if cold.swept() != swept {
                    swept = cold.swept();
                    self.forget_expired(merger)?;
                }
                merger.compact_state_if_due()?;
                if cold.checkpoint() != checkpoint && !cold.are_merges_behind() {
                    self.pacer.ask_for_merges();
                    break;
                }
            }
            merger.compact_state_if_due()
        })
    }

    /// Like [`Engine::guard_step`], for work that closing may cut short, which is no failure.
    pub(super) fn guard_merges<T>(&self, merge: impl FnOnce() -> Result<T>) -> Result<T> {
        self.check_open()?;
        self.guard_step(|| match merge() {
            Err(Error::Closed) => Ok(Err(Error::Closed)),
            outcome => outcome.map(Ok),
        })?
    }

    /// Gives back the space of the runs that nothing lists any more.
    pub(super) fn drop_replaced_runs(&self, merger: &mut Merger<'_>) -> Result<()> {
        if !merger.has_needless_files() {
            return Ok(());
        }
        let maintenance = self.state.cold().maintenance();
        self.remove_needless_files(&maintenance)?;
        merger.drop_unlisted_runs(&maintenance)
    }
}
