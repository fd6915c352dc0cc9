//! Taking a database and the model through the same steps.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::faulty::Faulty;
use super::model::{DAY, Fact, HOUR, MINUTE, Model, floor};
use super::workload::audit;
use crate::*;

pub const SIGNALS: [&str; 2] = ["view", "buy"];
pub const ENTITIES: [&str; 5] = ["0", "18446744073709551615", "sku-9", "007", "never-written"];
pub const HALF_LIVES: [i64; 6] = [10 * MINUTE, HOUR, 3 * HOUR, 2 * HOUR, DAY, 7 * DAY];
pub const WINDOWS: [i64; 12] = [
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
pub const SPANS: [i64; 8] = [1, MINUTE, 20 * MINUTE, 2 * HOUR, DAY, 8 * DAY, 40 * DAY, 200 * DAY];
pub const RETENTIONS: [[Option<i64>; 3]; 5] = [
    [None; 3],
    [Some(7), Some(30), None],
    [Some(1), Some(2), Some(10)],
    [Some(3), Some(40), Some(100)],
    [Some(24), None, None],
];

#[derive(Debug, Clone)]
pub struct Setup {
    pub start: i64,
    pub budget: Option<usize>,
    pub log_bytes: u64,
    pub durability: Durability,
    pub retention: usize,
}

#[derive(Debug, Clone)]
pub enum Step {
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
    /// A power cut, which on real files is a drop.
    Crash(u64),
    Preload,
    Erase(usize),
    AddHalfLife(usize, usize),
    DropHalfLife(usize, usize),
    AddWindow(usize, usize),
    Retain(usize),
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

pub enum Home<'a> {
    Simulated(Arc<Faulty>),
    Real(&'a Path),
}

impl Home<'_> {
    fn open(&self, builder: DbBuilder) -> Db {
        match self {
            Self::Simulated(disk) => builder.open_in(disk.folder()).unwrap(),
            Self::Real(path) => builder.open(path).unwrap(),
        }
    }
}

pub struct Trial<'a> {
    home: Home<'a>,
    setup: Setup,
    clock: ManualClock,
    /// The clock never steps back more than a day from this.
    furthest: i64,
    pub(super) random: fastrand::Rng,
    pub(super) model: Model,
    db: Option<Db>,
}

impl<'a> Trial<'a> {
    pub fn run(home: Home<'a>, setup: Setup, steps: &[Step]) {
        let kept = [
            BTreeSet::from([HOUR, DAY, 7 * DAY]),
            BTreeSet::from([3 * HOUR, 2 * HOUR, DAY, 7 * DAY]),
        ];
        let buy = Signal::new("buy").half_lives(kept[1].iter().copied().map(span));
        let buy = buy.windows([Window::ThirtyDays, Window::new(span(90 * DAY)).unwrap()]);
        let schema = Schema::builder().signal(Signal::new("view")).signal(buy);
        let schema = schema.retention(retention(RETENTIONS[setup.retention])).build().unwrap();
        let mut trial = Self {
            home,
            clock: ManualClock::new(Timestamp::from_nanos(setup.start)),
            furthest: setup.start,
            random: fastrand::Rng::with_seed(7),
            model: Model::new(kept, RETENTIONS[setup.retention]),
            db: None,
            setup,
        };
        trial.db = Some(trial.home.open(trial.builder().schema(schema)));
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

    pub(super) fn db(&self) -> &Db {
        self.db.as_ref().unwrap()
    }

    pub(super) fn now(&self) -> i64 {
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
            Step::Checkpoint => {
                let faults = audit(self.db()).unwrap();
                assert!(faults.is_empty(), "{faults:?}");
            }
            Step::Crash(seed) => {
                if self.setup.durability == Durability::Batched {
                    self.db().flush().unwrap();
                }
                if let (Some(db), Home::Simulated(disk)) = (self.db.take(), &self.home) {
                    disk.kill(db);
                    disk.scramble(seed);
                }
                self.db = Some(self.home.open(self.builder()));
            }
            Step::Preload => self.db().preload().unwrap(),
            Step::Reopen { close } => {
                if close {
                    self.db().close().unwrap();
                }
                self.db = None;
                self.db = Some(self.home.open(self.builder()));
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
}
