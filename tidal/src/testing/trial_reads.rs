//! The checking half of a [trial](super::trial): every kind of read, held against the model.
//!
//! Each check picks a signal and a past time. It then reads features and a top list, live and as of
//! that time, and also a join, histories and raw events. A read must either give the model's answer,
//! or fail as expired where the model allows that.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::model::{DAILY, DAY, HOUR, HOURLY, RAW, floor};
use super::model_answers::{Ask, ReadTime, partner};
use super::trial::{ENTITIES, HALF_LIVES, SIGNALS, SPANS, Trial, WINDOWS};
use crate::*;

/// This many of [`WINDOWS`] are a week or less, which every series keeps in memory.
const WARM_WINDOWS: usize = 6;

fn spell(signal: usize, ask: Ask) -> String {
    ask.spell(SIGNALS[signal], SIGNALS[partner(signal)])
}

/// The count of each bucket, after the time at which it starts.
fn bucket_counts(buckets: Vec<Bucket>) -> Vec<(i64, u64)> {
    buckets.iter().map(|bucket| (bucket.time.as_nanos(), bucket.count)).collect()
}

impl Trial<'_> {
    pub(super) fn check(&mut self) {
        self.check_cutoffs();
        let past = self.pick_past_time();
        let signal = self.random.usize(..SIGNALS.len());
        let entity = self.random.usize(..ENTITIES.len());
        for as_of in [None, Some(past)] {
            self.check_every_feature(signal, as_of);
            self.check_top(signal, as_of);
        }

        let window = self.random.choice(WINDOWS);
        let half_life = self.random.choice(HALF_LIVES).unwrap();
        let asks = [
            Ask::Decay(half_life),
            Ask::Sum(window),
            Ask::Ratio(window),
            Ask::Age,
            Ask::Mean(None),
        ];
        self.check_join(signal, &asks, [past, past + 1, self.now()]);
        self.check_history(signal, entity, past);
        self.check_history_in_zones(signal, entity, past);
        self.check_raw_events(signal, entity);
    }

    fn check_cutoffs(&self) {
        let mut cutoffs = Vec::new();
        for tier in self.db().stats().unwrap().tiers {
            cutoffs.push(tier.cutoff.map_or(i64::MIN, Timestamp::as_nanos));
        }
        assert_eq!(cutoffs, self.model.cutoffs);
    }

    /// An event's own instant or the one before it, or else any time up to an hour past the clock.
    fn pick_past_time(&mut self) -> i64 {
        if let Some(event) = self.random.choice(&self.model.events)
            && self.random.bool()
        {
            return event.time - self.random.i64(0..=1);
        }
        let span = self.random.clone().choice(SPANS).unwrap();
        self.now() + HOUR - self.random.i64(0..span)
    }

    fn read_time(&self, as_of: Option<i64>) -> ReadTime {
        match as_of {
            Some(time) => ReadTime::AsOf(time),
            None => ReadTime::Live(self.now()),
        }
    }

    fn check_every_feature(&mut self, signal: usize, as_of: Option<i64>) {
        // A read takes the tuned path only if the ledger alone can answer all of it.
        let mut warm: Vec<Ask> =
            self.model.signals[signal].half_lives.iter().copied().map(Ask::Decay).collect();
        warm.extend([Ask::Age, Ask::Count(None), Ask::Mean(None)]);
        for &window in &WINDOWS[..WARM_WINDOWS] {
            warm.extend([Ask::Count(Some(window)), Ask::Sum(Some(window)), Ask::Velocity(window)]);
        }
        self.check_features(signal, &warm, as_of);

        // The rest are read apart, so that one which has expired does not hide the others.
        for &window in &WINDOWS[WARM_WINDOWS..] {
            let asks = [Ask::Count(Some(window)), Ask::Mean(Some(window)), Ask::Sum(None)];
            self.check_features(signal, &asks, as_of);
        }
        for half_life in HALF_LIVES {
            self.check_features(signal, &[Ask::Decay(half_life)], as_of);
        }
        let window = self.random.choice(WINDOWS);
        self.check_features(signal, &[Ask::Ratio(window)], as_of);
        self.check_features(signal, &[Ask::Ratio(None), Ask::Ratio(Some(DAY))], as_of);
    }

    /// Reads the features of every entity in one call.
    fn check_features(&self, signal: usize, asks: &[Ask], as_of: Option<i64>) {
        let names: Vec<String> = asks.iter().map(|&ask| spell(signal, ask)).collect();
        let features = match as_of {
            Some(time) => self.db().as_of(Timestamp::from_nanos(time)).features(&names),
            None => self.db().features(&names),
        };
        let mut values = vec![f64::MAX; ENTITIES.len() * asks.len()];
        let outcome = features.unwrap().read(&ENTITIES.map(EntityId::from), &mut values);
        if as_of.is_some_and(|time| time < self.model.cutoffs[RAW]) {
            let cutoff = Timestamp::from_nanos(self.model.cutoffs[RAW]);
            assert!(
                matches!(outcome, Err(Error::Expired { earliest, .. }) if earliest == cutoff),
                "{outcome:?}"
            );
            return;
        }

        let read = self.read_time(as_of);
        let mut expected = Vec::new();
        for entity in 0..ENTITIES.len() {
            for &ask in asks {
                expected.push(self.model.expect(signal, &[entity], ask, read));
            }
        }
        if let Err(error) = outcome {
            let may_expire = expected.iter().any(|cell| cell.may_expire);
            assert!(
                may_expire && matches!(error, Error::Expired { .. }),
                "{names:?} as of {as_of:?}: {error}"
            );
            return;
        }
        for (cell, (expected, value)) in expected.iter().zip(values).enumerate() {
            let entity = cell / asks.len();
            let name = &names[cell % asks.len()];
            assert!(
                expected.matches(value),
                "{name} of {entity} as of {as_of:?}: {value}, not {expected:?}"
            );
        }
    }

    /// Joins a row for every entity at each of the times. Just the expired rows must be refused.
    fn check_join(&self, signal: usize, asks: &[Ask], times: [i64; 3]) {
        let names = asks.iter().map(|&ask| spell(signal, ask));
        let mut join = self.db().features(names).unwrap().join().unwrap();
        let mut expected_rows = Vec::new();
        for time in times {
            for (entity, text) in ENTITIES.into_iter().enumerate() {
                let expect =
                    |&ask| self.model.expect(signal, &[entity], ask, ReadTime::Before(time));
                let row: Vec<_> = asks.iter().map(expect).collect();
                let is_expired =
                    time < self.model.cutoffs[RAW] || row.iter().any(|cell| cell.may_expire);
                let pushed = join.push(text, Timestamp::from_nanos(time));
                assert_eq!(pushed.is_err(), is_expired, "{asks:?} {time}");
                if !is_expired {
                    expected_rows.push(row);
                }
            }
        }

        let rows: Vec<Vec<f64>> = join.run().unwrap().map(Result::unwrap).collect();
        let context = || format!("{asks:?} {times:?}: {rows:?}, not {expected_rows:?}");
        assert_eq!(rows.len(), expected_rows.len(), "{}", context());
        for (row, expected_row) in rows.iter().zip(&expected_rows) {
            for (&value, expected) in row.iter().zip(expected_row) {
                assert!(expected.matches(value), "{}", context());
            }
        }
    }

    /// The top three by a day's count: the most events first, then by id, and none without events.
    fn check_top(&self, signal: usize, as_of: Option<i64>) {
        let ask = Ask::Count(Some(DAY));
        let name = spell(signal, ask);
        let top = match as_of {
            Some(time) => self.db().as_of(Timestamp::from_nanos(time)).top(&name, 3),
            None => self.db().top(&name, 3),
        };
        let read = self.read_time(as_of);
        let mut all = Vec::new();
        for (entity, text) in ENTITIES.into_iter().enumerate() {
            all.push((text, self.model.expect(signal, &[entity], ask, read)));
        }
        let Ok(top) = top else {
            let may_expire = all.iter().any(|(_, count)| count.may_expire);
            assert!(read.time() < self.model.cutoffs[RAW] || may_expire, "{top:?}");
            return;
        };

        all.retain(|(_, count)| count.events > 0);
        all.sort_by_key(|(text, count)| (Reverse(count.events), EntityId::from(*text)));
        all.truncate(3);
        let expected: Vec<_> =
            all.iter().map(|(text, count)| (text.to_string(), count.value)).collect();
        let found: Vec<_> = top.iter().map(|each| (each.entity.to_string(), each.value)).collect();
        assert_eq!(found, expected);
    }

    /// Hourly and daily rollups: all that are kept, and then those since `from`.
    fn check_history(&self, signal: usize, entity: usize, from: i64) {
        let name = SIGNALS[signal];
        let text = ENTITIES[entity];
        for (period, unit, tier) in [(Period::Hour, HOUR, HOURLY), (Period::Day, DAY, DAILY)] {
            let mut expected = BTreeMap::<i64, u64>::new();
            for event in self.model.series(signal, entity) {
                if event.time >= self.model.cutoffs[tier] {
                    *expected.entry(floor(event.time, unit)).or_default() += 1;
                }
            }
            let whole = self.db().history(text, name, period, ..).unwrap();
            assert_eq!(bucket_counts(whole), Vec::from_iter(expected.clone()));

            let later = self.db().history(text, name, period, Timestamp::from_nanos(from)..);
            if self.model.has_lost(signal, tier, from) {
                assert!(later.is_err(), "{later:?}");
            } else {
                let expected_later = expected.split_off(&floor(from, unit));
                assert_eq!(bucket_counts(later.unwrap()), Vec::from_iter(expected_later));
            }
        }
    }

    /// The raw events that are kept come back in order of time, each with its weight, id and fields.
    fn check_raw_events(&self, signal: usize, entity: usize) {
        let mut expected = Vec::new();
        for event in self.model.series(signal, entity) {
            if event.time >= self.model.cutoffs[RAW] {
                expected.push((event.time, event.weight.to_bits(), event.id.clone()));
            }
        }

        let events = self.db().events(ENTITIES[entity], SIGNALS[signal], ..).unwrap();
        assert!(events.is_sorted_by_key(|event| event.time));
        let mut found = Vec::new();
        for event in events {
            let fields = match &event.id {
                Some(id) => vec![("copy".to_owned(), Value::from(id.as_str()))],
                None => Vec::new(),
            };
            assert_eq!(event.fields, fields);
            found.push((event.time.as_nanos(), event.weight.to_bits(), event.id));
        }
        // Events of one instant may come in any order.
        expected.sort();
        found.sort();
        assert_eq!(found, expected);
    }
}
