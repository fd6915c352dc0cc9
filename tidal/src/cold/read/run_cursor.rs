//! A place among the visible series of one section of one run.
//!
//! It steps to a series that is near and seeks one that is far. So a few series cost a few seeks,
//! and all of them one pass.

use super::visibility::Hidden;
use crate::cold::columns::details::Wanted;
use crate::cold::columns::events::{BlockColumns, Events};
use crate::cold::format::block::Block;
use crate::cold::format::keys::Key;
use crate::cold::format::runs::PartitionId;
use crate::cold::format::store::StoreReader;
use crate::model::codec::{Decoded, Malformed};
use crate::model::{EntityId, PackedEvent, Result};
use crate::storage::KeyValues;

/// A seek costs about as much as reading this many blocks.
const BLOCKS_PER_SEEK: usize = 2;
/// A search of a block costs about as much as looking at this many of its series.
const STEPS_PER_SEARCH: usize = 4;

pub(super) struct RunCursor<'a> {
    store: StoreReader<'a>,
    partition: PartitionId,
    /// That of the section's keys.
    prefix: Key,
    hidden: Hidden<'a>,
    wanted: Wanted<'a>,
    /// The blocks after the current one. `None` until the first seek.
    rows: Option<KeyValues>,
    /// `None` at the end.
    block: Option<Block>,
    index: usize,
    /// That of the series at `index`.
    entity: Option<EntityId>,
    /// The block's, once any of its events have been read.
    columns: Option<BlockColumns>,
    /// The events that the block has of the current series, once they have been read.
    piece: Events,
    /// How many of those have been taken.
    taken: usize,
}

impl<'a> RunCursor<'a> {
    /// A cursor that has read nothing, and has no series until [`RunCursor::advance_to`].
    pub(super) fn new(
        store: StoreReader<'a>,
        partition: PartitionId,
        prefix: Key,
        hidden: Hidden<'a>,
        wanted: Wanted<'a>,
    ) -> Self {
        Self {
            store,
            partition,
            prefix,
            hidden,
            wanted,
            rows: None,
            block: None,
            index: 0,
            entity: None,
            columns: None,
            piece: Events::default(),
            taken: 0,
        }
    }

    #[inline]
    pub(super) fn entity(&self) -> Option<EntityId> {
        self.entity
    }

    /// Moves on to the first series of this entity or a higher one.
    #[inline]
    pub(super) fn advance_to(&mut self, wanted: EntityId) -> Result<()> {
        if self.rows.is_some() && self.entity.is_none_or(|entity| entity >= wanted) {
            return Ok(());
        }
        self.find_block_of(wanted)?;
        if let Some(block) = &self.block {
            let near_end = block.len().min(self.index + STEPS_PER_SEARCH);
            let near = (self.index..near_end).find(|&index| block.entity(index) >= wanted);
            self.index = near.unwrap_or_else(|| block.first_from(wanted).max(near_end));
        }
        self.settle()
    }

    fn find_block_of(&mut self, wanted: EntityId) -> Result<()> {
        let is_too_early = |block: &Block| block.entity(block.len() - 1) < wanted;
        if self.rows.is_some() {
            for _ in 0..BLOCKS_PER_SEEK {
                if !self.block.as_ref().is_some_and(is_too_early) {
                    return Ok(());
                }
                self.next_block()?;
            }
        }
        let first = self.prefix.entity(wanted);
        self.rows = Some(self.store.scan(&self.partition.name(), &first, &self.prefix.end())?);
        self.next_block()
    }

    /// Moves past what the block has of the current series.
    #[inline]
    pub(super) fn step(&mut self) -> Result<()> {
        self.index += 1;
        self.settle()
    }

    /// Moves on from `index` to the first series that is visible.
    #[inline]
    fn settle(&mut self) -> Result<()> {
        self.piece.clear();
        self.taken = 0;
        let previous = self.entity.take();
        while let Some(block) = &self.block {
            if self.index >= block.len() {
                self.next_block()?;
                continue;
            }
            let entity = block.entity(self.index);
            if previous.is_some_and(|previous| entity < previous) {
                // A reader would seek back to the previous series, and go round for ever.
                return self.decoded(Err(Malformed));
            }
            if !self.hidden.contains(entity) {
                self.entity = Some(entity);
                break;
            }
            self.index += 1;
        }
        Ok(())
    }

    fn next_block(&mut self) -> Result<()> {
        self.block = None;
        self.columns = None;
        self.index = 0;
        if let Some((_, value)) = self.rows.as_mut().and_then(Iterator::next).transpose()? {
            self.block = Some(self.decoded(Block::parse(value))?);
        }
        Ok(())
    }

    #[inline]
    pub(super) fn decoded<T>(&self, decoded: Decoded<T>) -> Result<T> {
        self.store.decoded_in(self.partition, decoded)
    }

    /// The current series' summary.
    #[inline]
    pub(super) fn summary(&self) -> Decoded<&[u8]> {
        self.block.as_ref().ok_or(Malformed)?.summary(self.index)
    }

    /// The next events of the current series, at least one, and the buffer of their details.
    #[inline]
    pub(super) fn events(&mut self) -> Result<(&[PackedEvent], &[u8])> {
        if self.piece.events.is_empty() {
            let read = self.read_piece();
            self.decoded(read)?;
        }
        Ok((&self.piece.events[self.taken..], &self.piece.details))
    }

    #[inline]
    fn read_piece(&mut self) -> Decoded<()> {
        let block = self.block.as_ref().ok_or(Malformed)?;
        let columns = match &mut self.columns {
            Some(columns) => columns,
            none => none.insert(block.columns(self.wanted)?),
        };
        block.read_events(columns, self.index, &mut self.piece)
    }

    /// Moves past some of what [`RunCursor::events`] has shown.
    #[inline]
    pub(super) fn take_events(&mut self, count: usize) -> Result<()> {
        self.taken += count;
        if self.taken < self.piece.events.len() { Ok(()) } else { self.step() }
    }
}
