//! A ledger that evicts, beside one that does not.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use crate::ledger::{Ledger, Series, SeriesTable};
use crate::model::{EntityId, Extent, Minute, PackedEvent, Tally};
use crate::schema::{Catalog, Schema, Signal};
use crate::series::{Layout, SeriesState};

fn ledger(budget: Option<usize>) -> (Ledger, Arc<SeriesTable>) {
    let (ledger, mut catalog) = (Ledger::new(budget), Catalog::default());
    let half_lives = (1..=5).map(|hours| Duration::from_secs(hours * 3600));
    let signal = Signal::new("view").half_lives(half_lives).windows(["90d".parse().unwrap()]);
    catalog.extend(&Schema::builder().signal(signal).build().unwrap()).unwrap();
    ledger.write().set_catalog(catalog, Default::default());
    let table = ledger.tables().named("view").unwrap().clone();
    (ledger, table)
}

fn state_of(series: Series<'_>, layout: &Layout) -> (SeriesState, bool) {
    let mut state = SeriesState::default();
    series.peek().export(&mut state);
    state.settle(layout);
    (state, series.peek().has_parity(true))
}

#[test]
fn the_series_that_an_eviction_keeps_are_the_same_and_go_on_the_same() {
    let (mut random, both) = (fastrand::Rng::with_seed(1), [ledger(None), ledger(Some(1 << 20))]);
    for number in 0..4000 {
        let entity = EntityId::new(if number % 4 == 0 { random.u64(..=number) } else { number });
        let (weights, minutes) = (random.u8(1..3), 1 << random.u32(..22));
        let rows = Vec::from_iter((0..random.usize(1..40)).map(|_| PackedEvent {
            entity,
            time: Minute(random.i64(0..minutes)).start(),
            weight: random.u8(1..=weights).into(),
            detail: Extent::default(),
        }));
        // Enough events to need the buckets' high halves.
        let (mut wide, tally) = (SeriesState::default(), Tally::plain(5 << 32));
        (wide.totals.tally, wide.totals.newest) = (tally, Minute(0).start());
        wide.recent.push((Minute(0), tally));
        for (ledger, table) in &both {
            let mut scribe = ledger.write();
            scribe.set_parity(number % 3 == 0);
            if number % 8 == 1 {
                scribe.admit(table, entity, &wide);
            }
            scribe.apply(table, &rows);
        }
    }

    let [(_, whole), (_, cut)] = &both;
    let (all, kept, mut forms) = (whole.directory(), cut.directory(), BTreeSet::new());
    assert!(kept.len() < all.len() / 2);
    for series in kept.all() {
        let original = all.find(series.entity()).unwrap();
        assert_eq!(state_of(series, &cut.layout), state_of(original, &whole.layout));
        forms.insert([original, series].map(|each| each.peek().is_busy()));
    }
    // One whose events have mostly left its rings gives the rings up.
    assert_eq!(Vec::from_iter(forms), [[false, false], [true, false], [true, true]]);
}
