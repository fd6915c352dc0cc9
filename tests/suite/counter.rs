//! `BucketedCounter` on its own.

use std::thread;

use tidal::{BucketedCounter, CounterSnapshot, Timestamp, Window};

use crate::fixture::{DAY, HOUR, MINUTE, at};

#[test]
fn it_equals_a_list_of_increments_and_so_does_its_restored_snapshot() {
    for seed in 0..40 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (counter, mut list, mut now) = (BucketedCounter::new(), Vec::new(), 0);
        for _ in 0..150 {
            let mut gap =
                || random.i64(0..[2, MINUTE, HOUR, DAY, 9 * DAY][random.clone().usize(..5)]);
            now += gap() / 4;
            let time = now - gap();
            // Some runs take running totals well past 32 bits.
            let count = random.u64(0..if seed % 4 == 0 { 1 << 33 } else { 4 });
            counter.increment_by(count, at(time));
            list.push((time, count));

            let restored = BucketedCounter::restore(&counter.snapshot());
            for (unit, buckets) in [(MINUTE, 1), (MINUTE, 60), (HOUR, 2), (HOUR, 24), (HOUR, 168)] {
                let inside = list
                    .iter()
                    .filter(|(time, _)| time.div_euclid(unit) > now.div_euclid(unit) - buckets);
                let (window, expected) =
                    (format!("{}s", unit * buckets).parse().unwrap(), inside.map(|(_, n)| n).sum());
                assert_eq!(
                    [&counter, &restored].map(|each| each.windowed_count(window, at(now))),
                    [Some(expected); 2]
                );
                assert!(buckets > 1 || counter.current_minute_count(at(now)) == expected);
            }
            assert_eq!(
                [counter.all_time_count(), restored.all_time_count()],
                [list.iter().map(|(_, n)| n).sum::<u64>(); 2]
            );
        }
    }
}

#[test]
fn a_snapshot_can_be_made_of_any_parts() {
    let buckets = [(Timestamp::MAX, 2), (Timestamp::MIN, 1), (at(0), 4)];
    let counter = BucketedCounter::restore(&CounterSnapshot::new(0, buckets));
    assert_eq!((counter.all_time_count(), counter.current_minute_count(Timestamp::MAX)), (7, 2));
    let most = CounterSnapshot::new(0, [(at(0), u64::MAX), (at(HOUR), u64::MAX)]);
    assert_eq!(BucketedCounter::restore(&most).snapshot().all_time_count(), u64::MAX);
}

#[test]
fn a_window_longer_than_its_rings_has_no_answer() {
    let counter = BucketedCounter::new();
    counter.increment(at(0));
    let count = |window: &str| counter.windowed_count(window.parse().unwrap(), at(0));
    assert_eq!(["168h", "169h", "31d", "all"].map(count), [Some(1), None, None, Some(1)]);
}

#[test]
fn increments_from_many_threads_across_rotations_lose_nothing() {
    const EACH: i64 = 120_000;
    let counter = BucketedCounter::new();
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| (0..EACH).for_each(|n| counter.increment(at(n * DAY / EACH))));
        }
        let mut last = 0;
        while last < 4 * EACH as u64 {
            let count = counter.windowed_count(Window::SevenDays, at(DAY - 1)).unwrap();
            assert!((last..=4 * EACH as u64).contains(&count), "{count} after {last}");
            last = count;
        }
    });
    let counts = [Window::OneHour, Window::TwentyFourHours]
        .map(|window| counter.windowed_count(window, at(DAY - 1)));
    assert_eq!(
        (counts, counter.all_time_count()),
        ([Some(4 * EACH as u64 / 24), Some(4 * EACH as u64)], 4 * EACH as u64)
    );
}
