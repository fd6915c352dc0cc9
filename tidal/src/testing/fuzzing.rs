//! The library's fuzz targets. Each panics if it finds a fault.

use std::sync::{Arc, LazyLock};

use super::model::DAY;
use super::trial::{ENTITIES, HALF_LIVES, Home, RETENTIONS, SPANS, Setup, Step, Trial, WINDOWS};
use super::workload::{self, NOW, audit, builder, step, try_observe};
use crate::disk::MemoryDisk;
use crate::engine::{Folder, recovery};
use crate::storage::{MemoryEngine, StorageEngine};
use crate::wal::{Frame, Log, LogKey, Lsn, Scanned, Segment};
use crate::*;

/// A database with something in every tier and every kind of record in its log, taken apart.
#[derive(Clone)]
struct Image {
    rows: Vec<(String, Vec<u8>, Vec<u8>)>,
    checkpoint: Segment,
    payloads: Vec<Vec<u8>>,
}

static IMAGE: LazyLock<Image> = LazyLock::new(|| {
    let (disk, db) = workload::open(builder());
    (0..=8).filter(|&n| n != 5).for_each(|n| step(&db, n).unwrap());
    db.write_batch((0..40).map(|n| Event::new("view", "two").weight(n.into()).field("size", n)))
        .unwrap();
    let view = "CREATE MATERIALIZED VIEW all_kinds AS SELECT period(time, 'day', 'Europe/Paris'), \
        sum(weight) FILTER (WHERE size IN (1, 2)), stddev(size), max(size), count(DISTINCT size), median(size), \
        approx_count_distinct(size), approx_quantile(weight, 0.9) FROM events GROUP BY 1 HAVING count(*) > 0 ORDER BY 2 LIMIT 9";
    db.sql(view).run().unwrap();
    [9, 5].into_iter().for_each(|n| step(&db, n).unwrap());
    db.set_retention(Retention::default().keep(Tier::Daily, Keep::Days(31))).unwrap();
    db.write(Event::new("view", "two").weight(0.5).field("size", 1.5)).unwrap();

    let log = db.engine().log();
    let payloads = Scanned::read(log.segments(), log.end())
        .unwrap()
        .payloads()
        .map(|(_, payload)| payload.to_vec())
        .collect();
    let rows_of = |name: String| {
        let rows = disk.scan(&name, &[], &[u8::MAX; 32]).unwrap().map(Result::unwrap);
        rows.map(move |(key, value)| (name.clone(), key.to_vec(), value.to_vec()))
    };
    Image {
        rows: disk.inventory().into_keys().flat_map(rows_of).collect(),
        checkpoint: db.engine().cold().unwrap().checkpoint(),
        payloads,
    }
});

impl Image {
    /// Puts it together again, with checksums that hold. Returns where its log ends, too.
    fn folder(&self) -> (Folder, LogKey, Lsn) {
        let (engine, key) = (Arc::new(MemoryEngine::default()), LogKey([7; 32]));
        for (partition, key, value) in &self.rows {
            engine.ingest(partition, &mut |sink| sink.put(key, value)).unwrap();
        }
        let folder = Folder::of_parts(Arc::new(MemoryDisk::default()), engine.clone());
        let start =
            recovery::start_log(&folder, &*engine, key, self.checkpoint).unwrap().segments[0];
        let log = Log::open(folder.segments(key), start, &[], Arc::default()).unwrap();
        for payload in &self.payloads {
            let mut frame = Frame::new();
            frame.records().extend(payload);
            log.append(&mut frame).and_then(|()| log.sync()).unwrap();
        }
        (folder, key, log.end())
    }

    /// Anything may be refused, and nothing may panic.
    fn exercise(&self) {
        let Ok(db) = Db::builder().clock(ManualClock::new(NOW)).open_in(self.folder().0) else {
            return;
        };
        let read = || {
            let _ = (try_observe(&db), db.top("view.decay.7d", 2), db.preload());
            let _ = db.as_of(NOW).top("view.per.view.24h", 2);
        };
        read();
        let _ = (
            step(&db, 4),
            audit(&db),
            db.drop_half_life("view", std::time::Duration::from_secs(3600)),
        );
        read();
        let failure = db.stats().unwrap().failure;
        assert!(
            !failure.as_ref().is_some_and(|failure| failure.contains("panicked")),
            "{failure:?}"
        );
    }
}

/// Reads the input as edits. Each picks one of `count` things, and replaces some of its bytes.
fn edits(mut input: &[u8], count: usize) -> impl Iterator<Item = (usize, impl Fn(&mut Vec<u8>))> {
    std::iter::from_fn(move || {
        let &[which, low, high, removed, added] = input.split_off(..5)?.first_chunk()?;
        let bytes = input.split_off(..usize::from(added % 32).min(input.len()))?;
        let edit = move |target: &mut Vec<u8>| {
            let at = usize::from(u16::from_le_bytes([low, high])) % (target.len() + 1);
            target.splice(at..target.len().min(at + usize::from(removed)), bytes.iter().copied());
        };
        Some((usize::from(which) % count, edit))
    })
}

/// Edits to a segment leave a run of its first frames. Edits under a checksum that holds are
/// refused or replayed.
pub fn wal_frames(input: &[u8]) {
    let (folder, key, end) = IMAGE.folder();
    let (segments, mut image) = (folder.segments(key), IMAGE.clone());
    let path = segments.path(end.segment);
    let mut bytes = folder.disk.read(&path).unwrap()[..end.offset as usize].to_vec();
    for (which, edit) in edits(input, image.payloads.len()) {
        edit(&mut bytes);
        edit(&mut image.payloads[which]);
    }
    let file = folder.disk.open(&path).unwrap();
    file.set_len(0).and_then(|()| file.write_at(0, &bytes)).unwrap();
    let scanned = Scanned::read(&segments, end).unwrap();
    let found = Vec::from_iter(scanned.payloads().map(|(_, payload)| payload.to_vec()));
    assert!(IMAGE.payloads.starts_with(&found));
    assert_eq!(scanned.check(&segments).is_ok(), found == IMAGE.payloads);
    image.exercise();
}

/// Rows that pass the store's checksums may still hold anything.
pub fn stored_blocks(input: &[u8]) {
    let mut image = IMAGE.clone();
    for (which, edit) in edits(input, 256) {
        let (_, key, value) = &mut image.rows[which % IMAGE.rows.len()];
        let is_key = which >= 256 - IMAGE.rows.len().min(128) && key[..] != *b"m";
        edit(if is_key { &mut *key } else { &mut *value });
        if key.is_empty() || value.is_empty() {
            return;
        }
    }
    image.exercise();
}

static DB: LazyLock<Db> = LazyLock::new(|| builder().open_in(IMAGE.folder().0).unwrap());

fn is_refusal<T>(outcome: &Result<T, Error>) -> bool {
    outcome.as_ref().is_err_and(|error| {
        assert_eq!(error.remedy(), Remedy::FixInput, "{error}");
        true
    })
}

/// A name is refused as bad input, or can be read in every way.
pub fn feature_names(input: &[u8]) {
    let name = String::from_utf8_lossy(input);
    for features in [DB.features([&name]), DB.as_of(NOW).features([&name])] {
        if !is_refusal(&features) {
            let (features, mut value) = (features.unwrap(), [0.0]);
            assert_eq!(features.names(), [&*name]);
            is_refusal(&features.read(&["two".into()], &mut value));
            is_refusal(&DB.top(&name, 2));
            assert!(!value[0].is_infinite());
        }
    }
    if let Ok(window) = name.parse::<Window>() {
        assert_eq!(window.to_string().parse::<Window>().unwrap(), window);
    }
    if let Ok(half_life) = name.parse::<HalfLife>() {
        assert_eq!(half_life.to_string().parse::<HalfLife>().unwrap(), half_life);
    }
}

/// A statement is refused as bad input, or runs. What it creates can be stored and read back.
pub fn sql(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    let run = |db: &Db, text: &str| {
        is_refusal(&db.sql(text).run().and_then(|mut rows| rows.try_for_each(|row| row.map(drop))))
    };
    if !["create", "drop", "delete"].iter().any(|word| text.to_ascii_lowercase().contains(word)) {
        run(&DB, &text);
        is_refusal(&text.parse().and_then(|condition| {
            DB.top_among("view.count.all", 2, &Among::all().filter(condition))
        }));
        return;
    }
    let folder = IMAGE.folder().0;
    let twin =
        Folder::of_parts(folder.disk.clone(), folder.open_store(&Default::default(), 0).unwrap());
    let db = builder().open_in(twin).unwrap();
    if !run(&db, &text) {
        step(&db, 4).and_then(|()| db.close()).unwrap();
        let db = builder().open_in(folder).unwrap();
        for view in db.views().unwrap() {
            is_refusal(&db.aggregate(&view.name).run());
        }
    }
}

/// Every read equals the model's, after any steps.
pub fn database(input: &[u8]) {
    let Some((&[a, b], steps)) = input.split_first_chunk() else { return };
    let (a, b) = (usize::from(a), usize::from(b));
    let setup = Setup {
        start: [1_700_000_000_123_456_789, -3 * DAY - 1, 0][a % 3],
        budget: [None, Some(1), Some(60_000)][a / 3 % 3],
        log_bytes: [16 << 20, 600][a / 9 % 2],
        durability: [Durability::Sync, Durability::Batched][b % 2],
        retention: b / 2 % RETENTIONS.len(),
    };
    let step = |&[kind, a, b]: &[u8; 3]| {
        let (seed, a, b) =
            (u64::from_le_bytes([kind, a, b, 0, 0, 0, 0, 0]), usize::from(a), usize::from(b));
        match kind % 16 {
            0..=3 => {
                Step::Write { events: 1 + a % 90, late: b % SPANS.len(), weights: kind % 4, seed }
            }
            4 | 5 => Step::Advance(a % (SPANS.len() - 1)),
            6 => Step::Rewind(a % 5),
            7 => Step::Checkpoint,
            8 => Step::Reopen { close: a % 2 == 0 },
            9 => Step::Crash(seed),
            10 => Step::Preload,
            11 => Step::Erase(a % ENTITIES.len()),
            12 => Step::AddHalfLife(a % 2, b % 4),
            13 => Step::DropHalfLife(a % 2, b % HALF_LIVES.len()),
            14 => Step::AddWindow(a % 2, 5 + b % (WINDOWS.len() - 5)),
            _ => Step::Retain(a % RETENTIONS.len()),
        }
    };
    Trial::run(
        Home::Simulated(Arc::default()),
        setup,
        &Vec::from_iter(steps.as_chunks().0.iter().take(60).map(step)),
    );
}
