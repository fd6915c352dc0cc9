//! Sorting entries within a budget.

use std::mem;

use super::merge::{Entries, Entry, Merge};
use super::runs::Spill;
use crate::model::Result;

/// Entries packed end to end.
#[derive(Default)]
struct Packed {
    bytes: Vec<u8>,
    /// Where each starts, and the lengths of its key and its value.
    extents: Vec<(usize, u32, u32)>,
    given: usize,
}

fn parts(bytes: &[u8], (start, key, value): (usize, u32, u32)) -> (&[u8], &[u8]) {
    bytes[start..][..key as usize + value as usize].split_at(key as usize)
}

impl Packed {
    fn push(&mut self, (key, value): (&[u8], &[u8])) {
        self.extents.push((self.bytes.len(), key.len() as u32, value.len() as u32));
        self.bytes.extend_from_slice(key);
        self.bytes.extend_from_slice(value);
    }

    /// Sorts, and keeps only the first `wanted`.
    fn sort(&mut self, wanted: usize) {
        let order = |a: &_, b: &_| parts(&self.bytes, *a).cmp(&parts(&self.bytes, *b));
        if wanted < self.extents.len() {
            self.extents.select_nth_unstable_by(wanted, order);
            self.extents.truncate(wanted);
        }
        self.extents.sort_unstable_by(order);
    }
}

impl Entries for Packed {
    fn fill(&mut self, entry: &mut Entry) -> Result<bool> {
        let Some(&extent) = self.extents.get(self.given) else { return Ok(false) };
        let (key, value) = parts(&self.bytes, extent);
        entry.key.extend_from_slice(key);
        entry.value.extend_from_slice(value);
        self.given += 1;
        Ok(true)
    }
}

pub(crate) struct Sorter {
    held: Packed,
    /// Only this many of the first entries will be read.
    wanted: usize,
    /// No entry with a key past this one is wanted.
    bar: Option<Vec<u8>>,
    budget: usize,
    spill: Spill,
}

impl Sorter {
    pub(crate) fn new(wanted: usize, budget: usize, spill: Spill) -> Self {
        Self { held: Packed::default(), wanted, bar: None, budget, spill }
    }

    /// Whether an entry with this key could still be among those wanted.
    pub(crate) fn wants(&self, key: &[u8]) -> bool {
        self.bar.as_deref().is_none_or(|bar| key <= bar)
    }

    pub(crate) fn push(&mut self, entry: &Entry) -> Result<()> {
        let held = &mut self.held;
        held.push((&entry.key, &entry.value));
        if held.extents.len() >= self.wanted.saturating_mul(2).max(64) {
            held.sort(self.wanted);
            let all = mem::take(held);
            all.extents.iter().for_each(|&extent| held.push(parts(&all.bytes, extent)));
            self.bar = held.extents.last().map(|&last| parts(&held.bytes, last).0.to_vec());
        }
        if held.bytes.len() + size_of_val(&held.extents[..]) > self.budget {
            held.sort(self.wanted);
            self.spill.add(held)?;
            held.bytes.clear();
            held.extents.clear();
            held.given = 0;
        }
        Ok(())
    }

    /// The entries in order, and the bytes that were spilled.
    pub(crate) fn finish(mut self) -> Result<(Merge, u64)> {
        self.held.sort(self.wanted);
        Ok((self.spill.finish(vec![Box::new(self.held)])?, self.spill.bytes()))
    }
}
