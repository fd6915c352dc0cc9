//! Any sequence of writes, clock moves, checkpoints, reopens, expiries, evictions, erasures and
//! schema changes leaves every read and join equal to the model's, on both backends.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::model::{Ask, DAILY, DAY, Expected, Fact, HOUR, HOURLY, MINUTE, Model, RAW, floor};
use crate::db::folder::Folder;
use crate::storage::MemoryEngine;
use crate::wal::MemoryDisk;
use crate::*;

const SIGNALS: [&str; 2] = ["view", "buy"];
const ENTITIES: [&str; 5] = ["0", "18446744073709551615", "sku-9", "007", "never-written"];
const HALF_LIVES: [i64; 6] = [10 * MINUTE, HOUR, 3 * HOUR, 2 * HOUR, DAY, 7 * DAY];
const WINDOWS: [i64; 12] = [
    MINUTE,
    5 * MINUTE,
    HOUR,
    2 * HOUR,
    DAY,
    7 * DAY,
    169 * HOUR,
    14 * DAY,
    30 * DAY,
    31 * DAY,
    90 * DAY,
    2000 * DAY,
];
const SPANS: [i64; 8] = [1, MINUTE, 20 * MINUTE, 2 * HOUR, DAY, 8 * DAY, 40 * DAY, 200 * DAY];
const RETENTIONS: [[Option<i64>; 3]; 5] = [
    [None; 3],
    [Some(7), Some(30), None],
    [Some(1), Some(2), Some(10)],
    [Some(3), Some(40), Some(100)],
    [Some(24), None, None],
];

#[derive(Debug, Clone)]
struct Setup {
    start: i64,
    budget: Option<usize>,
    log_bytes: u64,
    durability: Durability,
    retention: usize,
}

#[derive(Debug, Clone)]
enum Step {
    /// Events in random order, from up to `SPANS[late]` ago.
    Write {
        events: usize,
        late: usize,
        weights: u8,
        seed: u64,
    },
    Advance(usize),
    Rewind(usize),
    Checkpoint,
    Reopen {
        close: bool,
    },
    Preload,
    Erase(usize),
    AddHalfLife(usize, usize),
    DropHalfLife(usize, usize),
    AddWindow(usize, usize),
    Retain(usize),
}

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
        1 => Just(Step::Preload),
        2 => (0..ENTITIES.len()).prop_map(Step::Erase),
        1 => (0..2_usize, 0..4_usize).prop_map(|(signal, at)| Step::AddHalfLife(signal, at)),
        1 => (0..2_usize, 0..HALF_LIVES.len()).prop_map(|(signal, at)| Step::DropHalfLife(signal, at)),
        3 => (0..2_usize, 5..WINDOWS.len()).prop_map(|(signal, at)| Step::AddWindow(signal, at)),
        1 => (0..RETENTIONS.len()).prop_map(Step::Retain),
    ]
}

fn span(nanos: i64) -> Duration {
    Duration::from_nanos(nanos as u64)
}

fn retention(days: [Option<i64>; 3]) -> Retention {
    let keep = |days: Option<i64>| days.map_or(Keep::Forever, |days| Keep::Days(days as u32));
    Tier::ALL
        .into_iter()
        .zip(days)
        .fold(Retention::FOREVER, |all, (tier, days)| all.keep(tier, keep(days)))
}

fn spell(signal: usize, ask: Ask) -> String {
    let window =
        |window: Option<i64>| window.map_or("all".to_owned(), |w| format!("{}m", w / MINUTE));
    let measure = match ask {
        Ask::Decay(half_life) => format!("decay.{}", window(Some(half_life))),
        Ask::Count(w) => format!("count.{}", window(w)),
        Ask::Sum(w) => format!("sum.{}", window(w)),
        Ask::Mean(w) => format!("mean.{}", window(w)),
        Ask::Velocity(w) => format!("velocity.{}", window(Some(w))),
        Ask::Age => "age".to_owned(),
        Ask::Ratio(w) => format!("per.{}.{}", SIGNALS[1 - signal], window(w)),
    };
    format!("{}.{measure}", SIGNALS[signal])
}

struct Trial<'a> {
    open: &'a dyn Fn(DbBuilder) -> Db,
    setup: Setup,
    clock: ManualClock,
    /// The clock never steps back more than a day from this.
    furthest: i64,
    random: fastrand::Rng,
    model: Model,
    db: Option<Db>,
}

impl<'a> Trial<'a> {
    fn run(open: &'a dyn Fn(DbBuilder) -> Db, setup: Setup, steps: &[Step]) {
        let kept = [
            BTreeSet::from([HOUR, DAY, 7 * DAY]),
            BTreeSet::from([3 * HOUR, 2 * HOUR, DAY, 7 * DAY]),
        ];
        let buy = Signal::new("buy").half_lives(kept[1].iter().copied().map(span));
        let buy = buy.windows([Window::ThirtyDays, Window::new(span(90 * DAY)).unwrap()]);
        let schema = Schema::builder().signal(Signal::new("view")).signal(buy);
        let schema = schema.retention(retention(RETENTIONS[setup.retention])).build().unwrap();
        let mut trial = Self {
            open,
            clock: ManualClock::new(Timestamp::from_nanos(setup.start)),
            furthest: setup.start,
            random: fastrand::Rng::with_seed(7),
            model: Model::new(kept, RETENTIONS[setup.retention]),
            db: None,
            setup,
        };
        trial.db = Some(open(trial.builder().schema(schema)));
        for step in steps {
            trial.take(step);
            // Reading loads series, so some steps must follow one another unread.
            if trial.random.u8(..3) > 0 {
                trial.check();
            }
        }
        trial.check();
    }

    fn builder(&self) -> DbBuilder {
        let builder = Db::builder().clock(self.clock.clone()).durability(self.setup.durability);
        let builder = builder.checkpoint_after(Duration::from_secs(3600), self.setup.log_bytes);
        self.setup.budget.into_iter().fold(builder, DbBuilder::memory_budget)
    }

    fn db(&self) -> &Db {
        self.db.as_ref().unwrap()
    }

    fn now(&self) -> i64 {
        self.clock.now().as_nanos()
    }

    fn extend(&self, signal: Signal) -> Result<(), Error> {
        self.db().extend_schema(&Schema::builder().signal(signal).build().unwrap())
    }

    fn take(&mut self, step: &Step) {
        let (now, before) = (self.now(), self.db().schema().unwrap());
        let bare = |signal: usize| Signal::new(SIGNALS[signal]).half_lives([]).windows([]);
        match *step {
            Step::Write { events, late, weights, seed } => {
                self.write(events, SPANS[late], weights, seed)
            }
            Step::Advance(at) => {
                self.clock.advance(span(self.random.i64(SPANS[at] / 2..=SPANS[at])))
            }
            Step::Rewind(at) => self.clock.set(Timestamp::from_nanos(self.furthest - SPANS[at])),
            Step::Checkpoint => self.db().checkpoint().unwrap(),
            Step::Preload => self.db().preload().unwrap(),
            Step::Reopen { close } => {
                if close {
                    self.db().close().unwrap();
                }
                self.db = None;
                self.db = Some((self.open)(self.builder()));
            }
            Step::Erase(entity) => {
                let existed = self.model.facts.iter().any(|fact| fact.entity == entity);
                assert_eq!(self.db().erase(ENTITIES[entity]).unwrap(), existed);
                self.model.facts.retain(|fact| fact.entity != entity);
            }
            Step::AddHalfLife(signal, at) => {
                self.raise_cutoffs_first();
                self.extend(bare(signal).half_lives([span(HALF_LIVES[at])])).unwrap();
                self.model.add_half_life(signal, HALF_LIVES[at]);
            }
            Step::DropHalfLife(signal, at) => {
                let dropped = self.db().drop_half_life(SIGNALS[signal], span(HALF_LIVES[at]));
                assert_eq!(dropped.is_ok(), self.model.half_lives[signal].remove(&HALF_LIVES[at]));
            }
            Step::AddWindow(signal, at) => {
                self.extend(bare(signal).windows([Window::new(span(WINDOWS[at])).unwrap()]))
                    .unwrap();
            }
            Step::Retain(at) => {
                self.db().set_retention(retention(RETENTIONS[at])).unwrap();
                self.model.keep_days = RETENTIONS[at];
            }
        }
        if self.db().schema().unwrap() != before {
            self.model.raise_cutoffs(now);
        }
        self.furthest = self.furthest.max(self.now());
    }

    /// A change of schema raises the cutoffs, and its backfill sees the raised ones.
    fn raise_cutoffs_first(&mut self) {
        self.write(1, 1, 0, 0);
    }

    fn write(&mut self, count: usize, late: i64, weights: u8, seed: u64) {
        let (now, mut random) = (self.now(), fastrand::Rng::with_seed(seed));
        let (signal, entity) = (random.usize(..2), random.usize(..4));
        let facts: Vec<Fact> = (0..count)
            .map(|_| {
                let time =
                    now - random.i64(0..late) + if random.u8(..16) == 0 { 5 * MINUTE } else { 0 };
                Fact {
                    signal: if random.bool() { signal } else { random.usize(..2) },
                    entity: if random.bool() { entity } else { random.usize(..4) },
                    time: floor(time, [1, 1, 1_000_000, MINUTE, HOUR][random.usize(..5)]),
                    weight: match weights {
                        0 | 1 => 1.0,
                        2 => random.f64() * 10.0 - 3.0,
                        _ => [1.0, 1.0, 0.0, -1.0, 2.0, 1e17, 1e-9][random.usize(..7)],
                    },
                    id: (count > 1 && random.u8(..4) == 0).then(|| random.u8(..6).to_string()),
                    backfilled: BTreeMap::new(),
                }
            })
            .collect();
        let events = facts.iter().map(|fact| {
            let event = Event::new(SIGNALS[fact.signal], ENTITIES[fact.entity]);
            let event = event.at(Timestamp::from_nanos(fact.time)).weight(fact.weight);
            fact.id.iter().fold(event, |event, id| event.id(id).field("copy", id.as_str()))
        });
        let written = self.db().write_batch(events).unwrap();
        let new = self.model.write(facts, now);
        assert_eq!((written.new, written.duplicates), (new, count - new));
    }

    fn check(&mut self) {
        let stats = self.db().stats().unwrap();
        let cutoffs: Vec<_> =
            stats.tiers.iter().map(|t| t.cutoff.map_or(i64::MIN, Timestamp::as_nanos)).collect();
        assert_eq!(cutoffs, self.model.cutoffs);

        let past = match self.random.choice(&self.model.facts) {
            Some(fact) if self.random.bool() => fact.time - self.random.i64(0..=1),
            _ => self.now() + HOUR - self.random.i64(0..self.random.clone().choice(SPANS).unwrap()),
        };
        let (signal, entity) = (self.random.usize(..2), self.random.usize(..ENTITIES.len()));
        for as_of in [None, Some(past)] {
            // What the ledger alone can answer, in one read, takes the tuned path.
            let kept = self.model.half_lives[signal].iter().map(|&half_life| Ask::Decay(half_life));
            let mut warm: Vec<Ask> =
                kept.chain([Ask::Age, Ask::Count(None), Ask::Mean(None)]).collect();
            warm.extend(
                WINDOWS[..6]
                    .iter()
                    .flat_map(|&w| [Ask::Count(Some(w)), Ask::Sum(Some(w)), Ask::Velocity(w)]),
            );
            self.check_features(signal, &warm, as_of);
            let long = WINDOWS[6..]
                .iter()
                .map(|&w| vec![Ask::Count(Some(w)), Ask::Mean(Some(w)), Ask::Sum(None)]);
            for asks in long.chain(HALF_LIVES.map(|half_life| vec![Ask::Decay(half_life)])) {
                self.check_features(signal, &asks, as_of);
            }
            let window = self.random.choice(WINDOWS);
            self.check_features(signal, &[Ask::Ratio(window)], as_of);
            self.check_features(signal, &[Ask::Ratio(None), Ask::Ratio(Some(DAY))], as_of);
            self.check_top(signal, as_of);
        }
        let (window, half_life) =
            (self.random.choice(WINDOWS), self.random.choice(HALF_LIVES).unwrap());
        let asks = [
            Ask::Decay(half_life),
            Ask::Sum(window),
            Ask::Ratio(window),
            Ask::Age,
            Ask::Mean(None),
        ];
        self.check_join(signal, &asks, [past, past + 1, self.now()]);
        self.check_history(signal, entity, past);
    }

    fn check_features(&self, signal: usize, asks: &[Ask], as_of: Option<i64>) {
        let names: Vec<String> = asks.iter().map(|&ask| spell(signal, ask)).collect();
        let features = match as_of {
            Some(time) => self.db().as_of(Timestamp::from_nanos(time)).features(&names),
            None => self.db().features(&names),
        };
        let mut values = vec![f64::MAX; ENTITIES.len() * asks.len()];
        let outcome = features.unwrap().read(&ENTITIES.map(EntityId::from), &mut values);
        if as_of.is_some_and(|time| time < self.model.cutoffs[RAW]) {
            let earliest = Timestamp::from_nanos(self.model.cutoffs[RAW]);
            assert!(
                matches!(outcome, Err(Error::Expired { earliest: e, .. }) if e == earliest),
                "{outcome:?}"
            );
            return;
        }
        let cells =
            (0..ENTITIES.len()).flat_map(|entity| asks.iter().map(move |&ask| (entity, ask)));
        let time = as_of.unwrap_or(self.now());
        let mut expected = cells
            .map(|(e, ask)| (e, ask, self.model.expect(signal, e, ask, time, as_of.is_none())));
        if let Err(error) = outcome {
            let is_due = expected.any(|(.., expected)| expected.may_expire);
            assert!(
                is_due && matches!(error, Error::Expired { .. }),
                "{names:?} as of {as_of:?}: {error}"
            );
            return;
        }
        for ((entity, ask, expected), value) in expected.zip(values) {
            let name = spell(signal, ask);
            assert!(
                expected.matches(value),
                "{name} of {entity} as of {as_of:?}: {value}, not {expected:?}"
            );
        }
    }

    fn check_join(&self, signal: usize, asks: &[Ask], times: [i64; 3]) {
        let mut join =
            self.db().features(asks.iter().map(|&ask| spell(signal, ask))).unwrap().join().unwrap();
        let mut rows = Vec::new();
        for (time, entity) in
            times.into_iter().flat_map(|time| (0..ENTITIES.len()).map(move |e| (time, e)))
        {
            let expected = asks
                .iter()
                .map(|&ask| self.model.expect_up_to(signal, entity, ask, (time, false), 1));
            let expected = Vec::from_iter(expected);
            let is_due =
                time < self.model.cutoffs[RAW] || expected.iter().any(|each| each.may_expire);
            assert_eq!(
                join.push(ENTITIES[entity], Timestamp::from_nanos(time)).is_err(),
                is_due,
                "{asks:?} {time}"
            );
            rows.extend((!is_due).then_some(expected));
        }
        let joined = Vec::from_iter(join.run().unwrap().map(Result::unwrap));
        let agree = |(values, expected): (&Vec<f64>, &Vec<_>)| {
            expected.iter().zip(values).all(|(e, &v)| Expected::matches(e, v))
        };
        assert!(
            joined.len() == rows.len() && joined.iter().zip(&rows).all(agree),
            "{asks:?} {times:?}: {joined:?}, not {rows:?}"
        );
    }

    fn check_top(&self, signal: usize, as_of: Option<i64>) {
        let ask = Ask::Count(Some(DAY));
        let top = match as_of {
            Some(time) => self.db().as_of(Timestamp::from_nanos(time)).top(&spell(signal, ask), 3),
            None => self.db().top(&spell(signal, ask), 3),
        };
        let time = as_of.unwrap_or(self.now());
        let all = (0..ENTITIES.len())
            .map(|e| (e, self.model.expect(signal, e, ask, time, as_of.is_none())));
        let mut all: Vec<_> = all.collect();
        let Ok(top) = top else {
            return assert!(
                time < self.model.cutoffs[RAW] || all.iter().any(|(_, e)| e.may_expire),
                "{top:?}"
            );
        };
        all.retain(|(_, expected)| expected.events > 0);
        all.sort_by_key(|(entity, expected)| {
            (std::cmp::Reverse(expected.events), EntityId::from(ENTITIES[*entity]))
        });
        let expected: Vec<_> = all
            .iter()
            .take(3)
            .map(|(e, expected)| (ENTITIES[*e].to_owned(), expected.value))
            .collect();
        assert_eq!(
            top.iter().map(|ranked| (ranked.entity.to_string(), ranked.value)).collect::<Vec<_>>(),
            expected
        );
    }

    fn check_history(&self, signal: usize, entity: usize, from: i64) {
        let (db, name, text) = (self.db(), SIGNALS[signal], ENTITIES[entity]);
        for (period, unit, tier) in [(Period::Hour, HOUR, HOURLY), (Period::Day, DAY, DAILY)] {
            let mut expected = BTreeMap::<i64, u64>::new();
            for fact in self
                .model
                .series(signal, entity)
                .filter(|fact| fact.time >= self.model.cutoffs[tier])
            {
                *expected.entry(floor(fact.time, unit)).or_default() += 1;
            }
            let counts = |buckets: Vec<Bucket>| {
                Vec::from_iter(buckets.iter().map(|b| (b.start.as_nanos(), b.count)))
            };
            assert_eq!(
                counts(db.history(text, name, period, ..).unwrap()),
                Vec::from_iter(expected.clone())
            );
            let later =
                db.history(text, name, period, Timestamp::from_nanos(from)..).ok().map(counts);
            let kept = !self.model.has_lost(signal, tier, from);
            assert_eq!(later, kept.then(|| Vec::from_iter(expected.split_off(&floor(from, unit)))));
        }

        let kept =
            self.model.series(signal, entity).filter(|fact| fact.time >= self.model.cutoffs[RAW]);
        let mut expected: Vec<_> =
            kept.map(|fact| (fact.time, fact.weight.to_bits(), fact.id.clone())).collect();
        let events = db.events(text, name, ..).unwrap();
        assert!(events.is_sorted_by_key(|event| event.time));
        for event in &events {
            assert_eq!(
                event.fields,
                Vec::from_iter(event.id.clone().map(|id| ("copy".to_owned(), id.into())))
            );
        }
        let mut found: Vec<_> =
            events.into_iter().map(|e| (e.time.as_nanos(), e.weight.to_bits(), e.id)).collect();
        expected.sort();
        found.sort();
        assert_eq!(found, expected);
    }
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
    fn every_read_matches_the_model_in_memory(setup in setup(), steps in prop::collection::vec(step(), 1..50)) {
        let (disk, engine) = (Arc::new(MemoryDisk::default()), Arc::new(MemoryEngine::default()));
        Trial::run(&|builder| builder.open_in(Folder::of_parts(disk.clone(), engine.clone())).unwrap(), setup, &steps);
    }
}

proptest! {
    #![proptest_config(config(25))]

    #[test]
    fn every_read_matches_the_model_on_fjall(setup in setup(), steps in prop::collection::vec(step(), 1..50)) {
        let folder = tempfile::tempdir().unwrap();
        Trial::run(&|builder| builder.open(folder.path()).unwrap(), setup, &steps);
    }
}
