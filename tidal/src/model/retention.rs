//! How long each tier on disk keeps what it holds.

use std::fmt;
use std::ops::{Index, IndexMut};
use std::str::FromStr;

use super::codec::{Decoded, Malformed, Put, Reader};
use super::{Day, Error, Result, Timestamp, limits, span};

/// How long a tier is kept. It parses from `7d` and `forever`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Keep {
    /// This many whole UTC days, and the day in progress.
    Days(u32),
    /// Nothing expires.
    Forever,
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

/// A form in which past events are stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Tier {
    /// Each event, with its id and fields.
    Raw,
    /// A count and a sum for each series and hour.
    Hourly,
    /// A count, a sum and the scores for each series and day.
    Daily,
}

impl Tier {
    pub(crate) const ALL: [Self; 3] = [Self::Raw, Self::Hourly, Self::Daily];
}

impl fmt::Display for Tier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Raw => "raw",
            Self::Hourly => "hourly",
            Self::Daily => "daily",
        })
    }
}

/// One value for each tier.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct ByTier<T>(pub(crate) [T; 3]);

impl<T> ByTier<T> {
    pub(crate) fn decode(
        reader: &mut Reader<'_>,
        item: impl Fn(&mut Reader<'_>) -> Decoded<T>,
    ) -> Decoded<Self> {
        Ok(Self([item(reader)?, item(reader)?, item(reader)?]))
    }
}

impl<T> Index<Tier> for ByTier<T> {
    type Output = T;

    fn index(&self, tier: Tier) -> &T {
        &self.0[tier as usize]
    }
}

impl<T> IndexMut<Tier> for ByTier<T> {
    fn index_mut(&mut self, tier: Tier) -> &mut T {
        &mut self.0[tier as usize]
    }
}

/// For each tier, the first day that it keeps.
pub(crate) type Cutoffs = ByTier<Day>;

impl Cutoffs {
    pub(crate) const NONE: Self = Self([Day::MIN; 3]);

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        self.0.iter().for_each(|day| day.encode(out));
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
        let [raw, hourly, daily] = self.0.0;
        let allowed = Keep::Days(1)..=Keep::Days(limits::SPAN_DAYS as u32);
        if self.0.0.iter().any(|keep| *keep != Keep::Forever && !allowed.contains(keep)) {
            return Err(Error::invalid("a retention must be from 1d to 36500d, or forever"));
        }
        if raw > hourly || hourly > daily {
            return Err(Error::invalid(format!(
                "retention must have raw ≤ hourly ≤ daily, and would be {raw}, {hourly} and {daily}"
            )));
        }
        Ok(())
    }

    /// For each tier, the longer of the two.
    pub(crate) fn longest(self, other: Self) -> Self {
        Self(ByTier(Tier::ALL.map(|tier| self.of(tier).max(other.of(tier)))))
    }

    /// The cutoffs when counting back from `from`. None falls below what it was.
    pub(crate) fn raise(self, cutoffs: Cutoffs, from: Timestamp) -> Cutoffs {
        ByTier(Tier::ALL.map(|tier| match self.of(tier) {
            Keep::Days(days) => cutoffs[tier].max(Day(from.day().0 - i64::from(days))),
            Keep::Forever => cutoffs[tier],
        }))
    }

    pub(crate) fn encode(self, out: &mut Vec<u8>) {
        for keep in self.0.0 {
            out.put_varint(if let Keep::Days(days) = keep { days.into() } else { 0 });
        }
    }

    pub(crate) fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let keep = |days| if days == 0 { Keep::Forever } else { Keep::Days(days) };
        let retention = Self(ByTier::decode(reader, |reader| reader.narrow().map(keep))?);
        retention.check().map(|()| retention).map_err(|_| Malformed)
    }
}
