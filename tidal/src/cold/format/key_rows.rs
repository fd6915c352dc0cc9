//! The keys of derived signals, which say what each series is of.
//!
//! A series' id is a hash of its key. So a top list within a context, and an erasure, need an index
//! from the parts. It is in the `keys` partition, in sections of two sorts:
//!
//! | Section | A row's entity | Its content |
//! |---|---|---|
//! | The keys of several parts | The first part | The other parts, big-endian |
//! | The texts of one position | The part | Its text |
//!
//! Rows are in order of entity and then of content, and many can have one entity. Each checkpoint
//! writes the rows of its events without asking whether they are stored, and merges drop repeats.

use super::runs::Section;
use crate::derived::{Key, MAX_PARTS};
use crate::model::codec::{Decoded, Malformed, Reader};
use crate::model::{Day, EntityId, Timestamp};
use crate::series::Layout;

/// One section of a derived signal's rows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum KeySection {
    Keys,
    Texts { position: usize },
}

impl KeySection {
    /// Those that a signal has, in order.
    pub(crate) fn all_of(layout: &Layout) -> impl Iterator<Item = Self> + use<> {
        let texts = (0..layout.key_len).map(|position| Self::Texts { position });
        (layout.key_len > 1).then_some(Self::Keys).into_iter().chain(texts)
    }

    pub(crate) fn of(self, layout: &Layout) -> Section {
        let variant = match self {
            Self::Keys => 0,
            Self::Texts { position } => 1 + position as u32,
        };
        Section { signal: layout.signal, variant }
    }

    /// The id whose tombstone hides a row.
    #[inline]
    pub(crate) fn erased_as(self, layout: &Layout, row: KeyRow<'_>) -> Decoded<EntityId> {
        Ok(match self {
            Self::Keys => row.key(layout)?.series(),
            Self::Texts { position } => Key::id_of_text(layout.key_len, position, row.entity),
        })
    }
}

#[derive(Clone, Copy)]
pub(crate) struct KeyRow<'a> {
    pub(crate) entity: EntityId,
    pub(crate) content: &'a [u8],
    /// No event that uses it is of a later day.
    pub(crate) last_day: Day,
}

impl<'a> KeyRow<'a> {
    /// Runs `use_row` on the row of a key of several parts.
    #[inline]
    pub(crate) fn of_key<T>(key: &Key, last_day: Day, use_row: impl FnOnce(KeyRow<'_>) -> T) -> T {
        let parts = key.parts();
        let mut others = [[0; size_of::<u64>()]; MAX_PARTS];
        for (bytes, part) in others.iter_mut().zip(&parts[1..]) {
            *bytes = part.get().to_be_bytes();
        }
        let content = others[..parts.len() - 1].as_flattened();
        use_row(KeyRow { entity: parts[0], content, last_day })
    }

    /// The key, if the row is of [`KeySection::Keys`].
    #[inline]
    pub(crate) fn key(self, layout: &Layout) -> Decoded<Key> {
        let (others, rest) = self.content.as_chunks();
        if others.len() + 1 != layout.key_len || !rest.is_empty() {
            return Err(Malformed);
        }
        let others = others.iter().map(|&bytes| u64::from_be_bytes(bytes).into());
        Ok(Key::of([self.entity].into_iter().chain(others)))
    }

    /// Whether every series that uses it had expired by `time`.
    #[inline]
    pub(crate) fn has_expired(self, layout: &Layout, time: Timestamp) -> bool {
        layout.has_expired(self.last_day.plus(1).start(), time)
    }

    /// Writes all but the entity, which a block keeps apart.
    #[inline]
    pub(crate) fn encode(self, out: &mut Vec<u8>) {
        self.last_day.encode(out);
        out.extend_from_slice(self.content);
    }

    #[inline]
    pub(crate) fn decode(entity: EntityId, bytes: &'a [u8]) -> Decoded<Self> {
        let mut reader = Reader::new(bytes);
        let last_day = Day::decode(&mut reader)?;
        Ok(Self { entity, content: reader.rest(), last_day })
    }
}
