//! The texts and records of a snapshot: the stored rows, under those of the memtables.

use std::collections::BTreeMap;
use std::iter;

use super::selection::{BaseTable, Selection};
use super::snapshot::Snapshot;
use crate::cold::format::keys::{self, Key, NAME, RECORD, STATE};
use crate::cold::format::store::StoreReader;
use crate::model::{EntityId, Result, fields};
use crate::storage::{Bytes, KeyValues};

type KeyAndValue = (Bytes, Bytes);

/// Rows of the memtables, by key. An empty value is a tombstone.
pub(super) type UnflushedRows = BTreeMap<Vec<u8>, Vec<u8>>;

/// Copies the memtables' rows that a scan may need, so that its threads need not share their locks.
pub(super) fn copy_needed(snapshot: &Snapshot<'_>, selection: &Selection) -> UnflushedRows {
    let mut prefixes = Vec::new();
    if selection.needs_names {
        prefixes.extend(selection.prefixes(NAME));
    }
    if selection.base_table == BaseTable::Records {
        prefixes.extend(selection.prefixes(RECORD));
    }
    let mut rows = UnflushedRows::new();
    for memtable in snapshot.visibility().memtables() {
        for &prefix in &prefixes {
            memtable.copy_state_rows(prefix, &mut rows);
        }
    }
    rows
}

pub(super) fn name(
    store: StoreReader<'_>,
    unflushed: &UnflushedRows,
    kind: &str,
    entity: EntityId,
) -> Result<Option<String>> {
    let key = keys::name(kind, entity);
    let value = match unflushed.get(&*key) {
        Some(tombstone) if tombstone.is_empty() => None,
        Some(value) => Some(Bytes::from(&value[..])),
        None => store.get(STATE, &key)?,
    };
    let Some(value) = value else { return Ok(None) };
    Ok(Some(store.decoded(STATE, fields::text_of(&value))?.to_owned()))
}

/// The records of the selected entities, in order of key.
pub(super) fn records<'a>(
    store: StoreReader<'a>,
    unflushed: &'a UnflushedRows,
    selection: &Selection,
) -> impl Iterator<Item = Result<KeyAndValue>> + Send + use<'a> {
    // Each range is opened only when it is reached.
    let stored = selection.prefixes(RECORD).into_iter().flat_map(move |prefix| -> KeyValues {
        match store.scan_prefix(STATE, prefix) {
            Ok(rows) => rows,
            Err(error) => Box::new(iter::once(Err(error))),
        }
    });
    let mut stored = stored.peekable();
    let all = Key::tagged(RECORD);
    let mut unflushed = unflushed.range(all.to_vec()..all.end()).peekable();

    let newest = iter::from_fn(move || {
        let Some(&(key, value)) = unflushed.peek() else { return stored.next() };
        match stored.peek() {
            Some(Err(_)) => return stored.next(),
            Some(Ok((stored_key, _))) if **stored_key < **key => return stored.next(),
            Some(Ok((stored_key, _))) if **stored_key == **key => {
                let _replaced = stored.next();
            }
            Some(Ok(_)) | None => {}
        }
        unflushed.next();
        Some(Ok((key[..].into(), value[..].into())))
    });
    let is_tombstone =
        |row: &Result<KeyAndValue>| matches!(row, Ok((_, value)) if value.is_empty());
    newest.filter(move |row| !is_tombstone(row))
}
