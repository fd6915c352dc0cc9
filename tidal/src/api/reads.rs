//! The calls that read, live or as of a time.

use std::ops::RangeBounds;
use std::time::Duration;

use super::db::Db;
use super::features::Features;
use crate::engine::QueryLimits;
use crate::features::{
    Admission, Among, Bucket, Fraction, History, Measure, Period, Ranked, SignalReader, TimeBounds,
    TopList, TopQuery, When, series_of,
};
use crate::keying::Request;
use crate::model::{
    Context, EntityId, HalfLife, Result, StoredEvent, StoredRecord, Timestamp, Window, check_word,
    fields,
};

/// A database, and the time at which to read it.
#[derive(Clone, Copy)]
struct Reader<'a> {
    db: &'a Db,
    /// `None` is the clock's time.
    when: Option<When>,
    /// What ratios take for their counts over all entities, in place of the database's own.
    totals: Option<Fraction<f64>>,
}

impl Reader<'_> {
    #[inline]
    fn value(self, entity: EntityId, signal: &str, measure: Measure) -> Result<f64> {
        let engine = self.db.engine();
        let when = engine.time_of_read(self.when)?;
        engine.with_tables(|tables| {
            let position = tables.catalog.position(signal)?;
            measure.check_for(&tables.catalog.signals()[position].signal)?;
            if tables.at(position).layout.key_len > 1 {
                let mut value = [0.0];
                self.features([format!("{signal}.{measure}")])?.read(&[entity], &mut value)?;
                return Ok(value[0]);
            }
            let reader = SignalReader::new(engine.cache(), tables, position, Admission::Keep);
            reader.value(entity, measure, when)
        })
    }

    fn features(self, names: impl IntoIterator<Item: AsRef<str>>) -> Result<Features> {
        let names = names.into_iter().map(|name| name.as_ref().to_owned()).collect();
        Features::new(self.db.clone(), self.when, self.totals, names)
    }

    fn top(self, feature: &str, n: usize, among: &Among) -> Result<TopList> {
        let engine = self.db.engine();
        let limits =
            QueryLimits { bytes: None, time: among.time_limit(), stop: among.stop.clone() };
        engine.with_executor(limits, |executor| {
            let when = engine.time_of_read(self.when)?;
            let query = TopQuery { feature, n, when, totals: self.totals, among };
            engine
                .with_tables(|tables| query.run(engine.cache(), tables, engine.records(), executor))
        })
    }
}

/// A database as it stood at one time: only events at or before that time count, whenever they
/// were written. A time before the raw tier's cutoff gives [`Error::Expired`](crate::Error).
/// One from [`Db::live_at`] leaves out no event.
///
/// ```
/// # use tidal::{Db, Event, Schema, Signal, Timestamp, Window};
/// # let db = Db::builder().schema(Schema::builder().signal(Signal::new("view")).build()?).in_memory()?;
/// let at = |minute: i64| Timestamp::from_nanos(minute * 60_000_000_000);
/// db.write_batch([0, 5, 9].map(|minute| Event::new("view", 42).at(at(minute))))?;
/// assert_eq!(db.as_of(at(5)).read_windowed_count(42, "view", Window::OneHour)?, 2);
/// # Ok::<(), tidal::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct AsOf {
    pub(super) db: Db,
    pub(super) when: When,
    pub(super) totals: Option<Fraction<f64>>,
}

/// The reads that [`Db`] and [`AsOf`] share. Each has a `reader` method to make them with.
macro_rules! reads {
    () => {
        /// The number of events in a window. In this and the next two, a derived signal whose keys
        /// have one part takes the key itself as `entity`. Any other needs [`Features::with_context`].
        pub fn read_windowed_count(
            &self,
            entity: impl Into<EntityId>,
            signal: &str,
            window: Window,
        ) -> Result<u64> {
            let count = self.reader().value(entity.into(), signal, Measure::Count(window))?;
            Ok(count as u64)
        }

        /// The sum of weight × 2^(−age / half-life) over all events. A half-life that the schema
        /// does not declare is worked out from stored events, which is far slower.
        pub fn read_decay_score(
            &self,
            entity: impl Into<EntityId>,
            signal: &str,
            half_life: Duration,
        ) -> Result<f64> {
            self.reader().value(entity.into(), signal, Measure::Decay(HalfLife::new(half_life)?))
        }

        /// The events per second over a window, which cannot be [`Window::AllTime`].
        pub fn read_velocity(
            &self,
            entity: impl Into<EntityId>,
            signal: &str,
            window: Window,
        ) -> Result<f64> {
            self.reader().value(entity.into(), signal, Measure::velocity(window)?)
        }

        /// Prepares features, such as `view.decay.24h`, to be read for many candidates at once.
        pub fn features(&self, names: impl IntoIterator<Item: AsRef<str>>) -> Result<Features> {
            self.reader().features(names)
        }

        /// The `n` entities with the highest value of a feature, ties in order of id. Those with
        /// no event in the feature's window are left out.
        ///
        /// For a declared half-life, the first call reads every series and later ones only the
        /// leaders, which writes keep track of. Any other feature, and any time before the
        /// signal's newest event, reads every series each time.
        pub fn top(&self, feature: &str, n: usize) -> Result<Vec<Ranked>> {
            self.top_among(feature, n, &Among::all())
        }

        /// Like [`top`](Self::top), among some of the entities. A filter always sees records
        /// as they are now.
        pub fn top_among(&self, feature: &str, n: usize, among: &Among) -> Result<Vec<Ranked>> {
            Ok(self.top_list(feature, n, among)?.leaders)
        }

        /// Like [`top_among`](Self::top_among), and says what the filter could not judge.
        pub fn top_list(&self, feature: &str, n: usize, among: &Among) -> Result<TopList> {
            self.reader().top(feature, n, among)
        }
    };
}

impl AsOf {
    reads!();

    fn reader(&self) -> Reader<'_> {
        Reader { db: &self.db, when: Some(self.when), totals: self.totals }
    }
}

impl Db {
    /// An entity's record, if it has one. The kind is `item` unless the record was given another.
    pub fn record(&self, kind: &str, entity: impl Into<EntityId>) -> Result<Option<StoredRecord>> {
        let cold = self.engine().cold()?;
        check_word("the kind", kind)?;
        cold.record(kind, entity.into(), |row| {
            Ok(StoredRecord { updates: row.updates, fields: fields::unpack(row.fields)? })
        })
    }

    reads!();

    fn reader(&self) -> Reader<'_> {
        Reader { db: self, when: None, totals: None }
    }

    /// The same reads, as they stood at `time`.
    pub fn as_of(&self, time: Timestamp) -> AsOf {
        AsOf { db: self.clone(), when: When::AsOf(time), totals: None }
    }

    /// Live reads, as if the clock read `now`. Unlike [`Db::as_of`] this leaves out no event, since
    /// a series with a later one is read at that event's time, and it is as fast as any live read.
    /// Databases on several machines can use it to answer one request for one time.
    pub fn live_at(&self, now: Timestamp) -> AsOf {
        AsOf { db: self.clone(), when: When::Live(now), totals: None }
    }

    /// The UTC hours, days or weeks of a series that have events and overlap `times`, oldest first. With no
    /// start, it goes back as far as that tier is kept. A derived signal whose keys have one part takes
    /// the key itself as `entity`.
    ///
    /// ```
    /// # use tidal::{Db, Event, Period, Schema, Signal};
    /// # let db = Db::builder().schema(Schema::builder().signal(Signal::new("view")).build()?).in_memory()?;
    /// db.write(Event::new("view", 42).weight(2.5).field("page", "home"))?;
    /// let days = db.history(42, "view", Period::Day, ..)?;
    /// assert_eq!((days[0].count, days[0].sum), (1, 2.5));
    /// assert_eq!(db.events(42, "view", ..)?[0].fields[0].0, "page");
    /// # Ok::<(), tidal::Error>(())
    /// ```
    pub fn history(
        &self,
        entity: impl Into<EntityId>,
        signal: &str,
        period: Period,
        times: impl RangeBounds<Timestamp>,
    ) -> Result<Vec<Bucket>> {
        self.with_history(None, entity.into(), signal, TimeBounds::of(times), |history| {
            history.buckets(period, "UTC")
        })
    }

    /// Like [`Db::history`], for the series that a live read of the candidate `entity` would take
    /// together in this context.
    pub fn history_with_context(
        &self,
        context: &Context,
        entity: impl Into<EntityId>,
        signal: &str,
        period: Period,
        times: impl RangeBounds<Timestamp>,
    ) -> Result<Vec<Bucket>> {
        self.history_in_zone("UTC", context, entity, signal, period, times)
    }

    /// Like [`Db::history_with_context`], by the hours, days or weeks of a time zone such as
    /// `Asia/Tokyo` or `+05:30`.
    ///
    /// It reads the coarsest tier whose buckets each lie within one period: for most zones the hourly
    /// rollups, and raw events where the offset is not whole hours. So it goes back only to the first
    /// period that this tier has whole, and an earlier start gives [`Error::Expired`](crate::Error).
    ///
    /// ```
    /// # use tidal::{Context, Db, Event, Period, Schema, Signal, Timestamp};
    /// # let db = Db::builder().schema(Schema::builder().signal(Signal::new("view")).build()?).in_memory()?;
    /// let at = |hour: i64| Timestamp::from_nanos(hour * 3_600_000_000_000);
    /// db.write_batch([16, 38].map(|hour| Event::new("view", 42).at(at(hour))))?;
    /// let days = db.history_in_zone("Asia/Tokyo", &Context::new(), 42, "view", Period::Day, ..)?;
    /// assert_eq!((days[0].time, days[0].count), (at(15), 2));
    /// # Ok::<(), tidal::Error>(())
    /// ```
    pub fn history_in_zone(
        &self,
        zone: &str,
        context: &Context,
        entity: impl Into<EntityId>,
        signal: &str,
        period: Period,
        times: impl RangeBounds<Timestamp>,
    ) -> Result<Vec<Bucket>> {
        self.with_history(Some(context), entity.into(), signal, TimeBounds::of(times), |history| {
            history.buckets(period, zone)
        })
    }

    /// The raw events of a series within `times`, oldest first. With no start, it goes back as
    /// far as raw events are kept. Those of a derived signal have no id and no fields.
    pub fn events(
        &self,
        entity: impl Into<EntityId>,
        signal: &str,
        times: impl RangeBounds<Timestamp>,
    ) -> Result<Vec<StoredEvent>> {
        self.with_history(None, entity.into(), signal, TimeBounds::of(times), |history| {
            history.events()
        })
    }

    fn with_history<T>(
        &self,
        context: Option<&Context>,
        entity: EntityId,
        signal: &str,
        times: TimeBounds,
        read: impl Fn(&History<'_>) -> Result<T>,
    ) -> Result<T> {
        let engine = self.engine();
        let cold = engine.cold()?;
        engine.with_tables(|tables| {
            let layout = &tables.named(signal)?.layout;
            let mut series = vec![entity];
            if context.is_some() || layout.key_len > 1 {
                let no_context = Context::new();
                let context = context.unwrap_or(&no_context);
                let time = engine.time_of_read(None)?.time();
                let request = Request { cold, context, time, record_time: Timestamp::MAX };
                let declared = &tables.catalog.signals()[tables.catalog.position(signal)?];
                series = series_of(declared, entity, request, engine.records())?;
            }
            read(&History { cold, signal, layout, series: &series, times })
        })
    }

    /// Loads every series now, or as many as the memory budget holds, so that no request has to
    /// wait for the disk. Otherwise each is loaded when it is first read.
    pub fn preload(&self) -> Result<()> {
        self.engine().preload()
    }
}
