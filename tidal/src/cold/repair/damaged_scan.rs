//! Reading what is left of a damaged state partition.
//!
//! A scan merges every table, so a row that it gives is the newest of its key. It fails where any
//! table has a bad block, and is taken up again beyond.

use std::collections::BTreeSet;

use crate::cold::format::keys::STATE;
use crate::model::{Error, Result};
use crate::storage::StorageEngine;

/// A place among the keys, as exact as it need be: longer keys end in a text.
type Place = [u8; 32];
const END: Place = [u8::MAX; 32];

/// Hands each readable row to `visit`. Returns the first bytes that keys of the others may have.
pub(crate) fn read(
    engine: &dyn StorageEngine,
    mut visit: impl FnMut(&[u8], &[u8]) -> Result<()>,
) -> Result<BTreeSet<u8>> {
    let (mut lost, mut from) = (BTreeSet::new(), Place::default());
    loop {
        let mut last = from;
        let mut rows = engine.scan(STATE, &from, &END)?;
        loop {
            match rows.next() {
                None => return Ok(lost),
                Some(Ok((key, value))) => {
                    last = std::array::from_fn(|at| key.get(at).copied().unwrap_or(0));
                    visit(&key, &value)?;
                }
                Some(Err(Error::Damaged { .. })) => break,
                Some(Err(error)) => return Err(error),
            }
        }
        from = next_readable(engine, last);
        lost.extend(last[0]..=from[0]);
        if from == END {
            return Ok(lost);
        }
    }
}

/// The place soon after `last` from which a scan gets going: found by doubling, then by halving.
fn next_readable(engine: &dyn StorageEngine, last: Place) -> Place {
    const BITS: usize = size_of::<Place>() * 8;
    let works = |from: &Place| {
        engine
            .scan(STATE, from, &END)
            .is_ok_and(|mut rows| rows.next().is_none_or(|row| row.is_ok()))
    };
    // Keys with one place may be many, so this also steps past all of those.
    let Some(top) = (0..BITS).find(|&bit| works(&plus(last, bit))) else { return END };
    let mut failing = last;
    for bit in (0..top).rev() {
        if !works(&plus(failing, bit)) {
            failing = plus(failing, bit);
        }
    }
    plus(failing, 0)
}

/// Adds a power of two, and stops at the end.
fn plus(mut place: Place, bit: usize) -> Place {
    let mut carry = 1_u16 << (bit % 8);
    for byte in place.iter_mut().rev().skip(bit / 8) {
        carry += u16::from(*byte);
        (*byte, carry) = (carry as u8, carry >> 8);
    }
    if carry == 0 { place } else { END }
}
