//! The top list of a derived signal within a context.
//!
//! The context gives some parts of the keys, and leaves the others free. Each different value of the
//! free parts is a place in the list, and has the events of the keys that agree with the context.

use super::ranking::{Ranked, Scored, keep_best};
use super::search::{STEP, Search};
use crate::cold::KeySearch;
use crate::derived::{Key, each_key, join_parts};
use crate::keying::Keys;
use crate::model::{Entity, EntityId, Result};

/// The values that a context gives each part, with `None` for a free one.
pub(super) struct Given(pub(super) Vec<Option<Vec<EntityId>>>);

impl Given {
    /// The positions of the parts that a place is named by: the free ones, or all if none is.
    pub(super) fn shown(&self) -> Vec<usize> {
        let all = 0..self.0.len();
        let free = Vec::from_iter(all.clone().filter(|&position| self.0[position].is_none()));
        if free.is_empty() { all.collect() } else { free }
    }

    fn agrees_with(&self, key: &Key) -> bool {
        let agrees = |(given, part): (&Option<Vec<EntityId>>, &EntityId)| {
            given.as_ref().is_none_or(|values| values.binary_search(part).is_ok())
        };
        self.0.iter().zip(key.parts()).all(agrees)
    }
}

/// A key that agrees with the context.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Agreeing {
    /// The id of its shown parts, which stands for its place.
    place: EntityId,
    key: Key,
}

impl Search<'_> {
    pub(super) fn by_keys(&self, given: &Given) -> Result<Vec<Ranked>> {
        let shown = given.shown();
        let agreeing = self.agreeing_keys(given, &shown)?;
        let mut places = agreeing.chunk_by(|a, b| a.place == b.place).peekable();
        let mut best = Vec::new();
        while places.peek().is_some() {
            let mut ids = Vec::new();
            let mut series = Vec::new();
            let mut starts = vec![0];
            for keys in places.by_ref().take(STEP) {
                let place = keys[0].place;
                if self.among.admits(place) && self.passes_filter(place)? {
                    ids.push(place);
                    series.extend(keys.iter().map(|each| each.key.series()));
                    starts.push(series.len());
                }
            }
            let keys = Keys::Several { series: &series, starts: &starts };
            self.read_keys(&ids, keys, self.reading, |scored| best.push(scored))?;
            keep_best(&mut best, self.n);
        }

        let mut ranking = Vec::with_capacity(best.len());
        for Scored { entity, value } in best {
            let key = agreeing[agreeing.partition_point(|each| each.place < entity)].key;
            let mut texts = Vec::new();
            for &position in &shown {
                texts.push(self.part_named(position, key.parts()[position])?.to_string());
            }
            ranking.push(Ranked { entity: Entity::from(join_parts(&texts)), value });
        }
        Ok(ranking)
    }

    /// In order, and each once.
    fn agreeing_keys(&self, given: &Given, shown: &[usize]) -> Result<Vec<Agreeing>> {
        let mut agreeing = Vec::new();
        let mut add = |key: &Key| {
            if !self.admits_key(key.parts()) {
                return;
            }
            let place = Key::of(shown.iter().map(|&position| key.parts()[position])).series();
            agreeing.push(Agreeing { place, key: *key });
        };
        if let Some(lists) = given.0.iter().map(Option::as_deref).collect::<Option<Vec<_>>>() {
            each_key(&lists, add);
            agreeing.sort_unstable();
            return Ok(agreeing);
        }

        let first_parts = match &given.0[0] {
            Some(values) => values.iter().copied().map(Some).collect(),
            None => vec![None],
        };
        let mut seen = 0_usize;
        for table in self.tables() {
            if given.0.iter().all(Option::is_none) {
                self.try_to_preload(table)?;
            }
            let snapshot = self.reading.cache.cold().snapshot_of(table.layout.signal)?;
            for &first_part in &first_parts {
                let search =
                    KeySearch { first_part, alive_at: self.reading.when.time(), ..KeySearch::ALL };
                snapshot.visit_keys(&table.layout, search, |key| {
                    if given.agrees_with(&key) {
                        add(&key);
                    }
                    seen += 1;
                    if seen.is_multiple_of(STEP) { self.may_go_on() } else { Ok(()) }
                })?;
            }
        }
        agreeing.sort_unstable();
        agreeing.dedup();
        Ok(agreeing)
    }
}
