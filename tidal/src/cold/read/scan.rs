//! Scanning a base table in parallel.
//!
//! A scan is a set of feeds, one for each signal and run and one for each signal's unflushed
//! events. A feed gives chunks of rows that are still encoded. Threads take turns to fetch a chunk,
//! which is quick, and each then decodes its own.

use std::iter;
use std::ops::RangeInclusive;
use std::sync::OnceLock;

use super::records::{self, UnflushedRows};
use super::rollups::RollupMerge;
use super::runs::Runs;
use super::selection::{BaseTable, ScannedRow, Selection};
use super::snapshot::Snapshot;
use super::visibility::{Days, Hidden};
use crate::cold::columns::details::Wanted;
use crate::cold::columns::events::Events;
use crate::cold::format::block::Block;
use crate::cold::format::keys::RecordKey;
use crate::cold::format::meta::LogTotals;
use crate::cold::format::record::RecordRow;
use crate::cold::format::runs::{PartitionId, Run};
use crate::cold::format::summaries::{DayTotals, Hours, Rollup};
use crate::cold::tier::ColdTier;
use crate::model::codec::Decoded;
use crate::model::{Day, EntityId, Minute, PackedEvent, Result, Tally, Tier, Timestamp};
use crate::schema::Signal;
use crate::series::Layout;
use crate::storage::{Bytes, KeyValues};

/// Tests use less, so that a few rows make several chunks.
const CHUNK_ROWS: usize = if cfg!(test) { 7 } else { 1024 };
const CHUNK_BYTES: usize = 128 << 10;

pub(crate) type Feed<'a> = Box<dyn Iterator<Item = Result<Chunk<'a>>> + Send + 'a>;

/// Some rows of a table, which [`TableSnapshot::visit`] decodes.
pub(crate) struct Chunk<'a>(Content<'a>);

enum Content<'a> {
    /// Its events are decoded by the thread that visits it, and kept for as long as their rows are.
    Block {
        signal: &'a Signal,
        block: Block,
        hidden: Hidden<'a>,
        decoded: OnceLock<Events>,
    },
    Events {
        signal: &'a Signal,
        events: Events,
    },
    Buckets {
        signal: &'a Signal,
        buckets: Vec<Bucket>,
    },
    Records {
        rows: Vec<(Bytes, Bytes)>,
    },
}

struct Bucket {
    entity: EntityId,
    start: Minute,
    tally: Tally,
}

impl<'a> Chunk<'a> {
    /// The signal of all its rows, unless they are records.
    pub(crate) fn signal(&self) -> Option<&'a Signal> {
        match self.0 {
            Content::Block { signal, .. }
            | Content::Events { signal, .. }
            | Content::Buckets { signal, .. } => Some(signal),
            Content::Records { .. } => None,
        }
    }
}

/// A snapshot of the selected part of one base table.
pub(crate) struct TableSnapshot<'a> {
    snapshot: Snapshot<'a>,
    selection: Selection,
    /// The texts and records that the selection may need and the store may lack. They are copied at
    /// their first use, since a new view takes its snapshot while writes wait.
    unflushed_rows: OnceLock<UnflushedRows>,
}

impl ColdTier {
    pub(crate) fn table_snapshot(&self, selection: Selection) -> Result<TableSnapshot<'_>> {
        Ok(TableSnapshot::new(self.snapshot()?, selection))
    }
}

impl<'a> TableSnapshot<'a> {
    pub(in crate::cold) fn new(snapshot: Snapshot<'a>, selection: Selection) -> Self {
        Self { snapshot, selection, unflushed_rows: OnceLock::new() }
    }
}

/// One signal of a scan.
#[derive(Clone, Copy)]
struct ScannedSignal<'a> {
    signal: &'a Signal,
    layout: &'a Layout,
    days: Days,
}

impl TableSnapshot<'_> {
    pub(crate) fn log_totals(&self) -> &LogTotals {
        self.snapshot.log_totals()
    }

    /// Leaves out of the selection what is before `time`.
    pub(crate) fn start_at(&mut self, time: Timestamp) {
        let times = &mut self.selection.times;
        *times = time.max(*times.start())..=*times.end();
    }

    /// The text of an entity of the selection, which must have asked for names.
    pub(crate) fn name(&self, kind: &str, entity: EntityId) -> Result<Option<String>> {
        debug_assert!(self.selection.needs_names);
        records::name(self.snapshot.store(), self.unflushed_rows(), kind, entity)
    }

    fn unflushed_rows(&self) -> &UnflushedRows {
        self.unflushed_rows.get_or_init(|| records::copy_needed(&self.snapshot, &self.selection))
    }

    /// Takes a failure to decode a scanned row for damage.
    #[inline]
    pub(crate) fn decoded<T>(&self, decoded: Decoded<T>) -> Result<T> {
        self.snapshot.store().decoded("that a scan reads", decoded)
    }

    /// At least the number of rows that the feeds give, unless they are of a few entities.
    pub(crate) fn estimate(&self) -> u64 {
        if let Some(entities) = &self.selection.entities {
            return entities.len() as u64;
        }
        if self.selection.base_table == BaseTable::Records {
            return self.log_totals().records;
        }
        let mut events = 0_u64;
        for declared in self.snapshot.layouts().catalog().plain() {
            if self.selection.takes_owner(&declared.signal.name)
                && let Some(activity) = self.log_totals().signals.get(&declared.id)
            {
                events = events.saturating_add(activity.events);
            }
        }
        events
    }

    /// Feeds that together give each selected row once.
    pub(crate) fn feeds(&self) -> Vec<Feed<'_>> {
        let BaseTable::Tier(tier) = self.selection.base_table else {
            return vec![self.record_feed()];
        };
        let times = &self.selection.times;
        let mut feeds = Vec::new();
        if times.is_empty() {
            return feeds;
        }
        let days =
            self.snapshot.visibility().retained(tier, times.start().day()..=times.end().day());
        for (declared, layout) in self.snapshot.layouts().iter() {
            let has_events = self.log_totals().signals.contains_key(&layout.signal);
            if has_events
                && !layout.is_derived()
                && self.selection.takes_owner(&declared.signal.name)
            {
                let scanned = ScannedSignal { signal: &declared.signal, layout, days };
                feeds.extend(match tier {
                    Tier::Raw => self.event_feeds(scanned),
                    Tier::Hourly => self.rollup_feeds::<Hours>(scanned),
                    Tier::Daily => self.rollup_feeds::<DayTotals>(scanned),
                });
            }
        }
        feeds
    }

    /// Hands each selected row of a chunk to `visit`.
    #[inline]
    pub(crate) fn visit<'c>(
        &self,
        chunk: &'c Chunk<'_>,
        mut visit: impl FnMut(ScannedRow<'c>) -> Result<()>,
    ) -> Result<()> {
        let times = &self.selection.times;
        match &chunk.0 {
            Content::Block { signal, block, hidden, decoded } => {
                let events = self.decoded(decode_block(block, hidden, self.selection.wanted()))?;
                self.visit_events(signal, decoded.get_or_init(|| events), visit)?;
            }
            Content::Events { signal, events } => self.visit_events(signal, events, visit)?,
            Content::Buckets { signal, buckets } => {
                for bucket in buckets {
                    let start = bucket.start.start();
                    if times.contains(&start) {
                        visit(ScannedRow::bucket(signal, bucket.entity, start, bucket.tally))?;
                    }
                }
            }
            Content::Records { rows } => {
                for (key, value) in rows {
                    let RecordKey { kind, entity } = self.decoded(RecordKey::decode(key))?;
                    let record = self.decoded(RecordRow::decode(value))?;
                    if self.selection.takes_owner(kind) {
                        visit(ScannedRow::record(kind, entity, record))?;
                    }
                }
            }
        }
        Ok(())
    }

    #[inline]
    fn visit_events<'c>(
        &self,
        signal: &'c Signal,
        Events { events, details }: &'c Events,
        mut visit: impl FnMut(ScannedRow<'c>) -> Result<()>,
    ) -> Result<()> {
        let times = self.times_of_events();
        for &PackedEvent { entity, time, weight, detail } in events {
            if times.contains(&time) {
                let row = ScannedRow::event(signal, entity, time, weight, detail.of(details));
                visit(self.decoded(row)?)?;
            }
        }
        Ok(())
    }

    /// The selected times that the raw tier retains.
    fn times_of_events(&self) -> RangeInclusive<Timestamp> {
        let times = &self.selection.times;
        let days = self.snapshot.visibility().retained(Tier::Raw, Day::MIN..=Day::MAX);
        days.first().start().max(*times.start())..=*times.end()
    }

    fn event_feeds<'s>(&'s self, scanned: ScannedSignal<'s>) -> Vec<Feed<'s>> {
        let ScannedSignal { signal, layout, days } = scanned;
        let visibility = self.snapshot.visibility();
        let mut ids = Vec::from_iter(visibility.partitions(days).map(|partition| partition.id));
        if visibility.partitions(days).any(|partition| partition.has_fresh) {
            ids.push(PartitionId::Fresh);
        }
        let mut feeds = Vec::<Feed<'s>>::new();
        for id in ids {
            let runs = self.snapshot.runs(id, layout);
            match &self.selection.entities {
                Some(entities) => feeds.push(self.feed_of_series(signal, runs, entities)),
                None => feeds.extend(runs.runs.iter().map(|run| feed_of_run(signal, runs, run))),
            }
        }
        feeds.push(Box::new(visibility.slices(layout.signal).map(move |slice| {
            let mut events = Events::default();
            visibility.visit_slice(layout.signal, slice, |event, detail| {
                if self.takes(&event, days) {
                    events.push(event, detail);
                }
            });
            Ok(Chunk(Content::Events { signal, events }))
        })));
        feeds
    }

    /// The events that one partition has of a few series.
    fn feed_of_series<'s>(
        &'s self,
        signal: &'s Signal,
        runs: Runs<'s>,
        entities: &'s [EntityId],
    ) -> Feed<'s> {
        let times = self.times_of_events();
        let mut merged = runs.merged_on_demand(self.selection.wanted());
        let mut entities = entities.iter().copied().peekable();
        let mut next_chunk = move || {
            let mut events = Events::default();
            while events.events.len() < CHUNK_ROWS
                && events.details.len() < CHUNK_BYTES
                && let Some(&entity) = entities.peek()
            {
                merged.advance_to(entity)?;
                let has_more = merged.take_slice(entity, times.end().day(), |taken, details| {
                    for event in taken.iter().filter(|event| times.contains(&event.time)) {
                        events.push(*event, event.detail.of(details));
                    }
                    Ok(())
                })?;
                if !has_more {
                    entities.next();
                }
            }
            Ok((!events.events.is_empty()).then_some(Chunk(Content::Events { signal, events })))
        };
        Box::new(iter::from_fn(move || next_chunk().transpose()))
    }

    fn takes(&self, event: &PackedEvent, days: Days) -> bool {
        self.selection.takes_entity(event.entity) && days.contains(event.time.day())
    }

    /// Each partition's feed takes the fresh and unflushed events of its days, so that each bucket
    /// comes once. A last feed has the days that no partition holds yet.
    fn rollup_feeds<'s, R: Rollup + Send + 's>(
        &'s self,
        scanned: ScannedSignal<'s>,
    ) -> Vec<Feed<'s>> {
        let ScannedSignal { signal, layout, days } = scanned;
        let visibility = self.snapshot.visibility();
        let fresh = self.snapshot.runs(PartitionId::Fresh, layout);
        let none = Runs { runs: &[], ..fresh };
        let feed = |days, stored: Runs<'s>, fresh: Runs<'s>, unflushed| {
            let merge = RollupMerge {
                layout,
                days,
                entities: self.selection.entities.as_deref().map(<[_]>::iter),
                stored: stored.merged_on_demand(Wanted::Nothing),
                fresh: fresh.merged_on_demand(Wanted::Nothing),
                unflushed,
                next_unflushed: 0,
            };
            rollup_feed::<R>(signal, merge)
        };

        let mut unflushed =
            visibility.unflushed_of_signal(layout.signal, |event| self.takes(event, days));
        let mut feeds = Vec::new();
        for partition in visibility.partitions(days) {
            let is_own = |event: &mut PackedEvent| partition.days.contains(event.time.day());
            let own = unflushed.extract_if(.., is_own).collect();
            let stored = self.snapshot.runs(partition.id, layout);
            feeds.push(feed(
                partition.days,
                stored,
                if partition.has_fresh { fresh } else { none },
                own,
            ));
        }
        feeds.push(feed(days, none, none, unflushed));
        feeds
    }

    fn record_feed(&self) -> Feed<'_> {
        let rows = records::records(self.snapshot.store(), self.unflushed_rows(), &self.selection);
        let chunks = chunks_of(rows, |(_, value)| value.len());
        Box::new(chunks.map(|rows| Ok(Chunk(Content::Records { rows: rows? }))))
    }
}

/// The blocks that one run has of a signal. The run is opened only when it is reached.
fn feed_of_run<'s>(signal: &'s Signal, runs: Runs<'s>, run: &'s Run) -> Feed<'s> {
    let Runs { snapshot, partition, section, .. } = runs;
    let store = snapshot.store();
    let rows = iter::once(run).flat_map(move |run| -> KeyValues {
        match store.scan_prefix(&partition.name(), run.section_prefix(section)) {
            Ok(rows) => rows,
            Err(error) => Box::new(iter::once(Err(error))),
        }
    });
    Box::new(rows.map(move |row| {
        let (_, value) = row?;
        let block = store.decoded_in(partition, Block::parse(value))?;
        let hidden = snapshot.visibility().hidden_in(partition, run, section.signal);
        Ok(Chunk(Content::Block { signal, block, hidden, decoded: OnceLock::new() }))
    }))
}

fn decode_block(block: &Block, hidden: &Hidden<'_>, wanted: Wanted<'_>) -> Decoded<Events> {
    let mut columns = block.columns(wanted)?;
    let mut events = Events::default();
    events.events.reserve(block.event_count()?);
    for index in 0..block.len() {
        if !hidden.contains(block.entity(index)) {
            block.read_events(&mut columns, index, &mut events)?;
        }
    }
    Ok(events)
}

fn rollup_feed<'s, R: Rollup + Send + 's>(
    signal: &'s Signal,
    mut merge: RollupMerge<'s>,
) -> Feed<'s> {
    let mut rollup = R::default();
    let mut next_chunk = move || {
        let mut buckets = Vec::new();
        while buckets.len() < CHUNK_ROWS
            && let Some(entity) = merge.next_series(&mut rollup)?
        {
            buckets.extend(rollup.buckets().map(|(start, tally)| Bucket { entity, start, tally }));
        }
        Ok((!buckets.is_empty()).then_some(Chunk(Content::Buckets { signal, buckets })))
    };
    Box::new(iter::from_fn(move || next_chunk().transpose()))
}

/// Gathers rows into lists of a chunk's size.
fn chunks_of<T>(
    mut rows: impl Iterator<Item = Result<T>>,
    bytes_of: impl Fn(&T) -> usize,
) -> impl Iterator<Item = Result<Vec<T>>> {
    let mut next_chunk = move || {
        let mut chunk = Vec::new();
        let mut bytes = 0;
        while chunk.len() < CHUNK_ROWS
            && bytes < CHUNK_BYTES
            && let Some(row) = rows.next().transpose()?
        {
            bytes += bytes_of(&row);
            chunk.push(row);
        }
        Ok((!chunk.is_empty()).then_some(chunk))
    };
    iter::from_fn(move || next_chunk().transpose())
}
