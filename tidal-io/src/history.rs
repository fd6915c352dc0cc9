//! One series over time, as the command line and the HTTP routes give it.

use std::ops::Bound;

use serde::{Deserialize, Serialize};
use tidal::{Bucket, Context, Db, Period, Timestamp};

use crate::output::Cell;
use crate::reads::{ReadSpan, ReadTime};
use crate::report::{Message, Result, Setting, message};
use crate::scalars::times::TimeZone;

/// One series by hour, by day or by week, as rows.
///
/// ```
/// # use tidal::{Db, Event, Period, Schema, Signal};
/// # let db = Db::builder().schema(Schema::builder().signal(Signal::new("view")).build()?).in_memory()?;
/// db.write(Event::new("view", "kettle"))?;
/// let history = tidal_io::History::read(&db, "kettle", "view", Period::Day, None, None)?;
/// assert_eq!(history.rows().count(), 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
pub struct History {
    buckets: Vec<Bucket>,
    time_zone: Option<TimeZone>,
    notes: Vec<Message>,
}

/// Which buckets a [`History`] has.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct HistoryOptions {
    /// Their length. By default it is a day.
    pub period: Period,
    /// The zone whose hours, days or weeks they are. By default it is UTC.
    pub time_zone: Option<TimeZone>,
    /// A time in the first of them. By default they go as far back as is kept.
    pub from: Option<ReadTime>,
    /// A time in the last of them.
    pub to: Option<ReadTime>,
    /// What a derived signal's keys need besides the entity.
    pub context: Context,
}

impl Default for HistoryOptions {
    fn default() -> Self {
        Self { period: Period::Day, time_zone: None, from: None, to: None, context: Context::new() }
    }
}

impl History {
    /// The names of the rows' columns.
    pub const HEADER: [&str; 3] = ["time", "count", "sum"];

    /// Reads from the bucket that holds `from` to the one that holds `to`. Either end may be open.
    pub fn read(
        db: &Db,
        entity: &str,
        signal: &str,
        period: Period,
        from: Option<ReadTime>,
        to: Option<ReadTime>,
    ) -> Result<Self> {
        Self::read_with_context(db, &Context::new(), entity, signal, period, from, to)
    }

    /// The same for the keys that the candidate `entity` has in a context, taken together.
    pub fn read_with_context(
        db: &Db,
        context: &Context,
        entity: &str,
        signal: &str,
        period: Period,
        from: Option<ReadTime>,
        to: Option<ReadTime>,
    ) -> Result<Self> {
        let context = context.clone();
        let options = HistoryOptions { period, time_zone: None, from, to, context };
        Self::read_with_options(db, entity, signal, &options)
    }

    /// The same, in any time zone. [`Db::history_in_zone`] says how far back that goes.
    pub fn read_with_options(
        db: &Db,
        entity: &str,
        signal: &str,
        options: &HistoryOptions,
    ) -> Result<Self> {
        let HistoryOptions { period, time_zone, context, .. } = options;
        let ReadSpan { from, to } = ReadSpan::resolve(db, options.from, options.to)?;
        let zone = time_zone.as_ref().map_or("UTC".to_owned(), TimeZone::name);
        let end = to.map_or(Bound::Unbounded, Bound::Included);

        // With no start it asks for everything, since a refusal says how far back there is any.
        let mut start = from.unwrap_or(Timestamp::MIN);
        let mut note = None;
        loop {
            let times = (Bound::Included(start), end);
            match db.history_in_zone(&zone, context, entity, signal, *period, times) {
                Err(tidal::Error::Expired { tier, earliest, .. })
                    if from.is_none() && earliest > start =>
                {
                    start = earliest;
                    note = Some(note_on_start(options, tier, earliest));
                }
                outcome => {
                    let time_zone = time_zone.clone();
                    return Ok(Self { buckets: outcome?, time_zone, notes: Vec::from_iter(note) });
                }
            }
        }
    }

    /// The buckets that have events, oldest first.
    pub fn buckets(&self) -> &[Bucket] {
        &self.buckets
    }

    /// Why it may have less than was expected.
    pub fn notes(&self) -> &[Message] {
        &self.notes
    }

    /// A row for each bucket. In a zone, its time is a text with that zone's offset, so that it shows
    /// the local date.
    pub fn rows(&self) -> impl Iterator<Item = Vec<Cell>> {
        self.buckets.iter().map(|bucket| {
            let time = time_in(self.time_zone.as_ref(), bucket.time);
            vec![time, Cell::Count(bucket.count), Cell::Float(bucket.sum)]
        })
    }
}

fn note_on_start(options: &HistoryOptions, tier: tidal::Tier, earliest: Timestamp) -> Message {
    let earliest = time_in(options.time_zone.as_ref(), earliest);
    let cause = format!(
        "the history goes back only to {earliest}, since the {tier} data that it needs has \
         expired before that"
    );
    match options.period {
        _ if tier == tidal::Tier::Daily => cause.into(),
        _ if options.time_zone.is_some() => {
            message!(cause, "; days in UTC, without ", Setting::TimeZone, ", may go further")
        }
        Period::Hour => message!(cause, "; days may go further"),
        _ => cause.into(),
    }
}

fn time_in(zone: Option<&TimeZone>, time: Timestamp) -> Cell {
    match (zone, jiff::Timestamp::from_nanosecond(time.as_nanos().into())) {
        (Some(zone), Ok(instant)) => {
            Cell::text(instant.display_with_offset(zone.rules.to_offset(instant)))
        }
        _ => Cell::Time(time),
    }
}
