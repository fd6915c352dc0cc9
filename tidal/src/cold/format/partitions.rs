//! Which partition of a tier holds which days.
//!
//! Space is given back a partition at a time, which argues for many. But each is a folder of files
//! that takes time to create and to open, which argues for few. So a tier has about eight across
//! its retention, and one that is kept for ever starts another only when the last has grown large.

use crate::model::codec::{Decoded, Put, Reader};
use crate::model::{Day, Keep, Tier};
use crate::storage::SCAN_ONLY;

const ACROSS_RETENTION: u32 = 8;
/// A partition takes no more days once it has this many events, and a sixteenth of the tier's.
const FULL_EVENTS: u64 = 16_000_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Partition {
    pub(crate) number: u64,
    pub(crate) first: Day,
    pub(crate) last: Day,
    pub(crate) events: u64,
}

impl Partition {
    pub(crate) fn name(&self, tier: Tier) -> String {
        let prefix = match tier {
            Tier::Raw => SCAN_ONLY,
            Tier::Hourly => "hourly-",
            Tier::Daily => "daily-",
        };
        format!("{prefix}{}", self.number)
    }
}

/// The partitions of one tier, in order. Their days do not overlap.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Partitions {
    pub(crate) list: Vec<Partition>,
    next_number: u64,
}

/// The most days that a partition should span.
pub(crate) fn width(keep: Keep) -> i64 {
    match keep {
        Keep::Days(days) => (days / ACROSS_RETENTION).max(1).into(),
        Keep::Forever => i64::MAX,
    }
}

impl Partitions {
    pub(crate) fn take_number(&mut self) -> u64 {
        self.next_number = self.next_number.saturating_add(1);
        self.next_number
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

    /// Finds a home for more events of one day.
    pub(crate) fn assign(&mut self, day: Day, events: u64, keep: Keep) {
        let full = FULL_EVENTS.max(self.events() / 16);
        let takes_it = |&at: &usize| {
            self.list.get(at).is_some_and(|partition| {
                let span = partition.last.max(day).0 - partition.first.min(day).0;
                (partition.first..=partition.last).contains(&day)
                    || (span < width(keep) && partition.events < full)
            })
        };
        let next = self.position(day);
        let holds_it = self.list.get(next).is_some_and(|partition| partition.first <= day);
        let before = next.checked_sub(1).filter(|_| !holds_it);
        let at = before.into_iter().chain([next]).find(takes_it).unwrap_or_else(|| {
            let number = self.take_number();
            self.list.insert(next, Partition { number, first: day, last: day, events: 0 });
            next
        });
        let partition = &mut self.list[at];
        (partition.first, partition.last) = (partition.first.min(day), partition.last.max(day));
        partition.events = partition.events.saturating_add(events);
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        out.put_varint(self.next_number);
        out.put_len(self.list.len());
        for partition in &self.list {
            out.put_varint(partition.number);
            partition.first.encode(out);
            partition.last.encode(out);
            out.put_varint(partition.events);
        }
    }

    pub(crate) fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let next_number = reader.varint()?;
        let list = reader.list(|reader| {
            let (number, first, last) =
                (reader.varint()?, Day::decode(reader)?, Day::decode(reader)?);
            Ok(Partition { number, first, last, events: reader.varint()? })
        })?;
        Ok(Self { list, next_number })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn spans(days: impl IntoIterator<Item = i64>, events: u64, keep: Keep) -> Vec<(i64, i64)> {
        let mut partitions = Partitions::default();
        days.into_iter().for_each(|day| partitions.assign(Day(day), events, keep));
        partitions.list.iter().map(|partition| (partition.first.0, partition.last.0)).collect()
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
