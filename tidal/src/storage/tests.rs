//! Both backends keep one contract, and fjall's hazards are kept away.

use std::path::Path;

use super::*;
use crate::model::Error;

fn fjall(path: &Path, expected: &Inventory) -> FjallEngine {
    FjallEngine::open(path, expected, 1 << 20).unwrap()
}

fn put(engine: &dyn StorageEngine, partition: &str, keys: &[u8]) {
    engine
        .ingest(partition, &mut |sink| {
            keys.iter().try_for_each(|&key| sink.put(&[key], &[key, key]))
        })
        .unwrap();
}

fn keys(rows: KeyValues) -> Vec<u8> {
    rows.map(|row| row.unwrap().0[0]).collect()
}

#[test]
fn both_backends_load_get_scan_and_drop_alike() {
    let folder = tempfile::tempdir().unwrap();
    let engines: [&dyn StorageEngine; 2] =
        [&MemoryEngine::default(), &fjall(folder.path(), &Inventory::new())];
    for engine in engines {
        assert_eq!(engine.get("a", &[1]).unwrap(), None);
        put(engine, "a", &[1, 2, 3, 4]);
        let earlier = engine.scan("a", &[0], &[9]).unwrap();
        engine
            .ingest("a", &mut |sink| sink.delete(&[2]).and_then(|()| sink.put(&[3], b"new")))
            .unwrap();
        let refused = engine.ingest("a", &mut |sink| sink.put(&[1], b"half").and(Err(Error::Busy)));
        assert!(refused.is_err());
        let twice =
            engine.ingest("a", &mut |sink| sink.delete(&[1]).and_then(|()| sink.delete(&[1])));
        assert!(matches!(twice, Err(Error::Damaged { .. })), "{twice:?}");
        engine.compact("a").unwrap();

        assert_eq!(keys(earlier), [1, 2, 3, 4]);
        assert_eq!(keys(engine.scan("a", &[1], &[4]).unwrap()), [1, 3]);
        assert_eq!(keys(engine.scan("a", &[4], &[1]).unwrap()), []);
        assert_eq!(engine.get("a", &[1]).unwrap().unwrap(), [1, 1]);
        assert_eq!(engine.get("a", &[3]).unwrap().unwrap(), b"new");
        engine.drop_partition("a").unwrap();
        assert_eq!((engine.get("a", &[1]).unwrap(), engine.inventory().len()), (None, 0));
    }
}

#[test]
fn a_partition_made_after_the_newest_was_dropped_survives_reopening() {
    let folder = tempfile::tempdir().unwrap();
    let (mut expected, mut ids) = (Inventory::new(), Vec::new());
    for round in 0..6 {
        let engine = fjall(folder.path(), &expected);
        let (kept, dropped) = (format!("kept-{round}"), format!("dropped-{round}"));
        put(&engine, &kept, &[round]);
        put(&engine, &dropped, &[round]);
        ids.extend([engine.inventory()[&kept], engine.inventory()[&dropped]]);
        engine.drop_partition(&dropped).unwrap();
        expected = engine.inventory();
    }
    assert!(ids.is_sorted_by(|a, b| a < b), "{ids:?}");
    let engine = fjall(folder.path(), &expected);
    assert!((0..6).all(|round| engine.get(&format!("kept-{round}"), &[round]).unwrap().is_some()));
    assert_eq!(std::fs::read_dir(folder.path().join("keyspaces")).unwrap().count(), 1 + 6 + 1);
}

#[test]
fn a_snapshot_outlasts_loads_compaction_and_a_drop() {
    let folder = tempfile::tempdir().unwrap();
    let engines: [&dyn StorageEngine; 2] =
        [&MemoryEngine::default(), &fjall(folder.path(), &Inventory::new())];
    for engine in engines {
        ["a", "b"].into_iter().for_each(|partition| put(engine, partition, &[1, 2]));
        let snapshot = engine.snapshot().unwrap();
        for round in 0..20 {
            let mut change = |sink: &mut dyn Sink| {
                sink.delete(&[1]).and_then(|()| sink.put(&[2 + round], b"new"))
            };
            engine.ingest("a", &mut change).unwrap();
        }
        engine.compact("a").unwrap();
        engine.drop_partition("b").unwrap();
        put(engine, "c", &[1]);

        let read = |partition| keys(snapshot.scan(partition, &[0], &[99]).unwrap());
        assert_eq!(["a", "b", "c"].map(read), [vec![1, 2], vec![1, 2], vec![]]);
        assert_eq!(snapshot.get("a", &[2]).unwrap().unwrap(), [2, 2]);
    }
}

#[test]
fn partitions_that_come_and_go_leave_no_files_behind() {
    let folder = tempfile::tempdir().unwrap();
    let engine = fjall(folder.path(), &Inventory::new());
    for day in 0..30 {
        put(&engine, &format!("day-{day}"), &[day]);
        engine.drop_partition(&format!("day-{}", day.wrapping_sub(2))).unwrap();
    }
    for own in ["keyspaces/0", "keyspaces/0/tables"] {
        let files = std::fs::read_dir(folder.path().join(own)).unwrap().count();
        assert!(files <= 3, "{own} has {files} files");
    }
    let expected = engine.inventory();
    drop(engine);
    assert!(fjall(folder.path(), &expected).get("day-29", &[29]).unwrap().is_some());
}
