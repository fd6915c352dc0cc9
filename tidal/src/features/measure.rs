//! What each feature means. A new one is added here, and nowhere else.
//!
//! It takes a variant of [`Measure`], its spelling in `parse` and `Display`, what it needs in
//! [`Measure::input`], and its formula in [`Measure::evaluate`]. Live reads, reads of the past, top
//! lists and joins then all have it. One that needs something new of a series also adds a method to
//! [`SeriesAt`], which the compiler will ask each source for.

use std::convert::Infallible;
use std::fmt;

use crate::model::{Buckets, Error, HalfLife, Result, Tally, Window};
use crate::schema::Signal;

const NANOS_PER_SECOND: f64 = 1e9;

/// A number that can be worked out from one series.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Measure {
    Decay(HalfLife),
    Count(Window),
    Sum(Window),
    Mean(Window),
    Velocity(Window),
    Age,
}

/// What a measure needs of a series, for sources to prepare and for retention to be checked against.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Input {
    Score(HalfLife),
    Window(Buckets),
    /// The totals over all time, which are never lost.
    Totals,
}

/// One series at one time.
pub(super) trait SeriesAt {
    /// Why it cannot answer.
    type Failure;

    fn score(&mut self, half_life: HalfLife) -> Result<f64, Self::Failure>;

    fn tally(&mut self, window: Window) -> Result<Tally, Self::Failure>;

    /// Cheaper than the whole tally, for a source that has to add weights up.
    #[inline(always)]
    fn count(&mut self, window: Window) -> Result<u64, Self::Failure> {
        Ok(self.tally(window)?.count)
    }

    /// The nanoseconds since the newest event, if there is one.
    fn idle_nanos(&mut self) -> Result<Option<u64>, Self::Failure>;
}

impl Measure {
    #[inline(always)]
    pub(super) fn evaluate<S: SeriesAt>(self, series: &mut S) -> Result<f64, S::Failure> {
        Ok(match self {
            Self::Decay(half_life) => series.score(half_life)?,
            Self::Count(window) => series.count(window)? as f64,
            Self::Sum(window) => series.tally(window)?.sum,
            Self::Mean(window) => {
                let Tally { count, sum } = series.tally(window)?;
                sum / count as f64
            }
            Self::Velocity(window) => {
                let seconds = window.length().map_or(f64::INFINITY, |length| length.as_secs_f64());
                series.count(window)? as f64 / seconds
            }
            Self::Age => match series.idle_nanos()? {
                Some(nanos) => nanos as f64 / NANOS_PER_SECOND,
                None => f64::NAN,
            },
        })
    }

    /// The value for an entity with no events.
    #[inline]
    pub(super) fn of_nothing(self) -> f64 {
        let Ok(value) = self.evaluate(&mut NoEvents);
        value
    }

    #[inline]
    pub(super) fn input(self) -> Input {
        if let Self::Decay(half_life) = self {
            return Input::Score(half_life);
        }
        match self.window().and_then(Window::buckets) {
            Some(buckets) => Input::Window(buckets),
            None => Input::Totals,
        }
    }

    #[inline]
    pub(super) fn window(self) -> Option<Window> {
        match self {
            Self::Count(window)
            | Self::Sum(window)
            | Self::Mean(window)
            | Self::Velocity(window) => Some(window),
            Self::Decay(_) | Self::Age => None,
        }
    }

    /// Refuses a measure that reaches further back than the signal's series last.
    #[inline]
    pub(crate) fn check_for(self, signal: &Signal) -> Result<()> {
        let checked = match (self, self.window()) {
            (Self::Decay(half_life), _) => signal.check_half_life(half_life),
            (_, Some(window)) => signal.check_window(window),
            (_, None) => Ok(()),
        };
        checked.map_err(|cause| signal.refusal(cause))
    }

    pub(crate) fn velocity(window: Window) -> Result<Self> {
        if window == Window::AllTime {
            return Err(Error::invalid("a velocity needs a window with a length, not all"));
        }
        Ok(Self::Velocity(window))
    }

    /// Parses what follows the signal in a feature's name.
    pub(super) fn parse(text: &str) -> Result<Self> {
        match text.split_once('.') {
            Some(("decay", half_life)) => half_life.parse().map(Self::Decay),
            Some(("count", window)) => window.parse().map(Self::Count),
            Some(("sum", window)) => window.parse().map(Self::Sum),
            Some(("mean", window)) => window.parse().map(Self::Mean),
            Some(("velocity", window)) => window.parse().and_then(Self::velocity),
            None if text == "age" => Ok(Self::Age),
            _ => Err(Error::invalid(
                "write SIGNAL.decay.HALF_LIFE, SIGNAL.age, SIGNAL.per.SIGNAL.WINDOW, or \
                 SIGNAL.count.WINDOW with count, sum, mean or velocity, as in view.decay.24h or \
                 view.count.1h; or KIND.FIELD, for a kind that has records",
            )),
        }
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

struct NoEvents;

impl SeriesAt for NoEvents {
    type Failure = Infallible;

    fn score(&mut self, _: HalfLife) -> Result<f64, Infallible> {
        Ok(0.0)
    }

    fn tally(&mut self, _: Window) -> Result<Tally, Infallible> {
        Ok(Tally::default())
    }

    fn idle_nanos(&mut self) -> Result<Option<u64>, Infallible> {
        Ok(None)
    }
}
