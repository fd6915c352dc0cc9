//! Applying the entries of one frame to the active memtable.

use super::contents::{Contents, PartText};
use super::field_names::FieldTracker;
use crate::cold::format::keys::{self, VersionKey};
use crate::cold::format::meta::LogTotals;
use crate::cold::format::record::{FIELD_IS_KNOWN, FieldOwner, RecordRow};
use crate::derived::{DerivedEvents, Key, LeftOut};
use crate::model::codec::{Decoded, Put};
use crate::model::{
    Cutoffs, Day, EntityId, Extent, PackedEvent, Scope, Tier, Timestamp, Version, Versions, detail,
};
use crate::schema::SignalId;
use crate::wal::EventHash;
use crate::wal::entry::LoggedEvent;

/// No snapshot can be taken while this exists, so a reader sees all of a frame or none.
pub(crate) struct MemtableWriter<'a> {
    pub(super) contents: &'a mut Contents,
    pub(super) log_totals: &'a mut LogTotals,
    pub(super) field_trackers: &'a mut [FieldTracker; 2],
    pub(super) has_names: &'a mut bool,
}

impl MemtableWriter<'_> {
    /// Keeps an event's detail, and gives back the event that refers to it, for [`Self::add_events`].
    #[inline]
    pub(crate) fn pack(&mut self, event: &LoggedEvent<'_>) -> Decoded<PackedEvent> {
        if !event.detail.is_empty() {
            let fields = detail::split(event.detail)?.fields;
            self.observe_fields(FieldOwner::Events, fields)?;
        }
        let detail = Extent::copied(&mut self.contents.details, event.detail);
        Ok(PackedEvent { entity: event.entity, time: event.time, weight: event.weight, detail })
    }

    pub(crate) fn add_events(&mut self, signal: SignalId, events: &[PackedEvent]) {
        self.contents.signals.entry(signal).or_default().events.extend_from_slice(events);
        let activity = self.log_totals.signals.entry(signal).or_default();
        activity.events = activity.events.saturating_add(events.len() as u64);
        for event in events {
            activity.oldest = activity.oldest.min(event.time);
            activity.newest = activity.newest.max(event.time);
        }
    }

    pub(crate) fn add_derived(&mut self, signal: SignalId, derived: &DerivedEvents) {
        if derived.left_out != LeftOut::default() {
            *self.log_totals.left_out.entry(signal).or_default() += derived.left_out;
        }
        if derived.events().is_empty() {
            return;
        }
        if derived.details().is_empty() {
            self.add_events(signal, derived.events());
        } else {
            let mut events = derived.events().to_vec();
            for event in &mut events {
                let detail = event.detail.of(derived.details());
                event.detail = Extent::copied(&mut self.contents.details, detail);
            }
            self.add_events(signal, &events);
        }
        let of_signal = self.contents.signals.entry(signal).or_default();
        of_signal.parts.extend_from_slice(derived.parts());
        for (position, id, text) in derived.texts() {
            let entry = of_signal.texts.entry(Key::id_of_text(derived.key_len(), position, id));
            entry.or_insert_with(|| PartText { position, id, text: text.into() });
        }
    }

    /// Leaves a tombstone, which hides all that the series has had until now.
    pub(crate) fn erase(&mut self, signal: SignalId, entity: EntityId) {
        self.contents.signals.entry(signal).or_default().erase(entity);
    }

    pub(crate) fn add_hashes(&mut self, scope: Scope, hashes: &[[u8; 16]]) {
        let of_scope = self.contents.hashes.entry(scope).or_default();
        of_scope.extend(hashes.iter().copied().map(EventHash));
        let total = self.log_totals.hashes.entry(scope).or_default();
        *total = total.saturating_add(hashes.len() as u64);
    }

    pub(crate) fn put_record(
        &mut self,
        kind: &str,
        entity: EntityId,
        record: RecordRow<'_>,
    ) -> Decoded<()> {
        if record.updates == 0 {
            self.log_totals.records = self.log_totals.records.saturating_add(1);
        }
        self.contents.state_rows.put(keys::record(kind, entity), |out| record.encode(out));
        self.observe_fields(FieldOwner::Records, record.fields)
    }

    pub(crate) fn delete_record(&mut self, kind: &str, entity: EntityId) {
        self.log_totals.records = self.log_totals.records.saturating_sub(1);
        self.contents.state_rows.delete(keys::record(kind, entity));
    }

    pub(crate) fn set_versions(&mut self, kind: &str, entity: EntityId, versions: Versions) {
        self.contents.state_rows.put(keys::versions(kind, entity), |out| versions.encode(out));
    }

    pub(crate) fn put_version(
        &mut self,
        kind: &str,
        entity: EntityId,
        version: &Version<&[u8]>,
    ) -> Decoded<()> {
        self.log_totals.has_versions = true;
        let key = VersionKey::encode(kind, entity, version.since);
        self.contents.state_rows.put(key, |out| version.encode_fields(out));
        self.observe_fields(FieldOwner::Records, version.fields.unwrap_or_default())
    }

    pub(crate) fn forget_versions(
        &mut self,
        kind: &str,
        entity: EntityId,
        times: impl Iterator<Item = Timestamp>,
    ) {
        self.contents.state_rows.delete(keys::versions(kind, entity));
        for since in times {
            self.contents.state_rows.delete(VersionKey::encode(kind, entity, since).into());
        }
    }

    pub(crate) fn set_erased_through(&mut self, kind: &str, entity: EntityId, time: Timestamp) {
        self.log_totals.has_versions = true;
        self.log_totals.erased_through = self.log_totals.erased_through.max(time);
        let key = keys::erased_through(kind, entity);
        self.contents.state_rows.put(key, |out| out.put_signed(time.as_nanos()));
    }

    pub(crate) fn raise_today(&mut self, today: Day) {
        self.log_totals.today = self.log_totals.today.max(today);
    }

    /// Sets an entity's text. An empty one removes it.
    pub(crate) fn set_name(&mut self, kind: &str, entity: EntityId, text: &str) {
        *self.has_names = true;
        self.contents
            .state_rows
            .put(keys::name(kind, entity), |out| out.extend_from_slice(text.as_bytes()));
    }

    pub(crate) fn set_cursor(&mut self, name: &str, position: u64) {
        self.contents.state_rows.put(keys::cursor(name), |out| out.put_varint(position));
    }

    /// No cutoff falls: a repair may have raised one past what the log says.
    pub(crate) fn raise_cutoffs(&mut self, cutoffs: Cutoffs) {
        for tier in Tier::ALL {
            let cutoff = &mut self.log_totals.cutoffs[tier];
            *cutoff = cutoffs[tier].max(*cutoff);
        }
    }

    fn observe_fields(&mut self, owner: FieldOwner, packed: &[u8]) -> Decoded<()> {
        self.field_trackers[owner as usize].observe(packed, |name| {
            self.contents
                .state_rows
                .put(keys::field(owner, name), |out| out.extend(FIELD_IS_KNOWN));
        })
    }
}
