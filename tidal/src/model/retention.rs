//! How long each tier on disk keeps what it holds.
//!
//! Retention counts whole UTC days. It turns into a cutoff for each tier, the first day that is
//! kept, and a cutoff never moves back, because what lay before it may be gone.

use std::fmt;
use std::str::FromStr;

use super::codec::{Decoded, Malformed, Put, Reader};
use super::{ByTier, Cutoffs, Error, Result, Tier, Timestamp, limits, span};

/// How long a tier is kept. It parses from `7d` and `forever`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Keep {
    /// This many whole UTC days, and the day in progress.
    Days(u32),
    /// Nothing expires.
    Forever,
}

impl Keep {
    fn check(self) -> Result<()> {
        match self {
            Self::Days(days) if !(1..=limits::SPAN_DAYS).contains(&u64::from(days)) => {
                Err(Error::invalid("a retention must be from 1d to 36500d, or forever"))
            }
            Self::Days(_) | Self::Forever => Ok(()),
        }
    }
}

impl FromStr for Keep {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        const DAY_MILLIS: u128 = 86_400_000;
        if text == "forever" {
            return Ok(Self::Forever);
        }
        match span::parse("retention", text).map(|span| span.as_millis()) {
            Ok(millis) if millis.is_multiple_of(DAY_MILLIS) => {
                Ok(Self::Days((millis / DAY_MILLIS) as u32))
            }
            _ => Err(Error::invalid(format!(
                "{text:?} is not a retention; write whole days from 1d to 36500d, or forever"
            ))),
        }
    }
}

impl fmt::Display for Keep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Days(days) => write!(f, "{days}d"),
            Self::Forever => f.write_str("forever"),
        }
    }
}

/// How long each tier is kept: by default raw events 7 days, hourly rollups 30 days and daily
/// rollups for ever. No tier may be kept longer than a coarser one.
///
/// ```
/// use tidal::{Keep, Retention, Tier};
///
/// let retention = Retention::default().keep(Tier::Raw, Keep::Days(14));
/// assert_eq!(retention.of(Tier::Hourly), Keep::Days(30));
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[must_use]
pub struct Retention(ByTier<Keep>);

impl Default for Retention {
    fn default() -> Self {
        Self(ByTier([Keep::Days(7), Keep::Days(30), Keep::Forever]))
    }
}

impl Retention {
    /// Keeps every tier for ever.
    pub const FOREVER: Self = Self(ByTier([Keep::Forever; 3]));

    /// Sets how long one tier is kept.
    pub fn keep(mut self, tier: Tier, keep: Keep) -> Self {
        self.0[tier] = keep;
        self
    }

    /// How long one tier is kept.
    pub fn of(self, tier: Tier) -> Keep {
        self.0[tier]
    }

    pub(crate) fn check(self) -> Result<()> {
        for tier in Tier::ALL {
            self.of(tier).check()?;
        }
        let ByTier([raw, hourly, daily]) = self.0;
        if raw > hourly || hourly > daily {
            return Err(Error::invalid(format!(
                "retention must have raw ≤ hourly ≤ daily, and would be {raw}, {hourly} and {daily}"
            )));
        }
        Ok(())
    }

    /// For each tier, the longer of the two.
    pub(crate) fn longest(mut self, other: Self) -> Self {
        for tier in Tier::ALL {
            self.0[tier] = self.of(tier).max(other.of(tier));
        }
        self
    }

    /// The cutoffs when counting back from `from`. None falls below what it was.
    pub(crate) fn raise(self, mut cutoffs: Cutoffs, from: Timestamp) -> Cutoffs {
        for tier in Tier::ALL {
            if let Keep::Days(days) = self.of(tier) {
                let first_kept = from.day().plus(-i64::from(days));
                cutoffs[tier] = cutoffs[tier].max(first_kept);
            }
        }
        cutoffs
    }

    /// Writes each tier's days, with 0 for ever.
    pub(crate) fn encode(self, out: &mut Vec<u8>) {
        for tier in Tier::ALL {
            match self.of(tier) {
                Keep::Days(days) => out.put_varint(days.into()),
                Keep::Forever => out.put_varint(0),
            }
        }
    }

    pub(crate) fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let tiers = ByTier::decode(reader, |reader| match reader.narrow()? {
            0 => Ok(Keep::Forever),
            days => Ok(Keep::Days(days)),
        })?;
        let retention = Self(tiers);
        retention.check().map_err(|_| Malformed)?;
        Ok(retention)
    }
}
