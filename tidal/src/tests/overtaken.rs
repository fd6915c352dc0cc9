//! A write looks up its texts and records with no lock, and other writes can overtake it meanwhile.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use crate::testing::faulty::Faulty;
use crate::testing::workload::{builder, open};
use crate::*;

const TEXT: &str = "sku-9";

fn number() -> Entity {
    EntityId::from(TEXT).into()
}

/// Another text with the id of [`TEXT`].
fn rival() -> Entity {
    Entity::colliding("rival", TEXT)
}

fn view(entity: impl Into<Entity>) -> Batch {
    Event::new("view", entity).into()
}

fn put(entity: impl Into<Entity>, size: i64) -> Batch {
    Record::new(entity).field("size", size).into()
}

/// Something that is done to the one id of these tests.
#[derive(Debug, Clone, Copy)]
enum Deed {
    Nothing,
    ViewText,
    ViewRival,
    ViewNumber,
    PutText(i64),
    PutNumber(i64),
    Delete,
    Erase,
}

impl Deed {
    fn batch(self) -> Batch {
        let mut batch = Batch::new();
        match self {
            Self::Nothing | Self::Erase => {}
            Self::ViewText => batch = view(TEXT),
            Self::ViewRival => batch = view(rival()),
            Self::ViewNumber => batch = view(number()),
            Self::PutText(size) => batch = put(TEXT, size),
            Self::PutNumber(size) => batch = put(number(), size),
            Self::Delete => batch.delete_record("item", TEXT),
        }
        batch
    }

    fn take(self, db: &Db) {
        match self {
            Self::Erase => assert!(db.erase(TEXT).is_ok()),
            // A collision refuses it, which is as much a case as any other.
            _ => drop(db.commit(self.batch())),
        }
    }
}

#[derive(Debug, Clone, Copy)]
struct Race {
    before: Deed,
    /// Whether the database is reopened after that, which empties the caches.
    reopens: bool,
    write: Deed,
    meanwhile: Deed,
    /// Whether a checkpoint follows that, which takes it out of the memtables.
    checkpoints: bool,
}

impl Race {
    fn start(self) -> (Arc<Faulty>, Db) {
        let (disk, mut db) = open(builder());
        // Until there is a text and a record, nothing needs the store.
        db.commit(put("first", 0)).unwrap();
        self.before.take(&db);
        if self.reopens {
            db.close().unwrap();
            db = builder().open_in(disk.folder()).unwrap();
        }
        (disk, db)
    }

    fn overtake(self, db: &Db) {
        self.meanwhile.take(db);
        if self.checkpoints {
            db.checkpoint().unwrap();
        }
    }

    fn commit(self, db: &Db) -> Result<Written, Error> {
        let mut batch = self.write.batch();
        // This is looked up last, so that the write can be overtaken after all its other lookups.
        batch.delete_record("item", 1);
        db.commit(batch)
    }

    /// The write begins only once the other has ended.
    fn in_turn(self) -> String {
        let (_, db) = self.start();
        self.overtake(&db);
        describe(&db, self.commit(&db))
    }

    /// The write is overtaken at its read of the store that has this number, if it makes so many.
    fn overtaken_at(self, read: usize) -> Option<String> {
        let (disk, db) = self.start();
        let reads = Arc::new(AtomicUsize::new(0));
        let observer = {
            let own_thread = thread::current().id();
            let reads = reads.clone();
            let db = db.clone();
            move |call| {
                let is_own_read = call == "get" && thread::current().id() == own_thread;
                if is_own_read && reads.fetch_add(1, Relaxed) == read {
                    assert!(!db.engine().is_writer_locked(), "a lookup holds up other writers");
                    self.overtake(&db);
                }
            }
        };
        disk.switch.observe(Some(Arc::new(observer)));
        let outcome = self.commit(&db);
        disk.switch.observe(None);
        (reads.load(Relaxed) > read).then(|| describe(&db, outcome))
    }
}

/// All that came of a write. The size of the log shows a text that was logged twice.
fn describe(db: &Db, outcome: Result<Written, Error>) -> String {
    let log_bytes = db.stats().unwrap().log_bytes;
    let text = text_of_id(db, "item");
    let views = db.read_windowed_count(TEXT, "view", Window::AllTime);
    format!("{outcome:?} {log_bytes} {text:?} {views:?} {:?}", db.record("item", TEXT))
}

#[test]
fn a_write_that_is_overtaken_at_any_lookup_ends_as_if_it_had_begun_later() {
    use Deed::*;
    for before in [Nothing, ViewText, ViewNumber, PutText(1), PutNumber(1)] {
        for write in [ViewText, ViewRival, PutText(1), PutNumber(2), Delete] {
            for meanwhile in
                [ViewText, ViewRival, ViewNumber, PutText(2), PutNumber(2), Delete, Erase]
            {
                for (reopens, checkpoints) in [(false, false), (true, false), (true, true)] {
                    let race = Race { before, reopens, write, meanwhile, checkpoints };
                    let expected = race.in_turn();
                    let outcomes: Vec<_> =
                        (0..).map_while(|read| race.overtaken_at(read)).collect();
                    assert!(!outcomes.is_empty(), "{race:?}");
                    for (read, outcome) in outcomes.iter().enumerate() {
                        assert_eq!(*outcome, expected, "{race:?} at read {read}");
                    }
                }
            }
        }
    }
}

#[test]
fn an_id_that_a_dropped_signal_frees_while_a_write_waits_for_the_lock_goes_to_its_text() {
    let (disk, db) = open(builder());
    db.extend_schema(&Schema::builder().signal(Signal::new("buy")).build().unwrap()).unwrap();
    db.write(Event::new("buy", number())).unwrap();
    thread::scope(|scope| {
        let sync = disk.switch.hold_next("sync");
        scope.spawn(|| db.drop_signal("buy").unwrap());
        disk.switch.wait_for("sync", sync);

        let reads = disk.switch.count("get");
        let write = scope.spawn(|| db.commit(put(TEXT, 1)));
        // The record is looked up after the text, which has been found to be a number's.
        disk.switch.wait_for("get", reads + 1);
        thread::sleep(Duration::from_millis(50));
        disk.switch.hold(None);
        assert_eq!(write.join().unwrap().unwrap().inserted, 1);
    });
}

fn text_of_id(db: &Db, kind: &str) -> Option<String> {
    db.engine().cold().unwrap().name(kind, TEXT.into()).unwrap()
}

#[test]
fn of_two_texts_with_one_id_the_first_keeps_it_in_a_batch_in_a_frame_and_afterwards() {
    let is_refused = |error: Error| error.to_string().contains("\"rival\" hashes to");
    let (disk, db) = open(builder());
    let both = || Batch::from_iter([Event::new("view", TEXT), Event::new("view", rival())]);
    assert!(db.commit(both()).is_err_and(is_refused));
    assert_eq!(text_of_id(&db, "item"), None);

    // These two share a frame, since they are queued while the one before is being synced.
    let sync = disk.switch.hold_next("sync");
    db.try_write(view(1)).unwrap();
    disk.switch.wait_for("sync", sync);
    db.try_write(view(TEXT)).unwrap();
    db.try_write(view(rival())).unwrap();
    disk.switch.hold(None);
    assert!(db.flush().is_err_and(is_refused));

    assert!(db.commit(view(rival())).is_err_and(is_refused));
    let mut merged = both();
    merged.merge_hash_collisions();
    assert_eq!(db.commit(merged).unwrap().new, 2);
    assert!(db.commit(view(rival())).is_err_and(is_refused));
    assert_eq!(text_of_id(&db, "item").as_deref(), Some(TEXT));
}

#[test]
fn a_known_text_needs_no_lookup_until_it_is_erased_and_only_in_its_own_kind() {
    let (disk, db) = open(builder());
    db.commit(view(TEXT)).unwrap();
    db.checkpoint().unwrap();
    let reads = disk.switch.count("get");
    db.commit(view(TEXT)).unwrap();
    assert_eq!(disk.switch.count("get"), reads);

    db.erase(TEXT).unwrap();
    let mut batch = view(TEXT);
    for kind in ["user", "shop", "user"] {
        batch.put(Record::new(TEXT).kind(kind));
    }
    assert_eq!(db.commit(batch).unwrap().inserted, 2);
    db.put(Record::new(TEXT).kind("brand")).unwrap();
    for kind in ["item", "user", "shop", "brand"] {
        assert_eq!(text_of_id(&db, kind).as_deref(), Some(TEXT), "{kind}");
    }
}

#[test]
fn a_new_database_searches_for_no_text_until_its_cache_has_overflowed() {
    let (disk, db) = open(builder());
    let reads = disk.switch.count("get");
    db.commit(view(TEXT)).unwrap();
    for n in 0..10 {
        db.commit(view(format!("early-{n}"))).unwrap();
    }
    assert_eq!(disk.switch.count("get"), reads);

    db.write_batch((0..30).map(|n| Event::new("view", format!("late-{n}")))).unwrap();
    assert!(db.commit(view(rival())).is_err());
    assert_eq!(db.commit(view(TEXT)).unwrap().new, 1);
}
