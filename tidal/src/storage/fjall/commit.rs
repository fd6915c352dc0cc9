//! The gate that every commit passes through, so that a failure is either harmless or final.
//!
//! When fjall fails in the middle of a commit, its files may have the new state while its memory
//! has the old. A second attempt would then write over the very list that `current` points to. So
//! such a failure poisons the store until it is opened again.
//!
//! A service can run out of file descriptors for a moment, and that should not cost a restart. So
//! the gate first checks that enough are free, and fails harmlessly if they are not.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use parking_lot::Mutex;

use super::layout::VERSION;
use crate::model::{Error, IoContext, Result};

/// A commit has three or four files open at once, and other threads may take some meanwhile.
pub(super) const DESCRIPTORS_FOR_A_COMMIT: usize = 12;

pub(super) struct CommitGate {
    store: PathBuf,
    /// Commits pass one at a time, or one's probe could take the descriptors of another.
    turn: Mutex<()>,
    poison: OnceLock<String>,
}

impl CommitGate {
    pub(super) fn new(store: &Path) -> Self {
        Self { store: store.to_owned(), turn: Mutex::new(()), poison: OnceLock::new() }
    }

    /// Runs a commit if the store is sound and this many descriptors are free.
    pub(super) fn pass<T>(
        &self,
        descriptors: usize,
        commit: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let _turn = self.turn.lock();
        self.check()?;
        self.probe(descriptors)?;
        self.poison_on_failure(commit())
    }

    pub(super) fn poison_on_failure<T>(&self, outcome: Result<T>) -> Result<T> {
        if let Err(error) = &outcome {
            self.poison.get_or_init(|| format!("a write failed part of the way: {error}"));
        }
        outcome
    }

    /// Fails if the store is poisoned.
    pub(super) fn check(&self) -> Result<()> {
        match self.poison.get() {
            Some(cause) => Err(Error::io("write to", &self.store, io::Error::other(cause.clone()))),
            None => Ok(()),
        }
    }

    fn probe(&self, descriptors: usize) -> Result<()> {
        let any_file = self.store.join(VERSION);
        let mut held = Vec::with_capacity(descriptors);
        for _ in 0..descriptors {
            held.push(File::open(&any_file).context("write to", &self.store)?);
        }
        Ok(())
    }
}
