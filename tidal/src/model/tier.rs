//! The three forms in which past events are stored, from the finest to the coarsest.

use std::fmt;
use std::ops::{Index, IndexMut};

use super::Day;
use super::codec::{Decoded, Reader};

/// A form in which past events are stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(rename_all = "lowercase"))]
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

/// One value for each tier, in the order of [`Tier::ALL`].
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
    /// Nothing has expired.
    pub(crate) const NONE: Self = Self([Day::MIN; 3]);

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        for tier in Tier::ALL {
            self[tier].encode(out);
        }
    }
}
