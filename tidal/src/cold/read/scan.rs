//! Scanning a snapshot in chunks, which several threads can take turns to fetch and then decode.

use std::iter::{self, Peekable};
use std::ops::{Range, RangeInclusive};

use super::snapshot::{BaseTable, Snapshot, prefixes};
use crate::cold::format::keys::{self, Key, RECORD, STATE, TierKey};
use crate::cold::format::raw;
use crate::cold::format::rows::{self, Hours};
use crate::cold::memtable::records::RecordRow;
use crate::model::codec::{Decoded, Malformed};
use crate::model::{
    Day, EntityId, Extent, Grain, Minute, PackedEvent, Result, Tally, Tier, Timestamp, detail,
};
use crate::schema::{Signal, SignalId};
use crate::series::{Layout, Totals};
use crate::storage::{Bytes, KeyValues};
use crate::wal::Segment;

const CHUNK_ROWS: usize = if cfg!(test) { 7 } else { 1024 };
const CHUNK_BYTES: usize = 128 << 10;

/// One row of any table.
#[derive(Debug, Clone, Copy)]
pub(crate) struct ScannedRow<'a> {
    pub(crate) signal: &'a str,
    pub(crate) kind: &'a str,
    pub(crate) entity: EntityId,
    /// A record has the latest that there is, since it never expires.
    pub(crate) time: Timestamp,
    /// A bucket's events, or a record's updates.
    pub(crate) count: u64,
    /// An event's weight, or a bucket's sum.
    pub(crate) weight: f64,
    /// An event's id, or nothing.
    pub(crate) id: &'a [u8],
    pub(crate) fields: &'a [u8],
}

impl<'a> ScannedRow<'a> {
    #[inline]
    pub(crate) fn event(
        signal: &'a Signal,
        entity: EntityId,
        (time, weight, detail): (Timestamp, f64, &'a [u8]),
    ) -> Decoded<Self> {
        let (id, fields) = detail::split(detail)?;
        let (signal, kind) = (&signal.name, &signal.kind);
        Ok(Self { signal, kind, entity, time, count: 1, weight, id, fields })
    }

    pub(crate) fn record(kind: &'a str, entity: EntityId, row: RecordRow<'a>) -> Self {
        let (count, fields) = (row.updates, row.fields);
        Self { signal: "", kind, entity, time: Timestamp::MAX, count, weight: 0.0, id: &[], fields }
    }
}

pub(crate) struct Chunk<'a>(Content<'a>);

enum Content<'a> {
    Raw(&'a Signal, Vec<(TierKey, Bytes)>),
    Unstored(&'a Signal, Vec<PackedEvent>, Vec<u8>),
    Buckets(&'a Signal, Vec<(EntityId, Minute, Tally)>),
    Records(Vec<(Bytes, Bytes)>),
}

impl<'a> Chunk<'a> {
    /// The signal of all its rows, unless they are records.
    pub(crate) fn signal(&self) -> Option<&'a Signal> {
        match self.0 {
            Content::Raw(signal, _)
            | Content::Unstored(signal, ..)
            | Content::Buckets(signal, _) => Some(signal),
            Content::Records(_) => None,
        }
    }
}

pub(crate) type Feed<'a> = Box<dyn Iterator<Item = Result<Chunk<'a>>> + Send + 'a>;

/// Events that are not stored yet, added up: an entity, a bucket, and the segment they came in.
type Unrolled = ((EntityId, Minute, Segment), Tally);

impl Snapshot<'_> {
    /// Feeds that together give each selected row once.
    pub(crate) fn feeds(&self) -> Vec<Feed<'_>> {
        let BaseTable::Tier(tier) = self.selection.base_table else {
            return vec![self.record_feed()];
        };
        let times = &self.selection.times;
        let days = times.start().day().max(self.log_totals.cutoffs[tier])..=times.end().day();
        let mut feeds = Vec::new();
        for (declared, table) in self.tables.iter() {
            let (signal, layout) = (&declared.signal, &table.layout);
            if !self.selection.takes_owner(&signal.name)
                || !self.log_totals.signals.contains_key(&layout.signal)
                || times.is_empty()
            {
                continue;
            }
            let mut unrolled = self.unrolled(tier, layout.signal, &days);
            for partition in self.meta.partitions[tier].overlapping(*days.start(), *days.end()) {
                // A checkpoint under way may have given the partition days that it does not have yet.
                let days = partition.first.max(*days.start())..=partition.last.min(*days.end());
                let own = unrolled.extract_if(.., |((_, start, _), _)| days.contains(&start.day()));
                let own = Vec::from_iter(own);
                let stored = self.stored(tier, partition.name(tier), layout, days);
                feeds.push(match tier {
                    Tier::Raw => {
                        let chunks = chunked(stored, |(_, value)| value.len());
                        Box::new(chunks.map(|rows| Ok(Chunk(Content::Raw(signal, rows?)))))
                    }
                    _ => self.bucket_feed(tier, signal, stored, own),
                });
            }
            match tier {
                Tier::Raw => feeds.push(self.unstored_feed(signal, layout.signal, days.clone())),
                _ => feeds.push(self.bucket_feed(tier, signal, iter::empty(), unrolled)),
            }
        }
        feeds
    }

    /// At least the number of rows that the feeds give, unless they are of a few entities.
    pub(crate) fn estimate(&self) -> u64 {
        if let Some(entities) = &self.selection.entities {
            return entities.len() as u64;
        } else if self.selection.base_table == BaseTable::Records {
            return self.log_totals.records;
        }
        let taken = self.tables.iter().filter(|(d, _)| self.selection.takes_owner(&d.signal.name));
        let activity = taken.filter_map(|(declared, _)| self.log_totals.signals.get(&declared.id));
        activity.fold(0, |events, each| events.saturating_add(each.events))
    }

    /// Hands each row of a chunk to `visit`.
    #[inline]
    pub(crate) fn visit<'c>(
        &self,
        chunk: &'c Chunk<'_>,
        mut visit: impl FnMut(ScannedRow<'c>) -> Result<()>,
    ) -> Result<()> {
        let times = &self.selection.times;
        match &chunk.0 {
            Content::Raw(signal, rows) => rows.iter().try_for_each(|(key, value)| {
                let mut outcome = Ok(());
                self.decoded(raw::decode(key.day, value, |time, weight, detail| {
                    if times.contains(&time) && outcome.is_ok() {
                        let fact = ScannedRow::event(signal, key.entity, (time, weight, detail))?;
                        visit(fact).unwrap_or_else(|error| outcome = Err(error));
                    }
                    Ok(())
                }))?;
                outcome
            }),
            Content::Unstored(signal, rows, details) => rows.iter().try_for_each(|row| {
                let event = (row.time, row.weight, row.detail.of(details));
                visit(self.decoded(ScannedRow::event(signal, row.entity, event))?)
            }),
            Content::Buckets(signal, rows) => {
                rows.iter().try_for_each(|&(entity, start, tally)| {
                    let bucket = self.decoded(ScannedRow::event(
                        signal,
                        entity,
                        (start.start(), tally.sum, &[]),
                    ))?;
                    let fact = ScannedRow { count: tally.count, ..bucket };
                    if times.contains(&fact.time) { visit(fact) } else { Ok(()) }
                })
            }
            Content::Records(rows) => rows.iter().try_for_each(|(key, value)| {
                let (kind, entity) = self.decoded(keys::kind_and_entity(key))?;
                let fact =
                    ScannedRow::record(kind, entity, self.decoded(RecordRow::decode(value))?);
                if self.selection.takes_owner(kind) { visit(fact) } else { Ok(()) }
            }),
        }
    }

    /// The rows of the ranges, each of which is opened only when it is reached.
    fn ranges(
        &self,
        partition: String,
        ranges: impl Iterator<Item = Range<Vec<u8>>> + Send,
    ) -> impl Iterator<Item = Result<(Bytes, Bytes)>> + Send {
        ranges.flat_map(move |range| -> KeyValues {
            let rows = self.store.scan(&partition, &range.start, &range.end);
            rows.unwrap_or_else(|error| Box::new(iter::once(Err(error))))
        })
    }

    /// The selected rows of one signal in one partition, in order of entity and day.
    fn stored(
        &self,
        tier: Tier,
        partition: String,
        layout: &Layout,
        days: RangeInclusive<Day>,
    ) -> impl Iterator<Item = Result<(TierKey, Bytes)>> + Send {
        let (start, (first, last)) = (Key::of_signal(tier, layout), days.clone().into_inner());
        let ranges: Box<dyn Iterator<Item = _> + Send> = match &self.selection.entities {
            None => Box::new(iter::once(start.to_vec()..start.end())),
            Some(entities) => Box::new(entities.iter().map(move |&entity| {
                let series = start.entity(entity);
                series.day(first).to_vec()..series.day(last.plus(1)).to_vec()
            })),
        };
        let take = move |row: Result<(Bytes, Bytes)>| {
            let (key, value) = row?;
            let key = self.decoded(TierKey::decode(tier, &key))?;
            let is_taken = days.contains(&key.day)
                && self.meta.has_committed(&key)
                && !self.is_void(key.signal, key.entity);
            Ok(is_taken.then_some((key, value)))
        };
        self.ranges(partition, ranges).filter_map(move |row| take(row).transpose())
    }

    /// Each generation's rows of a signal, in short parts.
    pub(crate) fn parts(
        &self,
        signal: SignalId,
    ) -> impl Iterator<Item = (usize, Range<usize>)> + Send {
        self.unstored.iter().enumerate().flat_map(move |(nth, generation)| {
            let len = generation.len(signal);
            (0..len).step_by(CHUNK_ROWS).map(move |at| (nth, at..len.min(at + CHUNK_ROWS)))
        })
    }

    fn unstored_feed<'s>(
        &'s self,
        signal: &'s Signal,
        id: SignalId,
        days: RangeInclusive<Day>,
    ) -> Feed<'s> {
        Box::new(self.parts(id).map(move |(nth, part)| {
            let (mut rows, mut details) = (Vec::new(), Vec::new());
            self.unstored_rows(nth, id, part, |row, detail| {
                if self.selection.times.contains(&row.time) && days.contains(&row.time.day()) {
                    rows.push(PackedEvent { detail: Extent::copied(&mut details, detail), ..*row });
                }
            });
            Ok(Chunk(Content::Unstored(signal, rows, details)))
        }))
    }

    /// What a rollup may lack, in order.
    fn unrolled(&self, tier: Tier, signal: SignalId, days: &RangeInclusive<Day>) -> Vec<Unrolled> {
        let grain = match tier {
            Tier::Raw => return Vec::new(),
            Tier::Hourly => Grain::Hour,
            Tier::Daily => Grain::Day,
        };
        let mut found = foldhash::HashMap::<_, Tally>::default();
        for (nth, part) in self.parts(signal) {
            self.unstored_rows(nth, signal, part, |row, _| {
                if days.contains(&row.time.day()) {
                    let start = grain.floor(row.time.minute());
                    let key = (row.entity, start, self.unstored[nth].segment);
                    *found.entry(key).or_default() += Tally::of(row.weight);
                }
            });
        }
        let mut found = Vec::from_iter(found);
        found.sort_unstable_by_key(|&(key, _)| key);
        found
    }

    /// Joins stored rollups with what they lack, so that each bucket comes once.
    fn bucket_feed<'s>(
        &'s self,
        tier: Tier,
        signal: &'s Signal,
        stored: impl Iterator<Item = Result<(TierKey, Bytes)>> + Send + 's,
        unrolled: Vec<Unrolled>,
    ) -> Feed<'s> {
        let (mut stored, mut unrolled) = (stored.peekable(), unrolled.into_iter().peekable());
        let mut next_chunk = move || {
            let mut buckets = Vec::new();
            while buckets.len() < CHUNK_ROWS
                && self.add_day(tier, &mut stored, &mut unrolled, &mut buckets)?
            {}
            Ok((!buckets.is_empty()).then_some(Chunk(Content::Buckets(signal, buckets))))
        };
        Box::new(iter::from_fn(move || next_chunk().transpose()))
    }

    /// Adds the buckets of the next entity and day. Says whether there was one.
    fn add_day(
        &self,
        tier: Tier,
        stored: &mut Peekable<impl Iterator<Item = Result<(TierKey, Bytes)>>>,
        unrolled: &mut Peekable<impl Iterator<Item = Unrolled>>,
        buckets: &mut Vec<(EntityId, Minute, Tally)>,
    ) -> Result<bool> {
        let day_of = |((entity, start, _), _): &Unrolled| (*entity, start.day());
        let waiting = unrolled.peek().map(day_of);
        let row = stored.next_if(|row| match (row, waiting) {
            (Ok((key, _)), Some(waiting)) => (key.entity, key.day) <= waiting,
            _ => true,
        });
        let row = row.transpose()?;
        let Some((entity, day)) = row.as_ref().map(|(key, _)| (key.entity, key.day)).or(waiting)
        else {
            return Ok(false);
        };
        let first = buckets.len();
        let mut add = |(start, tally)| buckets.push((entity, start, tally));
        let decoded: Result<Segment, Malformed> = match row {
            None => Ok(Segment::default()),
            Some((_, value)) if tier == Tier::Hourly => rows::decode::<Hours>(&value).map(|row| {
                row.body.on(day).for_each(add);
                row.checkpoint
            }),
            Some((_, value)) => rows::decode::<Totals>(&value).map(|row| {
                add((day.first_minute(), row.body.tally));
                row.checkpoint
            }),
        };
        let checkpoint = self.decoded(decoded)?;
        while let Some(((_, start, segment), tally)) =
            unrolled.next_if(|next| day_of(next) == (entity, day))
        {
            match buckets[first..].iter_mut().find(|bucket| bucket.1 == start) {
                _ if segment <= checkpoint => {}
                Some(bucket) => bucket.2 += tally,
                None => buckets.push((entity, start, tally)),
            }
        }
        Ok(true)
    }

    fn record_feed(&self) -> Feed<'_> {
        let start = Key::tagged(RECORD);
        let ranges =
            prefixes(start, &self.selection).into_iter().map(|key| key.to_vec()..key.end());
        let mut stored = self.ranges(STATE.to_owned(), ranges).peekable();
        let mut noted = self.notes.range(start.to_vec()..start.end()).peekable();
        let merged = iter::from_fn(move || {
            let is_before = |row: &Result<(Bytes, Bytes)>, key: &[u8]| match row {
                Ok((other, _)) => **other < *key,
                Err(_) => true,
            };
            let Some(&(key, note)) = noted.peek() else { return stored.next() };
            stored.next_if(|row| is_before(row, key)).or_else(|| {
                stored.next_if(|row| row.as_ref().is_ok_and(|(other, _)| **other == **key));
                noted.next();
                Some(Ok((key[..].into(), note[..].into())))
            })
        });
        let existing = merged.filter(|row| !row.as_ref().is_ok_and(|(_, value)| value.is_empty()));
        let chunks = chunked(existing, |(_, value)| value.len());
        Box::new(chunks.map(|rows| Ok(Chunk(Content::Records(rows?)))))
    }
}

fn chunked<T>(
    mut items: impl Iterator<Item = Result<T>>,
    size: impl Fn(&T) -> usize,
) -> impl Iterator<Item = Result<Vec<T>>> {
    let mut next_chunk = move || {
        let (mut chunk, mut bytes) = (Vec::new(), 0);
        while chunk.len() < CHUNK_ROWS
            && bytes < CHUNK_BYTES
            && let Some(item) = items.next().transpose()?
        {
            bytes += size(&item);
            chunk.push(item);
        }
        Ok(Some(chunk).filter(|chunk| !chunk.is_empty()))
    };
    iter::from_fn(move || next_chunk().transpose())
}
