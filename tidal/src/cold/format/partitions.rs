//! Which partition of a tier holds which days.
//!
//! Space is given back a partition at a time, which argues for many. But each is a folder of files
//! that takes time to create and to open, which argues for few. So a tier has about eight across
//! its retention, and one that is kept for ever starts another only when the last has grown large.

use std::collections::BTreeSet;

use super::runs::{PartitionId, Run};
use crate::model::codec::{Decoded, Malformed, Put, Reader};
use crate::model::{Day, Keep, Tier};
use crate::wal::Segment;

const ACROSS_RETENTION: u32 = 8;
/// A partition takes no more days once it has this many events, and a sixteenth of the tier's.
const FULL_EVENTS: u64 = 16_000_000;

/// A checkpoint gives each day of its events a partition, and a fold later writes them there.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Partition {
    pub(crate) number: u64,
    pub(crate) first: Day,
    pub(crate) last: Day,
    /// Those that are still fresh count too.
    pub(crate) events: u64,
    /// The last checkpoint that had any event of its days.
    pub(crate) touched: Segment,
    /// Oldest first.
    pub(crate) runs: Vec<Run>,
}

impl Partition {
    pub(crate) fn holds(&self, day: Day) -> bool {
        self.first <= day && day <= self.last
    }

    pub(crate) fn id(&self, tier: Tier) -> PartitionId {
        PartitionId::Tier(tier, self.number)
    }
}

/// The partitions of one tier, in order. Their days do not overlap.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Partitions {
    pub(crate) list: Vec<Partition>,
    /// The highest number that a partition of the tier has had.
    pub(crate) last_number: u64,
}

/// The most days that a partition should span.
pub(crate) fn max_days(keep: Keep) -> i64 {
    match keep {
        Keep::Days(days) => (days / ACROSS_RETENTION).max(1).into(),
        Keep::Forever => i64::MAX,
    }
}

impl Partitions {
    pub(crate) fn take_number(&mut self) -> u64 {
        self.last_number = self.last_number.saturating_add(1);
        self.last_number
    }

    pub(crate) fn events(&self) -> u64 {
        self.list.iter().fold(0, |events, partition| events.saturating_add(partition.events))
    }

    /// Where the partition that holds `day` is in the list, or would be.
    #[inline]
    pub(crate) fn position(&self, day: Day) -> usize {
        self.list.partition_point(|partition| partition.last < day)
    }

    pub(crate) fn overlapping(&self, first: Day, last: Day) -> impl Iterator<Item = &Partition> {
        self.list[self.position(first)..]
            .iter()
            .take_while(move |partition| partition.first <= last)
    }

    /// Finds a home for more events of one day: the partition that holds the day, or else a
    /// neighbour that can stretch to it, or else a new one.
    pub(crate) fn assign(&mut self, day: Day, events: u64, keep: Keep, checkpoint: Segment) {
        let full = FULL_EVENTS.max(self.events() / 16);
        let can_stretch = |partition: &Partition| {
            let span = partition.last.max(day).0 - partition.first.min(day).0;
            span < max_days(keep) && partition.events < full
        };
        let next = self.position(day);
        let position = if self.list.get(next).is_some_and(|partition| partition.holds(day)) {
            next
        } else if next > 0 && can_stretch(&self.list[next - 1]) {
            next - 1
        } else if self.list.get(next).is_some_and(can_stretch) {
            next
        } else {
            let number = self.take_number();
            let runs = Vec::new();
            let new =
                Partition { number, first: day, last: day, events: 0, touched: checkpoint, runs };
            self.list.insert(next, new);
            next
        };
        let partition = &mut self.list[position];
        partition.first = partition.first.min(day);
        partition.last = partition.last.max(day);
        partition.events = partition.events.saturating_add(events);
        partition.touched = checkpoint;
        debug_assert!(self.are_valid());
    }

    /// Takes deleted events of one day out of the count of the partition that holds it.
    pub(crate) fn uncount(&mut self, day: Day, events: u64) {
        let position = self.position(day);
        if let Some(partition) = self.list.get_mut(position).filter(|each| each.holds(day)) {
            partition.events = partition.events.saturating_sub(events);
        }
    }

    /// Whether their days are in order, and each has a number of its own that has been given out.
    pub(crate) fn are_valid(&self) -> bool {
        let numbers = BTreeSet::from_iter(self.list.iter().map(|partition| partition.number));
        numbers.len() == self.list.len()
            && numbers.last().is_none_or(|&highest| highest <= self.last_number)
            && self.list.iter().all(|partition| partition.first <= partition.last)
            && self.list.is_sorted_by(|earlier, later| earlier.last < later.first)
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        out.put_varint(self.last_number);
        out.put_len(self.list.len());
        for partition in &self.list {
            out.put_varint(partition.number);
            partition.first.encode(out);
            partition.last.encode(out);
            out.put_varint(partition.events);
            out.put_varint(partition.touched.0);
            Run::encode_list(&partition.runs, out);
        }
    }

    pub(crate) fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let last_number = reader.varint()?;
        let list = reader.list(|reader| {
            Ok(Partition {
                number: reader.varint()?,
                first: Day::decode(reader)?,
                last: Day::decode(reader)?,
                events: reader.varint()?,
                touched: Segment(reader.varint()?),
                runs: Run::decode_list(reader)?,
            })
        })?;
        let partitions = Self { list, last_number };
        if partitions.are_valid() { Ok(partitions) } else { Err(Malformed) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn spans(days: impl IntoIterator<Item = i64>, events: u64, keep: Keep) -> Vec<(i64, i64)> {
        let mut partitions = Partitions::default();
        for day in days {
            partitions.assign(Day(day), events, keep, Segment(1));
        }
        partitions.list.iter().map(|partition| (partition.first.0, partition.last.0)).collect()
    }

    #[test]
    fn a_number_that_is_shared_or_not_given_out_is_refused() {
        let mut partitions = Partitions::default();
        for day in 0..2 {
            partitions.assign(Day(day), 1, Keep::Days(7), Segment(1));
        }
        let is_read_with = |number| {
            let mut changed = partitions.clone();
            changed.list[1].number = number;
            let mut bytes = Vec::new();
            changed.encode(&mut bytes);
            Reader::whole(&bytes, Partitions::decode).is_ok()
        };
        assert_eq!([1, 2, 3].map(is_read_with), [false, true, false]);
    }

    #[test]
    fn a_week_has_a_partition_a_day() {
        assert_eq!(spans([2, 0, 1, 1], 1, Keep::Days(7)), [(0, 0), (1, 1), (2, 2)]);
    }

    #[test]
    fn days_share_partitions_in_any_order() {
        assert_eq!(spans([5, 4, 3, 2, 0, 4, 6], 1, Keep::Days(30)), [(0, 2), (3, 5), (6, 6)]);
        assert_eq!(spans((0..9000).rev(), 10, Keep::Forever), [(0, 8999)]);
    }

    #[test]
    fn ten_busy_years_stay_under_a_hundred_and_twenty_partitions() {
        let count = spans(0..3650, 500_000_000, Keep::Forever).len();
        assert!((16..120).contains(&count), "{count}");
    }
}
