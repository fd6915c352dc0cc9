//! The time of a read.

use crate::model::{Error, Result, Tier, Timestamp};
use crate::series::Layout;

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

    /// The time as of which records are read. A live read leaves out no put, as it leaves out no event.
    #[inline]
    pub(super) fn time_of_records(self) -> Timestamp {
        match self {
            Self::Live(_) => Timestamp::MAX,
            Self::AsOf(time) => time,
        }
    }

    /// Whether it is of a time at which a series may have been alive whose state has since gone.
    #[inline]
    pub(super) fn is_before_expiry(
        self,
        layout: &Layout,
        horizon: impl FnOnce() -> Timestamp,
    ) -> bool {
        layout.expires() && matches!(self, Self::AsOf(time) if time < horizon())
    }

    /// The time at which to read a series whose newest event is at `newest`.
    #[inline]
    pub(super) fn for_series(self, newest: Timestamp) -> Timestamp {
        match self {
            Self::Live(now) => now.max(newest),
            Self::AsOf(time) => time,
        }
    }
}

/// Refuses a read as of a time before the raw cutoff, since only raw events say what came later.
pub(crate) fn check_as_of(raw_cutoff: Timestamp, time: Timestamp) -> Result<()> {
    if time >= raw_cutoff {
        return Ok(());
    }
    let what = format!("a read as of {time}");
    Err(Error::Expired { what, tier: Tier::Raw, earliest: raw_cutoff })
}
