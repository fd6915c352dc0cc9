//! Times as files and people write them.

mod calendar;
mod evidence;
mod unix;

use std::fmt;
use std::str::FromStr;

use anyhow::{Context, Result, anyhow, bail};
use jiff::civil::DateTime;
use jiff::fmt::strtime;
use jiff::tz::{Offset, TimeZone};
use tidal::Timestamp;

use self::calendar::{Day, Order, Zone};
pub(super) use self::evidence::Evidence;
use self::unix::{Number, Unit};
use super::row::Place;

const FORMS: &str =
    "write it like 2024-01-15, 2024-01-15 14:30:00 or 2024-01-15T14:30:00+01:00, or as Unix time";
const OUT_OF_RANGE: &str = "it is outside the years 1678 to 2261";

#[derive(clap::Args, Default)]
pub struct TimeFlags {
    /// The zone of times that give none, such as Europe/Paris or +02:00 [default: UTC]
    #[arg(long, value_name = "ZONE", value_parser = zone_named, allow_hyphen_values = true)]
    tz: Option<TimeZone>,
    /// How times are written: day-first, month-first, seconds, milliseconds, microseconds, nanoseconds, spreadsheet, or a pattern such as '%d/%m/%Y %H:%M' [default: whichever the column shows]
    #[arg(long, value_name = "FMT")]
    time_format: Option<Format>,
}

impl TimeFlags {
    /// A reader of times that are written in full, in the same zone.
    pub(super) fn in_any_form(&self) -> Times {
        Times { zone: self.tz.clone(), ..Times::default() }
    }
}

fn zone_named(name: &str) -> Result<TimeZone, &'static str> {
    let fixed = || calendar::offset(name).map(TimeZone::fixed);
    TimeZone::get(name)
        .ok()
        .or_else(fixed)
        .ok_or("it is not a zone such as Europe/Paris, UTC or +02:00")
}

#[derive(Debug, Clone)]
enum Format {
    Order(Order),
    Unit(Unit),
    Pattern(String),
}

impl FromStr for Format {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(match text {
            "day-first" => Self::Order(Order::DayFirst),
            "month-first" => Self::Order(Order::MonthFirst),
            "seconds" => Self::Unit(Unit::Seconds),
            "milliseconds" => Self::Unit(Unit::Milliseconds),
            "microseconds" => Self::Unit(Unit::Microseconds),
            "nanoseconds" => Self::Unit(Unit::Nanoseconds),
            "spreadsheet" => Self::Unit(Unit::SpreadsheetDays),
            _ if text.contains('%') => Self::Pattern(text.to_owned()),
            _ => {
                return Err(
                    "give day-first, month-first, seconds, milliseconds, microseconds, nanoseconds, spreadsheet, or a pattern such as '%d/%m/%Y %H:%M'",
                );
            }
        })
    }
}

/// How to read the times of one column.
#[derive(Default)]
pub(super) struct Times {
    pattern: Option<String>,
    unit: Option<Unit>,
    order: Option<Order>,
    zone: Option<TimeZone>,
}

#[derive(Debug, Clone, Copy)]
pub struct Moment {
    pub time: Timestamp,
    /// Whether the zone's clocks showed it twice or never, as they were being changed.
    pub is_doubtful: bool,
}

impl Times {
    #[inline]
    pub(super) fn read(&self, text: &str) -> Result<Moment> {
        if let Some(pattern) = &self.pattern {
            return self.read_by(pattern, text);
        }
        let unit = self.unit.filter(|&unit| unit != Unit::CompactDates);
        match unit.and_then(|unit| Some((unit, Number::of(text)?))) {
            None => self.read_calendar(text),
            Some((Unit::SpreadsheetDays, days)) => {
                self.place(days.as_spreadsheet_time().context(OUT_OF_RANGE)?, Zone::Unsaid)
            }
            Some((unit, number)) => {
                let time = Timestamp::from_nanos(number.nanos(unit)?.context(OUT_OF_RANGE)?);
                Ok(Moment { time, is_doubtful: false })
            }
        }
    }

    fn read_by(&self, pattern: &str, text: &str) -> Result<Moment> {
        let unfit =
            |error: jiff::Error| anyhow!("it does not fit --time-format {pattern:?}: {error}");
        let parts = strtime::parse(pattern, text).map_err(unfit)?;
        if let Ok(time) = parts.to_timestamp() {
            return moment(time, false);
        }
        let time = parts.to_datetime().map_err(unfit)?;
        match (parts.offset(), parts.iana_time_zone()) {
            (None, Some(name)) => Self { zone: Some(TimeZone::get(name)?), ..Self::default() }
                .place(time, Zone::Unsaid),
            (offset, _) => self.place(time, offset.map_or(Zone::Unsaid, Zone::Offset)),
        }
    }

    fn read_calendar(&self, text: &str) -> Result<Moment> {
        let not_a_time = || {
            anyhow!("it is not a time; write it like 2024-01-15 14:30:00, or give --time-format")
        };
        let written = calendar::read(text).ok_or_else(not_a_time)?;
        let date = match (written.day, self.order) {
            (Day::Sure(date), _) => Some(date),
            (Day::Either(readings), Some(order)) => readings[order as usize],
            (Day::Either([first, second]), None) => first.filter(|_| first == second),
        };
        let time = date.and_then(|date| written.clock.on(date));
        match (time, self.order) {
            (Some(time), _) => self.place(time, written.zone),
            (None, Some(order)) => bail!("it is not a time with the {order}"),
            (None, None) => Err(not_a_time()),
        }
    }

    /// The instant at which a zone's clocks showed a time.
    fn place(&self, time: DateTime, zone: Zone) -> Result<Moment> {
        let fixed =
            |offset: Offset| moment(offset.to_timestamp(time).ok().context(OUT_OF_RANGE)?, false);
        match (zone, &self.zone) {
            (Zone::Offset(offset), _) => fixed(offset),
            (Zone::Unsaid, None) => fixed(Offset::UTC),
            (Zone::Unsaid, Some(zone)) => {
                let placed = zone.to_ambiguous_timestamp(time);
                moment(placed.compatible().ok().context(OUT_OF_RANGE)?, placed.is_ambiguous())
            }
            // The same letters stand for several zones, so they only choose within the user's.
            (Zone::Letters(letters), zone) => {
                let named = zone.as_ref().and_then(|zone| {
                    let placed = zone.to_ambiguous_timestamp(time);
                    let mut readings = [placed.earlier(), placed.later()].into_iter().flatten();
                    readings.find(|&time| zone.to_offset_info(time).abbreviation() == letters)
                });
                let advice = || {
                    format!(
                        "it is not a time without a --tz that uses {letters} then, such as America/New_York for EST"
                    )
                };
                moment(named.with_context(advice)?, false)
            }
        }
    }
}

fn moment(time: jiff::Timestamp, is_doubtful: bool) -> Result<Moment> {
    let nanos = i64::try_from(time.as_nanosecond()).ok().context(OUT_OF_RANGE)?;
    Ok(Moment { time: Timestamp::from_nanos(nanos), is_doubtful })
}

/// What was settled, in brackets, or nothing.
impl fmt::Display for Times {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let zone = self.zone.as_ref().map(|zone| match zone.to_fixed_offset() {
            Ok(offset) if zone.iana_name().is_none() => format!("at {offset}"),
            _ => format!("in {}", zone.iana_name().unwrap_or_default()),
        });
        let (unit, order) =
            (self.unit.map(|unit| unit.to_string()), self.order.map(|order| order.to_string()));
        let parts = Vec::from_iter([unit, order, zone].into_iter().flatten());
        if parts.is_empty() { Ok(()) } else { write!(f, " ({})", parts.join(", ")) }
    }
}

/// Reads a time that stands alone. One with no zone is UTC.
pub fn parse_alone(text: &str) -> Result<Timestamp> {
    // As Unix time it would be in the first hour of 1970, which is hardly what is meant.
    if let Some(year) = text.parse().ok().filter(|year| evidence::YEARS.contains(year)) {
        bail!("a year alone is not a time; write it like {year}-01-01");
    }
    let mut evidence = Evidence::default();
    evidence.see(text, Place::Line(1));
    let times =
        Times { unit: evidence.likely_unit(), order: evidence.only_order(), ..Times::default() };
    // The flags that an error would name are for files.
    let reworded = |error: anyhow::Error| {
        if error.to_string().contains("--") { anyhow!("it is not a time; {FORMS}") } else { error }
    };
    Ok(times.read(text).map_err(reworded)?.time)
}

#[cfg(test)]
mod tests;
