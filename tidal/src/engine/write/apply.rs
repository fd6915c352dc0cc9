//! Making a logged frame take effect. Live writes and replay both come through here.

use std::collections::BTreeMap;

use crate::cold::{Memtables, RecordRow};
use crate::features::Tiers;
use crate::ledger::{LedgerWriter, Presence};
use crate::model::codec::{Decoded, Malformed};
use crate::model::{Error, PackedEvent, Result};
use crate::query::Upkeep;
use crate::schema::{Catalog, SignalId};
use crate::wal::Segment;
use crate::wal::record::{self, LogEntry};

/// Sets the ledger up as of the last checkpoint.
pub(crate) fn start(tiers: &Tiers) -> Result<()> {
    let (catalog, (checkpoint, _)) = (tiers.cold.catalog(), tiers.cold.checkpoint());
    let mut scribe = tiers.ledger.write();
    scribe.set_parity(checkpoint.next().parity());
    set_catalog(tiers, &mut scribe, &mut tiers.cold.recent.lock(), catalog)
}

/// Ends the generation of one segment, and starts that of `next`.
pub(crate) fn freeze(tiers: &Tiers, next: Segment) {
    tiers.views.freeze();
    let mut scribe = tiers.ledger.write();
    scribe.set_parity(next.parity());
    tiers.cold.recent.lock().freeze(tiers.ledger.tables().clone());
}

fn set_catalog(
    tiers: &Tiers,
    scribe: &mut LedgerWriter<'_>,
    recent: &mut Memtables,
    catalog: Catalog,
) -> Result<()> {
    let cold = &tiers.cold;
    scribe.set_catalog(catalog, |layout| {
        Ok((cold.roster(layout.signal, recent)?, cold.overall(layout, recent)?))
    })?;
    recent.keep_only(&tiers.ledger.tables());
    Ok(())
}

/// Gathers a frame's events by signal, since the ledger takes them fastest in runs.
#[derive(Default)]
pub(crate) struct Applier {
    gathered: BTreeMap<SignalId, Vec<PackedEvent>>,
    /// The rows since the signal last changed.
    run: Vec<PackedEvent>,
    upkeep: Upkeep,
}

impl Applier {
    pub(crate) fn apply(
        &mut self,
        tiers: &Tiers,
        payload: &[u8],
        malformed: impl FnOnce() -> Error,
    ) -> Result<()> {
        self.upkeep.apply(&tiers.views, &tiers.cold, &tiers.ledger.tables().catalog, payload)?;
        let (scribe, recent) = (&mut tiers.ledger.write(), &mut *tiers.cold.recent.lock());
        let (mut signal, mut failure) = (SignalId(0), None);
        let read = record::read(payload, |record| {
            match record {
                LogEntry::Event(event) => {
                    if event.signal != signal {
                        self.end_run(signal);
                        signal = event.signal;
                    }
                    self.run.push(recent.row_for(&event)?);
                }
                LogEntry::Hash(scope, hash) => recent.add_hash(scope, hash),
                LogEntry::Name { kind, id, text } => recent.set_name(kind, id, text),
                LogEntry::Cursor { name, position } => recent.set_cursor(name, position),
                LogEntry::Put { kind, id, updates, fields } => {
                    recent.put_record(kind, id, RecordRow { updates, fields })?
                }
                LogEntry::Delete { kind, id } => recent.delete_record(kind, id),
                LogEntry::Cutoffs(cutoffs) => {
                    tiers.note_cutoffs(cutoffs);
                    recent.raise_cutoffs(cutoffs);
                }
                // These two never share a frame with events, so none can be waiting for them.
                LogEntry::Schema(catalog) => {
                    failure = set_catalog(tiers, scribe, recent, *catalog).err()
                }
                LogEntry::Erase { kind, id } => {
                    for table in tiers.ledger.tables().of_kind(kind) {
                        if !matches!(table.directory().presence(id), Presence::Absent) {
                            recent.erase(table.layout.signal, id);
                            scribe.erase(table, id);
                        }
                    }
                }
            }
            Ok(())
        });
        let applied = read.and_then(|()| self.flush(signal, tiers, scribe, recent));
        failure.map_or_else(|| applied.map_err(|Malformed| malformed()), Err)
    }

    fn end_run(&mut self, signal: SignalId) {
        if !self.run.is_empty() {
            self.gathered.entry(signal).or_default().append(&mut self.run);
        }
    }

    fn flush(
        &mut self,
        last: SignalId,
        tiers: &Tiers,
        scribe: &mut LedgerWriter<'_>,
        recent: &mut Memtables,
    ) -> Decoded<()> {
        let (tables, gathered) = (tiers.ledger.tables(), std::mem::take(&mut self.gathered));
        let runs = gathered.iter().map(|(&signal, rows)| (signal, rows)).chain([(last, &self.run)]);
        for (signal, rows) in runs.filter(|(_, rows)| !rows.is_empty()) {
            // A read that sees an event in the ledger then finds it in the cold tier too.
            recent.add_rows(signal, rows);
            scribe.apply(tables.get(signal).ok_or(Malformed)?, rows);
        }
        self.run.clear();
        // One huge batch must not keep its buffer for good.
        self.run.shrink_to(1 << 14);
        Ok(())
    }
}
