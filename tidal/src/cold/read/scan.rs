//! Scanning a base table in parallel.
//!
//! A scan is a set of feeds, one for each signal and partition and one for each signal's unflushed
//! events. A feed gives chunks of rows that are still encoded. Threads take turns to fetch a chunk,
//! which is quick, and each then decodes its own.

use std::iter;
use std::sync::OnceLock;

use super::records::{self, UnflushedRows};
use super::rollups::RollupMerge;
use super::selection::{BaseTable, ScannedRow, Selection};
use super::snapshot::{Entities, Snapshot, TierRow};
use super::visibility::{Days, PartitionDays, Unflushed};
use crate::cold::format::keys::RecordKey;
use crate::cold::format::meta::LogTotals;
use crate::cold::format::raw;
use crate::cold::format::record::RecordRow;
use crate::cold::format::rows::{Hours, Rollup};
use crate::cold::tier::ColdTier;
use crate::model::codec::Decoded;
use crate::model::{EntityId, Extent, Minute, PackedEvent, Result, Tally, Tier, Timestamp};
use crate::schema::Signal;
use crate::series::{Layout, Totals};
use crate::storage::Bytes;

/// Tests use less, so that a few rows make several chunks.
const CHUNK_ROWS: usize = if cfg!(test) { 7 } else { 1024 };
const CHUNK_BYTES: usize = 128 << 10;

pub(crate) type Feed<'a> = Box<dyn Iterator<Item = Result<Chunk<'a>>> + Send + 'a>;

/// Some rows of a table, which [`TableSnapshot::visit`] decodes.
pub(crate) struct Chunk<'a>(Content<'a>);

enum Content<'a> {
    StoredEvents { signal: &'a Signal, rows: Vec<TierRow> },
    UnflushedEvents { signal: &'a Signal, events: Vec<PackedEvent>, details: Vec<u8> },
    Buckets { signal: &'a Signal, buckets: Vec<Bucket> },
    Records { rows: Vec<(Bytes, Bytes)> },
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
            Content::StoredEvents { signal, .. }
            | Content::UnflushedEvents { signal, .. }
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
        Ok(TableSnapshot { snapshot: self.snapshot()?, selection, unflushed_rows: OnceLock::new() })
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
        for (declared, _) in self.snapshot.layouts().iter() {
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
            if has_events && self.selection.takes_owner(&declared.signal.name) {
                let scanned = ScannedSignal { signal: &declared.signal, layout, days };
                feeds.extend(match tier {
                    Tier::Raw => self.event_feeds(scanned),
                    Tier::Hourly => self.rollup_feeds::<Hours>(scanned),
                    Tier::Daily => self.rollup_feeds::<Totals>(scanned),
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
            Content::StoredEvents { signal, rows } => {
                for TierRow { key, value } in rows {
                    // The decoder can pass on only its own errors, so the visitor's waits here.
                    let mut failure = None;
                    let decoded = raw::decode(key.day, value, |time, weight, detail| {
                        if times.contains(&time) && failure.is_none() {
                            let row = ScannedRow::event(signal, key.entity, time, weight, detail)?;
                            if let Err(error) = visit(row) {
                                failure = Some(error);
                            }
                        }
                        Ok(())
                    });
                    self.decoded(decoded)?;
                    if let Some(error) = failure {
                        return Err(error);
                    }
                }
            }
            Content::UnflushedEvents { signal, events, details } => {
                for &PackedEvent { entity, time, weight, detail } in events {
                    let row = ScannedRow::event(signal, entity, time, weight, detail.of(details));
                    visit(self.decoded(row)?)?;
                }
            }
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

    /// The selected rows of one signal in one partition, in order of entity and day. Each range of
    /// keys is opened only when it is reached.
    fn stored_rows<'s>(
        &'s self,
        layout: &'s Layout,
        partition: PartitionDays,
    ) -> impl Iterator<Item = Result<TierRow>> + Send {
        let ranges: Box<dyn Iterator<Item = Entities> + Send> = match &self.selection.entities {
            Some(entities) => Box::new(entities.iter().copied().map(Entities::One)),
            None => Box::new(iter::once(Entities::All)),
        };
        ranges.flat_map(move |range| -> Box<dyn Iterator<Item = Result<TierRow>> + Send> {
            match self.snapshot.tier_rows(&partition, layout, range) {
                Ok(rows) => Box::new(rows),
                Err(error) => Box::new(iter::once(Err(error))),
            }
        })
    }

    fn event_feeds<'s>(&'s self, scanned: ScannedSignal<'s>) -> Vec<Feed<'s>> {
        let ScannedSignal { signal, layout, days } = scanned;
        let visibility = self.snapshot.visibility();
        let mut feeds = Vec::<Feed<'s>>::new();
        for partition in visibility.partitions(days) {
            let chunks = chunks_of(self.stored_rows(layout, partition), |row| row.value.len());
            let chunks = chunks.map(move |rows| Ok(Content::StoredEvents { signal, rows: rows? }));
            feeds.push(Box::new(chunks.map(|content| content.map(Chunk))));
        }
        feeds.push(Box::new(visibility.slices(layout.signal).map(move |slice| {
            let mut events = Vec::new();
            let mut details = Vec::new();
            visibility.visit_slice(layout.signal, slice, |unflushed, detail| {
                let event = unflushed.event;
                if self.takes(&event, days) && self.selection.times.contains(&event.time) {
                    let detail = Extent::copied(&mut details, detail);
                    events.push(PackedEvent { detail, ..event });
                }
            });
            Ok(Chunk(Content::UnflushedEvents { signal, events, details }))
        })));
        feeds
    }

    fn takes(&self, event: &PackedEvent, days: Days) -> bool {
        self.selection.takes_entity(event.entity) && days.contains(event.time.day())
    }

    /// Each partition's feed takes the unflushed events of its days, so that each bucket comes once.
    /// A last feed has the days that no partition holds yet.
    fn rollup_feeds<'s, B: Rollup>(&'s self, scanned: ScannedSignal<'s>) -> Vec<Feed<'s>> {
        let ScannedSignal { layout, days, .. } = scanned;
        let visibility = self.snapshot.visibility();
        let mut unflushed =
            visibility.unflushed_of_signal(layout.signal, |event| self.takes(event, days));
        let mut feeds = Vec::new();
        for partition in visibility.partitions(days) {
            let is_own = |each: &mut Unflushed| partition.days.contains(each.event.time.day());
            let own = unflushed.extract_if(.., is_own).collect();
            feeds.push(self.rollup_feed::<B>(scanned, self.stored_rows(layout, partition), own));
        }
        feeds.push(self.rollup_feed::<B>(scanned, iter::empty(), unflushed));
        feeds
    }

    fn rollup_feed<'s, B: Rollup>(
        &'s self,
        ScannedSignal { signal, layout, .. }: ScannedSignal<'s>,
        stored: impl Iterator<Item = Result<TierRow>> + Send + 's,
        unflushed: Vec<Unflushed>,
    ) -> Feed<'s> {
        let store = self.snapshot.store();
        let mut merge = RollupMerge::new(store, layout, stored, unflushed.into_iter());
        let mut next_chunk = move || {
            let mut buckets = Vec::new();
            while buckets.len() < CHUNK_ROWS
                && let Some(rollup) = merge.next_day::<B>()?
            {
                for (start, tally) in rollup.body.into_buckets(rollup.day) {
                    buckets.push(Bucket { entity: rollup.entity, start, tally });
                }
            }
            Ok((!buckets.is_empty()).then_some(Chunk(Content::Buckets { signal, buckets })))
        };
        Box::new(iter::from_fn(move || next_chunk().transpose()))
    }

    fn record_feed(&self) -> Feed<'_> {
        let rows = records::records(self.snapshot.store(), self.unflushed_rows(), &self.selection);
        let chunks = chunks_of(rows, |(_, value)| value.len());
        Box::new(chunks.map(|rows| Ok(Chunk(Content::Records { rows: rows? }))))
    }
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
