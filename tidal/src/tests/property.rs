//! Any sequence of writes, clock moves, checkpoints, reopens, power cuts, expiries, evictions,
//! erasures, deletes and schema changes leaves every read and join equal to the model's, on both backends.
//!
//! This file only generates the cases. `testing/trial.rs` runs them.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::Durability;
use crate::testing::model::DAY;
use crate::testing::trial::*;

pub(super) fn setup() -> impl Strategy<Value = Setup> {
    let start = prop_oneof![Just(1_700_000_000_123_456_789), Just(-3 * DAY - 1), Just(0)];
    let budget = prop_oneof![Just(None), Just(None), Just(Some(1)), Just(Some(60_000))];
    let log_bytes = prop_oneof![Just(16 << 20), Just(600)];
    let durability = prop_oneof![Just(Durability::Sync), Just(Durability::Batched)];
    (start, budget, log_bytes, durability, 0..RETENTIONS.len()).prop_map(
        |(start, budget, log_bytes, durability, retention)| Setup {
            start,
            budget,
            log_bytes,
            durability,
            retention,
        },
    )
}

fn write() -> impl Strategy<Value = Step> {
    // A few events leave a series sparse, and many make it busy.
    let events = prop_oneof![1..6_usize, 20..90_usize];
    (events, 0..SPANS.len(), 0..4_u8, any::<u64>())
        .prop_map(|(events, late, weights, seed)| Step::Write { events, late, weights, seed })
}

/// The number before each kind of step is how often it comes, relative to the others.
fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        14 => write(),
        7 => (0..SPANS.len() - 1).prop_map(|span| Step::Advance { span }),
        1 => (0..5_usize).prop_map(|span| Step::Rewind { span }),
        4 => Just(Step::Checkpoint),
        3 => any::<bool>().prop_map(|close| Step::Reopen { close }),
        2 => any::<u64>().prop_map(|seed| Step::Crash { seed }),
        1 => Just(Step::Compact),
        1 => Just(Step::Preload),
        2 => (0..ENTITIES.len()).prop_map(|entity| Step::Erase { entity }),
        4 => any::<u64>().prop_map(|seed| Step::Delete { seed }),
        1 => (0..SIGNALS.len(), 0..4_usize)
            .prop_map(|(signal, half_life)| Step::AddHalfLife { signal, half_life }),
        1 => (0..SIGNALS.len(), 0..HALF_LIVES.len())
            .prop_map(|(signal, half_life)| Step::DropHalfLife { signal, half_life }),
        3 => (0..SIGNALS.len(), 5..WINDOWS.len())
            .prop_map(|(signal, window)| Step::AddWindow { signal, window }),
        1 => (0..RETENTIONS.len()).prop_map(|retention| Step::Retain { retention }),
    ]
}

fn steps() -> impl Strategy<Value = Vec<Step>> {
    prop::collection::vec(step(), 1..50)
}

/// `PROPTEST_CASES` and `PROPTEST_RNG_SEED` override these for a longer search.
pub(super) fn config(cases: u32) -> ProptestConfig {
    let config = ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    };
    proptest::test_runner::contextualize_config(config)
}

proptest! {
    #![proptest_config(config(200))]

    #[test]
    fn every_read_matches_the_model_on_a_simulated_disk(setup in setup(), steps in steps()) {
        Trial::run(Home::Simulated(Default::default()), setup, &steps);
    }
}

proptest! {
    #![proptest_config(config(25))]

    #[test]
    fn every_read_matches_the_model_on_fjall(setup in setup(), steps in steps()) {
        let folder = tempfile::tempdir().unwrap();
        Trial::run(Home::Real(folder.path()), setup, &steps);
    }
}
