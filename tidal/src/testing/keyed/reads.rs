//! The checking half of a [keyed trial](super::trial): reads with a context, joins, histories and
//! counts, held against the model. A read must either give the model's answer, or fail as expired
//! where the model allows that.

use std::collections::BTreeMap;

use super::inputs::{self, ITEMS};
use super::rules::{SIGNALS, Text, Visit};
use super::trial::Trial;
use crate::testing::model::{DAILY, DAY, HOUR, HOURLY, RAW, floor};
use crate::testing::model_answers::{Ask, Expected, ReadTime, partner};
use crate::testing::trial::{HALF_LIVES, SPANS, WINDOWS};
use crate::*;

/// A feature, as the model knows it.
#[derive(Debug, Clone, Copy)]
pub(super) enum Column {
    Of { signal: usize, ask: Ask },
    Price { kind: Text },
}

impl Column {
    pub(super) fn spell(self) -> String {
        match self {
            Self::Of { signal, ask } => {
                ask.spell(SIGNALS[signal].name, SIGNALS[partner(signal)].name)
            }
            Self::Price { kind } => format!("{kind}.price"),
        }
    }
}

const PRICES: [Column; 2] = [Column::Price { kind: "item" }, Column::Price { kind: "user" }];

impl Trial<'_> {
    pub(super) fn check(&mut self, signal: usize) {
        self.check_stats();
        if !self.model.has(signal) {
            assert!(self.db().features([format!("{}.age", SIGNALS[signal].name)]).is_err());
            return;
        }
        let past = self.pick_past_time();
        let visit = inputs::visit(&mut self.random);
        for read in [ReadTime::Live(self.now()), ReadTime::AsOf(past)] {
            // A read takes the tuned path only if the ledger alone can answer all of it.
            let warm = self.warm_columns(signal);
            self.check_features(&warm, &visit, read);
            // The rest are read apart, so that one which has expired does not hide the others.
            for _ in 0..4 {
                let ask = self.pick_ask(signal);
                self.check_features(&[Column::Of { signal, ask }], &visit, read);
            }
            let mixed = self.mixed_columns(signal);
            self.check_features(&mixed, &visit, read);
            self.check_tops(signal, &visit, read);
        }
        let mixed = self.mixed_columns(signal);
        self.check_join(&mixed, [past, past + 1, self.now()]);
        self.check_history(signal, &visit);
    }

    fn check_stats(&self) {
        let stats = self.db().stats().unwrap();
        let cutoffs =
            stats.tiers.iter().map(|tier| tier.cutoff.map_or(i64::MIN, Timestamp::as_nanos));
        assert_eq!(Vec::from_iter(cutoffs), self.model.plain.cutoffs);
        for found in stats.signals {
            let signal = SIGNALS.iter().position(|known| known.name == found.name).unwrap();
            let expected = &self.model.plain.signals[signal];
            assert_eq!(found.since.map(Timestamp::as_nanos), expected.since, "{found:?}");
            assert_eq!(found.events, expected.times.len() as u64, "{found:?}");
            assert_eq!(found.left_out.as_ref(), self.model.left_out.get(&signal), "{found:?}");
        }
    }

    /// The instant of an event, of its expiry or of a version, or one beside it. Or else any time up
    /// to an hour past the clock.
    fn pick_past_time(&mut self) -> i64 {
        let mut edges = Vec::from_iter(self.model.records.times());
        for event in &self.model.plain.events {
            edges.push(event.time);
            edges.extend(SIGNALS[event.signal].expire.map(|idle| event.time + idle));
        }
        edges.retain(|&time| time >= self.model.plain.cutoffs[RAW]);
        if let Some(edge) = self.random.choice(edges)
            && self.random.u8(..3) > 0
        {
            return edge + self.random.i64(-1..=1);
        }
        let span = self.random.choice(SPANS).unwrap();
        self.now() + HOUR - self.random.i64(0..span)
    }

    fn warm_columns(&self, signal: usize) -> Vec<Column> {
        let half_lives = &self.model.plain.signals[signal].half_lives;
        let mut asks = Vec::from_iter(half_lives.iter().copied().map(Ask::Decay));
        asks.push(Ask::Age);
        for window in [Some(HOUR), Some(DAY), None] {
            if SIGNALS[signal].allows_window(window) {
                asks.extend([Ask::Count(window), Ask::Sum(window), Ask::Mean(window)]);
            }
        }
        asks.into_iter().map(|ask| Column::Of { signal, ask }).collect()
    }

    /// Features of this signal, of another, and of both kinds of record.
    fn mixed_columns(&mut self, signal: usize) -> Vec<Column> {
        let mut columns = PRICES.to_vec();
        for signal in [signal, self.random.usize(..SIGNALS.len()), signal] {
            if self.model.has(signal) {
                columns.push(Column::Of { signal, ask: self.pick_ask(signal) });
            }
        }
        self.random.shuffle(&mut columns);
        columns
    }

    /// Any feature that the signal has.
    pub(super) fn pick_ask(&mut self, signal: usize) -> Ask {
        let definition = &SIGNALS[signal];
        let below = &SIGNALS[partner(signal)];
        let mut windows = Vec::from_iter(WINDOWS.map(Some));
        windows.extend([None, definition.expire]);
        windows.retain(|&window| definition.allows_window(window));
        let window = self.random.choice(windows).unwrap();
        let mut half_lives = HALF_LIVES.to_vec();
        half_lives.retain(|&half_life| definition.allows_half_life(half_life));
        let half_life = self.random.choice(half_lives).unwrap();

        let mut asks = vec![Ask::Age, Ask::Count(window), Ask::Sum(window), Ask::Mean(window)];
        asks.extend([Ask::Decay(half_life); 2]);
        asks.extend(window.map(Ask::Velocity));
        let is_alike = below.by == definition.by && below.kind == definition.kind;
        if is_alike && self.model.has(partner(signal)) && below.allows_window(window) {
            asks.extend([Ask::Ratio(window); 3]);
        }
        self.random.choice(asks).unwrap()
    }

    fn expect_row(
        &self,
        columns: &[Column],
        item: Text,
        visit: &Visit,
        read: ReadTime,
    ) -> Vec<Expected> {
        let expect = |&column: &Column| match column {
            Column::Of { signal, ask } => {
                let series = self.model.series_of(signal, item, visit, read);
                self.model.plain.expect(signal, &series, ask, read)
            }
            Column::Price { kind } => Expected {
                is_blurred: false,
                value: self.model.price(kind, item, visit, read),
                tolerance: 0.0,
                may_expire: false,
                starts_too_early: false,
                events: 0,
            },
        };
        columns.iter().map(expect).collect()
    }

    /// Reads the features of every item in one call.
    fn check_features(&mut self, columns: &[Column], visit: &Visit, read: ReadTime) {
        let names = Vec::from_iter(columns.iter().map(|column| column.spell()));
        let context = inputs::to_context(&mut self.random, visit);
        let features = match read {
            ReadTime::Live(_) => self.db().features(&names),
            past => self.db().as_of(Timestamp::from_nanos(past.time())).features(&names),
        };
        let features = features.unwrap().with_context(&context).unwrap();
        let mut values = vec![f64::MAX; ITEMS.len() * columns.len()];
        let outcome = features.read(&ITEMS.map(EntityId::from), &mut values);

        let rows = ITEMS.map(|item| self.expect_row(columns, item, visit, read));
        let is_too_old =
            read.time() < self.model.plain.cutoffs[RAW] && !matches!(read, ReadTime::Live(_));
        if let Err(error) = outcome {
            let may_expire = is_too_old || rows.iter().flatten().any(|cell| cell.may_expire);
            let is_expired = matches!(error, Error::Expired { .. });
            assert!(may_expire && is_expired, "{names:?} at {read:?} for {visit:?}: {error}");
            return;
        }
        assert!(!is_too_old, "{names:?} at {read:?}");
        for (cell, (expected, value)) in rows.iter().flatten().zip(values).enumerate() {
            let item = ITEMS[cell / columns.len()];
            let name = &names[cell % columns.len()];
            assert!(
                expected.matches(value) && !expected.starts_too_early,
                "{name} of {item} at {read:?} for {visit:?}: {value}, not {expected:?}"
            );
        }
    }

    /// Joins a row for every item at each of the times, each with a context of its own. Just the
    /// expired rows must be refused.
    fn check_join(&mut self, columns: &[Column], times: [i64; 3]) {
        let names = Vec::from_iter(columns.iter().map(|column| column.spell()));
        let mut join = self.db().features(&names).unwrap().join().unwrap();
        let mut expected_rows = Vec::new();
        for time in times {
            for item in ITEMS {
                let visit = inputs::visit(&mut self.random);
                let context = inputs::to_context(&mut self.random, &visit);
                let row = self.expect_row(columns, item, &visit, ReadTime::Before(time));
                let is_expired =
                    time < self.model.plain.cutoffs[RAW] || row.iter().any(|cell| cell.may_expire);
                let pushed = join.push_with_context(item, Timestamp::from_nanos(time), &context);
                let place = format!("{item} at {time} for {visit:?}");
                assert_eq!(pushed.is_err(), is_expired, "{names:?} of {place}: {pushed:?}");
                if !is_expired {
                    expected_rows.push((place, row));
                }
            }
        }

        let rows: Vec<Vec<f64>> = join.run().unwrap().map(Result::unwrap).collect();
        assert_eq!(rows.len(), expected_rows.len());
        for (row, (place, expected_row)) in rows.iter().zip(&expected_rows) {
            for ((&value, expected), name) in row.iter().zip(expected_row).zip(&names) {
                assert!(
                    expected.matches(value),
                    "joined {name} of {place}: {value}, not {expected:?}"
                );
            }
        }
    }

    /// A series keeps its history after it has expired, for as long as the tier does.
    fn check_history(&mut self, signal: usize, visit: &Visit) {
        let name = SIGNALS[signal].name;
        let item = self.random.choice(ITEMS).unwrap();
        let context = inputs::to_context(&mut self.random, visit);
        for (period, unit, tier) in [(Period::Hour, HOUR, HOURLY), (Period::Day, DAY, DAILY)] {
            let mut expected = BTreeMap::<i64, u64>::new();
            for series in self.model.series_of(signal, item, visit, ReadTime::Live(self.now())) {
                for event in self.model.plain.series(signal, series) {
                    if event.time >= self.model.plain.cutoffs[tier] {
                        *expected.entry(floor(event.time, unit)).or_default() += 1;
                    }
                }
            }
            let buckets = self.db().history_with_context(&context, item, name, period, ..).unwrap();
            let found = buckets.iter().map(|bucket| (bucket.time.as_nanos(), bucket.count));
            assert_eq!(
                Vec::from_iter(found),
                Vec::from_iter(expected),
                "{name} of {item} for {visit:?}"
            );
        }
    }
}
