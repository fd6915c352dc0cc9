//! A column of integers, by frame of reference and bit packing.
//!
//! ```text
//! │ least, signed │ width, a byte │ each item − least, in that many bits, lowest first │
//! ```
//!
//! The arithmetic wraps, so any 64 bits come back, whether they were meant as signed or not.

use crate::model::codec::{Decoded, Malformed, Put, Reader};

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Ints {
    least: i64,
    width: usize,
    mask: u64,
    /// Where the bits start in the block.
    start: usize,
}

impl Ints {
    pub(crate) fn encode(items: &[i64], out: &mut Vec<u8>) {
        let least = items.iter().copied().min().unwrap_or(0);
        let greatest = items.iter().copied().max().unwrap_or(0);
        let width = u64::BITS - greatest.abs_diff(least).leading_zeros();
        out.put_signed(least);
        out.push(width as u8);
        if width == 0 {
            return;
        }

        let mut pending = 0_u128;
        let mut pending_bits = 0;
        for item in items {
            pending |= u128::from(item.abs_diff(least)) << pending_bits;
            pending_bits += width;
            if pending_bits >= u64::BITS {
                out.put_u64(pending as u64);
                pending >>= u64::BITS;
                pending_bits -= u64::BITS;
            }
        }
        out.extend_from_slice(&pending.to_le_bytes()[..pending_bits.div_ceil(8) as usize]);
    }

    /// Takes a column of `len` items off `reader`, which reads to the end of `block`.
    pub(crate) fn parse(reader: &mut Reader<'_>, block: &[u8], len: usize) -> Decoded<Self> {
        let least = reader.signed()?;
        let width = usize::from(reader.u8()?);
        if width > 64 {
            return Err(Malformed);
        }
        let start = reader.position_in(block);
        reader.take((len * width).div_ceil(8))?;
        Ok(Self { least, width, mask: ((1_u128 << width) - 1) as u64, start })
    }

    #[inline(always)]
    pub(crate) fn get(&self, block: &[u8], index: usize) -> i64 {
        let bit = index * self.width;
        let rest = block.get(self.start + bit / 8..).unwrap_or_default();
        let word = match rest.first_chunk() {
            Some(bytes) => u128::from_le_bytes(*bytes),
            None => last_word(rest),
        };
        self.least.wrapping_add(((word >> (bit % 8)) as u64 & self.mask) as i64)
    }

    /// An item that is a position or a length, and must not be above `limit`.
    #[inline(always)]
    pub(crate) fn get_up_to(&self, block: &[u8], index: usize, limit: usize) -> Decoded<usize> {
        let item = self.get(block, index) as u64;
        if item <= limit as u64 { Ok(item as usize) } else { Err(Malformed) }
    }

    /// In a rising column of `len` items, the index of the first that is not below `wanted`. They
    /// are compared without sign.
    pub(crate) fn first_from(&self, block: &[u8], len: usize, wanted: u64) -> usize {
        let mut low = 0;
        let mut high = len;
        while low < high {
            let middle = low.midpoint(high);
            if (self.get(block, middle) as u64) < wanted {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        low
    }
}

/// The last few bytes of a block, padded with zeros.
#[cold]
fn last_word(bytes: &[u8]) -> u128 {
    let mut padded = [0; size_of::<u128>()];
    padded[..bytes.len()].copy_from_slice(bytes);
    u128::from_le_bytes(padded)
}
