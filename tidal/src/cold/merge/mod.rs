//! Turning runs into other runs: folds, merges, expiry, sweeps and backfills.
//!
//! Each is a *job*, and they all go the same way:
//!
//! 1. Read a snapshot of the store, and write new runs. Checkpoints go on meanwhile. They only add
//!    runs, so what the job has read stays listed.
//! 2. Commit the checkpoint's row with the new runs in place of the old. Only this holds up a
//!    checkpoint, except that an expiry does so throughout.
//! 3. Drop the runs that are no longer listed.
//!
//! No job changes any answer, and one that is cut short before its commit has changed nothing. One
//! runs at a time, under the [`Merger`](super::Merger) guard. [`policy`] says which is due.

mod commit;

mod rewrite;

mod fold;

mod expiry;

mod sweep;

mod backfill;

mod policy;

mod jobs;
