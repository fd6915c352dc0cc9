//! Writing a run to each of several partitions, in one pass over their input.

use std::ops::RangeInclusive;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::meta::Meta;
use super::run_writer::RunWriter;
use super::runs::{PartitionId, Run, Section};
use super::store::StoreReader;
use super::summaries::Rollup;
use crate::model::{Day, EntityId, PackedEvent, Result, Tier};
use crate::series::Layout;
use crate::storage::{Sink, StorageEngine};

/// Each output holds a file open. Past this many, the input is read again for the others.
const OUTPUTS_PER_PASS: usize = if cfg!(test) { 5 } else { 16 };

/// Runs that are durable, and that nothing lists yet.
pub(crate) type WrittenRuns = Vec<(PartitionId, Run)>;

/// Where new runs go, and where their numbers come from.
#[derive(Clone, Copy)]
pub(crate) struct RunMaker<'a> {
    pub(crate) engine: &'a dyn StorageEngine,
    pub(crate) next_number: &'a AtomicU64,
}

impl RunMaker<'_> {
    /// Writes a run to each of `partitions`, as of the checkpoint of `meta`. `pass` may be called
    /// more than once, and each time fills the outputs that it is given.
    pub(crate) fn write(
        self,
        meta: &Meta,
        partitions: &[PartitionId],
        mut pass: impl FnMut(&mut Outputs<'_>) -> Result<()>,
    ) -> Result<WrittenRuns> {
        let mut written = WrittenRuns::new();
        for ids in partitions.chunks(OUTPUTS_PER_PASS) {
            with_sinks(self.engine, ids, Vec::new(), &mut |sinks| {
                let outputs = ids.iter().zip(sinks).map(|(&id, sink)| self.output(meta, id, sink));
                let mut outputs = Outputs(outputs.collect());
                pass(&mut outputs)?;
                for Output { id, writer, .. } in outputs.0 {
                    written.extend(writer.finish()?.map(|run| (id, run)));
                }
                Ok(())
            })?;
        }
        Ok(written)
    }

    /// The same for one partition.
    pub(crate) fn write_one(
        self,
        meta: &Meta,
        partition: PartitionId,
        mut fill: impl FnMut(&mut RunWriter<'_>) -> Result<()>,
    ) -> Result<WrittenRuns> {
        self.write(meta, &[partition], |outputs| fill(&mut outputs.0[0].writer))
    }

    fn output<'s>(self, meta: &Meta, id: PartitionId, sink: &'s mut dyn Sink) -> Output<'s>
    where
        Self: 's,
    {
        let mut days = Day::MIN..=Day::MAX;
        if let PartitionId::Tier(tier, number) = id
            && let Some(found) =
                meta.partitions[tier].list.iter().find(|each| each.number == number)
        {
            days = found.first.max(meta.first_written(tier))..=found.last;
        }
        let number = self.next_number.fetch_add(1, Relaxed);
        let run = Run { number, as_of: meta.checkpoint, ..Run::default() };
        Output { id, days, writer: RunWriter::new(StoreReader::live(self.engine), id, run, sink) }
    }
}

/// Starts an ingestion of each partition, one within another, and hands `fill` all their sinks.
fn with_sinks(
    engine: &dyn StorageEngine,
    partitions: &[PartitionId],
    mut started: Vec<&mut dyn Sink>,
    fill: &mut dyn FnMut(Vec<&mut dyn Sink>) -> Result<()>,
) -> Result<()> {
    let Some((next, others)) = partitions.split_first() else { return fill(started) };
    engine.ingest(&next.name(), &mut |sink| {
        let mut sinks: Vec<&mut dyn Sink> = Vec::new();
        for earlier in &mut started {
            sinks.push(&mut **earlier);
        }
        sinks.push(sink);
        with_sinks(engine, others, sinks, fill)
    })
}

struct Output<'a> {
    id: PartitionId,
    /// The days that it takes.
    days: RangeInclusive<Day>,
    writer: RunWriter<'a>,
}

impl Output<'_> {
    #[inline]
    fn is_of(&self, tier: Tier) -> bool {
        matches!(self.id, PartitionId::Tier(own, _) if own == tier)
    }
}

/// The runs that one pass writes.
pub(crate) struct Outputs<'a>(Vec<Output<'a>>);

impl<'a> Outputs<'a> {
    /// The writer of a partition, if this pass has it.
    #[inline]
    pub(crate) fn writer(&mut self, id: PartitionId) -> Option<&mut RunWriter<'a>> {
        self.0.iter_mut().find(|output| output.id == id).map(|output| &mut output.writer)
    }

    pub(crate) fn has_raw_output(&self) -> bool {
        self.0.iter().any(|output| output.is_of(Tier::Raw))
    }

    /// Files raw events under their days, where those are kept and this pass has them.
    #[inline]
    pub(crate) fn put_raw(
        &mut self,
        section: Section,
        events: &[PackedEvent],
        details: &[u8],
    ) -> Result<()> {
        for of_day in events.chunk_by(|a, b| a.time.day() == b.time.day()) {
            let day = of_day[0].time.day();
            let takes_it =
                |output: &&mut Output<'_>| output.is_of(Tier::Raw) && output.days.contains(&day);
            if let Some(output) = self.0.iter_mut().find(takes_it) {
                output.writer.put_events(section, of_day, details)?;
            }
        }
        Ok(())
    }

    /// Room to gather one series' rollups of a tier in.
    pub(crate) fn rollups<R: Rollup>(&self, tier: Tier) -> SplitRollups<R> {
        let mut parts = Vec::new();
        for (position, output) in self.0.iter().enumerate() {
            if output.is_of(tier) {
                parts.push(RollupPart {
                    position,
                    days: output.days.clone(),
                    rollup: R::default(),
                });
            }
        }
        SplitRollups { parts }
    }
}

/// One series' rollups of one tier, apart by the partition that they go to.
pub(crate) struct SplitRollups<R> {
    parts: Vec<RollupPart<R>>,
}

struct RollupPart<R> {
    /// Its place among the outputs.
    position: usize,
    days: RangeInclusive<Day>,
    rollup: R,
}

impl<R: Rollup> SplitRollups<R> {
    /// What a day's events are to be added to, if the day is kept and this pass has it.
    #[inline]
    pub(crate) fn of_day(&mut self, day: Day) -> Option<&mut R> {
        let part = self.parts.iter_mut().find(|part| part.days.contains(&day))?;
        Some(&mut part.rollup)
    }

    /// Writes what has gathered, and makes room for the next series.
    pub(crate) fn write(
        &mut self,
        outputs: &mut Outputs<'_>,
        layout: &Layout,
        entity: EntityId,
    ) -> Result<()> {
        for RollupPart { position, rollup, .. } in &mut self.parts {
            if !rollup.is_empty() {
                outputs.0[*position].writer.put(layout, entity, rollup)?;
                rollup.clear();
            }
        }
        Ok(())
    }
}
