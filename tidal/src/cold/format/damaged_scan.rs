//! Reading what is left of a damaged partition.
//!
//! A scan merges every table, so a row that it gives is the newest of its key. It fails where any
//! table has a bad block. A galloping search then finds the first key beyond from which a scan works.

use std::collections::BTreeSet;

use super::keys::Key;
use crate::model::{Error, Result};
use crate::storage::{KeyValues, StorageEngine};

/// A place among the keys, as a big-endian number. It is as exact as it need be: longer keys end in
/// a text.
type Place = [u8; 32];
const END: Place = [u8::MAX; 32];
const PLACE_BITS: usize = size_of::<Place>() * 8;

/// Some keys of one partition.
#[derive(Clone, Copy)]
pub(crate) struct DamagedScan<'a> {
    engine: &'a dyn StorageEngine,
    partition: &'a str,
    first: Place,
    end: Place,
}

impl<'a> DamagedScan<'a> {
    /// The keys that start with `prefix`.
    pub(crate) fn new(engine: &'a dyn StorageEngine, partition: &'a str, prefix: Key) -> Self {
        Self { engine, partition, first: place_of(&prefix), end: place_of(&prefix.end()) }
    }

    /// Hands the key and the value of each readable row to `visit`. Returns the first bytes that the
    /// keys of the other rows may have, which in the state partition are their tags.
    pub(crate) fn read(
        self,
        mut visit: impl FnMut(&[u8], &[u8]) -> Result<()>,
    ) -> Result<BTreeSet<u8>> {
        let mut lost_tags = BTreeSet::new();
        let mut start = self.first;
        while let Some(last_read) = self.read_until_damage(start, &mut visit)? {
            start = self.next_readable(last_read);
            lost_tags.extend(last_read[0]..=start[0]);
            if start >= self.end {
                break;
            }
        }
        Ok(lost_tags)
    }

    fn scan_from(self, start: Place) -> Result<KeyValues> {
        self.engine.scan(self.partition, lowest_key_at(&start), lowest_key_at(&self.end))
    }

    /// Returns how far it got, unless that was to the end.
    fn read_until_damage(
        self,
        start: Place,
        visit: &mut impl FnMut(&[u8], &[u8]) -> Result<()>,
    ) -> Result<Option<Place>> {
        let mut last_read = start;
        for row in self.scan_from(start)? {
            match row {
                Ok((key, value)) => {
                    last_read = place_of(&key);
                    visit(&key, &value)?;
                }
                Err(Error::Damaged { .. }) => return Ok(Some(last_read)),
                Err(error) => return Err(error),
            }
        }
        Ok(None)
    }

    /// The place soon after `last_read` from which a scan gets going: found by doubling, then by halving.
    fn next_readable(self, last_read: Place) -> Place {
        let is_readable = |start: Place| match self.scan_from(start) {
            Ok(mut rows) => !matches!(rows.next(), Some(Err(_))),
            Err(_) => false,
        };
        // Keys with one place may be many, so this also steps past all of those.
        let far_enough = (0..PLACE_BITS).find(|&bit| is_readable(add_power_of_two(last_read, bit)));
        let Some(top_bit) = far_enough else { return END };
        let mut unreadable = last_read;
        for bit in (0..top_bit).rev() {
            let further = add_power_of_two(unreadable, bit);
            if !is_readable(further) {
                unreadable = further;
            }
        }
        add_power_of_two(unreadable, 0)
    }
}

fn place_of(key: &[u8]) -> Place {
    std::array::from_fn(|byte| key.get(byte).copied().unwrap_or(0))
}

/// A key that ends in zeros, as entity 0's may, sorts before the same key with more of them.
fn lowest_key_at(place: &Place) -> &[u8] {
    let len = place.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
    &place[..len]
}

/// Saturates at the end.
fn add_power_of_two(mut place: Place, bit: usize) -> Place {
    let mut carry = 1_u16 << (bit % 8);
    for byte in place.iter_mut().rev().skip(bit / 8) {
        let sum = carry + u16::from(*byte);
        *byte = sum as u8;
        carry = sum >> 8;
    }
    if carry == 0 { place } else { END }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::storage::MemoryEngine;

    #[test]
    fn keys_that_end_in_zeros_are_read_under_their_own_prefix() {
        let keys: [&[u8]; 5] = [b"r\xff", b"s", b"s\0\0\0", b"s\0\x01", b"t\0"];
        let engine = MemoryEngine::default();
        engine
            .ingest("any", &mut |sink| keys.iter().try_for_each(|key| sink.put(key, b"")))
            .unwrap();
        let mut read = Vec::new();
        let scan = DamagedScan::new(&engine, "any", Key::tagged(b's'));
        let lost_tags = scan.read(|key, _| {
            read.push(key.to_vec());
            Ok(())
        });
        assert!(lost_tags.unwrap().is_empty());
        assert_eq!(read, keys[1..4]);
    }
}
