//! The features of the [plain model](super::model), each as its definition reads.
//!
//! To cover a new feature, add it to [`Ask`], define it in [`Model::expect`], and have
//! `trial_reads.rs` and `keyed/reads.rs` ask for it.

use super::model::{
    DAILY, DAY, HOUR, HOURLY, MINUTE, Model, ModelEvent, RAW, SECOND, floor, known_time,
};

/// The default smoothing of a ratio.
const SMOOTHING: f64 = 10.0;
/// After this many half-lives, an event keeps under 1e-12 of its weight.
const FADED_OUT: i64 = 40;

/// A feature of one signal, with its half-life or its window. A window of `None` is `all`.
#[derive(Debug, Clone, Copy)]
pub enum Ask {
    Decay(i64),
    Count(Option<i64>),
    Sum(Option<i64>),
    Mean(Option<i64>),
    Velocity(i64),
    Age,
    /// This signal's count over that of its [`partner`].
    Ratio(Option<i64>),
}

/// The time of a read, and which events it sees.
#[derive(Debug, Clone, Copy)]
pub enum ReadTime {
    /// The clock's time. A later event moves the read on to its own time, so every event counts.
    Live(i64),
    /// Events up to and including this time count.
    AsOf(i64),
    /// Events strictly before this time count, as in a join.
    Before(i64),
}

impl ReadTime {
    /// The time that the read was given.
    pub fn time(self) -> i64 {
        match self {
            Self::Live(time) | Self::AsOf(time) | Self::Before(time) => time,
        }
    }

    /// Moves a live read on to the newest of `times`, if that is later.
    fn catch_up(self, times: impl Iterator<Item = i64>) -> Self {
        match self {
            Self::Live(now) => Self::Live(times.fold(now, i64::max)),
            past => past,
        }
    }

    /// The last instant whose events count.
    fn last_seen(self) -> i64 {
        match self {
            Self::Live(time) | Self::AsOf(time) => time,
            Self::Before(time) => time - 1,
        }
    }
}

/// What the database should answer.
#[derive(Debug)]
pub struct Expected {
    pub value: f64,
    /// How far from `value` rounding may take it.
    pub tolerance: f64,
    /// Whether the read may fail instead, because it needs what retention has dropped.
    pub may_expire: bool,
    /// Whether it must fail, because its window starts before its signal does.
    pub starts_too_early: bool,
    /// Whether a delete has left its window without the buckets that it needs.
    pub is_blurred: bool,
    /// The number of events in the window. An entity with none is left out of a top list.
    pub events: usize,
}

impl Expected {
    pub fn matches(&self, value: f64) -> bool {
        let both_missing = value.is_nan() && self.value.is_nan();
        self.is_blurred || both_missing || (value - self.value).abs() <= self.tolerance
    }
}

impl Ask {
    /// Its window, unless that is `all` or it has none.
    fn window(self) -> Option<i64> {
        match self {
            Self::Count(window) | Self::Sum(window) | Self::Mean(window) | Self::Ratio(window) => {
                window
            }
            Self::Velocity(window) => Some(window),
            Self::Decay(_) | Self::Age => None,
        }
    }

    /// The feature's name, such as `view.count.60m`. A ratio has `partner` below the line.
    pub fn spell(self, signal: &str, partner: &str) -> String {
        let span = |nanos: i64| format!("{}m", nanos / MINUTE);
        let span_or_all = |window: Option<i64>| window.map_or("all".to_owned(), span);
        let measure = match self {
            Self::Decay(half_life) => format!("decay.{}", span(half_life)),
            Self::Count(window) => format!("count.{}", span_or_all(window)),
            Self::Sum(window) => format!("sum.{}", span_or_all(window)),
            Self::Mean(window) => format!("mean.{}", span_or_all(window)),
            Self::Velocity(window) => format!("velocity.{}", span(window)),
            Self::Age => "age".to_owned(),
            Self::Ratio(window) => format!("per.{partner}.{}", span_or_all(window)),
        };
        format!("{signal}.{measure}")
    }
}

/// Signals come in pairs for ratios: 0 with 1, 2 with 3, and so on.
pub fn partner(signal: usize) -> usize {
    signal ^ 1
}

/// An event that a read sees in its window.
struct Seen<'a> {
    event: &'a ModelEvent,
    /// The time of the read, after a live one has caught up with the event's series.
    read_at: i64,
    /// Whether it is from before a gap in which its series expired.
    is_before_a_gap: bool,
}

/// The tier that can tell a window's buckets apart.
fn tier_of(window: i64) -> usize {
    if window <= HOUR {
        RAW
    } else if window <= 30 * DAY {
        HOURLY
    } else {
        DAILY
    }
}

/// The first instant of a window, which ends with the bucket that holds `time`.
fn window_start(window: Option<i64>, time: i64) -> i64 {
    let Some(window) = window else { return i64::MIN };
    let bucket = [MINUTE, HOUR, DAY][tier_of(window)];
    floor(time, bucket) + bucket - window
}

/// The rounding error that is allowed in a sum: 1e-9 of its terms' magnitudes, and a little for
/// underflow.
fn rounding_error(terms: &[f64]) -> f64 {
    let magnitude: f64 = terms.iter().map(|term| term.abs()).sum();
    magnitude * 1e-9 + 1e-300
}

impl Model {
    /// The right answer to one read of some series, taken together.
    pub fn expect(&self, signal: usize, series: &[usize], ask: Ask, read: ReadTime) -> Expected {
        let window = ask.window();
        let mut seen = Vec::new();
        for &entity in series {
            seen.extend(self.see(signal, entity, window, read));
        }
        let count = seen.len() as f64;
        let weights = Vec::from_iter(seen.iter().map(|seen| seen.event.weight));
        let sum: f64 = weights.iter().sum();

        // A live read is of another time for each series that has an event after the clock's.
        let reads = Vec::from_iter(series.iter().map(|&each| self.catch_up(signal, each, read)));
        let may_expire = |&read: &ReadTime| self.window_may_expire(signal, window, read);
        let mut series_and_reads = series.iter().zip(&reads);
        let is_blurred =
            series_and_reads.any(|(&entity, &read)| self.is_blurred(signal, entity, window, read));
        let exactly = |value| Expected {
            value,
            tolerance: 0.0,
            may_expire: reads.iter().any(may_expire) || (series.is_empty() && may_expire(&read)),
            starts_too_early: reads.iter().any(|&read| self.starts_too_early(signal, window, read)),
            is_blurred,
            events: seen.len(),
        };
        match ask {
            Ask::Count(_) => exactly(count),
            Ask::Sum(_) => Expected { tolerance: rounding_error(&weights), ..exactly(sum) },
            Ask::Mean(_) => {
                Expected { tolerance: rounding_error(&weights) / count, ..exactly(sum / count) }
            }
            Ask::Velocity(window) => {
                let velocity = count / (window / SECOND) as f64;
                let tolerance = if series.len() > 1 { rounding_error(&[velocity]) } else { 0.0 };
                Expected { tolerance, ..exactly(velocity) }
            }
            Ask::Age => {
                let least = seen.iter().map(|seen| seen.read_at - seen.event.time).min();
                exactly(least.map_or(f64::NAN, |nanos| nanos as f64 / 1e9))
            }
            Ask::Decay(half_life) => {
                let earliest = reads.iter().map(|read| read.time()).min().unwrap_or(read.time());
                self.expect_decay(signal, &seen, half_life, earliest)
            }
            Ask::Ratio(window) => self.expect_ratio(signal, series, window, read),
        }
    }

    fn catch_up(&self, signal: usize, entity: usize, read: ReadTime) -> ReadTime {
        read.catch_up(self.series(signal, entity).map(|event| event.time))
    }

    fn see(
        &self,
        signal: usize,
        entity: usize,
        window: Option<i64>,
        read: ReadTime,
    ) -> Vec<Seen<'_>> {
        let read = self.catch_up(signal, entity, read);
        let read_at = read.time();
        let mut newest_first = Vec::from_iter(self.series(signal, entity));
        newest_first.retain(|event| event.time <= read.last_seen());
        newest_first.sort_by_key(|event| -event.time);

        let idle = self.signals[signal].expire.unwrap_or(i64::MAX);
        if newest_first.first().is_some_and(|newest| read_at - newest.time > idle) {
            return Vec::new();
        }
        let mut seen = Vec::new();
        let mut next_time = read_at;
        let mut has_met_a_gap = false;
        for event in newest_first {
            has_met_a_gap |= next_time - event.time > idle;
            next_time = event.time;
            let is_before_a_gap =
                has_met_a_gap || (event.was_before_a_gap && read_at - event.time > idle);
            if event.time >= window_start(window, read_at) {
                seen.push(Seen { event, read_at, is_before_a_gap });
            }
        }
        seen
    }

    fn starts_too_early(&self, signal: usize, window: Option<i64>, read: ReadTime) -> bool {
        let since = self.signals[signal].since.unwrap_or(i64::MIN);
        window.is_some() && window_start(window, read.time()) < since
    }

    fn is_blurred(
        &self,
        signal: usize,
        entity: usize,
        window: Option<i64>,
        read: ReadTime,
    ) -> bool {
        let (Some(length), Some(&until)) = (window, self.blurred_until.get(&(signal, entity)))
        else {
            return false;
        };
        read.time() < until
            && self.has_lost(signal, tier_of(length), window_start(window, read.time()))
    }

    fn window_may_expire(&self, signal: usize, window: Option<i64>, read: ReadTime) -> bool {
        let Some(length) = window else { return false };
        if self.starts_too_early(signal, window, read) {
            return true;
        }
        // A live window of up to a week is always in memory, so it needs no tier.
        if matches!(read, ReadTime::Live(_)) && length <= 7 * DAY {
            return false;
        }
        self.has_lost(signal, tier_of(length), window_start(window, read.time()))
    }

    /// `earliest` is the earliest time at which any of the series is read.
    fn expect_decay(
        &self,
        signal: usize,
        seen: &[Seen<'_>],
        half_life: i64,
        earliest: i64,
    ) -> Expected {
        let is_declared = self.signals[signal].half_lives.contains(&half_life);
        let mut terms = Vec::new();
        let mut faded_out = 0.0;
        let mut optional = Vec::new();
        for &Seen { event, read_at, is_before_a_gap } in seen {
            let backfilled = event.backfilled.get(&half_life).copied();
            let counts_at = if is_declared {
                backfilled.unwrap_or(event.time)
            } else {
                known_time(self.cutoffs, event.time)
            };
            let age = read_at - counts_at;
            let term = event.weight * (-age as f64 / half_life as f64).exp2();
            terms.push(term);
            if is_before_a_gap {
                optional.push(term);
            }

            // With not even a daily row left, the database can only take the event as faded out.
            let is_from_tiers = !is_declared || backfilled.is_some();
            if is_from_tiers && event.time < self.cutoffs[DAILY] {
                faded_out += event.weight.abs() * 1e-12;
            }
        }
        // An event that may or may not count is taken as half of itself, give or take a half.
        let half_of_optional: f64 = optional.iter().map(|term| term / 2.0).sum();
        let doubt: f64 = optional.iter().map(|term| term.abs() / 2.0).sum();
        let oldest_that_matters = earliest - FADED_OUT * half_life;
        Expected {
            value: terms.iter().sum::<f64>() - half_of_optional,
            tolerance: rounding_error(&terms) + faded_out + doubt,
            may_expire: !is_declared && self.has_lost(signal, DAILY, oldest_that_matters),
            starts_too_early: false,
            is_blurred: false,
            events: seen.len(),
        }
    }

    fn expect_ratio(
        &self,
        signal: usize,
        series: &[usize],
        window: Option<i64>,
        read: ReadTime,
    ) -> Expected {
        let times_above = &self.signals[signal].times;
        let times_below = &self.signals[partner(signal)].times;
        // All four counts are read at one time, which no event of either signal is after.
        let read = read.catch_up(times_above.iter().chain(times_below).copied());
        let above = self.expect(signal, series, Ask::Count(window), read);
        let below = self.expect(partner(signal), series, Ask::Count(window), read);

        let span = window_start(window, read.time())..=read.last_seen();
        let overall = |times: &[i64]| times.iter().filter(|time| span.contains(time)).count();
        let all_above = overall(times_above) as f64;
        let all_below = overall(times_below) as f64;
        let value = if all_above == 0.0 || all_below == 0.0 {
            0.0
        } else {
            (above.value + SMOOTHING) / (below.value + SMOOTHING * all_below / all_above)
        };
        // The counts over all entities have the window too, even for a candidate with no keys.
        let starts_too_early =
            [signal, partner(signal)].iter().any(|&each| self.starts_too_early(each, window, read));
        Expected {
            value,
            tolerance: value * 1e-12,
            may_expire: above.may_expire || below.may_expire,
            starts_too_early,
            is_blurred: above.is_blurred || below.is_blurred,
            events: above.events + below.events,
        }
    }
}
