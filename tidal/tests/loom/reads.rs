//! Reads that take no lock, against the one thread that changes the ledger.

use std::sync::Arc;

use crate::ledger::{Ledger, Presence, SeriesTable};
use crate::model::*;
use crate::schema::*;
use crate::{check, spawn};

const NOW: Minute = Minute(1000);

fn event(entity: u64, weight: f64) -> PackedEvent {
    PackedEvent { entity: entity.into(), time: NOW.start(), weight, detail: Extent::default() }
}

/// An event of the minute before, which the rings must take in at once.
fn late_event(entity: u64) -> PackedEvent {
    let time = Timestamp::from_nanos(NOW.start().as_nanos() - 1);
    PackedEvent { time, ..event(entity, 1.0) }
}

fn tally(count: u64, sum: f64) -> Tally {
    Tally { count, sum }
}

type Change = fn(&Ledger, &SeriesTable);

/// A ledger of one signal that has `events`, and the signal's table.
fn ledger_with(events: &[PackedEvent]) -> (Ledger, Arc<SeriesTable>) {
    ledger_of(Signal::new("view"), events)
}

/// The signal is named `view`, and may be derived from `source`.
fn ledger_of(signal: Signal, events: &[PackedEvent]) -> (Ledger, Arc<SeriesTable>) {
    let ledger = Ledger::new(None);
    let mut catalog = Catalog::default();
    let century = std::time::Duration::from_secs(36_500 * 86_400);
    let schema =
        Schema::builder().signal(Signal::new("source")).signal(signal.half_lives([century]));
    catalog.extend(&schema.build().unwrap()).unwrap();
    ledger.write().set_catalog(catalog, Default::default());
    let table = ledger.tables().named("view").unwrap().clone();
    ledger.write().apply(&table, events);
    (ledger, table)
}

/// Runs `change` beside a read, on a ledger that has `events`. Entity 1 must read as one of
/// `possible`, which are its total before the change and after.
fn race(events: Vec<PackedEvent>, change: Change, possible: [Tally; 2]) {
    check(2, move || race_once(ledger_with(&events), change, read, possible));
}

/// A [`race`] for a change of form. loom tries every mix of old and new values among the words
/// that are read, and such a change stores to many, so this reads only one short window.
fn race_a_window(events: Vec<PackedEvent>, change: Change, possible: [Tally; 2]) {
    check(1, move || race_once(ledger_with(&events), change, read_two_minutes, possible));
}

fn race_once(
    (ledger, table): (Ledger, Arc<SeriesTable>),
    change: Change,
    racing_read: fn(&SeriesTable) -> Tally,
    possible: [Tally; 2],
) {
    let shared = table.clone();
    let reader = spawn(move || racing_read(&shared));
    change(&ledger, &table);
    let seen = reader.join().unwrap();
    assert!(possible.contains(&seen), "{seen:?}");
    assert_eq!(read(&table), possible[1]);
}

/// Entity 1's last two minutes, which have all its events.
fn read_two_minutes(table: &SeriesTable) -> Tally {
    let window = Buckets { grain: Grain::Minute, count: 2 };
    let since = table.layout.window_start(window, NOW).unwrap();
    table.directory().find(EntityId::new(1)).unwrap().read(|slot| slot.tally_since(&since))
}

/// Entity 1's total. No event is old enough to have faded, so its score and its window must agree.
fn read(table: &SeriesTable) -> Tally {
    let hour = table.layout.window_start(Window::OneHour.buckets().unwrap(), NOW).unwrap();
    match table.directory().presence(EntityId::new(1)) {
        Presence::Unknown => panic!("nothing was evicted"),
        Presence::Absent => Tally::default(),
        Presence::Resident(series) => {
            let (total, score, window) =
                series.read(|slot| (slot.total(), slot.score(0), slot.tally_since(&hour)));
            assert_eq!(window, total, "the series is torn");
            assert_eq!(score, total.sum, "the series is torn");
            total
        }
    }
}

fn add(ledger: &Ledger, table: &SeriesTable) {
    ledger.write().apply(table, &[event(1, 1.0)]);
}

#[test]
fn a_series_is_seen_before_an_event_or_after() {
    race(vec![event(1, 1.0)], add, [tally(1, 1.0), tally(2, 2.0)]);
}

#[test]
fn a_new_series_is_absent_or_whole() {
    race(vec![event(2, 1.0)], add, [tally(0, 0.0), tally(1, 1.0)]);
    race(Vec::new(), add, [tally(0, 0.0), tally(1, 1.0)]);
}

#[test]
fn a_key_is_whole_in_its_small_slot_and_while_it_moves_to_a_full_one() {
    for events in [2, 3] {
        check(2, move || {
            let derived = Signal::new("view").derived_from(["source"]);
            let ledger = ledger_of(derived, &vec![event(1, 1.0); events]);
            race_once(
                ledger,
                add,
                read,
                [events, events + 1].map(|count| Tally::plain(count as u64)),
            );
        });
    }
}

#[test]
fn a_series_is_whole_while_it_gets_its_counter_and_after() {
    race_a_window(vec![event(1, 1.0); 16], add, [tally(16, 16.0), tally(17, 17.0)]);
    race(vec![event(1, 1.0); 17], add, [tally(17, 17.0), tally(18, 18.0)]);
}

#[test]
fn weights_are_not_read_from_a_block_that_another_series_has_taken_over() {
    let outgrow = |ledger: &Ledger, table: &SeriesTable| {
        ledger.write().apply(table, &[event(1, 2.0), event(2, 64.0)])
    };
    race(
        vec![event(1, 2.0), event(1, 2.0), event(2, 1.0)],
        outgrow,
        [tally(2, 4.0), tally(3, 6.0)],
    );
}

#[test]
fn a_series_is_whole_while_its_cells_widen_and_another_takes_the_old_ones() {
    let widen = |ledger: &Ledger, table: &SeriesTable| {
        ledger.write().apply(table, &[late_event(1), event(2, 1.0)])
    };
    let events = [vec![event(1, 1.0); 255], vec![event(2, 1.0); 16]].concat();
    race_a_window(events, widen, [tally(255, 255.0), tally(256, 256.0)]);
}

#[test]
fn a_series_is_whole_while_it_gets_a_list_of_weights() {
    let weigh =
        |ledger: &Ledger, table: &SeriesTable| ledger.write().apply(table, &[event(1, 64.0)]);
    race_a_window(vec![event(1, 1.0); 17], weigh, [tally(17, 17.0), tally(18, 81.0)]);
}

#[test]
fn a_series_is_whole_while_its_list_becomes_bucket_sums() {
    race_a_window(vec![event(1, 2.0); 96], add, [tally(96, 192.0), tally(97, 193.0)]);
}

#[test]
fn an_erased_series_is_whole_or_empty() {
    // An erasure stores without loading first, so loom finds these races with the reader first too.
    for events in [1, 17] {
        check(2, move || {
            let (ledger, table) = ledger_with(&vec![event(1, 1.0); events]);
            let shared = table.clone();
            let writer = spawn(move || ledger.write().erase(&shared, EntityId::new(1)));
            let seen = read(&table);
            assert!([Tally::plain(events as u64), Tally::default()].contains(&seen), "{seen:?}");
            writer.join().unwrap();
            assert_eq!(read(&table), Tally::default());
        });
    }
}
