//! The comparison of the tiers notices any row that is lost or out of date.

use crate::storage::StorageEngine;
use crate::testing::image::{StoredRow, stored_rows};
use crate::testing::workload::*;
use crate::*;

/// This leaves out the rows of a signal's bare times, whose keys start with 0xff.
const END_OF_SERIES: &[u8] = &[0xfe];

/// In the state partition, the audit covers bases, records, fingerprints and the series' states.
fn is_audited(row: &StoredRow) -> bool {
    row.partition != "state" || b"bors".contains(&row.key[0])
}

/// What the row held before, if that differs. Records are only counted, so an old one looks right.
fn stale_value<'a>(row: &StoredRow, older: &'a [StoredRow]) -> Option<&'a [u8]> {
    let old = older.iter().find(|old| old.partition == row.partition && old.key == row.key)?;
    let is_record = row.key[0] == b'o';
    if old.value == row.value || is_record { None } else { Some(&old.value) }
}

#[test]
fn a_lost_or_stale_row_of_any_series_is_found() {
    let (disk, db) = open(builder());
    for n in 0..=4 {
        step(&db, n).unwrap();
    }
    db.checkpoint().unwrap();
    let older = stored_rows(&disk, END_OF_SERIES);
    step(&db, 6).unwrap();
    db.checkpoint().unwrap();

    let mut tried = 0;
    for row in stored_rows(&disk, END_OF_SERIES).into_iter().filter(is_audited) {
        let StoredRow { partition, key, value } = &row;
        let mut assert_found_then_restore = || {
            let faults = audit(&db).unwrap();
            let remedy = faults.first().map(Error::remedy);
            assert_eq!(remedy, Some(Remedy::Repair), "{partition} {key:?}");
            disk.ingest(partition, &mut |sink| sink.put(key, value)).unwrap();
            tried += 1;
        };
        disk.ingest(partition, &mut |sink| sink.delete(key)).unwrap();
        assert_found_then_restore();
        if let Some(stale) = stale_value(&row, &older) {
            disk.ingest(partition, &mut |sink| sink.put(key, stale)).unwrap();
            assert_found_then_restore();
        }
    }
    assert!(audit(&db).unwrap().is_empty());
    assert!(tried > 40, "{tried}");
}
