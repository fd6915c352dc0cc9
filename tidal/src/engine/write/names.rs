//! Making sure that each entity's text is logged once, and that no two entities share an id.
//!
//! A text's id is 64 bits of its hash, so two texts can collide, and so can a text and a number. The
//! first to be written keeps the id. Texts are told apart here by a digest of 128 bits.

use foldhash::{HashMap, HashSet};

use super::intake::{CheckedBatch, CheckedRecord, OfEvent};
use crate::cache::SeriesCache;
use crate::ledger::SeriesTables;
use crate::model::{Entity, EntityId, Error, Result};
use crate::schema::SignalId;
use crate::wal::entry;

/// The cache of known texts starts again past this many, which is about 17 MB.
const MAX_KNOWN: usize = 900_000;

#[derive(Default)]
pub(super) struct Names {
    /// Texts that are known to be logged, so that a popular one needs no lookup. See [`cache_key`].
    known: HashSet<u128>,
    /// The digests of the texts in the frame being built, which no lookup can find yet.
    in_frame: HashMap<(String, EntityId), u128>,
}

/// A text that has not been logged.
pub(super) struct NewText<'a> {
    /// The position of its event, unless it came with a record.
    pub(super) event: Option<usize>,
    kind: &'a str,
    entity: &'a Entity,
}

/// Whose an entity's id is.
enum IdOwner {
    /// This text's, which an earlier frame has logged.
    ThisText,
    /// Nobody's, or that of this text in a frame that is not applied yet.
    Unlogged,
    AnotherEntity,
}

/// The lookups for one batch.
struct Lookup<'a, 'names> {
    cache: SeriesCache<'a>,
    tables: &'a SeriesTables,
    in_frame: &'names HashMap<(String, EntityId), u128>,
    /// The digests of the batch's own new texts.
    in_batch: HashMap<(&'a str, EntityId), u128>,
}

impl<'a> Lookup<'a, '_> {
    /// An id that is free becomes this text's, for the rest of the batch.
    fn claim(&mut self, kind: &'a str, entity: &Entity) -> Result<IdOwner> {
        let id = entity.id();
        let pending =
            self.in_batch.get(&(kind, id)).or_else(|| self.in_frame.get(&(kind.to_owned(), id)));
        let owner = match pending {
            Some(&digest) if digest == entity.digest() => IdOwner::Unlogged,
            Some(_) => IdOwner::AnotherEntity,
            None => self.logged_owner(kind, entity)?,
        };
        if matches!(owner, IdOwner::Unlogged) {
            self.in_batch.insert((kind, id), entity.digest());
        }
        Ok(owner)
    }

    fn logged_owner(&self, kind: &str, entity: &Entity) -> Result<IdOwner> {
        let cold = self.cache.cold();
        let id = entity.id();
        if let Some(text) = cold.name(kind, id)? {
            let is_same = entity.text() == Some(&text);
            return Ok(if is_same { IdOwner::ThisText } else { IdOwner::AnotherEntity });
        }
        let is_in_use =
            self.cache.has_events(self.tables, kind, id)? || cold.has_record(kind, id)?;
        // An id that is in use and has no text is a number's, unless a repair has lost its text.
        let is_a_number = is_in_use && !cold.has_lost_texts();
        Ok(if is_a_number { IdOwner::AnotherEntity } else { IdOwner::Unlogged })
    }
}

impl Names {
    pub(super) fn start_frame(&mut self) {
        self.in_frame = HashMap::default();
    }

    /// Empties the cache, because an erasure has removed a text.
    pub(super) fn forget(&mut self) {
        self.known.clear();
    }

    /// Finds the batch's new texts, and refuses the batch if one has another entity's id.
    pub(super) fn find_new<'a>(
        &mut self,
        batch: &'a CheckedBatch,
        tables: &'a SeriesTables,
        cache: SeriesCache<'a>,
    ) -> Result<Vec<NewText<'a>>> {
        let mut lookup =
            Lookup { cache, tables, in_frame: &self.in_frame, in_batch: HashMap::default() };
        let mut new_texts = Vec::new();

        for &OfEvent { event, value: ref entity } in &batch.texts {
            let (signal, _) = batch.events[event];
            let key = cache_key(signal, entity);
            if self.known.contains(&key) {
                continue;
            }
            let Some(position) = tables.catalog.position_of(signal) else { continue };
            let kind = &tables.catalog.signals()[position].signal.kind;
            match lookup.claim(kind, entity)? {
                IdOwner::ThisText => {
                    if self.known.len() >= MAX_KNOWN {
                        self.known.clear();
                    }
                    self.known.insert(key);
                }
                IdOwner::Unlogged => new_texts.push(NewText { event: Some(event), kind, entity }),
                IdOwner::AnotherEntity if batch.merges_collisions => {}
                IdOwner::AnotherEntity => return Err(collision(entity).in_event(event)),
            }
        }

        for (index, CheckedRecord { kind, entity, .. }) in batch.records.iter().enumerate() {
            if entity.text().is_none() {
                continue;
            }
            match lookup.claim(kind, entity)? {
                IdOwner::ThisText => {}
                IdOwner::Unlogged => new_texts.push(NewText { event: None, kind, entity }),
                IdOwner::AnotherEntity if batch.merges_collisions => {}
                IdOwner::AnotherEntity => return Err(collision(entity).in_record(index)),
            }
        }
        Ok(new_texts)
    }

    /// Adds a text to the frame, unless that already has it.
    pub(super) fn log(&mut self, &NewText { kind, entity, .. }: &NewText<'_>, frame: &mut Vec<u8>) {
        let earlier = self.in_frame.insert((kind.to_owned(), entity.id()), entity.digest());
        if earlier.is_none()
            && let Some(text) = entity.text()
        {
            entry::put_name(frame, kind, entity.id(), text);
        }
    }
}

/// A text's digest mixed with a signal, which stands in for the signal's kind and saves finding that.
fn cache_key(signal: SignalId, entity: &Entity) -> u128 {
    entity.digest() ^ (u128::from(signal.0) << 96)
}

fn collision(entity: &Entity) -> Error {
    let text = entity.to_string();
    let id = entity.id();
    Error::invalid(format!(
        "the text {text:?} hashes to {id}, which is already another entity's id"
    ))
}
