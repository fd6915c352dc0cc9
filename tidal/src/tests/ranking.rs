//! A join gives what live reads gave, and a top list what a full sort gives.
//!
//! Both tests use plain live reads as their oracle. `property.rs` holds those against the model.

use std::time::Duration;

use fastrand::Rng;

use super::queries::{pick, seeds};
use crate::expr::col;
use crate::testing::model::{DAY, HOUR, MINUTE, floor};
use crate::*;

fn open(clock: &ManualClock, retention: Retention, builder: DbBuilder) -> Db {
    let schema = Schema::builder()
        .signal(Signal::new("view").half_lives([60, 3600, 86_400].map(Duration::from_secs)))
        .signal(Signal::new("click").smoothing(2.5))
        .retention(retention)
        .build()
        .unwrap();
    builder.schema(schema).clock(clock.clone()).in_memory().unwrap()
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

/// What a live read gave, just before the writes of its instant.
struct LiveRead {
    entity: u64,
    time: Timestamp,
    values: Vec<f64>,
}

/// Plays a service that reads and then writes at each of 150 instants. Returns what it read.
fn serve(db: &Db, features: &Features, clock: &ManualClock, random: &mut Rng) -> Vec<LiveRead> {
    let mut reads = Vec::new();
    for _ in 0..150 {
        let before = clock.now().as_nanos();
        let longest_gap = pick(random, &[2, MINUTE, MINUTE, HOUR, HOUR, 5 * HOUR, 3 * DAY]);
        let gap = random.i64(0..longest_gap);
        let unit = pick(random, &[1, 1, MINUTE, HOUR]);
        let time = Timestamp::from_nanos(floor(before + gap, unit).max(before + 1));
        clock.set(time);

        // The first three entities are busy, and the others are not.
        for entity in [random.u64(..3), random.u64(..200)] {
            let mut values = vec![0.0; features.names().len()];
            features.read(&[entity.into()], &mut values).unwrap();
            reads.push(LiveRead { entity, time, values });
        }
        let mut events = Vec::new();
        for _ in 0..random.usize(..8) {
            let signal = pick(random, &["view", "view", "click"]);
            let entities = pick(random, &[3, 200]);
            let entity = random.u64(..entities);
            let weight = pick(random, &[1.0, 1.0, -0.7, 2.5]);
            events.push(Event::new(signal, entity).weight(weight));
        }
        db.write_batch(events).unwrap();
        if random.u8(..40) == 0 {
            db.checkpoint().unwrap();
        }
    }
    reads
}

/// Joins a row for each read that has not expired, and returns how many values were compared.
fn compare_with_join(db: &Db, features: &Features, reads: Vec<LiveRead>, seed: u64) -> usize {
    let mut join = features.join().unwrap();
    let raw_cutoff = db.stats().unwrap().tiers[0].cutoff;
    let mut kept = Vec::new();
    for read in reads {
        match join.push(read.entity, read.time) {
            Ok(()) => kept.push(read),
            Err(Error::Expired { earliest, .. }) => {
                // The longest window of raw events is an hour, so no row needs to be later.
                assert!(read.time < earliest);
                assert!(earliest <= raw_cutoff.unwrap().saturating_add(Duration::from_secs(3600)));
            }
            Err(other) => panic!("{other}"),
        }
    }

    let rows: Vec<Vec<f64>> = join.run().unwrap().map(Result::unwrap).collect();
    assert_eq!(rows.len(), kept.len());
    let mut compared = 0;
    for (LiveRead { entity, time, values }, row) in kept.iter().zip(rows) {
        for (column, name) in features.names().iter().enumerate() {
            let live = values[column];
            let joined = row[column];
            let is_near = (live - joined).abs() <= 1e-10 * live.abs().max(1.0);
            assert!(
                is_near || (live.is_nan() && joined.is_nan()),
                "seed {seed}: {name} of {entity} at {time} was {live}, and joins as {joined}"
            );
            compared += 1;
        }
    }
    compared
}

#[test]
fn a_join_gives_what_live_reads_gave_before_each_instants_writes() {
    let mut compared = 0;
    for seed in seeds(60) {
        let random = &mut Rng::with_seed(seed);
        let mut retention = Retention::FOREVER;
        let mut names = &FEATURES[..];
        if seed % 2 == 1 {
            retention = Retention::default().keep(Tier::Hourly, Keep::Days(60));
            names = &FEATURES[..16];
        }
        let start = pick(random, &[1_700_000_000_123_456_789, -3 * DAY]);
        let query_bytes = pick(random, &[2000, 1 << 20]);
        let log_bytes = pick(random, &[900, 1 << 20]);
        let clock = ManualClock::new(Timestamp::from_nanos(start));
        let builder = Db::builder()
            .query_memory(query_bytes)
            .checkpoint_after(Duration::from_secs(99), log_bytes);
        let db = open(&clock, retention, builder);
        let features = db.features(names).unwrap();

        let mut reads = serve(&db, &features, &clock, random);
        random.shuffle(&mut reads);
        compared += compare_with_join(&db, &features, reads, seed);
    }
    assert!(compared > 100_000, "{compared}");
}

const ENTITIES: u64 = 40;

/// Each is a feature to rank by, and two counts. An entity is listed if either count is not zero.
const RANKINGS: [[&str; 3]; 7] = [
    ["view.decay.1m", "view.count.all", "view.count.all"],
    ["view.decay.1h", "view.count.all", "view.count.all"],
    ["view.decay.1h", "view.count.all", "view.count.all"],
    ["view.decay.24h", "view.count.all", "view.count.all"],
    ["view.mean.24h", "view.count.24h", "view.count.24h"],
    ["view.age", "view.count.all", "view.count.all"],
    ["click.per.view.all", "click.count.all", "view.count.all"],
];

/// Weights whose sums can cancel to about zero.
const MIXED_WEIGHTS: &[f64] = &[1.0, 2.0, 0.0, -1.0, 7.5];

#[derive(Debug, PartialEq)]
struct Place {
    entity: u64,
    value: f64,
}

/// Which entities a top list is among, both for the database and for the sort.
#[derive(Clone, Copy)]
enum Filter {
    All,
    TierOne,
    NoTierOrFour { except: u64 },
}

impl Filter {
    fn among(self) -> Among {
        match self {
            Self::All => Among::all(),
            Self::TierOne => Among::all().filter(col("tier").eq(1)),
            Self::NoTierOrFour { except } => {
                Among::all().filter(col("tier").is_null().or(col("entity").eq(4))).except([except])
            }
        }
    }

    fn passes(self, entity: u64, tier: Option<u64>) -> bool {
        match self {
            Self::All => true,
            Self::TierOne => tier == Some(1),
            Self::NoTierOrFour { except } => (tier.is_none() || entity == 4) && entity != except,
        }
    }
}

/// One seed's run of writes and top lists.
struct TopTrial {
    random: Rng,
    clock: ManualClock,
    db: Db,
    has_budget: bool,
    /// Those that its events choose from.
    weights: &'static [f64],
    erased: Vec<u64>,
}

impl TopTrial {
    fn new(seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let clock = ManualClock::new(Timestamp::from_nanos(1_700_000_000_000_000_000));
        let has_budget = seed.is_multiple_of(3);
        let mut builder = Db::builder();
        if has_budget {
            builder = builder.memory_budget(pick(&mut random, &[1, 40_000]));
        }
        let db = open(&clock, Retention::FOREVER, builder);
        let mut records = Batch::new();
        for entity in (0..ENTITIES).step_by(2) {
            records.put(Record::new(entity).field("tier", entity as i64 % 3));
        }
        db.commit(records).unwrap();
        let weights =
            pick(&mut random, &[&[1.0], MIXED_WEIGHTS, &[-1.0, -2.0], &[1.0, 1e30, 1e-30]]);
        Self { random, clock, db, has_budget, weights, erased: Vec::new() }
    }

    /// The field of the entity's record. Even entities have one, until they are erased.
    fn tier(&self, entity: u64) -> Option<u64> {
        let has_record = entity.is_multiple_of(2) && !self.erased.contains(&entity);
        has_record.then_some(entity % 3)
    }

    /// Moves the clock, mostly forwards, and writes events, some late and some ahead of it.
    fn write(&mut self) {
        let random = &mut self.random;
        let longest_gap = pick(random, &[0, 0, MINUTE, HOUR, 2 * DAY]);
        let gap = random.i64(0..=longest_gap);
        let step_back = pick(random, &[0, 0, 0, MINUTE]);
        let now = self.clock.now().as_nanos() + gap - step_back;
        self.clock.set(Timestamp::from_nanos(now));

        let mut events = Vec::new();
        for _ in 0..random.usize(..12) {
            let time = now + pick(random, &[0, 0, 0, -MINUTE, -HOUR, -9 * DAY, 5 * MINUTE]);
            let signal = pick(random, &["view", "view", "view", "click"]);
            let entity = random.u64(..ENTITIES);
            let weight = pick(random, self.weights);
            events.push(Event::new(signal, entity).at(Timestamp::from_nanos(time)).weight(weight));
        }
        self.db.write_batch(events).unwrap();
    }

    /// Sometimes takes a checkpoint, or picks the leader. The last one picked is erased each time.
    fn disturb(&mut self) {
        let choice = self.random.u8(..12);
        if choice == 0 {
            self.db.checkpoint().unwrap();
        } else if choice == 1 {
            for leader in self.db.top("view.decay.1h", 1).unwrap() {
                self.erased.push(leader.entity.id().get());
            }
        }
        if let Some(&entity) = self.erased.last() {
            self.db.erase(entity).unwrap();
        }
    }

    fn check(&mut self, context: &str) {
        let random = &mut self.random;
        let names = pick(random, &RANKINGS);
        let ranked_by = names[0];
        let n = pick(random, &[1, 2, 3, 5, 99]);
        let except = random.u64(..ENTITIES);
        let filter = match random.u8(..5) {
            0 => Filter::TierOne,
            1 => Filter::NoTierOrFour { except },
            _ => Filter::All,
        };
        let other_time = self.clock.now().as_nanos() + pick(random, &[-HOUR, 5 * MINUTE, DAY]);

        let top;
        let features;
        if random.u8(..4) == 0 {
            let as_of = self.db.as_of(Timestamp::from_nanos(other_time));
            top = as_of.top_among(ranked_by, n, &filter.among()).unwrap();
            features = as_of.features(names).unwrap();
        } else {
            top = self.db.top_among(ranked_by, n, &filter.among()).unwrap();
            features = self.db.features(names).unwrap();
        }
        let place = |each: &Ranked| Place { entity: each.entity.id().get(), value: each.value };
        let top: Vec<Place> = top.iter().map(place).collect();
        let all = self.full_sort(&features, filter);
        let expected = &all[..n.min(all.len())];
        let context = format!("{context}, {ranked_by}: {top:?}\n{all:?}");
        if !self.has_budget {
            assert!(top == expected, "{context}");
            return;
        }

        // Loading a series again adds its events up in another order, which can move a last digit.
        // Near ties may then change places, so each value is checked by its place and by its entity.
        let slack = if self.weights == MIXED_WEIGHTS { 1e-12 } else { 0.0 };
        let is_near = |a: f64, b: f64| (a - b).abs() <= 1e-12 * a.abs() + slack;
        assert_eq!(top.len(), expected.len(), "{context}");
        for (ours, theirs) in top.iter().zip(expected) {
            assert!(is_near(ours.value, theirs.value), "{context}");
            let own = all.iter().find(|each| each.entity == ours.entity);
            assert!(own.is_some_and(|own| is_near(own.value, ours.value)), "{context}");
        }
    }

    /// Reads every entity, and sorts those that have events and pass the filter.
    fn full_sort(&self, features: &Features, filter: Filter) -> Vec<Place> {
        let ids: Vec<_> = (0..ENTITIES).map(EntityId::new).collect();
        let mut rows = [[0.0; 3]; ENTITIES as usize];
        features.read(&ids, rows.as_flattened_mut()).unwrap();
        let mut places = Vec::new();
        for (entity, [value, count, other_count]) in (0..).zip(rows) {
            if count + other_count > 0.0 && filter.passes(entity, self.tier(entity)) {
                places.push(Place { entity, value });
            }
        }
        places.sort_by(|a, b| b.value.partial_cmp(&a.value).unwrap().then(a.entity.cmp(&b.entity)));
        places
    }
}

#[test]
fn a_top_list_equals_a_full_sort_ties_included() {
    for seed in seeds(150) {
        let mut trial = TopTrial::new(seed);
        for step in 0..60 {
            trial.write();
            trial.disturb();
            trial.check(&format!("seed {seed}, step {step}"));
        }
    }
}
