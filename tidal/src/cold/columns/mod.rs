//! Packed columns, which are what the store's blocks are made of.
//!
//! Any item of a column can be read without the others, so one series is cheap to take out of a
//! block that holds hundreds. That is why these are not a crate's: those pack in fixed groups, or
//! code by entropy, and unpack a group at a time.
//!
//! A column that has been parsed holds only positions within its block, and is given the block's
//! bytes with each read. Parsing checks those positions, so no read of an item that exists can fail.

pub(super) mod ints;

pub(super) mod floats;

pub(super) mod texts;

pub(super) mod details;

pub(super) mod events;

/// No block holds more series or events than this. A column of equal items takes no bytes, so
/// nothing else would bound its length.
pub(super) const MAX_ITEMS: usize = 1024;
/// No block's details unpack to more than this: a block's usual limit, and the largest event's.
const MAX_UNPACKED_BYTES: usize = 4 << 20;

#[cfg(test)]
mod tests;
