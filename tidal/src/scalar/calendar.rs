//! Calendar periods in a time zone, and times as text. jiff does the calendar's arithmetic.
//!
//! A period is known by its label, such as `2024-01-15-14`, `2024-W03` or `2024-Q1`. The labels of
//! one unit sort in order of time, so a range of periods is a range of texts.

use std::time::Duration;

use jiff::ToSpan;
use jiff::civil::DateTime;
use jiff::fmt::temporal::Pieces;
use jiff::tz::{Offset, TimeZone, TimeZoneDatabase};

use crate::model::{Grain, Timestamp};

/// The length of a period, shortest first.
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
    /// A stored view names its unit by its position here.
    pub(crate) const ALL: [Self; 6] =
        [Self::Hour, Self::Day, Self::Week, Self::Month, Self::Quarter, Self::Year];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Hour => "hour",
            Self::Day => "day",
            Self::Week => "week",
            Self::Month => "month",
            Self::Quarter => "quarter",
            Self::Year => "year",
        }
    }

    pub(super) fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|unit| unit.name().eq_ignore_ascii_case(name))
    }

    /// Whether each period of this unit lies within one period of `other`. A week can straddle two
    /// months, quarters or years.
    pub(crate) fn divides(self, other: Self) -> bool {
        self == other || (self < other && self != Self::Week)
    }
}

/// A way to cut time into labelled periods.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Periods {
    pub(crate) unit: Unit,
    pub(crate) zone: TimeZone,
}

impl Periods {
    pub(crate) fn in_utc(unit: Unit) -> Self {
        Self { unit, zone: TimeZone::UTC }
    }

    /// The label of the period that holds `time`.
    pub(crate) fn label(&self, time: Timestamp) -> String {
        let local = self.zone.to_datetime(to_jiff(time));
        let year = local.year();
        let month = local.month();
        let day = local.day();
        match self.unit {
            Unit::Hour => format!("{year}-{month:02}-{day:02}-{:02}", local.hour()),
            Unit::Day => format!("{year}-{month:02}-{day:02}"),
            Unit::Week => {
                let week = local.date().iso_week_date();
                format!("{}-W{:02}", week.year(), week.week())
            }
            Unit::Month => format!("{year}-{month:02}"),
            Unit::Quarter => format!("{year}-Q{}", (month + 2) / 3),
            Unit::Year => year.to_string(),
        }
    }

    /// When the hour, the day or the week that holds `time` began. An hour that the clocks repeat is
    /// two periods.
    pub(crate) fn start_of(&self, time: Timestamp) -> Timestamp {
        debug_assert!(self.unit <= Unit::Week);
        let instant = to_jiff(time);
        let local = self.zone.to_datetime(instant);
        let start = if self.unit == Unit::Hour {
            let on_the_hour = local.date().at(local.hour(), 0, 0, 0);
            let start = self.zone.to_offset(instant).to_timestamp(on_the_hour).ok();
            // Clocks that change by half an hour start a period in the middle of one.
            let just_after = instant.saturating_add(1.nanosecond()).unwrap_or(instant);
            start.max(self.zone.preceding(just_after).next().map(|change| change.timestamp()))
        } else {
            let days_into_week = local.weekday().to_monday_zero_offset();
            let days_back = if self.unit == Unit::Week { days_into_week } else { 0 };
            let date = local.date().saturating_sub(days_back.days());
            self.zone.to_timestamp(date.into()).ok()
        };
        // The period of the first timestamp starts before it, so it is clamped.
        start.and_then(from_jiff).unwrap_or(Timestamp::MIN)
    }

    /// Whether `time` divides the labels: every earlier time has a lesser label than it, and no
    /// later time has.
    pub(crate) fn starts_at(&self, time: Timestamp) -> bool {
        // Clocks that go back can bring a label round again.
        if self.changes_clocks_within_a_day_of(time) {
            return false;
        }
        let just_before = Timestamp::from_nanos(time.as_nanos().saturating_sub(1));
        self.label(just_before) < self.label(time)
    }

    fn changes_clocks_within_a_day_of(&self, time: Timestamp) -> bool {
        const DAY: Duration = Duration::from_secs(86_400);
        let from = to_jiff(time.saturating_sub(DAY));
        let until = to_jiff(time.saturating_add(DAY));
        self.zone.following(from).next().is_some_and(|change| change.timestamp() <= until)
    }

    /// Whether each UTC bucket of `grain`, from `first` to `last`, lies within one period.
    pub(crate) fn is_made_of(&self, grain: Grain, first: Timestamp, last: Timestamp) -> bool {
        if grain == Grain::Day && self.unit == Unit::Hour {
            return false;
        }
        let is_whole_buckets = |seconds: i64| seconds % (grain.minutes() * 60) == 0;
        let from = to_jiff(first.day().start());
        let until = to_jiff(last.day().plus(1).start());
        if !is_whole_buckets(self.zone.to_offset(from).seconds().into()) {
            return false;
        }
        self.zone.following(from).take_while(|change| change.timestamp() <= until).all(|change| {
            is_whole_buckets(change.offset().seconds().into())
                && is_whole_buckets(change.timestamp().as_second())
        })
    }
}

/// The time zone of this name. The zones are built in, so that a stored view means the same on
/// every machine.
pub(crate) fn zone(name: &str) -> Option<TimeZone> {
    if name.eq_ignore_ascii_case("UTC") {
        return Some(TimeZone::UTC);
    }
    TimeZoneDatabase::bundled().get(name).ok().filter(|zone| !zone.is_unknown())
}

/// The same, or the zone that is always at an offset such as `+05:30`.
pub(crate) fn zone_or_offset(name: &str) -> Option<TimeZone> {
    if !name.starts_with(['+', '-']) || name.contains('[') {
        return zone(name);
    }
    let offset = Pieces::parse(&format!("2000-01-01T00:00{name}")).ok()?.to_numeric_offset()?;
    Some(TimeZone::fixed(offset))
}

pub(crate) fn zone_names() -> Vec<String> {
    TimeZoneDatabase::bundled().available().map(|name| name.to_string()).collect()
}

/// Some time that has this label in UTC. A week's label gives none.
pub(super) fn time_labelled(label: &str) -> Option<Timestamp> {
    let mut parts = label.split('-');
    let year = parts.next()?.parse().ok()?;
    let month = label_part(parts.next(), 1)?;
    let day = label_part(parts.next(), 1)?;
    let hour = label_part(parts.next(), 0)?;
    let civil = DateTime::new(year, month, day, hour, 0, 0, 0).ok()?;
    // The period of the first timestamp starts before it, so it is clamped.
    let nearest_limit = if year < 1970 { Timestamp::MIN } else { Timestamp::MAX };
    Some(from_civil_utc(civil).unwrap_or(nearest_limit))
}

/// The number in one part of a label. A quarter counts as its last month.
fn label_part(part: Option<&str>, if_missing: i8) -> Option<i8> {
    let Some(part) = part else { return Some(if_missing) };
    match part.strip_prefix('Q') {
        Some(quarter) => quarter.parse::<i8>().ok()?.checked_mul(3),
        None => part.parse().ok(),
    }
}

/// Reads a date, or a date and a time. With no offset it is in UTC.
pub(crate) fn parse(text: &str) -> Option<Timestamp> {
    let text = text.trim();
    if let Ok(time) = text.parse() {
        return from_jiff(time);
    }
    // Parsing a civil time would silently drop a zone's name in brackets.
    if text.contains('[') {
        return None;
    }
    let civil = text.strip_suffix(" UTC").unwrap_or(text).parse().ok()?;
    from_civil_utc(civil)
}

/// Like [`parse`], as nanoseconds since 1970, for any year up to 9999 and for DuckDB's `infinity`.
pub(super) fn parse_nanos(text: &str) -> Option<i128> {
    if let Some(time) = parse(text) {
        return Some(time.as_nanos().into());
    }
    let text = text.trim();
    match text {
        "infinity" => return Some(i128::MAX),
        "-infinity" => return Some(i128::MIN),
        _ => {}
    }
    if !starts_with_a_year(text) || text.contains('[') {
        return None;
    }
    // jiff's own timestamps end a day short of 9999-12-31, so the offset is applied here.
    let pieces = Pieces::parse(text.strip_suffix(" UTC").unwrap_or(text)).ok()?;
    let civil = pieces.date().to_datetime(pieces.time().unwrap_or_default());
    let offset = pieces.to_numeric_offset().unwrap_or(Offset::UTC);
    let epoch = Offset::UTC.to_datetime(jiff::Timestamp::UNIX_EPOCH);
    Some(civil.duration_since(epoch).as_nanos() - i128::from(offset.seconds()) * 1_000_000_000)
}

/// The first or the last timestamp, if a text spells a time beyond it, as `9999-12-31` does.
pub(super) fn limit_passed_by(text: &str) -> Option<Timestamp> {
    let nanos = parse_nanos(text)?;
    let limit = if nanos < 0 { Timestamp::MIN } else { Timestamp::MAX };
    i64::try_from(nanos).is_err().then_some(limit)
}

/// Whether a text starts as `2024-` does. Such texts sort by the alphabet as their times do.
#[inline]
pub(super) fn starts_with_a_year(text: &str) -> bool {
    matches!(text.as_bytes(), [b'0'..=b'9', b'0'..=b'9', b'0'..=b'9', b'0'..=b'9', b'-', ..])
}

/// Adds calendar months in UTC, and then nanoseconds.
pub(super) fn shift(mut time: Timestamp, months: i64, nanos: i64) -> Option<Timestamp> {
    if months != 0 {
        let months = jiff::Span::new().try_months(months).ok()?;
        let civil = Offset::UTC.to_datetime(to_jiff(time));
        time = from_civil_utc(civil.checked_add(months).ok()?)?;
    }
    time.as_nanos().checked_add(nanos).map(Timestamp::from_nanos)
}

fn to_jiff(time: Timestamp) -> jiff::Timestamp {
    let converted = jiff::Timestamp::from_nanosecond(time.as_nanos().into());
    debug_assert!(converted.is_ok(), "jiff's range of times is wider than a timestamp's");
    converted.unwrap_or_default()
}

fn from_jiff(time: jiff::Timestamp) -> Option<Timestamp> {
    time.as_nanosecond().try_into().ok().map(Timestamp::from_nanos)
}

fn from_civil_utc(civil: DateTime) -> Option<Timestamp> {
    from_jiff(Offset::UTC.to_timestamp(civil).ok()?)
}
