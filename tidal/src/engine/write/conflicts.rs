//! Noticing that a frame has changed a text or a record since a batch looked it up.
//!
//! This is the table of versions of optimistic concurrency control. Ids are hashed to *stripes*,
//! and each stripe has the number of the last frame to change the text or the record of any of its
//! ids. Ids that share a stripe only cost a needless lookup, and no change is ever missed. The table
//! has a fixed size, and does not depend on whether a change is in a memtable or in the store.

use crate::model::EntityId;

/// Two batches with 100 new texts each then meet in a stripe about one time in seven, for one lookup.
const STRIPE_BITS: u32 = 16;

/// A frame's place among those applied since the database was opened, counted from 1.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct FrameNumber(pub(super) u64);

pub(super) struct Conflicts {
    /// Plain numbers, so that their pages take no memory until they are written.
    stripes: Vec<u64>,
    last_erasure: FrameNumber,
    /// The frame being built.
    current: FrameNumber,
}

impl Conflicts {
    pub(super) fn new() -> Self {
        Self {
            stripes: vec![0; 1 << STRIPE_BITS],
            last_erasure: FrameNumber(0),
            current: FrameNumber(1),
        }
    }

    pub(super) fn start_frame(&mut self, last_applied: FrameNumber) {
        self.current = FrameNumber(last_applied.0 + 1);
    }

    /// Notes that the frame being built changes this id's text or its record.
    pub(super) fn note_change(&mut self, id: EntityId) {
        self.stripes[stripe_of(id)] = self.current.0;
    }

    pub(super) fn note_erasure(&mut self, id: EntityId) {
        self.note_change(id);
        self.last_erasure = self.current;
    }

    /// Whether a frame that has been applied may have changed this id's text or its record. The
    /// frame being built may hide an earlier one, so its changes count too.
    pub(super) fn may_have_changed(&self, id: EntityId, since: FrameNumber) -> bool {
        self.stripes[stripe_of(id)] > since.0
    }

    pub(super) fn has_erasure(&self, since: FrameNumber) -> bool {
        self.last_erasure > since
    }
}

/// Fibonacci hashing, since ids that are numbers are far from uniform.
fn stripe_of(id: EntityId) -> usize {
    (id.get().wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - STRIPE_BITS)) as usize
}
