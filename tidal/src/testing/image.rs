//! A small database taken apart, so that a fuzz target can edit it underneath its checksums.
//!
//! Random damage to real files almost never gets past a checksum, and so never reaches the decoders.
//! An [`Image`] holds the bare rows of the store and the payloads of the log. A target edits those,
//! and [`Image::assemble`] gives them checksums that hold.

use std::sync::{Arc, LazyLock};

use super::faulty::Faulty;
use super::workload::{self, builder, step};
use crate::disk::MemoryDisk;
use crate::engine::{Folder, recovery};
use crate::storage::{MemoryEngine, StorageEngine};
use crate::wal::{Frame, Log, LogKey, Lsn, Scanned, Segment};
use crate::*;

/// The key of every assembled log.
pub const LOG_KEY: LogKey = LogKey([7; 32]);

/// A database with something in every tier, and every kind of entry in its log.
pub static IMAGE: LazyLock<Image> = LazyLock::new(Image::build);

#[derive(Clone)]
pub struct Image {
    pub rows: Vec<StoredRow>,
    /// Those of the log's frames, in order.
    pub payloads: Vec<Vec<u8>>,
    /// The last checkpoint, which the log follows.
    checkpoint: Segment,
}

#[derive(Clone)]
pub struct StoredRow {
    pub partition: String,
    pub key: Vec<u8>,
    pub value: Vec<u8>,
}

/// An image that has been put together again, in memory.
pub struct Assembled {
    pub folder: Folder,
    pub log_end: Lsn,
}

/// The rows of every partition whose keys are before `end`.
pub fn stored_rows(disk: &Faulty, end: &[u8]) -> Vec<StoredRow> {
    let mut rows = Vec::new();
    for partition in disk.inventory().into_keys() {
        for row in disk.scan(&partition, &[], end).unwrap() {
            let (key, value) = row.unwrap();
            let partition = partition.clone();
            rows.push(StoredRow { partition, key: key.to_vec(), value: value.to_vec() });
        }
    }
    rows
}

pub fn payloads_of(scanned: &Scanned) -> Vec<Vec<u8>> {
    scanned.payloads().map(|(_, payload)| payload.to_vec()).collect()
}

impl Image {
    fn build() -> Self {
        let (disk, db) = workload::open(builder());
        // These go into the store. The erasure, step 5, is kept back for the log.
        for n in [0, 1, 2, 3, 4, 6, 7, 8] {
            step(&db, n).unwrap();
        }
        let sized = |n: i32| Event::new("view", "two").weight(n.into()).field("size", n);
        db.write_batch((0..40).map(sized)).unwrap();
        let view = "CREATE MATERIALIZED VIEW all_kinds AS SELECT period(time, 'day', 'Europe/Paris'), \
            sum(weight) FILTER (WHERE size IN (1, 2)), stddev(size), max(size), count(DISTINCT size), median(size), \
            approx_count_distinct(size), approx_quantile(weight, 0.9) FROM events GROUP BY 1 HAVING count(*) > 0 ORDER BY 2 LIMIT 9";
        db.sql(view).run().unwrap();

        // Creating the view took the last checkpoint, so these stay in the log.
        step(&db, 9).unwrap();
        step(&db, 5).unwrap();
        db.set_retention(Retention::default().keep(Tier::Daily, Keep::Days(31))).unwrap();
        db.write(Event::new("view", "two").weight(0.5).field("size", 1.5)).unwrap();

        let log = db.engine().log();
        Self {
            payloads: payloads_of(&Scanned::read(log.segments(), log.end()).unwrap()),
            rows: stored_rows(&disk, &[u8::MAX; 32]),
            checkpoint: db.engine().cold().unwrap().checkpoint(),
        }
    }

    pub fn assemble(&self) -> Assembled {
        let engine = Arc::new(MemoryEngine::default());
        for row in &self.rows {
            engine.ingest(&row.partition, &mut |sink| sink.put(&row.key, &row.value)).unwrap();
        }
        let folder = Folder::of_parts(Arc::new(MemoryDisk::default()), engine.clone());
        let manifest = recovery::start_log(&folder, &*engine, LOG_KEY, self.checkpoint).unwrap();
        let start = manifest.segments[0];
        let log = Log::open(folder.segments(LOG_KEY), start, &[], Arc::default()).unwrap();
        for payload in &self.payloads {
            let mut frame = Frame::new();
            frame.entries().extend(payload);
            log.append(&mut frame).unwrap();
            log.sync().unwrap();
        }
        Assembled { folder, log_end: log.end() }
    }
}
