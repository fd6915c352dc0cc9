//! What a snapshot says of a whole signal: which series it has, and their states.

use foldhash::HashSet;

use super::runs::{self, MergedRuns};
use super::snapshot::Snapshot;
use crate::cold::columns::details::Wanted;
use crate::cold::format::runs::PartitionId;
use crate::model::{Day, EntityId, PackedEvent, Result};
use crate::schema::SignalId;
use crate::series::{Fingerprint, Layout, SeriesState, SignalSummary};

/// The stored series of a signal, in order of entity, each with its fresh events added.
pub(crate) struct StoredStates<'a> {
    layout: &'a Layout,
    folded: MergedRuns<'a>,
    fresh: MergedRuns<'a>,
    /// Room to gather fresh events in, since a state takes many at once the quickest.
    events: Vec<PackedEvent>,
}

impl StoredStates<'_> {
    /// The most fresh events of one series that are gathered at once.
    const MAX_GATHERED: usize = 4096;

    /// The entity of the next series.
    pub(crate) fn peek(&self) -> Option<EntityId> {
        runs::least([self.folded.peek(), self.fresh.peek()])
    }

    /// Moves past the next series, which is this entity's.
    pub(crate) fn skip(&mut self, entity: EntityId) -> Result<()> {
        self.folded.skip(entity)?;
        self.fresh.skip(entity)?;
        Ok(())
    }

    /// Takes the next series, which is this entity's, in place of what `state` holds.
    pub(crate) fn take(&mut self, entity: EntityId, state: &mut SeriesState) -> Result<()> {
        let Self { layout, folded, fresh, events } = self;
        state.clear();
        folded.take_summary(layout, entity, state)?;
        fresh.take_events(entity, Day::MAX, |taken, _| {
            events.extend_from_slice(taken);
            if events.len() >= Self::MAX_GATHERED {
                state.add(events, layout);
                events.clear();
            }
            Ok(())
        })?;
        state.add(events, layout);
        events.clear();
        Ok(())
    }
}

impl<'a> Snapshot<'a> {
    /// The series as the last checkpoint left them. For each, [`Snapshot::add_unflushed`] adds the rest.
    pub(crate) fn stored_states(&'a self, layout: &'a Layout) -> Result<StoredStates<'a>> {
        Ok(StoredStates {
            layout,
            folded: self.runs(PartitionId::Series, layout).merged(Wanted::Nothing)?,
            fresh: self.runs(PartitionId::Fresh, layout).merged(Wanted::Nothing)?,
            events: Vec::new(),
        })
    }

    /// Brings up to date a state that is as of this snapshot's checkpoint.
    pub(crate) fn add_unflushed(&self, layout: &Layout, entity: EntityId, state: &mut SeriesState) {
        let visibility = self.visibility();
        if visibility.is_erased(layout.signal, entity) {
            state.clear();
        }
        state.add(&visibility.unflushed_of_series(layout.signal, entity, None), layout);
    }

    /// The entities that have events in the memtables.
    pub(crate) fn unflushed_entities(&self, signal: SignalId) -> HashSet<EntityId> {
        let mut entities = HashSet::default();
        let mut of_slice = Vec::new();
        for slice in self.visibility().slices(signal) {
            // The set grows only between slices, when no write is waiting.
            self.visibility().visit_slice(signal, slice, |event, _| of_slice.push(event.entity));
            entities.extend(of_slice.drain(..));
        }
        entities
    }

    /// Hands `visit` the entity of each stored series of a signal, in order.
    fn visit_stored_entities(
        &'a self,
        layout: &Layout,
        mut visit: impl FnMut(EntityId) -> Result<()>,
    ) -> Result<()> {
        let mut listed = self.runs(PartitionId::Entities, layout).merged(Wanted::Nothing)?;
        while let Some(entity) = listed.peek() {
            listed.skip(entity)?;
            visit(entity)?;
        }
        Ok(())
    }

    /// The entities of a signal's series, in order. `may_go_on` is asked now and then, and stops the
    /// search by failing.
    pub(crate) fn entities(
        &'a self,
        layout: &Layout,
        may_go_on: &dyn Fn() -> Result<()>,
    ) -> Result<Vec<EntityId>> {
        const SERIES_PER_CHECK: usize = 4096;
        let mut entities = Vec::from_iter(self.unflushed_entities(layout.signal));
        self.visit_stored_entities(layout, |entity| {
            entities.push(entity);
            if entities.len().is_multiple_of(SERIES_PER_CHECK) { may_go_on() } else { Ok(()) }
        })?;
        entities.sort_unstable();
        entities.dedup();
        Ok(entities)
    }

    /// What the ledger starts a signal's table from.
    pub(crate) fn summary(&'a self, layout: &Layout) -> Result<SignalSummary> {
        let signal = layout.signal;
        let mut fingerprints = Vec::new();
        self.visit_stored_entities(layout, |entity| {
            fingerprints.push(Fingerprint::of(entity));
            Ok(())
        })?;
        fingerprints.extend(self.unflushed_entities(signal).into_iter().map(Fingerprint::of));

        let activity = self.log_totals().signals.get(&signal).copied().unwrap_or_default();
        let mut minutes = Vec::new();
        if activity.events > 0 {
            let first_day =
                layout.rings.oldest_minute(activity.newest.minute()).day().max(Day::MIN);
            minutes = self.stored_minutes(signal, first_day..=activity.newest.day())?;
            let checkpoint = self.meta_of_state_partition()?.checkpoint;
            self.visibility().visit_uncounted(signal, checkpoint, |events| {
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
