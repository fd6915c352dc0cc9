//! `BucketedCounter` from several threads.

use std::sync::Arc;

use crate::ledger::BucketedCounter;
use crate::model::{Minute, Window};
use crate::{check, spawn};

/// Counts one event in minute 10, then one in each of `minutes` from a thread of its own, and runs
/// `meanwhile` beside those threads.
fn increment<const N: usize>(
    minutes: [i64; N],
    meanwhile: impl Fn(&BucketedCounter),
) -> Arc<BucketedCounter> {
    let counter = Arc::new(BucketedCounter::new());
    counter.increment(Minute(10).start());
    let threads = minutes.map(|minute| {
        let counter = counter.clone();
        spawn(move || counter.increment(Minute(minute).start()))
    });
    meanwhile(&counter);
    for thread in threads {
        thread.join().unwrap();
    }
    counter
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
            let counter = increment(minutes, |_| ());
            assert_eq!(["1m", "2m", "24h", "all"].map(|window| last(&counter, window)), expected);
        });
    }
}

#[test]
fn a_read_sees_a_rotation_or_a_late_increment_whole_or_not_at_all() {
    for (minute, possible) in [(11, [1, 2]), (9, [1, 1])] {
        check(3, move || {
            increment([minute], |counter| assert!(possible.contains(&last(counter, "2m"))));
        });
    }
}

#[test]
fn a_read_never_counts_a_pending_increment_twice() {
    check(3, || {
        let counter = increment([10], |_| ());
        let writer = counter.clone();
        let thread = spawn(move || writer.increment(Minute(11).start()));
        assert!([2, 3].contains(&counter.all_time_count()));
        thread.join().unwrap();
    });
}

#[test]
fn a_read_or_an_increment_that_races_the_widening_of_the_cells_loses_nothing() {
    const FULL: u64 = u32::MAX as u64;
    check(2, || {
        let counter = Arc::new(BucketedCounter::new());
        counter.increment_by(FULL, Minute(10).start());
        let writer = counter.clone();
        let thread = spawn(move || writer.increment(Minute(11).start()));
        assert!([FULL, FULL + 1].contains(&last(&counter, "2m")));
        counter.increment(Minute(10).start());
        thread.join().unwrap();
        assert_eq!(
            ["1m", "2m", "24h"].map(|window| last(&counter, window)),
            [1, FULL + 2, FULL + 2]
        );
    });
}
