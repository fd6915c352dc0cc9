//! Turning the events of a frame into those of the derived signals.
//!
//! Derived events are not logged. They are worked out from the logged ones each time that a frame is
//! applied, from the records as they stand at that place in the log. So a replay makes the same.

use std::sync::Arc;

use foldhash::HashMap;

use super::evaluate::{Evaluation, Expression, PendingRows, RecordReader, Row, Values};
use super::event_parts::EventParts;
use super::record_cache::RecordCache;
use crate::cold::{ColdTier, ErasedThrough, LogTotals};
use crate::derived::{DerivedEvents, LeftOut, MAX_PARTS, Origin, Rule, SourceEvent, each_key};
use crate::model::{EntityId, Result, Tier, Timestamp, Version, Versions, detail, limits};
use crate::scalar::Truth;
use crate::schema::{Catalog, Declared, SignalId};
use crate::wal::entry::{self, LogEntry};

/// The times that bear on what is made of an event. Both follow from the log, so a replay agrees.
#[derive(Clone, Copy)]
pub(crate) struct Horizons {
    /// An event from before this sees the records as they were then, since older versions may or may
    /// not have been dropped yet.
    raw_cutoff: Timestamp,
    /// The derived events of one up to this time get its [`Origin`].
    erased_through: Timestamp,
}

impl Horizons {
    pub(crate) fn of(log_totals: &LogTotals) -> Self {
        let raw_cutoff = log_totals.cutoffs[Tier::Raw].start();
        Self { raw_cutoff, erased_through: log_totals.erased_through }
    }

    /// A fill leaves out all that an erased key had, so none of its events can be taken for one of those.
    pub(crate) fn of_fill(log_totals: &LogTotals) -> Self {
        Self { erased_through: Timestamp::MIN, ..Self::of(log_totals) }
    }
}

/// Makes one signal's events.
pub(crate) struct SignalDeriver {
    signal: SignalId,
    since: Timestamp,
    reads_records: bool,
    /// The place of each of its parts in the [`EventParts`].
    places: Vec<usize>,
    filter: Option<Expression>,
    weight: Option<Expression>,
    erased: Vec<ErasedParts>,
    /// What it has made since it was last cleared.
    pub(crate) made: DerivedEvents,
    evaluation: Evaluation,
}

/// The entities of one kind that have been erased from one position of the keys.
struct ErasedParts {
    position: usize,
    through: Arc<HashMap<EntityId, Timestamp>>,
}

/// What came of one event.
enum Outcome {
    Counted,
    /// The filter is false, whatever any record says.
    Refused,
    LeftOut(fn(&mut LeftOut) -> &mut u64),
}

impl SignalDeriver {
    pub(crate) fn new(
        declared: &Declared,
        rule: &Rule,
        records: &RecordCache,
        parts: &mut EventParts,
    ) -> Self {
        let kind = &declared.signal.kind;
        let expression = |formula| Expression::new(formula, kind, records);
        Self {
            signal: declared.id,
            since: declared.signal.since.unwrap_or(Timestamp::MIN),
            reads_records: rule.reads_records(),
            places: rule.parts.iter().map(|part| parts.add(part, kind, records)).collect(),
            filter: rule.filter.as_ref().map(expression),
            weight: rule.weight.as_ref().map(expression),
            erased: Vec::new(),
            made: DerivedEvents::new(rule.parts.len()),
            evaluation: Evaluation::default(),
        }
    }

    /// One for a backfill, which leaves out what erasures have removed, or would have.
    pub(crate) fn for_backfill(
        declared: &Declared,
        rule: &Rule,
        records: &RecordCache,
        parts: &mut EventParts,
        erased: &ErasedThrough,
    ) -> Self {
        let mut deriver = Self::new(declared, rule, records, parts);
        for (kind, entities) in erased {
            let through = Arc::new(entities.clone());
            for position in rule.positions_of_kind(&declared.signal.kind, kind) {
                deriver.erased.push(ErasedParts { position, through: through.clone() });
            }
        }
        deriver
    }

    pub(crate) fn signal(&self) -> SignalId {
        self.signal
    }

    /// Adds what one event makes to [`Self::made`]. Only a failed read of the store can fail it.
    #[inline]
    pub(crate) fn take(
        &mut self,
        event: SourceEvent<'_>,
        parts: &mut EventParts,
        horizons: Horizons,
        reader: RecordReader<'_>,
    ) -> Result<()> {
        let SourceEvent { signal, entity, time, weight, fields } = event;
        if time < self.since {
            return Ok(());
        }
        let row = Row {
            entity: Some(entity),
            time,
            record_time: time.max(horizons.raw_cutoff),
            values: Values::Event { signal, weight, fields },
        };
        self.evaluation.has_missed_a_record = false;
        let texts = self.made.text_count();
        let events = self.made.events().len();
        let needs_origin = self.reads_records || time <= horizons.erased_through;
        let origin = needs_origin.then(|| Origin::of(&event));
        let outcome = self.derive(&row, weight, origin, parts, reader)?;
        if self.made.events().len() == events {
            self.made.truncate_texts(texts);
        }
        let left_out = &mut self.made.left_out;
        match outcome {
            Outcome::Refused => {}
            _ if self.evaluation.has_missed_a_record => left_out.no_record += 1,
            Outcome::LeftOut(count_of) => *count_of(left_out) += 1,
            Outcome::Counted => {}
        }
        Ok(())
    }

    #[inline]
    fn derive(
        &mut self,
        row: &Row<'_>,
        own_weight: f64,
        origin: Option<Origin>,
        parts: &mut EventParts,
        reader: RecordReader<'_>,
    ) -> Result<Outcome> {
        let Self { places, filter, erased, made, evaluation, .. } = self;
        if let Some(filter) = filter {
            match filter.with_value(row, reader, evaluation, |value| value.truth())? {
                Truth::Known(true) => {}
                Truth::Known(false) => return Ok(Outcome::Refused),
                Truth::Null | Truth::Wrong => {
                    return Ok(Outcome::LeftOut(|of| &mut of.null_filter));
                }
            }
        }
        let is_erased = |position: usize, part: EntityId| {
            let erased_here = erased.iter().filter(|erased| erased.position == position);
            erased_here.filter_map(|erased| erased.through.get(&part)).any(|&last| row.time <= last)
        };
        for (position, &place) in places.iter().enumerate() {
            let values = parts.work_out(place, row, reader)?;
            evaluation.has_missed_a_record |= values.evaluation.has_missed_a_record;
            if values.is_null {
                return Ok(Outcome::LeftOut(|of| &mut of.null_key));
            }
            for (id, text) in values.texts().filter(|&(id, _)| !is_erased(position, id)) {
                made.push_text(position, id, text);
            }
        }
        let weight = match &self.weight {
            Some(weight) => weight.with_value(row, reader, evaluation, |value| value.as_float())?,
            None => Some(own_weight),
        };
        let Some(weight) = weight.filter(|&weight| limits::is_valid_weight(weight)) else {
            return Ok(Outcome::LeftOut(|of| &mut of.bad_weight));
        };

        let mut lists = [&[][..]; MAX_PARTS];
        for (list, &place) in lists.iter_mut().zip(&*places) {
            *list = parts.ids(place);
        }
        let are_few = each_key(&lists[..places.len()], |key| {
            if !key.parts().iter().enumerate().any(|(position, &part)| is_erased(position, part)) {
                made.push(key, row.time, weight, origin);
            }
        });
        Ok(if are_few { Outcome::Counted } else { Outcome::LeftOut(|of| &mut of.too_many_keys) })
    }
}

/// A signal that others are derived from.
struct SourceSignal {
    name: String,
    /// Positions in [`Deriver::signals`].
    feeds: Vec<usize>,
}

/// Makes the events of all the derived signals of one version of the schema.
#[derive(Default)]
pub(crate) struct Deriver {
    signals: Vec<SignalDeriver>,
    sources: HashMap<SignalId, SourceSignal>,
    parts: EventParts,
}

impl Deriver {
    pub(crate) fn new(catalog: &Catalog, records: &RecordCache) -> Self {
        let mut deriver = Self::default();
        for (declared, rule) in catalog.derived() {
            // A signal that is being filled may have a source that comes with the same change.
            for source in declared.signal.sources().iter().filter_map(|name| catalog.find(name)) {
                let new = || SourceSignal { name: source.signal.name.clone(), feeds: Vec::new() };
                deriver
                    .sources
                    .entry(source.id)
                    .or_insert_with(new)
                    .feeds
                    .push(deriver.signals.len());
            }
            deriver.signals.push(SignalDeriver::new(declared, rule, records, &mut deriver.parts));
        }
        deriver
    }

    /// Works out the derived events of a frame that is about to be applied. A frame that cannot be
    /// read is reported, with its place, by the caller's own pass over it.
    pub(crate) fn derive(&mut self, cold: &ColdTier, payload: &[u8]) -> Result<()> {
        for signal in &mut self.signals {
            signal.made.clear();
        }
        if self.sources.is_empty() {
            return Ok(());
        }
        let horizons = Horizons::of(&cold.log_totals());
        let mut pending = PendingRows::default();
        let mut last_put = &[][..];
        let mut outcome = Ok(());
        let _reported = entry::read(payload, |entry| {
            match entry {
                LogEntry::Event(event) => {
                    let Some(source) = self.sources.get(&event.signal) else { return Ok(()) };
                    let event = SourceEvent {
                        signal: &source.name,
                        entity: event.entity,
                        time: event.time,
                        weight: event.weight,
                        fields: detail::split(event.detail)?.fields,
                    };
                    let reader = RecordReader { cold, pending: Some(&pending) };
                    self.parts.start_event();
                    for &position in &source.feeds {
                        if outcome.is_ok() {
                            let signal = &mut self.signals[position];
                            outcome = signal.take(event, &mut self.parts, horizons, reader);
                        }
                    }
                }
                LogEntry::Name { kind, id, text } => _ = pending.texts.insert((kind, id), text),
                LogEntry::Put { fields, .. } => last_put = fields,
                LogEntry::Versions { kind, id, versions: Versions::Only { .. } } => {
                    let for_all_time = Version { since: Timestamp::MIN, fields: Some(last_put) };
                    pending.add_version(kind, id, for_all_time);
                }
                LogEntry::Version { kind, id, version } => {
                    pending.add_version(kind, id, version);
                }
                LogEntry::ForgetVersions { kind, id, .. } => {
                    _ = pending.forgotten.insert((kind, id))
                }
                // Nothing else that shares a frame with events bears on them.
                _ => {}
            }
            Ok(())
        });
        outcome
    }

    /// What the last frame has made for each signal.
    pub(crate) fn made(&self) -> impl Iterator<Item = (SignalId, &DerivedEvents)> {
        let with_news = self.signals.iter().filter(|signal| !signal.made.is_empty());
        with_news.map(|signal| (signal.signal, &signal.made))
    }
}
