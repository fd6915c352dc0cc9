//! The comparison of the tiers notices any row that is lost or out of date.

use crate::storage::StorageEngine;
use crate::testing::faulty::Faulty;
use crate::testing::image::{StoredRow, stored_rows};
use crate::testing::workload::*;
use crate::*;

const AFTER_EVERY_KEY: &[u8] = &[u8::MAX; 32];

/// The audit covers every block, and in the state partition the records. A run needs no filter.
fn is_audited(row: &StoredRow) -> bool {
    match &*row.partition {
        "state" => row.key[0] == b'o',
        _ => !row.key.ends_with(&[u8::MAX; 8]),
    }
}

/// An older block that stood in the same place of an earlier run, if that differs.
fn stale_value<'a>(row: &StoredRow, older: &'a [StoredRow]) -> Option<&'a [u8]> {
    // A block's key has its run, and then its section and its last entity.
    let place = |row: &StoredRow| (row.partition.clone(), row.key.get(8..24).map(<[u8]>::to_vec));
    let old = older.iter().find(|old| place(old) == place(row))?;
    // Records are only counted. Fresh events and instants are stored once, so they have nothing to
    // be compared with. Their keys are never written twice, so they have no older value either.
    let is_instants = row.key.get(8..12) == Some(&[u8::MAX; 4]);
    let is_compared = row.partition != "state" && row.partition != "fresh" && !is_instants;
    (is_compared && old.value != row.value).then_some(&old.value)
}

#[test]
fn a_lost_or_stale_row_of_any_series_is_found() {
    let (disk, db) = open(builder());
    for n in 0..=4 {
        step(&db, n).unwrap();
    }
    db.checkpoint().unwrap();
    let older = stored_rows(&disk, AFTER_EVERY_KEY);
    step(&db, 6).unwrap();
    db.checkpoint().unwrap();
    let mut tried = spoil_each_row(&disk, &db, &older);
    db.compact().unwrap();
    step(&db, 9).unwrap();
    db.checkpoint().unwrap();
    tried += spoil_each_row(&disk, &db, &older);
    assert!(tried > 40, "{tried}");
}

/// Returns the number of faults that were made, and found.
fn spoil_each_row(disk: &Faulty, db: &Db, older: &[StoredRow]) -> usize {
    let mut tried = 0;
    for row in stored_rows(disk, AFTER_EVERY_KEY).into_iter().filter(is_audited) {
        let StoredRow { partition, key, value } = &row;
        let mut assert_found_then_restore = || {
            let faults = audit(db).unwrap_or_else(|error| vec![error]);
            let remedy = faults.first().map(Error::remedy);
            assert_eq!(remedy, Some(Remedy::Repair), "{partition} {key:?}");
            disk.ingest(partition, &mut |sink| sink.put(key, value)).unwrap();
            tried += 1;
        };
        disk.ingest(partition, &mut |sink| sink.delete(key)).unwrap();
        assert_found_then_restore();
        if let Some(stale) = stale_value(&row, older) {
            disk.ingest(partition, &mut |sink| sink.put(key, stale)).unwrap();
            assert_found_then_restore();
        }
    }
    assert!(audit(db).unwrap().is_empty());
    tried
}
