//! The library's fuzz targets. Each takes any bytes, and panics only if it finds a fault.
//!
//! They live here, and not in `fuzz/`, so that they can reach under the public API, and so that
//! `cargo test` can run the inputs in `fuzz/inputs` with no fuzzer. Those inputs keep their meaning
//! only while each target reads its bytes in the same way.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use super::image::{Assembled, IMAGE, Image, LOG_KEY, payloads_of};
use super::model::DAY;
use super::trial::{ENTITIES, HALF_LIVES, Home, RETENTIONS, SPANS, Setup, Step, Trial, WINDOWS};
use super::workload::{NOW, audit, builder, open, step, try_observe};
use crate::cold::read_any_block;
use crate::engine::Folder;
use crate::wal::Scanned;
use crate::*;

/// The image, opened once for the targets that only read.
static DB: LazyLock<Db> = LazyLock::new(|| builder().open_in(IMAGE.assemble().folder).unwrap());

/// The replacement of a run of bytes.
struct Edit<'a> {
    /// Chooses what is edited.
    target: usize,
    offset: usize,
    removed: usize,
    inserted: &'a [u8],
}

impl<'a> Edit<'a> {
    /// Reads an input as edits, each of five bytes and then up to 31 to insert.
    fn read_all(mut input: &'a [u8]) -> Vec<Self> {
        let mut edits = Vec::new();
        while let Some((&[target, low, high, removed, added], rest)) = input.split_first_chunk() {
            let (inserted, rest) = rest.split_at(usize::from(added % 32).min(rest.len()));
            edits.push(Self {
                target: target.into(),
                offset: u16::from_le_bytes([low, high]).into(),
                removed: removed.into(),
                inserted,
            });
            input = rest;
        }
        edits
    }

    fn apply(&self, bytes: &mut Vec<u8>) {
        let start = self.offset % (bytes.len() + 1);
        let end = bytes.len().min(start + self.removed);
        bytes.splice(start..end, self.inserted.iter().copied());
    }
}

/// Opens an edited image, reads it, changes it and reads it again. Any call may be refused, so
/// their outcomes are ignored, but none may panic.
fn exercise(image: &Image) {
    let Ok(db) = Db::builder().clock(ManualClock::new(NOW)).open_in(image.assemble().folder) else {
        return;
    };
    let read = || {
        let _ = try_observe(&db);
        let _ = db.top("view.decay.7d", 2);
        let _ = db.preload();
        let _ = db.as_of(NOW).top("view.per.view.24h", 2);
    };
    read();
    let _ = step(&db, 4);
    let _ = audit(&db);
    let _ = db.drop_half_life("view", Duration::from_secs(3600));
    read();
    // A panic in a background thread is caught, and shows only here.
    if let Some(failure) = db.stats().unwrap().failure {
        assert!(!failure.contains("panicked"), "{failure}");
    }
}

/// Edits to a segment leave a run of its first frames. Edits under a checksum that holds are
/// refused or replayed.
pub fn wal_frames(input: &[u8]) {
    let Assembled { folder, log_end } = IMAGE.assemble();
    let segments = folder.segments(LOG_KEY);
    let path = segments.path(log_end.segment);
    let mut segment = folder.disk.read(&path).unwrap()[..log_end.offset as usize].to_vec();
    let mut image = IMAGE.clone();
    for edit in Edit::read_all(input) {
        edit.apply(&mut segment);
        edit.apply(&mut image.payloads[edit.target % IMAGE.payloads.len()]);
    }

    let file = folder.disk.open(&path).unwrap();
    file.set_len(0).unwrap();
    file.write_at(0, &segment).unwrap();
    let scanned = Scanned::read(&segments, log_end).unwrap();
    let found = payloads_of(&scanned);
    assert!(IMAGE.payloads.starts_with(&found));
    assert_eq!(scanned.check(&segments).is_ok(), found == IMAGE.payloads);

    exercise(&image);
}

/// Rows that pass the store's checksums may still hold anything.
pub fn stored_blocks(input: &[u8]) {
    let mut image = IMAGE.clone();
    // The highest targets edit a row's key, and the others its value.
    let first_key_target = 256 - IMAGE.rows.len().min(128);
    for edit in Edit::read_all(input) {
        let row = &mut image.rows[edit.target % IMAGE.rows.len()];
        // The checkpoint row keeps its key, since nothing opens without it.
        if edit.target >= first_key_target && row.key != b"m" {
            edit.apply(&mut row.key);
        } else {
            edit.apply(&mut row.value);
        }
        if row.key.is_empty() || row.value.is_empty() {
            return;
        }
    }
    exercise(&image);
}

/// Any bytes are refused as a block, or can be read as one.
pub fn blocks(input: &[u8]) {
    read_any_block(input);
}

/// Gives the value, or `None` if the input was refused. Any other error is a fault.
fn unless_refused<T>(outcome: Result<T, Error>) -> Option<T> {
    if let Err(error) = &outcome {
        assert_eq!(error.remedy(), Remedy::FixInput, "{error}");
    }
    outcome.ok()
}

/// A name is refused as bad input, or can be read in every way.
pub fn feature_names(input: &[u8]) {
    let name = String::from_utf8_lossy(input);
    for features in [DB.features([&name]), DB.as_of(NOW).features([&name])] {
        let Some(features) = unless_refused(features) else { continue };
        assert_eq!(features.names(), [&*name]);
        let mut value = [0.0];
        unless_refused(features.read(&["two".into()], &mut value));
        unless_refused(DB.top(&name, 2));
        assert!(!value[0].is_infinite());
    }
    if let Ok(window) = name.parse::<Window>() {
        assert_eq!(window.to_string().parse::<Window>().unwrap(), window);
    }
    if let Ok(half_life) = name.parse::<HalfLife>() {
        assert_eq!(half_life.to_string().parse::<HalfLife>().unwrap(), half_life);
    }
}

fn run_to_the_end(db: &Db, statement: &str) -> Result<(), Error> {
    for row in db.sql(statement).run()? {
        row?;
    }
    Ok(())
}

/// A statement is refused as bad input, or runs. What it creates can be stored and read back.
pub fn sql(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    let lower = text.to_ascii_lowercase();
    let may_write = ["create", "drop", "delete"].iter().any(|word| lower.contains(word));
    if !may_write {
        unless_refused(run_to_the_end(&DB, &text));
        if let Some(condition) = unless_refused(text.parse()) {
            unless_refused(DB.top_among("view.count.all", 2, &Among::all().filter(condition)));
        }
        return;
    }

    // Opening takes a folder, so the reopen needs a second one over the same memory.
    let folder = IMAGE.assemble().folder;
    let store = folder.open_store(&Default::default(), 0).unwrap();
    let db = builder().open_in(Folder::of_parts(folder.disk.clone(), store)).unwrap();
    if unless_refused(run_to_the_end(&db, &text)).is_none() {
        return;
    }
    step(&db, 4).unwrap();
    db.close().unwrap();
    let db = builder().open_in(folder).unwrap();
    for view in db.views().unwrap() {
        unless_refused(db.aggregate(&view.name).run());
    }
}

/// A definition is refused as bad input, or takes any event. It then counts the same as events are
/// written, in a replay and in a backfill.
///
/// The first three lines are `by`, with `;` between its parts, `where` and `weight`. Each later line is
/// the field `x` of an event and of its records, as a text and as a number if it is one.
pub fn definitions(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    let mut lines = text.lines();
    let [by, filter, weight] = [(); 3].map(|()| lines.next().filter(|line| !line.is_empty()));
    let define = |name| {
        let parts = by.into_iter().flat_map(|by| by.split(';'));
        let mut signal = Signal::new(name).derived_from(["view"]).by(parts);
        signal = filter.into_iter().fold(signal, Signal::filter);
        signal = weight.into_iter().fold(signal, Signal::weight);
        Schema::builder().signal(signal).build()
    };
    let Some(schema) = unless_refused(define("live")) else { return };
    let (disk, db) = open(builder());
    db.extend_schema(&schema).unwrap();

    let mut values = vec![Value::Null, true.into(), NOW.into()];
    for line in lines.take(8).filter(|line| line.len() < 4096) {
        values.push(line.into());
        values.extend(line.parse().map(Value::Int));
        values.extend(line.parse().ok().filter(|float: &f64| float.is_finite()).map(Value::Float));
    }
    for (nth, x) in (0_i64..).zip(&values) {
        let entity = format!("e{nth}");
        let event = Event::new("view", &*entity).field("user", &*entity).field("x", x.clone());
        let mut batch = Batch::from(event);
        batch.put(Record::new(&*entity).field("x", x.clone()));
        batch.put(Record::new(&*entity).kind("user").field("x", x.clone()));
        db.commit(batch).unwrap();
    }
    let counted = |db: &Db, name: &str| {
        let stats = db.stats().unwrap().signals.into_iter().find(|each| each.name == name).unwrap();
        (stats.events, stats.left_out, db.top(&format!("{name}.count.all"), 50).unwrap())
    };
    let as_written = counted(&db, "live");
    disk.kill(db);
    let db = builder().open_in(disk.folder()).unwrap();
    db.extend_schema(&define("filled").unwrap()).unwrap();
    assert_eq!(counted(&db, "live"), as_written);
    assert_eq!(counted(&db, "filled"), as_written);

    let features = db.features(["live.mean.all"]).unwrap();
    for x in values {
        let context = Context::new().field("user", "e3").field("x", x);
        if let Some(features) = unless_refused(features.with_context(&context)) {
            features.read(&["e3".into(), "e4".into()], &mut [0.0; 2]).unwrap();
        }
    }
    db.erase_of_kind("user", "e3").unwrap();
    assert!(audit(&db).unwrap().is_empty());
}

/// Every read equals the model's, after any steps. Two bytes choose the setup, and three each step.
pub fn database(input: &[u8]) {
    let Some((&setup, steps)) = input.split_first_chunk() else { return };
    let (steps, _left_over) = steps.as_chunks();
    let steps: Vec<Step> = steps.iter().take(60).copied().map(decode_step).collect();
    Trial::run(Home::Simulated(Arc::default()), decode_setup(setup), &steps);
}

fn decode_setup(bytes: [u8; 2]) -> Setup {
    let [first, second] = bytes.map(usize::from);
    Setup {
        start: [1_700_000_000_123_456_789, -3 * DAY - 1, 0][first % 3],
        budget: [None, Some(1), Some(60_000)][first / 3 % 3],
        log_bytes: [16 << 20, 600][first / 9 % 2],
        durability: [Durability::Sync, Durability::Batched][second % 2],
        retention: second / 2 % RETENTIONS.len(),
    }
}

fn decode_step([kind, first, second]: [u8; 3]) -> Step {
    let seed = u64::from_le_bytes([kind, first, second, 0, 0, 0, 0, 0]);
    let first = usize::from(first);
    let second = usize::from(second);
    match kind % 16 {
        0..=3 => Step::Write {
            events: 1 + first % 90,
            late: second % SPANS.len(),
            weights: kind % 4,
            seed,
        },
        4 | 5 => Step::Advance { span: first % (SPANS.len() - 1) },
        6 => Step::Rewind { span: first % 5 },
        7 => Step::Checkpoint,
        8 => Step::Reopen { close: first % 2 == 0 },
        9 => Step::Crash { seed },
        10 => Step::Preload,
        11 if second % 2 == 1 => Step::Delete { seed },
        11 => Step::Erase { entity: first % ENTITIES.len() },
        12 => Step::AddHalfLife { signal: first % 2, half_life: second % 4 },
        13 => Step::DropHalfLife { signal: first % 2, half_life: second % HALF_LIVES.len() },
        14 => Step::AddWindow { signal: first % 2, window: 5 + second % (WINDOWS.len() - 5) },
        _ => Step::Retain { retention: first % RETENTIONS.len() },
    }
}
