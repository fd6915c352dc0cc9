//! Reads that take no lock, against the one thread that changes the ledger.

use std::sync::Arc;

use crate::ledger::{Ledger, Presence, SeriesTable};
use crate::model::*;
use crate::schema::*;
use crate::{check, spawn};

const NOW: Minute = Minute(1000);

fn row(entity: u64, weight: f64) -> PackedEvent {
    PackedEvent { entity: entity.into(), time: NOW.start(), weight, detail: Extent::default() }
}

/// Runs `change` on another thread, on a ledger that has `rows`. Entity 1 must read as one of
/// `possible`: its count and its sum.
fn race(rows: Vec<PackedEvent>, change: fn(&Ledger, &SeriesTable), possible: [(u64, f64); 2]) {
    check(2, move || {
        let (ledger, mut catalog) = (Arc::new(Ledger::new(None)), Catalog::default());
        let signal = Signal::new("view").half_lives([std::time::Duration::from_secs(60)]);
        catalog.extend(&Schema::builder().signal(signal).build().unwrap()).unwrap();
        ledger.write().set_catalog(catalog, Default::default());
        let table = ledger.tables().named("view").unwrap().clone();
        ledger.write().apply(&table, &rows);

        let changed = table.clone();
        let writer = spawn(move || change(&ledger, &changed));
        let seen = read(&table);
        assert!(possible.contains(&seen), "{seen:?}");
        writer.join().unwrap();
        assert_eq!(read(&table), possible[1]);
    });
}

fn read(table: &SeriesTable) -> (u64, f64) {
    let hour = table.layout.since(Window::OneHour.buckets().unwrap(), NOW).unwrap();
    match table.directory().presence(EntityId::new(1)) {
        Presence::Unknown => panic!("nothing was evicted"),
        Presence::Absent => (0, 0.0),
        Presence::Resident(series) => {
            let (total, score, window) =
                series.read(|view| (view.total(), view.score(0), view.tally_since(&hour)));
            assert_eq!((window, score), (total, total.sum), "the series is torn");
            (total.count, total.sum)
        }
    }
}

fn add(ledger: &Ledger, table: &SeriesTable) {
    ledger.write().apply(table, &[row(1, 1.0)]);
}

#[test]
fn a_series_is_seen_before_an_event_or_after() {
    race(vec![row(1, 1.0)], add, [(1, 1.0), (2, 2.0)]);
}

#[test]
fn a_new_series_is_absent_or_whole() {
    race(vec![row(2, 1.0)], add, [(0, 0.0), (1, 1.0)]);
    race(Vec::new(), add, [(0, 0.0), (1, 1.0)]);
}

#[test]
fn a_series_is_whole_while_it_gets_its_counter_and_after() {
    race(vec![row(1, 1.0); 16], add, [(16, 16.0), (17, 17.0)]);
    race(vec![row(1, 1.0); 17], add, [(17, 17.0), (18, 18.0)]);
}

#[test]
fn weights_are_not_read_from_a_block_that_another_series_has_taken_over() {
    let outgrow = |ledger: &Ledger, table: &SeriesTable| {
        ledger.write().apply(table, &[row(1, 2.0), row(2, 64.0)])
    };
    race(vec![row(1, 2.0), row(1, 2.0), row(2, 1.0)], outgrow, [(2, 4.0), (3, 6.0)]);
}

#[test]
fn an_erased_series_is_whole_or_empty() {
    let erase =
        |ledger: &Ledger, table: &SeriesTable| ledger.write().erase(table, EntityId::new(1));
    race(vec![row(1, 1.0)], erase, [(1, 1.0), (0, 0.0)]);
    race(vec![row(1, 1.0); 17], erase, [(17, 17.0), (0, 0.0)]);
}
