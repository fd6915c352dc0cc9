//! Taking a database and the [keyed model](super::model) through the same steps. It works as the
//! [plain trial](crate::testing::trial) does, and shares its tables and its `TestedDb`.

use fastrand::Rng;

use super::inputs::{self, ITEMS, RecordChange, SourceEvent, USERS};
use super::model::KeyedModel;
use super::rules::{PLAIN_SIGNALS, SIGNALS};
use crate::testing::condition::DeleteCondition;
use crate::testing::model::HOUR;
use crate::testing::trial::{
    HALF_LIVES, Home, RETENTIONS, SPANS, Setup, TestedDb, WINDOWS, duration, retention_of,
};
use crate::*;

/// A `signal`, `item`, `user`, `half_life`, `window`, `span` or `retention` is a place in its table.
/// A step that does not suit its signal does nothing.
#[derive(Debug, Clone)]
pub enum Step {
    /// Commits a batch of events and changes of records, from up to `SPANS[late]` ago.
    Commit {
        events: usize,
        changes: usize,
        late: usize,
        seed: u64,
    },
    /// Moves the clock on by between half of a span and all of it.
    Advance {
        span: usize,
    },
    /// Sets the clock back to a span before the furthest that it has been.
    Rewind {
        span: usize,
    },
    /// Takes a checkpoint, and checks that the tiers agree with one another.
    Checkpoint,
    /// Closes the database, or only drops it, and opens it again.
    Reopen {
        close: bool,
    },
    Crash {
        seed: u64,
    },
    /// Rewrites the whole store, which sweeps out what has expired.
    Compact,
    Preload,
    EraseItem {
        item: usize,
    },
    EraseUser {
        user: usize,
    },
    /// Deletes the events that pass a random condition.
    Delete {
        seed: u64,
    },
    /// Declares a derived signal, or rebuilds it if it is declared.
    Fill {
        signal: usize,
    },
    Drop {
        signal: usize,
    },
    AddHalfLife {
        signal: usize,
        half_life: usize,
    },
    AddWindow {
        signal: usize,
        window: usize,
    },
    Retain {
        retention: usize,
    },
}

pub struct Trial<'a> {
    tested: TestedDb<'a>,
    pub(super) random: Rng,
    pub(super) model: KeyedModel,
}

impl<'a> Trial<'a> {
    /// Takes the steps, and panics at the first answer that differs from the model's. It starts with
    /// the derived signals whose bits are set in `declared`.
    pub fn run(home: Home<'a>, setup: Setup, declared: u16, steps: &[Step]) {
        let mut trial = Self::start(home, setup, declared);
        for step in steps {
            trial.take(step);
            // Reading loads series and records, so some steps must follow one another unread.
            if trial.random.u8(..3) > 0 {
                let signal = trial.random.usize(..SIGNALS.len());
                trial.check(signal);
            }
        }
        for signal in 0..SIGNALS.len() {
            trial.check(signal);
        }
    }

    fn start(home: Home<'a>, setup: Setup, declared: u16) -> Self {
        let keep_days = RETENTIONS[setup.retention];
        let mut trial = Self {
            tested: TestedDb::new(home, setup),
            random: Rng::with_seed(declared.into()),
            model: KeyedModel::new(keep_days),
        };
        let mut schema = Schema::builder().retention(retention_of(keep_days));
        for (signal, definition) in SIGNALS.iter().enumerate() {
            if signal >= PLAIN_SIGNALS && declared >> signal & 1 == 1 {
                trial.declare_in_model(signal);
            }
            if trial.model.has(signal) {
                schema = schema.signal(definition.to_signal(trial.since()));
            }
        }
        trial.tested.create(schema.build().unwrap());
        trial
    }

    /// The time from which a signal counts, if it is declared with one.
    fn since(&self) -> i64 {
        self.tested.setup.start - 30 * HOUR - 17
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
            Step::Commit { events, changes, late, seed } => {
                let random = &mut Rng::with_seed(seed);
                let changes = inputs::changes(random, changes, now, SPANS[late]);
                self.commit(&changes, &inputs::events(random, events, now, SPANS[late]));
            }
            Step::Advance { span } => self.tested.advance(span, &mut self.random),
            Step::Rewind { span } => self.tested.rewind(span),
            Step::Checkpoint => self.tested.checkpoint_and_audit(),
            Step::Reopen { close } => self.tested.reopen(close),
            Step::Crash { seed } => self.tested.crash(seed),
            Step::Compact => self.db().compact().unwrap(),
            Step::Preload => self.db().preload().unwrap(),
            Step::EraseItem { item } => self.erase("item", ITEMS[item]),
            Step::EraseUser { user } => self.erase("user", USERS[user]),
            Step::Delete { seed } => self.delete(&mut Rng::with_seed(seed)),
            Step::Fill { signal } => self.fill(signal),
            Step::Drop { signal } => {
                let dropped = self.db().drop_signal(SIGNALS[signal].name);
                assert_eq!(dropped.is_ok(), self.model.has(signal), "{dropped:?}");
                self.model.drop_signal(signal);
            }
            Step::AddHalfLife { signal, half_life } => {
                let half_life = HALF_LIVES[half_life];
                if self.model.has(signal) && SIGNALS[signal].allows_half_life(half_life) {
                    self.raise_cutoffs();
                    self.tested
                        .extend_schema(self.signal(signal).half_lives([duration(half_life)]));
                    self.model.plain.add_half_life(signal, half_life);
                }
            }
            Step::AddWindow { signal, window } => {
                if self.model.has(signal) && SIGNALS[signal].allows_window(Some(WINDOWS[window])) {
                    let window = Window::new(duration(WINDOWS[window])).unwrap();
                    self.tested.extend_schema(self.signal(signal).windows([window]));
                }
            }
            Step::Retain { retention } => {
                self.db().set_retention(retention_of(RETENTIONS[retention])).unwrap();
                self.model.plain.keep_days = RETENTIONS[retention];
            }
        }
        if self.db().schema().unwrap() != schema_before {
            self.model.plain.raise_cutoffs(now);
        }
    }

    fn commit(&mut self, changes: &[RecordChange], events: &[SourceEvent]) {
        let written = if self.random.u8(..3) == 0 {
            let tags = Vec::from_iter(events.iter().map(|event| event.visit.joined_tags()));
            let rest = inputs::to_batch(&mut self.random, changes, &[]);
            self.db().commit_columns(&inputs::to_columns(events, &tags), rest).unwrap()
        } else {
            let batch = inputs::to_batch(&mut self.random, changes, events);
            self.db().commit(batch).unwrap()
        };
        self.model.plain.note_gaps(self.tested.furthest);
        assert_eq!(written.new, self.model.commit(changes, events, self.now()));
    }

    /// A change of schema raises the cutoffs while it is under way. This write does so first, on
    /// both sides.
    fn raise_cutoffs(&mut self) {
        let now = self.now();
        let event = inputs::events(&mut self.random, 1, now, 1);
        self.commit(&[], &event);
    }

    fn erase(&mut self, kind: &'static str, entity: &'static str) {
        let had_a_record = self.model.records.at(kind, Some(entity), i64::MAX).is_some();
        let had_anything = self.db().erase_of_kind(kind, entity).unwrap();
        assert!(had_anything || !had_a_record);
        self.model.erase(kind, entity);
    }

    fn delete(&mut self, random: &mut Rng) {
        let signals = Vec::from_iter(SIGNALS[..PLAIN_SIGNALS].iter().map(|signal| signal.name));
        let times = Vec::from_iter(self.model.plain.events.iter().map(|event| event.time));
        let mut condition = DeleteCondition::random(random, &signals, &ITEMS, &times);
        // A field that no event has had is refused as a misspelling.
        if random.bool() && self.db().sql("SELECT user FROM events LIMIT 0").run().is_ok() {
            condition.user = Some("ann");
        }
        let outcome = condition.delete(self.db());
        let selected = |event: &SourceEvent| {
            condition.takes(SIGNALS[event.signal].name, event.entity, event.time, event.weight)
                && condition.user.is_none_or(|user| event.visit.user == Some(user))
        };
        assert_eq!(outcome.deleted, self.model.delete(selected, outcome.has_blurred));
    }

    fn fill(&mut self, signal: usize) {
        self.raise_cutoffs();
        if self.model.has(signal) {
            self.db().rebuild_signal(SIGNALS[signal].name).unwrap();
            self.model.rebuild(signal, self.now());
        } else {
            self.tested.extend_schema(self.signal(signal));
            self.declare_in_model(signal);
        }
    }

    fn declare_in_model(&mut self, signal: usize) {
        let since = SIGNALS[signal].has_since.then(|| self.since());
        self.model.declare(signal, since, self.now());
    }

    fn signal(&self, signal: usize) -> Signal {
        SIGNALS[signal].to_signal(self.since())
    }
}
