//! The fold: one pass that takes in all the fresh events.
//!
//! ```text
//! states ─┐                     ┌─▶ states, in place of the old
//!         ├─ series by series ──┼─▶ a new run of raw events    ┐
//! fresh ──┘                     ├─▶ a new run of hourly rollups ├ in each partition of their days
//!                               └─▶ a new run of daily rollups  ┘
//! ```
//!
//! It rewrites every state, so that a cold read finds a series in one place. One with no fresh
//! events is only copied. A fold waits until there are enough events to pay for that.

use super::commit::Replacement;
use super::rewrite::{Input, copy_series};
use crate::cold::columns::details::Wanted;
use crate::cold::format::meta::Meta;
use crate::cold::format::outputs::{Outputs, SplitRollups};
use crate::cold::format::runs::PartitionId;
use crate::cold::format::summaries::{DayTotals, Hours, Summary};
use crate::cold::read::runs;
use crate::cold::read::snapshot::Snapshot;
use crate::cold::tier::Merger;
use crate::model::{Day, EntityId, PackedEvent, Result, Tier};
use crate::series::{Layout, SeriesState, Totals};

/// A series' events are summed up this many at a time, since the scores of many are quicker together.
const MAX_GATHERED: usize = if cfg!(test) { 6 } else { 4096 };

impl Merger<'_> {
    pub(super) fn fold(&mut self) -> Result<()> {
        let cold = self.cold();
        let snapshot = cold.snapshot_of_store()?;
        let meta = snapshot.meta();
        if meta.runs(PartitionId::Fresh).is_empty() {
            return Ok(());
        }
        let written = cold.run_maker().write(meta, &partitions_to_write(meta), |outputs| {
            for (_, layout) in snapshot.layouts().iter() {
                fold_signal(&snapshot, layout, outputs)?;
            }
            Input::all_of(&snapshot, PartitionId::Fresh).visit_instants(
                |section, events, details| outputs.put_raw(section, events, details),
            )
        })?;

        let replaced =
            [PartitionId::Fresh, PartitionId::Series].map(|id| (id, meta.runs(id).to_vec()));
        let checkpoint = meta.checkpoint;
        drop(snapshot);
        let replacement = Replacement { written, replaced: replaced.into() };
        self.commit(&cold.maintenance(), replacement, |meta| meta.folded = checkpoint)
    }
}

fn partitions_to_write(meta: &Meta) -> Vec<PartitionId> {
    let mut ids = vec![PartitionId::Series];
    if meta.has_events_below_floor() {
        ids.push(PartitionId::Bases);
    }
    for tier in Tier::ALL {
        for partition in meta.partitions[tier].overlapping(meta.first_written(tier), Day::MAX) {
            if partition.touched > meta.folded {
                ids.push(partition.id(tier));
            }
        }
    }
    ids
}

fn fold_signal(snapshot: &Snapshot<'_>, layout: &Layout, outputs: &mut Outputs<'_>) -> Result<()> {
    let section = PartitionId::Fresh.section(layout);
    let mut fresh = snapshot.runs(PartitionId::Fresh, layout).merged(Wanted::Everything)?;
    // Only one of the passes writes the states, and the others leave this merge empty.
    let mut states = snapshot.runs(PartitionId::Series, layout).merged_on_demand(Wanted::Nothing);
    if outputs.writer(PartitionId::Series).is_some() {
        states.advance_to(EntityId::new(0))?;
    }
    let mut series = SeriesFold::new(snapshot.meta(), layout, outputs);

    let mut next_fresh = fresh.peek();
    while let Some(entity) = runs::least([next_fresh, states.peek()]) {
        snapshot.cold().check_merges_may_go_on()?;
        if next_fresh != Some(entity)
            && let Some(writer) = outputs.writer(PartitionId::Series)
        {
            copy_series(&mut states, layout, entity, &mut series.state, writer)?;
            continue;
        }
        series.state.clear();
        states.take_summary(layout, entity, &mut series.state)?;
        fresh.take_events(entity, Day::MAX, |events, details| {
            series.add(events);
            outputs.put_raw(section, events, details)
        })?;
        series.write(outputs, entity)?;
        next_fresh = fresh.peek();
    }
    Ok(())
}

/// What one series' fresh events add up to. Its memory is used again for each series.
struct SeriesFold<'a> {
    layout: &'a Layout,
    daily_floor: Day,
    /// The events that the summaries have yet to count.
    gathered: Vec<PackedEvent>,
    state: SeriesState,
    base: Totals,
    hourly: SplitRollups<Hours>,
    daily: SplitRollups<DayTotals>,
}

impl<'a> SeriesFold<'a> {
    fn new(meta: &Meta, layout: &'a Layout, outputs: &Outputs<'_>) -> Self {
        Self {
            layout,
            daily_floor: meta.daily_floor,
            gathered: Vec::new(),
            state: SeriesState::default(),
            base: Totals::default(),
            hourly: outputs.rollups(Tier::Hourly),
            daily: outputs.rollups(Tier::Daily),
        }
    }

    #[inline]
    fn add(&mut self, events: &[PackedEvent]) {
        self.gathered.extend_from_slice(events);
        if self.gathered.len() >= MAX_GATHERED {
            self.count_gathered();
        }
    }

    fn count_gathered(&mut self) {
        let Self { layout, gathered, state, .. } = self;
        let half_lives = &layout.half_lives;
        for of_day in gathered.chunk_by(|a, b| a.time.day() == b.time.day()) {
            let day = of_day[0].time.day();
            let totals = Totals::of(of_day, half_lives);
            state.totals.merge(&totals, half_lives);
            if day < self.daily_floor {
                self.base.merge(&totals, half_lives);
            } else if let Some(days) = self.daily.of_day(day) {
                days.add_totals(&totals, layout);
            }
            if let Some(hours) = self.hourly.of_day(day) {
                hours.add_events(of_day, layout);
            }
        }
        state.add_to_buckets(gathered, layout);
        gathered.clear();
    }

    fn write(&mut self, outputs: &mut Outputs<'_>, entity: EntityId) -> Result<()> {
        self.count_gathered();
        if let Some(writer) = outputs.writer(PartitionId::Series) {
            writer.put(self.layout, entity, &self.state)?;
        }
        if self.base.tally.count > 0 {
            if let Some(writer) = outputs.writer(PartitionId::Bases) {
                writer.put(self.layout, entity, &self.base)?;
            }
            self.base.clear();
        }
        self.hourly.write(outputs, self.layout, entity)?;
        self.daily.write(outputs, self.layout, entity)
    }
}
