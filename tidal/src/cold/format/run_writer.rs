//! Writing a run: series go in, in order, and blocks come out.

use super::block::Block;
use super::filter::{self, Filter};
use super::key_rows::KeyRow;
use super::runs::{PartitionId, Run, Section};
use super::store::StoreReader;
use super::summaries::Summary;
use crate::cold::columns::MAX_ITEMS;
use crate::cold::columns::events::{self, Events};
use crate::cold::columns::texts::Compression;
use crate::model::{Day, EntityId, PackedEvent, Result};
use crate::series::{Fingerprint, Layout};
use crate::storage::Sink;

/// A block of events is closed at this many. Tests use less, so that a few fill several blocks.
const BLOCK_EVENTS: usize = if cfg!(test) { 5 } else { MAX_ITEMS };
/// It is also closed once their details, before they are packed, are this long.
const BLOCK_DETAIL_BYTES: usize = 128 << 10;
/// A block of summaries is closed at about a page, since a cold read fetches it for one of them.
const BLOCK_SUMMARY_BYTES: usize = if cfg!(test) { 60 } else { 3500 };
/// What a series adds to a block besides its summary, at most.
const ENTITY_BYTES: usize = 8;
const _: () = assert!(BLOCK_SUMMARY_BYTES / ENTITY_BYTES < MAX_ITEMS);

/// Sections must be given in order, and the series of each in order of entity.
pub(crate) struct RunWriter<'a> {
    store: StoreReader<'a>,
    partition: PartitionId,
    sink: &'a mut dyn Sink,
    run: Run,
    compression: Compression,
    /// A fresh run's series, until they are too many for a filter.
    filter_keys: Option<Vec<Fingerprint>>,
    block: OpenBlock,
    /// Room to encode a block in.
    value: Vec<u8>,
}

struct OpenBlock {
    section: Section,
    entities: Vec<i64>,
    ends: Vec<i64>,
    summaries: Vec<u8>,
    events: Events,
}

impl<'a> RunWriter<'a> {
    /// `run` has only its number and its checkpoint. `store` is named in errors.
    pub(crate) fn new(
        store: StoreReader<'a>,
        partition: PartitionId,
        run: Run,
        sink: &'a mut dyn Sink,
    ) -> Self {
        let is_fresh = partition == PartitionId::Fresh;
        let block = OpenBlock {
            section: Section::FILTER,
            entities: Vec::new(),
            ends: Vec::new(),
            summaries: Vec::new(),
            events: Events::default(),
        };
        Self {
            store,
            partition,
            sink,
            run,
            compression: if is_fresh { Compression::Off } else { Compression::On(None) },
            filter_keys: is_fresh.then(Vec::new),
            block,
            value: Vec::new(),
        }
    }

    /// Adds a series' summary.
    #[inline]
    pub(crate) fn put(
        &mut self,
        layout: &Layout,
        entity: EntityId,
        summary: &impl Summary,
    ) -> Result<()> {
        self.put_summary(self.partition.section(layout), entity, |out| summary.encode(layout, out))
    }

    /// Adds a summary that is already encoded.
    #[inline]
    pub(crate) fn put_encoded(
        &mut self,
        layout: &Layout,
        entity: EntityId,
        bytes: &[u8],
    ) -> Result<()> {
        self.put_summary(self.partition.section(layout), entity, |out| out.extend_from_slice(bytes))
    }

    #[inline]
    pub(crate) fn put_key_row(&mut self, section: Section, row: KeyRow<'_>) -> Result<()> {
        self.put_summary(section, row.entity, |out| row.encode(out))
    }

    #[inline]
    fn put_summary(
        &mut self,
        section: Section,
        entity: EntityId,
        write: impl FnOnce(&mut Vec<u8>),
    ) -> Result<()> {
        debug_assert!(!self.partition.holds_events());
        let bytes = self.block.summaries.len() + self.block.entities.len() * ENTITY_BYTES;
        if section != self.block.section || bytes >= BLOCK_SUMMARY_BYTES {
            self.close_block(false)?;
            self.block.section = section;
        }
        write(&mut self.block.summaries);
        self.block.entities.push(entity.get() as i64);
        self.block.ends.push(self.block.summaries.len() as i64);
        Ok(())
    }

    /// Adds events, in order of entity and then of day, whose details are in `details`.
    #[inline]
    pub(crate) fn put_events(
        &mut self,
        section: Section,
        events: &[PackedEvent],
        details: &[u8],
    ) -> Result<()> {
        debug_assert!(self.partition.holds_events());
        if section != self.block.section {
            self.close_block(false)?;
            self.block.section = section;
        }
        for event in events {
            let entity = event.entity.get() as i64;
            let is_same_series = self.block.entities.last() == Some(&entity);
            let held = &self.block.events;
            if held.events.len() >= BLOCK_EVENTS || held.details.len() >= BLOCK_DETAIL_BYTES {
                self.close_block(is_same_series)?;
            }

            let block = &mut self.block;
            block.events.push(*event, event.detail.of(details));
            let end = block.events.events.len() as i64;
            match block.ends.last_mut() {
                Some(last_end) if is_same_series => *last_end = end,
                _ => {
                    block.entities.push(entity);
                    block.ends.push(end);
                }
            }
        }
        Ok(())
    }

    fn close_block(&mut self, goes_on: bool) -> Result<()> {
        let OpenBlock { section, entities, ends, summaries, events } = &mut self.block;
        let Some(&last_entity) = entities.last() else { return Ok(()) };
        self.value.clear();
        Block::encode_head(goes_on, entities, ends, &mut self.value);
        self.value.append(summaries);
        let mut last_day = Day::MIN;
        if let Some(last_event) = events.events.last() {
            last_day = last_event.time.day();
            let encoded = events::encode(events, ends, &mut self.compression, &mut self.value);
            self.store.decoded_in(self.partition, encoded)?;
        }
        let key = self.run.seek_key(*section, EntityId::new(last_entity as u64), last_day);
        self.sink.put(&key.with(&(self.run.blocks as u32).to_be_bytes()), &self.value)?;
        self.run.blocks += 1;
        self.run.bytes += self.value.len() as u64;

        if section.holds_series() {
            self.run.events += events.events.len() as u64;
            self.filter_keys.take_if(|keys| keys.len() > filter::MAX_SERIES);
            if let Some(keys) = &mut self.filter_keys {
                let key_of = |&entity: &i64| Filter::key(*section, EntityId::new(entity as u64));
                keys.extend(entities.iter().map(key_of));
            }
        }
        entities.clear();
        ends.clear();
        events.clear();
        Ok(())
    }

    /// Gives `None` if the run is empty, and so has no rows.
    pub(crate) fn finish(mut self) -> Result<Option<Run>> {
        self.close_block(false)?;
        if self.run.blocks == 0 {
            return Ok(None);
        }
        if let Some(keys) = &self.filter_keys {
            self.value.clear();
            Filter::of(keys).encode(&mut self.value);
            self.sink.put(&self.run.section_prefix(Section::FILTER), &self.value)?;
        }
        Ok(Some(self.run))
    }
}
