//! A [trial](super::trial)'s check of histories in time zones.
//!
//! The zones have fixed offsets, so that the model needs no calendar. Between them they need each
//! tier: whole days, whole hours, and parts of an hour.

use std::collections::BTreeMap;
use std::ops::Bound;

use super::model::{DAILY, DAY, HOUR, HOURLY, MINUTE, RAW, floor};
use super::trial::{ENTITIES, SIGNALS, Trial};
use crate::*;

const ZONES: [(&str, i64); 4] =
    [("UTC", 0), ("+09:00", 9 * HOUR), ("-11:00", -11 * HOUR), ("+05:45", 5 * HOUR + 45 * MINUTE)];

/// 1970 began on a Thursday, three days into its week.
const INTO_FIRST_WEEK: i64 = 3 * DAY;

impl Trial<'_> {
    /// The periods of each zone: all that are kept whole, and then those since `from`.
    pub(super) fn check_history_in_zones(&self, signal: usize, entity: usize, from: i64) {
        let periods = [
            (Period::Hour, HOUR, 0),
            (Period::Day, DAY, 0),
            (Period::Week, 7 * DAY, INTO_FIRST_WEEK),
        ];
        for (zone, offset) in ZONES {
            for (period, length, phase) in periods {
                let start_of = |time: i64| floor(time + offset + phase, length) - offset - phase;
                let tier = match offset {
                    0 if period != Period::Hour => DAILY,
                    _ if offset % HOUR == 0 => HOURLY,
                    _ => RAW,
                };
                let mut expected = BTreeMap::<i64, u64>::new();
                for event in self.model.series(signal, entity) {
                    if !self.model.has_lost(signal, tier, start_of(event.time)) {
                        *expected.entry(start_of(event.time)).or_default() += 1;
                    }
                }
                let read = |start| {
                    let times = (start, Bound::Unbounded);
                    let buckets = self.db().history_in_zone(
                        zone,
                        &Context::new(),
                        ENTITIES[entity],
                        SIGNALS[signal],
                        period,
                        times,
                    )?;
                    let counts = buckets.iter().map(|each| (each.time.as_nanos(), each.count));
                    Ok::<_, Error>(Vec::from_iter(counts))
                };

                let whole = read(Bound::Unbounded).unwrap();
                assert_eq!(whole, Vec::from_iter(expected.clone()), "{period:?} in {zone}");
                let later = read(Bound::Included(Timestamp::from_nanos(from)));
                if self.model.has_lost(signal, tier, start_of(from)) {
                    assert!(matches!(later, Err(Error::Expired { .. })), "{zone}: {later:?}");
                } else {
                    let expected = Vec::from_iter(expected.split_off(&start_of(from)));
                    assert_eq!(later.unwrap(), expected, "{period:?} in {zone} from {from}");
                }
            }
        }
    }
}
