//! Derived signals, versions of records and expiry give the model's answers after any steps, and a
//! join gives what live reads did.
//!
//! `testing/keyed/trial.rs` runs the steps that this file generates.

use fastrand::Rng;
use proptest::prelude::*;

use super::property::{config, setup};
use crate::testing::keyed::inputs::{self, ITEMS, USERS};
use crate::testing::keyed::rules::{PLAIN_SIGNALS, SIGNALS};
use crate::testing::keyed::trial::{Step, Trial};
use crate::testing::model::{DAY, HOUR, floor};
use crate::testing::trial::{Home, RETENTIONS, SPANS, WINDOWS};
use crate::*;

fn commit() -> impl Strategy<Value = Step> {
    let events = prop_oneof![0..6_usize, 20..70_usize];
    let changes = prop_oneof![Just(0), 1..8_usize];
    (events, changes, 0..SPANS.len(), any::<u64>())
        .prop_map(|(events, changes, late, seed)| Step::Commit { events, changes, late, seed })
}

/// The number before each kind of step is how often it comes, relative to the others.
fn step() -> impl Strategy<Value = Step> {
    let derived = || PLAIN_SIGNALS..SIGNALS.len();
    prop_oneof![
        18 => commit(),
        4 => (0..SPANS.len() - 1).prop_map(|span| Step::Advance { span }),
        4 => (4..SPANS.len() - 1).prop_map(|span| Step::Advance { span }),
        1 => (0..5_usize).prop_map(|span| Step::Rewind { span }),
        5 => Just(Step::Checkpoint),
        3 => any::<bool>().prop_map(|close| Step::Reopen { close }),
        2 => any::<u64>().prop_map(|seed| Step::Crash { seed }),
        3 => Just(Step::Compact),
        1 => Just(Step::Preload),
        1 => (0..ITEMS.len()).prop_map(|item| Step::EraseItem { item }),
        2 => (0..USERS.len()).prop_map(|user| Step::EraseUser { user }),
        5 => any::<u64>().prop_map(|seed| Step::Delete { seed }),
        4 => derived().prop_map(|signal| Step::Fill { signal }),
        1 => derived().prop_map(|signal| Step::Drop { signal }),
        2 => (0..SIGNALS.len(), 0..4_usize)
            .prop_map(|(signal, half_life)| Step::AddHalfLife { signal, half_life }),
        2 => (0..SIGNALS.len(), 5..WINDOWS.len())
            .prop_map(|(signal, window)| Step::AddWindow { signal, window }),
        1 => (0..RETENTIONS.len()).prop_map(|retention| Step::Retain { retention }),
    ]
}

fn steps() -> impl Strategy<Value = Vec<Step>> {
    prop::collection::vec(step(), 1..45)
}

/// Three in four of the derived signals are declared from the start.
fn declared() -> impl Strategy<Value = u16> {
    any::<[u16; 2]>().prop_map(|[some, more]| some | more)
}

proptest! {
    #![proptest_config(config(150))]

    #[test]
    fn every_keyed_read_matches_the_model_on_a_simulated_disk(
        setup in setup(), declared in declared(), steps in steps()
    ) {
        Trial::run(Home::Simulated(Default::default()), setup, declared, &steps);
    }
}

proptest! {
    #![proptest_config(config(12))]

    #[test]
    fn every_keyed_read_matches_the_model_on_fjall(
        setup in setup(), declared in declared(), steps in steps()
    ) {
        let folder = tempfile::tempdir().unwrap();
        Trial::run(Home::Real(folder.path()), setup, declared, &steps);
    }

    #[test]
    fn a_keyed_join_equals_the_live_reads_of_a_replay(seed in any::<u64>()) {
        join_and_replay(&mut Rng::with_seed(seed));
    }
}

fn open_with_every_signal(clock: &ManualClock) -> Db {
    let mut schema = Schema::builder().retention(Retention::FOREVER);
    for definition in &SIGNALS {
        schema = schema.signal(definition.to_signal(-100 * DAY));
    }
    Db::builder().schema(schema.build().unwrap()).clock(clock.clone()).in_memory().unwrap()
}

fn features_of_every_signal() -> Vec<String> {
    let of_several =
        ["item.price", "user.price", "taste.per.shown.7d", "user_buy.per.user_click.24h"];
    let mut names = Vec::from(of_several.map(String::from));
    for definition in &SIGNALS {
        for measure in ["age", "decay.1h", "count.1h", "mean.24h", "sum.2d"] {
            names.push(format!("{}.{measure}", definition.name));
        }
    }
    names
}

/// One database gets everything in order of time, and is read before each event. The other gets the
/// versions and then the events, each in random order, and is joined.
fn join_and_replay(random: &mut Rng) {
    const END: i64 = 30 * DAY;
    let mut events = inputs::events(random, 400, END, END);
    let mut puts = inputs::changes(random, 80, END, END);
    puts.retain(|put| put.time.is_some());
    // Events crowd into a few hours of some days, where many meet one another and the versions.
    for time in events
        .iter_mut()
        .map(|event| &mut event.time)
        .chain(puts.iter_mut().flat_map(|put| &mut put.time))
    {
        *time = floor(*time, 3 * DAY) + *time % (3 * HOUR);
    }
    // Which of two events with one id counts would depend on their order.
    for event in &mut events {
        event.id = None;
    }

    let names = features_of_every_signal();
    let joined = open_with_every_signal(&ManualClock::new(Timestamp::from_nanos(END + DAY)));
    joined.commit(inputs::to_batch(random, &puts, &[])).unwrap();
    for some in events.chunks(90) {
        joined.checkpoint().unwrap();
        joined.commit(inputs::to_batch(random, &[], some)).unwrap();
    }
    let mut join = joined.features(&names).unwrap().join().unwrap();

    let clock = ManualClock::new(Timestamp::from_nanos(0));
    let replayed = open_with_every_signal(&clock);
    let features = replayed.features(&names).unwrap();
    let mut times = Vec::from_iter(
        events.iter().map(|event| event.time).chain(puts.iter().flat_map(|put| put.time)),
    );
    times.sort_unstable();
    times.dedup();
    let mut live_rows = Vec::new();
    for time in times {
        clock.set(Timestamp::from_nanos(time));
        let events_now = Vec::from_iter(events.iter().filter(|event| event.time == time).cloned());
        for event in &events_now {
            let context = inputs::to_context(random, &event.visit);
            let mut row = vec![0.0; names.len()];
            features
                .with_context(&context)
                .unwrap()
                .read(&[event.entity.into()], &mut row)
                .unwrap();
            live_rows.push(row);
            join.push_with_context(event.entity, clock.now(), &context).unwrap();
        }
        let puts_now = Vec::from_iter(puts.iter().filter(|put| put.time == Some(time)).cloned());
        replayed.commit(inputs::to_batch(random, &puts_now, &events_now)).unwrap();
    }

    let joined_rows = Vec::from_iter(join.run().unwrap().map(Result::unwrap));
    assert_eq!(joined_rows.len(), events.len());
    for (joined_row, live_row) in joined_rows.iter().zip(&live_rows) {
        for ((joined, live), name) in joined_row.iter().zip(live_row).zip(&names) {
            let is_close = (joined - live).abs() <= 1e-9 * (1.0 + live.abs());
            assert!(is_close || (joined.is_nan() && live.is_nan()), "{name}: {joined}, not {live}");
        }
    }
}
