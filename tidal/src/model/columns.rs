//! Events as borrowed columns, which is how data frames and columnar files hold them.
//!
//! A column is a function from a row to its cell. So any layout can be lent without a copy, be it
//! offsets, views, a dictionary or a bitmap of nulls, and Tidal need know none of them.

use std::collections::BTreeMap;
use std::fmt;

use super::fields::FieldList;
use super::{EntityRef, Error, EventRef, Result, Timestamp, ValueRef};

/// One borrowed column of [`EventColumns`]. Each row's cell is a `T`, or is missing.
///
/// ```
/// use tidal::Cells;
///
/// // Texts as Arrow lays them out: offsets into one buffer, and a bit for each that is not null.
/// let (offsets, texts, is_valid) = ([0, 4, 4, 9], "acmeglobe", 0b101);
/// let brands = Cells::from_fn(3, |row| {
///     (is_valid >> row & 1 == 1).then(|| &texts[offsets[row]..offsets[row + 1]])
/// });
/// ```
pub struct Cells<'a, T> {
    /// `None` if it is as long as the other columns.
    rows: Option<usize>,
    cell: Box<dyn Fn(usize) -> Option<T> + Send + Sync + 'a>,
}

impl<'a, T: Copy + Send + Sync + 'a> Cells<'a, T> {
    /// A row for each value.
    pub fn of(values: &'a [T]) -> Self {
        Self::from_fn(values.len(), |row| values.get(row).copied())
    }

    /// A row for each value, whose cell is missing if that is `None`.
    pub fn optional(values: &'a [Option<T>]) -> Self {
        Self::from_fn(values.len(), |row| values.get(row).copied().flatten())
    }

    /// One value, in as many rows as the other columns have. If all are like this there is one row.
    pub fn same(value: T) -> Self {
        Self { rows: None, cell: Box::new(move |_| Some(value)) }
    }

    /// A column of any other layout. A write calls `cell` at most once for each row below `rows`,
    /// on the caller's thread.
    pub fn from_fn(rows: usize, cell: impl Fn(usize) -> Option<T> + Send + Sync + 'a) -> Self {
        Self { rows: Some(rows), cell: Box::new(cell) }
    }

    fn converted<U: 'a>(self) -> Cells<'a, U>
    where
        T: Into<U>,
    {
        Cells { rows: self.rows, cell: Box::new(move |row| self.get(row).map(T::into)) }
    }
}

impl<T> Cells<'_, T> {
    #[inline]
    fn get(&self, row: usize) -> Option<T> {
        (self.cell)(row)
    }
}

impl<T> fmt::Debug for Cells<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cells").field("rows", &self.rows).finish_non_exhaustive()
    }
}

/// Events as columns of equal length, for [`Db::write_columns`](crate::Db::write_columns).
///
/// A row is checked, deduplicated and logged just as the same [`Event`](crate::Event) would be, and
/// an error gives its index. A missing cell is like a setter of `Event` that was not called. A row
/// that lacks its signal or its entity is refused.
///
/// ```
/// # use tidal::{Db, Schema, Signal, Window};
/// # let schema = Schema::builder().signal(Signal::new("view")).signal(Signal::new("buy")).build()?;
/// # let db = Db::builder().schema(schema).in_memory()?;
/// use tidal::{Cells, EventColumns};
///
/// let signals = ["view", "view", "buy"];
/// let items = ["sku-9", "sku-4", "sku-9"];
/// let events = EventColumns::of_texts(Cells::of(&signals), Cells::of(&items))
///     .ids(Cells::of(&["a", "b", "c"]))
///     .weights(Cells::optional(&[None, None, Some(19.99)]))
///     .field("device", Cells::same("web"));
///
/// assert_eq!(db.write_columns(&events)?.new, 3);
/// assert_eq!(db.write_columns(&events)?.duplicates, 3);
/// assert_eq!(db.read_windowed_count("sku-9", "buy", Window::OneHour)?, 1);
/// # Ok::<(), tidal::Error>(())
/// ```
#[derive(Debug)]
#[must_use]
pub struct EventColumns<'a> {
    signals: Cells<'a, &'a str>,
    entities: Cells<'a, EntityRef<'a>>,
    times: Option<Cells<'a, Timestamp>>,
    weights: Option<Cells<'a, f64>>,
    ids: Option<Cells<'a, &'a str>>,
    fields: BTreeMap<&'a str, Cells<'a, ValueRef<'a>>>,
}

impl<'a> EventColumns<'a> {
    /// Events of entities that are numbers.
    pub fn of_numbers(signals: Cells<'a, &'a str>, entities: Cells<'a, u64>) -> Self {
        Self::new(signals, entities.converted())
    }

    /// Events of entities that are texts. As everywhere, canonical decimal is a number.
    pub fn of_texts(signals: Cells<'a, &'a str>, entities: Cells<'a, &'a str>) -> Self {
        Self::new(signals, entities.converted())
    }

    fn new(signals: Cells<'a, &'a str>, entities: Cells<'a, EntityRef<'a>>) -> Self {
        Self { signals, entities, times: None, weights: None, ids: None, fields: BTreeMap::new() }
    }

    /// Sets when each happened. An event with no time has that of the write.
    pub fn times(mut self, times: Cells<'a, Timestamp>) -> Self {
        self.times = Some(times);
        self
    }

    /// Sets their weights. An event with none has a weight of 1.
    pub fn weights(mut self, weights: Cells<'a, f64>) -> Self {
        self.weights = Some(weights);
        self
    }

    /// Sets their ids. Of events that share signal, entity and id, the first counts.
    pub fn ids(mut self, ids: Cells<'a, &'a str>) -> Self {
        self.ids = Some(ids);
        self
    }

    /// Sets a field, in place of any other of that name. An event whose cell is missing does not
    /// have the field, and one whose cell is [`ValueRef::Null`] has it with no value.
    pub fn field<T>(mut self, name: &'a str, values: Cells<'a, T>) -> Self
    where
        T: Into<ValueRef<'a>> + Copy + Send + Sync + 'a,
    {
        self.fields.insert(name, values.converted());
        self
    }

    /// The number of rows, on which the columns must agree.
    pub(crate) fn rows(&self) -> Result<usize> {
        let built_in = [
            ("entities", self.entities.rows),
            ("signals", self.signals.rows),
            ("times", self.times.as_ref().and_then(|times| times.rows)),
            ("weights", self.weights.as_ref().and_then(|weights| weights.rows)),
            ("ids", self.ids.as_ref().and_then(|ids| ids.rows)),
        ];
        let fields = self.fields.iter().map(|(&name, values)| (name, values.rows));
        let columns = built_in.into_iter().chain(fields);
        let mut lengths = columns.filter_map(|(name, rows)| Some((name, rows?)));
        let Some((first, rows)) = lengths.next() else { return Ok(1) };
        match lengths.find(|&(_, other_rows)| other_rows != rows) {
            None => Ok(rows),
            Some((other, other_rows)) => Err(Error::invalid(format!(
                "the columns differ in length: {first:?} has {rows} and {other:?} has {other_rows}"
            ))),
        }
    }

    /// The event of a row. `fields` is a buffer for it, which one row passes on to the next.
    #[inline]
    pub(crate) fn event<'row>(
        &self,
        row: usize,
        fields: &'row mut Vec<(&'a str, ValueRef<'a>)>,
    ) -> Result<EventRef<'row, impl FieldList<'row> + use<'row>>> {
        let signal = self.signals.get(row).ok_or_else(|| Error::invalid("it has no signal"))?;
        let entity = self.entities.get(row).ok_or_else(|| Error::invalid("it has no entity"))?;
        fields.clear();
        for (&name, values) in &self.fields {
            if let Some(value) = values.get(row) {
                fields.push((name, value));
            }
        }
        let fields: &'row [(&'row str, ValueRef<'row>)] = fields;
        Ok(EventRef {
            signal,
            entity,
            time: self.times.as_ref().and_then(|times| times.get(row)),
            weight: self.weights.as_ref().and_then(|weights| weights.get(row)).unwrap_or(1.0),
            id: self.ids.as_ref().and_then(|ids| ids.get(row)),
            fields: fields.iter().copied(),
        })
    }
}
