//! Busy series in each of their forms, and at the edges between them, against a list of events.
//!
//! Weights are whole numbers, so that a sum is the same in any order. A series' form shows in the
//! memory that the ledger has taken.

use std::sync::Arc;

use crate::ledger::{Ledger, SeriesTable};
use crate::model::{Buckets, EntityId, Extent, Grain, Minute, PackedEvent, Tally};
use crate::schema::{Catalog, Schema, Signal};
use crate::series::SeriesState;

const HOUR: i64 = 60;
const DAY: i64 = 24 * HOUR;
/// A minute that starts neither an hour nor a day.
const NOW: i64 = 20_000 * DAY + 7 * HOUR + 23;

// What each block takes with the default rings.
const CELLS_OF_8_BITS: usize = 256;
const CELLS_OF_16_BITS: usize = 512;
const CELLS_OF_32_BITS: usize = 960;
const CELLS_OF_64_BITS: usize = 1856;
const WEIGHT_LIST: usize = 768;
const BUCKET_SUMS: usize = 1824;

/// One series of a ledger, and the plain list of what it has been given.
struct Checked {
    ledger: Arc<Ledger>,
    table: Arc<SeriesTable>,
    entity: EntityId,
    events: Vec<(Minute, Tally)>,
}

impl Checked {
    fn new(windows: &[&str]) -> Self {
        let ledger = Arc::new(Ledger::new(None));
        let mut catalog = Catalog::default();
        let signal = Signal::new("view").windows(windows.iter().map(|each| each.parse().unwrap()));
        catalog.extend(&Schema::builder().signal(signal).build().unwrap()).unwrap();
        ledger.write().set_catalog(catalog, Default::default());
        let table = ledger.tables().named("view").unwrap().clone();
        Self { ledger, table, entity: EntityId::new(0), events: Vec::new() }
    }

    fn with_default_rings() -> Self {
        Self::new(&[])
    }

    /// Another series of the same ledger.
    fn neighbour(&self, entity: u64) -> Self {
        Self {
            ledger: self.ledger.clone(),
            table: self.table.clone(),
            entity: EntityId::new(entity),
            events: Vec::new(),
        }
    }

    /// Adds an event, and returns the bytes that the ledger took for it.
    fn add(&mut self, minute: i64, weight: f64) -> usize {
        let before = self.table.directory().bytes();
        let time = Minute(minute).start();
        let event = PackedEvent { entity: self.entity, time, weight, detail: Extent::default() };
        self.ledger.write().apply(&self.table, &[event]);
        self.events.push((Minute(minute), Tally::of(weight)));
        self.table.directory().bytes().saturating_sub(before)
    }

    /// Starts the series from these buckets, as a load from the cold tier does.
    fn load(&mut self, buckets: Vec<(Minute, Tally)>) {
        self.events = buckets;
        self.ledger.write().admit(&self.table, self.entity, &self.plain_state());
    }

    /// Loads this many events of one weight, spread over 50 minutes and hours up to [`NOW`].
    fn load_spread(&mut self, events: u64, weight: f64) {
        let mut buckets = Vec::new();
        for step in 0..50 {
            let count = events / 50 + u64::from(step < events % 50);
            let minute = Minute(NOW - (step * step * 3) as i64);
            if count > 0 {
                buckets.push((minute, Tally { count, sum: count as f64 * weight }));
            }
        }
        self.load(buckets);
    }

    fn head(&self) -> Minute {
        self.events.iter().map(|&(minute, _)| minute).max().unwrap()
    }

    fn plain_state(&self) -> SeriesState {
        let mut state = SeriesState { recent: self.events.clone(), ..SeriesState::default() };
        state.totals.tally = self.events.iter().map(|&(_, tally)| tally).sum();
        state.totals.newest = self.head().start();
        state.settle(&self.table.layout);
        state
    }

    /// Checks every window that the rings hold, at the head and later, and the exported state.
    #[track_caller]
    fn check(&self) {
        let layout = &self.table.layout;
        let directory = self.table.directory();
        let series = directory.find(self.entity).unwrap();
        let head = self.head();
        let mut in_order = self.events.clone();
        in_order.sort_by_key(|&(minute, _)| minute);
        for now in [head, Minute(head.0 + 45)] {
            for grain in [Grain::Minute, Grain::Hour, Grain::Day] {
                let mut newest_first = in_order.iter().rev().peekable();
                let mut expected = Tally::default();
                for count in 1..=layout.rings.ring(grain).buckets.count {
                    let since = layout.window_start(Buckets { grain, count }, now).unwrap();
                    while let Some(event) = newest_first.next_if(|event| event.0 >= since.start) {
                        expected += event.1;
                    }
                    let found = series.read(|slot| slot.tally_since(&since));
                    assert_eq!(found, expected, "{count} of {grain:?} at {now:?}");
                }
            }
        }
        let mut exported = SeriesState::default();
        series.peek().export(&mut exported);
        exported.settle(layout);
        assert_eq!(exported.recent, self.plain_state().recent);
    }
}

#[test]
fn cells_widen_at_the_first_event_that_they_cannot_hold_wherever_it_falls() {
    let edges =
        [(255, CELLS_OF_16_BITS), (65_535, CELLS_OF_32_BITS), (u32::MAX.into(), CELLS_OF_64_BITS)];
    for (limit, wider_cells) in edges {
        for offset in [1, HOUR, -1, -59, -HOUR, -6 * DAY] {
            let mut series = Checked::with_default_rings();
            series.load_spread(limit - 1, 1.0);
            assert_eq!(series.add(NOW - 2, 1.0), 0);
            series.check();
            assert_eq!(series.add(NOW + offset, 1.0), wider_cells);
            series.check();
            assert_eq!(series.add(NOW + 2 * HOUR, 1.0), 0);
            series.check();
        }
    }
}

#[test]
fn a_series_is_loaded_into_the_smallest_form_that_holds_it() {
    let first = Checked::with_default_rings();
    first.neighbour(0).add(NOW, 1.0);
    let forms = [
        (17, 1.0, CELLS_OF_8_BITS),
        (255, 1.0, CELLS_OF_8_BITS),
        (256, 1.0, CELLS_OF_16_BITS),
        (65_535, 1.0, CELLS_OF_16_BITS),
        (65_536, 1.0, CELLS_OF_32_BITS),
        ((1 << 32) - 1, 1.0, CELLS_OF_32_BITS),
        (1 << 32, 1.0, CELLS_OF_64_BITS),
        (96, 3.0, CELLS_OF_8_BITS + WEIGHT_LIST),
        (97, 3.0, CELLS_OF_8_BITS + BUCKET_SUMS),
    ];
    for (entity, (events, weight, blocks)) in (1..).zip(forms) {
        let before = first.table.directory().bytes();
        let mut series = first.neighbour(entity);
        series.load_spread(events, weight);
        assert_eq!(first.table.directory().bytes() - before, 128 + blocks, "{events} events");
        series.check();
    }
}

#[test]
fn one_minute_can_have_more_pending_events_than_a_cell_holds() {
    let mut series = Checked::with_default_rings();
    series.load_spread(20, 1.0);
    for _ in 0..70_000 {
        assert_eq!(series.add(NOW, 1.0), 0);
    }
    series.check();
    assert_eq!(series.add(NOW + 1, 1.0), CELLS_OF_32_BITS);
    series.check();
}

#[test]
fn running_totals_wrap_and_the_series_keeps_its_form_while_its_rings_hold_few_events() {
    struct Pace {
        gap: i64,
        events: i64,
        weight: f64,
    }
    // These wrap a list, cells of 8 bits, and cells of 16.
    let paces = [
        Pace { gap: 120, events: 1000, weight: 2.0 },
        Pace { gap: 43, events: 2000, weight: 1.0 },
        Pace { gap: 1, events: 70_000, weight: 1.0 },
    ];
    for Pace { gap, events, weight } in paces {
        let mut random = fastrand::Rng::with_seed(1);
        let mut series = Checked::with_default_rings();
        for event in 0..events {
            let lateness = if random.u8(..4) == 0 { random.i64(0..3 * HOUR) } else { 0 };
            let bytes = series.add(NOW + event * gap - lateness, weight);
            assert!(bytes == 0 || event < 256, "event {event} took {bytes} bytes");
            if event % (events / 40) == 0 {
                series.check();
            }
        }
        series.check();
    }
}

#[test]
fn a_full_list_of_weights_becomes_bucket_sums_wherever_the_next_event_falls() {
    for offset in [0, 1, HOUR, -1, -59, -HOUR, -6 * DAY] {
        let mut series = Checked::with_default_rings();
        series.load_spread(95, 3.0);
        assert_eq!(series.add(NOW - 5 * DAY - 9 * HOUR, 1000.0), 0);
        assert_eq!(series.add(NOW - 7 * DAY, 7.0), 0, "it is too old for the rings");
        series.check();
        assert_eq!(series.add(NOW + offset, -500.0), BUCKET_SUMS);
        series.check();
    }
}

#[test]
fn the_first_weight_of_a_busy_series_starts_a_list_only_if_there_is_room() {
    for (events, block) in [(95, WEIGHT_LIST), (96, BUCKET_SUMS)] {
        for offset in [0, 1, -30, -DAY] {
            let mut series = Checked::with_default_rings();
            series.load_spread(events, 1.0);
            assert_eq!(series.add(NOW + offset, 1000.0), block);
            series.check();
        }
    }
}

#[test]
fn a_huge_weight_leaves_no_trace_in_a_window_that_lacks_it() {
    for events in [20, 200] {
        let mut series = Checked::with_default_rings();
        series.load_spread(events, 3.0);
        series.add(NOW - 10, 1e100);
        let since = Buckets { grain: Grain::Minute, count: 1 };
        let since = series.table.layout.window_start(since, Minute(NOW)).unwrap();
        let directory = series.table.directory();
        let tally = directory.find(series.entity).unwrap().read(|slot| slot.tally_since(&since));
        assert_eq!(tally.sum, 3.0 * events.div_ceil(50) as f64);
    }
}

#[test]
fn outgrown_blocks_go_to_other_series_with_nothing_left_in_them() {
    let first = Checked::with_default_rings();
    let mut grown = [1, 2].map(|entity| first.neighbour(entity));
    for event in 0..300 {
        for series in &mut grown {
            series.add(NOW + event, 5.0);
        }
    }
    for entity in [3, 4] {
        let before = first.table.directory().bytes();
        let mut series = first.neighbour(entity);
        for event in 0..40 {
            series.add(NOW + event * 7, 2.0);
        }
        assert_eq!(first.table.directory().bytes() - before, 128);
        series.check();
    }
    grown.iter().for_each(Checked::check);
}

#[test]
fn random_series_equal_their_lists_as_they_grow_and_after_a_load() {
    for seed in 0..24 {
        let mut random = fastrand::Rng::with_seed(seed);
        let windows: &[&str] = [&[][..], &["200h"], &["31d", "30d"], &["45d"]][seed as usize % 4];
        let longest_gap = [2, 40, 400, 2000][random.usize(..4)];
        let first_weighted = [0, 50, 400][seed as usize % 3];
        let mut series = Checked::new(windows);
        // Some run across the start of 1970.
        let mut now = if random.bool() { NOW } else { -100 };
        for event in 0..320 {
            now += random.i64(0..longest_gap);
            let latest = [1, 1, 2 * HOUR, 9 * DAY, 50 * DAY][random.usize(..5)];
            let weight = if event < first_weighted { 1 } else { random.i32(-99..999) };
            series.add(now - random.i64(0..latest), weight.into());
            if event % 8 == 0 {
                series.check();
            }
            if event % 40 == 39 {
                let mut loaded = series.neighbour(event);
                loaded.load(series.events.clone());
                loaded.check();
                loaded.add(now - random.i64(0..2 * HOUR), 17.0);
                loaded.check();
            }
        }
    }
}

#[test]
fn an_eviction_copies_each_form_and_shrinks_those_whose_events_have_expired() {
    struct Case {
        events: u64,
        weight: f64,
        has_gone_idle: bool,
        blocks: usize,
    }
    let case =
        |events, weight, has_gone_idle, blocks| Case { events, weight, has_gone_idle, blocks };
    let cases = [
        case(50, 3.0, false, CELLS_OF_8_BITS + WEIGHT_LIST),
        case(300, 3.0, false, CELLS_OF_16_BITS + BUCKET_SUMS),
        case(1 << 33, 1.0, false, CELLS_OF_64_BITS),
        case(70_000, 1.0, true, CELLS_OF_8_BITS),
        case(300, 3.0, true, CELLS_OF_8_BITS + WEIGHT_LIST),
    ];
    // A sweep of erased series copies a shard as an eviction does, but keeps all the others.
    let bytes_after_a_copy = |series: &Checked| {
        for entity in 1..=1024 {
            series.neighbour(entity).add(NOW, 1.0);
        }
        for entity in 1..=1024 {
            series.ledger.write().erase(&series.table, EntityId::new(entity));
        }
        series.table.directory().bytes()
    };
    let mut quiet = Checked::with_default_rings();
    quiet.add(NOW, 1.0);
    let bytes_with_no_blocks = bytes_after_a_copy(&quiet);

    for Case { events, weight, has_gone_idle, blocks } in cases {
        let mut series = Checked::with_default_rings();
        series.load_spread(events, weight);
        let start = if has_gone_idle { NOW + 8 * DAY } else { NOW };
        for event in 0..30 {
            series.add(start + event / 2 * 9, weight);
        }
        assert_eq!(bytes_after_a_copy(&series) - bytes_with_no_blocks, blocks);
        series.check();
        series.add(start + 3, weight);
        series.check();
    }
}
