//! Asking a database how it has stored some fields and ids, by queries that each read few rows.
//!
//! Fields have no schema, so their types are those of a sample. A query that runs out of time has no
//! say, which keeps the cost bounded whatever lies between the rows that it wants.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};
use std::ops::RangeInclusive;
use std::time::Duration;

use tidal::expr::{self, Expr, col};
use tidal::{Aggregate, Db, Entity, Row, Timestamp, Value};

use super::fields::Fields;
use crate::report::Result;
use crate::scalars::numbers::without_point_zero;
use crate::scalars::words::trim;
use crate::survey::{Sheet, StoredValues};

/// Of a file with more fields, only the fullest follow the database.
const MOST_FIELDS: usize = 512;
const MOST_SIGNALS: usize = 32;
/// One query reads at most this many rows, and this many values.
const MOST_ROWS: usize = 2000;
const MOST_VALUES: usize = 50_000;
const MOST_TIME: Duration = Duration::from_secs(2);
/// Besides a signal's first events, those of its last day are sampled, as fields come and go.
const RECENT: Duration = Duration::from_secs(24 * 3600);

/// The sampled values of each field, by its name.
pub(super) type Sample<'n> = HashMap<&'n str, StoredValues>;

/// A plain signal that has events.
pub(super) struct StoredSignal {
    pub(super) name: String,
    pub(super) kind: String,
    newest: Timestamp,
}

/// The events that an import is about to delete, which have no say.
pub(super) struct Replaced<'a> {
    pub(super) signals: &'a BTreeSet<String>,
    pub(super) times: RangeInclusive<Timestamp>,
}

/// The names of the fields that are worth asking for.
pub(super) fn field_names<'f, 's: 'f>(
    files: impl Iterator<Item = (&'f Sheet<'s>, &'f Fields)>,
) -> Vec<String> {
    let mut by_fullness = BTreeSet::new();
    for (sheet, fields) in files {
        for field in fields.all().iter().filter(|field| !field.name.is_empty()) {
            by_fullness.insert((Reverse(sheet.filled_cells(field.column)), &field.name));
        }
    }
    by_fullness.into_iter().take(MOST_FIELDS).map(|(_, name)| name.clone()).collect()
}

/// Those that `is_wanted` takes, with the most recent first.
pub(super) fn stored_signals(
    db: &Db,
    is_wanted: impl Fn(&str) -> bool,
) -> Result<Vec<StoredSignal>> {
    let schema = db.schema()?;
    let plain = schema.signals().iter().filter(|signal| !signal.is_derived());
    let kinds: HashMap<_, _> = plain.map(|signal| (signal.name(), signal.entity_kind())).collect();
    let mut signals = Vec::new();
    for stats in db.stats()?.signals {
        if let Some(newest) = stats.newest
            && let Some(&kind) = kinds.get(stats.name.as_str())
            && is_wanted(&stats.name)
        {
            signals.push(StoredSignal { name: stats.name, kind: kind.to_owned(), newest });
        }
    }
    signals.sort_by_key(|signal| Reverse(signal.newest));
    signals.truncate(MOST_SIGNALS);
    Ok(signals)
}

/// Samples a signal's oldest and newest events, or those on each side of what is replaced.
pub(super) fn of_signal<'n>(
    db: &Db,
    signal: &StoredSignal,
    names: &'n [String],
    replaced: Option<&Replaced<'_>>,
) -> Result<Sample<'n>> {
    let time = || col("time");
    let parts = match replaced {
        Some(Replaced { times, .. }) => [time().lt(*times.start()), time().gt(*times.end())],
        None => [time().ge(Timestamp::MIN), time().ge(signal.newest.saturating_sub(RECENT))],
    };
    let mut sample = Sample::new();
    for part in parts {
        let query = db.aggregate("events").filter(col("signal").eq(signal.name.as_str()).and(part));
        for row in rows_of(with_fields(query, names))? {
            add_row(&mut sample, names, row.values());
        }
    }
    Ok(sample)
}

/// Samples the records of a kind, but for those that `is_replaced` takes.
pub(super) fn of_records<'n>(
    db: &Db,
    kind: &str,
    names: &'n [String],
    is_replaced: impl Fn(Entity) -> bool,
) -> Result<Sample<'n>> {
    let query = db.aggregate("records").filter(col("kind").eq(kind)).select("entity");
    let mut sample = Sample::new();
    for row in rows_of(with_fields(query, names))? {
        if let [Value::Text(entity), values @ ..] = row.values()
            && !is_replaced(entity.as_str().into())
        {
            add_row(&mut sample, names, values);
        }
    }
    Ok(sample)
}

/// Whether the database has some ids like `42.0` with their `.0`, if it has them in only one way.
pub(super) fn keeps_point_zero(
    db: &Db,
    kind: &str,
    ids: &[String],
    replaced: Option<&Replaced<'_>>,
) -> Result<Option<bool>> {
    keeps_spelling(db, kind, ids, without_point_zero, replaced)
}

/// Has a column of entities lose the spaces within its quotes, if the database has its ids only without
/// them, as version 0.1 imported them. It says whether it did.
pub(super) fn follow_trimmed_ids(
    sheet: &mut Sheet<'_>,
    entity: &[usize],
    db: &Db,
    kind: &str,
) -> Result<bool> {
    let [column] = *entity else { return Ok(false) };
    let is_trimmed = keeps_spelling(db, kind, sheet.padded_ids(column), trim, None)? == Some(false);
    if is_trimmed {
        sheet.trim_ids(column);
    }
    Ok(is_trimmed)
}

/// Whether the database has some ids as they are spelled or shortened, if it has them in only one way.
fn keeps_spelling(
    db: &Db,
    kind: &str,
    ids: &[String],
    shorten: fn(&str) -> &str,
    replaced: Option<&Replaced<'_>>,
) -> Result<Option<bool>> {
    if ids.is_empty() {
        return Ok(None);
    }
    let mut signals = stored_signals(db, |_| true)?;
    signals.retain(|signal| signal.kind == kind);
    let has_any = |ids: Vec<&str>| -> Result<bool> {
        let is_listed = col("entity").is_in(ids);
        let records = db.aggregate("records").filter(col("kind").eq(kind).and(is_listed.clone()));
        let mut queries = vec![records];
        if !signals.is_empty() {
            let names = signals.iter().map(|signal| signal.name.as_str());
            let of_kind = col("signal").is_in(names).and(is_listed);
            // The daily rollups outlive the events, but cannot tell which of them are replaced.
            queries.push(match replaced {
                Some(replaced) => db.aggregate("events").filter(of_kind.and(!replaced.condition())),
                None => db.aggregate("daily").filter(of_kind),
            });
        }
        for query in queries {
            if !rows_of(query.select("entity").limit(1))?.is_empty() {
                return Ok(true);
            }
        }
        Ok(false)
    };
    let has_kept = has_any(ids.iter().map(String::as_str).collect())?;
    let has_dropped = has_any(ids.iter().map(|id| shorten(id)).collect())?;
    Ok((has_kept != has_dropped).then_some(has_kept))
}

impl Replaced<'_> {
    fn condition(&self) -> Expr {
        let signals = col("signal").is_in(self.signals.iter().map(String::as_str));
        signals.and(col("time").between(*self.times.start(), *self.times.end()))
    }
}

fn with_fields(mut query: Aggregate, names: &[String]) -> Aggregate {
    for name in names {
        query = query.select(expr::field(name));
    }
    query.limit(MOST_ROWS.min(MOST_VALUES / names.len().max(1)) as u64)
}

fn rows_of(query: Aggregate) -> Result<Vec<Row>> {
    match query.force_scan().timeout(MOST_TIME).run().and_then(Iterator::collect) {
        Err(tidal::Error::TimedOut { .. }) => Ok(Vec::new()),
        rows => Ok(rows?),
    }
}

fn add_row<'n>(sample: &mut Sample<'n>, names: &'n [String], values: &[Value]) {
    for (name, value) in names.iter().zip(values) {
        if *value != Value::Null {
            sample.entry(name).or_default().see(value);
        }
    }
}
