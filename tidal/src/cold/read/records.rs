//! The texts and records of a snapshot.
//!
//! A memtable replaces these rows in place, so unlike events they have to be copied when the
//! snapshot is taken. Only those that the scan can need are.

use std::iter;

use super::selection::{BaseTable, Selection};
use crate::cold::format::keys::{self, Key, NAME, RECORD, STATE};
use crate::cold::format::store::StoreReader;
use crate::cold::memtable::contents::StateRows;
use crate::cold::memtable::table::Memtable;
use crate::model::{EntityId, Result, fields};
use crate::storage::{Bytes, KeyValues};

type KeyAndValue = (Bytes, Bytes);

/// Copies the rows of a memtable that a scan may need.
pub(super) fn copy_needed(memtable: &Memtable, selection: &Selection) -> Vec<(Vec<u8>, Vec<u8>)> {
    let mut prefixes = Vec::new();
    if selection.needs_names {
        prefixes.extend(selection.prefixes(NAME));
    }
    if selection.base_table == BaseTable::Records {
        prefixes.extend(selection.prefixes(RECORD));
    }
    let contents = memtable.read();
    let mut copies = Vec::new();
    for prefix in prefixes {
        for (key, value) in contents.state_rows.range(prefix.to_vec()..prefix.end()) {
            copies.push((key.clone(), value.clone()));
        }
    }
    copies
}

pub(super) fn name(
    store: StoreReader<'_>,
    unflushed: &StateRows,
    kind: &str,
    entity: EntityId,
) -> Result<Option<String>> {
    let key = keys::name(kind, entity);
    let value = match unflushed.get(&key) {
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
    unflushed: &'a StateRows,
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
