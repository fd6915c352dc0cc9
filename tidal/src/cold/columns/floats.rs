//! A column of floats. Most that people write are short decimals, such as prices, and are stored as
//! whole numbers of their last digit. Any other column is stored as its bits.
//!
//! ```text
//! │ decimal places, or 255 for bits │ a column of integers │
//! ```

use super::ints::Ints;
use crate::model::codec::{Decoded, Malformed, Reader};

/// Ten to the power of each number of decimal places that is tried.
const SCALES: [f64; 7] = [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6];
const BITS: u8 = u8::MAX;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Floats {
    /// `None` if the integers are bits.
    scale: Option<f64>,
    ints: Ints,
}

impl Floats {
    /// Writes floats that are given as their bits, and may leave anything in `items`.
    pub(crate) fn encode(items: &mut [i64], out: &mut Vec<u8>) {
        let are_equal = items.iter().all(|&bits| bits == items[0]);
        let fits = |scale: &f64| items.iter().all(|&bits| is_exact(bits, *scale));
        let places = if are_equal { None } else { SCALES.iter().position(fits) };
        match places {
            Some(places) => {
                out.push(places as u8);
                for item in items.iter_mut() {
                    *item = scaled(*item, SCALES[places]);
                }
            }
            None => out.push(BITS),
        }
        Ints::encode(items, out);
    }

    pub(crate) fn parse(reader: &mut Reader<'_>, block: &[u8], len: usize) -> Decoded<Self> {
        let scale = match reader.u8()? {
            BITS => None,
            places => Some(*SCALES.get(usize::from(places)).ok_or(Malformed)?),
        };
        Ok(Self { scale, ints: Ints::parse(reader, block, len)? })
    }

    #[inline(always)]
    pub(crate) fn get(&self, block: &[u8], index: usize) -> f64 {
        let item = self.ints.get(block, index);
        match self.scale {
            Some(scale) => item as f64 / scale,
            None => f64::from_bits(item as u64),
        }
    }
}

/// The nearest whole number to a float times `scale`.
#[inline]
fn scaled(bits: i64, scale: f64) -> i64 {
    let product = f64::from_bits(bits as u64) * scale;
    (product + 0.5_f64.copysign(product)) as i64
}

/// Whether a read gives back the very same bits.
#[inline]
fn is_exact(bits: i64, scale: f64) -> bool {
    (scaled(bits, scale) as f64 / scale).to_bits() == bits as u64
}
