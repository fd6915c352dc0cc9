//! A checkpoint's new rows for the partitions of the tiers.

use crate::cold::format::meta::Meta;
use crate::cold::format::sorted_rows::SortedRows;
use crate::model::{ByTier, Day, Tier};

pub(super) struct PartitionRows {
    pub(super) name: String,
    pub(super) rows: SortedRows,
}

pub(super) struct TierOutput<'a> {
    meta: &'a Meta,
    /// In the order of the partitions of `meta`.
    partitions: ByTier<Vec<PartitionRows>>,
}

impl<'a> TierOutput<'a> {
    pub(super) fn new(meta: &'a Meta) -> Self {
        let mut partitions = ByTier::<Vec<PartitionRows>>::default();
        for (tier, name) in meta.tier_partitions() {
            partitions[tier].push(PartitionRows { name, rows: SortedRows::default() });
        }
        Self { meta, partitions }
    }

    /// The partition that a day's rows go to, unless the day has expired in that tier.
    #[inline(always)]
    pub(super) fn partition_for(&mut self, tier: Tier, day: Day) -> Option<&mut PartitionRows> {
        if day < self.meta.first_written(tier) {
            return None;
        }
        let position = self.meta.partitions[tier].position(day);
        debug_assert!(self.meta.partitions[tier].list[position].holds(day));
        Some(&mut self.partitions[tier][position])
    }

    /// Adds rows whose keys all follow these.
    pub(super) fn append(&mut self, mut later: Self) {
        for tier in Tier::ALL {
            for (own, later) in
                self.partitions[tier].iter_mut().zip(later.partitions[tier].drain(..))
            {
                own.rows.append(later.rows);
            }
        }
    }

    pub(super) fn into_partitions(mut self) -> Vec<PartitionRows> {
        let mut all = Vec::new();
        for tier in Tier::ALL {
            all.append(&mut self.partitions[tier]);
        }
        all
    }
}
