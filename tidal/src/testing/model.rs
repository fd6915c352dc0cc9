//! The oracle: a list of events, filtered and summed. It shares no arithmetic with the database.

use std::collections::{BTreeMap, BTreeSet};

pub const MINUTE: i64 = 60_000_000_000;
pub const HOUR: i64 = 60 * MINUTE;
pub const DAY: i64 = 24 * HOUR;
pub const RAW: usize = 0;
pub const HOURLY: usize = 1;
pub const DAILY: usize = 2;

#[derive(Debug, Clone)]
pub struct Fact {
    pub signal: usize,
    pub entity: usize,
    pub time: i64,
    pub weight: f64,
    pub id: Option<String>,
    /// For half-lives added after it was written, the time at which it counts.
    pub backfilled: BTreeMap<i64, i64>,
}

#[derive(Debug, Clone, Copy)]
pub enum Ask {
    Decay(i64),
    Count(Option<i64>),
    Sum(Option<i64>),
    Mean(Option<i64>),
    Velocity(i64),
    Age,
    /// Over the other signal.
    Ratio(Option<i64>),
}

#[derive(Debug)]
pub struct Expected {
    pub value: f64,
    pub tolerance: f64,
    /// Whether it may need what retention has dropped.
    pub may_expire: bool,
    /// The events that decide whether the entity is ranked.
    pub events: usize,
}

#[derive(Debug, Clone)]
pub struct Model {
    pub facts: Vec<Fact>,
    pub half_lives: [BTreeSet<i64>; 2],
    pub keep_days: [Option<i64>; 3],
    pub cutoffs: [i64; 3],
    ids: BTreeSet<(usize, usize, String)>,
    /// The times of each signal, erased events too.
    times: [Vec<i64>; 2],
    oldest: [i64; 2],
    newest: Option<i64>,
}

pub fn floor(time: i64, unit: i64) -> i64 {
    time.div_euclid(unit) * unit
}

fn bucket_and_tier(window: i64) -> (i64, usize) {
    match window {
        ..=HOUR => (MINUTE, RAW),
        _ if window <= 30 * DAY => (HOUR, HOURLY),
        _ => (DAY, DAILY),
    }
}

impl Model {
    pub fn new(half_lives: [BTreeSet<i64>; 2], keep_days: [Option<i64>; 3]) -> Self {
        let (facts, ids, times, newest) = Default::default();
        Self {
            facts,
            half_lives,
            keep_days,
            cutoffs: [i64::MIN; 3],
            ids,
            times,
            oldest: [i64::MAX; 2],
            newest,
        }
    }

    /// Returns how many were new.
    pub fn write(&mut self, facts: Vec<Fact>, now: i64) -> usize {
        let before = self.facts.len();
        for fact in facts {
            if fact.id.clone().is_none_or(|id| self.ids.insert((fact.signal, fact.entity, id))) {
                self.oldest[fact.signal] = self.oldest[fact.signal].min(fact.time);
                self.newest = self.newest.max(Some(fact.time));
                self.times[fact.signal].push(fact.time);
                self.facts.push(fact);
            }
        }
        if self.facts.len() > before {
            self.raise_cutoffs(now);
        }
        self.facts.len() - before
    }

    pub fn raise_cutoffs(&mut self, now: i64) {
        for (cutoff, keep) in self.cutoffs.iter_mut().zip(self.keep_days) {
            if let (Some(days), Some(newest)) = (keep, self.newest) {
                *cutoff = floor(newest.min(now) - days * DAY, DAY).max(*cutoff);
            }
        }
    }

    pub fn add_half_life(&mut self, signal: usize, half_life: i64) {
        if self.half_lives[signal].insert(half_life) {
            let times: Vec<i64> =
                self.facts.iter().map(|fact| self.known_time(fact.time)).collect();
            for (fact, time) in self.facts.iter_mut().zip(times).filter(|(f, _)| f.signal == signal)
            {
                fact.backfilled.insert(half_life, time);
            }
        }
    }

    /// An event's time, as closely as the tiers still know it.
    fn known_time(&self, time: i64) -> i64 {
        match time {
            _ if time >= self.cutoffs[RAW] => time,
            _ if time >= self.cutoffs[HOURLY] => floor(time, HOUR) + HOUR / 2,
            _ => floor(time, DAY) + DAY / 2,
        }
    }

    pub fn has_lost(&self, signal: usize, tier: usize, from: i64) -> bool {
        from.max(self.oldest[signal]) < self.cutoffs[tier]
    }

    pub fn series(&self, signal: usize, entity: usize) -> impl Iterator<Item = &Fact> + Clone {
        self.facts.iter().filter(move |fact| (fact.signal, fact.entity) == (signal, entity))
    }

    pub fn expect(
        &self,
        signal: usize,
        entity: usize,
        ask: Ask,
        time: i64,
        live: bool,
    ) -> Expected {
        self.expect_up_to(signal, entity, ask, (time, live), 0)
    }

    /// Leaves out the events of the last `gap` nanoseconds, as a join does with 1.
    pub fn expect_up_to(
        &self,
        signal: usize,
        entity: usize,
        ask: Ask,
        (time, live): (i64, bool),
        gap: i64,
    ) -> Expected {
        if let Ask::Ratio(window) = ask {
            let t = self.times.iter().flatten().copied().filter(|_| live).fold(time, i64::max);
            let start = window
                .map_or(i64::MIN, |w| floor(t, bucket_and_tier(w).0) + bucket_and_tier(w).0 - w);
            let [(a, all_a), (b, all_b)] = [signal, 1 - signal].map(|signal| {
                let overall = self.times[signal]
                    .iter()
                    .filter(|time| (start..=t - gap).contains(time))
                    .count();
                (
                    self.expect_up_to(signal, entity, Ask::Count(window), (t, live), gap),
                    overall as f64,
                )
            });
            let value = if all_a * all_b == 0.0 {
                0.0
            } else {
                (a.value + 10.0) / (b.value + 10.0 * all_b / all_a)
            };
            let (may_expire, events) = (a.may_expire || b.may_expire, a.events + b.events);
            return Expected { value, tolerance: value * 1e-12, may_expire, events };
        }
        let series = self.series(signal, entity);
        let t = if live { series.clone().map(|fact| fact.time).fold(time, i64::max) } else { time };
        let window = match ask {
            Ask::Count(window) | Ask::Sum(window) | Ask::Mean(window) => window,
            Ask::Velocity(window) => Some(window),
            Ask::Decay(_) | Ask::Age | Ask::Ratio(_) => None,
        };
        let (mut start, mut may_expire) = (i64::MIN, false);
        if let Some(window) = window {
            let (bucket, tier) = bucket_and_tier(window);
            start = floor(t, bucket) + bucket - window;
            may_expire = self.has_lost(signal, tier, start) && !(live && window <= 7 * DAY);
        }
        let facts: Vec<&Fact> =
            series.filter(|fact| (start..=t - gap).contains(&fact.time)).collect();
        let count = facts.len() as f64;

        let mut terms: Vec<f64> = facts.iter().map(|fact| fact.weight).collect();
        let mut slack = 1e-300;
        if let Ask::Decay(half_life) = ask {
            let declared = self.half_lives[signal].contains(&half_life);
            may_expire = !declared && self.has_lost(signal, DAILY, t - 40 * half_life);
            for (term, fact) in terms.iter_mut().zip(&facts) {
                let backfilled = fact.backfilled.get(&half_life).copied();
                let time = if declared {
                    backfilled.unwrap_or(fact.time)
                } else {
                    self.known_time(fact.time)
                };
                if fact.time < self.cutoffs[DAILY] && (!declared || backfilled.is_some()) {
                    slack += term.abs() * 1e-12;
                }
                *term *= (-(t - time) as f64 / half_life as f64).exp2();
            }
        }
        let sum: f64 = terms.iter().sum();
        let error = terms.iter().map(|term| term.abs()).sum::<f64>() * 1e-9 + slack;
        let (value, tolerance) = match ask {
            Ask::Decay(_) | Ask::Sum(_) => (sum, error),
            Ask::Count(_) | Ask::Ratio(_) => (count, 0.0),
            Ask::Mean(_) => (sum / count, error / count),
            Ask::Velocity(window) => (count / (window / 1_000_000_000) as f64, 0.0),
            Ask::Age => (
                facts.iter().map(|fact| (t - fact.time) as f64 / 1e9).fold(f64::NAN, f64::min),
                0.0,
            ),
        };
        Expected { value, tolerance, may_expire, events: facts.len() }
    }
}

impl Expected {
    pub fn matches(&self, value: f64) -> bool {
        (value - self.value).abs() <= self.tolerance || (value.is_nan() && self.value.is_nan())
    }
}
