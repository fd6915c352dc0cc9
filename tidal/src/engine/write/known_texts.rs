//! The cache of texts that are known to be logged, so that a popular one needs no lookup.
//!
//! If the database had no texts when it was opened, the cache is *complete* until it overflows. A
//! miss then shows that the id has no text, so a first import never searches the store for one.
//!
//! Every caller reads it, and only the writer changes it, since a caller that added what it had found
//! could put back a text that had just been erased. The writer changes it before it applies a frame,
//! so the cache is never behind [`StateMachine::last_frame`](super::apply::StateMachine::last_frame).

use foldhash::HashMap;
use parking_lot::RwLock;

use super::checked::{CheckedBatch, TextKey};

/// The cache starts again past this many, which is about 17 MB. Tests use less, so that it does.
const MAX_KNOWN: usize = if cfg!(test) { 20 } else { 900_000 };
/// A caller gives the writer a turn after this many texts.
const READ_STEP: usize = 1024;

/// No other lock is taken under this one.
#[derive(Default)]
pub(super) struct KnownTexts(RwLock<Cache>);

#[derive(Default)]
struct Cache {
    /// From the first half of each [`TextKey`] to the second.
    checks: HashMap<u64, u64>,
    is_complete: bool,
}

/// A text that is not in the cache.
pub(super) struct Miss {
    /// Its position in its batch's texts.
    pub(super) text: usize,
    /// Whether its id may have a text all the same, be it this or another.
    pub(super) may_have_text: bool,
}

impl KnownTexts {
    /// Declares that no text has been logged.
    pub(super) fn mark_complete(&self) {
        self.0.write().is_complete = true;
    }

    /// In the order of the batch's texts.
    pub(super) fn misses(&self, batch: &CheckedBatch) -> Vec<Miss> {
        let mut misses = Vec::new();
        for (step, texts) in batch.texts.chunks(READ_STEP).enumerate() {
            let cache = self.0.read();
            for (within, text) in texts.iter().enumerate() {
                let key = batch.text_key(text);
                let check = cache.checks.get(&key.id);
                if check != Some(&key.check) {
                    let may_have_text = check.is_some() || !cache.is_complete;
                    misses.push(Miss { text: step * READ_STEP + within, may_have_text });
                }
            }
        }
        misses
    }

    pub(super) fn extend(&self, keys: &[TextKey]) {
        if keys.is_empty() {
            return;
        }
        let mut cache = self.0.write();
        for key in keys {
            if cache.checks.len() >= MAX_KNOWN {
                cache.checks.clear();
                cache.is_complete = false;
            }
            // Ids of different kinds can share an entry, and then one text displaces the other.
            if cache.checks.insert(key.id, key.check).is_some_and(|old| old != key.check) {
                cache.is_complete = false;
            }
        }
    }

    pub(super) fn remove(&self, key: TextKey) {
        self.0.write().checks.remove(&key.id);
    }
}
