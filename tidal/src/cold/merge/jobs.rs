//! Doing the jobs that are due, or all of them.

use std::time::Instant;

use super::policy::{self, Job};
use crate::cold::format::keys::STATE;
use crate::cold::tier::Merger;
use crate::model::Result;

impl Merger<'_> {
    /// Does the next job, and says whether any was due.
    pub(crate) fn do_next_job(&mut self) -> Result<bool> {
        let meta = self.cold().meta();
        // A job leaves out the revisions that its checkpoint does not name, and the log may name one.
        if meta.catalog != *self.cold().layouts().catalog() {
            return Ok(false);
        }
        let Some(job) = policy::next_job(&meta, &self.cold().erasures()) else { return Ok(false) };
        let started = Instant::now();
        if let Err(error) = self.do_job(job) {
            // The job may be tried again, and its runs so far would pile up.
            for partition in meta.partition_ids() {
                self.note_unlisted_runs(partition);
            }
            return Err(error);
        }
        tracing::debug!(?job, elapsed = ?started.elapsed(), "merged");
        Ok(true)
    }

    fn do_job(&mut self, job: Job) -> Result<()> {
        match job {
            Job::Fold => self.fold(),
            Job::Expire => {
                self.fold()?;
                self.expire()
            }
            Job::Sweep => self.sweep(),
            Job::Purge => self.rewrite_oldest(),
            Job::Merge { partition, first } => self.merge(partition, first),
        }
    }

    /// Has the store merge the state partition's newest tables, if it is time.
    pub(crate) fn compact_state_if_due(&self) -> Result<()> {
        self.cold().engine().compact_if_due(STATE)
    }

    /// Rewrites the whole store, without what has been erased, dropped or replaced. A checkpoint
    /// must have been taken since this guard was. `tidy` is to give back the space of each step.
    pub(crate) fn compact(&mut self, tidy: &dyn Fn(&mut Self) -> Result<()>) -> Result<()> {
        self.fold()?;
        if policy::has_expired_partition(&self.cold().meta()) {
            self.expire()?;
        }
        self.sweep()?;
        for partition in self.cold().meta().partition_ids() {
            tidy(self)?;
            self.merge(partition, 0)?;
        }
        tidy(self)?;
        self.cold().engine().compact(STATE)
    }

    /// Rewrites the partition with the oldest run, which is what keeps the oldest tombstones needed.
    fn rewrite_oldest(&mut self) -> Result<()> {
        let meta = self.cold().meta();
        match meta.oldest_run() {
            Some((partition, _)) => self.merge(partition, 0),
            None => self.commit(&self.cold().maintenance(), Default::default(), |_| ()),
        }
    }
}
