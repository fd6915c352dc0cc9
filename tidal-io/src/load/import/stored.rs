//! Reading the stored events that an import's rows could be the same as.

use std::collections::HashSet;

use tidal::{Db, EntityId, Event, Rows, Sql, StoredEvent, Value, Window};

use super::digest::{Content, Digest, Digester};
use super::span::Span;
use crate::report::{Error, ErrorKind, Observer, Progress, Result, Step, Task};

/// An import of more entities than this reads its signals whole, without choosing among series.
const MAX_ENTITIES: usize = 4096;
/// A series is read into memory whole, so a longer one is left to the scan.
const MAX_SERIES_EVENTS: u64 = 100_000;
/// Looking a series up costs about as much as scanning this many events.
const EVENTS_PER_LOOKUP: u64 = 50;

/// The entities of some rows, until there are too many to be of use.
pub(super) struct FewEntities(Option<HashSet<EntityId>>);

impl FewEntities {
    pub(super) fn new() -> Self {
        Self(Some(HashSet::new()))
    }

    #[inline]
    pub(super) fn insert(&mut self, entity: EntityId) {
        if let Some(entities) = &mut self.0
            && entities.insert(entity)
            && entities.len() > MAX_ENTITIES
        {
            self.0 = None;
        }
    }
}

/// The raw events of some signals, within a span.
pub(super) struct Region<'a> {
    /// In order.
    pub(super) signals: Vec<&'a str>,
    pub(super) span: Span,
}

impl Region<'_> {
    /// `start` is a statement up to its table.
    pub(super) fn statement(&self, db: &Db, start: &str, end: &str) -> Sql {
        let signals = vec!["?"; self.signals.len()].join(", ");
        let condition = format!("signal IN ({signals}) AND time >= ? AND time <= ?");
        let mut statement = db.sql(format!("{start} FROM events WHERE {condition} {end}"));
        for &signal in &self.signals {
            statement = statement.bind(signal);
        }
        statement.bind(self.span.first).bind(self.span.last)
    }

    pub(super) fn has_events(&self, db: &Db) -> Result<bool> {
        Ok(self.statement(db, "SELECT time", "LIMIT 1").run()?.next().transpose()?.is_some())
    }
}

/// Reads the events of an import's signals, or only those of its entities where that costs less.
pub(super) struct Scanner<'a> {
    pub(super) db: &'a Db,
    pub(super) entities: &'a FewEntities,
    /// How many events the database has had.
    pub(super) all_events: u64,
    pub(super) observer: &'a dyn Observer,
}

impl Scanner<'_> {
    /// Hands each of a region's events to `visit`. Only this way of reading gives their ids.
    pub(super) fn events(
        &self,
        region: &Region<'_>,
        visit: impl FnMut(&str, EntityId, &StoredEvent) -> Result<()>,
    ) -> Result<()> {
        match FewSeries::choose(self.db, &region.signals, self.entities, self.all_events) {
            Some(few) => self.look_up(&few, region.span, visit),
            None => self.scan_all(region, visit),
        }
    }

    /// Hands the digest of the content of each of a region's events to `visit`.
    pub(super) fn contents(
        &self,
        region: &Region<'_>,
        digester: &mut Digester,
        mut visit: impl FnMut(Digest) -> Result<()>,
    ) -> Result<()> {
        let few = FewSeries::choose(self.db, &region.signals, self.entities, self.all_events);
        if few.is_none() {
            match region.statement(self.db, "SELECT *", "").run() {
                Ok(rows) => return self.digest_rows(rows, digester, visit),
                // The events have more names of fields than a query can have columns.
                Err(tidal::Error::InvalidQuery { .. }) => {}
                Err(error) => return Err(error.into()),
            }
        }
        let visit_event = |signal: &str, entity, event: &StoredEvent| {
            visit(digester.stored(signal, entity, event))
        };
        match few {
            Some(few) => self.look_up(&few, region.span, visit_event),
            None => self.scan_all(region, visit_event),
        }
    }

    fn digest_rows(
        &self,
        rows: Rows,
        digester: &mut Digester,
        mut visit: impl FnMut(Digest) -> Result<()>,
    ) -> Result<()> {
        let names = Vec::from_iter(rows.columns().iter().map(|column| column.name().to_owned()));
        let mut field_columns = Vec::from_iter(Event::RESERVED_FIELDS.len()..names.len());
        field_columns.sort_by_key(|&column| &names[column]);

        let progress = self.progress(rows.rows_read());
        for (done, row) in (1..).zip(rows) {
            progress.tick(done, || done)?;
            let row = row?;
            let values = row.values();
            let &[
                Value::Time(time),
                Value::Text(ref signal),
                Value::Text(ref entity),
                Value::Float(weight),
                ..,
            ] = values
            else {
                return Err(Error::new(ErrorKind::Database, "a stored event has an unknown form"));
            };
            let fields = field_columns.iter().map(|&column| (&*names[column], &values[column]));
            visit(digester.content(Content {
                signal,
                entity: entity.into(),
                time,
                weight,
                fields,
            }))?;
        }
        Ok(())
    }

    fn look_up(
        &self,
        few: &FewSeries<'_>,
        span: Span,
        mut visit: impl FnMut(&str, EntityId, &StoredEvent) -> Result<()>,
    ) -> Result<()> {
        let progress = self.progress(few.events);
        let mut done = 0;
        for &(signal, entity) in &few.series {
            let events = match self.db.events(entity, signal, span.first..=span.last) {
                Err(tidal::Error::Expired { .. }) => {
                    self.db.events(entity, signal, ..=span.last)?
                }
                outcome => outcome?,
            };
            for event in events {
                done += 1;
                progress.tick(done, || done)?;
                visit(signal, entity, &event)?;
            }
        }
        Ok(())
    }

    fn scan_all(
        &self,
        region: &Region<'_>,
        mut visit: impl FnMut(&str, EntityId, &StoredEvent) -> Result<()>,
    ) -> Result<()> {
        let progress = self.progress(self.all_events);
        let mut done = 0;
        self.db.scan_events(|signal, entity, event| {
            done += 1;
            progress.tick(done, || done)?;
            if region.span.contains(Span::at(event.time))
                && region.signals.binary_search(&signal.name()).is_ok()
            {
                visit(signal.name(), entity.id(), &event)?;
            }
            Ok(())
        })
    }

    fn progress(&self, events: u64) -> Progress<'_> {
        Progress::start(self.observer, Task::of_rows(Step::Comparing, None, events))
    }
}

/// Series that cost less to look up than the database does to scan.
struct FewSeries<'a> {
    series: Vec<(&'a str, EntityId)>,
    events: u64,
}

impl<'a> FewSeries<'a> {
    fn choose(
        db: &Db,
        signals: &[&'a str],
        entities: &FewEntities,
        all_events: u64,
    ) -> Option<Self> {
        let entities = entities.0.as_ref()?;
        let lookups = (signals.len() * entities.len()) as u64 * EVENTS_PER_LOOKUP;
        let room = all_events.checked_sub(lookups)?;
        let mut few = Self { series: Vec::new(), events: 0 };
        for &signal in signals {
            for &entity in entities {
                // A signal that expires has no such count, and any other failure recurs in the scan.
                let events = db.read_windowed_count(entity, signal, Window::AllTime).ok()?;
                few.events += events;
                if events > MAX_SERIES_EVENTS || few.events > room {
                    return None;
                }
                few.series.push((signal, entity));
            }
        }
        Some(few)
    }
}
