//! Making sure that each text is logged once, and that no two entities share an id.

use foldhash::{HashMap, HashSet};

use super::intake::{CheckedBatch, CheckedRecord};
use crate::features::Tiers;
use crate::ledger::SeriesTables;
use crate::model::{Entity, EntityId, Error, Result};
use crate::schema::SignalId;
use crate::wal::record;

/// The cache of known texts starts again past this many, which is about 17 MB.
const MAX_KNOWN: usize = 900_000;

#[derive(Default)]
pub(crate) struct Names {
    /// Texts that are known to be logged, so that a popular one needs no lookup.
    known: HashSet<u128>,
    /// Texts in the frame being built, which no lookup can find yet. They are held by digest.
    in_frame: HashMap<(String, EntityId), u128>,
}

/// A text that has not been logged.
pub(crate) struct Unnamed<'a> {
    /// The position of its event, unless it came with a record.
    pub(crate) event: Option<usize>,
    kind: &'a str,
    entity: &'a Entity,
}

impl Names {
    pub(crate) fn start_frame(&mut self) {
        self.in_frame = HashMap::default();
    }

    /// An erasure has removed some.
    pub(crate) fn forget(&mut self) {
        self.known.clear();
    }

    /// Finds the batch's new texts, and refuses the batch if one has another entity's id.
    pub(crate) fn check<'a>(
        &mut self,
        batch: &'a CheckedBatch,
        tables: &'a SeriesTables,
        tiers: &Tiers,
    ) -> Result<Vec<Unnamed<'a>>> {
        let (mut unnamed, mut in_batch) = (Vec::new(), HashMap::default());
        for (index, entity) in &batch.texts {
            let signal = batch.rows[*index].0;
            let token = token(signal, entity);
            let Some(at) =
                tables.catalog.position_of(signal).filter(|_| !self.known.contains(&token))
            else {
                continue;
            };
            let kind = tables.catalog.signals()[at].signal.kind.as_str();
            match self.is_logged(kind, entity, &mut in_batch, tables, tiers) {
                Ok(true) => self.remember(token),
                Ok(false) => unnamed.push(Unnamed { event: Some(*index), kind, entity }),
                Err(Error::Invalid { .. }) if batch.merges_clashes => {}
                Err(error @ Error::Invalid { .. }) => return Err(error.in_event(*index)),
                Err(error) => return Err(error),
            }
        }
        let texts =
            batch.records.iter().enumerate().filter(|(_, each)| each.entity.text().is_some());
        for (index, CheckedRecord { kind, entity, .. }) in texts {
            match self.is_logged(kind, entity, &mut in_batch, tables, tiers) {
                Ok(true) => {}
                Ok(false) => unnamed.push(Unnamed { event: None, kind, entity }),
                Err(Error::Invalid { .. }) if batch.merges_clashes => {}
                Err(error @ Error::Invalid { .. }) => return Err(error.in_record(index)),
                Err(error) => return Err(error),
            }
        }
        Ok(unnamed)
    }

    /// Whether an earlier frame has the text. If not, it is added to those of the batch.
    fn is_logged<'a>(
        &self,
        kind: &'a str,
        entity: &Entity,
        in_batch: &mut HashMap<(&'a str, EntityId), u128>,
        tables: &SeriesTables,
        tiers: &Tiers,
    ) -> Result<bool> {
        let id = entity.id();
        let waiting =
            in_batch.get(&(kind, id)).or_else(|| self.in_frame.get(&(kind.to_owned(), id)));
        let is_own = match waiting {
            Some(&digest) => digest == entity.digest(),
            None => match tiers.cold.name(kind, id)? {
                Some(text) if entity.text() == Some(&text) => return Ok(true),
                Some(_) => false,
                None if tiers.has_events(tables, kind, id)? || tiers.has_record(kind, id)? => {
                    tiers.cold.has_lost_texts()
                }
                None => true,
            },
        };
        if !is_own {
            let text = entity.to_string();
            return Err(Error::invalid(format!(
                "the text {text:?} hashes to {id}, which is already another entity's id"
            )));
        }
        in_batch.insert((kind, id), entity.digest());
        Ok(false)
    }

    pub(crate) fn log(&mut self, &Unnamed { kind, entity, .. }: &Unnamed<'_>, frame: &mut Vec<u8>) {
        if self.in_frame.insert((kind.to_owned(), entity.id()), entity.digest()).is_none() {
            record::put_name(frame, kind, entity.id(), entity.text().unwrap_or_default());
        }
    }

    fn remember(&mut self, token: u128) {
        if self.known.len() >= MAX_KNOWN {
            self.known.clear();
        }
        self.known.insert(token);
    }
}

fn token(signal: SignalId, entity: &Entity) -> u128 {
    entity.digest() ^ u128::from(signal.0) << 96
}
