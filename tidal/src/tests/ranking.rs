//! A join gives what live reads gave, and a top list what a full sort gives.

use std::time::Duration;

use fastrand::Rng;

use super::queries::{pick, seeds};
use crate::expr::col;
use crate::testing::model::{DAY, HOUR, MINUTE, floor};
use crate::*;

fn open(clock: &ManualClock, retention: Retention, builder: DbBuilder) -> Db {
    let minute = Signal::new("view").half_lives([60, 3600, 86_400].map(Duration::from_secs));
    let schema = Schema::builder().signal(minute).signal(Signal::new("click").smoothing(2.5));
    let builder = builder.schema(schema.retention(retention).build().unwrap());
    builder.clock(clock.clone()).in_memory().unwrap()
}

const FEATURES: [&str; 17] = [
    "view.decay.1m",
    "view.decay.24h",
    "click.decay.7d",
    "view.count.5m",
    "view.count.1h",
    "view.sum.24h",
    "view.mean.7d",
    "click.velocity.30d",
    "click.count.90d",
    "view.count.all",
    "view.mean.all",
    "click.age",
    "click.per.view.5m",
    "click.per.view.24h",
    "view.per.click.90d",
    "click.per.view.all",
    // Undeclared, and so exact only while raw events are kept.
    "view.decay.3h",
];

#[test]
fn a_join_gives_what_live_reads_gave_before_each_instants_writes() {
    let mut compared = 0;
    for seed in seeds(60) {
        let random = &mut Rng::with_seed(seed);
        let (retention, names) = match seed % 2 {
            0 => (Retention::FOREVER, &FEATURES[..]),
            _ => (Retention::default().keep(Tier::Hourly, Keep::Days(60)), &FEATURES[..16]),
        };
        let mut now = pick(random, &[1_700_000_000_123_456_789, -3 * DAY]);
        let clock = ManualClock::new(Timestamp::from_nanos(now));
        let builder = Db::builder().query_memory(pick(random, &[2000, 1 << 20]));
        let db = open(
            &clock,
            retention,
            builder.checkpoint_after(Duration::from_secs(99), pick(random, &[900, 1 << 20])),
        );
        let (features, mut seen) = (db.features(names).unwrap(), Vec::new());
        for _ in 0..150 {
            let gap = pick(random, &[2, MINUTE, MINUTE, HOUR, HOUR, 5 * HOUR, 3 * DAY]);
            now = floor(now + random.i64(0..gap), pick(random, &[1, 1, MINUTE, HOUR])).max(now + 1);
            let time = Timestamp::from_nanos(now);
            clock.set(time);
            for entity in [random.u64(..3), random.u64(..200)] {
                let mut row = vec![0.0; names.len()];
                features.read(&[entity.into()], &mut row).unwrap();
                seen.push((entity, time, row));
            }
            let events = Vec::from_iter((0..random.usize(..8)).map(|_| {
                let (signal, most) =
                    (pick(random, &["view", "view", "click"]), pick(random, &[3, 200]));
                Event::new(signal, random.u64(..most)).weight(pick(random, &[1.0, 1.0, -0.7, 2.5]))
            }));
            db.write_batch(events).unwrap();
            if random.u8(..40) == 0 {
                db.checkpoint().unwrap();
            }
        }

        random.shuffle(&mut seen);
        let (mut join, cutoff) = (features.join().unwrap(), db.stats().unwrap().tiers[0].cutoff);
        seen.retain(|&(entity, time, _)| match join.push(entity, time) {
            Ok(()) => true,
            Err(Error::Expired { earliest, .. }) => {
                assert!(
                    time < earliest
                        && Some(earliest)
                            <= cutoff.map(|c| c.saturating_add(Duration::from_secs(3600)))
                );
                false
            }
            Err(other) => panic!("{other}"),
        });
        let joined = Vec::from_iter(join.run().unwrap().map(Result::unwrap));
        assert_eq!(joined.len(), seen.len());
        for ((entity, time, live), joined) in seen.iter().zip(joined) {
            for ((name, live), joined) in names.iter().zip(live).zip(joined) {
                let same = (live - joined).abs() <= 1e-10 * live.abs().max(1.0)
                    || (live.is_nan() && joined.is_nan());
                assert!(
                    same,
                    "seed {seed}: {name} of {entity} at {time} was {live}, and joins as {joined}"
                );
                compared += 1;
            }
        }
    }
    assert!(compared > 100_000, "{compared}");
}

const ENTITIES: u64 = 40;

/// Reads every entity, and sorts those that have events and are wanted.
fn sorted(features: &Features, wanted: impl Fn(u64) -> bool) -> Vec<(u64, f64)> {
    let mut values = [[0.0; 3]; ENTITIES as usize];
    features
        .read(&Vec::from_iter((0..ENTITIES).map(EntityId::new)), values.as_flattened_mut())
        .unwrap();
    let ranked = (0..).zip(values).filter(|&(entity, [_, a, b])| a + b > 0.0 && wanted(entity));
    let mut ranked = Vec::from_iter(ranked.map(|(entity, [value, ..])| (entity, value)));
    ranked.sort_by(|a, b| b.1.partial_cmp(&a.1).unwrap().then(a.0.cmp(&b.0)));
    ranked
}

#[test]
fn a_top_list_equals_a_full_sort_ties_included() {
    for seed in seeds(150) {
        let random = &mut Rng::with_seed(seed);
        let (mut now, has_budget) = (1_700_000_000_000_000_000, seed % 3 == 0);
        let clock = ManualClock::new(Timestamp::from_nanos(now));
        let builder = if has_budget {
            Db::builder().memory_budget(pick(random, &[1, 40_000]))
        } else {
            Db::builder()
        };
        let db = open(&clock, Retention::FOREVER, builder);
        db.commit(
            (0..ENTITIES).step_by(2).map(|n| Record::new(n).field("tier", n as i64 % 3)).collect(),
        )
        .unwrap();
        let weights = pick(
            random,
            &[&[1.0][..], &[1.0, 2.0, 0.0, -1.0, 7.5], &[-1.0, -2.0], &[1.0, 1e30, 1e-30]],
        );
        let mut erased = Vec::new();
        for step in 0..60 {
            let gap = pick(random, &[0, 0, MINUTE, HOUR, 2 * DAY]);
            now += random.i64(0..=gap) - pick(random, &[0, 0, 0, MINUTE]);
            clock.set(Timestamp::from_nanos(now));
            let events = Vec::from_iter((0..random.usize(..12)).map(|_| {
                let time = now + pick(random, &[0, 0, 0, -MINUTE, -HOUR, -9 * DAY, 5 * MINUTE]);
                let event = Event::new(
                    pick(random, &["view", "view", "view", "click"]),
                    random.u64(..ENTITIES),
                );
                event.at(Timestamp::from_nanos(time)).weight(pick(random, weights))
            }));
            db.write_batch(events).unwrap();
            match random.u8(..12) {
                0 => db.checkpoint().unwrap(),
                1 => erased.extend(
                    db.top("view.decay.1h", 1).unwrap().iter().map(|top| top.entity.id().get()),
                ),
                _ => {}
            }
            erased.last().inspect(|&&entity| _ = db.erase(entity).unwrap());

            let names = pick(
                random,
                &[
                    ["view.decay.1m", "view.count.all", "view.count.all"],
                    ["view.decay.1h", "view.count.all", "view.count.all"],
                    ["view.decay.1h", "view.count.all", "view.count.all"],
                    ["view.decay.24h", "view.count.all", "view.count.all"],
                    ["view.mean.24h", "view.count.24h", "view.count.24h"],
                    ["view.age", "view.count.all", "view.count.all"],
                    ["click.per.view.all", "click.count.all", "view.count.all"],
                ],
            );
            let tier = |entity: u64| {
                (entity.is_multiple_of(2) && !erased.contains(&entity)).then_some(entity % 3)
            };
            let (n, left_out, filter) =
                (pick(random, &[1, 2, 3, 5, 99]), random.u64(..ENTITIES), random.u8(..5));
            let among = match filter {
                0 => Among::all().filter(col("tier").eq(1)),
                1 => Among::all()
                    .filter(col("tier").is_null().or(col("entity").eq(4)))
                    .except([left_out]),
                _ => Among::all(),
            };
            let wanted = |entity| match filter {
                0 => tier(entity) == Some(1),
                1 => (tier(entity).is_none() || entity == 4) && entity != left_out,
                _ => true,
            };
            let as_of =
                db.as_of(Timestamp::from_nanos(now + pick(random, &[-HOUR, 5 * MINUTE, DAY])));
            let (top, features) = match random.u8(..4) {
                0 => (as_of.top_among(names[0], n, &among), as_of.features(names)),
                _ => (db.top_among(names[0], n, &among), db.features(names)),
            };
            let top = Vec::from_iter(
                top.unwrap().iter().map(|ranked| (ranked.entity.id().get(), ranked.value)),
            );
            let all = sorted(&features.unwrap(), wanted);
            let context = format!("seed {seed}, step {step}, {}: {top:?}\n{all:?}", names[0]);
            if !has_budget {
                assert!(top == all[..n.min(all.len())], "{context}");
                continue;
            }
            // Loading a series again adds its events up in another order, which can move a last digit.
            let is_near = |a: f64, b: f64| {
                (a - b).abs() <= 1e-12 * a.abs() + 1e-12 * f64::from(weights.len() == 5)
            };
            let is_right = |(ours, theirs): (&(u64, f64), &(u64, f64))| {
                is_near(ours.1, theirs.1)
                    && all.iter().any(|own| own.0 == ours.0 && is_near(own.1, ours.1))
            };
            assert!(
                top.len() == n.min(all.len()) && top.iter().zip(&all).all(is_right),
                "{context}"
            );
        }
    }
}
