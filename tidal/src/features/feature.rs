//! A feature's name: a signal, and a measure of it or its ratio to another signal.

use std::str::FromStr;
use std::time::Duration;

use super::measure::Measure;
use crate::model::{Error, Result, Window};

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
    pub(super) signal: String,
    pub(super) formula: Formula,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Formula {
    Measure(Measure),
    /// The signal's count over that of another.
    Ratio {
        denominator: String,
        window: Window,
    },
}

impl Feature {
    /// Whether its values are counts, and so whole numbers.
    pub fn is_count(&self) -> bool {
        matches!(self.formula, Formula::Measure(Measure::Count(_)))
    }

    /// Whether it is a smoothed ratio of two signals.
    pub fn is_ratio(&self) -> bool {
        matches!(self.formula, Formula::Ratio { .. })
    }

    /// The window that it covers, if it has one.
    pub fn window(&self) -> Option<Window> {
        match self.formula {
            Formula::Measure(measure) => measure.window(),
            Formula::Ratio { window, .. } => Some(window),
        }
    }

    /// Its half-life, if it is a decay score.
    pub fn half_life(&self) -> Option<Duration> {
        match self.formula {
            Formula::Measure(Measure::Decay(half_life)) => Some(half_life.length()),
            _ => None,
        }
    }

    /// The signals that it reads.
    pub fn signals(&self) -> Vec<&str> {
        match &self.formula {
            Formula::Measure(_) => vec![&self.signal],
            Formula::Ratio { denominator, .. } => vec![&self.signal, denominator],
        }
    }
}

impl FromStr for Feature {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let (signal, rest) = name.split_once('.').unwrap_or((name, ""));
        match Formula::parse(rest) {
            Ok(formula) => Ok(Self { signal: signal.to_owned(), formula }),
            Err(error) => Err(Error::invalid(format!("feature {name:?}: {error}"))),
        }
    }
}

impl Formula {
    fn parse(text: &str) -> Result<Self> {
        match text.strip_prefix("per.").and_then(|ratio| ratio.split_once('.')) {
            Some((denominator, window)) => {
                Ok(Self::Ratio { denominator: denominator.to_owned(), window: window.parse()? })
            }
            None => Measure::parse(text).map(Self::Measure),
        }
    }
}
