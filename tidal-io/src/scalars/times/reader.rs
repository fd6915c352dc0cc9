//! Reading the cells of one column of times, once its unit, order and zone are settled.

use jiff::civil::{DateTime, Time};
use jiff::fmt::strtime;
use jiff::tz::Offset;
use tidal::Timestamp;

use super::calendar::{self, Order, WrittenZone};
use super::unix::{Number, Unit};
use super::zone::TimeZone;
use crate::report::{Error, Result, Setting, message};

/// How to read the times of one column.
#[derive(Clone, Default)]
pub(crate) struct TimeReader {
    /// A strptime pattern, beside which the unit and the order do not count.
    pub(super) pattern: Option<String>,
    pub(super) unit: Option<Unit>,
    pub(super) order: Option<Order>,
    pub(super) zone: Option<TimeZone>,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Moment {
    pub(crate) time: Timestamp,
    /// Whether the zone's clocks showed it twice or never, as they were being changed.
    pub(crate) is_doubtful: bool,
    /// Whether its text gave no zone, so that it was read in the column's.
    pub(crate) is_zoneless: bool,
    /// Whether its text gave no time of day.
    pub(crate) is_date_alone: bool,
}

impl TimeReader {
    /// A reader of times that are written in full.
    pub(crate) fn in_zone(zone: Option<&TimeZone>) -> Self {
        Self { zone: zone.cloned(), ..Self::default() }
    }

    #[inline]
    pub(crate) fn read(&self, text: &str) -> Result<Moment> {
        if let Some(pattern) = &self.pattern {
            return self.read_by_pattern(pattern, text);
        }
        if let Some(unit) = self.unit
            && unit != Unit::CompactDates
            && let Some(number) = Number::parse(text)
        {
            return self.read_number(&number, unit);
        }
        self.read_calendar(text)
    }

    #[inline]
    fn read_number(&self, number: &Number<'_>, unit: Unit) -> Result<Moment> {
        if unit == Unit::SpreadsheetDays {
            let civil = number.as_spreadsheet_time().ok_or_else(out_of_range)?;
            let is_date_alone = civil.time() == Time::midnight();
            return Ok(Moment { is_date_alone, ..self.resolve(civil, WrittenZone::Unsaid)? });
        }
        let nanos = number.nanos(unit)?.ok_or_else(out_of_range)?;
        Ok(Moment::from_nanos(nanos))
    }

    fn read_by_pattern(&self, pattern: &str, text: &str) -> Result<Moment> {
        let misfit = |error: jiff::Error| {
            let detail = format!(" {pattern:?}: {error}");
            Error::invalid(message!("it does not fit ", Setting::TimeFormat(None), detail))
        };
        let parts = strtime::parse(pattern, text).map_err(misfit)?;
        if let Ok(instant) = parts.to_timestamp() {
            return Moment::at(instant);
        }
        let civil = parts.to_datetime().map_err(misfit)?;
        if let Some(offset) = parts.offset() {
            return at_offset(civil, offset);
        }
        match parts.iana_time_zone() {
            Some(name) => in_zone(civil, &jiff::tz::TimeZone::get(name).map_err(Error::refused)?),
            None => {
                let is_date_alone = parts.hour().is_none();
                Ok(Moment { is_date_alone, ..self.resolve(civil, WrittenZone::Unsaid)? })
            }
        }
    }

    fn read_calendar(&self, text: &str) -> Result<Moment> {
        let written = calendar::parse(text).ok_or_else(not_a_time)?;
        let date = written.day.in_order(self.order);
        if let Some(civil) = date.and_then(|date| written.clock.on(date)) {
            let is_date_alone = civil.time() == Time::midnight() && !text.contains(':');
            return Ok(Moment { is_date_alone, ..self.resolve(civil, written.zone)? });
        }
        Err(match self.order {
            Some(order) => Error::invalid(format!("it is not a time with the {order}")),
            None => not_a_time(),
        })
    }

    /// The instant at which the clocks of the written zone, or else of the column's, showed a time.
    fn resolve(&self, civil: DateTime, written: WrittenZone) -> Result<Moment> {
        match written {
            WrittenZone::Offset(offset) => at_offset(civil, offset),
            WrittenZone::Letters(letters) => self.resolve_letters(civil, &letters),
            WrittenZone::Unsaid => {
                let moment = match &self.zone {
                    Some(zone) => in_zone(civil, &zone.rules)?,
                    None => at_offset(civil, Offset::UTC)?,
                };
                Ok(Moment { is_zoneless: true, ..moment })
            }
        }
    }

    /// The same letters stand for several zones, so they only choose an offset within the column's.
    fn resolve_letters(&self, civil: DateTime, letters: &str) -> Result<Moment> {
        if let Some(zone) = &self.zone {
            let readings = zone.rules.to_ambiguous_timestamp(civil);
            for instant in [readings.earlier(), readings.later()].into_iter().flatten() {
                if zone.rules.to_offset_info(instant).abbreviation() == letters {
                    return Moment::at(instant);
                }
            }
        }
        Err(Error::invalid(message!(
            "it is not a time without a ",
            Setting::TimeZone,
            format!(" that uses {letters} then, such as America/New_York for EST"),
        )))
    }

    /// What was settled, in brackets after a space, or nothing.
    pub(crate) fn describe(&self) -> String {
        let mut parts = Vec::new();
        if let Some(unit) = self.unit {
            parts.push(unit.to_string());
        }
        if let Some(order) = self.order {
            parts.push(order.to_string());
        }
        if let Some(zone) = &self.zone {
            if let Some(name) = zone.rules.iana_name() {
                parts.push(format!("in {name}"));
            } else if let Ok(offset) = zone.rules.to_fixed_offset() {
                parts.push(format!("at {offset}"));
            }
        }
        if parts.is_empty() { String::new() } else { format!(" ({})", parts.join(", ")) }
    }
}

impl Moment {
    fn from_nanos(nanos: i64) -> Self {
        let time = Timestamp::from_nanos(nanos);
        Self { time, is_doubtful: false, is_zoneless: false, is_date_alone: false }
    }

    fn at(instant: jiff::Timestamp) -> Result<Self> {
        let nanos = i64::try_from(instant.as_nanosecond()).map_err(|_| out_of_range())?;
        Ok(Self::from_nanos(nanos))
    }
}

fn at_offset(civil: DateTime, offset: Offset) -> Result<Moment> {
    Moment::at(offset.to_timestamp(civil).map_err(|_| out_of_range())?)
}

/// A time that the clocks skipped or repeated gets the offset from before the change.
fn in_zone(civil: DateTime, zone: &jiff::tz::TimeZone) -> Result<Moment> {
    let readings = zone.to_ambiguous_timestamp(civil);
    let moment = Moment::at(readings.compatible().map_err(|_| out_of_range())?)?;
    Ok(Moment { is_doubtful: readings.is_ambiguous(), ..moment })
}

fn out_of_range() -> Error {
    Error::invalid("it is outside the years 1678 to 2261")
}

fn not_a_time() -> Error {
    Error::invalid(message!(
        "it is not a time; write it like 2024-01-15 14:30:00, or give ",
        Setting::TimeFormat(None),
    ))
}
