//! An external merge sort of small records of one size.
//!
//! Records gather in memory up to a budget. Beyond it each buffer is sorted and appended to one
//! temporary file as a run, and the runs are merged as they are read back.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::vec;

use crate::report::{Error, Result};

/// For the records that wait in memory, and later for the buffers of all the runs together.
const BUDGET_BYTES: usize = 16 << 20;
const WORD_BYTES: usize = size_of::<u64>();

/// Sorts records of `N` words, by their first word, then their second, and so on.
pub(super) struct Sorter<const N: usize> {
    waiting: Vec<[u64; N]>,
    /// How many records may wait.
    capacity: usize,
    spill: Option<Spill>,
}

struct Spill {
    file: File,
    /// Where each run is in the file, in bytes.
    runs: Vec<Range<u64>>,
}

/// The records of a [`Sorter`], in order.
pub(super) enum Sorted<const N: usize> {
    InMemory(vec::IntoIter<[u64; N]>),
    Spilled(Merge<N>),
}

pub(super) struct Merge<const N: usize> {
    file: File,
    runs: Vec<Run<N>>,
    /// The least record of each run that has any left, with the run's position.
    heads: BinaryHeap<Reverse<([u64; N], usize)>>,
    records_per_read: usize,
}

struct Run<const N: usize> {
    buffered: vec::IntoIter<[u64; N]>,
    unread: Range<u64>,
}

impl<const N: usize> Sorter<N> {
    pub(super) fn new() -> Self {
        Self::holding(BUDGET_BYTES / (N * WORD_BYTES))
    }

    fn holding(capacity: usize) -> Self {
        Self { waiting: Vec::new(), capacity, spill: None }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.waiting.is_empty() && self.spill.is_none()
    }

    #[inline]
    pub(super) fn push(&mut self, record: [u64; N]) -> Result<()> {
        if self.waiting.len() == self.capacity {
            self.spill_waiting().map_err(spill_failed)?;
        }
        self.waiting.push(record);
        Ok(())
    }

    pub(super) fn finish(mut self) -> Result<Sorted<N>> {
        if self.spill.is_some() {
            self.spill_waiting().map_err(spill_failed)?;
        }
        let Some(spill) = self.spill else {
            sort(&mut self.waiting);
            return Ok(Sorted::InMemory(self.waiting.into_iter()));
        };
        drop(self.waiting);
        Ok(Sorted::Spilled(Merge::start(spill, self.capacity).map_err(spill_failed)?))
    }

    fn spill_waiting(&mut self) -> io::Result<()> {
        let spill = match &mut self.spill {
            Some(spill) => spill,
            None => self.spill.insert(Spill { file: tempfile::tempfile()?, runs: Vec::new() }),
        };
        sort(&mut self.waiting);
        let mut writer = BufWriter::with_capacity(64 << 10, &spill.file);
        for word in self.waiting.as_flattened() {
            writer.write_all(&word.to_le_bytes())?;
        }
        writer.flush()?;
        let start = spill.runs.last().map_or(0, |run| run.end);
        spill.runs.push(start..start + (self.waiting.len() * N * WORD_BYTES) as u64);
        self.waiting.clear();
        Ok(())
    }
}

/// The first words are hashes or positions, which nearly always settle the order.
fn sort<const N: usize>(records: &mut [[u64; N]]) {
    records.sort_unstable_by_key(|record| record[0]);
    for alike in records.chunk_by_mut(|one, other| one[0] == other[0]) {
        alike.sort_unstable();
    }
}

impl<const N: usize> Sorted<N> {
    #[inline]
    pub(super) fn next(&mut self) -> Result<Option<[u64; N]>> {
        match self {
            Self::InMemory(records) => Ok(records.next()),
            Self::Spilled(merge) => merge.next().map_err(spill_failed),
        }
    }
}

impl<const N: usize> Merge<N> {
    fn start(spill: Spill, capacity: usize) -> io::Result<Self> {
        let mut merge = Self {
            file: spill.file,
            runs: Vec::new(),
            heads: BinaryHeap::new(),
            records_per_read: (capacity / spill.runs.len()).clamp(1, 4096),
        };
        for (position, unread) in spill.runs.into_iter().enumerate() {
            merge.runs.push(Run { buffered: Vec::new().into_iter(), unread });
            merge.advance(position)?;
        }
        Ok(merge)
    }

    fn next(&mut self) -> io::Result<Option<[u64; N]>> {
        let Some(Reverse((record, position))) = self.heads.pop() else { return Ok(None) };
        self.advance(position)?;
        Ok(Some(record))
    }

    /// Makes a run's next record its head.
    fn advance(&mut self, position: usize) -> io::Result<()> {
        let run = &mut self.runs[position];
        if run.buffered.len() == 0 && !run.unread.is_empty() {
            let most = (self.records_per_read * N * WORD_BYTES) as u64;
            let mut bytes = vec![0; most.min(run.unread.end - run.unread.start) as usize];
            self.file.seek(SeekFrom::Start(run.unread.start))?;
            self.file.read_exact(&mut bytes)?;
            run.unread.start += bytes.len() as u64;

            let (words, _) = bytes.as_chunks::<WORD_BYTES>();
            let (records, _) = words.as_chunks::<N>();
            let records = records.iter().map(|record| record.map(u64::from_le_bytes));
            run.buffered = Vec::from_iter(records).into_iter();
        }
        if let Some(record) = run.buffered.next() {
            self.heads.push(Reverse((record, position)));
        }
        Ok(())
    }
}

fn spill_failed(error: io::Error) -> Error {
    let folder = std::env::temp_dir();
    Error::from(error).context(format_args!(
        "comparing rows needs a temporary file in {}, or wherever TMPDIR says",
        folder.display()
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn records_come_back_in_order_from_any_number_of_runs_with_few_in_memory() {
        let record = |number: u64| [number * 7919 % 101, number * 31 % 7, number];
        for count in [0, 1, 49, 50, 51, 100, 5003] {
            let mut sorter = Sorter::holding(50);
            for number in 0..count {
                sorter.push(record(number)).unwrap();
                assert!(sorter.waiting.len() <= 50);
            }
            let mut sorted = sorter.finish().unwrap();
            assert_eq!(matches!(sorted, Sorted::Spilled(_)), count > 50);
            let mut expected = Vec::from_iter((0..count).map(record));
            expected.sort_unstable();
            assert_eq!(Vec::from_iter(std::iter::from_fn(|| sorted.next().unwrap())), expected);
        }
    }
}
