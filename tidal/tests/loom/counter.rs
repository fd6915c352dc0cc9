//! `BucketedCounter` from several threads.

use std::sync::Arc;

use crate::ledger::BucketedCounter;
use crate::model::{Minute, Window};
use crate::{check, spawn};

/// Counts one event in minute 10, then one in each of `minutes` from a thread of its own.
fn increment<const N: usize>(minutes: [i64; N]) -> Arc<BucketedCounter> {
    let counter = Arc::new(BucketedCounter::new());
    counter.increment(Minute(10).start());
    let threads = minutes.map(|minute| {
        let counter = counter.clone();
        spawn(move || counter.increment(Minute(minute).start()))
    });
    for thread in threads {
        thread.join().unwrap();
    }
    counter
}

/// What `read` sees while an event of `minute` is counted.
fn read_during_increment(
    counter: &Arc<BucketedCounter>,
    minute: i64,
    read: fn(&BucketedCounter) -> u64,
) -> u64 {
    let shared = counter.clone();
    let reader = spawn(move || read(&shared));
    counter.increment(Minute(minute).start());
    reader.join().unwrap()
}

/// The events in a window that ends in minute 11.
fn last(counter: &BucketedCounter, window: &str) -> u64 {
    counter.windowed_count(window.parse::<Window>().unwrap(), Minute(11).start()).unwrap()
}

#[test]
fn an_increment_that_races_a_rotation_or_a_late_one_lands_in_its_own_minute() {
    for (minutes, expected) in [
        ([10, 11], [1, 3, 3, 3]),
        ([11, 11], [2, 3, 3, 3]),
        ([9, 10], [0, 2, 3, 3]),
        ([9, 11], [1, 2, 3, 3]),
    ] {
        check(3, move || {
            let counter = increment(minutes);
            assert_eq!(["1m", "2m", "24h", "all"].map(|window| last(&counter, window)), expected);
        });
    }
}

#[test]
fn a_read_sees_a_rotation_or_a_late_increment_whole_or_not_at_all() {
    for (minute, possible) in [(11, [1, 2]), (9, [1, 1])] {
        check(3, move || {
            let seen = read_during_increment(&increment([]), minute, |counter| last(counter, "2m"));
            assert!(possible.contains(&seen), "{seen}");
        });
    }
}

#[test]
fn a_read_never_counts_a_pending_increment_twice() {
    check(3, || {
        let seen = read_during_increment(&increment([10]), 11, BucketedCounter::all_time_count);
        assert!([2, 3].contains(&seen), "{seen}");
    });
}

/// The events that fill cells of 32 bits.
const FULL: u64 = u32::MAX as u64;

/// A counter with one event in minute 5, and all the rest that its cells can hold in minute 10.
fn full_counter() -> Arc<BucketedCounter> {
    let counter = Arc::new(BucketedCounter::new());
    counter.increment(Minute(5).start());
    counter.increment_by(FULL - 1, Minute(10).start());
    counter
}

#[test]
fn a_read_sees_the_cells_widen_whole_or_not_at_all() {
    check(2, || {
        let seen = read_during_increment(&full_counter(), 11, |counter| last(counter, "2m"));
        assert!([FULL - 1, FULL].contains(&seen), "{seen}");
    });
}

#[test]
fn an_increment_that_races_the_widening_of_the_cells_lands_in_the_wide_ones() {
    check(2, || {
        let counter = full_counter();
        let shared = counter.clone();
        let late = spawn(move || shared.increment(Minute(9).start()));
        counter.increment(Minute(11).start());
        late.join().unwrap();
        let counts = ["1m", "2m", "3m", "24h"].map(|window| last(&counter, window));
        assert_eq!(counts, [1, FULL, FULL + 1, FULL + 2]);
    });
}
