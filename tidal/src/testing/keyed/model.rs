//! The model of derived signals. It does what a service would do without them: it works out each
//! event's keys, and writes the event once for each. The [plain model](crate::testing::model) then
//! answers for a key as it does for an entity.

use std::collections::BTreeMap;

use super::records::Records;
use super::rules::{Cause, Fields, PLAIN_SIGNALS, SIGNALS, Scope, Text, Visit};
use crate::LeftOut;
use crate::testing::model::{Model, ModelEvent, ModelSignal, RAW};
use crate::testing::model_answers::ReadTime;

/// An event of a plain signal.
#[derive(Debug, Clone)]
pub struct SourceEvent {
    pub signal: usize,
    pub entity: Text,
    pub time: i64,
    pub weight: f64,
    pub id: Option<String>,
    pub visit: Visit,
}

#[derive(Debug, Clone)]
pub struct RecordChange {
    pub kind: Text,
    pub entity: Text,
    /// `None` is a delete.
    pub fields: Option<Fields>,
    /// A delete has none.
    pub time: Option<i64>,
}

#[derive(Debug)]
pub struct KeyedModel {
    /// Its entities are places in `keys`.
    pub plain: Model,
    /// Every key that has had an event. That of a plain signal is the entity alone.
    pub keys: Vec<Vec<Text>>,
    pub records: Records,
    /// For each derived signal that is declared, what it has left out.
    pub left_out: BTreeMap<usize, LeftOut>,
    /// What a backfill reads, each under its [number](ModelEvent::source).
    sources: BTreeMap<usize, SourceEvent>,
    next_source: usize,
    /// For each erased kind and entity, the time of the newest event that there was then.
    erased_through: BTreeMap<(Text, Text), i64>,
    /// Until an event has named a user, erasing one has nothing to keep out of a backfill.
    has_named_a_user: bool,
}

fn declared(signal: usize) -> ModelSignal {
    let definition = &SIGNALS[signal];
    let half_lives = definition.half_lives();
    ModelSignal { half_lives, expire: definition.expire, ..ModelSignal::default() }
}

impl KeyedModel {
    /// One with only the plain signals.
    pub fn new(keep_days: [Option<i64>; 3]) -> Self {
        Self {
            plain: Model::new((0..SIGNALS.len()).map(declared).collect(), keep_days),
            keys: Vec::new(),
            records: Records::default(),
            left_out: BTreeMap::new(),
            sources: BTreeMap::new(),
            next_source: 0,
            erased_through: BTreeMap::new(),
            has_named_a_user: false,
        }
    }

    pub fn has(&self, signal: usize) -> bool {
        signal < PLAIN_SIGNALS || self.left_out.contains_key(&signal)
    }

    /// Applies a batch, records first. Returns how many of its events were not duplicates.
    pub fn commit(&mut self, changes: &[RecordChange], events: &[SourceEvent], now: i64) -> usize {
        // The cutoff rises only after the whole batch.
        let raw_cutoff = self.plain.cutoffs[RAW];
        self.records.forget_deleted_before(raw_cutoff);
        for RecordChange { kind, entity, fields, time } in changes.iter().cloned() {
            match (fields, time) {
                (Some(fields), Some(time)) => self.records.put_at(kind, entity, fields, time),
                (fields, _) => self.records.replace(kind, entity, fields, now),
            }
        }
        let derived = Vec::from_iter(self.left_out.keys().copied());
        let mut new = 0;
        for event in events {
            let entity = self.place_of(vec![event.entity]);
            let plain = ModelEvent::new(event.signal, entity, event.time, event.weight);
            let source = self.next_source;
            self.next_source += 1;
            if self.plain.write(vec![ModelEvent { id: event.id.clone(), source, ..plain }], now)
                == 0
            {
                continue;
            }
            new += 1;
            self.has_named_a_user |= event.visit.any_user().is_some();
            self.sources.insert(source, event.clone());
            for &signal in &derived {
                for (key, weight) in self.derive(signal, event, event.time.max(raw_cutoff)) {
                    self.count(signal, key, source, weight, now);
                }
            }
        }
        new
    }

    /// Declares a derived signal, and fills it from the raw events that are kept.
    pub fn declare(&mut self, signal: usize, since: Option<i64>, now: i64) {
        self.fill(signal, ModelSignal { since, ..declared(signal) }, now);
    }

    pub fn rebuild(&mut self, signal: usize, now: i64) {
        let old = self.plain.signals[signal].clone();
        self.fill(signal, ModelSignal { times: Vec::new(), ..old }, now);
    }

    pub fn drop_signal(&mut self, signal: usize) {
        self.left_out.remove(&signal);
        self.plain.replace_signal(signal, declared(signal));
    }

    fn fill(&mut self, signal: usize, mut empty: ModelSignal, now: i64) {
        let definition = &SIGNALS[signal];
        if definition.from.iter().any(|&source| self.plain.has_lost(source, RAW, i64::MIN)) {
            empty.since = empty.since.max(Some(self.plain.cutoffs[RAW]));
        }
        self.plain.replace_signal(signal, empty);
        self.left_out.insert(signal, LeftOut::default());

        for (&source, event) in &self.sources.clone() {
            for (key, weight) in self.derive(signal, event, event.time) {
                let is_erased = self.erased_through.iter().any(|(&(kind, entity), &through)| {
                    event.time <= through && has_as_a_part(signal, &key, kind, entity)
                });
                if !is_erased {
                    self.count(signal, key, source, weight, now);
                }
            }
        }
    }

    pub fn erase(&mut self, kind: Text, entity: Text) {
        let keys = &self.keys;
        self.plain
            .events
            .retain(|event| !has_as_a_part(event.signal, &keys[event.entity], kind, entity));
        self.sources
            .retain(|_, event| SIGNALS[event.signal].kind != kind || event.entity != entity);
        self.records.erase(kind, entity);
        if kind == "user"
            && self.has_named_a_user
            && let Some(newest) = self.plain.newest
        {
            self.erased_through.insert((kind, entity), newest);
        }
    }

    /// Removes the raw events that are `selected`, and all that was made of them. Returns how many
    /// were selected.
    pub fn delete(&mut self, selected: impl Fn(&SourceEvent) -> bool, has_blurred: bool) -> usize {
        let cutoff = self.plain.cutoffs[RAW];
        let is_deleted =
            |_: &usize, event: &mut SourceEvent| event.time >= cutoff && selected(event);
        let mut deleted = self.sources.clone();
        deleted.retain(is_deleted);
        self.sources.retain(|source, _| !deleted.contains_key(source));
        self.plain.delete(|event| deleted.contains_key(&event.source), has_blurred);

        // Nothing says why an event was left out, so the cause is taken to be what it would be now.
        for (signal, counted) in self.left_out.clone() {
            self.left_out.insert(signal, LeftOut::default());
            for event in deleted.values() {
                self.derive(signal, event, event.time);
            }
            self.left_out.insert(signal, counted.without(self.left_out[&signal]));
        }
        deleted.len()
    }

    /// The keys that a signal counts an event under, each with its weight. One that is left out is
    /// counted by its first cause.
    fn derive(
        &mut self,
        signal: usize,
        event: &SourceEvent,
        record_time: i64,
    ) -> Vec<(Vec<Text>, f64)> {
        let definition = &SIGNALS[signal];
        let since = self.plain.signals[signal].since.unwrap_or(i64::MIN);
        if !definition.from.contains(&event.signal) || event.time < since {
            return Vec::new();
        }
        let scope = self.scope(signal, Some(event.entity), &event.visit, record_time);
        let derive = || {
            if !definition.takes(event.signal, event.weight, &event.visit)? {
                return Ok(Vec::new());
            }
            let keys = definition.keys(&scope)?;
            let weight = definition.weigh(event.weight, &scope)?;
            Ok(keys.into_iter().map(|key| (key, weight)).collect())
        };
        derive().unwrap_or_else(|cause| {
            let left_out = self.left_out.get_mut(&signal).unwrap();
            match cause {
                Cause::NoRecord => left_out.no_record += 1,
                Cause::NullKey => left_out.null_key += 1,
                Cause::BadWeight => left_out.bad_weight += 1,
                Cause::NullFilter => left_out.null_filter += 1,
            }
            Vec::new()
        })
    }

    fn count(&mut self, signal: usize, key: Vec<Text>, source: usize, weight: f64, now: i64) {
        let event = ModelEvent::new(signal, self.place_of(key), self.sources[&source].time, weight);
        self.plain.write(vec![ModelEvent { source, ..event }], now);
    }

    fn place_of(&mut self, key: Vec<Text>) -> usize {
        self.keys.iter().position(|known| *known == key).unwrap_or_else(|| {
            self.keys.push(key);
            self.keys.len() - 1
        })
    }

    pub fn scope<'a>(
        &'a self,
        signal: usize,
        entity: Option<Text>,
        visit: &'a Visit,
        record_time: i64,
    ) -> Scope<'a> {
        Scope {
            entity,
            visit,
            own_record: self.records.at(SIGNALS[signal].kind, entity, record_time),
            user_record: self.records.at("user", visit.any_user(), record_time),
        }
    }

    /// The series that a read of a candidate takes together. A key with no events has a place that
    /// no event has.
    pub fn series_of(
        &self,
        signal: usize,
        candidate: Text,
        visit: &Visit,
        read: ReadTime,
    ) -> Vec<usize> {
        let definition = &SIGNALS[signal];
        let entity = subject(definition.kind, candidate, visit);
        let keys = definition.keys(&self.scope(signal, entity, visit, record_time(read)));
        let place = |key| self.keys.iter().position(|known| *known == key).unwrap_or(usize::MAX);
        keys.into_iter().flatten().map(place).collect()
    }

    /// The feature `KIND.price`.
    pub fn price(&self, kind: Text, candidate: Text, visit: &Visit, read: ReadTime) -> f64 {
        let record = self.records.at(kind, subject(kind, candidate, visit), record_time(read));
        record.and_then(|record| record.price).unwrap_or(f64::NAN)
    }
}

/// An item is the candidate, and a user is the context's.
fn subject(kind: Text, candidate: Text, visit: &Visit) -> Option<Text> {
    if kind == "user" { visit.any_user() } else { Some(candidate) }
}

/// The time as of which a read sees records.
pub fn record_time(read: ReadTime) -> i64 {
    match read {
        ReadTime::Live(_) => i64::MAX,
        ReadTime::AsOf(time) => time,
        ReadTime::Before(time) => time - 1,
    }
}

fn has_as_a_part(signal: usize, key: &[Text], kind: Text, entity: Text) -> bool {
    let definition = &SIGNALS[signal];
    let mut parts = definition.by.iter().zip(key);
    parts.any(|(&part, &value)| value == entity && definition.has_kind_in(part, kind))
}
