//! A column of integers, by frame of reference and bit packing.
//!
//! ```text
//! │ least, signed │ width, a byte │ each item − least, in that many bits, lowest first │
//! ```
//!
//! The arithmetic wraps, so any 64 bits come back, whether they were meant as signed or not.

use multiversion::multiversion;

use crate::model::codec::{Decoded, Malformed, Put, Reader};

const WORD_BYTES: usize = size_of::<u64>();
/// An item of up to this width lies within one word, wherever in a byte it starts.
const MAX_NARROW_WIDTH: usize = 57;
/// A search's first step from its guess. This many entities fill a line of the cache.
const FIRST_STEP: usize = 8;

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
        let (least, greatest) = least_and_greatest(items);
        let width = u64::BITS - greatest.abs_diff(least).leading_zeros();
        out.put_signed(least);
        out.push(width as u8);
        if width == 0 {
            return;
        }

        // Each item stores the word that it is in, so the loop has no branch to mispredict.
        let start = out.len();
        let len = (items.len() * width as usize).div_ceil(8);
        out.resize(start + len + 2 * WORD_BYTES, 0);
        let (words, _) = out[start..].as_chunks_mut::<WORD_BYTES>();
        let mut position = 0;
        let mut word = 0;
        let mut used_bits = 0;
        for item in items {
            let offset = item.wrapping_sub(least) as u64;
            word |= offset << used_bits;
            words[position] = word.to_le_bytes();
            let overflow = offset >> 1 >> (u64::BITS - 1 - used_bits);
            used_bits += width;
            let is_full = used_bits >= u64::BITS;
            word = std::hint::select_unpredictable(is_full, overflow, word);
            position += usize::from(is_full);
            used_bits %= u64::BITS;
        }
        words[position] = word.to_le_bytes();
        out.truncate(start + len);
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
        let first_byte = self.start + bit / 8;
        let bits = match block
            .get(first_byte..first_byte + WORD_BYTES)
            .map(<[u8; WORD_BYTES]>::try_from)
        {
            Some(Ok(word)) if self.width <= MAX_NARROW_WIDTH => {
                u64::from_le_bytes(word) >> (bit % 8)
            }
            _ => (double_word_at(block, first_byte) >> (bit % 8)) as u64,
        };
        self.least.wrapping_add((bits & self.mask) as i64)
    }

    /// An item that is a position or a length, and must not be above `limit`.
    #[inline(always)]
    pub(crate) fn get_up_to(&self, block: &[u8], index: usize, limit: usize) -> Decoded<usize> {
        let item = self.get(block, index) as u64;
        if item <= limit as u64 { Ok(item as usize) } else { Err(Malformed) }
    }

    /// In a rising column of `len` items, the index of the first that is not below `wanted`. They
    /// are compared without sign.
    ///
    /// Each step of a search of the whole column would wait for memory. Items tend to be spread
    /// evenly, so this guesses the place, and steps outwards until it has the answer between bounds.
    pub(crate) fn first_from(&self, block: &[u8], len: usize, wanted: u64) -> usize {
        let Some(last) = len.checked_sub(1) else { return 0 };
        let item = |index| self.get(block, index) as u64;
        let span = item(last).saturating_sub(item(0)) as f64 + 1.0;
        let share = wanted.saturating_sub(item(0)) as f64 / span;
        let guess = ((share * len as f64) as usize).min(last);

        let mut low = guess;
        let mut high = guess;
        let mut step = FIRST_STEP;
        while low > 0 && item(low - 1) >= wanted {
            high = low - 1;
            low = low.saturating_sub(step);
            step *= 2;
        }
        while high < len && item(high) < wanted {
            low = high + 1;
            high = len.min(high + step);
            step *= 2;
        }
        while low < high {
            let middle = low.midpoint(high);
            if item(middle) < wanted {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        low
    }
}

/// Zeros stand for whatever is past the end of the block.
#[inline(never)]
fn double_word_at(block: &[u8], first_byte: usize) -> u128 {
    let rest = block.get(first_byte..).unwrap_or_default();
    if let Some(bytes) = rest.first_chunk() {
        return u128::from_le_bytes(*bytes);
    }
    rest.iter().rev().fold(0, |word, &byte| word << 8 | u128::from(byte))
}

#[multiversion(targets("x86_64+avx512f+avx512vl", "x86_64+avx2"))]
fn least_and_greatest(items: &[i64]) -> (i64, i64) {
    let mut least = items.first().copied().unwrap_or(0);
    let mut greatest = least;
    for &item in items {
        least = least.min(item);
        greatest = greatest.max(item);
    }
    (least, greatest)
}
