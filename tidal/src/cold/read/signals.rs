//! What a snapshot says of a whole signal: which series it has, and their states.

use foldhash::HashSet;

use super::snapshot::Snapshot;
use super::visibility;
use crate::cold::format::keys::{self, Key, SERIES, STATE};
use crate::cold::format::lists;
use crate::cold::format::rows::Stored;
use crate::cold::tier::Maintenance;
use crate::model::{Day, EntityId, Result};
use crate::schema::SignalId;
use crate::series::{Fingerprint, Layout, SeriesState, SignalSummary};
use crate::storage::Bytes;

/// A series as the last checkpoint stored it.
pub(crate) struct StoredSeries {
    pub(crate) entity: EntityId,
    row: Bytes,
}

impl Maintenance<'_> {
    /// The stored series of a signal, in order of entity. While this guard is held they go with any
    /// snapshot, so a long pass can take a new snapshot for each step.
    pub(crate) fn stored_series(
        &self,
        layout: &Layout,
    ) -> Result<impl Iterator<Item = Result<StoredSeries>>> {
        let store = self.store();
        let rows = store.scan_prefix(STATE, Key::tagged(SERIES).revision(layout))?;
        Ok(rows.map(move |row| {
            let (key, value) = row?;
            let entity = store.decoded(STATE, keys::entity_of(&key))?;
            Ok(StoredSeries { entity, row: value })
        }))
    }
}

impl Snapshot<'_> {
    /// The state of a series whose stored row has already been read.
    pub(crate) fn state_of(&self, layout: &Layout, series: &StoredSeries) -> Result<SeriesState> {
        let visibility = self.visibility();
        let stored = if visibility.is_erased(layout.signal, series.entity) {
            Stored::default()
        } else {
            self.store().decoded(STATE, Stored::decode(&series.row))?
        };
        let unflushed = visibility.unflushed_of_series(layout.signal, series.entity, None);
        Ok(visibility::up_to_date(stored, unflushed.into_iter(), layout))
    }

    /// The entities that have events in the memtables.
    pub(crate) fn unflushed_entities(&self, signal: SignalId) -> HashSet<EntityId> {
        let mut entities = HashSet::default();
        let mut of_slice = Vec::new();
        for slice in self.visibility().slices(signal) {
            // The set grows only between slices, when no write is waiting.
            self.visibility()
                .visit_slice(signal, slice, |unflushed, _| of_slice.push(unflushed.event.entity));
            entities.extend(of_slice.drain(..));
        }
        entities
    }

    /// The entities of a signal's series, in order, and perhaps some that have been erased.
    /// `may_go_on` is asked now and then, and stops the search by failing.
    pub(crate) fn entities(
        &self,
        layout: &Layout,
        may_go_on: &dyn Fn() -> Result<()>,
    ) -> Result<Vec<EntityId>> {
        const ROWS_PER_CHECK: usize = 4096;
        let store = self.store();
        let mut entities = Vec::from_iter(self.unflushed_entities(layout.signal));
        for row in store.scan_prefix(STATE, Key::tagged(SERIES).revision(layout))? {
            let (key, _) = row?;
            entities.push(store.decoded(STATE, keys::entity_of(&key))?);
            if entities.len().is_multiple_of(ROWS_PER_CHECK) {
                may_go_on()?;
            }
        }
        entities.sort_unstable();
        entities.dedup();
        Ok(entities)
    }

    /// What the ledger starts a signal's table from.
    pub(crate) fn summary(&self, layout: &Layout) -> Result<SignalSummary> {
        let signal = layout.signal;
        let mut fingerprints =
            lists::of_fingerprints(signal).read(self.store(), Fingerprint::from_bytes)?;
        fingerprints.extend(self.unflushed_entities(signal).into_iter().map(Fingerprint::of));

        let activity = self.log_totals().signals.get(&signal).copied().unwrap_or_default();
        let mut minutes = Vec::new();
        if activity.events > 0 {
            let first_day =
                layout.rings.oldest_minute(activity.newest.minute()).day().max(Day::MIN);
            minutes = self.stored_minutes(signal, first_day..=activity.newest.day())?;
            let stamp = self.meta_of_state_partition()?.checkpoint;
            self.visibility().visit_uncounted(signal, stamp, |events| {
                minutes.extend(events.iter().map(|event| (event.time.minute(), 1)));
            });
        }
        Ok(SignalSummary {
            fingerprints,
            events: activity.events,
            newest: activity.newest,
            minutes,
        })
    }
}
