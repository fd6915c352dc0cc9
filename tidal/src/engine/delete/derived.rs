//! Finding the derived events that were made of deleted ones. See [`Origin`] for the two ways.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};

use crate::cold::{ColdTier, SelectedEvents, StoreVersion};
use crate::derived::{LeftOut, Origin, SourceEvent};
use crate::keying::{EventParts, Horizons, RecordCache, RecordReader, SignalDeriver};
use crate::model::{EntityId, PackedEvent, Result, Timestamp};
use crate::schema::{Declared, SignalId};
use crate::series::{Layout, Layouts};

pub(super) struct DerivedSearch<'a> {
    cold: &'a ColdTier,
    horizons: Horizons,
    /// A derived event up to this time may have an origin, whatever its rule.
    erased_through: Timestamp,
    parts: EventParts,
    signals: Vec<SignalSearch<'a>>,
}

struct SignalSearch<'a> {
    declared: &'a Declared,
    layout: &'a Layout,
    deriver: SignalDeriver,
    reads_records: bool,
    left_out: LeftOut,
    /// The deleted events that its own may have been made of, and the span of their times.
    origins: HashSet<Origin>,
    first: Timestamp,
    last: Timestamp,
    /// What the rule makes of them, if it reads no record. Each is stored with its origin or without.
    doubtful: Vec<(Origin, PackedEvent)>,
}

impl<'a> DerivedSearch<'a> {
    pub(super) fn new(
        cold: &'a ColdTier,
        layouts: &'a Layouts,
        records: &RecordCache,
        store: &StoreVersion<'_>,
    ) -> Self {
        let mut parts = EventParts::default();
        let mut signals = Vec::new();
        for (declared, layout) in layouts.iter() {
            let Some(rule) = &declared.rule else { continue };
            signals.push(SignalSearch {
                declared,
                layout,
                deriver: SignalDeriver::new(declared, rule, records, &mut parts),
                reads_records: rule.reads_records(),
                left_out: LeftOut::default(),
                origins: HashSet::default(),
                first: Timestamp::MAX,
                last: Timestamp::MIN,
                doubtful: Vec::new(),
            });
        }
        let log_totals = store.log_totals();
        let horizons = Horizons::of(log_totals);
        Self { cold, horizons, erased_through: log_totals.erased_through, parts, signals }
    }

    /// Notes a deleted event, and selects those of its derived events that the rules alone can name.
    pub(super) fn take(
        &mut self,
        source: SourceEvent<'_>,
        selected: &mut SelectedEvents,
    ) -> Result<()> {
        let reader = RecordReader { cold: self.cold, pending: None };
        let is_fed = |search: &&mut SignalSearch<'_>| {
            search.declared.signal.sources().iter().any(|name| name == source.signal)
        };
        self.parts.start_event();
        for search in self.signals.iter_mut().filter(is_fed) {
            search.deriver.made.clear();
            search.deriver.take(source, &mut self.parts, self.horizons, reader)?;
            let made = &search.deriver.made;
            search.left_out += made.left_out;
            if !search.reads_records && source.time > self.erased_through {
                for event in made.events() {
                    selected.add(search.declared.id, event, &[]);
                }
                continue;
            }
            let origin = Origin::of(&source);
            search.origins.insert(origin);
            search.first = search.first.min(source.time);
            search.last = search.last.max(source.time);
            if !search.reads_records {
                search.doubtful.extend(made.events().iter().map(|&event| (origin, event)));
            }
        }
        Ok(())
    }

    /// Selects the rest, by their origins. Returns what each signal leaves out of the deleted events.
    pub(super) fn finish(
        self,
        store: &StoreVersion<'_>,
        selected: &mut SelectedEvents,
    ) -> Result<BTreeMap<SignalId, LeftOut>> {
        let mut left_out = BTreeMap::new();
        for search in self.signals {
            if !search.origins.is_empty() {
                search.select_by_origin(store, selected)?;
            }
            left_out.insert(search.declared.id, search.left_out);
        }
        Ok(left_out)
    }
}

impl SignalSearch<'_> {
    fn select_by_origin(
        &self,
        store: &StoreVersion<'_>,
        selected: &mut SelectedEvents,
    ) -> Result<()> {
        let signal = self.declared.id;
        let mut series = Vec::from_iter(self.doubtful.iter().map(|(_, event)| event.entity));
        series.sort_unstable();
        series.dedup();
        // A rule that reads records may have given an event any key.
        let series = (!self.reads_records).then_some(&series[..]);

        let mut found = HashMap::<(Origin, EntityId), u64>::default();
        store.visit_events(self.layout, series, &(self.first..=self.last), |event, detail| {
            let origin = Origin::in_detail(detail).filter(|origin| self.origins.contains(origin));
            let Some(origin) = origin else { return };
            selected.add(signal, event, detail);
            if !self.reads_records {
                *found.entry((origin, event.entity)).or_default() += 1;
            }
        })?;
        for (origin, event) in &self.doubtful {
            match found.get_mut(&(*origin, event.entity)) {
                Some(count) if *count > 0 => *count -= 1,
                _ => selected.add(signal, event, &[]),
            }
        }
        Ok(())
    }
}
