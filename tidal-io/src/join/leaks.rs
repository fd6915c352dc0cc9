//! Warnings of rows that would see their own events, or later ones.
//!
//! A join compares instants. It cannot be wrong about those, but they can have been made wrongly: by
//! reading the same clock time in two zones, or by dating a whole day's events at its midnight.

use std::collections::{BTreeMap, BTreeSet};

use jiff::civil::Time;
use tidal::{Feature, Features, Timestamp};

use crate::load::how_times_were_read;
use crate::report::{Message, Result, Setting, message};
use crate::scalars::times::{Moment, TimeZone};

const UTC: &str = "UTC";
/// A warning names at most this many signals.
const MAX_NAMED: usize = 5;

/// Compares the times of a join's rows with how its signals' times were imported.
pub(super) struct LeakWatch {
    own_zone: Zone,
    /// By the name of the zone in which imports read times that gave none.
    imported: BTreeMap<String, ImportedIn>,
}

struct Zone {
    name: String,
    rules: jiff::tz::TimeZone,
}

struct ImportedIn {
    zone: Zone,
    signals: BTreeSet<String>,
    /// Those of them whose events have dates alone.
    dated: BTreeSet<String>,
    /// Whether a row gave no zone, at a time when this zone's clocks and the join's differed.
    has_shifted_row: bool,
    /// Whether a row is after the midnight of its day in this zone.
    has_row_within_a_day: bool,
}

impl Zone {
    fn of(zone: Option<&TimeZone>) -> Self {
        match zone {
            Some(zone) => Self { name: zone.name(), rules: zone.rules.clone() },
            None => Self { name: UTC.to_owned(), rules: jiff::tz::TimeZone::UTC },
        }
    }
}

impl LeakWatch {
    pub(super) fn new(features: &Features, zone: Option<&TimeZone>) -> Result<Self> {
        let parsed = features.names().iter().filter_map(|name| name.parse::<Feature>().ok());
        let parsed = Vec::from_iter(parsed);
        let mut imported = BTreeMap::new();
        for signal in BTreeSet::from_iter(parsed.iter().flat_map(Feature::signals)) {
            let times = how_times_were_read(features.db(), signal)?;
            for name in times.zones {
                // Another machine may have known a zone that this one does not.
                let Ok(zone) = name.parse() else { continue };
                let of_zone = imported.entry(name).or_insert_with(|| ImportedIn {
                    zone: Zone::of(Some(&zone)),
                    signals: BTreeSet::new(),
                    dated: BTreeSet::new(),
                    has_shifted_row: false,
                    has_row_within_a_day: false,
                });
                of_zone.signals.insert(signal.to_owned());
                if times.has_dates_alone {
                    of_zone.dated.insert(signal.to_owned());
                }
            }
        }
        Ok(Self { own_zone: Zone::of(zone), imported })
    }

    /// Takes the time of one row.
    pub(super) fn see(&mut self, moment: Moment) {
        let own = &self.own_zone;
        for imported in self.imported.values_mut() {
            let rules = &imported.zone.rules;
            if moment.is_zoneless && !imported.has_shifted_row && imported.zone.name != own.name {
                let instant = instant_of(moment.time);
                imported.has_shifted_row = rules.to_offset(instant) != own.rules.to_offset(instant);
            }
            if !imported.dated.is_empty() && !imported.has_row_within_a_day {
                let clock = rules.to_datetime(instant_of(moment.time)).time();
                imported.has_row_within_a_day = clock != Time::midnight();
            }
        }
    }

    pub(super) fn warnings(&self) -> Vec<Message> {
        let mut warnings = Vec::new();
        let mut dated = BTreeSet::new();
        for imported in self.imported.values() {
            if imported.has_shifted_row {
                warnings.push(self.warning_of_zone(imported));
            }
            if imported.has_row_within_a_day {
                dated.extend(imported.dated.iter().cloned());
            }
        }
        if !dated.is_empty() {
            warnings.push(Message::from(format!(
                "events of {} have dates alone and count from midnight, so a row sees all of its own \
                 day, even what came after it; give the rows dates alone too, or import times of day",
                listed(&dated)
            )));
        }
        warnings
    }

    fn warning_of_zone(&self, imported: &ImportedIn) -> Message {
        let theirs = &imported.zone.name;
        message!(
            format!(
                "times with no zone are read in {} here, but an import of {} read them in {theirs}, \
                 so a row may see its own event or later ones, or miss earlier ones; if both files \
                 have the same clock, join with ",
                self.own_zone.name,
                listed(&imported.signals),
            ),
            Setting::TimeZone,
            format!(" {theirs}"),
        )
    }
}

fn instant_of(time: Timestamp) -> jiff::Timestamp {
    let instant = jiff::Timestamp::from_nanosecond(time.as_nanos().into());
    debug_assert!(instant.is_ok(), "jiff's range of times is wider than a timestamp's");
    instant.unwrap_or_default()
}

fn listed(signals: &BTreeSet<String>) -> String {
    let named = Vec::from_iter(signals.iter().take(MAX_NAMED).map(String::as_str)).join(", ");
    if signals.len() > MAX_NAMED { format!("{named} and others") } else { named }
}
