//! The comparison of the tiers notices any row that is lost or out of date.

use crate::storage::StorageEngine;
use crate::testing::workload::*;
use crate::*;

#[test]
fn a_lost_or_stale_row_of_any_series_is_found() {
    let (disk, db) = open(builder());
    let rows = || {
        let of = |name: String| {
            disk.scan(&name, &[], &[0xfe]).unwrap().map(move |row| (name.clone(), row.unwrap()))
        };
        Vec::from_iter(disk.inventory().into_keys().flat_map(of))
    };
    (0..=4).for_each(|n| step(&db, n).unwrap());
    db.checkpoint().unwrap();
    let older = rows();
    step(&db, 6).and_then(|()| db.checkpoint()).unwrap();

    let mut tried = 0;
    for (partition, (key, value)) in rows() {
        if partition == "state" && !b"bors".contains(&key[0]) {
            continue;
        }
        let stale = older.iter().find(|(name, row)| {
            *name == partition && row.0 == key && row.1 != value && key[0] != b'o'
        });
        for wrong in [None].into_iter().chain(stale.map(|(_, row)| Some(&row.1))) {
            disk.ingest(&partition, &mut |sink| match wrong {
                Some(wrong) => sink.put(&key, wrong),
                None => sink.delete(&key),
            })
            .unwrap();
            let faults = audit(&db).unwrap();
            assert!(
                faults.first().is_some_and(|fault| fault.remedy() == Remedy::Repair),
                "{partition} {key:?}"
            );
            disk.ingest(&partition, &mut |sink| sink.put(&key, &value)).unwrap();
            tried += 1;
        }
    }
    assert!(audit(&db).unwrap().is_empty() && tried > 40, "{tried}");
}
