//! Both engines keep one contract.

use super::{FjallEngine, Inventory, KeyValues, MemoryEngine, Sink, StorageEngine};
use crate::model::Error;

fn with_each_engine(test: impl Fn(&dyn StorageEngine)) {
    test(&MemoryEngine::default());
    let folder = tempfile::tempdir().unwrap();
    test(&FjallEngine::open(folder.path(), &Inventory::new(), 1 << 20).unwrap());
}

fn put(engine: &dyn StorageEngine, partition: &str, keys: &[u8]) {
    let mut fill = |sink: &mut dyn Sink| {
        for &key in keys {
            sink.put(&[key], &[key, key])?;
        }
        Ok(())
    };
    engine.ingest(partition, &mut fill).unwrap();
}

/// Deletes one key and gives a higher one the value `new`.
fn replace(engine: &dyn StorageEngine, partition: &str, deleted: u8, written: u8) {
    let mut fill = |sink: &mut dyn Sink| {
        sink.delete(&[deleted])?;
        sink.put(&[written], b"new")
    };
    engine.ingest(partition, &mut fill).unwrap();
}

fn keys(rows: KeyValues) -> Vec<u8> {
    let first_byte_of_key = |row: Result<(super::Bytes, _), _>| {
        let (key, _value) = row.unwrap();
        key[0]
    };
    rows.map(first_byte_of_key).collect()
}

#[test]
fn both_engines_ingest_get_scan_and_drop_alike() {
    with_each_engine(|engine| {
        assert_eq!(engine.get("a", &[1]).unwrap(), None);
        put(engine, "a", &[1, 2, 3, 4]);
        let earlier = engine.scan("a", &[0], &[9]).unwrap();
        replace(engine, "a", 2, 3);
        let abandoned = engine.ingest("a", &mut |sink| {
            sink.put(&[1], b"half")?;
            Err(Error::Busy)
        });
        assert!(abandoned.is_err());
        let out_of_order = engine.ingest("a", &mut |sink| {
            sink.delete(&[1])?;
            sink.delete(&[1])
        });
        assert!(matches!(out_of_order, Err(Error::Damaged { .. })), "{out_of_order:?}");
        engine.check_writable().unwrap();
        engine.compact("a").unwrap();

        assert_eq!(keys(earlier), [1, 2, 3, 4]);
        assert_eq!(keys(engine.scan("a", &[1], &[4]).unwrap()), [1, 3]);
        assert!(keys(engine.scan("a", &[4], &[1]).unwrap()).is_empty());
        assert_eq!(engine.get("a", &[1]).unwrap().unwrap(), [1, 1]);
        assert_eq!(engine.get("a", &[3]).unwrap().unwrap(), b"new");
        engine.drop_partition("a").unwrap();
        assert_eq!(engine.get("a", &[1]).unwrap(), None);
        assert!(engine.inventory().is_empty());
    });
}

#[test]
fn a_snapshot_outlasts_ingestions_compaction_and_a_drop() {
    with_each_engine(|engine| {
        put(engine, "a", &[1, 2]);
        put(engine, "b", &[1, 2]);
        let snapshot = engine.snapshot().unwrap();
        for round in 0..20 {
            replace(engine, "a", 1, 2 + round);
        }
        engine.compact("a").unwrap();
        engine.drop_partition("b").unwrap();
        put(engine, "c", &[1]);

        let read = |partition| keys(snapshot.scan(partition, &[0], &[99]).unwrap());
        assert_eq!(["a", "b", "c"].map(read), [vec![1, 2], vec![1, 2], vec![]]);
        assert_eq!(snapshot.get("a", &[2]).unwrap().unwrap(), [2, 2]);
    });
}
