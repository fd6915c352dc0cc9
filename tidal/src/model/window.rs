//! Windows, and the buckets that they cover.
//!
//! A window slides a whole bucket at a time, and its newest bucket is still filling.
//!
//! ```text
//! 24h read at 10:20     | 11:00 | 12:00 | … | 09:00 | 10:00 … 10:20
//!                       └──── 23 whole hours ───────┴─ open ─┘
//! ```

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use super::{Error, Grain, Minute, Result, Tier, Timestamp, span};

/// The last N buckets, the one that holds the time of the read included.
///
/// Buckets are minutes for windows up to 1h, hours up to 30d and days beyond, and start at
/// multiples of their length since 1970. So `24h` at 10:20 starts at 11:00 the day before.
///
/// ```
/// use tidal::Window;
///
/// assert_eq!("1d".parse::<Window>()?, Window::TwentyFourHours);
/// assert_eq!("6h".parse::<Window>()?.to_string(), "6h");
/// assert!("90m".parse::<Window>().is_err()); // not a whole number of hours
/// # Ok::<(), tidal::Error>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Window {
    minutes: u32,
}

#[expect(non_upper_case_globals, reason = "they read as the variants of an open enum")]
impl Window {
    /// The last 60 minutes.
    pub const OneHour: Self = Self { minutes: 60 };
    /// The last 24 hours.
    pub const TwentyFourHours: Self = Self { minutes: 24 * 60 };
    /// The last 168 hours.
    pub const SevenDays: Self = Self { minutes: 7 * 24 * 60 };
    /// The last 720 hours.
    pub const ThirtyDays: Self = Self { minutes: 30 * 24 * 60 };
    /// Every event there has been.
    pub const AllTime: Self = Self { minutes: u32::MAX };
}

impl Window {
    /// The window of this length, which must be a whole number of its buckets.
    pub fn new(length: Duration) -> Result<Self> {
        let length = span::check("window", length)?;
        let minutes = length.as_millis().div_ceil(60_000) as u32;
        let bucket_minutes = grain_for(minutes).minutes() as u32;
        let above = Self { minutes: minutes.next_multiple_of(bucket_minutes) };
        if above.length() == Some(length) {
            return Ok(above);
        }
        let below = Self { minutes: above.minutes - bucket_minutes };
        let nearest = if below.minutes == 0 {
            format!("the shortest is {above}")
        } else {
            format!("the nearest are {below} and {above}")
        };
        Err(Error::invalid(format!(
            "{} is not a window: {nearest} (whole minutes up to 1h, hours up to 30d, then days)",
            span::spell(length)
        )))
    }

    /// How long the window is, and `None` for [`Window::AllTime`].
    pub fn length(self) -> Option<Duration> {
        if self == Self::AllTime {
            return None;
        }
        Some(Duration::from_secs(u64::from(self.minutes) * 60))
    }

    /// The first instant in it at `now`.
    pub(crate) fn start(self, now: Timestamp) -> Timestamp {
        match self.buckets() {
            Some(buckets) => buckets.start(now.minute()).start(),
            None => Timestamp::MIN,
        }
    }

    /// The buckets that make it up, and `None` for [`Window::AllTime`].
    #[inline]
    pub(crate) fn buckets(self) -> Option<Buckets> {
        if self == Self::AllTime {
            return None;
        }
        let grain = grain_for(self.minutes);
        Some(Buckets { grain, count: i64::from(self.minutes) / grain.minutes() })
    }
}

/// The length of the buckets of a window of this many minutes.
#[inline]
fn grain_for(minutes: u32) -> Grain {
    if minutes <= Window::OneHour.minutes {
        Grain::Minute
    } else if minutes <= Window::ThirtyDays.minutes {
        Grain::Hour
    } else {
        Grain::Day
    }
}

impl FromStr for Window {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if text == "all" { Ok(Self::AllTime) } else { Self::new(span::parse("window", text)?) }
    }
}

impl fmt::Display for Window {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.length() {
            Some(length) => f.pad(&span::spell(length)),
            None => f.pad("all"),
        }
    }
}

impl fmt::Debug for Window {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Window({self})")
    }
}

/// The last `count` buckets of one length, the open one included.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Buckets {
    pub(crate) grain: Grain,
    pub(crate) count: i64,
}

impl Buckets {
    /// The coarsest tier that can tell them apart.
    pub(crate) fn tier(self) -> Tier {
        match self.grain {
            Grain::Minute => Tier::Raw,
            Grain::Hour => Tier::Hourly,
            Grain::Day => Tier::Daily,
        }
    }

    /// The number of the oldest bucket at `now`.
    #[inline]
    pub(crate) const fn first(self, now: Minute) -> i64 {
        self.grain.bucket(now) - self.count + 1
    }

    /// The first minute of the oldest bucket at `now`.
    #[inline]
    pub(crate) const fn start(self, now: Minute) -> Minute {
        self.grain.start(self.first(now))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn refusal(text: &str) -> String {
        text.parse::<Window>().unwrap_err().to_string()
    }

    #[test]
    fn spellings_of_one_length_are_one_window() {
        for (text, spelled) in [("60m", "1h"), ("1d", "24h"), ("1w", "7d"), ("300s", "5m")] {
            assert_eq!(text.parse::<Window>().unwrap().to_string(), spelled);
        }
        assert_eq!("720h".parse::<Window>().unwrap(), Window::ThirtyDays);
    }

    #[test]
    fn a_part_of_a_bucket_is_refused_with_its_neighbours() {
        assert!(refusal("90m").contains("the nearest are 1h and 2h"));
        assert!(refusal("3601s").contains("the nearest are 1h and 2h"));
        assert!(refusal("721h").contains("the nearest are 30d and 31d"));
        assert!(refusal("30s").contains("the shortest is 1m"));
    }

    #[test]
    fn nonsense_is_refused() {
        for text in ["", "h", "5", "-5m", "1.5h", "5 m", "5é"] {
            assert!(refusal(text).contains("is not a window"), "{text}");
        }
        assert!(refusal("0m").contains("longer than zero"));
        assert!(refusal("99999999999999999999999d").contains("at most 36500d"));
    }

    #[test]
    fn a_day_read_at_twenty_past_ten_starts_at_eleven() {
        let start = Window::TwentyFourHours.buckets().unwrap().start(Minute(10 * 60 + 20));
        assert_eq!(start, Minute((11 - 24) * 60));
    }
}
