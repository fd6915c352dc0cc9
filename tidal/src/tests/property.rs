//! Any sequence of writes, clock moves, checkpoints, reopens, power cuts, expiries, evictions,
//! erasures and schema changes leaves every read and join equal to the model's, on both backends.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::Durability;
use crate::testing::model::DAY;
use crate::testing::trial::*;

fn setup() -> impl Strategy<Value = Setup> {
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

fn step() -> impl Strategy<Value = Step> {
    let write = (prop_oneof![1..6_usize, 20..90_usize], 0..SPANS.len(), 0..4_u8, any::<u64>());
    prop_oneof![
        14 => write.prop_map(|(events, late, weights, seed)| Step::Write { events, late, weights, seed }),
        7 => (0..SPANS.len() - 1).prop_map(Step::Advance),
        1 => (0..5_usize).prop_map(Step::Rewind),
        4 => Just(Step::Checkpoint),
        3 => any::<bool>().prop_map(|close| Step::Reopen { close }),
        2 => any::<u64>().prop_map(Step::Crash),
        1 => Just(Step::Preload),
        2 => (0..ENTITIES.len()).prop_map(Step::Erase),
        1 => (0..2_usize, 0..4_usize).prop_map(|(signal, at)| Step::AddHalfLife(signal, at)),
        1 => (0..2_usize, 0..HALF_LIVES.len()).prop_map(|(signal, at)| Step::DropHalfLife(signal, at)),
        3 => (0..2_usize, 5..WINDOWS.len()).prop_map(|(signal, at)| Step::AddWindow(signal, at)),
        1 => (0..RETENTIONS.len()).prop_map(Step::Retain),
    ]
}

/// `PROPTEST_CASES` and `PROPTEST_RNG_SEED` override these for a longer search.
fn config(cases: u32) -> ProptestConfig {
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
    fn every_read_matches_the_model_on_a_simulated_disk(setup in setup(), steps in prop::collection::vec(step(), 1..50)) {
        Trial::run(Home::Simulated(Default::default()), setup, &steps);
    }
}

proptest! {
    #![proptest_config(config(25))]

    #[test]
    fn every_read_matches_the_model_on_fjall(setup in setup(), steps in prop::collection::vec(step(), 1..50)) {
        let folder = tempfile::tempdir().unwrap();
        Trial::run(Home::Real(folder.path()), setup, &steps);
    }
}
