//! Making sure that each entity's text is logged once, and that no two entities share an id.
//!
//! A text's id is 64 bits of its hash, so two texts can collide, and so can a text and a number. The
//! first to be written keeps the id. Texts are told apart here by a digest of 128 bits.
//!
//! A batch's [`Lookups`] say whose each id was before this frame. This module adds what the frame's
//! earlier batches have taken, and reads nothing.

use foldhash::HashMap;

use super::checked::{CheckedBatch, CheckedText, EntityKey, Lookups, Origin, Owner, TextKey};
use super::conflicts::Conflicts;
use super::known_texts::KnownTexts;
use crate::model::{Error, Result};
use crate::wal::entry;

/// One huge batch must not keep its buffers for good.
const MAX_IDLE_TEXTS: usize = 1 << 12;

#[derive(Default)]
pub(super) struct Names {
    /// The digests of the texts in the frame being built, which no lookup can find yet.
    in_frame: HashMap<EntityKey, u128>,
    /// The texts for the cache: those in the frame, and those that lookups have found.
    learned: Vec<TextKey>,
}

impl Names {
    /// Gives each free id to the first text that claims it, and refuses the batch if a text has
    /// another entity's id.
    pub(super) fn claim(&self, batch: &CheckedBatch, lookups: &mut Lookups) -> Result<()> {
        for claim in &lookups.claims {
            let text = &batch.texts[claim.text];
            let owner = &mut lookups.ids[claim.id].owner;
            if *owner == Owner::Nobody {
                *owner = match self.in_frame.get(&batch.entity_key(text.kind, text.id())) {
                    Some(&digest) => Owner::LoggedText { digest },
                    None => Owner::NewText { digest: text.digest },
                };
            }
            let is_its_own = match *owner {
                Owner::LoggedText { digest } | Owner::NewText { digest } => digest == text.digest,
                Owner::Nobody | Owner::Number => false,
            };
            if !is_its_own && !batch.merges_collisions {
                return Err(collision(batch, text));
            }
        }
        Ok(())
    }

    /// Adds the batch's new texts to the frame. One that only duplicates have is left out, since
    /// the entity of their originals may have been erased.
    pub(super) fn log(
        &mut self,
        batch: &CheckedBatch,
        lookups: &mut Lookups,
        is_new_event: impl Fn(usize) -> bool,
        frame: &mut Vec<u8>,
        conflicts: &mut Conflicts,
    ) {
        for claim in &lookups.claims {
            let text = &batch.texts[claim.text];
            let digest = text.digest;
            let owner = &mut lookups.ids[claim.id].owner;
            let counts = || match text.origin {
                Origin::Event(event) => is_new_event(event),
                Origin::Record(_) => true,
            };
            if *owner == (Owner::NewText { digest }) && counts() {
                let kind = &batch.kinds[text.kind].name;
                entry::put_name(frame, kind, text.id(), batch.spelling(text));
                self.in_frame.insert(batch.entity_key(text.kind, text.id()), digest);
                conflicts.note_change(text.id());
                *owner = Owner::LoggedText { digest };
            }
        }
        for claimed in &lookups.ids {
            let text = &batch.texts[claimed.text];
            if claimed.owner == (Owner::LoggedText { digest: text.digest }) {
                self.learned.push(batch.text_key(text));
            }
        }
    }

    /// This comes before the frame is appended. If that fails writes stop, and the cache is unused.
    pub(super) fn end_frame(&mut self, known: &KnownTexts) {
        known.extend(&self.learned);
        self.learned.clear();
        self.learned.shrink_to(MAX_IDLE_TEXTS);
        self.in_frame.clear();
        self.in_frame.shrink_to(MAX_IDLE_TEXTS);
    }
}

fn collision(batch: &CheckedBatch, text: &CheckedText) -> Error {
    let spelling = batch.spelling(text);
    let id = text.id();
    let error = Error::invalid(format!(
        "the text {spelling:?} hashes to {id}, which is already another entity's id"
    ));
    match text.origin {
        Origin::Event(index) => error.in_event(index),
        Origin::Record(index) => error.in_record(index),
    }
}
