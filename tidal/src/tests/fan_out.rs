//! The limit on the derived events of one frame, which is lower in these tests than in a release.

use std::thread;

use crate::model::limits;
use crate::*;

const TAGS: usize = 1024;
/// The most events with all the tags that one batch can have.
const FITTING: usize = limits::DERIVED_EVENTS / TAGS;

fn open() -> Db {
    let tagged = Signal::new("tagged").derived_from(["view"]).by(["unnest(item.tags)"]);
    let schema = Schema::builder().signal(Signal::new("view")).signal(tagged).build().unwrap();
    Db::builder().schema(schema).in_memory().unwrap()
}

fn item(id: u64, tags: usize) -> Record {
    Record::new(id).field("tags", format!("{:?}", Vec::from_iter(0..tags)))
}

fn views(id: u64, count: usize) -> Vec<Event> {
    vec![Event::new("view", id); count]
}

fn count_of_first_tag(db: &Db) -> u64 {
    db.read_windowed_count(0, "tagged", Window::AllTime).unwrap()
}

#[test]
fn a_batch_is_refused_only_if_it_really_fans_out_past_the_limit() {
    let db = open();
    db.put(item(1, TAGS)).unwrap();
    db.put(item(2, 1)).unwrap();
    db.write_batch(views(1, FITTING)).unwrap();
    db.write_batch(views(2, FITTING + 1)).unwrap();

    let error = db.write_batch(views(1, FITTING + 1)).unwrap_err();
    assert!(error.to_string().ends_with("split it"), "{error}");
    let mut with_its_record = Batch::from_iter(views(3, FITTING + 1));
    with_its_record.put(item(3, TAGS));
    assert_eq!(db.commit(with_its_record).unwrap_err().to_string(), error.to_string());

    assert_eq!(db.record("item", 3).unwrap(), None);
    assert_eq!(count_of_first_tag(&db), 2 * FITTING as u64 + 1);
}

#[test]
fn batches_that_cannot_share_a_frame_are_each_committed_once() {
    let db = open();
    db.put(item(1, TAGS)).unwrap();
    thread::scope(|scope| {
        for fewer in 0..4 {
            let db = &db;
            scope.spawn(move || {
                let count = FITTING - fewer;
                assert_eq!(db.write_batch(views(1, count)).unwrap().new, count);
            });
        }
    });
    assert_eq!(count_of_first_tag(&db), 4 * FITTING as u64 - 6);
}
