//! A ledger that evicts, beside one that does not.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use crate::ledger::{Ledger, Series, SeriesTable};
use crate::model::{EntityId, Extent, Minute, PackedEvent, Tally};
use crate::schema::{Catalog, Schema, Signal};
use crate::series::{Layout, SeriesState};

/// A ledger of one signal, which has more scores than fit in a slot and a ring of days.
struct OneSignal {
    ledger: Ledger,
    table: Arc<SeriesTable>,
}

fn one_signal(budget: Option<usize>) -> OneSignal {
    let half_lives = (1..=5).map(|hours| Duration::from_secs(hours * 3600));
    ledger_of(Signal::new("view").half_lives(half_lives).windows(["90d".parse().unwrap()]), budget)
}

/// The signal is named `view`, and may be derived from `source`.
fn ledger_of(signal: Signal, budget: Option<usize>) -> OneSignal {
    let ledger = Ledger::new(budget);
    let mut catalog = Catalog::default();
    let schema = Schema::builder().signal(Signal::new("source")).signal(signal);
    catalog.extend(&schema.build().unwrap()).unwrap();
    ledger.write().set_catalog(catalog, Default::default());
    let table = ledger.tables().named("view").unwrap().clone();
    OneSignal { ledger, table }
}

fn state_of(series: Series<'_>, layout: &Layout) -> SeriesState {
    let mut state = SeriesState::default();
    series.peek().export(&mut state);
    state.settle(layout);
    state
}

/// Up to 40 events, which may or may not have weights, over anything from a minute to years.
fn random_events(random: &mut fastrand::Rng, entity: EntityId) -> Vec<PackedEvent> {
    let max_weight = random.u8(1..3);
    let minutes = 1 << random.u32(..22);
    let count = random.usize(1..40);
    let event = |_| PackedEvent {
        entity,
        time: Minute(random.i64(0..minutes)).start(),
        weight: random.u8(1..=max_weight).into(),
        detail: Extent::default(),
    };
    (0..count).map(event).collect()
}

/// A series with enough events to need cells of 64 bits.
fn wide_series() -> SeriesState {
    let tally = Tally::plain(5 << 32);
    let mut state = SeriesState::default();
    state.totals.tally = tally;
    state.totals.newest = Minute(0).start();
    state.recent.push((Minute(0), tally));
    state
}

#[test]
fn the_series_that_an_eviction_keeps_are_the_same_and_go_on_the_same() {
    let mut random = fastrand::Rng::with_seed(1);
    let unlimited = one_signal(None);
    let limited = one_signal(Some(1 << 20));
    for number in 0..4000 {
        let entity = EntityId::new(if number % 4 == 0 { random.u64(..=number) } else { number });
        let events = random_events(&mut random, entity);
        for OneSignal { ledger, table } in [&unlimited, &limited] {
            let mut writer = ledger.write();
            if number % 8 == 1 {
                writer.admit(table, entity, &wide_series());
            }
            writer.apply(table, &events);
        }
    }

    let all = unlimited.table.directory();
    let kept = limited.table.directory();
    assert!(kept.len() < all.len() / 2);
    let layout = &limited.table.layout;
    let mut forms = BTreeSet::new();
    for copy in kept.entities().map(|entity| kept.find(entity).unwrap()) {
        let original = all.find(copy.entity()).unwrap();
        assert_eq!(state_of(copy, layout), state_of(original, layout));
        forms.insert([original, copy].map(|series| series.peek().is_busy()));
    }
    // One whose events have mostly left its rings gives the rings up.
    assert_eq!(Vec::from_iter(forms), [[false, false], [true, false], [true, true]]);
}

#[test]
fn a_series_in_a_small_slot_is_the_same_as_in_a_full_one_as_it_grows_is_loaded_and_is_evicted() {
    const SERIES: u64 = 20_000;
    let mut random = fastrand::Rng::with_seed(2);
    let signal = || Signal::new("view").windows(["1024d".parse().unwrap()]);
    let full = ledger_of(signal(), None);
    let [grown, loaded, limited] = [None, None, Some(1 << 20)]
        .map(|budget| ledger_of(signal().derived_from(["source"]), budget));
    let layout = &full.table.layout;
    let mut events = Vec::new();
    for entity in (0..SERIES).map(EntityId::new) {
        events.extend(
            random_events(&mut random, entity).into_iter().take(entity.get() as usize % 6 + 1),
        );
    }
    // Some series grow within one run of events, and others long after they were made.
    random.shuffle(&mut events[..30_000]);
    for OneSignal { ledger, table } in [&full, &grown, &limited] {
        ledger.write().apply(table, &events);
    }
    let originals = full.table.directory();
    let expected = |entity| state_of(originals.find(entity).unwrap(), layout);
    for entity in originals.entities() {
        loaded.ledger.write().admit(&loaded.table, entity, &expected(entity));
    }

    for (copy, least) in [(&grown, SERIES), (&loaded, SERIES), (&limited, 1000)] {
        let directory = copy.table.directory();
        let entities = Vec::from_iter(directory.entities());
        assert_eq!(BTreeSet::from_iter(&entities).len(), entities.len());
        assert!(entities.len() == directory.len() && entities.len() as u64 >= least);
        for entity in entities {
            assert_eq!(state_of(directory.find(entity).unwrap(), layout), expected(entity));
        }
    }
    assert!((limited.table.directory().len() as u64) < SERIES);
}

#[test]
fn a_key_of_three_events_takes_one_cache_line() {
    let OneSignal { ledger, table } = ledger_of(Signal::new("view").derived_from(["source"]), None);
    let event = |entity: u64| PackedEvent {
        entity: entity.into(),
        time: Minute(5).start(),
        weight: 1.0,
        detail: Extent::default(),
    };
    ledger.write().apply(&table, &[event(1)]);
    let before = table.directory().bytes();
    ledger.write().apply(&table, &[event(2); 3]);
    assert_eq!(table.directory().bytes() - before, 64);
    ledger.write().apply(&table, &[event(2)]);
    assert_eq!(table.directory().bytes() - before, 64 + 128);
}
