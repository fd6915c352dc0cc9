//! What a feature's name means, and how its value follows from a series.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use crate::ledger::SlotReader;
use crate::model::{Error, HalfLife, Minute, Result, Tally, Timestamp, Window};
use crate::series::{Layout, SeriesState, WindowStart};

/// A feature's name, parsed. It says what sort of number the feature is without a database at
/// hand, and so without knowing whether its signal exists.
///
/// ```
/// use tidal::{Feature, Window};
///
/// let feature: Feature = "click.per.view.24h".parse()?;
/// assert!(feature.is_ratio() && !feature.is_count());
/// assert_eq!(feature.window(), Some(Window::TwentyFourHours));
/// # Ok::<(), tidal::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Feature {
    pub(crate) signal: String,
    pub(crate) measure: Measure,
    /// For a ratio, the signal below the line. The measure is then a count, of both.
    pub(crate) per: Option<String>,
}

impl Feature {
    /// Whether its values are counts, and so whole numbers.
    pub fn is_count(&self) -> bool {
        matches!(self.measure, Measure::Count(_)) && !self.is_ratio()
    }

    /// Whether it is a smoothed ratio of two signals.
    pub fn is_ratio(&self) -> bool {
        self.per.is_some()
    }

    /// The window that it covers, if it has one.
    pub fn window(&self) -> Option<Window> {
        self.measure.window()
    }

    /// Its half-life, if it is a decay score.
    pub fn half_life(&self) -> Option<Duration> {
        match self.measure {
            Measure::Decay(half_life) => Some(half_life.length()),
            _ => None,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Measure {
    Decay(HalfLife),
    Count(Window),
    Sum(Window),
    Mean(Window),
    Velocity(Window),
    Age,
}

/// The time of a read.
#[derive(Debug, Clone, Copy)]
pub(crate) enum When {
    /// The clock's time. A series with a later event is read at that event's time.
    Live(Timestamp),
    /// Later events are left out.
    AsOf(Timestamp),
}

impl When {
    #[inline]
    pub(crate) fn time(self) -> Timestamp {
        let (Self::Live(time) | Self::AsOf(time)) = self;
        time
    }

    /// The time at which to read a series whose newest event is at `newest`.
    #[inline]
    pub(crate) fn for_series(self, newest: Timestamp) -> Timestamp {
        match self {
            Self::Live(now) => now.max(newest),
            Self::AsOf(time) => time,
        }
    }
}

/// A series in any form that has its scores and rings.
pub(super) trait Warm: Copy {
    fn newest(self) -> Timestamp;
    fn total(self) -> Tally;
    fn score(self, column: usize) -> f64;
    fn tally_since(self, since: &WindowStart) -> Tally;

    /// Cheaper than the whole tally, where sums have to be added up.
    fn count_since(self, since: &WindowStart) -> u64 {
        self.tally_since(since).count
    }
}

impl Warm for SlotReader<'_> {
    fn newest(self) -> Timestamp {
        self.newest()
    }

    fn total(self) -> Tally {
        self.total()
    }

    fn score(self, column: usize) -> f64 {
        self.score(column)
    }

    fn tally_since(self, since: &WindowStart) -> Tally {
        self.tally_since(since)
    }

    fn count_since(self, since: &WindowStart) -> u64 {
        self.count_since(since)
    }
}

impl Warm for &SeriesState {
    fn newest(self) -> Timestamp {
        self.totals.newest
    }

    fn total(self) -> Tally {
        self.totals.tally
    }

    fn score(self, column: usize) -> f64 {
        self.totals.scores[column]
    }

    fn tally_since(self, since: &WindowStart) -> Tally {
        self.between(since.start, Minute(i64::MAX))
    }
}

impl Measure {
    pub(crate) fn velocity(window: Window) -> Result<Self> {
        match window {
            Window::AllTime => {
                Err(Error::invalid("a velocity needs a window with a length, not all"))
            }
            _ => Ok(Self::Velocity(window)),
        }
    }

    #[inline]
    pub(crate) fn window(self) -> Option<Window> {
        match self {
            Self::Count(w) | Self::Sum(w) | Self::Mean(w) | Self::Velocity(w) => Some(w),
            Self::Decay(_) | Self::Age => None,
        }
    }

    #[inline]
    pub(super) fn needs_weights(self) -> bool {
        matches!(self, Self::Sum(_) | Self::Mean(_))
    }

    /// The value of a measure over a window, given what the window holds.
    #[inline]
    pub(super) fn of_tally(self, tally: Tally) -> f64 {
        let count = tally.count as f64;
        match self {
            Self::Count(_) => count,
            Self::Mean(_) => tally.sum / count,
            Self::Velocity(window) => count / window.length().unwrap_or_default().as_secs_f64(),
            Self::Sum(_) | Self::Decay(_) => tally.sum,
            Self::Age => f64::NAN,
        }
    }

    /// The value for an entity with no events.
    #[inline]
    pub(super) fn of_nothing(self) -> f64 {
        self.of_tally(Tally::default())
    }

    /// The value from what the ledger keeps, or `None` if that is not enough.
    #[inline]
    pub(super) fn of_warm(self, series: impl Warm, layout: &Layout, when: When) -> Option<f64> {
        let (newest, total) = (series.newest(), series.total());
        let time = Some(when.for_series(newest)).filter(|&time| time >= newest)?;
        let idle = time.nanos_since(newest) as f64;
        Some(match (self, self.window().and_then(Window::buckets)) {
            (Self::Decay(half_life), _) => {
                half_life.fade(series.score(layout.column(half_life)?), idle)
            }
            (Self::Age, _) if total.count > 0 => idle / 1e9,
            (_, None) => self.of_tally(total),
            (_, Some(buckets)) => {
                let since = &layout.since(buckets, time.minute())?;
                let weighted = self.needs_weights();
                self.of_tally(if weighted {
                    series.tally_since(since)
                } else {
                    Tally::plain(series.count_since(since))
                })
            }
        })
    }
}

impl fmt::Display for Measure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Decay(half_life) => write!(f, "decay.{half_life}"),
            Self::Count(window) => write!(f, "count.{window}"),
            Self::Sum(window) => write!(f, "sum.{window}"),
            Self::Mean(window) => write!(f, "mean.{window}"),
            Self::Velocity(window) => write!(f, "velocity.{window}"),
            Self::Age => f.write_str("age"),
        }
    }
}

impl FromStr for Feature {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let parts: Vec<&str> =
            name.splitn(if name.split('.').nth(1) == Some("per") { 4 } else { 3 }, '.').collect();
        let measure = match parts[..] {
            [_, "decay", half_life] => half_life.parse().map(Measure::Decay),
            [_, "count", window] | [_, "per", _, window] => window.parse().map(Measure::Count),
            [_, "sum", window] => window.parse().map(Measure::Sum),
            [_, "mean", window] => window.parse().map(Measure::Mean),
            [_, "velocity", window] => window.parse().and_then(Measure::velocity),
            [_, "age"] => Ok(Measure::Age),
            _ => Err(Error::invalid(
                "write SIGNAL.decay.HALF_LIFE, SIGNAL.age, SIGNAL.per.SIGNAL.WINDOW, or \
                 SIGNAL.count.WINDOW with count, sum, mean or velocity, as in view.decay.24h or \
                 view.count.1h",
            )),
        };
        let measure =
            measure.map_err(|error| Error::invalid(format!("feature {name:?}: {error}")))?;
        let per = (parts[1] == "per").then(|| parts[2].to_owned());
        Ok(Self { signal: parts[0].to_owned(), measure, per })
    }
}
