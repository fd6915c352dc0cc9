//! Merging runs of one partition into one.
//!
//! That also leaves out what has been erased, and the sections of dropped signals and of replaced
//! revisions, since only those that the schema names are read.

use foldhash::HashSet;

use super::commit::Replacement;
use crate::cold::columns::details::Wanted;
use crate::cold::format::key_rows::KeySection;
use crate::cold::format::run_writer::RunWriter;
use crate::cold::format::runs::{PartitionId, Run, Section};
use crate::cold::format::summaries::{DayTotals, Exists, Hours, Summary};
use crate::cold::read::runs::MergedRuns;
use crate::cold::read::snapshot::Snapshot;
use crate::cold::tier::Merger;
use crate::model::{Day, EntityId, PackedEvent, Result, Tier, Timestamp};
use crate::series::{Layout, SeriesState, Totals};

/// Some runs of one partition, to be read from end to end.
#[derive(Clone, Copy)]
pub(super) struct Input<'a> {
    pub(super) snapshot: &'a Snapshot<'a>,
    pub(super) partition: PartitionId,
    pub(super) runs: &'a [Run],
}

impl<'a> Input<'a> {
    pub(super) fn all_of(snapshot: &'a Snapshot<'a>, partition: PartitionId) -> Self {
        Self { snapshot, partition, runs: snapshot.meta().runs(partition) }
    }

    fn merged(self, section: Section, wanted: Wanted<'a>) -> Result<MergedRuns<'a>> {
        self.snapshot.section_of(self.partition, self.runs, section).merged(wanted)
    }

    /// Hands `visit` the events of the series and then the instants, a slice at a time, in order.
    pub(super) fn visit_events(
        self,
        mut visit: impl FnMut(Section, &[PackedEvent], &[u8]) -> Result<()>,
    ) -> Result<()> {
        for (_, layout) in self.snapshot.layouts().iter() {
            self.visit_section(self.partition.section(layout), &mut visit)?;
        }
        self.visit_instants(visit)
    }

    pub(super) fn visit_instants(
        self,
        mut visit: impl FnMut(Section, &[PackedEvent], &[u8]) -> Result<()>,
    ) -> Result<()> {
        for (_, layout) in self.snapshot.layouts().iter() {
            self.visit_section(Section::instants(layout.signal), &mut visit)?;
        }
        Ok(())
    }

    fn visit_section(
        self,
        section: Section,
        visit: &mut impl FnMut(Section, &[PackedEvent], &[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut merged = self.merged(section, Wanted::Everything)?;
        while let Some(entity) = merged.peek() {
            self.snapshot.cold().check_merges_may_go_on()?;
            merged
                .take_events(entity, Day::MAX, |events, details| visit(section, events, details))?;
        }
        Ok(())
    }

    /// Hands `visit` each series' summary, in order.
    pub(super) fn visit_summaries<S: Summary>(
        self,
        mut visit: impl FnMut(&Layout, EntityId, &mut S) -> Result<()>,
    ) -> Result<()> {
        let mut summary = S::default();
        for (_, layout) in self.snapshot.layouts().iter() {
            let mut merged = self.merged(self.partition.section(layout), Wanted::Nothing)?;
            while let Some(entity) = merged.peek() {
                self.snapshot.cold().check_merges_may_go_on()?;
                summary.clear();
                merged.take_summary(layout, entity, &mut summary)?;
                visit(layout, entity, &mut summary)?;
            }
        }
        Ok(())
    }

    fn copy_to(self, out: &mut RunWriter<'_>) -> Result<()> {
        match self.partition {
            PartitionId::Fresh | PartitionId::Tier(Tier::Raw, _) => self
                .visit_events(|section, events, details| out.put_events(section, events, details)),
            PartitionId::Entities => self.copy_summaries::<Exists>(out),
            PartitionId::Series => self.copy_summaries::<SeriesState>(out),
            PartitionId::Bases => self.copy_summaries::<Totals>(out),
            PartitionId::Keys => self.copy_key_rows(Timestamp::MIN, out),
            PartitionId::Tier(Tier::Hourly, _) => self.copy_summaries::<Hours>(out),
            PartitionId::Tier(Tier::Daily, _) => self.copy_summaries::<DayTotals>(out),
        }
    }

    /// Copies the keys and their texts, but for those whose series had all expired by `time`. Given
    /// every run, it also leaves out the texts that only erased keys had.
    pub(super) fn copy_key_rows(self, time: Timestamp, out: &mut RunWriter<'_>) -> Result<()> {
        let has_every_run = self.runs.len() == self.snapshot.meta().runs(self.partition).len();
        for (_, layout) in self.snapshot.layouts().iter() {
            let mut parts_in_use = (has_every_run && layout.key_len > 1).then(HashSet::default);
            self.snapshot.visit_key_rows(self.runs, layout, |section, row| {
                self.snapshot.cold().check_merges_may_go_on()?;
                if row.has_expired(layout, time) {
                    return Ok(());
                }
                // A signal's keys come before its texts.
                match (section, &mut parts_in_use) {
                    (KeySection::Keys, Some(in_use)) => {
                        let key =
                            self.snapshot.store().decoded_in(self.partition, row.key(layout))?;
                        in_use.extend(key.parts().iter().copied().enumerate());
                    }
                    (KeySection::Texts { position }, Some(in_use))
                        if !in_use.contains(&(position, row.entity)) =>
                    {
                        return Ok(());
                    }
                    _ => {}
                }
                out.put_key_row(section.of(layout), row)
            })?;
        }
        Ok(())
    }

    fn copy_summaries<S: Summary>(self, out: &mut RunWriter<'_>) -> Result<()> {
        let mut summary = S::default();
        for (_, layout) in self.snapshot.layouts().iter() {
            let mut merged = self.merged(self.partition.section(layout), Wanted::Nothing)?;
            while let Some(entity) = merged.peek() {
                self.snapshot.cold().check_merges_may_go_on()?;
                copy_series(&mut merged, layout, entity, &mut summary, out)?;
            }
        }
        Ok(())
    }
}

/// Moves the next series, which is this entity's, to `out`. One that only one run has is not decoded.
#[inline]
pub(super) fn copy_series(
    merged: &mut MergedRuns<'_>,
    layout: &Layout,
    entity: EntityId,
    room: &mut impl Summary,
    out: &mut RunWriter<'_>,
) -> Result<()> {
    if let Some(encoded) = merged.only_summary(entity)? {
        out.put_encoded(layout, entity, encoded)?;
        merged.skip(entity)?;
        return Ok(());
    }
    room.clear();
    merged.take_summary(layout, entity, room)?;
    out.put(layout, entity, room)
}

impl Merger<'_> {
    /// Merges a partition's runs, from the one at `first` on, into one.
    pub(super) fn merge(&mut self, partition: PartitionId, first: usize) -> Result<()> {
        let cold = self.cold();
        let snapshot = cold.snapshot_of_store()?;
        let meta = snapshot.meta();
        let runs = meta.runs(partition).get(first..).unwrap_or_default();
        if runs.is_empty() {
            return Ok(());
        }
        let input = Input { snapshot: &snapshot, partition, runs };
        let written = cold.run_maker().write_one(meta, partition, |out| input.copy_to(out))?;
        let replaced = vec![(partition, runs.to_vec())];
        drop(snapshot);
        self.commit(&cold.maintenance(), Replacement { written, replaced }, |_| ())
    }
}
