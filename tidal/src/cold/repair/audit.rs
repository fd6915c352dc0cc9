//! Checking that every row decodes, and that the tiers agree with one another.

use super::comparison::Comparison;
use super::readable;
use super::whole_series::{WholeSeries, WholeSeriesReader};
use crate::cold::columns::details::Wanted;
use crate::cold::format::filter::Filter;
use crate::cold::format::key_rows::KeySection;
use crate::cold::format::keys::{
    CURSOR, ERASED_THROUGH, Key, MINUTES, NAME, RECORD, STATE, VERSION, VERSIONS, VersionKey,
};
use crate::cold::format::minutes;
use crate::cold::format::record::RecordRow;
use crate::cold::format::runs::{PartitionId, Run, Section};
use crate::cold::format::store::StoreReader;
use crate::cold::read::snapshot::Snapshot;
use crate::cold::tier::Maintenance;
use crate::model::codec::{Decoded, Reader};
use crate::model::{Day, Error, Result, Version, Versions, fields};
use crate::schema::Declared;
use crate::series::Layout;

/// No more disagreements than this are listed for a signal.
const MAX_LISTED: usize = 10;

#[derive(Default)]
pub(crate) struct Audit {
    pub(crate) series: u64,
    pub(crate) rows: u64,
    pub(crate) faults: Vec<Error>,
}

impl Audit {
    fn report(&mut self, store: StoreReader<'_>, reason: String) {
        self.faults.push(Error::damaged(store.path(), reason));
    }
}

impl Maintenance<'_> {
    /// Reads every row of the last checkpoint.
    pub(crate) fn audit(&self) -> Result<Audit> {
        let snapshot = self.cold().snapshot_of_store()?;
        let mut audit = Audit::default();
        for (declared, layout) in snapshot.layouts().iter() {
            self.audit_signal(&snapshot, declared, layout, &mut audit)?;
        }
        for id in snapshot.meta().partition_ids() {
            for run in snapshot.meta().runs(id) {
                audit_run(&snapshot, id, run, &mut audit)?;
            }
        }
        audit_other_rows(&snapshot, &mut audit)?;
        Ok(audit)
    }

    fn audit_signal(
        &self,
        snapshot: &Snapshot<'_>,
        declared: &Declared,
        layout: &Layout,
        audit: &mut Audit,
    ) -> Result<()> {
        let store = snapshot.store();
        let meta = snapshot.visibility().meta();
        let name = &declared.signal.name;

        let mut stored = 0;
        let mut wrong = 0;
        let mut reader = WholeSeriesReader::new(snapshot, layout)?;
        while let Some(entity) = reader.next_entity() {
            let series = reader.read(entity, &mut check_fields)?;
            stored += u64::from(series.is_listed);
            let comparison = Comparison { series: &series, meta, layout };
            let finding = comparison.disagreement().or_else(|| listing_fault(&series));
            let Some(finding) = finding else { continue };
            wrong += 1;
            if wrong <= MAX_LISTED {
                let text = self.cold().name(&declared.signal.kind, entity)?;
                let text = text.unwrap_or_else(|| entity.to_string());
                audit.report(store, format!("in the {name} series of {text:?}, {finding}"));
            }
        }
        if wrong > MAX_LISTED {
            let unlisted = wrong - MAX_LISTED;
            audit.report(store, format!("the tiers disagree on {unlisted} more {name} series"));
        }
        snapshot.visit_key_rows(meta.runs(PartitionId::Keys), layout, |section, row| {
            let checked = match section {
                KeySection::Keys => row.key(layout).map(drop),
                KeySection::Texts { .. } => fields::text_of(row.content).map(drop),
            };
            store.decoded_in(PartitionId::Keys, checked)
        })?;
        let counted = self.cold().stored_series(declared.id);
        if stored != counted {
            audit.report(store, format!("it has {stored} {name} series and counts {counted}"));
        }
        audit.series += stored;
        Ok(())
    }
}

fn listing_fault(series: &WholeSeries) -> Option<String> {
    let exists = series.state.is_some() || !series.fresh_minutes.is_empty();
    match (exists, series.is_listed) {
        (true, false) => Some("the list of series lacks it".to_owned()),
        (false, true) => Some("there are no events, though the list of series has it".to_owned()),
        _ => None,
    }
}

/// Checks that a run has all its blocks, and reads what no series' comparison does.
fn audit_run(snapshot: &Snapshot<'_>, id: PartitionId, run: &Run, audit: &mut Audit) -> Result<()> {
    let store = snapshot.store();
    let name = id.name();
    let mut found = readable::uncounted(run);
    audit.rows += check_rows(store, &name, run.prefix(), |key, value| {
        readable::count_row(&mut found, id, key, value)
    })?;
    if (found.blocks, found.bytes, found.events) != (run.blocks, run.bytes, run.events) {
        let reason = format!("run {} of the partition {name} is not as it was written", run.number);
        audit.report(store, reason);
    }
    if !id.holds_events() {
        return Ok(());
    }

    let filter = if id == PartitionId::Fresh { snapshot.filter_of(run)? } else { None };
    let merged = |section| {
        snapshot.section_of(id, std::slice::from_ref(run), section).merged(Wanted::Nothing)
    };
    for (_, layout) in snapshot.layouts().iter() {
        let mut instants = merged(Section::instants(layout.signal))?;
        while let Some(minute) = instants.peek() {
            instants.take_events(minute, Day::MAX, |_, _| Ok(()))?;
        }
        let Some(filter) = filter else { continue };
        let section = id.section(layout);
        let mut series = merged(section)?;
        while let Some(entity) = series.peek() {
            if !filter.may_hold(Filter::key(section, entity)) {
                audit.report(
                    store,
                    format!("the filter of fresh run {} lacks a series", run.number),
                );
                return Ok(());
            }
            series.skip(entity)?;
        }
    }
    Ok(())
}

/// Decodes the rows that belong to no series.
fn audit_other_rows(snapshot: &Snapshot<'_>, audit: &mut Audit) -> Result<()> {
    let store = snapshot.store();
    let records = check_rows(store, STATE, Key::tagged(RECORD), |_, value| {
        check_fields(RecordRow::decode(value)?.fields)
    })?;
    let counted = snapshot.log_totals().records;
    if records != counted {
        audit.report(store, format!("it has {records} records and counts {counted}"));
    }
    audit.rows += records;
    audit.rows +=
        check_rows(store, STATE, Key::tagged(NAME), |_, value| fields::text_of(value).map(drop))?;
    audit.rows += check_rows(store, STATE, Key::tagged(CURSOR), |_, value| {
        Reader::whole(value, Reader::varint).map(drop)
    })?;
    audit.rows += check_rows(store, STATE, Key::tagged(MINUTES), |_, value| {
        minutes::decode_counts(value).map(drop)
    })?;
    audit.rows += check_rows(store, STATE, Key::tagged(VERSIONS), |_, value| {
        Reader::whole(value, Versions::decode).map(drop)
    })?;
    audit.rows += check_rows(store, STATE, Key::tagged(VERSION), |key, value| {
        let since = VersionKey::decode(key)?.since;
        let version = Reader::whole(value, |reader| Version::decode_fields(since, reader))?;
        check_fields(version.fields.unwrap_or_default())
    })?;
    audit.rows += check_rows(store, STATE, Key::tagged(ERASED_THROUGH), |_, value| {
        Reader::whole(value, Reader::signed).map(drop)
    })?;
    let erasures = snapshot.cold().erasures().len();
    let counted = snapshot.meta().erasures;
    if erasures != counted {
        audit.report(store, format!("it has {erasures} tombstones and counts {counted}"));
    }
    Ok(())
}

/// Runs `check` on the key and the value of each row under a prefix, and counts the rows.
fn check_rows(
    store: StoreReader<'_>,
    partition: &str,
    prefix: Key,
    mut check: impl FnMut(&[u8], &[u8]) -> Decoded<()>,
) -> Result<u64> {
    let mut rows = 0;
    for row in store.scan_prefix(partition, prefix)? {
        let (key, value) = row?;
        store.decoded(partition, check(&key, &value))?;
        rows += 1;
    }
    Ok(rows)
}

fn check_fields(packed: &[u8]) -> Decoded<()> {
    fields::unpack(packed).map(drop)
}
