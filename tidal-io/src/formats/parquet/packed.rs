//! Parquet's two packings of small integers, walked without storing what they hold.
//!
//! In both, a few bytes can stand for billions of numbers. Data that is cut short just ends the walk,
//! since the decoder then fails at the same place.

/// A signed number from the form in which small ones of either sign have few bits.
pub(super) fn zigzag(bits: u64) -> i64 {
    (bits >> 1) as i64 ^ -((bits & 1) as i64)
}

fn take_varint(bytes: &mut &[u8]) -> Option<u64> {
    let mut number = 0_u64;
    let mut shift = 0_u32;
    loop {
        let &byte = bytes.split_off_first()?;
        number |= u64::from(byte & 0x7f).checked_shl(shift).unwrap_or(0);
        if byte & 0x80 == 0 {
            return Some(number);
        }
        shift = shift.saturating_add(7);
    }
}

/// Takes up to `len` bytes.
fn take_bytes<'a>(bytes: &mut &'a [u8], len: u64) -> &'a [u8] {
    let (taken, rest) = bytes.split_at(len.min(bytes.len() as u64) as usize);
    *bytes = rest;
    taken
}

/// One of a run of numbers of `width` bits each, up to 32, that are packed from the lowest bit up.
fn number_at(bytes: &[u8], index: u64, width: u32) -> u32 {
    let first_bit = index * u64::from(width);
    let from_there = bytes.get((first_bit / 8) as usize..).unwrap_or(&[]);
    let mut word = [0; 8];
    let len = from_there.len().min(word.len());
    word[..len].copy_from_slice(&from_there[..len]);
    ((u64::from_le_bytes(word) >> (first_bit % 8)) & ((1 << width) - 1)) as u32
}

/// Equal levels, one after another.
pub(super) struct Run {
    pub(super) level: u32,
    pub(super) len: u64,
}

/// Visits up to `count` levels of `width` bits, in the hybrid of run-length encoding and bit packing.
/// Each run starts with a number whose lowest bit says which of the two it is.
pub(super) fn walk_levels(mut bytes: &[u8], width: u32, count: u64, mut visit: impl FnMut(Run)) {
    debug_assert!((1..=16).contains(&width));
    let mut left = count;
    while left > 0
        && let Some(header) = take_varint(&mut bytes)
    {
        if header & 1 == 1 {
            let groups_of_eight = header >> 1;
            let packed = take_bytes(&mut bytes, groups_of_eight.saturating_mul(width.into()));
            let len = left.min(packed.len() as u64 * 8 / u64::from(width));
            for index in 0..len {
                visit(Run { level: number_at(packed, index, width), len: 1 });
            }
            left -= len;
        } else if header > 0 {
            let level = number_at(take_bytes(&mut bytes, width.div_ceil(8).into()), 0, width);
            let len = left.min(header >> 1);
            visit(Run { level, len });
            left -= len;
        }
    }
}

/// Lengths in the encoding `DELTA_BINARY_PACKED`:
///
/// ```text
/// values in a block, miniblocks in a block, count, first value
/// block:  least delta, each miniblock's width in bits, each miniblock's deltas above the least
/// ```
pub(super) struct DeltaLengths<'a> {
    pub(super) count: u64,
    first: i32,
    miniblocks_in_block: u64,
    values_in_miniblock: u64,
    blocks: &'a [u8],
}

pub(super) struct LengthSummary<'a> {
    pub(super) total: u64,
    pub(super) longest: u64,
    /// The bytes after the lengths.
    pub(super) rest: &'a [u8],
}

impl<'a> DeltaLengths<'a> {
    pub(super) fn open(mut bytes: &'a [u8]) -> Option<Self> {
        let values_in_block = take_varint(&mut bytes)?;
        let miniblocks_in_block = take_varint(&mut bytes)?;
        Some(Self {
            count: take_varint(&mut bytes)?,
            first: zigzag(take_varint(&mut bytes)?) as i32,
            miniblocks_in_block,
            values_in_miniblock: values_in_block.checked_div(miniblocks_in_block)?,
            blocks: bytes,
        })
    }

    /// It takes time in proportion to the count.
    pub(super) fn summarize(self) -> Option<LengthSummary<'a>> {
        let mut summary = LengthSummary { total: 0, longest: 0, rest: self.blocks };
        let mut length = self.first;
        if self.count > 0 {
            summary.add(length);
        }
        let mut left = self.count.saturating_sub(1);
        while left > 0 {
            let least_delta = zigzag(take_varint(&mut summary.rest)?) as i32;
            for &width in take_bytes(&mut summary.rest, self.miniblocks_in_block) {
                // The miniblocks that the last block does not need have no bytes, whatever their widths.
                if left == 0 {
                    break;
                }
                if width > 32 {
                    return None;
                }
                let packed_bytes = self.values_in_miniblock.saturating_mul(width.into()) / 8;
                let packed = take_bytes(&mut summary.rest, packed_bytes);
                let values = left.min(self.values_in_miniblock);
                for index in 0..values {
                    let delta = number_at(packed, index, width.into()) as i32;
                    length = length.wrapping_add(least_delta).wrapping_add(delta);
                    summary.add(length);
                }
                left -= values;
            }
        }
        Some(summary)
    }
}

impl LengthSummary<'_> {
    fn add(&mut self, length: i32) {
        let length = length.max(0) as u64;
        self.total = self.total.saturating_add(length);
        self.longest = self.longest.max(length);
    }
}
