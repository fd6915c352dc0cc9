//! How imports read each signal's times, so that a join can warn of what would leak.
//!
//! A stored event keeps only its instant. Whether that came from a date alone, or from a time that
//! was taken to be in some zone, is kept in cursors, which commit before the events that they are about.

use std::collections::BTreeMap;

use tidal::{Batch, Db};

use super::cursors::{self, signal_cursor};
use crate::report::Result;
use crate::scalars::times::{Moment, TimeZone};

const UTC: &str = "UTC";
/// A signal that has been read in this many zones gets its warning whichever a join uses.
const MAX_ZONES: usize = 16;

/// How the imports of a signal read its times. It says nothing of events that came another way.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct TimesRead {
    /// The zones in which times that gave none were read, as [`TimeZone::name`] spells them. With no
    /// zone given, that is `UTC`.
    pub(crate) zones: Vec<String>,
    /// Whether some import had only dates for it, with no times of day.
    pub(crate) has_dates_alone: bool,
}

/// For a derived signal, it is how those of its sources were.
pub(crate) fn how_times_were_read(db: &Db, signal: &str) -> Result<TimesRead> {
    let schema = db.schema()?;
    let sources = match schema.signals().iter().find(|declared| declared.name() == signal) {
        Some(declared) if declared.is_derived() => declared.sources().to_vec(),
        _ => vec![signal.to_owned()],
    };
    let mut all = TimesRead::default();
    for stats in db.stats()?.signals {
        // What is recorded for a signal with no events is about one that has been dropped.
        if stats.events > 0 && sources.contains(&stats.name) {
            all.merge(TimesRead::stored(db, &stats.name)?);
        }
    }
    Ok(all)
}

/// What the times of one signal in one import are like.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct TimeForms {
    has_zoneless: bool,
    has_time_of_day: bool,
}

impl TimeForms {
    #[inline]
    pub(super) fn see(&mut self, moment: Moment) {
        self.has_zoneless |= moment.is_zoneless;
        self.has_time_of_day |= !moment.is_date_alone;
    }

    pub(super) fn merge(&mut self, other: Self) {
        self.has_zoneless |= other.has_zoneless;
        self.has_time_of_day |= other.has_time_of_day;
    }
}

/// Makes a batch add an import's times to what is known of its signals.
pub(super) fn record(
    db: &Db,
    batch: &mut Batch,
    signals: &BTreeMap<&str, TimeForms>,
    zone: Option<&TimeZone>,
) -> Result<()> {
    let zone = zone.map_or_else(|| UTC.to_owned(), TimeZone::name);
    for stats in db.stats()?.signals {
        let Some(forms) = signals.get(stats.name.as_str()) else { continue };
        let stored = TimesRead::stored(db, &stats.name)?;
        let mut times = if stats.events > 0 { stored.clone() } else { TimesRead::default() };
        times.merge(TimesRead {
            zones: Vec::from_iter(forms.has_zoneless.then(|| zone.clone())),
            has_dates_alone: !forms.has_time_of_day,
        });
        if times != stored {
            times.store(batch, &stats.name);
        }
    }
    Ok(())
}

impl TimesRead {
    fn stored(db: &Db, signal: &str) -> Result<Self> {
        let zones = cursors::text(db, &signal_cursor(signal, "zones"))?;
        Ok(Self {
            zones: zones.split_whitespace().map(str::to_owned).collect(),
            has_dates_alone: db.cursor(&signal_cursor(signal, "dates"))? == Some(1),
        })
    }

    fn store(&self, batch: &mut Batch, signal: &str) {
        cursors::set_text(batch, &signal_cursor(signal, "zones"), &self.zones.join(" "));
        batch.set_cursor(signal_cursor(signal, "dates"), self.has_dates_alone.into());
    }

    fn merge(&mut self, other: Self) {
        self.has_dates_alone |= other.has_dates_alone;
        for zone in other.zones {
            if !self.zones.contains(&zone) && self.zones.len() < MAX_ZONES {
                self.zones.push(zone);
            }
        }
    }
}
