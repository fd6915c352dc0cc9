//! The zone of times that give none.

use std::str::FromStr;

use super::calendar;
use crate::report::ParseSettingError;

/// A time zone. It parses from a name such as `Europe/Paris`, or an offset such as `+02:00`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TimeZone {
    pub(crate) rules: jiff::tz::TimeZone,
}

impl TimeZone {
    /// A name that parses as this zone.
    pub(crate) fn name(&self) -> String {
        match (self.rules.iana_name(), self.rules.to_fixed_offset()) {
            (Some(name), _) => name.to_owned(),
            (None, Ok(offset)) => offset.to_string(),
            (None, Err(_)) => "UTC".to_owned(),
        }
    }
}

impl FromStr for TimeZone {
    type Err = ParseSettingError;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        if let Ok(rules) = jiff::tz::TimeZone::get(name) {
            return Ok(Self { rules });
        }
        match calendar::parse_offset(name) {
            Some(offset) => Ok(Self { rules: jiff::tz::TimeZone::fixed(offset) }),
            None => {
                Err(ParseSettingError::new("it is not a zone such as Europe/Paris, UTC or +02:00"))
            }
        }
    }
}
