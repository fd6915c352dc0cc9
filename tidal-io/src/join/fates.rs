//! What a join has made of each row of a frame, in two bits a row.

use arrow_buffer::BooleanBufferBuilder;
use tidal::Joined;

use crate::report::Message;

pub(super) struct FrameAnswers {
    /// The features of each row that has an entity, in order.
    pub(super) joined: Joined,
    pub(super) fates: Fates,
    pub(super) notes: Vec<Message>,
}

pub(super) struct Fates {
    /// For each row of the frame.
    pub(super) stays: BooleanBufferBuilder,
    /// For each row that stays.
    pub(super) has_entity: BooleanBufferBuilder,
}

impl Fates {
    pub(super) fn new() -> Self {
        Self { stays: BooleanBufferBuilder::new(0), has_entity: BooleanBufferBuilder::new(0) }
    }

    #[inline]
    pub(super) fn push_kept(&mut self, has_entity: bool) {
        self.stays.append(true);
        self.has_entity.append(has_entity);
    }

    pub(super) fn push_left_out(&mut self) {
        self.stays.append(false);
    }

    pub(super) fn len(&self) -> usize {
        self.stays.len()
    }

    /// How many rows have an entity.
    pub(super) fn with_entity(&self) -> u64 {
        self.has_entity.finish_cloned().count_set_bits() as u64
    }
}
