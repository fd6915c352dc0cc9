//! Model-based testing: taking a database and the [plain model](super::model) through the same steps.
//!
//! A trial is a [`Setup`] and a list of [`Step`]s, which proptest or the fuzzer chooses. This file
//! applies each step to both sides, and `trial_reads.rs` then compares their answers.
//!
//! Steps name things by their place in the tables below, so that a failing case shrinks to small
//! numbers. The tables are short, so that steps often meet in one series, and their values lie on
//! the edges of the design. Every other choice comes from a generator with a fixed seed. The order
//! of its draws is part of each case: changing it changes what the inputs in `fuzz/inputs` do.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;

use super::condition::DeleteCondition;
use super::faulty::Faulty;
use super::model::{DAY, HOUR, MINUTE, Model, ModelEvent, ModelSignal, floor};
use super::workload::audit;
use crate::*;

pub const SIGNALS: [&str; 2] = ["view", "buy"];
/// The least and the greatest number, a text, a text that looks like a number, and one with no events.
pub const ENTITIES: [&str; 5] = ["0", "18446744073709551615", "sku-9", "007", "never-written"];
/// Writes go to all of [`ENTITIES`] but the last.
const WRITTEN_ENTITIES: usize = ENTITIES.len() - 1;
pub const HALF_LIVES: [i64; 6] = [10 * MINUTE, HOUR, 3 * HOUR, 2 * HOUR, DAY, 7 * DAY];
/// Windows on each side of where buckets get coarser, and of where the rings end.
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
/// How far the clock moves, or how late events are.
pub const SPANS: [i64; 8] = [1, MINUTE, 20 * MINUTE, 2 * HOUR, DAY, 8 * DAY, 40 * DAY, 200 * DAY];
/// The days for which raw, hourly and daily rows are kept, with `None` for ever.
pub const RETENTIONS: [[Option<i64>; 3]; 5] = [
    [None; 3],
    [Some(7), Some(30), None],
    [Some(1), Some(2), Some(10)],
    [Some(3), Some(40), Some(100)],
    [Some(24), None, None],
];

#[derive(Debug, Clone)]
pub struct Setup {
    /// Where the clock starts.
    pub start: i64,
    /// The memory budget. A small one forces evictions.
    pub budget: Option<usize>,
    /// The size of log that starts a checkpoint. A small one makes them run beside the steps.
    pub log_bytes: u64,
    pub durability: Durability,
    /// A place in [`RETENTIONS`].
    pub retention: usize,
}

impl Setup {
    fn builder(&self, clock: &ManualClock) -> DbBuilder {
        let builder = Db::builder()
            .clock(clock.clone())
            .durability(self.durability)
            .checkpoint_after(Duration::from_secs(3600), self.log_bytes);
        match self.budget {
            Some(bytes) => builder.memory_budget(bytes),
            None => builder,
        }
    }
}

/// A `signal`, `entity`, `half_life`, `window`, `span` or `retention` is a place in its table.
#[derive(Debug, Clone)]
pub enum Step {
    /// Writes a batch of events in random order, from up to `SPANS[late]` ago. Their weights are 1
    /// if `weights` is 0 or 1, fractions if it is 2, and otherwise extremes.
    Write { events: usize, late: usize, weights: u8, seed: u64 },
    /// Moves the clock on by between half of a span and all of it.
    Advance { span: usize },
    /// Sets the clock back to a span before the furthest that it has been.
    Rewind { span: usize },
    /// Takes a checkpoint, and checks that the tiers agree with one another.
    Checkpoint,
    /// Closes the database, or only drops it, and opens it again.
    Reopen { close: bool },
    /// Cuts the power and opens the database again. On real files it is only dropped.
    Crash { seed: u64 },
    /// Folds and rewrites the whole store.
    Compact,
    /// Loads every series.
    Preload,
    /// Erases an entity.
    Erase { entity: usize },
    /// Deletes the events that pass a random condition.
    Delete { seed: u64 },
    /// Declares a half-life, which backfills it.
    AddHalfLife { signal: usize, half_life: usize },
    /// Drops a half-life, which must fail if it is not declared.
    DropHalfLife { signal: usize, half_life: usize },
    /// Declares a window, which may lengthen a ring.
    AddWindow { signal: usize, window: usize },
    /// Changes the retention.
    Retain { retention: usize },
}

/// Where the database is kept.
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

/// The database's side of a trial, with its clock. It takes the steps that no model need follow.
pub(super) struct TestedDb<'a> {
    home: Home<'a>,
    pub(super) setup: Setup,
    clock: ManualClock,
    /// The latest time that the clock has shown. It never steps back more than a day from this.
    pub(super) furthest: i64,
    /// `None` until it is created, and while it is being opened again.
    db: Option<Db>,
}

impl<'a> TestedDb<'a> {
    pub(super) fn new(home: Home<'a>, setup: Setup) -> Self {
        let clock = ManualClock::new(Timestamp::from_nanos(setup.start));
        Self { home, clock, furthest: setup.start, setup, db: None }
    }

    pub(super) fn create(&mut self, schema: Schema) {
        self.db = Some(self.home.open(self.setup.builder(&self.clock).schema(schema)));
    }

    pub(super) fn db(&self) -> &Db {
        self.db.as_ref().unwrap()
    }

    pub(super) fn now(&self) -> i64 {
        self.clock.now().as_nanos()
    }

    pub(super) fn advance(&mut self, span: usize, random: &mut Rng) {
        self.clock.advance(duration(random.i64(SPANS[span] / 2..=SPANS[span])));
        self.furthest = self.furthest.max(self.now());
    }

    pub(super) fn rewind(&self, span: usize) {
        self.clock.set(Timestamp::from_nanos(self.furthest - SPANS[span]));
    }

    pub(super) fn checkpoint_and_audit(&self) {
        let faults = audit(self.db()).unwrap();
        assert!(faults.is_empty(), "{faults:?}");
    }

    pub(super) fn extend_schema(&self, signal: Signal) {
        let schema = Schema::builder().signal(signal).build().unwrap();
        self.db().extend_schema(&schema).unwrap();
    }

    /// Closes the database, or only drops it, and opens it again.
    pub(super) fn reopen(&mut self, close: bool) {
        if close {
            self.db().close().unwrap();
        }
        // The old handle must release the folder first.
        self.db = None;
        self.open_again();
    }

    /// Cuts the power and opens the database again. On real files it is only dropped.
    pub(super) fn crash(&mut self, seed: u64) {
        let db = self.db.take().unwrap();
        // The model loses no write, so those that a power cut may take are synced first.
        if self.setup.durability == Durability::Batched {
            db.flush().unwrap();
        }
        match &self.home {
            Home::Simulated(disk) => {
                disk.kill(db);
                disk.scramble(seed);
            }
            Home::Real(_) => drop(db),
        }
        self.open_again();
    }

    fn open_again(&mut self) {
        self.db = Some(self.home.open(self.setup.builder(&self.clock)));
    }
}

pub struct Trial<'a> {
    tested: TestedDb<'a>,
    pub(super) random: Rng,
    pub(super) model: Model,
}

impl<'a> Trial<'a> {
    /// Takes the steps, and panics at the first answer that differs from the model's.
    pub fn run(home: Home<'a>, setup: Setup, steps: &[Step]) {
        let mut trial = Self::start(home, setup);
        for step in steps {
            trial.take(step);
            // Reading loads series, so some steps must follow one another unread.
            if trial.random.u8(..3) > 0 {
                trial.check();
            }
        }
        trial.check();
    }

    /// `view` declares the defaults. `buy` has more half-lives than read fastest, and long windows.
    fn start(home: Home<'a>, setup: Setup) -> Self {
        let view_half_lives = BTreeSet::from([HOUR, DAY, 7 * DAY]);
        let buy_half_lives = BTreeSet::from([3 * HOUR, 2 * HOUR, DAY, 7 * DAY]);
        let keep_days = RETENTIONS[setup.retention];
        let buy = Signal::new("buy")
            .half_lives(buy_half_lives.iter().copied().map(duration))
            .windows([Window::ThirtyDays, Window::new(duration(90 * DAY)).unwrap()]);
        let schema = Schema::builder()
            .signal(Signal::new("view"))
            .signal(buy)
            .retention(retention_of(keep_days))
            .build()
            .unwrap();
        let signals = [view_half_lives, buy_half_lives]
            .map(|half_lives| ModelSignal { half_lives, ..ModelSignal::default() });
        let mut trial = Self {
            tested: TestedDb::new(home, setup),
            random: Rng::with_seed(7),
            model: Model::new(signals.into(), keep_days),
        };
        trial.tested.create(schema);
        trial
    }

    pub(super) fn db(&self) -> &Db {
        self.tested.db()
    }

    pub(super) fn now(&self) -> i64 {
        self.tested.now()
    }

    fn take(&mut self, step: &Step) {
        let now = self.now();
        let schema_before = self.db().schema().unwrap();
        match *step {
            Step::Write { events, late, weights, seed } => {
                self.write(random_events(events, now, SPANS[late], weights, seed));
            }
            Step::Advance { span } => self.tested.advance(span, &mut self.random),
            Step::Rewind { span } => self.tested.rewind(span),
            Step::Checkpoint => self.tested.checkpoint_and_audit(),
            Step::Reopen { close } => self.tested.reopen(close),
            Step::Crash { seed } => self.tested.crash(seed),
            Step::Compact => self.db().compact().unwrap(),
            Step::Preload => self.db().preload().unwrap(),
            Step::Erase { entity } => {
                let existed = self.model.erase(entity);
                assert_eq!(self.db().erase(ENTITIES[entity]).unwrap(), existed);
            }
            Step::Delete { seed } => self.delete(&mut Rng::with_seed(seed)),
            Step::AddHalfLife { signal, half_life } => {
                // A change of schema raises the cutoffs, and its backfill sees the raised ones. A
                // write raises them first, on both sides.
                self.write(random_events(1, now, 1, 0, 0));
                let half_life = HALF_LIVES[half_life];
                self.tested.extend_schema(bare_signal(signal).half_lives([duration(half_life)]));
                self.model.add_half_life(signal, half_life);
            }
            Step::DropHalfLife { signal, half_life } => {
                let half_life = HALF_LIVES[half_life];
                let dropped = self.db().drop_half_life(SIGNALS[signal], duration(half_life));
                let was_declared = self.model.signals[signal].half_lives.remove(&half_life);
                assert_eq!(dropped.is_ok(), was_declared);
            }
            Step::AddWindow { signal, window } => {
                let window = Window::new(duration(WINDOWS[window])).unwrap();
                self.tested.extend_schema(bare_signal(signal).windows([window]));
            }
            Step::Retain { retention } => {
                self.db().set_retention(retention_of(RETENTIONS[retention])).unwrap();
                self.model.keep_days = RETENTIONS[retention];
            }
        }
        if self.db().schema().unwrap() != schema_before {
            self.model.raise_cutoffs(now);
        }
    }

    fn delete(&mut self, random: &mut Rng) {
        let times = Vec::from_iter(self.model.events.iter().map(|event| event.time));
        let condition = DeleteCondition::random(random, &SIGNALS, &ENTITIES, &times);
        let outcome = condition.delete(self.db());
        let selected = |event: &ModelEvent| {
            condition.takes(SIGNALS[event.signal], ENTITIES[event.entity], event.time, event.weight)
        };
        assert_eq!(outcome.deleted, self.model.delete(selected, outcome.has_blurred));
    }

    fn write(&mut self, events: Vec<ModelEvent>) {
        let now = self.now();
        let count = events.len();
        // The count chooses the way, since a random draw here would change every case.
        let written = if count.is_multiple_of(2) {
            self.db().write_columns(&to_columns(&events)).unwrap()
        } else {
            self.db().write_batch(events.iter().map(to_event)).unwrap()
        };
        let new = self.model.write(events, now);
        assert_eq!(written.new, new);
        assert_eq!(written.duplicates, count - new);
    }
}

pub(super) fn duration(nanos: i64) -> Duration {
    Duration::from_nanos(nanos as u64)
}

pub(super) fn retention_of(keep_days: [Option<i64>; 3]) -> Retention {
    let mut retention = Retention::FOREVER;
    for (tier, days) in Tier::ALL.into_iter().zip(keep_days) {
        if let Some(days) = days {
            retention = retention.keep(tier, Keep::Days(days as u32));
        }
    }
    retention
}

/// A signal that declares nothing, so that extending a schema with it adds only what it is given.
fn bare_signal(signal: usize) -> Signal {
    Signal::new(SIGNALS[signal]).half_lives([]).windows([])
}

/// The events of a [`Step::Write`]. Many go to one favourite series, so that it becomes busy.
fn random_events(count: usize, now: i64, late: i64, weights: u8, seed: u64) -> Vec<ModelEvent> {
    let mut random = Rng::with_seed(seed);
    let favourite_signal = random.usize(..SIGNALS.len());
    let favourite_entity = random.usize(..WRITTEN_ENTITIES);
    let mut events = Vec::new();
    for _ in 0..count {
        let mut time = now - random.i64(0..late);
        if random.u8(..16) == 0 {
            // This can put it as far past the clock as is allowed.
            time += 5 * MINUTE;
        }
        let signal = if random.bool() { favourite_signal } else { random.usize(..SIGNALS.len()) };
        let entity =
            if random.bool() { favourite_entity } else { random.usize(..WRITTEN_ENTITIES) };
        // Round times fall on the edges of buckets, and are stored in coarser units.
        let time = floor(time, [1, 1, 1_000_000, MINUTE, HOUR][random.usize(..5)]);
        let weight = match weights {
            0 | 1 => 1.0,
            2 => random.f64() * 10.0 - 3.0,
            _ => [1.0, 1.0, 0.0, -1.0, 2.0, 1e17, 1e-9][random.usize(..7)],
        };
        // There are few ids, so that duplicates are common. A lone event always counts.
        let has_id = count > 1 && random.u8(..4) == 0;
        let id = if has_id { Some(random.u8(..6).to_string()) } else { None };
        events.push(ModelEvent { id, ..ModelEvent::new(signal, entity, time, weight) });
    }
    events
}

/// An event with an id also carries it in the field `copy`, which shows that fields come back.
fn to_event(event: &ModelEvent) -> Event {
    let plain = Event::new(SIGNALS[event.signal], ENTITIES[event.entity])
        .at(Timestamp::from_nanos(event.time))
        .weight(event.weight);
    match &event.id {
        Some(id) => plain.id(id).field("copy", id.as_str()),
        None => plain,
    }
}

/// The same events as [`to_event`] makes.
fn to_columns(events: &[ModelEvent]) -> EventColumns<'_> {
    let rows = events.len();
    let signals = Cells::from_fn(rows, |row| Some(SIGNALS[events[row].signal]));
    let entities = Cells::from_fn(rows, |row| Some(ENTITIES[events[row].entity]));
    let ids = || Cells::from_fn(rows, |row| events[row].id.as_deref());
    EventColumns::of_texts(signals, entities)
        .times(Cells::from_fn(rows, |row| Some(Timestamp::from_nanos(events[row].time))))
        .weights(Cells::from_fn(rows, |row| Some(events[row].weight)))
        .ids(ids())
        .field("copy", ids())
}
