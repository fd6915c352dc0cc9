//! `BucketedCounter` on its own.

use std::thread;

use tidal::{BucketedCounter, CounterSnapshot, Timestamp, Window};

use crate::fixture::{DAY, HOUR, MINUTE, at};

struct Increment {
    time: i64,
    count: u64,
}

/// A gap of up to two seconds, a minute, an hour, a day or nine days.
fn gap(random: &mut fastrand::Rng) -> i64 {
    let longest = [2, MINUTE, HOUR, DAY, 9 * DAY][random.clone().usize(..5)];
    random.i64(0..longest)
}

fn assert_equals_list(counter: &BucketedCounter, list: &[Increment], now: i64) {
    let restored = BucketedCounter::restore(&counter.snapshot());
    for (unit, buckets) in [(MINUTE, 1), (MINUTE, 60), (HOUR, 2), (HOUR, 24), (HOUR, 168)] {
        let window: Window = format!("{}s", unit * buckets).parse().unwrap();
        let first_bucket = now.div_euclid(unit) - buckets + 1;
        let inside = list.iter().filter(|each| each.time.div_euclid(unit) >= first_bucket);
        let expected: u64 = inside.map(|each| each.count).sum();
        assert_eq!(counter.windowed_count(window, at(now)), Some(expected));
        assert_eq!(restored.windowed_count(window, at(now)), Some(expected));
        if buckets == 1 {
            assert_eq!(counter.current_minute_count(at(now)), expected);
        }
    }
    let total: u64 = list.iter().map(|each| each.count).sum();
    assert_eq!(counter.all_time_count(), total);
    assert_eq!(restored.all_time_count(), total);
}

#[test]
fn it_equals_a_list_of_increments_and_so_does_its_restored_snapshot() {
    for seed in 0..40 {
        let mut random = fastrand::Rng::with_seed(seed);
        // Some runs take running totals well past 32 bits.
        let count_limit = if seed % 4 == 0 { 1 << 33 } else { 4 };
        let counter = BucketedCounter::new();
        let mut list = Vec::new();
        let mut now = 0;
        for _ in 0..150 {
            now += gap(&mut random) / 4;
            let time = now - gap(&mut random);
            let count = random.u64(0..count_limit);
            counter.increment_by(count, at(time));
            list.push(Increment { time, count });
            assert_equals_list(&counter, &list, now);
        }
    }
}

#[test]
fn it_is_exact_on_each_side_of_32_bits_wherever_the_next_event_falls() {
    const NOW: i64 = 10 * DAY + 30 * MINUTE;
    for offset in [0, MINUTE, HOUR, -MINUTE, -2 * HOUR, -8 * DAY] {
        let counter = BucketedCounter::new();
        let mut list = Vec::new();
        let increments = [
            // These expire, and leave the running totals about to wrap.
            Increment { time: 0, count: 1 << 31 },
            Increment { time: NOW - DAY, count: 1 << 30 },
            Increment { time: NOW, count: (3 << 30) - 2 },
            Increment { time: NOW - MINUTE, count: 1 },
            Increment { time: NOW + offset, count: 1 },
            Increment { time: NOW - 3 * MINUTE, count: 1 },
        ];
        for increment in increments {
            counter.increment_by(increment.count, at(increment.time));
            list.push(increment);
            assert_equals_list(&counter, &list, NOW + offset.max(0));
        }
    }
}

#[test]
fn a_snapshot_can_be_made_of_any_parts() {
    let buckets = [(Timestamp::MAX, 2), (Timestamp::MIN, 1), (at(0), 4)];
    let counter = BucketedCounter::restore(&CounterSnapshot::new(0, buckets));
    assert_eq!(counter.all_time_count(), 7);
    assert_eq!(counter.current_minute_count(Timestamp::MAX), 2);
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
            scope.spawn(|| {
                for n in 0..EACH {
                    counter.increment(at(n * DAY / EACH));
                }
            });
        }
        let mut last = 0;
        while last < 4 * EACH as u64 {
            let count = counter.windowed_count(Window::SevenDays, at(DAY - 1)).unwrap();
            assert!((last..=4 * EACH as u64).contains(&count), "{count} after {last}");
            last = count;
        }
    });
    let total = 4 * EACH as u64;
    assert_eq!(counter.windowed_count(Window::OneHour, at(DAY - 1)), Some(total / 24));
    assert_eq!(counter.windowed_count(Window::TwentyFourHours, at(DAY - 1)), Some(total));
    assert_eq!(counter.all_time_count(), total);
}
