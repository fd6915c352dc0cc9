//! Reading a partition's runs as one: a series at a time by seeks, or all in order by a k-way merge.

use std::ops::RangeInclusive;

use super::run_cursor::RunCursor;
use super::snapshot::Snapshot;
use crate::cold::columns::details::Wanted;
use crate::cold::columns::events::Events;
use crate::cold::format::block::Block;
use crate::cold::format::filter::Filter;
use crate::cold::format::runs::{PartitionId, Run, Section};
use crate::cold::format::summaries::Summary;
use crate::model::codec::Decoded;
use crate::model::{Day, EntityId, PackedEvent, Result, Tier, Timestamp};
use crate::series::Layout;

/// One section of some runs of a partition.
#[derive(Clone, Copy)]
pub(crate) struct Runs<'a> {
    pub(super) snapshot: &'a Snapshot<'a>,
    pub(super) partition: PartitionId,
    /// Oldest first.
    pub(super) runs: &'a [Run],
    pub(super) section: Section,
}

impl<'a> Snapshot<'a> {
    /// What a partition has of a signal's series.
    pub(in crate::cold) fn runs(&'a self, partition: PartitionId, layout: &Layout) -> Runs<'a> {
        self.section_of(partition, self.meta().runs(partition), partition.section(layout))
    }

    pub(in crate::cold) fn section_of(
        &'a self,
        partition: PartitionId,
        runs: &'a [Run],
        section: Section,
    ) -> Runs<'a> {
        Runs { snapshot: self, partition, runs, section }
    }

    /// One merge of all the runs that may have raw events of `days`. It has read nothing yet, and may
    /// give events of other days too.
    pub(in crate::cold) fn raw_and_fresh(
        &'a self,
        section: Section,
        days: RangeInclusive<Day>,
        wanted: Wanted<'a>,
    ) -> MergedRuns<'a> {
        let days = self.visibility().retained(Tier::Raw, days);
        let raw = self.visibility().partitions(days).map(|partition| partition.id);
        let merge_of =
            |id| self.section_of(id, self.meta().runs(id), section).merged_on_demand(wanted);
        raw.chain([PartitionId::Fresh]).map(merge_of).collect()
    }

    /// A fresh run's filter, if it has one.
    pub(in crate::cold) fn filter_of<'r>(&self, run: &'r Run) -> Result<Option<&'r Filter>> {
        if let Some(known) = run.filter.get() {
            return Ok(known.as_ref());
        }
        let store = self.store();
        let row = store.get(&PartitionId::Fresh.name(), &run.section_prefix(Section::FILTER))?;
        let decoded = row.map(|value| Filter::decode(&value)).transpose();
        let filter = store.decoded_in(PartitionId::Fresh, decoded)?;
        Ok(run.filter.get_or_init(|| filter).as_ref())
    }
}

impl<'a> Runs<'a> {
    /// Adds what the runs have of one series to `summary`.
    pub(crate) fn add_summary(
        self,
        layout: &Layout,
        entity: EntityId,
        summary: &mut impl Summary,
    ) -> Result<()> {
        self.visit_blocks(entity, Day::MIN, |block, index| {
            summary.add_encoded(block.summary(index)?, layout)?;
            Ok(Next::Run)
        })
    }

    /// Hands `visit` each event of one series within `times`, with what is wanted of its detail.
    pub(crate) fn visit_events(
        self,
        entity: EntityId,
        times: &RangeInclusive<Timestamp>,
        wanted: Wanted<'_>,
        mut visit: impl FnMut(&PackedEvent, &[u8]) -> Decoded<()>,
    ) -> Result<()> {
        let mut piece = Events::default();
        self.visit_blocks(entity, times.start().day(), |block, index| {
            piece.clear();
            block.read_events(&mut block.columns(wanted)?, index, &mut piece)?;
            for event in piece.events.iter().filter(|event| times.contains(&event.time)) {
                visit(event, event.detail.of(&piece.details))?;
            }
            let is_past =
                piece.events.last().is_some_and(|last| last.time.day() > times.end().day());
            Ok(if block.goes_on(index) && !is_past { Next::Block } else { Next::Run })
        })
    }

    /// Hands `visit` the blocks that have a series from `day` on, with the series' index in each.
    fn visit_blocks(
        self,
        entity: EntityId,
        day: Day,
        mut visit: impl FnMut(&Block, usize) -> Decoded<Next>,
    ) -> Result<()> {
        let Self { snapshot, partition, section, .. } = self;
        let store = snapshot.store();
        for run in self.runs {
            if !self.may_show(run, entity)? {
                continue;
            }
            let first = run.seek_key(section, entity, day);
            for row in store.scan(&partition.name(), &first, &run.section_prefix(section).end())? {
                let (_, value) = row?;
                let block = store.decoded_in(partition, Block::parse(value))?;
                let index = block.first_from(entity);
                if index == block.len()
                    || block.entity(index) != entity
                    || store.decoded_in(partition, visit(&block, index))? == Next::Run
                {
                    break;
                }
            }
        }
        Ok(())
    }

    #[inline]
    fn may_show(self, run: &Run, entity: EntityId) -> Result<bool> {
        if self.partition == PartitionId::Fresh
            && self.section.holds_series()
            && let Some(filter) = self.snapshot.filter_of(run)?
            && !filter.may_hold(Filter::key(self.section, entity))
        {
            return Ok(false);
        }
        Ok(!self
            .snapshot
            .visibility()
            .hidden_in(self.partition, run, self.section.signal)
            .contains(entity))
    }

    /// A merge that has read nothing, and has no series until [`MergedRuns::advance_to`].
    pub(crate) fn merged_on_demand(self, wanted: Wanted<'a>) -> MergedRuns<'a> {
        let Self { snapshot, partition, section, .. } = self;
        let cursor = |run: &Run| {
            let hidden = snapshot.visibility().hidden_in(partition, run, section.signal);
            RunCursor::new(snapshot.store(), partition, run.section_prefix(section), hidden, wanted)
        };
        MergedRuns { cursors: self.runs.iter().map(cursor).collect() }
    }

    /// A merge that stands at its first series.
    pub(crate) fn merged(self, wanted: Wanted<'a>) -> Result<MergedRuns<'a>> {
        let mut merged = self.merged_on_demand(wanted);
        merged.advance_to(EntityId::new(0))?;
        Ok(merged)
    }
}

/// Where the rest of a series is to be looked for.
#[derive(PartialEq, Eq)]
enum Next {
    Block,
    Run,
}

/// The visible series of some runs, in order of entity. There are few runs, so each step simply
/// looks at them all.
pub(crate) struct MergedRuns<'a> {
    /// Oldest first.
    cursors: Vec<RunCursor<'a>>,
}

/// Makes one merge of several that have read nothing.
impl FromIterator<Self> for MergedRuns<'_> {
    fn from_iter<I: IntoIterator<Item = Self>>(merges: I) -> Self {
        Self { cursors: merges.into_iter().flat_map(|merge| merge.cursors).collect() }
    }
}

/// The next event that one of the runs has of a series, in the order in which they are merged.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Head {
    time: Timestamp,
    cursor: usize,
}

impl MergedRuns<'_> {
    /// The entity of the next series.
    #[inline]
    pub(crate) fn peek(&self) -> Option<EntityId> {
        self.cursors.iter().filter_map(RunCursor::entity).min()
    }

    /// Moves on to the first series of this entity or a higher one.
    #[inline]
    pub(crate) fn advance_to(&mut self, entity: EntityId) -> Result<()> {
        for cursor in &mut self.cursors {
            cursor.advance_to(entity)?;
        }
        Ok(())
    }

    /// Moves past the next series, if it is this entity's, and says whether it was.
    #[inline]
    pub(crate) fn skip(&mut self, entity: EntityId) -> Result<bool> {
        self.take_each(entity, |_| Ok(()))
    }

    /// Adds the next series to `summary`, if it is this entity's, and says whether it was.
    #[inline]
    pub(crate) fn take_summary(
        &mut self,
        layout: &Layout,
        entity: EntityId,
        summary: &mut impl Summary,
    ) -> Result<bool> {
        self.take_each(entity, |cursor| summary.add_encoded(cursor.summary()?, layout))
    }

    #[inline]
    fn take_each(
        &mut self,
        entity: EntityId,
        mut take: impl FnMut(&RunCursor<'_>) -> Decoded<()>,
    ) -> Result<bool> {
        let mut is_found = false;
        for cursor in &mut self.cursors {
            while cursor.entity() == Some(entity) {
                cursor.decoded(take(cursor))?;
                cursor.step()?;
                is_found = true;
            }
        }
        Ok(is_found)
    }

    /// The next series' summary as it is stored, if it is this entity's and only one run has it.
    #[inline]
    pub(crate) fn only_summary(&self, entity: EntityId) -> Result<Option<&[u8]>> {
        let mut holders = self.cursors.iter().filter(|cursor| cursor.entity() == Some(entity));
        match (holders.next(), holders.next()) {
            (Some(only), None) => only.decoded(only.summary()).map(Some),
            _ => Ok(None),
        }
    }

    /// The time of the next event, if the next series is this entity's.
    pub(crate) fn next_time(&mut self, entity: EntityId) -> Result<Option<Timestamp>> {
        let [first, _] = self.first_two_heads(entity)?;
        Ok(first.map(|head| head.time))
    }

    /// Takes the next series' events up to the end of day `last`, if it is this entity's. `visit` is
    /// given them a slice at a time, in order of day, with the buffer of their details.
    #[inline]
    pub(crate) fn take_events(
        &mut self,
        entity: EntityId,
        last: Day,
        mut visit: impl FnMut(&[PackedEvent], &[u8]) -> Result<()>,
    ) -> Result<()> {
        while self.take_slice(entity, last, &mut visit)? {}
        Ok(())
    }

    /// Takes one slice of what [`MergedRuns::take_events`] would, and says whether there was any.
    #[inline]
    pub(super) fn take_slice(
        &mut self,
        entity: EntityId,
        last: Day,
        visit: impl FnOnce(&[PackedEvent], &[u8]) -> Result<()>,
    ) -> Result<bool> {
        let [Some(first), second] = self.first_two_heads(entity)? else { return Ok(false) };
        let cursor = &mut self.cursors[first.cursor];
        let (events, details) = cursor.events()?;
        let must_wait = |event: &PackedEvent| {
            second.is_some_and(|second| second < Head { time: event.time, ..first })
                || (last < Day::MAX && event.time.day() > last)
        };
        let count = events.iter().position(must_wait).unwrap_or(events.len());
        if count == 0 {
            return Ok(false);
        }
        visit(&events[..count], details)?;
        cursor.take_events(count)?;
        Ok(true)
    }

    #[inline]
    fn first_two_heads(&mut self, entity: EntityId) -> Result<[Option<Head>; 2]> {
        let mut first: Option<Head> = None;
        let mut second: Option<Head> = None;
        for (position, cursor) in self.cursors.iter_mut().enumerate() {
            if cursor.entity() != Some(entity) {
                continue;
            }
            let (events, _) = cursor.events()?;
            let head = Head { time: events[0].time, cursor: position };
            if first.is_none_or(|first| head < first) {
                second = first.replace(head);
            } else if second.is_none_or(|second| head < second) {
                second = Some(head);
            }
        }
        Ok([first, second])
    }
}

/// The least of the entities that some merges stand at.
#[inline]
pub(crate) fn least(entities: impl IntoIterator<Item = Option<EntityId>>) -> Option<EntityId> {
    entities.into_iter().flatten().min()
}
