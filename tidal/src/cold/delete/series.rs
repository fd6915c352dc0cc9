//! Writing one series again, without some of its raw events.
//!
//! ```text
//!           daily floor      hourly cutoff       raw cutoff
//! ──────────────┬──────────────────┬─────────────────┬──────────────────────▶
//!  base, which  │ daily rollups    │ and hourly ones │ every tier is made
//!  stays        │ are copied       │ are copied      │ from the events left
//! ```
//!
//! Its fresh events are hidden with the rest of it, so they are folded in here.

use super::selected::{Multiset, Selected, digest};
use crate::cold::columns::details::Wanted;
use crate::cold::format::meta::Meta;
use crate::cold::format::outputs::Outputs;
use crate::cold::format::runs::PartitionId;
use crate::cold::format::summaries::{DayTotals, Hours, Rollup, Summary};
use crate::cold::read::runs::MergedRuns;
use crate::cold::read::snapshot::Snapshot;
use crate::model::{Day, EntityId, Grain, Minute, PackedEvent, Result, Tally, Tier, Timestamp};
use crate::series::{Layout, SeriesState, Totals};

/// Events are summed up this many at a time, since the scores of many are quicker together.
const MAX_GATHERED: usize = if cfg!(test) { 6 } else { 4096 };

/// What has come of one series.
pub(super) struct Rewritten {
    pub(super) entity: EntityId,
    /// Empty if it has no events left, or had expired and been swept.
    pub(super) state: SeriesState,
    /// Whether the list of series has it.
    pub(super) was_listed: bool,
    /// Whether any tier still has an event of it.
    pub(super) has_history: bool,
    /// A read as of a time before this may need buckets that no tier has kept. See [`OldPart::blur`].
    pub(super) blurred_until: Option<Timestamp>,
}

/// Rewrites series of one signal, in order of entity.
pub(super) struct SeriesRewriter<'a> {
    layout: &'a Layout,
    meta: &'a Meta,
    states: MergedRuns<'a>,
    bases: MergedRuns<'a>,
    hourly: MergedRuns<'a>,
    daily: MergedRuns<'a>,
    /// Without their details.
    fresh: MergedRuns<'a>,
    /// The raw tier and the fresh runs together.
    events: MergedRuns<'a>,
}

/// What a series has from before the raw cutoff, which no delete can reach.
#[derive(Default)]
struct OldPart {
    /// The stored state, and the fresh events from before the cutoff.
    state: SeriesState,
    /// The stored base, and the fresh events from before the daily floor.
    base: Totals,
    /// Just those fresh events.
    new_base: Totals,
    hours: Hours,
    days: DayTotals,
    is_listed: bool,
}

impl<'a> SeriesRewriter<'a> {
    pub(super) fn new(snapshot: &'a Snapshot<'a>, layout: &'a Layout) -> Self {
        let of_partition = |id| snapshot.runs(id, layout).merged_on_demand(Wanted::Nothing);
        let meta = snapshot.meta();
        let of_tier = |tier| {
            let partitions = meta.partitions[tier].list.iter();
            partitions.map(|partition| of_partition(partition.id(tier))).collect()
        };
        let section = PartitionId::Fresh.section(layout);
        Self {
            layout,
            meta,
            states: of_partition(PartitionId::Series),
            bases: of_partition(PartitionId::Bases),
            hourly: of_tier(Tier::Hourly),
            daily: of_tier(Tier::Daily),
            fresh: of_partition(PartitionId::Fresh),
            events: snapshot.raw_and_fresh(section, Day::MIN..=Day::MAX, Wanted::Everything),
        }
    }

    /// Writes a series without the `selected` events, and adds the times of those to `deleted`.
    pub(super) fn rewrite(
        &mut self,
        entity: EntityId,
        selected: &[Selected],
        outputs: &mut Outputs<'_>,
        deleted: &mut Vec<Timestamp>,
    ) -> Result<Rewritten> {
        let layout = self.layout;
        let old = self.read_old_part(entity)?;
        let mut kept = KeptPart::default();
        self.copy_kept_events(entity, selected, outputs, deleted, &mut kept)?;
        let KeptPart { mut state, hours, days, .. } = kept;

        let mut totals = old.base;
        for of_day in old.days.0.iter().chain(&days.0) {
            totals.merge(of_day, &layout.half_lives);
        }
        let has_history = totals.tally.count > 0;
        let mut blurred_until = None;
        if has_history && old.is_listed {
            state.totals = totals;
            state.recent.extend(old.buckets(layout, self.meta));
            state.settle(layout);
            blurred_until = old.blur(totals.newest, layout, self.meta);
        } else {
            state.clear();
        }

        if let Some(writer) = outputs.writer(PartitionId::Series)
            && !state.is_empty()
        {
            writer.put(layout, entity, &state)?;
        }
        if let Some(writer) = outputs.writer(PartitionId::Bases)
            && old.new_base.tally.count > 0
        {
            writer.put(layout, entity, &old.new_base)?;
        }
        write_rollups(outputs, layout, entity, [&old.hours, &hours], [&old.days, &days])?;
        Ok(Rewritten { entity, state, was_listed: old.is_listed, has_history, blurred_until })
    }

    fn read_old_part(&mut self, entity: EntityId) -> Result<OldPart> {
        let Self { layout, meta, states, bases, hourly, daily, fresh, .. } = self;
        let cutoffs = meta.log_totals.cutoffs;
        for runs in [&mut *states, bases, hourly, daily, fresh] {
            runs.advance_to(entity)?;
        }
        let mut old = OldPart::default();
        old.is_listed = states.take_summary(layout, entity, &mut old.state)?;
        bases.take_summary(layout, entity, &mut old.base)?;
        hourly.take_summary(layout, entity, &mut old.hours)?;
        daily.take_summary(layout, entity, &mut old.days)?;

        old.is_listed |= fresh.peek() == Some(entity);
        let mut late = Vec::new();
        fresh.take_events(entity, cutoffs[Tier::Raw].plus(-1), |events, _| {
            late.extend_from_slice(events);
            Ok(())
        })?;
        let below_floor = late.partition_point(|event| event.time.day() < meta.daily_floor);
        old.state.add(&late, layout);
        old.base.add_events(&late[..below_floor], layout);
        old.new_base.add_events(&late[..below_floor], layout);
        old.hours.add_events(&late, layout);
        old.days.add_events(&late, layout);

        old.hours.retain_days(|day| (cutoffs[Tier::Hourly]..cutoffs[Tier::Raw]).contains(&day));
        old.days.retain_days(|day| (meta.daily_floor..cutoffs[Tier::Raw]).contains(&day));
        Ok(old)
    }

    fn copy_kept_events(
        &mut self,
        entity: EntityId,
        selected: &[Selected],
        outputs: &mut Outputs<'_>,
        deleted: &mut Vec<Timestamp>,
        kept: &mut KeptPart,
    ) -> Result<()> {
        let layout = self.layout;
        let section = PartitionId::Fresh.section(layout);
        let cutoff = self.meta.log_totals.cutoffs[Tier::Raw];
        let mut to_delete = Multiset::of(selected.iter().map(|event| event.digest));
        self.events.advance_to(entity)?;
        self.events.take_events(entity, Day::MAX, |events, details| {
            let first_new = kept.gathered.len();
            for event in events.iter().filter(|event| event.time.day() >= cutoff) {
                if to_delete.take(&digest(event, event.detail.of(details))) {
                    deleted.push(event.time);
                } else {
                    kept.gathered.push(*event);
                }
            }
            outputs.put_raw(section, &kept.gathered[first_new..], details)?;
            if kept.gathered.len() >= MAX_GATHERED {
                kept.count_gathered(layout);
            }
            Ok(())
        })?;
        kept.count_gathered(layout);
        Ok(())
    }
}

/// What the raw events that a series has left add up to.
#[derive(Default)]
struct KeptPart {
    /// The events that the summaries have yet to count.
    gathered: Vec<PackedEvent>,
    state: SeriesState,
    hours: Hours,
    days: DayTotals,
}

impl KeptPart {
    fn count_gathered(&mut self, layout: &Layout) {
        self.state.add(&self.gathered, layout);
        self.hours.add_events(&self.gathered, layout);
        self.days.add_events(&self.gathered, layout);
        self.gathered.clear();
    }
}

impl OldPart {
    /// Its events, each in the finest bucket that the state or a rollup has it in. A series that
    /// loses its newest events has rings that go back further than the stored state's did.
    fn buckets(&self, layout: &Layout, meta: &Meta) -> Vec<(Minute, Tally)> {
        let cutoffs = meta.log_totals.cutoffs;
        let head = self.state.totals.newest.minute();
        let first_hour = layout.rings.ring(Grain::Hour).buckets.start(head);
        let first_day_of_hours = Minute(first_hour.0 - 1).day().plus(1);
        let is_from_hourly = |day| (cutoffs[Tier::Hourly]..first_day_of_hours).contains(&day);

        let mut buckets = self.state.recent.clone();
        buckets.retain(|(minute, _)| {
            minute.day() < cutoffs[Tier::Raw] && !is_from_hourly(minute.day())
        });
        buckets.extend(self.hours.buckets().filter(|(hour, _)| is_from_hourly(hour.day())));
        for (start, of_day) in self.days.buckets() {
            let day = start.day();
            if day < first_day_of_hours && !is_from_hourly(day) {
                let rest = of_day.without(self.state.between(start, day.plus(1).first_minute()));
                buckets.extend((rest.count > 0).then_some((start, rest)));
            }
        }
        buckets
    }

    /// The old head of the rings, if a read as of an earlier time can now be answered from the state
    /// and needs buckets that neither the old rings nor a tier had. Those events then count at the
    /// start of their hour or day, or not at all if they are in the base.
    fn blur(&self, new_head: Timestamp, layout: &Layout, meta: &Meta) -> Option<Timestamp> {
        let cutoffs = meta.log_totals.cutoffs;
        let old_head = self.state.totals.newest;
        let earliest_read = new_head.minute().max(cutoffs[Tier::Raw].first_minute());
        let first_days_kept = [
            (Grain::Minute, cutoffs[Tier::Raw]),
            (Grain::Hour, cutoffs[Tier::Hourly]),
            (Grain::Day, meta.daily_floor),
        ];
        let lacks_buckets = |(grain, first_kept): (Grain, Day)| {
            let ring = layout.rings.ring(grain).buckets;
            let needed_from = ring.start(earliest_read);
            let mut coarser = self.days.0.iter().rev().chain([&self.base]);
            let newest = coarser.find(|totals| totals.newest.day() < first_kept);
            needed_from < ring.start(old_head.minute())
                && newest.is_some_and(|totals| totals.newest.minute() >= needed_from)
        };
        first_days_kept.into_iter().any(lacks_buckets).then_some(old_head)
    }
}

/// Files a series' rollups under the partitions of their days.
fn write_rollups(
    outputs: &mut Outputs<'_>,
    layout: &Layout,
    entity: EntityId,
    hours: [&Hours; 2],
    days: [&DayTotals; 2],
) -> Result<()> {
    let mut hourly = outputs.rollups::<Hours>(Tier::Hourly);
    for (hour, tally) in hours.into_iter().flat_map(Hours::buckets) {
        if let Some(of_partition) = hourly.of_day(hour.day()) {
            of_partition.add_tally(hour, tally);
        }
    }
    hourly.write(outputs, layout, entity)?;

    let mut daily = outputs.rollups::<DayTotals>(Tier::Daily);
    for totals in days.into_iter().flat_map(|days| &days.0) {
        if let Some(of_partition) = daily.of_day(totals.newest.day()) {
            of_partition.add_totals(totals, layout);
        }
    }
    daily.write(outputs, layout, entity)
}
