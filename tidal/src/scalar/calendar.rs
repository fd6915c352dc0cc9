//! Calendar periods in a time zone, and times as text.

use jiff::civil::DateTime;
use jiff::tz::{Offset, TimeZone, TimeZoneDatabase};

use crate::model::{Grain, Timestamp};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Unit {
    Hour,
    Day,
    Week,
    Month,
    Quarter,
    Year,
}

impl Unit {
    /// A stored view names its unit by its place here.
    pub(crate) const ALL: [Self; 6] =
        [Self::Hour, Self::Day, Self::Week, Self::Month, Self::Quarter, Self::Year];
    pub(crate) const NAMES: [&str; 6] = ["hour", "day", "week", "month", "quarter", "year"];

    /// Whether each period of this unit lies within one of `other`.
    pub(crate) fn divides(self, other: Self) -> bool {
        self == other || (self < other && self != Self::Week)
    }
}

/// A way to cut time into labelled periods. Labels sort in order of time.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Periods {
    pub(crate) unit: Unit,
    pub(crate) zone: TimeZone,
}

/// The zones are built in, so that a stored view means the same on every machine.
pub(crate) fn zone(name: &str) -> Option<TimeZone> {
    if name.eq_ignore_ascii_case("UTC") {
        return Some(TimeZone::UTC);
    }
    TimeZoneDatabase::bundled().get(name).ok().filter(|zone| !zone.is_unknown())
}

pub(crate) fn zone_names() -> Vec<String> {
    TimeZoneDatabase::bundled().available().map(|name| name.to_string()).collect()
}

fn to_jiff(time: Timestamp) -> jiff::Timestamp {
    // jiff's range is the wider.
    jiff::Timestamp::from_nanosecond(time.as_nanos().into()).unwrap_or_default()
}

fn from_jiff(time: jiff::Timestamp) -> Option<Timestamp> {
    time.as_nanosecond().try_into().ok().map(Timestamp::from_nanos)
}

fn in_utc(time: DateTime) -> Option<Timestamp> {
    from_jiff(Offset::UTC.to_timestamp(time).ok()?)
}

impl Periods {
    pub(crate) fn label(&self, time: Timestamp) -> String {
        let time = self.zone.to_datetime(to_jiff(time));
        let (year, month, day) = (time.year(), time.month(), time.day());
        match self.unit {
            Unit::Hour => format!("{year}-{month:02}-{day:02}-{:02}", time.hour()),
            Unit::Day => format!("{year}-{month:02}-{day:02}"),
            Unit::Week => {
                let week = time.date().iso_week_date();
                format!("{}-W{:02}", week.year(), week.week())
            }
            Unit::Month => format!("{year}-{month:02}"),
            Unit::Quarter => format!("{year}-Q{}", (month + 2) / 3),
            Unit::Year => year.to_string(),
        }
    }

    /// Whether just the times from this one on have its label or a later one.
    pub(crate) fn starts_at(&self, time: Timestamp) -> bool {
        const DAY: std::time::Duration = std::time::Duration::from_secs(86_400);
        // Clocks that go back can bring a label round again.
        let change = self.zone.following(to_jiff(time.saturating_sub(DAY))).next();
        change.is_none_or(|change| change.timestamp() > to_jiff(time.saturating_add(DAY)))
            && self.label(Timestamp::from_nanos(time.as_nanos().saturating_sub(1)))
                < self.label(time)
    }

    /// Whether no UTC bucket from `first` to `last` spans two periods.
    pub(crate) fn is_made_of(&self, grain: Grain, first: Timestamp, last: Timestamp) -> bool {
        let fits = |seconds: i64| seconds % (grain.minutes() * 60) == 0;
        let first = to_jiff(first.day().start());
        let last = to_jiff(last.day().plus(1).start());
        let mut changes = self.zone.following(first).take_while(|each| each.timestamp() <= last);
        (grain, self.unit) != (Grain::Day, Unit::Hour)
            && fits(self.zone.to_offset(first).seconds().into())
            && changes.all(|each| {
                fits(each.offset().seconds().into()) && fits(each.timestamp().as_second())
            })
    }
}

/// A time that has this label in UTC. A week's has none.
pub(crate) fn time_labelled(label: &str) -> Option<Timestamp> {
    let mut parts = label.split('-');
    let year = parts.next()?.parse().ok()?;
    let mut next = |default: i8| match parts.next() {
        None => Some(default),
        Some(part) => match part.strip_prefix('Q') {
            Some(quarter) => quarter.parse::<i8>().ok()?.checked_mul(3),
            None => part.parse().ok(),
        },
    };
    let time = DateTime::new(year, next(1)?, next(1)?, next(0)?, 0, 0, 0).ok()?;
    // The first period that there is starts before the first time that there is.
    Some(in_utc(time).unwrap_or(if year < 1970 { Timestamp::MIN } else { Timestamp::MAX }))
}

/// Reads a date, or a date and a time. With no offset it is in UTC.
pub(crate) fn parse(text: &str) -> Option<Timestamp> {
    let text = text.trim();
    match text.parse() {
        Ok(time) => from_jiff(time),
        // A zone's name in brackets would be dropped without a word.
        Err(_) if text.contains('[') => None,
        Err(_) => in_utc(text.strip_suffix(" UTC").unwrap_or(text).parse().ok()?),
    }
}

/// Adds calendar months in UTC, and then nanoseconds.
pub(crate) fn shift(mut time: Timestamp, months: i64, nanos: i64) -> Option<Timestamp> {
    if months != 0 {
        let months = jiff::Span::new().try_months(months).ok()?;
        time = in_utc(Offset::UTC.to_datetime(to_jiff(time)).checked_add(months).ok()?)?;
    }
    time.as_nanos().checked_add(nanos).map(Timestamp::from_nanos)
}
