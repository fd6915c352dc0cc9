//! Holding every kind of read against the model.

use std::collections::BTreeMap;

use super::model::{Ask, DAILY, DAY, Expected, HOUR, HOURLY, MINUTE, RAW, floor};
use super::trial::{ENTITIES, HALF_LIVES, SIGNALS, SPANS, Trial, WINDOWS};
use crate::*;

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

impl Trial<'_> {
    pub(super) fn check(&mut self) {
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
                Vec::from_iter(buckets.iter().map(|b| (b.time.as_nanos(), b.count)))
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
