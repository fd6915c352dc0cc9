//! A block: some series of one section, which is one value of the store.
//!
//! ```text
//! │ goes on? │ count │ entities │ where each series ends │ content │
//! ```
//!
//! The content is either the series' summaries, end to end, or their [events](columns::events). The
//! ends count its bytes, or its events. The flag says that the last series goes on in the next block.

use std::ops::Range;

use crate::cold::columns::details::Wanted;
use crate::cold::columns::events::{BlockColumns, Events, Piece};
use crate::cold::columns::ints::Ints;
use crate::cold::columns::{self, MAX_ITEMS};
use crate::model::EntityId;
use crate::model::codec::{Decoded, Malformed, Put, Reader};
use crate::storage::Bytes;

pub(crate) struct Block {
    value: Bytes,
    goes_on: bool,
    len: usize,
    entities: Ints,
    ends: Ints,
    content_start: usize,
}

impl Block {
    /// Writes all that comes before the content.
    pub(super) fn encode_head(goes_on: bool, entities: &[i64], ends: &[i64], out: &mut Vec<u8>) {
        debug_assert!((1..=MAX_ITEMS).contains(&entities.len()) && entities.len() == ends.len());
        out.push(goes_on.into());
        out.put_len(entities.len());
        Ints::encode(entities, out);
        Ints::encode(ends, out);
    }

    pub(crate) fn parse(value: Bytes) -> Decoded<Self> {
        let reader = &mut Reader::new(&value);
        let goes_on = reader.flag()?;
        let len = reader.narrow()?;
        if !(1..=columns::MAX_ITEMS).contains(&len) {
            return Err(Malformed);
        }
        let entities = Ints::parse(reader, &value, len)?;
        let ends = Ints::parse(reader, &value, len)?;
        let content_start = reader.position_in(&value);
        Ok(Self { value, goes_on, len, entities, ends, content_start })
    }

    /// The number of its series, which is at least one.
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// Whether the series at `index` has more in the next block.
    pub(crate) fn goes_on(&self, index: usize) -> bool {
        self.goes_on && index + 1 == self.len
    }

    #[inline]
    pub(crate) fn entity(&self, index: usize) -> EntityId {
        EntityId::new(self.entities.get(&self.value, index) as u64)
    }

    /// The index of the first series of this entity or a higher one, or else the block's length.
    pub(crate) fn first_from(&self, entity: EntityId) -> usize {
        self.entities.first_from(&self.value, self.len, entity.get())
    }

    #[inline]
    fn span(&self, index: usize, limit: usize) -> Decoded<Range<usize>> {
        let end = self.ends.get_up_to(&self.value, index, limit)?;
        let start =
            if index == 0 { 0 } else { self.ends.get_up_to(&self.value, index - 1, end)? };
        Ok(start..end)
    }

    /// In a block of summaries, the bytes of one.
    #[inline]
    pub(crate) fn summary(&self, index: usize) -> Decoded<&[u8]> {
        let content = &self.value[self.content_start..];
        Ok(&content[self.span(index, content.len())?])
    }

    /// In a block of events, how many there are.
    #[inline]
    pub(crate) fn event_count(&self) -> Decoded<usize> {
        self.ends.get_up_to(&self.value, self.len - 1, MAX_ITEMS)
    }

    /// In a block of events, the columns that [`Block::read_events`] needs.
    pub(crate) fn columns(&self, wanted: Wanted<'_>) -> Decoded<BlockColumns> {
        BlockColumns::parse(&self.value, self.content_start, self.len, self.event_count()?, wanted)
    }

    /// Adds one series' events to `out`, which holds no other block's.
    #[inline]
    pub(crate) fn read_events(
        &self,
        columns: &mut BlockColumns,
        index: usize,
        out: &mut Events,
    ) -> Decoded<()> {
        let events = self.span(index, self.event_count()?)?;
        columns.read(&self.value, Piece { entity: self.entity(index), series: index, events }, out)
    }
}

/// Reads any bytes as a block of each kind, and returns how many series could be read.
#[cfg(any(test, fuzzing))]
pub(crate) fn read_any_block(value: &[u8]) -> usize {
    let Ok(block) = Block::parse(value.into()) else { return 0 };
    let one_field = ["size".to_owned()];
    let mut readable = (0..block.len()).filter(|&index| block.summary(index).is_ok()).count();
    for wanted in [Wanted::Nothing, Wanted::Fields(&one_field), Wanted::Everything] {
        let Ok(mut columns) = block.columns(wanted) else { continue };
        let mut events = Events::default();
        for index in 0..block.len() {
            let index = block.first_from(block.entity(index)).min(index);
            events.clear();
            readable += usize::from(block.read_events(&mut columns, index, &mut events).is_ok());
        }
    }
    readable
}
