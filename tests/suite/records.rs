//! Putting, replacing and deleting records.

use tidal::*;

use crate::fixture::*;

fn priced(entity: impl Into<Entity>, price: i64) -> Record {
    Record::new(entity).field("price", price)
}

/// How many records were inserted, replaced and deleted.
fn counts(written: Written) -> [usize; 3] {
    [written.inserted, written.replaced, written.deleted]
}

#[test]
fn updates_count_only_puts_that_change_something_and_start_again_after_a_delete() {
    let mut fixture = Fixture::new(0);
    let updates = |db: &Db| db.record("item", "sku").unwrap().map(|record| record.updates);
    let puts = [1, 1, 2].map(|price| priced("sku", price));
    let written = fixture.db.commit(Batch::from_iter(puts));
    assert_eq!(counts(written.unwrap()), [1, 1, 0]);
    assert_eq!(updates(&fixture.db), Some(1));

    fixture.reopen();
    let db = &fixture.db;
    assert_eq!(counts(db.put(priced("sku", 2)).unwrap()), [0, 0, 0]);
    assert_eq!(db.stats().unwrap().log_bytes, 0);
    db.put(Record::new("sku").field("brand", "acme")).unwrap();
    let record = db.record("item", "sku").unwrap().unwrap();
    assert_eq!(record.updates, 2);
    assert_eq!(record.fields, vec![("brand".to_owned(), "acme".into())]);

    assert!(db.delete_record("item", "sku").unwrap());
    assert!(!db.delete_record("item", "sku").unwrap());
    assert_eq!(updates(db), None);
    assert_eq!(db.stats().unwrap().records, 0);
    db.put(priced("sku", 2)).unwrap();
    assert_eq!(updates(db), Some(0));
    assert_eq!(db.stats().unwrap().records, 1);
}

#[test]
fn a_batch_of_events_and_records_is_refused_whole() {
    let db = Fixture::new(0).db;
    let mut batch = Batch::from(view(1, 1.0, 0));
    batch.put(priced(1, 5));
    let mut bad_record = batch.clone();
    bad_record.put(Record::new(2).field("Updates", 1));
    assert_bad_input(db.commit(bad_record), "record 2 of the batch (index 1)");
    batch.push(view(1, f64::NAN, 0));
    assert_bad_input(db.commit(batch), "event 2 of the batch");
    assert_bad_input(db.put(priced(1, 5).kind("A b")), "the kind can have only");
    assert_eq!(table(&db, "SELECT count(*) FROM records"), "0");
    assert_eq!(table(&db, "SELECT count(*) FROM events"), "0");
}

#[test]
fn kinds_are_apart_and_erasing_takes_the_record_and_the_text() {
    let mut fixture = Fixture::new(0);
    let records = [priced("x", 1), priced("x", 2).kind("user"), priced(7, 3)];
    fixture.db.commit(Batch::from_iter(records)).unwrap();
    // By its id alone, an entity still prints as its text.
    fixture.db.put(priced(EntityId::from("x"), 4)).unwrap();
    let all = "SELECT * FROM records ORDER BY kind, entity";
    assert_eq!(table(&fixture.db, all), "item 7 0 3 / item x 1 4 / user x 0 2");
    assert!(fixture.db.erase("x").unwrap());
    assert!(!fixture.db.erase("x").unwrap());
    for _ in 0..2 {
        assert_eq!(table(&fixture.db, all), "item 7 0 3 / user x 0 2");
        fixture.reopen();
    }
}

#[test]
fn a_text_cannot_take_the_id_of_an_entity_that_has_only_a_record() {
    let db = Fixture::new(0).db;
    db.put(priced(EntityId::from("x"), 1)).unwrap();
    assert_bad_input(db.put(priced("x", 1)), "already another entity's id");
    assert_bad_input(db.write(view("x", 1.0, 0)), "already another entity's id");
}

#[test]
fn delete_takes_the_records_that_its_filter_selects() {
    let db = Fixture::new(0).db;
    db.commit((1..=5).map(|n| priced(n, n as i64)).collect()).unwrap();
    assert_eq!(table(&db, "DELETE FROM records WHERE price > 3 OR entity = 1"), "3");
    assert_eq!(table(&db, "SELECT entity FROM records"), "2 / 3");
    assert_eq!(table(&db, "DELETE FROM records"), "2");
    assert_eq!(table(&db, "SELECT count(price) FROM records"), "0");
}
